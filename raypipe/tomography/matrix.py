"""The rows of the tomography matrix for some picks: the length of each one's ray in each cell."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from raypipe.errors import InputError
from raypipe.numerics.kernel import Floats
from raypipe.prediction.operator import ForwardOperator
from raypipe.results.columns import Columns
from raypipe.settings.tomography import TomographySettings
from raypipe.solvers.shared.call import Sampling
from raypipe.tomography.cells import CellGrid, matrix_rows

# A ray is cut into straight pieces this much shorter than the steps of its stored path.
_FINER = 0.4


def cell_grid(settings: TomographySettings, is_catalogue_local: bool) -> CellGrid:
    if is_catalogue_local != (settings.x_km is not None):
        needed = "x_km and y_km" if is_catalogue_local else "latitude and longitude"
        raise InputError(f"like its catalogue, the tomography grid must be in {needed}")
    depth, north, east = map(np.array, settings.edges)
    return CellGrid(depth, north, east, is_catalogue_local)


def matrix_batches(
    operator: ForwardOperator, picks: Columns, residual: Floats, cells: CellGrid, phases: tuple[str, ...] | None
) -> Iterator[tuple[Columns, Columns]]:
    """Variables over the picks, and over the matrix's entries."""
    if phases is not None:
        picks = picks | {"phase": np.where(pd.Series(picks["phase"]).isin(phases), picks["phase"], "")}
    for part, rays, points in operator.paths(picks, Sampling(_FINER * operator.solver.usual_step_km, corners=True)):
        per_ray, entries = matrix_rows(cells, rays["point_count"], points)
        yield per_ray | {"residual": residual[part]}, entries
