"""Bending as a two-point method."""

from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Records
from raypipe.phases.grid_legs import GridLeg
from raypipe.solvers.options import SolverOptions
from raypipe.solvers.shared.initial_value.equations import leg_records
from raypipe.solvers.shared.paths import Paths
from raypipe.solvers.sweeps.sweeper import require_isotropic
from raypipe.solvers.two_point.bending.bounces import bend_phase
from raypipe.solvers.two_point.bending.refinement import BendingProblem
from raypipe.solvers.two_point.results import earliest
from raypipe.solvers.two_point.solver import PhaseBetween, TwoPointMethod


class Bending(TwoPointMethod):
    """Newton's method on the whole path."""

    _pseudo = False

    def __init__(self, model: GriddedModel, options: SolverOptions) -> None:
        require_isotropic(model)
        super().__init__(model, options)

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
