"""The arrival on one stretch of a curve: interpolate in depth, bracket, interpolate in distance."""

import math
from typing import NamedTuple

from raypipe.numerics.hermite import hermite, hermite_terms
from raypipe.numerics.kernel import Records, kernel
from raypipe.solvers.depth_only.reference_rays.buckets import ARC_SLACK
from raypipe.solvers.depth_only.reference_rays.curves import Curve
from raypipe.solvers.depth_only.reference_rays.depth import at_depth, to_level_point
from raypipe.solvers.depth_only.reference_rays.itinerary import DOWN, UP, Ends, Itinerary
from raypipe.solvers.depth_only.reference_rays.shells import Shells
from raypipe.solvers.depth_only.reference_rays.table import Table
from raypipe.solvers.depth_only.reference_rays.walk import Ray, totals, walk

# Every third shot halves the bracket, so this many narrow it by a million at the least.
_MOST_SHOTS = 60
# A ray lands on the receiver within this many radians, 6 cm on the Earth; or for a path, which is then stretched to
# it, within the second.
_AIM, _PATH_AIM = 1e-8, 5e-8
NEEDS_SHOTS = -2
# What is wanted of a ray: its time to a millisecond or so; its time; the p with which it lands on the receiver; or a p
# from which a walk can find that.
ROUGH, TIMED, AIMED, TO_WALK = range(4)
# The level ray is interpolated between two whose arcs differ by less than this part, and is then right to within so
# many radians.
_LEVEL_RAYS_APART, _LEVEL_RAY_ERROR = 0.02, 1e-5
# A walk can, if the ray is longer than this many radians, and dp/dΔ changes by less than this part across its bracket.
_LONG_ARC, _EVEN_SLOPE = 0.2, 0.5


class Bracketed(NamedTuple):
    """The ray that covers an arc."""

    time: float  # NaN if there is none
    p: float
    node: int  # the first of the two that it lies between, or −1; or `NEEDS_SHOTS`
    dp_darc: float  # across its bracket, for a ray that is left to a walk to aim; or else 0


class Search(NamedTuple):
    """What stays the same from pair to pair."""

    table: Table
    itinerary: Itinerary
    steps: Records  # room for a walk
    aim: int  # what is wanted of each ray
    every: bool  # whether later arrivals are wanted


class Sample(NamedTuple):
    """A ray between the true depths of a pair."""

    p: float
    arc: float
    tau: float


@kernel(inline=True)
def sample(shells: Shells, route: Records, node: Records, ends: Ends) -> Sample:
    """A node's ray for a pair."""
    p = node["p"]
    source_arc, source_tau = at_depth(
        shells, node["source"], p, route["source_wave"], route["source_sign"], ends.source
    )
    receiver_arc, receiver_tau = at_depth(
        shells, node["receiver"], p, route["receiver_wave"], route["receiver_sign"], ends.receiver
    )
    return Sample(p, node["arc"] + source_arc + receiver_arc, node["tau"] + source_tau + receiver_tau)


@kernel()
def shoot(search: Search, route: int, p: float, ends: Ends) -> Sample:
    """A ray that is not in the table. Where it is steep, it is interpolated among those that are."""
    count = walk(search.table, search.itinerary, Ray(route, p, ends), False, search.steps)
    arc, tau = totals(search.steps, count)
    return Sample(p, arc, tau)


@kernel(inline=True)
def flattest_p(itinerary: Itinerary, route: Records, ends: Ends) -> float:
    """The largest p that a pair's own depths allow on a route; negative if they rule it out."""
    if route["source_sign"] == 0:
        return math.inf
    if route["stop"] - route["first"] == 1:
        course, rise = itinerary.legs[route["first"]]["course"], ends.receiver.radius - ends.source.radius
        if (course == UP and rise < 0) or (course == DOWN and rise > 0):
            return -1.0
    return min(ends.source.eta, ends.receiver.eta)


@kernel(inline=True)
def _first_within(curve: Curve, stretch: Records, limit: float) -> int:
    """The first node of a stretch whose p is within a limit; past the last if there is none."""
    node = stretch["first"]
    while node <= stretch["last"] and curve.nodes[node]["p"] > limit:
        node += 1
    return node


@kernel(inline=True)
def _brackets(one: Sample, other: Sample, arc: float) -> bool:
    return min(one.arc, other.arc) - ARC_SLACK <= arc <= max(one.arc, other.arc) + ARC_SLACK


@kernel(inline=True)
def _from_level_point(shells: Shells, route: Records, node: Records, ends: Ends) -> Sample:
    """A node's ray to a pair's receiver, from the depth in the source's shell where it is level."""
    p, (arc, tau) = node["p"], to_level_point(node["source"])
    more = at_depth(shells, node["receiver"], p, route["receiver_wave"], route["receiver_sign"], ends.receiver)
    return Sample(p, node["arc"] + arc + more[0], node["tau"] + tau + more[1])


@kernel()
def _level_ray(shells: Shells, route: Records, curve: Curve, node: int, ends: Ends) -> tuple[Sample, float]:
    """The ray that leaves the source level, and the most that its arc can be out by; NaN if that cannot be told.

    It lands between the rays of a node and of the one before, each started where it is level.
    """
    if not curve.nodes[node - 1]["p"] < ends.receiver.eta:
        return Sample(math.nan, math.nan, math.nan), math.nan
    one = _from_level_point(shells, route, curve.nodes[node - 1], ends)
    other = _from_level_point(shells, route, curve.nodes[node], ends)
    p, gap, apart = ends.source.eta, other.p - one.p, abs(other.arc - one.arc)
    part = (p - one.p) / gap
    ray = Sample(
        p, one.arc + part * (other.arc - one.arc), hermite(part, one.tau, other.tau, -gap * one.arc, -gap * other.arc)
    )
    is_smooth = apart < _LEVEL_RAYS_APART * ray.arc and apart**2 < _LEVEL_RAY_ERROR * ray.arc
    return ray, _LEVEL_RAY_ERROR if is_smooth else 2 * apart + 2 * _LEVEL_RAY_ERROR


@kernel(inline=True)
def _interpolate(one: Sample, other: Sample, arc: float) -> tuple[float, float, float]:
    """Time and p by a Hermite cubic in distance with slope p (Comer's equation 13), and its cubic part.

    The cubic is fitted to the time in excess of the first ray's tangent, which spares it rounding.
    """
    width, gap = other.arc - one.arc, other.p - one.p
    if width == 0:
        return other.tau + other.p * arc, other.p, 0.0
    x = min(max((arc - one.arc) / width, 0.0), 1.0)
    _, quadratic, cubic = hermite_terms(other.tau - one.tau + gap * other.arc, 0.0, gap * width)
    time = one.tau + one.p * arc + x * x * (quadratic + x * cubic)
    p = one.p + x * (2 * quadratic + 3 * x * cubic) / width
    return time, min(max(p, min(one.p, other.p)), max(one.p, other.p)), 2 * abs(cubic) * x * (1 - x)


@kernel()
def _refine_by_shooting(
    search: Search, route: int, ends: Ends, one: Sample, other: Sample, arc: float
) -> tuple[float, float]:
    """Time and p where two reference rays are not enough: shoot more rays between them."""
    time, p, roughness = _interpolate(one, other, arc)
    for shot in range(_MOST_SHOTS):
        if one.p == other.p or (search.aim < AIMED and roughness <= search.table.roughness / 4):
            break
        if shot % 3 == 2 or (p == one.p or p == other.p):
            p = (one.p + other.p) / 2
        ray = shoot(search, route, p, ends)
        if abs(ray.arc - arc) < (_PATH_AIM * min(arc, 1.0) + _AIM if search.aim >= AIMED else _AIM):
            return ray.tau + p * arc, p
        if (ray.arc > arc) == (one.arc > other.arc):
            one = ray
        else:
            other = ray
        time, p, roughness = _interpolate(one, other, arc)
        if min(abs(one.arc - arc), abs(other.arc - arc)) < _AIM:
            break
    return time, p


@kernel(inline=True)
def _is_even(one: Sample, other: Sample) -> bool:
    width, gap = other.arc - one.arc, other.p - one.p
    cubic = hermite_terms(other.tau - one.tau + gap * other.arc, 0.0, gap * width)[2]
    return one.arc > _LONG_ARC and 6 * abs(cubic) < _EVEN_SLOPE * abs(gap * width)


@kernel(inline=True)
def _is_later(ray: Sample, spread: float, arc: float, latest: float) -> bool:
    """Whether the ray that covers `arc` is surely later than a time, if its p is within `spread` of a sample's.

    The slope of τ + p·Δ with p is the distance by which the ray of that p misses Δ.
    """
    return ray.tau + ray.p * arc - spread * abs(arc - ray.arc) > latest


@kernel(inline=True)
def arrival_on(
    search: Search, curve: Curve, stretch: Records, ends: Ends, arc: float, latest: float, may_shoot: bool
) -> Bracketed:
    """The ray on a stretch that covers `arc`.

    A ray that is later than `latest` may be left out. One that would have to be shot, and may not be, has no time and
    the node `NEEDS_SHOTS`.
    """
    shells, route = search.table.shells, search.itinerary.routes[stretch["route"]]
    limit, none = flattest_p(search.itinerary, route, ends), Bracketed(math.nan, math.nan, -1, 0.0)
    low, high = _first_within(curve, stretch, limit), stretch["last"]
    if low > high:
        return none
    one = sample(shells, route, curve.nodes[low], ends)
    is_cut = low > stretch["first"]
    if _is_later(one, max(one.p - curve.nodes[high]["p"], limit - one.p if is_cut else 0.0), arc, latest):
        return none
    other = sample(shells, route, curve.nodes[high], ends)
    if low < high and _brackets(one, other, arc):
        rising = other.arc > one.arc
        while high - low > 1:
            middle = (low + high) // 2
            ray = sample(shells, route, curve.nodes[middle], ends)
            if (ray.arc <= arc) == rising:
                low, one = middle, ray
            else:
                high, other = middle, ray
        if _is_later(one, one.p - other.p, arc, latest):
            return none
        node = low if route["creep"] == 0 else -1
    elif is_cut and stretch["trend"] * (arc - one.arc) <= ARC_SLACK:
        # The curve ends between two reference rays, with the ray that is level at source or receiver.
        if _is_later(one, limit - one.p, arc, latest):
            return none
        (other, error), node = _level_ray(shells, route, curve, low, ends), -1
        if abs(arc - one.arc) > abs(other.arc - one.arc) + error:
            return none
        if not (error <= _LEVEL_RAY_ERROR < abs(arc - other.arc) and search.aim < AIMED):
            if not may_shoot:
                return Bracketed(math.nan, math.nan, NEEDS_SHOTS, 0.0)
            other = shoot(search, stretch["route"], limit, ends)
        if not _brackets(one, other, arc):
            return none
    else:
        return none
    time, p, roughness = _interpolate(one, other, arc)
    if search.aim == TO_WALK and node >= 0 and roughness <= search.table.roughness and _is_even(one, other):
        return Bracketed(time, p, node, (other.p - one.p) / (other.arc - one.arc))
    if search.aim >= AIMED or (search.aim == TIMED and roughness > search.table.roughness):
        if not may_shoot:
            return Bracketed(math.nan, math.nan, NEEDS_SHOTS, 0.0)
        time, p = _refine_by_shooting(search, stretch["route"], ends, one, other, arc)
    return Bracketed(time, p, node, 0.0)
