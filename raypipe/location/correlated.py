"""Generalised least squares with correlated errors (Bondár & Storchak 2011), from the robust solution.

That solution tells the outliers, which get variances as large as they miss by. The covariance then stays as it is.
"""

import numpy as np

from raypipe.geography.geodesy import site_positions
from raypipe.location.covariance import Covariance
from raypipe.location.descent import Solution, within_limits
from raypipe.location.normal import UNKNOWNS
from raypipe.location.problem import Fit, Mask, Problem
from raypipe.location.region import DOWN, TIME
from raypipe.location.uncertainty import PRIOR_COUNT, Uncertainty, free_unknowns, inverse_of
from raypipe.location.variogram import Variogram
from raypipe.numerics.kernel import Floats, Integers, plain
from raypipe.phases.expected import regional_error
from raypipe.phases.spellings import modern_spelling
from raypipe.results.columns import by_text, factorized, or_zero

_MOST_STEPS = 20
# An event has settled when a step promises to lower χ² by less than this.
_SETTLED = 1e-3
# A residual is an outlier by as much as it is over this many standard errors.
_OUTLIER = 3.0


def with_correlated_errors(
    problem: Problem, found: Solution, is_held: Mask, variogram: Variogram
) -> tuple[Uncertainty, Floats]:
    """Moves the solutions that are `found`. Returns their errors, and the picks' weights for being outliers."""
    is_free, has_ray = free_unknowns(problem, is_held), np.isfinite(found.fit.residual)
    variance = _a_priori_errors(problem, found.fit) ** 2
    excess = np.maximum(found.fit.residual**2 - _OUTLIER**2 * (variance + variogram.sill_s2), 0)
    own = np.where(has_ray, variance + excess, np.inf)
    covariances = _covariances(problem, own, variogram)

    def products(events: Integers, fit: Fit) -> Floats:
        """Of the derivatives and the residuals, over (event, unknown or residual, the same)."""
        some = problem.take(events)
        columns = np.column_stack([fit.derivatives, some.picks["clock"], or_zero(fit.residual)])
        parts = zip(events, np.split(columns, some.edges[1:-1]), strict=False)
        return np.reshape(
            [covariances[event].products(rows) for event, rows in parts], (-1, UNKNOWNS + 1, UNKNOWNS + 1)
        )

    going, length = np.arange(len(is_held)), np.ones(len(is_held))
    sums = products(going, found.fit)
    for _ in range(_MOST_STEPS):
        steps, gain = _steps(sums[going], is_free[going], found.origins[going], problem.take(going))
        is_moving = gain * length[going] > _SETTLED
        if not len(going := going[is_moving]):
            break
        some = problem.take(going)
        origins = problem.region.moved(found.origins[going], steps[is_moving] * length[going, None])
        origins = within_limits(origins, some.depth_limits(origins), is_held[going])
        fit = _continued(some.at(origins), found.take(problem, going), some, origins)
        tried = products(going, fit)
        is_better = tried[:, -1, -1] < sums[going, -1, -1]
        other = Solution(origins, fit, found.scatter[going], found.is_settled[going], found.is_blocked[going])
        found.put(problem, going, other, np.flatnonzero(is_better))
        sums[going[is_better]] = tried[is_better]
        length[going[~is_better]] /= 4

    freedom = np.maximum(problem.sums(has_ray) - is_free.sum(axis=1), 0) + PRIOR_COUNT
    scale = (sums[:, -1, -1] + PRIOR_COUNT) / freedom
    errors = Uncertainty(scale[:, None, None] * inverse_of(sums[:, :-1, :-1], is_free), freedom, scale)
    return errors, (variance + variogram.sill_s2) / (own + variogram.sill_s2)


def _a_priori_errors(problem: Problem, fit: Fit) -> Floats:
    """The picks' errors. Those that the file does not state are larger at some distances."""
    codes, names = factorized(problem.picks["phase"])
    nearest, farthest, factor = np.reshape([regional_error(name) for name in names], (-1, 3))[codes].T
    degrees = fit.distance_km / problem.region.km_per_degree
    is_larger = (degrees >= nearest) & (degrees < farthest) & ~problem.picks["is_stated"]
    return np.asarray(problem.picks["error_s"] * np.where(is_larger, factor, 1.0))


def _covariances(problem: Problem, variance: Floats, variogram: Variogram) -> list[Covariance]:
    """Only arrival times share their errors."""
    region, stations = problem.region, np.nan_to_num(problem.stations)
    if region.local:
        places, radius_km = np.column_stack([stations, np.zeros(len(stations))]), np.inf
    else:
        radius_km = region.model.radius_km
        places = radius_km * np.column_stack(site_positions(plain(stations[:, 0]), plain(stations[:, 1]), 0.0))
    phase = np.where(problem.picks["clock"], factorized(by_text(modern_spelling, problem.picks["phase"]))[0], -1)
    parts = (np.split(each, problem.edges[1:-1]) for each in (places, phase, variance))
    return [Covariance(*own, variogram, radius_km) for own in zip(*parts, strict=True)]  # type: ignore[call-arg]


def _steps(sums: Floats, is_free: Mask, origins: Floats, problem: Problem) -> tuple[Floats, Floats]:
    """Each event's, and the fall in χ² that it promises. A depth at a limit that would pass it stays there."""

    def solved(is_free: Mask) -> Floats:
        inverse = inverse_of(sums[:, :-1, :-1], is_free)
        return np.einsum("nij,nj->ni", np.where(np.isinf(inverse), 0.0, inverse), sums[:, :-1, -1])

    down, limits = solved(is_free)[:, DOWN], problem.depth_limits(origins)
    is_free = is_free.copy()
    is_free[np.where(down < 0, origins[:, DOWN] <= limits[:, 0], origins[:, DOWN] >= limits[:, 1]), DOWN] = False
    steps = solved(is_free)
    return steps, (steps * sums[:, :-1, -1]).sum(axis=1)


def _continued(fit: Fit, before: Solution, problem: Problem, origins: Floats) -> Fit:
    """The same picks count at every origin. One that loses its ray goes on along its tangent."""
    steps = problem.each_pick(problem.region.offsets(before.origins, origins))
    change = (before.fit.derivatives * steps[:, :TIME]).sum(axis=1) + problem.picks["clock"] * steps[:, TIME]
    is_kept = np.isfinite(fit.residual + before.fit.residual)
    residual = np.where(is_kept, fit.residual, before.fit.residual - change)
    return fit._replace(
        residual=residual, derivatives=np.where(is_kept[:, None], fit.derivatives, before.fit.derivatives)
    )
