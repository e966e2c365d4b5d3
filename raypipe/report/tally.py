"""What the report says of one residual set, gathered in one pass and in bounded memory."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from raypipe.files.stores import store_attrs
from raypipe.geography.geodesy import FLATTENING, along_circle, great_circle
from raypipe.prediction.summary import Medians
from raypipe.results.columns import Columns, factorized
from raypipe.results.status import Status
from raypipe.runtime.arrays import stream_columns

PHASES_DRAWN, EVENTS_DRAWN, AGREEMENT_S = 8, 30_000, 0.1
DIFFERENCE_EDGES = np.linspace(-0.5, 0.5, 101)
_DISTANCE_BINS, _RESIDUAL_BINS, _SPREADS = 90, 60, 6
_DIRECT_P = ("P", "Pg", "Pb", "Pn", "p")
_OF_RESIDUALS = ("station", "phase", "branch", "residual", "reported_residual", "status", "distance_deg", "azimuth")


class Tally:
    def __init__(self, residuals: Path, catalogue: Path, summary: Mapping[str, Any]) -> None:
        self.axes = ("x_km", "y_km") if (catalogue / "event_x_km").exists() else ("longitude", "latitude")
        self.flattening = store_attrs(residuals).get("flattening", FLATTENING)
        self._named_by = "branch" if store_attrs(residuals)["settings"].get("identify") else "phase"
        self._is_relocated = (catalogue / "event_index").exists()  # a bulletin's residuals are from its own origins
        self.distance = "distance_km" if (residuals / "distance_km").exists() else "distance_deg"
        reaches = stream_columns(residuals, (self.distance, "residual"))
        farthest = max(
            (each[self.distance][np.isfinite(each["residual"])].max(initial=0) for each in reaches), default=0
        )
        self.distance_edges = np.linspace(0, 1.02 * farthest or 1, _DISTANCE_BINS + 1)
        phases = list(summary["phases"].items())[:PHASES_DRAWN]
        self.residual_edges = {
            name: each["median"] + max(_SPREADS * each["spread"], 0.01) * np.linspace(-1, 1, _RESIDUAL_BINS + 1)
            for name, each in phases
        }
        self.densities = {name: np.zeros((_DISTANCE_BINS, _RESIDUAL_BINS)) for name, _ in phases}
        # Station medians are kept to a power of ten that is at most a twentieth of the commonest phase's spread.
        self.resolution = 10 ** np.floor(np.log10(max(phases[0][1]["spread"] / 20 if phases else 0, 1e-3)))
        self.station_medians, self.differences = Medians(self.resolution), Medians(1e-3)
        self.difference_counts = np.zeros(len(DIFFERENCE_EDGES) - 1)
        self.reported = self.agreeing = 0
        self.events, self.stations = pd.DataFrame(), pd.DataFrame()
        self.culprits: dict[int, Counter[str]] = defaultdict(Counter)
        places = [f"{end}_{axis}" for end in ("event", "station") for axis in self.axes]
        found = stream_columns(residuals, {*_OF_RESIDUALS, self.distance})
        for batch, picks in zip(found, stream_columns(catalogue, [*places, "event_depth_km"]), strict=True):
            self._add_residuals(batch)
            if not self._is_relocated:
                self._add_agreement(batch)
            self._add_places(batch | picks)
            self._add_failures(batch)

    def _add_residuals(self, batch: Columns) -> None:
        codes, names = factorized(batch[self._named_by])
        for code in np.flatnonzero(np.isin(names, list(self.densities))):
            rows, edges = codes == code, (self.distance_edges, self.residual_edges[names[code]])
            self.densities[names[code]] += np.histogram2d(batch[self.distance][rows], batch["residual"][rows], edges)[0]
        direct = pd.Series(batch["branch"], dtype=object).isin(_DIRECT_P).to_numpy()
        self.station_medians.add(batch["station"][direct], batch["residual"][direct])

    def _add_agreement(self, batch: Columns) -> None:
        difference = batch["residual"] - batch["reported_residual"]
        self.reported += int(np.isfinite(batch["reported_residual"]).sum())
        self.agreeing += int((np.abs(difference) <= AGREEMENT_S).sum())
        self.differences.add(batch["phase"], difference)
        self.difference_counts += np.histogram(difference[np.isfinite(difference)], DIFFERENCE_EDGES)[0]

    def _add_places(self, batch: Columns) -> None:
        """Every station where it is first seen, and a sample of the events that no chunking changes."""
        east, north = (batch[f"event_{axis}"] for axis in self.axes)
        events = pd.DataFrame({"east": east, "north": north, "depth": batch["event_depth_km"]}).dropna(subset="east")
        events.index = pd.util.hash_pandas_object(events, index=False)
        events = pd.concat([self.events, events[~events.index.duplicated()]])
        self.events = events[~events.index.duplicated()].sort_index().iloc[:EVENTS_DRAWN]
        at = np.column_stack([batch[f"station_{axis}"] for axis in self.axes])
        if self.axes[0] == "longitude":  # a bulletin may give distance and azimuth alone
            rows = np.isnan(at[:, 0])
            circle = great_circle(north[rows], east[rows], batch["azimuth"][rows], self.flattening)
            at[rows] = np.column_stack(along_circle(*circle, batch["distance_deg"][rows], self.flattening)[::-1])
        stations = pd.DataFrame(at, pd.Index(batch["station"], object), ["east", "north"]).dropna(subset="east")
        stations = pd.concat([self.stations, stations[~stations.index.duplicated()]])
        self.stations = stations[~stations.index.duplicated()]

    def _add_failures(self, batch: Columns) -> None:
        """The stations or the phase names that most often go with each reason."""
        for status in set(np.unique(batch["status"]).tolist()) - {Status.OK}:
            names = batch["station" if status == Status.UNKNOWN_STATION else "phase"][batch["status"] == status]
            counts = self.culprits[status] + Counter(pd.Series(names, dtype=object).value_counts()[:1000].to_dict())
            self.culprits[status] = Counter(dict(counts.most_common(10_000)))
