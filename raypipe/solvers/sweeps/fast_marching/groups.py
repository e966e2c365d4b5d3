"""Group marching (Kim 2001; the review's section 5): fast marching without sorting.

All the trial times within δ of the earliest are accepted as a group, where δ is the time across a cell over the root of
the number of dimensions. Such nodes can hardly depend on one another; what they do is settled by working each out
again, backward through the group and then forward.
"""

import math

import numpy as np

from raypipe.errors import InputError
from raypipe.models.gridded.grid import Grid
from raypipe.numerics.kernel import Floats, Integers, Records, kernel, wide
from raypipe.solvers.sweeps.fast_marching.march import (
    MOST_NEIGHBOURS,
    UNKNOWN,
    WAITING,
    list_around,
    marched_times,
    start_march,
)
from raypipe.solvers.sweeps.fast_marching.upwind import Marching, factor_at, upwind_tau
from raypipe.solvers.sweeps.lattice import Lattice, Seeds

# No cell counts as narrower than this part of the grid's fine ones.
_NARROWEST = 0.25


def group_march(grid: Grid, velocity: Floats, seeds: Seeds, source: Floats | None, order: int) -> Floats:
    """As `fast_march`."""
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
def _mend(march: Marching, node: int, i: int, j: int, k: int) -> None:
    """Give a node an earlier time, if its neighbours allow one."""
    tau, d = upwind_tau(march, node, i, j, k)
    record = march.nodes[node]
    if tau < record["tau"] and d > 1e-9:
        record["tau"] = tau
        record["time"] = min(record["time"], tau * d) if record["time"] < math.inf else math.inf


@kernel()
def _march(march: Marching, width_km: float, band: Integers, count: int, group: Integers, waiting: Records) -> None:
    while count:
        latest = math.inf
        for node in band[:count]:
            latest = min(latest, _trial_time(march, node) + width_km * march.nodes[node]["slowness"])
        kept = members = 0
        for node in band[:count]:
            time = _trial_time(march, node)
            if march.nodes[node]["time"] < math.inf:  # accepted with its twin across an interface
                continue
            if time <= latest:
                march.nodes[node]["time"], group[members] = time, node
                members += 1
            else:
                band[kept] = node
                kept += 1
        for index in range(-members, members):
            node = group[abs(index + (index < 0))]
            _mend(march, node, *_indices(march, node))
        count = kept
        for node in group[:members]:
            for row in waiting[: list_around(march, node, waiting, 0)]:
                other = wide(row["node"])
                is_new = march.nodes[other]["tau"] == UNKNOWN
                _mend(march, other, wide(row["i"]), wide(row["j"]), wide(row["k"]))
                band[count] = other
                count += is_new and march.nodes[other]["tau"] < UNKNOWN
