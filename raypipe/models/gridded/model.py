"""The gridded model that sweeps and rays share."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from raypipe.errors import InputError
from raypipe.geodesy import FLATTENING
from raypipe.models.base import Model
from raypipe.models.checks import Floats
from raypipe.models.gridded.elastic import CONSTANTS
from raypipe.models.gridded.grid import Grid
from raypipe.models.gridded.medium import Medium
from raypipe.models.gridded.spline import Sheet, make_splines, values_at
from raypipe.models.radial import RadialModel
from raypipe.phases.routes import Landmarks
from raypipe.variables import variable

DEGREES = {"cells": 0, "linear": 1, "spline": 3}
# Nodes repeated past the dateline and the poles. A cubic forgets its end condition fourfold with each.
_OVERLAP = 12


def sheet_on(grid: Grid, depth: Floats, values: np.ndarray, degrees: tuple[int, int, int], wrap: bool = True) -> Sheet:
    """Values on a grid's horizontal nodes and some depths, continued round the globe if the grid goes round."""
    if not (wrap and grid.wraps):
        return Sheet((*grid.axes[:2], depth), values, degrees)
    axes, rows, columns = grid.padded(_OVERLAP if degrees[0] > 1 else 1)
    return Sheet((*axes, depth), values[rows, columns], degrees)


def empty_medium(grid: Grid, sheets: list[Sheet]) -> Medium:
    """Sheets on a grid, as a medium without layers."""
    low, high = map(tuple, grid.bounds.T.tolist())
    return Medium(make_splines(sheets), grid.geometry, 0, 0, grid.west, low, high, float(grid.steps_km.min()))


@dataclass(frozen=True, eq=False, repr=False)
class GriddedModel(Model):
    """`values` are (layer, *grid.shape); a speed of 0 is a hole that waves go round.

    Layers come from `interfaces`, the depths (interface, *grid.shape[:2]) between them, or else
    from depths that the grid gives twice.
    """

    kind = "gridded"
    name: str
    grid: Grid
    values: Mapping[str, Floats]
    interfaces: Floats | None = None
    interpolation: str = "spline"
    reference: RadialModel | None = None  # what lies outside the grid, and what anomalies are measured from
    projection: str = ""  # PROJ's name for the map on which x and y lie
    labels: Mapping[str, Floats] = field(default_factory=dict)  # the axes as the user gave them
    flattening: float = FLATTENING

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
    def anisotropic(self) -> bool:
        return "c11" in self.values

    @property
    def lossy(self) -> bool:
        return bool(self.values.keys() & {"qp", "qs"})

    @cached_property
    def slabs(self) -> list[tuple[int, slice]]:
        """For each layer: its index in `values`, and its part of the vertical axis."""
        if self.interfaces is not None:
            return [(layer, slice(None)) for layer in range(len(self.interfaces) + 1)]
        cuts = [0, *(np.flatnonzero(np.diff(self.grid.axes[2]) == 0) + 1), self.grid.shape[2]]
        return [(0, slice(*pair)) for pair in itertools.pairwise(cuts)]

    @cached_property
    def surfaces(self) -> list[Floats]:
        """Depths (*grid.shape[:2], 1) of the top, the interfaces and the bottom."""
        depth, flat = self.grid.axes[2], np.ones((*self.grid.shape[:2], 1))
        inner = (
            [depth[part.start] * flat for _, part in self.slabs[1:]]
            if self.interfaces is None
            else self.interfaces[..., None]
        )
        return [depth[0] * flat, *inner, depth[-1] * flat]

    @cached_property
    def landmarks(self) -> Landmarks:
        """In a phase name an interface goes by its number, from 1. The deepest one is the Moho."""
        numbers = tuple(map(float, range(1, len(self.slabs))))
        moho = max(numbers, default=np.inf)
        return Landmarks(0.0, moho, moho, np.inf, np.inf, np.inf, np.inf, numbers, ((), ()), 0.0, 0.0)

    @cached_property
    def medium(self) -> Medium:
        grid, degree = self.grid, DEGREES[self.interpolation]
        # On a reference model speed is linear in depth, as it is there.
        degrees = (degree, degree, min(degree, 1) if self.reference else degree)
        sheets = []
        for layer, part in self.slabs:
            depth = grid.axes[2][part]
            for name in (*(CONSTANTS if self.anisotropic else ("vp", "vs")), "qp", "qs"):
                values = self.values[name][layer][..., part] if name in self.values else None
                if values is None:
                    sheets.append(
                        Sheet((np.zeros(1),) * 3, np.full((1, 1, 1), np.nan if name[0] == "q" else 0.0), degrees)
                    )
                elif name[0] == "q":
                    sheets.append(
                        sheet_on(grid, depth, np.divide(1, values, out=0 * values, where=values > 0), (1, 1, 1))
                    )
                else:  # a cubic would ring round a hole
                    holed = name[0] == "v" and degree > 1 and not values.all()
                    sheets.append(sheet_on(grid, depth, values, (1, 1, 1) if holed else degrees))
        fields = len(sheets) // len(self.slabs)
        sheets += [sheet_on(grid, np.zeros(1), depths, (3, 3, 0)) for depths in self.surfaces]
        return empty_medium(grid, sheets)._replace(layers=len(self.slabs), fields=fields)

    @cached_property
    def _mean_slownesses(self) -> list[float]:
        speeds = (
            [np.sqrt(self.values[name]) for name in ("c33", "c44")]
            if self.anisotropic
            else map(self.values.get, ("vp", "vs"))
        )
        return [float(np.mean(1 / each[each > 0])) if each is not None and each.any() else np.inf for each in speeds]

    def mean_slowness(self, wave: int) -> float:
        """Infinite for a wave that the model has no speeds for."""
        return self._mean_slownesses[min(wave, 1)]

    def surface_at(self, surface: int, coordinates: Floats) -> Floats:
        return values_at(self.medium.splines, self.medium.layers * self.medium.fields + surface, coordinates)

    def layers_at(self, coordinates: Floats) -> np.ndarray:
        """On an interface, the lower layer."""
        layer = np.zeros(len(coordinates), np.int64)
        for surface in range(1, len(self.slabs)):
            layer[coordinates[:, 2] >= self.surface_at(surface, coordinates) - 1e-9] = surface
        return layer

    def sample(self, field: int, coordinates: Floats, layers: np.ndarray | None = None) -> Floats:
        """One of the medium's fields: 0 for vp and 1 for vs. `layers` overrules the layer that a point is in."""
        layers = self.layers_at(coordinates) if layers is None else layers
        return values_at(self.medium.splines, layers * self.medium.fields + field, coordinates)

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
        attrs = {
            "kind": self.kind,
            "name": self.name,
            "interpolation": self.interpolation,
            "projection": self.projection,
        }
        if self.reference:
            attrs["reference"] = self.reference.to_dataset().to_dict()  # type: ignore[assignment]
        return xr.Dataset(arrays, {name: variable(name, name, axis) for name, axis in grid.named.items()}, attrs)
