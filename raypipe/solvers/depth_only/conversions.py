"""The legs between a station and a depth under it, of which Ps and its multiples are made.

With q the vertical slowness, a leg adds τ = ∫q dz to the time and −dτ/dp to the distance. After the incident wave has
passed the depth, a mode has so many legs of P and of S. A plane wave's delay is their τ, less the incident wave's.
From a point source each mode has a p of its own, at which its distance is the station's.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from raypipe.models.base import DepthModel
from raypipe.numerics.kernel import Floats, Integers, kernel
from raypipe.phases.routes import P_WAVE, S_WAVE


class Mode(NamedTuple):
    legs: tuple[int, int]  # of P and of S
    last_wave: int


# By the incident wave. PsPs has the time of PpSs.
MODES = {
    P_WAVE: {"Ps": Mode((0, 1), S_WAVE), "PpPs": Mode((2, 1), S_WAVE), "PpSs": Mode((1, 2), S_WAVE)},
    S_WAVE: {"Sp": Mode((1, 0), P_WAVE)},
}
_THICKEST_KM = 20.0
_GAUSS = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))
# A mode's ray has landed if it misses by less than this many radians. Its time is out by the square of that.
_LANDED, _MOST_ROUNDS = 1e-6, 30


class Column(NamedTuple):
    """Thin layers, in which speed is a parabola through its values at the top, the middle and the bottom."""

    edges: Floats
    velocities: Floats  # (wave, layer, 3)
    radius: float  # 0 for flat layers, in which p is in s/km and distance in km; else they are per radian


def column_of(model: DepthModel, top: float, bottom: float) -> Column:
    steps = np.arange(model.depth[0], max(bottom, model.depth[0]) + 2 * _THICKEST_KM, _THICKEST_KM)
    edges = np.unique([min(top, model.depth[0]), *model.depth[model.depth < steps[-1]], *steps])
    if model.is_spherical:
        edges = edges[edges <= model.radius_km]
    at = np.column_stack([edges[:-1], (edges[:-1] + edges[1:]) / 2, np.nextafter(edges[1:], -np.inf)])
    velocities = np.array([model.value_at(name, at) for name in ("vp", "vs")])
    return Column(edges, velocities, model.radius_km if model.is_spherical else 0.0)


@kernel(inline=True)
def _leg(column: Column, wave: int, p: float, top: float, bottom: float) -> tuple[float, float]:
    """τ and distance; NaN if the wave turns on the way, or is S in a fluid."""
    tau = distance = 0.0
    for layer in range(len(column.edges) - 1):
        upper, lower = max(column.edges[layer], top), min(column.edges[layer + 1], bottom)
        if upper >= bottom:
            break
        if upper >= lower:
            continue
        first, middle, last = column.velocities[wave, layer]
        for part in _GAUSS:
            depth = upper + part * (lower - upper)
            x = (depth - column.edges[layer]) / (column.edges[layer + 1] - column.edges[layer])
            velocity = first + x * (4 * middle - 3 * first - last + 2 * x * (first + last - 2 * middle))
            scale = 1 / (column.radius - depth) if column.radius else 1.0
            if not (velocity > 0 and p * scale * velocity < 1):
                return math.nan, math.nan
            q = math.sqrt(1 / velocity**2 - (p * scale) ** 2)
            tau += q * (lower - upper) / 2
            distance += p * scale**2 / q * (lower - upper) / 2
    return (tau, distance) if top <= bottom <= column.edges[-1] else (math.nan, math.nan)


@kernel()
def _fill_legs(column: Column, wave: int, p: Floats, top: Floats, bottom: Floats, found: Floats) -> None:
    for row in range(len(p)):
        found[0, row], found[1, row] = _leg(column, wave, p[row], top[row], bottom[row])


def legs(column: Column, counts: tuple[int, int], p: Floats, top: Floats, bottom: Floats) -> Floats:
    """τ and distance (2, row) of so many legs of P and of S."""
    total, found = np.zeros((2, len(p))), np.empty((2, len(p)))
    for wave in np.flatnonzero(counts):
        _fill_legs(column, int(wave), p, top, bottom, found)
        total += counts[wave] * found
    return total


def from_point_source(
    column: Column,
    mode: Mode,
    incident: Callable[[Integers, Floats], tuple[Floats, Floats]],
    p: Floats,
    top: Floats,
    bottom: Floats,
) -> tuple[Floats, Floats, np.ndarray]:
    """A mode's time and p, and where the iteration has not settled. It starts from the direct wave's p.

    `incident` gives the time and p with which some rows' waves rise to their depths, so far short of their stations.
    """
    time, p, rows = np.full(len(p), np.nan), p.copy(), np.arange(len(p))
    tau, short = legs(column, mode.legs, p, top, bottom)
    for _ in range(_MOST_ROUNDS):
        arrival, p[rows] = incident(rows, short)
        tau, covered = legs(column, mode.legs, p[rows], top[rows], bottom[rows])
        time[rows] = arrival + tau + p[rows] * short
        is_astray = np.abs(covered - short) > _LANDED
        rows, short = rows[is_astray], covered[is_astray]
        if not len(rows):
            break
    time[rows] = np.nan
    return time, p, np.isin(np.arange(len(p)), rows)
