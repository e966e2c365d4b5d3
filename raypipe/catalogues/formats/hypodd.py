"""hypoDD's phase files: a `#` line for each event, then station, travel time, weight and phase."""

from collections.abc import Iterator

import numpy as np

from raypipe.catalogues.formats.blocks import event_blocks, event_numbers, events_of_picks
from raypipe.catalogues.formats.hypocentres import EVENT_LINE, hypocentres
from raypipe.files.dates import microseconds
from raypipe.files.inputs import Input
from raypipe.files.lines import as_objects
from raypipe.results.columns import Columns

HYPODD_EVENT = r"^\s*#\s*\d{4}(\s+\d+){4}(\s+\S+){4}"
_EVENT = r"^\s*#"


def read_hypodd(source: Input) -> Iterator[Columns]:
    for lines in event_blocks(source, _EVENT):
        lines = lines[lines.matching(r"^\s*[^\s*]")]
        is_event = lines.matching(_EVENT)
        events = hypocentres(source, lines[is_event].replaced(_EVENT, ""), EVENT_LINE)
        picks = events_of_picks(source, events, event_numbers(lines, is_event, ~is_event))
        phases = lines[~is_event]
        words = phases.words()
        phases.refuse_lines(words.counts < 4, "expected station, travel time, weight and phase")
        travel_time = phases.numbers(words[1], "the travel time", (-1e6, 1e6))
        weight = phases.numbers(words[2], "the weight")
        if (weight < 0).any():
            source.not_kept("the minus signs of weights, which tell ph2dt to keep a pick")
        yield picks | {
            "station": as_objects(words[0]),
            "phase": as_objects(words[3]),
            "arrival_time": picks["origin_time"] + microseconds(travel_time),
            "weight": np.abs(weight),
            "line": phases.lines,
        }
