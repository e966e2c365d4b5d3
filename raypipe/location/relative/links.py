"""The differential times that link events.

A ray joins an event to a channel, which is one phase at one station. It is timed once, however many pairs it is in.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from raypipe.numerics.kernel import Floats, Integers, Singles, kernel

Indices = NDArray[np.int32]
PICKS, CORRELATIONS = range(2)
_NEIGHBOURS = 20
# A pair needs so many times to join two clusters: as many as it has unknowns.
_FEWEST_TIMES = 4


class Links(NamedTuple):
    """The times of one pair follow those of the last."""

    first: Integers  # over pairs: the two events, the kind of times, and their number
    second: Integers
    kind: Integers
    counts: Integers
    channel: Indices  # over times
    seconds: Singles
    precision: Singles  # only its ratios within one kind count

    @classmethod
    def joined(cls, parts: list["Links"]) -> "Links":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def take(self, is_kept: NDArray[np.bool_]) -> "Links":
        """Some of the pairs."""
        if is_kept.all():
            return self
        of_times = np.repeat(is_kept, self.counts)
        return Links._make((*(each[is_kept] for each in self[:4]), *(each[of_times] for each in self[4:])))


class Arrivals(NamedTuple):
    """The picks that locate their events, by event and by channel."""

    edges: Integers  # of each event's
    channel: Integers
    observed: Floats
    error_s: Floats


def pick_links(arrivals: Arrivals, places: Floats, reach_km: Floats) -> Links:
    """Of each event with its nearest neighbours that are within its reach. `places` are points in km."""
    events = np.flatnonzero(np.diff(arrivals.edges) > 0)
    km, nearest = KDTree(places[events]).query(places[events], list(range(1, _NEIGHBOURS + 2)))
    own, rank = np.nonzero(km <= reach_km[events, None])
    ends = np.sort([events[own], events[nearest[own, rank]]], axis=0)
    first, second = np.divmod(np.unique((ends[0] * len(places) + ends[1])[ends[0] < ends[1]]), len(places))
    counts, rows = np.zeros(len(first), np.int64), np.empty((0, 2), np.int32)
    _common_channels(arrivals, first, second, counts, rows)
    _common_channels(arrivals, first, second, counts, rows := np.empty((counts.sum(), 2), np.int32))
    one, other = rows.T
    seconds, error_s = arrivals.observed[one] - arrivals.observed[other], arrivals.error_s.astype(np.float32)
    channel, precision = arrivals.channel.astype(np.int32)[one], np.reciprocal(np.hypot(error_s[one], error_s[other]))
    links = Links(first, second, np.full(len(first), PICKS), counts, channel, seconds.astype(np.float32), precision)
    return links.take(counts > 0)


@kernel()
def _common_channels(arrivals: Arrivals, firsts: Integers, seconds: Integers, counts: Integers, rows: Indices) -> None:
    """Count each pair's; and if there is room for them, give the rows of its two picks."""
    found = 0
    for pair in range(len(counts)):
        one, other, start = arrivals.edges[firsts[pair]], arrivals.edges[seconds[pair]], found
        while one < arrivals.edges[firsts[pair] + 1] and other < arrivals.edges[seconds[pair] + 1]:
            order = arrivals.channel[one] - arrivals.channel[other]
            if order == 0 and found < len(rows):
                rows[found, 0], rows[found, 1] = one, other
            found, one, other = found + (order == 0), one + (order <= 0), other + (order >= 0)
        counts[pair] = found - start


def clusters_of(links: Links, count: int) -> Integers:
    """Each event's, numbered from the largest; −1 for one without links."""
    is_strong = links.counts >= _FEWEST_TIMES
    graph = coo_array((links.counts[is_strong], (links.first[is_strong], links.second[is_strong])), (count, count))
    labels = connected_components(graph, directed=False)[1]
    sizes = np.bincount(labels)
    ranks = np.argsort(np.argsort(-sizes, kind="stable"))
    return np.where(sizes[labels] > 1, ranks[labels], -1)


def ray_keys(links: Links, channel_count: int, pairs: slice) -> tuple[slice, Integers, Integers]:
    """The rows of some pairs' times, and a number for the two rays of each, which rises by event and by channel."""
    start, counts = links.counts[: pairs.start].sum(), links.counts[pairs]
    rows = slice(start, start + counts.sum())
    one, other = (np.repeat(events[pairs], counts) * channel_count + links.channel[rows] for events in links[:2])
    return rows, one, other
