"""Points on a flattened planet as vectors, and the way from one to another, for kernels.

All the trigonometry of a point is in its vector, so a station or an event that is met again costs none. Lengths are in
equatorial radii.
"""

import math
from typing import NamedTuple

from raypipe.numerics.angles import DEGREES_PER_RADIAN, angle_of, azimuth_of, sine_and_cosine
from raypipe.numerics.kernel import kernel
from raypipe.numerics.vectors import Vector, cross, dot, minus, mix, norm, unit

# `along_geodesic` serves up to this length, where on the Earth it is out by under a centimetre and 0.0001°.
LONGEST_GEODESIC = 0.11


class Site(NamedTuple):
    """A point of the ellipsoid. At a pole, north is the direction in which its own meridian arrives."""

    position: Vector
    east: Vector
    north: Vector  # level on the ellipsoid
    up: Vector  # away from the centre


class Way(NamedTuple):
    """From a site to a point."""

    length: float  # in radians along a great circle, or in equatorial radii along a geodesic
    east: float  # the parts of its first heading, to any scale
    north: float


@kernel(inline=True)
def site_at(latitude: float, longitude: float, flattening: float) -> Site:
    """From geographic degrees."""
    sine, cosine = sine_and_cosine(latitude)
    across, along = sine_and_cosine(longitude)
    polar_squared = (1 - flattening) ** 2
    normal_radius = 1 / math.sqrt(cosine * cosine + polar_squared * sine * sine)
    level = normal_radius * cosine
    position = level * along, level * across, normal_radius * polar_squared * sine
    return Site(position, (-across, along, 0.0), (-sine * along, -sine * across, cosine), unit(position))


@kernel(inline=True)
def along_great_circle(start: Site, end: Vector) -> Way:
    """Between geocentric directions, as the ISC has it."""
    chord = minus(end, start.position)
    east, north = dot(chord, start.east), dot(chord, cross(start.up, start.east))
    return Way(angle_of(math.sqrt(east * east + north * north), dot(end, start.up)), east, north)


@kernel(inline=True)
def along_geodesic(start: Site, end: Vector, flattening: float) -> Way:
    """The chord, bent to the ellipsoid's curvature over its middle.

    The heading of the normal section is turned to that of the geodesic, by e′²·s²·cos²φ·sin 2α / 12.
    """
    chord, middle = minus(end, start.position), mix(0.5, start.position, 0.5, end)
    stretch = 1 / (1 - flattening) ** 2
    # The ellipsoid is x² + y² + stretch·z² = 1, and the middle of the chord lies a little inside it.
    inside = middle[0] ** 2 + middle[1] ** 2 + stretch * middle[2] ** 2
    gradient = middle[0] ** 2 + middle[1] ** 2 + (stretch * middle[2]) ** 2
    squared = dot(chord, chord)
    bent = chord[0] ** 2 + chord[1] ** 2 + stretch * chord[2] ** 2
    x = bent * bent * inside / (4 * gradient * squared + 1e-300)  # the squared sine of half the arc
    length = norm(chord) * (1 + x * (1 / 6 + x * (3 / 40 + x * (15 / 336))))
    east, north = dot(chord, start.east), dot(chord, start.north)
    turn = (stretch - 1) * start.north[2] ** 2 * east * north / 6
    return Way(length, east - turn * north, north + turn * east)


@kernel(inline=True)
def azimuth_along(way: Way) -> float:
    return azimuth_of(way.east, way.north)


@kernel(inline=True)
def reached_from(start: Site, azimuth: float, distance_deg: float, flattening: float) -> tuple[float, float]:
    """The geographic latitude and longitude at a distance along a great circle."""
    (east, north), (sine, cosine) = sine_and_cosine(azimuth), sine_and_cosine(distance_deg)
    x, y, z = mix(cosine, start.up, sine, mix(east, start.east, north, cross(start.up, start.east)))
    latitude = angle_of(z, (1 - flattening) ** 2 * math.sqrt(x * x + y * y))
    return latitude * DEGREES_PER_RADIAN, angle_of(y, x) * DEGREES_PER_RADIAN
