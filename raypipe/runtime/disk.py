"""Getting files onto the disk, and telling a full disk from other failures."""

import ctypes
import errno
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from raypipe.runtime.digests import files_under

_PROBE_BYTES = 1 << 16
# Forcing files onto the disk is mostly waiting. With more files than this, their file system is synced as a whole.
_FLUSHING_THREADS, _MANY_FILES = 16, 500


def force_onto_disk(folder: Path) -> None:
    """Returns when all its files would outlive a crash."""
    files, libc = files_under(folder), ctypes.CDLL(None, use_errno=True)
    if len(files) > _MANY_FILES and hasattr(libc, "syncfs"):
        with files[0].open("rb") as file:
            if libc.syncfs(file.fileno()):
                raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), str(folder))
        return
    with ThreadPoolExecutor(_FLUSHING_THREADS) as pool:
        list(pool.map(_flush, files))


def _flush(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())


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
