"""The gridded model that sweeps and rays share."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import xarray as xr

from raypipe.errors import InputError, PhaseError
from raypipe.files.inputs import counted, span
from raypipe.geography.geodesy import FLATTENING, geocentric
from raypipe.models.base import Model
from raypipe.models.checks import Floats
from raypipe.models.continuous.mesh import Mesh
from raypipe.models.gridded.grid import CARTESIAN, DEPTH, SHELL, SPHERICAL, Grid
from raypipe.models.gridded.holes import Mask, ground_nodes, with_air_filled
from raypipe.models.gridded.medium import ON_SURFACE_KM, RIM, Medium, fill_layers
from raypipe.models.gridded.placing import nearest_inside
from raypipe.models.gridded.sheets import DEGREES, VELOCITIES, medium_of
from raypipe.models.gridded.spline import values_at, values_on
from raypipe.models.landmarks import DEEPEST_MOHO_KM, MANTLE_VP
from raypipe.models.planet import Planet
from raypipe.models.radial import RadialModel
from raypipe.numerics.kernel import plain
from raypipe.phases import Naming
from raypipe.phases.grid_legs import GridLeg, parse_legs
from raypipe.phases.routes import Landmarks
from raypipe.results.datasets import variable

# No ground is higher than this, so a grid that starts above it is padded, and its top is no free surface.
_HIGHEST_GROUND_KM = 9.0
# Rayleigh and Love waves on the short arc. A shell is the map of one wave's speed, and cannot tell them apart.
_SURFACE_WAVE = re.compile("LR|LQ|L|Lg|Rg|R1?|G1?")


@dataclass(frozen=True, eq=False, repr=False)
class GriddedModel(Model):
    """`values` are (layer, *grid.shape); a speed of 0 is air, or a hole that waves go round.

    Layers come from `interfaces`, the depths (interface, *grid.shape[:2]) between them, or else
    from depths that the grid gives twice.
    """

    kind = "gridded"
    varies_laterally = True

    name: str
    grid: Grid
    values: Mapping[str, Floats]
    interfaces: Floats | None = None
    interpolation: str = "spline"
    reference: RadialModel | None = None  # what lies outside the grid, and what anomalies are measured from
    projection: str = ""  # PROJ's name for the map on which x and y lie
    labels: Mapping[str, Floats] = field(default_factory=dict)  # the axes as the user gave them
    flattening: float = FLATTENING
    ground: Floats | None = None  # the depth of surface 0, if that is not the grid's top: see `under_ground`
    reference_waves: str = ""
    mesh: Mesh | None = None  # the cells that the nodes were sampled from, in which rays have closed forms

    def __post_init__(self) -> None:
        if self.interpolation not in DEGREES:
            raise InputError(f"interpolation must be one of {', '.join(DEGREES)}, not {self.interpolation!r}")

    def __repr__(self) -> str:
        return (
            f"<gridded model {self.name}: {', '.join(f'{len(axis)} {name}' for name, axis in self.grid.named.items())}>"
        )

    @property
    def radius_km(self) -> float:
        return self.grid.radius

    @property
    def is_spherical(self) -> bool:
        return self.grid.geometry == SPHERICAL

    @property
    def has_depth(self) -> bool:
        return self.grid.geometry != SHELL

    @property
    def can_be_tabulated(self) -> bool:
        return not (self.anisotropic or self.grid.wraps)

    def on_planet(self, planet: Planet) -> "GriddedModel":
        radius, flattening = planet.radius_for(self), planet.flattening_for(self)
        if (radius, flattening) == (self.radius_km, self.flattening):
            return self
        if "depth" in self.grid.dims and (bottom := self.grid.named["depth"][-1]) >= radius:
            raise InputError(f"model {self.name} goes down to {bottom:g} km, and its `radius_km` is {radius:g}")
        reference = self.reference and self.reference.on_planet(Planet(radius, flattening))
        return replace(self, grid=replace(self.grid, radius=radius), flattening=flattening, reference=reference)

    def with_interpolation(self, interpolation: str) -> "GriddedModel":
        return replace(self, interpolation=interpolation)

    def interface_depths(self, positions: Floats, local: bool) -> Floats:
        columns = nearest_inside(self, positions, np.zeros(len(positions)), local)
        depths = [self.surface_at(surface, columns) for surface in range(1, len(self.slabs))]
        return np.reshape(depths, (len(depths), len(positions)))

    def depth_limits(self, positions: Floats, local: bool) -> Floats:
        limits = np.tile(self.grid.axes[DEPTH][[0, -1]], (len(positions), 1))
        floor = int(self.landmarks.sea_floor)
        if self.has_depth and (floor or self.air_nodes.any()):
            columns = nearest_inside(self, positions, np.zeros(len(positions)), local)
            limits[:, 0] = self.under_ground.surface_at(floor, columns)
        return limits

    def facts(self) -> dict[str, str]:
        axes = self.grid.named
        units = {dim: "°" if dim in ("latitude", "longitude") else " km" for dim in axes}
        nodes = " × ".join(str(len(axis)) for axis in axes.values())
        return {
            "counts": f"{nodes} nodes, {counted(len(self.slabs), 'layer')}",
            "extent": ", ".join(span(dim, axis[0], axis[-1], units[dim]) for dim, axis in axes.items()),
            "interpolation": self.interpolation,
            "map": self.projection,
            "reference": self.reference.name if self.reference else "",
        }

    @property
    def anisotropic(self) -> bool:
        return "c11" in self.values

    @cached_property
    def blocky(self) -> bool:
        """Whether speed jumps from cell to cell, where no ray can be refracted since there is no interface."""
        layers = (self._in_layer(name, layer) for name in self.values for layer in range(len(self.slabs)))
        axes = (0, 1) if self.reference else None  # on a reference, speed is continuous in depth within a layer
        return self.interpolation == "cells" and any(np.ptp(each, axes).any() for each in layers if each.size)

    @property
    def lossy(self) -> bool:
        return bool(self.values.keys() & {"qp", "qs"})

    @cached_property
    def slabs(self) -> list[tuple[int, slice]]:
        """For each layer: its index in `values`, and its part of the vertical axis."""
        if self.interfaces is not None:
            return [(layer, slice(None)) for layer in range(len(self.interfaces) + 1)]
        cuts = [0, *(np.flatnonzero(np.diff(self.grid.axes[DEPTH]) == 0) + 1), self.grid.shape[2]]
        return [(0, slice(*pair)) for pair in itertools.pairwise(cuts)]

    @cached_property
    def surfaces(self) -> list[Floats]:
        """Depths (*grid.shape[:2], 1) of the top, the interfaces and the bottom."""
        depth = self.grid.axes[DEPTH]
        flat = np.ones((*self.grid.shape[:2], 1))
        inner = (
            [depth[part.start] * flat for _, part in self.slabs[1:]]
            if self.interfaces is None
            else np.clip(self.interfaces[..., None], depth[0], depth[-1])
        )
        top = depth[0] * flat if self.ground is None else self.ground
        return [top, *(np.maximum(each, top) for each in inner), depth[-1] * flat]

    @cached_property
    def landmarks(self) -> Landmarks:
        """In a phase name an interface goes by its number, from 1."""
        numbers = tuple(map(float, range(1, len(self.slabs))))
        name = "vs" if "vs" in self.values and self.values["vs"].any() else "vp"
        sea_floor = float(np.argmax([self._in_layer(name, layer).any() for layer in range(len(self.slabs))]))
        return Landmarks(
            sea_floor=sea_floor,
            conrad=self._moho,
            moho=self._moho,
            transition=np.inf,
            cmb=np.inf,
            icb=np.inf,
            centre=np.inf,
            interfaces=numbers,
            lids=((), ()),
            surface=0.0,
            tolerance=0.0,
        )

    def legs(self, phase: str, naming: Naming) -> tuple[GridLeg, ...]:
        if self.grid.geometry == SHELL and _SURFACE_WAVE.fullmatch(phase):
            return (GridLeg(wave=int("vs" in self.values), top=0, bottom=1),)
        legs = parse_legs(phase, naming, self.landmarks, self.anisotropic)
        if len(legs) > 1 and self.grid.geometry == SHELL:
            raise PhaseError(f"phase {phase!r}: a shell has no depth for a wave to bounce in")
        return legs

    @cached_property
    def _moho(self) -> float:
        """The first interface with the mantle's speed under it; failing that, the deepest that could be the Moho."""
        shallow = [at for at in range(1, len(self.slabs)) if self.surfaces[at].mean() <= DEEPEST_MOHO_KM]
        for surface in shallow:
            under = self._in_layer("vp", surface)
            if under.any() and np.median(under[under > 0]) >= MANTLE_VP:
                return float(surface)
        return float(max(shallow, default=np.inf))

    def _in_layer(self, name: str, layer: int) -> Floats:
        """A layer's own nodes; none if the model lacks the variable."""
        index, part = self.slabs[layer]
        return self.values[name][index][..., part] if name in self.values else np.empty(0)

    @cached_property
    def geocentric(self) -> "GriddedModel":
        """The model with its latitudes taken as geographic, and made geocentric."""
        if self.grid.geometry == CARTESIAN or not self.flattening:
            return self
        return replace(self, grid=self.grid.on((geocentric(self.grid.axes[0], self.flattening), *self.grid.axes[1:])))

    @cached_property
    def under_ground(self) -> "GriddedModel":
        """The model with its free surface as surface 0: the ground under its air, or else sea level or its top."""
        depth = self.grid.axes[DEPTH]
        if self.ground is None and self.has_air:
            return replace(self, ground=depth[self.air_nodes])
        if self.ground is not None or self.anisotropic or not depth[0] < 0 < depth[-1]:
            return self
        if self.grid.geometry == SPHERICAL or depth[0] < -_HIGHEST_GROUND_KM:
            return replace(self, ground=np.zeros_like(self.surfaces[0])) if self.surfaces[1].min() > 0 else self
        return self

    @cached_property
    def has_air(self) -> bool:
        return self.has_depth and not self.anisotropic and bool(self.air_nodes.any())

    @property
    def is_level_on_top(self) -> bool:
        return bool(np.ptp(self.surfaces[0]) == 0)

    @cached_property
    def air_nodes(self) -> np.ndarray:
        """How many nodes of air lie on top of each column, as (*grid.shape[:2], 1)."""
        return ground_nodes(self.grid, self.values["vp" if "vp" in self.values else "vs"][0])

    @cached_property
    def node_velocities(self) -> dict[str, Floats]:
        """vp and vs with the air filled in, and 0 in a hole."""
        given = self.values.keys() & VELOCITIES
        return {name: with_air_filled(self.grid, self.values[name], self.surfaces) for name in given}

    @cached_property
    def medium(self) -> Medium:
        return medium_of(self)

    @cached_property
    def _mean_slownesses(self) -> list[float]:
        velocities = (
            [np.sqrt(self.values[name]) for name in ("c33", "c44")]
            if self.anisotropic
            else map(self.values.get, ("vp", "vs"))
        )
        return [
            float(np.mean(1 / each[each > 0])) if each is not None and each.any() else np.inf for each in velocities
        ]

    def mean_slowness(self, wave: int) -> float:
        """Infinite for a wave that the model has no speeds for."""
        return self._mean_slownesses[min(wave, 1)]

    def surface_at(self, surface: int, coordinates: Floats) -> Floats:
        return self._at(self._first_surface + surface, coordinates)

    def surface_on(self, surface: int, grid: Grid) -> Floats:
        """A surface's depth under each column of a grid, as (*grid.shape[:2], 1)."""
        return self._on(self._first_surface + surface, grid.at_depths(np.zeros(1)))

    def layers_at(self, coordinates: Floats) -> np.ndarray:
        """On an interface, the lower layer."""
        layer = np.zeros(len(coordinates), np.int64)
        if len(self.slabs) > 1:
            fill_layers(self.medium, plain(self.grid.unwound(coordinates)), layer)
        return layer

    def sample(self, field: int, coordinates: Floats, layers: np.ndarray | None = None) -> Floats:
        """One of the medium's fields, continued into holes: 0 for vp and 1 for vs.

        `layers` overrules the layer that a point is in.
        """
        layers = self.layers_at(coordinates) if layers is None else layers
        return self._at(layers * self.medium.fields + field, coordinates)

    def carries(self, wave: int, coordinates: Floats, least: float = 1e-6) -> Mask:
        """Which points a wave can be at: those with some solidity, if only on one side of an interface."""
        solid = np.zeros(len(coordinates), bool)
        if not self.medium.holed:
            return ~solid
        for nudge in (-ON_SURFACE_KM, ON_SURFACE_KM):
            layers = self.layers_at(coordinates + np.array([0, 0, 2 * nudge]))
            solid |= self._at(self._first_solidity + 2 * layers + min(wave, 1), coordinates) > least
        return solid

    def bars_any(self, top: int, bottom: int) -> bool:
        """Whether `lies_between` or `carries` can be false anywhere in the grid."""
        return (top, bottom) != (0, len(self.slabs)) or self.ground is not None or self.medium.holed

    def lies_between(self, top: int, bottom: int, coordinates: Floats) -> Mask:
        """Which points lie between two surfaces, or on one."""
        if (top, bottom) == (0, len(self.slabs)) and self.ground is None:
            return np.ones(len(coordinates), bool)
        depth = coordinates[:, DEPTH]
        under_top = depth >= self.surface_at(top, coordinates) - ON_SURFACE_KM
        return under_top & (depth <= self.surface_at(bottom, coordinates) + ON_SURFACE_KM)

    @property
    def _first_surface(self) -> int:
        """The number of its sheet: see `Medium`."""
        return self.medium.layers * self.medium.fields

    @property
    def _first_solidity(self) -> int:
        return self._first_surface + self.medium.layers + 1

    def field_on(self, field: int, layer: int, grid: Grid) -> Floats:
        """One layer's field at the nodes of a grid, continued past the layer's surfaces."""
        return self._on(layer * self.medium.fields + field, grid)

    def velocity_on(self, wave: int, layer: int, grid: Grid) -> Floats:
        """One layer's speed at the nodes of a grid, with 0 in a hole."""
        velocity = np.maximum(self.field_on(wave, layer, grid), 0)
        if self.medium.holed:
            velocity[self._on(self._first_solidity + 2 * layer + wave, grid) < RIM] = 0.0
        return velocity

    def _at(self, sheets: int | np.ndarray, coordinates: Floats) -> Floats:
        return values_at(self.medium.splines, sheets, self.grid.unwound(coordinates))

    def _on(self, sheet: int, grid: Grid) -> Floats:
        longitude = grid.axes[1]
        if self.grid.wraps:
            longitude = self.grid.west + (longitude - self.grid.west) % 360
        return values_on(self.medium.splines, sheet, (grid.axes[0], longitude, grid.axes[DEPTH]))

    def to_dataset(self) -> xr.Dataset:
        grid, layered = self.grid, self.interfaces is not None
        dims = ("layer",) * layered + grid.dims
        arrays = {
            name: variable(name, dims, grid.outward(values if layered else values[0]))
            for name, values in self.values.items()
        }
        if self.interfaces is not None:
            level = tuple(name for name, place in zip(grid.dims, grid.places, strict=True) if place < 2)
            depths = self.interfaces.reshape(-1, *(len(grid.named[name]) for name in level))
            arrays["interface_depth"] = variable("interface_depth", ("interface", *level), depths)
        if self.mesh is not None:
            arrays |= self.mesh.to_variables()
        attrs = {
            "kind": self.kind,
            "name": self.name,
            "interpolation": self.interpolation,
            "projection": self.projection,
            "radius_km": self.radius_km,
            "flattening": self.flattening,
        }
        if self.reference:
            attrs["reference"] = self.reference.to_dataset().to_dict()
            attrs["reference_waves"] = self.reference_waves
        return xr.Dataset(arrays, {name: variable(name, name, axis) for name, axis in grid.named.items()}, attrs)
