"""One way in for every kind of model."""

import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
import xarray as xr

from raypipe.errors import InputError
from raypipe.models.attenuation import MODELS_WITH_QKAPPA, with_true_qp
from raypipe.models.base import Model
from raypipe.models.cautions import warn
from raypipe.models.checks import Floats
from raypipe.models.gridded.datasets import gridded_from_dataset
from raypipe.models.gridded.files import read_grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.options import GridOptions
from raypipe.models.gridded.prepare import cropped, gridded_profile, inner_steps, on_reference, resampled, smoothed
from raypipe.models.layered import LayeredModel, checked_layers, read_layers
from raypipe.models.on_planet import gridded_on_planet, layered_on_planet, planet_of, radial_on_planet
from raypipe.models.planet import Planet, unknown_radius
from raypipe.models.radial import LABELS, PROPERTIES, RadialModel, checked_knots
from raypipe.models.radial_files import read_radial, standard_model
from raypipe.reading.model_kinds import LAYER_COLUMNS, model_kind
from raypipe.reading.options import ReadOptions, read_options
from raypipe.reading.shipped import STANDARD_MODELS, standard_model_file

ModelSource = Model | xr.Dataset | str | os.PathLike[str]


class _Source(NamedTuple):
    """A model as it was read, with what its source says of it."""

    model: Model
    planet: Planet = Planet()
    q_column: str | None = None


def load_model(
    source: ModelSource,
    *,
    interpolation: str | None = None,
    radius_km: float | None = None,
    flattening: float | None = None,
    q_column: str | None = None,
    **options: Any,
) -> Model:
    """Load an Earth model from a standard name (ak135, iasp91, prem, jb, ...), a file or a dataset.

    - Radial: a `.tvel` or `.nd` file, or `vp` and `vs` along `depth`. Speed is "linear" between
      knots, or with `interpolation="spline"` a cubic spline from each interface to the next.
    - Layered: a table of `depth_km` (each layer's top), `vp`, `vs` and optionally `density`, `qp`,
      `qs`, `vp_gradient` and `vs_gradient`.

    - Gridded: netCDF, zarr, `.npy`, a NonLinLoc grid, or `vp` and `vs` over (x, y, z), (x, z),
      (depth, latitude, longitude) or (latitude, longitude). It is a "spline", "linear" or in "cells".

    `radius_km` and `flattening` describe the planet. A radial model's radius is by default its last
    depth; with `radius_km=6371` a shallow one goes on downward as ak135. The Earth has the ISC's
    flattening, and any other planet is a sphere. `q_column="qkappa"` says that a radial model has Qκ
    in the place of Qp.

    Other keywords settle what a file leaves open (`encoding`, `decimal`, `depth_unit`, `axes`,
    `spacing_km`, `origin_km`, `speed_unit`, `variables`, `vp_vs`, `projection`, `reference`) and
    prepare a grid (`grid`, `crop`, `resample_km`, `smooth_km`): see docs/models.md.
    """
    given = {name: value for name, value in options.items() if value is not None}
    for_grid = {name: given.pop(name) for name in GridOptions.__annotations__ if name in given}
    how = GridOptions(**for_grid)
    told = Planet(radius_km, flattening)
    read = _load(source, read_options(given), how)
    model, planet = read.model, told.over(read.planet)
    if isinstance(model, RadialModel):
        is_new = model is not source  # one that is loaded already has had its warnings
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
    elif how.grid is not None or (for_grid and model.kind != "gridded"):
        raise InputError(f"model {model.name} is {model.kind}, and cannot take {', '.join(for_grid)}")
    if interpolation is not None:
        if not isinstance(model, RadialModel | GriddedModel):
            raise InputError(f"model {model.name}: a layered model has gradients, and no `interpolation`")
        model = replace(model, interpolation=interpolation)
    if not isinstance(model, GriddedModel):
        return model
    reference = _reference(model, how, planet)
    if reference is not None:
        planet = planet.over(planet_of(reference))
    return _prepared(gridded_on_planet(model, planet), how, reference)


def _reference(model: GriddedModel, how: GridOptions, planet: Planet) -> RadialModel | None:
    """The radial model that a grid is to be put on, on the same planet."""
    reference = how.reference
    if reference is None and model.values.keys() & {"dvp", "dvs"}:
        warnings.warn(f"model {model.name} is in percent, and is put on ak135; set `reference`", stacklevel=3)
        reference = "ak135"
    if reference is None:
        return None
    radial = load_model(reference, radius_km=planet.radius_km, flattening=planet.flattening)
    if not isinstance(radial, RadialModel):
        raise InputError(f"the reference of model {model.name} must be a radial model")
    if radial.radius_in_doubt:
        raise InputError(unknown_radius(radial.name, radial.radius))
    return radial


def _prepared(model: GriddedModel, how: GridOptions, reference: RadialModel | None) -> GriddedModel:
    if how.crop:
        model = cropped(model, how.crop)
    if reference is not None:
        model = on_reference(model, reference)
    if how.resample_km is not None:
        model = resampled(model, inner_steps(model.grid, "resample_km", how.resample_km))
    return model if how.smooth_km is None else smoothed(model, inner_steps(model.grid, "smooth_km", how.smooth_km))


def _load(source: ModelSource, options: ReadOptions, how: GridOptions) -> _Source:
    if isinstance(source, Model):
        return _Source(source)
    if isinstance(source, xr.Dataset | pd.DataFrame):
        return _described(source if isinstance(source, xr.Dataset) else xr.Dataset.from_dataframe(source), how)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a model is a name, a path or an xarray.Dataset, not {type(source).__name__}")
    if isinstance(source, str) and (standard := standard_model_file(source)):
        return _Source(standard_model(source.lower()), q_column=_known_q_column(standard))
    path = Path(source)
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises for a name that is too long)
        raise InputError(f"{path}: no such model file; the standard models are {', '.join(STANDARD_MODELS)}")
    kind = model_kind(path, options.encoding)
    if kind == "gridded" or path.is_dir():
        return _described(read_grid(path, how), how, path.name)
    if kind == "layered":
        return _Source(read_layers(path, options))
    return _Source(read_radial(path, options.encoding), q_column=_known_q_column(path))


def _known_q_column(path: Path) -> str | None:
    known = [standard_model_file(name) for name in MODELS_WITH_QKAPPA]
    return "qkappa" if any(file and path.samefile(file) for file in known) else None


def _described(data: xr.Dataset, how: GridOptions, name: str = "dataset") -> _Source:
    return _Source(_from_dataset(data, how, name), Planet.from_attrs(data.attrs), data.attrs.get("q_column"))


def _from_dataset(data: xr.Dataset, how: GridOptions, name: str) -> Model:
    name = str(data.attrs.get("name", name))
    if "ray_parameter" not in data and len(data.dims) > 1:
        gridded, stored = gridded_from_dataset(data, name, how), data.attrs.get("reference")
        if not isinstance(stored, dict):
            return gridded
        return replace(gridded, reference=cast(RadialModel, load_model(xr.Dataset.from_dict(stored))))
    if "depth_km" in data:
        values = _profiles(data, name, [column.name for column in LAYER_COLUMNS])
        depth = values.pop("depth_km")
        return checked_layers(name, depth, values, lambda at, cause: InputError(f"model {name}, layer {at}: {cause}"))
    values = _profiles(data, name, ["depth", *PROPERTIES])
    depth = values.pop("depth")
    labels = {key: float(data.attrs[f"{key}_depth_km"]) for key in LABELS if f"{key}_depth_km" in data.attrs}
    model = checked_knots(
        name, depth, values, labels, lambda at, cause: InputError(f"model {name}, knot {at}: {cause}")
    )
    interpolation = data.attrs.get("interpolation", "linear")
    return replace(model, interpolation=interpolation, qp_confirmed=data.attrs.get("q_column") == "qp")


def _profiles(data: xr.Dataset, name: str, keys: list[str]) -> dict[str, Floats]:
    """The first key, which is depth, with vp, vs and whichever others there are along it."""
    if keys[0] not in data or "vp" not in data or data[keys[0]].ndim != 1 or data[keys[0]].size == 0:
        raise InputError(f"model {name}: expected vp along depth (radial) or depth_km (layers), or over a grid")
    for key in keys:
        if key in data and (data[key].dims != data[keys[0]].dims or data[key].dtype.kind not in "iuf"):
            raise InputError(f"model {name}: {key} must be numbers that vary with depth alone")
    return {"vs": np.zeros(data["vp"].size)} | {key: np.array(data[key], float) for key in keys if key in data}
