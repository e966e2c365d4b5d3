"""What the text formats share in which a line for each event is followed by lines for its picks."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from raypipe.catalogues.picks import LATITUDES, LONGITUDES, from_events
from raypipe.files.dates import moments
from raypipe.files.inputs import Input
from raypipe.files.lines import Lines, Mask, spaced_blocks, whole_groups
from raypipe.results.columns import Columns


def event_blocks(source: Input, event: str) -> Iterator[Lines]:
    """The file in blocks of whole events, each of which starts at a line with a pattern."""
    return whole_groups(spaced_blocks(source.path, source.options.encoding), lambda lines: lines.matching(event))


def event_numbers(lines: Lines, is_event: Mask, is_pick: Mask) -> np.ndarray:
    """For each line of picks, the number of the event that it follows."""
    numbers = np.cumsum(is_event)[is_pick] - 1
    lines[is_pick].refuse_lines(numbers < 0, "expected an event's line before this one")
    return numbers


def origins(lines: Lines, fields: Sequence[pa.Array]) -> Columns:
    """From nine columns of text: year to second, latitude, longitude and depth."""
    return {
        "origin_time": moments(lines, fields[:6], "the origin time"),
        "event_latitude": lines.numbers(fields[6], "the latitude", LATITUDES),
        "event_longitude": lines.numbers(fields[7], "the longitude", LONGITUDES),
        "event_depth_km": lines.numbers(fields[8], "the depth"),
    }


def events_of_picks(source: Input, events: Columns, numbers: np.ndarray) -> Columns:
    """Each pick's copy of its event's columns. An event without a pick has no row, and is counted."""
    has_picks = np.bincount(numbers[numbers >= 0], minlength=len(events["origin_time"])) > 0
    source.leave_out(np.count_nonzero(~has_picks), "events without picks")
    return from_events(events, numbers)
