"""All the arrivals of a phase, for many pairs at once."""

import math
from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np

from raypipe.numerics.kernel import Integers, Records, kernel
from raypipe.results.status import Flag
from raypipe.solvers.depth_only.earliest import free_slot
from raypipe.solvers.depth_only.reference_rays.bracket import (
    NEEDS_SHOTS,
    TIMED,
    Search,
    arrival_on,
    flattest_p,
    sample,
    shoot,
)
from raypipe.solvers.depth_only.reference_rays.buckets import BUCKETS_PER_RADIAN, Buckets, make_buckets
from raypipe.solvers.depth_only.reference_rays.curves import Curve, make_curve
from raypipe.solvers.depth_only.reference_rays.integrals import vertical
from raypipe.solvers.depth_only.reference_rays.itinerary import Ends, Itinerary, ends_at
from raypipe.solvers.depth_only.reference_rays.shells import Shells, eta_on_side, level_of
from raypipe.solvers.depth_only.reference_rays.stretches import RAY_TERMS, Figure, fill_nodes, interpolate_group
from raypipe.solvers.depth_only.reference_rays.table import Table
from raypipe.solvers.depth_only.reference_rays.walk import step_buffer
from raypipe.solvers.shared.call import DepthPairs

# `source_q` is positive for a ray that leaves downward, `receiver_q` for one that arrives from below.
# `node` and `dp_darc` are those of `Bracketed`.
_VALUES = ("time", "p", "arc", "source_q", "receiver_q", "dp_darc")
ARRIVAL = np.dtype([*((name, "f8") for name in _VALUES), ("node", "i4"), ("route", "i2"), ("flags", "i2")])

_EXTENDED = int(Flag.BRANCH_EXTENDED)
# Rows are sorted by level in blocks small enough to stay in the processor's cache.
_BLOCK = 1 << 15
_CURVES_KEPT = 256
# More than an interpolated time can be out by.
_MARGIN_S = 0.01
# So few pairs are sorted by numpy, which spares a first query the second that compiling our own sort takes.
_FEW_PAIRS = 2000


class Finder:
    """Finds the arrivals on a set of routes, and keeps the curves that it made last."""

    def __init__(self, table: Table, itinerary: Itinerary) -> None:
        self.table, self.itinerary = table, itinerary
        self.indexed_curve = lru_cache(_CURVES_KEPT)(partial(_indexed_curve, table, itinerary))
        self._node_terms: dict[tuple[int, int], Records] = {}

    def find(self, queries: DepthPairs, *, every: bool = False, reach_deg: float = 0, aim: int = TIMED) -> Records:
        """Find arrivals by interpolation between reference rays (Comer 1984).

        Along a ray |dΔ/dr| = p/(r·q) and |dT/dr| = η²/(r·q), with η = r/v and q = √(η² − p²) (his equation 11). The two
        reference rays that bracket a receiver are first interpolated to the depths of the pair. The time is then a
        Hermite cubic in distance with slopes ∂T/∂Δ = p (his equation 13). More rays are shot between the two wherever
        that cubic is not accurate enough.

        Args:
            queries: The depths of the sources and receivers in km, and their distances in degrees.
            every: Whether to return all the arrivals, or only the first.
            reach_deg: Where there is no arrival, a branch that ends within this distance is continued at its last
                slowness.
            aim: What is wanted of each ray: see bracket.py.

        Returns:
            `ARRIVAL` records over (pair, arrival), earliest first.
        """
        return self.find_with_terms(queries, None, every, reach_deg, aim)[0]

    def find_with_terms(
        self, queries: DepthPairs, figure: Figure | None, every: bool, reach_deg: float, aim: int
    ) -> tuple[Records, Records]:
        """The arrivals; and with a figure, the `RAY_TERMS` of those for which they can be interpolated."""
        search = Search(self.table, self.itinerary, step_buffer(self.table, self.itinerary), aim, every)
        # With buried receivers a block would meet more curves than are kept.
        block = _BLOCK if not queries.receiver_depth.any() else 32 * _BLOCK
        slots = 8 if every else 1
        while True:
            found, most = np.empty((len(queries.distance), slots), ARRIVAL), 1
            terms = np.empty((len(found) if figure else 0, slots), RAY_TERMS)
            terms["rising_arc"] = np.nan
            for start in range(0, len(found), block):
                rows = slice(start, start + block)
                most = max(
                    most,
                    self._fill(search, figure, queries.take(rows), math.radians(reach_deg), found[rows], terms[rows]),
                )
            if not every or most <= slots:
                return np.ascontiguousarray(found[:, :most]), np.ascontiguousarray(terms[:, :most])
            slots = most

    def _fill(
        self, search: Search, figure: Figure | None, queries: DepthPairs, reach: float, found: Records, terms: Records
    ) -> int:
        """Search the pairs level by level. Returns the largest number of arrivals that one had."""
        clear(found)
        most = 0
        for levels, rows in self.by_levels(queries):
            curve, buckets = self.indexed_curve(levels)
            most = max(most, _search_group(search, curve, buckets, levels, queries, rows, found))
            if reach:
                _extend_group(search, curve, levels, queries, rows, reach, found)
            if figure is not None:
                nodes, shells, routes = self._terms_of(curve, levels, figure), self.table.shells, self.itinerary.routes
                interpolate_group(shells, routes, figure.shape, curve, nodes, levels, queries, rows, found, terms)
        return most

    def by_levels(self, queries: DepthPairs) -> Iterator[tuple[tuple[int, int], Integers]]:
        """The pairs that are in the model, in groups that share the levels of their source and their receiver."""
        level_count = 2 * len(self.table.shells.depth)
        keys = np.empty(len(queries.distance), np.int64)
        _level_keys(self.table.shells, queries, level_count, keys)
        order, starts = _group(keys) if len(keys) > _FEW_PAIRS else _group_few(keys)
        for rows in np.split(order, starts[1:]):
            if len(rows) and keys[rows[0]] >= 0 and len(self.itinerary.routes):
                yield divmod(int(keys[rows[0]]), level_count), rows

    def _terms_of(self, curve: Curve, levels: tuple[int, int], figure: Figure) -> Records:
        if (nodes := self._node_terms.get(levels)) is None:
            nodes, deepest = np.empty(len(curve.nodes), RAY_TERMS), np.empty(len(self.itinerary.legs), np.int64)
            fill_nodes(self.table, figure.running, self.itinerary, levels, curve, deepest, nodes)
            if len(self._node_terms) >= _CURVES_KEPT:
                self._node_terms = {}
            self._node_terms[levels] = nodes
        return nodes


def _indexed_curve(table: Table, itinerary: Itinerary, levels: tuple[int, int]) -> tuple[Curve, Buckets]:
    curve = make_curve(table, itinerary, levels)
    return curve, make_buckets(curve)


@kernel()
def clear(found: Records) -> None:
    for arrivals in found:
        for arrival in arrivals:
            arrival["time"] = arrival["p"] = arrival["arc"] = arrival["source_q"] = arrival["receiver_q"] = np.nan
            arrival["node"], arrival["route"], arrival["flags"], arrival["dp_darc"] = -1, -1, 0, 0.0


@kernel()
def _level_keys(shells: Shells, queries: DepthPairs, level_count: int, keys: Integers) -> None:
    """One number for each pair's two levels; −1 for a pair that is not in the model."""
    top, centre = shells.depth[0], shells.depth[-1]
    last_receiver, receiver_level = math.nan, 0
    for row in range(len(keys)):
        source, receiver = queries.source_depth[row], queries.receiver_depth[row]
        keys[row] = -1
        if top <= source < centre and top <= receiver < centre and queries.distance[row] >= 0:
            if receiver != last_receiver:
                last_receiver, receiver_level = receiver, level_of(shells, receiver)
            keys[row] = level_of(shells, source) * level_count + receiver_level


def _group_few(keys: Integers) -> tuple[Integers, Integers]:
    order = np.argsort(keys, kind="stable")
    return order, np.unique(keys[order], return_index=True)[1]


@kernel(allocates=True)
def _group(keys: Integers) -> tuple[Integers, Integers]:
    """A counting sort: the rows in order of their keys, and where each key's rows start."""
    lowest = highest = keys[0]
    for key in keys:
        lowest, highest = min(lowest, key), max(highest, key)
    places = np.zeros(highest - lowest + 1, np.int64)
    for key in keys:
        places[key - lowest] += 1
    starts, groups, total = np.empty(len(keys), np.int64), 0, 0
    for index in range(len(places)):
        count, places[index] = places[index], total
        if count:
            starts[groups], groups, total = total, groups + 1, total + count
    order = np.empty(len(keys), np.int64)
    for row in range(len(keys)):
        order[places[keys[row] - lowest]] = row
        places[keys[row] - lowest] += 1
    return order, starts[:groups]


@kernel(inline=True)
def record(search: Search, index: int, ends: Ends, time: float, p: float, arc: float, arrival: Records) -> None:
    shells, route = search.table.shells, search.itinerary.routes[index]
    source_sign, receiver_sign = route["source_sign"], route["receiver_sign"]
    source_eta = eta_on_side(shells, route["source_wave"], ends.source, source_sign > 0)
    receiver_eta = eta_on_side(shells, route["receiver_wave"], ends.receiver, receiver_sign > 0)
    arrival["time"], arrival["p"], arrival["arc"], arrival["route"] = time, p, arc, index
    arrival["source_q"] = -source_sign * vertical(source_eta, p)
    arrival["receiver_q"] = -receiver_sign * vertical(receiver_eta, p)


@kernel(inline=True)
def _next_arc(arc: float, distance: float) -> float:
    """The next longer way round to a receiver. A distance over π asks for that major arc alone."""
    if distance > math.pi:
        return math.inf
    lap = 2 * math.pi * math.floor((arc + math.pi) / (2 * math.pi) + 1e-12)
    return lap + distance if arc < lap + distance - 1e-12 else lap + 2 * math.pi - distance


@kernel()
def _search_group(
    search: Search,
    curve: Curve,
    buckets: Buckets,
    levels: tuple[int, int],
    queries: DepthPairs,
    rows: Integers,
    found: Records,
) -> int:
    """For first arrivals the deepest routes are tried first and rays are shot last, so few others are worked out."""
    shells, routes, most = search.table.shells, search.itinerary.routes, 0
    for row in rows:
        arrivals, count = found[row], 0
        depths = queries.source_depth[row], queries.receiver_depth[row]
        ends = ends_at(shells, routes[0], levels, depths)  # a phase's routes share their first and last waves
        distance, may_shoot = math.radians(queries.distance[row]), search.every
        while True:
            arc, needs_shots = distance, False
            while arc * BUCKETS_PER_RADIAN < len(buckets.starts) - 1:
                bucket = int(arc * BUCKETS_PER_RADIAN)
                first, stop = buckets.starts[bucket], buckets.starts[bucket + 1]
                for index in range(first, stop):
                    stretch = buckets.stretches[index if search.every else first + stop - 1 - index]
                    latest = math.inf if search.every or not count else arrivals[0]["time"] + _MARGIN_S
                    if curve.nodes[stretch["last"]]["p"] * arc > latest:
                        continue
                    time, p, node, dp_darc = arrival_on(search, curve, stretch, ends, arc, latest, may_shoot)
                    needs_shots |= node == NEEDS_SHOTS
                    if math.isnan(time):
                        continue
                    slot = free_slot(arrivals, count, time)
                    count += slot >= 0
                    if slot < 0 and not search.every and stretch["route"] < arrivals[0]["route"]:
                        slot = 0  # a ray that is on two routes has the name of the first
                    if 0 <= slot < len(arrivals):
                        record(search, stretch["route"], ends, time, p, arc, arrivals[slot])
                        arrivals[slot]["node"], arrivals[slot]["dp_darc"] = node, dp_darc
                arc = _next_arc(arc, distance)
            if not needs_shots:
                break
            may_shoot = True
        most = max(most, count)
    return most


@kernel()
def _extend_group(
    search: Search,
    curve: Curve,
    levels: tuple[int, int],
    queries: DepthPairs,
    rows: Integers,
    reach: float,
    found: Records,
) -> None:
    """Give each pair without an arrival the tangent from the nearest end of a run, if that is within reach."""
    shells = search.table.shells
    for row in rows:
        arrival, nearest = found[row, 0], reach
        if arrival["route"] >= 0:
            continue
        arc = math.radians(queries.distance[row])
        for run in curve.runs:
            route = search.itinerary.routes[run["route"]]
            ends = ends_at(shells, route, levels, (queries.source_depth[row], queries.receiver_depth[row]))
            limit = flattest_p(search.itinerary, route, ends)
            if curve.nodes[run["last"]]["p"] > limit:
                continue
            for node in (run["first"], run["last"]):
                if curve.nodes[node]["p"] > limit:
                    ray = shoot(search, run["route"], limit, ends)
                else:
                    ray = sample(shells, route, curve.nodes[node], ends)
                if abs(ray.arc - arc) < nearest:
                    nearest, arrival["flags"] = abs(ray.arc - arc), _EXTENDED
                    record(search, run["route"], ends, ray.tau + ray.p * arc, ray.p, arc, arrival)
