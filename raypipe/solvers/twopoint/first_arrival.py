"""`auto`: a sweep shows where the first arrival goes, and bending gives its time.

A sweep sees the whole model, so its ray is in the right valley of time unless two valleys differ by less than the
sweep's own error. Its field also checks the result: one that is well ahead of every ray has seen a quicker way.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from raypipe.kernel import Floats, Integers, Records
from raypipe.phases.stages import Stage, turning_bounces
from raypipe.solvers.grid.pairs import FINE, MEDIUM, SweptPairs
from raypipe.solvers.grid.sweep import USUAL_TOLERANCE
from raypipe.solvers.spatial import Paths, Rays, joined, running_lengths
from raypipe.solvers.twopoint.results import earliest, no_results

# The integral along a swept path, whose steps are long, may be short by this part.
_QUADRATURE_ERROR = 1e-3
# A field's lead is its own error if refining the grid leaves less than this part of it.
_FADING_LEAD = 0.8


class Question(NamedTuple):
    stages: tuple[Stage, ...]
    sources: Floats
    receivers: Floats
    backward: bool  # whether to sweep from the receivers

    def take(self, rows: Integers) -> "Question":
        return self._replace(sources=self.sources[rows], receivers=self.receivers[rows])


class FirstArrivals:
    """The earliest ray so far for each of some pairs. `bend` bends first guesses that are clear of the holes."""

    def __init__(self, results: Records, paths: Paths, bend: Callable[[Paths], tuple[Records, Paths]]) -> None:
        self.results, self.paths, self._bend = results, paths, bend

    def check_by_sweeping(self, sweeps: SweptPairs, question: Question) -> None:
        is_bound = not turning_bounces(question.stages)
        swept = sweeps.once(MEDIUM, *question)
        self._improve(np.arange(len(self.results)), swept.rays, swept.paths, is_bound)

        # That grid may have missed a narrow hole, or a narrow way between two.
        lost = np.flatnonzero(np.isnan(swept.rays.time[:, 0]) & (is_bound | np.isnan(self.results["time"])))
        if len(lost):
            self._improve(lost, *sweeps.refined(*question.take(lost)), is_bound)

        doubted = np.flatnonzero(is_bound & (swept.field_time < self.results["time"] * (1 - USUAL_TOLERANCE)))
        if len(doubted):
            finer = sweeps.once(FINE, *question.take(doubted))
            self._improve(doubted, finer.rays, finer.paths, is_bound)
            time = self.results["time"][doubted]
            lead, lead_before = time - finer.field_time, time - swept.field_time[doubted]
            is_unexplained = lead > np.maximum(USUAL_TOLERANCE * time, _FADING_LEAD * lead_before)
            self.results["error"][doubted[is_unexplained]] = lead[is_unexplained]

    def _improve(self, rows: Integers, swept: Rays, tracks: Paths, is_bound: bool) -> None:
        """Bend the swept paths of some pairs. One is kept as it is if no ray is found, or it bounds the ray's time."""
        bent, bent_paths = self._bend(tracks)
        owners = np.tile(np.arange(len(rows)), 2)
        best, paths = earliest(owners, np.append(self.results[rows], bent), joined(self.paths.take(rows), bent_paths))
        is_beaten = is_bound & (swept.time[:, 0] * (1 + _QUADRATURE_ERROR) < best["time"])
        unbent = np.flatnonzero(is_beaten | np.isnan(best["time"]))
        best[unbent] = _as_results(swept, tracks)[unbent]
        self.results[rows] = best
        self.paths = self.paths.replaced(rows, paths.replaced(unbent, tracks.take(unbent)))


def _as_results(rays: Rays, paths: Paths) -> Records:
    """Rays of a sweep, which are paths with their own times but no true rays."""
    results = no_results(len(rays.time))
    results["time"], results["status"] = rays.time[:, 0], rays.status[:, 0]
    results["error"] = np.fmax(USUAL_TOLERANCE * rays.time, rays.more.get("time_error", np.nan))[:, 0]
    results["leaving"], results["arriving"] = rays.leaving[:, 0], rays.arriving[:, 0]
    results["length"] = np.append(running_lengths(paths), 0)[paths.ends]
    results["diffracted"], results["miss"] = 1, 0.0
    return results
