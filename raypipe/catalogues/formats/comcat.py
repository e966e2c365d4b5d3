"""The phase tables of the USGS's libcomcat: one event in lines of `#name = value`, then its picks as CSV."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from raypipe.catalogues.codes import split_label
from raypipe.catalogues.details import detail, evaluation_modes
from raypipe.catalogues.picks import LATITUDES, LONGITUDES, from_events, observed_time, rejection
from raypipe.files.dates import DateReader
from raypipe.files.headers import Column
from raypipe.files.inputs import Input
from raypipe.files.lines import Rows, as_objects
from raypipe.files.tables import read_whole_table
from raypipe.files.text import head_lines
from raypipe.geography.geodesy import KM_PER_DEGREE
from raypipe.results.columns import Columns

COMCAT_HEADER = r'(?i)^"?Channel\W+Distance\W+Azimuth\W+Phase\W+Arrival Time|^#%Channel: Network'
_COLUMNS = (
    Column("station", "text", "channel", required=True),
    Column("distance", "number", "distance", required=True),
    Column("reported_azimuth", "number", "azimuth", bounds=LONGITUDES),
    Column("phase", "text", "phase", required=True),
    Column("arrival_time", "time", "arrivaltime", required=True),
    Column("status", "text", "status"),
    Column("reported_residual", "number", "residual"),
    Column("weight", "number", "weight"),
)
_ORIGIN = ("id", "time", "latitude", "longitude", "depth")
# A body wave takes less than this for a km, and more for a degree.
_SLOWNESS_BETWEEN_S = 3.0


def read_comcat(source: Input) -> Iterator[Columns]:
    rows, picks = read_whole_table(source, _COLUMNS, "a catalogue")
    picks |= from_events(_event(source), np.zeros(len(rows.lines), int))
    labels, index = np.unique(picks["station"], return_inverse=True)
    sensors = np.array([split_label(label) for label in labels], object).reshape(-1, 4)[index]
    picks |= dict(zip(("network", "station", "location", "channel"), sensors.T, strict=True))
    if "weight" in picks:
        picks["time_defining"] = np.sign(picks["weight"])
    if "status" in picks:
        picks["flags"] = rejection(picks["status"] == "rejected")
        picks["evaluation_mode"] = evaluation_modes(picks["status"])
    yield picks | {"reported_distance_deg": _in_degrees(source, picks), "line": rows.lines}


def _event(source: Input) -> Columns:
    stated = {}
    for number, line in enumerate(head_lines(source.path, source.options.encoding), 1):
        if match := re.match(r'"?#(\w+) *= *(.*?)[\s",;]*$', line):
            stated[match[1]] = Rows(source.path, np.array([number])), pa.array([match[2]])
    if lacking := [name for name in _ORIGIN if name not in stated]:
        raise source.error(f"has libcomcat's columns, but no line `#{lacking[0]} = ...` for the event")

    def number_of(name: str, bounds: tuple[float, float] = (-1e9, 1e9)) -> np.ndarray:
        rows, text = stated[name]
        return rows.numbers(text, f"the {name}", bounds)

    source.not_kept(*(name for name in stated if name not in (*_ORIGIN, "magnitude", "magtype")))
    magnitude, scale = (stated[name][1] if name in stated else pa.array([""]) for name in ("magnitude", "magtype"))
    return {
        "event_magnitude": detail(source, magnitude, "magnitude"),
        "event_magnitude_type": as_objects(scale),
        "event_id": np.array(stated["id"][1].to_pylist(), object),
        "origin_time": DateReader(source.options.date_order).read(*stated["time"], "the origin time"),
        "event_latitude": number_of("latitude", LATITUDES),
        "event_longitude": number_of("longitude", LONGITUDES),
        "event_depth_km": number_of("depth"),
    }


def _in_degrees(source: Input, picks: Columns) -> np.ndarray:
    """The file says that its distances are in km, but ComCat's are in degrees. The travel times tell which."""
    distance, time = picks["distance"], observed_time(picks)
    in_km = np.count_nonzero(time < _SLOWNESS_BETWEEN_S * distance) > np.count_nonzero(
        time >= _SLOWNESS_BETWEEN_S * distance
    )
    source.note("units", f"distances in {'km' if in_km else 'degrees'}, as the travel times show")
    return distance / KM_PER_DEGREE if in_km else distance
