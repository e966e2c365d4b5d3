"""The commonest question, answered without laying out rays: the first direct arrival in constant layers.

Eight pairs are taken at once, in the lanes of a vector. A layer that a pair's ray does not enter adds exactly nothing
to it, so no pair's result depends on its neighbours. Routes are numbered in floating point there, with −1 for none.
"""

import math
from typing import NamedTuple

import numpy as np

from raypipe.numerics.kernel import Floats, Records, kernel
from raypipe.numerics.lanes import (
    WIDE_LANES,
    Lanes,
    Mask,
    any_lane,
    greater,
    lesser,
    load_wide,
    root,
    store_lanes,
    where,
)
from raypipe.solvers.depth_only.flat_layers.layout import DOWN, TURN, UP, Itinerary
from raypipe.solvers.depth_only.flat_layers.pieces import Stack
from raypipe.solvers.depth_only.flat_layers.two_point import MOST_STEPS
from raypipe.solvers.shared.call import DepthPairs

# The kinds of ray, in the order of `Direct.routes`.
_KINDS = ((DOWN, 0), (UP, 0), (TURN, 1), (TURN, -1))
_DOWN, _UP, _BELOW, _ABOVE = range(4)
# Newton's method squares an error, so a step of less than this part of q is the last.
_LAST_STEP = 1e-6


class Direct(NamedTuple):
    edges: Floats  # (layer + 1)
    velocity: Floats  # (layer)
    routes: Floats  # (kind, deepest layer): the route that owns such a ray
    offset_per_km: Floats  # (head wave's layer, layer): of its critical leg in a slower layer, for each km of depth
    delay_per_km: Floats


class _Pairs(NamedTuple):
    offset: Lanes
    top: Lanes  # the depth of the upper end
    bottom: Lanes
    fastest: Lanes  # of the layers between the ends; 0 if those are level


class _Ray(NamedTuple):
    time: Lanes  # infinite if there is none
    route: Lanes
    velocity: Lanes  # with `cosine`, as in `RayParameter`
    cosine: Lanes
    p: Lanes
    run: Lanes  # its length along an interface
    way: Lanes  # +1 for a head wave below the pair, −1 for one above it, and 0 for a ray that goes straight through


# The places of a ray's vertical slownesses, after those of its fields.
_AT_SOURCE, _AT_RECEIVER = len(_Ray._fields), len(_Ray._fields) + 1


def direct_tables(stack: Stack, itinerary: Itinerary) -> Direct | None:
    """The tables for a phase, or None if it is no direct wave in constant layers."""
    legs = itinerary.legs
    if not 0 < len(legs) == len(itinerary.routes) or stack.gradient[legs["wave"][0]].any():
        return None
    velocity, bottoms = stack.velocity[legs["wave"][0], :, 0].copy(), stack.edges[1:]
    routes = np.full((len(_KINDS), len(velocity)), -1.0)
    for index, (leg, way) in enumerate(zip(legs, itinerary.routes["way"], strict=True)):
        owned = (leg["top"] < bottoms) & (bottoms <= min(leg["bottom"], leg["floor"]))
        routes[_KINDS.index((leg["course"], way)), owned] = index
    head = velocity[:, None]
    with np.errstate(all="ignore"):
        vertical = np.sqrt((head - velocity) * (head + velocity)) / (head * velocity)
        rates = np.array([1 / (head * vertical), vertical])
    rates[:, ~np.isfinite(rates).all(axis=0)] = 0.0
    return Direct(stack.edges, velocity, routes, *rates)


@kernel(inline=True)
def _thickness(direct: Direct, layer: int, top: Lanes, bottom: Lanes) -> Lanes:
    """Of the part of a layer between two depths."""
    return greater(lesser(bottom, direct.edges[layer + 1]) - greater(top, direct.edges[layer]), 0.0)


@kernel(inline=True)
def _in_layer_of(direct: Direct, values: Floats, depth: Lanes, goes_down: Mask) -> Lanes:
    """The value of the layer that a ray enters from a depth."""
    found = where(goes_down, values[0], values[0])
    for layer in range(1, len(values)):
        edge = direct.edges[layer]
        found = where((depth > edge) | (goes_down & (edge <= depth)), values[layer], found)
    return found


@kernel(inline=True)
def _chosen(is_first: Mask, first: _Ray, second: _Ray) -> _Ray:
    return _Ray(
        where(is_first, first.time, second.time),
        where(is_first, first.route, second.route),
        where(is_first, first.velocity, second.velocity),
        where(is_first, first.cosine, second.cosine),
        where(is_first, first.p, second.p),
        where(is_first, first.run, second.run),
        where(is_first, first.way, second.way),
    )


@kernel(inline=True)
def _with_head_waves(direct: Direct, pairs: _Pairs, way: int, route_above: Lanes, best: _Ray) -> _Ray:
    """A layer has one if it is faster than all those between it and the pair, and none of those is a liquid to S."""
    (offset, top, bottom, passed), count = pairs, len(direct.velocity)
    zero, is_level = 0 * best.way, bottom <= top
    for turn in range(count):
        head = turn if way > 0 else count - 1 - turn
        upper, lower, velocity = direct.edges[head], direct.edges[head + 1], direct.velocity[head]
        is_beyond = (bottom <= upper) | (is_level & (top < lower))
        if way < 0:
            is_beyond = (lower <= top) | (is_level & (upper < bottom))
        route = zero + direct.routes[_BELOW, head] if way > 0 else route_above
        may_have = is_beyond & (passed < velocity) & (route > -1) & (offset < best.time * velocity)
        passed = where(is_beyond, greater(passed, velocity if velocity > 0 else math.inf), passed)
        if not any_lane(may_have):
            continue
        critical_distance = delay = zero
        for layer in range(0 if way > 0 else head + 1, head if way > 0 else count):
            above, below = direct.edges[layer], direct.edges[layer + 1]
            if way > 0:
                legs = greater(below - greater(top, above), 0.0) + greater(below - greater(bottom, above), 0.0)
            else:
                legs = greater(lesser(top, below) - above, 0.0) + greater(lesser(bottom, below) - above, 0.0)
            critical_distance = critical_distance + legs * direct.offset_per_km[head, layer]
            delay = delay + legs * direct.delay_per_km[head, layer]
        time, run = offset / velocity + delay, offset - critical_distance
        ray = _Ray(time, route, zero + velocity, zero, zero + 1 / velocity, run, zero + way)
        best = _chosen(may_have & (critical_distance <= offset) & (time < best.time), ray, best)
    return best


@kernel(inline=True)
def _term(direct: Direct, layer: int, pairs: _Pairs, per_fastest: Lanes) -> tuple[Lanes, Lanes]:
    """A layer's λ·h and 1 − λ², as in `solve_terms`."""
    velocity, fastest = direct.velocity[layer], pairs.fastest
    weight = _thickness(direct, layer, pairs.top, pairs.bottom) * velocity * per_fastest
    return weight, greater((fastest - velocity) * (fastest + velocity) * per_fastest * per_fastest, 0.0)


@kernel(inline=True)
def _through(direct: Direct, pairs: _Pairs, layers: tuple[int, int], route: Lanes, is_wanted: Mask) -> _Ray:
    """The ray that goes straight from layer to layer. X(q) is concave, so Newton's method climbs to the root."""
    offset, per_fastest = pairs.offset, 1 / pairs.fastest
    near_slope = far_slope = far_intercept = zero = 0 * route
    for layer in range(layers[0], layers[1]):
        weight, a = _term(direct, layer, pairs, per_fastest)
        near_slope = near_slope + weight
        far_slope = far_slope + where(a > 0, 0.0, weight)
        far_intercept = far_intercept + where(a > 0, weight / root(a), 0.0)
    q = greater(offset / near_slope, (offset - far_intercept) / far_slope)
    for _ in range(MOST_STEPS):
        x_over_q = dx_dq = zero
        for layer in range(layers[0], layers[1]):
            weight, a = _term(direct, layer, pairs, per_fastest)
            u = 1 / root(1 + a * q * q)
            x_over_q, dx_dq = x_over_q + weight * u, dx_dq + weight * u * u * u
        step = (offset - q * x_over_q) / dx_dq
        q = where(is_wanted, lesser(q + step, 1e100), q)
        is_wanted = is_wanted & (step > _LAST_STEP * q) & (q < 1e100)
        if not any_lane(is_wanted):
            break
    cosine = 1 / root(1 + q * q)
    ray = _Ray(zero, route, pairs.fastest, cosine, q * cosine * per_fastest, zero, zero)
    time = ray.p * offset
    for layer in range(layers[0], layers[1]):
        if direct.velocity[layer] > 0:
            thickness = _thickness(direct, layer, pairs.top, pairs.bottom)
            time = time + thickness * _cosine_at(ray, zero + direct.velocity[layer]) * (1 / direct.velocity[layer])
    return _Ray(time, route, ray.velocity, cosine, ray.p, zero, zero)


@kernel(inline=True)
def _cosine_at(ray: _Ray, velocity: Lanes) -> Lanes:
    squared = ray.cosine * ray.cosine + ray.p * ray.p * (ray.velocity - velocity) * (ray.velocity + velocity)
    return root(greater(squared, 0.0))


@kernel(inline=True)
def _first_ray(direct: Direct, offset: Lanes, source: Lanes, receiver: Lanes) -> _Ray:
    top, bottom, never = lesser(source, receiver), greater(source, receiver), offset < -math.inf
    fastest = zero = where(never, 0.0, 0.0)
    first, stop = len(direct.velocity), 0
    for layer in range(len(direct.velocity)):
        is_crossed, velocity = _thickness(direct, layer, top, bottom) > 0, direct.velocity[layer]
        fastest = where(is_crossed, greater(fastest, velocity if velocity > 0 else math.inf), fastest)
        if any_lane(is_crossed):
            first, stop = min(first, layer), layer + 1
    pairs, best = _Pairs(offset, top, bottom, fastest), _Ray(zero + math.inf, zero - 1, zero, zero, zero, zero, zero)
    best = _with_head_waves(direct, pairs, 1, zero, best)
    best = _with_head_waves(direct, pairs, -1, _in_layer_of(direct, direct.routes[_ABOVE], bottom, never), best)

    rising = _in_layer_of(direct, direct.routes[_UP], bottom, never)
    route = where(source > receiver, rising, _in_layer_of(direct, direct.routes[_DOWN], bottom, never))
    # The straight line at the fastest velocity bounds the other ray's time, which mostly spares its iteration.
    straight = offset * offset + (bottom - top) * (bottom - top)
    may_be_first = (top < bottom) & (route > -1) & (fastest < math.inf)
    may_be_first = may_be_first & (straight < best.time * best.time * fastest * fastest)
    if any_lane(may_be_first):
        through = _through(direct, pairs, (first, stop), route, may_be_first)
        best = _chosen(may_be_first & (through.time <= best.time), through, best)
    return best


@kernel(allocates=True)
def find_first(direct: Direct, queries: DepthPairs, found: Records) -> None:
    """Fill one arrival per pair, as `find_arrivals` would."""
    given, rays = np.zeros((3, WIDE_LANES)), np.empty((_AT_RECEIVER + 1, WIDE_LANES))
    for start in range(0, len(found), WIDE_LANES):
        count = min(WIDE_LANES, len(found) - start)
        for lane in range(count):
            for column in range(3):
                given[column, lane] = queries[column][np.uint64(start + lane)]
        offset, source, receiver = load_wide(given[0], 0), load_wide(given[1], 0), load_wide(given[2], 0)
        ray = _first_ray(direct, offset, source, receiver)
        is_head_wave, rising = ray.way * ray.way > 0, where(source > receiver, 1.0, -1.0)
        leaves, arrives = where(is_head_wave, ray.way, 0 - rising), where(is_head_wave, ray.way, rising)
        at_source = _in_layer_of(direct, direct.velocity, source, leaves > 0)
        at_receiver = _in_layer_of(direct, direct.velocity, receiver, arrives > 0)
        for row in range(len(ray)):
            store_lanes(rays[row], 0, ray[row])
        store_lanes(rays[_AT_SOURCE], 0, leaves * _cosine_at(ray, at_source) / at_source)
        store_lanes(rays[_AT_RECEIVER], 0, arrives * _cosine_at(ray, at_receiver) / at_receiver)
        for lane in range(count):
            _record(rays[:, lane], math.isfinite(given[0, lane] + given[1, lane] + given[2, lane]), found[start + lane])


@kernel(inline=True)
def _record(values: Floats, is_known: bool, arrival: Records) -> None:
    """The values are those of a `_Ray`, and then its vertical slownesses at the two ends."""
    ray = _Ray(values[0], values[1], values[2], values[3], values[4], values[5], values[6])
    if ray.route < 0 or not is_known:
        arrival["time"] = arrival["p"] = arrival["source_vertical"] = arrival["receiver_vertical"] = np.nan
        arrival["route"] = -1
        return
    arrival["time"], arrival["route"], arrival["run"] = ray.time, int(ray.route), ray.run
    arrival["p"], arrival["velocity"], arrival["cosine"] = ray.p, ray.velocity, ray.cosine
    arrival["level"] = ray.velocity if ray.way else math.inf
    arrival["source_vertical"], arrival["receiver_vertical"] = values[_AT_SOURCE], values[_AT_RECEIVER]
