"""Telling a full disk from other failures."""

import errno
import os
import tempfile
from pathlib import Path

_PROBE_BYTES = 1 << 16


def lack_of_room(error: BaseException, output: Path) -> str | None:
    """The cause and the remedy, if an error is that of a full disk or a quota."""
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"no room is left in {output} ({error.strerror}); earlier results are whole, so free some and run again"
    return None


def probe_room(folder: Path) -> None:
    """Raises the `OSError` that a small file in a folder would meet."""
    with tempfile.TemporaryFile(dir=folder) as file:
        file.write(os.urandom(_PROBE_BYTES))
        file.flush()
        os.fsync(file.fileno())
