"""From a route's legs to the pieces of one ray."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raypipe.numerics.kernel import Floats, Records, kernel
from raypipe.phases.routes import Course, End, Leg, Route
from raypipe.solvers.depth_only.flat_layers.pieces import (
    ALONG,
    FROM_TURN,
    THROUGH,
    TO_TURN,
    Stack,
    layer_entered,
    velocity_at,
)

DOWN, UP, TURN, ALONG_TOP, ALONG_BOTTOM = (int(course) for course in Course)
# A depth of NaN is the source's at the start of a leg, and the receiver's at its end.
_LEG = np.dtype(
    [("course", "i8"), ("wave", "i8"), *((name, "f8") for name in ("start", "end", "top", "bottom", "floor"))]
)
# A route that turns does so below its ends (`way` +1) or above them (−1), at a velocity from `slowest` to `fastest`.
# Under `least_p`, one of its reflections is not critical.
_ROUTE = np.dtype(
    [
        *((name, "i8") for name in ("first", "stop", "way")),
        *((name, "f8") for name in ("slowest", "fastest", "least_p")),
    ]
)
NO_RAY = -1


class Itinerary(NamedTuple):
    routes: Records
    legs: Records
    velocities: Floats  # all those at the tops and bottoms of layers, rising, for the waves that turn


def variants(route: Route, either_way: bool) -> Iterator[tuple[Route, int]]:
    """A route, and if `either_way`, those in which its first or last leg need not turn. Each has its `way`."""
    legs = route.legs
    turns = any(leg.course >= Course.TURN for leg in legs)
    yield route, int(turns)
    if not either_way or not turns:
        return
    if len(legs) == 1:
        yield route, -1
        return
    firsts = [legs[0]] + [replace(legs[0], course=Course.UP)] * (
        legs[0].course == Course.TURN and legs[1].course == Course.UP
    )
    # After a turning leg and a bounce, one that does not turn would be the direct wave's echo, and not PP.
    may_fall = legs[-1].course == Course.TURN and legs[-2].course != Course.TURN
    lasts = [legs[-1]] + [replace(legs[-1], course=Course.DOWN)] * may_fall
    for first, last in [(first, last) for first in firsts for last in lasts][1:]:
        yield from variants(replace(route, legs=(first, *legs[1:-1], last)), False)


def make_itinerary(routes: list[tuple[Route, int]], stack: Stack) -> Itinerary:
    rows: list[tuple[float, ...]] = []
    legs: list[tuple[float, ...]] = []
    waves = set()
    for route, way in routes:
        turning = [leg for leg in route.legs if leg.course >= Course.TURN]
        waves |= {leg.wave for leg in turning}
        velocities = _turning_velocities(stack, turning[0], way) if turning else np.zeros(1)
        limits = (velocities.min(initial=np.inf), velocities.max(initial=0), _least_p(stack, route))
        rows.append((len(legs), len(legs) + len(route.legs), way, *limits))
        for leg in route.legs:
            ends = (math.nan if isinstance(depth, End) else depth for depth in (leg.start, leg.end))
            legs.append((leg.course, leg.wave, *ends, *leg.window, leg.floor))
    return Itinerary(np.array(rows, _ROUTE), np.array(legs, _LEG), np.unique(stack.velocity[sorted(waves)]))


def _least_p(stack: Stack, route: Route) -> float:
    below = (stack.velocity[wave, np.searchsorted(stack.edges, depth), 0] for depth, wave in route.critical)
    return max((1 / velocity for velocity in below if velocity), default=0.0)


def _turning_velocities(stack: Stack, leg: Leg, way: int) -> Floats:
    top, bottom = leg.window if way > 0 else (-np.inf, leg.window[1])
    return stack.velocity[leg.wave, (stack.edges[1:] > top) & (stack.edges[:-1] < bottom)]


@kernel(inline=True)
def _put(
    piece: Records,
    kind: int,
    wave: int,
    layer: int,
    way: int,
    depths: tuple[float, float],
    velocities: tuple[float, float],
) -> None:
    piece["start"], piece["end"], piece["start_velocity"], piece["end_velocity"] = *depths, *velocities
    piece["kind"], piece["wave"], piece["layer"], piece["way"] = kind, wave, layer, way


@kernel()
def _pass(stack: Stack, wave: int, start: float, end: float, limit: float, pieces: Records, count: int) -> int:
    """Add the pieces from one depth to another. There is no ray if they meet a velocity above `limit`, or none."""
    way = 1 if end > start else -1
    layer = layer_entered(stack, start, way)
    while start != end and count != NO_RAY:
        stop = min(end, stack.edges[layer + 1]) if way > 0 else max(end, stack.edges[layer])
        velocities = velocity_at(stack, wave, layer, start), velocity_at(stack, wave, layer, stop)
        if max(velocities) > limit or velocities[0] == 0:
            return NO_RAY
        _put(pieces[count], THROUGH, wave, layer, way, (start, stop), velocities)
        start, layer, count = stop, layer + way, count + 1
    return count


@kernel(inline=True)
def _level_point(stack: Stack, wave: int, start: float, way: int, velocity: float) -> tuple[int, int, float]:
    """Where a ray that is level at `velocity` stops going its way: how, in which layer, and that piece's fixed depth.

    It runs along an interface where the velocity is its own and no ray can turn in its stead.
    """
    layer, far = layer_entered(stack, start, way), int(way > 0)
    while 0 <= layer < len(stack.edges) - 1:
        entering, leaving = velocity_at(stack, wave, layer, start), stack.velocity[wave, layer, far]
        if entering >= velocity or entering == 0:
            on_jump = start == stack.edges[layer + 1 - far] and stack.velocity[wave, layer - way, far] < entering
            return ALONG if entering == velocity and (leaving <= velocity or on_jump) else NO_RAY, layer, start
        if leaving > velocity:
            return TO_TURN, layer, start
        start = stack.edges[layer + far]
        if leaving == velocity:
            beyond = stack.velocity[wave, layer + way]
            return (
                ALONG if beyond[1 - far] < velocity or max(beyond[0], beyond[1]) == velocity else NO_RAY,
                layer,
                start,
            )
        layer += way
    return NO_RAY, 0, start


@kernel(inline=True)
def _turn(
    stack: Stack, leg: Records, start: float, end: float, way: int, velocity: float, pieces: Records, count: int
) -> int:
    wave, inner = leg["wave"], max(start, end) if way > 0 else min(start, end)
    kind, layer, depth = _level_point(stack, wave, inner, way, velocity)
    deepest = layer if way > 0 else layer_entered(stack, max(start, end), -1)
    if kind == NO_RAY or not (leg["top"] < stack.edges[deepest + 1] <= min(leg["bottom"], leg["floor"])):
        return NO_RAY
    if (
        kind == ALONG
        and way < 0
        and start == end == depth
        and velocity_at(stack, wave, layer_entered(stack, depth, 1), depth) == velocity
    ):
        return NO_RAY  # the same level ray as the one that turns below
    count = _pass(stack, wave, start, depth, velocity, pieces, count)
    if count == NO_RAY:
        return NO_RAY
    fixed = velocity_at(stack, wave, layer, depth)
    _put(pieces[count], kind, wave, layer, way, (depth, depth), (fixed, fixed))
    if kind == TO_TURN:
        count += 1
        _put(pieces[count], FROM_TURN, wave, layer, -way, (depth, depth), (fixed, fixed))
    return _pass(stack, wave, depth, end, velocity, pieces, count + 1)


@kernel(inline=True)
def _run_between(stack: Stack, pieces: Records, count: int, velocity: float) -> int:
    """Insert a run along the interface at which a gradient between the ray's ends reaches `velocity`."""
    for index in range(count):
        piece = pieces[index]
        wave, layer, way, after = piece["wave"], piece["layer"], piece["way"], piece["end_velocity"] == velocity
        depth = piece["end"] if after else piece["start"]
        if (after or piece["start_velocity"] == velocity) and depth in (stack.edges[layer], stack.edges[layer + 1]):
            for later in range(count, index + after, -1):
                pieces[later] = pieces[later - 1]
            _put(pieces[index + after], ALONG, wave, layer, way, (depth, depth), (velocity, velocity))
            return count + 1
    return NO_RAY


@kernel()
def lay_out(
    stack: Stack, legs: Records, way: int, depths: tuple[float, float], velocity: float, pieces: Records
) -> int:
    """Fill `pieces` for the ray that is level at `velocity`, which is infinite if it never is. Returns their number."""
    count = 0
    last = legs[len(legs) - 1]
    if len(legs) > 1 and last["course"] == DOWN and legs[len(legs) - 2]["course"] == UP and last["start"] == depths[1]:
        return NO_RAY  # a bounce at the receiver itself is the direct wave
    for leg in legs:
        course, wave = leg["course"], leg["wave"]
        start = depths[0] if math.isnan(leg["start"]) else leg["start"]
        end = depths[1] if math.isnan(leg["end"]) else leg["end"]
        if course == TURN:
            count = _turn(stack, leg, start, end, way, velocity, pieces, count)
        elif course >= ALONG_TOP:
            layer = layer_entered(stack, start, 1 if course == ALONG_BOTTOM else -1)
            _put(pieces[count], ALONG, wave, layer, 1, (start, start), (velocity, velocity))
            count = count + 1 if velocity_at(stack, wave, layer, start) == velocity else NO_RAY
        elif (start > end if course == DOWN else start < end) or not leg["top"] < max(start, end) <= leg["bottom"]:
            return NO_RAY
        else:
            count = _pass(stack, wave, start, end, velocity, pieces, count)
        if count == NO_RAY:
            break
    return _run_between(stack, pieces, count, velocity) if way == 0 and velocity < math.inf else count
