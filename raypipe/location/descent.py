"""Damped Gauss-Newton steps (Geiger's method), for many events at once.

A step that does not lower the loss is taken back. Time has kinks in depth, at every interface, so the next try first
goes less far up or down; only if that fails too is the epicentre damped.
"""

from dataclasses import dataclass

import numpy as np

from raypipe.location.problem import Fit, Mask, Problem
from raypipe.location.region import DOWN, EAST, NORTH
from raypipe.location.robust import Freedom, Linear, best_steps, gains_of
from raypipe.numerics.kernel import Floats, Integers

MOST_STEPS = 60
# An event has settled when a step promises less than this gain, which is a move of a tenth of its standard error.
_SETTLED = 0.005
# Or when its steps are as short as this, in km and s, and as this part of its stations' aperture.
_SHORTEST_STEP, _SHORTEST_PART = 1e-4, 2e-6
# The first step in depth is no longer than this, or than so many apertures.
_FIRST_DEPTH_STEP_KM, _FIRST_DEPTH_APERTURES = 100.0, 1.0
_FIRST_DAMPING, _FACTOR = 0.02, 4.0


@dataclass
class Solution:
    """Over events, but for the `fit`, which is over their picks."""

    origins: Floats
    fit: Fit
    scatter: Floats  # NaN if no pick has a ray
    is_settled: Mask
    is_blocked: Mask  # whether it has tried to leave the model

    def take(self, problem: Problem, events: Integers) -> "Solution":
        rows = problem.rows_of(events)
        fit = Fit(*(each.take(rows, axis=0) for each in self.fit))
        return Solution(
            self.origins[events], fit, self.scatter[events], self.is_settled[events], self.is_blocked[events]
        )

    def put(self, problem: Problem, events: Integers, other: "Solution") -> None:
        rows = problem.rows_of(events)
        for own, new in zip(self.fit, other.fit, strict=True):
            own[rows] = new
        for name in ("origins", "scatter", "is_settled", "is_blocked"):
            getattr(self, name)[events] = getattr(other, name)


def linear(problem: Problem, fit: Fit) -> Linear:
    return Linear(problem.edges, problem.picks["error_s"], fit.residual, fit.derivatives, problem.least_scatter_s)


def resolution_km(problem: Problem) -> Floats:
    """Origins that are closer than this are the same."""
    return np.minimum(_SHORTEST_STEP, _SHORTEST_PART * problem.aperture_km)


def within_limits(problem: Problem, origins: Floats, is_held: Mask) -> Floats:
    """A depth that is held stays as it is, wherever the solver has rays from it."""
    origins = origins.copy()
    origins[~is_held, DOWN] = np.clip(origins[:, DOWN], *problem.depth_limits(origins).T)[~is_held]
    return origins


def descend(
    problem: Problem, starts: Floats, is_held: Mask, most_steps: int = MOST_STEPS, fit: Fit | None = None
) -> Solution:
    """From each start to the nearest minimum of the loss. The `fit` at the starts is given if it is known."""
    count, starts = len(starts), within_limits(problem, starts, is_held)
    first = problem.at(starts) if fit is None else Fit(*(each.copy() for each in fit))
    found = Solution(starts, first, np.full(count, np.nan), *np.zeros((2, count), bool))
    damping, failures = np.zeros(count), np.zeros(count, np.int64)
    reach = np.where(is_held, 0.0, np.minimum(_FIRST_DEPTH_STEP_KM, _FIRST_DEPTH_APERTURES * problem.aperture_km))
    going = np.arange(count)
    for steps_left in range(most_steps, -1, -1):
        some, here = problem.take(going), found.take(problem, going)
        room = some.depth_limits(here.origins) - here.origins[:, DOWN, None]
        depth_range = np.clip(room, -reach[going, None], reach[going, None])
        proposal = best_steps(linear(some, here.fit), Freedom(damping[going], depth_range, problem.region.is_planar))
        found.scatter[going] = proposal.scatter
        is_settled = (proposal.gain < _SETTLED) | (np.abs(proposal.steps).max(axis=1) < resolution_km(some))
        found.is_settled[going] = is_settled & (proposal.scatter > 0)
        moving = np.flatnonzero(~is_settled & np.isfinite(proposal.gain))
        if not (len(moving) and steps_left):
            break

        going, here, some, steps = going[moving], here.take(some, moving), some.take(moving), proposal.steps[moving]
        origins = within_limits(some, problem.region.moved(here.origins, steps), is_held[going])
        fit = some.at(origins)
        gain = gains_of(linear(some, here.fit), fit.residual, proposal.scatter[moving])
        better = np.flatnonzero(gain > 0)
        found.origins[going[better]] = origins[better]
        places, rows = problem.rows_of(going[better]), some.rows_of(better)
        for own, new in zip(found.fit, fit, strict=True):
            own[places] = new.take(rows, axis=0)
        found.is_blocked[going] = np.isinf(gain) | (found.is_blocked[going] & (damping[going] > _FIRST_DAMPING))

        failures[going] = np.where(gain > 0, 0, failures[going] + 1)
        is_poor = gain < proposal.gain[moving] / _FACTOR
        reach[going] = _next_reach(reach[going], np.abs(steps[:, DOWN]), is_poor)
        is_level = np.abs(steps[:, DOWN]) < np.hypot(steps[:, EAST], steps[:, NORTH]) / _FACTOR
        is_damped = is_poor & (is_level | (failures[going] > 2))
        damping[going] = np.where(
            is_damped, _FIRST_DAMPING + _FACTOR * damping[going], damping[going] / np.where(is_poor, 1, _FACTOR)
        )
    return found


def _next_reach(reach: Floats, step: Floats, is_poor: Mask) -> Floats:
    """A poor step cuts the reach in depth, though only so far at once. A good one that used it widens it."""
    return np.where(is_poor, np.maximum(step, reach / _FACTOR**2) / 2, np.maximum(reach, 2 * step))
