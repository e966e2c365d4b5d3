"""Wavefront construction: a mesh of rays from one source, advanced in steps of time."""

import numpy as np

from raypipe.models.gridded.grid import Grid
from raypipe.models.gridded.medium import Medium, outside_km
from raypipe.numerics.kernel import Floats, Integers, Records, kernel
from raypipe.numerics.vectors import load
from raypipe.results.status import Status
from raypipe.solvers.shared.initial_value.equations import Tracer
from raypipe.solvers.shared.initial_value.integrator import GOING, SINGULAR, arrives_as_named
from raypipe.solvers.shared.paths import NO_POINTS
from raypipe.solvers.wavefronts.cells import HIT, Receivers, find_hits, prisms
from raypipe.solvers.wavefronts.front import Front, advance_all, fill_between, first_front
from raypipe.solvers.wavefronts.history import History
from raypipe.solvers.wavefronts.remesh import Spacing, collapse, ends_of, long_edges, split

# In one time step an edge is halved at most this often. Across an interface it would never be short enough.
_SPLITS_PER_STEP = 4


class Construction:
    """One source's front, as it advances."""

    def __init__(
        self, tracer: Tracer, grid: Grid, source: Floats, rays_round: int, spacing: Spacing, max_rays: int
    ) -> None:
        self._tracer, self._spacing, self._max_rays = tracer, spacing, max_rays
        self._source = grid.position(source)
        self._front, self._simplices = first_front(tracer, grid, source, rays_round)
        self._rays_made = len(self._front.rays)
        self.history = History(self._rays_made)
        self.ending = Status.NO_SUCH_RAY  # the status of an arrival that the front has not given

    def hits(self, receivers: Receivers, step_s: float, last_s: float, keeps_history: bool) -> Records:
        """Advance the front and collect its arrivals (Vinje et al. 1993; the review's section 4.1 and figure 28).

        At each step every ray is traced onward, and each receiver in a cell between the old front and the new gets the
        time T = Σ wᵢ·(Tᵢ + ½·pᵢ·(x − xᵢ)), where wᵢ are its barycentric weights and pᵢ the slowness vectors at the
        corners xᵢ. Rays are then inserted and removed to keep the mesh even in reduced phase space. A front that folds
        covers a receiver more than once, which gives the later arrivals.

        Args:
            receivers: The points at which arrivals are wanted.
            step_s: The time step.
            last_s: The time at which to stop, unless the front has already left the grid or has too many rays.
            keeps_history: Whether to store each front, as ray paths and plots need.

        Returns:
            A `HIT` for each receiver in each cell.
        """
        hits = [np.empty(0, HIT)]
        for step in range(1, int(last_s / step_s) + 2):
            if keeps_history:
                self.history.add_snapshot(self._front, self._simplices, self._tracer.legs["wave"])
            before = Front(self._front.states.copy(), self._front.rays.copy(), self._front.origins)
            advance_all(self._tracer, self._front, step * step_s, NO_POINTS)
            hits.append(find_hits((before, self._front), prisms(self._simplices), receivers, step))
            if (self._front.rays["state"] == SINGULAR).any():
                self.ending = Status.SHEAR_SINGULARITY

            slivers = np.concatenate([self._coarsen(), *self._refine(step * step_s)])
            hits.append(find_hits((self._front, self._front), 2 * slivers, receivers, step))
            self._drop_unused_rays()
            if len(self._front.rays) > self._max_rays:
                self.ending = Status.RAY_LIMIT
            if not 0 < len(self._front.rays) <= self._max_rays:
                break
        found = np.concatenate([each for each in hits if len(each)] or hits[:1])
        is_named = np.empty(len(found), bool)
        _mark_named(self._tracer, receivers, found, is_named)
        return found[is_named]

    def _coarsen(self) -> Integers:
        """Drop the simplices that have left the grid, and collapse short edges. Returns the slivers."""
        front, spacing = self._front, self._spacing
        inside = np.empty(len(front.rays), bool)
        _mark_inside(self._tracer.medium, front.states, front.rays, spacing.widest / spacing.per_km, inside)
        self._simplices, slivers = collapse(front, self._simplices[inside[self._simplices].any(axis=1)], spacing)
        return slivers

    def _refine(self, now: float) -> list[Integers]:
        """Put a new ray into each long edge. Returns the slivers."""
        slivers = []
        for _ in range(_SPLITS_PER_STEP):
            edges = np.unique(long_edges(self._front, self._simplices, self._spacing))
            if not len(edges) or len(self._front.rays) > self._max_rays:
                break
            parents = ends_of(edges)
            self.history.add_rays(self._front.origins["number"][parents])
            self._simplices, more = split(self._simplices, edges, len(self._front.rays))
            slivers.append(more)
            self._front = self._front.grown(len(edges), self._rays_made)
            self._rays_made += len(edges)
            fill_between(self._tracer, self._source, self._front, parents, now, NO_POINTS)
        return slivers

    def _drop_unused_rays(self) -> None:
        used = np.bincount(self._simplices.ravel(), minlength=len(self._front.rays)) > 0
        if not used.all():
            self._front = self._front.take(used)
            self._simplices = (np.cumsum(used) - 1)[self._simplices]


@kernel()
def _mark_inside(medium: Medium, states: Floats, rays: Records, margin_km: float, inside: np.ndarray) -> None:
    for index in range(len(rays)):
        inside[index] = rays[index]["state"] == GOING and outside_km(medium, load(states[index])) < margin_km


@kernel()
def _mark_named(tracer: Tracer, receivers: Receivers, hits: Records, named: np.ndarray) -> None:
    for index in range(len(hits)):
        x = load(receivers.positions[hits[index]["receiver"]])
        named[index] = arrives_as_named(tracer, x, load(hits[index]["arriving"]))
