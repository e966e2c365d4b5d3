"""One ray of any ray parameter, followed shell by shell from source to receiver.

Everything that needs more than the tabulated rays starts here: rays between those of the table,
ellipticity, attenuation and paths.
"""

from typing import NamedTuple

import numpy as np

from raypipe.numerics.hermite import hermite, hermite_slope, interval_of
from raypipe.numerics.kernel import Records, kernel
from raypipe.solvers.depth_only.reference_rays.integrals import ARC, TAU, Span, integrate, open_part, whole_shell
from raypipe.solvers.depth_only.reference_rays.itinerary import ALONG_TOP, DOWN, TURN, UP, Ends, Itinerary, leg_point
from raypipe.solvers.depth_only.reference_rays.shells import BOTTOM, TOP, Point
from raypipe.solvers.depth_only.reference_rays.table import Table

# One pass through a shell, or a run along an interface. `length` is set only by an exact walk.
_STEP_VALUES = ("upper", "upper_eta", "lower", "lower_eta", "arc", "tau", "length")
STEP = np.dtype(
    [*((name, "f8") for name in _STEP_VALUES), *((name, "i4") for name in ("shell", "wave", "leg", "course"))]
)

# A shell's integrals are smooth in p where its η is this many gaps between rays above p.
_SMOOTH_GAPS = 10.0
# So many shells make one step of an inexact walk where η is this far above p in all of them. The number is odd,
# so that the step has a middle shell.
_JOINED, _STEEP = 3, 1.03


class Ray(NamedTuple):
    """Which ray to follow."""

    route: int
    p: float
    ends: Ends


class _Between(NamedTuple):
    """Where p lies between two reference rays."""

    p: float
    ray: int
    fraction: float
    gap: float
    smooth_eta: float


def step_buffer(table: Table, itinerary: Itinerary) -> Records:
    """Room for the longest walk on any of the routes."""
    most_legs = int((itinerary.routes["stop"] - itinerary.routes["first"]).max(initial=0))
    return np.empty(2 * most_legs * len(table.shells.radius), STEP)


@kernel(inline=True)
def _interpolated(table: Table, wave: int, shell: int, stop: int, at: _Between) -> tuple[float, float]:
    """Arc and tau across whole shells, by Hermite interpolation of tau in p, whose slope is −arc."""
    sums, ray = table.sums, at.ray
    arc0 = sums[wave, ray, stop, ARC] - sums[wave, ray, shell, ARC]
    tau0 = sums[wave, ray, stop, TAU] - sums[wave, ray, shell, TAU]
    arc1 = sums[wave, ray + 1, stop, ARC] - sums[wave, ray + 1, shell, ARC]
    tau1 = sums[wave, ray + 1, stop, TAU] - sums[wave, ray + 1, shell, TAU]
    tau = hermite(at.fraction, tau0, tau1, -at.gap * arc0, -at.gap * arc1)
    if at.gap < 1e-3:  # tau's rise would be lost to rounding
        return arc0 + at.fraction * (arc1 - arc0), tau
    return hermite_slope(at.fraction, 0.0, (tau0 - tau1) / at.gap, arc0, arc1), tau


@kernel(inline=True)
def _all_steep(table: Table, wave: int, first: int, at: _Between) -> bool:
    least = np.inf
    for shell in range(first, first + _JOINED):
        least = min(least, table.shells.eta[wave, shell, TOP], table.shells.eta[wave, shell, BOTTOM])
    return least > max(at.smooth_eta, _STEEP * at.p)


@kernel()
def _descend(
    table: Table, wave: int, at: _Between, top: Point, bottom: Point, steps: Records, count: int, known: int
) -> tuple[int, int]:
    """Add the steps from one point down to another, or to where the ray turns. Returns the new count.

    The steps from `known` on are the ray's way down to where it turns. These end early if they get to one of those,
    and the first that they share is returned too.
    """
    shells, stop, first = table.shells, top.level // 2, count
    while stop < (bottom.level + 1) // 2:
        shell, stop = stop, stop + 1
        span, whole = whole_shell(shells, wave, shell), True
        if top.level == 2 * shell + 1:
            span, whole = Span(top.radius, top.eta, span.lower, span.lower_eta), False
        if bottom.level == 2 * shell + 1:
            span, whole = Span(span.upper, span.upper_eta, bottom.radius, bottom.eta), False
        if span.upper_eta < at.p:
            break
        while known < first and steps[known]["upper"] > span.upper:
            known += 1
        if known < first and steps[known]["upper"] == span.upper:
            return count, known
        step, turns = steps[count], span.lower_eta <= at.p < span.upper_eta or span.lower_eta < at.p
        if whole and min(span.upper_eta, span.lower_eta) > at.smooth_eta:
            if shell + _JOINED <= bottom.level // 2 and _all_steep(table, wave, shell, at):
                stop = shell + _JOINED
                span = Span(span.upper, span.upper_eta, shells.radius[stop], shells.eta[wave, stop - 1, BOTTOM])
            step["arc"], step["tau"] = _interpolated(table, wave, shell, stop, at)
        else:
            span = open_part(shells, wave, shell, at.p, span)
            step["arc"], step["tau"], step["length"] = integrate(shells, wave, shell, at.p, span)
        step["upper"], step["upper_eta"], step["lower"], step["lower_eta"] = span
        step["shell"] = (shell + stop) // 2
        count += span.upper > span.lower
        if turns and bottom.radius == 0:
            break
    return count, first


@kernel(inline=True)
def _label(steps: Records, first: int, stop: int, leg: int, wave: int, course: int) -> None:
    for index in range(first, stop):
        steps[index]["leg"], steps[index]["wave"], steps[index]["course"] = leg, wave, course


@kernel(inline=True)
def _reverse(steps: Records, first: int, stop: int) -> None:
    spare = len(steps) - 1
    for offset in range((stop - first) // 2):
        steps[spare] = steps[first + offset]
        steps[first + offset] = steps[stop - 1 - offset]
        steps[stop - 1 - offset] = steps[spare]


@kernel(inline=True)
def _turn_back(steps: Records, shared: int, first: int, stop: int) -> int:
    """Make a way up of the steps from `shared` to `first`, and then of those to `stop`. Returns the new count."""
    _reverse(steps, first, stop)
    copies = first - shared
    for index in range(stop - 1, first - 1, -1):
        steps[index + copies] = steps[index]
    for offset in range(copies):
        steps[first + offset] = steps[first - 1 - offset]
    return stop + copies


@kernel()
def walk(table: Table, itinerary: Itinerary, ray: Ray, exact: bool, steps: Records) -> int:
    """Fill `steps` in the order of travel and return their number.

    An `exact` walk integrates every shell. Otherwise the shells that the ray crosses steeply are
    interpolated from the table. A run along an interface gets no arc here: see `share_interface_arc`.
    """
    shells, route = table.shells, itinerary.routes[ray.route]
    below = interval_of(table.p, ray.p)
    gap = table.p[below + 1] - table.p[below]
    smooth_eta = np.inf if exact else table.p[below + 1] + _SMOOTH_GAPS * gap
    at = _Between(ray.p, below, (ray.p - table.p[below]) / gap, gap, smooth_eta)
    centre = Point(2 * (len(shells.radius) - 1), 0.0, 0.0, 0.0)
    count = 0
    for index in range(route["first"], route["stop"]):
        leg = itinerary.legs[index]
        course, wave, number = leg["course"], leg["wave"], index - route["first"]
        start, end = leg_point(shells, leg["start"], ray.ends), leg_point(shells, leg["end"], ray.ends)
        way_down = count
        if course in (DOWN, TURN):
            count = _descend(table, wave, at, start, end if course == DOWN else centre, steps, count, count)[0]
            _label(steps, way_down, count, number, wave, DOWN)
        if course in (UP, TURN):
            first = count
            count, shared = _descend(table, wave, at, end, start if course == UP else centre, steps, count, way_down)
            count = _turn_back(steps, shared, first, count)
            _label(steps, first, count, number, wave, UP)
        if course >= ALONG_TOP:
            step = steps[count]
            step["upper"] = step["lower"] = start.radius
            step["upper_eta"] = step["lower_eta"] = ray.p
            step["arc"] = step["tau"] = step["length"] = 0.0
            step["shell"] = start.level // 2 - (course == ALONG_TOP)
            _label(steps, count, count + 1, number, wave, course)
            count += 1
    return count


@kernel()
def totals(steps: Records, count: int) -> tuple[float, float]:
    """Arc and tau of a whole walk."""
    arc = tau = 0.0
    for index in range(count):
        arc, tau = arc + steps[index]["arc"], tau + steps[index]["tau"]
    return arc, tau


@kernel()
def share_interface_arc(steps: Records, count: int, arc: float) -> None:
    """Share what a walk lacks of `arc` equally among its runs along interfaces, if it has any."""
    runs = 0
    for index in range(count):
        runs += steps[index]["course"] >= ALONG_TOP
    if runs:
        share = max(arc - totals(steps, count)[0], 0.0) / runs
        for index in range(count):
            step = steps[index]
            if step["course"] >= ALONG_TOP:
                step["arc"], step["length"] = share, share * step["upper"]
