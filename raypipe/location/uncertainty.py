"""How well an origin is known, from its own residuals.

The covariance is Huber's (1981, section 7.6) for a robust estimate. Intervals and ellipses allow for the scatter's
being estimated too, by the F distribution (Flinn 1965). Errors that the file states count as eight more residuals
of just that size (Jordan & Sverdrup 1981). It all takes the errors as independent, which a model's are not.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from raypipe.location.descent import Solution
from raypipe.location.problem import Mask, Problem
from raypipe.location.region import DOWN, EAST, NORTH, TIME
from raypipe.location.robust import KNEE, UNKNOWNS
from raypipe.numerics.kernel import Floats
from raypipe.results.columns import Columns

CONFIDENCE = 0.9
_STATED_ERRORS_COUNT = 8
# Normal equations whose least eigenvalue is under this part of their greatest are singular.
_SINGULAR = 1e-9


class Uncertainty(NamedTuple):
    covariance: Floats  # (event, unknown, unknown); 0 for an unknown that is held, and infinite if there is none
    freedom: Floats  # the degrees of freedom of its scale

    def half_width(self, unknown: int) -> Floats:
        return np.asarray(np.sqrt(self.covariance[:, unknown, unknown] * fdtri(1, self.freedom, CONFIDENCE)))

    def ellipse(self, is_planar: bool) -> Columns:
        """In a section it is an interval."""
        east, north, both = (self.covariance[:, *pair] for pair in ((EAST, EAST), (NORTH, NORTH), (EAST, NORTH)))
        dimensions = 1 if is_planar else 2
        scale = dimensions * fdtri(dimensions, self.freedom, CONFIDENCE)
        with np.errstate(invalid="ignore"):
            mean, swing = (east + north) / 2, np.hypot((north - east) / 2, both)
            return {
                "ellipse_major_km": np.sqrt(scale * (mean + swing)),
                "ellipse_minor_km": np.sqrt(scale * np.maximum(mean - swing, 0)),
                "ellipse_azimuth": np.degrees(np.arctan2(2 * both, north - east)) / 2 % 180,
            }


def robust_weights(problem: Problem, found: Solution) -> Floats:
    """From 1 for a pick that fits, towards 0 for an outlier. A pick without a ray has 0."""
    u = found.fit.residual / problem.picks["error_s"]
    return np.nan_to_num(1 / np.sqrt(1 + (u / problem.each_pick(KNEE * found.scatter)) ** 2))


def uncertainty(problem: Problem, found: Solution, is_held: Mask, has_stated_errors: Mask) -> Uncertainty:
    is_free = np.ones((len(is_held), UNKNOWNS), bool)
    is_free[:, NORTH], is_free[:, DOWN] = not problem.region.is_planar, ~is_held
    weights, error = robust_weights(problem, found), problem.picks["error_s"]
    count, unknowns = problem.sums(weights > 0), is_free.sum(axis=1)
    pulls, stiffness = np.nan_to_num(weights * found.fit.residual / error), weights**3  # the loss's two derivatives
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = problem.sums(stiffness) / count
        small_sample = 1 + unknowns / count * (problem.sums(stiffness**2) / count / mean**2 - 1)
        squares = small_sample * problem.sums(pulls**2) / mean
    prior = _STATED_ERRORS_COUNT * (has_stated_errors | (count <= unknowns))
    freedom = np.maximum(count - unknowns, 0) + prior
    slopes = np.column_stack([found.fit.derivatives, np.ones(len(error))]) * (np.sqrt(stiffness) / error)[:, None]
    return Uncertainty(((squares + prior) / freedom)[:, None, None] * _inverse(problem, slopes, is_free), freedom)


def _inverse(problem: Problem, slopes: Floats, is_free: Mask) -> Floats:
    """Of each event's normal matrix, over its free unknowns. Time is scaled to a distance, to compare eigenvalues."""
    normal = np.empty((len(is_free), UNKNOWNS, UNKNOWNS))
    for one, other in zip(*np.triu_indices(UNKNOWNS), strict=True):
        normal[:, one, other] = normal[:, other, one] = problem.sums(slopes[:, one] * slopes[:, other])
    size = np.trace(normal[:, :TIME, :TIME], axis1=1, axis2=2) + 1e-300
    scale = is_free / np.sqrt(np.column_stack([size, size, size, normal[:, TIME, TIME] + 1e-300]))
    scales = scale[:, :, None] * scale[:, None]
    values, vectors = np.linalg.eigh(normal * scales + np.eye(UNKNOWNS) * ~is_free[:, None])
    inverse = (vectors[:, :, None] * vectors[:, None] / np.maximum(values, _SINGULAR)[:, None, None]).sum(axis=-1)
    return np.where((values[:, :1, None] > _SINGULAR) | (scales == 0), inverse * scales, np.inf)
