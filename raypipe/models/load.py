"""One way in for every kind of model."""

import os
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from raypipe.errors import InputError
from raypipe.models.base import Model
from raypipe.models.checks import Floats
from raypipe.models.gridded.datasets import gridded_from_dataset
from raypipe.models.gridded.files import read_grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.options import GridOptions
from raypipe.models.gridded.prepare import cropped, gridded_profile, inner_steps, on_reference, resampled, smoothed
from raypipe.models.layered import LayeredModel, checked_layers, read_layers
from raypipe.models.radial import LABELS, PROPERTIES, RadialModel, checked_knots
from raypipe.models.radial_files import read_radial
from raypipe.reading.model_kinds import LAYER_COLUMNS, model_kind
from raypipe.reading.options import ReadOptions, read_options
from raypipe.reading.shipped import STANDARD_MODELS, standard_model_file

ModelSource = Model | xr.Dataset | str | os.PathLike[str]

_read_standard = cache(read_radial)


def load_model(source: ModelSource, *, interpolation: str | None = None, **options: Any) -> Model:
    """Load an Earth model from a standard name (ak135, iasp91, prem, jb, ...), a file or a dataset.

    - Radial: a `.tvel` or `.nd` file, or `vp` and `vs` along `depth`. Speed is "linear" between
      knots, or with `interpolation="spline"` a cubic spline from each interface to the next.
    - Layered: a table of `depth_km` (each layer's top), `vp`, `vs` and optionally `density`, `qp`,
      `qs`, `vp_gradient` and `vs_gradient`.

    - Gridded: netCDF, zarr, `.npy`, a NonLinLoc grid, or `vp` and `vs` over (x, y, z), (x, z),
      (depth, latitude, longitude) or (latitude, longitude). It is a "spline", "linear" or in "cells".

    Other keywords settle what a file leaves open (`encoding`, `decimal`, `depth_unit`, `axes`,
    `spacing_km`, `origin_km`, `speed_unit`, `variables`, `vp_vs`, `projection`, `reference`) and
    prepare a grid (`grid`, `crop`, `resample_km`, `smooth_km`): see docs/models.md.
    """
    given = {name: value for name, value in options.items() if value is not None}
    for_grid = {name: given.pop(name) for name in GridOptions.__annotations__ if name in given}
    how = GridOptions(**for_grid)
    model = _load(source, read_options(given), how)
    if how.grid is not None and isinstance(model, RadialModel | LayeredModel):
        model = replace(gridded_profile(model, how.grid), projection=how.projection or "")
    elif how.grid is not None or (for_grid and model.kind != "gridded"):
        raise InputError(f"model {model.name} is {model.kind}, and cannot take {', '.join(for_grid)}")
    if interpolation is not None:
        if not isinstance(model, RadialModel | GriddedModel):
            raise InputError(f"model {model.name}: a layered model has gradients, and no `interpolation`")
        model = replace(model, interpolation=interpolation)
    return _prepared(model, how) if isinstance(model, GriddedModel) else model


def _prepared(model: GriddedModel, how: GridOptions) -> GriddedModel:
    reference = how.reference
    if reference is None and model.values.keys() & {"dvp", "dvs"}:
        warnings.warn(f"model {model.name} is in percent, and is put on ak135; set `reference`", stacklevel=3)
        reference = "ak135"
    if how.crop:
        model = cropped(model, how.crop)
    if reference is not None:
        if not isinstance(radial := load_model(reference), RadialModel):
            raise InputError(f"the reference of model {model.name} must be a radial model")
        model = on_reference(model, radial)
    if how.resample_km is not None:
        model = resampled(model, inner_steps(model.grid, "resample_km", how.resample_km))
    return model if how.smooth_km is None else smoothed(model, inner_steps(model.grid, "smooth_km", how.smooth_km))


def _load(source: ModelSource, options: ReadOptions, how: GridOptions) -> Model:
    if isinstance(source, Model):
        return source
    if isinstance(source, xr.Dataset | pd.DataFrame):
        return _from_dataset(source if isinstance(source, xr.Dataset) else xr.Dataset.from_dataframe(source), how)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a model is a name, a path or an xarray.Dataset, not {type(source).__name__}")
    if isinstance(source, str) and (standard := standard_model_file(source)):
        return _read_standard(standard)
    path = Path(source)
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises for a name that is too long)
        raise InputError(f"{path}: no such model file; the standard models are {', '.join(STANDARD_MODELS)}")
    kind = model_kind(path, options.encoding)
    if kind == "gridded" or path.is_dir():
        return _from_dataset(read_grid(path, how), how, path.name)
    return read_layers(path, options) if kind == "layered" else read_radial(path, options.encoding)


def _from_dataset(data: xr.Dataset, how: GridOptions, name: str = "dataset") -> Model:
    name = str(data.attrs.get("name", name))
    if "ray_parameter" not in data and len(data.dims) > 1:
        gridded, stored = gridded_from_dataset(data, name, how), data.attrs.get("reference")
        if not isinstance(stored, dict):
            return gridded
        return replace(gridded, reference=cast(RadialModel, _from_dataset(xr.Dataset.from_dict(stored), how)))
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
    return replace(model, interpolation=data.attrs.get("interpolation", "linear"))


def _profiles(data: xr.Dataset, name: str, keys: list[str]) -> dict[str, Floats]:
    """The first key, which is depth, with vp, vs and whichever others there are along it."""
    if keys[0] not in data or "vp" not in data or data[keys[0]].ndim != 1 or data[keys[0]].size == 0:
        raise InputError(f"model {name}: expected vp along depth (radial) or depth_km (layers), or over a grid")
    for key in keys:
        if key in data and (data[key].dims != data[keys[0]].dims or data[key].dtype.kind not in "iuf"):
            raise InputError(f"model {name}: {key} must be numbers that vary with depth alone")
    return {"vs": np.zeros(data["vp"].size)} | {key: np.array(data[key], float) for key in keys if key in data}
