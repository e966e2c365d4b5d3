"""Distances and headings, against pyproj."""

import numpy as np
import pyproj
import pytest

from raypipe.geography.geodesy import FLATTENING, Ellipsoid, destination, distance_azimuth, geocentric


def turn(one, other):
    return np.abs((one - other + 180) % 360 - 180)


@pytest.mark.parametrize(("radius", "flattening"), [(6371, FLATTENING), (3389.5, 1 / 170), (1737, 0), (58232, 0.098)])
def test_geodesics_of_any_length_are_pyprojs(random, radius, flattening):
    shape = Ellipsoid.of(radius, flattening)
    latitude, longitude, azimuth = random.uniform((-90, -180, 0), (90, 180, 360), (20_000, 3)).T.copy()
    km = radius * np.append(10 ** random.uniform(-6, 0.4, 10_000), random.uniform(0, 0.12, 10_000))
    to_longitude, to_latitude, _ = shape.geod.fwd(longitude, latitude, azimuth, 1000 * km)
    found = shape.geodesics(latitude, longitude, to_latitude, to_longitude)
    assert np.abs(found[0] - km).max() < 1e-5 * radius / 6371
    assert turn(found[1], azimuth).max() < 1e-4


def test_great_circles_are_pyprojs_between_geocentric_latitudes(random):
    latitude, longitude, to_latitude, to_longitude = random.uniform(-90, 90, (4, 5000)) * [[1], [4], [1], [2]]
    heading, _, radians = pyproj.Geod(a=1, f=0).inv(
        longitude, geocentric(latitude), to_longitude, geocentric(to_latitude)
    )
    degrees, azimuth = distance_azimuth(latitude, longitude, to_latitude, to_longitude)
    assert np.abs(degrees - np.degrees(radians)).max() < 1e-11
    assert turn(azimuth, heading).max() < 1e-9
    reached = destination(latitude, longitude, azimuth, degrees)
    assert np.abs(reached[0] - to_latitude).max() < 1e-10 and turn(reached[1], to_longitude).max() < 1e-8
