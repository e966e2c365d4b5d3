"""A whole sweep: one from the source, and one more from each interface that the phase meets.

This is the multi-stage scheme of the review's section 3.1.3, with a leg of the phase for each of its stages.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from raypipe.errors import InputError
from raypipe.limits.memory import check_fits, how_many_fit
from raypipe.models.gridded.grid import DEPTH, Grid
from raypipe.models.gridded.medium import ON_SURFACE_KM
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats
from raypipe.phases.grid_legs import GridLeg
from raypipe.solvers.shared.call import blocks
from raypipe.solvers.sweeps.fields.field import Field
from raypipe.solvers.sweeps.lattice import Seeds
from raypipe.solvers.sweeps.schemes import Scheme, refuse_face_nodes
from raypipe.solvers.sweeps.seeds import around_source, cell_block, from_interface
from raypipe.solvers.sweeps.shortest_paths.cell_faces import face_paths
from raypipe.solvers.sweeps.velocities import leg_velocities, with_level_interfaces

# A refined grid round the source reaches this many of the model's cells from it.
_REFINED_CELLS = 10
# An interface is sampled this many times finer than the grid.
_INTERFACE_FINENESS = 4
# A second-order difference needs two nodes beyond a surface, and rounding must not cost the second.
_MARGIN_CELLS = 2.01
# What it takes, for each node, to sample the model's speeds on a grid that is not its own.
_SAMPLING_BYTES = 60
# Unless a tolerance is given, a swept time is good enough if its error is less than this part of it.
USUAL_TOLERANCE = 0.003


def require_isotropic(model: GriddedModel) -> None:
    if model.anisotropic:
        raise InputError(f"model {model.name} is anisotropic; use shooting or wavefronts")


def finer_axis(axis: Floats, factor: int) -> Floats:
    return np.interp(np.arange((len(axis) - 1) * factor + 1) / factor, np.arange(len(axis)), axis)


class Sweeper:
    """Sweeps one model on one grid: by default its own. The depths of its level interfaces are added.

    Fields lie on `grid`, which has each depth once. The march is on `nodes`, which has those depths twice.
    """

    def __init__(self, model: GriddedModel, scheme: Scheme, grid: Grid | None = None) -> None:
        require_isotropic(model)
        self.model, self.scheme = model, scheme
        self._has_own_velocities = grid is None and model.interfaces is None and model.ground is None
        self.nodes = with_level_interfaces(model, grid or model.grid)
        self.grid = self.nodes.at_depths(np.unique(self.nodes.axes[DEPTH]))
        self._velocities: dict[GridLeg, Floats] = {}
        per_node = scheme.bytes_per_node + (0 if self._has_own_velocities else _SAMPLING_BYTES)
        check_fits(f"a sweep of model {model.name}", self.grid.size, per_node + scheme.bytes_per_lane)
        self.lanes = 1  # how many sources it takes at once
        if scheme.lanes > 1:
            self.lanes = how_many_fit(self.grid.size * scheme.bytes_per_lane, scheme.lanes, self.grid.size * per_node)

    def sweep(self, source: Floats, legs: tuple[GridLeg, ...]) -> list[Field]:
        """The field of each leg. Each reaches a little past its own layers: see `confined`."""
        return next(self.sweep_each(source[None], legs))

    def sweep_each(self, sources: Floats, legs: tuple[GridLeg, ...]) -> Iterator[list[Field]]:
        """`sweep` for one source after another."""
        if len(legs) > 1:
            refuse_face_nodes(self.scheme)
        if self.scheme.face_nodes:
            velocity = leg_velocities(self.model, legs[0], self.grid)
            for source in sources:
                yield [Field(self.grid, face_paths(self.grid, velocity, source, self.scheme.face_nodes), source)]
            return
        for first in range(0, len(sources), self.lanes):
            some = sources[first : first + self.lanes]
            by_leg = [self.spread(legs[0], [self._near_source(source, legs[0]) for source in some], some)]
            for leg in legs[1:]:
                by_leg.append(self.spread(leg, [self.from_interface(field, leg) for field in by_leg[-1]]))
            yield from map(list, zip(*by_leg, strict=True))

    def spread(self, leg: GridLeg, seeds: Sequence[Seeds], sources: Floats | None = None) -> list[Field]:
        """One leg's field from each set of seeds, which are numbered over `nodes`."""
        velocity, fields = self._velocity(leg), list[Field]()
        is_live = [velocity.ravel()[each.nodes] > 0 for each in seeds]
        seeds = [Seeds(each.nodes[live], each.times[live]) for each, live in zip(seeds, is_live, strict=True)]
        for part in blocks(len(seeds), self.lanes):
            for times in self.scheme.times_of_each(
                self.nodes, velocity, seeds[part], None if sources is None else sources[part]
            ):
                if times.shape != self.grid.shape:
                    upper_sides = np.searchsorted(self.nodes.axes[DEPTH], self.grid.axes[DEPTH])
                    times = np.fmin.reduceat(times, upper_sides, axis=DEPTH)
                fields.append(Field(self.grid, times, None if sources is None else sources[len(fields)]))
        return fields

    def confined(self, field: Field, leg: GridLeg) -> Floats:
        """A field's times in the leg's own layers alone."""
        if self._is_everywhere(leg):
            return field.times
        top, bottom = (self.model.surface_on(at, self.grid) for at in (leg.top, leg.bottom))
        depth = self.grid.axes[DEPTH]
        return np.where((depth > top - ON_SURFACE_KM) & (depth < bottom + ON_SURFACE_KM), field.times, np.nan)

    def interface_mesh(self, surface: int) -> Floats:
        """Coordinates (row, column, 3) on a surface, on a mesh finer than the grid."""
        level = self.grid.on((*(finer_axis(axis, _INTERFACE_FINENESS) for axis in self.grid.axes[:2]), np.zeros(1)))
        points = level.nodes().reshape(*level.shape[:2], 3)
        points[..., 2:] = self.model.surface_on(surface, level)
        return points

    def from_interface(self, incident: Field, leg: GridLeg, lit: Any = True) -> Seeds:
        """The seeds of a leg that leaves a surface, from the points of its `interface_mesh` that are `lit`."""
        interface_mesh = self.interface_mesh(leg.start)
        points = interface_mesh.reshape(-1, 3)
        velocity = self.model.sample(leg.wave, points, np.full(len(points), leg.start - leg.rises))
        slowness = np.divide(1, velocity, out=np.full(len(velocity), np.inf), where=velocity > 0).reshape(
            interface_mesh.shape[:2]
        )
        distance = self._below(leg.start) * (-1 if leg.rises else 1)
        band = (distance >= -1e-9) & (distance <= self._margin(leg.start))
        arrivals = np.where(lit, incident.sample(points)[0].reshape(interface_mesh.shape[:2]), np.nan)
        return from_interface(
            self.nodes, self._velocity(leg), band, self.grid.positions(interface_mesh), arrivals, slowness
        )

    def _is_everywhere(self, leg: GridLeg) -> bool:
        return (leg.top, leg.bottom) == (0, len(self.model.slabs)) and self.model.ground is None

    def _below(self, surface: int) -> Floats:
        """How far each node is below a surface."""
        return self.nodes.axes[DEPTH] - self.model.surface_on(surface, self.nodes)

    def _margin(self, surface: int) -> Floats:
        """For each column, the distance from a surface within which nodes are needed to interpolate on it."""
        depth, levels = self.model.surface_on(surface, self.grid), self.grid.axes[DEPTH]
        cell = np.clip(np.searchsorted(levels, depth) - 1, 0, len(levels) - 2)
        margin = _MARGIN_CELLS * maximum_filter1d(np.diff(levels), 3)[cell]
        return margin + sum(np.abs(np.gradient(depth, axis=axis)) for axis in range(2) if depth.shape[axis] > 1)

    def _velocity(self, leg: GridLeg) -> Floats:
        if self._has_own_velocities and self._is_everywhere(leg):
            velocities = self.model.node_velocities.get(("vp", "vs")[leg.wave])
            return np.zeros(self.nodes.shape) if velocities is None else velocities[0]
        if leg not in self._velocities:
            self._velocities[leg] = leg_velocities(self.model, leg, self.nodes)
            if not self._is_everywhere(leg):
                # Behind the surface that a wave starts from, times would have a kink that differences must not span.
                over, under = (1e-9 if at == leg.start else self._margin(at) for at in (leg.top, leg.bottom))
                self._velocities[leg] *= (self._below(leg.top) >= -over) & (self._below(leg.bottom) <= under)
        return self._velocities[leg]

    def _near_source(self, source: Floats, leg: GridLeg) -> Seeds:
        if not self.model.lies_between(leg.top, leg.bottom, source[None])[0]:
            return Seeds(np.empty(0, np.int64), np.empty(0))
        if self.scheme.refine == 1:
            return around_source(self.nodes, self._velocity(leg), source, self.scheme.source_reach(self.grid))
        return self._refined(source, leg)

    def _refined(self, source: Floats, leg: GridLeg) -> Seeds:
        """The review's section 3.1.2: a finer march round the source, until the front leaves it."""
        grid, factor = self.grid, self.scheme.refine
        block = cell_block(grid, source, _REFINED_CELLS)
        if (np.diff(block[1]) > 1).any():  # across the seam: keep the side that the source is on
            block[1] = block[1][np.abs(grid.axes[1][block[1]] - source[1]) < 180]
        finer = grid.on(finer_axis(axis[rows], factor) for axis, rows in zip(grid.axes, block, strict=True))
        finer = with_level_interfaces(self.model, finer)
        velocity = leg_velocities(self.model, leg, finer)
        times = self.scheme.times(finer, velocity, around_source(finer, velocity, source, 1), source)
        inner_faces = [
            times.take(end, place)
            for place in range(3)
            for end in (0, -1)
            if block[place][end] != end % grid.shape[place]
        ]
        leaves = min((np.nanmin(face, initial=np.inf) for face in inner_faces), default=np.inf)
        depth = grid.axes[DEPTH][block[2]]
        coarse = times[::factor, ::factor, np.searchsorted(finer.axes[DEPTH], depth - 1e-9)]
        nodes = np.ravel_multi_index(
            np.ix_(*block[:2], np.searchsorted(self.nodes.axes[DEPTH], depth)), self.nodes.shape
        )
        kept = coarse <= max(leaves, np.nanmin(coarse, initial=np.inf))
        return Seeds(nodes[kept], coarse[kept])
