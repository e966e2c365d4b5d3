"""The matrix of path length per ray and cell, with hit counts and a back-projection."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from raypipe.config.prediction import ResidualSet
from raypipe.files.stores import state_of
from raypipe.runtime.arrays import array_layout, read_columns, read_rows
from raypipe.runtime.pieces import Batch, along
from raypipe.solvers.shared.call import blocks
from raypipe.stages.chunks import Chunks, picks_to_trace
from raypipe.stages.operators import OperatorRecipe
from raypipe.stages.task import Task
from raypipe.tomography.cells import CellGrid
from raypipe.tomography.matrix import cell_grid, matrix_batches
from raypipe.tomography.projection import BackProjection

_ROWS_PER_BATCH = 1 << 14


def run(task: Task) -> None:
    settings = task.config.tomography[task.name]
    of_set, residuals = task.config.residuals[settings.residuals], task.input("residuals")
    chunks = Chunks(task, of_set)
    cells = cell_grid(settings, "event_x_km" in chunks.view.variables)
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
    recipe: OperatorRecipe,
    cells: CellGrid,
    phases: tuple[str, ...] | None,
    rows: slice,
) -> Iterator[Batch]:
    picks = picks_to_trace(catalogue, rows, residuals if of_set.identify else None)
    residual = read_rows(residuals / ("relative_residual" if of_set.relative else "residual"), rows)
    for per_ray, entries in matrix_batches(recipe.operator(), picks, residual, cells, phases):
        yield along("pick", per_ray) | along("entry", entries)
