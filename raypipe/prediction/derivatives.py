"""The derivatives of travel time with the position of the source."""

import math

import numpy as np

from raypipe.geography.geodesy import km_per_degree
from raypipe.models.base import Model
from raypipe.numerics.angles import sine_and_cosine
from raypipe.numerics.kernel import Floats, kernel, plain
from raypipe.numerics.vectors import store_row
from raypipe.results.columns import Columns


def source_derivatives(model: Model, arrivals: Columns, depth: Floats) -> Floats:
    """∂T/∂x = −p, where p is the ray's slowness vector at the source. Over (pick, east or north or down), in s/km.

    East and north are measured at the surface, so that they are moves of the epicentre.
    """
    heading = arrivals["azimuth"]
    if "takeoff_azimuth" in arrivals:
        heading, slowness = arrivals["takeoff_azimuth"], arrivals["takeoff_slowness"]
        if model.is_spherical:
            slowness = slowness * (1 - depth / model.radius_km)
    elif "slowness_km" in arrivals:
        slowness = arrivals["slowness_km"]
    else:
        slowness, arc = arrivals["slowness"] / km_per_degree(model.radius_km), arrivals["arc_deg"]
        long = np.flatnonzero(arc > 180)
        slowness[long[arc[long] % 360 > 180]] *= -1  # a ray along the major arc leaves away from its station
    return derivatives_of(heading, slowness, arrivals["dt_ddepth"])


def derivatives_of(heading: Floats, slowness: Floats, dt_ddepth: Floats) -> Floats:
    """Of rays that leave with some horizontal slowness. One that is not known is 0, as for an event at its station."""
    derivatives = np.empty((len(heading), 3))
    _fill_derivatives(plain(heading), plain(slowness), plain(dt_ddepth), derivatives.ravel())
    return derivatives


@kernel(inline=True)
def _known(value: float) -> float:
    return 0.0 if math.isnan(value) else value


@kernel()
def _fill_derivatives(heading: Floats, slowness: Floats, dt_ddepth: Floats, derivatives: Floats) -> None:
    for row in range(len(heading)):
        east, north = sine_and_cosine(heading[row])
        store_row(
            derivatives, row, (_known(-slowness[row] * east), _known(-slowness[row] * north), _known(dt_ddepth[row]))
        )


def takeoff_angles(model: Model, derivatives: Floats, depth: Floats) -> Floats:
    """In degrees from straight down, of the rays that have some `source_derivatives`."""
    east, north, down = derivatives.T
    horizontal = np.sqrt(east**2 + north**2) / (1 - depth / model.radius_km if model.is_spherical else 1)
    return np.asarray(np.degrees(np.arctan2(horizontal, -down)))
