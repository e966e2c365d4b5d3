"""Some events' defining picks, and their residuals and derivatives at any origins."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from raypipe.catalogues.picks import map_axes
from raypipe.location.region import TIME, Region
from raypipe.numerics.kernel import Floats, Integers
from raypipe.prediction.operator import ForwardOperator
from raypipe.results.columns import Columns, take

Mask = NDArray[np.bool_]

# What a prediction needs of a pick, beside its origin and its station's place on the map.
TRACED = ("phase", "station_elevation_m", "sensor_depth_m")
# Times are kept to a microsecond, which leaves this standard error; and a solver's are good to this part of themselves.
_ROUNDING_S, _SOLVER_PRECISION, _MOST_ROUNDING_S = 3e-7, 1e-6, 5e-6
_LEAST_APERTURE_KM, _NEAR_KM = 1e-6, 100.0


class Fit(NamedTuple):
    """Over picks. A pick without a ray has NaN."""

    residual: Floats  # in s
    derivatives: Floats  # of its time with the event's position: east, north and down, in s/km
    distance_km: Floats
    azimuth: Floats


@dataclass(frozen=True)
class Problem:
    """The picks of one event follow those of the last, in the order of their times."""

    operator: ForwardOperator
    region: Region
    picks: (
        Columns  # with `observed`, in s by the event's clock and less the station's `term`, `error_s` and `ground_km`
    )
    counts: Integers  # of each event's picks; none is 0
    aperture_km: Floats  # of each event's stations. Tolerances scale with it, so that a small array loses no precision
    least_scatter_s: Floats  # below which an event's residuals are only rounding

    @classmethod
    def of(cls, operator: ForwardOperator, region: Region, picks: Columns, counts: Integers) -> "Problem":
        height = np.nan_to_num(picks["station_elevation_m"]) / 1000
        problem = cls(operator, region, picks | {"ground_km": height}, counts, np.empty(0), np.empty(0))
        across = problem.farthest_km(problem.at_first_stations(np.zeros(len(counts))))
        aperture = np.hypot(across, problem.greatest(height) - problem.least(height))
        span_s = problem.greatest(picks["observed"]) - problem.least(picks["observed"])
        least_scatter = np.clip(_SOLVER_PRECISION * span_s, _ROUNDING_S, _MOST_ROUNDING_S)
        return replace(problem, aperture_km=np.maximum(aperture, _LEAST_APERTURE_KM), least_scatter_s=least_scatter)

    def with_ground_near(self, fit: Fit) -> "Problem":
        """A station far from an event says nothing of the height of the ground over it."""
        is_far = ~(fit.distance_km < _NEAR_KM)
        return replace(self, picks=self.picks | {"ground_km": np.where(is_far, 0.0, self.picks["ground_km"])})

    @cached_property
    def edges(self) -> Integers:
        return np.append(0, np.cumsum(self.counts))

    @cached_property
    def highest_km(self) -> Floats:
        """The height of each event's highest station, of those that are near enough to tell that of its ground."""
        return self.greatest(self.picks["ground_km"])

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
        return replace(
            self,
            picks=take(self.picks, self.rows_of(events)),
            counts=self.counts[events],
            aperture_km=self.aperture_km[events],
            least_scatter_s=self.least_scatter_s[events],
        )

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
        travel_times = self.picks["observed"] - self.each_pick(origins[:, TIME])
        linear = self.operator.linearise(self._from(origins), travel_times)
        return Fit(linear.residual, linear.source, linear.distance_km, linear.azimuth)

    def _from(self, origins: Floats) -> Columns:
        """The picks as the operator takes them."""
        count, axes = len(self.picks["phase"]), map_axes(self.picks)
        unknown = np.broadcast_to(np.nan, count)
        names = (*(f"event_{axis}" for axis in axes), "event_depth_km")
        return (
            {name: self.picks[name] for name in (*TRACED, *(f"station_{axis}" for axis in axes))}
            | {name: self.each_pick(origins[:, place]) for place, name in enumerate(names)}
            | {"origin_time": np.zeros(count, "M8[us]"), "flags": np.zeros(count, np.uint16)}
            | {"reported_distance_deg": unknown, "reported_azimuth": unknown}
        )
