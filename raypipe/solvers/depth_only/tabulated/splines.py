"""ISCloc's interpolation: natural cubic splines through 6 distances about a pick, and then through 4 depths.

Nodes without a time are left out, and two that remain are extrapolated from. A pick on a row or a column of the table
uses that alone. The splines in distance are the same all across a cell, so their cubics are worked out once. The four
quantities of a node are in the lanes of one vector.
"""

import math
from typing import NamedTuple

import numpy as np

from raypipe.models.tabulated import TIME, Nodes
from raypipe.numerics.hermite import interval_of
from raypipe.numerics.kernel import Floats, kernel
from raypipe.numerics.lanes import Lanes, in_all_lanes, lane, load_lanes, store_lanes

_DISTANCES, _DEPTHS, _LANES = 6, 4, 4
_ON_NODE = 1e-8


class Splines(NamedTuple):
    distance: Floats
    depth: Floats
    values: Floats  # over (distance, depth × quantity)
    cubics: Floats  # over (cell in distance, depth × power × quantity), in powers of the distance into the cell
    bridges_holes: bool  # false for LOCSAT's tables, in which a hole parts two branches


class _Knots(NamedTuple):
    """Room for one spline."""

    x: Floats
    y: Floats  # over (knot × quantity)
    second: Floats  # derivative, likewise
    upper: Floats  # diagonal of its equations, after elimination


def make_splines(table: Nodes, bridges_holes: bool) -> Splines:
    distances, depths = table.values.shape[:2]
    cubics = np.full((distances, depths * 4 * _LANES), np.nan)
    values = np.array(table.values, order="C").reshape(distances, -1)
    splines = Splines(np.array(table.distance_deg), np.array(table.depth_km), values, cubics, bridges_holes)
    _fill_cubics(splines, _room())
    return splines


def looked_up(splines: Splines, distance: Floats, depth: Floats) -> Floats:
    """Over (pair, quantity). NaN where the table has no time."""
    found = np.empty((len(distance), _LANES))
    _look_up(splines, distance, depth, _room(), found.ravel())
    return found


def _room() -> _Knots:
    return _Knots._make(np.empty(_DISTANCES * lanes) for lanes in (1, _LANES, _LANES, 1))


@kernel(inline=True)
def _window(cell: int, width: int, size: int) -> tuple[int, int]:
    first = max(min(cell + 1 - width // 2, size - width), 0)
    return first, min(first + width, size)


@kernel(inline=True)
def _with_knot(knots: _Knots, count: int, x: float, y: Lanes) -> int:
    knots.x[count] = x
    store_lanes(knots.y, count * _LANES, y)
    return count + (not math.isnan(lane(y, TIME)))


@kernel(inline=True)
def _secant(knots: _Knots, piece: int) -> Lanes:
    rise = load_lanes(knots.y, (piece + 1) * _LANES) - load_lanes(knots.y, piece * _LANES)
    return rise / (knots.x[piece + 1] - knots.x[piece])


@kernel(inline=True)
def _cubic(knots: _Knots, count: int, at: float) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The piece of the natural spline that starts at or before a place, in powers of the distance from there."""
    x, second = knots.x, in_all_lanes(0.0)
    knots.upper[0] = 0.0
    store_lanes(knots.second, 0, second)
    for knot in range(1, count - 1):
        before, after = x[knot] - x[knot - 1], x[knot + 1] - x[knot]
        inverse = 1 / (2 * (before + after) - before * knots.upper[knot - 1])
        second = (6 * (_secant(knots, knot) - _secant(knots, knot - 1)) - before * second) * inverse
        knots.upper[knot] = after * inverse
        store_lanes(knots.second, knot * _LANES, second)
    piece, at_end = count - 2, in_all_lanes(0.0)
    while piece > 0 and x[piece] > at:
        piece, at_end = piece - 1, second
        second = load_lanes(knots.second, piece * _LANES) - knots.upper[piece] * at_end
    width, into = x[piece + 1] - x[piece], at - x[piece]
    third, slope = (at_end - second) / (6 * width), _secant(knots, piece) - (2 * second + at_end) * (width / 6)
    value = load_lanes(knots.y, piece * _LANES) + into * (slope + into * (0.5 * second + into * third))
    return value, slope + into * (second + 3 * into * third), 0.5 * second + 3 * into * third, third


@kernel()
def _fill_cubics(splines: Splines, knots: _Knots) -> None:
    for cell in range(len(splines.distance) - 1):
        first, stop = _window(cell, _DISTANCES, len(splines.distance))
        for column in range(len(splines.depth)):
            count = 0
            for row in range(first, stop):
                values = load_lanes(splines.values[row], column * _LANES)
                count = _with_knot(knots, count, splines.distance[row], values)
                if math.isnan(lane(values, TIME)) and not splines.bridges_holes:
                    count *= row > cell + 1
                    if row >= cell:
                        break
            if count >= 2:
                cubic = _cubic(knots, count, splines.distance[cell])
                for power in range(4):
                    store_lanes(splines.cubics[cell], (4 * column + power) * _LANES, cubic[power])


@kernel(inline=True)
def _place(axis: Floats, at: float) -> tuple[int, bool]:
    """The cell that a place is in, or the node that it is on; and whether it is on one."""
    cell = interval_of(axis, at)
    cell += cell + 1 < len(axis) and axis[cell + 1] - at < _ON_NODE
    return cell, abs(at - axis[cell]) < _ON_NODE


@kernel(inline=True)
def _in_distance(splines: Splines, row: int, is_on_row: bool, column: int, into: float) -> Lanes:
    if is_on_row:
        return load_lanes(splines.values[row], column * _LANES)
    cubics, at = splines.cubics[row], 4 * column * _LANES
    highest = load_lanes(cubics, at + 2 * _LANES) + into * load_lanes(cubics, at + 3 * _LANES)
    return load_lanes(cubics, at) + into * (load_lanes(cubics, at + _LANES) + into * highest)


@kernel()
def _look_up(splines: Splines, distances: Floats, depths: Floats, knots: _Knots, found: Floats) -> None:
    nothing = in_all_lanes(math.nan)
    for pair in range(len(distances)):
        distance, depth, result = distances[pair], depths[pair], nothing
        if splines.distance[0] <= distance <= splines.distance[-1] and splines.depth[0] <= depth <= splines.depth[-1]:
            row, is_on_row = _place(splines.distance, distance)
            cell, is_on_column = _place(splines.depth, depth)
            first, stop = (cell, cell + 1) if is_on_column else _window(cell, _DEPTHS, len(splines.depth))
            count = 0
            for column in range(first, stop):
                result = _in_distance(splines, row, is_on_row, column, distance - splines.distance[row])
                count = _with_knot(knots, count, splines.depth[column], result)
                if math.isnan(lane(result, TIME)) and not splines.bridges_holes:
                    count *= column > cell + 1
                    if column >= cell:
                        break
            if not is_on_column:
                result = _cubic(knots, count, depth)[0] if count >= 2 else nothing
        store_lanes(found, pair * _LANES, result if lane(result, TIME) >= 0 else nothing)
