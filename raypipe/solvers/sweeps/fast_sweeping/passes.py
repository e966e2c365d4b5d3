"""Fast sweeping, for sixteen sources at once.

The order of the passes does not depend on the source, so each lane of a vector takes its own source. A node has a mask
of its active lanes, and only those are stored; a lane that changes activates the six neighbours. A source's times are
therefore the same, bit for bit, whatever other sources it is swept with.

A level interface has two nodes at one depth, each with its own layer's velocity. Both take the earlier of their times.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from raypipe.models.gridded.grid import CARTESIAN, DEPTH, Grid
from raypipe.numerics.kernel import Floats, Records, Singles, kernel
from raypipe.numerics.lanes import (
    SINGLE_LANES,
    Lanes,
    Mask,
    as_bits,
    as_mask,
    lesser,
    load_lanes,
    magnitude,
    store_lanes,
    where,
)
from raypipe.numerics.prefetch import prefetch
from raypipe.solvers.sweeps.fast_sweeping.update import (
    LISTED,
    SCRATCH_SLOTS,
    TAU,
    D,
    Sweeping,
    along,
    axis_table,
    compute_taus,
    factor_at,
    load_scratch,
    source_terms,
    tau_at,
)
from raypipe.solvers.sweeps.lattice import Lattice, Seeds

# A node has its velocity, slowness, mask and seed; and for each source its τ, with room for the resulting field.
BYTES_PER_NODE, BYTES_PER_NODE_AND_SOURCE = 18, 12
# A change of this fraction of a time may be rounding.
_MOVED_OF_TIME = 1e-6
# A difference of second order can overshoot, so at first a time may rise again. A few nodes can then oscillate
# indefinitely between two stencils, and after so many passes a time may only fall. After so many more, the sweep has
# not settled.
_FREE_PASSES, _MOST_PASSES = 32, 96
# So many lines advance together, each a node behind the last. That changes no result, and lets their updates overlap.
_STRIP_LINES = 12
_PAD = 2
# The directions along the three axes. Each quadrant is swept downward and then upward, as rays go.
_ORDERS = ((1, 1, 1), (1, 1, -1), (1, -1, 1), (1, -1, -1), (-1, -1, 1), (-1, -1, -1), (-1, 1, 1), (-1, 1, -1))
_AT_SOURCE_KM = 1e-7
_CACHE_LINE = 64


class _Work(NamedTuple):
    """What is left to do, and what bounds it."""

    layout: tuple[int, int, int]  # the lattice as planes of lines of nodes; in 2-D there is one plane
    active: NDArray[np.uint16]  # for each node, its lanes as bits
    line_is_active: NDArray[np.uint16]  # the same for each line
    seed_row: NDArray[np.int32]  # for each node, its row of `seed_times`; 0 if it is no source's seed
    seed_times: Singles  # over (row, lane): bounds from above
    one_sided: Singles  # over (line, side of an interface, lane): τ by that side alone
    side_count: int
    least_move_s: float
    listed: Records  # the nodes that are being updated
    scratch: Singles  # their intermediate values


def fast_sweep(
    grid: Grid, velocity: Floats, seeds: Sequence[Seeds], sources: Floats | None, order: int, settled: float
) -> list[Singles | None]:
    """Solve the eikonal equation |∇T| = 1/v by fast sweeping (Zhao 2005; Fomel, Luo & Zhao 2009).

    Gauss-Seidel passes cross the grid in each of its eight orders in turn, until no time changes. Each node solves
    Godunov's upwind form, Σ max(a·(τ − r), 0)² = 1/v² over the axes, for the factor τ in T = d·τ: see update.py.

    Args:
        grid: The nodes. A level interface has its depth twice.
        velocity: The velocity at each node in km/s, with 0 in a hole.
        seeds: The initial times of each source, for up to sixteen sources.
        sources: Their coordinates, from which d is the distance; or None to solve for T unfactored.
        order: The order of the upwind differences, 1 or 2.
        settled: A change counts only if it exceeds this fraction of the time across a fine cell.

    Returns:
        Each source's times, with NaN where no wave arrives; or None for a source that did not converge.
    """
    lattice, width = Lattice(grid, _PAD), len(seeds)
    slowness = np.zeros(lattice.shape, np.float32)
    np.divide(1, velocity, out=slowness[lattice.inner], where=velocity > 0)
    rows, columns, depths = lattice.shape
    sweep = Sweeping(
        aligned_infinities(width * slowness.size),
        width,
        slowness.ravel(),
        (rows, columns, depths),
        axis_table(lattice, order, factored=sources is not None),
        source_terms(lattice, np.zeros((width, 3)) if sources is None else sources),
        spherical=grid.geometry != CARTESIAN,
        factored=sources is not None,
    )
    work = _seeded(lattice, seeds, settled * grid.scale_km / (velocity.max() or 1.0))
    planes, lines, _ = work.layout
    is_active = work.line_is_active.reshape(planes, lines)[np.s_[_PAD:-_PAD] if planes > 1 else 0, _PAD:-_PAD]
    for number in range(_MOST_PASSES):
        if not is_active.any():
            break
        _pass(sweep, work, _ORDERS[number % len(_ORDERS)], number < _FREE_PASSES)
    unsettled = np.bitwise_or.reduce(work.active[sweep.slowness > 0], initial=0) if is_active.any() else 0
    _turn_into_times(sweep, aligned_infinities(depths * SINGLE_LANES))
    times = sweep.taus[: width * slowness.size].reshape(rows, columns, width, depths)
    return [None if unsettled >> lane & 1 else times[:, :, lane][lattice.inner] for lane in range(width)]


def aligned_infinities(count: int) -> Singles:
    """Infinite values that start on a cache line, with a vector to spare at the end."""
    room = np.full(count + 2 * SINGLE_LANES, np.inf, np.float32)
    return room[-room.ctypes.data % _CACHE_LINE // room.itemsize :]


def _seeded(lattice: Lattice, seeds: Sequence[Seeds], least_move_s: float) -> _Work:
    size = math.prod(lattice.shape)
    nodes = [lattice.flat(each.nodes) for each in seeds]
    every = np.unique(np.concatenate(nodes))
    *_, planes, lines, length = 1, *(each for each in lattice.shape if each > 1)
    side_count = 2 * int(np.count_nonzero(np.diff(lattice.grid.axes[DEPTH]) == 0))
    work = _Work(
        (planes, lines, length),
        active=np.zeros(size, np.uint16),
        line_is_active=np.zeros(planes * lines, np.uint16),
        seed_row=np.zeros(size, np.int32),
        seed_times=np.full((len(every) + 1, SINGLE_LANES), np.inf, np.float32),
        one_sided=aligned_infinities(planes * lines * side_count * SINGLE_LANES),
        side_count=side_count,
        least_move_s=least_move_s,
        listed=np.zeros(_STRIP_LINES, LISTED),
        scratch=aligned_infinities(_STRIP_LINES * SCRATCH_SLOTS * SINGLE_LANES),
    )
    work.seed_row[every] = np.arange(len(every)) + 1
    work.line_is_active[every // length] = 1
    for lane, (own, each) in enumerate(zip(nodes, seeds, strict=True)):
        np.minimum.at(work.seed_times[:, lane], work.seed_row[own], each.times.astype(np.float32))
        work.active[own] |= 1 << lane
    return work


@kernel(inline=True)
def _bounded(sweep: Sweeping, work: _Work, listed: Records, tau: Lanes, d: Lanes, active: Mask) -> Lanes:
    """τ, or what a node's seeds or its twin across an interface give, if that is less."""
    node = np.uint64(listed["node"])
    seed_row, side = work.seed_row[node], along(sweep, DEPTH, listed["at"][DEPTH])["side"]
    if seed_row > 0:
        tau = lesser(tau, load_lanes(work.seed_times, seed_row * SINGLE_LANES) / d)
    if side >= 0:
        own = (listed["line"] * work.side_count + side) * SINGLE_LANES
        store_lanes(work.one_sided, own, where(active, tau, load_lanes(work.one_sided, own)))
        tau = lesser(tau, load_lanes(work.one_sided, own ^ SINGLE_LANES))
    if seed_row > 0:
        tau = where(d < _AT_SOURCE_KM, sweep.slowness[node], tau)
    return tau


@kernel(inline=True)
def _store(sweep: Sweeping, work: _Work, listed: Records, tau: Lanes, d: Lanes, may_rise: bool) -> int:
    """Store the lanes of a node that are active. Returns those that have changed, as bits."""
    node = listed["node"]
    active = as_mask(work.active[np.uint64(node)])
    work.active[np.uint64(node)] = 0
    tau = _bounded(sweep, work, listed, tau, d, active)
    before = tau_at(sweep, node)
    stored = active & (tau < math.inf if may_rise else tau < before)
    store_lanes(sweep.taus, node * sweep.width, where(stored, tau, before))
    return as_bits(stored & (magnitude(tau - before) * d > tau * d * _MOVED_OF_TIME + work.least_move_s))


@kernel(inline=True)
def _activate_neighbours(work: _Work, listed: Records, line_stride: int, stride: int, lanes: int) -> None:
    """The two neighbours along one axis."""
    for way in (-1, 1):
        work.active[np.uint64(listed["node"] + way * stride)] |= lanes
        work.line_is_active[np.uint64(listed["line"] + way * line_stride)] |= lanes


@kernel(inline=True)
def _update(sweep: Sweeping, work: _Work, listed: Records, may_rise: bool) -> None:
    planes, lines, length = work.layout
    compute_taus(sweep, listed, work.scratch)
    for entry in range(len(listed)):
        tau, d = load_scratch(work.scratch, entry, TAU), load_scratch(work.scratch, entry, D)
        moved = _store(sweep, work, listed[entry], tau, d, may_rise)
        _activate_neighbours(work, listed[entry], 0, 1, moved)
        _activate_neighbours(work, listed[entry], 1, length, moved)
        if planes > 1:
            _activate_neighbours(work, listed[entry], lines, lines * length, moved)


@kernel(inline=True)
def _inner(size: int) -> int:
    """How many of the nodes along an axis of the lattice are not padding."""
    return max(size - 2 * _PAD, 1)


@kernel(inline=True)
def _nth(size: int, way: int, count: int) -> int:
    """The index of the inner node that is reached after so many others."""
    pad = _PAD * (size > 1)
    return pad + count if way > 0 else size - 1 - pad - count


@kernel(inline=True)
def _sweep_strip(
    sweep: Sweeping, work: _Work, ways: tuple[int, int, int], plane: int, first: int, line_count: int, may_rise: bool
) -> None:
    """Advance along some lines of a plane, from its line `first` on, with each a node behind the last."""
    _, lines, length = work.layout
    is_section, is_shell = sweep.shape[1] == 1, sweep.shape[DEPTH] == 1
    # The strip three planes on is fetched meanwhile, with the two lines on either side of it.
    ahead = ((plane + 3 * ways[0]) * lines + min(first, first + ways[1] * (line_count - 1)) - _PAD) * length
    for step in range(_inner(length) + line_count - 1):
        fetched = ahead + step * (line_count + 2 * _PAD)
        for node in range(fetched, fetched + line_count + 2 * _PAD):
            prefetch(sweep.taus, node * sweep.width)
        prefetch(sweep.slowness, fetched)
        prefetch(work.seed_row, fetched)
        prefetch(work.active, fetched)
        count = 0
        for behind in range(max(step - _inner(length) + 1, 0), min(step + 1, line_count)):
            in_plane, in_line = first + ways[1] * behind, _nth(length, ways[2], step - behind)
            entry, line = work.listed[np.uint64(count)], plane * lines + in_plane
            node = line * length + in_line
            entry["node"], entry["line"] = node, line
            entry["at"][0] = in_plane if is_section or is_shell else plane
            entry["at"][1] = 0 if is_section else in_line if is_shell else in_plane
            entry["at"][DEPTH] = 0 if is_shell else in_line
            count += (work.active[np.uint64(node)] != 0) & (sweep.slowness[np.uint64(node)] != 0)
        if count:
            _update(sweep, work, work.listed[:count], may_rise)


@kernel()
def _pass(sweep: Sweeping, work: _Work, ways: tuple[int, int, int], may_rise: bool) -> None:
    """Each strip of lines is taken through all the planes before the next, while its neighbours are in the cache."""
    planes, lines, _ = work.layout
    for lines_done in range(0, _inner(lines), _STRIP_LINES):
        first, line_count = _nth(lines, ways[1], lines_done), min(_STRIP_LINES, _inner(lines) - lines_done)
        for planes_done in range(_inner(planes)):
            plane, is_active = _nth(planes, ways[0], planes_done), 0
            for behind in range(line_count):
                line = np.uint64(plane * lines + first + ways[1] * behind)
                is_active |= work.line_is_active[line]
                work.line_is_active[line] = 0
            if is_active:
                _sweep_strip(sweep, work, ways, plane, first, line_count, may_rise)


@kernel()
def _turn_into_times(sweep: Sweeping, column: Singles) -> None:
    """Replace each vertical line's τ over (depth, source) by its times over (source, depth), by way of `column`."""
    rows, columns, depths = sweep.shape
    for i in range(rows):
        for j in range(columns):
            top = (i * columns + j) * depths
            for k in range(depths):
                tau, d = tau_at(sweep, top + k), factor_at(sweep, i, j, k).d
                time = where(d < _AT_SOURCE_KM, 0, tau * d)
                store_lanes(column, k * SINGLE_LANES, where(tau < math.inf, time, math.nan))
            for source in range(sweep.width):
                first = top * sweep.width + source * depths
                for k in range(depths):
                    sweep.taus[np.uint64(first + k)] = column[np.uint64(k * SINGLE_LANES + source)]
