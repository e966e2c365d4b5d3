"""A crust as columns of uniform layers, for the crustal correction. A place has the column of the nearest node."""

import itertools
import os
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import xarray as xr

from raypipe.errors import InputError
from raypipe.files.inputs import Input
from raypipe.geography.maps import named_map
from raypipe.models.formats.crust1 import read_crust1
from raypipe.models.formats.kinds import crust1_files
from raypipe.models.gridded.grid import CARTESIAN, DEPTH, Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.load import ModelSource, load_model
from raypipe.numerics.kernel import Floats, Integers


@dataclass(frozen=True, eq=False)
class Crust:
    """Columns are in C order over the grid's first two axes. Water and air are left out, and ice counts as rock."""

    grid: Grid
    projection: str
    depths: Floats  # (column, boundary): of each layer's top from the solid surface down, and then of the Moho
    slownesses: Floats  # (column, layer, wave); NaN in a layer without a speed

    def columns(self, latitude: Floats, longitude: Floats) -> Integers:
        """The column at each geographic place; −1 off the grid."""
        if self.grid.geometry == CARTESIAN:
            first, second = named_map(self.projection).to_xy(longitude, latitude)
        else:
            west = self.grid.axes[1][0] - np.diff(self.grid.axes[1])[0] / 2
            first, second = latitude, west + (longitude - west) % 360
        row, column = _nearest(self.grid.axes[0], first), _nearest(self.grid.axes[1], second)
        return np.where((row < 0) | (column < 0), -1, row * self.grid.shape[1] + column)

    def height_km(self, latitude: Floats, longitude: Floats) -> Floats:
        """That of the solid surface; NaN off the grid."""
        return -np.append(self.depths[:, 0], np.nan)[self.columns(latitude, longitude)]


def _nearest(axis: Floats, values: Floats) -> Integers:
    """−1 more than half a step beyond the ends."""
    low, high = 1.5 * axis[[0, -1]] - 0.5 * axis[[1, -2]]
    return np.where((values >= low) & (values <= high), np.searchsorted((axis[1:] + axis[:-1]) / 2, values), -1)


def load_crust(source: ModelSource) -> Crust:
    """From CRUST1.0's files, or from any gridded model: down to its Moho, or if it has none to its bottom."""
    if isinstance(source, str | os.PathLike) and (files := crust1_files(Path(source))):
        return _crust1(Path(source).absolute(), tuple(each.stat().st_mtime_ns for each in files.values()))
    model = load_model(source)
    if not isinstance(model, GriddedModel) or len(model.grid.dims) < 3:
        raise InputError(f"`crust` must be CRUST1.0 or a model on a 3-D grid, which {model.name} is not")
    if model.anisotropic or (model.grid.geometry == CARTESIAN and not model.projection):
        raise InputError(f"the crust {model.name} needs vp or vs, and latitudes and longitudes or a `projection`")
    return _of_model(model)


@lru_cache(maxsize=1)
def _crust1(path: Path, dates: tuple[int, ...]) -> Crust:
    """Read as it is, since as a model it would take twenty times the memory. `dates` tell a changed file."""
    data: xr.Dataset = read_crust1(Input(path)).sortby("latitude")
    grid = Grid.of({name: data[name].values for name in ("latitude", "longitude")})
    velocities = np.stack([data[name].values[..., 1:-1] for name in ("vp", "vs")], axis=-1)
    return _from_layers(grid, "", data["interface_depth"].values, velocities)


def _of_model(model: GriddedModel) -> Crust:
    """A layer whose speeds change with depth is cut at the grid's depths."""
    depths, velocities = [], []
    for layer, (index, part) in enumerate(model.slabs[: int(min(model.landmarks.moho, len(model.slabs)))]):
        absent = np.zeros_like(next(iter(model.values.values())))
        own = np.stack([model.values.get(name, absent)[index][..., part] for name in ("vp", "vs")], axis=-1)
        top, bottom = model.surfaces[layer][..., 0], model.surfaces[layer + 1][..., 0]
        if not np.ptp(own, axis=DEPTH).any():
            depths.append(top)
            velocities.append(own[:, :, 0])
            continue
        for upper, lower in itertools.pairwise(range(own.shape[DEPTH])):
            depths.append(np.clip(model.grid.axes[DEPTH][part][upper], top, bottom))
            above, below = own[:, :, upper], own[:, :, lower]
            velocities.append(above if model.interpolation == "cells" else (above + below) / 2 * (above * below > 0))
    return _from_layers(model.grid, model.projection, np.stack([*depths, bottom], -1), np.stack(velocities, axis=DEPTH))


def _from_layers(grid: Grid, projection: str, depths: Floats, velocities: Floats) -> Crust:
    """Layers over the first solid one are given no thickness."""
    depths, velocities = depths.reshape(-1, depths.shape[-1]), velocities.reshape(-1, *velocities.shape[-2:])
    is_solid = (velocities[..., int(velocities[..., 1].any())] > 0) & (np.diff(depths) > 0)
    surface = np.take_along_axis(depths, is_solid.argmax(axis=1)[:, None], axis=1)
    surface[~is_solid.any(axis=1)] = np.nan
    slownesses = np.divide(1, velocities, out=np.full(velocities.shape, np.nan), where=velocities > 0)
    return Crust(grid, projection, np.ascontiguousarray(np.maximum(depths, surface)), slownesses)
