"""The points of many rays, one ray after another."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from raypipe.numerics.kernel import Floats, kernel
from raypipe.results.columns import Columns
from raypipe.solvers.shared.call import Sampling

# The three ways of a `Sampling`, as kernels take them.
STEPS, CORNERS, PIERCE = range(3)
# A step is not taken if it would fall this close to the receiver.
TOO_CLOSE_KM = 1e-6


def mode_of(sampling: Sampling) -> int:
    return PIERCE if sampling.pierce_km is not None else CORNERS if sampling.corners else STEPS


class Track(NamedTuple):
    """Room for points in a ray's vertical plane. `wave` is the type by which the ray reaches a point."""

    distance: Floats
    depth: Floats
    time: Floats
    length: Floats
    wave: NDArray[np.uint8]


def empty_track(room: int) -> Track:
    return Track(np.empty(room), np.empty(room), np.empty(room), np.empty(room), np.empty(room, np.uint8))


def track_columns(track: Track, used: int, distance_name: str) -> Columns:
    names = (distance_name, "depth_km", "time", "path_length_km", "wave")
    return {name: np.asarray(values)[:used] for name, values in zip(names, track, strict=True)}


@kernel(inline=True)
def put(track: Track, at: int, distance: float, depth: float, time: float, length: float, wave: int) -> int:
    """Write a point and return the next free place."""
    place = np.uint64(at)  # which spares the check for a negative index
    track.distance[place], track.depth[place], track.time[place], track.length[place] = distance, depth, time, length
    track.wave[place] = wave
    return at + 1
