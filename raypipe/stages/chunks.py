"""A residual set as tasks: its catalogue in chunks, and the recipe of the predictor that each chunk is given."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from raypipe.files.stores import store_attrs
from raypipe.results.columns import Columns
from raypipe.runtime.arrays import ROWS_PER_CHUNK, array_names, read_columns, stream_columns
from raypipe.runtime.digests import digest
from raypipe.runtime.pieces import Batch, Work
from raypipe.runtime.shelf import FolderShelf
from raypipe.runtime.writer import StoreWriter, piece_rows
from raypipe.solvers.methods import METHODS, choose
from raypipe.solvers.shared.call import PhaseRequest
from raypipe.stages.predictors import Recipe
from raypipe.stages.project import private_folder
from raypipe.stages.task import Task
from raypipe.version import code_digest

Step = Literal["correct", "predict", "follow"]
# Roughly what a pick costs: for its corrections alone, for its arrival, and for its path.
_SECONDS_PER_PICK, _GRID_SECONDS_PER_PICK = {"correct": 2e-7, "predict": 1e-6, "follow": 5e-5}, 3e-3
_LOOK_UP_S = 3e-6
_TABLES_MODULE = "raypipe.solvers.sweeps.tables.solver"
# What tracing does not read.
_UNUSED = ("line", "weight", "time_uncertainty", "time_defining", "reported_residual")
_TEXT = ("event_id", "station", "network", "location", "channel", "pick_id")


class Chunks:
    def __init__(self, task: Task, name: str) -> None:
        self._task, self.settings = task, task.config.residuals[name]
        self._kind, self._method = task.project.kinds[self.settings.model], METHODS[self.settings.method]
        self._gridded = self._kind == "gridded"
        self.catalogue = task.input("catalogue")
        self.naming = self.settings.naming or store_attrs(self.catalogue)["naming"]

    @cached_property
    def recipe(self) -> Recipe:
        given = self.settings
        request = PhaseRequest("P", self.naming, self._method.all_arrivals, given.amplitudes, corrections=True)
        own = {"sweep_from": self.side, "shelf": self.shelf if self._method.tables else None}
        method = choose(self._kind, given.method, **given.model_dump() | own)
        return Recipe(
            self._task.input("solver"), self._task.state, request, method, given.topography, given.arrival == "nearest"
        )

    @cached_property
    def shelf(self) -> FolderShelf:
        """The station tables of the set's model, as that and their code now are."""
        version = digest(store_attrs(self._task.input("solver"))["recipe"], code_digest(_TABLES_MODULE))
        return FolderShelf(private_folder(self._task.project.output) / "station_tables" / self.settings.model / version)

    def add_rows(self, writer: StoreWriter, make: Callable[[slice], Iterable[Batch]], step: Step) -> None:
        """Make the rows of every chunk. Solvers on grids keep a state of their own, so threads cannot share one."""
        self._task.add_rows(writer, self._works(make, step), in_threads=step == "correct" or not self._gridded)

    def _works(self, make: Callable[[slice], Iterable[Batch]], step: Step) -> list[Work]:
        """One task for each chunk. No chunk spans two files, so a new file changes no other's."""
        traces = step != "correct"
        is_looked_up = step == "predict" and self._method.tables is not None and self.side == "receivers"
        is_slow = traces and self._gridded and not is_looked_up
        seconds = _GRID_SECONDS_PER_PICK if is_slow else _LOOK_UP_S if is_looked_up else _SECONDS_PER_PICK[step]
        size = self._task.config.cluster.chunk_size or (self._method.picks_per_task if is_slow else ROWS_PER_CHUNK)
        works = []
        for key, rows in piece_rows(self.catalogue, "pick"):
            cuts = {*range(rows.start, rows.stop, size), *(self._new_events(rows) if traces else ())}
            for start, stop in itertools.pairwise([*sorted(cuts | {rows.start}), rows.stop]):
                chunk = digest(self._task.recipe, self.naming, self.side, key, start - rows.start, stop - start)
                works.append(Work(chunk, partial(make, slice(start, stop)), seconds * (stop - start)))
        return works

    @cached_property
    def side(self) -> str | None:
        """The end to sweep from is chosen for the whole catalogue, so that chunking changes no result."""
        if not (self._gridded and self._method.sweeps):
            return None
        if self.settings.sweep_from:
            return "sources" if self.settings.sweep_from == "events" else "receivers"
        if self._method.usual_side:
            return self._method.usual_side
        return "sources" if len(self._distinct("event")) <= len(self._distinct("station")) else "receivers"

    def _position_names(self, end: str) -> list[str]:
        return [name for name in array_names(self.catalogue) if name.startswith(end) and name not in _TEXT]

    def _distinct(self, end: str) -> np.ndarray:
        seen = np.empty(0, np.uint64)
        for columns in stream_columns(self.catalogue, self._position_names(end)):
            seen = np.union1d(seen, _hashes(columns))
        return seen

    def _new_events(self, rows: slice) -> Iterator[int]:
        """Wavefronts take one source to a task, if the file has each event's picks together."""
        if self._method.all_arrivals:
            events = _hashes(read_columns(self.catalogue, rows, self._position_names("event")))
            changes = np.flatnonzero(events[1:] != events[:-1]) + 1
            if len(changes) < 2 * len(np.unique(events)):
                yield from (rows.start + changes).tolist()


def _hashes(columns: Columns) -> np.ndarray:
    return np.asarray(pd.util.hash_pandas_object(pd.DataFrame(columns), index=False))


def picks_to_trace(catalogue: Path, rows: slice) -> Columns:
    """A chunk of a catalogue, less the text that tracing has no use for."""
    return read_columns(catalogue, rows, [name for name in array_names(catalogue) if name not in (*_TEXT, *_UNUSED)])
