"""The arrival that a model predicts for each pick, with the terms of every correction."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from raypipe.catalogues.picks import observed_time
from raypipe.geography.geodesy import along_circle, great_circle, km_per_degree
from raypipe.models.topography import Topography
from raypipe.prediction.geometry import pick_geometry
from raypipe.results.columns import Columns, blank
from raypipe.results.status import Flag, Status
from raypipe.solvers.shared.by_phase import arrivals_by_phase
from raypipe.solvers.shared.call import Pairs, PhaseRequest, Solver

WATER_KM_S = 1.5
TERMS = ("ellipticity_term", "elevation_term", "bounce_term")
_OF_EACH_ARRIVAL = {"time": "travel_time", "slowness_km": "slowness"} | {
    name: name
    for name in ("takeoff_angle", "takeoff_azimuth", "incidence_angle", "back_azimuth", "spreading", "caustic_count")
}
_CUT_SHORT = (Status.RAY_LIMIT, Status.SHEAR_SINGULARITY)


@dataclass(frozen=True)
class Predictor:
    """A solver with the settings of one residual set."""

    solver: Solver
    request: PhaseRequest  # its phase is not used
    topography: Topography | None = None
    nearest: bool = False  # of several arrivals, take the one nearest to the pick and not the earliest

    def predict(self, picks: Columns) -> Columns:
        """One row for each pick."""
        return self.predict_all(picks)[0]

    def predict_all(self, picks: Columns) -> tuple[Columns, Columns]:
        """One row for each pick; and if the request is for all arrivals, those of one pick after another."""
        pairs, columns = pick_geometry(picks, self.solver)
        rows = np.flatnonzero(columns["status"] == Status.NOT_COMPUTED)
        names, traced = picks["phase"][rows], pairs.take(rows)
        found = arrivals_by_phase(self.solver, self.request, names, traced, lenient=True)
        chosen = self.chosen(found, picks, rows)
        arrivals = self._with_terms({name: values[chosen] for name, values in found.items()}, names, traced)
        columns["flags"][rows] |= arrivals.pop("flags")
        every = {}
        if self.request.all_arrivals:
            exists = found["status"] == Status.OK
            every = {f"arrival_{name}": found[own][exists] for own, name in _OF_EACH_ARRIVAL.items()}
            arrivals["arrival_count"] = exists.sum(axis=1)
            columns["flags"][rows[np.isin(found["status"], _CUT_SHORT).any(axis=1)]] |= Flag.FRONT_CUT_SHORT.value
        for name, values in arrivals.items():
            columns.setdefault(name, blank(len(pairs), values.dtype))[rows] = values
        return columns, every

    def chosen(self, found: Columns, picks: Columns, rows: np.ndarray) -> tuple[Any, Any]:
        """An index into (pair, arrival) that gives each of some picks its arrival."""
        if not self.nearest:
            return slice(None), 0
        apart = np.abs(found["time"] + np.nan_to_num(found["elevation_term"]) - observed_time(picks)[rows, None])
        return np.arange(len(rows)), np.nan_to_num(apart, nan=np.inf).argmin(axis=1)

    def _with_terms(self, arrivals: Columns, names: np.ndarray, pairs: Pairs) -> Columns:
        if "bounce_rate" in arrivals:
            arrivals["bounce_term"] = self._bounce_term(arrivals, self._bounce_height(arrivals, pairs))
        if "bounce_rate" in arrivals and self.topography is not None:
            self._add_water_phases(arrivals, names, pairs)
        zeros = {term: np.zeros(len(pairs)) for term in TERMS if term not in arrivals}
        spent = ("bounce_rate", "bounce_distance_deg", "bounce_floor_km", "bounce_in_water")
        return {name: values for name, values in (arrivals | zeros).items() if name not in spent}

    def _bounce_height(self, arrivals: Columns, pairs: Pairs) -> np.ndarray:
        """Topography in km at each bounce point; NaN where it is not known, or the ray has no bounce."""
        assert pairs.source_position is not None and pairs.azimuth is not None
        height = np.full(len(pairs), np.nan)
        if self.topography is None:
            return height
        rows = np.flatnonzero(arrivals["bounce_rate"] > 0)
        flattening = self.solver.model.flattening
        latitude, longitude = pairs.source_position[rows].T
        circle = great_circle(latitude, longitude, pairs.azimuth[rows], flattening)
        bounce_point = along_circle(*circle, arrivals["bounce_distance_deg"][rows], flattening)
        height[rows] = self.topography.height_km(*bounce_point)
        return height

    def _bounce_term(self, arrivals: Columns, height: np.ndarray) -> np.ndarray:
        """The time in the rock over the model's own; and for a bounce at the sea's surface, that in the water."""
        model_water_km = arrivals["bounce_floor_km"]
        term = np.where(arrivals["bounce_rate"] > 0, arrivals["bounce_rate"] * (height + model_water_km), 0.0)
        wet = arrivals["bounce_in_water"]
        more_water_km = np.maximum(-height[wet], 0) - model_water_km[wet]
        term[wet] += 2 * self._vertical_in_water(arrivals["slowness"][wet]) * more_water_km
        return term

    def _vertical_in_water(self, slowness: np.ndarray) -> np.ndarray:
        """Vertical slowness in s/km, from horizontal slowness in s/degree."""
        horizontal = slowness / km_per_degree(self.solver.model.radius_km)
        return np.sqrt(np.maximum(WATER_KM_S**-2 - horizontal**2, 0))

    def _add_water_phases(self, arrivals: Columns, names: np.ndarray, pairs: Pairs) -> None:
        """In a model with no ocean, pwP is pP plus a trip through the water over its bounce point."""
        rows = np.flatnonzero(arrivals["status"] == Status.NO_SUCH_RAY)
        rows = rows[pd.Series(names[rows], dtype=str).str.match("[ps]wP").to_numpy(bool)]
        dry_names = _respelt(names[rows], "^(.)w", r"\1")
        dry = arrivals_by_phase(self.solver, self.request, dry_names, pairs.take(rows), lenient=True)
        dry = {name: values[:, 0] for name, values in dry.items()}
        height = self._bounce_height(dry, pairs.take(rows))
        in_water = self._vertical_in_water(dry["slowness"])
        dry["bounce_term"] = (dry["bounce_rate"] - 2 * in_water) * height + dry["bounce_rate"] * dry["bounce_floor_km"]
        dry["branch"] = _respelt(dry["branch"], "^(.)", r"\1w")
        for name, values in dry.items():
            arrivals[name][rows[height < 0]] = values[height < 0]


def _respelt(names: np.ndarray, pattern: str, replacement: str) -> np.ndarray:
    codes, distinct = pd.factorize(names)
    return np.array([re.sub(pattern, replacement, name) for name in distinct], object)[codes]
