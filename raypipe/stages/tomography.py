"""The matrix of path length per ray and cell, with hit counts and a back-projection."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from raypipe.config.schema import ResidualSet
from raypipe.errors import InputError
from raypipe.files.stores import state_of
from raypipe.prediction.paths import pick_paths
from raypipe.runtime.arrays import array_layout, read_columns, read_rows
from raypipe.runtime.pieces import Batch, along
from raypipe.solvers.shared.call import Sampling, blocks
from raypipe.stages.chunks import Chunks, picks_to_trace
from raypipe.stages.predictors import Recipe, predictor
from raypipe.stages.task import Task
from raypipe.tomography.cells import CellGrid, matrix_rows
from raypipe.tomography.projection import BackProjection

# A ray is cut into straight pieces this much shorter than the steps of its stored path.
_FINER = 0.4
_ROWS_PER_BATCH = 1 << 14


def run(task: Task) -> None:
    settings = task.config.tomography[task.name]
    of_set, residuals = task.config.residuals[settings.residuals], task.input("residuals")
    chunks, local = Chunks(task, of_set), settings.x_km is not None
    if (chunks.catalogue / "event_x_km").exists() != local:
        needed = "latitude and longitude" if local else "x_km and y_km"
        raise InputError(f"tomography {task.name}: like its catalogue, the grid must be in {needed}")
    depth, north, east = map(np.array, settings.edges)
    cells = CellGrid(depth, north, east, local)
    make = partial(_rows, chunks.catalogue, residuals, of_set, chunks.recipe, cells, settings.phases)
    with task.writer() as writer:
        depends_on_others = of_set.identify or of_set.relative or of_set.station_terms
        chunks.add_rows(writer, make, "follow", state_of(residuals if depends_on_others else None))
        projection, first = BackProjection(cells, settings.max_residual_s), 0
        for rows in blocks(array_layout(writer.draft / "residual")[1][0], _ROWS_PER_BATCH):
            rays = read_columns(writer.draft, rows, ("entry_count", "ray_length_km", "residual"))
            entries = slice(first, first := first + int(rays["entry_count"].sum()))
            projection.add(rays, read_columns(writer.draft, entries, ("cell", "wave", "length_km")))
        writer.add_dataset(projection.to_dataset())


def _rows(
    catalogue: Path,
    residuals: Path,
    of_set: ResidualSet,
    recipe: Recipe,
    cells: CellGrid,
    phases: tuple[str, ...] | None,
    rows: slice,
) -> Iterator[Batch]:
    tracer, picks = predictor(recipe), picks_to_trace(catalogue, rows, residuals if of_set.identify else None)
    residual = read_rows(residuals / ("relative_residual" if of_set.relative else "residual"), rows)
    if phases is not None:
        picks["phase"] = np.where(pd.Series(picks["phase"]).isin(phases), picks["phase"], "")
    sampling = Sampling(_FINER * tracer.solver.usual_step_km, corners=True)
    for part, rays, points in pick_paths(tracer, picks, sampling):
        per_ray, entries = matrix_rows(cells, rays["point_count"], points)
        yield along("pick", per_ray | {"residual": residual[part]}) | along("entry", entries)
