"""One way in for every kind of model."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from raypipe.errors import InputError
from raypipe.files.inputs import Input
from raypipe.files.warnings import warn
from raypipe.models.base import Model, depth_model
from raypipe.models.checks import with_velocity_options
from raypipe.models.formats.kinds import LAYERS
from raypipe.models.formats.recognise import ModelRead, read_model
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.prepare import cropped, gridded_profile, inner_steps, on_reference, resampled, smoothed
from raypipe.models.planet import Planet, unknown_radius
from raypipe.models.radial import RadialModel
from raypipe.settings.declaration import declarations
from raypipe.settings.keywords import takes
from raypipe.settings.models import GridOptions, ModelSettings

ModelSource: TypeAlias = Model | xr.Dataset | pd.DataFrame | Mapping[str, Any] | str | os.PathLike[str]


@takes(ModelSettings, catch_all=True)
def load_model(source: ModelSource, *, settings: ModelSettings) -> Model:
    """Load an Earth model. docs/models.md has the formats.

    - Radial: a standard name (ak135, iasp91, prem, jb, ...), a file such as `.tvel` or `.nd`, or `vp` and `vs` along
      `depth`.
    - Layered: a table of `depth_km` (each layer's top), `vp`, `vs` and optionally `density`, `qp`, `qs`,
      `vp_gradient` and `vs_gradient`.
    - Gridded: a file such as netCDF, or `vp` and `vs` over (x, y, z), (x, z), (depth, latitude, longitude) or
      (latitude, longitude).
    - Put on a grid: scattered nodes, a mesh, blocks, spherical harmonics or a Fourier series.
    - Tabulated: a folder of the travel-time tables of iLoc, ISCloc or LOCSAT.

    Args:
        source: A name, a path, a dataset, a DataFrame, meshio's Mesh, a dictionary of blocks, or a model
            that is loaded already.
        {settings}

    Returns:
        A model that every other function takes. Its `kind` is "radial", "layered", "gridded" or "tabulated".

    Example:
        >>> load_model("ak135", grid={"x": [0, 50, 100], "z": [0, 10, 30]})
        <gridded model ak135: 3 x, 5 z>
    """
    return model_with_account(source, settings)[0]


def model_with_account(source: ModelSource, settings: ModelSettings) -> tuple[Model, Input]:
    """What `load_model` gives for its keywords, and how the source was understood."""
    planet, account = Planet(settings.radius_km, settings.flattening), Input.of(source, settings)
    read = read_model(account, settings, is_name=isinstance(source, str))
    account.finish()
    if settings.interpolation == "linear" and account.facts.get("format") == LAYERS.name:  # its reader has seen to it
        settings = replace(settings, interpolation=None)
    return _with_settings(read, planet.over(read.planet), settings, is_new=read.model is not source), account


def _with_settings(read: ModelRead, planet: Planet, settings: ModelSettings, is_new: bool) -> Model:
    """The model on its planet, and prepared. One that is loaded already has had its warnings."""
    model = read.model
    if settings.vp_vs is not None and not model.values:
        raise InputError(f"model {model.name} is {model.kind}, and cannot take vp_vs")
    if is_new or settings.q_column:
        model = model.with_q_column(settings.q_column or read.q_column)
    if not isinstance(model, GriddedModel):  # a grid's planet may be that of its reference
        model = model.on_planet(planet)
    if is_new and model.radius_in_doubt and settings.grid is None:
        warn(unknown_radius(model.name, model.radius_km))
    planet = planet.over(model.planet)
    if settings.grid is not None:
        profile = depth_model(model, "it cannot take grid")
        model = replace(gridded_profile(profile, settings.grid), projection=settings.projection or "")
    if settings.interpolation is not None:
        model = model.with_interpolation(settings.interpolation)
    if settings.tolerance_s is not None:
        model = model.with_table_tolerance(settings.tolerance_s)
    if isinstance(model, GriddedModel):
        reference = _reference(model, settings, planet)
        return _prepared(model.on_planet(planet.over(reference.planet) if reference else planet), settings, reference)
    if unfit := [name for name in declarations(GridOptions) if getattr(settings, name) is not None]:
        raise InputError(f"model {model.name} is {model.kind}, and cannot take {', '.join(unfit)}")
    return model


def _reference(model: GriddedModel, settings: ModelSettings, planet: Planet) -> RadialModel | None:
    """The radial model that a grid is to be put on, on the same planet."""
    reference = settings.reference
    if reference is None and model.values.keys() & {"dvp", "dvs"}:
        warn(f"model {model.name} is in percent, and is put on ak135; set `reference`")
        reference = "ak135"
    if reference is None:
        return None
    radial = load_model(reference, radius_km=planet.radius_km, flattening=planet.flattening)
    if not isinstance(radial, RadialModel):
        raise InputError(f"the reference of model {model.name} must be a radial model")
    if radial.radius_in_doubt:
        raise InputError(unknown_radius(radial.name, radial.radius))
    return radial


def _prepared(model: GriddedModel, settings: ModelSettings, reference: RadialModel | None) -> GriddedModel:
    if settings.crop or settings.resample_km is not None or settings.smooth_km is not None:
        model = replace(model, mesh=None)
    if settings.crop:
        model = cropped(model, settings.crop)
    if reference is not None:
        relative = model.values.keys() & {"dvp", "dvs"}
        model = on_reference(model, reference)
        if settings.vp_vs is not None and relative:  # an anomaly has a speed only now
            own = {name: values for name, values in model.values.items() if name != "vp" or "dvp" in relative}
            model = replace(model, values=with_velocity_options(own, None, settings.vp_vs), reference_waves="")
    if settings.resample_km is not None:
        model = resampled(model, inner_steps(model.grid, "resample_km", settings.resample_km))
    return (
        model
        if settings.smooth_km is None
        else smoothed(model, inner_steps(model.grid, "smooth_km", settings.smooth_km))
    )
