"""Other starts, for an event that may not have reached its best origin from the given one."""

import numpy as np

from raypipe.location.descent import Solution, descend, linear, within_limits
from raypipe.location.normal import UNKNOWNS
from raypipe.location.problem import Mask, Problem
from raypipe.location.region import DOWN, EAST, NORTH, TIME
from raypipe.location.robust import best_steps, gains_of
from raypipe.numerics.kernel import Floats, Integers
from raypipe.solvers.shared.call import blocks

# The coarse search has rings about the first station, with radii in units of the stations' aperture.
_RADII, _HEADINGS = np.array([0.03, 0.08, 0.16, 0.3, 0.5, 0.8, 1.3, 2.2]), 9
_COARSE_PICKS, _STARTS, _ROUGH_STEPS = 24, 4, 12
_EVENTS_AT_ONCE = 100
# Other depths are tried at these parts of the depth, or of the nearest station's distance if that is more.
_DEPTH_PARTS = (-0.3, 0.3, -0.7, 0.8, 1.6)
_FAR_PART, _FEW_PICKS = 0.5, 60  # those beyond this part, only for an event with so few picks
_STEP_PART = 0.25  # how far up or down a step from there may go
_MOST_DEPTH_SEARCHES = 3
_CRUST_KM = 30.0  # no station counts as further than this
# An event within the first such part of an interface descends from the third part beyond it; within the second, only
# if a step from there promises a gain.
_BY_INTERFACE, _NEAR_INTERFACE, _ACROSS = 0.05, 0.3, 0.05
# Time is nearly linear in depth for an event that has no station nearer than this.
_LOCAL_KM = 300.0
_WORTH_A_RESTART = 0.5


def keep_better(problem: Problem, found: Solution, events: Integers, other: Solution) -> None:
    """Put some events' other solutions in the place of those found, where they fit better."""
    some = problem.take(events)
    own, scatter = linear(problem, found.fit).take(events), np.fmin(found.scatter[events], other.scatter)
    gain = gains_of(own, linear(some, other.fit), scatter)
    rays = some.sums(np.isfinite(found.fit.residual[problem.rows_of(events)]))
    has_most = some.sums(np.isfinite(other.fit.residual)) > 2 * rays
    found.put(problem, events, other, np.flatnonzero((gain > 0) | has_most))


def search_map(problem: Problem, found: Solution, events: Integers, depths: Floats, is_held: Mask) -> None:
    """Descend from the best few nodes of a coarse net that each event's stations span."""
    for part in blocks(len(events), _EVENTS_AT_ONCE) if len(events) else ():
        own = events[part]
        few = problem.take(own).thinned(_COARSE_PICKS)
        starts, each = best_nodes(few, depths[own], is_held[own]), np.arange(len(own))
        best = descend(few, starts[:, 0], is_held[own], _ROUGH_STEPS)
        for rank in range(1, _STARTS):
            keep_better(few, best, each, descend(few, starts[:, rank], is_held[own], _ROUGH_STEPS))
        keep_better(problem, found, own, descend(problem.take(own), best.origins, is_held[own]))


def best_nodes(problem: Problem, depths: Floats, is_held: Mask) -> Floats:
    """Origins over (event, rank), by the sum of absolute residuals."""
    count, region = len(depths), problem.region
    centres = problem.at_first_stations(depths)
    reach = problem.aperture_km
    headings = 2 * np.pi * (np.arange(_HEADINGS) + np.arange(len(_RADII))[:, None] / 2) / _HEADINGS
    net = np.zeros((headings.size, UNKNOWNS))
    net[:, EAST] = (_RADII[:, None] * np.sin(headings)).ravel()
    net[:, NORTH] = (_RADII[:, None] * np.cos(headings)).ravel() * (not region.is_planar)
    event = np.repeat(np.arange(count), len(net))
    trials = problem.take(event)
    nodes = region.moved(centres[event], np.tile(net, (count, 1)) * reach[event, None])
    nodes = within_limits(nodes, trials.depth_limits(nodes), is_held[event])

    residual = trials.at(nodes).residual
    clock = trials.picks["clock"]
    nodes[:, TIME] = trials.medians(np.where(clock, residual, np.nan))
    misses = np.abs(residual - np.where(clock, trials.each_pick(nodes[:, TIME]), 0.0))
    # A pick without a ray counts as if it missed by the time that its event's picks span.
    span = trials.each_pick(trials.greatest(trials.picks["observed"]) - trials.least(trials.picks["observed"]))
    misfit = trials.sums(np.fmin(misses, span) / trials.picks["error_s"]).reshape(count, -1)
    ranks = np.argsort(misfit, axis=1, kind="stable")[:, :_STARTS]
    return np.nan_to_num(np.take_along_axis(nodes.reshape(count, -1, UNKNOWNS), ranks[..., None], axis=1))


def search_depths(problem: Problem, found: Solution, events: Integers) -> None:
    """Interfaces and changes of branch make minima at other depths. An event that finds a better one looks again."""
    for _ in range(_MOST_DEPTH_SEARCHES):
        nearest = problem.least(found.fit.distance_km)[events]
        events, nearest = events[nearest < _LOCAL_KM], nearest[nearest < _LOCAL_KM]
        if not len(events):
            return
        depths = found.origins[events, DOWN]
        scale_km = np.maximum(np.minimum(nearest, _CRUST_KM), depths)
        for part in _DEPTH_PARTS:
            some = np.flatnonzero((abs(part) < _FAR_PART) | (problem.counts[events] <= _FEW_PICKS))
            tried = (depths + part * scale_km)[some]
            starts, is_promising = _step_from_depth(problem, found, events[some], tried, scale_km[some])
            _restart(problem, found, events[some[is_promising]], starts[is_promising])
        _try_beyond_interface(problem, found, events, scale_km)
        events = events[np.abs(found.origins[events, DOWN] - depths) > _ACROSS * scale_km]


def _try_beyond_interface(problem: Problem, found: Solution, events: Integers, scale_km: Floats) -> None:
    """Just under an interface the time hardly changes with depth, so no step promises what lies there."""
    interface = problem.region.nearest_interface(found.origins[events])
    way = (interface - found.origins[events, DOWN]) / scale_km
    near = np.flatnonzero(np.abs(way) < _NEAR_INTERFACE)
    beyond = interface + np.copysign(_ACROSS * scale_km, way)
    starts, is_promising = _step_from_depth(problem, found, events[near], beyond[near], scale_km[near])
    is_close = ~is_promising & (np.abs(way[near]) < _BY_INTERFACE)
    starts[is_close] = found.origins[events[near[is_close]]]
    starts[is_close, DOWN] = beyond[near[is_close]]
    _restart(problem, found, events[near[is_promising | is_close]], starts[is_promising | is_close])


def _restart(problem: Problem, found: Solution, events: Integers, starts: Floats) -> None:
    if len(events):
        keep_better(problem, found, events, descend(problem.take(events), starts, np.zeros(len(events), bool)))


def _step_from_depth(
    problem: Problem, found: Solution, events: Integers, depths: Floats, scale_km: Floats
) -> tuple[Floats, Mask]:
    """Where one step leads from some events' epicentres at other depths, and whether it promises a better fit."""
    some, trial = problem.take(events), found.origins[events]
    limits, reach = some.depth_limits(trial), _STEP_PART * scale_km[:, None]
    trial[:, DOWN] = np.clip(depths, *limits.T)
    there, depth_range = linear(some, some.at(trial)), np.clip(limits - trial[:, DOWN, None], -reach, reach)
    steps = np.nan_to_num(best_steps(there, depth_range, problem.region.is_planar))
    gain = gains_of(linear(problem, found.fit).take(events), there, found.scatter[events], steps)
    return problem.region.moved(trial, steps), gain > _WORTH_A_RESTART
