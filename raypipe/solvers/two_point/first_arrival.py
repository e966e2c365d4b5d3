"""`auto`: a sweep shows where the first arrival goes, and bending gives its time.

A sweep sees the whole model, so its ray is near the global minimum of time unless two minima differ by less than the
sweep's own error. That error shows in how far the field, and the path traced back through it, are from the bent ray.
Where they are not close the sweep is made again on a finer grid, and a field that still disagrees leaves a flag.

In a mild model most pairs can do without the sweep: see survey.py.
"""

from collections.abc import Callable

import numpy as np

from raypipe.numerics.kernel import Integers, Records
from raypipe.phases.grid_legs import turning_bounces
from raypipe.solvers.shared.paths import Paths, concatenate_paths, running_lengths
from raypipe.solvers.shared.rays import Rays
from raypipe.solvers.sweeps.pairs.solver import FINE, MEDIUM, SweptPairs
from raypipe.solvers.sweeps.sweeper import USUAL_TOLERANCE
from raypipe.solvers.two_point.results import earliest, no_results
from raypipe.solvers.two_point.solver import PhaseBetween
from raypipe.solvers.two_point.survey import Survey

# The integral along a swept path, whose steps are long, may be short by this part.
_QUADRATURE_ERROR = 1e-3
# A sweep is trusted to tell local minima apart if its error in one of them is under this part of the tolerance.
_TRUSTED_ERROR = 1 / 3


class FirstArrivals:
    """The earliest ray so far for each of some pairs. `bend` bends first guesses that are clear of the holes."""

    def __init__(self, results: Records, paths: Paths, bend: Callable[[Paths], tuple[Records, Paths]]) -> None:
        self.results, self.paths, self._bend = results, paths, bend

    def check_by_survey(self, survey: Survey, pairs: PhaseBetween) -> Integers:
        """Returns the pairs that still need a sweep."""
        every = np.arange(len(self.results))
        settled, owners, minima = survey.of(pairs.sources, pairs.receivers, self.results["time"])
        bent, bent_paths = self._bend(minima)
        owners = np.append(every, owners)
        order = np.argsort(owners, kind="stable")
        both = np.append(self.results, bent)[order], concatenate_paths(self.paths, bent_paths).take(order)
        self.results, self.paths = earliest(owners[order], *both)
        return np.setdiff1d(every, settled)

    def check_by_sweeping(self, sweeps: SweptPairs, pairs: PhaseBetween, rows: Integers) -> None:
        if len(rows):
            some = FirstArrivals(self.results[rows], self.paths.take(rows), self._bend)
            some._sweep_for_all(sweeps, pairs.take(rows))
            self.results[rows], self.paths = some.results, self.paths.replaced(rows, some.paths)

    def _sweep_for_all(self, sweeps: SweptPairs, pairs: PhaseBetween) -> None:
        # Unless time is stationary at a bounce, any path of the phase bounds the first arrival from above.
        is_bound = not turning_bounces(pairs.legs)
        swept = sweeps.once(MEDIUM, *pairs)
        self._improve(np.arange(len(self.results)), swept.rays, swept.paths, is_bound)

        # That grid may have missed a narrow hole, or a narrow way between two.
        lost = np.flatnonzero(np.isnan(swept.rays.time[:, 0]) & (is_bound | np.isnan(self.results["time"])))
        if len(lost):
            self._improve(lost, *sweeps.refined(*pairs.take(lost)), is_bound)

        time = self.results["time"]
        sweep_error = np.maximum(np.abs(swept.field_time - time), swept.rays.time[:, 0] - time)
        doubted = np.flatnonzero(is_bound & (sweep_error > _TRUSTED_ERROR * USUAL_TOLERANCE * time))
        if len(doubted):
            finer = sweeps.once(FINE, *pairs.take(doubted))
            self._improve(doubted, finer.rays, finer.paths, is_bound)
            time = self.results["time"][doubted]
            gap = np.abs(time - finer.field_time)
            is_unchecked = gap > USUAL_TOLERANCE * time
            self.results["error"][doubted[is_unchecked]] = gap[is_unchecked]

    def _improve(self, rows: Integers, swept: Rays, swept_paths: Paths, is_bound: bool) -> None:
        """Bend the swept paths of some pairs. One is kept as it is if no ray is found, or it bounds the ray's time."""
        bent, bent_paths = self._bend(swept_paths)
        owners = np.tile(np.arange(len(rows)), 2)
        best, paths = earliest(
            owners, np.append(self.results[rows], bent), concatenate_paths(self.paths.take(rows), bent_paths)
        )
        is_beaten = is_bound & (swept.time[:, 0] * (1 + _QUADRATURE_ERROR) < best["time"])
        unbent = np.flatnonzero(is_beaten | np.isnan(best["time"]))
        best[unbent] = _as_results(swept, swept_paths)[unbent]
        self.results[rows] = best
        self.paths = self.paths.replaced(rows, paths.replaced(unbent, swept_paths.take(unbent)))


def _as_results(rays: Rays, paths: Paths) -> Records:
    """Rays of a sweep, which are paths with their own times but no true rays."""
    results = no_results(len(rays.time))
    results["time"], results["status"] = rays.time[:, 0], rays.status[:, 0]
    results["error"] = np.fmax(USUAL_TOLERANCE * rays.time, rays.more.get("time_error", np.nan))[:, 0]
    results["leaving"], results["arriving"] = rays.leaving[:, 0], rays.arriving[:, 0]
    results["length"] = paths.at_ends(running_lengths(paths))
    results["diffracted"] = True
    results["miss"] = 0.0
    return results
