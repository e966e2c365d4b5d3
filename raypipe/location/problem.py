"""Some events' defining picks, and their residuals and derivatives at any origins."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from raypipe.catalogues.picks import map_axes
from raypipe.location.data import MixedTimes, Times, times_of
from raypipe.location.region import Region
from raypipe.numerics.kernel import Floats, Integers, plain
from raypipe.prediction.operator import ForwardOperator, Linearisation
from raypipe.prediction.trials import Trials, exact_times
from raypipe.results.columns import Columns, rows_in, take

Mask = NDArray[np.bool_]

# Times are kept to a microsecond, which leaves this standard error; and a solver's are good to this part of themselves.
_ROUNDING_S, _SOLVER_PRECISION, _MOST_ROUNDING_S = 3e-7, 1e-6, 5e-6
_LEAST_APERTURE_KM, _NEAR_KM = 1e-6, 100.0


class Fit(NamedTuple):
    """Over picks. A pick without a ray has NaN."""

    residual: Floats  # in s
    derivatives: Floats  # of its time with the event's position: east, north and down, in s/km
    distance_km: Floats
    azimuth: Floats

    @classmethod
    def of(cls, linear: Linearisation) -> "Fit":
        return cls(linear.residual, linear.source, linear.distance_km, linear.azimuth)


class _Gathered(dict[str, np.ndarray]):
    """Some rows of some columns, each taken when it is first wanted."""

    def __init__(self, columns: Columns, rows: Integers) -> None:
        self._columns, self._rows = columns, rows

    def __missing__(self, name: str) -> np.ndarray:
        return self.setdefault(name, self._columns[name][self._rows])


@dataclass(frozen=True)
class Problem:
    """The picks of one event follow those of the last, in the order of their times.

    They have `observed`, in s by the event's clock and less the station's `term`; `error_s`, and its inverse,
    `precision`; `ground_km`; and `reading`. A datum that `is_time` is no slowness or back-azimuth, and one whose
    `clock` is 1 is an arrival time. A problem of some of the events shares the picks of the whole.
    """

    times: Times  # with the picks of the whole
    region: Region
    firsts: Integers  # of each event's rows among those
    counts: Integers  # of each event's picks; none is 0
    aperture_km: Floats  # of each event's stations. Tolerances scale with it, so that a small array loses no precision
    least_scatter_s: Floats  # below which an event's residuals are only rounding
    highest_km: Floats  # the height of each event's highest station, of those near enough to tell that of its ground

    @classmethod
    def of(cls, operator: ForwardOperator, region: Region, picks: Columns, counts: Integers) -> "Problem":
        height, unknown = np.nan_to_num(picks["station_elevation_m"]) / 1000, np.empty(0)
        times = times_of(
            exact_times(operator), operator, picks | {"ground_km": height, "precision": 1 / picks["error_s"]}
        )
        problem = cls(times, region, np.cumsum(counts) - counts, counts, unknown, unknown, unknown)
        across, highest = (
            problem.farthest_km(problem.at_first_stations(np.zeros(len(counts)))),
            problem.greatest(height),
        )
        aperture = np.maximum(np.hypot(across, highest - problem.least(height)), _LEAST_APERTURE_KM)
        span_s = problem.greatest(picks["observed"]) - problem.least(picks["observed"])
        least_scatter = np.clip(_SOLVER_PRECISION * span_s, _ROUNDING_S, _MOST_ROUNDING_S)
        return replace(problem, aperture_km=aperture, least_scatter_s=least_scatter, highest_km=highest)

    def with_ground_near(self, fit: Fit) -> "Problem":
        """Of the whole. A station far from an event says nothing of the height of the ground over it."""
        ground = np.where(fit.distance_km < _NEAR_KM, self.picks["ground_km"], 0.0)
        return replace(self.with_picks(ground_km=ground), highest_km=self.greatest(ground))

    def with_picks(self, **columns: Floats) -> "Problem":
        """The whole, with other values of what does not bear on the rays."""
        times = copy(self.times)
        times.picks = times.picks | columns
        return replace(self, times=times)

    @cached_property
    def edges(self) -> Integers:
        return np.concatenate([[0], np.cumsum(self.counts)])

    @cached_property
    def picks(self) -> Columns:
        if self.edges[-1] == len(self.times.picks["phase"]) and np.array_equal(self.firsts, self.edges[:-1]):
            return self.times.picks
        return _Gathered(self.times.picks, rows_in(self.firsts, self.counts))

    @property
    def stations(self) -> Floats:
        return np.column_stack([self.picks[f"station_{axis}"] for axis in map_axes(self.times.picks)])

    def rows_of(self, events: Integers) -> Integers:
        return rows_in(self.edges[events], self.counts[events])

    def take(self, events: Integers) -> "Problem":
        """Some of the events, each as often as it is named."""
        sizes = self.aperture_km[events], self.least_scatter_s[events], self.highest_km[events]
        return Problem(self.times, self.region, self.firsts[events], self.counts[events], *sizes)

    def thinned(self, most: int) -> "Problem":
        """With no more than so many picks of each event, evenly from its first to its last."""
        counts = np.minimum(self.counts, most)
        firsts, event = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
        rows = self.firsts[event] + (np.arange(counts.sum()) - firsts[event]) * self.counts[event] // counts[event]
        kind = self.times.kind if isinstance(self.times, MixedTimes) else type(self.times)
        times = times_of(kind, self.times.operator, take(self.times.picks, rows))
        return replace(self, times=times, firsts=firsts, counts=counts)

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
        ordered = np.empty(len(values))
        for count in np.unique(self.counts):
            rows = self.edges[:-1][self.counts == count, None] + np.arange(count)
            ordered[rows] = np.sort(values[rows])
        return ordered

    def medians(self, values: Floats) -> Floats:
        """Of two in the middle, the lower."""
        known = self.sums(~np.isnan(values)).astype(np.int64)
        return self.in_order(values)[self.edges[:-1] + np.maximum(known - 1, 0) // 2]

    def farthest_km(self, origins: Floats) -> Floats:
        """From each epicentre to any of its stations."""
        return self.greatest(self.region.apart(self.each_pick(origins), self.stations)[0])

    def at_first_stations(self, depths: Floats) -> Floats:
        """Origins under the station that each event reaches first."""
        place = (self.times.picks[f"station_{axis}"][self.firsts] for axis in map_axes(self.times.picks))
        return np.column_stack([*map(np.nan_to_num, place), depths, np.zeros(len(depths))])

    def depth_limits(self, origins: Floats) -> Floats:
        return self.region.depth_limits(origins, self.highest_km)

    def at(self, origins: Floats) -> Fit:
        return Fit.of(self.linearised(origins))

    def linearised(self, origins: Floats) -> Linearisation:
        return self.times.at(Trials(self.firsts, self.counts, plain(origins)))
