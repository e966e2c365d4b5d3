"""The expanding boxes as `Scheme`s."""

from dataclasses import dataclass

from raypipe.models.gridded.grid import Grid
from raypipe.numerics.kernel import Floats
from raypipe.solvers.sweeps.box.faces import factors, first_box
from raypipe.solvers.sweeps.box.vidale import vidale
from raypipe.solvers.sweeps.box.weno import weno
from raypipe.solvers.sweeps.lattice import Seeds
from raypipe.solvers.sweeps.schemes import Scheme

# A node of a box has its velocity, slowness, factor and τ, and that of the last round.
_BOX_BYTES = 56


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
