"""The settings of a grid of tomography cells."""

import itertools
import math
from dataclasses import dataclass
from typing import Annotated, Any

from raypipe.errors import InputError
from raypipe.limits.sizes import TOMOGRAPHY_CELLS
from raypipe.settings.declaration import Positive, Setting


def rising_values(given: Any) -> tuple[float, ...] | None:
    """From a list, or from a mapping with `start`, `stop` and `step`."""
    if given is None:
        return None
    try:
        values = _in_steps(**given) if isinstance(given, dict) else [float(each) for each in given]
    except TypeError:
        raise InputError("give a list of numbers, or `start`, `stop` and `step`") from None
    if len(values) < 2 or not all(low < high for low, high in itertools.pairwise(values)):
        raise InputError("give two or more rising values")
    return tuple(values)


def _in_steps(start: float, stop: float, step: float) -> list[float]:
    start, stop, step = float(start), float(stop), float(step)
    count = (stop - start) / step if step > 0 else 0
    if not 1 <= count <= 1e5 or abs(count - round(count)) > 1e-6:
        raise InputError("`step` must go into `stop` − `start` a whole number of times, from 1 to 100,000")
    return [start + (stop - start) * index / round(count) for index in range(round(count) + 1)]


def _edges(description: str, unit: str) -> Setting:
    return Setting(description, unit, parse=rising_values)


@dataclass(frozen=True)
class TomographySettings:
    depth_km: Annotated[
        tuple[float, ...], _edges("the cells' edges in depth: a list, or `{start: 0, stop: 700, step: 50}`", "km")
    ]
    latitude: Annotated[tuple[float, ...] | None, _edges("their edges in latitude", "degrees")] = None
    longitude: Annotated[tuple[float, ...] | None, _edges("their edges in longitude", "degrees")] = None
    y_km: Annotated[tuple[float, ...] | None, _edges("or, for a catalogue in local km, their edges in y", "km")] = None
    x_km: Annotated[tuple[float, ...] | None, _edges("and their edges in x", "km")] = None
    phases: Annotated[tuple[str, ...] | None, Setting("the phases to use; other picks get empty rows", unset="all")] = (
        None
    )
    max_residual_s: Annotated[
        Positive | None, Setting("larger residuals are left out of the back-projection", "s", unset="no limit")
    ] = None

    @property
    def edges(self) -> list[tuple[float, ...]]:
        """Along depth, north and east."""
        return [each for each in (self.depth_km, self.latitude, self.longitude, self.y_km, self.x_km) if each]

    def __post_init__(self) -> None:
        if len(self.edges) != 3 or bool(self.latitude) != bool(self.longitude):
            raise InputError("give either latitude and longitude, or x_km and y_km")
        _, north, east = self.edges
        if self.latitude and (north[0] < -90 or north[-1] > 90 or east[-1] - east[0] > 360):
            raise InputError("latitudes lie within ±90, and longitudes span at most 360")
        if (cells := math.prod(len(edges) - 1 for edges in self.edges)) > TOMOGRAPHY_CELLS:
            raise InputError(f"the grid has {cells:,} cells, and the limit is {TOMOGRAPHY_CELLS:,}")
