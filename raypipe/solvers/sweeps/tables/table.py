"""One station's table, and how it is read at an event."""

import math
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import DEPTH, SHELL
from raypipe.models.gridded.medium import Medium, in_space, locate
from raypipe.models.gridded.spline import Taylor
from raypipe.numerics.hermite import interval_of
from raypipe.numerics.kernel import Floats, Records, Singles, kernel
from raypipe.numerics.lanes import Lanes, in_all_lanes, lane, load_lanes
from raypipe.numerics.vectors import Vector, add_scaled, cross, dot, load, minus, mix, norm, store, unit
from raypipe.solvers.sweeps.tables.carry import CARRIED, DIP, ELLIPTICITY, MOMENT, lever
from raypipe.solvers.sweeps.tables.grids import GridPair

# On its coarse grid a table has the values of carry.py, and then the error in s.
_ERROR, _COARSE_VALUES = CARRIED, CARRIED + 1
# The slowness vectors are those of the ray from the station: as it leaves, and as it arrives at the event.
ENTRY = np.dtype([("time", "f8"), ("error", "f8"), ("ellipticity", "f8"), ("leaving", "f8", 3), ("arriving", "f8", 3)])
# Snell's law gives the sine of a ray's dip if that is over the second of these, and is not used under the first.
_GRAZING, _STEEP = 0.2, 0.4
_LEAST_WEIGHT = 1e-12


class StationTable(NamedTuple):
    """A time is τ·d, with d the straight distance from the station. τ is NaN where no wave arrives."""

    grids: GridPair
    station: Floats  # its coordinates
    values: Singles  # those of each coarse node, and then τ at each fine one

    @classmethod
    def of(cls, grids: GridPair, station: Floats, tau: Singles, carried: Singles, error: Singles) -> "StationTable":
        return cls(grids, station, np.append(np.append(carried, error[..., None], axis=-1), tau))

    @classmethod
    def from_values(cls, grid_pairs: list[GridPair], station: Floats, values: Singles) -> "StationTable | None":
        """The table on whichever pair of grids has that many values; None if none has."""
        fitting = (grids for grids in grid_pairs if len(values) == grids.fine.size + _COARSE_VALUES * grids.coarse.size)
        return next((cls(grids, station, values) for grids in fitting), None)

    @property
    def tau(self) -> Singles:
        return self.values[-self.grids.fine.size :].reshape(self.grids.fine.shape)

    @property
    def median_error_s(self) -> float:
        errors = self.values[_ERROR : -self.grids.fine.size : _COARSE_VALUES]
        return math.nan if np.isnan(errors).all() else float(np.nanmedian(errors))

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


class _Span(NamedTuple):
    """Where a point is along one axis."""

    nodes: int  # how many the axis has
    first: int
    step: int  # to the cell's other end: 0 if the axis has but one node
    part: float
    per_unit: float


_Cell = tuple[_Span, _Span, _Span]


@kernel(inline=True)
def _span(axis: Floats, x: float) -> _Span:
    """The cell is first guessed as if the axis were even."""
    last = len(axis) - 2
    if last < 0:
        return _Span(1, 0, 0, 0.0, 0.0)
    cell = min(max(int((x - axis[0]) / (axis[np.uint64(last + 1)] - axis[0]) * (last + 1)), 0), last)
    if not axis[np.uint64(cell)] <= x < axis[np.uint64(cell + 1)]:
        cell = interval_of(axis, x)
    start = axis[np.uint64(cell)]
    per_unit = 1 / (axis[np.uint64(cell + 1)] - start)
    return _Span(len(axis), cell, 1, min(max((x - start) * per_unit, 0.0), 1.0), per_unit)


@kernel(inline=True)
def _cell(axes: tuple[Floats, ...], at: Vector) -> _Cell:
    return _span(axes[0], at[0]), _span(axes[1], at[1]), _span(axes[2], at[2])


@kernel(inline=True)
def _corner(cell: _Cell, number: int) -> tuple[int, float]:
    """Its node, in C order, and its weight. None has no weight, so a point on a node without a value has its cell's."""
    a, b, c = cell
    i, j, k = number >> 2, number >> 1 & 1, number & 1
    node = ((a.first + i * a.step) * b.nodes + b.first + j * b.step) * c.nodes + c.first + k * c.step
    weight = (a.part if i else 1 - a.part) * (b.part if j else 1 - b.part) * (c.part if k else 1 - c.part)
    return node, weight + _LEAST_WEIGHT


@kernel()
def _mean_of_reached(cell: _Cell, taus: Singles) -> float:
    total = share = 0.0
    for number in range(8):
        node, weight = _corner(cell, number)
        if not math.isnan(taus[node]):
            total, share = total + weight * taus[node], share + weight
    return total / share


@kernel(inline=True)
def _along(span: _Span, first: float, last: float) -> tuple[float, float]:
    """A line's value and slope."""
    return first + span.part * (last - first), (last - first) * span.per_unit


@kernel(inline=True)
def _edge(cell: _Cell, taus: Singles, number: int, otherwise: float) -> tuple[float, float]:
    """Along the vertical edge from a corner."""
    upper, lower = taus[np.uint64(_corner(cell, number)[0])], taus[np.uint64(_corner(cell, number + 1)[0])]
    return _along(cell[DEPTH], otherwise if math.isnan(upper) else upper, otherwise if math.isnan(lower) else lower)


@kernel(inline=True)
def _trilinear(cell: _Cell, taus: Singles, otherwise: float) -> Taylor:
    p, q = _edge(cell, taus, 0, otherwise), _edge(cell, taus, 2, otherwise)
    r, s = _edge(cell, taus, 4, otherwise), _edge(cell, taus, 6, otherwise)
    a, b, _ = cell
    (near, near_by_b), (far, far_by_b) = _along(b, p[0], q[0]), _along(b, r[0], s[0])
    tau, by_a = _along(a, near, far)
    by_c = _along(a, _along(b, p[1], q[1])[0], _along(b, r[1], s[1])[0])[0]
    none = (0.0, 0.0, 0.0)
    return Taylor(tau, (by_a, _along(a, near_by_b, far_by_b)[0], by_c), (none, none, none))


@kernel(inline=True)
def _tau_at(cell: _Cell, taus: Singles) -> Taylor:
    """A corner that the wave does not reach has the mean of the others."""
    tau = _trilinear(cell, taus, math.nan)
    return _trilinear(cell, taus, _mean_of_reached(cell, taus)) if math.isnan(tau.value) else tau


class _Coarse(NamedTuple):
    error: float  # infinite if no corner has one
    ellipticity: float
    dip: float
    moment: Vector


@kernel(inline=True)
def _coarse_at(cell: _Cell, values: Singles) -> _Coarse:
    """A node's values are summed as the lanes of one vector."""
    sums, share = in_all_lanes(np.float32(0)), 0.0
    for number in range(8):
        node, weight = _corner(cell, number)
        own = load_lanes(values, node * _COARSE_VALUES)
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
def _leaving(medium: Medium, station: Vector, slowness: float, x: Vector, arriving: Vector, coarse: _Coarse) -> Vector:
    down = lever(medium.geometry, station, station)
    horizontal = cross(minus(cross(lever(medium.geometry, station, x), arriving), coarse.moment), down)
    by_snell = math.sqrt(max(1 - dot(horizontal, horizontal) / slowness**2, 0.0))
    carried = min(max(dot(unit(minus(x, station)), down) + coarse.dip, -1.0), 1.0)
    snell_weight = min(max((by_snell - _GRAZING) / (_STEEP - _GRAZING), 0.0), 1.0)
    sine = snell_weight * math.copysign(by_snell, carried) + (1 - snell_weight) * carried
    if medium.geometry == SHELL:
        sine = 0.0
    return mix(slowness * math.sqrt(1 - sine**2) / max(norm(horizontal), 1e-300), horizontal, slowness * sine, down)


@kernel()
def _look_up(medium: Medium, table: _Arrays, slowness: float, positions: Floats, entries: Records) -> None:
    for row in range(len(entries)):
        entry, x = entries[row], load(positions[row])
        place = locate(medium, x)
        tau, tau_gradient, _ = in_space(medium, place, _tau_at(_cell(table.axes, place.at), table.tau))
        d, away = norm(minus(x, table.station)), unit(minus(x, table.station))
        arriving = mix(d, tau_gradient, tau, away)
        if medium.geometry == SHELL:
            arriving = add_scaled(arriving, -dot(arriving, place.axes[DEPTH]), place.axes[DEPTH])
        coarse = _coarse_at(_cell(table.coarse_axes, place.at), table.coarse)
        entry["time"] = tau * d
        entry["error"] = coarse.error if tau > 0 else math.nan
        entry["ellipticity"] = coarse.ellipticity * tau * d
        store(entry["arriving"], 0, arriving)
        store(entry["leaving"], 0, _leaving(medium, table.station, slowness, x, arriving, coarse))
