"""A bare NumPy array of P speeds, whose axes the settings describe."""

import tokenize
from collections.abc import Sequence

import numpy as np
import xarray as xr

from raypipe.files.inputs import Input
from raypipe.models.checks import Floats
from raypipe.models.gridded.per_axis import per_axis
from raypipe.settings.models import GridOptions


def read_npy(source: Input, options: GridOptions) -> xr.Dataset:
    try:
        values = np.load(source.path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError, SyntaxError, TypeError, OverflowError, tokenize.TokenError) as error:
        raise source.error(f"is not an array of numbers: {error}") from None
    return on_even_axes(source, options, values, "zx" if values.ndim == 2 else "xyz")


def on_even_axes(source: Input, options: GridOptions, values: np.ndarray, usual_axes: str) -> xr.Dataset:
    """An array is of P, unless `variables` says otherwise."""
    dims = tuple(options.axes or usual_axes)
    if sorted(dims) not in (["x", "z"], ["x", "y", "z"]) or len(dims) != values.ndim:
        raise source.error(f"has the shape {values.shape}; `axes` must name each axis, as zx or xyz do")
    if options.spacing_km is None:
        raise source.error(f"does not say how far apart its nodes are; set `spacing_km` along {', '.join(dims)}")
    steps = per_axis("spacing_km", options.spacing_km, len(dims))
    starts = per_axis("origin_km", options.origin_km or 0, len(dims), positive=False)
    return xr.Dataset({"vp": (dims, values)}, even_axes(dims, starts, steps, values.shape))


def even_axes(dims: Sequence[str], starts: Floats, steps: Floats, shape: Sequence[int]) -> dict[str, xr.Variable]:
    """Axes in km."""
    axes = zip(dims, starts, steps, shape, strict=True)
    return {dim: xr.Variable(dim, start + step * np.arange(size), {"units": "km"}) for dim, start, step, size in axes}
