"""The one priority queue: a ring of narrow buckets of time, each a linked list.

Nodes in one bucket come out in any order, so the buckets' width bounds the error of the ordering.
A node may be in the queue several times; its first appearance is the one that counts.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from raypipe.numerics.kernel import Integers, Records, kernel, wide

# The ring spans the time across several cells, so an entry seldom lies beyond it. Its size is a power of two.
_RING = 1 << 14
# Room for a small grid's front. It is doubled whenever it runs short.
_FIRST_ROOM = 1 << 15
_ENTRY = np.dtype([("time", "f4"), ("node", "u4"), ("next", "i4")])
# Places in `Queue.state`: the bucket that is due, the first entry on the free list, the entries ever used, and those
# that wait.
_NOW, _FREE, _USED, _COUNT = range(4)


class Queue(NamedTuple):
    heads: np.ndarray  # each bucket's first entry, or −1
    entries: Records
    state: Integers
    per_second: float  # buckets


def make_queue(width_s: float, seeds: int) -> Queue:
    state = np.zeros(4, np.int64)
    state[_FREE] = -1
    return Queue(np.full(_RING, -1, np.int32), np.empty(seeds + _FIRST_ROOM, _ENTRY), state, 1 / width_s)


def drain(queue: Queue, advance: Callable[[Queue], None]) -> None:
    """Call a kernel that works until the queue is empty or short of room, with more room each time."""
    advance(queue)
    while queue.state[_COUNT]:
        queue = queue._replace(entries=np.concatenate([queue.entries, np.empty_like(queue.entries)]))
        advance(queue)


@kernel(inline=True)
def can_go_on(queue: Queue, room: int) -> bool:
    return 0 < queue.state[_COUNT] < len(queue.entries) - room


@kernel(inline=True)
def _key(queue: Queue, record: Records) -> int:
    return int(min(record["time"] * queue.per_second, 1e18))


@kernel(inline=True)
def _link(queue: Queue, entry: int) -> None:
    """An entry beyond the ring waits in its last bucket."""
    now, record = queue.state[_NOW], queue.entries[np.uint64(entry)]
    bucket = min(max(_key(queue, record), now), now + _RING - 1) & (_RING - 1)
    record["next"], queue.heads[bucket] = queue.heads[bucket], entry


@kernel(inline=True)
def push(queue: Queue, node: int, time: float) -> None:
    state = queue.state
    entry = state[_FREE]
    if entry >= 0:
        state[_FREE] = queue.entries[entry]["next"]
    else:
        entry = state[_USED]
        state[_USED] += 1
    queue.entries[np.uint64(entry)]["time"], queue.entries[np.uint64(entry)]["node"] = time, node
    state[_COUNT] += 1
    _link(queue, entry)


@kernel()
def _skip_ahead(queue: Queue) -> None:
    """After a lap with nothing due, go straight to the earliest entry."""
    chain, earliest = -1, 1 << 62
    for bucket in range(_RING):
        while queue.heads[bucket] >= 0:
            entry = int(queue.heads[bucket])
            record = queue.entries[entry]
            queue.heads[bucket], record["next"] = record["next"], chain
            chain = entry
            earliest = min(earliest, _key(queue, record))
    queue.state[_NOW] = earliest
    while chain >= 0:
        following = int(queue.entries[chain]["next"])
        _link(queue, chain)
        chain = following


@kernel(inline=True)
def take(queue: Queue) -> Records:
    """The next entry of a queue that is not empty. It is good until the next push."""
    state, idle = queue.state, 0
    while True:
        bucket = state[_NOW] & (_RING - 1)
        entry = queue.heads[bucket]
        if entry < 0:
            state[_NOW] += 1
            idle += 1
            if idle == _RING:
                _skip_ahead(queue)
                idle = 0
            continue
        record = queue.entries[np.uint64(entry)]
        queue.heads[bucket] = record["next"]
        if _key(queue, record) > state[_NOW]:
            _link(queue, entry)
            continue
        record["next"], state[_FREE] = state[_FREE], entry
        state[_COUNT] -= 1
        return record


@kernel(inline=True)
def pop(queue: Queue) -> int:
    return wide(take(queue)["node"])


@kernel(inline=True)
def more_due(queue: Queue) -> bool:
    """Whether the bucket that the last entry came from has another."""
    entry = queue.heads[queue.state[_NOW] & (_RING - 1)]
    return entry >= 0 and _key(queue, queue.entries[np.uint64(entry)]) <= queue.state[_NOW]


@kernel()
def push_all(queue: Queue, nodes: Integers, times: np.ndarray) -> None:
    for index in range(len(nodes)):
        push(queue, nodes[index], times[index])
