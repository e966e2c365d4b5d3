"""Rays that are given by how they leave the source. The distance is then a result."""

import math

import numpy as np

from raypipe.numerics.kernel import Floats, Integers, Records, kernel
from raypipe.solvers.depth_only.reference_rays.bracket import AIMED, Search, flattest_p, shoot
from raypipe.solvers.depth_only.reference_rays.curves import Curve
from raypipe.solvers.depth_only.reference_rays.itinerary import ends_at
from raypipe.solvers.depth_only.reference_rays.search import ARRIVAL, Finder, clear, record
from raypipe.solvers.depth_only.reference_rays.shells import eta_on_side
from raypipe.solvers.depth_only.reference_rays.walk import step_buffer
from raypipe.solvers.shared.call import DepthPairs


def launched(finder: Finder, queries: DepthPairs, values: Floats, is_angle: bool) -> Records:
    """`ARRIVAL` records over (pair, 1), for slownesses in s/degree or take-off angles in degrees.

    If a phase has two rays of one slowness, that which leaves downward is given. A wave along an interface has one
    slowness at every distance, so it is never given.
    """
    search = Search(finder.table, finder.itinerary, step_buffer(finder.table, finder.itinerary), AIMED, False)
    clear(found := np.empty((len(values), 1), ARRIVAL))
    for levels, rows in finder.by_levels(queries):
        _launch_group(search, finder.indexed_curve(levels)[0], levels, queries, values, is_angle, rows, found)
    return found


@kernel()
def _launch_group(
    search: Search,
    curve: Curve,
    levels: tuple[int, int],
    queries: DepthPairs,
    values: Floats,
    is_angle: bool,
    rows: Integers,
    found: Records,
) -> None:
    shells = search.table.shells
    for row in rows:
        arrival = found[row, 0]
        for run in curve.runs:
            route = search.itinerary.routes[run["route"]]
            rises = route["source_sign"] > 0
            if route["creep"] > 0 or (arrival["route"] >= 0 and (rises or arrival["source_q"] > 0)):
                continue
            ends = ends_at(shells, route, levels, (queries.source_depth[row], queries.receiver_depth[row]))
            p = math.degrees(values[row])
            if is_angle:
                if rises != (values[row] > 90):
                    continue
                p = eta_on_side(shells, route["source_wave"], ends.source, rises) * math.sin(math.radians(values[row]))
            flattest = min(curve.nodes[run["first"]]["p"], flattest_p(search.itinerary, route, ends))
            if curve.nodes[run["last"]]["p"] <= p <= flattest:
                ray = shoot(search, run["route"], p, ends)
                if ray.arc > 0 or ray.tau > 0:
                    record(search, run["route"], ends, ray.tau + p * ray.arc, p, ray.arc, arrival)
