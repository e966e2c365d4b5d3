"""Flat layers, each with a constant speed or a linear gradient."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from raypipe.deferred import Deferred
from raypipe.errors import InputError
from raypipe.files.inputs import counted, span
from raypipe.geography.geodesy import EARTH_RADIUS_KM, FLATTENING
from raypipe.limits.sizes import FLAT_LAYERS
from raypipe.models.base import DepthModel
from raypipe.models.checks import Floats, RowError, enforce, given_columns, property_rules
from raypipe.models.landmarks import MANTLE_VP, SMALLEST_JUMP
from raypipe.models.planet import Planet
from raypipe.phases.routes import Landmarks

if TYPE_CHECKING:
    import xarray as xr

LOWER_CRUST_VP = 6.4


@dataclass(frozen=True, eq=False, repr=False)
class LayeredModel(DepthModel):
    """`depth` is each layer's top, and `values` hold there. The last layer has no bottom.

    `values` has vp, vs and their gradients per km of depth, and whichever of density, qp and qs are known.
    """

    kind = "layered"
    method, solver = "layered", Deferred("raypipe.solvers.depth_only.flat_layers.solver", "LayeredSolver")

    name: str
    depth: Floats
    values: Mapping[str, Floats]
    # The planet, on which distances between latitudes and longitudes are measured
    radius_km: float = EARTH_RADIUS_KM
    flattening: float = FLATTENING

    def __repr__(self) -> str:
        return f"<layered model {self.name}: {len(self.depth)} layers>"

    @cached_property
    def landmarks(self) -> Landmarks:
        """The Conrad and the Moho are where vp first reaches that of lower crust and of mantle."""
        below = np.append(self.depth[1:], np.inf)
        conrad, moho = (
            float(below[np.append(self.values["vp"][1:] >= vp, True)][0]) for vp in (LOWER_CRUST_VP, MANTLE_VP)
        )
        sea_floor = float(self.depth[(self.values["vs"] > 0).argmax()])
        conrad = max(conrad, sea_floor) if self.values["vp"][0] < LOWER_CRUST_VP else moho
        deep = (np.inf, np.inf, np.inf, np.inf)
        return Landmarks(
            sea_floor,
            conrad,
            moho,
            *deep,
            interfaces=tuple(below[:-1].tolist()),
            lids=((), ()),
            surface=float(self.depth[0]),
            tolerance=1e-6,
            sharp_moho=self._steps_into_mantle(moho),
        )

    def _steps_into_mantle(self, depth: float) -> bool:
        """Whether a depth is the base of a crustal layer, with a jump in speed."""
        lower = int(np.searchsorted(self.depth, depth))
        if lower == len(self.depth) or self.values["vp"][lower - 1] >= MANTLE_VP:
            return False
        upper, thickness = lower - 1, depth - self.depth[lower - 1]
        for name in ("vp", "vs"):
            above = self.values[name][upper] + self.values[f"{name}_gradient"][upper] * thickness
            if abs(self.values[name][lower] - above) > SMALLEST_JUMP * above:
                return True
        return False

    def depth_limits(self, positions: Floats, local: bool) -> Floats:
        has_ocean = self.landmarks.sea_floor > self.depth[0]
        return np.full((len(positions), 2), (self.landmarks.sea_floor if has_ocean else -np.inf, np.inf))

    def on_planet(self, planet: Planet) -> "LayeredModel":
        if planet == Planet():
            return self
        return replace(self, radius_km=planet.radius_for(self), flattening=planet.flattening_for(self))

    def with_interpolation(self, interpolation: str) -> "LayeredModel":
        raise InputError(f"model {self.name}: the only `interpolation` of layers is linear, for a table of nodes")

    def facts(self) -> dict[str, str]:
        return {
            "counts": counted(len(self.depth), "layer"),
            "extent": span("depth", self.depth[0], self.depth[-1], " km"),
        }

    def value_at(self, name: str, depths: Floats) -> Floats:
        layer = np.maximum(np.searchsorted(self.depth, depths, "right") - 1, 0)
        gradient = self.values.get(f"{name}_gradient", np.zeros_like(self.depth))[layer]
        return self.values[name][layer] + gradient * np.maximum(depths - self.depth[layer], 0)

    def outline(self, name: str, deepest: float) -> tuple[Floats, Floats]:
        bottom = max(self.depth[-1] + 0.2 * np.ptp(self.depth) + 1, deepest)
        depths = np.append(np.repeat(self.depth, 2)[1:], bottom)
        growth = np.repeat(self.values[f"{name}_gradient"], 2) * (depths - np.repeat(self.depth, 2))
        return depths, np.repeat(self.values[name], 2) + growth

    def to_dataset(self) -> "xr.Dataset":
        from raypipe.results.datasets import dataset

        attrs = {"kind": self.kind, "name": self.name, "radius_km": self.radius_km, "flattening": self.flattening}
        return dataset("layer", {"depth_km": self.depth, **self.values}, attrs)


def checked_layers(name: str, depth: Floats, values: Mapping[str, Floats], error: RowError) -> LayeredModel:
    """A model from layers that may be wrong. `error` makes the error for a layer's index and a cause."""
    zero = np.zeros_like(depth)
    gradients = {
        key: np.nan_to_num(values.get(key, zero), posinf=np.inf, neginf=-np.inf)
        for key in ("vp_gradient", "vs_gradient")
    }
    known = given_columns({"vs": zero, **values, **gradients})
    enforce(
        [(np.arange(len(depth)) >= FLAT_LAYERS, f"the model has more than the limit of {FLAT_LAYERS:,} layers")], error
    )
    enforce(
        [
            *property_rules(depth, known),
            (np.diff(depth, prepend=-np.inf) <= 0, "each layer's top must be below the last"),
        ],
        error,
    )
    for wave in ("vp", "vs"):
        velocity, gradient = known[wave], known[f"{wave}_gradient"]
        dies = (gradient < 0) & (velocity / np.diff(depth, append=np.inf) <= -gradient)
        enforce([(dies | (velocity == 0) & (gradient != 0), f"{wave}_gradient takes {wave} to or from zero")], error)
    return LayeredModel(name, depth, known)
