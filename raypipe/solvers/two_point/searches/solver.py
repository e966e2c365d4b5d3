"""The global searches as two-point methods.

A search finds local minima of time, and is slow to converge to them. So Newton's bending finishes each path that it
gives, and the earliest is kept. Its random numbers are seeded by the pair's own ends.
"""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from raypipe.errors import PhaseError
from raypipe.numerics.kernel import Floats, Records
from raypipe.numerics.random import State, states_of
from raypipe.phases.grid_legs import GridLeg
from raypipe.solvers.shared.paths import Paths, make_points
from raypipe.solvers.two_point.bending.solver import Bending
from raypipe.solvers.two_point.results import earliest
from raypipe.solvers.two_point.searches.curves import POINTS
from raypipe.solvers.two_point.solver import PhaseBetween


class GlobalSearch(Bending):
    _pairs_per_block = 50  # since each has many guesses

    name: ClassVar[str]
    paths_per_pair: ClassVar[int]

    @abstractmethod
    def _search(self, legs: tuple[GridLeg, ...], ends: Floats, states: State, paths: Floats) -> None:
        """Fill `paths`, over (pair, path, point, 3), for `ends` over (pair, 2, 3). Each pair has a random state."""

    def _solve(self, pairs: PhaseBetween, with_paths: bool) -> tuple[Records, Paths]:
        if len(pairs.legs) > 1:
            raise PhaseError(f"the method {self.name} finds the first P or S; bending and shooting follow other phases")
        grid, wave, count = self.model.grid, pairs.legs[0].wave, self.paths_per_pair
        ends = np.stack([grid.positions(pairs.sources), grid.positions(pairs.receivers)], axis=1)
        positions = np.empty((len(ends), count, POINTS, 3))
        self._search(pairs.legs, ends, states_of(np.hstack([pairs.sources, pairs.receivers])), positions)
        positions[:, :, [0, -1]] = ends[:, None]
        guesses = Paths(np.full(len(ends) * count, POINTS), make_points(positions.reshape(-1, 3), wave=wave))
        return earliest(np.arange(len(ends)).repeat(count), *self._bend(pairs.legs, guesses, with_paths))
