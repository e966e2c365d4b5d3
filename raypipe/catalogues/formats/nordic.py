"""SEISAN's Nordic format, with phase lines in the original layout or in that of Nordic2 (SEISAN manual, appendix A).

Column 80 gives a line's type. An event starts with a line of type 1, which is its prime origin, and ends at a blank
line. Its phase lines have the type 4, or none.
"""

from collections.abc import Iterator

import numpy as np

from raypipe.catalogues.details import detail, name_unkept_lines, unless_zero
from raypipe.catalogues.formats.blocks import event_numbers, events_of_picks
from raypipe.catalogues.formats.identifiers import EventNamer
from raypipe.catalogues.formats.nordic_phases import read_phases
from raypipe.catalogues.picks import LATITUDES, LONGITUDES, from_events
from raypipe.files.dates import calendar_days, day_seconds, full_year, microseconds
from raypipe.files.inputs import Input
from raypipe.files.lines import Lines, Mask, as_objects, forward_fill, spaced_blocks, whole_groups
from raypipe.results.columns import Columns, by_text

_DATE = r"^ [ \d]{2}\d\d [ \d]\d[ \d]\d"
# An event's first line may lack its type.
NORDIC_EVENT = rf"{_DATE}[ F][ \d]{{4}} [ \d.]{{4}}(.{{59}}1\s*$|.[LRD](.{{57}} *|.{{0,57}})$)"
_BLANK, _PHASE_TYPE = r"^\s*(0\s*)?$", r"^(.{79}[ 4]|.{0,79}$)"
_TITLES = r"^ STAT (SP|COM) "
# What was written by counting bytes is short of column 80 when it is read as UTF-8.
_SHORT_COMMENT = r"[^\x00-\x7f].*3\s*$"
_UNKEPT_LINES = {
    name: rf"^.{{79}}{letter}"
    for name, letter in {
        "macroseismic data": "2",
        "comments": "3",
        "names of waveform files": "6",
        "the errors and gaps of origins": "[5E]",
        "fault planes": "F",
        "SEISAN's identifiers": "I",
        "moment tensors": "M",
        "pictures": "P",
        "spectral parameters": "S",
    }.items()
}
_MAGNITUDE_TYPES = {"L": "ML", "b": "mb", "B": "mB", "s": "Ms", "S": "MS", "W": "MW", "G": "MbLg", "C": "Mc"}
_EVENT_TYPES = {
    "Q": "earthquake",
    "E": "explosion",
    "P": "explosion",
    "I": "induced or triggered event",
    "V": "volcanic eruption",
    "X": "landslide",
}
# The two origins of an event agree to the precision of the coarser, unless they are of different solutions.
_SAME_TIME_S, _SAME_PLACE_DEG = 0.11, 0.002


def read_nordic(source: Input) -> Iterator[Columns]:
    namer = EventNamer()
    for lines in whole_groups(spaced_blocks(source.path, source.options.encoding), _starts_event):
        is_event, is_phase = _starts_event(lines), _is_phase(lines)
        event_numbers(lines, is_event, is_phase)
        events = _events(source, lines, is_event)
        events["event_id"] = namer.named(np.full(is_event.sum(), "", object), events["origin_time"])
        name_unkept_lines(source, lines, _UNKEPT_LINES)
        if (lines.matching(NORDIC_EVENT) & ~is_event).any():
            source.not_kept("origins and magnitudes after the first")

        event = np.cumsum(is_event) - 1
        # Columns 58 to 60 hold the take-off angle, unless the titles call them SNR.
        has_snr = np.isin(event, event[lines.matching(rf"{_TITLES}.* SNR ")])
        picks = read_phases(source, lines[is_phase], event[is_phase], events["clock"], has_snr[is_phase])
        yield events_of_picks(source, events, picks["event"]) | picks


def _is_phase(lines: Lines) -> Mask:
    return lines.matching(_PHASE_TYPE) & ~lines.matching("|".join((_BLANK, NORDIC_EVENT, _TITLES, _SHORT_COMMENT)))


def _starts_event(lines: Lines) -> Mask:
    """The lines of type 1 that are the first since a blank line or a phase."""
    is_origin = lines.matching(NORDIC_EVENT)
    last = forward_fill(is_origin | lines.matching(_BLANK) | _is_phase(lines))
    follows_origin = np.append(is_origin, False)[np.append(-1, last[:-1])[: len(lines)]]
    return is_origin & ~follows_origin


def _events(source: Input, lines: Lines, is_event: Mask) -> Columns:
    first = lines[is_event]
    events = _origins(first, seconds=(16, 20), latitude=(23, 30), longitude=(30, 38), depth=(38, 43))
    events["event_rms"] = detail(source, first.field(51, 55), "RMS")

    is_precise = lines.matching(rf"{_DATE}.{{69}}H")
    precise = _origins(lines[is_precise], seconds=(16, 22), latitude=(23, 32), longitude=(33, 43), depth=(44, 52))
    precise["event_rms"] = detail(source, lines[is_precise].field(53, 59), "RMS")
    owner = event_numbers(lines, is_event, is_precise)
    fits = np.abs(precise["origin_time"] - events["origin_time"][owner]) < microseconds(np.array(_SAME_TIME_S))
    for name in ("event_latitude", "event_longitude"):
        fits &= np.abs(precise[name] - events[name][owner]) < _SAME_PLACE_DEG
    source.leave_out(np.count_nonzero(~fits), "lines of type H that are not of the prime origin")
    index = np.full(len(first), -1)
    index[owner[fits][::-1]] = np.flatnonzero(fits)[::-1]
    events = {name: np.where(np.isnan(own), events[name], own) for name, own in from_events(precise, index).items()}

    if first.matching(r"^.{45}.{0,5}\S").any():
        source.not_kept("agencies and station counts")
    kinds = by_text(lambda letter: _EVENT_TYPES.get(letter, ""), as_objects(first.field(22, 23)))
    return events | _magnitudes(source, first) | {"event_type": kinds}


def _origins(lines: Lines, **columns: tuple[int, int]) -> Columns:
    """With `clock`, the time as far as the line gives it. An event that is not located may have only its minute."""

    def number(start: int, stop: int, name: str, bounds: tuple[float, float] = (-1e6, 1e6)) -> np.ndarray:
        return lines.numbers(lines.field(start, stop), f"the {name}", bounds)

    date = full_year(number(1, 5, "year")), number(6, 8, "month"), number(8, 10, "day")
    hour, minute, second = number(11, 13, "hour"), number(13, 15, "minute"), number(*columns["seconds"], "second")
    seconds = day_seconds(lines, np.nan_to_num(hour), np.nan_to_num(minute), np.nan_to_num(second), "the origin time")
    clock = calendar_days(lines, *date, "the origin time") + microseconds(seconds)
    return {
        "clock": clock,
        "origin_time": np.where(np.isnan(minute), np.datetime64("NaT"), clock),
        "event_latitude": number(*columns["latitude"], "latitude", LATITUDES),
        "event_longitude": number(*columns["longitude"], "longitude", LONGITUDES),
        "event_depth_km": number(*columns["depth"], "depth"),
    }


def _magnitudes(source: Input, lines: Lines) -> Columns:
    """The first of the three that a line has room for."""
    magnitude, letter = np.full(len(lines), np.nan), np.full(len(lines), "", object)
    for start in (55, 63, 71):
        values = detail(source, lines.field(start, start + 4), "magnitude")
        is_first = np.isnan(magnitude)
        if not np.isnan(unless_zero(values[~is_first])).all():
            source.not_kept("origins and magnitudes after the first")
        magnitude[is_first], letter[is_first] = (
            values[is_first],
            as_objects(lines.field(start + 4, start + 5))[is_first],
        )
    return {
        "event_magnitude": magnitude,
        "event_magnitude_type": by_text(lambda key: _MAGNITUDE_TYPES.get(key, key), letter),
    }
