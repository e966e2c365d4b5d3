"""The confidence ellipsoid of a hypocentre, in QuakeML's terms."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from raypipe.location.region import DOWN, EAST, NORTH
from raypipe.location.uncertainty import CONFIDENCE
from raypipe.numerics.kernel import Floats

_FREEDOMS = np.geomspace(1e7, 1, 2000)


class Ellipsoids(NamedTuple):
    """Half-axes in km. The major axis points down; the minor is level until it is rotated about the major."""

    major: Floats
    minor: Floats
    intermediate: Floats
    plunge: Floats
    azimuth: Floats
    rotation: Floats


def ellipsoids(covariance: Floats, ellipse_major_km: Floats) -> Ellipsoids:
    """With the confidence and the degrees of freedom of the epicentre's ellipse. NaN where the depth is held."""
    space = covariance[:, [NORTH, EAST, DOWN]][:, :, [NORTH, EAST, DOWN]]
    is_known = np.isfinite(space).all(axis=(1, 2)) & (space[:, -1, -1] > 0)
    space = np.where(is_known[:, None, None], space, np.eye(3))
    scale_of_ellipse = ellipse_major_km**2 / np.linalg.eigvalsh(space[:, :2, :2])[:, -1]
    scale = np.interp(scale_of_ellipse, *(count * fdtri(count, _FREEDOMS, CONFIDENCE) for count in (2, 3)))
    variances, axes = np.linalg.eigh(space)
    minor, intermediate, major = np.sqrt(np.maximum(variances, 0) * scale[:, None]).T
    north, east, down = (axes[:, :, 2] * np.where(axes[:, 2:, 2] < 0, -1, 1)).T
    azimuth = np.arctan2(east, north)
    level = np.column_stack([-np.sin(azimuth), np.cos(azimuth), np.zeros(len(azimuth))])
    below = np.cross(np.column_stack([north, east, down]), level)
    rotation = np.arctan2((axes[:, :, 0] * below).sum(axis=1), (axes[:, :, 0] * level).sum(axis=1))
    angles = np.degrees([np.arctan2(down, np.hypot(north, east)), azimuth % (2 * np.pi), rotation % np.pi])
    return Ellipsoids(*np.where(is_known, [major, minor, intermediate, *angles], np.nan))
