"""Going back along the rays that a search has found."""

import math
from typing import NamedTuple

from raypipe.numerics.kernel import Records, kernel
from raypipe.solvers.depth_only.reference_rays.itinerary import Itinerary, ends_at
from raypipe.solvers.depth_only.reference_rays.shells import level_of
from raypipe.solvers.depth_only.reference_rays.table import Table
from raypipe.solvers.depth_only.reference_rays.walk import Ray, share_interface_arc, walk
from raypipe.solvers.shared.call import DepthPairs


class Found(NamedTuple):
    """Arrivals with all that is needed to walk their rays. Ray i is `arrivals[i]`, of pair i // slots."""

    table: Table
    itinerary: Itinerary
    queries: DepthPairs
    arrivals: Records
    slots: int
    steps: Records  # room for a walk


@kernel(inline=True)
def ray_of(found: Found, index: int) -> Ray:
    shells, arrival, row = found.table.shells, found.arrivals[index], index // found.slots
    depths = found.queries.source_depth[row], found.queries.receiver_depth[row]
    levels = level_of(shells, depths[0]), level_of(shells, depths[1])
    route = int(arrival["route"])
    return Ray(route, arrival["p"], ends_at(shells, found.itinerary.routes[route], levels, depths))


@kernel()
def retrace(found: Found, index: int, exact: bool) -> int:
    """Walk a ray into `found.steps`, with its runs along interfaces. Returns the number of steps."""
    count = walk(found.table, found.itinerary, ray_of(found, index), exact, found.steps)
    share_interface_arc(found.steps, count, found.arrivals[index]["arc"])
    return count


@kernel(inline=True)
def way_round(arc: float) -> float:
    """−1 for a ray that leaves away from its station, to go more than half way round; or else 1."""
    return -1.0 if arc > math.pi and arc % (2 * math.pi) > math.pi else 1.0
