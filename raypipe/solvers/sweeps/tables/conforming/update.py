"""The time at one node of a grid that follows the interfaces, for sixteen stations at once.

Let a and b be the slopes of the node's level along the horizontal axes, U and V the derivatives of time along that
level, and q = ∂T/∂z. The eikonal equation is then

    (U − a·q)² + (V − b·q)² + q² = s².

The ray comes along the level, from the level above or from that below, and the node takes the earliest of the three.
Each is Godunov's upwind form, with the side of each difference chosen by the ray's direction, which on a sloping level
is not that of the earlier neighbour.

The unknown is the remainder u = T − (t + s·d), after the layer's cone (see `Cones`). As in fast_sweeping/update.py,
differences are of second order where the further neighbour is the earlier.
"""

import math
from typing import NamedTuple

from raypipe.numerics.kernel import kernel
from raypipe.numerics.lanes import Lanes, Mask, root, where

# How many times the upwind sides are chosen, each from the last solution.
_CHOICES = 2


class Stencil(NamedTuple):
    """The weights of a one-sided difference, per unit of its coordinate."""

    first: Lanes  # the node's own, at first order
    second: Lanes  # and at second order
    far: Lanes  # in which the further neighbour has this weight
    gap: Lanes  # from the nearer neighbour to the further


class Difference(NamedTuple):
    """The derivative of time towards a node, per km, is w·(u − r). r is infinite if the neighbour has no time."""

    r: Lanes
    w: Lanes


class Axis(NamedTuple):
    """A horizontal axis at one node."""

    before: Difference
    after: Difference
    slope: Lanes  # of the level


class AlongLevel(NamedTuple):
    """The solution for a ray that runs along the level."""

    u: Lanes
    q: Lanes


@kernel(inline=True)
def least(one: Lanes, other: Lanes) -> Lanes:
    return where(other < one, other, one)


@kernel(inline=True)
def one_sided(near: Lanes, far: Lanes, cone_slope: Lanes, stencil: Stencil, km_per_unit: Lanes) -> Difference:
    """From u at two neighbours, and the derivative of the cone towards the node, per km."""
    onward = cone_slope * km_per_unit
    is_second_order = near - far + onward * stencil.gap > 0
    weight = where(is_second_order, stencil.second, stencil.first)
    r = near + (where(is_second_order, stencil.far * (near - far), 0) - onward) / weight
    return Difference(where(near < math.inf, r, math.inf), weight / km_per_unit)


@kernel(inline=True)
def _earlier_side(axis: Axis) -> tuple[Lanes, Lanes, Lanes]:
    """Its r and w, and the slope of the level from there towards the node."""
    is_after: Mask = axis.after.r < axis.before.r
    r, w = where(is_after, axis.after.r, axis.before.r), where(is_after, axis.after.w, axis.before.w)
    return r, w, where(is_after, 0 - axis.slope, axis.slope)


@kernel(inline=True)
def along_level(first: Axis, second: Axis, slowness: Lanes) -> AlongLevel:
    """Solve (1 + b²)U² − 2ab·UV + (1 + a²)V² = (1 + a² + b²)s², or else go along whichever axis is earlier."""
    (r_x, w_x, a), (r_y, w_y, b) = _earlier_side(first), _earlier_side(second)
    stretch_x, stretch_y = 1 + a * a, 1 + b * b
    length_x, length_y = root(stretch_x), root(stretch_y)
    by_x, by_y = r_x + slowness * length_x / w_x, r_y + slowness * length_y / w_y
    is_by_y = by_y < by_x
    q_by_axis = slowness * where(is_by_y, b, a) / where(is_by_y, length_y, length_x)

    gap, determinant, mixed = r_y - r_x, stretch_x + b * b, a * b * w_x * w_y
    linear = stretch_x * w_y * w_y - mixed
    quadratic = stretch_y * w_x * w_x - mixed + linear
    across = w_x * w_y * gap
    rise = (linear * gap + root(determinant * (quadratic * slowness * slowness - across * across))) / quadratic
    along_x, along_y = w_x * rise, w_y * (rise - gap)
    q = (a * along_x + b * along_y) / determinant
    is_upwind = (along_x > a * q) & (along_y > b * q)
    return AlongLevel(where(is_upwind, r_x + rise, least(by_x, by_y)), where(is_upwind, q, q_by_axis))


class _Line(NamedTuple):
    """A horizontal slowness towards the node, α + β·n, with n the vertical slowness towards it."""

    alpha: Lanes
    beta: Lanes


@kernel(inline=True)
def _lines(axis: Axis, r: Lanes, height: Lanes, way: int) -> tuple[_Line, _Line]:
    before, after, slope = axis.before, axis.after, axis.slope * way
    return (
        _Line(before.w * (r - before.r), before.w * height - slope),
        _Line(after.w * (r - after.r), after.w * height + slope),
    )


@kernel(inline=True)
def _upwind(lines: tuple[_Line, _Line], n: Lanes) -> _Line:
    """The side from which the slowness is the greater; or nothing, if it is positive from neither."""
    before, after = lines
    from_before, from_after = before.alpha + before.beta * n, after.alpha + after.beta * n
    is_after = from_after > from_before
    counts = where(is_after, from_after, from_before) > 0
    return _Line(
        where(counts, where(is_after, after.alpha, before.alpha), 0),
        where(counts, where(is_after, after.beta, before.beta), 0),
    )


@kernel(inline=True)
def comes_across(vertical: Difference, level: AlongLevel, way: int) -> Mask:
    """Whether a ray from the next level, going down if `way` is 1 and up if it is −1, beats that along this one."""
    return vertical.w * (level.u - vertical.r) > level.q * way


@kernel(inline=True)
def across_levels(
    first: Axis, second: Axis, vertical: Difference, level: AlongLevel, slowness: Lanes, way: int
) -> Lanes:
    """u for that ray, from the greater root of Σ (α + β·n)² + n² = s² over the horizontal axes."""
    height = 1 / vertical.w
    lines_x, lines_y = _lines(first, vertical.r, height, way), _lines(second, vertical.r, height, way)
    n = least(slowness, vertical.w * (level.u - vertical.r))
    for _ in range(_CHOICES):
        x, y = _upwind(lines_x, n), _upwind(lines_y, n)
        quadratic, across = 1 + x.beta * x.beta + y.beta * y.beta, x.alpha * y.beta - y.alpha * x.beta
        discriminant = quadratic * slowness * slowness - x.alpha * x.alpha - y.alpha * y.alpha - across * across
        n = (root(where(discriminant > 0, discriminant, 0)) - x.alpha * x.beta - y.alpha * y.beta) / quadratic
    return vertical.r + n * height
