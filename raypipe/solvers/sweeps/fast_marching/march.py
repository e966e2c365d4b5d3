"""Fast marching on uneven axes, in Cartesian or spherical coordinates.

A level interface has two nodes at one depth, each with its own layer's velocity. They are accepted together, so no
difference spans the interface, and a wave runs along it at the faster side's velocity.
"""

import math
from functools import partial

import numpy as np

from raypipe.models.gridded.grid import CARTESIAN, DEPTH, Grid
from raypipe.numerics.kernel import Floats, Integers, Records, kernel, wide
from raypipe.numerics.prefetch import prefetch
from raypipe.numerics.vectors import Vector
from raypipe.solvers.sweeps.fast_marching.upwind import NODE, Marching, along, axis_tables, factor_at, upwind_tau
from raypipe.solvers.sweeps.lattice import Lattice, Seeds
from raypipe.solvers.sweeps.queue import Queue, can_go_on, drain, make_queue, more_due, push, push_all, take

# A node whose trial time is to be worked out, with its three indices.
WAITING = np.dtype([(name, "u4") for name in ("node", "i", "j", "k")])
# A node, its velocity and its time.
BYTES_PER_NODE = 32
# The queue's buckets to the time across a cell: enough for the order within one to cost nothing of the accuracy. By a
# pole the cells are far narrower.
_BUCKETS_PER_STEP, _POLAR_BUCKETS_PER_STEP = 200, 4000
# So many nodes of a bucket are accepted together. Each has six neighbours, and so has each of its ghosts and twins.
_BATCH, MOST_NEIGHBOURS = 64, 96
UNKNOWN = 1e100  # a τ that can be multiplied by zero


def fast_march(grid: Grid, velocity: Floats, seeds: Seeds, source: Floats | None, order: int) -> Floats:
    """Solve the eikonal equation |∇T| = 1/v by fast marching (Sethian & Popovici 1999; the review's section 3.1.1).

    The nodes with trial times form a narrow band around the accepted nodes. The earliest is accepted and its neighbours
    are updated, until the band is empty. An update solves Σ max(D⁻T, −D⁺T, 0)² = 1/v² over the axes, where D⁻ and D⁺
    are one-sided differences to accepted nodes (the review's equations 60 and 61): see upwind.py.

    Args:
        grid: The nodes. A level interface has its depth twice.
        velocity: The velocity at each node in km/s, with 0 in a hole.
        seeds: The nodes of the initial band, and their trial times.
        source: The source's coordinates, to factor T = d·τ with d the distance from it; or None to solve for T itself.
        order: The order of the upwind differences, 1 or 2.

    Returns:
        The time at each node, with NaN where no wave arrives.
    """
    lattice = Lattice(grid, 2)
    march = start_march(lattice, velocity, seeds, source, order)
    per_step = _POLAR_BUCKETS_PER_STEP if any(grid.polar) else _BUCKETS_PER_STEP
    queue = make_queue(lattice.bucket_width(velocity.max() or 1.0, per_step), len(seeds.nodes))
    push_all(queue, lattice.flat(seeds.nodes), seeds.times)
    accepted, waiting = np.empty(_BATCH, np.int64), np.empty(MOST_NEIGHBOURS * _BATCH, WAITING)
    drain(queue, partial(_advance, march, accepted, waiting))
    return marched_times(march, grid)


def start_march(lattice: Lattice, velocity: Floats, seeds: Seeds, source: Floats | None, order: int) -> Marching:
    """The seeds have their trial times."""
    grid = lattice.grid
    nodes = np.empty(lattice.shape, NODE)
    _start(nodes, np.require(velocity, float, ["C", "W"]))
    axes, source_radius = axis_tables(lattice, np.zeros(3) if source is None else source)
    march = Marching(
        nodes.ravel(),
        nodes.shape,
        axes,
        _ghost_pairs(lattice),
        (0.0, 0.0, 0.0) if source is None else _log_tau_gradient(grid, velocity, source),
        source_radius,
        spherical=grid.geometry != CARTESIAN,
        factored=source is not None,
        second_order=order == 2,
        has_interfaces=not np.diff(grid.axes[DEPTH]).all(),
    )
    _seed(march, lattice.flat(seeds.nodes), seeds.times)
    return march


def marched_times(march: Marching, grid: Grid) -> Floats:
    times = np.empty(grid.shape)
    _finish(march, times)
    return times


def _ghost_pairs(lattice: Lattice) -> Integers:
    ghosts = np.flatnonzero(lattice.twins != np.arange(len(lattice.twins)))
    columns = lattice.twins[ghosts]
    return np.column_stack([columns, ghosts])[np.argsort(columns, kind="stable")]


def _log_tau_gradient(grid: Grid, velocity: Floats, source: Floats) -> Vector:
    """Half the gradient of ln slowness, by central differences at the node nearest to the source."""
    gradient = [0.0, 0.0, 0.0]
    node = [int(np.abs(axis - at).argmin()) for axis, at in zip(grid.axes, source, strict=True)]
    for place in grid.places:
        step = np.arange(3) == place
        neighbours = np.clip(np.add(node, np.outer((-1, 1), step)), 0, np.subtract(grid.shape, 1))
        before, after = velocity[tuple(neighbours.T)]
        coordinates = np.column_stack([axis[at] for axis, at in zip(grid.axes, neighbours.T, strict=True)])
        one, other = grid.positions(coordinates)
        length = np.linalg.norm(one - other)
        first, last = neighbours[:, place]
        spans_interface = not np.diff(grid.axes[place][first : last + 2]).all()
        if before and after and not spans_interface and length > 1e-6:
            gradient[place] = float(np.log(before / after) / length / 2)
    return gradient[0], gradient[1], gradient[2]


@kernel(inline=True)
def _pads(padded: tuple[int, ...], shape: tuple[int, ...]) -> tuple[int, int, int]:
    return (padded[0] - shape[0]) // 2, (padded[1] - shape[1]) // 2, (padded[2] - shape[2]) // 2


@kernel()
def _start(nodes: Records, velocity: Floats) -> None:
    pads = _pads(nodes.shape, velocity.shape)
    for i in range(-pads[0], velocity.shape[0] + pads[0]):
        for j in range(-pads[1], velocity.shape[1] + pads[1]):
            column = nodes[i + pads[0], j + pads[1]]
            inner = 0 <= i < velocity.shape[0] and 0 <= j < velocity.shape[1]
            for k in range(-pads[2], velocity.shape[2] + pads[2]):
                node = column[np.uint64(k + pads[2])]
                given = velocity[i, j, np.uint64(k)] if inner and 0 <= k < velocity.shape[2] else 0.0
                node["tau"] = UNKNOWN
                node["time"] = np.inf
                node["slowness"] = 1 / given if given > 0 else 0.0


@kernel(inline=True)
def _update(march: Marching, queue: Queue, node: int, i: int, j: int, k: int) -> None:
    """Give a node a trial time, if that is earlier than the one that it has."""
    record = march.nodes[np.uint64(node)]
    tau, d = upwind_tau(march, node, i, j, k)
    if tau < record["tau"]:
        record["tau"] = tau
        push(queue, node, tau * d)


@kernel(inline=True)
def _list_pair(
    march: Marching,
    node: int,
    stride: int,
    at: tuple[int, int, int],
    step: tuple[int, int, int],
    waiting: Records,
    count: int,
) -> int:
    """List the two neighbours along one axis. Each is written down, and counts only if it is open: no branch."""
    for way in range(-1, 2, 2):
        other, entry = march.nodes[np.uint64(node + way * stride)], waiting[np.uint64(count)]
        entry["node"] = node + way * stride
        entry["i"], entry["j"], entry["k"] = at[0] + way * step[0], at[1] + way * step[1], at[2] + way * step[2]
        count += (other["time"] == math.inf) & (other["slowness"] != 0)
    return count


@kernel(inline=True)
def _list_open(march: Marching, node: int, waiting: Records, count: int) -> int:
    """Add a node's neighbours that are neither walls nor accepted, with their indices, to a list."""
    _, columns, depths = march.shape
    column = wide(np.uint32(node) // np.uint32(depths))
    i = wide(np.uint32(column) // np.uint32(columns))
    j = column - i * columns
    k = node - column * depths
    if 0 < i < march.shape[0] - 1 and (columns == 1 or 0 < j < columns - 1) and (depths == 1 or 0 < k < depths - 1):
        count = _list_pair(march, node, columns * depths, (i, j, k), (1, 0, 0), waiting, count)
        if columns > 1:
            count = _list_pair(march, node, depths, (i, j, k), (0, 1, 0), waiting, count)
        if depths > 1:
            count = _list_pair(march, node, 1, (i, j, k), (0, 0, 1), waiting, count)
    return count


@kernel()
def _list_beyond_seam(march: Marching, node: int, waiting: Records, count: int) -> int:
    """Accept a node's ghosts with it."""
    column, k = divmod(node, march.shape[2])
    for pair in range(np.searchsorted(march.ghosts[:, 0], column), len(march.ghosts)):
        if march.ghosts[pair, 0] != column:
            break
        ghost = march.ghosts[pair, 1] * march.shape[2] + k
        march.nodes[ghost]["tau"], march.nodes[ghost]["time"] = march.nodes[node]["tau"], march.nodes[node]["time"]
        count = _list_open(march, ghost, waiting, count)
    return count


@kernel()
def _list_across_interface(march: Marching, node: int, waiting: Records, count: int) -> int:
    """Accept the node on the other side of an interface with this one."""
    twin = node + along(march, 2, node % march.shape[2])["across"]
    own, other = march.nodes[node], march.nodes[twin]
    if other["time"] <= own["time"] or other["slowness"] == 0:
        return count
    other["time"] = own["time"]
    if own["time"] > 0:  # at the source, τ is each side's own slowness
        other["tau"] = own["tau"]
    return _list_beyond_seam(march, twin, waiting, _list_open(march, twin, waiting, count))


@kernel(inline=True)
def list_neighbours(march: Marching, node: int, waiting: Records, count: int) -> int:
    """Add the open neighbours of a node that has just been accepted to a list, and accept its twin and its ghosts."""
    if march.has_interfaces:
        count = _list_across_interface(march, node, waiting, count)
    count = _list_open(march, node, waiting, count)
    return _list_beyond_seam(march, node, waiting, count) if len(march.ghosts) else count


@kernel(inline=True)
def _prefetch_neighbours(march: Marching, node: int) -> None:
    """Ask for the rows that the updates of a node's neighbours will read."""
    row, plane = march.shape[2], march.shape[1] * march.shape[2]
    for way in range(-1, 2, 2):
        prefetch(march.nodes, node + 2 * way * plane)
        if march.shape[1] > 1:
            prefetch(march.nodes, node + 2 * way * row)
            prefetch(march.nodes, node + way * (plane + row))
            prefetch(march.nodes, node + way * (plane - row))
        else:
            prefetch(march.nodes, node + 3 * way * plane)
            prefetch(march.nodes, node + 4 * way)


@kernel(inline=True)
def _run(march: Marching, accepted: Integers, waiting: Records, queue: Queue) -> None:
    """A bucket's nodes are accepted together, so that the processor can overlap their updates."""
    while can_go_on(queue, len(waiting)):
        count = listed = 0
        while True:
            entry = take(queue)
            record = march.nodes[entry["node"]]
            accepted[count] = entry["node"]
            count += record["time"] == math.inf  # unless it was accepted before
            record["time"] = min(record["time"], entry["time"])
            if count == _BATCH or not more_due(queue):
                break
        for index in range(count):
            _prefetch_neighbours(march, accepted[index])
            listed = list_neighbours(march, accepted[index], waiting, listed)
        for row in waiting[:listed]:
            _update(march, queue, wide(row["node"]), row["i"], row["j"], row["k"])


@kernel(inline=True)
def _specialised(march: Marching, shape: tuple[int, int, int]) -> Marching:
    """The same march, with what the compiler may take as fixed: Cartesian, factored, second order, no interface."""
    return Marching(
        march.nodes, shape, march.axes, march.ghosts[:0], march.log_tau_gradient, 0.0, False, True, True, False
    )


@kernel()
def _advance(march: Marching, accepted: Integers, waiting: Records, queue: Queue) -> None:
    """The default scheme on Cartesian axes is spelt out, so that the compiler makes leaner loops of it."""
    rows, columns, depths = march.shape
    if march.spherical or march.has_interfaces or not (march.factored and march.second_order):
        _run(march, accepted, waiting, queue)
    elif columns == 1:
        _run(_specialised(march, (max(rows, 2), wide(1), max(depths, 2))), accepted, waiting, queue)
    else:
        _run(_specialised(march, (max(rows, 2), max(columns, 2), max(depths, 2))), accepted, waiting, queue)


@kernel()
def _seed(march: Marching, nodes: Integers, times: Floats) -> None:
    for index in range(len(nodes)):
        column, k = divmod(nodes[index], march.shape[2])
        d = factor_at(march, column // march.shape[1], column % march.shape[1], k).d
        record = march.nodes[nodes[index]]
        record["tau"] = min(record["tau"], times[index] / d if d > 1e-9 else record["slowness"])


@kernel()
def _finish(march: Marching, times: Floats) -> None:
    pads = _pads(march.shape, times.shape)
    for i in range(pads[0], march.shape[0] - pads[0]):
        for j in range(pads[1], march.shape[1] - pads[1]):
            for k in range(pads[2], march.shape[2] - pads[2]):
                tau = march.nodes[(i * march.shape[1] + j) * march.shape[2] + k]["tau"]
                d = factor_at(march, i, j, k).d
                times[i - pads[0], j - pads[1], k - pads[2]] = tau * d * (d > 1e-9) if tau < UNKNOWN else np.nan
