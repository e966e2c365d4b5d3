"""The two-point methods. Each starts from the same first guesses, and gives the earliest ray that it finds."""

from abc import ABC, abstractmethod
from functools import cache, cached_property, partial

import numpy as np

from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Records
from raypipe.phases.grid_legs import GridLeg, turning_bounces
from raypipe.solvers.settings import RaySettings, SweepSettings
from raypipe.solvers.shared.grouping import blocks_by_end
from raypipe.solvers.shared.initial_value.equations import leg_records
from raypipe.solvers.shared.paths import Paths
from raypipe.solvers.shared.rays import Batches
from raypipe.solvers.sweeps.pairs.solver import SweptPairs
from raypipe.solvers.sweeps.schemes import FastMarching
from raypipe.solvers.sweeps.sweeper import require_isotropic
from raypipe.solvers.two_point.bending.bounces import bend_phase
from raypipe.solvers.two_point.bending.refinement import BendingProblem
from raypipe.solvers.two_point.first_arrival import FirstArrivals, PhaseBetween
from raypipe.solvers.two_point.guesses import Guesser
from raypipe.solvers.two_point.results import as_rays, earliest
from raypipe.solvers.two_point.shooting.aiming import Shooter
from raypipe.solvers.two_point.survey import Survey


class _TwoPoint(ABC):
    follows_blocks = gives_ellipticity = False
    vertical_slowness_error = 0.0
    _tolerances_allowed = 1  # how many times the tolerance an error may be, without a flag
    _pairs_per_block = 1000  # whose guesses and paths are held at once

    def __init__(self, model: GriddedModel, settings: RaySettings) -> None:
        self.model, self.tolerance_s = model, settings.tolerance_s
        self._guesser = Guesser(model)

    def batches(self, legs: tuple[GridLeg, ...], sources: Floats, receivers: Floats, with_paths: bool) -> Batches:
        backward = self._starts_at_receivers(legs, sources, receivers)
        for rows in blocks_by_end(receivers if backward else sources, self._pairs_per_block):
            results, paths = self._solve(PhaseBetween(legs, sources[rows], receivers[rows], backward), with_paths)
            yield rows, as_rays(results, self.tolerance_s * self._tolerances_allowed), paths

    def _starts_at_receivers(self, legs: tuple[GridLeg, ...], sources: Floats, receivers: Floats) -> bool:
        return False

    @abstractmethod
    def _solve(self, pairs: PhaseBetween, with_paths: bool) -> tuple[Records, Paths]:
        """One `RESULT` and one path for each pair."""


class Shooting(_TwoPoint):
    """Newton's method on the take-off direction, with derivatives from paraxial rays."""

    _paraxial = True

    def _solve(self, pairs: PhaseBetween, with_paths: bool) -> tuple[Records, Paths]:
        owners, guesses = self._guesser.guesses(pairs.legs, pairs.sources, pairs.receivers)
        return Shooter(self.model, self.tolerance_s, self._paraxial).shoot(pairs.legs, owners, guesses, with_paths)


class FalsePosition(Shooting):
    """Shooting with derivatives from the last three rays."""

    _paraxial = False


class Bending(_TwoPoint):
    """Newton's method on the whole path."""

    _pseudo = False

    def __init__(self, model: GriddedModel, settings: RaySettings) -> None:
        require_isotropic(model)
        super().__init__(model, settings)

    def _solve(self, pairs: PhaseBetween, with_paths: bool) -> tuple[Records, Paths]:
        owners, guesses = self._guesser.guesses(pairs.legs, pairs.sources, pairs.receivers)
        return earliest(owners, *self._bend(pairs.legs, guesses, with_paths))

    def _bend(
        self, legs: tuple[GridLeg, ...], guesses: Paths, with_paths: bool, guesses_are_clear: bool = False
    ) -> tuple[Records, Paths]:
        problem = BendingProblem(
            self.model.medium, leg_records(legs), self.tolerance_s, with_paths, self._pseudo, guesses_are_clear
        )
        return bend_phase(self.model, legs, problem, guesses)


class PseudoBending(Bending):
    """One point of the path at a time."""

    _pseudo = True
    _tolerances_allowed = 50  # for it converges slowly


class CheckedBending(Bending):
    """Bending from the path of a sweep too, so that the ray is the first arrival: see first_arrival.py."""

    def __init__(self, model: GriddedModel, settings: SweepSettings) -> None:
        super().__init__(model, settings)
        self._sweep_from = settings.sweep_from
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
