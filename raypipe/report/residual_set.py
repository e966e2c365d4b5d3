"""What the report shows of one residual set."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from raypipe.files.shipped import as_written
from raypipe.geography.geodesy import is_earth
from raypipe.report.agreement import reading
from raypipe.report.canvas import Picture, picture
from raypipe.report.checks import of_residuals
from raypipe.report.maps import Map
from raypipe.report.residual_figures import (
    agreement_figure,
    azimuth_figure,
    date_figure,
    events_map,
    phase_figure,
    stations_map,
)
from raypipe.report.tally import EVENTS_DRAWN, Tally, Views
from raypipe.results.status import Status

STATIONS_LISTED, _HISTOGRAM_PICKS = 500, 20
_TITLES = {
    "name": "station",
    "count": "picks",
    "median": "median (s)",
    "spread": "spread (s)",
    "step": "step (s)",
    "swing": "swing (s)",
}


def residual_set(store: Path, catalogue: Path, attrs: Mapping[str, Any]) -> dict[str, Any]:
    tally = Tally(store, catalogue, attrs)
    has_places = len(tally.events) or tally.stations["east"].notna().any()
    shown = {
        "tally": tally,
        "checks": list(of_residuals(attrs["summary"], tally)),
        "stations_map": _described(stations_map(tally) if has_places else None),
        "events_map": _described(events_map(tally)),
        "has_coast": has_places and not tally.planet.is_flat and is_earth(tally.planet.radius_km),
        "is_sample": len(tally.events) == EVENTS_DRAWN,
        "phases": [picture(phase_figure(name, cloud, tally.distance)) for name, cloud in tally.by_phase.items()],
        "views": _pictures(tally.leading_name, tally.views, "azimuth from the event (°)", tally),
        "suspects": [
            each for name, views in tally.suspects.items() for each in _pictures(name, views, "back-azimuth (°)", tally)
        ],
        "stations": _station_table(tally.stations.dropna(subset="median")),
        "culprits": {
            Status(status).name.lower(): [name for name, _ in names.most_common(6) if name]
            for status, names in tally.culprits.items()
        },
    }
    return shown | _agreement(tally, attrs, shown["checks"])


def _described(chart: Map | None) -> tuple[Picture, str] | None:
    return (picture(chart.figure), chart.description) if chart else None


def _pictures(name: str, views: Views, azimuth_label: str, tally: Tally) -> list[Picture]:
    figures = [azimuth_figure(name, views.azimuth, azimuth_label)] if views.azimuth.count else []
    figures += [date_figure(name, views.date)] if tally.spans_time and views.date.count else []
    return list(map(picture, figures))


def _station_table(stations: pd.DataFrame) -> dict[str, Any]:
    """Each row has its rank by each column, with which the page sorts it; 0 where it has no value."""
    listed = stations.iloc[:STATIONS_LISTED].rename_axis("name").reset_index()
    listed["spread"] = listed["spread"].where(listed["count"] > 1)
    titles = {key: title for key, title in _TITLES.items() if listed[key].notna().any()}
    ranks = listed[list(titles)].rank(method="dense").fillna(0).astype(int).to_numpy().tolist()
    return {"titles": titles, "rows": list(zip(listed.to_dict("records"), ranks, strict=True)), "count": len(stations)}


def _agreement(tally: Tally, attrs: Mapping[str, Any], checks: Any) -> dict[str, Any]:
    if not (agreement := tally.agreement).compared:
        return {"reading": None}
    model = as_written(attrs["upstream_settings"][f"models/{attrs['settings']['model']}"]["source"])
    meaning = reading(agreement, attrs["naming"] == "isc", model, np.datetime64(int(tally.dates[1]), "D"))
    return {
        "reading": meaning,
        "checks": checks + [meaning.words] * meaning.is_suspect,
        "differences": list(agreement.by_phase.results().items()),
        "histogram": picture(agreement_figure(agreement)) if agreement.compared >= _HISTOGRAM_PICKS else None,
    }
