"""The one spline evaluator: tensor products of B-splines of degree 0, 1 or 3, on uneven axes.

Cubics pass through the node values with not-a-knot ends, so they are exact for a cubic field right
up to the edges. A sheet may give its slopes too, and is then a Hermite cubic: see bounded.py.
Beyond an edge a sheet goes on along its tangent.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from raypipe.numerics.kernel import Floats, Integers, Records, kernel
from raypipe.numerics.vectors import Matrix, Vector, load

# Along one axis, four coefficients bear on a point. They have a weight in the value and in each of two derivatives.
_Four = tuple[float, float, float, float]
_Weights = tuple[_Four, _Four, _Four]
# A basis function's polynomial is fitted to its values at these parts of an interval.
_SAMPLES = np.array([0.1, 0.4, 0.6, 0.9])

# One axis of one sheet. A `stride` of 0 means that the sheet does not vary along it.
_SHEET_AXIS = np.dtype([(name, "i8") for name in ("first_interval", "interval_count", "stride", "first_value")])
_INTERVAL = np.dtype(
    [
        ("start", "f8"),
        ("end", "f8"),
        ("first_coefficient", "i8"),
        ("per_unit", "f8"),  # the axis's intervals per unit of length, from which to guess an interval's number
        ("basis", "f8", (4, 4)),  # (basis function, power of the distance from `start`)
    ]
)


class Taylor(NamedTuple):
    """A function at one point, to second order."""

    value: float
    gradient: Vector
    hessian: Matrix


class Splines(NamedTuple):
    """Many functions of three coordinates ("sheets"), packed so that a kernel is passed little."""

    sheets: Records  # (sheet, axis)
    intervals: Records
    values: Floats  # the coefficients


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


def _fit(axis: Floats, values: Floats, along: int, degree: int) -> tuple[Records, Floats]:
    """One axis's intervals, and the values as coefficients along it."""
    edges = cell_edges(axis) if degree == 0 else axis
    width = np.diff(edges)
    intervals = np.zeros(len(width), _INTERVAL)
    intervals["start"], intervals["end"] = edges[:-1], edges[1:]
    intervals["per_unit"] = len(width) / (np.ptp(edges) or 1)
    if degree == 0:
        intervals["first_coefficient"] = np.arange(len(width))
        intervals["basis"][:, 0, 0] = 1.0
        return intervals, values
    knots = np.concatenate([axis[:1], axis, axis[-1:]])
    if degree > 1:
        spline = make_interp_spline(axis, values, degree, axis=along)
        knots, values = spline.t, np.moveaxis(spline.c, 0, along)
    order = degree + 1
    basis = BSpline.design_matrix((edges[:-1, None] + width[:, None] * _SAMPLES).ravel(), knots, degree)
    sampled = basis.data.reshape(len(width), 4, order)[:, :order]
    powers = np.linalg.inv(np.vander(_SAMPLES[:order], increasing=True)) @ sampled
    intervals["basis"][:, :order, :order] = powers.transpose(0, 2, 1) / width[:, None, None] ** np.arange(order)
    intervals["first_coefficient"] = basis.indices.reshape(len(width), -1)[:, 0]
    return intervals, values


def _hermite_intervals(axis: Floats) -> Records:
    """The intervals of an axis whose coefficients are the value and the slope at one end, and then at the other."""
    intervals = _fit(axis, axis, 0, 1)[0]
    width = np.diff(axis)[:, None, None]
    on_unit_interval = np.array([[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1]])
    is_slope = np.array([0, 1, 0, 1])[:, None]
    intervals["first_coefficient"] = 2 * np.arange(len(intervals))
    intervals["basis"] = on_unit_interval * width ** (is_slope - np.arange(4))
    return intervals


def _fitted(sheet: Sheet) -> tuple[list[Records], Floats]:
    """The intervals of each axis, and the coefficients, padded so that four can be read from any interval."""
    values = sheet.values if sheet.sloped else without_constant_axes(sheet.values)
    intervals, padding = [], []
    for along, axis in enumerate(sheet.axes):
        is_constant = values.shape[along] == 1
        degree = min(sheet.degrees[along], values.shape[along] - 1)
        if along in sheet.sloped:
            own = _hermite_intervals(axis)
        else:
            own, values = _fit(axis[:1] if is_constant else axis, values, along, degree)
        intervals.append(own)
        padding.append((0, 0 if is_constant else 3 - degree))
    return intervals, np.ascontiguousarray(np.pad(values, padding), float)


def make_splines(sheets: Sequence[Sheet]) -> Splines:
    intervals, coefficients = zip(*map(_fitted, sheets), strict=True)
    table = np.zeros((len(sheets), 3), _SHEET_AXIS)
    counts = np.array([list(map(len, each)) for each in intervals])
    sizes = np.array([each.size for each in coefficients])
    table["interval_count"] = counts
    table["first_interval"] = np.cumsum(counts).reshape(counts.shape) - counts
    table["stride"] = [np.array(each.strides) // each.itemsize * (np.array(each.shape) > 1) for each in coefficients]
    table["first_value"] = (np.cumsum(sizes) - sizes)[:, None]
    every_axis = [own for each in intervals for own in each]
    return Splines(table, np.concatenate(every_axis), np.concatenate([each.ravel() for each in coefficients]))


@kernel(inline=True)
def _basis(interval: Records, function: int, x: float, beyond: float) -> Vector:
    """A basis function and its two derivatives, at x into an interval and then `beyond` along its tangent."""
    basis = interval["basis"]
    c0, c1, c2, c3 = basis[function, 0], basis[function, 1], basis[function, 2], basis[function, 3]
    slope = c1 + x * (2 * c2 + 3 * x * c3)
    return c0 + x * (c1 + x * (c2 + x * c3)) + beyond * slope, slope, (2 * c2 + 6 * x * c3) * (beyond == 0)


@kernel(inline=True)
def _interval(intervals: Records, first: int, last: int, x: float) -> tuple[int, float]:
    """The interval that holds a coordinate, or is nearest to it; and the nearest coordinate in it."""
    start = intervals[first]["start"]
    inside = min(x, intervals[last]["end"]) if x > start else start
    index = min(first + int((inside - start) * intervals[first]["per_unit"]), last)
    while inside > intervals[index]["end"]:
        index += 1
    while inside < intervals[index]["start"]:
        index -= 1
    return index, inside


@kernel()
def cell_faces(splines: Splines, sheet: int, axis: int, x: float) -> tuple[float, float]:
    """The nodes on either side of a coordinate at which a sheet's polynomial changes; infinite for none."""
    first = splines.sheets[sheet, axis]["first_interval"]
    last = first + splines.sheets[sheet, axis]["interval_count"] - 1
    index = _interval(splines.intervals, first, last, x)[0]
    interval = splines.intervals[index]
    return interval["start"] if index > first else -np.inf, interval["end"] if index < last else np.inf


@kernel(inline=True)
def _weights(splines: Splines, sheet: int, axis: int, x: float) -> tuple[int, int, _Weights]:
    """The offset and stride of four coefficients, and their weights in the value and its two derivatives."""
    along = splines.sheets[sheet, axis]
    first, stride = along["first_interval"], along["stride"]
    if stride == 0:
        return 0, 0, ((1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0))
    index, inside = _interval(splines.intervals, first, first + along["interval_count"] - 1, x)
    interval = splines.intervals[index]
    local, beyond = inside - interval["start"], x - inside
    a, b = _basis(interval, 0, local, beyond), _basis(interval, 1, local, beyond)
    c, d = _basis(interval, 2, local, beyond), _basis(interval, 3, local, beyond)
    weights = (a[0], b[0], c[0], d[0]), (a[1], b[1], c[1], d[1]), (a[2], b[2], c[2], d[2])
    return interval["first_coefficient"] * stride, stride, weights


@kernel(inline=True)
def _sum(w: _Four, a: float, b: float, c: float, d: float) -> float:
    return (w[0] * a + w[1] * b) + (w[2] * c + w[3] * d)


class _Line(NamedTuple):
    """A sum along the last axis, c, with its derivatives."""

    f: float
    f_c: float
    f_cc: float


class _Plane(NamedTuple):
    """A sum over the last two axes, b and c, with its derivatives."""

    f: float
    f_b: float
    f_c: float
    f_bb: float
    f_bc: float
    f_cc: float


@kernel(inline=True)
def _line(values: Floats, at: int, stride: int, weights: _Weights) -> _Line:
    index = np.uint64  # which spares the check for a negative index
    four = values[index(at)], values[index(at + stride)], values[index(at + 2 * stride)], values[index(at + 3 * stride)]
    plain, first, second = weights
    return _Line(_sum(plain, *four), _sum(first, *four), _sum(second, *four))


@kernel(inline=True)
def _plane(values: Floats, at: int, stride_b: int, stride_c: int, along_b: _Weights, along_c: _Weights) -> _Plane:
    p = _line(values, at, stride_c, along_c)
    if stride_b == 0:
        return _Plane(p.f, 0.0, p.f_c, 0.0, 0.0, p.f_cc)
    q = _line(values, at + stride_b, stride_c, along_c)
    r = _line(values, at + 2 * stride_b, stride_c, along_c)
    s = _line(values, at + 3 * stride_b, stride_c, along_c)
    plain, first, second = along_b
    f, f_c = (p.f, q.f, r.f, s.f), (p.f_c, q.f_c, r.f_c, s.f_c)
    f_cc = _sum(plain, p.f_cc, q.f_cc, r.f_cc, s.f_cc)
    return _Plane(_sum(plain, *f), _sum(first, *f), _sum(plain, *f_c), _sum(second, *f), _sum(first, *f_c), f_cc)


@kernel()
def evaluate(splines: Splines, sheet: int, at: Vector) -> Taylor:
    """A sheet at one point, with derivatives along the grid's axes a, b and c."""
    first_a, stride_a, along_a = _weights(splines, sheet, 0, at[0])
    first_b, stride_b, along_b = _weights(splines, sheet, 1, at[1])
    first_c, stride_c, along_c = _weights(splines, sheet, 2, at[2])
    start = splines.sheets[sheet, 0]["first_value"] + first_a + first_b + first_c
    p = q = r = s = _plane(splines.values, start, stride_b, stride_c, along_b, along_c)
    if stride_a:
        q = _plane(splines.values, start + stride_a, stride_b, stride_c, along_b, along_c)
        r = _plane(splines.values, start + 2 * stride_a, stride_b, stride_c, along_b, along_c)
        s = _plane(splines.values, start + 3 * stride_a, stride_b, stride_c, along_b, along_c)
    plain, first, second = along_a
    f = p.f, q.f, r.f, s.f
    f_b = p.f_b, q.f_b, r.f_b, s.f_b
    f_c = p.f_c, q.f_c, r.f_c, s.f_c
    gradient = _sum(first, *f), _sum(plain, *f_b), _sum(plain, *f_c)
    aa, ab, ac = _sum(second, *f), _sum(first, *f_b), _sum(first, *f_c)
    bb = _sum(plain, p.f_bb, q.f_bb, r.f_bb, s.f_bb)
    bc = _sum(plain, p.f_bc, q.f_bc, r.f_bc, s.f_bc)
    cc = _sum(plain, p.f_cc, q.f_cc, r.f_cc, s.f_cc)
    return Taylor(_sum(plain, *f), gradient, ((aa, ab, ac), (ab, bb, bc), (ac, bc, cc)))


@kernel()
def _evaluate_all(splines: Splines, sheets: Integers, coordinates: Floats, values: Floats) -> None:
    for row in range(len(values)):
        values[row] = evaluate(splines, sheets[row], load(coordinates[row])).value


def values_at(splines: Splines, sheets: int | Integers, coordinates: Floats) -> Floats:
    """One sheet, or one for each point, at (n, 3) coordinates."""
    values = np.empty(len(coordinates))
    _evaluate_all(splines, np.full(len(values), sheets, np.int64), np.require(coordinates, float, ["C", "W"]), values)
    return values


@kernel()
def _evaluate_mesh(splines: Splines, sheet: int, axes: tuple[Floats, ...], column: Floats, values: Floats) -> None:
    """Each vertical line's coefficients are summed once into `column`, and serve all its nodes."""
    for i in range(values.shape[0]):
        first_a, stride_a, (weights_a, _, _) = _weights(splines, sheet, 0, axes[0][i])
        for j in range(values.shape[1]):
            first_b, stride_b, (weights_b, _, _) = _weights(splines, sheet, 1, axes[1][j])
            for at in range(len(column)):
                column[at] = 0.0
            for a in range(4 if stride_a else 1):
                for b in range(4 if stride_b else 1):
                    start = splines.sheets[sheet, 0]["first_value"] + first_a + a * stride_a + first_b + b * stride_b
                    weight = weights_a[a] * weights_b[b]
                    for at in range(len(column)):
                        column[at] += weight * splines.values[np.uint64(start + at)]
            for k in range(values.shape[2]):
                first_c, stride_c, along_c = _weights(splines, sheet, 2, axes[2][k])
                values[i, j, k] = _line(column, first_c, stride_c, along_c).f


def values_on(splines: Splines, sheet: int, axes: Sequence[Floats]) -> Floats:
    """One sheet at every node of three axes."""
    vertical = splines.sheets[sheet, 2]
    last = splines.intervals[vertical["first_interval"] + vertical["interval_count"] - 1]
    column = np.empty(last["first_coefficient"] + 4 if vertical["stride"] else 1)
    values = np.empty([len(axis) for axis in axes])
    _evaluate_mesh(splines, sheet, tuple(np.array(axis, float) for axis in axes), column, values)
    return values
