"""Checks on the arguments of public functions."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from raypipe.errors import InputError
from raypipe.geography.geodesy import km_per_degree
from raypipe.models.base import Model
from raypipe.numerics.kernel import Floats


def numbers(name: str, values: ArrayLike | None) -> Floats:
    """An argument as floats. Masked values become NaN."""
    try:
        if np.asarray(values).dtype.kind not in "iufO" or values is None:
            raise TypeError
        return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers, not {values!r:.60}") from None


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


def distance_in(model: Model, degrees: ArrayLike | None, km: ArrayLike | None) -> Floats:
    """In degrees for a radial model, and in km for flat layers."""
    if (degrees is None) == (km is None):
        raise InputError("give either distance_deg or distance_km")
    name, given = ("distance_km", km) if degrees is None else ("distance_deg", degrees)
    if ((distance := numbers(name, given)) < 0).any():
        raise InputError(f"{name} must not be negative")
    if model.is_spherical:
        return np.degrees(distance / model.radius_km) if degrees is None else distance
    return distance if degrees is None else distance * km_per_degree(model.radius_km)
