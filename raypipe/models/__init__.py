"""Earth models and their files."""

import os
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

from raypipe.errors import InputError
from raypipe.models.radial import LABELS, PROPERTIES, Interpolation, RadialModel, checked_model
from raypipe.models.radial_files import read_radial
from raypipe.reading.arrays import open_arrays
from raypipe.reading.options import ReadOptions
from raypipe.reading.shipped import STANDARD_MODELS, standard_model_file

ModelSource = RadialModel | xr.Dataset | str | os.PathLike[str]

_read_standard = cache(read_radial)


def load_model(
    source: ModelSource, *, interpolation: Interpolation | None = None, encoding: str | None = None
) -> RadialModel:
    """Load an Earth model.

    `source` is the name of a standard model (ak135, iasp91, prem, jb, ...), the path of a `.tvel`
    or `.nd` file or of a model store, or a dataset with `vp` and `vs` along `depth`.
    `interpolation` says how speed varies between knots: "linear" (the default), or "spline" for a
    cubic spline from each interface to the next.
    """
    model = _load(source, ReadOptions(encoding))
    return model if interpolation is None else replace(model, interpolation=interpolation)


def _load(source: ModelSource, options: ReadOptions) -> RadialModel:
    if isinstance(source, RadialModel):
        return source
    if isinstance(source, xr.Dataset):
        return _radial_from_dataset(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a model is a name, a path or an xarray.Dataset, not {type(source).__name__}")
    if isinstance(source, str) and (standard := standard_model_file(source)):
        return _read_standard(standard)
    path = Path(source)
    if (path / "zarr.json").is_file():
        return _radial_from_dataset(open_arrays(path))
    if not path.exists():
        raise InputError(f"{path}: no such model file; the standard models are {', '.join(STANDARD_MODELS)}")
    return read_radial(path, options.encoding)


def _radial_from_dataset(data: xr.Dataset) -> RadialModel:
    name = str(data.attrs.get("name", "dataset"))
    if "depth" not in data or "vp" not in data or data["depth"].ndim != 1 or data["depth"].size == 0:
        raise InputError(f"model {name}: a radial model needs vp along a one-dimensional depth")
    depth = np.array(data["depth"], dtype=float)
    values = {"vs": np.zeros_like(depth)}
    for key in (key for key in PROPERTIES if key in data):
        if data[key].dims != data["depth"].dims:
            raise InputError(f"model {name}: {key} must vary with depth alone, not {data[key].dims}")
        values[key] = np.array(data[key], dtype=float)
    labels = {key: float(data.attrs[f"{key}_depth_km"]) for key in LABELS if f"{key}_depth_km" in data.attrs}
    model = checked_model(
        name, depth, values, labels, lambda knot, cause: InputError(f"model {name}, knot {knot}: {cause}")
    )
    return replace(model, interpolation=data.attrs.get("interpolation", "linear"))
