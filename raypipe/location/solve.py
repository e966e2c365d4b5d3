"""From given origins to the best ones: the descent, the searches, and the choice whether to hold the depth."""

from typing import NamedTuple

import numpy as np

from raypipe.location.confidence import region_points
from raypipe.location.correlated import with_correlated_errors
from raypipe.location.depths import has_depth_resolution
from raypipe.location.descent import Solution, descend, linear, resolution_km
from raypipe.location.minima import other_minima
from raypipe.location.posterior import posterior_samples
from raypipe.location.problem import Fit, Mask, Problem
from raypipe.location.region import DOWN, TIME
from raypipe.location.robust import gains_of
from raypipe.location.rough import matched_again, rough_problem
from raypipe.location.search import search_depths, search_map
from raypipe.location.uncertainty import Uncertainty, mean_travel_time, robust_weights, uncertainty
from raypipe.location.variogram import Variogram
from raypipe.numerics.kernel import Floats, Integers
from raypipe.phases.expected import prior_error_s
from raypipe.prediction.operator import ForwardOperator
from raypipe.results.columns import by_text
from raypipe.results.status import Held, Status

FEWEST_PICKS, FEWEST_STATIONS = 4, 3
# The depth of an event that has none, if the picks do not settle it. It is the agencies' usual one.
_USUAL_DEPTH_KM = 10.0
# A depth is unresolved if its interval reaches over half as far as the farthest station is; or, if that is no local
# one, further than both of these.
_LOOSE_KM, _LOOSE_PART = 20.0, 0.25
_LOCAL_KM = 150.0
# The model's errors are taken to bias a depth by no more than this, if a station is so far and the picks scatter so.
_MOST_BIAS_KM, _TELESEISMIC_KM, _MODEL_ERROR_S = 100.0, 2200.0, 0.3
# Stations are in one vertical well if they are spread across the map by less than this part of their aperture.
_IN_ONE_WELL = 1e-3
# A depth is ruled out if it adds this much to the loss, as one five standard errors away does.
_RULED_OUT = 12.5


class _Misfit(NamedTuple):
    """An event's median residual is too large if it is over either."""

    usual_errors: float
    part_of_time: float


# Over the first there may be a better origin elsewhere. Over the second the origin is none.
_DOUBTFUL, _POOR = _Misfit(1.5, 0.02), _Misfit(5.0, 0.15)


class Located(NamedTuple):
    found: Solution
    before: Fit  # at the given origins, and without station terms
    held: np.ndarray
    errors: Uncertainty
    status: np.ndarray
    robust_weights: Floats  # over picks: from 1 for one that fits, towards 0 for an outlier
    samples: Floats | None  # of the posterior, over (event, sample, unknown)


def solve(
    problem: Problem,
    given: Floats,
    starts: Floats,
    fix_depth: bool,
    has_stated_errors: Mask,
    approximate: ForwardOperator | None,
    variogram: Variogram | None,
    sample_count: int | None,
) -> Located:
    """Origins have NaN for what is not known. An `approximate` operator takes all but the last steps.

    The errors are correlated if there is a `variogram`.
    """
    is_known = np.full(len(given), fix_depth or not problem.region.has_depth)
    at_given, depths = problem.linearised(given), _depths_to_hold(problem, given, fix_depth)
    starts = np.column_stack([starts[:, :2], depths, np.nan_to_num(starts[:, TIME])])
    before, rough = Fit.of(at_given), rough_problem(problem, approximate, at_given)
    starts_at_given = (starts == given).all(axis=1) & (approximate is None)
    found = descend(rough, starts, is_known, known=(before, starts_at_given))
    is_doubtful = ~found.is_settled | found.is_blocked | _misses(rough, found, _DOUBTFUL)
    search_map(rough, found, np.flatnonzero(is_doubtful), depths, is_known)
    is_exact = rough is problem
    if not is_exact and approximate is None:
        rough = matched_again(problem, rough, found, given, is_known)

    problem, rough = problem.with_ground_near(found.fit), rough.with_ground_near(found.fit)
    in_air = np.flatnonzero(~is_known & (found.origins[:, DOWN] < rough.depth_limits(found.origins)[:, 0]))
    found.put(rough, in_air, descend(rough.take(in_air), found.origins[in_air], is_known[in_air]))
    search_depths(rough, found, np.flatnonzero(~is_known & (found.scatter > 0)))
    minima = other_minima(rough, found, is_known)
    if not is_exact:
        found = descend(problem, found.origins, is_known)

    free_errors = uncertainty(problem, found, is_known, has_stated_errors)
    samples = posterior_samples(problem, found, free_errors, is_known, minima, sample_count) if sample_count else None
    free_errors = free_errors.for_selection(_farthest_km(problem, found), problem.region.is_planar)
    points = region_points(rough, found, free_errors, is_known, minima)

    def holding_region(errors: Uncertainty) -> Uncertainty:
        offsets = problem.region.offsets(found.origins[points.event], points.origins)
        return errors.enlarged(points.event, offsets, points.excess, problem.region.is_planar)

    held = np.where(is_known, Held.AS_ASKED, Held.FREE).astype(np.uint8)
    is_biased = ~is_known & _is_depth_biased(problem, found, variogram is not None)
    loose = np.flatnonzero(~is_known & (is_biased | _is_depth_loose(problem, found, holding_region(free_errors))))
    _hold(problem, found, loose, depths, is_biased & (np.abs(given - found.origins)[:, DOWN] < _MOST_BIAS_KM))
    held[loose] = Held.UNRESOLVED
    of_loose = uncertainty(problem.take(loose), found.take(problem, loose), held[loose] > 0, has_stated_errors[loose])
    errors = holding_region(free_errors.with_covariance_of(loose, of_loose))

    if variogram is None or not len(given):
        weights = robust_weights(problem, found)
    else:
        errors, weights = with_correlated_errors(problem, found, held > 0, variogram)

    held[(held == Held.FREE) & _is_at_limit(problem, found).any(axis=1)] = Held.AT_LIMIT
    before = before._replace(residual=before.residual + problem.picks["term"])
    return Located(found, before, held, errors, _status(problem, found, errors), weights, samples)


def _depths_to_hold(problem: Problem, given: Floats, fix_depth: bool) -> Floats:
    """The given ones, or else the usual one: in a small network, no more than a quarter of its width."""
    depths, lacking = given[:, DOWN].copy(), np.flatnonzero(np.isnan(given[:, DOWN]))
    depths[lacking] = np.minimum(_USUAL_DEPTH_KM, problem.aperture_km[lacking] / 4)
    return depths if fix_depth else np.clip(depths, *problem.depth_limits(given).T)


def _misses(problem: Problem, found: Solution, limit: _Misfit) -> Mask:
    """Whether most of the picks that have rays miss by too much, or too few have."""
    size = np.abs(found.fit.residual)
    mean_travel = mean_travel_time(problem, found)
    usual = by_text(prior_error_s, problem.picks["phase"], float)
    of_time = np.where(problem.picks["is_time"], limit.part_of_time * problem.each_pick(mean_travel), np.inf)
    allowed = np.minimum(limit.usual_errors * usual, of_time)
    fitting, missing = problem.sums(size <= allowed), problem.sums(size > allowed)
    fewest = FEWEST_PICKS - problem.region.is_planar  # an origin can fit nearly so many, whatever they are
    return (fitting < fewest) | (fitting - fewest < missing)


def _farthest_km(problem: Problem, found: Solution) -> Floats:
    """The distance to the farthest station, or half the aperture of a borehole array if that is more."""
    return np.fmax(problem.greatest(found.fit.distance_km), problem.aperture_km / 2)


def _is_depth_loose(problem: Problem, found: Solution, errors: Uncertainty) -> Mask:
    farthest = _farthest_km(problem, found)
    allowed = np.where(farthest < _LOCAL_KM, farthest / 2, np.maximum(_LOOSE_KM, _LOOSE_PART * found.origins[:, DOWN]))
    has_no_spare_pick = problem.counts <= FEWEST_PICKS - problem.region.is_planar
    return (~(errors.half_width(DOWN) <= allowed) | has_no_spare_pick) & (found.scatter > 0)


def _is_at_limit(problem: Problem, found: Solution) -> Mask:
    """Over (event, top or bottom)."""
    from_limits = np.abs(found.origins[:, DOWN, None] - problem.depth_limits(found.origins))
    return np.asarray(from_limits < resolution_km(problem)[:, None] / 10)


def _is_depth_biased(problem: Problem, found: Solution, is_correlated: bool) -> Mask:
    """Whether the model's errors can draw the depth away, however small its formal error.

    They can if a distant event has risen to the surface, with residuals that show such errors. With correlated errors
    they can for any event that is not local, and lacks the picks that the ISC asks for.
    """
    farthest, misfit_s = _farthest_km(problem, found), found.scatter * problem.least(problem.picks["error_s"])
    is_at_surface = _is_at_limit(problem, found)[:, 0]
    if not is_correlated:
        return np.asarray(is_at_surface & (farthest > _TELESEISMIC_KM) & (misfit_s > _MODEL_ERROR_S))
    return np.asarray((is_at_surface | ~has_depth_resolution(problem, found.fit)) & (farthest >= _LOCAL_KM))


def _hold(problem: Problem, found: Solution, events: Integers, depths: Floats, is_forced: Mask) -> None:
    """At those depths; or where the picks rule that out, at the one that was found, unless the event `is_forced`."""
    some, starts = problem.take(events), found.origins[events]
    starts[:, DOWN] = depths[events]
    held = descend(some, starts, np.ones(len(events), bool))
    gain = gains_of(linear(problem, found.fit).take(events), linear(some, held.fit), found.scatter[events])
    found.put(problem, events, held, np.flatnonzero(gain > np.where(is_forced[events], -np.inf, -_RULED_OUT)))


def _status(problem: Problem, found: Solution, errors: Uncertainty) -> np.ndarray:
    rays = problem.sums(np.isfinite(found.fit.residual))
    farthest = _farthest_km(problem, found)
    is_in_well = problem.farthest_km(problem.at_first_stations(rays)) < _IN_ONE_WELL * problem.aperture_km
    is_wide = ~(errors.ellipse(problem.region.is_planar)["ellipse_major_km"] < farthest)
    faults = {
        Status.NO_SUCH_RAY: rays == 0,
        Status.TOO_FEW_PICKS: rays < FEWEST_PICKS - problem.region.is_planar,
        Status.OUTSIDE_MODEL: found.is_blocked | problem.region.is_beyond_tables(found.origins),
        Status.POOR_FIT: _misses(problem, found, _POOR) & ~is_in_well,
        Status.UNRESOLVED: is_wide | is_in_well,
        Status.NOT_CONVERGED: ~found.is_settled,
    }
    return np.select(list(faults.values()), list(faults), Status.OK).astype(np.uint8)
