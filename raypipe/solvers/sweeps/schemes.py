"""What every scheme that sweeps a grid offers.

Each is a dataclass in its family's folder, with its settings as fields.
"""

from collections.abc import Sequence
from typing import ClassVar

from raypipe.errors import InputError
from raypipe.models.gridded.grid import Grid
from raypipe.numerics.kernel import Floats
from raypipe.solvers.sweeps.lattice import Seeds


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


def refuse_face_nodes(scheme: Scheme) -> None:
    if scheme.face_nodes:
        raise InputError("nodes on cell faces give the direct wave from a source inside the model")
