"""From first guesses at a path to the directions that shooting starts from, and the earliest ray that it finds."""

import math
from dataclasses import dataclass

import numpy as np

from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers, Records
from raypipe.phases.grid_legs import GridLeg
from raypipe.results.status import Status
from raypipe.solvers.shared.initial_value.equations import PARAXIAL_1, Tracer, leg_records, make_tracer
from raypipe.solvers.shared.paths import Paths
from raypipe.solvers.two_point.bending.bounces import bend_phase
from raypipe.solvers.two_point.bending.refinement import BendingProblem
from raypipe.solvers.two_point.results import no_results
from raypipe.solvers.two_point.shooting.iteration import TALLY, converge_all
from raypipe.solvers.two_point.shooting.search import shoot_all

# A ray that leaves further than this from its guess may be of another branch.
_STRAYED_DEG = 5.0
# Bending aims at this tolerance, in seconds, since a grazing ray needs its take-off to a hundredth of a degree.
_AIMING_TOLERANCE_S = 1e-5
# A step's error, as a fraction of the grid's spacing, is the tolerance in s over the first, and at most the second.
_STEP_ERROR_PER_S, _LARGEST_STEP_ERROR = 20, 1e-4
# A ray is a later arrival if bending has found a path that is faster by this many times the tolerance.
_CLEARLY_LATER = 10
# A guess starts smoothly if the circle through its first points leaves at more than this cosine to its first step.
_SMOOTH_COSINE = 0.999


@dataclass(frozen=True)
class Shooter:
    model: GriddedModel
    tolerance_s: float
    paraxial: bool  # False for false position

    def shoot(
        self, legs: tuple[GridLeg, ...], owners: Integers, guesses: Paths, with_paths: bool
    ) -> tuple[Records, Paths]:
        """A direct ray that is too hard to aim from its source is often easier from its receiver."""
        results, paths = self._shoot(legs, owners, guesses, with_paths)
        lost = np.flatnonzero((results["status"] == Status.NOT_CONVERGED) & (len(legs) == 1))
        if not len(lost):
            return results, paths
        again = np.flatnonzero(np.isin(owners, lost))
        backward = guesses.take(again).reversed(1)
        back, back_paths = self._shoot(legs, np.searchsorted(lost, owners[again]), backward, with_paths)
        back["leaving"], back["arriving"] = -back["arriving"], -back["leaving"]
        back["iterations"] += results["iterations"][lost]
        found = np.flatnonzero(back["status"] == Status.OK)
        results[lost[found]] = back[found]
        return results, paths.replaced(lost[found], back_paths.take(found).reversed(1))

    def _shoot(
        self, legs: tuple[GridLeg, ...], owners: Integers, guesses: Paths, with_paths: bool
    ) -> tuple[Records, Paths]:
        medium = self.model.medium
        tolerance = min(self.tolerance_s / _STEP_ERROR_PER_S, _LARGEST_STEP_ERROR)
        tracer = make_tracer(medium, legs, False, tolerance)
        tracer = tracer if self.paraxial else tracer._replace(size=PARAXIAL_1)
        final = make_tracer(medium, legs, self.model.lossy, tolerance)  # with the same steps, it is the same ray
        tallies = np.zeros(len(owners), TALLY)
        aimed, bent_times = self._aimed(tracer, legs, guesses, tallies)
        # A guess that leads to no ray is kept only for a pair that has no other.
        found = np.isfinite(aimed[:, 0])
        kept = found | ~np.isin(owners, owners[found])
        directions = np.where(found[:, None], aimed, _takeoff(guesses))[kept]
        starts = np.searchsorted(owners[kept], np.arange(owners.max(initial=-1) + 2))
        results = no_results(len(starts) - 1)
        sources, receivers = (ends[kept][starts[:-1]] for ends in _ends(guesses))
        points = shoot_all(tracer, final, sources, receivers, starts, directions, with_paths, results)
        np.add.at(results["iterations"], owners, tallies["rays"])
        least_time = np.full(len(results), np.inf)
        np.fmin.at(least_time, owners, bent_times)
        results["later"] = results["time"] > least_time + _CLEARLY_LATER * self.tolerance_s
        results["t_star"] = results["t_star"] if self.model.lossy else np.nan
        return results, Paths(results["points"].copy(), points)

    def _aimed(
        self, tracer: Tracer, legs: tuple[GridLeg, ...], guesses: Paths, tallies: Records
    ) -> tuple[Floats, Floats]:
        """The take-off of each guess's ray, or NaN; and its time if it was bent.

        Bending finds the ray where Newton's method fails or changes branch. That is so for bounce points, and for
        rays that graze an interface, whose window of take-off is very narrow.
        """
        guessed = _takeoff(guesses)
        aimed, times = np.full_like(guessed, np.nan), np.full(len(guessed), np.nan)
        if self.model.anisotropic:
            return aimed, times
        if len(legs) == 1:
            aimed = guessed.copy()
            converge_all(tracer, *_ends(guesses), aimed, tallies)
        lost = np.flatnonzero(~((aimed * guessed).sum(axis=1) > math.cos(math.radians(_STRAYED_DEG))))
        problem = BendingProblem(self.model.medium, leg_records(legs), _AIMING_TOLERANCE_S, with_paths=False)
        bent = bend_phase(self.model, legs, problem, guesses.take(lost))[0]
        rays = np.isfinite(bent["time"]) & (bent["diffracted"] == 0)
        aimed[lost[rays]] = _unit(bent["leaving"][rays])
        times[lost] = bent["time"]
        return aimed, times


def _ends(paths: Paths) -> tuple[Floats, Floats]:
    return paths.positions[paths.starts], paths.positions[paths.ends]


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _takeoff(paths: Paths) -> Floats:
    """The tangent of a circle through each path's first three points, or its first step if there is a corner."""
    first = paths.positions[paths.starts]
    step, further = (paths.positions[paths.starts + np.minimum(paths.counts - 1, at)] - first for at in (1, 2))
    tangent = step * (further**2).sum(1, keepdims=True) - further * (step**2).sum(1, keepdims=True)
    smooth = (tangent * _unit(step)).sum(1) > _SMOOTH_COSINE * np.linalg.norm(tangent, axis=1)
    return _unit(np.where(smooth[:, None], tangent, step))
