"""A residual set or a relocation as tasks: its catalogue in chunks, and the recipe of their operator."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Literal

import numpy as np

from raypipe.catalogues.events import keys_of
from raypipe.catalogues.picks import ALL_TYPES, traced_names
from raypipe.config.prediction import Prediction
from raypipe.files.stores import store_attrs
from raypipe.prediction.planning import CatalogueView, planned
from raypipe.results.columns import Columns
from raypipe.runtime.arrays import ROWS_PER_CHUNK, array_names, read_columns, read_rows, stream_columns
from raypipe.runtime.cache import FolderCache
from raypipe.runtime.digests import digest
from raypipe.runtime.pieces import Batch, Work
from raypipe.runtime.writer import StoreWriter, piece_rows
from raypipe.settings.prediction import RelocationSettings, ResidualSettings
from raypipe.solvers.methods import METHODS, pick_method
from raypipe.stages.operators import OperatorRecipe
from raypipe.stages.project import kept_tables
from raypipe.stages.task import Task
from raypipe.version import code_digest

Step = Literal["correct", "predict", "follow"]
# Roughly what a pick costs: for its corrections alone, for its arrival, and for its path.
_SECONDS_PER_PICK, _GRID_SECONDS_PER_PICK = {"correct": 2e-7, "predict": 1e-6, "follow": 5e-5}, 3e-3
_LOOK_UP_S = 3e-6
# Picks to a task in a grid. Each task of a method that sweeps repeats the sweeps of the others.
_TRACED_PICKS, _SWEPT_PICKS = 1000, 20_000


class Chunks:
    def __init__(self, task: Task, entry: Prediction) -> None:
        self._task, self.entry, self._kind = task, entry, task.project.kinds[entry.model]
        self._method = pick_method(self._kind, entry)
        self.is_gridded = self._kind.varies_laterally
        self.catalogue = task.input("catalogue")
        naming = store_attrs(self.catalogue)["naming"]
        self.view = CatalogueView(naming, pick_names(self.catalogue), partial(stream_columns, self.catalogue))

    @cached_property
    def settings(self) -> ResidualSettings:
        return planned(self.entry, self._kind, self.view)

    @property
    def choices(self) -> tuple[str | None, ...]:
        """What the whole catalogue decides for each chunk."""
        return self.settings.naming, self.settings.elevation, self.settings.sweep_from

    @cached_property
    def recipe(self) -> OperatorRecipe:
        inputs = self._task.inputs
        crust = next(map(str, (*inputs.get("crust_model", ()), *inputs.get("crust", ()))), None)
        settings = replace(self.settings, crust=crust, station_terms=None, rays=None)
        is_relocation = isinstance(self.entry, RelocationSettings)
        return OperatorRecipe(self._task.input("solver"), self._task.token, settings, is_relocation, self.table_cache)

    @cached_property
    def table_cache(self) -> FolderCache | None:
        """The station tables of the entry's model, as that and their code now are."""
        if not self.is_gridded:
            return None
        modules = (module for method in METHODS.values() if method.tables for module in method.modules)
        version = digest(
            store_attrs(self._task.input("solver"))["recipe"], code_digest(FolderCache.__module__, *modules)
        )
        return FolderCache(kept_tables(self._task.project.output) / self.entry.model / version, self._task.token)

    def add_rows(
        self,
        writer: StoreWriter,
        make: Callable[..., Iterable[Batch]],
        step: Step,
        depends_on: str = "",
        around: Callable[[slice], slice] | None = None,
    ) -> None:
        """Make the rows of every chunk. Solvers on grids keep a state of their own, so threads cannot share one.

        `depends_on` is a digest of any data that all the rows depend on. With `around`, a chunk also needs the other
        rows that it gives, and `make` takes those too.
        """
        works = []
        for key, rows, seconds in self._chunks(step):
            more = (around(rows),) if around else ()
            chunk = digest(self._task.recipe, self.choices, key, depends_on, *map(self.content_of, more))
            works.append(Work(chunk, partial(make, rows, *more), seconds))
        self._task.add_rows(writer, works, in_threads=step == "correct" or not self.is_gridded)

    @cached_property
    def _pieces(self) -> list[tuple[str, slice]]:
        return list(piece_rows(self.catalogue, "pick"))

    def content_of(self, rows: slice) -> str:
        """A digest of some rows of the catalogue, which stays the same when files are added before or after them."""
        own = [(key, each) for key, each in self._pieces if each.start < rows.stop and rows.start < each.stop]
        return digest([(key, rows.start - each.start, rows.stop - each.start) for key, each in own])

    def cost(self, step: Step) -> tuple[float, int]:
        """Roughly the seconds that a pick takes, and the picks to a task."""
        is_looked_up = step == "predict" and self._method.tables is not None and self.settings.sweep_from == "stations"
        is_slow = step != "correct" and self.is_gridded and not is_looked_up
        seconds = _GRID_SECONDS_PER_PICK if is_slow else _LOOK_UP_S if is_looked_up else _SECONDS_PER_PICK[step]
        shares_work = self._method.sweeps or self._method.all_arrivals
        usual = (_SWEPT_PICKS if shares_work else _TRACED_PICKS) if is_slow else ROWS_PER_CHUNK
        return seconds, self._task.config.cluster.chunk_size or usual

    def _chunks(self, step: Step) -> Iterator[tuple[str, slice, float]]:
        """The key, the rows and the cost of each. No chunk spans two files, so a new file changes no other's."""
        seconds, size = self.cost(step)
        for key, rows in self._pieces:
            cuts = {*range(rows.start, rows.stop, size), *(self._new_events(rows) if step != "correct" else ())}
            for start, stop in itertools.pairwise([*sorted(cuts | {rows.start}), rows.stop]):
                yield digest(key, start - rows.start, stop - start), slice(start, stop), seconds * (stop - start)

    def _new_events(self, rows: slice) -> Iterator[int]:
        """Wavefronts take one source to a task, if the file has each event's picks together."""
        if self._method.all_arrivals:
            events = keys_of(read_columns(self.catalogue, rows, self.view.position_names("event")).values())
            changes = np.flatnonzero(events[1:] != events[:-1]) + 1
            if len(changes) < 2 * len(np.unique(events)):
                yield from (rows.start + changes).tolist()


def pick_names(catalogue: Path) -> list[str]:
    """The variables that any catalogue has, and not those that a relocation adds."""
    return [name for name in array_names(catalogue) if name in ALL_TYPES]


def picks_to_trace(catalogue: Path, rows: slice, named_by: Path | None = None) -> Columns:
    """A chunk of a catalogue, less the text that tracing has no use for.

    They have the phases that a store of their arrivals or residuals has identified, if they are `named_by` one.
    """
    picks = read_columns(catalogue, rows, traced_names(pick_names(catalogue)))
    return picks if named_by is None else picks | {"phase": read_rows(named_by / "branch", rows)}
