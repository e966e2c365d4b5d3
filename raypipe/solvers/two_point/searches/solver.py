"""The global searches as two-point methods.

A search finds valleys of time, and is slow to reach their floors. So Newton's bending finishes each path that it
gives, and the earliest is kept. Its random numbers are seeded by the pair's own ends.
"""

import numpy as np

from raypipe.errors import PhaseError
from raypipe.models.gridded.medium import Medium
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Records, kernel
from raypipe.numerics.random import State, states_of
from raypipe.numerics.vectors import load
from raypipe.solvers.settings import RaySettings
from raypipe.solvers.shared.initial_value.equations import PARAXIAL_1, Tracer, make_tracer
from raypipe.solvers.shared.paths import Paths, make_points
from raypipe.solvers.two_point.first_arrival import PhaseBetween
from raypipe.solvers.two_point.results import earliest
from raypipe.solvers.two_point.searches.annealing import CHAINS
from raypipe.solvers.two_point.searches.annealing import search as by_annealing
from raypipe.solvers.two_point.searches.curves import POINTS, pair_of
from raypipe.solvers.two_point.searches.genetic import ISLANDS
from raypipe.solvers.two_point.searches.genetic import search as by_genes
from raypipe.solvers.two_point.searches.simplex import STARTS
from raypipe.solvers.two_point.searches.simplex import search as by_simplex
from raypipe.solvers.two_point.solver import Bending

_PATHS = {"annealing": CHAINS, "simplex": STARTS, "genetic": ISLANDS}
# The error of a step of a trial ray, as a part of the grid's spacing.
_STEP_ERROR = 1e-3


class GlobalSearch(Bending):
    _pairs_per_block = 50  # since each has many guesses

    def __init__(self, model: GriddedModel, settings: RaySettings, name: str) -> None:
        super().__init__(model, settings)
        self._name = name

    def _solve(self, pairs: PhaseBetween, with_paths: bool) -> tuple[Records, Paths]:
        if len(pairs.legs) > 1:
            raise PhaseError(
                f"the method {self._name} finds the first P or S; bending and shooting follow other phases"
            )
        grid, medium, wave, count = self.model.grid, self.model.medium, pairs.legs[0].wave, _PATHS[self._name]
        ends = np.stack([grid.positions(pairs.sources), grid.positions(pairs.receivers)], axis=1)
        positions = np.empty((len(ends), count, POINTS, 3))
        arguments = (
            medium,
            wave,
            len(grid.dims),
            ends,
            states_of(np.hstack([pairs.sources, pairs.receivers])),
            positions,
        )
        if self._name == "annealing":
            _anneal_all(*arguments, make_tracer(medium, pairs.legs, False, _STEP_ERROR)._replace(size=PARAXIAL_1))
        else:
            (_simplex_all if self._name == "simplex" else _evolve_all)(*arguments)
        positions[:, :, [0, -1]] = ends[:, None]
        guesses = Paths(np.full(len(ends) * count, POINTS), make_points(positions.reshape(-1, 3), wave=wave))
        return earliest(np.arange(len(ends)).repeat(count), *self._bend(pairs.legs, guesses, with_paths))


@kernel(allocates=True)
def _anneal_all(
    medium: Medium, wave: int, dims: int, ends: Floats, states: State, paths: Floats, tracer: Tracer
) -> None:
    for row in range(len(ends)):
        by_annealing(
            pair_of(medium, wave, load(ends[row, 0]), load(ends[row, 1]), dims), states[row], paths[row], tracer
        )


@kernel(allocates=True)
def _simplex_all(medium: Medium, wave: int, dims: int, ends: Floats, states: State, paths: Floats) -> None:
    for row in range(len(ends)):
        by_simplex(pair_of(medium, wave, load(ends[row, 0]), load(ends[row, 1]), dims), states[row], paths[row])


@kernel(allocates=True)
def _evolve_all(medium: Medium, wave: int, dims: int, ends: Floats, states: State, paths: Floats) -> None:
    for row in range(len(ends)):
        by_genes(pair_of(medium, wave, load(ends[row, 0]), load(ends[row, 1]), dims), states[row], paths[row])
