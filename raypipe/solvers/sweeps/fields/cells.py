"""The cell of a field or a table that holds a point, and τ there by trilinear interpolation."""

import math
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import DEPTH
from raypipe.models.gridded.spline import Taylor
from raypipe.numerics.hermite import interval_of
from raypipe.numerics.kernel import Floats, Singles, kernel
from raypipe.numerics.vectors import Vector

_LEAST_WEIGHT = 1e-12


class Span(NamedTuple):
    """Where a point is along one axis."""

    nodes: int  # how many the axis has
    first: int
    step: int  # to the cell's other end: 0 if the axis has but one node
    part: float
    per_unit: float


Cell = tuple[Span, Span, Span]


@kernel(inline=True)
def span_of(axis: Floats, x: float) -> Span:
    """The cell is first guessed as if the axis were even."""
    last = len(axis) - 2
    if last < 0:
        return Span(1, 0, 0, 0.0, 0.0)
    cell = min(max(int((x - axis[0]) / (axis[np.uint64(last + 1)] - axis[0]) * (last + 1)), 0), last)
    if not axis[np.uint64(cell)] <= x < axis[np.uint64(cell + 1)]:
        cell = interval_of(axis, x)
    start = axis[np.uint64(cell)]
    per_unit = 1 / (axis[np.uint64(cell + 1)] - start)
    return Span(len(axis), cell, 1, min(max((x - start) * per_unit, 0.0), 1.0), per_unit)


@kernel(inline=True)
def cell_of(axes: tuple[Floats, ...], at: Vector) -> Cell:
    return span_of(axes[0], at[0]), span_of(axes[1], at[1]), span_of(axes[2], at[2])


@kernel(inline=True)
def corner(cell: Cell, number: int) -> tuple[int, float]:
    """Its node, in C order, and its weight. None has no weight, so a point on a node without a value has its cell's."""
    a, b, c = cell
    i, j, k = number >> 2, number >> 1 & 1, number & 1
    node = ((a.first + i * a.step) * b.nodes + b.first + j * b.step) * c.nodes + c.first + k * c.step
    weight = (a.part if i else 1 - a.part) * (b.part if j else 1 - b.part) * (c.part if k else 1 - c.part)
    return node, weight + _LEAST_WEIGHT


@kernel()
def _mean_of_reached(cell: Cell, taus: Singles) -> float:
    total = share = 0.0
    for number in range(8):
        node, weight = corner(cell, number)
        if not math.isnan(taus[node]):
            total, share = total + weight * taus[node], share + weight
    return total / share


@kernel(inline=True)
def _along(span: Span, first: float, last: float) -> tuple[float, float]:
    """A line's value and slope."""
    return first + span.part * (last - first), (last - first) * span.per_unit


@kernel(inline=True)
def _edge(cell: Cell, taus: Singles, number: int, otherwise: float) -> tuple[float, float]:
    """Along the vertical edge from a corner."""
    upper, lower = taus[np.uint64(corner(cell, number)[0])], taus[np.uint64(corner(cell, number + 1)[0])]
    return _along(cell[DEPTH], otherwise if math.isnan(upper) else upper, otherwise if math.isnan(lower) else lower)


@kernel(inline=True)
def _trilinear(cell: Cell, taus: Singles, otherwise: float) -> Taylor:
    p, q = _edge(cell, taus, 0, otherwise), _edge(cell, taus, 2, otherwise)
    r, s = _edge(cell, taus, 4, otherwise), _edge(cell, taus, 6, otherwise)
    a, b, _ = cell
    (near, near_by_b), (far, far_by_b) = _along(b, p[0], q[0]), _along(b, r[0], s[0])
    tau, by_a = _along(a, near, far)
    by_c = _along(a, _along(b, p[1], q[1])[0], _along(b, r[1], s[1])[0])[0]
    none = (0.0, 0.0, 0.0)
    return Taylor(tau, (by_a, _along(a, near_by_b, far_by_b)[0], by_c), (none, none, none))


@kernel(inline=True)
def tau_at(cell: Cell, taus: Singles) -> Taylor:
    """A corner that the wave does not reach has the mean of the others."""
    tau = _trilinear(cell, taus, math.nan)
    return _trilinear(cell, taus, _mean_of_reached(cell, taus)) if math.isnan(tau.value) else tau
