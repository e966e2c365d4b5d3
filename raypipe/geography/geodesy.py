"""Distances and directions on the sphere, from geocentric latitudes as the ISC has them."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from raypipe.geography.sites import (
    LONGEST_GEODESIC,
    along_geodesic,
    along_great_circle,
    azimuth_along,
    reached_from,
    site_at,
)
from raypipe.numerics.angles import DEGREES_PER_RADIAN, azimuth_of, sine_and_cosine
from raypipe.numerics.kernel import Floats, Rows, kernel, over_rows

if TYPE_CHECKING:
    import pyproj

EARTH_RADIUS_KM = 6371.0
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180
FLATTENING = 1 / 298.257
# Models of the Earth end within this of its mean radius: PREM without its ocean at 6368 km, and some at 6378.
EARTH_TOLERANCE_KM = 30.0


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
    return over_rows(_great_circles, 2, (latitude, longitude, to_latitude, to_longitude), float(flattening))


@kernel()
def _great_circles(ends: Rows, flattening: float, results: Rows) -> None:
    (latitude, longitude, to_latitude, to_longitude), (distance, azimuth) = ends, results
    for row in range(len(distance)):
        end = site_at(to_latitude[row], to_longitude[row] - longitude[row], flattening).position
        way = along_great_circle(site_at(latitude[row], 0.0, flattening), end)
        distance[row], azimuth[row] = way.length * DEGREES_PER_RADIAN, azimuth_along(way)


class Ellipsoid(NamedTuple):
    equatorial_km: float
    flattening: float

    @classmethod
    def of(cls, radius_km: float, flattening: float) -> "Ellipsoid":
        """WGS84 for the usual Earth. Any other planet has the volume of a sphere of its radius."""
        if is_earth(radius_km) and flattening == FLATTENING:
            return cls(6378.137, 1 / 298.257223563)
        return cls(radius_km / (1 - flattening) ** (1 / 3), float(flattening))

    @property
    def geod(self) -> "pyproj.Geod":
        import pyproj

        return pyproj.Geod(a=1000 * self.equatorial_km, f=self.flattening)

    @property
    def longest_km(self) -> float:
        """Of the geodesics that a kernel can find. Their error grows with the flattening."""
        return LONGEST_GEODESIC * self.equatorial_km / max(self.flattening / FLATTENING, 1) ** 0.5

    def geodesics(
        self, latitude: Floats, longitude: Floats, to_latitude: Floats, to_longitude: Floats
    ) -> tuple[Floats, Floats]:
        """Their lengths in km, and their first azimuths."""
        km, azimuth = over_rows(_short_geodesics, 2, (latitude, longitude, to_latitude, to_longitude), self)
        if len(far := np.flatnonzero(km > self.longest_km)):
            heading, _, metres = self.geod.inv(longitude[far], latitude[far], to_longitude[far], to_latitude[far])
            km[far], azimuth[far] = np.divide(metres, 1000), np.mod(heading, 360)
        return km, azimuth


@kernel()
def _short_geodesics(ends: Rows, ellipsoid: Ellipsoid, results: Rows) -> None:
    (latitude, longitude, to_latitude, to_longitude), (km, azimuth) = ends, results
    for row in range(len(km)):
        end = site_at(to_latitude[row], to_longitude[row] - longitude[row], ellipsoid.flattening).position
        way = along_geodesic(site_at(latitude[row], 0.0, ellipsoid.flattening), end, ellipsoid.flattening)
        km[row], azimuth[row] = way.length * ellipsoid.equatorial_km, azimuth_along(way)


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


def destination(
    latitude: Floats, longitude: Floats, azimuth: Floats, distance_deg: Floats, flattening: float = FLATTENING
) -> tuple[Floats, Floats]:
    """The geographic latitude and longitude at a distance along the great circle from each point."""
    return over_rows(_destinations, 2, (latitude, longitude, azimuth, distance_deg), float(flattening))


@kernel()
def _destinations(given: Rows, flattening: float, results: Rows) -> None:
    (latitude, longitude, azimuth, distance), (to_latitude, to_longitude) = given, results
    for row in range(len(distance)):
        start = site_at(latitude[row], longitude[row], flattening)
        to_latitude[row], to_longitude[row] = reached_from(start, azimuth[row], distance[row], flattening)


def length_and_azimuth(east: Floats, north: Floats) -> tuple[Floats, Floats]:
    """Of vectors on a map."""
    return over_rows(_lengths_and_azimuths, 2, (east, north))


@kernel()
def _lengths_and_azimuths(vectors: Rows, results: Rows) -> None:
    (east, north), (length, azimuth) = vectors, results
    for row in range(len(length)):
        length[row], azimuth[row] = math.sqrt(east[row] ** 2 + north[row] ** 2), azimuth_of(east[row], north[row])


def east_and_north(length: Floats, azimuth: Floats) -> tuple[Floats, Floats]:
    """The reverse of `length_and_azimuth`."""
    return over_rows(_easts_and_norths, 2, (length, azimuth))


@kernel()
def _easts_and_norths(vectors: Rows, results: Rows) -> None:
    (length, azimuth), (east, north) = vectors, results
    for row in range(len(length)):
        sine, cosine = sine_and_cosine(azimuth[row])
        east[row], north[row] = length[row] * sine, length[row] * cosine


def site_positions(latitude: Floats, longitude: Floats, flattening: float) -> tuple[Floats, Floats, Floats]:
    """The three components of each `Site.position`."""
    return over_rows(_site_positions, 3, (latitude, longitude), float(flattening))


@kernel()
def _site_positions(places: Rows, flattening: float, results: Rows) -> None:
    (latitude, longitude), (x, y, z) = places, results
    for row in range(len(x)):
        x[row], y[row], z[row] = site_at(latitude[row], longitude[row], flattening).position
