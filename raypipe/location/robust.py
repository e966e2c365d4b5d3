"""The soft L1 loss, and the step that minimises it for one event when times are linear in the origin.

With u a residual over its error, and c the knee, the loss is c²(√(1 + u²/c²) − 1): least squares for u ≪ c, and least
absolute values beyond. The knee follows the event's own scatter, so only the ratios of the errors count.
"""

import math
from typing import NamedTuple

import numpy as np

from raypipe.location.normal import UNKNOWNS, Bounds, Normal, Step, best_step, change_by, no_picks, with_pick
from raypipe.location.region import DOWN, EAST, NORTH, TIME
from raypipe.numerics.kernel import Floats, Integers, kernel
from raypipe.numerics.lanes import DOUBLE_LANES, in_all_lanes, load_lanes, root, store_lanes, sum_of_four
from raypipe.numerics.selection import MAD_TO_SIGMA, ranked

# The knee is at this many times the scatter, which keeps 97% of the efficiency of least squares.
KNEE = 1.5
_MOST_REWEIGHTINGS = 30
# Reweighting stops when it gains less than this part of the square of the scatter.
_SETTLED = 1e-4
# The rows of `room`. The first four are the derivatives: east, north, down and with the origin time.
_CLOCK, _RESIDUAL, _PRECISION, _WEIGHT, _ROWS = range(3, 8)


class Linear(NamedTuple):
    """Residuals and derivatives at some origins. It can name some events without a copy of their picks."""

    counts: Integers  # of each event's picks
    starts: Integers  # of those in `residual` and `derivatives`
    firsts: Integers  # and in `precision` and `clock`
    least_scatter_s: Floats  # of each event
    residual: Floats
    derivatives: Floats
    precision: Floats  # one over a pick's error
    clock: Floats  # the derivative with the origin time

    def take(self, events: Integers) -> "Linear":
        of_events = ("counts", "starts", "firsts", "least_scatter_s")
        return self._replace(**{name: getattr(self, name)[events] for name in of_events})


class Proposal(NamedTuple):
    step: Step
    scatter: float  # of the residuals over their errors, before the step
    gain: float  # the fall in loss that the step promises, over the square of the scatter


def room_for(linear: Linear) -> Floats:
    """To work on one event's picks in, several at a time."""
    return np.empty((_ROWS, linear.counts.max(initial=0) + DOUBLE_LANES))


@kernel(inline=True)
def _load(linear: Linear, event: int, room: Floats) -> tuple[int, float]:
    """Lay out the picks that have rays, and blanks after them. Returns their number and their greatest precision."""
    count, most = 0, 0.0
    for pick in range(linear.counts[event]):
        own, row = np.uint64(linear.starts[event] + pick), np.uint64(linear.firsts[event] + pick)
        precision = linear.precision[row]
        if not math.isnan(linear.residual[own]):
            at = np.uint64(count)
            for unknown in range(UNKNOWNS - 1):
                room[unknown, at] = linear.derivatives[own, unknown]
            room[_CLOCK, at], room[_RESIDUAL, at] = linear.clock[row], linear.residual[own]
            room[_PRECISION, at] = precision
            room[_WEIGHT, at] = abs(linear.residual[own]) * precision
            count, most = count + 1, max(most, precision)
    for values in room[:_WEIGHT]:
        store_lanes(values, count, in_all_lanes(0.0))
    return count, most


@kernel(inline=True)
def _reweighted(room: Floats, count: int, step: Step, knee: float) -> float:
    """Give the picks the loss's weights after a step, and return the loss. A weight is the loss's slope over u."""
    total, per_knee = in_all_lanes(0.0), 1 / knee
    for at in range(0, count, DOUBLE_LANES):
        change = (
            load_lanes(room[EAST], at) * step[EAST]
            + load_lanes(room[NORTH], at) * step[NORTH]
            + load_lanes(room[DOWN], at) * step[DOWN]
        )
        precision = load_lanes(room[_PRECISION], at)
        u = (
            (load_lanes(room[_RESIDUAL], at) - (change + load_lanes(room[_CLOCK], at) * step[TIME]))
            * precision
            * per_knee
        )
        hypotenuse = root(1 + u * u)
        store_lanes(room[_WEIGHT], at, precision * precision / hypotenuse)
        total = total + (hypotenuse - 1)
    return knee**2 * sum_of_four(total)


@kernel(inline=True)
def _normal_equations(room: Floats, count: int) -> Normal:
    sums = no_picks()
    for pick in range(count):
        at = np.uint64(pick)
        slopes = room[EAST, at], room[NORTH, at], room[DOWN, at]
        sums = with_pick(sums, slopes, room[_CLOCK, at], room[_RESIDUAL, at], room[_WEIGHT, at])
    return sums


@kernel()
def propose(linear: Linear, event: int, bounds: Bounds, room: Floats) -> Proposal:
    """The best step, by iteratively reweighted least squares.

    The scatter is from the median residual, not counting the few that the origin can fit exactly.
    """
    step = 0.0, 0.0, 0.0, 0.0
    count, most_precision = _load(linear, event, room)
    if not count:
        return Proposal(step, math.nan, math.nan)
    median = ranked(room[_WEIGHT, :count], min((count + UNKNOWNS) // 2, count - 1))
    scatter = max(MAD_TO_SIGMA * median, linear.least_scatter_s[event] * most_precision)
    first = before = _reweighted(room, count, step, KNEE * scatter)
    for _ in range(_MOST_REWEIGHTINGS):
        step = best_step(_normal_equations(room, count), bounds)
        after = _reweighted(room, count, step, KNEE * scatter)
        is_settled, before = abs(before - after) < _SETTLED * scatter**2, after
        if is_settled:
            break
    return Proposal(step, scatter, (first - before) / scatter**2)


@kernel()
def gain_of(own: Linear, event: int, other: Linear, its_event: int, step: Step, scatter: float) -> float:
    """How far another's residuals after a step lower an event's loss, over the picks that have both.

    It is −∞ if most lose their rays.
    """
    gain, had, shared, per_knee = 0.0, 0, 0, 1 / (KNEE * scatter)
    for pick in range(own.counts[event]):
        here, there = np.uint64(own.starts[event] + pick), np.uint64(other.starts[its_event] + pick)
        row = np.uint64(own.firsts[event] + pick)
        scale, before = own.precision[row] * per_knee, own.residual[here]
        after = other.residual[there] - change_by(other.derivatives[there], own.clock[row], step)
        change = math.sqrt(1 + (before * scale) ** 2) - math.sqrt(1 + (after * scale) ** 2)
        had += not math.isnan(before)
        if not math.isnan(change):
            gain, shared = gain + change, shared + 1
    return KNEE**2 * gain if 2 * shared > had and shared >= min(had, UNKNOWNS) else -math.inf


@kernel()
def _compare(own: Linear, other: Linear, steps: Floats, scatters: Floats, gains: Floats) -> None:
    for event in range(len(gains)):
        step = steps[event, EAST], steps[event, NORTH], steps[event, DOWN], steps[event, TIME]
        gains[event] = gain_of(own, event, other, event, step, scatters[event])


def gains_of(own: Linear, other: Linear, scatters: Floats, steps: Floats | None = None) -> Floats:
    """`gain_of` for each event."""
    gains = np.empty(len(scatters))
    _compare(own, other, np.zeros((len(gains), UNKNOWNS)) if steps is None else steps, scatters, gains)
    return gains


@kernel()
def _propose_all(linear: Linear, depth_range: Floats, is_planar: bool, room: Floats, steps: Floats) -> None:
    for event in range(len(steps)):
        step = propose(linear, event, Bounds(0.0, depth_range[event, 0], depth_range[event, 1], is_planar), room).step
        for unknown in range(UNKNOWNS):
            steps[event, unknown] = step[unknown]


def best_steps(linear: Linear, depth_range: Floats, is_planar: bool) -> Floats:
    """Each event's, undamped. `depth_range` has the least and the greatest change."""
    steps = np.empty((len(linear.counts), UNKNOWNS))
    _propose_all(linear, depth_range, is_planar, room_for(linear), steps)
    return steps
