"""A ray through a mesh: an arc of a circle in each cell, and Snell's law at each face.

With t the ray's direction and k its curvature vector, −(∇v across the ray)/v, a point of the arc is

    x(w) = x₀ + (t·w + k·w²/2) / (1 + k²w²/4),

where w is twice the radius times the tangent of half the angle. That holds for a straight ray too, and makes the
crossing of a plane a quadratic in w.
"""

import math
from typing import NamedTuple

from raypipe.models.continuous.mesh import INSIDE, MeshCells, cell_at, linear_at
from raypipe.numerics.kernel import Records, kernel
from raypipe.numerics.vectors import Vector, add_scaled, dot, load, minus, mix, norm, scaled, unit
from raypipe.solvers.shared.paths import set_point

# A ray leaves a cell this part of its height beyond a face, which puts it inside the next.
_BEYOND = 1e-9
_MOST_CELLS = 20_000
# The first cell is looked for this part of the way to the receiver.
_FIRST_STEP = 1e-7


class Arc(NamedTuple):
    start: Vector
    tangent: Vector
    curvature: Vector


class Nearest(NamedTuple):
    """Where a ray comes nearest to the receiver."""

    miss: Vector  # from there to the receiver
    time: float
    slowness: Vector
    source_slowness: float
    astray_km: float  # how far the ray has had to be continued beyond its last cell
    points: int  # how many its path has, up to there


@kernel(inline=True)
def point_on(arc: Arc, w: float) -> Vector:
    return add_scaled(
        arc.start,
        1 / (1 + dot(arc.curvature, arc.curvature) * w * w / 4),
        mix(w, arc.tangent, w * w / 2, arc.curvature),
    )


@kernel(inline=True)
def tangent_at(arc: Arc, w: float) -> Vector:
    return unit(mix(1 - dot(arc.curvature, arc.curvature) * w * w / 4, arc.tangent, w, arc.curvature))


@kernel(inline=True)
def arc_time(law: Records, one: Vector, other: Vector) -> float:
    """Between two points, where speed is linear."""
    straight = norm(minus(other, one)) / math.sqrt(linear_at(law, one) * linear_at(law, other))
    bend = norm(load(law)) * straight / 2
    return straight * (math.asinh(bend) / bend if bend > 1e-8 else 1.0)


@kernel()
def way_out(cells: MeshCells, cell: int, arc: Arc) -> tuple[float, int]:
    """Where an arc first leaves a cell, and by the face opposite which corner."""
    first, face = math.inf, 0
    for corner in range(cells.weights.shape[1]):
        weight = cells.weights[cell, corner]
        constant, slope = max(linear_at(weight, arc.start) + _BEYOND, 0.0), dot(load(weight), arc.tangent)
        square = dot(load(weight), arc.curvature) / 2 + constant * dot(arc.curvature, arc.curvature) / 4
        root = math.sqrt(slope * slope - 4 * square * constant)
        w = 2 * constant / (root - slope) if slope < 0 else -(slope + root) / (2 * square) if square < 0 else math.inf
        if w < first:
            first, face = w, corner
    return first, face


@kernel(inline=True)
def _nearest_w(arc: Arc, target: Vector) -> float:
    along, inward = dot(minus(target, arc.start), arc.tangent), 1 - dot(minus(target, arc.start), arc.curvature)
    return (
        2 * along / max(math.sqrt(dot(arc.curvature, arc.curvature) * along * along + inward * inward) + inward, 1e-12)
    )


@kernel(inline=True)
def _refracted(tangent: Vector, normal: Vector, ratio: float) -> Vector:
    """Into a speed `ratio` times as great; NaN past the critical angle."""
    if abs(ratio - 1) < 1e-7:
        return tangent
    along = scaled(ratio, add_scaled(tangent, -dot(tangent, normal), normal))
    return add_scaled(along, math.copysign(math.sqrt(1 - dot(along, along)), dot(tangent, normal)), normal)


@kernel()
def follow(
    cells: MeshCells, wave: int, source: Vector, tangent: Vector, receiver: Vector, step_km: float, points: Records
) -> Nearest:
    """Until the ray leaves the mesh or cannot pass a face. As many `points` are filled as there is room for."""
    cell = cell_at(cells, add_scaled(source, _FIRST_STEP * norm(minus(receiver, source)), tangent), INSIDE, -1)
    cell = cell if cell >= 0 else cell_at(cells, source, INSIDE, -1)
    best, x, time, count = Nearest((math.inf, 0.0, 0.0), math.nan, tangent, math.nan, 0.0, 0), source, 0.0, 0
    source_slowness = 1 / linear_at(cells.velocities[cell, wave], source)
    for _ in range(_MOST_CELLS if cell >= 0 else 0):
        law = cells.velocities[cell, wave]
        arc = Arc(x, tangent, scaled(-1 / linear_at(law, x), add_scaled(load(law), -dot(load(law), tangent), tangent)))
        out, face = way_out(cells, cell, arc)
        end = point_on(arc, out)
        beyond = cell_at(cells, end, _BEYOND / 2, cell) if out < math.inf else -1
        ratio = linear_at(cells.velocities[beyond, wave], end) / linear_at(law, end)
        tangent = _refracted(tangent_at(arc, out), unit(load(cells.weights[cell, face])), ratio)
        goes_on = beyond >= 0 and ratio > 0 and not math.isnan(tangent[0])

        w = min(max(_nearest_w(arc, receiver), 0.0), out if goes_on else math.inf)
        near = point_on(arc, w)
        if norm(minus(receiver, near)) < norm(best.miss) and linear_at(law, near) > 0:
            slowness = scaled(1 / linear_at(law, near), tangent_at(arc, w))
            reached = count + math.ceil(min(w, out) / step_km + 1e-9) + 1
            best = Nearest(
                minus(receiver, near),
                time + arc_time(law, x, near),
                slowness,
                source_slowness,
                max(w - out, 0.0),
                reached,
            )
        for step in range(math.ceil(out / step_km + 1e-9) if len(points) and out < math.inf else 0):
            if count < len(points):
                at = point_on(arc, step * step_km)
                set_point(points[count], at, time + arc_time(law, x, at), 0, wave)
            count += 1
        if not goes_on:
            break
        time, x, cell = time + arc_time(law, x, end), end, beyond
    return best


@kernel()
def straight_time(cells: MeshCells, wave: int, start: Vector, end: Vector) -> float:
    """Along a line; NaN if it leaves the mesh."""
    left, time = norm(minus(end, start)), 0.0
    if not left > 0:
        return 0.0
    tangent = unit(minus(end, start))
    cell = cell_at(cells, add_scaled(start, _FIRST_STEP * left, tangent), INSIDE, -1)
    for _ in range(_MOST_CELLS):
        if cell < 0:
            break
        length = min(way_out(cells, cell, Arc(start, tangent, (0.0, 0.0, 0.0)))[0], left)
        law, beyond = cells.velocities[cell, wave], add_scaled(start, length, tangent)
        growth = linear_at(law, beyond) / linear_at(law, start) - 1
        time += length / linear_at(law, start) * (math.log1p(growth) / growth if abs(growth) > 1e-12 else 1.0)
        start, left = beyond, left - length
        if left < 1e-7:
            return time
        cell = cell_at(cells, start, _BEYOND / 2, cell)
    return math.nan
