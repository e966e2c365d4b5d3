"""Which picks belong together: those of one event, and of one station's reading of it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from raypipe.catalogues.codes import by_station, site_name
from raypipe.catalogues.picks import map_axes
from raypipe.results.columns import Columns, factorized, is_blank

Keys = NDArray[np.uint64]
EVENT_KEY = ("event_id", "origin_time")
STATION_KEY = ("network", "station")
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def keys_of(columns: Iterable[NDArray[Any]]) -> Keys:
    """A number for each row, which is the same for equal rows in any chunk."""
    keys = np.zeros(1, np.uint64)
    for column in columns:
        if column.dtype == object:
            codes, texts = factorized(column)
            own = pd.util.hash_array(texts.astype(str).astype(object), categorize=False)[codes]
        else:
            own = column.view(np.uint64)
        keys = (keys ^ own) * _MIXER
        keys ^= keys >> np.uint64(29)
    return keys


def event_keys(picks: Columns) -> Keys:
    """Files may number their events alike, so the origin time counts too."""
    return keys_of(picks[name] for name in EVENT_KEY)


def reading_keys(picks: Columns) -> Keys:
    """A reading is one station's picks of one event. A station without a code goes by its place."""
    sites = by_station(site_name, picks)
    lacks_code = is_blank(sites)
    place = [np.where(lacks_code, picks[f"station_{axis}"], 0.0) for axis in map_axes(picks)]
    return keys_of([*(picks[name] for name in (*EVENT_KEY, "network")), sites, *place])
