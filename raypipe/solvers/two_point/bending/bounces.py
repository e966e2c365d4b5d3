"""Bending a ray that bounces where its time is stationary and not least, as PP does.

Bending the whole path would slide the bounce to one end, and give the direct wave. So the path is cut at such
bounces into sections, and each is bent between fixed ends. Newton's method then moves the bounces along their
surfaces until the sections' slownesses along the surface agree, which is Snell's law. Its derivatives
are finite differences.

The bounce of a depth phase is a local minimum, which plain bending finds from a good guess.
"""

from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import CARTESIAN, DEPTH, Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers, Records
from raypipe.phases.grid_legs import GridLeg, part_of, turning_bounces
from raypipe.results.status import Status
from raypipe.solvers.shared.initial_value.equations import leg_records
from raypipe.solvers.shared.paths import Paths, assemble_paths, no_paths, running_lengths
from raypipe.solvers.sweeps.bounces import dip_of, leaves_as_named
from raypipe.solvers.two_point.bending.refinement import BendingProblem, bend
from raypipe.solvers.two_point.results import no_results

# Each of Newton's steps bends every section several times, so a bounce that has not settled by then is given up.
_MOST_STEPS = 10
# A surface's tangent is a difference between points this far to either side, in km.
_TANGENT_KM = 1e-3
# As fractions of the shorter section beside a bounce: the move for a finite difference, and the longest step.
_DIFFERENCE_STEP, _LONGEST_STEP = 0.005, 0.3
# A bounce whose time might still change by more than this fraction is none: the sections do not obey Snell's law.
_UNSETTLED = 1e-4
# A leg shorter than this fraction of the whole ray has shrunk away, and left another phase.
_SHORTEST_LEG = 1e-3


def bend_phase(
    model: GriddedModel, legs: tuple[GridLeg, ...], problem: BendingProblem, guesses: Paths
) -> tuple[Records, Paths]:
    """Bend each guess at any phase. One that turns into another phase on the way has not converged."""
    bounces = turning_bounces(legs)
    if not bounces:
        return bend(problem, guesses)
    cuts = [number for number in bounces if legs[number].turns]
    problem = problem._replace(with_paths=True)
    if cuts:  # pseudo-bending leaves a ray's ends too unsettled to place a bounce by
        results, paths = _Bouncing(model, legs, cuts, problem._replace(pseudo=False)).bend(guesses)
        if problem.pseudo:
            results, paths = _Bouncing(model, legs, cuts, problem).bend_between_bounces(results, paths)
    else:
        results, paths = bend(problem, guesses)
    lost = np.flatnonzero(paths.counts)[~_are_as_named(model.grid, legs, results[paths.counts > 0], paths)]
    results["time"][lost], results["status"][lost] = np.nan, Status.NOT_CONVERGED
    return results, paths.replaced(lost, no_paths(len(lost)))


def _are_as_named(grid: Grid, legs: tuple[GridLeg, ...], results: Records, paths: Paths) -> np.ndarray:
    """For the rays that have points: whether they leave and arrive as the phase does, and still have its legs."""
    paths = paths.take(np.flatnonzero(paths.counts))
    sources, receivers = (grid.from_positions(paths.positions[at]) for at in (paths.starts, paths.ends))
    named = np.ones(len(results), bool)
    if turning_bounces(legs)[0] == 0:
        named &= leaves_as_named(legs[0], dip_of(grid, sources, results["leaving"]))
    if legs[-2].turns and legs[-1].turns:
        named &= leaves_as_named(legs[-1], -dip_of(grid, receivers, results["arriving"]))
    steps = np.linalg.norm(np.diff(paths.positions, axis=0, prepend=np.zeros((1, 3))), axis=1)
    steps[paths.starts] = 0
    for number, leg in enumerate(legs):
        if leg.turns:
            length = np.bincount(paths.owners, steps * (paths.points["leg"] == number), len(results))
            named &= length > _SHORTEST_LEG * results["length"]
    return named


class _Bent(NamedTuple):
    """The sections of some rays, each between fixed bounces."""

    results: list[Records]
    paths: list[Paths]
    mismatch: Floats  # (ray, bounce × direction): the derivative of time with each bounce's place


class _Bouncing:
    def __init__(
        self, model: GriddedModel, legs: tuple[GridLeg, ...], cuts: list[int], problem: BendingProblem
    ) -> None:
        self.model, self.grid, self.problem = model, model.grid, problem
        self.surfaces = [legs[number].end for number in cuts]
        self.firsts = [0, *(number + 1 for number in cuts)]  # each section's first leg
        self.parts = [part_of(legs, *span) for span in zip(self.firsts, [*self.firsts[1:], len(legs)], strict=True)]
        self.directions = len(self.grid.dims) - 1  # in which a bounce can move

    def bend(self, guesses: Paths) -> tuple[Records, Paths]:
        results, paths = no_results(len(guesses.counts)), no_paths(len(guesses.counts))
        results["status"] = Status.NOT_CONVERGED
        rows = np.flatnonzero(guesses.counts)
        sections = [section.take(rows) for section in self._cut(guesses)]
        moves = np.zeros((len(rows), len(self.surfaces) * self.directions))
        for _ in range(_MOST_STEPS):
            alive = np.flatnonzero(np.all([section.counts > 1 for section in sections], axis=0))
            rows = rows[alive]
            bent = self._bend_sections([section.take(alive) for section in sections], moves[alive])
            alive = np.flatnonzero(np.isfinite(bent.mismatch).all(axis=1))
            rows, bent = rows[alive], _taken(bent, alive)
            moves, unsettled = self._newton_moves(bent)
            whole, joined = self._joined(bent, unsettled)
            gains = np.flatnonzero(
                ~(whole["error"] >= results["error"][rows]) & (unsettled < _UNSETTLED * whole["time"])
            )
            results[rows[gains]] = whole[gains]
            paths = paths.replaced(rows[gains], joined.take(gains))
            going = np.flatnonzero(unsettled > self.problem.tolerance_s / 2)
            rows, sections, moves = rows[going], [section.take(going) for section in bent.paths], moves[going]
            if not len(rows):
                break
        return results, paths

    def bend_between_bounces(self, results: Records, paths: Paths) -> tuple[Records, Paths]:
        """Bend the sections of some rays anew, and leave their bounces where they are."""
        rows = np.flatnonzero(paths.counts)
        sections = [section.take(rows) for section in self._cut(paths)]
        bent = self._bend_sections(sections, np.zeros((len(rows), len(self.surfaces) * self.directions)))
        alive = np.flatnonzero(np.isfinite(bent.mismatch).all(axis=1))
        results[rows[alive]], joined = self._joined(_taken(bent, alive), results["error"][rows[alive]])
        return results, paths.replaced(rows[alive], joined)

    def _cut(self, paths: Paths) -> list[Paths]:
        """Each section's points, from the bounce before it on, with its legs numbered from 0."""
        section = np.searchsorted(self.firsts, paths.points["leg"], "right") - 1
        next_section = np.roll(section, -1)
        next_section[paths.ends[paths.counts > 0]] = -1
        sections = []
        for number, first in enumerate(self.firsts):
            kept = (section == number) | (next_section == number)
            points = paths.points[kept]
            is_own = section[kept] == number  # all but the bounce before it
            points["leg"] = np.where(is_own, points["leg"] - first, 0)
            points["wave"] = np.where(is_own, points["wave"], self.parts[number][0].wave)
            sections.append(Paths(np.bincount(paths.owners[kept], minlength=len(paths.counts)), points))
        return sections

    def _on_surface(self, surface: int, positions: Floats, moves: Floats) -> Floats:
        """Positions moved east and north, and put on a surface."""
        frames = self.grid.frames(self.grid.from_positions(positions))[:, : self.directions]
        moved = self.grid.from_positions(positions + np.einsum("nd,ndj->nj", moves, frames))
        moved = np.clip(moved, *self.grid.bounds.T)
        moved[:, DEPTH] = self.model.surface_at(surface, moved)
        return self.grid.positions(moved)

    def _bend_sections(self, sections: list[Paths], moves: Floats) -> _Bent:
        moves = moves.reshape(len(moves), len(self.surfaces), self.directions)
        ends = [sections[0].positions[sections[0].starts]]
        for number, (surface, section) in enumerate(zip(self.surfaces, sections, strict=False)):
            ends.append(self._on_surface(surface, section.positions[section.ends], moves[:, number]))
        ends.append(sections[-1].positions[sections[-1].ends])
        results, paths = [], []
        for number, (section, part) in enumerate(zip(sections, self.parts, strict=True)):
            guesses = self._stretched(section, ends[number], ends[number + 1])
            found, bent = bend(self.problem._replace(legs=leg_records(part)), guesses)
            results.append(found)
            paths.append(bent)
        mismatch = []
        for number, surface in enumerate(self.surfaces):
            slowness_jump = results[number]["arriving"] - results[number + 1]["leaving"]
            bounce = ends[number + 1]
            for step in _TANGENT_KM * np.eye(self.directions)[:, None].repeat(len(slowness_jump), axis=1):
                chord = self._on_surface(surface, bounce, step) - self._on_surface(surface, bounce, -step)
                tangent = chord / (2 * _TANGENT_KM)
                mismatch.append((slowness_jump * tangent).sum(axis=1))
        return _Bent(results, paths, np.column_stack(mismatch))

    def _stretched(self, section: Paths, starts: Floats, ends: Floats) -> Paths:
        """A section with new ends. The points between follow, and keep their depths."""
        positions, ray = section.positions, section.owners
        lengths = running_lengths(section)
        fraction = (lengths / np.maximum(lengths[section.ends], 1e-12)[ray])[:, None]
        moved = positions + (1 - fraction) * (starts - positions[section.starts])[ray]
        moved += fraction * (ends - positions[section.ends])[ray]
        if self.grid.geometry == CARTESIAN:
            moved[:, DEPTH] = positions[:, DEPTH]
        else:
            moved *= (np.linalg.norm(positions, axis=1) / np.linalg.norm(moved, axis=1))[:, None]
        moved[section.starts], moved[section.ends] = starts, ends
        points = section.points.copy()
        points["position"] = moved
        return Paths(section.counts, points)

    def _newton_moves(self, bent: _Bent) -> tuple[Floats, Floats]:
        """The step of every bounce, and the predicted change of time."""
        lengths = np.column_stack([each["length"] for each in bent.results])
        reach = np.minimum(lengths[:, :-1], lengths[:, 1:]).repeat(self.directions, axis=1)
        columns = []
        for unknown, chosen in enumerate(np.eye(reach.shape[1])):
            difference_km = _DIFFERENCE_STEP * reach[:, unknown, None]
            columns.append(
                (self._bend_sections(bent.paths, difference_km * chosen).mismatch - bent.mismatch) / difference_km
            )
        hessian = np.nan_to_num(np.stack(columns, axis=-1))
        # A direction in which time is flat, as between two head waves, takes the longest step.
        hessian += 1e-12 * np.eye(reach.shape[1])
        moves = -np.linalg.solve(hessian, bent.mismatch[..., None])[..., 0]
        moves /= np.maximum(np.abs(moves / (_LONGEST_STEP * reach)).max(axis=1, keepdims=True), 1)
        return moves, np.abs(moves * bent.mismatch).sum(axis=1) / 2

    def _joined(self, bent: _Bent, unsettled: Floats) -> tuple[Records, Paths]:
        """Whole rays. They have no spreading, which the sections' own do not settle."""
        whole, parts = bent.results[0].copy(), [bent.paths[0]]
        for found, section, first in zip(bent.results[1:], bent.paths[1:], self.firsts[1:], strict=True):
            points = section.points.copy()
            points["time"] += whole["time"][section.owners]
            points["leg"] += first
            parts.append(Paths(section.counts - 1, np.delete(points, section.starts)))
            for name in ("time", "length", "t_star", "iterations"):
                whole[name] += found[name]
            whole["error"] = np.maximum(whole["error"], found["error"])
            whole["diffracted"] |= found["diffracted"]
        whole["arriving"] = bent.results[-1]["arriving"]
        whole["spreading"] = np.nan
        whole["error"] = np.maximum(whole["error"], unsettled)
        return whole, assemble_paths([(np.arange(len(whole)), part) for part in parts], len(whole))


def _taken(bent: _Bent, rows: Integers) -> _Bent:
    return _Bent([each[rows] for each in bent.results], [each.take(rows) for each in bent.paths], bent.mismatch[rows])
