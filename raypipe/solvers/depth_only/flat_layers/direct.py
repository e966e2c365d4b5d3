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


class Direct(NamedTuple):
    speed: Floats  # (layer)
    routes: Integers  # (kind, deepest layer): the route that owns such a ray, or −1
    # (head wave's layer, layer, reach or delay, its total down to the layer's anchor or its rate per km)
    critical: Floats
    anchors: Floats  # (layer): the top, or for layer 0 the bottom


def direct_tables(stack: Stack, itinerary: Itinerary) -> Direct | None:
    """The tables for a phase, or None if it is no direct wave in constant layers."""
    legs = itinerary.legs
    if not 0 < len(legs) == len(itinerary.routes) or stack.gradient[legs["wave"][0]].any():
        return None
    speed, bottoms = stack.speed[legs["wave"][0], :, 0].copy(), stack.edges[1:]
    routes = np.full((len(_KINDS), len(speed)), -1)
    for index, (leg, way) in enumerate(zip(legs, itinerary.routes["way"], strict=True)):
        owned = (leg["top"] < bottoms) & (bottoms <= min(leg["bottom"], leg["floor"]))
        routes[_KINDS.index((leg["course"], way)), owned] = index
    with np.errstate(all="ignore"):
        vertical = np.sqrt((speed[:, None] - speed) * (speed[:, None] + speed)) / (speed[:, None] * speed)
        rates = np.stack([1 / (speed[:, None] * vertical), vertical], axis=-1)
    rates[~np.isfinite(rates).all(axis=-1)] = 0.0
    anchors = np.append(stack.edges[1], stack.edges[1:-1])
    across = rates * np.diff(anchors, append=anchors[-1])[:, None]
    return Direct(speed, routes, np.stack([np.cumsum(across, axis=1) - across, rates], axis=-1), anchors)


@kernel(inline=True)
def _head_wave(
    direct: Direct, layer: int, edge: int, ends: tuple[tuple[int, float], tuple[int, float]]
) -> tuple[float, float]:
    """Reach and delay of the two critical legs between the ends, each a layer and a depth, and an edge."""
    table, reach, delay = direct.critical[layer], 0.0, 0.0
    for at, depth in ends:
        below = depth - direct.anchors[at]
        reach += abs(table[edge, 0, 0] - table[at, 0, 0] - below * table[at, 0, 1])
        delay += abs(table[edge, 1, 0] - table[at, 1, 0] - below * table[at, 1, 1])
    return reach, delay


@kernel(inline=True)
def _first_head_wave(
    stack: Stack, direct: Direct, ends: tuple[tuple[int, float], tuple[int, float]], offset: float, fastest: float
) -> tuple[float, float, int, int, int]:
    """Time, run, layer, way and route of the first head wave. `ends` are the upper and the lower one."""
    best, (upper, top), (lower, bottom) = (math.inf, 0.0, 0, 0, -1), *ends
    for way in (1, -1):
        layer, passed = (
            (upper if top == bottom else lower + 1) if way > 0 else (lower if top == bottom else upper - 1),
            fastest,
        )
        while 0 <= layer < len(direct.speed) and direct.speed[layer] > 0:
            speed, route = (
                direct.speed[layer],
                direct.routes[_BELOW, layer] if way > 0 else direct.routes[_ABOVE, lower],
            )
            if speed > passed and route >= 0:
                level = top == bottom and stack.edges[layer] <= top <= stack.edges[layer + 1]
                reach, delay = (0.0, 0.0) if level else _head_wave(direct, layer, layer + (way < 0), ends)
                if reach <= offset and offset / speed + delay < best[0]:
                    best = (offset / speed + delay, offset - reach, layer, way, route)
            layer, passed = layer + way, max(passed, speed)
    return best


@kernel(inline=True)
def _through(
    stack: Stack,
    direct: Direct,
    ends: tuple[tuple[int, float], tuple[int, float]],
    offset: float,
    fastest: float,
    terms: Floats,
) -> tuple[float, RayParameter]:
    (upper, top), (lower, bottom) = ends
    used, inverse = terms[: lower - upper + 1], 1 / fastest
    for row in range(len(used)):
        speed = direct.speed[upper + row]
        used[row, 0] = (
            2 * (min(bottom, stack.edges[upper + row + 1]) - max(top, stack.edges[upper + row])) * speed * inverse
        )
        used[row, 1] = used[row, 2] = (fastest - speed) * (fastest + speed) * inverse**2
    slant = solve_terms(used, offset, fastest)[0]
    time = slant.p * offset
    for row in range(len(used)):
        speed = direct.speed[upper + row]
        time += used[row, 0] * fastest * cosine_at(slant, speed) / (2 * speed * speed)
    return time, slant


@kernel()
def find_first(stack: Stack, direct: Direct, queries: DepthPairs, terms: Floats, found: Records) -> None:
    """Fill one arrival per pair, as `find_arrivals` would."""
    for row in range(len(found)):
        arrival, offset, source, receiver = (
            found[row],
            queries.distance[row],
            queries.source_depth[row],
            queries.receiver_depth[row],
        )
        arrival["time"] = arrival["p"] = arrival["source_vertical"] = arrival["receiver_vertical"] = np.nan
        arrival["route"] = -1
        top, bottom = min(source, receiver), max(source, receiver)
        upper, lower = layer_entered(stack, top, 1), layer_entered(stack, bottom, -1)
        fastest, slowest, ends = 0.0, math.inf, ((upper, top), (lower, bottom))
        for layer in range(upper, lower + 1 if top < bottom else upper):
            fastest, slowest = max(fastest, direct.speed[layer]), min(slowest, direct.speed[layer])
        if slowest == 0 or not math.isfinite(offset + source + receiver):
            continue
        time, run, layer, way, route = _first_head_wave(stack, direct, ends, offset, fastest)
        level = direct.speed[layer]
        slant, leaves, arrives = RayParameter(1 / level, level, 0.0), way, way
        own = direct.routes[_UP if source > receiver else _DOWN, lower]
        if top < bottom and own >= 0 and offset**2 + (bottom - top) ** 2 < (time * fastest) ** 2:
            own_time, own_slant = _through(stack, direct, ends, offset, fastest, terms)
            if own_time <= time:
                time, slant, run, level, route = own_time, own_slant, 0.0, math.inf, own
                leaves = -1 if source > receiver else 1
                arrives = -leaves
        if route < 0:
            continue
        arrival["time"], arrival["level"], arrival["run"], arrival["route"] = time, level, run, route
        arrival["p"], arrival["speed"], arrival["cosine"] = slant
        one, other = (
            direct.speed[layer_entered(stack, source, leaves)],
            direct.speed[layer_entered(stack, receiver, arrives)],
        )
        arrival["source_vertical"] = leaves * cosine_at(slant, one) / one
        arrival["receiver_vertical"] = arrives * cosine_at(slant, other) / other
