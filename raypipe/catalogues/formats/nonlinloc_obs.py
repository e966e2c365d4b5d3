"""NonLinLoc's observations: a line for each pick, a blank line between events, and no origins.

A line is: station, instrument, component, onset, phase, first motion, date, hour and minute, seconds, GAU, error, coda
duration, amplitude, period[, prior weight]. The phase lines of a .hyp file start in the same way.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from raypipe.catalogues.details import detail, onsets, polarities, unless_zero
from raypipe.catalogues.formats.identifiers import EventNamer
from raypipe.files.dates import moments
from raypipe.files.inputs import Input
from raypipe.files.lines import Lines, Mask, Words, as_objects, forward_fill, matches, spaced_blocks, whole_groups
from raypipe.results.columns import Columns, blank

NONLINLOC_PICK = r"^\s*(\S+\s+){6}\d{8}\s+\d{1,4}\s+-?[\d.]+\s+GAU\s"
_NAME, _END, _COMMENT = r"^\s*PUBLIC_ID\s", r"^\s*(!?END_\w+\s*)?$", r"^\s*(#|!END|PHASE ID )"


def read_observations(source: Input) -> Iterator[Columns]:
    namer = EventNamer()
    for lines in whole_groups(spaced_blocks(source.path, source.options.encoding), lambda each: each.matching(_END)):
        is_name, is_pick = lines.matching(_NAME), _is_pick(lines)
        edge = forward_fill(is_name | lines.matching(_END))[is_pick]
        edges, event = np.unique(edge, return_inverse=True)
        phases = lines[is_pick]
        picks = observations(source, phases, phases.words())
        names = np.where((edges >= 0) & is_name[edges], as_objects(lines[edges].words()[1]), "")
        no_origins = blank(len(edges), picks["arrival_time"].dtype)
        names = namer.named_by_picks(np.where(names == "None", "", names), no_origins, event, picks["arrival_time"])
        yield picks | {"event_id": names[event]}


def _is_pick(lines: Lines) -> Mask:
    return ~lines.matching(f"{_NAME}|{_END}|{_COMMENT}")


def observations(source: Input, lines: Lines, words: Words) -> Columns:
    lines.refuse_lines((words.counts < 11) | ~matches(words[6], r"^\d{8}$"), "expected a whole phase line")
    date, clock, cut = words[6], pc.utf8_lpad(words[7], 4, "0"), pc.utf8_slice_codeunits
    fields = [cut(date, 0, 4), cut(date, 4, 6), cut(date, 6, 8), cut(clock, 0, 2), cut(clock, 2, 4), words[8]]
    error, phase = lines.numbers(words[10], "ErrMag"), as_objects(words[4])
    if matches(words[1], "[^?]").any():
        source.not_kept("instruments")
    measured = {"coda_duration": words[11], "amplitude": words[12], "period": words[13]}
    return {name: unless_zero(detail(source, text, name, least=0)) for name, text in measured.items()} | {
        "station": as_objects(words[0]),
        "channel": as_objects(words[2]),
        "onset": onsets(words[3]),
        "phase": np.where(phase == "?", "", phase),
        "polarity": polarities(words[5]),
        "arrival_time": moments(lines, fields, "the arrival time"),
        "time_uncertainty": np.where(error > 0, error, np.nan),
        "weight": detail(source, words[14], "PriorWt", least=0),
        "line": lines.lines,
    }
