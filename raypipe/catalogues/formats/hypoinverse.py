"""Hypoinverse archives, in the layout of 2000 and the one before it (Klein, USGS Open-File Report 02-171).

An event is a summary line, a line for each channel with its P, its S or both, and a terminator.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raypipe.catalogues.formats.blocks import event_blocks, event_numbers, events_of_picks
from raypipe.catalogues.formats.identifiers import EventNamer
from raypipe.catalogues.picks import class_weight
from raypipe.files.dates import microseconds, moments
from raypipe.files.inputs import Input
from raypipe.files.lines import Lines, as_objects, matches
from raypipe.files.text import head_lines
from raypipe.geography.geodesy import KM_PER_DEGREE, Floats
from raypipe.results.columns import Columns

_PICK_OF_2000 = r"^\S.{12}[ A-Za-z?][ Pp].[ \d](?:19|20)\d\d(?:[ \d]\d){4}[ \d.-]{5}"
HYPOINVERSE_PICK = rf"{_PICK_OF_2000}|^\S.{{3}}[ A-Za-z?]P.[ \d].(?:[ \d]\d){{5}}[ \d.-]{{4}}\d"
_SUMMARY, _TERMINATOR = r"^[ \d]\d([ \d]\d){4}[ \d]{2}", r"^ {4}|^\s*$"
# The second of a P that stands in a line only to carry an S.
_NO_P_SECOND = 99.99


class Wave(NamedTuple):
    """The columns, from 0, at which one wave's fields start."""

    remark: int
    quality: int
    second: int
    residual: int
    weight_used: int


class Layout(NamedTuple):
    year_digits: int
    event_id: int
    station: tuple[tuple[int, int], ...]
    network: int
    channel: int
    location: int
    year: int
    distance: int
    azimuth: int
    p: Wave
    s: Wave


_OF_2000 = Layout(4, 136, ((0, 5),), 5, 9, 111, 17, 74, 91, Wave(13, 16, 29, 34, 38), Wave(46, 49, 41, 50, 63))
_BEFORE_2000 = Layout(
    2, 128, ((0, 4), (94, 95)), 98, 95, 100, 9, 58, 75, Wave(4, 7, 19, 24, 28), Wave(36, 39, 31, 40, 47)
)


def read_hypoinverse(source: Input) -> Iterator[Columns]:
    head = pa.array(head_lines(source.path, source.options.encoding))
    layout = _OF_2000 if matches(head, _PICK_OF_2000).any() else _BEFORE_2000
    namer = EventNamer()
    for lines in event_blocks(source, _SUMMARY):
        lines = lines[~lines.matching(r"^\$")]  # a shadow line holds no pick
        is_event = lines.matching(_SUMMARY)
        is_end = lines.matching(_TERMINATOR) & ~is_event
        is_channel = ~is_event & ~is_end
        events = _events(lines[is_event], layout)
        _name_by_terminators(events, lines[is_end], np.cumsum(is_event)[is_end] - 1)
        events["event_id"] = namer.named(events["event_id"], events["origin_time"])

        channels, numbers = lines[is_channel], event_numbers(lines, is_event, is_channel)
        channels.refuse_lines(~channels.matching(rf"^.{{{layout.year}}}[ \d]{{9}}\d"), "expected a channel's line")
        (p_rows, p), (s_rows, s) = _wave(channels, layout, "P"), _wave(channels, layout, "S")
        source.leave_out(len(channels) - len(np.union1d(p_rows, s_rows)), "lines with no time")
        rows = np.append(p_rows, s_rows)
        order = np.argsort(rows, kind="stable")
        waves = {name: np.append(p[name], s[name])[order] for name in p}
        yield events_of_picks(source, events, numbers[rows[order]]) | _sensors(channels[rows[order]], layout) | waves


def _date_fields(lines: Lines, start: int, year_digits: int) -> list[pa.Array]:
    """Year, month, day, hour and minute."""
    month = start + year_digits
    return [lines.field(start, month), *(lines.field(at, at + 2) for at in range(month, month + 8, 2))]


def _events(lines: Lines, layout: Layout) -> Columns:
    at = layout.year_digits + 8  # where the seconds start

    def angle(start: int, digits: int, name: str) -> Floats:
        minutes = lines.fortran(start + digits + 1, start + digits + 5, 2, f"the {name}'s minutes")
        return lines.numbers(lines.field(start, start + digits), f"the {name}") + minutes / 60

    fields = [*_date_fields(lines, 0, layout.year_digits), lines.field(at, at + 4)]
    return {
        "event_id": as_objects(lines.field(layout.event_id, layout.event_id + 10)),
        "origin_time": moments(lines, fields, "the origin time", hundredths=True),
        # Without a letter they are north and west.
        "event_latitude": angle(at + 4, 2, "latitude") * np.where(matches(lines.field(at + 6, at + 7), "[Ss]"), -1, 1),
        "event_longitude": angle(at + 11, 3, "longitude")
        * np.where(matches(lines.field(at + 14, at + 15), "[Ee]"), 1, -1),
        "event_depth_km": lines.fortran(at + 19, at + 24, 2, "the depth"),
    }


def _name_by_terminators(events: Columns, terminators: Lines, numbers: np.ndarray) -> None:
    """Where the summary has no identifier the terminator may."""
    names, spare = as_objects(terminators.field(62, 72)), np.full(len(events["event_id"]), "", object)
    given = (names != "") & (numbers >= 0)
    spare[numbers[given]] = names[given]
    events["event_id"] = np.where(events["event_id"] == "", spare, events["event_id"])


def _sensors(lines: Lines, layout: Layout) -> Columns:
    return {
        "station": as_objects(pc.binary_join_element_wise(*(lines.field(*part) for part in layout.station), "")),
        "network": as_objects(lines.field(layout.network, layout.network + 2)),
        "channel": as_objects(lines.field(layout.channel, layout.channel + 3)),
        "location": as_objects(lines.field(layout.location, layout.location + 2)),
        "reported_distance_deg": lines.fortran(layout.distance, layout.distance + 4, 1, "the distance") / KM_PER_DEGREE,
        "reported_azimuth": lines.fortran(layout.azimuth, layout.azimuth + 3, 0, "the azimuth"),
        "line": lines.lines,
    }


def _wave(lines: Lines, layout: Layout, phase: str) -> tuple[np.ndarray, Columns]:
    """The lines that have a pick of one wave, and those picks."""
    wave = layout.p if phase == "P" else layout.s
    second = lines.fortran(wave.second, wave.second + 5, 2, f"the second of {phase}")
    quality = np.nan_to_num(lines.fortran(wave.quality, wave.quality + 1, 0, f"the weight code of {phase}"))
    has_remark = matches(lines.field(wave.remark, wave.remark + 2), ".")
    is_filler = (second == _NO_P_SECOND) & (quality >= 4) & (phase == "P")
    # A P counts only with its remark. An S may lack one, but a whole minute in its place is the archive's zero.
    rows = np.flatnonzero((has_remark | ((phase == "S") & (second % 60 != 0))) & ~np.isnan(second) & ~is_filler)
    lines = lines[rows]
    fields = [*_date_fields(lines, layout.year, layout.year_digits), pa.repeat("0", len(lines))]
    weight_used = lines.fortran(wave.weight_used, wave.weight_used + 3, 2, f"the weight of {phase}")
    return rows, {
        "phase": np.full(len(rows), phase, object),
        "arrival_time": moments(lines, fields, "the arrival time") + microseconds(second[rows]),
        "reported_residual": lines.fortran(wave.residual, wave.residual + 4, 2, f"the residual of {phase}"),
        "weight": class_weight(quality[rows]),
        "time_defining": np.sign(weight_used),
    }
