"""The lists of hypocentres that hypoDD and GrowClust read and write: a line of words for each event, and no header."""

from typing import NamedTuple

import pyarrow.compute as pc

from raypipe.catalogues.details import detail, unless_zero
from raypipe.catalogues.formats.blocks import origins
from raypipe.files.inputs import Input
from raypipe.files.lines import Lines, Rows, all_lines, as_objects
from raypipe.results.columns import Columns

_TIME = ("year", "month", "day", "hour", "minute", "second")
_PLACE = ("latitude", "longitude", "depth")
_ERRORS = ("event_horizontal_error_km", "event_depth_error_km", "event_rms")
_NUMBER, _CALENDAR = r"\s+-?\d*\.\d*", r"\d{4}(\s+\d{1,2}){4}"


class HypocentreList(NamedTuple):
    name: str
    mark: str  # a pattern that its lines have
    columns: tuple[str, ...]  # an empty name stands for one that is not kept
    unkept: str = ""


# The line of an event in hypoDD's phase file, after its #.
EVENT_LINE = HypocentreList(
    "GrowClust's event list",
    rf"^\s*{_CALENDAR}\s+-?[\d.]+({_NUMBER}){{2}}(\s+(-?[\d.]+|(?i:nan))){{5}}\s+\S+\s*$",
    (*_TIME, *_PLACE, "event_magnitude", *_ERRORS, "event_id"),
)
HYPOCENTRE_LISTS = (
    EVENT_LINE,
    HypocentreList(
        "hypoDD's event list",
        rf"^\s*(\d{{6}}|\d{{8}})\s+\d{{1,8}}({_NUMBER}){{2}}(\s+(-?[\d.]+|(?i:nan))){{5}}\s+\d+(\s+\d)?\s*$",
        ("date", "clock", *_PLACE, "event_magnitude", *_ERRORS, "event_id"),
    ),
    HypocentreList(
        "hypoDD's hypocentres",
        rf"^\s*\d+({_NUMBER}){{3}}.*\s{_CALENDAR}{_NUMBER}{_NUMBER}(\s+\S+){{1,7}}\s*$",
        ("event_id", *_PLACE, *_TIME, "event_magnitude"),
        "offsets, errors, counts of links, RMS and clusters",
    ),
    HypocentreList(
        "GrowClust's catalogue",
        rf"^\s*{_CALENDAR}{_NUMBER}\s+\d+({_NUMBER}){{4}}(\s+\d+){{6}}{_NUMBER}",
        (*_TIME, "event_id", *_PLACE, "event_magnitude", *[""] * 8, *_ERRORS[:2]),
        "clusters, counts of links, RMS, errors in time and first origins",
    ),
)


def read_hypocentres(source: Input, layout: HypocentreList) -> tuple[Rows, Columns]:
    lines = all_lines(source.path, source.options.encoding)
    lines = lines[lines.matching(r"^\s*[^\s#*]")]
    if layout.columns[0] == "event_id":  # in a .reloc file, the offsets and errors may touch, or overflow to stars
        lines = lines.replaced(rf"^(\s*\d+(?:{_NUMBER}){{3}}).*?(\s{_CALENDAR}{_NUMBER})", r"\1\2")
    return lines, hypocentres(source, lines, layout)


def hypocentres(source: Input, lines: Lines, layout: HypocentreList) -> Columns:
    words = lines.words()
    expected = ", ".join(filter(None, layout.columns)).replace("event_", "")
    lines.refuse_lines(words.counts < len(layout.columns), f"expected {expected}")
    text = {name: words[at] for at, name in enumerate(layout.columns)}
    if "date" in text:  # yyyymmdd, and hhmmssss in hundredths of a second, both without leading zeros
        date, clock, cut = (
            pc.utf8_lpad(text["date"], 8, "0"),
            pc.utf8_lpad(text["clock"], 8, "0"),
            pc.utf8_slice_codeunits,
        )
        second = pc.binary_join_element_wise(cut(clock, 4, 6), cut(clock, 6), ".")
        parts = cut(date, 0, 4), cut(date, 4, 6), cut(date, 6), cut(clock, 0, 2), cut(clock, 2, 4), second
        text |= dict(zip(_TIME, parts, strict=True))
    if layout.unkept or (words.counts > len(layout.columns)).any():
        source.not_kept(layout.unkept or "the columns after an event's identifier")
    errors = {name: unless_zero(detail(source, text[name], name, least=0)) for name in _ERRORS if name in text}
    magnitude = detail(source, text["event_magnitude"], "magnitude", least=-9)
    return (
        origins(lines, [text[name] for name in (*_TIME, *_PLACE)])
        | errors
        | {
            "event_id": as_objects(text["event_id"]),
            "event_magnitude": magnitude,
        }
    )
