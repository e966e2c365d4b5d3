"""Bulletins in IMS1.0 and ISF, version 2.1 included."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from raypipe.catalogues.isc_messages import DATA_TYPE, data_lines
from raypipe.catalogues.picks import LATITUDES, LONGITUDES, from_events
from raypipe.errors import file_error
from raypipe.reading.dates import DateReader, clock_seconds, microseconds
from raypipe.reading.lines import Lines, Mask, as_objects, forward_fill, whole_groups
from raypipe.reading.options import ReadOptions
from raypipe.reading.text import head_lines
from raypipe.variables import Columns

EVENT = r"(?i)^event\s"
ORIGIN = r"^\d{4}/\d\d/\d\d "
PHASE_HEADER = r"(?i)^Sta +Dist +EvAz"
_ORIGIN_HEADER = r"(?i)^ +Date +Time "
_OTHER_HEADER = r"^(Magnitude +Err|Year +Volume|Effects +Loctyp|Net +Chan)"
_HEADER = "|".join((DATA_TYPE, EVENT, PHASE_HEADER, _ORIGIN_HEADER, _OTHER_HEADER))
# An excerpt may have no headers, so a phase line is also known by its look.
_PHASE = r"^\S.{4} ([ \d]{3}\.\d\d [ \d.]{5}( |$)|[ \d.]{6} [ \d.]{5} .{8} \d\d:\d\d)"
_NO_DATA = r"^\s*(\(|$)"
# An arrival line has no date. It belongs to the day that starts this long before the origin.
_LEAD_S = 6 * 3600.0


def read_isf(path: Path, options: ReadOptions) -> Iterator[Columns]:
    declared = [
        (row, line) for row, line in enumerate(head_lines(path, options.encoding), 1) if re.match(DATA_TYPE, line)
    ]
    if declared and re.search(r"(?i)\bGSE2", declared[0][1]):
        raise file_error(path, declared[0][0], "GSE2 bulletins are not read; ask for IMS1.0 or ISF")
    blocks = data_lines(path, options.encoding, inside=not declared)
    for lines in whole_groups(blocks, lambda lines: lines.matching(EVENT)):
        yield _read_events(lines)


def _classify(lines: Lines) -> tuple[Mask, Mask, Mask]:
    """The event, origin and phase lines. A line that is none of what its block holds is an error."""
    header, origin = lines.matching(_HEADER), lines.matching(ORIGIN)
    block = np.cumsum(header)

    def inside(pattern: str) -> Mask:
        return np.append(False, lines[header].matching(pattern))[block]

    data = ~header & ~origin & ~lines.matching(_NO_DATA)
    phase = data & (inside(PHASE_HEADER) | lines.matching(_PHASE))
    lines.refuse_lines(data & ~phase & inside(_ORIGIN_HEADER), "expected an origin line")
    return header & inside(EVENT), origin, phase


def _read_events(lines: Lines) -> Columns:
    titled, origin, phase = _classify(lines)
    # Without Event lines, an origin that follows phases starts the next event.
    previous = np.append(-1, forward_fill(titled | origin | phase)[:-1])[: len(lines)]
    event = np.cumsum(titled | (origin & np.append(phase, False)[previous]))
    count = int(event.max(initial=0)) + 1

    prime = _prime_origins(lines, origin, event, count)
    origins = _origins(lines[prime[prime >= 0]])
    events = from_events(origins, np.where(prime >= 0, np.cumsum(prime >= 0) - 1, -1))
    events["event_id"][event[titled]] = as_objects(lines[titled].replaced(r"^\S+\s+(\S*).*", r"\1").text)
    picks = from_events(events, event[phase])
    return picks | _phases(lines[phase], picks["origin_time"], event[phase])


def _prime_origins(lines: Lines, origin: Mask, event: np.ndarray, count: int) -> np.ndarray:
    """For each event, the line of the origin marked (#PRIME), or else of its last one; −1 if it has none."""
    prime = np.full(count, -1)
    prime[event[origin]] = np.flatnonzero(origin)
    marks = np.flatnonzero(lines.matching(r"(?i)^\s*\(#PRIME\)"))
    marked = forward_fill(origin)[marks]
    marked = marked[(marked >= 0) & (event[marked] == event[marks])]
    prime[event[marked]] = marked
    return prime


def _origins(lines: Lines) -> Columns:
    return {
        "event_id": as_objects(lines.field(128, 140)),
        "origin_time": DateReader().read(lines, lines.field(0, 22), "the origin time"),
        "event_latitude": lines.numbers(lines.field(36, 44), "the latitude", LATITUDES),
        "event_longitude": lines.numbers(lines.field(44, 54), "the longitude", LONGITUDES),
        "event_depth_km": lines.numbers(pc.utf8_rtrim(lines.field(70, 77), "fdFD"), "the depth"),
    }


def _phases(lines: Lines, origin_time: np.ndarray, event: np.ndarray) -> Columns:
    lines.refuse_lines(~lines.matching(r"^\S.{4}( .{6}( .{5}( .{0,8}( |$)|$)|$)|\s*$)"), "expected a phase line")
    midnight = origin_time.astype("M8[D]")
    origin_seconds = (origin_time - midnight) / np.timedelta64(1, "s")
    seconds = clock_seconds(lines, lines.field(27, 40), "the arrival time")
    days = np.floor((seconds - origin_seconds + _LEAD_S) / 86400)
    station = as_objects(lines.field(0, 5))
    distance = lines.numbers(lines.field(6, 12), "the distance", (0, 180))
    azimuth = pd.Series(lines.numbers(lines.field(13, 18), "the azimuth", LONGITUDES))
    if azimuth.isna().any():  # old bulletins give it on a station's first line alone
        azimuth = azimuth.fillna(azimuth.groupby([event, station, distance], dropna=False).transform("first"))
    picks = {
        "station": station,
        "phase": as_objects(lines.field(19, 27)),
        "arrival_time": midnight + microseconds(seconds - 86400 * days),
        "reported_distance_deg": distance,
        "reported_azimuth": azimuth.to_numpy(),
        "reported_residual": lines.numbers(pc.utf8_trim(lines.field(40, 47), "*"), "the residual"),
        "line": lines.lines,
    }
    if (pc.max(pc.binary_length(lines.text)).as_py() or 0) > 166:
        picks["station_latitude"] = lines.numbers(lines.field(166, 175), "the station's latitude", LATITUDES)
        picks["station_longitude"] = lines.numbers(lines.field(175, 185), "the station's longitude", LONGITUDES)
        picks["station_elevation_m"] = lines.numbers(lines.field(185, 193), "the station's elevation")
    return picks
