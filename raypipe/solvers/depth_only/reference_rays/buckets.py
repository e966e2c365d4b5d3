"""An index from distance to the stretches of a curve that can reach it."""

import math
from typing import NamedTuple

import numpy as np

from raypipe.numerics.kernel import Integers, Records, kernel
from raypipe.solvers.depth_only.reference_rays.curves import RUN, Curve

# A bucket is a quarter of a degree wide, and so holds few reference rays. No ray goes more than ten times round.
BUCKETS_PER_RADIAN = 256.0
LONGEST_ARC = 20 * math.pi
# Rounding in an arc is below this many radians.
ARC_SLACK = 1e-11


class Buckets(NamedTuple):
    """Bucket b owns `stretches[starts[b]:starts[b + 1]]`, each a part of one run."""

    starts: Integers
    stretches: Records


@kernel(inline=True)
def _bucket_range(curve: Curve, node: int) -> tuple[int, int]:
    """The first and last bucket that the rays between a node and the next can land in."""
    one, other = curve.nodes[node], curve.nodes[node + 1]
    least, most = min(one["arc"], other["arc"]) - ARC_SLACK, max(one["arc"], other["arc"]) + ARC_SLACK
    for ends in ((one["source"], other["source"]), (one["receiver"], other["receiver"])):
        least += min(ends[0]["reach"], ends[1]["reach"], 0.0)
        most += max(ends[0]["reach"], ends[1]["reach"], 0.0)
    least, most = min(max(least, 0.0), LONGEST_ARC), min(max(most, 0.0), LONGEST_ARC)
    return int(least * BUCKETS_PER_RADIAN), int(most * BUCKETS_PER_RADIAN)


def make_buckets(curve: Curve) -> Buckets:
    """Sort a curve's runs into buckets of distance."""
    ranges = np.empty((len(curve.runs), 2), np.int64)
    counts = np.zeros(int(LONGEST_ARC * BUCKETS_PER_RADIAN) + 2, np.int64)
    size = _count_runs(curve, ranges, counts[1:])
    starts = np.cumsum(counts[: size + 1])
    stretches = np.empty(starts[size], RUN)
    _fill_stretches(curve, ranges, starts.copy(), stretches)
    return Buckets(starts, stretches)


@kernel()
def _count_runs(curve: Curve, ranges: Integers, counts: Integers) -> int:
    """Fill in each run's first and last bucket, and each bucket's number of runs. Returns the number of buckets."""
    size = 0
    for index in range(len(curve.runs)):
        run = curve.runs[index]
        low, high = _bucket_range(curve, run["first"])
        for node in range(run["first"] + 1, run["last"]):
            first, last = _bucket_range(curve, node)
            low, high = min(low, first), max(high, last)
        ranges[index, 0], ranges[index, 1] = low, high
        size = max(size, high + 1)
        for bucket in range(low, high + 1):
            counts[bucket] += 1
    return size


@kernel()
def _fill_stretches(curve: Curve, ranges: Integers, filled: Integers, stretches: Records) -> None:
    """`filled` is the next free place in each bucket."""
    for index, run in enumerate(curve.runs):
        for bucket in range(ranges[index, 0], ranges[index, 1] + 1):
            stretch = stretches[filled[bucket]]
            stretch["route"], stretch["trend"] = run["route"], run["trend"]
            stretch["first"], stretch["last"] = run["last"], run["first"]
            filled[bucket] += 1
        for node in range(run["first"], run["last"]):
            first, last = _bucket_range(curve, node)
            for bucket in range(first, last + 1):
                stretch = stretches[filled[bucket] - 1]
                stretch["first"], stretch["last"] = min(stretch["first"], node), node + 1
