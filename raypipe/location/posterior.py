"""Samples of each event's posterior, by differential evolution Markov chains (ter Braak 2006).

The likelihood is exp(−loss/σ²), with the soft L1 loss and the σ of the event's residuals. The prior is flat wherever an
event can be. A chain proposes a step along the line between two others, so the steps take the posterior's shape, and
can lead from one minimum to another. Every event has the same random numbers, so none depends on the others.
"""

from typing import NamedTuple

import numpy as np

from raypipe.location.descent import Solution
from raypipe.location.normal import UNKNOWNS
from raypipe.location.problem import Mask, Problem
from raypipe.location.region import DOWN
from raypipe.location.robust import KNEE
from raypipe.location.uncertainty import Uncertainty, free_unknowns
from raypipe.numerics.kernel import Floats, Integers
from raypipe.results.columns import rows_in
from raypipe.solvers.shared.call import blocks

_CHAINS, _BURN_IN, _THINNING = 48, 120, 8
# The usual step is this part of the line, in four dimensions. Every few are the whole of it, or short.
_PARTS = (0.84, 0.84, 0.25, 1.0)
# A chain has strayed if it is less likely than the best by e to this power.
_STRAY = 12.0
_ROWS_AT_ONCE = 1 << 17


class _Start(NamedTuple):
    origins: Floats  # over (event, unknown)
    offsets: Floats  # from those, over (event, chain, unknown)
    sigma: Floats
    residuals: Floats  # at the origins, over picks


def posterior_samples(
    problem: Problem, best: Solution, errors: Uncertainty, is_held: Mask, minima: tuple[Integers, Floats], count: int
) -> Floats:
    """Origins over (event, sample, unknown). `minima` has the event and the origin of other minima of the misfit."""
    samples, offsets = np.full((len(is_held), count, UNKNOWNS), np.nan), _first_offsets(problem, best, errors, minima)
    offsets *= free_unknowns(problem, is_held)[:, None]
    sound = np.flatnonzero((best.scatter > 0) & (errors.variance > 0))
    at_once = max(_ROWS_AT_ONCE // (_CHAINS * int(problem.counts.mean() if len(sound) else 1)), 1)
    for part in blocks(len(sound), at_once) if len(sound) else ():
        events = sound[part]
        residuals = best.fit.residual[problem.rows_of(events)]
        start = _Start(best.origins[events], offsets[events], np.sqrt(errors.variance[events]), residuals)
        samples[events] = _walk(problem.take(events), start, is_held[events], count)
    return samples


def _first_offsets(problem: Problem, best: Solution, errors: Uncertainty, minima: tuple[Integers, Floats]) -> Floats:
    """By the linear errors: about the best origin, and for up to half the chains about the other minima."""
    spread = np.sqrt(np.diagonal(errors.covariance, axis1=1, axis2=2))
    spread = np.fmin(spread, problem.aperture_km[:, None] / 10)
    offsets = spread[:, None] * np.random.default_rng(0).normal(size=(_CHAINS, UNKNOWNS))
    order = np.argsort(minima[0], kind="stable")
    owners, counts = minima[0][order], np.bincount(minima[0], minlength=len(spread))
    if len(events := np.flatnonzero(counts)):
        others = problem.region.offsets(best.origins[owners], minima[1][order])
        each = (np.cumsum(counts) - counts)[events, None] + np.arange(_CHAINS // 2) % counts[events, None]
        offsets[events, ::2] += others[each]
    return np.asarray(offsets)


def _walk(problem: Problem, start: _Start, is_held: Mask, count: int) -> Floats:
    """Each half of the chains steps by the other, which stands still meanwhile."""
    random, half, offsets = np.random.default_rng(1), _CHAINS // 2, start.offsets
    event = np.repeat(np.arange(len(offsets)), half)
    trials = problem.take(event)
    scale = trials.picks["precision"] / trials.each_pick(KNEE * start.sigma[event])
    at_best = start.residuals[rows_in(problem.edges[event], trials.counts)]

    def energies(own: Floats) -> Floats:
        """A pick that loses its ray counts as it does at the best origin, unless most do."""
        origins = problem.region.moved(start.origins[event], own.reshape(-1, UNKNOWNS))
        residual, limits = trials.at(origins).residual + 0 * at_best, trials.depth_limits(origins)
        loss = KNEE**2 * np.sqrt(1 + (np.where(np.isnan(residual), at_best, residual) * scale) ** 2)
        is_inside = is_held[event] | ((origins[:, DOWN] >= limits[:, 0]) & (origins[:, DOWN] <= limits[:, 1]))
        is_inside &= 2 * trials.sums(np.isfinite(residual)) > trials.sums(np.isfinite(at_best))
        return np.where(is_inside, trials.sums(np.nan_to_num(loss)), np.inf).reshape(-1, half)

    halves = offsets[:, :half], offsets[:, half:]
    energy, kept = np.hstack([energies(each) for each in halves]), list[Floats]()
    for number in range(1, _BURN_IN + _THINNING * -(-count // _CHAINS) + 1):
        for own, others, its_energy in zip(halves, halves[::-1], np.hsplit(energy, 2), strict=True):
            one = random.integers(half, size=half)
            line = others[:, one] - others[:, (one + random.integers(1, half, half)) % half]
            tried = own + _PARTS[number % len(_PARTS)] * random.normal(1, 0.02, (half, 1)) * line
            new = energies(tried)
            is_taken = new < its_energy - np.log(random.random(half))
            own[is_taken], its_energy[is_taken] = tried[is_taken], new[is_taken]
        if number == _BURN_IN // 3:
            _recall_strays(offsets, energy)
        if number > _BURN_IN and number % _THINNING == 0:
            kept.append(offsets.copy())
    steps = np.hstack(kept)[:, :count].reshape(-1, UNKNOWNS)
    return problem.region.moved(start.origins.repeat(count, axis=0), steps).reshape(-1, count, UNKNOWNS)


def _recall_strays(offsets: Floats, energy: Floats) -> None:
    """A chain that is outside the model, or far less likely than the best, joins one of the better ones."""
    order = np.argsort(energy, axis=1, kind="stable")
    is_stray = ~(energy <= energy.min(axis=1, keepdims=True) + _STRAY)
    event, chain = np.nonzero(is_stray)
    better = order[event, chain % np.maximum((~is_stray).sum(axis=1), 1)[event]]
    offsets[event, chain], energy[event, chain] = offsets[event, better], energy[event, better]
