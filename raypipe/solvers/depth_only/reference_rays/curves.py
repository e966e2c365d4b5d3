"""A phase's travel-time curve for all the pairs whose source and receiver share two levels.

The curve is a list of nodes, one per reference ray. A node holds arc and tau with both ends at the
tops of their shells, and fits in depth that carry them down to the true ends. The nodes form
runs, along which arc is monotonic wherever in their shells the ends are.
"""

import math
from typing import NamedTuple

import numpy as np

from raypipe.numerics.hermite import interval_of
from raypipe.numerics.kernel import Integers, Records, kernel
from raypipe.solvers.depth_only.reference_rays.depth import FIT, fit_depth
from raypipe.solvers.depth_only.reference_rays.integrals import ARC, TAU, whole_shell
from raypipe.solvers.depth_only.reference_rays.itinerary import ALONG_TOP, DOWN, TURN, Itinerary, leg_level
from raypipe.solvers.depth_only.reference_rays.shells import BOTTOM, TOP, Shells
from raypipe.solvers.depth_only.reference_rays.table import Table

NODE = np.dtype([("p", "f8"), ("arc", "f8"), ("tau", "f8"), ("source", FIT), ("receiver", FIT)])
# Nodes `first` to `last`, in order of falling p. `trend` is the sign of arc's change along them, or 0 if unsure.
RUN = np.dtype([(name, "i8") for name in ("route", "first", "last", "trend")])


class Curve(NamedTuple):
    nodes: Records
    runs: Records


@kernel(inline=True)
def _least_eta(shells: Shells, wave: int, upper: int, lower: int) -> float:
    """The largest p that gets from one level to another, for the best placed ends in their shells."""
    eta, least = shells.eta, math.inf
    for level in range(upper, lower + 1):
        shell = level // 2
        if level % 2:
            least = min(least, max(eta[wave, shell, TOP], eta[wave, shell, BOTTOM]))
            continue
        if level > upper:
            least = min(least, eta[wave, shell - 1, BOTTOM])
        if level < lower:
            least = min(least, eta[wave, shell, TOP])
    return least


@kernel()
def _largest_p(shells: Shells, legs: Records, levels: tuple[int, int]) -> float:
    """The largest p that can travel a route's legs; negative if their order in depth is impossible."""
    largest = math.inf
    for leg in legs:
        course, wave = leg["course"], leg["wave"]
        start, end = leg_level(leg["start"], levels), leg_level(leg["end"], levels)
        upper, lower = min(start, end), max(start, end)
        if course >= ALONG_TOP:
            continue
        if course == TURN:
            if lower // 2 >= min(leg["floor"], leg["bottom"]):
                return -1.0
            if lower % 2 == 0:
                largest = min(largest, shells.eta[wave, lower // 2, TOP])
        else:
            in_window = leg["top"] <= max(lower - 1, 0) // 2 < leg["bottom"]
            if not in_window or start != (upper if course == DOWN else lower):
                return -1.0
        largest = min(largest, _least_eta(shells, wave, upper, lower))
    return largest


@kernel(inline=True)
def start_deepening(legs: Records, levels: tuple[int, int], deepest: Integers) -> None:
    """Each leg reaches at least the shell of its lower end."""
    for index in range(len(legs)):
        deepest[index] = max(leg_level(legs[index]["start"], levels), leg_level(legs[index]["end"], levels)) // 2


@kernel(inline=True)
def deepen(shells: Shells, legs: Records, p: float, deepest: Integers) -> int:
    """Move each turning leg's `deepest` shell down to where p turns, or is totally reflected.

    Returns 0 if every leg turns in its window, −1 if one turns above it, and 1 if one goes too deep.
    """
    outcome = 0
    for index in range(len(legs)):
        leg = legs[index]
        if leg["course"] != TURN:
            continue
        shell, wave = deepest[index], leg["wave"]
        while shells.eta[wave, shell, BOTTOM] > p:
            if shell + 1 >= leg["floor"]:
                return 1
            if shells.eta[wave, shell + 1, TOP] < p:
                break
            shell += 1
        deepest[index] = shell
        if shell >= leg["bottom"]:
            return 1
        if shell < leg["top"]:
            outcome = -1
    return outcome


@kernel()
def _set_node(
    table: Table, route: Records, legs: Records, levels: tuple[int, int], deepest: Integers, ray: int, node: Records
) -> None:
    sums = table.sums
    arc = tau = 0.0
    for index in range(len(legs)):
        leg = legs[index]
        course, wave = leg["course"], leg["wave"]
        start, end = leg_level(leg["start"], levels) // 2, leg_level(leg["end"], levels) // 2
        bottom = end if course == DOWN else start if course != TURN else deepest[index] + 1
        arc += 2 * sums[wave, ray, bottom, ARC] - sums[wave, ray, start, ARC] - sums[wave, ray, end, ARC]
        tau += 2 * sums[wave, ray, bottom, TAU] - sums[wave, ray, start, TAU] - sums[wave, ray, end, TAU]
    node["p"], node["arc"], node["tau"] = table.p[ray], arc, tau
    fit_depth(table, ray, route["source_wave"], levels[0], route["source_sign"], node["source"])
    fit_depth(table, ray, route["receiver_wave"], levels[1], route["receiver_sign"], node["receiver"])


@kernel(inline=True)
def _share(shells: Shells, wave: int, level: int, sign: int, p: float, change: float) -> tuple[float, float]:
    """Bounds on one end's share in the change of arc from the ray p to the next steeper one.

    A flatter ray covers more distance at every depth, so the share lies between zero and `change`,
    its value for the whole shell, provided that both rays cross the whole shell.
    """
    if level % 2 == 0:
        return 0.0, 0.0
    span = whole_shell(shells, wave, level // 2)
    if p > span.upper_eta:
        return -math.inf, math.inf
    share = change if p <= span.lower_eta else -sign * math.inf
    return min(share, 0.0), max(share, 0.0)


@kernel(inline=True)
def _trend(shells: Shells, route: Records, levels: tuple[int, int], before: Records, after: Records) -> int:
    """The sign of arc's change from one node to the next, if it is the same for all depths of the ends."""
    change = after["source"]["reach"] - before["source"]["reach"]
    source = _share(shells, route["source_wave"], levels[0], route["source_sign"], before["p"], change)
    change = after["receiver"]["reach"] - before["receiver"]["reach"]
    receiver = _share(shells, route["receiver_wave"], levels[1], route["receiver_sign"], before["p"], change)
    change = after["arc"] - before["arc"]
    return 1 if change + source[0] + receiver[0] >= 0 else -1 if change + source[1] + receiver[1] <= 0 else 0


@kernel(inline=True)
def _set_run(run: Records, route: int, first: int, trend: int) -> None:
    run["route"], run["first"], run["last"], run["trend"] = route, first, first + 1, trend


@kernel()
def _add_creeping(
    table: Table, itinerary: Itinerary, index: int, levels: tuple[int, int], deepest: Integers, curve: Curve, at: int
) -> int:
    """A route along an interface is a straight line: two nodes with one p. Returns the number of runs."""
    route = itinerary.routes[index]
    legs, node = itinerary.legs[route["first"] : route["stop"]], curve.runs[at - 1]["last"] + 1 if at else 0
    if not route["least_p"] <= route["p"] <= _largest_p(table.shells, legs, levels):
        return at
    if deepen(table.shells, legs, route["p"] * (1 + 1e-14), deepest) != 0:
        return at
    for offset in range(2):
        _set_node(table, route, legs, levels, deepest, interval_of(table.p, route["p"]), curve.nodes[node + offset])
        curve.nodes[node + offset]["p"] = route["p"]
    curve.nodes[node + 1]["arc"] += route["creep"]
    _set_run(curve.runs[at], index, node, 1)
    return at + 1


@kernel()
def _add_rays(
    table: Table, itinerary: Itinerary, index: int, levels: tuple[int, int], deepest: Integers, curve: Curve, at: int
) -> int:
    """Add a route's runs, gap by gap between the reference rays. Returns the number of runs."""
    route, nodes, runs, shells = itinerary.routes[index], curve.nodes, curve.runs, table.shells
    legs, first_run = itinerary.legs[route["first"] : route["stop"]], at
    largest, turns = _largest_p(shells, legs, levels), False
    for leg in legs:
        turns |= leg["course"] == TURN
    for ray in range(interval_of(table.p, largest) + (largest >= table.p[-1]), 0, -1):
        middle = (table.p[ray] + table.p[ray - 1]) / 2
        outcome = deepen(shells, legs, middle, deepest)
        if outcome > 0 or middle < route["least_p"]:
            break
        if outcome < 0:
            continue
        # Both rays are traced as the rays between them go, for a ray that grazes the top of a
        # low-velocity zone has one arc as the last to turn above it and another as the first to enter.
        node = runs[at - 1]["last"] + 1 if at else 0
        _set_node(table, route, legs, levels, deepest, ray, nodes[node])
        _set_node(table, route, legs, levels, deepest, ray - 1, nodes[node + 1])
        trend = _trend(shells, route, levels, nodes[node], nodes[node + 1]) if turns else -1
        joins = at > first_run and nodes[node - 1]["arc"] == nodes[node]["arc"]
        if joins and trend != 0 and trend == runs[at - 1]["trend"]:
            nodes[node] = nodes[node + 1]
            runs[at - 1]["last"] = node
        else:
            _set_run(runs[at], index, node, trend)
            at += 1
    return _keep_side(curve, first_run, at, route["side"]) if route["side"] and at > first_run else at


@kernel()
def _keep_side(curve: Curve, first_run: int, stop: int, side: int) -> int:
    """Keep the runs on one side of the caustic, the node of least arc. Returns the number of runs."""
    least, caustic_p = math.inf, 0.0
    for index in range(curve.runs[first_run]["first"], curve.runs[stop - 1]["last"] + 1):
        node = curve.nodes[index]
        arc = node["arc"] + (node["source"]["reach"] + node["receiver"]["reach"]) / 2
        if arc < least:
            least, caustic_p = arc, node["p"]
    kept = first_run
    for index in range(first_run, stop):
        if (curve.nodes[curve.runs[index]["last"]]["p"] >= caustic_p) == (side > 0):
            curve.runs[kept] = curve.runs[index]
            kept += 1
    return kept


@kernel()
def _add_routes(table: Table, itinerary: Itinerary, levels: tuple[int, int], deepest: Integers, room: Curve) -> int:
    count = 0
    for index in range(len(itinerary.routes)):
        route = itinerary.routes[index]
        start_deepening(itinerary.legs[route["first"] : route["stop"]], levels, deepest)
        if route["creep"] > 0:
            count = _add_creeping(table, itinerary, index, levels, deepest, room, count)
        else:
            count = _add_rays(table, itinerary, index, levels, deepest, room, count)
    return count


def make_curve(table: Table, itinerary: Itinerary, levels: tuple[int, int]) -> Curve:
    """The curve of all the routes, for a source level and a receiver level."""
    gaps = len(table.p) * len(itinerary.routes)
    room = Curve(np.empty(2 * gaps, NODE), np.empty(gaps, RUN))
    runs = room.runs[: _add_routes(table, itinerary, levels, np.empty(len(itinerary.legs), np.int64), room)]
    return Curve(room.nodes[: runs["last"].max(initial=0) + 1].copy(), runs.copy())
