"""Bulletins in IMS1.0 and ISF, version 2.1 included."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from raypipe.catalogues.details import detail, evaluation_modes, name_unkept, name_unkept_lines, onsets, polarities
from raypipe.catalogues.formats.isc_messages import DATA_TYPE, data_lines
from raypipe.catalogues.picks import LATITUDES, LONGITUDES, from_events
from raypipe.catalogues.possible import without_placeholders
from raypipe.files.dates import DateReader, clock_seconds, near_origins
from raypipe.files.inputs import Input
from raypipe.files.lines import Lines, Mask, as_objects, forward_fill, matches, whole_groups
from raypipe.files.text import head_lines
from raypipe.results.columns import Columns, by_text

EVENT = r"(?i)^event\s"
ORIGIN = r"^\d{4}/\d\d/\d\d "
PHASE_HEADER = r"(?i)^Sta +Dist +EvAz"
ISF_MARK = rf"{PHASE_HEADER}|^(\s*<[^>]*>)*\s*DATA_TYPE\s+(BULLETIN|EVENT)\b"
_ORIGIN_HEADER = r"(?i)^ +Date +Time "
_OTHER_HEADER = r"^(Magnitude +Err|Year +Volume|Effects +Loctyp|Net +Chan)"
_HEADER = "|".join((DATA_TYPE, EVENT, PHASE_HEADER, _ORIGIN_HEADER, _OTHER_HEADER))
# An excerpt may have no headers, so a phase line is also known by its look.
_PHASE = r"^\S.{4} ([ \d]{3}\.\d\d [ \d.]{5}( |$)|[ \d.]{6} [ \d.]{5} .{8} \d\d:\d\d)"
# A line with a code and then a distance or a time, which is none of the others, is a phase line out of its columns.
_LIKE_A_PHASE = r"^\s*\w+\s+(\d+\.\d\d\s+\d+\.\d\s|(\S+\s+){0,3}\d\d:\d\d:\d\d\.\d)"
_NO_DATA = r"^\s*(\(|$)"
_MAGNITUDE_HEADER = r"^Magnitude +Err"
EVENT_TYPES = {
    "e": "earthquake",
    "r": "rock burst",
    "i": "induced or triggered event",
    "m": "mining explosion",
    "h": "chemical explosion",
    "x": "experimental explosion",
    "n": "nuclear explosion",
    "ls": "landslide",
    "mp": "meteorite",
}
_UNKEPT_OF_ORIGINS = {
    "errors of origin times": (24, 29),
    "minor axes and azimuths of ellipses": (61, 70),
    "counts, gaps and ranges of stations": (83, 110),
    "authors": (118, 127),
}
_UNKEPT_OF_PHASES = {"residuals of back-azimuths": (53, 58), "residuals of slownesses": (66, 72), "authors": (144, 155)}
_UNKEPT_LINES = {
    "names of regions": r"(?i)^event\s+\S+\s+\S",
    "comments": r"(?i)^\s*\(([^#]|#[^OP])",
    "references": "^Year +Volume",
    "effects": "^Effects +Loctyp",
    "further data of phases": "^Net +Chan",
}


def read_isf(source: Input) -> Iterator[Columns]:
    head = head_lines(source.path, source.options.encoding)
    declared = [(row, line) for row, line in enumerate(head, 1) if re.match(DATA_TYPE, line)]
    if declared and re.search(r"(?i)\bGSE2", declared[0][1]):
        raise source.error("GSE2 bulletins are not read; ask for IMS1.0 or ISF", declared[0][0])
    blocks = data_lines(source.path, source.options.encoding, inside=not declared)
    for lines in whole_groups(blocks, lambda lines: lines.matching(EVENT)):
        yield _read_events(source, lines)


def _classify(lines: Lines) -> tuple[Mask, Mask, Mask]:
    """The event, origin and phase lines. A line that is none of what its block holds is an error."""
    header, origin = lines.matching(_HEADER), lines.matching(ORIGIN)
    block = np.cumsum(header)

    def inside(pattern: str) -> Mask:
        return np.append(False, lines[header].matching(pattern))[block]

    data = ~header & ~origin & ~lines.matching(_NO_DATA)
    phase = data & (inside(PHASE_HEADER) | lines.matching(_PHASE))
    lines.refuse_lines(data & ~phase & inside(_ORIGIN_HEADER), "expected an origin line")
    others = lines[data & ~phase]
    others.refuse_lines(others.matching(_LIKE_A_PHASE), "expected a phase line, with its station in the first column")
    return header & inside(EVENT), origin, phase


def _read_events(source: Input, lines: Lines) -> Columns:
    titled, origin, phase = _classify(lines)
    # Without Event lines, an origin that follows phases starts the next event.
    previous = np.append(-1, forward_fill(titled | origin | phase)[:-1])[: len(lines)]
    event = np.cumsum(titled | (origin & np.append(phase, False)[previous]))
    count = int(event.max(initial=0)) + 1

    prime = _prime_origins(lines, origin, event, count)
    own_origin = _named_origins(lines, origin, phase, event)
    used, index = np.unique(np.where(own_origin >= 0, own_origin, prime[event[phase]]), return_inverse=True)
    chosen = used[used >= 0]
    origins = _origins(source, lines[chosen])
    origins |= _magnitudes(source, lines, event, event[chosen], origins["event_id"])
    picks = from_events(origins, index - np.count_nonzero(used < 0))
    name_unkept_lines(source, lines, _UNKEPT_LINES)
    if origin.sum() > len(chosen):
        source.not_kept("origins other than the prime")

    names = np.full(count, "", object)
    names[event[titled]] = as_objects(lines[titled].replaced(r"^\S+\s+(\S*).*", r"\1").text)
    is_titled = np.isin(event[phase], event[titled])
    picks["event_id"] = np.where(is_titled, names[event[phase]], picks["event_id"])
    source.leave_out(len(np.setdiff1d(event[titled | origin], event[phase])), "events without picks")
    return picks | _phases(source, lines[phase], picks["origin_time"], event[phase])


def _named_origins(lines: Lines, origin: Mask, phase: Mask, event: np.ndarray) -> np.ndarray:
    """For each phase line, the line of the origin that its block names by (#OrigID n); −1 if it names none."""
    is_name = lines.matching(r"(?i)^\s*\(#OrigID\s")
    if not is_name.any():
        return np.full(phase.sum(), -1)
    wanted = as_objects(lines[is_name].replaced(r"^\s*\S+\s+([^\s)]*).*", r"\1").text)
    given = pd.Series(
        np.flatnonzero(origin), [event[origin], as_objects(_in_usual_columns(lines[origin]).field(128, 140))]
    )
    found = given[~given.index.duplicated()].reindex(pd.MultiIndex.from_arrays([event[is_name], wanted]))
    lines[is_name].refuse_lines(found.isna().to_numpy(), "the event has no such origin")
    named = np.full(len(lines) + 1, -1)
    named[:-1][is_name] = found.to_numpy(int)
    # The name stands just after the block's header, or just before it.
    is_header = lines.matching(PHASE_HEADER) & ~np.append(False, is_name[:-1])
    return named[forward_fill(is_name | is_header | origin)[phase]]


def _prime_origins(lines: Lines, origin: Mask, event: np.ndarray, count: int) -> np.ndarray:
    """For each event, the line of the origin marked (#PRIME), or else of its last one; −1 if it has none."""
    prime = np.full(count, -1)
    prime[event[origin]] = np.flatnonzero(origin)
    marks = np.flatnonzero(lines.matching(r"(?i)^\s*\(#PRIME\)"))
    marked = forward_fill(origin)[marks]
    marked = marked[(marked >= 0) & (event[marked] == event[marks])]
    prime[event[marked]] = marked
    return prime


def _in_usual_columns(origins: Lines) -> Lines:
    """ISCloc gives the time to the millisecond, which moves the rest of the line along by one."""
    return origins.replaced(r"^(.{19}\.\d\d)\d", r"\1")


def _origins(source: Input, lines: Lines) -> Columns:
    time = DateReader().read(lines, pc.utf8_rtrim(lines.field(0, 23), "fF"), "the origin time")
    lines = _in_usual_columns(lines)
    name_unkept(source, lines, _UNKEPT_OF_ORIGINS)
    codes = as_objects(lines.field(115, 117))
    return {
        "event_type": by_text(lambda code: EVENT_TYPES.get(code) or EVENT_TYPES.get(code[1:], ""), codes),
        "event_rms": detail(source, lines.field(29, 35), "RMS"),
        "event_horizontal_error_km": detail(source, lines.field(55, 60), "Smaj"),
        "event_depth_error_km": detail(source, lines.field(77, 82), "the depth's error"),
        "event_id": as_objects(lines.field(128, 140)),
        "origin_time": time,
        "event_latitude": lines.numbers(lines.field(36, 44), "the latitude", LATITUDES),
        "event_longitude": lines.numbers(lines.field(44, 54), "the longitude", LONGITUDES),
        "event_depth_km": lines.numbers(pc.utf8_rtrim(lines.field(70, 77), "fdFD"), "the depth"),
    }


def _magnitudes(source: Input, lines: Lines, event: np.ndarray, wanted: np.ndarray, origin_ids: np.ndarray) -> Columns:
    """For each of some origins of the `wanted` events, its own first magnitude, or else its event's first."""
    header = forward_fill(lines.matching(_HEADER))
    in_block = np.append(lines.matching(_MAGNITUDE_HEADER), False)[header]
    is_magnitude = in_block & lines.matching(r"^[^(]{5}.[ \d-]\d\.\d")
    listed, owner = lines[is_magnitude], event[is_magnitude]
    if len(owner) > len(set(owner)):
        source.not_kept("all magnitudes of an event but one")
    rows = pd.Series(np.arange(len(owner)), pd.MultiIndex.from_arrays([owner, as_objects(listed.field(29, 42))]))
    own = rows[~rows.index.duplicated()].reindex(pd.MultiIndex.from_arrays([wanted, origin_ids]), fill_value=-1)
    first = rows.groupby(owner).first().reindex(wanted, fill_value=-1)
    values = {
        "event_magnitude": detail(source, listed.field(6, 10), "magnitude"),
        "event_magnitude_type": as_objects(listed.field(0, 5)),
    }
    return from_events(values, np.where(own.to_numpy() >= 0, own.to_numpy(), first.to_numpy()))


def _details(source: Input, lines: Lines) -> Columns:
    name_unkept(source, lines, _UNKEPT_OF_PHASES)
    numbers = {
        "observed_back_azimuth": (47, 52),
        "observed_slowness": (58, 65),
        "snr": (76, 82),
        "amplitude": (82, 92),
        "period": (92, 98),
        "station_magnitude": (109, 113),
    }
    return {name: detail(source, lines.field(*columns), name) for name, columns in numbers.items()} | {
        "back_azimuth_defining": _defining(lines.field(74, 75), "A"),
        "slowness_defining": _defining(lines.field(75, 76), "S"),
        "amplitude_unit": np.where(lines.matching("^.{19}IV"), *np.array(["nm/s", "nm"], object)[:, None]),
        "evaluation_mode": evaluation_modes(lines.field(99, 100)),
        "polarity": polarities(lines.field(100, 101)),
        "onset": onsets(lines.field(101, 102)),
        "station_magnitude_type": as_objects(lines.field(103, 108)),
        "pick_id": lines.field(114, 125).to_numpy(zero_copy_only=False),
    }


def _phases(source: Input, lines: Lines, origin_time: np.ndarray, event: np.ndarray) -> Columns:
    # ISCloc's lines of station magnitudes have another reading's distance and azimuth, or nonsense.
    if lines.matching("_STA").any():
        lines = lines.replaced(r"^(\S.{4}) [^M]*(M[BS]_STA)", r"\1" + " " * 14 + r"\2")
    lines.refuse_lines(~lines.matching(r"^\S.{4}( .{6}( .{5}( .{0,8}( |$)|$)|$)|\s*$)"), "expected a phase line")
    seconds = clock_seconds(lines, lines.field(27, 40), "the arrival time")
    station = as_objects(lines.field(0, 5))
    distance = lines.numbers(lines.field(6, 12), "the distance", (0, 180))
    azimuth = pd.Series(lines.numbers(lines.field(13, 18), "the azimuth", LONGITUDES))
    if azimuth.isna().any():  # old bulletins give it on a station's first line alone
        azimuth = azimuth.fillna(azimuth.groupby([event, station, distance], dropna=False).transform("first"))
    picks = _details(source, lines) | {
        "station": station,
        "phase": as_objects(lines.field(19, 27)),
        "arrival_time": near_origins(origin_time, seconds),
        "reported_distance_deg": distance,
        "reported_azimuth": azimuth.to_numpy(),
        "reported_residual": lines.numbers(pc.utf8_trim(lines.field(40, 47), "*"), "the residual"),
        "time_defining": _defining(lines.field(73, 74), "T"),
        "line": lines.lines,
    }
    if (pc.max(pc.binary_length(lines.text)).as_py() or 0) > 166:
        picks["station_latitude"] = lines.numbers(lines.field(166, 175), "the station's latitude", LATITUDES)
        picks["station_longitude"] = lines.numbers(lines.field(175, 185), "the station's longitude", LONGITUDES)
        ground = without_placeholders(source, lines.numbers(lines.field(185, 193), "the elevation"), "elevations")
        buried = without_placeholders(source, lines.numbers(lines.field(193, 199), "the sensor's depth"), "depths")
        picks |= {"station_elevation_m": ground - np.nan_to_num(buried), "sensor_depth_m": buried}
        codes = {"network": (132, 140), "location": (141, 143), "channel": (156, 159)}
        picks |= {name: as_objects(lines.field(*columns)) for name, columns in codes.items()}
    return picks


def _defining(letter: pa.Array, mark: str) -> np.ndarray:
    return np.select([matches(letter, mark), matches(letter, "_")], [1.0, 0.0], np.nan)
