"""Fast marching as a `Scheme`."""

from dataclasses import dataclass

from raypipe.models.gridded.grid import Grid
from raypipe.numerics.kernel import Floats
from raypipe.solvers.sweeps.fast_marching.march import BYTES_PER_NODE, fast_march
from raypipe.solvers.sweeps.lattice import Seeds
from raypipe.solvers.sweeps.schemes import Scheme


@dataclass(frozen=True)
class FastMarching(Scheme):
    name = "fmm"
    bytes_per_node = BYTES_PER_NODE
    converges = True

    order: int = 2
    factored: bool = True
    refine: int = 1

    def times(self, grid: Grid, velocity: Floats, seeds: Seeds, source: Floats | None) -> Floats:
        return fast_march(grid, velocity, seeds, source if self.factored else None, self.order)
