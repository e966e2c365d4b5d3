"""What the report says of one residual set, gathered in bounded memory."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from raypipe.geography.geodesy import EARTH_RADIUS_KM, FLATTENING, destination, distance_azimuth
from raypipe.numerics.kernel import Floats
from raypipe.phases.spellings import modern_spelling
from raypipe.report.agreement import Agreement
from raypipe.report.clouds import Cloud
from raypipe.report.maps import Planet
from raypipe.report.stations import MANY_PICKS, Stations
from raypipe.results.columns import Columns, by_text, factorized, take
from raypipe.results.status import Status
from raypipe.runtime.arrays import stream_columns

PHASES_DRAWN, EVENTS_DRAWN, SUSPECTS_DRAWN = 8, 30_000, 3
_SPREADS, _FEW_PICKS = 6, 20
_DIRECT_P = ("P", "Pg", "Pb", "Pn", "p")
_SECOND_IN_DAYS = 1 / 86400


class Views(NamedTuple):
    """The leading phase's residuals against an azimuth, and against the date in days from 1970."""

    azimuth: Cloud
    date: Cloud


class Tally:
    """Stations are judged by the leading phase: direct P, or else the commonest."""

    def __init__(self, residuals: Path, catalogue: Path, attrs: Mapping[str, Any]) -> None:
        self._residuals, self._catalogue, phases = residuals, catalogue, attrs["summary"]["phases"]
        axes = ("x_km", "y_km") if (catalogue / "event_x_km").exists() else ("longitude", "latitude")
        self.planet = Planet(axes, attrs.get("radius_km", EARTH_RADIUS_KM))
        self._flattening = attrs.get("flattening", FLATTENING)
        self._named_by = "branch" if attrs["settings"].get("identify") else "phase"
        self.distance = "distance_km" if (residuals / "distance_km").exists() else "distance_deg"
        self._leading_names = [name for name in phases if name in _DIRECT_P] or list(phases)[:1]
        self.leading_name = "direct P" if set(phases) & set(_DIRECT_P) else next(iter(phases), "")
        self.leading = (
            phases[self._leading_names[0]] | {"name": self._leading_names[0]}
            if phases
            else {"count": 0, "median": 0.0, "spread": 0.0}
        )

        self._measure([name for at, name in enumerate(phases) if at < 2 or phases[name]["count"] >= 5][:PHASES_DRAWN])
        self.by_phase = {
            name: Cloud(_widened(*self._reach[name]), self._scale(phases[name], name)) for name in self._reach
        }
        self.scale = self._scale(self.leading, self._leading_names[0]) if phases else (-1.0, 1.0)
        self.views = self._views(self.scale)
        self.agreement, self._stations = (
            Agreement(),
            Stations(self.leading["median"], self.leading["spread"]),
        )
        self.events = pd.DataFrame(columns=["east", "north", "depth"], dtype=float)
        self.culprits: dict[int, Counter[str]] = defaultdict(Counter)
        for picks in self._picks():
            self._add(picks)
        self.stations, self.decimals, self.clip_s = (
            self._stations.table(),
            self._stations.decimals,
            self._stations.clip_s,
        )
        is_drawn = (self.stations["fault"] != "") & (self.stations["count"] >= MANY_PICKS)
        self.suspects = self._follow(self.stations[is_drawn].iloc[:SUSPECTS_DRAWN])

    def _names(self, picks: Columns) -> np.ndarray:
        return by_text(modern_spelling, picks[self._named_by])

    def _measure(self, drawn: list[str]) -> None:
        """The dates, and the ranges of distance and of residual that each drawn phase has."""
        lows, highs = np.full((len(drawn) + 1, 3), np.inf), np.full((len(drawn) + 1, 3), -np.inf)
        ranged = [*drawn, *self._leading_names[:1]]
        for picks in self._stream((self._named_by, self.distance, "residual"), ("origin_time",)):
            codes, names = factorized(self._names(picks))
            values = pd.DataFrame({0: picks[self.distance], 1: picks["residual"], 2: _days(picks["origin_time"])})
            groups = values[np.isfinite(picks["residual"])].groupby(codes[np.isfinite(picks["residual"])])
            for bounds, found, merge in ((lows, groups.min(), np.fmin), (highs, groups.max(), np.fmax)):
                merge(
                    bounds[: len(ranged)],
                    found.rename(dict(enumerate(names))).reindex(ranged).to_numpy(),
                    bounds[: len(ranged)],
                )
        self._reach = {name: (lows[at, 0], highs[at, 0]) for at, name in enumerate(drawn)}
        self._extremes = {name: (lows[at, 1], highs[at, 1]) for at, name in enumerate(ranged)}
        self.dates = (lows[:, 2].min(), highs[:, 2].max()) if drawn else (0.0, 0.0)
        self.farthest = highs[:, 0].max()

    def _scale(self, phase: Mapping[str, float], name: str) -> tuple[float, float]:
        """Some spreads each way; or for a few picks, all of them and zero."""
        if phase["count"] < _FEW_PICKS:
            return _widened(min(self._extremes[name][0], 0), max(self._extremes[name][1], 0), 0.12)
        reach = max(_SPREADS * phase["spread"], 0.01)
        return phase["median"] - reach, phase["median"] + reach

    def _views(self, scale: tuple[float, float]) -> Views:
        return Views(Cloud((0, 360), scale), Cloud(_widened(*self.dates), scale))

    @property
    def spans_time(self) -> bool:
        return bool(self.dates[1] - self.dates[0] > _SECOND_IN_DAYS)

    def _stream(self, of_residuals: Iterable[str], of_picks: Iterable[str]) -> Iterator[Columns]:
        both = stream_columns(self._residuals, set(of_residuals)), stream_columns(self._catalogue, of_picks)
        return (found | picks for found, picks in zip(*both, strict=True))

    def _picks(self) -> Iterator[Columns]:
        places = [f"{end}_{axis}" for end in ("event", "station") for axis in self.planet.axes]
        return self._stream(
            (
                self._named_by,
                "phase",
                "residual",
                "reported_residual",
                "status",
                "distance_deg",
                self.distance,
                "azimuth",
            ),
            (*places, "event_depth_km", "origin_time", "network", "station", "time_defining"),
        )

    def _add(self, picks: Columns) -> None:
        names, numbers, places = self._names(picks), self._stations.numbered(picks), self._station_places(picks)
        codes, distinct = factorized(names)
        for code in np.flatnonzero(np.isin(distinct, list(self.by_phase))):
            self.by_phase[distinct[code]].add(picks[self.distance][codes == code], picks["residual"][codes == code])
        rows = self._leading_rows(picks, names)
        residual, days = picks["residual"][rows], _days(picks["origin_time"][rows])
        self.views.azimuth.add(picks["azimuth"][rows], residual)
        self.views.date.add(days, residual)
        epoch = (days - self.dates[0]) / max(self.dates[1] - self.dates[0], _SECOND_IN_DAYS)
        self._stations.add_places(numbers, places)
        self._stations.add_residuals(numbers[rows], residual, epoch, self._back_azimuths(picks, places, rows))
        if not (self._catalogue / "event_index").exists():  # a bulletin's residuals are from its own origins
            self.agreement.add(picks, names)
        self._add_events(picks)
        self._add_failures(picks)

    def _leading_rows(self, picks: Columns, names: np.ndarray) -> np.ndarray:
        return np.flatnonzero(by_text(self._leading_names.__contains__, names, bool) & np.isfinite(picks["residual"]))

    def _follow(self, suspects: pd.DataFrame) -> dict[str, Views]:
        """A second look at the stations that stand out, on a scale that holds their residuals."""
        views = {}
        for name, station in suspects.iterrows():
            reach = max(2.5 * station["spread"], 1.5 * np.nan_to_num(abs(station["step"]))) + np.ptp(self.scale) / 6
            views[str(name)] = self._views(
                (min(station["median"] - reach, self.scale[0]), max(station["median"] + reach, self.scale[1]))
            )
        for picks in self._picks() if views else ():
            numbers = self._stations.numbered(picks)
            for own, number in zip(views.values(), suspects["number"], strict=True):
                at_station = take(picks, np.flatnonzero(numbers == number))
                rows = self._leading_rows(at_station, self._names(at_station))
                residual = at_station["residual"][rows]
                own.azimuth.add(self._back_azimuths(at_station, self._station_places(at_station), rows), residual)
                own.date.add(_days(at_station["origin_time"][rows]), residual)
        return views

    def _station_places(self, picks: Columns) -> Floats:
        places = np.column_stack([picks[f"station_{axis}"] for axis in self.planet.axes])
        if not self.planet.is_flat:  # a bulletin may give distance and azimuth alone
            lacking = take(picks, rows := np.flatnonzero(np.isnan(places[:, 0])))
            event = lacking["event_latitude"], lacking["event_longitude"]
            placed = destination(*event, lacking["azimuth"], lacking["distance_deg"], self._flattening)
            places[rows] = np.column_stack(placed[::-1])
        return places

    def _back_azimuths(self, picks: Columns, places: Floats, rows: np.ndarray) -> Floats:
        if self.planet.is_flat:
            return (picks["azimuth"][rows] + 180) % 360
        event = picks["event_latitude"][rows], picks["event_longitude"][rows]
        return distance_azimuth(places[rows, 1], places[rows, 0], *event, self._flattening)[1]

    def _add_events(self, picks: Columns) -> None:
        """A sample that no chunking changes."""
        east, north = (picks[f"event_{axis}"] for axis in self.planet.axes)
        events = pd.DataFrame({"east": east, "north": north, "depth": picks["event_depth_km"]}).dropna(subset="east")
        events = events[(events.diff() != 0).any(axis=1)]  # an event's picks mostly come together
        events.index = pd.util.hash_pandas_object(events, index=False)
        events = pd.concat([self.events, events]) if len(self.events) else events
        self.events = events[~events.index.duplicated()].sort_index().iloc[:EVENTS_DRAWN].fillna({"north": 0})

    def _add_failures(self, picks: Columns) -> None:
        """The stations or the phase names that most often go with each reason."""
        for status in set(np.unique(picks["status"]).tolist()) - {Status.OK}:
            names = picks["station" if status == Status.UNKNOWN_STATION else "phase"][picks["status"] == status]
            counts = self.culprits[status] + Counter(pd.Series(names, dtype=object).value_counts()[:1000].to_dict())
            self.culprits[status] = Counter(dict(counts.most_common(10_000)))


def _days(times: np.ndarray) -> Floats:
    return np.asarray((times.astype("datetime64[ms]") - np.datetime64(0, "ms")) / np.timedelta64(1, "D"))


def _widened(low: float, high: float, part: float = 0.03) -> tuple[float, float]:
    margin = part * (high - low) or 0.5
    return low - margin, high + margin
