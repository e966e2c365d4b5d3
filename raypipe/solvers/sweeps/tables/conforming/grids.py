"""A station's own grid, whose levels follow the interfaces.

A level lies a fixed fraction σ of the way down through its layer, so its depth is z = top + σ·(bottom − top). Each
layer has levels at σ = 0 and 1, so an interface has two nodes in each column, one with the velocity of either side.
The station is on a column, and the columns crowd towards it.

Every station's grid has the same shape, which depends on the model alone. So sixteen can be swept as one.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import CARTESIAN, DEPTH, Grid
from raypipe.models.gridded.medium import ON_SURFACE_KM, RIM, Medium
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.spline import constant_of, is_constant, value_of
from raypipe.numerics.kernel import Floats, Integers, Singles, kernel
from raypipe.solvers.sweeps.fields.field import straight_distances
from raypipe.solvers.sweeps.tables.grids import FEWEST_NODES, GROWTH

# A layer that is thinner than this has pinched out. A wave may cross it, but not run along it.
PINCHED_KM = ON_SURFACE_KM
# Along a horizontal axis, the cells that are spread as the model's own are, at least; and those that are spread in
# inverse proportion to the distance from the station.
_SPREAD_CELLS, _GRADED_CELLS = 56, 64
# That crowding levels off at this fraction of the model's width.
_INNERMOST = 0.003
# The cells from the model's top to its bottom, at least.
_VERTICAL_CELLS = 40
# A layer's cells grow with depth, from this fraction of their mean: rays that graze its top need the finest.
_TOP_CELL = 0.5
# A station within this fraction of that distance of the model's side counts as being on it.
_SLIVER = 1e-5
# The density of columns is integrated at this many points on either side of the station.
_SAMPLES = 1000


def has_curved_interfaces(model: GriddedModel) -> bool:
    return any(np.ptp(surface) > 0 for surface in model.surfaces[1:-1])


class Levels(NamedTuple):
    """The levels of all the layers, from the top down. A layer that has pinched out everywhere has none."""

    layers: Integers  # the model's number for each layer that has levels
    starts: Integers  # the first level of each, and then the number of levels
    sigma: Floats

    @classmethod
    def of(cls, layers: Integers, cells: Integers) -> "Levels":
        even = np.concatenate([np.linspace(0, 1, count + 1) for count in cells])
        sigma = even * (_TOP_CELL + (1 - _TOP_CELL) * even)
        return cls(layers, np.append(0, np.cumsum(cells + 1)), sigma)

    @property
    def owners(self) -> Integers:
        """For each level, the place of its layer in `layers`."""
        return np.repeat(np.arange(len(self.layers)), np.diff(self.starts))


class Resolution(NamedTuple):
    """The numbers of cells of a coarse grid, along the two horizontal axes and through each layer."""

    horizontal: tuple[int, ...]  # 0 for an axis with a single node
    layers: Integers
    vertical: Integers

    def levels(self, fineness: int) -> Levels:
        return Levels.of(self.layers, fineness * self.vertical)

    def shape(self, fineness: int) -> tuple[int, ...]:
        """That of the coarse grid with a `fineness` of 1, and of the fine one with 2."""
        return *(fineness * cells + 1 for cells in self.horizontal), int((fineness * self.vertical + 1).sum())

    def size(self, fineness: int) -> int:
        return math.prod(self.shape(fineness))


def resolutions(model: GriddedModel, most_nodes: int) -> list[Resolution]:
    """From the first that is tried, whose fine grid is no coarser than the model, to the finest."""
    grid, thickness = model.grid, np.diff(model.surfaces, axis=0).max(axis=(1, 2, 3))
    layers = np.flatnonzero(thickness > PINCHED_KM)
    depth = np.unique(grid.axes[DEPTH])
    vertical = _VERTICAL_CELLS * thickness[layers] / np.ptp(depth)
    vertical = np.maximum(vertical, [(2 - _TOP_CELL) * _depths_within(model, layer) for layer in layers.tolist()])
    horizontal = [_spread_cells(axis) + _GRADED_CELLS if len(axis) > 1 else 0 for axis in grid.axes[:2]]
    wanted, factor, found = FEWEST_NODES[len(grid.dims)], 0.5, list[Resolution]()
    while True:
        counts = tuple(math.ceil(factor * cells) for cells in horizontal)
        resolution = Resolution(counts, layers, np.ceil(factor * vertical).astype(np.int64))
        if found and resolution.size(2) > most_nodes:
            return found
        if resolution.size(2) >= wanted:
            found.append(resolution)
            wanted = GROWTH * resolution.size(2)
        factor *= 1.05


def _spread_cells(axis: Floats) -> int:
    return max(len(axis) - 1, _SPREAD_CELLS)


def _depths_within(model: GriddedModel, layer: int) -> int:
    """The most of the model's own depths that a layer holds in any column; none if it does not vary with depth."""
    index, part = model.slabs[layer]
    if not any(np.ptp(values[index][..., part], axis=DEPTH).any() for values in model.values.values()):
        return 0
    depth = model.grid.axes[DEPTH]
    return int(((depth > model.surfaces[layer]) & (depth <= model.surfaces[layer + 1])).sum(axis=DEPTH).max())


def innermost_km(grid: Grid) -> float:
    """The distance from a station within which its cells stop shrinking."""
    return float(_INNERMOST * grid.extents_km[:2].max())


def station_axes(grid: Grid, resolution: Resolution, station: Floats) -> tuple[Floats, ...]:
    """The horizontal axes of a station's fine grid. Those of its coarse one have every other node."""
    innermost = innermost_km(grid) / grid.km_per_unit
    return tuple(
        _graded_axis(grid.axes[place], station[place], innermost[place], cells) if cells else grid.axes[place]
        for place, cells in enumerate(resolution.horizontal)
    )


def _graded_axis(own: Floats, centre: float, innermost: float, coarse_cells: int) -> Floats:
    """Twice that many cells, with an even number on either side of the centre."""
    first, last = np.arcsinh((own[[0, -1]] - centre) / innermost)
    stretched = np.union1d(np.linspace(first, 0, _SAMPLES), np.linspace(0, last, _SAMPLES))
    x = centre + innermost * np.sinh(stretched)
    share = np.interp(x, own, np.linspace(0, _spread_cells(own), len(own)))
    share += _GRADED_CELLS * (stretched - first) / (last - first)
    at_centre = np.interp(0, stretched, share)
    has_before, has_after = (int(abs(end) > _SLIVER) for end in (first, last))
    before = np.clip(round(coarse_cells * at_centre / share[-1]), has_before, coarse_cells - has_after)
    shares = np.interp(np.arange(2 * coarse_cells + 1) / 2, [0, before, coarse_cells], [0, at_centre, share[-1]])
    return np.asarray(np.interp(shares, share, x))


class Cones(NamedTuple):
    """For each layer, the time t + s·d from an image of the station, at the distance d.

    The image lies over or under the station, where the front that crosses the layers in between has its centre of
    curvature: Σ hᵢvᵢ/v from the layer, for thicknesses hᵢ and velocities vᵢ. In the station's own layer it is the
    station. The travel time less this cone is smooth, even under a thin, slow layer.
    """

    depth: Floats
    slowness: Floats
    time: Floats


class StationGrid:
    """One station's nodes, over (row, column, level), and one wave's slowness at them."""

    def __init__(self, model: GriddedModel, wave: int, station: Floats, axes: Sequence[Floats], levels: Levels) -> None:
        self.model, self.wave, self.station, self.levels = model, wave, station, levels
        self.columns = model.grid.on((*(np.array(axis) for axis in axes), np.zeros(1)))
        self.shape = (*self.columns.shape[:2], len(levels.sigma))
        self.station_column = tuple(int(np.abs(axis - at).argmin()) for axis, at in zip(axes, station[:2], strict=True))

    @classmethod
    def fine(cls, model: GriddedModel, wave: int, station: Floats, resolution: Resolution) -> "StationGrid":
        return cls(model, wave, station, station_axes(model.grid, resolution, station), resolution.levels(2))

    def coarser(self) -> "StationGrid":
        """The grid of every other node, which takes what it can from this one."""
        levels = Levels.of(self.levels.layers, np.diff(self.levels.starts) // 2)
        coarse = StationGrid(self.model, self.wave, self.station, [axis[::2] for axis in self.columns.axes[:2]], levels)
        coarse.surfaces, coarse.cones = self.surfaces[::2, ::2], self.cones
        coarse.slowness = self.every_other(self.slowness)
        return coarse

    @cached_property
    def coarse_levels(self) -> Integers:
        return np.flatnonzero((np.arange(self.shape[DEPTH]) - self.levels.starts[self.levels.owners]) % 2 == 0)

    def every_other(self, values: Singles) -> Singles:
        """Values at the nodes of the coarser grid."""
        return values[::2, ::2].take(self.coarse_levels, axis=DEPTH)

    @cached_property
    def cones(self) -> Cones:
        return _cones(self.model, self.wave, self.station, self.levels.layers)

    def factors(self) -> Singles:
        """What τ multiplies at each node: its layer's cone, but with no negative t, so that it is never negative."""
        squared_chords = straight_distances(self.columns, self.station * (1, 1, 0))[..., 0] ** 2
        factors = np.empty(self.shape, np.float32)
        _fill_factors(self.levels, self.cones, self.surfaces, squared_chords, self.curvature, factors)
        return factors

    @cached_property
    def surfaces(self) -> Floats:
        """The depths of the top of each layer that has levels, and of the bottom, over (row, column, surface)."""
        numbers = *self.levels.layers, self.levels.layers[-1] + 1
        return np.concatenate([self.model.surface_on(each, self.columns) for each in numbers], axis=DEPTH)

    @cached_property
    def slowness(self) -> Singles:
        """0 in a hole."""
        slowness = np.empty(self.shape, np.float32)
        _sample_slowness(self.model.medium, self.wave, self.columns.axes, self.levels, self.surfaces, slowness)
        return slowness

    def depths_at(self, column: tuple[int, ...]) -> Floats:
        surfaces, owners = self.surfaces[column], self.levels.owners
        return np.asarray(surfaces[owners] + self.levels.sigma * np.diff(surfaces)[owners])

    def seed_times(self) -> Floats:
        """For each level of the station's column: the time if it is next to the station, and otherwise infinite."""
        depth, slowness = self.depths_at(self.station_column), self.slowness[self.station_column]
        surfaces, owners = self.surfaces[self.station_column], self.levels.owners
        apart, is_seed = np.abs(depth - self.station[DEPTH]), np.zeros(len(depth), bool)
        off_layer = np.abs(np.clip(self.station[DEPTH], surfaces[:-1], surfaces[1:]) - self.station[DEPTH])
        for layer in np.flatnonzero(off_layer <= 2 * ON_SURFACE_KM):
            first, end = self.levels.starts[layer : layer + 2]
            under = np.clip(first + np.searchsorted(depth[first:end], self.station[DEPTH]), first + 1, end - 1)
            is_seed[under - 1 : under + 1] = True
        return np.where(is_seed & (slowness > 0), apart * (slowness + self.cones.slowness[owners]) / 2, np.inf)

    @property
    def curvature(self) -> float:
        """That of the surface, per km."""
        return 0.0 if self.columns.geometry == CARTESIAN else 1 / self.columns.radius


def _cones(model: GriddedModel, wave: int, station: Floats, layers: Integers) -> Cones:
    surfaces = np.array([model.surface_at(each, station[None]).item() for each in (*layers, layers[-1] + 1)])
    nearest = np.clip(station[DEPTH], surfaces[:-1], surfaces[1:])  # each layer's nearest point to the station
    # Over (layer, other layer): the part of the other that lies between the station and the layer.
    ends = np.clip(nearest[:, None], surfaces[:-1], surfaces[1:])
    crossed = ends - nearest

    def velocities(depths: Floats) -> Floats:
        points = np.column_stack([np.broadcast_to(station[:2], (depths.size, 2)), depths.ravel()])
        found = model.sample(wave, points, np.broadcast_to(layers, depths.shape).ravel()).reshape(depths.shape)
        return np.where(found > 0, found, 1 / model.mean_slowness(wave))

    own, between = velocities(nearest), velocities((ends + nearest) / 2)
    to_image = (crossed * between).sum(axis=1) / own
    return Cones(nearest - to_image, 1 / own, (np.abs(crossed) / between).sum(axis=1) - np.abs(to_image) / own)


@kernel()
def _fill_factors(
    levels: Levels, cones: Cones, surfaces: Floats, squared_chords: Floats, curvature: float, factors: Singles
) -> None:
    for i in range(factors.shape[0]):
        for j in range(factors.shape[1]):
            for layer, image in enumerate(cones.depth):
                top, thickness = surfaces[i, j, layer], surfaces[i, j, layer + 1] - surfaces[i, j, layer]
                squared_chord, time = (1 - curvature * image) * squared_chords[i, j], max(cones.time[layer], 0.0)
                for k in range(levels.starts[layer], levels.starts[layer + 1]):
                    depth = top + levels.sigma[k] * thickness
                    d = math.sqrt((depth - image) ** 2 + (1 - curvature * depth) * squared_chord)
                    factors[i, j, k] = time + cones.slowness[layer] * d


@kernel(inline=True)
def _down_a_layer(medium: Medium, sheet: int, x: float, y: float, depth: float, above: float, is_top: bool) -> float:
    """A sheet's value, which is that at the level `above` if the sheet does not vary with depth."""
    if is_constant(medium.splines, sheet):
        return constant_of(medium.splines, sheet)
    if is_top or medium.splines.sheets[sheet, DEPTH]["stride"]:
        return value_of(medium.splines, sheet, (x, y, depth))
    return above


@kernel()
def _sample_slowness(
    medium: Medium, wave: int, axes: tuple[Floats, ...], levels: Levels, surfaces: Floats, slowness: Singles
) -> None:
    """A layer that has pinched out is never a hole."""
    first_solidity = medium.layers * (medium.fields + 1) + 1 + wave
    for i, x in enumerate(axes[0]):
        for j, y in enumerate(axes[1]):
            for place, layer in enumerate(levels.layers):
                top, thickness = surfaces[i, j, place], surfaces[i, j, place + 1] - surfaces[i, j, place]
                velocity = solidity = 1.0
                for k in range(levels.starts[place], levels.starts[place + 1]):
                    depth, is_top = top + levels.sigma[k] * thickness, k == levels.starts[place]
                    if thickness >= PINCHED_KM:
                        velocity = _down_a_layer(medium, layer * medium.fields + wave, x, y, depth, velocity, is_top)
                        solidity = _down_a_layer(medium, first_solidity + 2 * layer, x, y, depth, solidity, is_top)
                    slowness[i, j, k] = 1 / velocity if velocity > 0 and solidity >= RIM else 0.0
