"""Putting a model that is known everywhere on a grid, to a tolerance.

The error is the mean over the model of the part by which a linear interpolation misses the speed. A long ray's time is
out by about as much. The axis along which it is largest is halved, in turn.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.ndimage import binary_dilation, distance_transform_edt

from raypipe.errors import InputError
from raypipe.files.inputs import Input
from raypipe.numerics.kernel import Floats

USUAL_TOLERANCE = 5e-4
FEWEST_CELLS = 32
# Unless the user gives a tolerance, a grid has no more nodes than the first of these.
_USUAL_NODES, _MOST_NODES = 2_500_000, 20_000_000
# A section with topography has at least so many cells each way, since its nodes hold the ground only to a cell.
_CELLS_UNDER_AIR = 256
# The error along an axis is measured on about so many lines.
_LINES = 400


class Continuous(NamedTuple):
    """`on` gives each variable at the nodes of any axes, with NaN where the model is not."""

    axes: Mapping[str, Floats]  # the coarsest that may serve
    on: Callable[[Sequence[Floats]], dict[str, Floats]]
    interpolation: str
    anomaly_unit: float = 100.0  # the size of dvp or dvs that doubles a speed


def even_axes(dims: Sequence[str], bounds: Floats, cells: Sequence[int] | int = FEWEST_CELLS) -> dict[str, Floats]:
    counts = np.maximum(np.broadcast_to(cells, len(dims)), FEWEST_CELLS)
    return {
        dim: np.linspace(low, high, count + 1) for dim, (low, high), count in zip(dims, bounds, counts, strict=True)
    }


def sampled(model: Continuous, source: Input, tolerance: float | None) -> xr.Dataset:
    """As a dataset that a user might have written."""
    if tolerance is not None and not (isinstance(tolerance, int | float) and 0 < tolerance < 1):
        raise InputError(f"grid_tolerance must be a number between 0 and 1, not {tolerance!r:.40}")
    axes, most = list(model.axes.values()), _USUAL_NODES if tolerance is None else _MOST_NODES
    tolerance = tolerance or USUAL_TOLERANCE
    while len(axes) == 2 and min(map(len, axes)) <= _CELLS_UNDER_AIR and _has_air(model, axes):
        axes = [_halved(axis) if len(axis) <= _CELLS_UNDER_AIR else axis for axis in axes]
    errors = [_error_along(model, axes, place) for place in range(len(axes))]
    while sum(errors) > tolerance and 2 * math.prod(map(len, axes)) <= most:
        worst = int(np.argmax(errors))
        axes[worst] = _halved(axes[worst])
        errors[worst] = _error_along(model, axes, worst)
    source.note("grid", f"its speeds are a mean of {sum(errors):.1e} of themselves from the model's")
    if sum(errors) > tolerance:
        size = " × ".join(str(len(axis)) for axis in axes)
        source.caution(
            f"on {size} nodes its speeds are out by a mean of {sum(errors):.1e}, over `grid_tolerance`, {tolerance:g}"
        )
    dims = tuple(model.axes)
    arrays = {name: (dims, _one_node_wider(values)) for name, values in model.on(axes).items()}
    return xr.Dataset(arrays, dict(zip(dims, axes, strict=True)), {"interpolation": model.interpolation})


def _has_air(model: Continuous, axes: list[Floats]) -> bool:
    """Whether a section has a gap at its top, above sea level."""
    is_above_sea = list(model.axes)[1] == "z" and axes[1][0] < 0
    return is_above_sea and any(np.isnan(values[:, 0]).any() for values in model.on(axes).values())


def _halved(axis: Floats) -> Floats:
    return np.union1d(axis, (axis[1:] + axis[:-1]) / 2)


def _error_along(model: Continuous, axes: list[Floats], place: int) -> float:
    """In the middle of each cell, on lines that are spread through the model but lie on no grid."""
    spread = (np.arange(round(_LINES ** (1 / (len(axes) - 1)))) * (5**0.5 - 1) / 2 + 0.3) % 1
    lines = [_halved(axis) if at == place else np.quantile(axis, np.sort(spread)) for at, axis in enumerate(axes)]
    error = 0.0
    for name, values in model.on(lines).items():
        along = np.moveaxis(values, place, 0)
        size = model.anomaly_unit if name.startswith("d") else np.where(along[1::2] > 0, along[1::2], np.nan)
        parts = np.abs(along[1::2] - (along[:-2:2] + along[2::2]) / 2) / size
        error = max(error, float(np.nansum(parts) / max(np.isfinite(parts).sum(), 1)))
    return error


def _one_node_wider(values: Floats) -> Floats:
    """With the nodes just outside the model given their neighbours' values, so that all of it is on the grid."""
    is_outside = np.isnan(values)
    if is_outside.all() or not is_outside.any():
        return values
    nearest = distance_transform_edt(is_outside, return_distances=False, return_indices=True)
    return np.where(binary_dilation(~is_outside, np.ones((3,) * values.ndim)), values[tuple(nearest)], np.nan)
