"""Maps between longitude and latitude, and a Cartesian model's x and y in km.

A map is named by a string: PROJ's, NonLinLoc's TRANSFORM line, `SIMULPS LatOrig … LongOrig … RotCCW …`, or
`TOMODD LatOrig … LongOrig … RotCW …`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj

from raypipe.errors import InputError
from raypipe.geography.geodesy import Floats, geocentric

Plane = tuple[Floats, Floats]

# NonLinLoc's ellipsoids: the equatorial radius in m, and the inverse of the flattening.
ELLIPSOIDS = {
    "WGS-84": (6378137.0, 298.254),
    "GRS-80": (6378137.0, 298.257),
    "WGS-72": (6378135.0, 298.26),
    "Australian": (6378160.0, 298.25),
    "Krasovsky": (6378245.0, 298.3),
    "International": (6378388.0, 297.0),
    "Hayford-1909": (6378388.0, 297.0),
    "Clarke-1880": (6378249.1, 293.46),
    "Clarke-1866": (6378206.4, 294.98),
    "Airy": (6377563.4, 299.32),
    "Bessel": (6377397.2, 299.15),
    "Hayford-1830": (6377276.3, 300.8),
    "Sphere": (6371008.7714, np.inf),
    "NAD-27": (6378206.4, 294.98),
    "NAD-83": (6378137.4, 294.26),  # the datum's own is 298.26, but NonLinLoc's maps are made with this
}
SIMPLE_KM_PER_DEGREE = ELLIPSOIDS["Sphere"][0] / 1000 * np.pi / 180
# The short distance conversion is on WGS-72.
_SDC_RADIUS_KM, _SDC_FLATTENING = 6378.135, 1 / 298.26


@dataclass(frozen=True)
class Map:
    """A projection to east and north, whose axes are then turned clockwise, and x perhaps reversed."""

    project: Callable[..., Plane]  # as `pyproj.Proj` is called
    clockwise_deg: float = 0.0
    x_sign: float = 1.0

    def to_xy(self, longitude: Any, latitude: Any) -> Plane:
        x, y = _turned(*self.project(longitude, latitude), self.clockwise_deg)
        return self.x_sign * x, y

    def to_longitude_latitude(self, x: Any, y: Any) -> Plane:
        return self.project(*_turned(self.x_sign * np.asarray(x), y, -self.clockwise_deg), inverse=True)

    def true_azimuth(self, x: Floats, y: Floats, azimuth: Floats) -> Floats:
        """A heading clockwise from north, from one that is measured from y towards x."""
        step_km, heading = 0.01, np.radians(azimuth)
        x, y = np.broadcast_arrays(x, y, heading)[:2]
        ahead = self.to_longitude_latitude(x + step_km * np.sin(heading), y + step_km * np.cos(heading))
        return pyproj.Geod(ellps="WGS84").inv(*self.to_longitude_latitude(x, y), *ahead)[0] % 360


def _turned(east: Any, north: Any, clockwise_deg: float) -> Plane:
    """A point's coordinates along axes that are turned clockwise."""
    if not clockwise_deg:
        return east, north
    cosine, sine = np.cos(np.radians(clockwise_deg)), np.sin(np.radians(clockwise_deg))
    return east * cosine - north * sine, north * cosine + east * sine


@lru_cache(maxsize=16)
def named_map(name: str) -> Map:
    kind, *words = name.split() or [""]
    try:
        if kind == "TRANSFORM":
            return _nonlinloc(words[0], _Terms(words[1:]))
        if kind == "SIMULPS":  # x points west and y north, before they are turned
            terms = _Terms(words)
            return Map(_short_distance(terms, step_deg=1 / 60), -terms.number("RotCCW"), x_sign=-1.0)
        if kind == "TOMODD":  # x points east
            terms = _Terms(words)
            return Map(_short_distance(terms, step_deg=1 / 60), terms.number("RotCW"))
        given = pyproj.Proj(name).definition_string().split()
        return Map(pyproj.Proj(" ".join(f"+{term}" for term in given if not term.startswith("units=")) + " +units=km"))
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"the projection {name!r} is not one that PROJ knows: {error}") from None
    except (KeyError, IndexError, ValueError) as error:
        raise InputError(f"the projection {name!r:.200} cannot be read; look at {error}") from None


class _Terms(dict[str, str]):
    """Words that come in pairs, as a name and a value."""

    def __init__(self, words: list[str]) -> None:
        super().__init__(zip(words[::2], words[1::2], strict=False))

    def number(self, name: str, default: float | None = None) -> float:
        value = float(self[name] if default is None else self.get(name, default))
        if not np.isfinite(value) or (name == "LatOrig" and abs(value) > 90):
            raise ValueError(name)
        return value


def _nonlinloc(kind: str, terms: _Terms) -> Map:
    # NonLinLoc's angle is that of north from its y axis, so the axes themselves turn the other way.
    return Map(_short_distance(terms, 1.0) if kind == "SDC" else _proj(kind, terms), -terms.number("RotCW", 0))


def _proj(kind: str, terms: _Terms) -> pyproj.Proj:
    latitude = terms.number("LatOrig")
    given: dict[str, Any] = {"lat_0": latitude, "lon_0": terms.number("LongOrig"), "units": "km"}
    if kind == "SIMPLE":  # each point's own latitude scales its longitude
        metres = 1000 * terms.number("KmPerDegree", SIMPLE_KM_PER_DEGREE)
        return pyproj.Proj(proj="sinu", R=np.degrees(metres), y_0=-latitude * metres, **given)
    own: Mapping[str, Callable[[], dict[str, Any]]] = {
        "LAMBERT": lambda: {
            "proj": "lcc",
            "lat_1": terms.number("FirstStdParal"),
            "lat_2": terms.number("SecondStdParal"),
        },
        "TRANS_MERC": lambda: {
            "proj": "tmerc",
            "k_0": terms.number("ScaleFactor", 1),
            "x_0": terms.number("FalseEasting", 500_000) if terms.number("UseFalseEasting", 0) else 0,
        },
        "AZIMUTHAL_EQUIDIST": lambda: {"proj": "aeqd"},
    }
    given |= own[kind]()
    radius, inverse_flattening = ELLIPSOIDS[terms["RefEllipsoid"]]
    # Its equidistant map is on a sphere of the ellipsoid's equatorial radius.
    return pyproj.Proj(a=radius, f=0 if kind == "AZIMUTHAL_EQUIDIST" else 1 / inverse_flattening, **given)


def _short_distance(terms: _Terms, step_deg: float) -> Callable[..., Plane]:
    """The short distance conversion of the USGS's programs, whose scales are measured over a step from the origin."""
    latitude_0, longitude_0 = terms.number("LatOrig"), terms.number("LongOrig")
    start, stop = np.radians(geocentric([latitude_0, latitude_0 + step_deg], _SDC_FLATTENING))
    radius = _SDC_RADIUS_KM * (1 - _SDC_FLATTENING * np.sin(start) ** 2)
    north_km = radius * (stop - start) / step_deg
    east_km = radius * 2 * np.arcsin(np.cos(start) * np.sin(np.radians(step_deg) / 2)) / np.cos(start) / step_deg

    def east_km_at(latitude: Floats) -> Floats:
        return east_km * np.cos(np.radians(geocentric((latitude + latitude_0) / 2, _SDC_FLATTENING)))

    def project(one: Any, other: Any, inverse: bool = False) -> Plane:
        one, other = np.asarray(one, float), np.asarray(other, float)
        if inverse:
            latitude = latitude_0 + other / north_km
            return _within_180(longitude_0 + one / east_km_at(latitude)), latitude
        return _within_180(one - longitude_0) * east_km_at(other), (other - latitude_0) * north_km

    return project


def _within_180(longitude: Floats) -> Floats:
    return (longitude + 180) % 360 - 180
