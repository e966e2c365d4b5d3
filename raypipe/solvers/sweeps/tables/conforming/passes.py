"""Fast sweeping on grids that follow the interfaces, with one station's grid in each lane of a vector.

A pass goes from column to column, in one of the four horizontal orders. A column is solved afresh from its neighbours,
once downward and once upward, so a ray that dives and rises again is followed in a single pass. The two nodes of an
interface take the earlier of their times.

A column has a mask of its active lanes, and only those are stored; a lane that changes activates the four neighbours. A
station's times are therefore the same, bit for bit, whatever other stations it is swept with.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from raypipe.models.gridded.grid import CARTESIAN, DEPTH
from raypipe.numerics.kernel import Floats, Integers, Singles, kernel
from raypipe.numerics.lanes import (
    SINGLE_LANES,
    Lanes,
    Mask,
    as_bits,
    as_mask,
    in_all_lanes,
    load_lanes,
    magnitude,
    root,
    store_lanes,
    where,
)
from raypipe.solvers.sweeps.differences import FAR, OWN, difference_weights
from raypipe.solvers.sweeps.fast_sweeping.passes import aligned_infinities
from raypipe.solvers.sweeps.tables.conforming.grids import PINCHED_KM, StationGrid
from raypipe.solvers.sweeps.tables.conforming.update import (
    AlongLevel,
    Axis,
    Difference,
    Stencil,
    across_levels,
    along_level,
    comes_across,
    least,
    one_sided,
)

# For each station a node has its slowness twice, its remainder, and room for the table that is made of that.
BYTES_PER_NODE_AND_STATION = 24
# A time that changes by less than this fraction of itself has not moved.
_SETTLED = 2e-5
# After so many passes a time may only fall, as in fast_sweeping/passes.py. After so many more, it has not settled.
_FREE_PASSES, _MOST_PASSES = 16, 200
_ORDERS = ((1, 1), (1, -1), (-1, -1), (-1, 1))
_LEAST_KM = 1e-9

# The terms of a column: the station's offset along each axis and its squared chord, in km at the surface; and the km
# there per unit of the second axis. Then come those of each surface: its depth, and its slope along each axis.
_OFFSET, _SQUARED_CHORD, _KM_PER_UNIT, _SURFACES = 0, 2, 3, 4
_SURFACE_TERMS = 3
# The slots of a level in the scratch array. Each horizontal axis has five.
_FIRST_AXIS, _SECOND_AXIS = 0, 5
_LEVEL_U, _LEVEL_Q, _CONE, _CONE_SLOPE, _U, _SLOTS = range(10, 16)


class _Sweep(NamedTuple):
    """Arrays of floats are flat, and their last dimension is the station."""

    width: int  # how many stations there are. The lanes past them read other numbers, and store nothing
    shape: tuple[int, int, int]
    curvature: float
    starts: Integers  # the first level of each layer, and then the number of levels
    sigma: Floats
    level_stencils: Singles  # over (level, side, field of `Stencil`), in σ; all the stations share them
    u: Singles  # over (column, level); infinite where no wave has been
    slowness: Singles  # over (column, level); 0 in a hole
    columns: Singles  # over (column, term)
    stencils: Singles  # over (index, horizontal axis, side, field of `Stencil`)
    cones: Singles  # over (layer, field of `Cones`)
    seed_times: Singles  # over the levels of each station's own column
    seeded: NDArray[np.uint16]  # for each column, the lanes whose station is on it, as bits
    active: NDArray[np.uint16]  # and those that are to be solved again
    scratch: Singles  # over (level, slot), with all sixteen lanes


def conforming_sweep(grids: Sequence[StationGrid]) -> tuple[list[Singles], NDArray[np.bool_]]:
    """Solve the eikonal equation from each station, on its own grid: see update.py.

    Args:
        grids: Up to sixteen, all of one shape.

    Returns:
        Each station's times, with NaN where no wave arrives; and whether each has settled.
    """
    (rows, columns, levels), width = grids[0].shape, len(grids)
    seeded = np.zeros((rows, columns), np.uint16)
    for lane, grid in enumerate(grids):
        seeded[grid.station_column] |= 1 << lane
    sweep = _Sweep(
        width,
        (rows, columns, levels),
        grids[0].curvature,
        grids[0].levels.starts,
        grids[0].levels.sigma,
        _stencils(grids[0].levels.sigma).astype(np.float32).ravel(),
        u=_in_lanes([np.broadcast_to(np.float32(np.inf), grids[0].shape)] * width),
        slowness=_in_lanes([grid.slowness for grid in grids]),
        columns=_in_lanes([_column_terms(grid) for grid in grids]),
        stencils=_in_lanes([_horizontal_stencils(grid) for grid in grids]),
        cones=_in_lanes([np.column_stack(grid.cones) for grid in grids]),
        seed_times=_in_lanes([grid.seed_times() for grid in grids]),
        seeded=seeded.ravel(),
        active=seeded.flatten(),
        scratch=_in_lanes([np.zeros((levels, _SLOTS))] * SINGLE_LANES),
    )
    for number in range(_MOST_PASSES):
        if not sweep.active.any():
            break
        _pass(sweep, _ORDERS[number % len(_ORDERS)], number < _FREE_PASSES)
    _turn_into_times(sweep)
    is_settled = np.bitwise_or.reduce(sweep.active) >> np.arange(width) & 1 == 0
    times = sweep.u[: rows * columns * levels * width].reshape(rows, columns, width, levels)
    return [times[:, :, lane] for lane in range(width)], is_settled


def _in_lanes(arrays: Sequence[Floats | Singles]) -> Singles:
    """Interleaved and flat, with a vector to spare at the end."""
    size = arrays[0].size * len(arrays)
    flat = aligned_infinities(size)
    lanes = flat[:size].reshape(*arrays[0].shape, len(arrays))
    for row, into in enumerate(lanes):  # a row at a time stays in the cache
        np.stack([each[row] for each in arrays], axis=-1, out=into, casting="same_kind")
    return flat


def _km_axes(grid: StationGrid) -> list[Floats]:
    """The horizontal axes from the station: in km, or on a sphere in km along a great circle."""
    km_per_unit = grid.columns.km_per_unit[0]
    return [(grid.columns.axes[place] - grid.station[place]) * km_per_unit for place in range(2)]


def _column_terms(grid: StationGrid) -> Floats:
    x, y = _km_axes(grid)
    terms = np.zeros((*grid.shape[:2], _SURFACES + _SURFACE_TERMS * grid.surfaces.shape[DEPTH]), np.float32)
    own: tuple[Floats | float, ...]
    if grid.columns.geometry == CARTESIAN:
        own = x[:, None], y, x[:, None] ** 2 + y**2, 1.0
    else:
        radius, latitude = grid.columns.radius, np.radians(grid.columns.axes[0])[:, None]
        north, east, cosine = x[:, None] / radius, y / radius, math.cos(math.radians(grid.station[0]))
        east_versine = 2 * np.sin(east / 2) ** 2
        versine = 2 * np.sin(north / 2) ** 2 + np.cos(latitude) * cosine * east_versine  # the haversine formula
        northward = radius * (np.sin(north) - np.sin(latitude) * cosine * east_versine)
        own = northward, radius * cosine * np.sin(east), 2 * radius**2 * versine, np.maximum(np.cos(latitude), 1e-5)
    for term, values in enumerate(own):
        terms[..., term] = values
    terms[..., _SURFACES::_SURFACE_TERMS] = grid.surfaces
    for place, axis in enumerate((x, y)):
        if len(axis) > 1:
            terms[..., _SURFACES + 1 + place :: _SURFACE_TERMS] = np.gradient(grid.surfaces, axis, axis=place)
    return terms


def _stencils(axis: Floats) -> Floats:
    """Over (node, the side before it or after, field of `Stencil`)."""
    weights = difference_weights(axis)
    gaps = np.column_stack([np.abs(np.roll(axis, 2 * way) - np.roll(axis, way)) for way in (1, -1)])
    return np.stack([weights[:, :, 0, OWN], weights[:, :, 1, OWN], weights[:, :, 1, FAR], gaps], axis=-1)


def _horizontal_stencils(grid: StationGrid) -> Floats:
    stencils = np.ones((max(grid.shape[:2]), 2, 2, len(Stencil._fields)))
    for place, axis in enumerate(_km_axes(grid)):
        stencils[: len(axis), place] = _stencils(axis)
    return stencils


@kernel(inline=True)
def _all(number: float) -> Lanes:
    return in_all_lanes(np.float32(number))


@kernel(inline=True)
def _term(sweep: _Sweep, column: int, term: int) -> Lanes:
    terms = _SURFACES + _SURFACE_TERMS * len(sweep.starts)
    return load_lanes(sweep.columns, (column * terms + term) * sweep.width)


@kernel(inline=True)
def _at_node(sweep: _Sweep, values: Singles, column: int, level: int) -> Lanes:
    return load_lanes(values, (column * sweep.shape[DEPTH] + level) * sweep.width)


@kernel(inline=True)
def _load(sweep: _Sweep, level: int, slot: int) -> Lanes:
    return load_lanes(sweep.scratch, (level * _SLOTS + slot) * SINGLE_LANES)


@kernel(inline=True)
def _store(sweep: _Sweep, level: int, slot: int, lanes: Lanes) -> None:
    store_lanes(sweep.scratch, (level * _SLOTS + slot) * SINGLE_LANES, lanes)


@kernel(inline=True)
def _on_level(sweep: _Sweep, column: int, layer: int, level: int, term: int) -> Lanes:
    """A level's depth or slope, from those of its layer's top and bottom."""
    top = _term(sweep, column, _SURFACES + _SURFACE_TERMS * layer + term)
    return top + sweep.sigma[level] * (_term(sweep, column, _SURFACES + _SURFACE_TERMS * (layer + 1) + term) - top)


@kernel(inline=True)
def _thickness(sweep: _Sweep, column: int, layer: int) -> Lanes:
    top = _SURFACES + _SURFACE_TERMS * layer
    return _term(sweep, column, top + _SURFACE_TERMS) - _term(sweep, column, top)


class _Node(NamedTuple):
    at: tuple[int, int]  # its row and column
    column: int  # the same as one number
    layer: int
    level: int
    cone_time: Lanes


class _Cone(NamedTuple):
    time: Lanes
    gradient: tuple[Lanes, Lanes, Lanes]


@kernel(inline=True)
def _cone_at(sweep: _Sweep, column: int, layer: int, depth: Lanes) -> _Cone:
    image_depth = load_lanes(sweep.cones, 3 * layer * sweep.width)
    slowness = load_lanes(sweep.cones, (3 * layer + 1) * sweep.width)
    time = load_lanes(sweep.cones, (3 * layer + 2) * sweep.width)
    shrink = 1 - sweep.curvature * image_depth  # the image's radius, as a fraction of the planet's
    below, squared_chord = depth - image_depth, shrink * _term(sweep, column, _SQUARED_CHORD)
    d = root(below * below + (1 - sweep.curvature * depth) * squared_chord + _LEAST_KM**2)
    rate = slowness / d
    first, second = shrink * _term(sweep, column, _OFFSET), shrink * _term(sweep, column, _OFFSET + 1)
    return _Cone(
        time + slowness * d, (rate * first, rate * second, rate * (below - sweep.curvature / 2 * squared_chord))
    )


@kernel(inline=True)
def _from_side(sweep: _Sweep, node: _Node, place: int, way: int, cone_slope: Lanes, km_per_unit: Lanes) -> Difference:
    """Along a horizontal axis, from the side before the node if `way` is 1, and after it if that is −1.

    On a station's own column the time itself is differenced. A cone whose tip is nearer than the next column has a kink
    here, and where a faster layer has overtaken it, u has the opposite one.
    """
    at, column, layer, level, cone_time = node
    stride = way * (1 if place else sweep.shape[1])
    room = at[place] if way > 0 else sweep.shape[place] - 1 - at[place]
    near = _at_node(sweep, sweep.u, column - stride, level) if room > 0 else _all(math.inf)
    far = _at_node(sweep, sweep.u, column - 2 * stride, level) if room > 1 else _all(math.inf)
    if sweep.seeded[column] and room > 0:
        is_own, depth = as_mask(sweep.seeded[column]), _on_level(sweep, column - stride, layer, level, 0)
        near = where(is_own, near + _cone_at(sweep, column - stride, layer, depth).time - cone_time, near)
        far, cone_slope = where(is_own, math.inf, far), where(is_own, 0, cone_slope)
    first = ((at[place] * 2 + place) * 2 + (way < 0)) * 4 * sweep.width
    stencil = Stencil(
        load_lanes(sweep.stencils, first),
        load_lanes(sweep.stencils, first + sweep.width),
        load_lanes(sweep.stencils, first + 2 * sweep.width),
        load_lanes(sweep.stencils, first + 3 * sweep.width),
    )
    return one_sided(near, far, cone_slope * way, stencil, km_per_unit)


@kernel(inline=True)
def _store_axis(sweep: _Sweep, node: _Node, place: int, cone: _Cone, km_per_unit: Lanes) -> None:
    """Nothing comes along a layer that has pinched out."""
    column, layer, level, slot = node.column, node.layer, node.level, _SECOND_AXIS if place else _FIRST_AXIS
    slope = _on_level(sweep, column, layer, level, 1 + place) / km_per_unit
    cone_slope = cone.gradient[place] + slope * cone.gradient[DEPTH]
    is_pinched = _thickness(sweep, column, layer) < PINCHED_KM
    before = _from_side(sweep, node, place, 1, cone_slope, km_per_unit)
    after = _from_side(sweep, node, place, -1, cone_slope, km_per_unit)
    _store(sweep, level, slot, where(is_pinched, math.inf, before.r))
    _store(sweep, level, slot + 1, before.w)
    _store(sweep, level, slot + 2, where(is_pinched, math.inf, after.r))
    _store(sweep, level, slot + 3, after.w)
    _store(sweep, level, slot + 4, slope)


@kernel(inline=True)
def _load_axis(sweep: _Sweep, level: int, slot: int) -> Axis:
    before = Difference(_load(sweep, level, slot), _load(sweep, level, slot + 1))
    after = Difference(_load(sweep, level, slot + 2), _load(sweep, level, slot + 3))
    return Axis(before, after, _load(sweep, level, slot + 4))


@kernel(inline=True)
def _solve_along_levels(sweep: _Sweep, at: tuple[int, int]) -> None:
    """Fill the scratch array for a column, with the times of its seeds and of rays that come along its levels."""
    column = at[0] * sweep.shape[1] + at[1]
    for layer in range(len(sweep.starts) - 1):
        for level in range(sweep.starts[layer], sweep.starts[layer + 1]):
            depth = _on_level(sweep, column, layer, level, 0)
            cone, shrink = _cone_at(sweep, column, layer, depth), 1 - sweep.curvature * depth
            node = _Node(at, column, layer, level, cone.time)
            _store_axis(sweep, node, 0, cone, shrink)
            _store_axis(sweep, node, 1, cone, shrink * _term(sweep, column, _KM_PER_UNIT))
            _store(sweep, level, _CONE, cone.time)
            _store(sweep, level, _CONE_SLOPE, cone.gradient[DEPTH])
    is_seeded = as_mask(sweep.seeded[column])
    for level in range(sweep.shape[DEPTH]):
        slowness = _at_node(sweep, sweep.slowness, column, level)
        u, q = along_level(_load_axis(sweep, level, _FIRST_AXIS), _load_axis(sweep, level, _SECOND_AXIS), slowness)
        seed = where(is_seeded, _at_node(sweep, sweep.seed_times, 0, level) - _load(sweep, level, _CONE), math.inf)
        # A seed keeps its time, so no ray across the levels may count there.
        _store(sweep, level, _LEVEL_U, where(seed < math.inf, -math.inf, u))
        _store(sweep, level, _LEVEL_Q, q)
        _store(sweep, level, _U, where(slowness > 0, where(seed < math.inf, seed, u), math.inf))


@kernel(inline=True)
def _level_stencil(sweep: _Sweep, level: int, way: int) -> Stencil:
    own = sweep.level_stencils[(2 * level + (way < 0)) * 4 :]
    return Stencil(_all(own[0]), _all(own[1]), _all(own[2]), _all(own[3]))


@kernel(inline=True)
def _cross_layer(sweep: _Sweep, column: int, layer: int, way: int, active: Mask) -> None:
    """Lower a column's times in one layer to those of rays that go down if `way` is 1, and up if it is −1."""
    cells = sweep.starts[layer + 1] - 1 - sweep.starts[layer]
    entry = sweep.starts[layer] + (0 if way > 0 else cells)
    near, far = _load(sweep, entry, _U), _all(math.inf)
    if 0 <= entry - way < sweep.shape[DEPTH]:
        from_twin = _load(sweep, entry - way, _U) + (_load(sweep, entry - way, _CONE) - _load(sweep, entry, _CONE))
        is_free = (_at_node(sweep, sweep.slowness, column, entry) > 0) & (_load(sweep, entry, _LEVEL_U) > -math.inf)
        near = where(is_free, least(near, from_twin), near)
        _store(sweep, entry, _U, near)
    thickness = _thickness(sweep, column, layer)
    thickness = where(thickness > _LEAST_KM, thickness, _LEAST_KM)
    for level in range(entry + way, entry + way * (cells + 1), way):
        slowness, u = _at_node(sweep, sweep.slowness, column, level), _load(sweep, level, _U)
        vertical = one_sided(
            near, far, _load(sweep, level, _CONE_SLOPE) * way, _level_stencil(sweep, level, way), thickness
        )
        along = AlongLevel(_load(sweep, level, _LEVEL_U), _load(sweep, level, _LEVEL_Q))
        counts = active & (slowness > 0) & comes_across(vertical, along, way)
        if as_bits(counts):
            first, second = _load_axis(sweep, level, _FIRST_AXIS), _load_axis(sweep, level, _SECOND_AXIS)
            u = where(counts, least(u, across_levels(first, second, vertical, along, slowness, way)), u)
            _store(sweep, level, _U, u)
        near, far = u, near


@kernel(inline=True)
def _update(sweep: _Sweep, at: tuple[int, int], may_rise: bool) -> int:
    """Solve the lanes of a column that are active. Returns those that have changed, as bits."""
    column, layers = at[0] * sweep.shape[1] + at[1], len(sweep.starts) - 1
    active, moved = as_mask(sweep.active[column]), 0
    sweep.active[column] = 0
    _solve_along_levels(sweep, at)
    for layer in range(layers):
        _cross_layer(sweep, column, layer, 1, active)
    for layer in range(layers - 1, -1, -1):
        _cross_layer(sweep, column, layer, -1, active)
    for level in range(sweep.shape[DEPTH]):
        u, before = _load(sweep, level, _U), _at_node(sweep, sweep.u, column, level)
        stored = active & (u < math.inf if may_rise else u < before)
        store_lanes(sweep.u, (column * sweep.shape[DEPTH] + level) * sweep.width, where(stored, u, before))
        moved |= as_bits(stored & (magnitude(u - before) > _SETTLED * magnitude(u + _load(sweep, level, _CONE))))
    return moved


@kernel()
def _pass(sweep: _Sweep, ways: tuple[int, int], may_rise: bool) -> None:
    rows, columns, _ = sweep.shape
    for rows_done in range(rows):
        i = rows_done if ways[0] > 0 else rows - 1 - rows_done
        for columns_done in range(columns):
            j = columns_done if ways[1] > 0 else columns - 1 - columns_done
            if sweep.active[i * columns + j]:
                moved = _update(sweep, (i, j), may_rise)
                for row, column in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
                    if 0 <= row < rows and 0 <= column < columns:
                        sweep.active[row * columns + column] |= moved


@kernel()
def _turn_into_times(sweep: _Sweep) -> None:
    """Replace each column's u over (level, station) by its times over (station, level)."""
    rows, columns, levels = sweep.shape
    for column in range(rows * columns):
        for layer in range(len(sweep.starts) - 1):
            for level in range(sweep.starts[layer], sweep.starts[layer + 1]):
                u = _at_node(sweep, sweep.u, column, level)
                time = u + _cone_at(sweep, column, layer, _on_level(sweep, column, layer, level, 0)).time
                _store(sweep, level, _U, where(u < math.inf, time, math.nan))
        for station in range(sweep.width):
            for level in range(levels):
                slot = np.uint64((level * _SLOTS + _U) * SINGLE_LANES + station)
                sweep.u[np.uint64((column * sweep.width + station) * levels + level)] = sweep.scratch[slot]
