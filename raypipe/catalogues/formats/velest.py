"""VELEST's .cnv files: a line for each event, then six picks to a line as (a4, a1, i1, f6.2)."""

from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from raypipe.catalogues.details import detail
from raypipe.catalogues.formats.blocks import event_blocks, event_numbers, events_of_picks, origins
from raypipe.catalogues.formats.identifiers import EventNamer
from raypipe.files.dates import microseconds
from raypipe.files.inputs import Input
from raypipe.files.lines import Lines, as_objects, matches
from raypipe.results.columns import Columns

VELEST_EVENT = (
    r"^(?P<year>\d\d\d\d|[ \d]\d)(?P<month>[ \d]\d)(?P<day>[ \d]\d) (?P<hour>[ \d]\d)(?P<minute>[ \d]\d) *"
    r"(?P<second>-?\d*\.\d+) +(?P<latitude>\d*\.\d+)(?P<pole>[NS]) *(?P<longitude>\d*\.\d+)(?P<side>[EW]) *"
    r"(?P<depth>-?\d*\.\d\d?)"
)
# Each class has this part of the weight of the one before it.
CLASS_FACTOR, UNUSED_CLASS = 0.25, 4
# Some versions give the station more than four letters.
_PICK = r"(.{3,8}?)([PSMpsm-])(\d)([ \d-]{3}\.\d\d)"


def read_velest(source: Input) -> Iterator[Columns]:
    namer = EventNamer()
    for lines in event_blocks(source, VELEST_EVENT):
        lines = lines[~lines.matching(r"^\s*(9999\s*)?$")]
        is_event = lines.matching(VELEST_EVENT)
        numbers, phases = event_numbers(lines, is_event, ~is_event), lines[~is_event]
        phases.refuse_lines(~phases.matching(rf"^({_PICK})+\s*$"), "expected an event, or picks as (a4, a1, i1, f6.2)")
        on_each_line = pc.extract_regex(phases.text, r"(?P<picks>.*\S)").field("picks")
        apart = pc.split_pattern(pc.utf8_rtrim(pc.replace_substring_regex(on_each_line, _PICK, "\\0\n"), "\n"), "\n")
        owners = pc.list_parent_indices(apart).to_numpy()
        fields = Lines(lines.path, phases.lines[owners], text=apart.flatten())
        is_difference = fields.matching(r"-\d.{6}$")
        source.leave_out(is_difference.sum(), "S−P times")
        picks = events_of_picks(source, _events(source, lines[is_event], namer), numbers[owners[~is_difference]])
        yield picks | _picks(fields[~is_difference], picks["origin_time"])


def _events(source: Input, lines: Lines, namer: EventNamer) -> Columns:
    parts = lines.parts(VELEST_EVENT, "expected an event")
    names = ("year", "month", "day", "hour", "minute", "second", "latitude", "longitude", "depth")
    events = origins(lines, [parts[name] for name in names])
    events["event_latitude"] *= np.where(matches(parts["pole"], "S"), -1, 1)
    events["event_longitude"] *= np.where(matches(parts["side"], "W"), -1, 1)
    named = as_objects(lines.replaced(r"^.*EVID: *(\S+).*|.*", r"\1").text)
    rest = lines.replaced(VELEST_EVENT, "").replaced("EVID:.*", "").words()
    events["event_magnitude"] = detail(source, rest[0], "magnitude", least=-9)
    if matches(rest[1], "[1-9]").any() or matches(rest[2], "[1-9]").any():
        source.not_kept("the gaps and RMS of events")
    return events | {"event_id": namer.named(named, events["origin_time"])}


def _picks(fields: Lines, origin_time: np.ndarray) -> Columns:
    parts = fields.parts(r"^(?P<station>.*)(?P<phase>.)(?P<quality>\d)(?P<time>.{6})$", "expected a pick")
    phase = pc.replace_substring(pc.utf8_upper(parts["phase"]), "M", "PmP")  # a reflection from the Moho
    quality = fields.numbers(parts["quality"], "the weight")
    return {
        "station": as_objects(parts["station"]),
        "phase": as_objects(phase),
        "arrival_time": origin_time + microseconds(fields.numbers(parts["time"], "the travel time")),
        "weight": np.where(quality < UNUSED_CLASS, CLASS_FACTOR**quality, 0.0),
        "line": fields.lines,
    }
