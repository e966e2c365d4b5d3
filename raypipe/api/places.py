"""Sources and receivers of a depth-only model, given by depth, latitude and longitude."""

from dataclasses import replace
from typing import Any

import numpy as np

from raypipe.api.arguments import is_geographic, numbers
from raypipe.errors import InputError
from raypipe.models.base import Model
from raypipe.numerics.kernel import Floats
from raypipe.prediction.geometry import between_places
from raypipe.results.columns import Columns
from raypipe.solvers.shared.call import Pairs

_PARTS = ("depth", "latitude", "longitude")


def coordinates(name: str, given: Any) -> dict[str, Floats]:
    """From an array (..., 3), or a tuple of three that may each be an array."""
    if isinstance(given, tuple) and len(given) == 3 and not all(isinstance(each, tuple) for each in given):
        parts = [numbers(name, each) for each in given]
    elif (points := numbers(name, given)).shape[-1:] == (3,):
        parts = list(np.moveaxis(points, -1, 0))
    else:
        raise InputError(f"{name} must be (depth, latitude, longitude), or an array of those, not {given!r:.60}")
    if (np.abs(parts[1]) > 90).any() or np.isinf(parts[2]).any():
        raise InputError(f"{name} is (depth, latitude, longitude), and its latitude lies from -90 to 90")
    return {f"{name}'s {part}": np.asarray(values) for part, values in zip(_PARTS, parts, strict=True)}


def planet(model: Model, geometry: str) -> Model:
    """The model with the figure on which latitudes are taken."""
    return model if is_geographic(geometry) else replace(model, flattening=0.0)  # type: ignore[type-var]


def pairs_at(model: Model, columns: list[Floats]) -> tuple[Pairs, Columns]:
    """From the `coordinates` of sources and of receivers: the pairs, and their distances and directions."""
    source, receiver, flat = np.column_stack(columns[1:3]), np.column_stack(columns[4:6]), not model.is_spherical
    degrees, km, azimuth = between_places(source, receiver, model, flat)
    pairs = Pairs(columns[0], columns[3], km if flat else degrees, azimuth, source, receiver)
    back_azimuth = between_places(receiver, source, model, flat)[2]
    return pairs, {
        "distance_km" if flat else "distance_deg": pairs.distance,
        "azimuth": azimuth,
        "back_azimuth": back_azimuth,
    }
