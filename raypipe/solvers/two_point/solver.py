"""The two-point methods, each giving the earliest ray that it finds for every pair."""

from functools import cached_property, partial

import numpy as np

from raypipe.errors import InputError
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Records
from raypipe.phases.grid_legs import GridLeg, turning_bounces
from raypipe.results.status import FLAGS_DTYPE, Flag, Status
from raypipe.solvers.shared.initial_value.equations import leg_records
from raypipe.solvers.shared.paths import Batches, Paths, Rays, Settings, blocks_by_end
from raypipe.solvers.sweeps.pairs.solver import SweptPairs
from raypipe.solvers.two_point.bending.bounces import bend_phase
from raypipe.solvers.two_point.bending.refinement import BendingProblem
from raypipe.solvers.two_point.first_arrival import FirstArrivals, Question
from raypipe.solvers.two_point.guesses import Guesser
from raypipe.solvers.two_point.results import earliest, missed_tolerance
from raypipe.solvers.two_point.shooting.aiming import Shooter

_PAIRS_PER_BLOCK = 1000
# Pseudo-bending converges slowly, and is held to this many times the tolerance.
_PSEUDO_TOLERANCES = 50
_NAMES = {
    "time_error": "error",
    "ray_length_km": "length",
    "t_star": "t_star",
    "spreading": "spreading",
    "iterations": "iterations",
    "miss_km": "miss",
}


class TwoPoint:
    def __init__(self, model: GriddedModel, settings: Settings) -> None:
        self.method = "shooting" if model.anisotropic and settings.method == "auto" else settings.method
        if model.anisotropic and self.method not in ("shooting", "false_position"):
            raise InputError(f"model {model.name} is anisotropic; use shooting or wavefronts")
        self.model, self.settings, self._guesser = model, settings, Guesser(model)
        self.tolerance_s = settings.tolerance_s

    def batches(self, legs: tuple[GridLeg, ...], sources: Floats, receivers: Floats, with_paths: bool) -> Batches:
        sweeps = self.method == "auto" and len(turning_bounces(legs)) < 2
        backward = sweeps and self._swept.sweeps_backward(sources, receivers)
        allowed_s = self.tolerance_s * (_PSEUDO_TOLERANCES if self.method == "pseudo_bending" else 1)
        for rows in blocks_by_end(receivers if backward else sources, _PAIRS_PER_BLOCK):
            ends = sources[rows], receivers[rows]
            owners, guesses = self._guesser.guesses(legs, *ends)
            if self.method in ("shooting", "false_position"):
                shooter = Shooter(self.model, self.tolerance_s, paraxial=self.method == "shooting")
                found, paths = shooter.shoot(legs, owners, guesses, with_paths)
            else:
                found, paths = earliest(owners, *self._bend(legs, guesses, with_paths))
            if sweeps:
                first = FirstArrivals(found, paths, partial(self._bend, legs, with_paths=with_paths, are_clear=True))
                first.check_by_sweeping(self._swept, Question(legs, *ends, backward))
                found, paths = first.results, first.paths
            yield rows, _as_rays(found, allowed_s), paths

    @cached_property
    def _swept(self) -> SweptPairs:
        return SweptPairs(self.model, "fmm", self.settings.sweep_from)

    def _bend(
        self, legs: tuple[GridLeg, ...], guesses: Paths, with_paths: bool, are_clear: bool = False
    ) -> tuple[Records, Paths]:
        pseudo = self.method == "pseudo_bending"
        problem = BendingProblem(self.model.medium, leg_records(legs), pseudo, self.tolerance_s, with_paths, are_clear)
        return bend_phase(self.model, legs, problem, guesses)


def _as_rays(results: Records, tolerance_s: float) -> Rays:
    found = results["status"] == Status.OK
    flags = (found * results["diffracted"] * Flag.DIFFRACTED).astype(FLAGS_DTYPE)
    results["spreading"][flags > 0] = np.nan
    flags[found & missed_tolerance(results, tolerance_s)] |= Flag.TOLERANCE_MISSED.value
    flags[found & (results["later"] > 0)] |= Flag.LATER_ARRIVAL.value
    for name in ("time", "error", "length", "t_star", "spreading", "leaving", "arriving"):
        results[name][~found] = np.nan
    vectors = (results[name][:, None].copy() for name in ("time", "leaving", "arriving"))
    more = {name: results[field][:, None].copy() for name, field in _NAMES.items()}
    return Rays(*vectors, results["status"][:, None].astype(np.uint8), flags[:, None], more)  # type: ignore[call-arg]
