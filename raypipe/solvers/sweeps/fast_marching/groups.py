"""Group marching: fast marching without sorting."""

import math

import numpy as np

from raypipe.errors import InputError
from raypipe.models.gridded.grid import Grid
from raypipe.numerics.kernel import Floats, Integers, Records, kernel, wide
from raypipe.solvers.sweeps.fast_marching.march import (
    MOST_NEIGHBOURS,
    UNKNOWN,
    WAITING,
    list_neighbours,
    marched_times,
    start_march,
)
from raypipe.solvers.sweeps.fast_marching.upwind import Marching, factor_at, upwind_tau
from raypipe.solvers.sweeps.lattice import Lattice, Seeds

# No cell counts as narrower than this fraction of the grid's fine ones.
_NARROWEST = 0.25


def group_march(grid: Grid, velocity: Floats, seeds: Seeds, source: Floats | None, order: int) -> Floats:
    """Solve the eikonal equation |∇T| = 1/v by group marching (Kim 2001; the review's section 5).

    Every node of the narrow band with T ≤ min(T + h/(v·√n)) is accepted in one group, where the minimum is over the
    band, h is the cell width and n the number of dimensions. Such nodes depend only weakly on one another, so it is
    enough to update them twice: backward through the group and then forward. The update is that of `fast_march`.

    Args:
        grid: The nodes, which must not cover a pole.
        velocity: The velocity at each node in km/s, with 0 in a hole.
        seeds: The nodes of the initial band, and their trial times.
        source: The source's coordinates, to factor T = d·τ with d the distance from it; or None to solve for T itself.
        order: The order of the upwind differences, 1 or 2.

    Returns:
        The time at each node, with NaN where no wave arrives.
    """
    if any(grid.polar):
        raise InputError("the method gmm needs a grid that covers no pole, where cells have no width; fmm serves any")
    lattice = Lattice(grid, 2)
    march = start_march(lattice, velocity, seeds, source, order)
    narrowest = min(np.diff(np.unique(grid.axes[place])).min() * grid.km_per_unit[place] for place in grid.places)
    width_km = max(narrowest, _NARROWEST * grid.scale_km) / math.sqrt(len(grid.dims))
    seeded = np.unique(lattice.flat(seeds.nodes))
    band, group = np.empty((2, len(march.nodes)), np.int64)
    band[: len(seeded)] = seeded
    _march(march, width_km, band, len(seeded), group, np.empty(MOST_NEIGHBOURS, WAITING))
    return marched_times(march, grid)


@kernel(inline=True)
def _indices(march: Marching, node: int) -> tuple[int, int, int]:
    column, k = divmod(node, march.shape[2])
    return column // march.shape[1], column % march.shape[1], k


@kernel(inline=True)
def _trial_time(march: Marching, node: int) -> float:
    return march.nodes[node]["tau"] * factor_at(march, *_indices(march, node)).d


@kernel()
def _update(march: Marching, node: int, i: int, j: int, k: int) -> None:
    """Give a node an earlier time, if its neighbours allow one."""
    tau, d = upwind_tau(march, node, i, j, k)
    record = march.nodes[node]
    if tau < record["tau"] and d > 1e-9:
        record["tau"] = tau
        record["time"] = min(record["time"], tau * d) if record["time"] < math.inf else math.inf


@kernel()
def _march(march: Marching, width_km: float, band: Integers, count: int, group: Integers, waiting: Records) -> None:
    while count:
        threshold = math.inf
        for node in band[:count]:
            threshold = min(threshold, _trial_time(march, node) + width_km * march.nodes[node]["slowness"])
        kept = members = 0
        for node in band[:count]:
            time = _trial_time(march, node)
            if march.nodes[node]["time"] < math.inf:  # accepted with its twin across an interface
                continue
            if time <= threshold:
                march.nodes[node]["time"], group[members] = time, node
                members += 1
            else:
                band[kept] = node
                kept += 1
        for index in range(-members, members):
            node = group[abs(index + (index < 0))]
            _update(march, node, *_indices(march, node))
        count = kept
        for node in group[:members]:
            for row in waiting[: list_neighbours(march, node, waiting, 0)]:
                other = wide(row["node"])
                is_new = march.nodes[other]["tau"] == UNKNOWN
                _update(march, other, wide(row["i"]), wide(row["j"]), wide(row["k"]))
                band[count] = other
                count += is_new and march.nodes[other]["tau"] < UNKNOWN
