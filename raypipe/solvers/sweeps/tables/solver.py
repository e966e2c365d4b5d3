"""The solver that looks pairs up in station tables, and lets its caller sweep those ahead of time."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from raypipe.errors import PhaseError
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.placing import nearest_inside
from raypipe.numerics.kernel import Floats
from raypipe.results.columns import Columns
from raypipe.solvers.options import SolverOptions
from raypipe.solvers.shared.call import Pairs, PhaseRequest, TableEnds
from raypipe.solvers.sweeps.pairs.distant import SweepSolver
from raypipe.solvers.sweeps.tables.grids import in_wide_cells
from raypipe.solvers.sweeps.tables.pairs import TabledPairs, rounded


class TableSolver(SweepSolver):
    """It is a `TabulatingSolver`, which describes these methods."""

    direct_method: TabledPairs

    def __init__(self, model: GriddedModel, options: SolverOptions, geographic: bool, tabulates_sources: bool) -> None:
        super().__init__(
            model, partial(TabledPairs, options=options, tabulates_sources=tabulates_sources), options, geographic
        )
        self._field_tolerance_s = options.tolerance_s if tabulates_sources else None

    def stations_of(self, request: PhaseRequest, pairs: Pairs) -> TableEnds:
        try:
            legs = self.model.legs(request.phase, request.naming)
        except PhaseError:
            return {}
        return {legs[0].wave: rounded(self.ray_ends(legs, pairs))} if self.direct_method.has_tables(legs) else {}

    def without_tables(self, stations: TableEnds) -> TableEnds:
        return {wave: ends[self.direct_method.lacking(wave, ends)] for wave, ends in stations.items()}

    def sweep_tables(self, stations: TableEnds) -> None:
        for wave, ends in stations.items():
            for _ in self.direct_method.tables(wave, ends):
                pass

    def table_list(self, stations: TableEnds) -> Columns:
        waves, sizes, errors = [], [], []
        for wave, ends in stations.items():
            for end in ends:
                ((_, table),) = self.direct_method.tables(wave, end[None])
                waves.append(wave)
                sizes.append(table.tau.size)
                errors.append(table.median_error_s)
        ends = self.as_given(np.concatenate([np.empty((0, 3)), *stations.values()]))
        return {name: ends[:, place] for name, place in zip(self.grid.dims, self.grid.places, strict=True)} | {
            "wave": np.array(waves, np.uint8),
            "node_count": np.array(sizes, np.int64),
            "time_error": np.array(errors, float),
        }

    def is_beyond_tables(self, positions: Floats, depth: Floats, local: bool) -> NDArray[np.bool_]:
        if not self.direct_method.for_trials:
            return np.zeros(len(depth), bool)
        return in_wide_cells(self.model, nearest_inside(self.model, positions, depth, local))
