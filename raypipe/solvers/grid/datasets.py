"""A field as a dataset, and back."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from raypipe.errors import InputError
from raypipe.kernel import Floats
from raypipe.models.base import Model
from raypipe.models.gridded.datasets import rising_axis
from raypipe.models.gridded.grid import Grid
from raypipe.solvers.grid.field import Field
from raypipe.solvers.grid.sources import spreads_from_point
from raypipe.solvers.grid.sweep import Sweeper
from raypipe.variables import variable


def on_model_axes(sweeper: Sweeper, times: Floats) -> xr.Variable:
    """Times over the model's axes, ordered as the user gave them."""
    grid, labels = sweeper.grid, _labels(sweeper)
    times = grid.outward(times)
    for at, (name, axis) in enumerate(grid.named.items()):
        if not np.array_equal(labels[name], axis):
            given = axis[0] + (labels[name] - axis[0] + 1e-6) % 360 - 1e-6 if name == "longitude" else labels[name]
            times = times.take(np.minimum(np.searchsorted(axis, given - 1e-6), len(axis) - 1), at)
    return variable("time", grid.dims, times)


def field_labels(sweeper: Sweeper, phase: str, sources: Floats, reference: Model | None) -> xr.Dataset:
    """All of a dataset of fields but their times."""
    grid, model = sweeper.grid, sweeper.model
    coords = {name: variable(name, name, _labels(sweeper)[name]) for name in grid.dims}
    for name, place in zip(grid.dims, grid.places, strict=True):
        coords[f"source_{name}"] = variable(name, "source", sources[:, place])
    from_point = np.array([spreads_from_point(model, source, phase, reference) for source in sources], np.uint8)
    coords["from_point"] = variable("from_point", "source", from_point)
    return xr.Dataset({}, coords, {"phase": phase, "method": sweeper.scheme.method, "projection": model.projection})


def _labels(sweeper: Sweeper) -> Mapping[str, Floats]:
    return sweeper.model.labels or sweeper.model.grid.named


def field_of(data: xr.Dataset) -> Field:
    if not isinstance(data, xr.Dataset) or "time" not in data or "from_point" not in data or "source" in data.dims:
        raise InputError("a field is the result of sweep, or one source of a store of fields: use isel(source=...)")
    rows, axes = {}, {}
    for name in map(str, data["time"].dims):
        axis, order = rising_axis(name, data[name].values, InputError)
        axes[name], first = np.unique(axis, return_index=True)
        rows[name] = order[first]
    grid = Grid.of(axes)
    source = grid.coordinates(np.array([[data[f"source_{name}"].values for name in grid.dims]], float))[0]
    times = grid.inward(np.asarray(data["time"].isel(rows).transpose(*grid.dims).values, float))
    return Field(grid, times, source if data["from_point"] else None)
