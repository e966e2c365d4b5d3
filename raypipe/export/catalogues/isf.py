"""A bulletin in ISF, which is IMS1.0's short form: an origin, a magnitude and a line for each pick of each event."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raypipe.catalogues.codes import by_station, station_code
from raypipe.catalogues.details import DETAIL_TYPES
from raypipe.catalogues.formats.isf import EVENT_TYPES
from raypipe.export.catalogues.events import Catalogue, Events, escaped
from raypipe.export.catalogues.output import (
    A_STATION,
    AN_ORIGIN,
    Output,
    dated,
    decimal,
    is_rejected,
    joined,
    strings,
    words,
)
from raypipe.files.dates import DAY_LEAD_S
from raypipe.results.columns import by_text
from raypipe.results.status import Held

_ORIGIN_HEADER = (
    "   Date       Time        Err   RMS Latitude Longitude  Smaj  Smin  Az Depth   Err Ndef Nsta Gap"
    "  mdist  Mdist Qual   Author      OrigID\n"
)
_MAGNITUDE_HEADER = "\nMagnitude  Err Nsta Author      OrigID\n"
_PHASE_HEADER = (
    "\nSta     Dist  EvAz Phase        Time      TRes  Azim AzRes   Slow   SRes Def   SNR       Amp   Per"
    " Qual Magnitude    ArrID\n"
)
_NOT_HELD = ("differential_time", "coda_duration", "reported_takeoff_angle")
_CODES = {name: code if len(code) == 2 else f"k{code}" for code, name in EVENT_TYPES.items()}
_NANOMETRES = {"nm": 1.0, "nm/s": 1.0, "m": 1e9, "m/s": 1e9}
# A line has only the time of day, so a pick must be this near its origin to be read as of the right day.
_EARLIEST_S, _LATEST_S = -DAY_LEAD_S, 86400 - DAY_LEAD_S


def write_isf(catalogue: Catalogue, output: Output) -> None:
    catalogue.require_latitudes("ISF")
    names = catalogue.event_names(escaped)
    output.write("DATA_TYPE BULLETIN IMS1.0:short\nraypipe bulletin\n")
    for batch in output.batches(catalogue, DETAIL_TYPES.keys() - _NOT_HELD, AN_ORIGIN, A_STATION):
        origins = batch.origins
        number = output.number(1.0 + origins["event_number"], 8, 0, "origin's number")
        title = joined("Event ", pc.utf8_lpad(strings(names[origins["event_number"]]), 8), "\n\n", _ORIGIN_HEADER)
        phases = batch.gathered(_phase_lines(batch, output))
        magnitudes = _magnitudes(origins, number, output)
        output.write(joined(title, _origin_lines(origins, number, output), magnitudes, _PHASE_HEADER, phases, "\n"))
    output.write("STOP\n")


def _fitted(values: np.ndarray, width: int, places: int, what: str, output: Output) -> pa.Array:
    """Its readers take the point wherever it is, so a large value has fewer decimal places."""
    text = decimal(values, places)
    for fewer in range(places - 1, -1, -1):
        if (is_long := pc.binary_length(text).to_numpy() > width).any():
            text = pc.if_else(is_long, decimal(values, fewer), text)
    return output.field(text, width, what)


def _origin_lines(origins: Events, number: pa.Array, output: Output) -> pa.Array:
    def located(name: str, width: int, places: int, otherwise: str = "") -> pa.Array:
        values = origins[f"located_{name}"].astype(float)
        values = np.where(np.isnan(values), origins[otherwise], values)
        return _fitted(np.where(np.isinf(values), np.nan, values), width, places, name, output)

    is_held = np.nan_to_num(origins["located_depth_held"], nan=Held.FREE) != Held.FREE
    return words(
        joined(dated(origins["origin_time"], r"\1/\2/\3 \4:\5:\6", 2), " "),
        *(located("origin_time_error", 5, 2), located("rms_after", 5, 2, "event_rms")),
        output.number(origins["event_latitude"], 8, 4, "latitude"),
        output.number((origins["event_longitude"] + 180) % 360 - 180, 9, 4, "longitude"),
        *(located("ellipse_major_km", 5, 1, "event_horizontal_error_km"), located("ellipse_minor_km", 5, 1)),
        located("ellipse_azimuth", 3, 0),
        joined(_fitted(origins["event_depth_km"], 5, 2, "depth", output), strings(np.where(is_held, "f", " "))),
        located("depth_error_km", 4, 1, "event_depth_error_km"),
        *(located("pick_count", 4, 0), located("station_count", 4, 0), located("gap", 3, 0), " " * 17),
        *(strings(by_text(lambda name: _CODES.get(name, "uk"), origins["event_type"])), "raypipe  ", number),
    )


def _magnitudes(origins: Events, number: pa.Array, output: Output) -> pa.Array:
    kind = output.field(strings(origins["event_magnitude_type"]), 5, "type of magnitude", left=True)
    line = words(kind, output.number(origins["event_magnitude"], 4, 1, "magnitude"), " " * 18, number)
    return pc.if_else(np.isnan(origins["event_magnitude"]), "", joined(_MAGNITUDE_HEADER, line))


def _phase_lines(batch: Events, output: Output) -> pa.Array:
    def fitted(name: str, width: int, places: int, otherwise: str = "") -> pa.Array:
        return _fitted(np.where(np.isnan(batch[name]), batch[otherwise], batch[name]), width, places, name, output)

    def marks(conditions: list[np.ndarray], letters: str) -> pa.Array:
        return strings(np.select(conditions, list(letters), "_"))

    delay = (batch["arrival_time"] - batch["origin_time"]) / np.timedelta64(1, "s")
    output.refuse(
        (delay < _EARLIEST_S) | (delay >= _LATEST_S), pa.array(delay), "travel time", "its picks have no date"
    )
    is_defining = (batch.weights() > 0) & ~is_rejected(batch) & ~np.isnan(delay)
    amplitude = batch["amplitude"] * by_text(lambda unit: _NANOMETRES.get(unit, 1.0), batch["amplitude_unit"], float)
    own_number = by_text(lambda name: name if re.fullmatch(r"\d{1,11}", name) else "", batch["pick_id"])
    return words(
        output.field(
            output.word(strings(by_station(station_code, batch.picks)), "station", 5), 5, "station", left=True
        ),
        *(fitted("distance_deg", 6, 2, "reported_distance_deg"), fitted("azimuth", 5, 1, "reported_azimuth")),
        output.field(strings(batch["phase"]), 8, "phase", left=True),
        pc.utf8_rpad(dated(batch["arrival_time"], r"\4:\5:\6", 3), 12),
        fitted("residual" if "residual" in batch.picks else "reported_residual", 5, 2),
        *(fitted("observed_back_azimuth", 5, 1), " " * 5, fitted("observed_slowness", 6, 2), " " * 6),
        joined(
            marks([is_defining], "T"),
            marks([batch["back_azimuth_defining"] > 0], "A"),
            marks([batch["slowness_defining"] > 0], "S"),
        ),
        *(fitted("snr", 5, 1), _fitted(amplitude, 9, 3, "amplitude", output), fitted("period", 5, 2)),
        joined(
            marks([batch["evaluation_mode"] == mode for mode in ("automatic", "manual")], "am"),
            marks([batch["polarity"] > 0, batch["polarity"] < 0], "cd"),
            marks([batch["onset"] == onset for onset in ("impulsive", "emergent", "questionable")], "ieq"),
        ),
        output.field(strings(batch["station_magnitude_type"]), 5, "type of magnitude", left=True),
        output.number(batch["station_magnitude"], 4, 1, "magnitude"),
        pc.utf8_lpad(pc.if_else(own_number == "", decimal(1.0 + batch["pick_number"], 0), strings(own_number)), 8),
    )
