"""The finished parts of a store that is being made. They outlive a killed run, so the next one resumes.

A piece holds each array of each of its batches as a chunk's file does. A batch that is exactly one of the store's
chunks thus goes into the store as it is, and is never written again.
"""

import hashlib
import json
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from raypipe.errors import InputError
from raypipe.files.checksums import damage_error
from raypipe.results.columns import Columns, blank, joined
from raypipe.results.variables import attributes, dims_over, public_name
from raypipe.runtime.arrays import read_rows
from raypipe.runtime.columns import chunking, decoded, encoded, metadata
from raypipe.runtime.digests import read_sealed, sealed, sha256


class Array(NamedTuple):
    """Values that grow along their first dimension from batch to batch."""

    dims: tuple[str, ...]
    values: NDArray[Any]
    attrs: Mapping[str, Any]


Batch = Mapping[str, Array]
# By name: dimensions, shape after the first, type and attributes.
Layout = dict[str, tuple[list[str], list[int], str, dict[str, Any]]]


def along(dim: str, columns: Columns) -> dict[str, Array]:
    """Declared variables as a batch."""
    return {
        public_name(name): Array(dims_over(dim, name, values), values, attributes(name))
        for name, values in columns.items()
    }


class Work(NamedTuple):
    """One task. `key` is a digest of all that its result depends on."""

    key: str
    make: Callable[[], Iterable[Batch]]  # at least one
    seconds: float = 0.0  # roughly how long it takes, which tells whether a cluster would pay
    reads: tuple[Path, ...] = ()  # the user's files that it reads, and the job's other tasks do not


class Stretch(NamedTuple):
    """Rows of one of a piece's batches, which has `length` of them; or without a `batch`, of an earlier store."""

    path: Path
    start: int
    stop: int
    batch: int | None = None
    length: int = 0
    sums: Mapping[Path, str] = {}  # the SHA-256 of the piece's files

    def has(self, name: str) -> bool:
        """Only some of a catalogue's files, or of a file's batches, may have a detail such as the polarity."""
        return (self.path / name).exists() if self.batch is None else self.path / f"{self.batch}.{name}" in self.sums

    def read(self, name: str, dtype: np.dtype[Any], rest: list[int]) -> NDArray[Any]:
        if not self.has(name):
            return blank((self.stop - self.start, *rest), dtype)
        if self.batch is None:
            return read_rows(self.path / name, slice(self.start, self.stop))
        file = self.path / f"{self.batch}.{name}"
        content = file.read_bytes()
        if hashlib.sha256(content).hexdigest() != self.sums[file]:
            raise damage_error(file, "it does not match its checksum")
        return decoded(content, dtype).reshape(self.length, *rest)[self.start : self.stop]

    def whole_file(self, name: str) -> Path | None:
        """The file that holds these rows of a column and no others, if there is one."""
        count = self.stop - self.start
        if not self.has(name):
            return None
        if self.batch is not None:
            return self.path / f"{self.batch}.{name}" if count == self.length else None
        size = chunking(metadata(self.path / name))[0]
        return self.path / name / "c" / str(self.start // size) if count == size and not self.start % size else None


class Piece(NamedTuple):
    layout: Layout
    rows: dict[str, list[Stretch]]  # by dimension
    sums: dict[Path, str]  # the SHA-256 of its files


def save_piece(make: Callable[[], Iterable[Batch]], piece: Path) -> None:
    """Do one task. The piece appears under its name only when it is complete."""
    if piece.exists():  # its worker went before it could say so
        return
    draft = piece.with_name(f"{piece.name}.{uuid.uuid4().hex}.draft")
    draft.mkdir()
    try:
        lengths, layout, sums = [], {}, {}
        for number, batch in enumerate(make()):
            for name, (dims, values, attrs) in batch.items():
                layout[name] = dims, values.shape[1:], values.dtype.str, attrs
                content = encoded(name, values)
                (draft / f"{number}.{name}").write_bytes(content)
                sums[f"{number}.{name}"] = hashlib.sha256(content).hexdigest()
            lengths.append({array.dims[0]: len(array.values) for array in batch.values()})
        (draft / "piece.json").write_text(json.dumps(sealed({"layout": layout, "lengths": lengths, "sums": sums})))
        if not piece.exists():  # a worker that was taken for lost may have finished first
            draft.rename(piece)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def open_piece(piece: Path) -> Piece:
    if (index := read_sealed(piece / "piece.json")) is None:
        raise damage_error(piece, "its index does not match its checksum")
    sums = {piece / name: sum_ for name, sum_ in index["sums"].items()}
    rows: dict[str, list[Stretch]] = {}
    for number, lengths in enumerate(index["lengths"]):
        for dim, length in lengths.items():
            rows.setdefault(dim, []).append(Stretch(piece, 0, length, number, length, sums))
    return Piece(index["layout"], rows, sums)


def is_sound(piece: Path) -> bool:
    """Pieces are not forced onto the disk, so one that is left from a machine that failed may be incomplete."""
    try:
        return all(sha256(path) == sum_ for path, sum_ in open_piece(piece).sums.items())
    except InputError:
        return False


def in_batches_of(size: int, batches: Iterable[Columns]) -> Iterator[Columns]:
    """The same rows in batches of one size, but for the last. There is always one."""
    held: Columns = {}
    is_first = True
    for batch in batches:
        if held and len(next(iter(held.values()))):
            batch = joined([held, batch])
        length = len(next(iter(batch.values())))
        for start in range(0, length - size + 1, size):
            is_first = False
            yield {name: values[start : start + size] for name, values in batch.items()}
        held = {name: values[length - length % size :] for name, values in batch.items()}
    if is_first or len(next(iter(held.values()))):
        yield held
