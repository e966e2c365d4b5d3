"""A catalogue with the origins that its events were relocated to."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from raypipe.files.stores import state_of
from raypipe.location.origins import ORIGIN, moved_picks
from raypipe.results.columns import spread_out, take
from raypipe.runtime.arrays import ROWS_PER_CHUNK, array_layout, array_names, read_columns, read_rows
from raypipe.runtime.pieces import Batch, along
from raypipe.stages.chunks import Chunks, pick_names
from raypipe.stages.operators import OperatorRecipe
from raypipe.stages.spans import in_chunks, picks_among
from raypipe.stages.task import Task


def run(task: Task) -> None:
    chunks, events = Chunks(task, task.config.relocations[task.name]), task.input("located")
    rows = slice(0, array_layout(events / "pick_index")[1][0])
    indices = (read_rows(events / "pick_index", part) for part in in_chunks(rows))
    reaches = np.array([(each.min(), each.max()) for each in indices])
    make = partial(_moved, chunks.catalogue, events, reaches.reshape(-1, 2), chunks.recipe)
    with task.writer() as writer:
        chunks.add_rows(writer, make, "correct", state_of(events))
        writer.share_arrays(events, array_names(events, along="event"))
        for terms in task.inputs["terms"] if chunks.entry.estimates_terms else ():
            writer.share_arrays(terms, array_names(terms))
        writer.add_attrs({"naming": chunks.settings.naming})


def _moved(catalogue: Path, events: Path, reaches: np.ndarray, recipe: OperatorRecipe, rows: slice) -> Iterator[Batch]:
    """`reaches` has the first and the last pick among each `ROWS_PER_CHUNK` of the events' arrivals."""
    meeting = np.flatnonzero((reaches[:, 0] < rows.stop) & (reaches[:, 1] >= rows.start))
    among = slice(ROWS_PER_CHUNK * meeting.min(initial=len(reaches)), ROWS_PER_CHUNK * (meeting.max(initial=-1) + 1))

    def is_own(keys: dict[str, np.ndarray]) -> np.ndarray:
        return (keys["pick_index"] >= rows.start) & (keys["pick_index"] < rows.stop)

    own = picks_among(events, among, ["pick_index"], is_own, array_names(events, along="arrival"))[1]
    places = own.pop("pick_index") - rows.start
    own = spread_out(own, places, len(places))
    event = own["event_index"]
    span = slice(event.min(), event.max() + 1) if len(event) else slice(0, 0)
    origins = take(read_columns(events, span, ORIGIN.intersection(array_names(events))), event - span.start)
    picks = read_columns(catalogue, rows, pick_names(catalogue))
    yield along("pick", moved_picks(picks, recipe.operator().solver, origins) | own)
