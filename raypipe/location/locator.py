"""Relocating the events of some picks."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raypipe.catalogues.events import event_keys, numbered, reading_keys
from raypipe.catalogues.picks import map_axes
from raypipe.location.origins import Given, as_picks_have_them, with_stations_placed
from raypipe.location.problem import TRACED, Mask, Problem
from raypipe.location.quality import described
from raypipe.location.region import DOWN, TIME, Region
from raypipe.location.solve import FEWEST_PICKS, FEWEST_STATIONS, Located, solve
from raypipe.location.uncertainty import robust_weights
from raypipe.location.weights import defining, errors_s
from raypipe.numerics.kernel import Floats, Integers
from raypipe.phases.expected import wave_of
from raypipe.prediction.geometry import positions
from raypipe.prediction.operator import ForwardOperator
from raypipe.results.columns import Columns, by_text, spread_out, take
from raypipe.results.status import Status

PICKS_AT_ONCE = 1 << 16
# What associators give as the event of a pick that belongs to none.
_NO_EVENT = ("", "-1", "-1.0")
_IDENTIFICATIONS = 2


class Relocation(NamedTuple):
    events: Columns  # in the order of their first picks
    picks: Columns  # `residual_before`, `residual_after` and `location_weight`
    linear: Columns  # for station terms: the picks that locate their events, by event, with their derivatives


class _Catalogue(NamedTuple):
    """Picks with the number of each one's event and reading."""

    picks: Columns
    event: Integers
    reading: Integers
    given: Given

    def counts(self, rows: Integers) -> Columns:
        """For each event, how many of these picks it has, and at how many stations."""
        of_readings, count = np.full(len(self.event), -1), len(self.given.names)
        of_readings[self.reading[rows]] = self.event[rows]
        stations = np.bincount(of_readings[of_readings >= 0], minlength=count)
        return {"pick_count": np.bincount(self.event[rows], minlength=count), "station_count": stations}


@dataclass(frozen=True)
class Locator:
    operator: ForwardOperator
    fix_depth: bool = False

    @cached_property
    def _approximate(self) -> ForwardOperator | None:
        return self.operator.approximation()

    def relocate(self, picks: Columns) -> Relocation:
        """Each event's result depends on its own picks alone. Phases are identified at the best origins so far."""
        picks = with_stations_placed(picks, self.operator.solver)
        event, firsts = numbered(event_keys(picks))
        catalogue = _Catalogue(picks, event, numbered(reading_keys(picks))[0], Given.of(picks, event, firsts))
        result, origins = self._from(catalogue, catalogue.given.origins)
        for _ in range(_IDENTIFICATIONS * self.operator.settings.identify):
            moved = picks | take(as_picks_have_them(catalogue.given.over_events(origins)), event)
            identified = (self._approximate or self.operator).identify(moved)
            renamed = picks | {"phase": np.where(identified.failed, "", identified.names)}
            result, origins = self._from(catalogue._replace(picks=renamed), origins)
        return result

    def _from(self, catalogue: _Catalogue, starts: Floats) -> tuple[Relocation, Floats]:
        """The result; and the origins in it, which for an event that has none are the best that were found."""
        picks, event, _, given = catalogue
        region = Region(self.operator, "event_x_km" in picks)
        offered, status = self._defining(catalogue, region)
        events, is_tried = np.flatnonzero(status == Status.NOT_COMPUTED), status[event[offered]] == Status.NOT_COMPUTED
        rows = offered[is_tried]
        problem, has_stated_errors = self._problem(catalogue, rows, events, region)
        located = solve(
            problem, given.origins[events], starts[events], self.fix_depth, has_stated_errors, self._approximate
        )

        status[events] = located.status
        best = given.origins.copy()
        best[events] = located.found.origins
        origins = np.where((status == Status.OK)[:, None], best, given.origins)
        counted = np.append(offered[~is_tried], rows[np.isfinite(located.found.fit.residual)])
        said = spread_out(described(problem, located, given.origins[events]), events, len(status))
        of_events = given.over_events(origins) | said | catalogue.counts(counted) | {"status": status}

        weights = _weights(problem, located)
        after = np.where(weights > 0, located.found.fit.residual, np.nan)
        own = {"residual_before": located.before.residual, "residual_after": after, "location_weight": weights}
        of_picks = spread_out(own, rows, len(event))
        of_picks["location_weight"] = np.nan_to_num(of_picks["location_weight"])
        result = Relocation(of_events, of_picks, _linear(catalogue, rows, problem, located, weights))
        return result, np.where(np.isnan(origins), best, origins)

    def _defining(self, catalogue: _Catalogue, region: Region) -> tuple[Integers, np.ndarray]:
        """The defining picks, by event and time; and the status of each event that cannot be tried."""
        picks, event, _, given = catalogue
        has_station = ~np.isnan(positions(picks, "station")[:, : 2 - region.is_planar]).any(axis=1)
        is_named = by_text(lambda name: bool(wave_of(name)), picks["phase"], bool)
        rows = np.flatnonzero(defining(picks, event, has_station & is_named & ~np.isnat(picks["arrival_time"])))
        counts, spare = catalogue.counts(rows), int(region.is_planar)
        is_few = (counts["pick_count"] < FEWEST_PICKS - spare) | (counts["station_count"] < FEWEST_STATIONS - spare)
        faults = {
            Status.NO_ORIGIN: by_text(_NO_EVENT.__contains__, given.names, bool) & np.isnan(given.origins[:, TIME]),
            Status.UNKNOWN_STATION: np.bincount(event, has_station) == 0,
            Status.TOO_FEW_PICKS: is_few,
            Status.NO_DEPTH: np.isnan(given.origins[:, DOWN]) & self.fix_depth,
        }
        status = np.select(list(faults.values()), list(faults), Status.NOT_COMPUTED).astype(np.uint8)
        return rows[np.lexsort((picks["arrival_time"][rows].view(np.int64), event[rows]))], status

    def _problem(self, catalogue: _Catalogue, rows: Integers, events: Integers, region: Region) -> tuple[Problem, Mask]:
        """And whether each of its events has the errors of its picks stated."""
        traced = (*TRACED, *(f"station_{axis}" for axis in map_axes(catalogue.picks)))
        picks = {name: catalogue.picks[name][rows] for name in (*traced, "arrival_time", "weight", "time_uncertainty")}
        event, clocks = catalogue.event[rows], catalogue.given.clocks
        observed = (picks["arrival_time"] - clocks[event]) / np.timedelta64(1, "s")
        term = np.zeros(len(rows))
        if self.operator.terms is not None:
            codes = {name: catalogue.picks[name][rows] for name in ("network", "station")}
            term = np.nan_to_num(self.operator.terms.of(codes, picks["phase"], picks["phase"]))
        errors, has_stated_errors = errors_s(picks, event, len(clocks))
        own = {name: picks[name] for name in traced} | {"observed": observed - term, "term": term, "error_s": errors}
        counts = np.bincount(event, minlength=len(clocks))[events]
        return Problem(self.operator, region, own, counts), has_stated_errors[events]


def _weights(problem: Problem, located: Located) -> Floats:
    """In the last least squares, where the event's best pick would have 1 if it fitted exactly."""
    error = problem.picks["error_s"]
    weights = robust_weights(problem, located.found) * (problem.each_pick(problem.least(error)) / error) ** 2
    return weights * problem.each_pick(located.status == Status.OK)


def _linear(catalogue: _Catalogue, rows: Integers, problem: Problem, located: Located, weights: Floats) -> Columns:
    """A depth that is not free has no derivative."""
    fit, used = located.found.fit, np.flatnonzero(weights)
    derivatives = fit.derivatives[used]
    derivatives[problem.each_pick(located.held)[used] > 0, DOWN] = 0.0
    return {name: catalogue.picks[name][rows[used]] for name in ("network", "station", "phase")} | {
        "event_index": catalogue.event[rows[used]],
        "residual": fit.residual[used],
        "weight": weights[used],
        "dt_dsource": derivatives,
    }
