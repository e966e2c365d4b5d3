"""The method `auto` in a grid: whichever finds the first arrival in the model at hand."""

from functools import cache, cached_property, partial

import numpy as np

from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Records
from raypipe.phases.grid_legs import GridLeg, turning_bounces
from raypipe.solvers.mesh.solver import MeshRays
from raypipe.solvers.options import SolverOptions
from raypipe.solvers.shared.paths import Paths
from raypipe.solvers.shared.rays import GridMethod
from raypipe.solvers.sweeps.fast_marching.scheme import FastMarching
from raypipe.solvers.sweeps.pairs.solver import SweptPairs
from raypipe.solvers.two_point.bending.solver import Bending
from raypipe.solvers.two_point.first_arrival import FirstArrivals
from raypipe.solvers.two_point.shooting.solver import Shooting
from raypipe.solvers.two_point.solver import PhaseBetween
from raypipe.solvers.two_point.survey import Survey


def best_method(model: GriddedModel, options: SolverOptions) -> GridMethod:
    return _on_nodes(model, options) if model.mesh is None else through_mesh(model, options)


def through_mesh(model: GriddedModel, options: SolverOptions) -> GridMethod:
    return MeshRays(model, _on_nodes(model, options), options.ray_tolerance_s)


def _on_nodes(model: GriddedModel, options: SolverOptions) -> GridMethod:
    if model.blocky:
        return SweptPairs(model, FastMarching(), options.sweep_from, options.ray_tolerance_s)
    return Shooting(model, options) if model.anisotropic else CheckedBending(model, options)


class CheckedBending(Bending):
    """Bending from the path of a sweep too, so that the ray is the first arrival: see first_arrival.py."""

    def __init__(self, model: GriddedModel, options: SolverOptions) -> None:
        super().__init__(model, options)
        self._sweep_from = options.sweep_from
        self._survey = cache(lambda leg: Survey(model, leg, partial(self._bent_times, leg)))

    def _bent_times(self, leg: GridLeg, sources: Floats, receivers: Floats) -> Floats:
        return super()._solve(PhaseBetween((leg,), sources, receivers, backward=False), with_paths=False)[0]["time"]

    @cached_property
    def _swept(self) -> SweptPairs:
        """Made on first use: it fits the model's splines, which a phase traced in another model has no use for."""
        return SweptPairs(self.model, FastMarching(), self._sweep_from)

    def _starts_at_receivers(self, legs: tuple[GridLeg, ...], sources: Floats, receivers: Floats) -> bool:
        return _can_be_swept(legs) and self._swept.sweeps_backward(sources, receivers)

    def _solve(self, pairs: PhaseBetween, with_paths: bool) -> tuple[Records, Paths]:
        results, paths = super()._solve(pairs, with_paths)
        if not _can_be_swept(pairs.legs):
            return results, paths
        bend = partial(self._bend, pairs.legs, with_paths=with_paths, guesses_are_clear=True)
        first = FirstArrivals(results, paths, bend)
        unsure = np.arange(len(results))
        if len(pairs.legs) == 1 and len(results) and (survey := self._survey(pairs.legs[0])).is_worth_trying:
            unsure = first.check_by_survey(survey, pairs)
        first.check_by_sweeping(self._swept, pairs, unsure)
        return first.results, first.paths


def _can_be_swept(legs: tuple[GridLeg, ...]) -> bool:
    """Sweeps from the two ends find one stationary bounce, and no more."""
    return len(turning_bounces(legs)) < 2
