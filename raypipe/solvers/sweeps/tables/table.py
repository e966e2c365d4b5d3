"""One station's table, and how it is read at an event."""

import math
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import DEPTH, SHELL
from raypipe.models.gridded.medium import Medium, gradient_in_space, locate
from raypipe.numerics.kernel import Floats, Records, Singles, kernel
from raypipe.numerics.lanes import Lanes, in_all_lanes, lane, load_lanes
from raypipe.numerics.vectors import Vector, add_scaled, cross, dot, load, minus, mix, norm, scaled, store, unit
from raypipe.solvers.sweeps.fields.cells import Cell, cell_of, corner, tau_at
from raypipe.solvers.sweeps.fields.interpolant import Interpolant
from raypipe.solvers.sweeps.tables.carry import CARRIED, DIP, ELLIPTICITY, MOMENT, lever
from raypipe.solvers.sweeps.tables.grids import GridPair

# On its coarse grid a table has the values of carry.py, and then the error in s.
_ERROR, COARSE_VALUES = CARRIED, CARRIED + 1
# The slowness vectors are those of the ray from the station: as it leaves, and as it arrives at the event.
# The error of the first is that of its dip, in degrees.
ENTRY = np.dtype(
    [
        *((name, "f8") for name in ("time", "error", "ellipticity", "leaving_error")),
        *((name, "f8", 3) for name in ("leaving", "arriving")),
    ]
)
# The parts by which the carried moment and the carried dip may be out, being of first order on the coarse grid; and the
# least error of a sine or cosine that is found from either.
_MOMENT_ERROR, _DIP_ERROR, _LEAST_ERROR = 0.3, 0.2, 0.005


class StationTable(NamedTuple):
    """A time is τ·d, with d the straight distance from the station. τ is NaN where no wave arrives."""

    grids: GridPair
    station: Floats  # its coordinates
    values: Singles  # those of each coarse node, and then τ at each fine one

    @classmethod
    def of(cls, grids: GridPair, station: Floats, tau: Singles, carried: Singles, error: Singles) -> "StationTable":
        values = np.empty(COARSE_VALUES * error.size + tau.size, np.float32)
        coarse = values[: -tau.size].reshape(*error.shape, COARSE_VALUES)
        coarse[..., :CARRIED], coarse[..., _ERROR], values[-tau.size :] = carried, error, tau.ravel()
        return cls(grids, station, values)

    @classmethod
    def from_values(cls, grid_pairs: list[GridPair], station: Floats, values: Singles) -> "StationTable | None":
        """The table on whichever pair of grids has that many values; None if none has."""
        fitting = (grids for grids in grid_pairs if len(values) == grids.fine.size + COARSE_VALUES * grids.coarse.size)
        return next((cls(grids, station, values) for grids in fitting), None)

    @property
    def tau(self) -> Singles:
        return self.values[-self.grids.fine.size :].reshape(self.grids.fine.shape)

    @property
    def median_error_s(self) -> float:
        errors = self.values[_ERROR : -self.grids.fine.size : COARSE_VALUES]
        return math.nan if np.isnan(errors).all() else float(np.nanmedian(errors))

    @property
    def interpolant(self) -> Interpolant:
        return Interpolant.of(self.grids.fine, self.tau, self.station)

    def at(self, medium: Medium, slowness: float, positions: Floats) -> Records:
        """An `ENTRY` for each Cartesian position in the grid, given the slowness at the station."""
        fine, entries = self.grids.fine, np.empty(len(positions), ENTRY)
        arrays = _Arrays(fine.position(self.station), fine.axes, self.tau.ravel(), self.grids.coarse.axes, self.values)
        _look_up(medium, arrays, slowness, positions, entries)
        return entries


class _Arrays(NamedTuple):
    """A table as kernels take it."""

    station: Vector
    axes: tuple[Floats, ...]
    tau: Singles
    coarse_axes: tuple[Floats, ...]
    coarse: Singles


class _Coarse(NamedTuple):
    error: float  # infinite if no corner has one
    ellipticity: float
    dip: float
    moment: Vector


@kernel(inline=True)
def _coarse_at(cell: Cell, values: Singles) -> _Coarse:
    """A node's values are summed as the lanes of one vector."""
    sums, share = in_all_lanes(np.float32(0)), 0.0
    for number in range(8):
        node, weight = corner(cell, number)
        own = load_lanes(values, node * COARSE_VALUES)
        if not math.isnan(lane(own, _ERROR)):
            sums, share = sums + weight * own, share + weight
    if share == 0:
        return _Coarse(math.inf, 0.0, 0.0, (0.0, 0.0, 0.0))
    means = sums / share
    moment = _in_lane(means, MOMENT), _in_lane(means, MOMENT + 1), _in_lane(means, MOMENT + 2)
    return _Coarse(_in_lane(means, _ERROR), _in_lane(means, ELLIPTICITY), _in_lane(means, DIP), moment)


@kernel(inline=True)
def _in_lane(lanes: Lanes, index: int) -> float:
    return np.float64(lane(lanes, index))


@kernel(inline=True)
def _leaving(
    medium: Medium, station: Vector, slowness: float, x: Vector, arriving: Vector, coarse: _Coarse
) -> tuple[Vector, float]:
    """The slowness at the station, and the error of its dip in degrees.

    The sine of the dip is a mean of that by Snell's law and the carried one, each weighted by the inverse square of its
    error. Snell's law is ill-conditioned near the horizontal, where it multiplies an error by the cotangent of the dip.
    """
    down = lever(medium.geometry, station, station)
    horizontal = cross(minus(cross(lever(medium.geometry, station, x), arriving), coarse.moment), down)
    heading = scaled(1 / max(norm(horizontal), 1e-300), horizontal)
    if medium.geometry == SHELL:
        return scaled(slowness, heading), 0.0
    carried = min(max(dot(unit(minus(x, station)), down) + coarse.dip, -1.0), 1.0)
    snells_cosine = min(norm(horizontal) / slowness, 1.0)
    snells = math.copysign(math.sqrt(1 - snells_cosine**2), carried)
    cosine_error = _LEAST_ERROR + _MOMENT_ERROR * norm(coarse.moment) / slowness
    snells_error = cosine_error * snells_cosine / max(abs(snells), _LEAST_ERROR)
    carried_error = _LEAST_ERROR + _DIP_ERROR * abs(coarse.dip)
    weight = carried_error**2 / (carried_error**2 + snells_error**2)
    sine = weight * snells + (1 - weight) * carried
    cosine = math.sqrt(max(1 - sine**2, 1e-12))
    # The mean's own variance, and how far the lesser of the two has moved it from the other.
    variance = weight * snells_error**2 + (min(weight, 1 - weight) * (snells - carried)) ** 2
    return mix(slowness * cosine, heading, slowness * sine, down), math.degrees(math.sqrt(variance) / cosine)


@kernel(inline=True)
def fill_carried(
    medium: Medium,
    station: Vector,
    slowness: float,
    axes: tuple[Floats, ...],
    values: Singles,
    at: Vector,
    x: Vector,
    entry: Records,
) -> None:
    """Complete an entry that has its time and its `arriving`, from the coarse grid's values at those coordinates."""
    coarse = _coarse_at(cell_of(axes, at), values)
    entry["error"] = math.nan if math.isnan(entry["time"]) else coarse.error
    entry["ellipticity"] = coarse.ellipticity * entry["time"]
    leaving, entry["leaving_error"] = _leaving(medium, station, slowness, x, load(entry["arriving"]), coarse)
    store(entry["leaving"], 0, leaving)


@kernel()
def _look_up(medium: Medium, table: _Arrays, slowness: float, positions: Floats, entries: Records) -> None:
    for row in range(len(entries)):
        entry, x = entries[row], load(positions[row])
        place = locate(medium, x)
        tau, along_axes, _ = tau_at(cell_of(table.axes, place.at), table.tau)
        d, away = norm(minus(x, table.station)), unit(minus(x, table.station))
        arriving = mix(d, gradient_in_space(medium, place, along_axes), tau, away)
        if medium.geometry == SHELL:
            arriving = add_scaled(arriving, -dot(arriving, place.axes[DEPTH]), place.axes[DEPTH])
        entry["time"] = tau * d
        store(entry["arriving"], 0, arriving)
        fill_carried(medium, table.station, slowness, table.coarse_axes, table.coarse, place.at, x, entry)
