"""A genetic search on a path's Chebyshev coefficients."""

import numpy as np

from raypipe.models.gridded.medium import Medium
from raypipe.numerics.kernel import Floats, kernel
from raypipe.numerics.random import State, normal, one_of, uniform
from raypipe.numerics.vectors import load
from raypipe.phases.grid_legs import GridLeg
from raypipe.solvers.two_point.searches.curves import FRACTIONS, POINTS, Pair, fill_arc, pair_of, path_time
from raypipe.solvers.two_point.searches.solver import GlobalSearch

ISLANDS = 14
_TERMS, _POPULATION, _CHILDREN_PER_UNKNOWN = 8, 24, 120
# Tₙ₊₂ − Tₙ vanishes at both ends.
_POLYNOMIALS = np.polynomial.chebyshev.chebvander(2 * FRACTIONS - 1, _TERMS + 1).T
_BASIS = np.ascontiguousarray(_POLYNOMIALS[:-2] - _POLYNOMIALS[2:]) / 2
# In chords, the spread of the first coefficient at the start; that of the nth is this over n.
_SPREAD = 0.2
# A child may lie this fraction of its parents' distance beyond either. So many of its coefficients mutate, on average.
_BLEND, _MUTATIONS = 0.4, 1.0


@kernel(allocates=True)
def search(pair: Pair, state: State, paths: Floats) -> None:
    """Minimise a path's time over Chebyshev coefficients by a genetic algorithm (Dębski & Ando 2004).

    A path is x(u) = x₀(u) + L·Σ aₙ·(Tₙ − Tₙ₊₂)/2, where x₀ is the chord, L is its length, the polynomials Tₙ are taken
    at 2u − 1, and each aₙ is normal to the chord. Each child is a blend of two parents chosen by tournament, with some
    coefficients mutated. It replaces the slowest member if it is faster. The islands evolve independently, so that no
    single local minimum takes over the whole population.

    Args:
        pair: The medium, the wave type and the two ends.
        state: The state of the random number generator, which is advanced.
        paths: Output over (island, point, axis): the fastest path of each island.
    """
    chord, unknowns = np.empty((POINTS, 3)), _TERMS * pair.directions
    fill_arc(pair, 0.0, 0.0, chord)
    spreads = _SPREAD / (1 + np.arange(unknowns) // pair.directions)
    genes, times, child = np.empty((_POPULATION, unknowns)), np.empty(_POPULATION), np.empty(unknowns)
    for island in range(ISLANDS):
        for index in range(unknowns):  # each island's population has its own centre
            centre = spreads[index] * normal(state) * (island > 0)
            for member in range(_POPULATION):
                genes[member, index] = centre + spreads[index] * normal(state) / 2
        for member in range(_POPULATION):
            times[member] = path_time(pair, chord, _BASIS, genes[member], paths[island])
        for _ in range(_CHILDREN_PER_UNKNOWN * unknowns):
            one, other = _tournament(state, times), _tournament(state, times)
            for index in range(unknowns):
                share = (1 + 2 * _BLEND) * uniform(state) - _BLEND
                child[index] = genes[one, index] + share * (genes[other, index] - genes[one, index])
                if uniform(state) < _MUTATIONS / unknowns:
                    child[index] += spreads[index] * normal(state) * uniform(state) ** 2
            time, slowest = path_time(pair, chord, _BASIS, child, paths[island]), times.argmax()
            if time < times[slowest]:
                times[slowest] = time
                for index in range(unknowns):
                    genes[slowest, index] = child[index]
        path_time(pair, chord, _BASIS, genes[times.argmin()], paths[island])


@kernel(inline=True)
def _tournament(state: State, times: Floats) -> int:
    one, other = one_of(state, len(times)), one_of(state, len(times))
    return one if times[one] < times[other] else other


@kernel(allocates=True)
def _search_all(medium: Medium, wave: int, dims: int, ends: Floats, states: State, paths: Floats) -> None:
    for row in range(len(ends)):
        search(pair_of(medium, wave, load(ends[row, 0]), load(ends[row, 1]), dims), states[row], paths[row])


class Genetic(GlobalSearch):
    name, paths_per_pair = "genetic", ISLANDS

    def _search(self, legs: tuple[GridLeg, ...], ends: Floats, states: State, paths: Floats) -> None:
        _search_all(self.model.medium, legs[0].wave, len(self.model.grid.dims), ends, states, paths)
