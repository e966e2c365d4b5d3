"""Input files as a job first saw them, so that it keeps nothing that it has read from other bytes."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

from raypipe.errors import file_error
from raypipe.runtime.digests import FileDigests, Stamp, sha256

Item = TypeVar("Item")


class Snapshot(NamedTuple):
    path: Path
    stamp: str
    is_settled: bool
    sha256: str

    @classmethod
    def of(cls, path: Path, digests: FileDigests) -> "Snapshot":
        stamp = Stamp.of(path)  # before the digest, so that a change while that is taken shows too
        return cls(path, stamp.dates, stamp.is_settled, digests.of(str(path)))

    def check(self) -> None:
        """The digest alone would not do: a file that is downloaded again ends as it began, but is short in between."""
        with suppress(FileNotFoundError):
            if Stamp.of(self.path).dates == self.stamp and (self.is_settled or sha256(self.path) == self.sha256):
                return
        raise file_error(self.path, None, "changed while it was being read; run again once it is complete")


@contextmanager
def unchanged(snapshots: Iterable[Snapshot]) -> Iterator[None]:
    """Raises at the end of the block if a file has changed. That is then the likely cause of any other error too."""
    try:
        yield
    except Exception:
        _check_all(snapshots)
        raise
    _check_all(snapshots)


def _check_all(snapshots: Iterable[Snapshot]) -> None:
    for snapshot in snapshots:
        snapshot.check()


def from_unchanged(snapshots: Iterable[Snapshot], make: Callable[[], Iterable[Item]]) -> Iterator[Item]:
    """What `make` gives, and then an error if a file has changed."""
    with unchanged(snapshots):
        yield from make()
