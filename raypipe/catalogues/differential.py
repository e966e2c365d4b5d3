"""Differential times between pairs of events: hypoDD's dt.cc and dt.ct, GrowClust's file, or a table."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from raypipe.catalogues.formats.blocks import event_blocks, event_numbers
from raypipe.catalogues.formats.identifiers import whole_numbers
from raypipe.files.cells import container
from raypipe.files.headers import Column
from raypipe.files.inputs import Input
from raypipe.files.lines import Lines, as_objects
from raypipe.files.tables import read_table
from raypipe.files.text import head_text
from raypipe.numerics.kernel import Floats, Integers
from raypipe.results.columns import Columns

_PAIR = r"^\s*#"
_STARTS_WITH_PAIR = re.compile(r"\s*#\s*\S+\s+\S+(\s+[-+.\deE]+)?\s*\n\s*\S+\s+[-+.\d]")
_SECONDS, _WEIGHTS = (-1e5, 1e5), (0.0, 1e6)
# hypoDD's mark for a pair whose origin times are not known.
_NO_CORRECTION = -999.0
_COLUMNS = (
    Column("first", "text", "event1 eventid1 id1 evid1 firstevent", required=True),
    Column("second", "text", "event2 eventid2 id2 evid2 secondevent", required=True),
    Column("station", "text", "station sta stationcode", required=True),
    Column("phase", "text", "phase pha", required=True),
    Column("seconds", "number", "differentialtime difftime dt", required=True, bounds=_SECONDS),
    Column("weight", "number", "weight cc correlation coefficient", bounds=_WEIGHTS),
)


class Differences(NamedTuple):
    """Each is the travel time from one event less that from another, both from their catalogue's origin times."""

    first: np.ndarray  # over pairs: the events' identifiers
    second: np.ndarray
    pair: Integers  # over times, like the rest
    station: np.ndarray
    phase: np.ndarray
    seconds: Floats
    weight: Floats
    are_picks: bool  # or else they are from correlation


def read_differences(source: Input, sign: int) -> Iterator[Differences]:
    """In batches. With a `sign` of −1, the file's correlation times are the second event's less the first's."""
    is_text = source.content is None and container(source.path) == "text"
    if is_text and _STARTS_WITH_PAIR.match(head_text(source.path, source.options.encoding)):
        for lines in event_blocks(source, _PAIR):
            yield _of_lines(source, lines[lines.matching(r"^\s*[^\s*]")], sign)
    else:
        for _, table in read_table(source, _COLUMNS, "a table of differential times"):
            yield _of_table(table, sign)


def _of_lines(source: Input, lines: Lines, sign: int) -> Differences:
    """A line of dt.cc has station, time, weight and phase. One of dt.ct has both travel times."""
    is_pair = lines.matching(_PAIR)
    pair, heads, rows = event_numbers(lines, is_pair, ~is_pair), lines[is_pair].replaced(_PAIR, ""), lines[~is_pair]
    names, words = heads.words(), rows.words()
    heads.refuse_lines((names.counts < 2) | (names.counts > 3), "expected two events and perhaps a correction")
    are_picks = bool(len(rows)) and words.counts[0] == 5
    expected = "station, two travel times, weight and phase" if are_picks else "station, time, weight and phase"
    rows.refuse_lines(words.counts != 4 + are_picks, f"expected {expected}")
    seconds = rows.numbers(words[1], "the time", _SECONDS)
    if are_picks:
        seconds = seconds - rows.numbers(words[2], "the second time", _SECONDS)
    else:
        correction = np.nan_to_num(heads.numbers(names[2], "the correction of the origin times", _SECONDS))
        seconds = sign * (seconds - np.where(correction == _NO_CORRECTION, np.nan, correction)[pair])
    weight = rows.numbers(words[2 + int(are_picks)], "the weight", _WEIGHTS)
    first, second = (whole_numbers(as_objects(names[at])) for at in (0, 1))
    station, phase = as_objects(words[0]), as_objects(words[3 + int(are_picks)])
    return Differences(first, second, pair, station, phase, seconds, weight, bool(are_picks))


def _of_table(table: Columns, sign: int) -> Differences:
    first, second, count = whole_numbers(table["first"]), whole_numbers(table["second"]), len(table["phase"])
    weight = np.nan_to_num(table.get("weight", np.ones(count)), nan=1.0)
    seconds = sign * table["seconds"]
    return Differences(first, second, np.arange(count), table["station"], table["phase"], seconds, weight, False)
