"""Land and its coastlines, from Natural Earth at 1:10,000,000, which is in the public domain."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from raypipe.numerics.kernel import Floats

# The file has closed rings, one after another, as steps in longitude and latitude of this many to a degree.
FILE, PER_DEGREE = Path(__file__).with_name("coast.npz"), 250
_MASK_PIXELS = 2000


class Ring(NamedTuple):
    points: Floats  # (n, longitude or latitude); longitudes run on past the dateline
    low: Floats
    high: Floats
    is_water: bool


@cache
def _rings() -> list[Ring]:
    with np.load(FILE) as file:
        points = np.split(np.cumsum(file["steps"], axis=1).T / PER_DEGREE, np.cumsum(file["counts"])[:-1])
        kinds = zip(points, file["is_water"].tolist(), strict=True)
    return [Ring(each, each.min(axis=0), each.max(axis=0), is_water) for each, is_water in kinds]


def rings_in(low: Floats, high: Floats, pixel_deg: float) -> list[Ring]:
    """Those that meet a box and are larger than a pixel, on the box's turn of the globe, with a point to a pixel."""
    rings, found = _rings(), []
    lows, highs = np.array([(ring.low, ring.high) for ring in rings]).transpose(1, 0, 2)
    is_seen = (highs - lows).max(axis=1) > 2 * pixel_deg
    for turn in (-360, 0, 360):
        shift = np.array([turn, 0])
        for number in np.flatnonzero(is_seen & ((lows + shift <= high) & (highs + shift >= low)).all(axis=1)):
            points = rings[number].points
            moves = np.r_[True, np.diff(np.floor(points[:-1] / pixel_deg), axis=0).any(axis=1), True]
            found.append(rings[number]._replace(points=points[moves] + shift))
    return found


def is_land(rings: list[Ring], low: Floats, high: Floats, points: Floats) -> np.ndarray:
    """For points (..., 2) in the box that the rings are from."""
    per_degree = (_MASK_PIXELS - 1) / (high - low)
    mask = Image.new("1", (_MASK_PIXELS, _MASK_PIXELS))
    for ring in sorted(rings, key=lambda each: each.is_water):
        outline = ring.points
        if abs(outline[-1, 0] - outline[0, 0]) > 180:  # Antarctica is closed through the pole
            outline = np.vstack([outline, (outline[-1, 0], -90), (outline[0, 0], -90)])
        ImageDraw.Draw(mask).polygon(((outline - low) * per_degree).ravel().tolist(), fill=not ring.is_water)
    pixels = np.clip(np.nan_to_num((points - low) * per_degree), 0, _MASK_PIXELS - 1).round().astype(int)
    return np.asarray(np.asarray(mask)[pixels[..., 1], pixels[..., 0]])
