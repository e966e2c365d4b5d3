"""The commonest question, answered without laying out rays: the first direct arrival in constant layers."""

import math
from typing import NamedTuple

import numpy as np

from raypipe.numerics.kernel import Floats, Integers, Records, kernel
from raypipe.solvers.depth_only.flat_layers.layout import DOWN, TURN, UP, Itinerary
from raypipe.solvers.depth_only.flat_layers.pieces import RayParameter, Stack, cosine_at, layer_entered
from raypipe.solvers.depth_only.flat_layers.two_point import solve_terms
from raypipe.solvers.shared.call import DepthPairs

# The kinds of ray, in the order of `Direct.routes`.
_KINDS = ((DOWN, 0), (UP, 0), (TURN, 1), (TURN, -1))
_DOWN, _UP, _BELOW, _ABOVE = range(4)


# For a head wave's critical leg in one layer: its offset and delay time down to the layer's anchor, and per km beyond.
_CRITICAL = np.dtype([(name, "f8") for name in ("offset", "offset_per_km", "delay", "delay_per_km")])


class Direct(NamedTuple):
    velocity: Floats  # (layer)
    routes: Integers  # (kind, deepest layer): the route that owns such a ray, or −1
    critical: Records  # (head wave's layer, layer)
    anchors: Floats  # (layer): the top, or for layer 0 the bottom


class _Ends(NamedTuple):
    """A pair's upper end and its lower one, each with its layer."""

    upper: int
    top: float
    lower: int
    bottom: float


class _HeadWave(NamedTuple):
    time: float
    run: float  # its length along the interface
    layer: int
    way: int  # +1 if it runs below the pair, and −1 if above
    route: int


def direct_tables(stack: Stack, itinerary: Itinerary) -> Direct | None:
    """The tables for a phase, or None if it is no direct wave in constant layers."""
    legs = itinerary.legs
    if not 0 < len(legs) == len(itinerary.routes) or stack.gradient[legs["wave"][0]].any():
        return None
    velocity, bottoms = stack.velocity[legs["wave"][0], :, 0].copy(), stack.edges[1:]
    routes = np.full((len(_KINDS), len(velocity)), -1)
    for index, (leg, way) in enumerate(zip(legs, itinerary.routes["way"], strict=True)):
        owned = (leg["top"] < bottoms) & (bottoms <= min(leg["bottom"], leg["floor"]))
        routes[_KINDS.index((leg["course"], way)), owned] = index
    with np.errstate(all="ignore"):
        vertical = np.sqrt((velocity[:, None] - velocity) * (velocity[:, None] + velocity)) / (
            velocity[:, None] * velocity
        )
        rates = np.stack([1 / (velocity[:, None] * vertical), vertical], axis=-1)
    rates[~np.isfinite(rates).all(axis=-1)] = 0.0
    anchors = np.append(stack.edges[1], stack.edges[1:-1])
    across = rates * np.diff(anchors, append=anchors[-1])[:, None]
    to_anchor = np.cumsum(across, axis=1) - across
    critical = np.empty(vertical.shape, _CRITICAL)
    critical["offset"], critical["delay"] = np.moveaxis(to_anchor, -1, 0)
    critical["offset_per_km"], critical["delay_per_km"] = np.moveaxis(rates, -1, 0)
    return Direct(velocity, routes, critical, anchors)


@kernel(inline=True)
def _critical_legs(direct: Direct, layer: int, edge: int, ends: _Ends) -> tuple[float, float]:
    """The offset and the delay time of the two legs between the ends and the edge that a head wave runs along."""
    to_edge = direct.critical[layer, edge]
    offset = delay = 0.0
    for at, depth in ((ends.upper, ends.top), (ends.lower, ends.bottom)):
        to_end, below = direct.critical[layer, at], depth - direct.anchors[at]
        offset += abs(to_edge["offset"] - to_end["offset"] - below * to_end["offset_per_km"])
        delay += abs(to_edge["delay"] - to_end["delay"] - below * to_end["delay_per_km"])
    return offset, delay


@kernel(inline=True)
def _first_head_wave(stack: Stack, direct: Direct, ends: _Ends, offset: float, fastest: float) -> _HeadWave:
    """A layer has one if it is faster than all those between it and the pair, which so far is `fastest`."""
    upper, top, lower, bottom = ends
    best = _HeadWave(math.inf, 0.0, 0, 0, -1)
    for way in (1, -1):
        layer = (upper if top == bottom else lower + 1) if way > 0 else (lower if top == bottom else upper - 1)
        passed = fastest
        while 0 <= layer < len(direct.velocity) and direct.velocity[layer] > 0:
            velocity = direct.velocity[layer]
            route = direct.routes[_BELOW, layer] if way > 0 else direct.routes[_ABOVE, lower]
            if velocity > passed and route >= 0:
                is_level = top == bottom and stack.edges[layer] <= top <= stack.edges[layer + 1]
                critical_distance, delay = (
                    (0.0, 0.0) if is_level else _critical_legs(direct, layer, layer + (way < 0), ends)
                )
                if critical_distance <= offset and offset / velocity + delay < best.time:
                    best = _HeadWave(offset / velocity + delay, offset - critical_distance, layer, way, route)
            layer += way
            passed = max(passed, velocity)
    return best


@kernel(inline=True)
def _through(
    stack: Stack,
    direct: Direct,
    ends: _Ends,
    offset: float,
    fastest: float,
    terms: Records,
) -> tuple[float, RayParameter]:
    """The ray that goes straight from layer to layer, and its time."""
    upper, top, lower, bottom = ends
    used, inverse = terms[: lower - upper + 1], 1 / fastest
    for row in range(len(used)):
        velocity = direct.velocity[upper + row]
        thickness = min(bottom, stack.edges[upper + row + 1]) - max(top, stack.edges[upper + row])
        used[row]["weight"] = 2 * thickness * velocity * inverse
        used[row]["a0"] = used[row]["a1"] = (fastest - velocity) * (fastest + velocity) * inverse**2
    parameter = solve_terms(used, offset, fastest)[0]
    time = parameter.p * offset
    for row in range(len(used)):
        velocity = direct.velocity[upper + row]
        time += used[row]["weight"] * fastest * cosine_at(parameter, velocity) / (2 * velocity * velocity)
    return time, parameter


@kernel()
def find_first(stack: Stack, direct: Direct, queries: DepthPairs, terms: Records, found: Records) -> None:
    """Fill one arrival per pair, as `find_arrivals` would."""
    for row in range(len(found)):
        arrival, offset = found[row], queries.distance[row]
        source, receiver = queries.source_depth[row], queries.receiver_depth[row]
        arrival["time"] = arrival["p"] = arrival["source_vertical"] = arrival["receiver_vertical"] = np.nan
        arrival["route"] = -1
        top, bottom = min(source, receiver), max(source, receiver)
        upper, lower = layer_entered(stack, top, 1), layer_entered(stack, bottom, -1)
        ends = _Ends(upper, top, lower, bottom)
        fastest, slowest = 0.0, math.inf
        for layer in range(upper, lower + 1 if top < bottom else upper):
            fastest, slowest = max(fastest, direct.velocity[layer]), min(slowest, direct.velocity[layer])
        if slowest == 0 or not math.isfinite(offset + source + receiver):
            continue
        time, run, layer, way, route = _first_head_wave(stack, direct, ends, offset, fastest)
        level = direct.velocity[layer]
        parameter = RayParameter(1 / level, level, 0.0)
        leaves = arrives = way
        own = direct.routes[_UP if source > receiver else _DOWN, lower]
        # The straight line at the fastest velocity bounds the other ray's time, which mostly spares its iteration.
        if top < bottom and own >= 0 and offset**2 + (bottom - top) ** 2 < (time * fastest) ** 2:
            own_time, own_parameter = _through(stack, direct, ends, offset, fastest, terms)
            if own_time <= time:
                time, parameter, route = own_time, own_parameter, own
                run, level = 0.0, math.inf
                leaves = -1 if source > receiver else 1
                arrives = -leaves
        if route < 0:
            continue
        arrival["time"], arrival["level"], arrival["run"], arrival["route"] = time, level, run, route
        arrival["p"], arrival["velocity"], arrival["cosine"] = parameter
        one, other = (
            direct.velocity[layer_entered(stack, source, leaves)],
            direct.velocity[layer_entered(stack, receiver, arrives)],
        )
        arrival["source_vertical"] = leaves * cosine_at(parameter, one) / one
        arrival["receiver_vertical"] = arrives * cosine_at(parameter, other) / other
