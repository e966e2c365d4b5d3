"""Store the path of every pick's ray."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from raypipe.files.stores import state_of
from raypipe.prediction.rays import stored_rays
from raypipe.results.columns import take
from raypipe.runtime.arrays import read_columns
from raypipe.runtime.pieces import Batch, along
from raypipe.settings.declaration import settings_of
from raypipe.settings.prediction import RaySampling
from raypipe.stages.chunks import Chunks, picks_to_trace
from raypipe.stages.operators import OperatorRecipe
from raypipe.stages.planet import planet_attrs
from raypipe.stages.task import Task


def run(task: Task) -> None:
    settings = task.config.residuals[task.name]
    assert settings.rays is not None
    chunks, planet = Chunks(task, settings), planet_attrs(task)
    named_by = task.input("arrivals") if settings.identify else None
    make = partial(_paths, chunks.catalogue, named_by, chunks.recipe, settings_of(RaySampling, settings.rays))
    with task.writer() as writer:
        chunks.add_rows(writer, make, "follow", state_of(named_by))
        writer.add_attrs({"featureType": "trajectory", **planet})


def _paths(
    catalogue: Path, named_by: Path | None, recipe: OperatorRecipe, sampling: RaySampling, rows: slice
) -> Iterator[Batch]:
    labels = read_columns(catalogue, rows, ("event_id", "station", "phase"))
    for part, rays, points in stored_rays(recipe.operator(), picks_to_trace(catalogue, rows, named_by), sampling):
        yield along("pick", rays | take(labels, part)) | along("point", points)
