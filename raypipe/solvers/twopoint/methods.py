"""The two-point methods, each giving the earliest ray that it finds for every pair."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from raypipe.errors import InputError
from raypipe.kernel import Floats, Integers, Records
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.prepare import even_grid
from raypipe.phases.stages import Stage
from raypipe.solvers.base import blocks
from raypipe.solvers.grid.pairs import SweptPairs
from raypipe.solvers.grid.sweep import Scheme, Sweeper
from raypipe.solvers.rays.equations import FIRST, Tracer, make_tracer, stage_records
from raypipe.solvers.spatial import Paths, Rays, Settings, gathered
from raypipe.solvers.twopoint.bending import Job, bend_all
from raypipe.solvers.twopoint.guesses import Guesser
from raypipe.solvers.twopoint.results import no_results
from raypipe.solvers.twopoint.shooting import converge_all, shoot_all
from raypipe.status import FLAGS_DTYPE, Flag, Status

_PAIRS_PER_BLOCK = 1000
# The sweep that starts `auto` has about this many nodes.
_SWEEP_NODES = 150_000
# Where no ray is found, or the best is later than the sweep by this fraction, the sweep's own path is given.
_SWEEP_TRUSTED = 0.02
# A ray that leaves further than this from its guess may be of another branch.
_STRAYED_DEG = 5.0
_NAMES = {
    "ray_length_km": "length",
    "t_star": "t_star",
    "spreading": "spreading",
    "iterations": "iterations",
    "miss_km": "miss",
}


def bend(job: Job, guesses: Paths, tails: Floats | None = None) -> tuple[Records, Paths]:
    results, starts = no_results(len(guesses.counts)), np.append(0, np.cumsum(guesses.counts))
    points = bend_all(job, starts, guesses.points, np.empty((0, 7)) if tails is None else tails, results)
    return results, Paths(results["points"].copy(), points)


def _earliest(owners: Integers, results: Records, paths: Paths) -> tuple[Records, Paths]:
    """Each pair's best result, with the iterations of all its guesses. Of two equal ones, a true ray wins."""
    order = np.lexsort((results["time"] + 1e-5 * results["diffracted"], owners))
    best = order[np.diff(owners[order], prepend=-1) > 0]
    chosen = results[best]
    chosen["iterations"] = np.bincount(owners, results["iterations"])
    return chosen, paths.take(best)


class TwoPoint:
    def __init__(self, model: GriddedModel, settings: Settings) -> None:
        self.method = "shooting" if model.anisotropic and settings.method == "auto" else settings.method
        if model.anisotropic and self.method not in ("shooting", "false_position"):
            raise InputError(f"model {model.name} is anisotropic; use shooting or wavefronts")
        self.model, self.settings, self._guesser = model, settings, Guesser(model)

    def rays(
        self, stages: tuple[Stage, ...], sources: Floats, receivers: Floats, with_paths: bool
    ) -> tuple[Rays, Paths]:
        results, parts = no_results(len(sources)), []
        for rows, swept in self._batches(stages, sources, receivers):
            owners, guesses = self._guesser.guesses(stages, sources[rows], receivers[rows])
            if self.method in ("shooting", "false_position"):
                results[rows], paths = self._shoot(stages, owners, guesses, with_paths)
            else:
                results[rows], paths = self._bend(stages, owners, guesses, swept, with_paths)
            parts.append((rows, paths))
        return _as_rays(results), gathered(parts, len(sources))

    @cached_property
    def _swept(self) -> SweptPairs:
        """Cells are near cubes, but no taller than a sixtieth of the depth, where the interfaces are."""
        grid = self.model.grid
        extents = grid.extents_km[grid.places]
        steps = np.full(3, (math.prod(extents) / _SWEEP_NODES) ** (1 / len(extents)))
        if 0 < grid.extents_km[2] < 60 * steps[2]:
            flatter = min(60 * steps[2] / grid.extents_km[2], 3.0) ** (1 / len(extents))
            steps *= np.array([flatter, flatter, flatter ** (1 - len(extents))])
        return SweptPairs(Sweeper(self.model, Scheme(), even_grid(grid, steps)), self.settings.sweep_from)

    def _batches(
        self, stages: tuple[Stage, ...], sources: Floats, receivers: Floats
    ) -> Iterator[tuple[Integers, tuple[Rays, Paths] | None]]:
        if self.method == "auto":
            yield from ((rows, (rays, paths)) for rows, rays, paths in self._swept.batches(stages, sources, receivers))
        else:
            yield from ((np.arange(part.start, part.stop), None) for part in blocks(len(sources), _PAIRS_PER_BLOCK))

    def _job(self, stages: tuple[Stage, ...], with_paths: bool) -> Job:
        pseudo = self.method == "pseudo_bending"
        return Job(self.model.medium, stage_records(stages), pseudo, self.settings.tolerance_s, 1e-6, with_paths)

    def _bend(
        self,
        stages: tuple[Stage, ...],
        owners: Integers,
        guesses: Paths,
        swept: tuple[Rays, Paths] | None,
        with_paths: bool,
    ) -> tuple[Records, Paths]:
        job = self._job(stages, with_paths)
        results, paths = bend(job, guesses)
        if swept is None:
            return _earliest(owners, results, paths)
        rough, rough_paths = swept
        slack = 0.75 * float(self._swept.sweeper.grid.steps_km[2]) if len(self.model.slabs) > 1 else 0.0
        more, more_paths = bend(job._replace(slack_km=slack), rough_paths)
        fallback = no_results(len(more))
        fallback["time"], fallback["status"], fallback["diffracted"] = rough.time[:, 0], rough.status[:, 0], 1
        fallback["leaving"], fallback["arriving"] = rough.leaving[:, 0], rough.arriving[:, 0]
        fallback["time"] *= 1 + _SWEEP_TRUSTED
        everyone, rough_paths = (
            np.arange(len(more)),
            rough_paths if with_paths else Paths(0 * rough_paths.counts, paths.points),
        )
        joined = Paths(*(np.concatenate(each) for each in zip(rough_paths, paths, more_paths, strict=True)))
        best, paths = _earliest(
            np.concatenate([everyone, owners, everyone]), np.concatenate([fallback, results, more]), joined
        )
        best["time"] = np.where(best["time"] == fallback["time"], rough.time[:, 0], best["time"])
        return best, paths

    def _shoot(
        self, stages: tuple[Stage, ...], owners: Integers, guesses: Paths, with_paths: bool
    ) -> tuple[Records, Paths]:
        medium, tolerance = self.model.medium, min(self.settings.tolerance_s / 20, 1e-4)
        tracer = make_tracer(medium, stages, False, tolerance)
        tracer = tracer._replace(size=FIRST) if self.method == "false_position" else tracer
        final = make_tracer(medium, stages, self.model.lossy, tolerance, 0.5 if with_paths else 6)
        ends = np.hstack([guesses.points[at, :3] for at in (guesses.starts, guesses.starts + guesses.counts - 1)])
        tallies = np.zeros((len(ends), 2), np.int64)
        aimed = self._aimed(tracer, stages, guesses, ends, tallies)
        # A guess that leads to no ray is kept only for a pair that has no other.
        found = np.isfinite(aimed[:, 0])
        kept = found | ~np.isin(owners, owners[found])
        directions, ends = np.where(found[:, None], aimed, _takeoff(guesses))[kept], ends[kept]
        starts = np.searchsorted(owners[kept], np.arange(owners.max(initial=-1) + 2))
        results = no_results(len(starts) - 1)
        points = shoot_all(tracer, final, ends[starts[:-1]], starts, directions, 20_001 * with_paths, results)
        np.add.at(results["iterations"], owners, tallies[:, 0])
        results["t_star"] = results["t_star"] if self.model.lossy else np.nan
        return results, Paths(results["points"].copy(), points)

    def _aimed(
        self, tracer: Tracer, stages: tuple[Stage, ...], guesses: Paths, ends: Floats, tallies: Integers
    ) -> Floats:
        """The take-off of each guess's ray, or NaN. Bending finds it where Newton's method fails or changes branch.

        That is so for bounce points, and for rays that graze an interface, whose window of take-off is very narrow.
        """
        guessed = _takeoff(guesses)
        aimed = np.full_like(guessed, np.nan)
        if self.model.anisotropic:
            return aimed
        if len(stages) == 1:
            converge_all(tracer, ends, aimed := guessed.copy(), tallies)
        lost = np.flatnonzero(~((aimed * guessed).sum(axis=1) > math.cos(math.radians(_STRAYED_DEG))))
        bent = bend(self._job(stages, False)._replace(tolerance_s=1e-5), guesses.take(lost))[0]
        rays = np.isfinite(bent["time"]) & (bent["diffracted"] == 0)
        aimed[lost[rays]] = _unit(bent["leaving"][rays])
        return aimed


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _takeoff(paths: Paths) -> Floats:
    """The tangent of a circle through each path's first three points, or its first step if there is a corner."""
    first = paths.points[paths.starts, :3]
    step, further = (paths.points[paths.starts + np.minimum(paths.counts - 1, at), :3] - first for at in (1, 2))
    tangent = step * (further**2).sum(1, keepdims=True) - further * (step**2).sum(1, keepdims=True)
    smooth = (tangent * _unit(step)).sum(1) > 0.999 * np.linalg.norm(tangent, axis=1)
    return _unit(np.where(smooth[:, None], tangent, step))


def _as_rays(results: Records) -> Rays:
    found = results["status"] == Status.OK
    flags = (found * results["diffracted"] * Flag.DIFFRACTED).astype(FLAGS_DTYPE)
    results["spreading"][flags > 0] = np.nan
    for name in ("time", "length", "t_star", "spreading", "leaving", "arriving"):
        results[name][~found] = np.nan
    vectors = (results[name][:, None].copy() for name in ("time", "leaving", "arriving"))
    more = {name: results[field][:, None].copy() for name, field in _NAMES.items()}
    return Rays(*vectors, results["status"][:, None].astype(np.uint8), flags[:, None], more)  # type: ignore[call-arg]
