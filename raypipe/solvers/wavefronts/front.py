"""A wavefront: rays joined into simplices, which are segments in 2-D and triangles in 3-D."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from raypipe.models.gridded.grid import SHELL, Grid
from raypipe.numerics.hermite import hermite, hermite_slope
from raypipe.numerics.kernel import Floats, Integers, Records, kernel, wide
from raypipe.numerics.vectors import Vector, across, add_scaled, dot, load, minus, mix, norm, scaled, store, unit
from raypipe.solvers.shared.initial_value.equations import (
    PARAXIAL_1,
    PARAXIAL_2,
    STATE_SIZE,
    P,
    Tracer,
    X,
    normalise,
    tube,
)
from raypipe.solvers.shared.initial_value.integrator import GOING, NO_TARGET, RAY, advance, start

# `takeoff` is a ray's slowness at the source. Rays are numbered as they are made, and stay in that order.
ORIGIN = np.dtype([("takeoff", "f8", 3), ("number", "i8")])


class Front(NamedTuple):
    states: Floats
    rays: Records
    origins: Records

    def take(self, rows: np.ndarray) -> "Front":
        return Front(self.states[rows], self.rays[rows], self.origins[rows])

    def grown(self, count: int, first_number: int) -> "Front":
        more = Front(np.zeros((count, STATE_SIZE)), np.zeros(count, RAY), np.zeros(count, ORIGIN))
        more.origins["number"] = first_number + np.arange(count)
        return Front._make(map(np.concatenate, zip(self, more, strict=True)))


def first_front(tracer: Tracer, grid: Grid, source: Floats, rays_round: int) -> tuple[Front, Integers]:
    """Rays in all directions, `rays_round` to a great circle, and the simplices between them."""
    east, north, down = grid.frames(source[None])[0]
    if len(grid.dims) == 2:
        angle = 2 * np.pi * (np.arange(rays_round)[:, None] + 0.5) / rays_round
        directions = np.sin(angle) * east + np.cos(angle) * (north if grid.geometry == SHELL else down)
        simplices = (np.arange(rays_round)[:, None] + (0, 1)) % rays_round
    else:  # Fibonacci's lattice on the sphere
        count = rays_round**2 // 3  # the sphere's area over the square of the spacing is rays_round² / π
        index = np.arange(count)
        z = 1 - (2 * index + 1) / count
        turn = index * np.pi * (3 - 5**0.5)  # the golden angle
        directions = np.column_stack([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z])
        simplices = ConvexHull(directions).simplices.astype(np.int64)
    front = Front(np.empty((0, STATE_SIZE)), np.empty(0, RAY), np.empty(0, ORIGIN)).grown(len(directions), 0)
    _start_all(tracer, grid.position(source), directions, front)
    return front, simplices


@kernel(inline=True)
def _start(tracer: Tracer, source: Vector, direction: Vector, front: Front, index: int) -> None:
    start(tracer, source, direction, front.states[index], front.rays[index])
    slowness = norm(load(front.states[index], P))
    store(front.origins[index]["takeoff"], 0, scaled(slowness if slowness > 0 else 1.0, direction))


@kernel()
def _start_all(tracer: Tracer, source: Vector, directions: Floats, front: Front) -> None:
    for index in range(len(directions)):
        _start(tracer, source, load(directions[index]), front, index)


@kernel()
def advance_all(tracer: Tracer, front: Front, until: float, no_points: Records) -> None:
    for index in range(len(front.rays)):
        advance(tracer, front.states[index], front.rays[index], until, NO_TARGET, math.inf, no_points)


@kernel(inline=True)
def alike(one: Records, other: Records) -> bool:
    """Whether two rays lie on one smooth sheet of the front."""
    return (
        one["state"] == GOING
        and other["state"] == GOING
        and one["crossings"] == other["crossings"]
        and one["layer"] == other["layer"]
    )


@kernel(inline=True)
def separation(states: Floats, one: int, other: int, per_km: float) -> float:
    """The distance between two rays in reduced phase space (the review's figure 30), in radians."""
    apart = minus(load(states[one], X), load(states[other], X))
    turned = minus(unit(load(states[one], P)), unit(load(states[other], P)))
    return math.sqrt(per_km**2 * dot(apart, apart) + dot(turned, turned))


@kernel(inline=True)
def _paraxial(front: Front, ray: int, change: Vector, part: int) -> Vector:
    """The change of a ray's position (`part` X) or slowness (P) for a change of its slowness at the source."""
    e, f = across(unit(load(front.origins[ray]["takeoff"])))
    return mix(
        dot(e, change),
        load(front.states[ray], PARAXIAL_1 + part),
        dot(f, change),
        load(front.states[ray], PARAXIAL_2 + part),
    )


@kernel()
def _interpolate(tracer: Tracer, front: Front, one: int, other: int, new: int) -> None:
    """Hermite cubics in take-off direction, whose slopes are the paraxial quantities."""
    first, second = load(front.origins[one]["takeoff"]), load(front.origins[other]["takeoff"])
    change, y = minus(second, first), front.states[new]
    takeoff = scaled((norm(first) + norm(second)) / 2, unit(add_scaled(first, 1.0, second)))
    store(front.origins[new]["takeoff"], 0, takeoff)
    front.rays[new] = front.rays[one]
    sideways = across(unit(takeoff))
    for index in range(PARAXIAL_1):
        y[index] = (front.states[one, index] + front.states[other, index]) / 2
    for part in (X, P):
        a, b = _paraxial(front, one, change, part), _paraxial(front, other, change, part)
        for axis in range(3):
            cubic = front.states[one, part + axis], front.states[other, part + axis], a[axis], b[axis]
            y[part + axis] = hermite(0.5, *cubic)
            # Along the edge the new paraxial rays have the cubic's slope, and across it the mean of their parents'.
            excess = hermite_slope(0.5, *cubic) - (a[axis] + b[axis]) / 2
            for at, e in ((PARAXIAL_1, sideways[0]), (PARAXIAL_2, sideways[1])):
                mean = (_paraxial(front, one, e, part)[axis] + _paraxial(front, other, e, part)[axis]) / 2
                y[at + part + axis] = mean + excess * dot(e, change) / dot(change, change)
    normalise(tracer, wide(front.rays[new]["layer"]), tracer.legs[front.rays[new]["leg"]]["wave"], y)


@kernel()
def fill_between(
    tracer: Tracer, source: Vector, front: Front, parents: Integers, now: float, no_points: Records
) -> None:
    """Make the front's last rays, each between two others. Across an interface it is shot from the source."""
    for row in range(len(parents)):
        one, other = parents[row, 0], parents[row, 1]
        new = len(front.rays) - len(parents) + row
        if alike(front.rays[one], front.rays[other]):
            _interpolate(tracer, front, one, other, new)
            same_side = tube(front.states[new]) * tube(front.states[one]) > 0
            front.rays[new]["caustics"] = front.rays[one if same_side else other]["caustics"]
        else:
            directions = unit(load(front.origins[one]["takeoff"])), unit(load(front.origins[other]["takeoff"]))
            _start(tracer, source, unit(add_scaled(directions[0], 1.0, directions[1])), front, new)
            advance(tracer, front.states[new], front.rays[new], now, NO_TARGET, math.inf, no_points)
