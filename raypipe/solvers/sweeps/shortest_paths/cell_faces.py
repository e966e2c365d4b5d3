"""Shortest paths with nodes on the faces of cells of constant velocity."""

import itertools
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from raypipe.errors import InputError
from raypipe.limits.memory import check_fits
from raypipe.models.gridded.grid import Grid
from raypipe.models.gridded.spline import cell_edges
from raypipe.numerics.kernel import Floats, Integers, Records, kernel
from raypipe.solvers.sweeps.lattice import Lattice
from raypipe.solvers.sweeps.queue import Queue, can_go_on, drain, make_queue, pop, push, push_all
from raypipe.solvers.sweeps.shortest_paths.forward_star import BUCKETS_PER_STEP, edge_km

# A time, and whether it is done.
_BYTES_PER_NODE = 10
# A node lies on the faces of at most this many cells.
_CELLS_AT_CORNER = 8


class _Blocks(NamedTuple):
    times: Floats  # on a lattice `parts` times finer than the cells; only the nodes on faces are used
    done: np.ndarray
    slowness: Floats
    face_nodes: Integers  # (node, axis): the offsets of the nodes on one cell's faces
    parts: tuple[int, ...]
    geometry: Records
    kind: int


def face_paths(grid: Grid, velocity: Floats, source: Floats, parts: int) -> Floats:
    """First-arrival times by Dijkstra's algorithm on cell faces (Nakanishi & Yamaguchi 1986; the review's section 3.2).

    Every two nodes on the faces of one cell are joined by a straight edge. The times satisfy Tⱼ = min(Tᵢ + ℓᵢⱼ/v) over
    those neighbours i, where ℓ is the edge's length and v the cell's velocity. The grid's node in each cell then takes
    its time from the cell's face nodes in the same way.

    Args:
        grid: A regional grid, with one node in each cell.
        velocity: The velocity of each cell in km/s, with 0 in a hole.
        source: The source's coordinates.
        parts: The number of intervals into which the face nodes divide each edge of a cell.

    Returns:
        The time at each node of the grid, with NaN where no wave arrives.
    """
    if grid.wraps:
        raise InputError("nodes on cell faces are for regional models, not global ones")
    cuts = tuple(parts * (size > 1) for size in grid.shape)
    check_fits(
        "the network of face nodes",
        math.prod(size * cut + 1 for size, cut in zip(grid.shape, cuts, strict=True)),
        _BYTES_PER_NODE,
    )
    edges = [cell_edges(axis) for axis in grid.axes]
    axes = [
        np.interp(np.arange((len(each) - 1) * cut + 1) / parts, np.arange(len(each)), each)
        for each, cut in zip(edges, cuts, strict=True)
    ]
    fine = grid.on(axes)
    # The table has the cells' own nodes after those of the lattice.
    geometry = Lattice(grid.on(map(np.append, axes, grid.axes)), 0).geometry()
    offsets = itertools.product(*(range(cut + 1) for cut in cuts))
    face_nodes = np.array(
        [each for each in offsets if any(cut and at in (0, cut) for at, cut in zip(each, cuts, strict=True))]
    )
    slowness = np.divide(1, velocity, out=np.full(grid.shape, np.inf), where=velocity > 0)
    blocks = _Blocks(
        np.full(fine.shape, np.inf), np.zeros(fine.shape, bool), slowness, face_nodes, cuts, geometry, grid.geometry
    )

    # The source's own cell.
    source_cell = tuple(int(np.abs(axis - at).argmin()) for axis, at in zip(grid.axes, source, strict=True))

    def from_source(at: Grid, nodes: Integers) -> Floats:
        places = np.column_stack([axis[index] for axis, index in zip(at.axes, nodes.T, strict=True)])
        return slowness[source_cell] * np.linalg.norm(grid.positions(places) - grid.positions(source), axis=1)

    first = face_nodes + np.multiply(source_cell, cuts)
    blocks.times[tuple(first.T)] = times = from_source(fine, first)
    queue = make_queue(fine.steps_km.min() / (velocity.max() or 1) / BUCKETS_PER_STEP, len(face_nodes))
    push_all(queue, np.ravel_multi_index(tuple(first.T), fine.shape), times)
    drain(queue, partial(_advance, blocks))
    result = np.empty(grid.shape)
    _to_centres(blocks, result)
    result[source_cell] = min(result[source_cell], from_source(grid, np.array([source_cell]))[0])
    return np.where(np.isfinite(result), result, np.nan)


@kernel(inline=True)
def _cells_at(at: int, parts: int, count: int) -> range:
    """Along one axis, the one or two cells that a node of the fine lattice touches."""
    return range(max(at - 1, 0) // parts, min(at // parts, count - 1) + 1) if parts else range(0, 1)


@kernel(inline=True)
def _face_node(blocks: _Blocks, cell: tuple[int, int, int], index: int) -> tuple[int, int, int]:
    face_nodes, parts = blocks.face_nodes[index], blocks.parts
    return cell[0] * parts[0] + face_nodes[0], cell[1] * parts[1] + face_nodes[1], cell[2] * parts[2] + face_nodes[2]


@kernel()
def _advance(blocks: _Blocks, queue: Queue) -> None:
    times, cells = blocks.times, blocks.slowness.shape
    _, columns, depths = times.shape
    while can_go_on(queue, _CELLS_AT_CORNER * len(blocks.face_nodes)):
        column, k = divmod(pop(queue), depths)
        node = column // columns, column % columns, k
        if blocks.done[node]:
            continue
        blocks.done[node] = True
        for a in _cells_at(node[0], blocks.parts[0], cells[0]):
            for b in _cells_at(node[1], blocks.parts[1], cells[1]):
                for c in _cells_at(node[2], blocks.parts[2], cells[2]):
                    for index in range(len(blocks.face_nodes)):
                        to = _face_node(blocks, (a, b, c), index)
                        time = times[node] + blocks.slowness[a, b, c] * edge_km(blocks.geometry, blocks.kind, node, to)
                        if time < times[to]:
                            times[to] = time
                            push(queue, (to[0] * columns + to[1]) * depths + to[2], time)


@kernel()
def _to_centres(blocks: _Blocks, result: Floats) -> None:
    fine = blocks.times.shape
    for a, b, c in np.ndindex(result.shape):
        centre = fine[0] + a, fine[1] + b, fine[2] + c
        best = math.inf
        for index in range(len(blocks.face_nodes)):
            start = _face_node(blocks, (a, b, c), index)
            best = min(
                best,
                blocks.times[start] + blocks.slowness[a, b, c] * edge_km(blocks.geometry, blocks.kind, start, centre),
            )
        result[a, b, c] = best
