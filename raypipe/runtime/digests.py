"""SHA-256 of settings, of input files and of the arrays in a store."""

import contextlib
import hashlib
import json
import os
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from raypipe.errors import file_error
from raypipe.files.checksums import sums_text

SEAL = "attrs_checksum"
# The coarsest clock of a file system. Within so long of one change, another may leave a file's times as they are.
_TICK_NS = 2 * 10**9


def digest(*parts: Any) -> str:
    """A short digest of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


def sealed(record: Mapping[str, Any]) -> dict[str, Any]:
    """A record as JSON gives it back, with a digest of itself."""
    plain = json.loads(json.dumps({key: value for key, value in record.items() if key != SEAL}))
    return {**plain, SEAL: digest(plain)}


def is_sealed(record: Mapping[str, Any]) -> bool:
    return record.get(SEAL) == digest({key: value for key, value in record.items() if key != SEAL})


def read_sealed(path: Path) -> dict[str, Any] | None:
    """The record in a JSON file; None if that is missing or damaged."""
    try:
        record = dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return None
    return record if is_sealed(record) else None


def files_under(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    found = [(*folder.split(os.sep), name) for folder, _, names in os.walk(path) for name in names]  # noqa: PTH206
    return [Path(os.sep.join(parts)) for parts in sorted(found)]  # noqa: PTH118 (paths take ten times as long to sort)


def sha256(path: Path, known: Mapping[Path, str] | None = None) -> str:
    """The digest of a file; for a folder, that of the list of its files with their digests. Some may be `known`."""
    if known and path in known:
        return known[path]
    if path.is_dir():
        return hashlib.sha256(sums_text(sums_under(path, known))).hexdigest()
    try:
        file = path.open("rb")
    except OSError as error:
        raise file_error(path, None, f"cannot be read: {error.strerror}") from error
    with file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sums_under(folder: Path, known: Mapping[Path, str] | None = None) -> dict[str, str]:
    return {str(each.relative_to(folder)): sha256(each, known) for each in files_under(folder)}


class Stamp(NamedTuple):
    """What the file system says of a file, or of those in a folder."""

    dates: str  # a digest of names, sizes and times, which is the same on every node
    inodes: str
    is_settled: bool  # whether any further change is sure to alter `dates`

    @classmethod
    def of(cls, path: Path) -> "Stamp":
        now, stats = time.time_ns(), {str(each.relative_to(path)): each.stat() for each in files_under(path)}
        return cls(
            digest({name: (stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for name, stat in stats.items()}),
            digest([stat.st_ino for stat in stats.values()]),
            all(abs(now - stat.st_ctime_ns) > _TICK_NS for stat in stats.values()),
        )


class FileDigests:
    """Digests of inputs, remembered for as long as a file's size, times and inode stay the same."""

    def __init__(self, memory: Path) -> None:
        self._memory, self._changed = memory, False
        self._known: dict[str, list[str]] = (read_sealed(memory) or {}).get("files", {})

    def of(self, name: str) -> str:
        stamp = Stamp.of(Path(name))
        if (known := self._known.get(name, []))[:2] == [stamp.dates, stamp.inodes]:
            return known[2]
        found = sha256(Path(name))
        if stamp.is_settled:
            self._known[name], self._changed = [stamp.dates, stamp.inodes, found], True
        return found

    def forget(self) -> None:
        self._known = {}
        self._memory.unlink(missing_ok=True)

    def save(self) -> None:
        """Losing this costs only time, so a failure is let pass."""
        if self._changed:
            draft = self._memory.with_suffix(f".{os.getpid()}.{threading.get_ident()}")
            with contextlib.suppress(OSError):
                draft.write_text(json.dumps(sealed({"files": dict(self._known)})))
                draft.replace(self._memory)
