"""Damped Gauss-Newton steps (Geiger's method), for many events at once.

A step that does not lower the loss is taken back. Time has kinks in depth, at every interface, so the next try first
goes less far up or down; only if that fails too is the epicentre damped.

In each round one kernel proposes the steps of all the events that still move, their picks are timed, and another kernel
judges the steps. So any solver can give the times, and it gets many pairs at once.
"""

import math
from typing import NamedTuple

import numpy as np

from raypipe.location.normal import UNKNOWNS, Bounds
from raypipe.location.problem import Fit, Mask, Problem
from raypipe.location.region import DOWN, EAST, NORTH, TIME
from raypipe.location.robust import Linear, gain_of, propose, room_for
from raypipe.numerics.kernel import Floats, Integers, Records, kernel

MOST_STEPS = 60
# An event has settled when a step promises less than this gain, which is a move of a tenth of its standard error.
_SETTLED = 0.005
# Or when its steps are as short as this, in km and s, and as this part of its stations' aperture.
_SHORTEST_STEP, _SHORTEST_PART = 1e-4, 2e-6
# The first step in depth is no longer than this, or than so many apertures.
_FIRST_DEPTH_STEP_KM, _FIRST_DEPTH_APERTURES = 100.0, 1.0
_FIRST_DAMPING, _FACTOR = 0.02, 4.0
# How an event's descent goes: `reach` bounds a step in depth, and `promised` is the gain of the last that was proposed.
_PROGRESS = np.dtype(
    [
        *((name, "f8") for name in ("damping", "reach", "resolution", "promised")),
        ("failures", "i8"),
        ("limits", "f8", 2),
    ]
)


class Solution(NamedTuple):
    """Over events, but for the `fit`, which is over their picks."""

    origins: Floats
    fit: Fit
    scatter: Floats  # NaN if no pick has a ray
    is_settled: Mask
    is_blocked: Mask  # whether it has tried to leave the model

    def take(self, problem: Problem, events: Integers) -> "Solution":
        rows = problem.rows_of(events)
        fit = Fit(*(each[rows] for each in self.fit))
        return Solution(
            self.origins[events], fit, self.scatter[events], self.is_settled[events], self.is_blocked[events]
        )

    def put(self, problem: Problem, events: Integers, other: "Solution", chosen: Integers | None = None) -> None:
        """Take over the solutions of some of a problem's events: all of those, or the `chosen` among them."""
        counts, chosen = problem.counts[events], np.arange(len(events)) if chosen is None else chosen
        starts, places = (np.cumsum(counts) - counts)[chosen], events[chosen]
        _copy_fits(other.fit, starts, self.fit, problem.edges[places], counts[chosen])
        for name in ("origins", "scatter", "is_settled", "is_blocked"):
            getattr(self, name)[places] = getattr(other, name)[chosen]


@kernel(inline=True)
def _copy_fit(source: Fit, start: int, target: Fit, its_start: int, count: int) -> None:
    for pick in range(count):
        here, there = np.uint64(start + pick), np.uint64(its_start + pick)
        target.residual[there] = source.residual[here]
        target.distance_km[there], target.azimuth[there] = source.distance_km[here], source.azimuth[here]
        for unknown in range(UNKNOWNS - 1):
            target.derivatives[there, unknown] = source.derivatives[here, unknown]


@kernel()
def _copy_fits(source: Fit, starts: Integers, target: Fit, its_starts: Integers, counts: Integers) -> None:
    for event in range(len(counts)):
        _copy_fit(source, starts[event], target, its_starts[event], counts[event])


def linear(problem: Problem, fit: Fit) -> Linear:
    of_events = problem.counts, problem.edges[:-1], problem.firsts, problem.least_scatter_s
    picks = problem.times.picks
    return Linear(*of_events, fit.residual, fit.derivatives, picks["precision"], picks["clock"])


def resolution_km(problem: Problem) -> Floats:
    """Origins that are closer than this are the same."""
    return np.minimum(_SHORTEST_STEP, _SHORTEST_PART * problem.aperture_km)


def within_limits(origins: Floats, limits: Floats, is_held: Mask) -> Floats:
    """A depth that is held stays as it is, wherever the solver has rays from it."""
    origins, depths = origins.copy(), origins[:, DOWN]
    origins[:, DOWN] = np.where(is_held, depths, np.minimum(np.maximum(depths, limits[:, 0]), limits[:, 1]))
    return origins


def descend(
    problem: Problem, starts: Floats, is_held: Mask, most_steps: int = MOST_STEPS, known: tuple[Fit, Mask] | None = None
) -> Solution:
    """From each start to the nearest minimum of the loss. The fit at some of the starts may be `known`."""
    count, limits = len(starts), problem.depth_limits(starts)
    asked, starts = starts, within_limits(starts, limits, is_held)
    if known is None:
        first = problem.at(starts)
    else:
        first = Fit(*(each.copy() for each in known[0]))
        others = np.flatnonzero(~known[1] | (starts != asked).any(axis=1))
        some = problem.take(others)
        _copy_fits(some.at(starts[others]), some.edges[:-1], first, problem.edges[others], some.counts)
    found = Solution(starts, first, np.full(count, np.nan), *np.zeros((2, count), bool))
    progress = np.zeros(count, _PROGRESS)
    progress["reach"] = np.minimum(_FIRST_DEPTH_STEP_KM, _FIRST_DEPTH_APERTURES * problem.aperture_km) * ~is_held
    progress["resolution"], progress["limits"] = resolution_km(problem), limits
    here, going, steps = linear(problem, first), np.arange(count), np.empty((count, UNKNOWNS))
    room = room_for(here)
    for steps_left in range(most_steps, -1, -1):
        going = going[: _propose_steps(here, found, progress, problem.region.is_planar, room, going, steps)]
        if not (len(going) and steps_left):
            break
        some, origins = problem.take(going), problem.region.moved(found.origins[going], steps[: len(going)])
        limits = some.depth_limits(origins)
        origins = within_limits(origins, limits, is_held[going])
        fit = some.at(origins)
        _judge_steps(here, found, progress, going, _Tried(steps, origins, limits, fit, linear(some, fit)))
    return found


@kernel()
def _propose_steps(
    here: Linear, found: Solution, progress: Records, is_planar: bool, room: Floats, going: Integers, steps: Floats
) -> int:
    """Bring the events that still move to the front of `going`, with their `steps`. Returns their number."""
    moving = 0
    for event in going:
        own, depth = progress[event], found.origins[event, DOWN]
        least = min(max(own["limits"][0] - depth, -own["reach"]), own["reach"])
        most = min(max(own["limits"][1] - depth, -own["reach"]), own["reach"])
        step, scatter, own["promised"] = propose(here, event, Bounds(own["damping"], least, most, is_planar), room)
        longest = max(abs(step[EAST]), abs(step[NORTH]), abs(step[DOWN]), abs(step[TIME]))
        is_settled = own["promised"] < _SETTLED or longest < own["resolution"]
        found.scatter[event], found.is_settled[event] = scatter, is_settled and scatter > 0
        if not is_settled and math.isfinite(own["promised"]):
            for unknown in range(UNKNOWNS):
                steps[moving, unknown] = step[unknown]
            going[moving], moving = event, moving + 1
    return moving


class _Tried(NamedTuple):
    """Where the steps of the moving events lead."""

    steps: Floats
    origins: Floats
    limits: Floats
    fit: Fit
    linear: Linear


@kernel()
def _judge_steps(here: Linear, found: Solution, progress: Records, going: Integers, tried: _Tried) -> None:
    for row, event in enumerate(going):
        own, step = progress[event], tried.steps[row]
        gain = gain_of(here, event, tried.linear, row, (0.0, 0.0, 0.0, 0.0), found.scatter[event])
        if gain > 0:
            _copy_fit(tried.fit, tried.linear.starts[row], found.fit, here.starts[event], here.counts[event])
            for unknown in range(UNKNOWNS):
                found.origins[event, unknown] = tried.origins[row, unknown]
            own["limits"][0], own["limits"][1] = tried.limits[row, 0], tried.limits[row, 1]
        found.is_blocked[event] = math.isinf(gain) or (found.is_blocked[event] and own["damping"] > _FIRST_DAMPING)
        own["failures"] = 0 if gain > 0 else own["failures"] + 1

        # A poor step cuts the reach in depth, though only so far at once. A good one that used it widens it.
        if gain < own["promised"] / _FACTOR:
            own["reach"] = max(abs(step[DOWN]), own["reach"] / _FACTOR**2) / 2
            is_level = abs(step[DOWN]) < math.sqrt(step[EAST] ** 2 + step[NORTH] ** 2) / _FACTOR
            if is_level or own["failures"] > 2:
                own["damping"] = _FIRST_DAMPING + _FACTOR * own["damping"]
        else:
            own["reach"] = max(own["reach"], 2 * abs(step[DOWN]))
            own["damping"] /= _FACTOR
