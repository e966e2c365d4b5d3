"""A residual set as tasks: its catalogue in chunks, and the recipe of the predictor that each chunk is given."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from raypipe.reading.stores import store_attrs
from raypipe.runtime.arrays import ROWS_PER_CHUNK, array_names, read_columns, stream_columns
from raypipe.runtime.digests import digest
from raypipe.runtime.pieces import Work
from raypipe.runtime.writer import piece_rows
from raypipe.solvers.base import Request
from raypipe.solvers.spatial import Settings
from raypipe.stages.predictors import Recipe
from raypipe.stages.task import Task
from raypipe.variables import Columns

# Picks to a chunk in a gridded model. A chunk of a method that sweeps repeats the sweeps of the others.
_SWEEPING, _SWEPT_PICKS, _TRACED_PICKS = ("auto", "fmm", "spr"), 20_000, 1000
_TEXT = ("event_id", "station", "network", "location", "channel", "pick_id")


class Chunks:
    def __init__(self, task: Task, name: str) -> None:
        config = task.plan.config
        self._task, self.settings = task, config.residuals[name]
        self._gridded = config.models[self.settings.model].kind == "gridded"
        self.catalogue = task.plan.catalogue_job(self.settings.catalogue).store
        self.naming = self.settings.naming or store_attrs(self.catalogue)["naming"]

    @cached_property
    def recipe(self) -> Recipe:
        given = self.settings
        request = Request("P", self.naming, given.method == "wavefront", given.amplitudes, corrections=True)
        method = Settings(**given.model_dump(include={each.name for each in fields(Settings)}))
        method = replace(method, sweep_from=self._side)
        store = self._task.plan.solver_job(given.model).store
        return Recipe(store, self._task.job.state, request, method, given.topography, given.arrival == "nearest")

    def works(self, make: Callable[[slice], Iterable[xr.Dataset]], traces: bool = True) -> list[Work]:
        """One task for each chunk. No chunk spans two files, so a new file changes no other's."""
        size, works = self._task.plan.config.cluster.chunk_size or self._usual_size(traces), []
        for key, rows in piece_rows(self.catalogue, "pick"):
            cuts = {*range(rows.start, rows.stop, size), *(self._new_events(rows) if traces else ())}
            for start, stop in itertools.pairwise([*sorted(cuts | {rows.start}), rows.stop]):
                chunk = digest(self._task.job.recipe, self.naming, self._side, key, start - rows.start, stop - start)
                works.append(Work(chunk, partial(make, slice(start, stop))))
        return works

    def _usual_size(self, traces: bool) -> int:
        if not (traces and self._gridded):
            return ROWS_PER_CHUNK
        return _TRACED_PICKS if self.settings.method not in (*_SWEEPING, "wavefront") else _SWEPT_PICKS

    @cached_property
    def _side(self) -> str | None:
        """The end to sweep from is chosen for the whole catalogue, so that chunking changes no result."""
        if not (self._gridded and self.settings.method in _SWEEPING):
            return None
        if self.settings.sweep_from:
            return "sources" if self.settings.sweep_from == "events" else "receivers"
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
        if self.settings.method == "wavefront":
            events = _hashes(read_columns(self.catalogue, rows, self._position_names("event")))
            changes = np.flatnonzero(events[1:] != events[:-1]) + 1
            if len(changes) < 2 * len(np.unique(events)):
                yield from (rows.start + changes).tolist()


def _hashes(columns: Columns) -> np.ndarray:
    return np.asarray(pd.util.hash_pandas_object(pd.DataFrame(columns), index=False))


def picks_to_trace(catalogue: Path, rows: slice) -> Columns:
    """A chunk of a catalogue, less the text that tracing has no use for."""
    return read_columns(catalogue, rows, [name for name in array_names(catalogue) if name not in _TEXT])
