"""The one store writer. A store is built aside from pieces, and takes its place in one step."""

import shutil
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from raypipe.errors import InputError
from raypipe.reading.stores import check_format
from raypipe.runtime.arrays import array_names, chunk_shape, close_group, create_array, write_rows
from raypipe.runtime.cluster import Runner, run_here
from raypipe.runtime.digests import damaged_arrays, sha256
from raypipe.runtime.pieces import Layout, Stretch, Work, open_piece, save_piece

Rows = dict[str, list[Stretch]]  # by dimension


class StoreWriter:
    """Writes `store`, using `scratch` on the same file system for all that is unfinished."""

    def __init__(self, store: Path, scratch: Path, cores: int = 1) -> None:
        self._cores = cores
        self.store, self.draft = store, scratch / "draft"
        self._pieces, self._retired = scratch / "pieces", scratch / "retired"
        if self._retired.exists() and not store.exists():  # a run was killed between two renames
            self._retired.rename(store)
        for leftover in (self.draft, self._retired, *self._pieces.glob("*.draft")):
            shutil.rmtree(leftover, ignore_errors=True)
        self._pieces.mkdir(parents=True, exist_ok=True)
        self.draft.mkdir()
        self._attrs: dict[str, Any] = {}
        self._earlier_layout, self._earlier = _pieces_of(store)

    def unfinished(self, works: Sequence[Work]) -> list[Work]:
        """The work that neither an interrupted run nor the earlier store has done."""
        distinct = {work.key: work for work in works}.values()
        return [work for work in distinct if work.key not in self._earlier and not (self._pieces / work.key).exists()]

    def add_rows(self, works: Sequence[Work], cluster: Runner | None, label: str) -> None:
        """Do the work that is left, and write all of its rows in order."""
        (cluster or run_here)(
            [partial(save_piece, work.make, self._pieces / work.key) for work in self.unfinished(works)], label
        )
        opened = [
            (self._earlier_layout, self._earlier[work.key])
            if work.key in self._earlier
            else open_piece(self._pieces / work.key)
            for work in works
        ]
        layout = opened[0][0]
        if any(other.keys() != layout.keys() for other, _ in opened):
            raise InputError(f"{label}: some of the files are in local km and some in latitude and longitude")
        lengths = [
            {dim: sum(part.stop - part.start for part in parts) for dim, parts in rows.items()} for _, rows in opened
        ]
        self._attrs["pieces"] = {
            "layout": layout,
            "rows": [[work.key, each] for work, each in zip(works, lengths, strict=True)],
        }
        calls = []
        for dim in lengths[0]:
            names = [name for name, (dims, *_) in layout.items() if dims[0] == dim]
            total = sum(each[dim] for each in lengths)
            for name in names:
                dims, rest, dtype, attrs = layout[name]
                create_array(self.draft / name, tuple(dims), (total, *rest), np.dtype(dtype), attrs)
            size = chunk_shape(tuple(dims), (total, *rest))[0]
            chunks = _chunked([part for _, rows in opened for part in rows[dim]], size)
            calls += [partial(_write_chunk, self.draft, names, at * size, parts) for at, parts in enumerate(chunks)]
        (cluster or partial(run_here, threads=self._cores))(calls, f"{label}, writing")

    def copy_arrays(self, store: Path, names: Iterable[str]) -> None:
        """Take whole arrays from another store, without unpacking them."""
        copy = partial(shutil.copytree, copy_function=shutil.copyfile)
        with ThreadPoolExecutor(self._cores) as pool:
            list(pool.map(lambda name: copy(store / name, self.draft / name), names))

    def add_dataset(self, data: xr.Dataset) -> None:
        """Write variables that are whole in memory, and take the dataset's attributes."""
        for name, array in data.variables.items():
            create_array(self.draft / str(name), tuple(map(str, array.dims)), array.shape, array.dtype, array.attrs)
            write_rows(self.draft / str(name), 0, array.values)
        self._attrs |= data.attrs
        if labels := [str(name) for name in data.coords if name not in data.dims]:
            self._attrs["coordinates"] = " ".join(labels)

    def commit(self, attrs: Mapping[str, Any]) -> None:
        """Put the new store in the place of the earlier one."""
        names = array_names(self.draft)
        with ThreadPoolExecutor(self._cores) as pool:
            checksums = dict(
                zip(names, pool.map(lambda name: sha256(self.draft / name, flush=True), names), strict=True)
            )
        close_group(self.draft, {**self._attrs, **attrs, "checksums": checksums})
        sha256(self.draft / "zarr.json", flush=True)
        self.store.parent.mkdir(parents=True, exist_ok=True)
        if self.store.exists():
            self.store.rename(self._retired)
        self.draft.rename(self.store)
        for spent in (self._retired, self._pieces):
            shutil.rmtree(spent, ignore_errors=True)

    def abandon(self) -> None:
        """Free the draft's room. The pieces stay for the next run."""
        shutil.rmtree(self.draft, ignore_errors=True)


def piece_rows(store: Path, dim: str) -> Iterator[tuple[str, slice]]:
    """The key of each piece that a store was made from, and its rows."""
    for key, rows in _indexed(store):
        yield key, slice(rows[dim][0].start, rows[dim][0].stop)


def _indexed(store: Path) -> Iterator[tuple[str, Rows]]:
    reached = Counter[str]()
    for key, lengths in check_format(store).get("pieces", {}).get("rows", ()):
        yield key, {dim: [Stretch(store, reached[dim], reached[dim] + length)] for dim, length in lengths.items()}
        reached.update(lengths)


def _pieces_of(store: Path) -> tuple[Layout, dict[str, Rows]]:
    """What can be copied from an earlier store: nothing, if it has been changed since it was written."""
    attrs = check_format(store)
    if "pieces" not in attrs or damaged_arrays(store, attrs):
        return {}, {}
    return attrs["pieces"]["layout"], dict(_indexed(store))


def _chunked(parts: Sequence[Stretch], size: int) -> Iterator[list[Stretch]]:
    """The same rows in groups of `size`."""
    group, room = [], size
    for part in parts:
        start = part.start
        while start < part.stop:
            taken = min(room, part.stop - start)
            group.append(Stretch(part.path, start, start + taken))
            start, room = start + taken, room - taken
            if not room:
                yield group
                group, room = [], size
    if group:
        yield group


def _write_chunk(draft: Path, names: Sequence[str], start: int, parts: Sequence[Stretch]) -> None:
    for name in names:
        write_rows(draft / name, start, np.concatenate([part.read(name) for part in parts]))
