"""SHA-256 of settings, of input files and of the arrays in a store."""

import contextlib
import hashlib
import json
import os
import threading
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from raypipe.errors import file_error


def digest(*parts: Any) -> str:
    """A short digest of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


def files_under(path: Path) -> list[Path]:
    return (
        sorted(Path(folder, name) for folder, _, names in os.walk(path) for name in names) if path.is_dir() else [path]
    )


def sha256(path: Path, known: Mapping[Path, str] | None = None) -> str:
    """The digest of a file; for a folder, that of the list of its files with their digests. Some may be `known`."""
    if known and path in known:
        return known[path]
    if path.is_dir():
        listing = "".join(f"{sha256(each, known)}  {each.relative_to(path)}\n" for each in files_under(path))
        return hashlib.sha256(listing.encode()).hexdigest()
    try:
        file = path.open("rb")
    except OSError as error:
        raise file_error(path, None, f"cannot be read: {error.strerror}") from error
    with file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def extent_on_disk(store: Path, names: Iterable[str]) -> list[int]:
    """The number of some arrays' files, and their bytes. That shows a lost or cut file without reading any."""
    folders = (each for name in names for each in os.walk(store / name))
    sizes = [os.stat(f"{folder}/{name}").st_size for folder, _, files in folders for name in files]  # noqa: PTH116
    return [len(sizes), sum(sizes)]


def damaged_arrays(store: Path, attrs: Mapping[str, Any]) -> list[str]:
    """The arrays of a store that are not as they were written."""
    sums = attrs["checksums"]
    return [name for name in sums if not (store / name).is_dir() or sha256(store / name) != sums[name]]


class FileDigests:
    """Digests of inputs, remembered for as long as a file's size, times and inode stay the same."""

    def __init__(self, memory: Path) -> None:
        self._memory, self._changed = memory, False
        try:
            self._known = dict(json.loads(memory.read_bytes()))
        except (OSError, ValueError, TypeError):
            self._known = {}

    def of(self, name: str) -> str:
        stats = [each.stat() for each in files_under(Path(name))]
        stamp = digest([(stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_ino) for stat in stats])
        if self._known.get(name, [None])[0] != stamp:
            self._known[name], self._changed = [stamp, sha256(Path(name))], True
        return str(self._known[name][1])

    def save(self) -> None:
        """Losing this costs only time, so a failure is let pass."""
        if self._changed:
            draft = self._memory.with_suffix(f".{os.getpid()}.{threading.get_ident()}")
            with contextlib.suppress(OSError):
                draft.write_text(json.dumps(dict(self._known)))
                draft.replace(self._memory)
