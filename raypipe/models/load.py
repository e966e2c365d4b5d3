"""One way in for every kind of model."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from raypipe.errors import InputError
from raypipe.files.inputs import Input
from raypipe.files.options import MODEL_OPTIONS, read_options
from raypipe.files.warnings import warn
from raypipe.models.attenuation import with_true_qp
from raypipe.models.base import Model
from raypipe.models.checks import with_velocity_options
from raypipe.models.formats.kinds import LAYERS
from raypipe.models.formats.options import ModelOptions
from raypipe.models.formats.recognise import ModelRead, read_model
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.options import GridOptions
from raypipe.models.gridded.prepare import cropped, gridded_profile, inner_steps, on_reference, resampled, smoothed
from raypipe.models.layered import LayeredModel
from raypipe.models.on_planet import gridded_on_planet, layered_on_planet, planet_of, radial_on_planet
from raypipe.models.planet import Planet, unknown_radius
from raypipe.models.radial import RadialModel

ModelSource: TypeAlias = Model | xr.Dataset | pd.DataFrame | Mapping[str, Any] | str | os.PathLike[str]


def load_model(
    source: ModelSource,
    *,
    interpolation: str | None = None,
    radius_km: float | None = None,
    flattening: float | None = None,
    q_column: str | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    depth_unit: str | None = None,
    speed_unit: str | None = None,
    columns: str | Sequence[str] | None = None,
    variables: Mapping[str, str] | None = None,
    vp_vs: float | None = None,
    axes: str | None = None,
    spacing_km: float | Sequence[float] | None = None,
    origin_km: Sequence[float] | None = None,
    latitude_positive: str | None = None,
    projection: str | None = None,
    map_origin: Sequence[float] | None = None,
    rotation_deg: float | None = None,
    reference: ModelSource | None = None,
    scattered: bool | None = None,
    size_km: float | Sequence[float] | None = None,
    normalisation: str | None = None,
    condon_shortley: bool | None = None,
    grid_tolerance: float | None = None,
    grid: Mapping[str, Any] | None = None,
    crop: Mapping[str, Sequence[float]] | None = None,
    resample_km: float | Sequence[float] | None = None,
    smooth_km: float | Sequence[float] | None = None,
    **options: Any,
) -> Model:
    """Load an Earth model. docs/models.md has the formats.

    - Radial: a standard name (ak135, iasp91, prem, jb, ...), a file such as `.tvel` or `.nd`, or `vp` and `vs` along
      `depth`.
    - Layered: a table of `depth_km` (each layer's top), `vp`, `vs` and optionally `density`, `qp`, `qs`,
      `vp_gradient` and `vs_gradient`.
    - Gridded: a file such as netCDF, or `vp` and `vs` over (x, y, z), (x, z), (depth, latitude, longitude) or
      (latitude, longitude).
    - Put on a grid: scattered nodes, a mesh, blocks, spherical harmonics or a Fourier series.

    Args:
        source: A name, a path, a dataset, a DataFrame, meshio's Mesh, a dictionary of blocks, or a model
            that is loaded already.
        interpolation: Between knots or nodes: "linear" or "spline"; on a grid also "cells".
        radius_km: The planet's. By default a radial model's last depth; with 6371, a shallow one goes on as ak135.
        flattening: The planet's. By default the ISC's for the Earth, and 0 for any other.
        q_column: "qkappa" if a radial model has Qκ in the place of Qp.
        encoding, date_order, decimal: Of a text file, as in `read_catalogue`.
        depth_unit: "km" or "m".
        speed_unit: "km/s" or "m/s"; for a grid's anomalies, "percent" or "fraction".
        columns: Titles for a table without a header, as "longitude latitude depth vs".
        variables: Which of a file's variables is which, as {"vp": "vpv"}.
        vp_vs: The ratio that makes the missing speed from the other.
        axes: The order of a `.npy` file's axes, as "zx"; or of a mesh's, as "xy-z" if the last is a height.
        spacing_km, origin_km: Its spacing and its first node, in km and in that order.
        latitude_positive: "north" or "south".
        projection: The map of a Cartesian grid, so that it takes latitudes and longitudes.
        map_origin, rotation_deg: The same for SIMULPS: (latitude, longitude) and its own angle, in degrees.
        reference: The radial model that anomalies are measured from, and that lies outside the grid.
        scattered: Whether a table's rows are scattered nodes. By default, if they fill under a fifth of a grid.
        size_km: Of a Fourier series' box, from `origin_km`; or the range of depth of Chebyshev polynomials.
        normalisation, condon_shortley: Of spherical harmonics: "orthonormal", "4pi" or "schmidt"; and whether they have
            the factor (−1)ᵐ.
        grid_tolerance: The mean part by which speeds may be out once they are put on a grid. By default 0.0005.
        grid: Axes, in km and degrees, to put a radial or a layered model on, as {"x": ..., "z": ...}.
        crop: Ranges to keep, as {"latitude": (45, 50)}.
        resample_km: The spacing of even axes, in km: one number, or one for each dimension.
        smooth_km: The standard deviation of a Gaussian mean of slowness, in km.
        **options: Any other keyword is an `InputError`.

    Returns:
        A model that every other function takes. Its `kind` is "radial", "layered" or "gridded".

    Example:
        >>> load_model("ak135", grid={"x": [0, 50, 100], "z": [0, 10, 30]})
        <gridded model ak135: 3 x, 5 z>
    """
    settings = {name: value for name, value in locals().items() if name not in ("source", "options")}
    return model_with_account(source, settings | options)[0]


def model_with_account(source: ModelSource, settings: Mapping[str, Any]) -> tuple[Model, Input]:
    """What `load_model` gives for its keywords, and how the source was understood."""
    given = {name: value for name, value in settings.items() if value is not None}
    interpolation, q_column = given.pop("interpolation", None), given.pop("q_column", None)
    planet = Planet(given.pop("radius_km", None), given.pop("flattening", None))
    for_grid = {name: given.pop(name) for name in GridOptions.__annotations__ if name in given}
    how = GridOptions(**for_grid)
    options = ModelOptions(how, given.pop("vp_vs", None), interpolation)
    account = Input.of(source, read_options(given, MODEL_OPTIONS))
    read = read_model(account, options, is_name=isinstance(source, str))
    account.finish()
    if options.is_linear and account.facts.get("format") == LAYERS.name:  # its reader has seen to it
        interpolation = None
    model = _with_options(
        read, planet.over(read.planet), q_column, interpolation, options, is_new=read.model is not source
    )
    return model, account


def _with_options(
    read: ModelRead,
    planet: Planet,
    q_column: str | None,
    interpolation: str | None,
    settings: ModelOptions,
    is_new: bool,
) -> Model:
    """The model on its planet, and prepared. One that is loaded already has had its warnings."""
    model, how = read.model, settings.grid
    if isinstance(model, RadialModel):
        if is_new or q_column is not None:
            model = with_true_qp(model, read.q_column if q_column is None else q_column)
        model = radial_on_planet(model, planet)
        if is_new and model.radius_in_doubt and how.grid is None:
            warn(unknown_radius(model.name, model.radius))
    elif q_column is not None:
        raise InputError(f"model {model.name} is {model.kind}, and cannot take q_column")
    elif isinstance(model, LayeredModel):
        model = layered_on_planet(model, planet)
    planet = planet.over(planet_of(model))
    if how.grid is not None and isinstance(model, RadialModel | LayeredModel):
        model = replace(gridded_profile(model, how.grid), projection=how.projection or "")
    elif how.grid is not None or (any(value is not None for value in vars(how).values()) and model.kind != "gridded"):
        unfit = ", ".join(name for name, value in vars(how).items() if value is not None)
        raise InputError(f"model {model.name} is {model.kind}, and cannot take {unfit}")
    if interpolation is not None:
        if not isinstance(model, RadialModel | GriddedModel):
            raise InputError(f"model {model.name}: the only `interpolation` of layers is linear, for a table of nodes")
        model = replace(model, interpolation=interpolation)
    if not isinstance(model, GriddedModel):
        return model
    reference = _reference(model, how, planet)
    if reference is not None:
        planet = planet.over(planet_of(reference))
    return _prepared(gridded_on_planet(model, planet), settings, reference)


def _reference(model: GriddedModel, how: GridOptions, planet: Planet) -> RadialModel | None:
    """The radial model that a grid is to be put on, on the same planet."""
    reference = how.reference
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


def _prepared(model: GriddedModel, settings: ModelOptions, reference: RadialModel | None) -> GriddedModel:
    how = settings.grid
    if how.crop or how.resample_km is not None or how.smooth_km is not None:
        model = replace(model, mesh=None)
    if how.crop:
        model = cropped(model, how.crop)
    if reference is not None:
        relative = model.values.keys() & {"dvp", "dvs"}
        model = on_reference(model, reference)
        if settings.vp_vs is not None and relative:  # an anomaly has a speed only now
            own = {name: values for name, values in model.values.items() if name != "vp" or "dvp" in relative}
            model = replace(model, values=with_velocity_options(own, None, settings.vp_vs))
    if how.resample_km is not None:
        model = resampled(model, inner_steps(model.grid, "resample_km", how.resample_km))
    return model if how.smooth_km is None else smoothed(model, inner_steps(model.grid, "smooth_km", how.smooth_km))
