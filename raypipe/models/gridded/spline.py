"""The one spline evaluator: tensor products of B-splines of degree 0, 1 or 3, on uneven axes.

Cubics pass through the node values with not-a-knot ends, so they are exact for a cubic field right
up to the edges. A sheet may give its slopes too, and is then a Hermite cubic: see bounded.py.
Beyond an edge a sheet goes on along its tangent.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from raypipe.numerics.kernel import Floats, Integers, kernel
from raypipe.numerics.vectors import Matrix, Vector

Taylor = tuple[float, Vector, Matrix]  # a value, its gradient and its second derivatives
_Four = tuple[float, float, float, float]
_Weights = tuple[_Four, _Four, _Four]
_SAMPLES = np.array([0.1, 0.4, 0.6, 0.9])


class Splines(NamedTuple):
    """Many functions of three coordinates ("sheets"), packed so that a kernel is passed little."""

    sheets: Integers  # (sheet, axis, first interval or number of intervals or stride or start in `values`)
    intervals: Floats  # (interval, start or end or first coefficient or intervals per unit, then 4 × 4 powers)
    values: Floats


class Sheet(NamedTuple):
    axes: Sequence[Floats]
    values: Floats
    degrees: tuple[int, int, int]
    sloped: tuple[int, ...] = ()  # the axes along which each node's value is followed by its slope


def without_constant_axes(values: Floats) -> Floats:
    """Of the last three axes, one along which nothing changes keeps a single node, and then costs nothing."""
    for along in (-3, -2, -1):
        first = values.take([0], along)
        values = first if (values == first).all() else values
    return values


def cell_edges(axis: Floats) -> Floats:
    """The faces of cells that are centred on the nodes, and end with the grid."""
    return np.concatenate([axis[:1], (axis[:-1] + axis[1:]) / 2, axis[-1:]])


def _fit(axis: Floats, values: Floats, along: int, degree: int) -> tuple[Floats, Floats]:
    """One axis's intervals, and the values as coefficients along it."""
    edges = cell_edges(axis) if degree == 0 else axis
    width, rows = np.diff(edges), np.zeros((len(edges) - 1, 20))
    rows[:, 0], rows[:, 1], rows[:, 3] = edges[:-1], edges[1:], len(width) / (np.ptp(edges) or 1)
    if degree == 0:
        rows[:, 2], rows[:, 4] = np.arange(len(width)), 1.0
        return rows, values
    if degree > 1:
        values = np.moveaxis((spline := make_interp_spline(axis, values, degree, axis=along)).c, 0, along)
    knots = spline.t if degree > 1 else np.concatenate([axis[:1], axis, axis[-1:]])
    basis = BSpline.design_matrix((edges[:-1, None] + width[:, None] * _SAMPLES).ravel(), knots, degree)
    sampled = basis.data.reshape(len(width), 4, degree + 1)[:, : degree + 1]
    powers = np.linalg.inv(np.vander(_SAMPLES[: degree + 1], increasing=True)) @ sampled
    block = np.zeros((len(width), 4, 4))
    block[:, : degree + 1, : degree + 1] = powers.transpose(0, 2, 1) / width[:, None, None] ** np.arange(degree + 1)
    rows[:, 2], rows[:, 4:] = basis.indices.reshape(len(width), -1)[:, 0], block.reshape(-1, 16)
    return rows, values


def _hermite_intervals(axis: Floats) -> Floats:
    """The intervals of an axis whose coefficients are the value and the slope at one end, and then at the other."""
    rows = _fit(axis, axis, 0, 1)[0]
    width = np.diff(axis)[:, None, None]
    on_unit_interval = np.array([[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1]])
    is_slope = np.array([0, 1, 0, 1])[:, None]
    rows[:, 2] = 2 * np.arange(len(rows))
    rows[:, 4:] = (on_unit_interval * width ** (is_slope - np.arange(4))).reshape(-1, 16)
    return rows


def make_splines(sheets: Sequence[Sheet]) -> Splines:
    table, intervals, coefficients = np.zeros((len(sheets), 3, 4), np.int64), [], []
    rows_used = values_used = 0
    for index, (axes, values, degrees, sloped) in enumerate(sheets):
        padding = []
        values = values if sloped else without_constant_axes(values)
        for along, axis in enumerate(axes):
            constant, degree = values.shape[along] == 1, min(degrees[along], values.shape[along] - 1)
            if along in sloped:
                rows = _hermite_intervals(axis)
            else:
                rows, values = _fit(axis[:1] if constant else axis, values, along, degree)
            table[index, along, :2], rows_used = (rows_used, len(rows)), rows_used + len(rows)
            intervals.append(rows)
            padding.append((0, 0 if constant else 3 - degree))
        values = np.ascontiguousarray(np.pad(values, padding), float)
        table[index, :, 2] = [
            stride // 8 * (size > 1) for stride, size in zip(values.strides, values.shape, strict=True)
        ]
        table[index, :, 3], values_used = values_used, values_used + values.size
        coefficients.append(values.ravel())
    return Splines(table, np.concatenate(intervals), np.concatenate(coefficients))


@kernel(inline=True)
def _basis(rows: Floats, row: int, at: int, x: float, beyond: float) -> Vector:
    c0, c1, c2, c3 = rows[row, at], rows[row, at + 1], rows[row, at + 2], rows[row, at + 3]
    slope = c1 + x * (2 * c2 + 3 * x * c3)
    return c0 + x * (c1 + x * (c2 + x * c3)) + beyond * slope, slope, (2 * c2 + 6 * x * c3) * (beyond == 0)


@kernel(inline=True)
def _interval(rows: Floats, first: int, last: int, x: float) -> tuple[int, float]:
    """The row of the interval that holds a coordinate, or is nearest to it; and the nearest coordinate in it."""
    inside = min(x, rows[last, 1]) if x > rows[first, 0] else rows[first, 0]
    row = min(first + int((inside - rows[first, 0]) * rows[first, 3]), last)
    while inside > rows[row, 1]:
        row += 1
    while inside < rows[row, 0]:
        row -= 1
    return row, inside


@kernel()
def cell_faces(splines: Splines, sheet: int, axis: int, x: float) -> tuple[float, float]:
    """The nodes on either side of a coordinate at which a sheet's polynomial changes; infinite for none."""
    rows, first = splines.intervals, splines.sheets[sheet, axis, 0]
    last = first + splines.sheets[sheet, axis, 1] - 1
    row = _interval(rows, first, last, x)[0]
    return rows[row, 0] if row > first else -np.inf, rows[row, 1] if row < last else np.inf


@kernel(inline=True)
def _weights(splines: Splines, sheet: int, axis: int, x: float) -> tuple[int, int, _Weights]:
    """The offset and stride of four coefficients, and their weights in the value and its two derivatives."""
    rows, first, stride = splines.intervals, splines.sheets[sheet, axis, 0], splines.sheets[sheet, axis, 2]
    if stride == 0:
        return 0, 0, ((1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0))
    row, inside = _interval(rows, first, first + splines.sheets[sheet, axis, 1] - 1, x)
    local, beyond = inside - rows[row, 0], x - inside
    a, b = _basis(rows, row, 4, local, beyond), _basis(rows, row, 8, local, beyond)
    c, d = _basis(rows, row, 12, local, beyond), _basis(rows, row, 16, local, beyond)
    return (
        int(rows[row, 2]) * stride,
        stride,
        ((a[0], b[0], c[0], d[0]), (a[1], b[1], c[1], d[1]), (a[2], b[2], c[2], d[2])),
    )


@kernel(inline=True)
def _sum(w: _Four, a: float, b: float, c: float, d: float) -> float:
    return (w[0] * a + w[1] * b) + (w[2] * c + w[3] * d)


@kernel(inline=True)
def _line(values: Floats, at: int, stride: int, w: _Weights) -> Vector:
    index = np.uint64
    four = values[index(at)], values[index(at + stride)], values[index(at + 2 * stride)], values[index(at + 3 * stride)]
    return _sum(w[0], *four), _sum(w[1], *four), _sum(w[2], *four)


@kernel(inline=True)
def _plane(values: Floats, at: int, strides: tuple[int, int], v: _Weights, w: _Weights) -> tuple[float, ...]:
    """Over the last two axes b and c: the value, and its derivatives in b, c, bb, bc and cc."""
    p = _line(values, at, strides[1], w)
    if strides[0] == 0:
        return p[0], 0.0, p[1], 0.0, 0.0, p[2]
    q, r = _line(values, at + strides[0], strides[1], w), _line(values, at + 2 * strides[0], strides[1], w)
    s = _line(values, at + 3 * strides[0], strides[1], w)
    plain, sloped = (p[0], q[0], r[0], s[0]), (p[1], q[1], r[1], s[1])
    bent = _sum(v[0], p[2], q[2], r[2], s[2])
    return _sum(v[0], *plain), _sum(v[1], *plain), _sum(v[0], *sloped), _sum(v[2], *plain), _sum(v[1], *sloped), bent


@kernel()
def evaluate(splines: Splines, sheet: int, at: Vector) -> Taylor:
    """A sheet at one point, with derivatives along the grid's axes."""
    first_a, stride, u = _weights(splines, sheet, 0, at[0])
    first_b, stride_b, v = _weights(splines, sheet, 1, at[1])
    first_c, stride_c, w = _weights(splines, sheet, 2, at[2])
    values, start, strides = (
        splines.values,
        splines.sheets[sheet, 0, 3] + first_a + first_b + first_c,
        (stride_b, stride_c),
    )
    p = q = r = s = _plane(values, start, strides, v, w)
    if stride:
        q, r = _plane(values, start + stride, strides, v, w), _plane(values, start + 2 * stride, strides, v, w)
        s = _plane(values, start + 3 * stride, strides, v, w)
    f, f_b, f_c = (p[0], q[0], r[0], s[0]), (p[1], q[1], r[1], s[1]), (p[2], q[2], r[2], s[2])
    ab, ac, bc = _sum(u[1], *f_b), _sum(u[1], *f_c), _sum(u[0], p[4], q[4], r[4], s[4])
    bb, cc = _sum(u[0], p[3], q[3], r[3], s[3]), _sum(u[0], p[5], q[5], r[5], s[5])
    gradient = _sum(u[1], *f), _sum(u[0], *f_b), _sum(u[0], *f_c)
    return _sum(u[0], *f), gradient, ((_sum(u[2], *f), ab, ac), (ab, bb, bc), (ac, bc, cc))


@kernel()
def _evaluate_all(splines: Splines, sheets: Integers, coordinates: Floats, values: Floats) -> None:
    for row in range(len(values)):
        values[row] = evaluate(splines, sheets[row], (coordinates[row, 0], coordinates[row, 1], coordinates[row, 2])).value


def values_at(splines: Splines, sheets: int | Integers, coordinates: Floats) -> Floats:
    """One sheet, or one for each point, at (n, 3) coordinates."""
    values = np.empty(len(coordinates))
    _evaluate_all(splines, np.full(len(values), sheets, np.int64), np.require(coordinates, float, ["C", "W"]), values)
    return values


@kernel()
def _evaluate_mesh(splines: Splines, sheet: int, axes: tuple[Floats, ...], column: Floats, values: Floats) -> None:
    """Each vertical line's coefficients are summed once into `column`, and serve all its nodes."""
    for i in range(values.shape[0]):
        first_a, stride_a, u = _weights(splines, sheet, 0, axes[0][i])
        for j in range(values.shape[1]):
            first_b, stride_b, v = _weights(splines, sheet, 1, axes[1][j])
            for at in range(len(column)):
                column[at] = 0.0
            for a in range(4 if stride_a else 1):
                for b in range(4 if stride_b else 1):
                    start = splines.sheets[sheet, 0, 3] + first_a + a * stride_a + first_b + b * stride_b
                    weight = u[0][a] * v[0][b]
                    for at in range(len(column)):
                        column[at] += weight * splines.values[np.uint64(start + at)]
            for k in range(values.shape[2]):
                first_c, stride_c, w = _weights(splines, sheet, 2, axes[2][k])
                values[i, j, k] = _line(column, first_c, stride_c, w)[0]


def values_on(splines: Splines, sheet: int, axes: Sequence[Floats]) -> Floats:
    """One sheet at every node of three axes."""
    first, count, stride = splines.sheets[sheet, 2, :3]
    column = np.empty(int(splines.intervals[first + count - 1, 2]) + 4 if stride else 1)
    values = np.empty([len(axis) for axis in axes])
    _evaluate_mesh(splines, sheet, tuple(np.array(axis, float) for axis in axes), column, values)
    return values
