"""Traveltime fields on a grid."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from raypipe.api.grid_arguments import gridded, points_on
from raypipe.errors import InputError
from raypipe.files.inputs import Input
from raypipe.files.warnings import warn
from raypipe.models.load import ModelSource, load_model
from raypipe.models.radial import RadialModel
from raypipe.prediction.sources import listed_sources
from raypipe.results.datasets import over_pairs, variable, with_points
from raypipe.results.status import FLAGS_DTYPE, Status
from raypipe.settings.files import StationSettings
from raypipe.settings.keywords import takes
from raypipe.settings.methods import FieldSettings
from raypipe.solvers.methods import field_method
from raypipe.solvers.shared.rays import ray_columns
from raypipe.solvers.sweeps.fields.datasets import field_labels, field_of, field_variables, worst_around
from raypipe.solvers.sweeps.fields.rays import field_rays
from raypipe.solvers.sweeps.fields.recipe import FieldRecipe

# Released programs rely on that.
_TAKE_A_LIST_OF_ONE_AS_A_POINT = ("fmm", "spr")


@dataclass(frozen=True)
class _SweepSettings(StationSettings, FieldSettings):
    pass


@takes(_SweepSettings)
def sweep(
    model: ModelSource, source: Any, *, reference: ModelSource | None = None, settings: _SweepSettings
) -> xr.Dataset:
    """The first arrival of a phase at every node of a gridded model.

    Args:
        model: A gridded model, or whatever `load_model` takes for one.
        source: A point in km and degrees, in the order of the model's dimensions; an array of such points; or a station
            list, as a path or a DataFrame with a column `station`. The last keywords say how to read that.
        reference: The radial model through which a source outside a spherical grid is traced to it.
        {settings}

    Returns:
        Over the model's dimensions: `time` (s), which is NaN where no wave gets; `time_error` (s), an estimate; and
        `flags`, which marks an error over `tolerance_s`, or else over 0.3%, as `tolerance_missed`. Several
        points add the dimension `source`. An array of just one point adds it only with "fsm".

    Example:
        >>> x, z = np.arange(0, 101, 2.0), np.arange(0, 41, 2.0)
        >>> grid = xr.Dataset({"vp": ("z", 5 + 0.05 * z)}, {"x": x, "z": z})
        >>> round(sweep(grid, (10, 0))["time"].sel(x=90, z=0).item(), 1)
        15.6
    """
    model = gridded(model)
    for cause in field_method(type(model), settings).unused_in_field(settings):
        warn(cause)
    recipe = FieldRecipe.of(model, settings, model.reference if reference is None else _radial(reference))
    if isinstance(source, str | os.PathLike) or "station" in getattr(source, "columns", ()):
        names, sources = listed_sources(recipe, Input.of(source, settings))
        fields = field_labels(recipe, sources).assign(field_variables(recipe, sources))
        return fields.assign_coords(source=variable("source", "source", names))
    sources = points_on(model.grid, "source", source)
    if not len(sources):
        raise InputError("a sweep needs at least one source")
    fields = field_labels(recipe, sources).assign(field_variables(recipe, sources))
    is_one = np.ndim(source) == 1 or (len(sources) == 1 and settings.method in _TAKE_A_LIST_OF_ONE_AS_A_POINT)
    return fields.isel(source=0) if is_one else fields


def _radial(reference: ModelSource) -> RadialModel | None:
    model = load_model(reference)
    if isinstance(model, RadialModel):
        return model
    warn(f"the `reference` {model.name} is not a radial model, and is not used")
    return None


def sample_field(field: xr.Dataset, points: ArrayLike, *, paths: bool = False) -> xr.Dataset:
    """A field between its nodes, with the rays traced back from those points to the source.

    Args:
        field: The result of `sweep`, or one source of a store of fields.
        points: In km and degrees, in the order of the field's dimensions.
        paths: Whether to add the rays' points, as in `ray_paths`.

    Returns:
        Over `pair`: `time` (s), its `gradient` (s/km, east, north and down), and the rays' angles (degrees).

    Example:
        >>> x, z = np.arange(0, 101, 2.0), np.arange(0, 41, 2.0)
        >>> grid = xr.Dataset({"vp": ("z", 5 + 0.05 * z)}, {"x": x, "z": z})
        >>> sample_field(sweep(grid, (50, 0)), [(50, 25)])["time"].values.round(2)
        array([4.46])
    """
    sampled = field_of(field)
    coordinates = points_on(sampled.grid, "points", points)
    if paths and sampled.source is None:
        raise InputError("this field does not start at a point; `trace` gives the rays of a reflected phase")
    rays, track = field_rays([sampled], coordinates)
    if "time_error" in field:  # a field of format version 1 has none
        found = rays.status == Status.OK
        rays.more["time_error"] = np.where(found, worst_around(field, "time_error", coordinates)[:, None], np.nan)
        rays.flags = (found * worst_around(field, "flags", coordinates)[:, None]).astype(FLAGS_DTYPE)
    columns, along = ray_columns(sampled.grid, sampled.source, coordinates, rays, track if paths else None)
    columns["gradient"] = np.einsum("nij,nj->ni", sampled.grid.frames(coordinates), rays.arriving[:, 0])[:, None]
    result = over_pairs(columns, False, "component").assign_coords(component=["east", "north", "down"])
    return with_points(result, along)
