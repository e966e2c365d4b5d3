"""Times and rays for pairs, by sweeps from each distinct source, or from each distinct receiver.

A ray is traced back through the field, and its time is the integral along it in the model itself. That is an upper
bound on the first arrival, and its error is of second order in the ray's. Each pair goes through finer and finer grids
until two of them agree.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from raypipe.errors import PhaseError
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers
from raypipe.phases.grid_legs import GridLeg, reversed_legs, turning_bounces
from raypipe.results.status import Flag, Status
from raypipe.solvers.options import SolverOptions
from raypipe.solvers.shared.call import blocks
from raypipe.solvers.shared.grouping import blocks_by_end, by_end, distinct_count
from raypipe.solvers.shared.path_times import timed_in_model
from raypipe.solvers.shared.paths import Paths, assemble_paths, no_paths
from raypipe.solvers.shared.rays import Batches, Rays
from raypipe.solvers.sweeps.bounces import two_sided_rays
from raypipe.solvers.sweeps.fast_marching.scheme import FastMarching
from raypipe.solvers.sweeps.fields.field import Field
from raypipe.solvers.sweeps.fields.rays import field_rays
from raypipe.solvers.sweeps.pairs.tailored import nodes_in_range, ranges_km, tailored_grid
from raypipe.solvers.sweeps.schemes import Scheme
from raypipe.solvers.sweeps.sweeper import USUAL_TOLERANCE, Sweeper

# The paths of this many pairs are held at once, and this many of them are traced back at once.
_PAIRS_PER_BLOCK, _RAYS_PER_BLOCK = 10_000, 2000
# A path's error is how far it is from its field, and how far that is from the truth. The second is taken from what
# the last refinement changed, in these multiples: at an interface paths improve slowly, and fields mostly fast.
_PATH_MARGIN, _FIELD_MARGIN = 1.5, 0.5


class Resolution(NamedTuple):
    """The grids for a sweep: tailored ones of about so many nodes, or with none the model's own."""

    nodes: int | None
    graded: bool = True


_OWN = Resolution(None)
# For fast marching each of these halves the spacing in 3-D, and the last takes about half a second.
COARSE, MEDIUM, FINE = Resolution(20_000), Resolution(150_000), Resolution(1_200_000)
# Shortest paths gain more from well-shaped cells than from small ones, and which shape suits depends on the model.
_FOR_SHORTEST_PATHS = (_OWN, Resolution(200_000), Resolution(200_000, graded=False))


class Swept(NamedTuple):
    rays: Rays
    paths: Paths
    field_time: Floats  # of each pair, as the sweep itself has it


def _error_after_refining(swept: Swept, path_time_before: Floats, field_time_before: Floats) -> Floats:
    time = swept.rays.time[:, 0]
    path_moved = _PATH_MARGIN * np.abs(time - path_time_before)
    field_moved = _FIELD_MARGIN * np.abs(swept.field_time - field_time_before)
    return np.abs(time - swept.field_time) + np.maximum(path_moved, field_moved)


class SweptPairs:
    """`side` is "events" for the sources, "stations" for the receivers, or None for whichever has fewer points.

    The tolerance is the usual part of the time, or `tolerance_s` if that is more.
    """

    follows_blocks = True
    gives_ellipticity = False

    def __init__(self, model: GriddedModel, scheme: Scheme, side: str | None, tolerance_s: float = 0.0) -> None:
        self.model, self.scheme, self.side, self.tolerance_s = model, scheme, side, tolerance_s
        self.vertical_slowness_error = scheme.vertical_slowness_error
        self._own = Sweeper(model, self.scheme)
        # Its own nodes are tried last if they may show more: fine detail, a thin wall, or a way to a hole's very edge.
        shows_more = self._own.grid.size > (MEDIUM.nodes or 0) or model.medium.holed
        self._resolutions = (COARSE, MEDIUM, FINE, *[_OWN] * shows_more) if scheme.converges else _FOR_SHORTEST_PATHS

    def batches(self, legs: tuple[GridLeg, ...], sources: Floats, receivers: Floats, with_paths: bool) -> Batches:
        if len(turning_bounces(legs)) > 1:
            raise PhaseError("a sweep follows one bounce between turning legs; use bending or shooting for more")
        backward = self.sweeps_backward(sources, receivers)
        for rows in blocks_by_end(receivers if backward else sources, _PAIRS_PER_BLOCK):
            yield rows, *self.refined(legs, sources[rows], receivers[rows], backward)

    def sweeps_backward(self, sources: Floats, receivers: Floats) -> bool:
        if self.side is None:
            return distinct_count(receivers) < distinct_count(sources)
        return self.side == "stations"

    def refined(
        self, legs: tuple[GridLeg, ...], sources: Floats, receivers: Floats, backward: bool
    ) -> tuple[Rays, Paths]:
        """Each pair's earliest ray over the grids that it needed, with `time_error`."""
        count = len(sources)
        best, paths = Rays.none(count, time_error=float), no_paths(count)
        error = np.full(count, np.inf)
        field_time = np.full(count, np.nan)
        rows = np.arange(count)  # those that still need a finer grid
        starts, ends = (receivers, sources) if backward else (sources, receivers)
        detail = nodes_in_range(self.model, ranges_km(self.model, legs, starts, ends))
        marched = None
        if not self.scheme.converges:  # then refinement cannot show its error
            marched = SweptPairs(self.model, FastMarching(), self.side).refined(legs, sources, receivers, backward)[0]
        for resolution in self._resolutions:
            swept = self.once(resolution, legs, sources[rows], receivers[rows], backward)
            time, before = swept.rays.time[:, 0], best.time[rows, 0]
            if marched is None:
                estimate = _error_after_refining(swept, before, field_time[rows])
            else:
                estimate = np.abs(time - marched.time[rows, 0]) + marched.more["time_error"][rows, 0]
            estimate = np.nan_to_num(estimate, nan=np.inf)
            error[rows] = np.where(time < before, estimate, np.minimum(estimate, error[rows]))
            field_time[rows] = swept.field_time
            gains = np.flatnonzero((time < before) | np.isnan(before))
            best.put(rows[gains], swept.rays.take(gains))
            paths = paths.replaced(rows[gains], swept.paths.take(gains))
            # Two grids that are both coarser than the model can agree, and both be wrong.
            sees_model = (resolution.nodes or np.inf) >= detail[rows]
            rows = rows[~(sees_model & (error[rows] <= self._tolerances(best.time[rows, 0])))]
            if not len(rows):
                break
        found_any = np.isfinite(best.time[:, 0])
        best.more["time_error"][found_any, 0] = error[found_any]
        best.flags[found_any & (error > self._tolerances(best.time[:, 0]))] |= Flag.TOLERANCE_MISSED.value
        if turning_bounces(legs):  # its legs may be later arrivals, which no sweep has
            best.status[~found_any] = Status.NOT_FOLLOWED
        return best, paths

    def once(
        self, resolution: Resolution, legs: tuple[GridLeg, ...], sources: Floats, receivers: Floats, backward: bool
    ) -> Swept:
        """Rays from grids of one mesh."""
        if turning_bounces(legs):
            rays, paths = two_sided_rays(self.model, partial(self._sweeps, resolution, legs), legs, sources, receivers)
        elif backward:
            rays, paths = self._one_sided(resolution, reversed_legs(legs), receivers, sources)
            rays.leaving, rays.arriving = -rays.arriving, -rays.leaving
            paths = paths.reversed(len(legs))
        else:
            rays, paths = self._one_sided(resolution, legs, sources, receivers)
        return Swept(*timed_in_model(self.model, legs, rays, paths), rays.time[:, 0])

    def _tolerances(self, times: Floats) -> Floats:
        return np.maximum(USUAL_TOLERANCE * times, self.tolerance_s)

    def _one_sided(
        self, resolution: Resolution, legs: tuple[GridLeg, ...], starts: Floats, ends: Floats
    ) -> tuple[Rays, Paths]:
        rays, parts = Rays.none(len(starts)), []
        for group, fields in self._sweeps(resolution, legs, legs, starts, ends):
            for part in blocks(len(group), _RAYS_PER_BLOCK):
                found, paths = field_rays(fields, ends[group[part]], legs, self.model.medium)
                rays.put(group[part], found)
                parts.append((group[part], paths))
        return rays, assemble_paths(parts, len(starts))

    def _sweeps(
        self,
        resolution: Resolution,
        whole: tuple[GridLeg, ...],
        legs: tuple[GridLeg, ...],
        starts: Floats,
        ends: Floats,
    ) -> Iterator[tuple[Integers, list[Field]]]:
        """The rows that share a sweep of `legs`, which are all or part of a `whole` phase, and its fields."""
        ranges = ranges_km(self.model, whole, starts, ends) * (resolution != _OWN)
        for key, rows in by_end(np.column_stack([starts, ranges])):
            start, range_km = key[:-1], key[-1]
            sweeper = self._own
            if resolution.nodes:
                grid = tailored_grid(self.model, start, range_km, resolution.nodes, resolution.graded)
                sweeper = Sweeper(self.model, self.scheme, grid)
            yield rows, sweeper.sweep(sweeper.grid.unwound(start), legs)


def swept_pairs(model: GriddedModel, options: SolverOptions) -> SweptPairs:
    """Any scheme that sweeps a field gives rays too."""
    return SweptPairs(model, options.scheme, options.sweep_from, options.ray_tolerance_s)
