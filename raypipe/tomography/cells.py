"""Cutting paths at the faces of the cells of a grid."""

import math
from typing import NamedTuple

import numpy as np

from raypipe.numerics.hermite import interval_of
from raypipe.numerics.kernel import Floats, Integers, kernel
from raypipe.results.columns import Columns

# x is treated as a longitude that comes round only after this many km.
_FAR_KM = 1e5


class CellGrid(NamedTuple):
    """Rising edges. Cells are numbered in C order over depth, north and east."""

    depth: Floats
    north: Floats
    east: Floats
    local: bool  # whether north and east are y and x, or latitude and longitude

    @property
    def axes(self) -> dict[str, Floats]:
        return dict(
            zip(("depth", "y", "x") if self.local else ("depth", "latitude", "longitude"), self[:3], strict=True)
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self[:3])


def matrix_rows(cells: CellGrid, point_count: Integers, points: Columns) -> tuple[Columns, Columns]:
    """Variables per ray, and the matrix's entries: one per ray, cell and wave type, in that order."""
    across = ("y_km", "x_km") if cells.local else ("latitude", "longitude")
    places = np.column_stack([points[name] for name in ("depth_km", *across, "path_length_km")])
    counts, lengths = np.zeros(len(point_count), np.int64), np.zeros((2, len(point_count)))
    keys, values = _cut_all(cells, point_count, places, points["wave"], counts, lengths)
    rays = {"entry_count": counts, "ray_length_km": lengths[0], "outside_km": lengths[1]}
    return rays, {"cell": keys >> 1, "wave": (keys & 1).astype(np.uint8), "length_km": values}


@kernel(inline=True)
def _next_edge(edges: Floats, start: float, change: float, reached: float) -> float:
    """The fraction of a segment at which it next meets an edge, beyond the fraction `reached`."""
    if change == 0:
        return 1.0
    index = interval_of(edges, start + reached * change)
    step = 1 if change > 0 else -1
    index += change < 0
    while 0 <= index < len(edges):
        fraction = (edges[index] - start) / change
        if fraction > reached:
            return min(fraction, 1.0)
        index += step
    return 1.0


@kernel(inline=True)
def _turn(cells: CellGrid) -> float:
    return _FAR_KM if cells.local else 360.0


@kernel(inline=True)
def _cell_at(cells: CellGrid, depth: float, north: float, east: float) -> int:
    """A point's cell, or −1. A point on a face belongs to the cell after it, or to the last one."""
    cell = 0
    east = cells.east[0] + (east - cells.east[0]) % _turn(cells)
    for edges, value in ((cells.depth, depth), (cells.north, north), (cells.east, east)):
        if not edges[0] <= value <= edges[-1]:
            return -1
        cell = cell * (len(edges) - 1) + interval_of(edges, value)
    return cell


@kernel(inline=True)
def _piece(cells: CellGrid, start: Floats, end: Floats, reached: float) -> tuple[float, int]:
    """The fraction at which a segment's next piece ends, and that piece's cell."""
    turn = _turn(cells)
    down, north, east = end[0] - start[0], end[1] - start[1], (end[2] - start[2] + turn / 2) % turn - turn / 2
    begin = cells.east[0] + (start[2] - cells.east[0]) % turn
    fraction = min(
        _next_edge(cells.depth, start[0], down, reached),
        _next_edge(cells.north, start[1], north, reached),
        _next_edge(cells.east, begin, east, reached),
    )
    if not 0 <= begin + east - cells.east[0] <= turn:
        fraction = min(fraction, _next_edge(cells.east, begin - math.copysign(turn, east), east, reached))
    middle = (reached + fraction) / 2
    return fraction, _cell_at(cells, start[0] + middle * down, start[1] + middle * north, begin + middle * east)


@kernel(allocates=True)
def _cut_all(
    cells: CellGrid, point_count: Integers, places: Floats, waves: np.ndarray, counts: Integers, lengths: Floats
) -> tuple[Integers, Floats]:
    keys, values = np.empty(1024, np.int64), np.empty(1024)
    used = first = 0
    for ray in range(len(point_count)):
        begun = used
        for point in range(first + 1, first + point_count[ray]):
            length, reached = places[point, 3] - places[point - 1, 3], 0.0
            lengths[0, ray] += length
            while reached < 1:
                fraction, cell = _piece(cells, places[point - 1], places[point], reached)
                key, share, reached = 2 * cell + waves[point], (fraction - reached) * length, fraction
                if cell < 0:
                    lengths[1, ray] += share
                elif used > begun and keys[used - 1] == key:
                    values[used - 1] += share
                elif share > 1e-9:
                    if used == len(keys):
                        keys, values = np.concatenate((keys, keys)), np.concatenate((values, values))
                    keys[used], values[used], used = key, share, used + 1
        used = begun + _sum_repeats(keys[begun:used], values[begun:used])
        counts[ray], first = used - begun, first + point_count[ray]
    return keys[:used], values[:used]


@kernel(allocates=True)
def _sum_repeats(keys: Integers, values: Floats) -> int:
    """Sort one ray's entries in place, add up those of one key, and return how many are left."""
    order = np.argsort(keys, kind="mergesort")
    sorted_keys, sorted_values, kept = keys[order], values[order], 0
    for index in range(len(order)):
        if kept and keys[kept - 1] == sorted_keys[index]:
            values[kept - 1] += sorted_values[index]
        else:
            keys[kept], values[kept], kept = sorted_keys[index], sorted_values[index], kept + 1
    return kept
