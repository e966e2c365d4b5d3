"""A field as a dataset, and back."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from raypipe.errors import InputError
from raypipe.geography.geodesy import EARTH_RADIUS_KM
from raypipe.models.gridded.datasets import rising_axis
from raypipe.models.gridded.grid import Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats
from raypipe.results.datasets import variable
from raypipe.solvers.sweeps.fields.field import Field, largest_at_corners
from raypipe.solvers.sweeps.fields.recipe import FieldRecipe


def field_variables(recipe: FieldRecipe, sources: Floats) -> dict[str, xr.Variable]:
    """Fields over the sources and the model's axes, ordered as the user gave them."""
    model, grid = recipe.model, recipe.nodes
    arrays = {name: grid.outward(values) for name, values in recipe.with_amplitudes(sources).items()}
    for at, (name, axis) in enumerate(grid.named.items()):
        labels = _labels(model)[name]
        if not np.array_equal(labels, axis):
            given = axis[0] + (labels - axis[0] + 1e-6) % 360 - 1e-6 if name == "longitude" else labels
            rows = np.minimum(np.searchsorted(axis, given - 1e-6), len(axis) - 1)
            arrays = {key: values.take(rows, at + 1) for key, values in arrays.items()}
    return {name: variable(name, ("source", *grid.dims), values) for name, values in arrays.items()}


def field_labels(recipe: FieldRecipe, sources: Floats) -> xr.Dataset:
    """All of a dataset of fields but what lies over the nodes."""
    model, grid = recipe.model, recipe.model.grid
    coords = {name: variable(name, name, _labels(model)[name]) for name in grid.dims}
    for name, place in zip(grid.dims, grid.places, strict=True):
        coords[f"source_{name}"] = variable(name, "source", sources[:, place])
    from_point = np.array([recipe.spreads_from_point(source) for source in sources], np.uint8)
    coords["from_point"] = variable("from_point", "source", from_point)
    attrs = {
        "phase": recipe.phase,
        "method": recipe.scheme.name,
        "projection": model.projection,
        "geometry": "geographic" if recipe.geographic else "sphere",
        "radius_km": model.radius_km,
    }
    return xr.Dataset({}, coords, attrs)


def _labels(model: GriddedModel) -> Mapping[str, Floats]:
    return model.labels or model.grid.named


def field_of(data: xr.Dataset) -> Field:
    if not isinstance(data, xr.Dataset) or "time" not in data or "from_point" not in data or "source" in data.dims:
        raise InputError("a field is one source of the result of sweep, or of a store of fields: use isel(source=...)")
    grid, times = on_rising_axes(data, "time")
    source = grid.coordinates(np.array([[data[f"source_{name}"].values for name in grid.dims]], float))[0]
    return Field(grid, times, source if data["from_point"] else None)


def on_rising_axes(data: xr.Dataset, name: str) -> tuple[Grid, Floats]:
    """A field's grid, and one of its variables on that grid."""
    rows, axes = {}, {}
    for dim in map(str, data[name].dims):
        axis, order = rising_axis(dim, data[dim].values, InputError)
        axes[dim], first = np.unique(axis, return_index=True)
        rows[dim] = order[first]
    grid = Grid.of(axes, data.attrs.get("radius_km", EARTH_RADIUS_KM))
    return grid, grid.inward(np.asarray(data[name].isel(rows).transpose(*grid.dims).values, float))


def worst_around(data: xr.Dataset, name: str, coordinates: Floats) -> Floats:
    """The largest value of a field's variable at the corners of each point's cell."""
    grid, values = on_rising_axes(data, name)
    return largest_at_corners(grid, values, coordinates)
