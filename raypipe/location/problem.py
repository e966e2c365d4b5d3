"""Some events' defining picks, and their residuals and derivatives at any origins."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from raypipe.catalogues.picks import map_axes
from raypipe.catalogues.stations.terms import StationTerms
from raypipe.location.region import DOWN, EAST, NORTH, TIME, Region
from raypipe.models.gridded.grid import SPHERICAL
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers
from raypipe.phases.expected import direct_wave
from raypipe.prediction.predict import Predictor
from raypipe.results.columns import Columns, by_text, take
from raypipe.results.corrections import CORRECTIONS
from raypipe.results.status import Status

Mask = NDArray[np.bool_]

# What a prediction needs of a pick, beside its origin and its station's place on the map.
TRACED = ("phase", "station_elevation_m", "sensor_depth_m")


@dataclass(frozen=True)
class Forward:
    """How times are predicted."""

    predictor: Predictor
    corrections: tuple[str, ...] = CORRECTIONS
    terms: StationTerms | None = None


class Fit(NamedTuple):
    """Over picks. A pick without a ray has NaN."""

    residual: Floats  # in s
    derivatives: Floats  # of its time with the event's position: east, north and down, in s/km
    distance_km: Floats
    azimuth: Floats


@dataclass(frozen=True)
class Problem:
    """The picks of one event follow those of the last, in the order of their times."""

    forward: Forward
    region: Region
    picks: Columns  # with `observed`, in s by the event's clock and less the station's `term`; and `error_s`
    counts: Integers  # of each event's picks; none is 0

    @cached_property
    def edges(self) -> Integers:
        return np.append(0, np.cumsum(self.counts))

    @cached_property
    def highest_km(self) -> Floats:
        """The height of each event's highest station."""
        return self.greatest(np.nan_to_num(self.picks["station_elevation_m"])) / 1000

    @property
    def stations(self) -> Floats:
        return np.column_stack([self.picks[f"station_{axis}"] for axis in map_axes(self.picks)])

    def rows_of(self, events: Integers) -> Integers:
        counts = self.counts[events]
        return np.repeat(self.edges[events] - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())

    def take(self, events: Integers) -> "Problem":
        """Some of the events, each as often as it is named."""
        if len(events) == len(self.counts) and (events == np.arange(len(events))).all():
            return self
        return replace(self, picks=take(self.picks, self.rows_of(events)), counts=self.counts[events])

    def thinned(self, most: int) -> "Problem":
        """With no more than so many picks of each event, evenly from its first to its last."""
        counts = np.minimum(self.counts, most)
        event = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(counts.sum()) - (np.cumsum(counts) - counts)[event]
        rows = self.edges[event] + place * self.counts[event] // counts[event]
        return replace(self, picks=take(self.picks, rows), counts=counts)

    def each_pick(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, self.counts, axis=0)

    def sums(self, values: np.ndarray) -> Floats:
        """Over each event's picks."""
        return np.asarray(np.add.reduceat(values, self.edges[:-1], dtype=float))

    def least(self, values: Floats) -> Floats:
        return np.asarray(np.fmin.reduceat(values, self.edges[:-1]))

    def greatest(self, values: Floats) -> Floats:
        return np.asarray(np.fmax.reduceat(values, self.edges[:-1]))

    def in_order(self, values: Floats) -> Floats:
        """Sorted within each event, with NaN last."""
        return values[np.lexsort((values, self.each_pick(np.arange(len(self.counts)))))]

    def medians(self, values: Floats) -> Floats:
        """Of two in the middle, the lower."""
        known = self.sums(~np.isnan(values)).astype(np.int64)
        return self.in_order(values)[self.edges[:-1] + np.maximum(known - 1, 0) // 2]

    def farthest_km(self, origins: Floats) -> Floats:
        """From each epicentre to any of its stations."""
        return self.greatest(self.region.apart(self.each_pick(origins), self.stations)[0])

    def at_first_stations(self, depths: Floats) -> Floats:
        """Origins under the station that each event reaches first."""
        return np.column_stack([np.nan_to_num(self.stations[self.edges[:-1]]), depths, np.zeros(len(depths))])

    def depth_limits(self, origins: Floats) -> Floats:
        return self.region.depth_limits(origins, self.highest_km)

    def at(self, origins: Floats) -> Fit:
        """The first arrival stands in for a crustal branch that an origin lacks."""
        picks = self._from(origins)
        found = self.forward.predictor.predict(picks)
        time, derivatives = self._time(found), self._derivatives(found, picks["event_depth_km"])
        distance_km, azimuth = found["distance_deg"] * self.region.km_per_degree, found["azimuth"]
        lacking = np.flatnonzero(found["status"] == Status.NO_SUCH_RAY)
        first = by_text(direct_wave, picks["phase"][lacking])
        if (is_crustal := (first != "") & (first != picks["phase"][lacking])).any():
            rows = lacking[is_crustal]
            found = self.forward.predictor.predict(take(picks, rows) | {"phase": first[is_crustal]})
            time[rows], derivatives[rows] = self._time(found), self._derivatives(found, picks["event_depth_km"][rows])
        return Fit(self.picks["observed"] - self.each_pick(origins[:, TIME]) - time, derivatives, distance_km, azimuth)

    def _from(self, origins: Floats) -> Columns:
        """The picks as a predictor takes them."""
        count, axes = len(self.picks["phase"]), map_axes(self.picks)
        unknown = np.broadcast_to(np.nan, count)
        names = (*(f"event_{axis}" for axis in axes), "event_depth_km")
        return (
            {name: self.picks[name] for name in (*TRACED, *(f"station_{axis}" for axis in axes))}
            | {name: self.each_pick(origins[:, place]) for place, name in enumerate(names)}
            | {"origin_time": np.zeros(count, "M8[us]"), "flags": np.zeros(count, np.uint16)}
            | {"reported_distance_deg": unknown, "reported_azimuth": unknown}
        )

    def _time(self, found: Columns) -> Floats:
        time = found["time"]
        for name in (*self.forward.corrections, *["crust"] * ("crust_term" in found)):
            time = time + np.where(np.isnan(found[f"{name}_term"]), 0.0, found[f"{name}_term"])
        return time

    def _derivatives(self, found: Columns, depth: Floats) -> Floats:
        """The time falls as the event moves along the ray's first heading. The corrections are taken as constant."""
        heading, model = found["azimuth"], self.region.model
        if "takeoff_azimuth" in found:
            heading, slowness = found["takeoff_azimuth"], found["takeoff_slowness"]
            if isinstance(model, GriddedModel) and model.grid.geometry == SPHERICAL:
                slowness = slowness * (1 - depth / model.radius_km)
        elif "slowness_km" in found:
            slowness = found["slowness_km"]
        else:
            slowness = np.where(found["arc_deg"] % 360 > 180, -1, 1) * found["slowness"] / self.region.km_per_degree
        derivatives = np.empty((len(heading), 3))
        derivatives[:, EAST] = -slowness * np.sin(np.radians(heading))
        derivatives[:, NORTH] = -slowness * np.cos(np.radians(heading))
        derivatives[:, DOWN] = found["dt_ddepth"]
        derivatives[np.isnan(derivatives)] = 0.0  # as for an event at its station
        return derivatives
