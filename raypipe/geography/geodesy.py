"""Distances and directions on the sphere, from geocentric latitudes as the ISC has them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

EARTH_RADIUS_KM = 6371.0
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180
FLATTENING = 1 / 298.257
# Models of the Earth end within this of its mean radius: PREM without its ocean at 6368 km, and some at 6378.
EARTH_TOLERANCE_KM = 30.0

Floats = NDArray[np.float64]


def is_earth(radius_km: float) -> bool:
    return abs(radius_km - EARTH_RADIUS_KM) <= EARTH_TOLERANCE_KM


def usual_flattening(radius_km: float) -> float:
    """The ISC's flattening for the Earth. Any other planet is a sphere."""
    return FLATTENING if is_earth(radius_km) else 0.0


def km_per_degree(radius_km: float) -> float:
    return radius_km * np.pi / 180


def geocentric(latitude: ArrayLike, flattening: float = FLATTENING) -> Floats:
    """Geocentric latitude from geographic, in degrees: tan φc = (1 − f)² tan φ."""
    return _scale_tangent(latitude, (1 - flattening) ** 2)


def geographic(latitude: ArrayLike, flattening: float = FLATTENING) -> Floats:
    """Geographic latitude from geocentric, in degrees."""
    return _scale_tangent(latitude, (1 - flattening) ** -2)


def _scale_tangent(latitude: ArrayLike, factor: float) -> Floats:
    return np.degrees(np.arctan(factor * np.tan(np.radians(latitude))))


def distance_azimuth(
    latitude: Floats, longitude: Floats, to_latitude: Floats, to_longitude: Floats, flattening: float = FLATTENING
) -> tuple[Floats, Floats]:
    """Distance and azimuth (clockwise from north) between geographic points, in degrees.

    At a pole, north is the direction in which the point's own meridian arrives.
    """
    sin_start, cos_start = _geocentric_sine_and_cosine(latitude, flattening)
    sin_end, cos_end = _geocentric_sine_and_cosine(to_latitude, flattening)
    apart = np.radians(to_longitude - longitude)
    in_meridian = cos_end * np.cos(apart)
    east = cos_end * np.sin(apart)
    north = cos_start * sin_end - sin_start * in_meridian
    up = sin_start * sin_end + cos_start * in_meridian
    azimuth = np.degrees(np.arctan2(east, north))
    return np.degrees(np.arctan2(np.sqrt(east * east + north * north), up)), azimuth + 360 * (azimuth < 0)


def _geocentric_sine_and_cosine(latitude: Floats, flattening: float) -> tuple[Floats, Floats]:
    tangent = (1 - flattening) ** 2 * np.tan(np.radians(latitude))
    cosine = 1 / np.sqrt(1 + tangent * tangent)
    return tangent * cosine, cosine


def great_circle(
    latitude: Floats, longitude: Floats, azimuth: Floats, flattening: float = FLATTENING
) -> tuple[Floats, Floats]:
    """Unit vectors (n, 3) to a geographic point and along a heading from it.

    The point at angle θ along the circle is `start·cos θ + heading·sin θ`.
    """
    phi, lam, zeta = np.radians(geocentric(latitude, flattening)), np.radians(longitude), np.radians(azimuth)
    start = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)
    east = np.stack([-np.sin(lam), np.cos(lam), np.zeros_like(lam)], axis=-1)
    return start, np.cross(start, east) * np.cos(zeta)[:, None] + east * np.sin(zeta)[:, None]


def along_circle(
    start: Floats, heading: Floats, distance_deg: Floats, flattening: float = FLATTENING
) -> tuple[Floats, Floats]:
    """Geographic latitude and longitude at a distance along each `great_circle`."""
    angle = np.radians(distance_deg)[:, None]
    x, y, z = (start * np.cos(angle) + heading * np.sin(angle)).T
    return geographic(np.degrees(np.arctan2(z, np.hypot(x, y))), flattening), np.degrees(np.arctan2(y, x))
