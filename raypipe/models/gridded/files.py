"""The files that hold a grid: netCDF, zarr, NumPy's .npy and NonLinLoc's header and buffer."""

import re
import tokenize
from pathlib import Path

import numpy as np
import xarray as xr

from raypipe.errors import InputError, file_error
from raypipe.memory import check_fits
from raypipe.models.gridded.options import GridOptions
from raypipe.models.gridded.transforms import projection_of
from raypipe.reading.arrays import open_arrays
from raypipe.reading.model_kinds import NONLINLOC_HEADER, nonlinloc_files
from raypipe.reading.text import first_bytes, head_lines

# By NonLinLoc's type of grid: slowness in s/km from a value and the spacing.
_SLOWNESS = {
    "VELOCITY": lambda value, _: 1 / value,
    "VELOCITY_METERS": lambda value, _: 1000 / value,
    "SLOWNESS": lambda value, _: value,
    "SLOW_LEN": lambda value, step: value / step,
    "VEL2": lambda value, _: value**-0.5,
    "SLOW2": lambda value, _: value**0.5,
}


def read_grid(path: Path, options: GridOptions) -> xr.Dataset:
    mark = b"" if path.is_dir() else first_bytes(path, 4)
    if mark == b"\x93NUM":
        return _read_npy(path, options)
    return _read_nonlinloc(*files) if (files := nonlinloc_files(path)) else open_arrays(path)


def per_axis(name: str, given: object, count: int, positive: bool = True) -> np.ndarray:
    """A setting that is one number, or one for each axis."""
    try:
        values = np.broadcast_to(np.array(given, float), count)
    except (TypeError, ValueError):
        values = np.full(count, np.nan)
    if not np.isfinite(values).all() or (positive and (values <= 0).any()):
        raise InputError(f"{name} must be one {'positive ' * positive}number or {count} of them, not {given!r:.60}")
    return values


def _read_npy(path: Path, options: GridOptions) -> xr.Dataset:
    try:
        values = np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError, SyntaxError, TypeError, OverflowError, tokenize.TokenError) as error:
        raise file_error(path, None, f"is not an array of numbers: {error}") from None
    dims = tuple(options.axes or ("zx" if values.ndim == 2 else "xyz"))
    if sorted(dims) not in (["x", "z"], ["x", "y", "z"]) or len(dims) != values.ndim:
        raise file_error(path, None, f"has the shape {values.shape}; `axes` must name each axis, as zx or xyz do")
    if options.spacing_km is None:
        raise file_error(path, None, "does not say how far apart its nodes are; set `spacing_km`")
    steps = per_axis("spacing_km", options.spacing_km, len(dims))
    starts = per_axis("origin_km", options.origin_km or 0, len(dims), positive=False)
    axes = {
        dim: (dim, starts[at] + steps[at] * np.arange(values.shape[at]), {"units": "km"}) for at, dim in enumerate(dims)
    }
    return xr.Dataset({"vp": (dims, values)}, axes)


def _read_nonlinloc(header: Path, buffer: Path) -> xr.Dataset:
    lines = head_lines(header)
    words = lines[0].split()
    try:
        shape, starts, steps = tuple(map(int, words[:3])), np.array(words[3:6], float), np.array(words[6:9], float)
    except ValueError:
        words = []
    if (
        not words
        or not np.isfinite([*starts, *steps]).all()
        or not re.match(NONLINLOC_HEADER, lines[0])
        or words[9] not in _SLOWNESS
    ):
        raise file_error(header, 1, f"expected a grid of one of the types {', '.join(_SLOWNESS)}: {lines[0]!r:.100}")
    check_fits(str(header), count := shape[0] * shape[1] * shape[2], 40)
    dtype = np.dtype("<f8" if "DOUBLE" in words[10:] else "<f4")
    if not buffer.is_file() or buffer.stat().st_size != count * dtype.itemsize or not count:
        raise file_error(
            buffer, None, f"must hold the {count:,} values of {dtype.itemsize} bytes that its header names"
        )
    with np.errstate(all="ignore"):
        slowness = _SLOWNESS[words[9]](np.fromfile(buffer, dtype).astype(float).reshape(shape), steps[0])
        if words[9] == "SLOW_LEN":  # these belong to the cell beyond each node
            for axis, size in enumerate(shape):
                slowness = (slowness + slowness.take(np.maximum(np.arange(size) - 1, 0), axis)) / 2
        speed = 1 / slowness
    axes = {dim: (dim, starts[at] + steps[at] * np.arange(shape[at]), {"units": "km"}) for at, dim in enumerate("xyz")}
    data = xr.Dataset({"vs" if ".S." in header.name else "vp": (("x", "y", "z"), speed)}, axes)
    if shape[0] <= 2:  # NonLinLoc's 2-D grids lie along y
        return data.isel(x=0, drop=True).rename(y="x")
    return data.assign_attrs(projection=projection_of(next((line for line in lines if line.startswith("TRANS")), "")))
