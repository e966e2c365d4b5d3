"""The picks dataset, which every reader gives: one row for each phase line of its file."""

from collections.abc import Container, Iterable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from raypipe.catalogues.details import DETAIL_TYPES, MEASURED, OF_ORIGIN, given_details
from raypipe.errors import InputError
from raypipe.results.columns import Columns, blank
from raypipe.results.status import FLAGS_DTYPE, Flag

LATITUDES, LONGITUDES = (-90.0, 90.0), (-360.0, 360.0)

_TEXT, _DATE, _NUMBER = np.dtype(object), np.dtype("M8[us]"), np.dtype(float)
PICK_TYPES: dict[str, np.dtype[Any]] = {
    "event_id": _TEXT,
    "origin_time": _DATE,
    "event_latitude": _NUMBER,
    "event_longitude": _NUMBER,
    "event_depth_km": _NUMBER,
    "station": _TEXT,
    "phase": _TEXT,
    "arrival_time": _DATE,
    "station_latitude": _NUMBER,
    "station_longitude": _NUMBER,
    "station_elevation_m": _NUMBER,
    "reported_distance_deg": _NUMBER,
    "reported_azimuth": _NUMBER,
    "reported_residual": _NUMBER,
    "line": np.dtype(np.int64),
    "network": _TEXT,
    "location": _TEXT,
    "channel": _TEXT,
    "pick_id": _TEXT,
    "sensor_depth_m": _NUMBER,
    "weight": _NUMBER,
    "time_uncertainty": _NUMBER,
    "time_defining": _NUMBER,
    "flags": np.dtype(FLAGS_DTYPE),
}
# Only a catalogue in local coordinates has these.
LOCAL_TYPES = dict.fromkeys(("event_x_km", "event_y_km", "station_x_km", "station_y_km"), _NUMBER)
ALL_TYPES = PICK_TYPES | LOCAL_TYPES | DETAIL_TYPES
OF_GIVEN_ORIGIN = {"reported_distance_deg", "reported_azimuth", *OF_ORIGIN}
_NEEDED = ("origin_time", "event_depth_km", "phase", "arrival_time")
# What no prediction reads.
_UNTRACED = (
    "event_id",
    "station",
    "network",
    "location",
    "channel",
    "pick_id",
    "line",
    "weight",
    "time_uncertainty",
    "time_defining",
    "reported_residual",
)


def traced_names(names: Iterable[str]) -> list[str]:
    """Of a catalogue's variables, those that a prediction needs."""
    return [name for name in names if name in MEASURED or not (name in _UNTRACED or name in DETAIL_TYPES)]


def complete(columns: Columns) -> Columns:
    """The columns of the picks dataset in their order, with blanks for those that a format lacks; then any details."""
    length = len(columns["phase"])
    types = PICK_TYPES | (LOCAL_TYPES if "event_x_km" in columns else {})
    return {
        name: np.asarray(columns[name], dtype) if name in columns else blank(length, dtype)
        for name, dtype in types.items()
    } | given_details(columns)


def map_axes(picks: Container[str]) -> tuple[str, str]:
    """How the names of an event's or a station's two coordinates end."""
    return ("x_km", "y_km") if "station_x_km" in picks or "event_x_km" in picks else ("latitude", "longitude")


def observed_time(picks: Columns) -> NDArray[np.float64]:
    """Seconds from origin to arrival, or between the two phases of a differential time."""
    seconds = np.asarray((picks["arrival_time"] - picks["origin_time"]) / np.timedelta64(1, "s"))
    between = picks.get("differential_time")
    return seconds if between is None else np.where(np.isnan(between), seconds, between)


def from_events(events: Columns, index: NDArray[np.intp]) -> Columns:
    """Each pick's copy of its event's columns; blank where the index is −1."""
    return {name: np.append(values, blank(1, values.dtype))[index] for name, values in events.items()}


def rejection(rejected: NDArray[np.bool_]) -> NDArray[Any]:
    """The `flags` of picks, of which a file rejects some."""
    return np.where(rejected, Flag.REJECTED.value, 0).astype(FLAGS_DTYPE)


def class_weight(quality: NDArray[np.float64]) -> NDArray[np.float64]:
    """HYPO71's classes 0 to 4 as weights from 1 to 0. Higher ones mark a pick that is set aside."""
    return np.maximum(1 - quality / 4, 0)


def pick_columns(picks: xr.Dataset) -> Columns:
    """The columns of a dataset that a user gives."""
    if not isinstance(picks, xr.Dataset):
        raise InputError(f"picks must be a dataset as read_catalogue gives it, not {type(picks).__name__}")
    needed = (name for name in _NEEDED if name != "arrival_time" or "differential_time" not in picks)
    if lacking := [name for name in needed if name not in picks]:
        raise InputError(f"picks lack the variables {', '.join(lacking)}")
    try:
        return complete({name: np.atleast_1d(picks[name].values) for name in ALL_TYPES if name in picks})
    except (TypeError, ValueError) as error:
        raise InputError(f"picks hold a variable of the wrong type: {error}") from None
