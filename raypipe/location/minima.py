"""The other minima of an event's misfit, which few picks, or stations along a line, may leave.

The best becomes the event's origin. The others that fit about as well belong to its confidence region.
"""

from collections.abc import Iterator

import numpy as np

from raypipe.geography.geodesy import east_and_north
from raypipe.location.descent import Solution, descend
from raypipe.location.problem import Mask, Problem
from raypipe.location.region import DOWN, EAST, NORTH
from raypipe.location.search import best_nodes, keep_better
from raypipe.numerics.kernel import Floats, Integers
from raypipe.results.columns import or_zero

# With no more picks than the first of these, other depths are tried; with no more than the second, other epicentres.
_FEW_PICKS, _VERY_FEW_PICKS = 12, 7
# Those depths, below the ground, in units of the mean distance to the stations.
_DEPTH_LADDER = (0.03, 0.15, 0.35, 0.7, 1.3)
# Stations are along a line if they spread across it by less than this part of their spread along it.
_THIN = 0.3
# Angles from straight under such a line.
_ROUND_LINE_DEG = (-75, -45, -15, 15, 45, 75)
_MOST_STEPS = 20


def other_minima(problem: Problem, found: Solution, is_held: Mask) -> tuple[Integers, Floats]:
    """Descend from other starts, and keep the best in `found`. Returns the event and the origin of every minimum."""
    owners, minima = [np.arange(len(is_held))], [found.origins.copy()]
    for events, starts in list(_starts(problem, found, is_held)):
        if len(events):
            other = descend(problem.take(events), starts, is_held[events], _MOST_STEPS)
            owners.append(events)
            minima.append(other.origins.copy())
            keep_better(problem, found, events, other)
    unsettled = np.flatnonzero(~found.is_settled & (found.origins != minima[0]).any(axis=1))
    found.put(problem, unsettled, descend(problem.take(unsettled), found.origins[unsettled], is_held[unsettled]))
    owner, origins = np.concatenate(owners), np.concatenate(minima)
    is_other = (origins != found.origins[owner]).any(axis=1)
    return owner[is_other], origins[is_other]


def _starts(problem: Problem, found: Solution, is_held: Mask) -> Iterator[tuple[Integers, Floats]]:
    has_rays = found.scatter > 0
    if not problem.region.is_planar:
        is_thin, across = _line_of_stations(problem, found)
        events = np.flatnonzero(is_thin & has_rays)
        yield from ((events, starts) for starts in _round_line(problem, found, events, across[events], is_held[events]))

    events = np.flatnonzero((problem.counts <= _FEW_PICKS) & has_rays & ~is_held)
    top = problem.take(events).depth_limits(found.origins[events])[:, 0]
    mean_distance = (problem.sums(or_zero(found.fit.distance_km)) / problem.counts)[events]
    for part in _DEPTH_LADDER:
        starts = found.origins[events]
        starts[:, DOWN] = top + part * mean_distance
        yield events, starts

    events = np.flatnonzero((problem.counts <= _VERY_FEW_PICKS) & has_rays)
    if len(events):
        for starts in best_nodes(problem.take(events), found.origins[events, DOWN], is_held[events]).swapaxes(0, 1):
            yield events, starts


def _round_line(problem: Problem, found: Solution, events: Integers, across: Floats, is_held: Mask) -> Iterator[Floats]:
    """Each origin's mirror image in its line of stations, and points of its circle round that line."""
    origins = found.origins[events]
    yield problem.region.moved(origins, 2 * across)
    top = -problem.sums(problem.picks["ground_km"])[events] / problem.counts[events]
    aside = np.linalg.norm(across, axis=1)
    radius = np.hypot(aside, origins[:, DOWN] - top)
    for angle in np.radians(_ROUND_LINE_DEG):
        starts = problem.region.moved(origins, across * (1 - radius * np.sin(angle) / aside)[:, None])
        starts[:, DOWN] = top + radius * np.cos(angle)
        yield np.where(is_held[:, None], origins, starts)


def _line_of_stations(problem: Problem, found: Solution) -> tuple[Mask, Floats]:
    """Whether each event's stations are along a line, and the step from its epicentre straight to that line."""
    places = or_zero(np.array(east_and_north(found.fit.distance_km, found.fit.azimuth)))
    centre = np.array([problem.sums(each) for each in places]).T / problem.counts[:, None]
    east, north = places - problem.each_pick(centre).T
    moments = [problem.sums(each) for each in (east * east, east * north, north * north)]
    variances, axes = np.linalg.eigh(np.array([moments[:2], moments[1:]]).transpose(2, 0, 1))
    normal, steps = axes[:, :, 0], np.zeros_like(found.origins)
    aside = (centre * normal).sum(axis=1)
    steps[:, [EAST, NORTH]] = normal * np.copysign(np.maximum(np.abs(aside), 1e-9), aside)[:, None]
    return variances[:, 0] < _THIN**2 * variances[:, 1], steps
