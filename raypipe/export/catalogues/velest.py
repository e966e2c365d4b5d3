"""VELEST's .cnv file, and its list of stations."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raypipe.catalogues.formats.velest import CLASS_FACTOR, UNUSED_CLASS
from raypipe.export.catalogues.events import Catalogue, Events, escaped
from raypipe.export.catalogues.labels import StationLabels
from raypipe.export.catalogues.output import (
    A_STATION,
    A_TIME,
    ACCEPTANCE,
    AN_ORIGIN,
    P_OR_S,
    Output,
    dated,
    joined,
    rounded,
    strings,
)
from raypipe.export.kinds import STATION_FILE
from raypipe.phases.expected import direct_wave
from raypipe.results.columns import Columns, by_text

_PICKS_TO_A_LINE = 6
# What a year of two digits is read as.
_FIRST_YEAR, _LAST_YEAR = 1950, 2049
_STATION_FORMAT = "(a4,f7.4,a1,1x,f8.4,a1,1x,i5,1x,i1,1x,i4,1x,f5.2,2x,f5.2)\n"


def write_velest(catalogue: Catalogue, output: Output) -> None:
    catalogue.require_latitudes("VELEST")
    labels, names = StationLabels(catalogue, output, ""), catalogue.event_names(escaped)
    for text in (_STATION_FORMAT, _station_lines(labels.stations, output), "\n"):
        output.write(text, STATION_FILE)
    for batch in output.batches(catalogue, ["event_magnitude"], A_TIME, AN_ORIGIN, A_STATION, ACCEPTANCE, P_OR_S):
        picks = pc.utf8_rtrim(batch.gathered(_picks(batch, labels, output)), "\n")
        output.write(joined(_event_lines(batch.origins, names, output), picks, "\n\n"))
    output.write("9999\n")


def _place(latitude: np.ndarray, longitude: np.ndarray, output: Output) -> pa.Array:
    longitude = (longitude + 180) % 360 - 180
    return joined(
        *(output.number(np.abs(latitude), 7, 4, "latitude"), strings(np.where(latitude < 0, "S", "N")), " "),
        *(output.number(np.abs(longitude), 8, 4, "longitude"), strings(np.where(longitude < 0, "W", "E")), " "),
    )


def _station_lines(stations: Columns, output: Output) -> pa.Array:
    """Each station has a correction of its own, which starts at 0."""
    return joined(
        output.field(strings(stations["label"]), 4, "station", left=True),
        _place(stations["station_latitude"], stations["station_longitude"], output),
        *(output.number(np.nan_to_num(stations["station_elevation_m"]), 5, 0, "elevation"), " 1 "),
        *(output.number(1.0 + np.arange(len(stations["label"])), 4, 0, "station's number"), "  0.00   0.00\n"),
    )


def _event_lines(origins: Events, names: np.ndarray, output: Output) -> pa.Array:
    year = dated(origins["origin_time"], r"\1", 2).cast(pa.int64())
    is_outside = (year.to_numpy() < _FIRST_YEAR) | (year.to_numpy() > _LAST_YEAR)
    output.refuse(is_outside, year, "year", f"its two digits stand for {_FIRST_YEAR} to {_LAST_YEAR}")
    return joined(
        pc.utf8_slice_codeunits(dated(origins["origin_time"], r"\1\2\3 \4\5 \6 ", 2), 2),
        _place(origins["event_latitude"], origins["event_longitude"], output),
        *(output.number(origins["event_depth_km"], 7, 2, "depth"), "  "),
        output.number(np.nan_to_num(origins["event_magnitude"]), 5, 2, "magnitude"),
        *("      0      0.00  EVID: ", strings(names[origins["event_number"]]), "\n"),
    )


def _picks(batch: Events, labels: StationLabels, output: Output) -> pa.Array:
    """Times are counted from the origin as it is written. A weight goes to the nearest class that is used."""
    time = (batch["arrival_time"] - rounded(batch["origin_time"], 2)) / np.timedelta64(1, "s")
    weight = batch.weights()
    nearest = np.clip(np.round(np.log(np.maximum(weight, 1e-9)) / np.log(CLASS_FACTOR)), 0, UNUSED_CLASS - 1)
    place = np.arange(len(time)) - batch.for_each_pick(batch.starts)
    return joined(
        output.field(strings(labels.of(batch)), 4, "station", left=True),
        strings(by_text(direct_wave, batch["phase"])),
        output.number(np.where(weight > 0, nearest, UNUSED_CLASS), 1, 0, "class"),
        output.number(time, 6, 2, "travel time"),
        strings(np.where(place % _PICKS_TO_A_LINE == _PICKS_TO_A_LINE - 1, "\n", "")),
    )
