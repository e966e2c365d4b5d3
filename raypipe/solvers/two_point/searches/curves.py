"""Trial paths between two points: a curve, with a sum of basis functions normal to it, and its time."""

from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import DEPTH, SHELL
from raypipe.models.gridded.medium import RIM, Medium, kept_inside, layer_at, locate, solidity, velocity_at
from raypipe.numerics.kernel import Floats, kernel
from raypipe.numerics.vectors import Vector, add_scaled, cross, load, minus, mix, norm, store, unit

POINTS = 65
FRACTIONS = np.linspace(0, 1, POINTS)
# A hole counts as this many times slower than what is round it, so that a search is led out of it.
_IN_HOLE = 10.0


class Pair(NamedTuple):
    medium: Medium
    wave: int
    source: Vector
    receiver: Vector
    chord_km: float
    across: tuple[Vector, Vector]  # unit vectors normal to the chord
    directions: int  # how many of those a path may move in


@kernel(allocates=True)  # since it returns arrays
def pair_of(medium: Medium, wave: int, source: Vector, receiver: Vector, dimensions: int) -> Pair:
    """In 3-D the first direction is the one most nearly down."""
    chord, axes = minus(receiver, source), locate(medium, mix(0.5, source, 0.5, receiver)).axes
    level = cross(axes[DEPTH], chord)
    level = unit(level) if norm(level) > 1e-9 * norm(chord) else axes[1]
    across = (level, level) if medium.geometry == SHELL else (unit(cross(chord, level)), level)
    return Pair(medium, wave, source, receiver, norm(chord), across, dimensions - 1)


@kernel(inline=True)
def slowness_at(pair: Pair, x: Vector) -> float:
    layer = layer_at(pair.medium, x)
    slowness = 1 / max(velocity_at(pair.medium, layer, pair.wave, x), 1e-3)
    return slowness * (
        _IN_HOLE if pair.medium.holed and solidity(pair.medium, layer, pair.wave, x).value < RIM else 1.0
    )


@kernel()
def path_time(pair: Pair, base: Floats, basis: Floats, coefficients: Floats, points: Floats) -> float:
    """The time along a trial path, which is stored in `points` and clipped to the grid.

    `coefficients` are in chord lengths, over (term, direction), flattened.
    """
    time, before = 0.0, pair.source
    for index in range(POINTS):
        x = load(base[index])
        for direction in range(pair.directions):
            offset = 0.0
            for term in range(len(coefficients) // pair.directions):
                offset += coefficients[term * pair.directions + direction] * basis[term, index]
            x = add_scaled(x, offset * pair.chord_km, pair.across[direction])
        x = kept_inside(pair.medium, x)
        store(points[index], 0, x)
        time += norm(minus(x, before)) * slowness_at(pair, mix(0.5, x, 0.5, before))
        before = x
    return time


@kernel()
def fill_arc(pair: Pair, sagitta: float, roll: float, points: Floats) -> None:
    """The circular arc that lies `sagitta` chords off the chord's middle, turned about it by an angle from below."""
    side = mix(np.cos(roll), pair.across[0], np.sin(roll), pair.across[1])
    half_angle = 2 * np.arctan(2 * sagitta) + 1e-9 * (sagitta == 0)
    for index in range(POINTS):
        angle = half_angle * (2 * FRACTIONS[index] - 1)
        along = (1 + np.sin(angle) / np.sin(half_angle)) / 2
        offset = (np.cos(angle) - np.cos(half_angle)) / (2 * np.sin(half_angle))
        store(
            points[index],
            0,
            add_scaled(mix(1 - along, pair.source, along, pair.receiver), offset * pair.chord_km, side),
        )
