"""Fast sweeping as a `Scheme`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from raypipe.models.gridded.grid import Grid
from raypipe.numerics.kernel import Floats
from raypipe.numerics.lanes import SINGLE_LANES
from raypipe.solvers.sweeps.fast_marching.scheme import FastMarching
from raypipe.solvers.sweeps.fast_sweeping.passes import BYTES_PER_NODE, BYTES_PER_NODE_AND_SOURCE, fast_sweep
from raypipe.solvers.sweeps.lattice import Seeds

# A swept time that changes by less than this part of that across a fine cell has not moved.
_SETTLED = 1e-4


@dataclass(frozen=True)
class FastSweeping(FastMarching):
    """Fast marching takes over a source whose passes do not settle, and a grid that goes round the globe."""

    name = "fsm"
    bytes_per_node = BYTES_PER_NODE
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
