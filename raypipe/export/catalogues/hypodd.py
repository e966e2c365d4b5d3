"""The phase file and the station file that ph2dt and hypoDD read."""

import re

import numpy as np
import pyarrow as pa

from raypipe.catalogues.picks import observed_time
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
    decimal,
    joined,
    strings,
    words,
)
from raypipe.export.kinds import NUMBERS_FILE, STATION_FILE
from raypipe.phases.expected import direct_wave
from raypipe.results.columns import by_text

_LONGEST_LABEL = 7
# Of each error on an event's line, the catalogue's own and a relocation's.
_ERRORS = {
    "event_horizontal_error_km": "located_ellipse_major_km",
    "event_depth_error_km": "located_depth_error_km",
    "event_rms": "located_rms_after",
}


def write_hypodd(catalogue: Catalogue, output: Output) -> None:
    catalogue.require_latitudes("hypoDD")
    labels, numbers = StationLabels(catalogue, output, ""), _event_numbers(catalogue, output)
    stations = labels.stations
    place = (decimal(stations[f"station_{axis}"], 6) for axis in ("latitude", "longitude"))
    height = decimal(np.nan_to_num(stations["station_elevation_m"]), 1)
    output.write(
        words(output.word(strings(stations["label"]), "station", _LONGEST_LABEL), *place, height), STATION_FILE
    )
    for batch in output.batches(
        catalogue, ("event_magnitude", *_ERRORS), A_TIME, AN_ORIGIN, A_STATION, ACCEPTANCE, P_OR_S
    ):
        station = output.word(strings(labels.of(batch)), "station", _LONGEST_LABEL)
        wave = strings(by_text(direct_wave, batch["phase"]))
        picks = words(station, decimal(observed_time(batch.picks), 6), decimal(batch.weights(), 4), wave)
        output.write(joined(_event_lines(batch.origins, numbers), batch.gathered(picks)))


def _event_numbers(catalogue: Catalogue, output: Output) -> np.ndarray:
    """The identifiers, if they are distinct integers. Otherwise the events are numbered, and a file says how."""
    names = catalogue.event_names(escaped)
    if all(re.fullmatch(r"0|[1-9]\d{0,8}", name) for name in names):
        return names
    numbers = (1 + np.arange(len(names))).astype(str).astype(object)
    output.write(words(strings(numbers), strings(names)), NUMBERS_FILE)
    return numbers


def _event_lines(origins: Events, numbers: np.ndarray) -> pa.Array:
    place = (
        decimal(origins[f"event_{name}"], places)
        for name, places in (("latitude", 7), ("longitude", 7), ("depth_km", 5))
    )
    errors = (np.where(np.isnan(origins[new]), origins[own], origins[new]) for own, new in _ERRORS.items())
    others = (decimal(np.nan_to_num(values, posinf=0.0), 3) for values in (origins["event_magnitude"], *errors))
    time = dated(origins["origin_time"], r"\1 \2 \3 \4 \5 \6", 6)
    return words("#", time, *place, *others, strings(numbers[origins["event_number"]]))
