"""Shooting as a two-point method."""

from raypipe.numerics.kernel import Records
from raypipe.solvers.shared.paths import Paths
from raypipe.solvers.two_point.shooting.aiming import Shooter
from raypipe.solvers.two_point.solver import PhaseBetween, TwoPointMethod


class Shooting(TwoPointMethod):
    """Newton's method on the take-off direction, with derivatives from paraxial rays."""

    _paraxial = True

    def _solve(self, pairs: PhaseBetween, with_paths: bool) -> tuple[Records, Paths]:
        owners, guesses = self._guesser.guesses(pairs.legs, pairs.sources, pairs.receivers)
        return Shooter(self.model, self.tolerance_s, self._paraxial).shoot(pairs.legs, owners, guesses, with_paths)


class FalsePosition(Shooting):
    """Shooting with derivatives from the last three rays."""

    _paraxial = False
