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

# A ray leaves a cell this fraction of its height beyond a face, which puts it inside the next.
_BEYOND = 1e-9
_MOST_CELLS = 20_000
# The first cell is looked for this fraction of the way to the receiver.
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
def arc_time(velocity_law: Records, one: Vector, other: Vector) -> float:
    """Between two points, where velocity is linear."""
    straight = norm(minus(other, one)) / math.sqrt(linear_at(velocity_law, one) * linear_at(velocity_law, other))
    argument = norm(load(velocity_law)) * straight / 2
    return straight * (math.asinh(argument) / argument if argument > 1e-8 else 1.0)


@kernel()
def exit_point(cells: MeshCells, cell: int, arc: Arc) -> tuple[float, int]:
    """Where an arc first leaves a cell, and by the face opposite which corner."""
    first, face = math.inf, 0
    for corner in range(cells.weights.shape[1]):
        weight = cells.weights[cell, corner]
        constant, linear = max(linear_at(weight, arc.start) + _BEYOND, 0.0), dot(load(weight), arc.tangent)
        quadratic = dot(load(weight), arc.curvature) / 2 + constant * dot(arc.curvature, arc.curvature) / 4
        root = math.sqrt(linear * linear - 4 * quadratic * constant)
        w = (
            2 * constant / (root - linear)
            if linear < 0
            else -(linear + root) / (2 * quadratic)
            if quadratic < 0
            else math.inf
        )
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
    """Into a velocity `ratio` times as great; NaN past the critical angle."""
    if abs(ratio - 1) < 1e-7:
        return tangent
    along = scaled(ratio, add_scaled(tangent, -dot(tangent, normal), normal))
    return add_scaled(along, math.copysign(math.sqrt(1 - dot(along, along)), dot(tangent, normal)), normal)


@kernel()
def follow(
    cells: MeshCells, wave: int, source: Vector, tangent: Vector, receiver: Vector, step_km: float, points: Records
) -> Nearest:
    """Trace a ray analytically through cells of constant velocity gradient (the review's section 2.1.1).

    Within a cell the ray is the circular arc x(w) above. With g the gradient's magnitude, the time between two points a
    distance d apart is (2/g)·asinh(g·d / (2·√(v₀·v₁))). The ray ends where it leaves the mesh or cannot pass a face.

    Args:
        cells: The mesh, with a linear velocity for each cell.
        wave: 0 for P and 1 for S.
        source: The position at which the ray starts.
        tangent: Its initial direction, as a unit vector.
        receiver: The position to which its closest approach is returned.
        step_km: The spacing of the path's points in w.
        points: Output for the path, filled as far as there is room. It may be empty.
    """
    cell = cell_at(cells, add_scaled(source, _FIRST_STEP * norm(minus(receiver, source)), tangent), INSIDE, -1)
    cell = cell if cell >= 0 else cell_at(cells, source, INSIDE, -1)
    best, x, time, count = Nearest((math.inf, 0.0, 0.0), math.nan, tangent, math.nan, 0.0, 0), source, 0.0, 0
    source_slowness = 1 / linear_at(cells.velocities[cell, wave], source)
    for _ in range(_MOST_CELLS if cell >= 0 else 0):
        velocity_law = cells.velocities[cell, wave]
        arc = Arc(
            x,
            tangent,
            scaled(
                -1 / linear_at(velocity_law, x),
                add_scaled(load(velocity_law), -dot(load(velocity_law), tangent), tangent),
            ),
        )
        out, face = exit_point(cells, cell, arc)
        end = point_on(arc, out)
        beyond = cell_at(cells, end, _BEYOND / 2, cell) if out < math.inf else -1
        ratio = linear_at(cells.velocities[beyond, wave], end) / linear_at(velocity_law, end)
        tangent = _refracted(tangent_at(arc, out), unit(load(cells.weights[cell, face])), ratio)
        goes_on = beyond >= 0 and ratio > 0 and not math.isnan(tangent[0])

        w = min(max(_nearest_w(arc, receiver), 0.0), out if goes_on else math.inf)
        near = point_on(arc, w)
        if norm(minus(receiver, near)) < norm(best.miss) and linear_at(velocity_law, near) > 0:
            slowness = scaled(1 / linear_at(velocity_law, near), tangent_at(arc, w))
            reached = count + math.ceil(min(w, out) / step_km + 1e-9) + 1
            best = Nearest(
                minus(receiver, near),
                time + arc_time(velocity_law, x, near),
                slowness,
                source_slowness,
                max(w - out, 0.0),
                reached,
            )
        for step in range(math.ceil(out / step_km + 1e-9) if len(points) and out < math.inf else 0):
            if count < len(points):
                at = point_on(arc, step * step_km)
                set_point(points[count], at, time + arc_time(velocity_law, x, at), 0, wave)
            count += 1
        if not goes_on:
            break
        time, x, cell = time + arc_time(velocity_law, x, end), end, beyond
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
        length = min(exit_point(cells, cell, Arc(start, tangent, (0.0, 0.0, 0.0)))[0], left)
        velocity_law, beyond = cells.velocities[cell, wave], add_scaled(start, length, tangent)
        growth = linear_at(velocity_law, beyond) / linear_at(velocity_law, start) - 1
        time += length / linear_at(velocity_law, start) * (math.log1p(growth) / growth if abs(growth) > 1e-12 else 1.0)
        start, left = beyond, left - length
        if left < 1e-7:
            return time
        cell = cell_at(cells, start, _BEYOND / 2, cell)
    return math.nan
