"""A grid of heights, for the bounce-point correction."""

import os
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from raypipe.errors import InputError
from raypipe.files.arrays import open_arrays, with_usual_names

Floats = NDArray[np.float64]
TopographySource = str | os.PathLike[str] | xr.Dataset | xr.DataArray


class Topography:
    """Height of the rock surface over latitude and longitude: in m, unless its `units` say km."""

    def __init__(self, source: TopographySource) -> None:
        name = "topography" if isinstance(source, xr.Dataset | xr.DataArray) else str(source)
        if isinstance(source, xr.DataArray):
            source = source.to_dataset(name="height")
        data = with_usual_names(source if isinstance(source, xr.Dataset) else open_arrays(Path(source)))
        if "latitude" not in data.dims and {"x", "y"} <= set(data.dims):  # as GMT writes a geographic grid
            data = data.rename(x="longitude", y="latitude")
        grids = [grid for grid in data.data_vars.values() if set(grid.dims) == {"latitude", "longitude"}]
        if len(grids) != 1 or min(grids[0].shape) < 2 or not {"latitude", "longitude"} <= set(data.coords):
            raise InputError(f"{name}: expected one grid of heights over latitude and longitude, found {len(grids)}")
        grid = grids[0].assign_coords(longitude=np.unwrap(data["longitude"].values.astype(float), period=360))
        grid = grid.sortby(["latitude", "longitude"]).transpose("latitude", "longitude")
        self._latitude, self._longitude = grid["latitude"].values.astype(float), grid["longitude"].values
        self._heights = grid.values
        self._scale = 1.0 if str(grid.attrs.get("units", "m")).lower().startswith("k") else 1e-3
        if 0 < self._longitude[0] + 360 - self._longitude[-1] < 1.5 * np.diff(self._longitude).max():
            self._longitude = np.append(self._longitude, self._longitude[0] + 360)

    def height_km(self, latitude: Floats, longitude: Floats) -> Floats:
        """Bilinear heights; NaN off the grid."""
        row, north = _cell(self._latitude, latitude)
        column, east = _cell(self._longitude, self._longitude[0] + (longitude - self._longitude[0]) % 360)
        beyond = (column + 1) % self._heights.shape[1]
        south_side, north_side = (
            (1 - east) * self._heights[at, column] + east * self._heights[at, beyond] for at in (row, row + 1)
        )
        return self._scale * ((1 - north) * south_side + north * north_side)


def _cell(edges: Floats, values: Floats) -> tuple[NDArray[np.intp], Floats]:
    index = np.clip(np.searchsorted(edges, values) - 1, 0, len(edges) - 2)
    fraction = (values - edges[index]) / (edges[index + 1] - edges[index])
    return index, np.where((fraction >= 0) & (fraction <= 1), fraction, np.nan)
