"""What a residual needs of each ray beyond its time: the ISC's ellipticity, elevation and bounce terms."""

import numpy as np

from raypipe.geodesy import geocentric, is_earth
from raypipe.kernel import Floats, Records, kernel
from raypipe.models.radial import RadialModel
from raypipe.solvers.base import Pairs
from raypipe.solvers.reference.ellipticity import coefficients, ellipticity_term
from raypipe.solvers.reference.found import Found, retrace
from raypipe.solvers.reference.itinerary import UP
from raypipe.variables import Columns

# The ISC's speeds of P and S above sea level, in km/s.
SURFACE_SPEEDS = np.array([5.8, 3.46])
# A depth phase's bounce: the arc to it, its P and S legs in the rock, and whether it is at the top of an ocean.
_BOUNCE = np.dtype([("arc", "f8"), ("legs", "f8", 2), ("in_water", "?")])


def correction_terms(found: Found, pairs: Pairs, figure: Floats, model: RadialModel) -> Columns:
    """Terms over (pair, arrival). The bounce rate is zero for a ray that is no depth phase."""
    assert pairs.source_position is not None and pairs.azimuth is not None and pairs.elevation is not None
    shape = (len(pairs), found.slots)
    sea_floor = model.landmarks.sea_floor
    sigma = np.full((len(found.arrivals), 3), np.nan)
    bounces = np.zeros(len(found.arrivals), _BOUNCE)
    _walk_all(found, figure, model.radius - sea_floor, sigma, bounces)
    bounces = bounces.reshape(shape)
    arrivals = found.arrivals.reshape(shape)
    way = np.where(arrivals["arc"] % (2 * np.pi) > np.pi, -1.0, 1.0)
    heading = pairs.azimuth[:, None] + 90 * (1 - way)
    latitude = geocentric(pairs.source_position[:, :1], model.flattening)
    horizontal = arrivals["p"] / found.table.shells.radius[1]
    vertical = np.sqrt(np.maximum(_surface_speeds(model)[:, None, None] ** -2 - horizontal**2, 0))
    last_wave = np.append(found.itinerary.routes["receiver_wave"], 0)[arrivals["route"]]
    ellipticity = ellipticity_term(sigma.reshape(*shape, 3), latitude, heading)
    return {
        "ellipticity_term": ellipticity if model.flattening else np.zeros(shape),  # a sphere needs no azimuth
        "elevation_term": pairs.elevation[:, None] * np.where(last_wave == 0, *vertical),
        "bounce_rate": bounces["legs"][..., 0] * vertical[0] + bounces["legs"][..., 1] * vertical[1],
        "bounce_distance_deg": way * np.degrees(bounces["arc"]),
        "bounce_floor_km": np.full(shape, sea_floor),
        "bounce_in_water": bounces["in_water"],
    }


def _surface_speeds(model: RadialModel) -> Floats:
    """The speeds of P and S in the topography: the ISC's on the Earth, and elsewhere those of the topmost rock."""
    if is_earth(model.radius):
        return SURFACE_SPEEDS
    speeds = np.array([model.profile(name)(model.landmarks.sea_floor) for name in ("vp", "vs")])
    return np.where(speeds > 0, speeds, np.inf)


@kernel()
def _walk_all(found: Found, figure: Floats, sea_floor_radius: float, sigma: Floats, bounces: Records) -> None:
    """Fill the ellipticity coefficients, and the bounce of each depth phase."""
    for index in range(len(found.arrivals)):
        arrival = found.arrivals[index]
        if arrival["route"] < 0:
            continue
        count = retrace(found, index, False)
        sigma[index, 0], sigma[index, 1], sigma[index, 2] = coefficients(found.steps, count, arrival["p"], figure)
        route = found.itinerary.routes[arrival["route"]]
        legs = found.itinerary.legs[route["first"] : route["stop"]]
        _find_bounce(found, legs, count, sea_floor_radius, bounces[index])


@kernel(inline=True)
def _find_bounce(found: Found, legs: Records, count: int, sea_floor_radius: float, bounce: Records) -> None:
    """A depth phase rises from its source, by one leg or more, and is reflected at the sea floor or above it."""
    falling = 0
    while falling < len(legs) and legs[falling]["course"] == UP:
        falling += 1
    if falling == 0 or falling == len(legs):
        return
    radius = found.table.shells.radius
    bounce_radius = radius[legs[falling - 1]["end"] // 2]
    if bounce_radius < sea_floor_radius:
        return
    last_in_rock = 0
    while radius[legs[last_in_rock]["end"] // 2] < sea_floor_radius:
        last_in_rock += 1
    bounce["legs"][legs[last_in_rock]["wave"]] += 1
    bounce["legs"][legs[falling]["wave"]] += 1
    bounce["in_water"] = bounce_radius > sea_floor_radius
    for step in found.steps[:count]:
        bounce["arc"] += step["arc"] if step["leg"] < falling else 0.0
