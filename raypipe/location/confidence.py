"""The confidence region of an origin, traced in the true travel times and not in their linearisation.

The region holds every origin whose sum of squared residuals S exceeds the least by no more than Δ, which is set as for
the linear ellipse (Beale 1960; Draper & Smith 1981, chapter 10). In poor geometry it is curved, lopsided, or in several
parts. Probes walk to its ends by the iteration of Venzon & Moolgavkar (1988): each step goes to the point of the local
linear region that is furthest in the probe's direction,

    δ = A⁻¹g + A⁻¹u √((Δ − ΔS) / uᵀA⁻¹u),

where A and g are the normal equations there, u is the direction, and ΔS is the excess at their solution. Where the
problem is linear, the first step lands on the linear ellipse, and the probe stops.
"""

from typing import NamedTuple

import numpy as np

from raypipe.location.descent import Solution, within_limits
from raypipe.location.normal import UNKNOWNS, normal_equations
from raypipe.location.problem import Fit, Mask, Problem
from raypipe.location.region import DOWN, EAST, NORTH, TIME
from raypipe.location.uncertainty import Uncertainty, robust_weights
from raypipe.numerics.kernel import Floats, Integers

_MOST_STEPS = 8
# A point counts as inside the region up to this multiple of Δ. A probe gives up beyond the second.
_INSIDE, _HOPELESS = 1.15, 6.0
# A probe has arrived when its step is this part of its distance from the origin.
_ARRIVED = 0.08
# The first step is no longer than this part of the distance to the farthest station.
_FIRST_REACH = 0.5
# An unknown is held by a spring this many times as stiff as the picks together.
_STIFF = 1e8
# Times are linear across a region that is under this part of the distance to the nearest station, if it is set by so
# many picks that no kink in one of them counts.
_SMALL_PART, _MANY_PICKS = 0.1, 20


class Points(NamedTuple):
    """Origins in the confidence regions of some events."""

    event: Integers
    origins: Floats
    excess: Floats  # ΔS, as a part of Δ


class _Probes(NamedTuple):
    event: Integers
    origins: Floats
    direction: Floats  # east, north and down; zero for one that stays at its minimum
    reach_km: Floats

    def take(self, rows: np.ndarray) -> "_Probes":
        return _Probes(*(each[rows] for each in self))


def region_points(
    problem: Problem, best: Solution, errors: Uncertainty, is_held: Mask, minima: tuple[Integers, Floats]
) -> Points:
    """Points towards the ends of each event's confidence region.

    Args:
        problem: Its operator may be an approximation to the one that gave `best`.
        best: The solutions, with every unknown free that is not `is_held`.
        errors: Their linear errors.
        is_held: The events whose depth is known.
        minima: The event and the origin of other minima of the misfit.
    """
    # Near its minimum the robust loss is that of least squares with these weights and residuals.
    robust = robust_weights(problem, best)
    weights = robust * robust**2 / problem.picks["error_s"] ** 2
    at_best = np.divide(best.fit.residual, robust**2, out=np.zeros(len(robust)), where=robust > 0)
    allowed, least = errors.ellipse_excess(problem.region.is_planar), problem.sums(weights * at_best**2)

    probes, found = _first_probes(problem, best, errors, is_held, minima), []
    events = np.unique(probes.event)
    here = Fit(*(np.zeros_like(each) for each in best.fit))
    for own, values in zip(here, problem.take(events).at(best.origins[events]), strict=True):
        own[problem.rows_of(events)] = values
    for number in range(_MOST_STEPS):
        if not len(probes.event):
            break
        some, rows, delta = problem.take(probes.event), problem.rows_of(probes.event), allowed[probes.event]
        fit = _at_probes(some, probes, best, here, rows) if number == 0 else some.at(probes.origins)
        change = fit.residual - here.residual[rows]
        has_rays = 2 * some.sums(np.isfinite(change)) > some.sums(weights[rows] > 0)
        residual = at_best[rows] + np.nan_to_num(change)
        excess = np.where(has_rays, (some.sums(weights[rows] * residual**2) - least[probes.event]) / delta, np.inf)
        found.append(Points(probes.event, probes.origins, excess))

        clock = some.picks["clock"]
        sums = normal_equations(some.edges, fit.derivatives, clock, residual, weights[rows] * np.isfinite(change))
        room = some.depth_limits(probes.origins) - probes.origins[:, DOWN, None]
        room[is_held[probes.event]] = 0.0
        local = _LocalProblem(sums / delta[:, None, None], probes, room, problem.region.is_planar)
        to_minimum, gain = local.step(np.zeros(len(delta)))
        found.append(Points(probes.event, problem.region.moved(probes.origins, to_minimum), excess - gain))
        steps = local.step(np.maximum(1 - np.where(has_rays, excess - gain, 1.0), 0))[0]

        length = np.linalg.norm(steps[:, :TIME], axis=1)
        distance = np.linalg.norm(problem.region.offsets(best.origins[probes.event], probes.origins)[:, :TIME], axis=1)
        origins = problem.region.moved(probes.origins, steps)
        origins = within_limits(origins, some.depth_limits(origins), is_held[probes.event])
        reach = np.where(
            excess > _INSIDE, np.minimum(probes.reach_km, np.maximum(distance, length)) / 2, probes.reach_km
        )
        goes_on = (length > _ARRIVED * distance) & (excess - gain < _HOPELESS)
        probes = probes._replace(origins=origins, reach_km=reach).take(goes_on)
    every = Points(np.empty(0, np.int64), np.empty((0, UNKNOWNS)), np.empty(0))
    every = Points(*map(np.concatenate, zip(every, *found, strict=True)))
    return Points._make(each[every.excess < _INSIDE] for each in every)


def _first_probes(
    problem: Problem, best: Solution, errors: Uncertainty, is_held: Mask, minima: tuple[Integers, Floats]
) -> _Probes:
    """From the best origin: both ways along its ellipse, up and down. From any other minimum: away from the best."""
    depth = best.origins[:, DOWN]
    is_sound = (best.scatter > 0) & (errors.ellipse_excess(problem.region.is_planar) > 0)
    ellipse = errors.ellipse(problem.region.is_planar)
    size = np.maximum(ellipse["ellipse_major_km"], errors.half_width(DOWN))
    nearest = problem.least(np.hypot(best.fit.distance_km, problem.each_pick(depth) + problem.picks["ground_km"]))
    is_linear = (size < _SMALL_PART * nearest) & (problem.counts >= _MANY_PICKS)
    events = np.flatnonzero(is_sound & ~is_linear)
    free = events[~is_held[events]]

    heading = np.radians(np.nan_to_num(ellipse["ellipse_azimuth"][events], nan=90.0))
    along = np.column_stack([np.sin(heading), np.cos(heading), np.zeros(len(events))])
    down = np.tile((0.0, 0.0, 1.0), (len(free), 1))
    owners, others = minima[0][is_sound[minima[0]]], minima[1][is_sound[minima[0]]]
    away = problem.region.offsets(best.origins[owners], others)[:, :TIME]
    is_apart = ~(np.linalg.norm(away, axis=1) < _ARRIVED * np.minimum(size, nearest)[owners])
    event = np.concatenate([events, events, free, free, owners[is_apart]])
    origins = np.concatenate([best.origins[event[: len(event) - is_apart.sum()]], others[is_apart]])
    reach = _FIRST_REACH * np.maximum(problem.greatest(best.fit.distance_km), problem.aperture_km)
    return _Probes(event, origins, np.concatenate([along, -along, down, -down, away[is_apart]]), reach[event])


def _at_probes(problem: Problem, probes: _Probes, best: Solution, at_best: Fit, rows: Integers) -> Fit:
    """Most probes start at the best origin, where the fit is known."""
    fit = Fit(*(each[rows] for each in at_best))
    elsewhere = np.flatnonzero((probes.origins != best.origins[probes.event]).any(axis=1))
    for own, values in zip(fit, problem.take(elsewhere).at(probes.origins[elsewhere]), strict=True):
        own[problem.rows_of(elsewhere)] = values
    return fit


class _LocalProblem(NamedTuple):
    """Each probe's normal equations, in units of Δ. A step as long as its reach costs one more."""

    sums: Floats  # (probe, unknown or residual, unknown)
    probes: _Probes
    depth_range: Floats  # the least and the greatest change of depth
    is_planar: bool

    def step(self, spare: Floats) -> tuple[Floats, Floats]:
        """The step that spends some excess over the local minimum on the probe's direction, and that minimum's gain."""
        normal, pull = self.sums[:, :UNKNOWNS].copy(), self.sums[:, UNKNOWNS].copy()
        for unknown in (EAST, NORTH, DOWN):
            normal[:, unknown, unknown] += self.probes.reach_km**-2
        normal[:, TIME, TIME] += normal[:, TIME, TIME] == 0
        stiff = _STIFF * np.trace(normal[:, :TIME, :TIME], axis1=1, axis2=2)
        normal[:, NORTH, NORTH] += stiff * self.is_planar
        direction = np.column_stack([self.probes.direction, np.zeros(len(spare))])
        steps, gain = _furthest(normal, pull, direction, spare)

        bound = np.clip(steps[:, DOWN], *self.depth_range.T)
        rows = np.flatnonzero(bound != steps[:, DOWN])
        held, bound = normal[rows], bound[rows]
        cost = bound * (bound * held[:, DOWN, DOWN] - 2 * pull[rows, DOWN])
        pull = pull[rows] - bound[:, None] * held[:, DOWN]
        pull[:, DOWN] = direction[rows, DOWN] = held[:, DOWN] = held[:, :, DOWN] = 0.0
        held[:, DOWN, DOWN] = 1.0
        gain_at_bound = _furthest(held, pull, direction[rows], np.zeros(len(rows)))[1] - cost
        left = np.maximum(spare[rows] - (gain[rows] - gain_at_bound), 0)
        steps[rows], gain[rows] = _furthest(held, pull, direction[rows], left)[0], gain_at_bound
        steps[rows, DOWN] = bound
        return steps, gain


def _furthest(normal: Floats, pull: Floats, direction: Floats, spare: Floats) -> tuple[Floats, Floats]:
    to_minimum, onward = np.moveaxis(np.linalg.solve(normal, np.stack([pull, direction], axis=-1)), -1, 0)
    stretch = np.sqrt(spare / np.maximum((direction * onward).sum(axis=1), 1e-300))
    return to_minimum + stretch[:, None] * onward, (pull * to_minimum).sum(axis=1)
