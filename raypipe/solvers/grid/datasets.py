"""A field as a dataset, and back."""

import numpy as np
import xarray as xr

from raypipe.errors import InputError
from raypipe.kernel import Floats
from raypipe.models.gridded.datasets import rising_axis
from raypipe.models.gridded.grid import Grid
from raypipe.solvers.grid.field import Field
from raypipe.solvers.grid.sweep import Sweeper
from raypipe.variables import variable


def field_dataset(sweeper: Sweeper, phase: str, source: Floats, times: Floats, from_point: bool) -> xr.Dataset:
    """Times over the model's axes, labelled and ordered as the user gave them."""
    grid, labels = sweeper.grid, sweeper.model.labels or sweeper.model.grid.named
    times = grid.outward(times)
    for at, (name, axis) in enumerate(grid.named.items()):
        if not np.array_equal(labels[name], axis):
            given = axis[0] + (labels[name] - axis[0] + 1e-6) % 360 - 1e-6 if name == "longitude" else labels[name]
            times = times.take(np.minimum(np.searchsorted(axis, given - 1e-6), len(axis) - 1), at)
    origin = {
        f"source_{name}": variable(name, (), np.array(source[place]))
        for name, place in zip(grid.dims, grid.places, strict=True)
    }
    attrs = {
        "phase": phase,
        "method": sweeper.scheme.method,
        "from_point": int(from_point),
        "projection": sweeper.model.projection,
    }
    coords = {name: variable(name, name, labels[name]) for name in grid.dims}
    return xr.Dataset({"time": variable("time", grid.dims, times)}, coords | origin, attrs)


def field_of(data: xr.Dataset) -> Field:
    if (
        not isinstance(data, xr.Dataset)
        or "time" not in data
        or "from_point" not in data.attrs
        or "source" in data.dims
    ):
        raise InputError("a field is the result of sweep, or one source of a store of fields: use isel(source=...)")
    rows, axes = {}, {}
    for name in map(str, data["time"].dims):
        axis, order = rising_axis(name, data[name].values, InputError)
        axes[name], first = np.unique(axis, return_index=True)
        rows[name] = order[first]
    grid = Grid.of(axes)
    source = grid.coordinates(np.array([[data[f"source_{name}"].values for name in grid.dims]], float))[0]
    times = grid.inward(np.asarray(data["time"].isel(rows).transpose(*grid.dims).values, float))
    return Field(grid, times, source if data.attrs["from_point"] else None)
