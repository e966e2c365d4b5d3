"""Routes in the form that kernels read: records that count depth in levels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raypipe.numerics.kernel import Records, kernel
from raypipe.phases.routes import Course, End, Leg, Route
from raypipe.solvers.depth_only.reference_rays.shells import TOP, Point, Shells, point_at

DOWN, UP, TURN, ALONG_TOP, ALONG_BOTTOM = (int(course) for course in Course)
SOURCE, RECEIVER = End.SOURCE.value, End.RECEIVER.value

# `start` and `end` are levels, or SOURCE or RECEIVER. The window and the floor are boundaries.
_LEG = np.dtype([(name, "i8") for name in ("course", "wave", "start", "end", "top", "bottom", "floor")])
# A sign is +1 where a deeper end lengthens the ray, −1 where it shortens it, and 0 where it has no effect.
# `p` is the ray parameter of a route that runs along an interface, for at most `creep` radians. Under
# `least_p`, one of its reflections is not critical.
_ROUTE_COUNTS = ("first", "stop", "source_wave", "source_sign", "receiver_wave", "receiver_sign", "side")
_ROUTE = np.dtype([*((name, "i8") for name in _ROUTE_COUNTS), ("p", "f8"), ("creep", "f8"), ("least_p", "f8")])


class Itinerary(NamedTuple):
    """Each route owns the legs from its `first` up to its `stop`."""

    routes: Records
    legs: Records


class Ends(NamedTuple):
    """A ray's source and receiver."""

    source: Point
    receiver: Point


def make_itinerary(routes: Sequence[Route], shells: Shells) -> Itinerary:
    """Routes as records."""
    rows: list[tuple[float, ...]] = []
    legs: list[tuple[int, ...]] = []
    for route in routes:
        first, last = route.legs[0], route.legs[-1]
        source_sign = 0 if route.velocity else 1 if first.course == Course.UP else -1
        receiver_sign = 0 if route.velocity else 1 if last.course == Course.DOWN else -1
        span = (len(legs), len(legs) + len(route.legs))
        creep = (_creep_p(route, shells), math.radians(route.creep_deg))
        sides = (first.wave, source_sign, last.wave, receiver_sign, route.caustic_side)
        rows.append((*span, *sides, *creep, _least_p(route, shells)))
        for leg in route.legs:
            limits = (_boundary(shells, depth) for depth in (*leg.window, leg.floor))
            legs.append((leg.course, leg.wave, _level(shells, leg.start), _level(shells, leg.end), *limits))
    return Itinerary(np.array(rows, _ROUTE), np.array(legs, _LEG))


def _boundary(shells: Shells, depth: float) -> int:
    return min(int(np.searchsorted(shells.depth, depth)), len(shells.depth) - 1)


def _level(shells: Shells, depth: float | End) -> int:
    return depth.value if isinstance(depth, End) else 2 * _boundary(shells, depth)


def _least_p(route: Route, shells: Shells) -> float:
    below = ((wave, min(_boundary(shells, depth), len(shells.depth) - 2)) for depth, wave in route.critical)
    return max((float(shells.eta[wave, shell, TOP]) for wave, shell in below), default=0.0)


def _creep_p(route: Route, shells: Shells) -> float:
    """The one ray parameter of a route along interfaces; NaN if there is no such route in this model."""
    if route.velocity:
        return shells.radius[1] / route.velocity
    values = {_interface_eta(leg, shells) for leg in route.legs if leg.course >= Course.ALONG_TOP}
    return values.pop() if len(values) == 1 else math.nan


def _interface_eta(leg: Leg, shells: Shells) -> float:
    boundary = _level(shells, leg.start) // 2
    if boundary == len(shells.depth) - 1:
        return math.nan
    above, below = shells.eta[leg.wave, boundary - 1, 1], shells.eta[leg.wave, boundary, 0]
    eta = above if leg.course == Course.ALONG_TOP else below if below < above else 0.0
    return float(eta) or math.nan


@kernel(inline=True)
def ends_at(shells: Shells, route: Records, levels: tuple[int, int], depths: tuple[float, float]) -> Ends:
    """The source and receiver as a route's first and last waves see them."""
    return Ends(
        point_at(shells, route["source_wave"], levels[0], depths[0]),
        point_at(shells, route["receiver_wave"], levels[1], depths[1]),
    )


@kernel(inline=True)
def leg_level(place: int, levels: tuple[int, int]) -> int:
    """The level of a leg's start or end, given those of the source and receiver."""
    return levels[0] if place == SOURCE else levels[1] if place == RECEIVER else place


@kernel(inline=True)
def leg_point(shells: Shells, place: int, ends: Ends) -> Point:
    """A leg's start or end."""
    if place < 0:
        return ends.source if place == SOURCE else ends.receiver
    return Point(place, shells.radius[place // 2], math.inf, 0.0)
