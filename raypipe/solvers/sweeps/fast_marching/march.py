"""Fast marching (the review's equations 60 and 61), on uneven axes, in Cartesian or spherical coordinates.

Time is factored as T = d·τ, with d the straight distance from the source (on a shell, the great circle), so that
what is differenced is smooth at the source. Without a source, d is 1.

A level interface has two nodes at one depth, each with its own layer's speed. They are accepted together, so no
difference spans the interface, and a wave runs along it at the faster side's speed.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import CARTESIAN, Grid
from raypipe.numerics.kernel import Floats, Integers, Records, kernel, wide
from raypipe.numerics.vectors import Vector
from raypipe.solvers.sweeps.fast_marching.prefetch import prefetch
from raypipe.solvers.sweeps.lattice import Lattice, Seeds
from raypipe.solvers.sweeps.queue import Queue, can_go_on, drain, make_queue, more_due, push, push_all, take

# `time` is infinite until the node is accepted, and serves only to compare. A slowness of 0 is a wall.
_NODE = np.dtype([("tau", "f8"), ("time", "f4"), ("slowness", "f4")])
# What a node's index along one axis settles: the weights (side, order, node or neighbour or next) of its
# upwind differences, its terms in `_distance`, and the step to the node at the same depth across an interface, or 0.
_INDEX = np.dtype([("weights", "f8", (2, 2, 3)), ("terms", "f8", 5), ("across", "i8")])
_WAITING = np.dtype([(name, "u4") for name in ("node", "i", "j", "k")])
BYTES_PER_NODE = 32
_BUCKETS_PER_STEP = 200
_BATCH = 64
# A difference is of first order where the further interval is a smaller part than this of the nearer one.
_LEAST_STENCIL_RATIO = 0.05
_UNKNOWN = 1e100  # a τ that can be multiplied by zero


class _March(NamedTuple):
    nodes: Records
    shape: tuple[int, ...]
    indices: Records  # those of the three axes, interleaved
    ghosts: Integers  # (pair, a column or its ghost), sorted
    lean: Vector  # the gradient of ln τ at the source, which is half that of ln slowness
    spherical: bool
    factored: bool
    second_order: bool
    has_interfaces: bool


def march(grid: Grid, speed: Floats, seeds: Seeds, source: Floats | None, order: int) -> Floats:
    """Times at all nodes; NaN where no wave gets. With the coordinates of a `source`, time is factored."""
    lattice = Lattice(grid, 2)
    nodes = np.empty(lattice.shape, _NODE)
    _start(nodes, np.require(speed, float, ["C", "W"]))
    ghost = np.flatnonzero(lattice.twins != np.arange(len(lattice.twins)))
    ghosts = np.column_stack([lattice.twins[ghost], ghost])[np.argsort(lattice.twins[ghost], kind="stable")]
    flags = grid.geometry != CARTESIAN, source is not None, order == 2, not np.diff(grid.axes[2]).all()
    indices = np.zeros((max(lattice.shape), 3), _INDEX)
    upper_sides = np.flatnonzero(np.diff(grid.axes[2]) == 0) + lattice.pads[2]
    indices["across"][upper_sides, 2] = 1
    indices["across"][upper_sides + 1, 2] = -1
    indices["weights"] = _stencils(lattice).swapaxes(0, 1)
    indices["terms"] = _factors(lattice, np.zeros(3) if source is None else source).swapaxes(0, 1)
    job = _March(nodes.ravel(), nodes.shape, indices.ravel(), ghosts, _lean(grid, speed, source), *flags)
    queue, flat = (
        make_queue(
            lattice.bucket_width(speed.max() or 1.0, _BUCKETS_PER_STEP * (20 if any(grid.polar) else 1)),
            len(seeds.nodes),
        ),
        lattice.flat(seeds.nodes),
    )
    _seed(job, flat, seeds.times)
    push_all(queue, flat, seeds.times)
    drain(queue, partial(_advance, job, np.empty(_BATCH, np.int64), np.empty(96 * _BATCH, _WAITING)))
    _finish(job, times := np.empty(grid.shape))
    return times


def _lean(grid: Grid, speed: Floats, source: Floats | None) -> Vector:
    lean = [0.0, 0.0, 0.0]
    if source is not None:
        node = [int(np.abs(axis - at).argmin()) for axis, at in zip(grid.axes, source, strict=True)]
        for place in grid.places:
            ends = np.clip(np.add(node, np.outer((-1, 1), np.arange(3) == place)), 0, np.subtract(grid.shape, 1))
            before, after = speed[tuple(ends.T)]
            one, other = grid.positions(np.column_stack([axis[at] for axis, at in zip(grid.axes, ends.T, strict=True)]))
            spans_interface = not np.diff(grid.axes[place][ends[0, place] : ends[1, place] + 2]).all()
            if before and after and not spans_interface and (length := np.linalg.norm(one - other)) > 1e-6:
                lean[place] = float(np.log(before / after) / length / 2)
    return lean[0], lean[1], lean[2]


def _stencils(lattice: Lattice) -> Floats:
    table, geometry = np.zeros((3, max(lattice.shape), 2, 2, 3)), lattice.geometry()
    for place, size in enumerate(lattice.shape):
        x = geometry[place, :size, 0]
        for side, way in enumerate((-1, 1) * (size > 1)):
            near, far = (np.abs(np.roll(x, -way * count) - x) for count in (1, 2))
            table[place, :size, side, :, :2] = 1 / np.maximum(near, 1e-9)[:, None, None]
            rows = np.flatnonzero((near > 0) & (far - near > _LEAST_STENCIL_RATIO * near))
            near, far = near[rows], far[rows]
            weights = 1 / near + 1 / far, far / (near * (far - near)), near / (far * (far - near))
            table[place, rows, side, 1] = np.column_stack(weights)
    return table


def _factors(lattice: Lattice, source: Floats) -> Floats:
    table, geometry = np.zeros((3, max(lattice.shape), 5)), lattice.geometry()
    if lattice.grid.geometry == CARTESIAN:
        table[..., 0] = geometry[..., 0] - source[:, None]
        return table
    (phi, cosine, sine), radius = geometry[0].T, geometry[2, :, 1]
    north, east, source_radius = (
        phi - np.radians(source[0]),
        geometry[1, :, 0] - np.radians(source[1]),
        radius[0] + geometry[2, 0, 0] - source[2],
    )
    source_cosine = np.cos(np.radians(source[0]))
    # At a pole the nodes of a parallel are all but one point.
    terms = (
        2 * np.sin(north / 2) ** 2,
        cosine * source_cosine,
        np.sin(north),
        sine * source_cosine,
        1 / np.maximum(np.abs(cosine), 1e-5),
    )
    table[0, :, :5] = np.column_stack(terms)
    table[1, :, :2] = np.column_stack([2 * np.sin(east / 2) ** 2, np.sin(east) * source_cosine])
    table[2, :, :4] = np.column_stack([source_radius - radius, radius, geometry[2, :, 2], 0 * radius + source_radius])
    return table


@kernel(inline=True)
def _pads(padded: tuple[int, ...], shape: tuple[int, ...]) -> tuple[int, int, int]:
    return (padded[0] - shape[0]) // 2, (padded[1] - shape[1]) // 2, (padded[2] - shape[2]) // 2


@kernel()
def _start(nodes: Records, speed: Floats) -> None:
    pads = _pads(nodes.shape, speed.shape)
    for i in range(-pads[0], speed.shape[0] + pads[0]):
        for j in range(-pads[1], speed.shape[1] + pads[1]):
            column, inner = nodes[i + pads[0], j + pads[1]], 0 <= i < speed.shape[0] and 0 <= j < speed.shape[1]
            for k in range(-pads[2], speed.shape[2] + pads[2]):
                node = column[np.uint64(k + pads[2])]
                given = speed[i, j, np.uint64(k)] if inner and 0 <= k < speed.shape[2] else 0.0
                node["tau"], node["time"], node["slowness"] = _UNKNOWN, np.inf, 1 / given if given > 0 else 0.0


@kernel(inline=True)
def _along(job: _March, axis: int, index: int) -> Records:
    return job.indices[np.uint64(3 * index + axis)]


@kernel(inline=True)
def _distance(job: _March, i: int, j: int, k: int) -> tuple[float, Vector, Vector]:
    """d, d times its gradient along the axes, and each axis's units per km."""
    a, b, c = _along(job, 0, i)["terms"], _along(job, 1, j)["terms"], _along(job, 2, k)["terms"]
    if not job.spherical:
        offset, scales = (a[0], b[0], c[0]), (1.0, 1.0, 1.0)
        squared = offset[0] ** 2 + offset[1] ** 2 + offset[2] ** 2
    else:
        versine, deeper, source_radius = a[0] + a[1] * b[0], c[0], c[3]
        north = source_radius * (a[2] - a[3] * b[0])
        offset = north, source_radius * b[1], deeper - source_radius * versine
        squared, scales = deeper**2 + 2 * c[1] * source_radius * versine, (c[2], c[2] * a[4], 1.0)
        if job.shape[2] == 1:  # on a shell, the great circle
            angle = 2 * math.asin(math.sqrt(min(versine / 2, 1.0)))
            squared, stretch = (source_radius * angle) ** 2, angle / max(math.sin(angle), 1e-12)
            offset = stretch * offset[0], stretch * offset[1], 0.0
    return (math.sqrt(max(squared, 1e-24)), offset, scales) if job.factored else (1.0, (0.0, 0.0, 0.0), scales)


class _Term(NamedTuple):
    """The derivative of time along one axis, away from its upwind neighbour, is slope·τ − intercept."""

    slope: float
    intercept: float
    time: float  # of that neighbour; infinite if there is none
    per_km: float


@kernel(inline=True)
def _term(job: _March, node: int, axis: int, index: int, stride: int, d: float, gradient: float, scale: float) -> _Term:
    """Written without branches: which neighbours are known is as good as random to the processor."""
    if job.shape[axis] == 1:
        return _Term(0.0, 0.0, math.inf, 0.0)
    before, after = job.nodes[np.uint64(node - stride)]["time"], job.nodes[np.uint64(node + stride)]["time"]
    side = wide(after < before)
    way, time, stencil = 2 * side - 1, min(before, after), _along(job, axis, index)["weights"][np.uint64(side)]
    near, far = job.nodes[np.uint64(node + way * stride)], job.nodes[np.uint64(node + 2 * way * stride)]
    known = np.float64(time < math.inf)
    weights = stencil[np.uint64(job.second_order & (far["time"] <= time))]
    per_km, reach = stencil[0, 0] * scale, known * d * scale
    # With no upwind neighbour the node is within half a step of where time is least along the axis. Near
    # the source that still leaves a derivative, and to drop it would cost half an order of accuracy.
    beside = gradient + d * job.lean[axis]
    beside *= (1 - known) * (abs(beside) * d * per_km < 0.7)
    intercept = reach * (weights[1] * near["tau"] - weights[2] * far["tau"])
    return _Term(reach * weights[0] - way * known * gradient + beside, intercept, np.float64(time), known * per_km)


@kernel(inline=True)
def _solve(a: _Term, b: _Term, c: _Term, slowness: float) -> float:
    """The larger τ that makes the derivatives' squares add up to slowness squared; NaN if it is not upwind."""
    square = a.slope**2 + b.slope**2 + c.slope**2
    ab, bc = a.slope * b.intercept - b.slope * a.intercept, b.slope * c.intercept - c.slope * b.intercept
    ca = c.slope * a.intercept - a.slope * c.intercept
    root = math.sqrt(square * slowness**2 - ab**2 - bc**2 - ca**2)
    tau = (a.slope * a.intercept + b.slope * b.intercept + c.slope * c.intercept + root) / square
    against = min((a.slope * tau - a.intercept) * a.per_km, (b.slope * tau - b.intercept) * b.per_km) < 0
    return math.nan if against or (c.slope * tau - c.intercept) * c.per_km < 0 else tau


@kernel()
def _solve_with_fewer(a: _Term, b: _Term, c: _Term, slowness: float, d: float) -> float:
    """Leave out the latest neighbours, and at last step straight from the earliest."""
    a, b = (a, b) if a.time <= b.time else (b, a)
    b, c = (b, c) if b.time <= c.time else (c, b)
    a, b = (a, b) if a.time <= b.time else (b, a)
    none = _Term(0.0, 0.0, math.inf, 0.0)
    for second in (b, none):
        tau = _solve(a, second, none, slowness)
        if tau * d >= a.time:
            return tau
    return (a.time + slowness / a.per_km) / d


@kernel()
def _straight_step(job: _March, node: int, at: tuple[int, int, int], scales: Vector) -> float:
    """The time by way of a neighbour, which bounds the node's from above.

    On a globe the differences need that bound at the poles and at the antipode, where d has no gradient.
    """
    time, strides = math.inf, (job.shape[1] * job.shape[2], job.shape[2], 1)
    for axis in range(3):
        for side in range(2 if job.shape[axis] > 1 else 0):
            other = job.nodes[np.uint64(node + (2 * side - 1) * strides[axis])]
            per_km = _along(job, axis, at[axis])["weights"][side, 0, 0] * scales[axis]
            time = min(time, other["time"] + max(other["slowness"], job.nodes[np.uint64(node)]["slowness"]) / per_km)
    return time


@kernel(inline=True)
def _update(job: _March, queue: Queue, node: int, i: int, j: int, k: int) -> None:
    record = job.nodes[np.uint64(node)]
    d, offset, scales = _distance(job, i, j, k)
    slowness, inverse = np.float64(record["slowness"]), 1 / d
    a = _term(job, node, 0, i, job.shape[1] * job.shape[2], d, offset[0] * inverse, scales[0])
    b = _term(job, node, 1, j, job.shape[2], d, offset[1] * inverse, scales[1])
    c = _term(job, node, 2, k, 1, d, offset[2] * inverse, scales[2])
    tau = _solve(a, b, c, slowness)
    if not tau * d >= min(a.time, b.time, c.time):
        tau = _solve_with_fewer(a, b, c, slowness, d)
    if len(job.ghosts):
        tau = min(tau, _straight_step(job, node, (i, j, k), scales) * inverse)
    if tau < record["tau"]:
        record["tau"] = tau
        push(queue, node, tau * d)


@kernel(inline=True)
def _list_pair(
    job: _March,
    node: int,
    stride: int,
    at: tuple[int, int, int],
    step: tuple[int, int, int],
    waiting: Records,
    count: int,
) -> int:
    for way in range(-1, 2, 2):
        other, entry = job.nodes[np.uint64(node + way * stride)], waiting[np.uint64(count)]
        entry["node"], entry["i"] = node + way * stride, at[0] + way * step[0]
        entry["j"], entry["k"] = at[1] + way * step[1], at[2] + way * step[2]
        count += (other["time"] == math.inf) & (other["slowness"] != 0)
    return count


@kernel(inline=True)
def _list_open(job: _March, node: int, waiting: Records, count: int) -> int:
    """Add a node's neighbours that are neither walls nor accepted, with their indices, to a list."""
    _, columns, depths = job.shape
    column = wide(np.uint32(node) // np.uint32(depths))
    i, k = wide(np.uint32(column) // np.uint32(columns)), node - column * depths
    j = column - i * columns
    if 0 < i < job.shape[0] - 1 and (columns == 1 or 0 < j < columns - 1) and (depths == 1 or 0 < k < depths - 1):
        count = _list_pair(job, node, columns * depths, (i, j, k), (1, 0, 0), waiting, count)
        if columns > 1:
            count = _list_pair(job, node, depths, (i, j, k), (0, 1, 0), waiting, count)
        if depths > 1:
            count = _list_pair(job, node, 1, (i, j, k), (0, 0, 1), waiting, count)
    return count


@kernel()
def _list_beyond_seam(job: _March, node: int, waiting: Records, count: int) -> int:
    """Accept a node's ghosts with it."""
    column, k = divmod(node, job.shape[2])
    for pair in range(np.searchsorted(job.ghosts[:, 0], column), len(job.ghosts)):
        if job.ghosts[pair, 0] != column:
            break
        ghost = job.ghosts[pair, 1] * job.shape[2] + k
        job.nodes[ghost]["tau"], job.nodes[ghost]["time"] = job.nodes[node]["tau"], job.nodes[node]["time"]
        count = _list_open(job, ghost, waiting, count)
    return count


@kernel()
def _list_across_interface(job: _March, node: int, waiting: Records, count: int) -> int:
    """Accept the node on the other side of an interface with this one."""
    twin = node + _along(job, 2, node % job.shape[2])["across"]
    own, other = job.nodes[node], job.nodes[twin]
    if other["time"] <= own["time"] or other["slowness"] == 0:
        return count
    other["time"] = own["time"]
    if own["time"] > 0:  # at the source, τ is each side's own slowness
        other["tau"] = own["tau"]
    return _list_beyond_seam(job, twin, waiting, _list_open(job, twin, waiting, count))


@kernel(inline=True)
def _fetch_around(job: _March, node: int) -> None:
    """Ask for the rows that the updates of a node's neighbours will read."""
    row, plane = job.shape[2], job.shape[1] * job.shape[2]
    for way in range(-1, 2, 2):
        prefetch(job.nodes, node + 2 * way * plane)
        if job.shape[1] > 1:
            prefetch(job.nodes, node + 2 * way * row)
            prefetch(job.nodes, node + way * (plane + row))
            prefetch(job.nodes, node + way * (plane - row))
        else:
            prefetch(job.nodes, node + 3 * way * plane)
            prefetch(job.nodes, node + 4 * way)


@kernel(inline=True)
def _run(job: _March, accepted: Integers, waiting: Records, queue: Queue) -> None:
    """A bucket's nodes are accepted together, so that the processor can overlap their updates."""
    while can_go_on(queue, len(waiting)):
        count = listed = 0
        while True:
            entry = take(queue)
            record = job.nodes[entry["node"]]
            accepted[count], count = entry["node"], count + (record["time"] == math.inf)
            record["time"] = min(record["time"], entry["time"])
            if count == _BATCH or not more_due(queue):
                break
        for index in range(count):
            _fetch_around(job, accepted[index])
            if job.has_interfaces:
                listed = _list_across_interface(job, accepted[index], waiting, listed)
            listed = _list_open(job, accepted[index], waiting, listed)
            if len(job.ghosts):
                listed = _list_beyond_seam(job, accepted[index], waiting, listed)
        for row in waiting[:listed]:
            _update(job, queue, wide(row["node"]), row["i"], row["j"], row["k"])


@kernel(inline=True)
def _plain(job: _March, shape: tuple[int, int, int]) -> _March:
    return _March(job.nodes, shape, job.indices, job.ghosts[:0], job.lean, False, True, True, False)


@kernel()
def _advance(job: _March, accepted: Integers, waiting: Records, queue: Queue) -> None:
    """The default scheme on Cartesian axes is spelt out, so that the compiler makes leaner loops of it."""
    rows, columns, depths = job.shape
    if job.spherical or job.has_interfaces or not (job.factored and job.second_order):
        _run(job, accepted, waiting, queue)
    elif columns == 1:
        _run(_plain(job, (max(rows, 2), wide(1), max(depths, 2))), accepted, waiting, queue)
    else:
        _run(_plain(job, (max(rows, 2), max(columns, 2), max(depths, 2))), accepted, waiting, queue)


@kernel()
def _seed(job: _March, nodes: Integers, times: Floats) -> None:
    for index in range(len(nodes)):
        column, k = divmod(nodes[index], job.shape[2])
        d, record = _distance(job, column // job.shape[1], column % job.shape[1], k)[0], job.nodes[nodes[index]]
        record["tau"] = min(record["tau"], times[index] / d if d > 1e-9 else record["slowness"])


@kernel()
def _finish(job: _March, times: Floats) -> None:
    pads = _pads(job.shape, times.shape)
    for i in range(pads[0], job.shape[0] - pads[0]):
        for j in range(pads[1], job.shape[1] - pads[1]):
            for k in range(pads[2], job.shape[2] - pads[2]):
                tau, d = job.nodes[(i * job.shape[1] + j) * job.shape[2] + k]["tau"], _distance(job, i, j, k)[0]
                times[i - pads[0], j - pads[1], k - pads[2]] = tau * d * (d > 1e-9) if tau < _UNKNOWN else np.nan
