"""The one store writer. A store is built aside from pieces, and takes its place in one step."""

import filecmp
import itertools
import os
import shutil
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from raypipe.errors import InputError
from raypipe.files.checksums import SUMS_FILE, damage_error, listed_sums, sums_text
from raypipe.files.stores import check_format
from raypipe.files.warnings import warn
from raypipe.runtime.arrays import array_names, chunk_shape, close_group, create_array, write_rows
from raypipe.runtime.digests import sealed, sha256, sums_under
from raypipe.runtime.disk import force_onto_disk
from raypipe.runtime.integrity import added_entries, alterations, damaged_arrays, extent_on_disk
from raypipe.runtime.pieces import Layout, Piece, Stretch, Work, is_sound, open_piece, save_piece
from raypipe.runtime.runners import Runner, run_here

if TYPE_CHECKING:
    import xarray as xr

Rows = dict[str, list[Stretch]]  # by dimension


class StoreWriter:
    """Writes `store`, using `scratch` on the same file system for all that is unfinished.

    Unless it starts `afresh`, it takes the rows of any work that the earlier store or an interrupted run has done.
    """

    def __init__(self, store: Path, scratch: Path, cores: int = 1, afresh: bool = False) -> None:
        self._cores = cores
        self.store, self.draft = store, scratch / "draft"
        self._pieces, self._retired = scratch / "pieces", scratch / "retired"
        if self._retired.exists() and not store.exists():  # a run was killed between two renames
            self._retired.rename(store)
        leftovers = [
            piece for piece in self._pieces.glob("*") if afresh or piece.suffix == ".draft" or not is_sound(piece)
        ]
        for leftover in (self.draft, self._retired, *leftovers):
            shutil.rmtree(leftover, ignore_errors=True)
        self._pieces.mkdir(parents=True, exist_ok=True)
        self.draft.mkdir()
        self._attrs: dict[str, Any] = {}
        self._known_sums: dict[Path, str] = {}  # of the draft's files and arrays
        self._earlier = _pieces_of(store) if not afresh and _is_reusable(store) else {}
        arrays = array_names(store) if self._earlier else ()
        self._earlier_sums = {path: sum_ for name in arrays for path, sum_ in listed_sums(store / name).items()}

    def unfinished(self, works: Sequence[Work]) -> list[Work]:
        """The work that neither an interrupted run nor the earlier store has done."""
        distinct = {work.key: work for work in works}.values()
        return [work for work in distinct if work.key not in self._earlier and not (self._pieces / work.key).exists()]

    def add_rows(self, works: Sequence[Work], run: Runner, label: str) -> None:
        """Do the work that is left, and put all of its rows in order."""
        run([partial(save_piece, work.make, self._pieces / work.key) for work in self.unfinished(works)], label)
        pieces = [self._earlier.get(work.key) or open_piece(self._pieces / work.key) for work in works]
        lengths = [
            {dim: sum(part.stop - part.start for part in parts) for dim, parts in piece.rows.items()}
            for piece in pieces
        ]
        layouts = [piece.layout for piece, own in zip(pieces, lengths, strict=True) if any(own.values())]
        layout = {name: each for own in layouts or [pieces[0].layout] for name, each in own.items()}
        if len({"event_x_km" in own for own in layouts}) > 1:
            raise InputError(f"{label}: some of the files are in local km and some in latitude and longitude")
        rows = [[work.key, each] for work, each in zip(works, lengths, strict=True)]
        lacks = {
            work.key: sorted(layout.keys() - piece.layout.keys()) for work, piece in zip(works, pieces, strict=True)
        }
        self._attrs["pieces"] = {
            "layout": layout,
            "rows": rows,
            "lacks": {key: own for key, own in lacks.items() if own},
        }
        sums, calls = self._earlier_sums | {path: sum_ for piece in pieces for path, sum_ in piece.sums.items()}, []
        for dim in lengths[0]:
            own = {name: each for name, each in layout.items() if each[0][0] == dim}
            total = sum(each[dim] for each in lengths)
            for name, (dims, rest, dtype, attrs) in own.items():
                create_array(self.draft / name, tuple(dims), (total, *rest), np.dtype(dtype), attrs)
            size = chunk_shape(tuple(dims), (total, *rest))[0]
            chunks = _chunked([part for piece in pieces for part in piece.rows[dim]], size)
            calls += [partial(self._put_chunk, own, at, size, parts, sums) for at, parts in enumerate(chunks)]
        run_here(calls, f"{label}, writing", self._cores)

    def _put_chunk(
        self, layout: Layout, number: int, size: int, parts: Sequence[Stretch], sums: Mapping[Path, str]
    ) -> None:
        for name, (_, rest, dtype, _) in layout.items():
            is_whole = not rest and parts[0].stop - parts[0].start == size
            if is_whole and (file := parts[0].whole_file(name)):
                target = self.draft / name / "c" / str(number)
                target.parent.mkdir(exist_ok=True)
                _link(file, target)
                if file in sums:
                    self._known_sums[target] = sums[file]
            else:
                values = np.concatenate([part.read(name, np.dtype(dtype), rest) for part in parts])
                write_rows(self.draft / name, number * size, values)

    def share_arrays(self, store: Path, names: Iterable[str]) -> None:
        """Take whole arrays from another store, and check them. Their files are shared, if the file system can."""
        sums = check_format(store)["checksums"]

        def share(name: str) -> None:
            shutil.copytree(store / name, self.draft / name, copy_function=_link)
            if sha256(self.draft / name) != sums[name]:
                raise damage_error(store / name, "it does not match its checksum")
            self._known_sums[self.draft / name] = sums[name]

        with ThreadPoolExecutor(self._cores) as pool:
            list(pool.map(share, names))

    def share_equal_chunks(self, name: str, other: Path) -> None:
        """Keep once each chunk that one of the draft's arrays has in common with an array of another store."""
        for own in (self.draft / name / "c").glob("*"):
            theirs = other / "c" / own.name
            if filecmp.cmp(own, theirs, shallow=False):
                own.unlink()
                _link(theirs, own)

    def add_attrs(self, attrs: Mapping[str, Any]) -> None:
        self._attrs |= attrs

    def add_dataset(self, data: "xr.Dataset") -> None:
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
            checksums = dict(zip(names, pool.map(self._checksum, names), strict=True))
        extent = extent_on_disk(self.draft, names)
        close_group(self.draft, sealed({**self._attrs, **attrs, "checksums": checksums, "extent": extent}))
        force_onto_disk(self.draft)
        self.store.parent.mkdir(parents=True, exist_ok=True)
        _set_aside_if_edited(self.store)
        if self.store.exists():
            self.store.rename(self._retired)
        self.draft.rename(self.store)
        for spent in (self._retired, self._pieces):
            shutil.rmtree(spent, ignore_errors=True)

    def _checksum(self, name: str) -> str:
        """That of one of the draft's arrays. It gets the list of its files' own, unless it is shared and has it."""
        array = self.draft / name
        if array in self._known_sums:
            return self._known_sums[array]
        sums = sums_under(array, self._known_sums)
        (array / SUMS_FILE).write_bytes(sums_text(sums))
        return sha256(array, {array / file: sum_ for file, sum_ in sums.items()})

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


def _is_reusable(store: Path) -> bool:
    """Whether there is an earlier store, and it is as it was written."""
    attrs = check_format(store)
    if alterations(store, attrs):
        return False
    if damaged := damaged_arrays(store, attrs):
        warn(f"{store}: is replaced, since the data of {', '.join(damaged)} are damaged or were edited in place")
    return not damaged


def _pieces_of(store: Path) -> dict[str, Piece]:
    index = check_format(store).get("pieces", {})

    def layout(key: str) -> Layout:
        return {name: each for name, each in index["layout"].items() if name not in index.get("lacks", {}).get(key, ())}

    return {key: Piece(layout(key), rows, {}) for key, rows in _indexed(store)}


def _set_aside_if_edited(store: Path) -> None:
    """A store that may hold the user's own work is renamed, and never deleted."""
    if not any(store.glob("[!.]*")):
        return
    attrs = check_format(store)
    files = [f"{path.name} was added" for path in added_entries(store, attrs) if not path.is_dir()]
    if changes := alterations(store, attrs) + files:
        names = (store.with_name(f"{store.name}.edited-{number}") for number in itertools.count(1))
        aside = store.rename(next(name for name in names if not name.exists()))
        warn(f"{store}: is not as raypipe wrote it ({'; '.join(changes)}), so it is set aside as {aside.name}")


def _chunked(parts: Sequence[Stretch], size: int) -> Iterator[list[Stretch]]:
    """The same rows in groups of `size`."""
    group, room = [], size
    for part in parts:
        start = part.start
        while start < part.stop:
            taken = min(room, part.stop - start)
            group.append(part._replace(start=start, stop=start + taken))
            start, room = start + taken, room - taken
            if not room:
                yield group
                group, room = [], size
    if group:
        yield group


def _link(file: str | Path, target: str | Path) -> None:
    try:
        os.link(file, target)
    except OSError:
        shutil.copyfile(file, target)
