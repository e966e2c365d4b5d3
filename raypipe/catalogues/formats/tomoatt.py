"""TomoATT's src_rec files.

A source's line is: number, date and time, latitude, longitude, depth, magnitude, count of receivers, name[, weight].
A receiver's is: two numbers, name, latitude, longitude, elevation in m, phase[, distance], travel time[, weight].
"""

from collections.abc import Iterator

import numpy as np

from raypipe.catalogues.details import detail
from raypipe.catalogues.formats.blocks import event_blocks, event_numbers, events_of_picks, origins
from raypipe.files.dates import microseconds
from raypipe.files.inputs import Input
from raypipe.files.lines import Lines, as_objects
from raypipe.geography.geodesy import KM_PER_DEGREE, Floats, distance_azimuth
from raypipe.results.columns import Columns

TOMOATT_SOURCE = r"^\s*\d+\s+\d{4}(\s+\d{1,2}){4}(\s+-?\d+\.?\d*){4}\s+\S+\s+\d+\s+\S+(\s+\S+)?\s*$"
_DIFFERENTIAL = r"\s\w+,c[sr]\s"


def read_tomoatt(source: Input) -> Iterator[Columns]:
    for lines in event_blocks(source, TOMOATT_SOURCE):
        differential = lines.matching(_DIFFERENTIAL)
        source.leave_out(differential.sum(), "differential times")
        lines = lines[lines.matching(r"^\s*[^\s#]") & ~differential]
        is_event = lines.matching(TOMOATT_SOURCE)
        words = lines[is_event].words()
        events = {"event_id": as_objects(words[12])} | origins(lines[is_event], [words[at] for at in range(1, 10)])
        events["event_magnitude"] = detail(source, words[10], "magnitude", least=-9)
        events["source_weight"] = lines[is_event].numbers(words[13], "the weight")
        yield _picks(lines[~is_event], events_of_picks(source, events, event_numbers(lines, is_event, ~is_event)))


def _picks(lines: Lines, picks: Columns) -> Columns:
    words = lines.words()
    lines.refuse_lines((words.counts < 8) | (words.counts > 10), "expected a source or a receiver")
    picks = picks | {
        "station": as_objects(words[2]),
        "station_latitude": lines.numbers(words[3], "the latitude"),
        "station_longitude": lines.numbers(words[4], "the longitude"),
        "station_elevation_m": lines.numbers(words[5], "the elevation"),
        "phase": as_objects(words[6]),
        "line": lines.lines,
    }
    is_distance = _holds_distances(lines.numbers(words[7], "the travel time"), picks)
    time_place = 7 + ((words.counts == 10) | ((words.counts == 9) & is_distance))
    travel_time = lines.numbers(words[time_place], "the travel time", (-1e6, 1e6))
    own, of_source = lines.numbers(words[time_place + 1], "the weight"), picks["source_weight"]
    return picks | {
        "arrival_time": picks["origin_time"] + microseconds(travel_time),
        "weight": np.where(np.isnan(own), of_source, own * np.nan_to_num(of_source, nan=1.0)),
    }


def _holds_distances(values: Floats, picks: Columns) -> bool:
    """Whether a column is the distance in km or in degrees, which a travel time in s is nowhere near."""
    event, station = ((picks[f"{end}_latitude"], picks[f"{end}_longitude"]) for end in ("event", "station"))
    with np.errstate(all="ignore"):
        ratio = values / distance_azimuth(*event, *station)[0]
    return any(np.count_nonzero(np.abs(ratio / unit - 1) < 0.1) > len(ratio) / 2 for unit in (1, KM_PER_DEGREE))
