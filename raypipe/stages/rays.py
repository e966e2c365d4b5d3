"""Store the path of every pick's ray."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from raypipe.files.stores import state_of
from raypipe.prediction.paths import pick_paths
from raypipe.results.columns import take
from raypipe.runtime.arrays import read_columns
from raypipe.runtime.pieces import Batch, along
from raypipe.solvers.shared.call import Sampling
from raypipe.stages.chunks import Chunks, picks_to_trace
from raypipe.stages.planet import planet_attrs
from raypipe.stages.predictors import Recipe, predictor
from raypipe.stages.task import Task


def run(task: Task) -> None:
    settings = task.config.residuals[task.name]
    assert settings.rays is not None
    chunks, planet = Chunks(task, settings), planet_attrs(task, settings.model)
    named_by = task.input("arrivals") if settings.identify else None
    make = partial(_paths, chunks.catalogue, named_by, chunks.recipe, settings.rays.step_km, settings.rays.corners)
    with task.writer() as writer:
        chunks.add_rows(writer, make, "follow", state_of(named_by))
        writer.add_attrs({"featureType": "trajectory", **planet})


def _paths(
    catalogue: Path, named_by: Path | None, recipe: Recipe, step_km: float | None, corners: bool, rows: slice
) -> Iterator[Batch]:
    tracer = predictor(recipe)
    sampling = Sampling(step_km or tracer.solver.usual_step_km, corners)
    picks, labels = (
        picks_to_trace(catalogue, rows, named_by),
        read_columns(catalogue, rows, ("event_id", "station", "phase")),
    )
    for part, rays, points in pick_paths(tracer, picks, sampling):
        rays |= take(labels, part)
        # Single precision places a point to a metre, in half the room.
        halved = {name: values.astype(np.float32) for name, values in points.items() if name not in ("time", "wave")}
        yield along("pick", rays) | along("point", points | halved)
