"""A residual set or a relocation as tasks: its catalogue in chunks, and the recipe of their predictor."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from raypipe.catalogues.events import EVENT_KEY, keys_of
from raypipe.catalogues.picks import LOCAL_TYPES, PICK_TYPES
from raypipe.config.prediction import Prediction, Relocate
from raypipe.files.stores import store_attrs
from raypipe.prediction.settings import naming_to_identify, side_to_relocate
from raypipe.results.columns import Columns
from raypipe.runtime.arrays import ROWS_PER_CHUNK, array_names, read_columns, read_rows, stream_columns
from raypipe.runtime.cache import FolderCache
from raypipe.runtime.digests import digest
from raypipe.runtime.pieces import Batch, Work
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
_TEXT = ("event_id", "station", "network", "location", "channel", "pick_id")
# What tracing does not read.
_UNUSED = ("line", "weight", "time_uncertainty", "time_defining", "reported_residual", *_TEXT)


class Chunks:
    def __init__(self, task: Task, settings: Prediction) -> None:
        self._task, self.settings = task, settings
        self._kind, self._method = task.project.kinds[settings.model], METHODS[settings.method]
        self.is_gridded = self._kind == "gridded"
        self.catalogue = task.input("catalogue")
        self.reported_naming = settings.naming or store_attrs(self.catalogue)["naming"]
        self.naming = naming_to_identify(self.reported_naming) if settings.identify else self.reported_naming

    @cached_property
    def recipe(self) -> Recipe:
        given = self.settings.model_dump()
        request = PhaseRequest(
            "P", self.naming, self._method.all_arrivals, given.get("amplitudes", False), corrections=True
        )
        own: dict[str, Any] = {"sweep_from": self.side, "shelf": self.shelf if self._method.tables else None}
        own["for_trials"] = isinstance(self.settings, Relocate)
        method = choose(self._kind, self.settings.method, **given | own)
        crust = next(map(str, (*self._task.inputs.get("crust_model", ()), *self._task.inputs.get("crust", ()))), None)
        nearest = given.get("arrival") == "nearest"
        return Recipe(
            self._task.input("solver"), self._task.state, request, method, given["topography"], nearest, crust
        )

    def recipe_by(self, method: str) -> Recipe:
        """With another method, as that usually is, for a relocation's first steps."""
        return replace(
            self.recipe,
            method=choose(self._kind, method, shelf=self.shelf, for_trials=True),
            topography=None,
            crust=None,
        )

    @cached_property
    def shelf(self) -> FolderCache:
        """The station tables of the set's model, as that and their code now are."""
        version = digest(store_attrs(self._task.input("solver"))["recipe"], code_digest(_TABLES_MODULE))
        return FolderCache(private_folder(self._task.project.output) / "station_tables" / self.settings.model / version)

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
            chunk = digest(self._task.recipe, self.naming, self.side, key, depends_on, *map(self.content_of, more))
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
        is_looked_up = step == "predict" and self._method.tables is not None and self.side == "receivers"
        is_slow = step != "correct" and self.is_gridded and not is_looked_up
        seconds = _GRID_SECONDS_PER_PICK if is_slow else _LOOK_UP_S if is_looked_up else _SECONDS_PER_PICK[step]
        usual = self._method.picks_per_task if is_slow else ROWS_PER_CHUNK
        return seconds, self._task.config.cluster.chunk_size or usual

    def _chunks(self, step: Step) -> Iterator[tuple[str, slice, float]]:
        """The key, the rows and the cost of each. No chunk spans two files, so a new file changes no other's."""
        seconds, size = self.cost(step)
        for key, rows in self._pieces:
            cuts = {*range(rows.start, rows.stop, size), *(self._new_events(rows) if step != "correct" else ())}
            for start, stop in itertools.pairwise([*sorted(cuts | {rows.start}), rows.stop]):
                yield digest(key, start - rows.start, stop - start), slice(start, stop), seconds * (stop - start)

    @cached_property
    def side(self) -> str | None:
        """The end to sweep from is chosen for the whole catalogue, so that chunking changes no result."""
        if not (self.is_gridded and self._method.sweeps):
            return None
        if isinstance(self.settings, Relocate):
            return side_to_relocate(
                self._method, self._count(list(EVENT_KEY)), self._count(self._position_names("station"))
            )
        if sweep_from := getattr(self.settings, "sweep_from", None):
            return "sources" if sweep_from == "events" else "receivers"
        if self._method.usual_side:
            return self._method.usual_side
        events, stations = (self._count(self._position_names(end)) for end in ("event", "station"))
        return "sources" if events <= stations else "receivers"

    def _position_names(self, end: str) -> list[str]:
        return [name for name in pick_names(self.catalogue) if name.startswith(end) and name not in _TEXT]

    def _count(self, names: list[str]) -> int:
        """Of the distinct rows of some columns."""
        seen = np.empty(0, np.uint64)
        for columns in stream_columns(self.catalogue, names):
            seen = np.union1d(seen, keys_of(columns.values()))
        return len(seen)

    def _new_events(self, rows: slice) -> Iterator[int]:
        """Wavefronts take one source to a task, if the file has each event's picks together."""
        if self._method.all_arrivals:
            events = keys_of(read_columns(self.catalogue, rows, self._position_names("event")).values())
            changes = np.flatnonzero(events[1:] != events[:-1]) + 1
            if len(changes) < 2 * len(np.unique(events)):
                yield from (rows.start + changes).tolist()


def pick_names(catalogue: Path) -> list[str]:
    """The variables that any catalogue has, and not those that a relocation adds."""
    return [name for name in array_names(catalogue) if name in PICK_TYPES or name in LOCAL_TYPES]


def traced_names(catalogue: Path) -> list[str]:
    return [name for name in pick_names(catalogue) if name not in _UNUSED]


def picks_to_trace(catalogue: Path, rows: slice, named_by: Path | None = None) -> Columns:
    """A chunk of a catalogue, less the text that tracing has no use for.

    They have the phases that a store of their arrivals or residuals has identified, if they are `named_by` one.
    """
    picks = read_columns(catalogue, rows, traced_names(catalogue))
    return picks if named_by is None else picks | {"phase": read_rows(named_by / "branch", rows)}
