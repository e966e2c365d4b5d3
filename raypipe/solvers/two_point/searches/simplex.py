"""Bending by the Nelder-Mead simplex method."""

import math

import numpy as np

from raypipe.models.gridded.medium import Medium
from raypipe.numerics.kernel import Floats, kernel
from raypipe.numerics.random import State, normal, uniform
from raypipe.numerics.vectors import load
from raypipe.phases.grid_legs import GridLeg
from raypipe.solvers.two_point.searches.curves import FRACTIONS, POINTS, Pair, fill_arc, pair_of, path_time
from raypipe.solvers.two_point.searches.solver import GlobalSearch

STARTS = 32
_HARMONICS = np.array([3, 10])
_SINES = np.sin(np.pi * np.outer(np.arange(1, _HARMONICS[-1] + 1), FRACTIONS))
# Arcs are tried up to a half circle, in so many steps; in 3-D at so many angles round the chord.
_SAGITTAS, _ROLLS = 20, 12
# In chords: the first simplex's size, and the spread of a later start's first harmonic.
_FIRST_STEP, _SCATTER = 0.04, 0.08
# A simplex has converged when its times differ by this fraction, or after so many steps for each unknown.
_CONVERGED, _STEPS_PER_UNKNOWN = 1e-5, 60


@kernel(allocates=True)
def search(pair: Pair, state: State, paths: Floats) -> None:
    """Minimise a path's time over sine harmonics by the simplex method (Prothero, Taylor & Eickemeyer 1988).

    A path is x(u) = x₀(u) + L·Σ aₙ·sin(nπu) for u from 0 to 1, where x₀ is a circular arc, L is the chord's length and
    each aₙ is normal to the chord. The first start uses the fastest arc. The simplex finds only a local minimum, so the
    other starts use random arcs and coefficients. Every second start fits the first few harmonics before it fits them
    all.

    Args:
        pair: The medium, the wave type and the two ends.
        state: The state of the random number generator, which is advanced.
        paths: Output over (start, point, axis): the path to which each start converged.
    """
    arc, unknowns = np.empty((POINTS, 3)), _HARMONICS[-1] * pair.directions
    rolls = _ROLLS if pair.directions > 1 else 2
    best, best_arc = math.inf, (0.0, 0.0)
    for sagitta in np.linspace(0, 0.5, _SAGITTAS + 1):
        for roll in 2 * math.pi / rolls * np.arange(rolls):
            fill_arc(pair, sagitta, roll, arc)
            time = path_time(pair, arc, _SINES, np.empty(0), paths[0])
            if time < best:
                best, best_arc = time, (sagitta, roll)
    for start in range(STARTS):
        coefficients = np.zeros(unknowns)
        if start:
            fill_arc(pair, 0.5 * uniform(state) ** 1.5, 2 * math.pi / rolls * int(rolls * uniform(state)), arc)
            for index in range(unknowns):
                coefficients[index] = _SCATTER * normal(state) / (1 + index // pair.directions)
        else:
            fill_arc(pair, best_arc[0], best_arc[1], arc)
        for count in _HARMONICS[start % 2 :]:
            _minimise(pair, arc, coefficients[: count * pair.directions], paths[start])
        path_time(pair, arc, _SINES, coefficients, paths[start])


@kernel(allocates=True)
def _minimise(pair: Pair, arc: Floats, coefficients: Floats, points: Floats) -> None:
    """Nelder and Mead's reflection, expansion, contraction and shrinking."""
    count = len(coefficients)
    vertices, times = np.empty((count + 1, count)), np.empty(count + 1)
    for vertex in range(count + 1):
        for index in range(count):
            vertices[vertex, index] = coefficients[index] + _FIRST_STEP * (index == vertex)
        times[vertex] = path_time(pair, arc, _SINES, vertices[vertex], points)
    for _ in range(_STEPS_PER_UNKNOWN * count):
        best, worst = int(times.argmin()), int(times.argmax())
        if times[worst] - times[best] < _CONVERGED * times[best]:
            break
        time = _try_vertex(pair, arc, vertices, times, worst, -1.0, points)
        if time < times[best] or times.argmin() == worst:
            _try_vertex(pair, arc, vertices, times, worst, 2.0, points)
        elif times.argmax() == worst:
            before = times[worst]
            if _try_vertex(pair, arc, vertices, times, worst, 0.5, points) >= before:
                for vertex in range(count + 1):
                    for index in range(count):
                        vertices[vertex, index] = (vertices[vertex, index] + vertices[best, index]) / 2
                    times[vertex] = path_time(pair, arc, _SINES, vertices[vertex], points)
    for index in range(count):
        coefficients[index] = vertices[times.argmin(), index]


@kernel(allocates=True)
def _try_vertex(
    pair: Pair, arc: Floats, vertices: Floats, times: Floats, worst: int, factor: float, points: Floats
) -> float:
    """Move a vertex to `factor` times its offset from the centroid of the others, if that reduces its time."""
    count = vertices.shape[1]
    trial = np.empty(count)
    for index in range(count):
        centroid = (vertices[:, index].sum() - vertices[worst, index]) / count
        trial[index] = centroid + factor * (vertices[worst, index] - centroid)
    time = path_time(pair, arc, _SINES, trial, points)
    if time < times[worst]:
        times[worst] = time
        for index in range(count):
            vertices[worst, index] = trial[index]
    return time


@kernel(allocates=True)
def _search_all(medium: Medium, wave: int, dims: int, ends: Floats, states: State, paths: Floats) -> None:
    for row in range(len(ends)):
        search(pair_of(medium, wave, load(ends[row, 0]), load(ends[row, 1]), dims), states[row], paths[row])


class Simplex(GlobalSearch):
    name, paths_per_pair = "simplex", STARTS

    def _search(self, legs: tuple[GridLeg, ...], ends: Floats, states: State, paths: Floats) -> None:
        _search_all(self.model.medium, legs[0].wave, len(self.model.grid.dims), ends, states, paths)
