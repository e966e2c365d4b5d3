"""The same picks timed again and again, from trial origins.

What depends only on a pick's station or on its phase is worked out once, and what depends on the origin once a trial.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from raypipe.catalogues.picks import map_axes
from raypipe.errors import PhaseError
from raypipe.geography.geodesy import Ellipsoid, km_per_degree, site_positions
from raypipe.geography.sites import Way, along_geodesic, along_great_circle, azimuth_along, site_at
from raypipe.numerics.angles import DEGREES_PER_RADIAN
from raypipe.numerics.kernel import Floats, Integers, Rows, kernel, plain
from raypipe.phases.expected import direct_wave
from raypipe.prediction.derivatives import derivatives_of
from raypipe.prediction.geometry import ellipsoid, receiver_levels, require_latitudes
from raypipe.prediction.operator import ForwardOperator, Linearisation
from raypipe.results.columns import Columns, factorized, or_zero, rows_in
from raypipe.solvers.shared.call import FirstArrivals, Pairs, QuickSolver

# What a prediction needs of a pick, beside its origin and its station's place on the map.
TRACED = ("phase", "station_elevation_m", "sensor_depth_m")
# The columns of a trial origin, after its two map coordinates.
_DEPTH, _TIME = 2, 3
# The ways to a station.
_ON_MAP, _GEODESIC, _GREAT_CIRCLE = range(3)


class Trials(NamedTuple):
    """Trial n has `counts[n]` picks from the row `firsts[n]` on. Results have one trial's picks after another's."""

    firsts: Integers
    counts: Integers
    origins: Floats  # (trial, 4): two map coordinates, depth, and the time by the clock of the picks' `observed`


@dataclass
class FullTimes:
    """With every correction of an operator. The picks have their `observed` times, less any station terms."""

    operator: ForwardOperator
    picks: Columns

    def at(self, trials: Trials) -> Linearisation:
        rows, origins = rows_in(trials.firsts, trials.counts), np.repeat(trials.origins, trials.counts, axis=0)
        observed = self.picks["observed"][rows] - origins[:, _TIME]
        return self.operator.linearise(trial_picks(self.picks, rows, origins), observed)


def trial_picks(picks: Columns, rows: Integers, origins: Floats) -> Columns:
    """Some picks as an operator takes them, each from an origin of its own."""
    axes, unknown = map_axes(picks), np.broadcast_to(np.nan, len(rows))
    return (
        {name: picks[name][rows] for name in (*TRACED, *(f"station_{axis}" for axis in axes))}
        | dict(zip((*(f"event_{axis}" for axis in axes), "event_depth_km"), origins.T.copy(), strict=False))
        | {"origin_time": np.zeros(len(rows), "M8[us]"), "flags": np.zeros(len(rows), np.uint16)}
        | {"reported_distance_deg": unknown, "reported_azimuth": unknown}
    )


class _Stations(NamedTuple):
    """Over picks."""

    position: Rows  # x and y on a map, or a vector to the ellipsoid
    depth: Floats
    elevation: Floats
    phase: Integers
    way: int
    ellipsoid: Ellipsoid


class _ByPhase(NamedTuple):
    """The pairs of some trials, one phase after another."""

    edges: Integers  # of each phase's pairs
    places: Integers  # of each of the trials' picks among the pairs
    distance: Floats
    source_depth: Floats
    receiver_depth: Floats
    elevation: Floats


class QuickTimes:
    """As `FullTimes`, but without the corrections that a ray's time does not hold: see `QuickSolver`."""

    def __init__(self, operator: ForwardOperator, picks: Columns) -> None:
        assert isinstance(operator.solver, QuickSolver)
        require_latitudes(picks, operator.solver)
        self.operator, self._solver, self.picks = operator, operator.solver, picks
        model, place = operator.solver.model, [plain(picks[f"station_{axis}"]) for axis in map_axes(picks)]
        way = _GREAT_CIRCLE if model.is_spherical else _ON_MAP if "station_x_km" in picks else _GEODESIC
        shape = ellipsoid(model) if way == _GEODESIC else Ellipsoid(model.radius_km, model.flattening)
        position = (*place, place[0]) if way == _ON_MAP else site_positions(place[0], place[1], shape.flattening)
        depth, elevation = receiver_levels(picks)
        codes, self._phases = factorized(picks["phase"])
        self._stations = _Stations(position, depth, or_zero(elevation), codes, way, Ellipsoid(*map(float, shape)))
        self._request_for = cache(lambda phase: replace(operator.request, phase=phase))
        self._km_per_distance = km_per_degree(model.radius_km) if model.is_spherical else 1.0

    def at(self, trials: Trials) -> Linearisation:
        count = int(trials.counts.sum())
        distance, azimuth = np.empty((2, count))
        if _find_ways(self._stations, trials, distance, azimuth) > self._stations.ellipsoid.longest_km:
            self._find_long_geodesics(trials, distance, azimuth)
        pairs = _ByPhase(np.zeros(len(self._phases) + 1, np.int64), np.empty(count, np.int64), *np.empty((4, count)))
        _sort_by_phase(self._stations, trials, distance, pairs)
        found = FirstArrivals(*np.empty((3, count)))
        for phase, start, stop in zip(self._phases, pairs.edges[:-1], pairs.edges[1:], strict=True):
            if start < stop:
                own = slice(start, stop)
                ends = Pairs(
                    pairs.source_depth[own],
                    pairs.receiver_depth[own],
                    pairs.distance[own],
                    elevation=pairs.elevation[own],
                )
                self._fill(phase, ends, FirstArrivals(*(each[own] for each in found)))
        time, slowness, dt_ddepth = (each.take(pairs.places) for each in found)
        residual = _residuals(trials, self.picks["observed"], time)
        derivatives = derivatives_of(azimuth, slowness, dt_ddepth)
        return Linearisation(residual, derivatives, distance * self._km_per_distance, azimuth)

    def _fill(self, phase: str, pairs: Pairs, found: FirstArrivals) -> None:
        """The first arrival stands in for a crustal branch that an origin lacks."""
        try:
            self._solver.fill_first(self._request_for(phase), pairs, found)
        except PhaseError:
            for each in found:
                each[:] = np.nan
            return
        if direct_wave(phase) not in ("", phase) and len(rows := np.flatnonzero(np.isnan(found.time))):
            self._fill(direct_wave(phase), pairs.take(rows), stand_in := FirstArrivals(*np.empty((3, len(rows)))))
            for own, values in zip(found, stand_in, strict=True):
                own[rows] = values

    def _find_long_geodesics(self, trials: Trials, distance: Floats, azimuth: Floats) -> None:
        far = np.flatnonzero(distance > self._stations.ellipsoid.longest_km)
        rows, origins = rows_in(trials.firsts, trials.counts)[far], np.repeat(trials.origins, trials.counts, 0)[far]
        stations = self.picks["station_latitude"][rows], self.picks["station_longitude"][rows]
        distance[far], azimuth[far] = self._stations.ellipsoid.geodesics(origins[:, 0], origins[:, 1], *stations)


def has_quick_times(operator: ForwardOperator) -> bool:
    """They are to the stations' own heights, so they do not serve where the elevation correction is off."""
    is_quick = isinstance(operator.solver, QuickSolver) and operator.solver.is_quick
    return is_quick and "elevation" in operator.settings.corrections


def exact_times(operator: ForwardOperator) -> type[FullTimes | QuickTimes]:
    """The quick ones, if they leave nothing out."""
    has_terms = not isinstance(operator.solver, QuickSolver) or operator.solver.has_terms
    return QuickTimes if has_quick_times(operator) and not has_terms else FullTimes


@kernel()
def _find_ways(stations: _Stations, trials: Trials, distances: Floats, azimuths: Floats) -> float:
    """Distances are in the solver's unit. Returns the length of the longest geodesic."""
    start, longest, flattening = 0, 0.0, stations.ellipsoid.flattening
    for trial in range(len(trials.counts)):
        first, count, origin = trials.firsts[trial], trials.counts[trial], trials.origins[trial]
        own = slice(first, first + count)
        x, y, z = stations.position[0][own], stations.position[1][own], stations.position[2][own]
        distance, azimuth = distances[start : start + count], azimuths[start : start + count]
        site, start = site_at(origin[0], origin[1], flattening), start + count
        if stations.way == _GREAT_CIRCLE:
            for pick in range(count):
                way = along_great_circle(site, (x[pick], y[pick], z[pick]))
                distance[pick], azimuth[pick] = way.length * DEGREES_PER_RADIAN, azimuth_along(way)
        elif stations.way == _GEODESIC:
            for pick in range(count):
                way = along_geodesic(site, (x[pick], y[pick], z[pick]), flattening)
                distance[pick], azimuth[pick] = way.length * stations.ellipsoid.equatorial_km, azimuth_along(way)
            for km in distance:
                longest = km if km > longest else longest
        else:
            for pick in range(count):
                east, north = x[pick] - origin[0], y[pick] - origin[1]
                way = Way(math.sqrt(east**2 + north**2), east, north)
                distance[pick], azimuth[pick] = way.length, azimuth_along(way)
    return longest


@kernel()
def _sort_by_phase(stations: _Stations, trials: Trials, distances: Floats, pairs: _ByPhase) -> None:
    """A counting sort. Each phase's upper edge serves as its next free place, and so ends where it belongs."""
    free = pairs.edges[1:]
    for trial in range(len(trials.counts)):
        for phase in stations.phase[trials.firsts[trial] : trials.firsts[trial] + trials.counts[trial]]:
            free[phase] += 1
    total = 0
    for phase in range(len(free)):
        free[phase], total = total, total + free[phase]
    pick = 0
    for trial in range(len(trials.counts)):
        for row in range(trials.firsts[trial], trials.firsts[trial] + trials.counts[trial]):
            place = pairs.places[pick] = free[stations.phase[row]]
            free[stations.phase[row]] += 1
            pairs.distance[place], pairs.source_depth[place] = distances[pick], trials.origins[trial, _DEPTH]
            pairs.receiver_depth[place], pairs.elevation[place] = stations.depth[row], stations.elevation[row]
            pick += 1


@kernel(allocates=True)
def _residuals(trials: Trials, observed: Floats, times: Floats) -> Floats:
    residuals, start = np.empty(len(times)), 0
    for trial, count in enumerate(trials.counts):
        first, origin_time = trials.firsts[trial], trials.origins[trial, _TIME]
        for pick in range(count):
            at = np.uint64(start + pick)
            residuals[at] = observed[np.uint64(first + pick)] - origin_time - times[at]
        start += count
    return residuals
