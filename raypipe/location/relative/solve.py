"""Gauss-Newton steps on the differential and the absolute times of linked events, and a bootstrap of the result."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.special import ndtri

from raypipe.location.descent import within_limits
from raypipe.location.normal import UNKNOWNS
from raypipe.location.problem import Fit, Mask, Problem
from raypipe.location.region import DOWN, TIME
from raypipe.location.relative.equations import Equations, Graph, add_pulls
from raypipe.location.relative.links import Links
from raypipe.location.relative.weights import (
    KNEE,
    LEAST_SCATTER,
    WEIGHT_OVER_CURVATURE,
    difference_residuals,
    difference_weights,
    pick_shares,
)
from raypipe.location.uncertainty import CONFIDENCE, free_unknowns
from raypipe.numerics.kernel import Floats, Integers, Singles
from raypipe.numerics.selection import MAD_TO_SIGMA
from raypipe.results.columns import or_zero

_STEPS, _REPLICATES = 20, 24
# The first step is no longer than this part of the distance to the nearest station, and each is shorter by a factor.
_FIRST_REACH, _SHRINKING = 0.3, 0.75
# The errors of absolute times are mostly the model's, which all of a cluster's events share. So they count this little.
_ABSOLUTE_SHARE = 0.02


class Relative(NamedTuple):
    origins: Floats
    fit: Fit  # over rays; the residual is minus the predicted arrival time
    residuals: Singles  # over differential times
    error_km: Floats  # over (event, east or north or down)


class _Linearised(NamedTuple):
    fit: Fit
    residuals: Singles
    weights: Singles
    absolute_pulls: Floats
    equations: Equations


@dataclass
class DoubleDifferences:
    """The `problem` has a row for each ray, whose `arrival_s` is NaN if it has no pick."""

    problem: Problem
    links: Links
    graph: Graph
    cluster: Integers
    is_held: Mask

    def __post_init__(self) -> None:
        self._shares = pick_shares(self.links, self.graph)

    def solve(self, starts: Floats) -> Relative:
        problem, origins = self.problem, starts
        here = self._linearised(origins, problem.at(origins))
        reach_km = _FIRST_REACH * problem.least(np.hypot(here.fit.distance_km, problem.each_pick(starts[:, DOWN])))
        for number in range(_STEPS):
            steps = here.equations.solve(self._pulls(here.weights, here.residuals) + here.absolute_pulls)
            length_km = np.linalg.norm(steps[:, :TIME], axis=1) + 1e-12
            moved = problem.region.moved(
                origins, steps * np.minimum(reach_km * _SHRINKING**number / length_km, 1)[:, None]
            )
            moved = within_limits(moved, problem.depth_limits(moved), self.is_held)
            fit = problem.at(moved)
            # An event that would lose most of its rays has left the model, and stays.
            is_lost = 2 * problem.sums(np.isfinite(fit.residual)) < problem.sums(np.isfinite(here.fit.residual))
            origins = np.where(is_lost[:, None], origins, moved)
            del here
            here = self._linearised(origins, problem.at(origins) if is_lost.any() else fit)
        return Relative(origins, here.fit, here.residuals, self._errors(here))

    def _linearised(self, origins: Floats, fit: Fit) -> _Linearised:
        graph, picks = self.graph, self.problem.picks
        apart_km = np.linalg.norm(
            self.problem.region.offsets(origins[graph.first], origins[graph.second])[:, :TIME], axis=1
        )
        residuals = difference_residuals(graph, self.links.seconds, -fit.residual)
        weights = difference_weights(self.links, graph, self._shares, residuals, apart_km)
        absolute = picks["arrival_s"] + fit.residual
        scale = picks["precision"] / max(
            MAD_TO_SIGMA * np.nanmedian(np.abs(absolute) * picks["precision"]), LEAST_SCATTER
        )
        own = or_zero(_ABSOLUTE_SHARE * scale**2 / (1 + (absolute * scale / KNEE) ** 2))
        equations = Equations(
            graph, fit.derivatives, weights, own, self.cluster, free_unknowns(self.problem, self.is_held)
        )
        return _Linearised(fit, residuals, weights, own * or_zero(absolute), equations)

    def _pulls(self, weights: Singles, residuals: Singles) -> Floats:
        add_pulls(self.graph, weights, residuals, pulls := np.zeros(self.graph.ray_edges[-1]))
        return pulls

    def _errors(self, here: _Linearised) -> Floats:
        """Half widths of the intervals of each event's place among its neighbours, by a wild bootstrap.

        Most of a time's error is that of its rays, and is shared by all the pairs that they are in. So it is the rays'
        pulls whose signs are drawn anew, and not the times'. They are enlarged for what the fit has taken from them.
        """
        problem, graph, random = self.problem, self.graph, np.random.default_rng(0)
        pulls, count = self._pulls(here.weights, here.residuals), len(self.cluster)
        total, squares = problem.sums(here.equations.ray_weights), problem.sums(here.equations.ray_weights**2)
        rays = total**2 / (squares + 1e-300)
        pulls *= WEIGHT_OVER_CURVATURE * problem.each_pick(np.sqrt(rays / np.maximum(rays - UNKNOWNS, 1)))
        delays = pulls / (here.equations.ray_weights + 1e-300)
        strength = np.add.reduceat(here.weights, graph.edges[:-1]).astype(float) + 1e-300
        neighbours = coo_array((strength, (graph.first, graph.second)), (count, count)).tocsr()
        neighbours = neighbours + neighbours.T
        variance, nothing = np.zeros((count, TIME)), np.zeros_like(here.residuals)
        for _ in range(_REPLICATES):
            drawn = difference_residuals(graph, nothing, delays * random.choice((-1.0, 1.0), len(delays)))
            steps = here.equations.solve(self._pulls(here.weights, drawn))[:, :TIME]
            variance += (steps - neighbours @ steps / neighbours.sum(axis=1)[:, None]) ** 2 / _REPLICATES
        return np.where(variance > 0, ndtri((1 + CONFIDENCE) / 2) * np.sqrt(variance), np.nan)
