"""Sweeping stations' tables on grids that follow the interfaces, each on the first that meets the tolerance.

As in tables/maker.py, a station is swept on a fine grid and on one of every other node, and a third of their difference
is taken off the finer. The error counts what is left of that, and what is lost in interpolating between the nodes,
which is the greater where one branch of the first arrival overtakes another.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from raypipe.limits.memory import check_fits, how_many_fit
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Singles
from raypipe.numerics.lanes import SINGLE_LANES
from raypipe.phases.grid_legs import GridLeg
from raypipe.solvers.shared.call import blocks
from raypipe.solvers.sweeps.fields.field import straight_distances
from raypipe.solvers.sweeps.tables.carry import CARRIED, carried
from raypipe.solvers.sweeps.tables.conforming.extrapolation import extrapolated
from raypipe.solvers.sweeps.tables.conforming.grids import Resolution, StationGrid, innermost_km, resolutions
from raypipe.solvers.sweeps.tables.conforming.passes import BYTES_PER_NODE_AND_STATION, conforming_sweep
from raypipe.solvers.sweeps.tables.conforming.table import ConformingTable
from raypipe.solvers.sweeps.tables.grids import GridPair, grid_pairs, in_wide_cells
from raypipe.solvers.sweeps.tables.table import COARSE_VALUES
from raypipe.solvers.sweeps.tables.tolerance import Tolerance
from raypipe.solvers.sweeps.velocities import leg_velocities


class ConformingMaker:
    def __init__(self, model: GriddedModel, tolerance: Tolerance) -> None:
        self.model, self.tolerance = model, tolerance
        self._resolutions = resolutions(model, tolerance.most_nodes)
        self._common = grid_pairs(model, 0)[0]
        self._common_velocity = cache(lambda wave: self._velocity(wave, self._common))

    def _ordinary_grids(self, station: Floats) -> GridPair:
        """The first of those that its table would have without curved interfaces."""
        is_apart = in_wide_cells(self.model, station[None]).item()
        return grid_pairs(self.model, 0, station)[0] if is_apart else self._common

    def _velocity(self, wave: int, grids: GridPair) -> Floats:
        return leg_velocities(self.model, GridLeg(wave, 0, len(self.model.slabs)), grids.coarse)

    def near_s(self, wave: int) -> float:
        """The time within which a station's grid is no longer graded."""
        return innermost_km(self.model.grid) * self.model.mean_slowness(wave)

    def restored(self, wave: int, station: Floats, values: Singles) -> ConformingTable | None:
        """The table of whichever resolution has that many values; None if none has."""
        grids = self._ordinary_grids(station)
        for resolution in self._resolutions:
            if len(values) == ConformingTable.length(grids, resolution):
                return ConformingTable(grids, StationGrid.fine(self.model, wave, station, resolution), values)
        return None

    def tables(self, wave: int, stations: Floats) -> Iterator[tuple[int, ConformingTable]]:
        """Each station's row and table, in no set order."""
        rows = np.arange(len(stations))
        for resolution in self._resolutions:
            if not len(rows):
                return
            check_fits(f"a table of model {self.model.name}", resolution.size(2), 2 * BYTES_PER_NODE_AND_STATION)
            lane_bytes, left = resolution.size(2) * BYTES_PER_NODE_AND_STATION, []
            for part in blocks(len(rows), how_many_fit(lane_bytes, SINGLE_LANES, lane_bytes)):
                for row, swept in zip(rows[part], self._swept(wave, stations[rows[part]], resolution), strict=True):
                    tau, error, times = swept
                    is_last = resolution is self._resolutions[-1]
                    if is_last or self.tolerance.is_met(times, error * times, self.near_s(wave)):
                        yield int(row), self._table(wave, stations[row], resolution, tau, error)
                    else:
                        left.append(row)
            rows = np.array(left, np.int64)

    def _swept(self, wave: int, stations: Floats, resolution: Resolution) -> Iterator[tuple[Singles, Singles, Floats]]:
        """For each station: τ on its fine grid; and on its coarse one, the relative error and the time."""
        fines = [StationGrid.fine(self.model, wave, station, resolution) for station in stations]
        fine_times, has_settled = conforming_sweep(fines)
        coarse_times, _ = conforming_sweep([grid.coarser() for grid in fines])
        for lane, grid in enumerate(fines):
            tau, error = extrapolated(grid, fine_times[lane], coarse_times[lane])
            error += 0 if has_settled[lane] else np.inf
            yield tau, error, grid.every_other(fine_times[lane]).astype(float)

    def _table(
        self, wave: int, station: Floats, resolution: Resolution, tau: Singles, error: Singles
    ) -> ConformingTable:
        grids = self._ordinary_grids(station)
        ordinary = grids.coarse
        values = np.concatenate([np.zeros(COARSE_VALUES * ordinary.size, np.float32), error.ravel(), tau.ravel()])
        # A new grid, since that which was swept holds its slowness.
        table = ConformingTable(grids, StationGrid.fine(self.model, wave, station, resolution), values)
        times, distance = table.times_on(ordinary), straight_distances(ordinary, station)
        ordinary_tau = np.divide(times, distance, out=np.full(ordinary.shape, np.nan), where=distance > 1e-7)
        along = values[: COARSE_VALUES * ordinary.size].reshape(*ordinary.shape, COARSE_VALUES)
        velocity = self._common_velocity(wave) if grids is self._common else self._velocity(wave, grids)
        along[..., :CARRIED] = carried(self.model, grids, station, velocity, ordinary_tau.astype(np.float32), times)
        along[np.isnan(times), CARRIED] = np.nan
        return table
