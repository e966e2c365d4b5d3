"""The schemes that sweep a grid, each with its own settings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from raypipe.errors import InputError
from raypipe.models.gridded.grid import Grid
from raypipe.numerics.kernel import Floats
from raypipe.numerics.lanes import SINGLE_LANES
from raypipe.solvers.sweeps.box.faces import factors, first_box
from raypipe.solvers.sweeps.box.vidale import vidale
from raypipe.solvers.sweeps.box.weno import weno
from raypipe.solvers.sweeps.fast_marching.groups import group_march
from raypipe.solvers.sweeps.fast_marching.march import BYTES_PER_NODE as MARCHING_BYTES
from raypipe.solvers.sweeps.fast_marching.march import fast_march
from raypipe.solvers.sweeps.fast_sweeping.passes import BYTES_PER_NODE as SWEEPING_BYTES
from raypipe.solvers.sweeps.fast_sweeping.passes import BYTES_PER_NODE_AND_SOURCE, fast_sweep
from raypipe.solvers.sweeps.lattice import Seeds
from raypipe.solvers.sweeps.shortest_paths.forward_star import BYTES_PER_NODE as STAR_BYTES
from raypipe.solvers.sweeps.shortest_paths.forward_star import shortest_paths

# By the number of dimensions. These stars have 80 and 290 edges; a wider one is more accurate, and slower.
_USUAL_STAR = {2: 5, 3: 3}
# A swept time that changes by less than this part of that across a fine cell has not moved.
_SETTLED = 1e-4
# A node of a box has its speed, slowness, factor and τ, and that of the last round.
_BOX_BYTES = 56


class Scheme:
    """What `Sweeper` asks of a scheme."""

    name: ClassVar[str]
    bytes_per_node: ClassVar[int]
    lanes: ClassVar[int] = 1  # how many sources it takes at once
    bytes_per_lane: ClassVar[int] = 0  # what each of those adds to a node
    converges: ClassVar[bool]  # whether its error falls with the spacing
    may_be_late: ClassVar[bool] = False  # whether it can miss the first arrival on every grid alike
    gives_amplitudes: ClassVar[bool] = False  # whether its fields are smooth enough for the transport equation
    orders: ClassVar[tuple[int, ...]] = (1, 2)
    # The part by which the vertical slowness of one of its rays may be out, at the receiver.
    vertical_slowness_error: ClassVar[float] = 0.0
    refine: int = 1  # how many times finer the grid round the source is
    face_nodes: int | None = None  # if it sweeps the faces of cells, the parts of each cell's edge

    def source_reach(self, grid: Grid) -> int:
        """How many cells round a source get their times along straight lines."""
        return 1

    def times(self, grid: Grid, velocity: Floats, seeds: Seeds, source: Floats | None) -> Floats:
        """At all the nodes; NaN where no wave gets."""
        raise NotImplementedError

    def times_of_each(
        self, grid: Grid, velocity: Floats, seeds: Sequence[Seeds], sources: Floats | None
    ) -> list[Floats]:
        """`times` for no more sources than it has lanes."""
        return [
            self.times(grid, velocity, each, None if sources is None else sources[at]) for at, each in enumerate(seeds)
        ]


@dataclass(frozen=True)
class FastMarching(Scheme):
    name = "fmm"
    bytes_per_node = MARCHING_BYTES
    converges = True

    order: int = 2
    factored: bool = True
    refine: int = 1

    def times(self, grid: Grid, velocity: Floats, seeds: Seeds, source: Floats | None) -> Floats:
        return fast_march(grid, velocity, seeds, source if self.factored else None, self.order)


@dataclass(frozen=True)
class FastSweeping(FastMarching):
    """Fast marching takes over a source whose passes do not settle, and a grid that goes round the globe."""

    name = "fsm"
    bytes_per_node = SWEEPING_BYTES
    lanes = SINGLE_LANES
    bytes_per_lane = BYTES_PER_NODE_AND_SOURCE

    def times(self, grid: Grid, velocity: Floats, seeds: Seeds, source: Floats | None) -> Floats:
        return self.times_of_each(grid, velocity, [seeds], None if source is None else source[None])[0]

    def times_of_each(
        self, grid: Grid, velocity: Floats, seeds: Sequence[Seeds], sources: Floats | None
    ) -> list[Floats]:
        fields: list[Any] = [None] * len(seeds)
        if not grid.wraps:
            fields = fast_sweep(grid, velocity, seeds, sources if self.factored else None, self.order, _SETTLED)
        for at, field in enumerate(fields):
            if field is None:
                fields[at] = super().times(grid, velocity, seeds[at], None if sources is None else sources[at])
        return fields


@dataclass(frozen=True)
class GroupMarching(FastMarching):
    name = "gmm"
    bytes_per_node = MARCHING_BYTES + 16

    def times(self, grid: Grid, velocity: Floats, seeds: Seeds, source: Floats | None) -> Floats:
        return group_march(grid, velocity, seeds, source if self.factored else None, self.order)


@dataclass(frozen=True)
class Vidale(Scheme):
    name = "vidale"
    bytes_per_node = _BOX_BYTES
    converges = may_be_late = True

    factored: bool = True
    post_sweep: bool = True

    def times(self, grid: Grid, velocity: Floats, seeds: Seeds, source: Floats | None) -> Floats:
        box = first_box(self.name, grid, velocity, seeds, source, self.factored)
        vidale(box, self.post_sweep)
        return box.tau.reshape(grid.shape) * factors(box)


@dataclass(frozen=True)
class Weno(Scheme):
    name = "weno"
    bytes_per_node = _BOX_BYTES
    converges = may_be_late = gives_amplitudes = True
    orders = (2, 3)

    order: int = 3
    factored: bool = True
    post_sweep: bool = True

    def source_reach(self, grid: Grid) -> int:
        return 2

    def times(self, grid: Grid, velocity: Floats, seeds: Seeds, source: Floats | None) -> Floats:
        box = first_box(self.name, grid, velocity, seeds, source, self.factored)
        weno(box, self.order, self.post_sweep, grid.scale_km / velocity.max())
        return box.tau.reshape(grid.shape) * factors(box)


@dataclass(frozen=True)
class ShortestPaths(Scheme):
    name = "spr"
    bytes_per_node = STAR_BYTES
    converges = False  # a path keeps to the directions of its star on any grid
    vertical_slowness_error = 0.25

    star: int | None = None
    face_nodes: int | None = None

    def source_reach(self, grid: Grid) -> int:
        return self.star or _USUAL_STAR[len(grid.dims)]

    def times(self, grid: Grid, velocity: Floats, seeds: Seeds, source: Floats | None) -> Floats:
        return shortest_paths(grid, velocity, seeds, self.source_reach(grid))


SCHEMES: dict[str, type[Scheme]] = {
    each.name: each for each in (FastMarching, FastSweeping, GroupMarching, Vidale, Weno, ShortestPaths)
}


def refuse_face_nodes(scheme: Scheme) -> None:
    if scheme.face_nodes:
        raise InputError("nodes on cell faces give the direct wave from a source inside the model")
