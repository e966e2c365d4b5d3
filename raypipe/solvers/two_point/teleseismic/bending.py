"""Bending a direct ray away from the reference ray."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import DEPTH
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers, Records
from raypipe.phases.grid_legs import GridLeg
from raypipe.results.status import Flag
from raypipe.solvers.depth_only.reference_rays.solver import ReferenceSolver
from raypipe.solvers.shared.call import Pairs, PhaseRequest
from raypipe.solvers.shared.initial_value.equations import leg_records
from raypipe.solvers.shared.paths import Paths, assemble_paths, make_points
from raypipe.solvers.two_point.bending.refinement import BendingProblem, bend
from raypipe.solvers.two_point.bending.second_variation import TAIL, fixed_ends
from raypipe.solvers.two_point.teleseismic.perturbation import Perturbed, reference_paths

_DIRECT = [wave + branch for wave in "PS" for branch in ("", "g", "b", "n")] + ["p", "s"]
# The curvature of the travel-time curve is a difference over this distance to either side.
_DIFFERENCE_DEG = 0.05
# The first arrival at the grid's bottom is the pair's own ray if their slownesses agree to this fraction.
_SAME_RAY = 0.01


class Bent(NamedTuple):
    """The pairs whose rays bending has improved."""

    rows: Integers
    results: Records
    paths: Paths


def angle_between(one: Floats, other: Floats) -> Floats:
    return np.arctan2(np.linalg.norm(np.cross(one, other), axis=1), (one * other).sum(axis=1))


@dataclass(frozen=True)
class TeleseismicBending:
    model: GriddedModel
    reference: ReferenceSolver
    request: PhaseRequest  # for the first arrival's time and angles alone
    tolerance_s: float
    with_paths: bool  # or else each path is just its two ends

    @property
    def _bottom_km(self) -> float:
        return float(self.model.grid.axes[DEPTH][-1])

    def bend(self, pairs: Pairs, perturbed: Perturbed) -> Bent:
        """Bend direct rays within the grid (Julian & Gubbins 1977, "Generalization of the Boundary Conditions").

        A ray that lies wholly inside the grid is bent between fixed ends. A ray that enters through the grid's bottom
        has a free lower end, which slides along the bottom to minimise T₀(Δ) + ∫ ds/v. T₀ is the reference model's time
        to the entry point at distance Δ, expanded about the reference ray as T₀ + p·δΔ + ½·(dp/dΔ)·δΔ².

        Args:
            pairs: The sources and receivers.
            perturbed: Their reference rays, which are the initial paths, and the first-order delays along them.

        Returns:
            Only the pairs whose bent time is no later than the first-order time.
        """
        rows = _bendable(perturbed)
        paths = perturbed.paths.take(rows)
        sources = paths.positions[paths.starts]
        guesses, enters = self._within_grid(paths)

        through_bottom, entries = self._start_on_bottom(guesses, enters)
        tails = fixed_ends(len(rows))
        tails[enters], is_joined = self._tails(pairs.take(rows[enters]), sources[enters], entries)
        is_usable = ~enters
        is_usable[enters] = through_bottom & is_joined

        usable = np.flatnonzero(is_usable)
        results, bent_paths = bend(self._problem(), guesses.take(usable), tails[usable])
        if not self.with_paths:
            bent_paths = bent_paths.ends_alone()
        # The reference path is one path among all, so its time bounds the ray's (Fermat).
        gains = np.flatnonzero(results["time"] <= (perturbed.reference_time + perturbed.delay)[rows[usable]])
        kept = usable[gains]
        bent = Bent(rows[kept], results[gains], bent_paths.take(gains))
        return self._from_source(pairs, bent, np.flatnonzero(enters[kept]), sources[kept])

    def _problem(self) -> BendingProblem:
        direct = GridLeg(wave=int(self.request.phase[0] in "Ss"), top=0, bottom=len(self.model.slabs))
        return BendingProblem(
            self.model.medium, leg_records((direct,)), self.tolerance_s, with_paths=True, with_spreading=False
        )

    def _within_grid(self, paths: Paths) -> tuple[Paths, np.ndarray]:
        """Each path from its last point outside the grid on, and whether it has such a point."""
        grid = self.model.grid
        outside = np.flatnonzero(~grid.holds(grid.from_positions(paths.positions)))
        last_outside = np.full(len(paths.counts), -1)
        last_outside[paths.owners[outside]] = outside
        is_kept = np.arange(len(paths.points)) >= last_outside[paths.owners]
        counts = np.bincount(paths.owners[is_kept], minlength=len(paths.counts))
        return Paths(counts, paths.points[is_kept]), last_outside >= 0

    def _start_on_bottom(self, guesses: Paths, enters: np.ndarray) -> tuple[np.ndarray, Floats]:
        """Move the start of each guess that enters onto the grid's bottom. Returns which come that way, and where."""
        radius, bottom = self.model.grid.radius, self._bottom_km
        first = guesses.starts[enters]
        outer = guesses.positions[first]
        inner = guesses.positions[np.minimum(first + 1, len(guesses.points) - 1)]
        outer_depth, inner_depth = radius - np.linalg.norm([outer, inner], axis=-1)
        through_bottom = (outer_depth > bottom) & (inner_depth <= bottom + 1e-6) & (guesses.counts[enters] > 2)
        share = np.zeros(len(first))
        np.divide(outer_depth - bottom, outer_depth - inner_depth, out=share, where=through_bottom)
        entries = outer + (inner - outer) * share[:, None]
        guesses.positions[first] = entries * (radius - bottom) / np.linalg.norm(entries, axis=1, keepdims=True)
        return through_bottom, entries

    def _tails(self, pairs: Pairs, sources: Floats, entries: Floats) -> tuple[Records, np.ndarray]:
        """The reference model's time to the grid's bottom round each entry, and whether that is of the pair's ray."""
        arc = angle_between(entries, sources)
        on_bottom = np.full_like(arc, self._bottom_km)
        nearer, here, further = (
            self.reference.arrivals(self.request, Pairs(pairs.source_depth, on_bottom, np.abs(np.degrees(arc) + step)))
            for step in (-_DIFFERENCE_DEG, 0, _DIFFERENCE_DEG)
        )
        tails = np.empty(len(arc), TAIL)
        tails["source"] = sources / np.linalg.norm(sources, axis=1, keepdims=True)
        tails["arc"] = arc
        tails["time"] = here["time"][:, 0]
        tails["p"] = np.degrees(here["slowness"][:, 0])  # from s/degree to s/radian
        tails["p_rate"] = (further["slowness"] - nearer["slowness"])[:, 0] / (2 * _DIFFERENCE_DEG) * (180 / np.pi) ** 2
        own_slowness = self.reference.arrivals(self.request, pairs)["slowness"]
        is_same_ray = np.abs(here["slowness"] / own_slowness - 1)[:, 0] < _SAME_RAY
        return tails, is_same_ray & np.isfinite(tails["p_rate"])

    def _from_source(self, pairs: Pairs, bent: Bent, entered: Integers, sources: Floats) -> Bent:
        """Give each ray that has entered the reference ray to its new entry, and that ray's take-off."""
        grid, source = self.model.grid, sources[entered]
        entry = bent.paths.positions[bent.paths.starts[entered]]
        frames = grid.frames(grid.from_positions(source))
        east, north = np.einsum("nij,nj->in", frames[:, :2], entry)
        azimuth = np.arctan2(east, north)
        to_entry = replace(
            pairs.take(bent.rows[entered]),
            receiver_depth=np.full(len(entered), self._bottom_km),
            distance=np.degrees(angle_between(source, entry)),
            azimuth=np.degrees(azimuth),
            elevation=None,
        )
        found = self.reference.arrivals(self.request, to_entry)
        horizontal = found["slowness"][:, 0] / np.radians(np.linalg.norm(source, axis=1))
        downward = -found["dt_ddepth"][:, 0]
        leaving = np.column_stack([horizontal * np.sin(azimuth), horizontal * np.cos(azimuth), downward])
        bent.results["leaving"][entered] = np.einsum("ni,nij->nj", leaving, frames)

        if self.with_paths:
            outer = reference_paths(self.model, self.reference, self.request, to_entry)
        else:
            is_found = np.isfinite(found["time"][:, 0])
            outer = Paths(is_found.astype(np.int64), make_points(source[is_found]))
        every = np.arange(len(bent.rows))
        paths = assemble_paths([(entered, outer), (every, bent.paths)], len(every))
        kept = np.setdiff1d(every, entered[outer.counts == 0])
        return Bent(bent.rows[kept], bent.results[kept], paths.take(kept))


def _bendable(perturbed: Perturbed) -> Integers:
    """The pairs whose reference ray is a true direct one."""
    is_direct = np.isin(perturbed.rays["branch"][:, 0], _DIRECT) & (perturbed.paths.counts > 2)
    is_extended = perturbed.rays["flags"][:, 0] & Flag.BRANCH_EXTENDED > 0
    return np.flatnonzero(is_direct & ~is_extended & np.isfinite(perturbed.delay))
