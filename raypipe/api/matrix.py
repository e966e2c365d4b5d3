"""The tomography matrix of a catalogue in memory, and that of a store as a sparse array."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr
from scipy.sparse import csr_array

from raypipe.api.pick_arguments import picks_and_operator
from raypipe.api.residuals import as_traced, residuals_of
from raypipe.errors import InputError, file_error
from raypipe.files.arrays import open_arrays
from raypipe.files.stores import store_attrs
from raypipe.files.warnings import warn
from raypipe.models.load import ModelSource
from raypipe.results.columns import joined
from raypipe.results.datasets import dataset
from raypipe.settings.declaration import checked
from raypipe.settings.keywords import takes
from raypipe.settings.prediction import ResidualSettings
from raypipe.settings.tomography import TomographySettings
from raypipe.tomography.matrix import cell_grid, matrix_batches
from raypipe.tomography.projection import BackProjection


@takes(ResidualSettings)
def back_project(
    picks: xr.Dataset, model: ModelSource, cells: Mapping[str, Any], *, settings: ResidualSettings
) -> xr.Dataset:
    """The length of each pick's ray in each cell of a grid, and the residuals projected back along the rays.

    Args:
        picks: What `read_catalogue` gives.
        model: A model of any kind, or whatever `load_model` takes.
        cells: The keys of an entry under `tomography`: the edges `depth_km`, with `latitude` and `longitude` or with
            `x_km` and `y_km`; and optionally `phases` and `max_residual_s`.
        {settings}

    Returns:
        What a tomography store holds: over the cells, `hit_count` and the slowness anomalies of P and S (s/km); and the
        matrix, which `sensitivity_matrix` gives as a sparse array.

    Example:
        >>> from raypipe import synthetic_catalogue
        >>> region = {"latitude": (0, 30), "longitude": (0, 30)}
        >>> picks = synthetic_catalogue("ak135", events=2, stations=3, phases=["P"], **region)
        >>> sensitivity_matrix(back_project(picks, "ak135", {"depth_km": [0, 410, 2891], **region})).shape
        (6, 2)
    """
    if not isinstance(cells, Mapping):
        raise InputError(f"cells must be a mapping with depth_km and the other edges, not {cells!r:.60}")
    if settings.rays:
        warn("back_project does not use `rays`; `residuals` gives them")
    wanted, (columns, operator) = checked(TomographySettings, cells), picks_and_operator(picks, model, settings)
    grid = cell_grid(wanted, "event_x_km" in columns)
    arrivals = operator.predict(columns, operator.identify(columns) if settings.identify else None)
    residual = residuals_of(operator, columns, arrivals)[0]["relative_residual" if settings.relative else "residual"]
    batches = matrix_batches(operator, as_traced(operator, columns, arrivals), residual, grid, wanted.phases)
    rays, entries = map(joined, zip(*batches, strict=True))
    projection = BackProjection(grid, wanted.max_residual_s)
    projection.add(rays, entries)
    return projection.to_dataset().assign(dataset("pick", rays).data_vars).assign(dataset("entry", entries).data_vars)


def sensitivity_matrix(store: str | os.PathLike[str] | xr.Dataset, wave: Literal["P", "S"] | None = None) -> csr_array:
    """The length of each pick's ray in each cell of a tomography store.

    Args:
        store: The path of a store under `tomography/`, or what `back_project` gives.
        wave: "P" or "S" keeps the legs of that type alone.

    Returns:
        A sparse matrix in km, with a row for each pick. Its columns are the cells, in C order over
        (depth, latitude, longitude) or (depth, y, x).

    Example:
        >>> sensitivity_matrix("results/tomography/cells.zarr").shape  # four picks and eight cells
        (4, 8)
    """
    if wave not in (None, "P", "S"):
        raise InputError(f"wave must be 'P', 'S' or None, not {wave!r}")
    if isinstance(store, xr.Dataset):
        if not {"entry_count", "hit_count"} <= store.keys():
            raise InputError("sensitivity_matrix takes a tomography store, or what `back_project` gives")
    elif store_attrs(Path(store))["product"] != "tomography":
        raise file_error(store, None, "is not a tomography store")
    data = store if isinstance(store, xr.Dataset) else open_arrays(Path(store))
    lengths = data["length_km"].values * (True if wave is None else data["wave"].values == "PS".index(wave))
    starts = np.append(0, np.cumsum(data["entry_count"].values))
    matrix = csr_array((lengths, data["cell"].values, starts), shape=(data.sizes["pick"], data["hit_count"].size))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix
