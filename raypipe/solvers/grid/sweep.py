"""A whole sweep: one march from the source, and one more from each interface that the phase meets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raypipe.errors import InputError
from raypipe.kernel import Floats
from raypipe.memory import check_fits
from raypipe.models.gridded.grid import Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.phases.stages import Stage
from raypipe.solvers.grid.faces import face_paths
from raypipe.solvers.grid.field import Field
from raypipe.solvers.grid.lattice import Seeds
from raypipe.solvers.grid.marching import BYTES_PER_NODE as MARCHING_BYTES
from raypipe.solvers.grid.marching import march
from raypipe.solvers.grid.seeds import around_source, cell_block, from_interface
from raypipe.solvers.grid.shortest import BYTES_PER_NODE as SHORTEST_BYTES
from raypipe.solvers.grid.shortest import shortest_paths

# A refined grid round the source reaches this many of the model's cells from it.
_REFINED_CELLS = 10
# An interface is sampled this many times finer than the grid.
_MIRROR_FINENESS = 4


@dataclass(frozen=True)
class Scheme:
    """How a grid is swept."""

    method: str = "fmm"
    order: int = 2
    factored: bool = True
    refine: int = 1
    star: int | None = None
    face_nodes: int | None = None

    def __post_init__(self) -> None:
        if self.method not in ("fmm", "spr") or self.order not in (1, 2):
            raise InputError(
                f"a sweep's method is 'fmm' or 'spr', of order 1 or 2; found {self.method!r}, {self.order!r}"
            )
        for name in ("refine", "star", "face_nodes"):
            if getattr(self, name) not in (None, *range(1, 21)):
                raise InputError(f"{name} must be a whole number from 1 to 20, not {getattr(self, name)!r}")


def _finer(axis: Floats, factor: int) -> Floats:
    return np.interp(np.arange((len(axis) - 1) * factor + 1) / factor, np.arange(len(axis)), axis)


class Sweeper:
    """Sweeps one model on one grid: by default its own, with each depth once."""

    def __init__(self, model: GriddedModel, scheme: Scheme, grid: Grid | None = None) -> None:
        if model.anisotropic:
            raise InputError(f"model {model.name} is anisotropic; use shooting or wavefronts")
        self.model, self.scheme, self._own = model, scheme, grid is None and len(model.slabs) == 1
        self.grid = grid or Grid(model.grid.dims, (*model.grid.axes[:2], np.unique(model.grid.axes[2])))
        self._star = scheme.star or (3 if len(self.grid.dims) == 3 else 5)
        self._speeds: dict[Stage, Floats] = {}
        per_node = MARCHING_BYTES if scheme.method == "fmm" else SHORTEST_BYTES
        check_fits(f"a sweep of model {model.name}", self.grid.size, per_node + 60 * (not self._own))

    def sweep(self, source: Floats, stages: tuple[Stage, ...], seeds: Seeds | None = None) -> list[Field]:
        """The field of each stage. Each reaches a little past its own layers: see `confined`."""
        scheme, speed = self.scheme, self._speed(stages[0])
        if scheme.face_nodes and scheme.method == "spr":
            if len(stages) > 1 or seeds:
                raise InputError("nodes on cell faces give the direct wave from a source inside the model")
            return [Field(self.grid, face_paths(self.grid, speed, source, scheme.face_nodes), source)]
        origin = None if seeds else source
        seeds = seeds or self._near_source(source, stages[0], speed)
        fields = [Field(self.grid, self._march(self.grid, speed, seeds, origin), origin)]
        for stage in stages[1:]:
            seeds = self._from_interface(fields[-1], stage)
            fields.append(Field(self.grid, self._march(self.grid, self._speed(stage), seeds, None), None))
        return fields

    def confined(self, field: Field, stage: Stage) -> Floats:
        """A field's times in the stage's own layers alone."""
        if (stage.top, stage.bottom) == (0, len(self.model.slabs)):
            return field.times
        inside = (self._below[stage.top] > -1e-9) & (self._below[stage.bottom] < 1e-9)
        return np.where(inside, field.times, np.nan)

    def within(self, stage: Stage, coordinates: Floats) -> np.ndarray:
        """Which points lie in a stage's layers."""
        if (stage.top, stage.bottom) == (0, len(self.model.slabs)):
            return np.ones(len(coordinates), bool)
        top, bottom = (self.model.surface_at(at, coordinates) for at in (stage.top, stage.bottom))
        return (top - 1e-9 <= coordinates[:, 2]) & (coordinates[:, 2] <= bottom + 1e-9)

    def _march(self, grid: Grid, speed: Floats, seeds: Seeds, source: Floats | None) -> Floats:
        if self.scheme.method == "spr":
            return shortest_paths(grid, speed, seeds, self._star)
        return march(grid, speed, seeds, source if self.scheme.factored else None, self.scheme.order)

    @cached_property
    def _below(self) -> list[Floats]:
        """For each surface, how far each node is below it."""
        level = Grid(self.grid.dims, (*self.grid.axes[:2], np.zeros(1)))
        depths = (
            self.model.surface_at(at, level.nodes()).reshape(level.shape) for at in range(len(self.model.slabs) + 1)
        )
        return [self.grid.axes[2] - depth for depth in depths]

    def _margin(self, surface: int) -> Floats:
        """For each column, the distance from a surface within which nodes are needed to interpolate on it."""
        depth, margin = self._below[surface][..., :1], 2.01 * np.diff(self.grid.axes[2]).max(initial=0)
        return margin + sum(np.abs(np.gradient(depth, axis=axis)) for axis in range(2) if depth.shape[axis] > 1)

    def _sampled(self, stage: Stage, grid: Grid) -> Floats:
        """A stage's speeds. A node whose cell an interface cuts takes the mean slowness of the cell."""
        nodes, depth = grid.nodes(), grid.axes[2]
        if stage.bottom - stage.top == 1:
            return np.maximum(self.model.sample(stage.wave, nodes, np.full(len(nodes), stage.top)), 0).reshape(
                grid.shape
            )
        half, slowness, above = (
            np.tile(np.gradient(depth) / 2, grid.shape[0] * grid.shape[1]),
            np.zeros(len(nodes)),
            0.0,
        )
        for layer in range(stage.top, stage.bottom):
            floor = self.model.surface_at(layer + 1, nodes) if layer + 1 < stage.bottom else np.inf
            reached = np.maximum(np.clip((floor - nodes[:, 2] + half) / (2 * half), 0, 1), above)
            rows, share, above = np.flatnonzero(reached - above > 1e-9), reached - above, reached
            speed = self.model.sample(stage.wave, nodes[rows], np.full(len(rows), layer))
            slowness[rows] += np.divide(share[rows], speed, out=np.full(len(rows), np.inf), where=speed > 1e-9)
        return 1 / slowness.reshape(grid.shape)

    def _speed(self, stage: Stage) -> Floats:
        name = ("vp", "vs")[stage.wave]
        if self._own:
            return self.model.values[name][0] if name in self.model.values else np.zeros(self.grid.shape)
        if stage not in self._speeds:
            # Behind the surface that a wave starts from, times would have a kink that differences must not span.
            over, under = (1e-9 if at == stage.start else self._margin(at) for at in (stage.top, stage.bottom))
            near = (self._below[stage.top] >= -over) & (self._below[stage.bottom] <= under)
            self._speeds[stage] = self._sampled(stage, self.grid) * near
        return self._speeds[stage]

    def _near_source(self, source: Floats, stage: Stage, speed: Floats) -> Seeds:
        if not self.within(stage, source[None])[0]:
            return Seeds(np.empty(0, np.int64), np.empty(0))
        if self.scheme.method == "spr" or self.scheme.refine == 1:
            return around_source(self.grid, speed, source, self._star if self.scheme.method == "spr" else 1)
        return self._refined(source, stage)

    def _refined(self, source: Floats, stage: Stage) -> Seeds:
        """The review's section 3.1.2: a finer march round the source, until the front leaves it."""
        grid, factor, block = self.grid, self.scheme.refine, cell_block(self.grid, source, _REFINED_CELLS)
        if (np.diff(block[1]) > 1).any():  # across the seam: keep the side that the source is on
            block[1] = block[1][np.abs(grid.axes[1][block[1]] - source[1]) < 180]
        fine = Grid(grid.dims, tuple(_finer(axis[rows], factor) for axis, rows in zip(grid.axes, block, strict=True)))
        speed = self._sampled(stage, fine)
        times = self._march(fine, speed, around_source(fine, speed, source, 1), source)
        inner_faces = [
            times.take(end, place)
            for place in range(3)
            for end in (0, -1)
            if block[place][end] != end % grid.shape[place]
        ]
        leaves = min((np.nanmin(face, initial=np.inf) for face in inner_faces), default=np.inf)
        coarse, nodes = times[::factor, ::factor, ::factor], np.ravel_multi_index(np.ix_(*block), grid.shape)
        kept = coarse <= max(leaves, np.nanmin(coarse, initial=np.inf))
        return Seeds(nodes[kept], coarse[kept])

    def _from_interface(self, incident: Field, stage: Stage) -> Seeds:
        level = Grid(self.grid.dims, (*(_finer(axis, _MIRROR_FINENESS) for axis in self.grid.axes[:2]), np.zeros(1)))
        points, shape = level.nodes(), level.shape[:2]
        points[:, 2] = self.model.surface_at(stage.start, points)
        speed = self.model.sample(stage.wave, points, np.full(len(points), stage.start - stage.rises))
        slowness = np.divide(1, speed, out=np.full(len(speed), np.inf), where=speed > 0).reshape(shape)
        distance = self._below[stage.start] * (-1 if stage.rises else 1)
        band = (distance >= -1e-9) & (distance <= self._margin(stage.start))
        mirror, arrivals = (
            self.grid.positions(points).reshape(*shape, 3),
            incident.sample(points)[0].reshape(shape).copy(),
        )
        return from_interface(self.grid, self._speed(stage), band, mirror, arrivals, slowness)
