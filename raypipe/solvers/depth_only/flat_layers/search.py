"""All the arrivals of a phase in flat layers.

Each route is tried as a ray that does not turn, as a head wave at each of the model's velocities, and as a ray that
turns in a gradient between each two of them.
"""

import math
from typing import NamedTuple

import numpy as np

from raypipe.numerics.kernel import Records, kernel
from raypipe.solvers.depth_only.earliest import free_slot
from raypipe.solvers.depth_only.flat_layers.layout import TURN, Itinerary, lay_out
from raypipe.solvers.depth_only.flat_layers.pieces import (
    ALONG,
    PIECE,
    TO_TURN,
    RayParameter,
    Stack,
    cosine_at,
    layer_entered,
    totals,
    velocity_at,
)
from raypipe.solvers.depth_only.flat_layers.two_point import RAY_PARAMETER, TERM, solve_through, solve_turning
from raypipe.solvers.shared.call import DepthPairs

# `level` is the velocity for which the ray's pieces were laid out, and `run` its length along interfaces.
# The vertical slownesses are positive for a ray that leaves downward, and for one that arrives from below.
_VALUES = ("time", "p", "velocity", "cosine", "level", "run", "source_vertical", "receiver_vertical")
ARRIVAL = np.dtype([*((name, "f8") for name in _VALUES), ("route", "i8")])

# One range of velocities has three turning rays to an offset if it has a triplication, and seldom more.
_MOST_TURNING = 8


class Search(NamedTuple):
    """A phase in a model, with room to work in."""

    stack: Stack
    itinerary: Itinerary
    pieces: Records
    terms: Records
    rays: Records  # that turn between two velocities
    every: bool  # whether later arrivals are wanted


def make_search(stack: Stack, itinerary: Itinerary, every: bool) -> Search:
    room = (2 * len(stack.edges) + 2) * int((itinerary.routes["stop"] - itinerary.routes["first"]).max(initial=0))
    return Search(
        stack, itinerary, np.empty(room, PIECE), np.empty(room, TERM), np.empty(_MOST_TURNING, RAY_PARAMETER), every
    )


@kernel(inline=True)
def pieces_of(search: Search, index: int, depths: tuple[float, float], level: float) -> int:
    route = search.itinerary.routes[index]
    legs = search.itinerary.legs[route["first"] : route["stop"]]
    return lay_out(search.stack, legs, route["way"], depths, level, search.pieces)


@kernel()
def _add_arrival(
    search: Search,
    route: int,
    size: int,
    parameter: RayParameter,
    level: float,
    offset: float,
    arrivals: Records,
    count: int,
) -> int:
    """Add the ray in `search.pieces` to a pair's arrivals. Returns their new number."""
    pieces = search.pieces[:size]
    covered, time = totals(search.stack, pieces, parameter)
    run = offset - covered
    if not (run >= 0 or level == math.inf or parameter.cosine > 0):
        return count
    if parameter.p < search.itinerary.routes[route]["least_p"]:
        return count
    time += parameter.p * run
    slot = free_slot(arrivals, count, time)
    if 0 <= slot < len(arrivals):
        arrival = arrivals[slot]
        arrival["time"], arrival["route"] = time, route
        arrival["level"], arrival["run"] = level, run
        arrival["p"], arrival["velocity"], arrival["cosine"] = parameter
        arrival["source_vertical"] = arrival["receiver_vertical"] = 0.0
        if size:
            first, last = pieces[0], pieces[size - 1]
            arrival["source_vertical"] = (
                first["way"] * cosine_at(parameter, first["start_velocity"]) / first["start_velocity"]
            )
            arrival["receiver_vertical"] = (
                -last["way"] * cosine_at(parameter, last["end_velocity"]) / last["end_velocity"]
            )
    return count + (slot >= 0)


@kernel(inline=True)
def _has(pieces: Records, kind: int) -> bool:
    found = False
    for piece in pieces:
        found |= piece["kind"] == kind
    return found


@kernel(inline=True)
def _slowest_level(search: Search, route: Records, depths: tuple[float, float]) -> float:
    """No ray is level at a velocity below that of its own ends."""
    stack, first, last = search.stack, search.itinerary.legs[route["first"]], search.itinerary.legs[route["stop"] - 1]
    slowest = route["slowest"]
    if first["course"] == TURN and route["stop"] - route["first"] == 1 and depths[0] != depths[1]:
        way = 1 if depths[1] > depths[0] else -1
        source = velocity_at(stack, first["wave"], layer_entered(stack, depths[0], way), depths[0])
        slowest = max(
            slowest, source, velocity_at(stack, last["wave"], layer_entered(stack, depths[1], -way), depths[1])
        )
    return slowest


@kernel(inline=True)
def _add_through(
    search: Search, index: int, depths: tuple[float, float], offset: float, arrivals: Records, count: int
) -> int:
    """The one ray of a route that does not turn."""
    route, level = search.itinerary.routes[index], math.inf
    size = pieces_of(search, index, depths, level)
    if not (size > 0 or (size == 0 and offset == 0)):
        return count
    parameter = solve_through(search.pieces[:size], offset, search.terms)[0] if size else RayParameter(0.0, 1.0, 1.0)
    if math.isnan(parameter.p):  # out of reach, unless it is a direct wave that can run along an interface
        level = parameter.velocity
        parameter = RayParameter(1 / level, level, 0.0)
        size = pieces_of(search, index, depths, level) if route["stop"] - route["first"] == 1 else -1
    return _add_arrival(search, index, size, parameter, level, offset, arrivals, count) if size >= 0 else count


@kernel()
def _add_turning(
    search: Search, index: int, depths: tuple[float, float], offset: float, graded: bool, arrivals: Records, count: int
) -> int:
    """The rays that run along interfaces, at one of the model's velocities, and those that turn between two."""
    route, velocities = search.itinerary.routes[index], search.itinerary.velocities
    slowest = _slowest_level(search, route, depths)
    for at in range(len(velocities)):
        velocity = velocities[at]
        if velocity > route["fastest"]:
            break
        # Nothing on the ray is faster than its level velocity.
        latest = math.inf if search.every or count == 0 else arrivals[0]["time"]
        if velocity < slowest or velocity == 0 or offset >= latest * velocity:
            continue
        size = pieces_of(search, index, depths, velocity) if velocity < math.inf else 0
        if size > 0 and _has(search.pieces[:size], ALONG):
            count = _add_arrival(
                search, index, size, RayParameter(1 / velocity, velocity, 0.0), velocity, offset, arrivals, count
            )
        if not graded or at == 0:
            continue
        below, level = velocities[at - 1], min(velocity * (1 - 1e-15), 1e100)
        size = pieces_of(search, index, depths, level)
        if size > 0 and _has(search.pieces[:size], TO_TURN) and not _has(search.pieces[:size], ALONG):
            for ray in search.rays[
                : solve_turning(search.stack, search.pieces[:size], offset, below, velocity, search.rays)
            ]:
                count = _add_arrival(
                    search,
                    index,
                    size,
                    RayParameter(ray["p"], ray["velocity"], ray["cosine"]),
                    level,
                    offset,
                    arrivals,
                    count,
                )
    return count


@kernel()
def find_arrivals(search: Search, queries: DepthPairs, found: Records) -> int:
    """Fill (pair, arrival), earliest first. Returns the largest number of arrivals that a pair had."""
    routes = search.itinerary.routes
    most, graded = 1, False
    for gradient in search.stack.gradient.flat:
        graded |= gradient != 0
    for row in range(len(found)):
        arrivals, offset = found[row], queries.distance[row]
        count = 0
        depths = queries.source_depth[row], queries.receiver_depth[row]
        for arrival in arrivals:
            arrival["time"] = arrival["p"] = arrival["source_vertical"] = arrival["receiver_vertical"] = np.nan
            arrival["route"] = -1
        if not math.isfinite(offset + depths[0] + depths[1]):
            continue
        for index in range(len(routes)):
            if routes[index]["way"] == 0:
                count = _add_through(search, index, depths, offset, arrivals, count)
        for index in range(len(routes)):
            if routes[index]["way"] != 0:
                count = _add_turning(search, index, depths, offset, graded, arrivals, count)
        most = max(most, count)
    return most
