"""Finding the receivers inside the cells that a front sweeps, and their arrivals.

A cell is a triangle or a tetrahedron between the front before a time step and the front after it. Each of its corners
is a ray of one of the two, and is numbered 2 × ray + front.
"""

import math
from typing import NamedTuple

import numpy as np

from raypipe.numerics.kernel import Floats, Integers, Records, kernel
from raypipe.numerics.vectors import Vector, add_scaled, dot, load, minus, norm, solve, store, unit
from raypipe.solvers.shared.initial_value.equations import T_STAR, P, X, tube
from raypipe.solvers.shared.initial_value.integrator import GOING
from raypipe.solvers.wavefronts.front import Front

# `rays` and `weights` say where in the cell the receiver lies, for the path.
HIT = np.dtype(
    [
        *((name, "i8") for name in ("receiver", "slot", "caustics", "step")),
        *((name, "f8") for name in ("time", "tube", "t_star")),
        *((name, "f8", 3) for name in ("leaving", "arriving")),
        ("rays", "i8", 4),
        ("weights", "f8", 4),
    ]
)
# A receiver this far outside a cell, as a fraction of it, is inside, so that none falls between two.
_SLACK = 1e-7
# A cell on a shell bulges out of its bounding box by less than its size squared over this, in km.
_BULGE_KM = 6000


class Receivers(NamedTuple):
    """Sorted along one Cartesian axis."""

    positions: Floats
    along: Floats  # their coordinates on that axis
    axis: int
    layers: Integers
    normals: Floats  # to the plane or the shell of a 2-D model
    last_leg: int
    longest_km: float  # a cell that is wider spans a tear in the front


@kernel(inline=True)
def _ray_at(fronts: tuple[Front, Front], corner: int) -> tuple[Front, int]:
    return fronts[corner & 1], corner >> 1


@kernel(inline=True)
def _weights(corners: Floats, x: Vector, normal: Vector) -> tuple[float, float, float, float]:
    """A position's barycentric coordinates in a cell."""
    origin = load(corners[0])
    third = minus(load(corners[3]), origin) if len(corners) == 4 else normal
    b, c, d = solve((minus(load(corners[1]), origin), minus(load(corners[2]), origin), third), minus(x, origin))
    return (1 - b - c - d, b, c, d) if len(corners) == 4 else (1 - b - c, b, c, 0.0)


@kernel()
def _record(
    fronts: tuple[Front, Front], cell: Integers, weights: tuple[float, ...], x: Vector, layer: int, hit: Records
) -> bool:
    """The mean of the corners' half-way extrapolations is exact for a time that is quadratic in position.

    Where the cell spans an interface, only the corners in the receiver's layer count.
    """
    total = time = extrapolation = hit["tube"] = hit["t_star"] = 0.0
    leaving = arriving = (0.0, 0.0, 0.0)
    largest_weight, spans = -1.0, False
    for corner in range(len(cell)):
        front, index = _ray_at(fronts, cell[corner])
        y, ray, weight = front.states[index], front.rays[index], max(weights[corner], 1e-12)
        hit["rays"][corner], hit["weights"][corner] = front.origins[index]["number"], weight
        if ray["layer"] != layer:
            spans = True
            continue
        total += weight
        time += weight * ray["time"]
        extrapolation += weight * dot(load(y, P), minus(x, load(y, X)))  # the time from the corner on, for a plane wave
        leaving = add_scaled(leaving, weight, load(front.origins[index]["takeoff"]))
        arriving = add_scaled(arriving, weight, load(y, P))
        hit["tube"] += weight * tube(y)
        hit["t_star"] += weight * y[T_STAR]
        if weight > largest_weight:
            largest_weight, hit["caustics"] = weight, ray["caustics"]
    hit["time"] = (time + extrapolation * (1.0 if spans else 0.5)) / total
    hit["tube"] /= total
    hit["t_star"] /= total
    store(hit["leaving"], 0, add_scaled((0.0, 0.0, 0.0), 1 / total, leaving))
    store(hit["arriving"], 0, add_scaled((0.0, 0.0, 0.0), 1 / total, arriving))
    return total > 0


@kernel(inline=True)
def _usable(
    fronts: tuple[Front, Front], cell: Integers, receivers: Receivers, corners: Floats
) -> tuple[Vector, Vector]:
    """Load a cell's corners, and return their bounding box; an empty one if the cell gives no arrivals."""
    low, high = (math.inf, math.inf, math.inf), (-math.inf, -math.inf, -math.inf)
    for corner in range(len(cell)):
        front, index = _ray_at(fronts, cell[corner])
        if front.rays[index]["state"] != GOING or front.rays[index]["leg"] != receivers.last_leg:
            return (math.inf, math.inf, math.inf), (-math.inf, -math.inf, -math.inf)
        x = load(front.states[index], X)
        store(corners[corner], 0, x)
        low, high = (
            (min(low[0], x[0]), min(low[1], x[1]), min(low[2], x[2])),
            (max(high[0], x[0]), max(high[1], x[1]), max(high[2], x[2])),
        )
    size = norm(minus(high, low))
    pad = (1.0, 1.0, 1.0)
    margin = size * (_SLACK + size / _BULGE_KM) if size < receivers.longest_km else -math.inf
    return add_scaled(low, -margin, pad), add_scaled(high, margin, pad)


@kernel(allocates=True)
def find_hits(fronts: tuple[Front, Front], cells: Integers, receivers: Receivers, step: int) -> Records:
    """A `HIT` for each receiver in each cell."""
    hits, count = np.zeros(64, HIT), 0
    corners = np.empty((cells.shape[1], 3))
    for cell in cells:
        low, high = _usable(fronts, cell, receivers, corners)
        for index in range(np.searchsorted(receivers.along, low[receivers.axis]), len(receivers.along)):
            x = load(receivers.positions[index])
            if receivers.along[index] > high[receivers.axis]:
                break
            if not (low[0] <= x[0] <= high[0] and low[1] <= x[1] <= high[1] and low[2] <= x[2] <= high[2]):
                continue
            w = _weights(corners, x, load(receivers.normals[index]))
            if w[0] >= -_SLACK and w[1] >= -_SLACK and w[2] >= -_SLACK and w[3] >= -_SLACK:
                if count == len(hits):
                    hits = np.concatenate((hits, np.zeros(count, HIT)))
                hits[count]["receiver"], hits[count]["step"] = index, step
                count += _record(fronts, cell, w, x, receivers.layers[index], hits[count])
    return hits[:count]


def prisms(simplices: Integers) -> Integers:
    """The cells between each simplex's old place and its new one. In order of the rays, neighbours' faces match."""
    ordered, corners = 2 * np.sort(simplices, axis=1), simplices.shape[1]
    return np.concatenate([np.hstack([ordered[:, : cut + 1], ordered[:, cut:] + 1]) for cut in range(corners)])


@kernel()
def mark_repeats(hits: Records, same_time: float, same_angle: float, repeats: np.ndarray) -> None:
    """In hits sorted by receiver and time, those that overlapping cells gave for one arrival."""
    for index in range(len(hits)):
        hit, earlier = hits[index], index - 1
        while (
            earlier >= 0
            and hits[earlier]["receiver"] == hit["receiver"]
            and hit["time"] - hits[earlier]["time"] < same_time
        ):
            other = hits[earlier]
            turned = norm(minus(unit(load(hit["arriving"])), unit(load(other["arriving"]))))
            same_sheet = hit["tube"] * other["tube"] >= 0
            repeats[index] |= same_sheet and turned < same_angle
            earlier -= 1
