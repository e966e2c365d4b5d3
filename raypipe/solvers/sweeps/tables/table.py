"""One station's table, and how it is read at an event."""

import math
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import DEPTH, SHELL
from raypipe.models.gridded.medium import Medium, in_space, locate
from raypipe.models.gridded.spline import Taylor
from raypipe.numerics.hermite import interval_of
from raypipe.numerics.kernel import Floats, Records, Singles, kernel
from raypipe.numerics.vectors import Vector, cross, dot, load, minus, mix, norm, plus, scaled, store, unit
from raypipe.solvers.sweeps.tables.carry import CARRIED, DIP, ELLIPTICITY, MOMENT, lever
from raypipe.solvers.sweeps.tables.meshes import Mesh

# On its coarse grid a table has the values of carry.py, and then the error in s.
_ERROR, _COARSE_VALUES = CARRIED, CARRIED + 1
# The slowness vectors are those of the ray from the station: as it leaves, and as it arrives at the event.
ENTRY = np.dtype([("time", "f8"), ("error", "f8"), ("ellipticity", "f8"), ("leaving", "f8", 3), ("arriving", "f8", 3)])
# Snell's law gives the sine of a ray's dip if that is over the second of these, and has no say under the first.
_GRAZING, _STEEP = 0.2, 0.4


class Table(NamedTuple):
    """A time is τ·d, with d the straight distance from the station. τ is NaN where no wave gets."""

    mesh: Mesh
    station: Floats  # its coordinates
    tau: Singles
    coarse: Singles  # over (*the coarse nodes, value)

    @property
    def median_error_s(self) -> float:
        errors = self.coarse[..., _ERROR]
        return math.nan if np.isnan(errors).all() else float(np.nanmedian(errors))

    def flat(self) -> Singles:
        return np.concatenate([self.tau.ravel(), self.coarse.ravel()])

    @classmethod
    def from_flat(cls, meshes: list[Mesh], station: Floats, values: Singles) -> "Table | None":
        """The table on whichever mesh has that many values; None if none has."""
        for mesh in meshes:
            if len(values) == mesh.fine.size + _COARSE_VALUES * mesh.coarse.size:
                tau, coarse = values[: mesh.fine.size], values[mesh.fine.size :]
                return cls(mesh, station, tau.reshape(mesh.fine.shape), coarse.reshape(*mesh.coarse.shape, -1))
        return None

    def at(self, medium: Medium, slowness: float, positions: Floats) -> Records:
        """An `ENTRY` for each Cartesian position in the grid, given the slowness at the station."""
        fine, entries = self.mesh.fine, np.empty(len(positions), ENTRY)
        arrays = _Arrays(fine.position(self.station), fine.axes, self.tau, self.mesh.coarse.axes, self.coarse)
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

    first: int
    last: int  # the same node, if the axis has but one
    part: float
    per_unit: float


@kernel(inline=True)
def _span(axis: Floats, x: float) -> _Span:
    if len(axis) == 1:
        return _Span(0, 0, 0.0, 0.0)
    cell = interval_of(axis, x)
    per_unit = 1 / (axis[cell + 1] - axis[cell])
    return _Span(cell, cell + 1, min(max((x - axis[cell]) * per_unit, 0.0), 1.0), per_unit)


class _Corner(NamedTuple):
    i: int
    j: int
    k: int
    weight: float  # in the value
    slopes: Vector  # and in its derivative along each axis


@kernel(inline=True)
def _end(span: _Span, is_last: int) -> tuple[int, float, float]:
    return (span.last, span.part, span.per_unit) if is_last else (span.first, 1 - span.part, -span.per_unit)


@kernel(inline=True)
def _corner(cell: tuple[_Span, _Span, _Span], number: int) -> _Corner:
    i, a, a_slope = _end(cell[0], number & 4)
    j, b, b_slope = _end(cell[1], number & 2)
    k, c, c_slope = _end(cell[2], number & 1)
    return _Corner(i, j, k, a * b * c, (a_slope * b * c, a * b_slope * c, a * b * c_slope))


@kernel(inline=True)
def _cell(axes: tuple[Floats, ...], at: Vector) -> tuple[_Span, _Span, _Span]:
    return _span(axes[0], at[0]), _span(axes[1], at[1]), _span(axes[2], at[2])


# A corner counts for at least this much, so that a point on a node without a value takes its neighbours'.
_LEAST_WEIGHT = 1e-12


@kernel(inline=True)
def _tau_at(axes: tuple[Floats, ...], taus: Singles, at: Vector) -> Taylor:
    """Trilinear, among the corners that the wave gets to."""
    cell, total, share = _cell(axes, at), 0.0, 0.0
    for number in range(8):
        corner = _corner(cell, number)
        own = taus[corner.i, corner.j, corner.k]
        if not math.isnan(own):
            total += (corner.weight + _LEAST_WEIGHT) * own
            share += corner.weight + _LEAST_WEIGHT
    tau, gradient = total / share, (0.0, 0.0, 0.0)
    for number in range(8):
        corner = _corner(cell, number)
        own = taus[corner.i, corner.j, corner.k]
        if not math.isnan(own):
            gradient = plus(gradient, own - tau, corner.slopes)
    none = (0.0, 0.0, 0.0)
    return Taylor(tau, gradient, (none, none, none))


class _Coarse(NamedTuple):
    error: float  # infinite if no corner has one
    ellipticity: float
    dip: float
    moment: Vector


@kernel(inline=True)
def _coarse_at(axes: tuple[Floats, ...], values: Singles, at: Vector) -> _Coarse:
    cell, share = _cell(axes, at), 0.0
    error, ellipticity, dip, moment = 0.0, 0.0, 0.0, (0.0, 0.0, 0.0)
    for number in range(8):
        corner = _corner(cell, number)
        own, weight = values[corner.i, corner.j, corner.k], corner.weight + _LEAST_WEIGHT
        if not math.isnan(own[_ERROR]):
            share += weight
            error += weight * own[_ERROR]
            ellipticity += weight * own[ELLIPTICITY]
            dip += weight * own[DIP]
            moment = plus(moment, weight, load(own, MOMENT))
    if share == 0:
        return _Coarse(math.inf, 0.0, 0.0, moment)
    return _Coarse(error / share, ellipticity / share, dip / share, scaled(1 / share, moment))


@kernel(inline=True)
def _leaving(medium: Medium, station: Vector, slowness: float, x: Vector, arriving: Vector, coarse: _Coarse) -> Vector:
    down = lever(medium.geometry, station, station)
    horizontal = cross(minus(cross(lever(medium.geometry, station, x), arriving), coarse.moment), down)
    by_snell = math.sqrt(max(1 - dot(horizontal, horizontal) / slowness**2, 0.0))
    carried = min(max(dot(unit(minus(x, station)), down) + coarse.dip, -1.0), 1.0)
    trust = min(max((by_snell - _GRAZING) / (_STEEP - _GRAZING), 0.0), 1.0)
    sine = trust * math.copysign(by_snell, carried) + (1 - trust) * carried
    if medium.geometry == SHELL:
        sine = 0.0
    return mix(slowness * math.sqrt(1 - sine**2) / max(norm(horizontal), 1e-300), horizontal, slowness * sine, down)


@kernel()
def _look_up(medium: Medium, table: _Arrays, slowness: float, positions: Floats, entries: Records) -> None:
    for row in range(len(entries)):
        entry, x = entries[row], load(positions[row])
        place = locate(medium, x)
        tau, tau_gradient, _ = in_space(medium, place, _tau_at(table.axes, table.tau, place.at))
        d, away = norm(minus(x, table.station)), unit(minus(x, table.station))
        arriving = mix(d, tau_gradient, tau, away)
        if medium.geometry == SHELL:
            arriving = plus(arriving, -dot(arriving, place.axes[DEPTH]), place.axes[DEPTH])
        coarse = _coarse_at(table.coarse_axes, table.coarse, place.at)
        entry["time"] = tau * d
        entry["error"] = coarse.error if tau > 0 else math.nan
        entry["ellipticity"] = coarse.ellipticity * tau * d
        store(entry["arriving"], 0, arriving)
        store(entry["leaving"], 0, _leaving(medium, table.station, slowness, x, arriving, coarse))
