"""Sweeping stations' tables, each on the first mesh that meets the tolerance.

A station is swept on a mesh's fine grid and on its coarse one. The scheme is of second order, so a third of the
difference between the two is taken off the finer (Richardson's extrapolation). Where it is only of first order, two
thirds are left, and that is given as the error. An interface that is not level cuts cells, and halves both orders,
so a model with one has its tables made in conforming/, unless the scheme has settings that those sweeps lack.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers, Singles
from raypipe.phases.grid_legs import GridLeg
from raypipe.solvers.sweeps.fast_marching.scheme import FastMarching
from raypipe.solvers.sweeps.fields.estimate import largest_nearby
from raypipe.solvers.sweeps.fields.field import Field, straight_distances
from raypipe.solvers.sweeps.schemes import Scheme
from raypipe.solvers.sweeps.sweeper import Sweeper
from raypipe.solvers.sweeps.tables.carry import carried
from raypipe.solvers.sweeps.tables.conforming.grids import has_curved_interfaces
from raypipe.solvers.sweeps.tables.conforming.maker import ConformingMaker
from raypipe.solvers.sweeps.tables.conforming.table import ConformingTable
from raypipe.solvers.sweeps.tables.grids import GridPair, grid_pairs, in_wide_cells
from raypipe.solvers.sweeps.tables.table import StationTable
from raypipe.solvers.sweeps.tables.tolerance import Tolerance
from raypipe.solvers.sweeps.velocities import leg_velocities

# Grids that differ by more than this part are far from converging, and only so much is extrapolated.
_LARGEST_DIFFERENCE = 0.01
# A tolerance that is a part of the time stops shrinking with it this many of the first mesh's cells from the station.
_NEAR_CELLS = 10


Table = StationTable | ConformingTable


class _Shares(NamedTuple):
    """Of the difference between two grids: what is taken off the finer, and what may then be left."""

    extrapolated: float
    left: float

    @classmethod
    def of(cls, model: GriddedModel) -> "_Shares":
        order = 1 if has_curved_interfaces(model) else 2
        usual, worst = 1 / (2**order - 1), 1 / (2 ** (order / 2) - 1)
        return cls(usual, worst - usual)


class TableMaker:
    def __init__(self, model: GriddedModel, scheme: Scheme, tolerance: Tolerance) -> None:
        self.model, self.scheme, self.tolerance = model, scheme, tolerance

    @cached_property
    def _conforming(self) -> ConformingMaker | None:
        """A scheme with settings of its own is swept as it was asked for, on the common grids."""
        is_served = has_curved_interfaces(self.model) and self.scheme == type(self.scheme)()
        return ConformingMaker(self.model, self.tolerance) if is_served else None

    @cached_property
    def grid_pairs(self) -> list[GridPair]:
        return grid_pairs(self.model, self.tolerance.most_nodes)

    def grid_pairs_of(self, station: Floats) -> list[GridPair]:
        is_apart = in_wide_cells(self.model, station[None]).item()
        return grid_pairs(self.model, self.tolerance.most_nodes, station) if is_apart else self.grid_pairs

    def allowed_s(self, wave: int, times: Floats) -> Floats:
        return self.tolerance.allowed_s(times, self._near_s(wave))

    def _near_s(self, wave: int) -> float:
        if self._conforming:
            return self._conforming.near_s(wave)
        return _NEAR_CELLS * self._cell_km * self.model.mean_slowness(wave)

    @cached_property
    def _cell_km(self) -> float:
        grid = self.grid_pairs[0].fine
        return max(np.median(np.diff(grid.axes[place])) * grid.km_per_unit[place] for place in grid.places)

    def restored(self, wave: int, station: Floats, values: Singles) -> Table | None:
        """A table from its `values`; None if they fit none of its grids."""
        if self._conforming:
            return self._conforming.restored(wave, station, values)
        return StationTable.from_values(self.grid_pairs_of(station), station, values)

    def tables(self, wave: int, stations: Floats) -> Iterator[tuple[int, Table]]:
        """Each station's row and table, in no set order."""
        if self._conforming:
            yield from self._conforming.tables(wave, stations)
            return
        is_apart = in_wide_cells(self.model, stations)
        yield from self._on(self.grid_pairs, self.scheme, wave, stations, np.flatnonzero(~is_apart))
        for row in np.flatnonzero(is_apart):
            yield from self._on(self.grid_pairs_of(stations[row]), FastMarching(), wave, stations, np.array([row]))

    def _on(
        self, tried: list[GridPair], scheme: Scheme, wave: int, stations: Floats, rows: Integers
    ) -> Iterator[tuple[int, StationTable]]:
        legs = (GridLeg(wave, 0, len(self.model.slabs)),)
        for grids in tried:
            if not len(rows):
                return
            fines, coarses = (
                Sweeper(self.model, scheme, grid).sweep_each(stations[rows], legs)
                for grid in (grids.fine, grids.coarse)
            )
            velocity, left = leg_velocities(self.model, legs[0], grids.coarse), []
            for row, (fine,), (coarse,) in zip(rows, fines, coarses, strict=True):
                tau, error = _extrapolated(grids, fine, coarse, _Shares.of(self.model))
                times = grids.on_coarse(fine.times).astype(float)
                if grids is not tried[-1] and not self.tolerance.is_met(times, error, self._near_s(wave)):
                    left.append(row)
                    continue
                along = carried(self.model, grids, stations[row], velocity, grids.on_coarse(tau), times)
                yield int(row), StationTable.of(grids, stations[row], tau, along, error)
            rows = np.array(left, np.int64)


def _tau(grid: Grid, field: Field) -> Singles:
    """NaN at the station itself."""
    assert field.source is not None
    distance = straight_distances(grid, field.source, np.float32)
    distance[distance < 1e-7] = np.nan
    return np.divide(field.times, distance, out=distance)


def _extrapolated(grids: GridPair, fine: Field, coarse: Field, shares: _Shares) -> tuple[Singles, Singles]:
    """τ on the fine grid, and the error of time on the coarse one."""
    tau, times = _tau(grids.fine, fine), grids.on_coarse(fine.times)
    own = grids.on_coarse(tau)
    difference = np.clip(own - _tau(grids.coarse, coarse), -_LARGEST_DIFFERENCE * own, _LARGEST_DIFFERENCE * own)
    tau += grids.on_fine(np.nan_to_num(difference) * shares.extrapolated)
    # As a part of the time, or a wide cell of padding would spread its error to the fine ones beside it.
    part = np.divide(times - coarse.times, times, out=np.zeros_like(times), where=times != 0)
    return tau, (shares.left * times * largest_nearby(part, times)).astype(np.float32)
