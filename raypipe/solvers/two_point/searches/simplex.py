"""Bending by the simplex method, on sine harmonics from the best circular arc (Prothero, Taylor & Eickemeyer 1988).

Nelder and Mead's simplex finds the nearest minimum, so it starts again from arcs that are drawn at random. Every other
start takes the first few harmonics alone, before it takes all.
"""

import math

import numpy as np

from raypipe.models.gridded.medium import Medium
from raypipe.numerics.kernel import Floats, kernel
from raypipe.numerics.random import State, normal, uniform
from raypipe.numerics.vectors import load
from raypipe.phases.grid_legs import GridLeg
from raypipe.solvers.two_point.searches.curves import FRACTIONS, POINTS, Pair, fill_arc, pair_of, shaped_time
from raypipe.solvers.two_point.searches.solver import GlobalSearch

STARTS = 32
_HARMONICS = np.array([3, 10])
_SINES = np.sin(np.pi * np.outer(np.arange(1, _HARMONICS[-1] + 1), FRACTIONS))
# Arcs are tried up to a half circle, in so many steps; in 3-D at so many angles round the chord.
_BULGES, _ROLLS = 20, 12
# In chords: the first simplex's size, and the spread of a later start's first harmonic.
_FIRST_STEP, _SCATTER = 0.04, 0.08
# A simplex has closed when its times differ by this part, or after so many steps for each unknown.
_CLOSED, _STEPS_PER_UNKNOWN = 1e-5, 60


@kernel(allocates=True)
def search(pair: Pair, state: State, paths: Floats) -> None:
    arc, unknowns = np.empty((POINTS, 3)), _HARMONICS[-1] * pair.directions
    rolls = _ROLLS if pair.directions > 1 else 2
    best, best_arc = math.inf, (0.0, 0.0)
    for bulge in np.linspace(0, 0.5, _BULGES + 1):
        for roll in 2 * math.pi / rolls * np.arange(rolls):
            fill_arc(pair, bulge, roll, arc)
            time = shaped_time(pair, arc, _SINES, np.empty(0), paths[0])
            if time < best:
                best, best_arc = time, (bulge, roll)
    for start in range(STARTS):
        amounts = np.zeros(unknowns)
        if start:
            fill_arc(pair, 0.5 * uniform(state) ** 1.5, 2 * math.pi / rolls * int(rolls * uniform(state)), arc)
            for index in range(unknowns):
                amounts[index] = _SCATTER * normal(state) / (1 + index // pair.directions)
        else:
            fill_arc(pair, best_arc[0], best_arc[1], arc)
        for count in _HARMONICS[start % 2 :]:
            _minimise(pair, arc, amounts[: count * pair.directions], paths[start])
        shaped_time(pair, arc, _SINES, amounts, paths[start])


@kernel(allocates=True)
def _minimise(pair: Pair, arc: Floats, amounts: Floats, points: Floats) -> None:
    """Nelder and Mead's reflection, expansion, contraction and shrinking."""
    count = len(amounts)
    corners, times = np.empty((count + 1, count)), np.empty(count + 1)
    for corner in range(count + 1):
        for index in range(count):
            corners[corner, index] = amounts[index] + _FIRST_STEP * (index == corner)
        times[corner] = shaped_time(pair, arc, _SINES, corners[corner], points)
    for _ in range(_STEPS_PER_UNKNOWN * count):
        best, worst = int(times.argmin()), int(times.argmax())
        if times[worst] - times[best] < _CLOSED * times[best]:
            break
        time = _try_beyond(pair, arc, corners, times, worst, -1.0, points)
        if time < times[best] or times.argmin() == worst:
            _try_beyond(pair, arc, corners, times, worst, 2.0, points)
        elif times.argmax() == worst:
            before = times[worst]
            if _try_beyond(pair, arc, corners, times, worst, 0.5, points) >= before:
                for corner in range(count + 1):
                    for index in range(count):
                        corners[corner, index] = (corners[corner, index] + corners[best, index]) / 2
                    times[corner] = shaped_time(pair, arc, _SINES, corners[corner], points)
    for index in range(count):
        amounts[index] = corners[times.argmin(), index]


@kernel(allocates=True)
def _try_beyond(
    pair: Pair, arc: Floats, corners: Floats, times: Floats, worst: int, reach: float, points: Floats
) -> float:
    """Move a corner to `reach` times its distance from the middle of the others, if that is quicker."""
    count = corners.shape[1]
    trial = np.empty(count)
    for index in range(count):
        middle = (corners[:, index].sum() - corners[worst, index]) / count
        trial[index] = middle + reach * (corners[worst, index] - middle)
    time = shaped_time(pair, arc, _SINES, trial, points)
    if time < times[worst]:
        times[worst] = time
        for index in range(count):
            corners[worst, index] = trial[index]
    return time


@kernel(allocates=True)
def _search_all(medium: Medium, wave: int, dims: int, ends: Floats, states: State, paths: Floats) -> None:
    for row in range(len(ends)):
        search(pair_of(medium, wave, load(ends[row, 0]), load(ends[row, 1]), dims), states[row], paths[row])


class Simplex(GlobalSearch):
    name, paths_per_pair = "simplex", STARTS

    def _search(self, legs: tuple[GridLeg, ...], ends: Floats, states: State, paths: Floats) -> None:
        _search_all(self.model.medium, legs[0].wave, len(self.model.grid.dims), ends, states, paths)
