"""Store the path of every pick's ray."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from raypipe.prediction.paths import pick_paths
from raypipe.runtime.arrays import read_columns
from raypipe.runtime.pieces import Batch, along
from raypipe.solvers.shared.call import Sampling
from raypipe.stages.chunks import Chunks
from raypipe.stages.planet import planet_attrs
from raypipe.stages.predictors import Recipe, predictor
from raypipe.stages.task import Task


def run(task: Task) -> None:
    chunks = Chunks(task, task.name)
    assert chunks.settings.rays is not None
    make = partial(_paths, chunks.catalogue, chunks.recipe, chunks.settings.rays.step_km)
    planet = planet_attrs(task)
    with task.writer() as writer:
        chunks.add_rows(writer, make, "follow")
        writer.add_attrs({"featureType": "trajectory", **planet})


def _paths(catalogue: Path, recipe: Recipe, step_km: float | None, rows: slice) -> Iterator[Batch]:
    tracer = predictor(recipe)
    sampling = Sampling(step_km or tracer.solver.usual_step_km)
    picks = read_columns(catalogue, rows)
    for part, rays, points in pick_paths(tracer, picks, sampling):
        rays |= {name: picks[name][part] for name in ("event_id", "station", "phase")}
        # Single precision places a point to a metre, in half the room.
        halved = {name: values.astype(np.float32) for name, values in points.items() if name not in ("time", "wave")}
        yield along("pick", rays) | along("point", points | halved)
