"""Bending a ray that bounces where its time is stationary and not least, as PP does.

Bending the whole path would slide the bounce to one end, and give the direct wave. So the path is cut at such
bounces, and each leg is bent between fixed ends. Newton's method then moves the bounces along their surfaces until
the legs' slownesses along the surface agree, which is Snell's law. Its derivatives are finite differences.

The bounce of a depth phase is a local minimum, which plain bending finds from a good guess.
"""

from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import CARTESIAN, Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers, Records
from raypipe.phases.grid_legs import Stage, part_of, turning_bounces
from raypipe.results.status import Status
from raypipe.solvers.shared.initial_value.equations import stage_records
from raypipe.solvers.shared.paths import Paths, gathered, running_lengths
from raypipe.solvers.sweeps.bounces import dip_of, leaves_as_named
from raypipe.solvers.two_point.bending.refinement import Job, bend
from raypipe.solvers.two_point.results import no_results

_MOST_STEPS = 10
# As parts of the shorter leg beside a bounce: the move for a finite difference, and the longest step.
_NUDGE, _LONGEST_STEP = 0.005, 0.3
# A bounce whose time might still change by more than this part is none: the legs do not obey Snell's law.
_UNSETTLED = 1e-4
# A leg shorter than this part of the whole ray has shrunk away, and left another phase.
_SHORTEST_LEG = 1e-3


def bend_phase(model: GriddedModel, stages: tuple[Stage, ...], job: Job, guesses: Paths) -> tuple[Records, Paths]:
    """Bend each guess at any phase. One that turns into another phase on the way has not converged."""
    bounces = turning_bounces(stages)
    if not bounces:
        return bend(job, guesses)
    cuts = [number for number in bounces if stages[number].turns]
    job = job._replace(with_paths=True)
    results, paths = _Bouncing(model, stages, cuts, job).bend(guesses) if cuts else bend(job, guesses)
    lost = np.flatnonzero(paths.counts)[~_are_as_named(model.grid, stages, results[paths.counts > 0], paths)]
    results["time"][lost], results["status"][lost] = np.nan, Status.NOT_CONVERGED
    return results, paths.replaced(lost, gathered([], len(lost)))


def _are_as_named(grid: Grid, stages: tuple[Stage, ...], results: Records, paths: Paths) -> np.ndarray:
    """For the rays that have points: whether they leave and arrive as the phase does, and still have its legs."""
    paths = paths.take(np.flatnonzero(paths.counts))
    sources, receivers = (grid.from_positions(paths.points[at, :3]) for at in (paths.starts, paths.ends))
    bounces, named = turning_bounces(stages), np.ones(len(results), bool)
    if bounces[0] == 0:
        named &= leaves_as_named(stages[0], dip_of(grid, sources, results["leaving"]))
    if stages[-2].turns and stages[-1].turns:
        named &= leaves_as_named(stages[-1], -dip_of(grid, receivers, results["arriving"]))
    steps = np.linalg.norm(np.diff(paths.points[:, :3], axis=0, prepend=np.zeros((1, 3))), axis=1)
    steps[paths.starts] = 0
    for number, stage in enumerate(stages):
        if stage.turns:
            length = np.bincount(paths.owners, steps * (paths.points[:, 4] // 4 == number), len(results))
            named &= length > _SHORTEST_LEG * results["length"]
    return named


class _Bent(NamedTuple):
    """The legs of some rays, each between fixed bounces."""

    results: list[Records]
    paths: list[Paths]
    mismatch: Floats  # (ray, bounce × direction): the derivative of time with each bounce's place


class _Bouncing:
    def __init__(self, model: GriddedModel, stages: tuple[Stage, ...], cuts: list[int], job: Job) -> None:
        self.model, self.grid, self.job = model, model.grid, job
        self.surfaces = [stages[number].end for number in cuts]
        self.firsts = [0, *(number + 1 for number in cuts)]
        self.parts = [part_of(stages, *span) for span in zip(self.firsts, [*self.firsts[1:], len(stages)], strict=True)]
        self.directions = len(self.grid.dims) - 1

    def bend(self, guesses: Paths) -> tuple[Records, Paths]:
        results, paths = no_results(len(guesses.counts)), gathered([], len(guesses.counts))
        results["status"] = Status.NOT_CONVERGED
        rows, legs = np.flatnonzero(guesses.counts), self._cut(guesses)
        legs = [leg.take(rows) for leg in legs]
        moves = np.zeros((len(rows), len(self.surfaces) * self.directions))
        for _ in range(_MOST_STEPS):
            alive = np.flatnonzero(np.all([leg.counts > 1 for leg in legs], axis=0))
            rows, bent = rows[alive], self._bend_legs([leg.take(alive) for leg in legs], moves[alive])
            alive = np.flatnonzero(np.isfinite(bent.mismatch).all(axis=1))
            rows, bent = rows[alive], _taken(bent, alive)
            moves, unsettled = self._newton_moves(bent)
            whole, joined = self._joined(bent, unsettled)
            gains = np.flatnonzero(
                ~(whole["error"] >= results["error"][rows]) & (unsettled < _UNSETTLED * whole["time"])
            )
            results[rows[gains]], paths = whole[gains], paths.replaced(rows[gains], joined.take(gains))
            going = np.flatnonzero(unsettled > self.job.tolerance_s / 2)
            rows, legs, moves = rows[going], [leg.take(going) for leg in bent.paths], moves[going]
            if not len(rows):
                break
        return results, paths

    def _cut(self, paths: Paths) -> list[Paths]:
        """Each leg's points, from the bounce before it on, with its stages numbered from 0."""
        leg = np.searchsorted(self.firsts, paths.points[:, 4] // 4, "right") - 1
        next_leg = np.roll(leg, -1)
        next_leg[paths.ends[paths.counts > 0]] = -1
        legs = []
        for number, first in enumerate(self.firsts):
            kept = (leg == number) | (next_leg == number)
            points = paths.points[kept]
            points[:, 4] = np.where(leg[kept] == number, points[:, 4] - 4 * first, self.parts[number][0].wave)
            legs.append(Paths(np.bincount(paths.owners[kept], minlength=len(paths.counts)), points))
        return legs

    def _on_surface(self, surface: int, positions: Floats, moves: Floats) -> Floats:
        """Positions moved east and north, and put on a surface."""
        frames = self.grid.frames(self.grid.from_positions(positions))[:, : self.directions]
        moved = self.grid.from_positions(positions + np.einsum("nd,ndj->nj", moves, frames))
        moved = np.clip(moved, *self.grid.bounds.T)
        moved[:, 2] = self.model.surface_at(surface, moved)
        return self.grid.positions(moved)

    def _bend_legs(self, legs: list[Paths], moves: Floats) -> _Bent:
        moves = moves.reshape(len(moves), len(self.surfaces), self.directions)
        ends = [legs[0].points[legs[0].starts, :3]]
        for number, (surface, leg) in enumerate(zip(self.surfaces, legs, strict=False)):
            ends.append(self._on_surface(surface, leg.points[leg.ends, :3], moves[:, number]))
        ends.append(legs[-1].points[legs[-1].ends, :3])
        results, paths = [], []
        for number, (leg, part) in enumerate(zip(legs, self.parts, strict=True)):
            guesses = self._stretched(leg, ends[number], ends[number + 1])
            found, bent = bend(self.job._replace(stages=stage_records(part)), guesses)
            results.append(found)
            paths.append(bent)
        mismatch = []
        for number, surface in enumerate(self.surfaces):
            force, bounce = results[number]["arriving"] - results[number + 1]["leaving"], ends[number + 1]
            for step in 1e-3 * np.eye(self.directions)[:, None].repeat(len(force), axis=1):
                tangent = (self._on_surface(surface, bounce, step) - self._on_surface(surface, bounce, -step)) / 2e-3
                mismatch.append((force * tangent).sum(axis=1))
        return _Bent(results, paths, np.column_stack(mismatch))

    def _stretched(self, leg: Paths, starts: Floats, ends: Floats) -> Paths:
        """A leg with new ends. The points between follow, and keep their depths."""
        positions, ray = leg.points[:, :3], leg.owners
        lengths = running_lengths(leg)
        fraction = (lengths / np.maximum(lengths[leg.ends], 1e-12)[ray])[:, None]
        moved = positions + (1 - fraction) * (starts - positions[leg.starts])[ray]
        moved += fraction * (ends - positions[leg.ends])[ray]
        if self.grid.geometry == CARTESIAN:
            moved[:, 2] = positions[:, 2]
        else:
            moved *= (np.linalg.norm(positions, axis=1) / np.linalg.norm(moved, axis=1))[:, None]
        moved[leg.starts], moved[leg.ends] = starts, ends
        return Paths(leg.counts, np.column_stack([moved, leg.points[:, 3:]]))

    def _newton_moves(self, bent: _Bent) -> tuple[Floats, Floats]:
        """The step of every bounce, and the change of time that it promises."""
        lengths = np.column_stack([each["length"] for each in bent.results])
        reach = np.minimum(lengths[:, :-1], lengths[:, 1:]).repeat(self.directions, axis=1)
        columns = []
        for unknown, chosen in enumerate(np.eye(reach.shape[1])):
            nudge = _NUDGE * reach[:, unknown, None]
            columns.append((self._bend_legs(bent.paths, nudge * chosen).mismatch - bent.mismatch) / nudge)
        curvature = np.nan_to_num(np.stack(columns, axis=-1))
        # A direction in which time is flat, as between two head waves, takes the longest step.
        curvature += 1e-12 * np.eye(reach.shape[1])
        moves = -np.linalg.solve(curvature, bent.mismatch[..., None])[..., 0]
        moves /= np.maximum(np.abs(moves / (_LONGEST_STEP * reach)).max(axis=1, keepdims=True), 1)
        return moves, np.abs(moves * bent.mismatch).sum(axis=1) / 2

    def _joined(self, bent: _Bent, unsettled: Floats) -> tuple[Records, Paths]:
        """Whole rays. They have no spreading, which the legs' own do not settle."""
        whole, parts = bent.results[0].copy(), [bent.paths[0]]
        for found, leg, first in zip(bent.results[1:], bent.paths[1:], self.firsts[1:], strict=True):
            points = leg.points + np.outer(whole["time"][leg.owners], (0, 0, 0, 1, 0)) + (0, 0, 0, 0, 4 * first)
            parts.append(Paths(leg.counts - 1, np.delete(points, leg.starts, axis=0)))
            for name in ("time", "length", "t_star", "iterations"):
                whole[name] += found[name]
            whole["error"] = np.maximum(whole["error"], found["error"])
            whole["diffracted"] |= found["diffracted"]
        whole["arriving"], whole["spreading"] = bent.results[-1]["arriving"], np.nan
        whole["error"] = np.maximum(whole["error"], unsettled)
        return whole, gathered([(np.arange(len(whole)), part) for part in parts], len(whole))


def _taken(bent: _Bent, rows: Integers) -> _Bent:
    return _Bent([each[rows] for each in bent.results], [each.take(rows) for each in bent.paths], bent.mismatch[rows])
