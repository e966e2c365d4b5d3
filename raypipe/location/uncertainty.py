"""How well an origin is known, from its own residuals.

The covariance is Huber's (1981, section 7.6) for a robust estimate. Intervals and ellipses allow for the scatter's
being estimated too, by the F distribution (Flinn 1965). Errors that the file states count as eight more residuals
of just that size (Jordan & Sverdrup 1981). It all takes the errors as independent; correlated.py does not.
confidence.py finds where the linear errors are too small.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from raypipe.location.descent import Solution
from raypipe.location.normal import UNKNOWNS, normal_equations
from raypipe.location.problem import Mask, Problem
from raypipe.location.region import DOWN, EAST, NORTH, TIME
from raypipe.location.robust import KNEE
from raypipe.numerics.kernel import Floats, Integers
from raypipe.results.columns import Columns, or_zero

CONFIDENCE = 0.9
PRIOR_COUNT = 8
# Picks that are too few to show their scatter are taken to have their a priori errors, or this part of the travel time
# if that is less. The guess counts as so many residuals.
_PART_OF_TIME, _GUESSED_ERRORS_COUNT = 0.02, 3
# One or two spare picks may fit by chance, so their squares are given this part of the square of that guess.
_FEW_FREEDOMS, _LEAST_GUESS = 2, 0.04
# An event whose ellipse reaches past a limit is unresolved. Of those near that limit, only the ones whose errors
# look too small are kept. So from the first of these parts of the limit to the second, variances grow by up to this
# factor.
_NEAR_LIMIT, _SELECTION_FACTOR = (0.05, 0.25), 2.5
# A point is on an ellipse up to this square of its radius.
_ON_ELLIPSE, _MOST_STRETCHES = 1.2, 4
# Normal equations whose least eigenvalue is under this part of their greatest are singular.
_SINGULAR = 1e-9


class Uncertainty(NamedTuple):
    covariance: Floats  # (event, unknown, unknown); 0 for an unknown that is held, and infinite if there is none
    freedom: Floats  # the degrees of freedom of its scale
    variance: Floats  # that scale: of a residual over its error

    def ellipse_excess(self, is_planar: bool) -> Floats:
        """How far the sum of squared residuals, over their errors, rises at the edge of the ellipse."""
        return self.variance * self._ellipse_scale(is_planar)

    def _ellipse_scale(self, is_planar: bool) -> Floats:
        dimensions = 1 if is_planar else 2
        return np.asarray(dimensions * _f_quantile(dimensions, self.freedom))

    def for_selection(self, limit_km: Floats, is_planar: bool) -> "Uncertainty":
        """With the allowance that keeps the ellipses true of the events that are not rejected as unresolved."""
        part = np.nan_to_num(self.ellipse(is_planar)["ellipse_major_km"] / limit_km, nan=np.inf)
        factor = np.interp(part, _NEAR_LIMIT, (1.0, _SELECTION_FACTOR))
        return self._replace(covariance=self.covariance * factor[:, None, None], variance=self.variance * factor)

    def with_covariance_of(self, events: Integers, held: "Uncertainty") -> "Uncertainty":
        """For some events. The scale stays, since holding a depth that is not known tells nothing of the scatter."""
        factor = np.divide(self.variance[events], held.variance, out=np.ones(len(events)), where=held.variance > 0)
        covariance = self.covariance.copy()
        covariance[events] = held.covariance * factor[:, None, None]
        return self._replace(covariance=covariance)

    def enlarged(self, events: Integers, offsets: Floats, excess: Floats, is_planar: bool) -> "Uncertainty":
        """So that the ellipses and the intervals hold some points of the confidence regions.

        `offsets` are from the events' origins, and `excess` is as a part of that at the edge of the ellipse.
        """
        covariance, scale = self.covariance.copy(), self._ellipse_scale(is_planar)
        is_free = np.diagonal(covariance, axis1=1, axis2=2) > 0
        is_bounded = np.isfinite(covariance.sum(axis=(1, 2)))[events]
        events, excess = events[is_bounded], excess[is_bounded]
        offsets = offsets[is_bounded] * is_free[events]
        owners, owner = np.unique(events, return_inverse=True)
        for _ in range(_MOST_STRETCHES):  # each takes in the point that is furthest outside
            horizontal = covariance[owners, :DOWN, :DOWN] + np.eye(2) * ~is_free[owners, None, :DOWN]
            inverse = np.linalg.pinv(horizontal, rcond=1e-14, hermitian=True)[owner]
            squares = np.einsum("ni,nij,nj->n", offsets[:, :DOWN], inverse, offsets[:, :DOWN]) / scale[events]
            order = np.lexsort((-squares, events))
            worst = order[(np.diff(events[order], prepend=-1) > 0) & (squares[order] > _ON_ELLIPSE)]
            if not len(worst):
                break
            share = 1 - 1 / squares[worst]
            stretch = (share / scale[events[worst]])[:, None, None] * offsets[worst, :, None] * offsets[worst, None]
            # A point far outside has a region of its own round it, which an ellipse that only touched it would miss.
            covariance[events[worst]] = (covariance[events[worst]] + stretch) * (1 + share**2)[:, None, None]
        # An interval has less excess than the ellipse, so a point may lie beyond it.
        of_interval = _f_quantile(1, self.freedom)[events]
        for unknown in (DOWN, TIME):
            needed = offsets[:, unknown] ** 2 / np.maximum(of_interval, excess * scale[events])
            np.maximum.at(covariance[:, unknown, unknown], events, needed)
        return self._replace(covariance=covariance)

    def half_width(self, unknown: int) -> Floats:
        return np.asarray(np.sqrt(self.covariance[:, unknown, unknown] * _f_quantile(1, self.freedom)))

    def ellipse(self, is_planar: bool) -> Columns:
        """In a section it is an interval."""
        east, north, both = (self.covariance[:, *pair] for pair in ((EAST, EAST), (NORTH, NORTH), (EAST, NORTH)))
        scale = self._ellipse_scale(is_planar)
        with np.errstate(invalid="ignore"):
            mean, swing = (east + north) / 2, np.hypot((north - east) / 2, both)
            return {
                "ellipse_major_km": np.sqrt(scale * (mean + swing)),
                "ellipse_minor_km": np.sqrt(scale * np.maximum(mean - swing, 0)),
                "ellipse_azimuth": np.degrees(np.arctan2(2 * both, north - east)) / 2 % 180,
            }


def _f_quantile(dimensions: int, freedom: Floats) -> Floats:
    """Events share a few degrees of freedom, and the function is slow."""
    distinct, index = np.unique(freedom, return_inverse=True)
    return np.asarray(fdtri(dimensions, distinct, CONFIDENCE)[index])


def robust_weights(problem: Problem, found: Solution) -> Floats:
    """From 1 for a pick that fits, towards 0 for an outlier. A pick without a ray has 0."""
    u = found.fit.residual / problem.picks["error_s"]
    return or_zero(1 / np.sqrt(1 + (u / problem.each_pick(KNEE * found.scatter)) ** 2))


def mean_travel_time(problem: Problem, found: Solution) -> Floats:
    """A differential time counts as a travel time."""
    picks = problem.picks
    travel = picks["observed"] - picks["clock"] * problem.each_pick(found.origins[:, TIME]) - found.fit.residual
    travel = np.where(picks["clock"], travel, np.where(picks["is_time"], np.abs(travel), np.nan))
    return problem.sums(or_zero(travel)) / np.maximum(problem.sums(np.isfinite(travel)), 1)


def free_unknowns(problem: Problem, is_held: Mask) -> Mask:
    """Over (event, unknown). An event that has no arrival time keeps its origin time."""
    is_free = np.ones((len(is_held), UNKNOWNS), bool)
    is_free[:, NORTH], is_free[:, DOWN] = not problem.region.is_planar, ~is_held
    is_free[:, TIME] = problem.greatest(problem.picks["clock"]) > 0
    return is_free


def uncertainty(problem: Problem, found: Solution, is_held: Mask, has_stated_errors: Mask) -> Uncertainty:
    """The linear errors."""
    is_free = free_unknowns(problem, is_held)
    weights, error = robust_weights(problem, found), problem.picks["error_s"]
    count, unknowns = problem.sums(weights > 0), is_free.sum(axis=1)
    pulls, stiffness = or_zero(weights * found.fit.residual / error), weights * weights**2  # the loss's two derivatives
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = problem.sums(stiffness) / count
        small_sample = 1 + unknowns / count * (problem.sums(stiffness**2) / count / mean**2 - 1)
        squares = small_sample * problem.sums(pulls**2) / mean
    is_guessed = (count <= unknowns) & ~has_stated_errors
    prior = np.select([has_stated_errors, is_guessed], [PRIOR_COUNT, _GUESSED_ERRORS_COUNT])
    guess = np.minimum(_PART_OF_TIME * mean_travel_time(problem, found) / problem.least(error), 1.0)
    freedom = np.maximum(count - unknowns, 0) + prior
    squares += _LEAST_GUESS * guess**2 * (freedom <= _FEW_FREEDOMS)
    variance = (squares + prior * np.where(is_guessed, guess**2, 1.0)) / np.maximum(freedom, 1)
    variance = np.maximum(variance, (problem.least_scatter_s / problem.least(error)) ** 2)
    normal = normal_equations(problem.edges, found.fit.derivatives, problem.picks["clock"], pulls, stiffness / error**2)
    return Uncertainty(variance[:, None, None] * inverse_of(normal[:, :UNKNOWNS], is_free), freedom, variance)


def inverse_of(normal: Floats, is_free: Mask) -> Floats:
    """Of each event's normal matrix, over its free unknowns. Time is scaled to a distance, to compare eigenvalues."""
    normal = (normal + normal.swapaxes(1, 2)) / 2
    size = np.trace(normal[:, :TIME, :TIME], axis1=1, axis2=2) + 1e-300
    scale = is_free / np.sqrt(np.column_stack([size, size, size, normal[:, TIME, TIME] + 1e-300]))
    scales = scale[:, :, None] * scale[:, None]
    values, vectors = np.linalg.eigh(normal * scales + np.eye(UNKNOWNS) * ~is_free[:, None])
    inverse = (vectors[:, :, None] * vectors[:, None] / np.maximum(values, _SINGULAR)[:, None, None]).sum(axis=-1)
    return np.where((values[:, :1, None] > _SINGULAR) | (scales == 0), inverse * scales, np.inf)
