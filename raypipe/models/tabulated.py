"""A locator's travel-time tables as a model: times over distance and depth for each phase, and no velocities."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from raypipe.deferred import Deferred
from raypipe.files.inputs import counted, span
from raypipe.geography.geodesy import EARTH_RADIUS_KM, FLATTENING
from raypipe.models.base import INSIDE_KM, Model
from raypipe.models.checks import Floats
from raypipe.models.planet import Planet
from raypipe.phases.routes import Landmarks

if TYPE_CHECKING:
    import xarray as xr

TIME, SLOWNESS, DT_DDEPTH, BOUNCE = range(4)
# Those of ak135, for tables that do not show their own.
_USUAL_SURFACE_KM_S = {"P": 5.8, "S": 3.46}
_NEAR_DEG = (0.2, 1.0)


class Nodes(NamedTuple):
    """One phase's table. A node without a time has NaN."""

    distance_deg: Floats
    depth_km: Floats
    values: Floats  # over (distance, depth, quantity)


@dataclass(frozen=True, eq=False, repr=False)
class TabulatedModel(Model):
    """`times` have the time, dT/dΔ, dT/dh and the distance to any bounce point.

    `ellipticity` has the three coefficients of Kennett & Gudmundsson (1996), under the phase names of their file.
    """

    kind, distance_name = "tabulated", "distance_deg"
    method, solver = "tables", Deferred("raypipe.solvers.depth_only.tabulated.solver", "TabulatedSolver")
    least_water_km = 1.5

    name: str
    program: str  # "iLoc" or "LOCSAT"
    times: Mapping[str, Nodes]
    ellipticity: Mapping[str, Nodes]
    values: Mapping[str, Floats] = field(default_factory=dict)
    radius_km: float = EARTH_RADIUS_KM
    flattening: float = FLATTENING

    def __repr__(self) -> str:
        return f"<tabulated model {self.name}: {len(self.times)} phases>"

    @cached_property
    def deepest_km(self) -> float:
        return max(float(table.depth_km[-1]) for table in self.times.values())

    @cached_property
    def landmarks(self) -> Landmarks:
        """The interfaces are the Conrad and the Moho: the deepest sources that have a Pg and a Pb."""
        ends = (self.times[name].depth_km[-1] for name in ("Pg", "Pb") if name in self.times)
        interfaces = tuple(sorted({float(each) for each in ends if each < self.deepest_km}))
        conrad, moho = (interfaces[0], interfaces[-1]) if interfaces else (np.inf, np.inf)
        return Landmarks(0.0, conrad, moho, np.inf, np.inf, np.inf, np.inf, interfaces, ((), ()))

    def surface_velocity(self, wave: str) -> float:
        """In km/s: that of the direct wave from a source at the surface to a near station."""
        for table in (self.times[name] for name in (f"{wave}g", f"first{wave}", wave) if name in self.times):
            degrees, times = table.distance_deg, table.values[:, 0, TIME]
            near = np.flatnonzero((degrees >= _NEAR_DEG[0]) & (degrees <= _NEAR_DEG[1]) & (times > 0))
            if len(near) and table.depth_km[0] == 0:
                return round(float(degrees[near[0]] * self.km_per_distance / times[near[0]]), 2)
        return _USUAL_SURFACE_KM_S[wave]

    def depth_limits(self, positions: Floats, local: bool) -> Floats:
        return np.full((len(positions), 2), (0.0, self.deepest_km - INSIDE_KM))

    def on_planet(self, planet: Planet) -> "TabulatedModel":
        if planet == Planet():
            return self
        return replace(self, radius_km=planet.radius_for(self), flattening=planet.flattening_for(self))

    def facts(self) -> dict[str, str]:
        return {
            "counts": f"{counted(len(self.times), 'phase')}; {len(self.ellipticity)} with ellipticity coefficients",
            "extent": span("depth", 0, self.deepest_km, " km"),
        }

    def to_dataset(self) -> "xr.Dataset":
        """The tables lie one after another in flat arrays, whose shapes are among the attributes."""
        from raypipe.results.datasets import dataset

        tables = [*self.times.values(), *self.ellipticity.values()]
        attrs = {"kind": self.kind, "name": self.name, "radius_km": self.radius_km, "flattening": self.flattening}
        attrs |= {"program": self.program, "phases": list(self.times), "ellipticity_phases": list(self.ellipticity)}
        attrs["shapes"] = [size for table in tables for size in table.values.shape]
        numbers = np.concatenate([part.ravel() for table in tables for part in table])
        return dataset("number", {"table_numbers": numbers}, attrs)

    @classmethod
    def from_dataset(cls, data: "xr.Dataset") -> "TabulatedModel":
        attrs, shapes = data.attrs, np.reshape(data.attrs["shapes"], (-1, 3))
        sizes = np.column_stack([shapes[:, :2], shapes.prod(axis=1)])
        parts = iter(np.split(np.array(data["table_numbers"], float), np.cumsum(sizes)))
        tables = iter([Nodes(next(parts), next(parts), next(parts).reshape(shape)) for shape in shapes])
        times, ellipticity = (
            {str(name): next(tables) for name in np.atleast_1d(attrs[key])} for key in ("phases", "ellipticity_phases")
        )
        return cls(attrs["name"], attrs["program"], times, ellipticity, {}, attrs["radius_km"], attrs["flattening"])
