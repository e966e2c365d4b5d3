"""Ellipticity and the bounce point of an arrival, interpolated between the two reference rays that bracket it.

Both are smooth in distance along a branch. Each node of a curve gets them from running totals, with the ends at the
tops of their shells; the source is then carried to its true depth, as it is for the time.
"""

from typing import NamedTuple

import numpy as np

from raypipe.numerics.hermite import interval_of
from raypipe.numerics.kernel import Floats, Integers, Records, kernel
from raypipe.solvers.depth_only.reference_rays.curves import Curve, deepen, start_deepening
from raypipe.solvers.depth_only.reference_rays.depth import at_depth
from raypipe.solvers.depth_only.reference_rays.ellipticity import (
    STRETCH,
    Stretch,
    downward,
    followed_by,
    got,
    inverse_of,
    put,
    tabulate,
    upward,
)
from raypipe.solvers.depth_only.reference_rays.integrals import Span
from raypipe.solvers.depth_only.reference_rays.itinerary import DOWN, TURN, UP, Ends, Itinerary, ends_at, leg_level
from raypipe.solvers.depth_only.reference_rays.shells import TOP, Point, Shells, surface_eta
from raypipe.solvers.depth_only.reference_rays.table import Table
from raypipe.solvers.shared.call import DepthPairs

# `rising_arc` is that of the legs by which a ray leaves its source upward. It is NaN for a ray still to be walked.
RAY_TERMS = np.dtype([("stretch", STRETCH), ("rising_arc", "f8")])
# How far, in s, the terms may stray from the chord between two nodes.
_LARGEST_BULGE_S = 2e-3
# A ray is walked if its p is under this fraction of the surface's η, for then it bends sharply round the centre.
_STEEPEST = 0.01
# Between bounce points this near, it misses the bounce point by under a km.
_WIDEST_RISING_GAP = 3e-4
_AIR_LEVEL = 1


class Figure(NamedTuple):
    """The planet's figure, and what it adds to each reference ray."""

    shape: Floats  # (shell, ε or d(rε)/dr)
    running: Records  # (wave, ray, boundary)


def tabulated_figure(table: Table, shape: Floats) -> Figure:
    running = np.empty(table.sums.shape[:3], STRETCH)
    tabulate(table, shape, running)
    return Figure(shape, running)


@kernel(inline=True)
def _between(running: Records, upper: int, lower: int) -> Stretch:
    """Down one ray from one boundary to another."""
    return followed_by(inverse_of(got(running[upper])), got(running[lower]))


@kernel()
def _set_node(
    running: Records, legs: Records, levels: tuple[int, int], deepest: Integers, ray: int, node: Records
) -> None:
    total, rising_arc, is_rising = Stretch(0.0, 0j, 0.0), 0.0, True
    for index in range(len(legs)):
        leg = legs[index]
        course, totals = leg["course"], running[leg["wave"], ray]
        start, end = leg_level(leg["start"], levels) // 2, leg_level(leg["end"], levels) // 2
        bottom = deepest[index] + 1 if course == TURN else end if course == DOWN else start
        if course != UP:
            total = followed_by(total, _between(totals, start, bottom))
        if course != DOWN:
            total = followed_by(total, upward(_between(totals, end, bottom)))
        is_rising &= course == UP
        rising_arc = total.arc if is_rising else rising_arc
    put(total, node["stretch"])
    node["rising_arc"] = rising_arc


@kernel()
def fill_nodes(
    table: Table,
    running: Records,
    itinerary: Itinerary,
    levels: tuple[int, int],
    curve: Curve,
    deepest: Integers,
    nodes: Records,
) -> None:
    """The terms of every node of a curve, except on the routes that run along an interface."""
    for run in curve.runs:
        route = itinerary.routes[run["route"]]
        if route["creep"] > 0:
            continue
        legs = itinerary.legs[route["first"] : route["stop"]]
        start_deepening(legs, levels, deepest)
        flattest = interval_of(table.p, curve.nodes[run["first"] + 1]["p"]) + 1
        for node in range(run["first"], run["last"]):
            ray = flattest - (node - run["first"])
            deepen(table.shells, legs, (table.p[ray] + table.p[ray - 1]) / 2, deepest)
            if node == run["first"]:
                _set_node(running, legs, levels, deepest, ray, nodes[node])
            _set_node(running, legs, levels, deepest, ray - 1, nodes[node + 1])


@kernel(inline=True)
def _to_end(shells: Shells, shape: Floats, node: Records, fit: Records, wave: int, sign: int, end: Point) -> Stretch:
    """Down a node's ray from the top of an end's shell to the end."""
    shell = end.level // 2
    arc, tau = at_depth(shells, fit, node["p"], wave, sign, end)
    span = Span(shells.radius[shell], shells.eta[wave, shell, TOP], end.radius, end.eta)
    return downward(shape, shell, span, node["p"], sign * arc, sign * tau)


@kernel()
def interpolate_group(
    shells: Shells,
    routes: Records,
    shape: Floats,
    curve: Curve,
    nodes: Records,
    levels: tuple[int, int],
    queries: DepthPairs,
    rows: Integers,
    found: Records,
    terms: Records,
) -> None:
    """The terms of those arrivals, of pairs that share a curve, which lie between two near nodes."""
    for row in rows:
        for slot in range(found.shape[1]):
            arrival, result = found[row, slot], terms[row, slot]
            if arrival["node"] < 0 or arrival["p"] < _STEEPEST * surface_eta(shells):
                continue
            route = routes[arrival["route"]]
            ends = ends_at(shells, route, levels, (queries.source_depth[row], queries.receiver_depth[row]))
            if ends.receiver.level % 2 and ends.receiver.level > _AIR_LEVEL:  # a borehole's would be out by 3 ms
                continue
            one, one_rise = _for_ends(shells, shape, route, curve.nodes[arrival["node"]], nodes[arrival["node"]], ends)
            other, other_rise = _for_ends(
                shells, shape, route, curve.nodes[arrival["node"] + 1], nodes[arrival["node"] + 1], ends
            )
            # The factor of exp(2iθ) turns by twice the gap, so it runs along an arc and not along the chord.
            gap, chord = other.arc - one.arc, other.turning - one.turning
            bulge_s = -1j * gap * chord / 4
            if gap != 0 and abs(bulge_s) < _LARGEST_BULGE_S and abs(other_rise - one_rise) < _WIDEST_RISING_GAP:
                x = (arrival["arc"] - one.arc) / gap
                plain = one.plain + x * (other.plain - one.plain)
                turning = one.turning + x * chord + 4 * x * (1 - x) * bulge_s
                put(Stretch(plain, turning, arrival["arc"]), result["stretch"])
                result["rising_arc"] = one_rise + x * (other_rise - one_rise)


@kernel(inline=True)
def _for_ends(
    shells: Shells, shape: Floats, route: Records, node: Records, terms: Records, ends: Ends
) -> tuple[Stretch, float]:
    """A node's stretch and its rising arc, between the true depths of a pair."""
    total, rising_arc = got(terms["stretch"]), terms["rising_arc"]
    if ends.source.level % 2:
        part = _to_end(shells, shape, node, node["source"], route["source_wave"], route["source_sign"], ends.source)
        if route["source_sign"] > 0:
            total, rising_arc = followed_by(upward(part), total), rising_arc + part.arc
        else:
            total = followed_by(inverse_of(part), total)
    if ends.receiver.level % 2:
        wave, sign = route["receiver_wave"], route["receiver_sign"]
        part = _to_end(shells, shape, node, node["receiver"], wave, sign, ends.receiver)
        total = followed_by(total, part if sign > 0 else inverse_of(upward(part)))
    return total, rising_arc
