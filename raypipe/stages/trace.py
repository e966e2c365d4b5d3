"""Predict the arrival of every pick, chunk by chunk on the cluster."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from raypipe.catalogues.events import EVENT_KEY, STATION_KEY, reading_keys
from raypipe.catalogues.picks import traced_names
from raypipe.files.stores import store_attrs
from raypipe.prediction.identify import Identified
from raypipe.prediction.planning import traced_naming, warn_of_reference_waves
from raypipe.results.columns import joined
from raypipe.runtime.arrays import read_columns
from raypipe.runtime.pieces import Batch, along
from raypipe.stages.chunks import Chunks, pick_names, picks_to_trace
from raypipe.stages.operators import OperatorRecipe
from raypipe.stages.planet import planet_attrs
from raypipe.stages.spans import EventSpans, picks_among
from raypipe.stages.task import Task


def run(task: Task) -> None:
    settings = task.config.residuals[task.name]
    chunks, planet = Chunks(task, settings), planet_attrs(task)
    warn_of_reference_waves(store_attrs(task.input("solver")).get("reference_waves", ""), chunks.view)
    with task.writer() as writer:
        if settings.identify:
            make = partial(_identify_and_trace, chunks.catalogue, chunks.recipe)
            chunks.add_rows(writer, make, "predict", around=EventSpans(chunks.catalogue).around)
        else:
            chunks.add_rows(writer, partial(_trace, chunks.catalogue, chunks.recipe), "predict")
        writer.add_attrs({"naming": traced_naming(chunks.settings), **planet})


def _trace(catalogue: Path, recipe: OperatorRecipe, rows: slice) -> Iterator[Batch]:
    chosen, every = recipe.operator().predict_all(picks_to_trace(catalogue, rows))
    yield along("pick", chosen) | along("arrival", every)


def _identify_and_trace(catalogue: Path, recipe: OperatorRecipe, rows: slice, around: slice) -> Iterator[Batch]:
    """A reading's picks in other chunks are identified here too, since they compete with this chunk's."""
    names = list(dict.fromkeys((*traced_names(pick_names(catalogue)), *EVENT_KEY, *STATION_KEY)))
    keyed_by = [name for name in names if name.startswith("station") or name in (*EVENT_KEY, *STATION_KEY)]
    own = read_columns(catalogue, rows, names)
    readings = reading_keys(own)
    (earlier, before), (_, after) = (
        picks_among(catalogue, part, keyed_by, lambda keys: np.isin(reading_keys(keys), readings), names)
        for part in (slice(around.start, rows.start), slice(rows.stop, around.stop))
    )
    identified = recipe.operator().identify(joined([before, own, after]))
    of_own = slice(len(earlier), len(earlier) + len(readings))
    chosen, every = recipe.operator().predict_all(own, Identified._make(each[of_own] for each in identified))
    yield along("pick", chosen) | along("arrival", every)
