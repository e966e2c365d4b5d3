"""What the ISC's two text formats share: the data lie between DATA_TYPE and STOP, perhaps in a web page."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from raypipe.files.lines import Lines, forward_fill, line_blocks

TAG = r"(?i)</?(a|b|br|p|pre|html|body|img)\b[^>]*>"
DATA_TYPE = r"(?i)^(\s*<[^>]*>)*\s*DATA_TYPE\s"


def data_lines(path: Path, encoding: str | None, inside: bool) -> Iterator[Lines]:
    """One message or several, each from its DATA_TYPE line. `inside` is for a file that has no DATA_TYPE line."""
    for lines in line_blocks(path, encoding):
        marks = lines.matching(rf"{DATA_TYPE}|^STOP\s*(<.*)?$")
        opens = np.zeros(len(lines) + 1, bool)
        opens[:-1][marks], opens[-1] = lines[marks].matching(DATA_TYPE), inside
        wanted = opens[forward_fill(marks)]
        inside, lines = bool(wanted[-1]), lines[wanted]
        yield lines.replaced(TAG, "") if lines.matching("<").any() else lines
