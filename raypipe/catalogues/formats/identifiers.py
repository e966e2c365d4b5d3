"""The identifiers of events, so that one event has one and two events have two."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from raypipe.files.dates import Dates, as_text
from raypipe.results.columns import blank, factorized

Texts = NDArray[np.object_]


def whole_numbers(names: Texts) -> Texts:
    """pandas writes 3 as 3.0 in a column that has gaps. Any other text stays as it is, 0012 and 1E5 included."""
    codes, distinct = factorized(names)
    text = pa.array(distinct, pa.string())
    if not pc.any(pc.match_substring(text, ".0")).as_py():
        return names
    plain: Texts = pc.replace_substring_regex(text, r"^(-?\d+)\.0+$", r"\1").to_numpy(zero_copy_only=False)
    return plain[codes]


class EventNamer:
    """Names one file's events, block by block. One without an identifier is named by its origin time.

    Later ones with the same time, or with none, get `_2`, `_3` and so on after it.
    """

    def __init__(self) -> None:
        self._seen = np.empty(0, np.int64)  # the sorted times of the events that have been named

    def named_by_picks(self, identifiers: Texts, origin_times: Dates, event: np.ndarray, arrival_times: Dates) -> Texts:
        """The time of an event's first pick stands in for an origin time that it lacks."""
        first_times = blank(len(identifiers), arrival_times.dtype)
        np.fmin.at(first_times, event, arrival_times)
        return self.named(identifiers, np.where(np.isnat(origin_times), first_times, origin_times))

    def named(self, identifiers: Texts, origin_times: Dates) -> Texts:
        lacks = identifiers == ""
        names, times = as_text(origin_times[lacks]), origin_times[lacks].astype("M8[us]").view(np.int64)
        before = np.searchsorted(self._seen, times, "right") - np.searchsorted(self._seen, times, "left")
        number = 1 + before + pd.Series(times).groupby(times).cumcount().to_numpy()
        names[number > 1] += "_" + number[number > 1].astype(str).astype(object)
        self._seen = np.sort(np.append(self._seen, times), kind="stable")
        identifiers = identifiers.copy()
        identifiers[lacks] = names
        return identifiers
