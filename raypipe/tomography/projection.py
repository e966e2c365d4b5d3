"""Hit counts, and the back-projection of residuals along their rays (Comer 1984, introduction)."""

import numpy as np
import xarray as xr

from raypipe.results.columns import Columns
from raypipe.results.datasets import dataset, variable
from raypipe.tomography.cells import CellGrid


class BackProjection:
    """Each ray's residual per km is spread along it; a cell takes the mean, weighted by length."""

    def __init__(self, cells: CellGrid, max_residual_s: float | None) -> None:
        self._cells, self._largest = cells, max_residual_s or np.inf
        size = int(np.prod(cells.shape))
        self._hits, self._lengths, self._delays = np.zeros(size, np.int64), np.zeros((2, size)), np.zeros((2, size))

    def add(self, rays: Columns, entries: Columns) -> None:
        ray, cell = np.repeat(np.arange(len(rays["residual"])), rays["entry_count"]), entries["cell"]
        # A ray that crosses a cell as P and as S hits it once.
        np.add.at(self._hits, cell[(np.diff(cell, prepend=-1) != 0) | (np.diff(ray, prepend=-1) != 0)], 1)
        used = np.abs(rays["residual"][ray]) <= self._largest
        ray, length, where = ray[used], entries["length_km"][used], (entries["wave"][used], cell[used])
        np.add.at(self._lengths, where, length)
        np.add.at(self._delays, where, length * rays["residual"][ray] / rays["ray_length_km"][ray])

    def to_dataset(self) -> xr.Dataset:
        anomaly = np.divide(
            self._delays, self._lengths, out=np.full_like(self._delays, np.nan), where=self._lengths > 0
        )
        grids = {"hit_count": self._hits, "p_slowness_anomaly": anomaly[0], "s_slowness_anomaly": anomaly[1]}
        data = dataset(
            tuple(self._cells.axes), {name: values.reshape(self._cells.shape) for name, values in grids.items()}
        )
        for axis, edges in self._cells.axes.items():
            data.coords[axis] = variable(axis, axis, (edges[:-1] + edges[1:]) / 2)
            data.coords[f"{axis}_edge"] = variable(axis, f"{axis}_edge", edges)
        return data
