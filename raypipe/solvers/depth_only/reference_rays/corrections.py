"""What a residual needs of each ray beyond its time: the ISC's ellipticity, elevation and bounce terms."""

import math
from typing import NamedTuple

import numpy as np

from raypipe.geography.geodesy import is_earth
from raypipe.models.radial import RadialModel
from raypipe.numerics.angles import sine_and_cosine
from raypipe.numerics.kernel import Floats, Records, kernel
from raypipe.results.columns import Columns
from raypipe.solvers.depth_only.reference_rays.ellipticity import along_walk, got, put, time_change
from raypipe.solvers.depth_only.reference_rays.found import Found, retrace, way_round
from raypipe.solvers.depth_only.reference_rays.itinerary import UP, Itinerary
from raypipe.solvers.depth_only.sea_floor import SURFACE_VELOCITIES
from raypipe.solvers.shared.call import Pairs

# A route's bounce, if it is a depth phase: its P and S legs in the rock there, and whether it is atop an ocean.
_BOUNCE = np.dtype([("legs", "f8", 2), ("in_water", "?")])


class _Sources(NamedTuple):
    """For each pair, in degrees, and the height of its station."""

    latitude: Floats
    azimuth: Floats
    elevation: Floats


class _Terms(NamedTuple):
    ellipticity_term: Floats
    elevation_term: Floats
    bounce_rate: Floats
    bounce_distance_deg: Floats


def correction_terms(found: Found, ray_terms: Records, pairs: Pairs, figure: Floats, model: RadialModel) -> Columns:
    """Terms over (pair, arrival). The bounce rate is zero for a ray that is no depth phase."""
    assert pairs.source_position is not None and pairs.azimuth is not None and pairs.elevation is not None
    shape, sea_floor = (len(pairs), found.slots), model.landmarks.sea_floor
    _walk_the_rest(found, figure, ray_terms)
    bounces = _bounces(found.itinerary, found.table.shells.radius, model.radius - sea_floor)
    columns = pairs.source_position[:, 0], pairs.azimuth, pairs.elevation
    sources = _Sources(*(np.require(column, float, ["C", "W"]) for column in columns))
    terms = _Terms(*np.empty((4, len(found.arrivals))))
    _combine(found, ray_terms, bounces, sources, _surface_velocities(model) ** -2, model.flattening, terms)
    return {name: values.reshape(shape) for name, values in terms._asdict().items()} | {
        "bounce_floor_km": np.full(shape, sea_floor),
        "bounce_in_water": np.append(bounces["in_water"], False)[found.arrivals["route"]].reshape(shape),
    }


def _surface_velocities(model: RadialModel) -> Floats:
    """The speeds of P and S in the topography: the ISC's on the Earth, and elsewhere those of the topmost rock."""
    if is_earth(model.radius):
        return SURFACE_VELOCITIES
    velocities = np.array([model.profile(name)(model.landmarks.sea_floor) for name in ("vp", "vs")])
    return np.where(velocities > 0, velocities, np.inf)


def _bounces(itinerary: Itinerary, radius: Floats, sea_floor_radius: float) -> Records:
    """A depth phase rises from its source, by one leg or more, and is reflected at the sea floor or above it."""
    bounces = np.zeros(len(itinerary.routes), _BOUNCE)
    for route, bounce in zip(itinerary.routes, bounces, strict=True):
        legs = itinerary.legs[route["first"] : route["stop"]]
        falling = int(np.append(legs["course"] != UP, True).argmax())
        if 0 < falling < len(legs) and (tops := radius[legs["end"][:falling] // 2])[-1] >= sea_floor_radius:
            last_in_rock = (tops >= sea_floor_radius).argmax()
            bounce["legs"] = np.bincount(legs["wave"][[last_in_rock, falling]], minlength=2)
            bounce["in_water"] = tops[-1] > sea_floor_radius
    return bounces


@kernel()
def _walk_the_rest(found: Found, figure: Floats, ray_terms: Records) -> None:
    """Follow, shell by shell, each ray whose terms could not be interpolated."""
    for index in range(len(found.arrivals)):
        arrival, terms = found.arrivals[index], ray_terms[index]
        if arrival["route"] < 0 or not math.isnan(terms["rising_arc"]):
            continue
        count = retrace(found, index, True)
        put(along_walk(found.steps, count, arrival["p"], figure), terms["stretch"])
        route, rising = found.itinerary.routes[arrival["route"]], 0
        while route["first"] + rising < route["stop"] and found.itinerary.legs[route["first"] + rising]["course"] == UP:
            rising += 1
        terms["rising_arc"] = 0.0
        for step in found.steps[:count]:
            terms["rising_arc"] += step["arc"] if step["leg"] < rising else 0.0


@kernel()
def _combine(
    found: Found,
    ray_terms: Records,
    bounces: Records,
    sources: _Sources,
    surface: Floats,
    flattening: float,
    terms: _Terms,
) -> None:
    """`surface` holds the squared slownesses of P and S in the topography."""
    radius, to_geocentric = found.table.shells.radius[1], (1 - flattening) ** 2
    latitude = sin_latitude = math.nan
    for index in range(len(found.arrivals)):
        arrival, row = found.arrivals[index], index // found.slots
        if arrival["route"] < 0:
            terms.ellipticity_term[index] = math.nan if flattening else 0.0
            terms.elevation_term[index] = terms.bounce_rate[index] = terms.bounce_distance_deg[index] = math.nan
            continue
        if sources.latitude[row] != latitude:  # an event's picks mostly come together
            latitude = sources.latitude[row]
            tangent = to_geocentric * math.tan(math.radians(latitude))
            sin_latitude = tangent / math.sqrt(1 + tangent * tangent)
        way = way_round(arrival["arc"])
        cos_heading = way * sine_and_cosine(sources.azimuth[row])[1]
        change = time_change(got(ray_terms[index]["stretch"]), sin_latitude, cos_heading)
        terms.ellipticity_term[index] = change if flattening else 0.0  # a sphere needs no azimuth

        horizontal = (arrival["p"] / radius) ** 2
        vertical = math.sqrt(max(surface[0] - horizontal, 0.0)), math.sqrt(max(surface[1] - horizontal, 0.0))
        last_wave, legs = found.itinerary.routes[arrival["route"]]["receiver_wave"], bounces[arrival["route"]]["legs"]
        terms.elevation_term[index] = sources.elevation[row] * vertical[last_wave]
        terms.bounce_rate[index] = legs[0] * vertical[0] + legs[1] * vertical[1]
        terms.bounce_distance_deg[index] = (
            way * math.degrees(ray_terms[index]["rising_arc"]) if legs[0] + legs[1] else 0.0
        )
