"""The bounce correction of depth phases: the time in the topography, and in the water, over the bounce point."""

from dataclasses import dataclass

import numpy as np

from raypipe.geography.geodesy import destination, km_per_degree
from raypipe.models.crust import Crust
from raypipe.models.topography import Topography
from raypipe.results.columns import Columns, by_text
from raypipe.results.status import Status
from raypipe.solvers.shared.by_phase import arrivals_by_phase
from raypipe.solvers.shared.call import Pairs, PhaseRequest, Solver

WATER_KM_S = 1.5
# What a solver says of each ray's bounce, and no result keeps.
BOUNCE_VARIABLES = ("bounce_rate", "bounce_distance_deg", "bounce_floor_km", "bounce_in_water")


@dataclass(frozen=True)
class BounceCorrection:
    solver: Solver
    request: PhaseRequest
    topography: Topography | Crust | None

    def add_term(self, arrivals: Columns, names: np.ndarray, pairs: Pairs) -> np.ndarray:
        """Give some arrivals their `bounce_term`. Returns the height of each bounce point in km."""
        height = self._bounce_height(arrivals, pairs)
        arrivals["bounce_term"] = self._bounce_term(arrivals, height)
        if self.topography is not None:
            self._add_water_phases(arrivals, height, names, pairs)
        return height

    def _bounce_height(self, arrivals: Columns, pairs: Pairs) -> np.ndarray:
        """Topography in km at each bounce point; NaN where it is not known, or the ray has no bounce."""
        assert pairs.source_position is not None and pairs.azimuth is not None
        height = np.full(len(pairs), np.nan)
        if self.topography is None:
            return height
        rows = np.flatnonzero(arrivals["bounce_rate"] > 0)
        flattening = self.solver.model.flattening
        latitude, longitude = pairs.source_position[rows].T
        degrees = arrivals["bounce_distance_deg"][rows]
        bounce_point = destination(latitude, longitude, pairs.azimuth[rows], degrees, flattening)
        height[rows] = self.topography.height_km(*bounce_point)
        return height

    def _bounce_term(self, arrivals: Columns, height: np.ndarray) -> np.ndarray:
        """The time in the rock over the model's own; and for a bounce at the sea's surface, that in the water."""
        model_water_km = arrivals["bounce_floor_km"]
        term = np.where(arrivals["bounce_rate"] > 0, arrivals["bounce_rate"] * (height + model_water_km), 0.0)
        wet = arrivals["bounce_in_water"]
        sea_km = np.maximum(-height[wet], 0)
        more_water_km = sea_km * (sea_km > self.solver.model.least_water_km) - model_water_km[wet]
        term[wet] += 2 * self._vertical_in_water(arrivals["slowness"][wet]) * more_water_km
        return term

    def _vertical_in_water(self, slowness: np.ndarray) -> np.ndarray:
        """Vertical slowness in s/km, from horizontal slowness in s/degree."""
        horizontal = slowness / km_per_degree(self.solver.model.radius_km)
        return np.sqrt(np.maximum(WATER_KM_S**-2 - horizontal**2, 0))

    def _add_water_phases(self, arrivals: Columns, heights: np.ndarray, names: np.ndarray, pairs: Pairs) -> None:
        """In a model with no ocean, pwP is pP plus a trip through the water over its bounce point."""
        rows = np.flatnonzero(arrivals["status"] == Status.NO_SUCH_RAY)
        rows = rows[by_text(lambda name: name.startswith(("pwP", "swP")), names[rows], bool)]
        if not len(rows):
            return
        dry_names = by_text(lambda name: name[0] + name[2:], names[rows])
        dry = arrivals_by_phase(self.solver, self.request, dry_names, pairs.take(rows), lenient=True)
        dry = {name: values[:, 0] for name, values in dry.items()}
        height = self._bounce_height(dry, pairs.take(rows))
        in_water = self._vertical_in_water(dry["slowness"])
        dry["bounce_term"] = (dry["bounce_rate"] - 2 * in_water) * height + dry["bounce_rate"] * dry["bounce_floor_km"]
        dry["branch"] = by_text(lambda name: name and f"{name[0]}w{name[1:]}", dry["branch"])
        heights[rows] = height
        for name, values in dry.items():
            arrivals[name][rows[height < 0]] = values[height < 0]
