"""One way in for every kind of model."""

import os
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from raypipe.errors import InputError
from raypipe.models.base import Model
from raypipe.models.checks import Floats
from raypipe.models.layered import checked_layers, read_layers
from raypipe.models.radial import LABELS, PROPERTIES, RadialModel, checked_knots
from raypipe.models.radial_files import read_radial
from raypipe.reading.arrays import open_arrays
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

    The keywords `encoding`, `decimal` and `depth_unit` settle what a text file leaves ambiguous.
    """
    model = _load(source, read_options(options))
    if interpolation is None:
        return model
    if not isinstance(model, RadialModel):
        raise InputError(f"model {model.name}: a layered model has gradients, and no `interpolation`")
    return replace(model, interpolation=interpolation)


def _load(source: ModelSource, options: ReadOptions) -> Model:
    if isinstance(source, Model):
        return source
    if isinstance(source, xr.Dataset | pd.DataFrame):
        return _from_dataset(source if isinstance(source, xr.Dataset) else xr.Dataset.from_dataframe(source))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a model is a name, a path or an xarray.Dataset, not {type(source).__name__}")
    if isinstance(source, str) and (standard := standard_model_file(source)):
        return _read_standard(standard)
    path = Path(source)
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises for a name that is too long)
        raise InputError(f"{path}: no such model file; the standard models are {', '.join(STANDARD_MODELS)}")
    kind = model_kind(path, options.encoding)
    if kind == "gridded" or path.is_dir():
        return _from_dataset(open_arrays(path))
    return read_layers(path, options) if kind == "layered" else read_radial(path, options.encoding)


def _from_dataset(data: xr.Dataset) -> Model:
    name = str(data.attrs.get("name", "dataset"))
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
