"""TauP's model files, `.tvel` and `.nd`."""

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path

import numpy as np

from raypipe.errors import file_error
from raypipe.files.inputs import Input
from raypipe.files.shipped import standard_model_file
from raypipe.files.text import numbered_lines
from raypipe.limits.sizes import MODEL_KNOTS
from raypipe.models.checks import Floats, with_velocity_options
from raypipe.models.radial import PROPERTIES, RadialModel, checked_knots
from raypipe.phases.grammar import INTERFACE_NAME, INTERFACE_NAMES

_TITLE_LINES = 2
# Two depths are one interface if they are this near, under the weathered rock, and a speed changes by this part.
_THIN_KM, _THICKEST_INTERFACE_KM, _SHALLOWEST_INTERFACE_KM, _LEAST_JUMP = 0.01, 0.101, 1.0, 0.002


def read_taup(source: Input, vp_vs: float | None = None) -> RadialModel:
    """Read rows of depth, vp, vs and optionally density, qp and qs.

    One reader serves both formats: up to two title lines (`.tvel`), a name on a line of its own
    for the interface at the last depth (`.nd`), and comments after `#` or `//` or between `/*` and `*/`.
    """
    rows: list[list[float]] = []
    lines: list[int] = []
    labels = {}
    titles, km_per_unit = 0, 1e-3 if source.options.depth_unit == "m" else 1.0
    path = source.path
    for number, line in _without_block_comments(numbered_lines(path, source.options.encoding)):
        words = _words(line)
        if not words:
            continue
        if not rows and titles < _TITLE_LINES and not _is_row(words):
            titles += 1
        elif rows and len(words) == 1 and words[0][0].isalpha():
            if re.fullmatch(INTERFACE_NAME, label := words[0].lower()):
                labels[INTERFACE_NAMES.get(label, label)] = rows[-1][0] * km_per_unit
            else:
                source.leave_out(1, f"the name {words[0]!r:.40}")
        else:
            rows.append(_row(path, number, words, least=2 if vp_vs else 3))
            lines.append(number)
            if len(rows) > MODEL_KNOTS:
                break
    if not rows:
        raise file_error(path, None, "holds no rows of depth, vp and vs")
    depth, *columns = np.array(rows).T.copy()
    values = with_velocity_options(dict(zip(PROPERTIES, columns, strict=True)), source.options.speed_unit, vp_vs)
    depth *= km_per_unit
    if depth[0] < 0:
        raise source.error(
            "the first depth must be 0 km; set `columns`, as to 'depth vp vs', to read flat layers", lines[0]
        )
    joined = with_thin_steps_closed(source, depth, values)
    labels = {label: float(joined[depth == at][0]) if at in depth else at for label, at in labels.items()}
    return checked_knots(path.stem, joined, values, labels, lambda row, cause: file_error(path, lines[row], cause))


def with_thin_steps_closed(source: Input, depth: Floats, values: Mapping[str, Floats]) -> Floats:
    """Programs that need rising depths have an interface as two that nearly agree. Both become the upper one."""
    with np.errstate(all="ignore"):
        step, jumps = np.diff(depth), np.abs(np.diff(values["vp"])) > _LEAST_JUMP * values["vp"][1:]
        jumps |= np.abs(np.diff(values["vs"])) > _LEAST_JUMP * values["vs"][1:]
    # No rock melts by degrees, so the edge of a fluid shows how thick the file's interfaces are.
    of_fluids = step[np.diff(values["vs"] == 0) & (step <= _THICKEST_INTERFACE_KM)]
    is_thin = step <= 1.01 * of_fluids.max(initial=_THIN_KM)
    is_alone = ~np.append(is_thin[1:], False) & ~np.append(False, is_thin[:-1])[: len(step)]
    is_closed = is_thin & is_alone[: len(step)] & (step > 0) & jumps & (depth[:-1] >= _SHALLOWEST_INTERFACE_KM)
    if is_closed.any():
        source.note("interfaces", f"{is_closed.sum()} from depths up to {step[is_closed].max():.2g} km apart")
    return np.append(depth[:1], np.where(is_closed, depth[:-1], depth[1:]))


@cache
def standard_model(name: str) -> RadialModel:
    """One of the standard models, just as its file has it."""
    path = standard_model_file(name)
    assert path is not None
    return read_taup(Input(path))


def _without_block_comments(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    inside = False
    for number, line in lines:
        text = re.sub(r"/\*.*?\*/|(#|//).*", " ", "/*" * inside + line)
        kept, opens, _ = text.partition("/*")
        inside = bool(opens)
        yield number, kept


def _words(line: str) -> list[str]:
    """A comma separates values if it is all that does, or if the line has decimal points too."""
    line = line.replace(";", " ").replace('"', " ").replace("\N{MINUS SIGN}", "-")
    separates = "." in line or len(line.split()) == 1 or ", " in line
    return line.replace(",", " " if separates else ".").split()


def _is_row(words: list[str]) -> bool:
    """Whether a line at the top is meant as data: a title does not begin with two numbers."""
    return len(words) > 1 and all(re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", word) for word in words[:2])


def _row(path: Path, number: int, words: list[str], least: int) -> list[float]:
    if not least <= len(words) <= 1 + len(PROPERTIES):
        raise file_error(path, number, f"expected depth, vp, vs[, density, qp, qs]; found {' '.join(words)!r:.80}")
    row = [np.nan] * (1 + len(PROPERTIES))
    for column, (name, word) in enumerate(zip(("depth", *PROPERTIES), words, strict=False)):
        try:
            row[column] = float(word)
        except ValueError:
            raise file_error(path, number, f"{name} is not a number: {word!r:.40}") from None
    return row
