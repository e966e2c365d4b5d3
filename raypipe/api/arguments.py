"""Checks on the arguments of public functions."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from raypipe.errors import InputError
from raypipe.kernel import Floats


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
