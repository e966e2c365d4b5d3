"""One station's table on a grid that follows the interfaces, and how it is read at an event."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import CARTESIAN, DEPTH, Grid
from raypipe.models.gridded.medium import ON_SURFACE_KM, Medium, in_space, locate, position_of
from raypipe.models.gridded.spline import Taylor, evaluate, value_of
from raypipe.numerics.kernel import Floats, Records, Singles, kernel
from raypipe.numerics.vectors import Vector, add_scaled, dot, load, minus, mix, norm, scaled, store, unit
from raypipe.solvers.sweeps.fields.cells import Cell, Span, corner, span_of, tau_at
from raypipe.solvers.sweeps.fields.field import Field
from raypipe.solvers.sweeps.fields.interpolant import Interpolant
from raypipe.solvers.sweeps.tables.conforming.grids import PINCHED_KM, Cones, Levels, Resolution, StationGrid
from raypipe.solvers.sweeps.tables.grids import GridPair
from raypipe.solvers.sweeps.tables.table import COARSE_VALUES, ENTRY, fill_carried

# Snell's law gives the sine of a ray's angle to a level if that is over the second of these, and not under the first.
_GRAZING, _STEEP = 0.2, 0.4


@dataclass(frozen=True, eq=False)
class ConformingTable:
    """A time is τ·c, with c its layer's `factor`. τ is NaN where no wave arrives.

    What carry.py carries is smooth, and is kept on the coarse one of a pair of ordinary `grids`.
    """

    grids: GridPair
    nodes: StationGrid  # the fine grid
    values: Singles  # the carried values; the error, as a part of the time, on every other node; and then τ

    @staticmethod
    def length(grids: GridPair, resolution: Resolution) -> int:
        """That of the `values`."""
        return COARSE_VALUES * grids.coarse.size + resolution.size(1) + resolution.size(2)

    @property
    def station(self) -> Floats:
        return self.nodes.station

    @property
    def tau(self) -> Singles:
        return self.values[-math.prod(self.nodes.shape) :].reshape(self.nodes.shape)

    @property
    def _errors(self) -> Singles:
        return self.values[COARSE_VALUES * self.grids.coarse.size : -self.tau.size]

    @property
    def median_error_s(self) -> float:
        errors = self._errors * self.nodes.every_other(self.tau * self.nodes.factors()).ravel()
        return math.nan if np.isnan(errors).all() else float(np.nanmedian(errors))

    @cached_property
    def _arrays(self) -> "_Arrays":
        nodes = self.nodes
        return _Arrays(
            nodes.columns.position(nodes.station),
            nodes.wave,
            nodes.columns.axes,
            nodes.levels,
            nodes.cones,
            self.tau.ravel(),
            self._errors,
        )

    def at(self, medium: Medium, slowness: float, positions: Floats) -> Records:
        """An `ENTRY` for each Cartesian position in the grid, given the slowness at the station."""
        entries = np.empty(len(positions), ENTRY)
        _look_up(medium, self._arrays, self.grids.coarse.axes, self.values, slowness, positions, entries)
        return entries

    def times_on(self, grid: Grid) -> Floats:
        """At the nodes of an ordinary grid."""
        times = np.empty(grid.shape)
        _resample(self.nodes.model.medium, self._arrays, grid.axes, np.empty(len(self.nodes.levels.starts)), times)
        return times

    @property
    def interpolant(self) -> Interpolant:
        """On the fine one of the ordinary grids, in which rays are traced back."""
        return Field(self.grids.fine, self.times_on(self.grids.fine), self.station).interpolant


class _Arrays(NamedTuple):
    """A table as kernels take it."""

    station: Vector
    wave: int
    axes: tuple[Floats, ...]
    levels: Levels
    cones: Cones
    tau: Singles
    errors: Singles


@kernel(inline=True)
def _surface_sheet(medium: Medium, levels: Levels, surface: int) -> int:
    """That of the top of a layer that has levels, or of the bottom of the last."""
    number = levels.layers[surface] if surface < len(levels.layers) else levels.layers[surface - 1] + 1
    return medium.layers * medium.fields + number


@kernel(inline=True)
def _level_span(levels: Levels, layer: int, sigma: float) -> Span:
    first = levels.starts[layer]
    span = span_of(levels.sigma[first : levels.starts[layer + 1]], sigma)
    return Span(len(levels.sigma), first + span.first, 1, span.part, span.per_unit)


@kernel(inline=True)
def _factor(medium: Medium, table: _Arrays, layer: int, x: Vector) -> tuple[float, Vector]:
    """`StationGrid.factors` at a position, and its gradient."""
    station, depth = table.station, table.cones.depth[layer]
    scale = (medium.radius - depth) / norm(station) if medium.geometry != CARTESIAN else 1.0
    image = scale * station[0], scale * station[1], depth if medium.geometry == CARTESIAN else scale * station[2]
    offset, slowness = minus(x, image), table.cones.slowness[layer]
    return max(table.cones.time[layer], 0.0) + slowness * norm(offset), scaled(slowness, unit(offset))


@kernel(inline=True)
def _halved(span: Span, nodes: int, first: int) -> Span:
    """The cell of the coarse grid that holds a fine one, which is cell number `span.first` counted from `first`."""
    return Span(nodes, first + span.first // 2, span.step, (span.first % 2 + span.part) / 2, span.per_unit / 2)


@kernel(inline=True)
def _error_at(table: _Arrays, cell: Cell, layer: int) -> float:
    """Infinite if no corner has one."""
    (a, b, c), start = cell, table.levels.starts[layer]
    within = Span(c.nodes, c.first - start, c.step, c.part, c.per_unit)
    levels = _halved(within, (c.nodes + len(table.levels.layers)) // 2, (start + layer) // 2)
    coarse = _halved(a, (a.nodes + 1) // 2, 0), _halved(b, (b.nodes + 1) // 2, 0), levels
    total = share = 0.0
    for number in range(8):
        node, weight = corner(coarse, number)
        if not math.isnan(table.errors[node]):
            total, share = total + weight * table.errors[node], share + weight
    return total / share if share else math.inf


@kernel(inline=True)
def _by_snell(gradient: Vector, normal: Vector, slowness: float) -> Vector:
    """The slowness vector, with √(s² − p²) for its part along a unit normal, and p the rest, unless the ray grazes.

    A difference across a thin layer is far less accurate than those along it.
    """
    own = dot(gradient, normal) / slowness
    tangential = add_scaled(gradient, -own * slowness, normal)
    snells = math.sqrt(max(1 - dot(tangential, tangential) / slowness**2, 0.0))
    weight = min(max((snells - _GRAZING) / (_STEEP - _GRAZING), 0.0), 1.0)
    sine = weight * math.copysign(snells, own) + (1 - weight) * min(max(own, -1.0), 1.0)
    return add_scaled(tangential, slowness * sine, normal)


class _Arrival(NamedTuple):
    time: float
    error: float
    slowness: Vector


@kernel()
def _in_layer(medium: Medium, table: _Arrays, layer: int, x: Vector) -> _Arrival:
    place = locate(medium, x)
    top = evaluate(medium.splines, _surface_sheet(medium, table.levels, layer), place.at)
    bottom = evaluate(medium.splines, _surface_sheet(medium, table.levels, layer + 1), place.at)
    thickness = max(bottom.value - top.value, PINCHED_KM)
    sigma = (place.at[DEPTH] - top.value) / thickness
    a, b = span_of(table.axes[0], place.at[0]), span_of(table.axes[1], place.at[1])
    cell = a, b, _level_span(table.levels, layer, sigma)
    tau, (along_first, along_second, by_sigma), none = tau_at(cell, table.tau)

    # ∇τ is its gradient along the level, plus ∂τ/∂z times the level's downward normal, which is ∇(z − level).
    slope = mix(1 - sigma, top.gradient, sigma, bottom.gradient)
    normal = in_space(medium, place, Taylor(0.0, (-slope[0], -slope[1], 1.0), none)).gradient
    along = in_space(medium, place, Taylor(0.0, (along_first, along_second, 0.0), none)).gradient
    factor, factor_gradient = _factor(medium, table, layer, x)
    gradient = mix(factor, add_scaled(along, by_sigma / thickness, normal), tau, factor_gradient)
    velocity = value_of(medium.splines, table.levels.layers[layer] * medium.fields + table.wave, place.at)
    error = tau * factor * _error_at(table, cell, layer)
    return _Arrival(tau * factor, error, _by_snell(gradient, unit(normal), 1 / velocity))


@kernel(inline=True)
def _arrival(medium: Medium, table: _Arrays, x: Vector) -> _Arrival:
    """On an interface it is that in the lowest layer there which has not pinched out, and which the wave reaches."""
    at, found = locate(medium, x).at, _Arrival(math.nan, math.nan, (math.nan, math.nan, math.nan))
    bottom = math.inf
    for layer in range(len(table.levels.layers) - 1, -1, -1):
        top = value_of(medium.splines, _surface_sheet(medium, table.levels, layer), at)
        if at[DEPTH] > bottom + 2 * ON_SURFACE_KM:
            break
        if (at[DEPTH] >= top - ON_SURFACE_KM and bottom - top >= PINCHED_KM) or layer == 0:
            found = _in_layer(medium, table, layer, x)
            if not math.isnan(found.time):
                break
        bottom = top
    return found


@kernel()
def _look_up(
    medium: Medium,
    table: _Arrays,
    carried_axes: tuple[Floats, ...],
    carried: Singles,
    slowness: float,
    positions: Floats,
    entries: Records,
) -> None:
    for row in range(len(entries)):
        entry, x = entries[row], load(positions[row])
        arrival = _arrival(medium, table, x)
        entry["time"] = arrival.time
        store(entry["arriving"], 0, arrival.slowness)
        fill_carried(medium, table.station, slowness, carried_axes, carried, locate(medium, x).at, x, entry)
        entry["error"] = arrival.error


@kernel()
def _resample(medium: Medium, table: _Arrays, axes: tuple[Floats, ...], surfaces: Floats, times: Floats) -> None:
    """`surfaces` is room for the depths of those under one column."""
    for i, first in enumerate(axes[0]):
        for j, second in enumerate(axes[1]):
            for surface in range(len(surfaces)):
                sheet = _surface_sheet(medium, table.levels, surface)
                surfaces[surface] = value_of(medium.splines, sheet, (first, second, 0.0))
            a, b, layer = span_of(table.axes[0], first), span_of(table.axes[1], second), 0
            for k, depth in enumerate(axes[DEPTH]):
                while layer < len(surfaces) - 2 and depth >= surfaces[layer + 1] - ON_SURFACE_KM:
                    layer += 1
                sigma = (depth - surfaces[layer]) / max(surfaces[layer + 1] - surfaces[layer], PINCHED_KM)
                tau = tau_at((a, b, _level_span(table.levels, layer, sigma)), table.tau).value
                times[i, j, k] = tau * _factor(medium, table, layer, position_of(medium, (first, second, depth)))[0]
