"""Where each event's picks lie in a stored catalogue. They need not be together, or in one chunk."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from raypipe.catalogues.events import EVENT_KEY, Keys, event_keys
from raypipe.numerics.kernel import Integers
from raypipe.results.columns import Columns, joined, take
from raypipe.runtime.arrays import ROWS_PER_CHUNK, read_columns, stream_columns

_MERGED = {"first": "min", "last": "max", "count": "sum", "has_origin": "max"}


class Group(NamedTuple):
    """Events that follow one another."""

    first_event: int
    keys: Keys
    rows: slice  # their picks are among these
    picks: int


class EventSpans:
    """Over events, in the order of their first picks."""

    def __init__(self, catalogue: Path) -> None:
        spans, start = pd.DataFrame(dict.fromkeys(_MERGED, np.empty(0, np.int64)), np.empty(0, np.uint64)), 0
        waiting = []
        for picks in stream_columns(catalogue, EVENT_KEY):
            rows = start + np.arange(len(picks["event_id"]))
            each = {"first": rows, "last": rows, "count": 1, "has_origin": 1 * ~np.isnat(picks["origin_time"])}
            waiting.append(pd.DataFrame(each, event_keys(picks)).groupby(level=0).agg(_MERGED))
            start += len(rows)
            if sum(map(len, waiting)) > len(spans):  # so that merging costs no more than it brings
                spans, waiting = pd.concat([spans, *waiting]).groupby(level=0).agg(_MERGED), []
        spans = pd.concat([spans, *waiting]).groupby(level=0).agg(_MERGED).sort_values("first")
        self._keys = spans.index.to_numpy()
        self._first, self._last, self._count, self._has_origin = (spans[name].to_numpy() for name in _MERGED)

    def around(self, rows: slice) -> slice:
        """Rows that hold every pick of any event with an origin that has one among `rows`."""
        meets = (self._first < rows.stop) & (self._last >= rows.start) & (self._has_origin > 0)
        return slice(
            int(self._first[meets].min(initial=rows.start)), int(self._last[meets].max(initial=rows.stop - 1)) + 1
        )

    def groups(self, picks: int) -> Iterator[Group]:
        """Of about so many picks each. There is always one."""
        reached = np.cumsum(self._count) - self._count
        for events in np.split(np.arange(len(reached)), 1 + np.flatnonzero(np.diff(reached // picks))):
            if not len(events):
                yield Group(0, self._keys, slice(0, 0), 0)
                return
            rows = slice(int(self._first[events[0]]), int(self._last[events].max()) + 1)
            yield Group(int(events[0]), self._keys[events], rows, int(self._count[events].sum()))


def in_chunks(rows: slice) -> Iterator[slice]:
    """Some rows, cut where the store's chunks are."""
    for start in range(rows.start - rows.start % ROWS_PER_CHUNK, rows.stop * (rows.stop > rows.start), ROWS_PER_CHUNK):
        yield slice(max(start, rows.start), min(start + ROWS_PER_CHUNK, rows.stop))


def picks_among(
    catalogue: Path, rows: slice, keyed_by: Iterable[str], is_wanted: Callable[[Columns], np.ndarray], names: list[str]
) -> tuple[Integers, Columns]:
    """The places and the variables of those of some rows that are wanted, which the columns `keyed_by` tell."""
    places, parts = [np.empty(0, np.int64)], [read_columns(catalogue, slice(0), names)]
    for part in in_chunks(rows):
        keys = read_columns(catalogue, part, keyed_by)
        if len(wanted := np.flatnonzero(is_wanted(keys))):
            others = read_columns(catalogue, part, [name for name in names if name not in keys])
            places.append(part.start + wanted)
            parts.append(take(keys | others, wanted))
    return np.concatenate(places), joined(parts)
