"""Events' origins as the locator holds them, and as catalogues and results do."""

from typing import NamedTuple

import numpy as np

from raypipe.catalogues.picks import OF_GIVEN_ORIGIN, map_axes
from raypipe.files.dates import microseconds
from raypipe.location.region import DOWN, TIME
from raypipe.numerics.kernel import Floats, Integers
from raypipe.prediction.geometry import pick_geometry, positions
from raypipe.results.columns import Columns, blank
from raypipe.results.status import Flag, Status
from raypipe.solvers.shared.call import Solver

# What picks need of their events.
ORIGIN = {"event_time", "latitude", "longitude", "x_km", "y_km", "depth_km", "status"}


class Given(NamedTuple):
    """Times are in s after each event's clock: its given origin time, or without one its first pick."""

    names: np.ndarray
    axes: tuple[str, str]
    clocks: np.ndarray
    origins: Floats  # NaN for what the catalogue lacks

    @classmethod
    def of(cls, picks: Columns, event: Integers, firsts: Integers) -> "Given":
        clocks = picks["origin_time"][firsts]
        is_untimed, earliest = np.isnat(clocks), blank(len(firsts), clocks.dtype)
        rows = np.flatnonzero(is_untimed[event])
        np.fmin.at(earliest, event[rows], picks["arrival_time"][rows])
        place, depth = positions(picks, "event")[firsts], picks["event_depth_km"][firsts]
        origins = np.column_stack([place, depth, np.where(is_untimed, np.nan, 0.0)])
        return cls(picks["event_id"][firsts], map_axes(picks), np.where(is_untimed, earliest, clocks), origins)

    def over_events(self, origins: Floats) -> Columns:
        """Any origins of these events, by the names that a result has."""
        time = self.clocks + microseconds(origins[:, TIME])
        place = dict(zip(self.axes, origins.T, strict=False))
        return {"event": self.names, "event_time": time, **place, "depth_km": origins[:, DOWN]}


def as_picks_have_them(events: Columns) -> Columns:
    axes = ("x_km", "y_km") if "x_km" in events else ("latitude", "longitude")
    return {"origin_time": events["event_time"]} | {f"event_{name}": events[name] for name in (*axes, "depth_km")}


def with_stations_placed(picks: Columns, solver: Solver) -> Columns:
    """A station that is known only by its distance and azimuth from the given origin gets coordinates.

    The flags that say so, or that a bulletin's distance is not ours, become the pick's own.
    """
    if not np.isfinite(picks["reported_distance_deg"]).any():
        return picks
    pairs, geometry = pick_geometry(picks, solver)
    assert pairs.receiver_position is not None
    placed = {f"station_{axis}": pairs.receiver_position[:, at] for at, axis in enumerate(map_axes(picks))}
    return picks | placed | {"flags": geometry["flags"]}


def moved_picks(picks: Columns, solver: Solver, events: Columns) -> Columns:
    """With the origins of `events`, which has a row for each pick.

    A bulletin's distances, angles and errors are those of its own origins, so they are made blank.
    """
    picks, is_moved = with_stations_placed(picks, solver), events["status"] == Status.OK
    stale = {name: np.where(is_moved, np.nan, picks[name]) for name in picks.keys() & OF_GIVEN_ORIGIN}
    unmoved = np.uint16(Flag.NOT_RELOCATED)
    flags = np.where(is_moved, picks["flags"] & ~unmoved, picks["flags"] | unmoved)
    return picks | as_picks_have_them(events) | stale | {"flags": flags}
