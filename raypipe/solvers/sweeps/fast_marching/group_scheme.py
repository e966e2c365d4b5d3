"""Group marching as a `Scheme`."""

from dataclasses import dataclass

from raypipe.models.gridded.grid import Grid
from raypipe.numerics.kernel import Floats
from raypipe.solvers.sweeps.fast_marching.groups import group_march
from raypipe.solvers.sweeps.fast_marching.scheme import FastMarching
from raypipe.solvers.sweeps.lattice import Seeds


@dataclass(frozen=True)
class GroupMarching(FastMarching):
    name = "gmm"
    bytes_per_node = FastMarching.bytes_per_node + 16

    def times(self, grid: Grid, velocity: Floats, seeds: Seeds, source: Floats | None) -> Floats:
        return group_march(grid, velocity, seeds, source if self.factored else None, self.order)
