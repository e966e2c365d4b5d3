"""Stations in a depth-only model that has an ocean.

A station stands on rock, on land or under the sea, and its ray crosses no water to get there. So the model's
time is that to its own sea floor, and the elevation term is the rest of the way. A station at or below the floor is
traced to its true depth. One above it stands on a column of rock, whose delay is traced in a copy of the model that
has rock in the place of the water.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from raypipe.numerics.kernel import Floats
from raypipe.solvers.shared.call import Pairs

# Sediment drapes the relief, so the column is of the rock under it: the first that is as fast as this.
_BASEMENT_VP = 4.5

# The ISC's velocities of P and S above sea level, in km/s.
SURFACE_VELOCITIES = np.array([5.8, 3.46])


def on_rock(pairs: Pairs, sea_floor: float) -> Pairs:
    """The pairs with no receiver in the water. `elevation` becomes the height of the column of rock."""
    if pairs.elevation is None:
        return pairs
    station_depth = pairs.receiver_depth - pairs.elevation
    traced_depth = np.fmax(station_depth, sea_floor)
    return replace(pairs, receiver_depth=traced_depth, elevation=traced_depth - station_depth)


def on_sea_floor(pairs: Pairs, sea_floor: float) -> Pairs:
    """The pairs with every receiver on the model's sea floor."""
    return replace(pairs, receiver_depth=np.full(len(pairs), sea_floor), elevation=None)


def filled_with_rock(values: Mapping[str, Floats]) -> dict[str, Floats]:
    """A model's columns with uniform basement in the place of the ocean, which is the fluid rows at the top."""
    solid = values["vs"] > 0
    top = int(solid.argmax())
    basement = max(int((solid & (values["vp"] >= _BASEMENT_VP)).argmax()), top)
    filled = {name: column.copy() for name, column in values.items()}
    for name, column in filled.items():
        column[:top] = 0.0 if name.endswith("gradient") else column[basement]
    return filled


def add_column_delay(
    term: Floats, pairs: Pairs, sea_floor: float, arriving: Floats, time_if_filled: Callable[[Pairs], Floats]
) -> None:
    """Add the delay of each station's column to an elevation term over (pair, arrival).

    `pairs` are `on_rock`, and `arriving` is each ray's upward slowness at the floor, in s/km. That gives the delay to
    first order, which serves for a ray that comes down through the water, and where the filled model lacks the ray.
    """
    assert pairs.elevation is not None
    delay = pairs.elevation[:, None] * arriving
    rows = np.flatnonzero((pairs.elevation > 0) & (arriving[:, 0] >= 0))
    if len(rows):
        # A ray from a source in the water enters the rock nearly under it.
        raised = replace(pairs.take(rows), source_depth=np.maximum(pairs.source_depth[rows], sea_floor))
        traced = time_if_filled(raised.at_stations()) - time_if_filled(raised)
        delay[rows] = np.where(np.isnan(traced), delay[rows], traced)
    term += delay
