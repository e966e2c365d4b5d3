"""Hypoinverse archives, in the layout of 2000 and the one before it (Klein, USGS Open-File Report 02-171).

An event is a summary line, a line for each channel with its P, its S or both, and a terminator. A phase file may
lack the summary lines, and so the origins.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raypipe.catalogues.details import (
    detail,
    fortran_detail,
    name_unkept,
    name_unkept_lines,
    onsets,
    polarities,
    unless_zero,
)
from raypipe.catalogues.formats.blocks import event_numbers, events_of_picks
from raypipe.catalogues.formats.identifiers import EventNamer
from raypipe.catalogues.picks import class_weight, from_events
from raypipe.files.dates import microseconds, moments
from raypipe.files.inputs import Input
from raypipe.files.lines import Lines, Mask, as_objects, forward_fill, matches, spaced_blocks, whole_groups
from raypipe.files.text import head_lines
from raypipe.geography.geodesy import KM_PER_DEGREE, Floats
from raypipe.results.columns import Columns, by_text, joined, take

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


class Number(NamedTuple):
    start: int
    stop: int
    decimals: int = 0


class Layout(NamedTuple):
    year_digits: int
    event_id: int  # the preferred magnitude follows it
    station: tuple[tuple[int, int], ...]
    network: int
    channel: int
    location: int
    year: int
    distance: int  # the take-off angle follows it
    azimuth: int
    p: Wave
    s: Wave
    of_events: dict[str, Number]
    of_channels: dict[str, Number]
    unkept: dict[str, tuple[int, int]]


_OF_2000 = Layout(
    *(4, 136, ((0, 5),), 5, 9, 111, 17, 74, 91, Wave(13, 16, 29, 34, 38), Wave(46, 49, 41, 50, 63)),
    {
        "event_magnitude": Number(70, 73, 2),
        "event_rms": Number(48, 52, 2),
        "event_horizontal_error_km": Number(85, 89, 2),
        "event_depth_error_km": Number(89, 93, 2),
    },
    {"amplitude": Number(54, 61, 2), "period": Number(83, 86, 2), "coda_duration": Number(87, 91)},
    {"station delays": (66, 74), "station magnitudes": (94, 100), "importances and data sources": (100, 111)},
)
_BEFORE_2000 = Layout(
    *(2, 128, ((0, 4), (94, 95)), 98, 95, 100, 9, 58, 75, Wave(4, 7, 19, 24, 28), Wave(36, 39, 31, 40, 47)),
    {
        "event_magnitude": Number(67, 69, 1),
        "event_rms": Number(45, 49, 2),
        "event_horizontal_error_km": Number(80, 84, 2),
        "event_depth_error_km": Number(84, 88, 2),
    },
    {"amplitude": Number(44, 47), "period": Number(67, 70, 2), "coda_duration": Number(71, 75)},
    {"station delays": (50, 58), "station magnitudes": (78, 82), "importances and data sources": (83, 94)},
)
# EQTransformer writes a trial origin with decimal points, and so out of the format's columns.
_WITH_POINTS = (
    r"^.{12}(?P<second> ?\d+\.\d\d)(?P<latitude>[ \d]\d)(?P<pole>[ NSns])(?P<latitude_minutes> ?\d+\.\d\d)"
    r"(?P<longitude>[ \d]{2}\d)(?P<side>[ EWew])(?P<longitude_minutes> ?\d+\.\d\d)(?P<depth>[ \d-]+\.\d\d)"
)
_MAGNITUDE_TYPES = {"D": "Md", "L": "ML", "W": "Mw", "X": "Ma", "B": "mb"}


def read_hypoinverse(source: Input) -> Iterator[Columns]:
    head = pa.array(head_lines(source.path, source.options.encoding))
    layout = _OF_2000 if matches(head, _PICK_OF_2000).any() else _BEFORE_2000
    namer = EventNamer()
    for lines in whole_groups(spaced_blocks(source.path, source.options.encoding), _starts_event):
        name_unkept_lines(source, lines, {"shadow lines": r"^\$"})
        lines = lines[~lines.matching(r"^\$")]
        is_event, is_summary = _starts_event(lines), lines.matching(_SUMMARY)
        is_end = lines.matching(_TERMINATOR) & ~is_summary
        is_channel = ~is_summary & ~is_end
        summary = np.where(is_summary, np.cumsum(is_summary) - 1, -1)[is_event]
        events = from_events(_events(source, lines[is_summary], layout), summary)
        _name_by_terminators(events, lines[is_end], np.cumsum(is_event)[is_end] - 1)

        channels, numbers = lines[is_channel], event_numbers(lines, is_event, is_channel)
        channels.refuse_lines(~channels.matching(rf"^.{{{layout.year}}}[ \d]{{9}}\d"), "expected a channel's line")
        name_unkept(source, channels, layout.unkept)
        (p_rows, p), (s_rows, s) = _wave(channels, layout, "P"), _wave(channels, layout, "S")
        source.leave_out(len(channels) - len(np.union1d(p_rows, s_rows)), "lines with no time")
        rows = np.append(p_rows, s_rows)
        order = np.argsort(rows, kind="stable")
        rows, waves = rows[order], take(joined([p, s]), order)
        events["event_id"] = namer.named_by_picks(
            events["event_id"], events["origin_time"], numbers[rows], waves["arrival_time"]
        )
        sensors = _sensors(channels[rows], layout) | _measures(source, channels[rows], layout)
        yield events_of_picks(source, events, numbers[rows]) | sensors | waves


def _starts_event(lines: Lines) -> Mask:
    """A summary line; or in a phase file, which has none, the first channel after a terminator."""
    is_summary, is_shadow = lines.matching(_SUMMARY), lines.matching(r"^\$")
    is_end = lines.matching(_TERMINATOR) & ~is_summary
    if is_summary.any():
        is_end &= lines.matching(r"^ {4}.*\S")  # a stray blank line does not part picks from their summary
    previous = np.append(-1, forward_fill(~is_shadow)[:-1])[: len(lines)]
    return is_summary | (np.append(is_end, True)[previous] & ~lines.matching(_TERMINATOR) & ~is_shadow)


def _date_fields(lines: Lines, start: int, year_digits: int) -> list[pa.Array]:
    """Year, month, day, hour and minute."""
    month = start + year_digits
    return [lines.field(start, month), *(lines.field(at, at + 2) for at in range(month, month + 8, 2))]


def _events(source: Input, lines: Lines, layout: Layout) -> Columns:
    at = layout.year_digits + 8  # where the seconds start
    widths = {"second": 4, "latitude": 2, "pole": 1, "latitude_minutes": 4, "longitude": 3, "side": 1}
    widths |= {"longitude_minutes": 4, "depth": 5}
    edges = at + np.cumsum([0, *widths.values()])
    text = {name: lines.field(start, stop) for name, start, stop in zip(widths, edges, edges[1:], strict=False)}
    if (is_trial := lines.matching(_WITH_POINTS)).any():
        source.caution("its summary lines have trial origins, as EQTransformer writes them; relocate the events")
        parts = lines[is_trial].parts(_WITH_POINTS, "expected a summary line")
        text = {name: pc.replace_with_mask(text[name], pa.array(is_trial), parts[name]) for name in text}

    def hundredths(name: str) -> Floats:
        return lines.numbers(text[name], f"the {name}") / np.where(matches(text[name], r"\."), 1, 100)

    def angle(name: str) -> Floats:
        return lines.numbers(text[name], f"the {name}") + hundredths(f"{name}_minutes") / 60

    events = {name: unless_zero(fortran_detail(source, lines, *each, name)) for name, each in layout.of_events.items()}
    label = layout.event_id + 10
    preferred, letter = (
        fortran_detail(source, lines, label + 1, label + 4, 2, "magnitude"),
        as_objects(lines.field(label, label + 1)),
    )
    name_unkept(
        source, lines[~is_trial], {"the other magnitudes, errors and counts of events": (at + 24, layout.event_id)}
    )
    fields = [*_date_fields(lines, 0, layout.year_digits), text["second"]]
    return events | {
        "event_id": as_objects(lines.field(layout.event_id, label)),
        "origin_time": moments(lines, fields, "the origin time", hundredths=True),
        # Without a letter they are north and west.
        "event_latitude": angle("latitude") * np.where(matches(text["pole"], "[Ss]"), -1, 1),
        "event_longitude": angle("longitude") * np.where(matches(text["side"], "[Ee]"), 1, -1),
        "event_depth_km": hundredths("depth"),
        "event_magnitude": np.where(letter == "", events["event_magnitude"], preferred),
        "event_magnitude_type": by_text(lambda key: _MAGNITUDE_TYPES.get(key or "D", key), letter),
    }


def _measures(source: Input, lines: Lines, layout: Layout) -> Columns:
    """A line's amplitude and coda go with its first pick."""
    is_first = np.diff(lines.lines, prepend=0) > 0
    measures = {
        name: unless_zero(fortran_detail(source, lines, *each, name)) for name, each in layout.of_channels.items()
    }
    angle = unless_zero(detail(source, lines.field(layout.distance + 4, layout.distance + 7), "take-off angle"))
    return {name: np.where(is_first, values, np.nan) for name, values in measures.items()} | {
        "reported_takeoff_angle": angle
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
        "onset": onsets(lines.field(wave.remark, wave.remark + 1)),
        "polarity": polarities(lines.field(wave.remark + 2, wave.remark + 3))
        if phase == "P"
        else np.full(len(rows), np.nan),
    }
