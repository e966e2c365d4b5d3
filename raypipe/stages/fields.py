"""Sweep a traveltime field from each source, one to a task."""

import warnings
from collections.abc import Iterator
from dataclasses import fields
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from raypipe.catalogues.stations import read_stations
from raypipe.config.schema import Fields
from raypipe.errors import InputError, file_error
from raypipe.kernel import Floats
from raypipe.models.gridded.grid import CARTESIAN
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.placing import height_above, placed
from raypipe.models.load import load_model
from raypipe.runtime.digests import digest
from raypipe.runtime.pieces import Work
from raypipe.solvers.grid.datasets import field_labels, on_model_axes
from raypipe.solvers.grid.sources import is_distant, sweep_from
from raypipe.solvers.grid.sweep import Scheme, Sweeper
from raypipe.stages.task import Task
from raypipe.variables import variable


def run(task: Task) -> None:
    job, settings = task.job, task.plan.config.fields[task.job.name]
    recipe = (
        job.needs[0].store,
        Scheme(**settings.model_dump(include={each.name for each in fields(Scheme)})),
        job.recipe,
    )
    sweeper = _sweeper(*recipe)
    names, sources = _sources(sweeper.model, settings)
    labels = field_labels(sweeper, settings.phase, sources, sweeper.model.reference)
    works = [Work(digest(job.recipe, at.tolist()), partial(_field, recipe, settings.phase, at)) for at in sources]
    with task.writer() as writer:
        task.add_rows(writer, works, worth_a_cluster=2)
        writer.add_dataset(labels.assign_coords(source=variable("source", "source", names)))


@lru_cache(maxsize=1)
def _sweeper(model: Path, scheme: Scheme, recipe: str) -> Sweeper:
    """Made once on each worker. `recipe` tells a changed model from the one that was read before."""
    loaded = load_model(model)
    assert isinstance(loaded, GriddedModel)
    return Sweeper(loaded, scheme)


def _field(recipe: tuple[Path, Scheme, str], phase: str, source: Floats) -> Iterator[xr.Dataset]:
    sweeper = _sweeper(*recipe)
    times = on_model_axes(sweeper, sweep_from(sweeper, source, phase, sweeper.model.reference))
    yield xr.Dataset({"time": times.set_dims(("source", *times.dims))})


def _sources(model: GriddedModel, settings: Fields) -> tuple[np.ndarray, Floats]:
    """Names and coordinates. Epochs of a station that has not moved count once."""
    path = Path(settings.sources)
    table = pd.DataFrame(read_stations(path, settings.read_options).table)
    table = table.drop_duplicates(["station", "latitude", "longitude", "x_km", "y_km", "depth_km", "elevation_m"])
    if table.empty:
        raise file_error(path, None, "lists no sources")
    local = table["latitude"].isna().all() or (model.grid.geometry == CARTESIAN and table["x_km"].notna().any())
    depth = table["depth_km"].fillna(0 - table["elevation_m"] / 1000).fillna(0).to_numpy()
    above = height_above(model.grid, depth)
    sources = placed(
        model, table[["x_km", "y_km"] if local else ["latitude", "longitude"]].to_numpy(), depth + above, local
    )
    for source, name, line in zip(sources, table["station"], table["line"], strict=True):
        try:
            is_distant(model, source, model.reference)
        except InputError as error:
            raise file_error(path, line, f"{name}: {error}") from None
    if above.any():
        cause = f"sources up to {above.max():g} km above the grid are put on its top: {np.count_nonzero(above)} of them"
        warnings.warn(str(file_error(path, table["line"].iloc[(above > 0).argmax()], cause)), stacklevel=1)
    return table["station"].to_numpy(object), sources
