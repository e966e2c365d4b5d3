"""A catalogue whose events have been located one by one, as double differences need it."""

import numpy as np
import pandas as pd

from raypipe.catalogues.picks import map_axes
from raypipe.geography.geodesy import site_positions
from raypipe.location.origins import Given, as_picks_have_them, with_stations_placed
from raypipe.location.region import TIME, Region
from raypipe.location.relative.links import Arrivals
from raypipe.location.relative.matching import Channels
from raypipe.location.weights import chosen_weights, errors_s
from raypipe.numerics.kernel import Floats, Integers, plain
from raypipe.prediction.geometry import positions
from raypipe.prediction.operator import ForwardOperator
from raypipe.prediction.trials import TRACED
from raypipe.results.columns import Columns, take
from raypipe.results.status import Status
from raypipe.settings.prediction import RelocationSettings


class Catalogue:
    def __init__(self, operator: ForwardOperator, picks: Columns, event: Integers, events: Columns) -> None:
        picks = with_stations_placed(picks, operator.solver)
        self.operator, self.event, self.is_located = operator, event, events["status"] == Status.OK
        self.given, self.region = (
            Given.of(picks, event, np.unique(event, return_index=True)[1]),
            Region(operator, "event_x_km" in picks),
        )
        time = (events["event_time"] - self.given.clocks) / np.timedelta64(1, "s")
        self.origins = np.column_stack([*(events[name] for name in (*self.given.axes, "depth_km")), time])
        picks = picks | take(as_picks_have_them(events), event)
        if operator.settings.identify:
            picks["phase"] = operator.identify(picks).names
        self.picks, has_place = picks, np.flatnonzero(np.isfinite(positions(picks, "station")[:, 0]))
        self._placed = take(
            {name: picks[name] for name in picks if name.startswith(("station", "sensor", "network"))}, has_place
        )
        self.channels = Channels(self._placed)

    def arrivals(self, is_used: np.ndarray, settings: RelocationSettings) -> tuple[Integers, Arrivals]:
        """And their rows. Of several sensors at one station, the first counts."""
        rows = np.flatnonzero(is_used & ~np.isnat(self.picks["arrival_time"]))
        keys = self.event[rows] << 32 | self.channels.of_picks(take(self.picks, rows))
        keys, firsts = np.unique(keys, return_index=True)
        own, event = take(self.picks, rows := rows[firsts]), keys >> 32
        observed = (own["arrival_time"] - self.given.clocks[event]) / np.timedelta64(1, "s")
        if (terms := self.operator.terms) is not None:
            observed -= np.nan_to_num(terms.of(own, own["phase"], own["phase"]))
        own |= {"phase_weight": chosen_weights(own["phase"], settings.phase_weights), "taper": np.ones(len(rows))}
        edges = np.searchsorted(event, np.arange(len(self.origins) + 1))
        return rows, Arrivals(edges, keys & 0xFFFFFFFF, observed, errors_s(own, event, len(self.origins))[0])

    def places(self) -> Floats:
        """Points in km."""
        first, second, depth = map(plain, np.nan_to_num(self.origins[:, :TIME]).T)
        if self.region.local:
            return np.column_stack([first, second, depth])
        return np.column_stack(site_positions(first, second, 0.0)) * (self.region.model.radius_km - depth[:, None])

    def numbers_by_name(self) -> pd.Series:
        """Differential times are measured from the given origin times, so an event needs one."""
        names = pd.Index(self.given.names)
        is_usable = self.is_located & ~names.duplicated(keep=False) & ~np.isnan(self.given.origins[:, TIME])
        return pd.Series(np.flatnonzero(is_usable), names[is_usable])

    def rays(self, keys: Integers, rows: Integers, arrivals: Arrivals) -> Columns:
        """As a problem takes them. One without a pick ends where its station's first pick does."""
        count = len(self.channels.met)
        stations, phases = zip(*self.channels.met, strict=True)
        at_station = np.array([self.channels.station_rows[name] for name in stations])[keys % count]
        own = pd.Index(self.event[rows] * count + arrivals.channel).get_indexer(keys)
        names = (*TRACED[1:], *(f"station_{axis}" for axis in map_axes(self.picks)))
        rays = {name: np.where(own < 0, self._placed[name][at_station], self.picks[name][rows[own]]) for name in names}
        rays |= {
            "phase": np.array(phases, object)[keys % count],
            "observed": np.zeros(len(keys)),
            "clock": np.ones(len(keys)),
        }
        rays |= {
            "arrival_s": np.append(arrivals.observed, np.nan)[own],
            "error_s": np.append(arrivals.error_s, 1.0)[own],
        }
        return rays
