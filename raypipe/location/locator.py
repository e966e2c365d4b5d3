"""Relocating the events of some picks."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raypipe.catalogues.events import Keys, event_keys, reading_keys
from raypipe.catalogues.picks import map_axes
from raypipe.catalogues.stations.terms import SourceSpecificTerms
from raypipe.files.inputs import counted
from raypipe.files.warnings import warn
from raypipe.geography.geodesy import km_per_degree
from raypipe.location.data import ARRIVAL, BACK_AZIMUTH, DIFFERENCE, with_other_data
from raypipe.location.origins import Given, as_picks_have_them, with_stations_placed
from raypipe.location.problem import Mask, Problem
from raypipe.location.quality import described
from raypipe.location.region import DOWN, TIME, Region
from raypipe.location.solve import FEWEST_PICKS, FEWEST_STATIONS, Located, solve
from raypipe.location.variogram import Variogram, load_variogram
from raypipe.location.weights import chosen_weights, defining, errors_s, taper, without_repeats
from raypipe.numerics.kernel import Floats, Integers
from raypipe.phases.expected import wave_of
from raypipe.prediction.derivatives import takeoff_angles
from raypipe.prediction.differences import differential_rows
from raypipe.prediction.geometry import pick_geometry, positions
from raypipe.prediction.operator import ForwardOperator
from raypipe.prediction.trials import TRACED, has_quick_times
from raypipe.results.columns import Columns, by_text, numbered, spread_out, take
from raypipe.results.status import Status
from raypipe.settings.prediction import RelocationSettings

PICKS_AT_ONCE = 1 << 17
# What associators give as the event of a pick that belongs to none.
_NO_EVENT = ("", "-1", "-1.0")
# Phases are identified, distances tapered and source-specific terms found at the best origins so far. The events are
# then located again, so often.
_ROUNDS = 2
OF_RAYS = ("distance_deg", "azimuth", "takeoff_angle", "takeoff_azimuth")


class Relocation(NamedTuple):
    events: Columns  # in the order of their first picks
    picks: Columns  # `residual_before`, `residual_after`, `location_weight`, and their rays' distances and angles
    linear: Columns  # if terms are estimated: the picks that locate their events, by event, with their derivatives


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
    settings: RelocationSettings  # for `fix_depth` and the weights; the operator has the rest

    @cached_property
    def _approximate(self) -> ForwardOperator | None:
        return self.operator.approximation()

    @cached_property
    def _variogram(self) -> Variogram | None:
        return load_variogram(self.settings.variogram) if self.settings.errors == "correlated" else None

    def relocate(self, picks: Columns) -> Relocation:
        """Each event's result depends on its own picks alone."""
        own_rows, picks = slice(len(picks["phase"])), with_other_data(with_stations_placed(picks, self.operator.solver))
        picks = picks | {"taper": np.ones(len(picks["phase"]))}
        event, firsts = numbered(event_keys(picks))
        picks["reading_key"] = reading_keys(picks)
        are_terms_local = isinstance(self.operator.terms, SourceSpecificTerms)
        catalogue = _Catalogue(picks, event, numbered(picks["reading_key"])[0], Given.of(picks, event, firsts))
        result, origins = self._from(catalogue, catalogue.given.origins)
        changed = picks
        identifies, taper_km = self.operator.settings.identify, self.settings.distance_taper_km
        for _ in range(_ROUNDS if identifies or taper_km or are_terms_local else 0):
            moved, changed = picks | take(as_picks_have_them(catalogue.given.over_events(origins)), event), dict(picks)
            if are_terms_local:
                changed |= {name: moved[name] for name in _places(picks)}
            if identifies:
                identified = (self._approximate or self.operator).identify(moved)
                changed["phase"] = np.where(identified.failed, "", identified.names)
            if taper_km:
                degrees = pick_geometry(moved, self.operator.solver)[1]["distance_deg"]
                changed["taper"] = taper(degrees * km_per_degree(self.operator.model.radius_km), *taper_km)
            result, origins = self._from(catalogue._replace(picks=changed), origins)
        moved = changed | take(as_picks_have_them(result.events), event)
        derivatives = result.picks.pop("dt_dsource")
        return result._replace(picks=take(result.picks | self._rays(moved, derivatives), own_rows))

    def _rays(self, picks: Columns, derivatives: Floats) -> Columns:
        """Distances and angles. In a depth-only model the `derivatives` show how a ray leaves, where they are known."""
        if not has_quick_times(self.operator):
            return {name: values for name, values in self.operator.predict(picks).items() if name in OF_RAYS}
        geometry = pick_geometry(picks, self.operator.solver)[1]
        angles = takeoff_angles(self.operator.model, derivatives, picks["event_depth_km"])
        angles[differential_rows(picks)] = np.nan
        if len(rows := np.flatnonzero(np.isnan(angles))):
            angles[rows] = self.operator.predict(take(picks, rows))["takeoff_angle"]
        return {"distance_deg": geometry["distance_deg"], "azimuth": geometry["azimuth"], "takeoff_angle": angles}

    def _from(self, catalogue: _Catalogue, starts: Floats) -> tuple[Relocation, Floats]:
        """The result; and the origins in it, which for an event that has none are the best that were found."""
        weighted = {"phase_weight": chosen_weights(catalogue.picks["phase"], self.settings.phase_weights)}
        picks, event, _, given = catalogue = catalogue._replace(picks=catalogue.picks | weighted)
        region = Region(self.operator, "event_x_km" in picks)
        offered, repeats, status = self._defining(catalogue, region)
        events, is_tried = np.flatnonzero(status == Status.NOT_COMPUTED), status[event[offered]] == Status.NOT_COMPUTED
        rows = offered[is_tried]
        problem, has_stated_errors = self._problem(catalogue, rows, events, region)
        located = solve(
            problem,
            given.origins[events],
            starts[events],
            self.settings.fix_depth,
            has_stated_errors,
            self._approximate,
            self._variogram,
            self.settings.samples,
        )

        status[events] = located.status
        best = given.origins.copy()
        best[events] = located.found.origins
        origins = np.where((status == Status.OK)[:, None], best, given.origins)
        trials = np.full_like(best, np.nan)
        trials[events] = np.where((located.found.scatter > 0)[:, None], located.found.origins, np.nan)
        used = np.append(offered[~is_tried], rows[np.isfinite(located.found.fit.residual)])
        said = spread_out(described(problem, located, given.origins[events]), events, len(status))
        of_events = (
            given.over_events(origins) | said | catalogue.counts(used) | {"repeat_count": repeats, "status": status}
        )
        of_events |= {
            f"trial_{name.removeprefix('event_')}": values
            for name, values in given.over_events(trials).items()
            if name != "event"
        }

        if located.samples is not None:
            names = (f"sample_{name}" for name in (*given.axes, "depth_km", "shift_time"))
            of_events |= spread_out(
                dict(zip(names, np.moveaxis(located.samples, -1, 0), strict=True)), events, len(status)
            )

        weights = _weights(problem, located)
        after = np.where(weights > 0, located.found.fit.residual, np.nan)
        own = {"residual_before": located.before.residual, "residual_after": after, "location_weight": weights}
        own["dt_dsource"] = np.where((weights > 0)[:, None], located.found.fit.derivatives, np.nan)
        of_picks = spread_out(own, rows, len(event))
        of_picks["location_weight"] = np.nan_to_num(of_picks["location_weight"])
        linear = _linear(catalogue, rows, problem, located, weights) if self.settings.estimates_terms else {}
        result = Relocation(of_events, of_picks, linear)
        return result, np.where(np.isnan(origins), best, origins)

    def _defining(self, catalogue: _Catalogue, region: Region) -> tuple[Integers, Integers, np.ndarray]:
        """The defining picks, by event and time; each event's repeats; and its status, if it cannot be tried."""
        picks, event, reading, given = catalogue
        has_station = ~np.isnan(positions(picks, "station")[:, : 2 - region.is_planar]).any(axis=1)
        is_named = by_text(lambda name: bool(wave_of(name)), picks["phase"], bool)
        datum = picks.get("datum", np.full(len(event), ARRIVAL, np.uint8))
        is_defining = defining(
            picks, event, has_station & is_named & (~np.isnat(picks["arrival_time"]) | (datum != ARRIVAL))
        )
        wanted = np.flatnonzero(is_defining & (picks["phase_weight"] != 0) & (picks["taper"] > 0))
        rows = without_repeats(picks, reading, wanted)
        counts, spare = catalogue.counts(rows), int(region.is_planar)
        repeats = np.bincount(event[wanted], minlength=len(given.names)) - counts["pick_count"]
        has_bearing = np.bincount(event[wanted[datum[wanted] == BACK_AZIMUTH]], minlength=len(repeats)) > 0
        fewest_stations = FEWEST_STATIONS - np.maximum(spare, has_bearing)
        is_few = (counts["pick_count"] < FEWEST_PICKS - spare) | (counts["station_count"] < fewest_stations)
        faults = {
            Status.NO_ORIGIN: by_text(_NO_EVENT.__contains__, given.names, bool) & np.isnan(given.origins[:, TIME]),
            Status.UNKNOWN_STATION: np.bincount(event, has_station) == 0,
            Status.TOO_FEW_PICKS: is_few,
            Status.NO_DEPTH: np.isnan(given.origins[:, DOWN]) & self.settings.fix_depth,
        }
        status = np.select(list(faults.values()), list(faults), Status.NOT_COMPUTED).astype(np.uint8)
        order = _by_event_and_time(event[rows], picks["arrival_time"][rows], picks["reading_key"][rows])
        return rows[order], repeats, status

    def _problem(self, catalogue: _Catalogue, rows: Integers, events: Integers, region: Region) -> tuple[Problem, Mask]:
        """And whether each of its events has the errors of its picks stated."""
        traced = (*TRACED, *(f"station_{axis}" for axis in map_axes(catalogue.picks)))
        picks = {
            name: catalogue.picks[name][rows]
            for name in (*traced, "arrival_time", "weight", "time_uncertainty", "phase_weight", "taper")
        }
        event, clocks = catalogue.event[rows], catalogue.given.clocks
        observed = (picks["arrival_time"] - clocks[event]) / np.timedelta64(1, "s")
        term = np.zeros(len(rows))
        if self.operator.terms is not None:
            codes = {name: catalogue.picks[name][rows] for name in ("network", "station", *_places(catalogue.picks))}
            term = np.nan_to_num(self.operator.terms.of(codes, picks["phase"], picks["phase"]))
        errors, has_stated_errors = errors_s(picks, event, len(clocks))
        own = {name: picks[name] for name in traced} | {"reading": catalogue.reading[rows]}
        datum = np.full(len(rows), ARRIVAL)
        if "datum" in catalogue.picks:
            own |= {"datum": (datum := catalogue.picks["datum"][rows]), "measured": catalogue.picks["measured"][rows]}
            observed = np.select([datum == ARRIVAL, datum == DIFFERENCE], [observed, own["measured"]])
            term *= datum <= DIFFERENCE
        own |= {
            "observed": observed - term,
            "term": term,
            "error_s": errors,
            "is_stated": picks["time_uncertainty"] > 0,
        }
        own |= {"clock": (datum == ARRIVAL).astype(float), "is_time": datum <= DIFFERENCE}
        counts = np.bincount(event, minlength=len(clocks))[events]
        return Problem.of(self.operator, region, own, counts), has_stated_errors[events]


def _by_event_and_time(event: Integers, time: np.ndarray, ties: Keys) -> Integers:
    """The order of some picks, which that of their rows has no part in. `lexsort` takes five times as long."""
    order = np.argsort(time.view(np.int64))
    order = order[np.argsort(event[order].astype(np.min_scalar_type(event.max(initial=0))), kind="stable")]
    is_new = np.append(True, (np.diff(event[order]) > 0) | (np.diff(time[order].view(np.int64)) > 0))[: len(order)]
    tied = np.flatnonzero(~is_new | ~np.append(is_new[1:], True)[: len(order)])
    order[tied] = order[tied][np.lexsort((order[tied], ties[order[tied]], np.cumsum(is_new)[tied]))]
    return order


def _places(picks: Columns) -> list[str]:
    return [f"event_{name}" for name in (*map_axes(picks), "depth_km")]


def _weights(problem: Problem, located: Located) -> Floats:
    """In the last least squares, where the event's best pick would have 1 if it fitted exactly."""
    error = problem.picks["error_s"]
    weights = located.robust_weights * (problem.each_pick(problem.least(error)) / error) ** 2
    return weights * problem.each_pick(located.status == Status.OK)


def _linear(catalogue: _Catalogue, rows: Integers, problem: Problem, located: Located, weights: Floats) -> Columns:
    """Of the arrival times. A depth that is not free has no derivative."""
    fit, used = located.found.fit, np.flatnonzero(weights * problem.picks["clock"])
    derivatives, places = fit.derivatives[used], problem.each_pick(located.found.origins)[used]
    derivatives[problem.each_pick(located.held)[used] > 0, DOWN] = 0.0
    return {name: catalogue.picks[name][rows[used]] for name in ("network", "station", "phase")} | {
        "event_index": catalogue.event[rows[used]],
        "residual": fit.residual[used],
        "weight": weights[used],
        "dt_dsource": derivatives,
        "plain_residual": fit.residual[used] + problem.picks["term"][used],
        **{f"term_{name}": places[:, at] for at, name in enumerate((*catalogue.given.axes, "depth_km"))},
    }


def whole_events(event: Integers) -> list[Integers]:
    """The rows in chunks, by event."""
    order = np.argsort(event, kind="stable")
    return np.split(order, np.unique(np.searchsorted(event[order], event[order][PICKS_AT_ONCE::PICKS_AT_ONCE])))


def warn_of_repeats(repeat_count: Integers, label: str = "") -> None:
    if total := int(repeat_count.sum()):
        cause = (
            f"{counted(total, 'pick')} of {counted(int((repeat_count > 0).sum()), 'event')} repeat a phase at a sensor"
        )
        warn(f"{label}{cause}; each phase there counts once, and the repeats have a `location_weight` of 0")
