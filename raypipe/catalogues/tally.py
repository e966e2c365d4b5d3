"""Counts and extents of picks or stations, for the account of a file."""

import numpy as np

from raypipe.files.inputs import Input, counted, span
from raypipe.results.columns import Columns, factorized

_EXTENTS = {
    "latitude": "°",
    "longitude": "°",
    "x_km": " km",
    "y_km": " km",
    "depth_km": " km",
    "elevation_m": " m",
}


def extents(rows: Columns, prefix: str, before: dict[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    """The least and the greatest of each coordinate, in some rows and those before them."""
    found = dict(before)
    for name in _EXTENTS:
        if prefix + name in rows and not np.isnan(values := rows[prefix + name]).all():
            low, high = found.get(name, (np.inf, -np.inf))
            found[name] = min(low, np.nanmin(values)), max(high, np.nanmax(values))
    return found


def extents_in_words(found: dict[str, tuple[float, float]]) -> str:
    return (
        ", ".join(span(name.partition("_")[0], *ends, _EXTENTS[name]) for name, ends in found.items()) or "no positions"
    )


class PickTally:
    def __init__(self) -> None:
        self.picks = self._placed = 0
        self._origins: list[np.ndarray] = []
        self._stations: set[str] = set()
        self._extents: dict[str, tuple[float, float]] = {}

    def add(self, picks: Columns) -> None:
        self.picks += len(picks["station"])
        self._placed += int(np.isfinite(picks.get("station_x_km", picks["station_latitude"])).sum())
        self._stations.update(factorized(picks["station"])[1])
        times = picks["origin_time"].view(np.int64)
        firsts = np.flatnonzero(np.diff(times, prepend=times[:1] + 1))  # an event's picks are mostly together
        self._origins.append(np.unique(times[firsts]))
        self._extents = extents(
            {name: picks[name][firsts] for name in picks if name[:6] == "event_"}, "event_", self._extents
        )

    def tell(self, source: Input) -> None:
        times = np.unique(np.concatenate([np.empty(0, np.int64), *self._origins])).view("M8[us]")
        times = times[~np.isnat(times)]
        counts = (
            counted(self.picks, "pick"),
            counted(len(times), "origin time"),
            counted(len(self._stations), "station"),
        )
        source.note("counts", f"{', '.join(counts)}, {self._placed:,} of the picks with station coordinates")
        days = [" to ".join(np.unique(times[[0, -1]].astype("M8[D]")).astype(str))] if len(times) else []
        source.note("extent", ", ".join([*days, extents_in_words(self._extents)]))
