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
from raypipe.numerics.lanes import DOUBLE_LANES, Lanes, Mask, lane, load_lanes, sum_of_four, where
from raypipe.numerics.vectors import Matrix, Vector, load

# Along one axis, four coefficients bear on a point, one to a lane. They have a weight in the value and in each of two
# derivatives.
_Weights = tuple[Lanes, Lanes, Lanes]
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
        ("basis", "f8", (4, 4)),  # (power of the distance from `start`, basis function)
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
    values: Floats  # the coefficients, and then room to read a whole vector from the last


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
    intervals["basis"][:, :order, :order] = powers / width[:, None, None] ** np.arange(order)[:, None]
    intervals["first_coefficient"] = basis.indices.reshape(len(width), -1)[:, 0]
    return intervals, values


def _hermite_intervals(axis: Floats) -> Records:
    """The intervals of an axis whose coefficients are the value and the slope at one end, and then at the other."""
    intervals = _fit(axis, axis, 0, 1)[0]
    width = np.diff(axis)[:, None, None]
    on_unit_interval = np.array([[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1]])
    is_slope = np.array([0, 1, 0, 1])[:, None]
    intervals["first_coefficient"] = 2 * np.arange(len(intervals))
    intervals["basis"] = (on_unit_interval * width ** (is_slope - np.arange(4))).transpose(0, 2, 1)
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
    values = [*(each.ravel() for each in coefficients), np.zeros(DOUBLE_LANES)]
    return Splines(table, np.concatenate(every_axis), np.concatenate(values))


@kernel(inline=True)
def _interval(intervals: Records, first: int, last: int, x: float) -> tuple[int, float]:
    """The interval that holds a coordinate, or is nearest to it; and the nearest coordinate in it."""
    start = intervals[np.uint64(first)]["start"]
    inside = min(x, intervals[np.uint64(last)]["end"]) if x > start else start
    index = min(first + int((inside - start) * intervals[np.uint64(first)]["per_unit"]), last)
    while inside > intervals[np.uint64(index)]["end"]:
        index += 1
    while inside < intervals[np.uint64(index)]["start"]:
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
    """The offset and stride of four coefficients, and their weights. Past the last node they go on along the tangent.

    An axis that the sheet does not vary along has one interval, whose first basis function is 1 and the others 0.
    """
    along = splines.sheets[np.uint64(sheet), axis]
    first, stride = along["first_interval"], along["stride"]
    index, local, beyond = first, 0.0, 0.0
    if stride:
        index, inside = _interval(splines.intervals, first, first + along["interval_count"] - 1, x)
        local, beyond = inside - splines.intervals[np.uint64(index)]["start"], x - inside
    interval = splines.intervals[np.uint64(index)]
    basis = interval["basis"]
    c0, c1, c2, c3 = load_lanes(basis, 0), load_lanes(basis, 4), load_lanes(basis, 8), load_lanes(basis, 12)
    slope = c1 + local * (2 * c2 + 3 * local * c3)
    plain = c0 + local * (c1 + local * (c2 + local * c3)) + beyond * slope
    second = (2 * c2 + 6 * local * c3) * np.float64(beyond == 0)
    return interval["first_coefficient"] * stride, stride, (plain, slope, second)


@kernel(inline=True)
def _sum(weights: Lanes, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    return (lane(weights, 0) * a + lane(weights, 1) * b) + (lane(weights, 2) * c + lane(weights, 3) * d)


@kernel(inline=True)
def _total(weights: Lanes, four: Lanes) -> float:
    return sum_of_four(weights * four)


@kernel(inline=True)
def _line(values: Floats, at: int, is_used: Mask) -> Lanes:
    """Four coefficients along the last axis. Where the sheet has only one, the others belong to something else."""
    return where(is_used, load_lanes(values, at), 0)


@kernel(inline=True)
def _plane(values: Floats, at: int, stride: int, is_used: Mask, along_b: _Weights) -> tuple[Lanes, Lanes, Lanes]:
    """Four lines summed along the middle axis, b; and that sum's two derivatives."""
    p, q = _line(values, at, is_used), _line(values, at + stride, is_used)
    r, s = _line(values, at + 2 * stride, is_used), _line(values, at + 3 * stride, is_used)
    plain, first, second = along_b
    return _sum(plain, p, q, r, s), _sum(first, p, q, r, s), _sum(second, p, q, r, s)


@kernel(inline=True)
def taylor_of(splines: Splines, sheet: int, at: Vector) -> Taylor:
    """`evaluate`, for a caller that is worth a copy of it. The compiler leaves out what the caller does not use."""
    first_a, stride_a, along_a = _weights(splines, sheet, 0, at[0])
    first_b, stride_b, along_b = _weights(splines, sheet, 1, at[1])
    first_c, stride_c, (plain_c, slope_c, second_c) = _weights(splines, sheet, 2, at[2])
    start = splines.sheets[np.uint64(sheet), 0]["first_value"] + first_a + first_b + first_c
    is_used = plain_c + (np.inf if stride_c else 0.0) > 0  # all four lanes, or else the first
    p = q = r = s = _plane(splines.values, start, stride_b, is_used, along_b)
    if stride_a:
        q = _plane(splines.values, start + stride_a, stride_b, is_used, along_b)
        r = _plane(splines.values, start + 2 * stride_a, stride_b, is_used, along_b)
        s = _plane(splines.values, start + 3 * stride_a, stride_b, is_used, along_b)
    plain, first, second = along_a
    planes, planes_b, planes_bb = (p[0], q[0], r[0], s[0]), (p[1], q[1], r[1], s[1]), (p[2], q[2], r[2], s[2])
    f, f_a, f_b = _sum(plain, *planes), _sum(first, *planes), _sum(plain, *planes_b)
    gradient = _total(plain_c, f_a), _total(plain_c, f_b), _total(slope_c, f)
    aa, ab, ac = _total(plain_c, _sum(second, *planes)), _total(plain_c, _sum(first, *planes_b)), _total(slope_c, f_a)
    bb, bc, cc = _total(plain_c, _sum(plain, *planes_bb)), _total(slope_c, f_b), _total(second_c, f)
    return Taylor(_total(plain_c, f), gradient, ((aa, ab, ac), (ab, bb, bc), (ac, bc, cc)))


@kernel()
def evaluate(splines: Splines, sheet: int, at: Vector) -> Taylor:
    """A sheet at one point, with derivatives along the grid's axes a, b and c."""
    return taylor_of(splines, sheet, at)


@kernel()
def value_of(splines: Splines, sheet: int, at: Vector) -> float:
    return taylor_of(splines, sheet, at).value


@kernel(inline=True)
def is_constant(splines: Splines, sheet: int) -> bool:
    axes = splines.sheets[np.uint64(sheet)]
    return not axes[0]["stride"] | axes[1]["stride"] | axes[2]["stride"]


@kernel(inline=True)
def constant_of(splines: Splines, sheet: int) -> float:
    return splines.values[np.uint64(splines.sheets[np.uint64(sheet), 0]["first_value"])]


@kernel()
def _evaluate_all(splines: Splines, sheets: Integers, coordinates: Floats, values: Floats) -> None:
    for row in range(len(values)):
        values[row] = value_of(splines, sheets[row], load(coordinates[row]))


def values_at(splines: Splines, sheets: int | Integers, coordinates: Floats) -> Floats:
    """One sheet, or one for each point, at (n, 3) coordinates."""
    values = np.empty(len(coordinates))
    _evaluate_all(splines, np.full(len(values), sheets, np.int64), np.require(coordinates, float, ["C", "W"]), values)
    return values


@kernel()
def _evaluate_mesh(splines: Splines, sheet: int, axes: tuple[Floats, ...], column: Floats, values: Floats) -> None:
    """Each vertical line's coefficients are summed once into `column`, and serve all its nodes."""
    count = len(column) if splines.sheets[sheet, 2]["stride"] else 1
    for i in range(values.shape[0]):
        first_a, stride_a, (weights_a, _, _) = _weights(splines, sheet, 0, axes[0][i])
        for j in range(values.shape[1]):
            first_b, stride_b, (weights_b, _, _) = _weights(splines, sheet, 1, axes[1][j])
            for at in range(count):
                column[at] = 0.0
            for a in range(4 if stride_a else 1):
                for b in range(4 if stride_b else 1):
                    start = splines.sheets[sheet, 0]["first_value"] + first_a + a * stride_a + first_b + b * stride_b
                    weight = lane(weights_a, a) * lane(weights_b, b)
                    for at in range(count):
                        column[at] += weight * splines.values[np.uint64(start + at)]
            for k in range(values.shape[2]):
                first_c, _, (weights_c, _, _) = _weights(splines, sheet, 2, axes[2][k])
                values[i, j, k] = _total(weights_c, load_lanes(column, first_c))


def values_on(splines: Splines, sheet: int, axes: Sequence[Floats]) -> Floats:
    """One sheet at every node of three axes."""
    vertical = splines.sheets[sheet, 2]
    last = splines.intervals[vertical["first_interval"] + vertical["interval_count"] - 1]
    column = np.zeros(last["first_coefficient"] + DOUBLE_LANES)
    values = np.empty([len(axis) for axis in axes])
    _evaluate_mesh(splines, sheet, tuple(np.array(axis, float) for axis in axes), column, values)
    return values
