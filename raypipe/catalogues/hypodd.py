"""hypoDD's phase files: a `#` line for each event, then station, travel time, weight and phase."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raypipe.catalogues.picks import LATITUDES, LONGITUDES, from_events
from raypipe.reading.dates import calendar_days, day_seconds, microseconds
from raypipe.reading.lines import Lines, as_objects, line_blocks, whole_groups
from raypipe.reading.options import ReadOptions
from raypipe.variables import Columns

EVENT = r"^\s*#\s*\d{4}(\s+\d+){4}(\s+\S+){4}"


def read_hypodd(path: Path, options: ReadOptions) -> Iterator[Columns]:
    for lines in whole_groups(line_blocks(path, options.encoding), lambda lines: lines.matching(r"^\s*#")):
        lines = lines[lines.matching(r"^\s*[^\s*]")]
        is_event = lines.matching(r"^\s*#")
        index, phases = np.cumsum(is_event)[~is_event] - 1, lines[~is_event]
        phases.refuse_lines(index < 0, "expected an event line, which starts with #")
        picks = from_events(_events(lines[is_event].replaced(r"^\s*#", "")), index)
        station, time, _, phase = _words(phases, 4, "expected station, travel time, weight and phase")
        arrival = picks["origin_time"] + microseconds(phases.numbers(time, "the travel time", (-1e6, 1e6)))
        yield picks | {
            "station": as_objects(station),
            "phase": as_objects(phase),
            "arrival_time": arrival,
            "line": phases.lines,
        }


def _words(lines: Lines, count: int, cause: str) -> list[pa.Array]:
    words = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(lines.text))
    lines.refuse_lines(pc.list_value_length(words).to_numpy() < count, cause)
    return [pc.list_element(words, index) for index in range(count)]


def _events(lines: Lines) -> Columns:
    words = _words(lines, 14, "expected date, time, latitude, longitude, depth, magnitude, three errors and an id")
    names = ("year", "month", "day", "hour", "minute", "second")
    year, month, day, hour, minute, second = (lines.numbers(words[at], f"the {name}") for at, name in enumerate(names))
    seconds = day_seconds(lines, hour, minute, second, "the origin time")
    return {
        "event_id": as_objects(words[13]),
        "origin_time": calendar_days(lines, year, month, day, "the origin time") + microseconds(seconds),
        "event_latitude": lines.numbers(words[6], "the latitude", LATITUDES),
        "event_longitude": lines.numbers(words[7], "the longitude", LONGITUDES),
        "event_depth_km": lines.numbers(words[8], "the depth"),
    }
