"""What the two-point methods share.

Each starts from the same first guesses, and gives the earliest ray that it finds.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers, Records
from raypipe.phases.grid_legs import GridLeg
from raypipe.solvers.options import SolverOptions
from raypipe.solvers.shared.grouping import blocks_by_end
from raypipe.solvers.shared.paths import Paths
from raypipe.solvers.shared.rays import Batches
from raypipe.solvers.two_point.guesses import Guesser
from raypipe.solvers.two_point.results import as_rays


class PhaseBetween(NamedTuple):
    """A phase, and the coordinates of some pairs' ends."""

    legs: tuple[GridLeg, ...]
    sources: Floats
    receivers: Floats
    backward: bool  # whether to sweep from the receivers

    def take(self, rows: Integers) -> "PhaseBetween":
        return self._replace(sources=self.sources[rows], receivers=self.receivers[rows])


class TwoPointMethod(ABC):
    follows_blocks = gives_ellipticity = False
    vertical_slowness_error = 0.0
    _tolerances_allowed = 1  # how many times the tolerance an error may be, without a flag
    _pairs_per_block = 1000  # whose guesses and paths are held at once

    def __init__(self, model: GriddedModel, options: SolverOptions) -> None:
        self.model, self.tolerance_s = model, options.ray_tolerance_s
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
