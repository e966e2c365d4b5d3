"""Shortest paths through the grid's nodes.

A node on a level interface has a slowness for each side, and an edge along the interface takes the lesser.
"""

import itertools
import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter

from raypipe.models.gridded.grid import CARTESIAN, DEPTH, SHELL, Grid
from raypipe.numerics.kernel import Floats, Integers, Records, kernel
from raypipe.solvers.sweeps.lattice import Lattice, Seeds
from raypipe.solvers.sweeps.queue import Queue, can_go_on, drain, make_queue, pop, push, push_all

BYTES_PER_NODE = 48
# The queue's buckets to the time across a cell. Any order within one is right, so long as it is under an edge's time.
BUCKETS_PER_STEP = 20
# The sides from which an edge can touch a node.
_ALONG, _OVER, _UNDER = range(3)


class _Star(NamedTuple):
    """Edge e averages slowness with `weights[starts[e]:starts[e + 1]]`, at the matching offsets in `stencil`."""

    offsets: Integers  # (edge, axis)
    starts: Integers
    stencil: Integers
    weights: Floats


class _Network(NamedTuple):
    times: Floats  # −∞ for a wall
    done: np.ndarray
    slowness: np.ndarray
    least: np.ndarray  # the least slowness within reach of each node
    shape: tuple[int, ...]
    geometry: Records  # see `Lattice`
    twins: Integers
    kind: int  # the grid's geometry


@cache
def _edges(reach: tuple[int, ...], sided: bool) -> tuple[Integers, list[tuple[Integers, np.ndarray]]]:
    """The offsets that are no multiple of another, each with the stencil and weights of the exact trilinear integral.

    Each point of a stencil is a side and an offset.
    """
    offsets = np.array(
        [each for each in itertools.product(*(range(-size, size + 1) for size in reach)) if math.gcd(*each) == 1]
    )
    corners = np.array(list(itertools.product((0, 1), repeat=3)))
    stencils = []
    for offset in offsets:
        # Between the faces of cells slowness is a cubic along the edge, for which Gauss's two points are exact.
        cuts = np.unique([0, 1, *(step / abs(size) for size in offset for step in range(1, abs(size)))])
        fractions = (cuts[:-1, None] + np.diff(cuts)[:, None] * (0.5 + np.array([-1, 1]) / 12**0.5)).ravel()
        cell, within = np.divmod(fractions[:, None] * offset, 1)
        weights = (
            np.where(corners, within[:, None], 1 - within[:, None]).prod(axis=-1)
            * np.repeat(np.diff(cuts) / 2, 2)[:, None]
        )
        sides = np.where(corners[:, 2:], _OVER, _UNDER) if sided and offset[2] else np.full((8, 1), _ALONG)
        touched = np.concatenate([np.broadcast_to(sides, (len(cell), 8, 1)), cell[:, None] + corners], axis=-1)
        stencil, which = np.unique(touched[weights > 0].astype(np.int64), axis=0, return_inverse=True)
        stencils.append((stencil, np.bincount(which.ravel(), weights[weights > 0])))
    return offsets, stencils


def shortest_paths(grid: Grid, velocity: Floats, seeds: Seeds, star: int) -> Floats:
    """First-arrival times by Dijkstra's algorithm on the grid's nodes (Moser 1991; the review's section 3.2).

    Straight edges join each node to its forward star. The times satisfy Tⱼ = min(Tᵢ + ℓᵢⱼ·sᵢⱼ) over the neighbours i,
    where ℓ is an edge's length and s the mean of the trilinear slowness along it. The star is the same everywhere, so
    no graph is stored.

    Args:
        grid: The nodes. A level interface has its depth twice.
        velocity: The velocity at each node in km/s, with 0 in a hole.
        seeds: The nodes from which the search starts, and their times.
        star: The greatest number of nodes that an edge spans along each axis.

    Returns:
        The time at each node, with each depth once, and NaN where no wave arrives.
    """
    depth, first, level = np.unique(grid.axes[DEPTH], return_index=True, return_inverse=True)
    lattice = Lattice(grid.at_depths(depth), star)
    sided = len(depth) < grid.shape[2]  # whether there are level interfaces
    velocities = [velocity]
    if sided:
        over, under = velocity[..., first], velocity[..., np.append(first[1:], grid.shape[2]) - 1]
        velocities = [np.maximum(over, under), over, under]
    slowness = np.full((len(velocities), *lattice.shape), np.inf, np.float32)
    for side, each in enumerate(velocities):
        np.divide(1, each, out=slowness[side][lattice.inner], where=each > 0, casting="same_kind")
    if grid.wraps:
        slowness = (
            slowness.reshape(len(velocities), -1, lattice.shape[2]).take(lattice.twins, 1).reshape(slowness.shape)
        )
    column, k = np.divmod(seeds.nodes, grid.shape[2])
    flat = lattice.flat(column * len(depth) + level[k])
    times = np.where(slowness[_ALONG] < np.inf, np.inf, -np.inf).ravel()
    np.minimum.at(times, flat, seeds.times)
    least = minimum_filter(slowness[_ALONG], [2 * pad + 1 for pad in lattice.pads]).ravel()
    done = np.zeros(times.size, bool)
    network = _Network(
        times, done, slowness.ravel(), least, lattice.shape, lattice.geometry(), lattice.twins, grid.geometry
    )
    offsets, stencils = _edges(tuple(lattice.pads), sided)
    stencil, weights = (np.concatenate(part) for part in zip(*stencils, strict=True))
    starts = np.cumsum([0, *(len(each) for each, _ in stencils)])
    queue = make_queue(lattice.bucket_width(velocity.max() or 1.0, BUCKETS_PER_STEP), len(flat))
    push_all(queue, flat, seeds.times)
    flat_stencil = stencil @ (np.array(slowness.strides) // slowness.itemsize)
    drain(queue, partial(_advance, network, _Star(offsets, starts, flat_stencil, weights)))
    inner = times.reshape(lattice.shape)[lattice.inner]
    return np.where(np.isfinite(inner), inner, np.nan)


@kernel(inline=True)
def edge_km(geometry: Records, kind: int, one: tuple[int, int, int], other: tuple[int, int, int]) -> float:
    """The distance between two nodes of a `Lattice.geometry`: along the surface of a shell, and else straight."""
    a0, b0, c0 = geometry[0, one[0]], geometry[1, one[1]], geometry[2, one[2]]
    a1, b1, c1 = geometry[0, other[0]], geometry[1, other[1]], geometry[2, other[2]]
    down = c1["coordinate"] - c0["coordinate"]
    if kind == CARTESIAN:
        return math.sqrt(
            (a1["coordinate"] - a0["coordinate"]) ** 2 + (b1["coordinate"] - b0["coordinate"]) ** 2 + down**2
        )
    # The squared chord between the two points of the unit sphere.
    in_latitude = (a1["cosine"] - a0["cosine"]) ** 2 + (a1["sine"] - a0["sine"]) ** 2
    in_longitude = (b1["cosine"] - b0["cosine"]) ** 2 + (b1["sine"] - b0["sine"]) ** 2
    turn = in_latitude + a0["cosine"] * a1["cosine"] * in_longitude
    chord = math.sqrt(max(down**2 + c0["radius"] * c1["radius"] * turn, 0.0))
    return 2 * c0["radius"] * math.asin(min(chord / (2 * c0["radius"]), 1.0)) if kind == SHELL else chord


@kernel()
def _advance(network: _Network, star: _Star, queue: Queue) -> None:
    times = network.times
    _, columns, depths = network.shape
    while can_go_on(queue, len(star.offsets)):
        node = pop(queue)
        if network.done[node]:
            continue
        network.done[node] = True
        now, least = times[node], network.least[node]
        column, k = divmod(node, depths)
        i, j = divmod(column, columns)
        for edge in range(len(star.offsets)):
            to = i + star.offsets[edge, 0], j + star.offsets[edge, 1], k + star.offsets[edge, 2]
            target = network.twins[to[0] * columns + to[1]] * depths + to[2]
            if times[target] <= now:
                continue
            length = edge_km(network.geometry, network.kind, (i, j, k), to)
            if now + length * least >= times[target]:  # which spares most edges their integral
                continue
            mean = 0.0
            for term in range(star.starts[edge], star.starts[edge + 1]):
                mean += star.weights[term] * network.slowness[np.uint64(node + star.stencil[term])]
            if now + length * mean < times[target]:
                times[target] = now + length * mean
                push(queue, target, times[target])
