"""What a residual needs of each ray beyond its time: the ISC's ellipticity, elevation and bounce terms."""

import numpy as np

from raypipe.geodesy import geocentric
from raypipe.kernel import Floats, kernel
from raypipe.solvers.base import Pairs
from raypipe.solvers.reference.ellipticity import coefficients, ellipticity_term
from raypipe.solvers.reference.found import Found, retrace
from raypipe.solvers.reference.itinerary import UP
from raypipe.variables import Columns

# The ISC's speeds of P and S above sea level, in km/s.
SURFACE_SPEEDS = np.array([5.8, 3.46])


def correction_terms(found: Found, pairs: Pairs, figure: Floats, sea_floor_radius: float) -> Columns:
    """Terms over (pair, arrival). The bounce rate is zero for a ray that is no depth phase."""
    assert pairs.source_position is not None and pairs.azimuth is not None and pairs.elevation is not None
    shape = (len(pairs), found.slots)
    sigma, bounce = np.full((len(found.arrivals), 3), np.nan), np.zeros((len(found.arrivals), 3))
    _walk_all(found, figure, sea_floor_radius, sigma, bounce)
    arrivals = found.arrivals.reshape(shape)
    way = np.where(arrivals["arc"] % (2 * np.pi) > np.pi, -1.0, 1.0)
    heading = pairs.azimuth[:, None] + 90 * (1 - way)
    latitude = geocentric(pairs.source_position[:, :1])
    horizontal = arrivals["p"] / found.table.shells.radius[1]
    vertical = np.sqrt(np.maximum(SURFACE_SPEEDS[:, None, None] ** -2 - horizontal**2, 0))
    last_wave = np.append(found.itinerary.routes["receiver_wave"], 0)[arrivals["route"]]
    bounce_arc, p_legs, s_legs = bounce.T.reshape(3, *shape)
    return {
        "ellipticity_term": ellipticity_term(sigma.reshape(*shape, 3), latitude, heading),
        "elevation_term": pairs.elevation[:, None] * np.where(last_wave == 0, *vertical),
        "bounce_rate": p_legs * vertical[0] + s_legs * vertical[1],
        "bounce_distance_deg": way * np.degrees(bounce_arc),
    }


@kernel()
def _walk_all(found: Found, figure: Floats, sea_floor_radius: float, sigma: Floats, bounce: Floats) -> None:
    """Fill the ellipticity coefficients, and for a depth phase the arc to its bounce and its P and S legs there."""
    for index in range(len(found.arrivals)):
        arrival = found.arrivals[index]
        if arrival["route"] < 0:
            continue
        count = retrace(found, index, False)
        sigma[index, 0], sigma[index, 1], sigma[index, 2] = coefficients(found.steps, count, arrival["p"], figure)
        route = found.itinerary.routes[arrival["route"]]
        if route["stop"] - route["first"] < 2:
            continue
        rising, falling = found.itinerary.legs[route["first"]], found.itinerary.legs[route["first"] + 1]
        at_surface = found.table.shells.radius[max(rising["end"], 0) // 2] >= sea_floor_radius
        if rising["course"] == UP and falling["course"] != UP and at_surface:
            bounce[index, 1 + rising["wave"]] += 1
            bounce[index, 1 + falling["wave"]] += 1
            for step in found.steps[:count]:
                bounce[index, 0] += step["arc"] if step["leg"] == 0 else 0.0
