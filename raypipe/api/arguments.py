"""Checks on the arguments of public functions."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from raypipe.errors import InputError
from raypipe.kernel import Floats
from raypipe.models.gridded.grid import Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.load import ModelSource, load_model


def numbers(name: str, values: ArrayLike | None) -> Floats:
    """An argument as floats. Masked values become NaN."""
    try:
        if np.asarray(values).dtype.kind not in "iufO" or values is None:
            raise TypeError
        return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers, not {values!r:.60}") from None


def positive(name: str, value: float) -> float:
    if not isinstance(value, Real) or not 0 < value < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r:.60}")
    return float(value)


def flattened(**arguments: NDArray[Any]) -> list[NDArray[Any]]:
    """Arguments broadcast against each other, and laid out in one dimension in C order."""
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arguments.values()))
        return [(array if array.shape == shape else np.full(shape, array)).ravel() for array in arguments.values()]
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arguments.items())
        raise InputError(f"the arguments' shapes do not broadcast: {shapes}") from None


def is_geographic(geometry: str) -> bool:
    if geometry not in ("sphere", "geographic"):
        raise InputError(f"geometry must be 'sphere' or 'geographic', not {geometry!r:.60}")
    return geometry == "geographic"


def optional_positive(name: str, value: float | None) -> float | None:
    return None if value is None else positive(name, value)


def gridded(source: ModelSource) -> GriddedModel:
    if not isinstance(model := load_model(source), GriddedModel):
        raise InputError(f"model {model.name} is {model.kind}; load it with `grid` to put it on a grid")
    return model


def points_on(grid: Grid, name: str, points: ArrayLike) -> Floats:
    """The coordinates of one point or many, which are given in the order of the grid's dimensions."""
    values = numbers(name, points)
    if values.shape[-1:] != (len(grid.dims),):
        raise InputError(f"{name} must be points of ({', '.join(grid.dims)}), not an array of shape {values.shape}")
    return grid.coordinates(values.reshape(-1, len(grid.dims)))


def one_source(grid: Grid, source: ArrayLike) -> Floats:
    coordinates = points_on(grid, "source", source)
    if len(coordinates) != 1:
        raise InputError(f"expected one source, not {len(coordinates)}")
    return coordinates[0]


def source_inside(grid: Grid, source: ArrayLike) -> Floats:
    grid.require((coordinates := one_source(grid, source))[None], "the source")
    return coordinates


def count(name: str, value: int, least: int = 1) -> int:
    if not isinstance(value, Integral) or not least <= value <= 10**8:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r:.60}")
    return int(value)
