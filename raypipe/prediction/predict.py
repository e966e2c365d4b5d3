"""The arrival that a model predicts for each pick, with the terms of every correction."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from raypipe.geodesy import KM_PER_DEGREE, along_circle, great_circle
from raypipe.models.topography import Topography
from raypipe.prediction.geometry import pick_geometry
from raypipe.solvers.base import Pairs, Request, Solver
from raypipe.solvers.by_phase import arrivals_by_phase
from raypipe.status import Status
from raypipe.variables import Columns, blank

WATER_KM_S = 1.5
TERMS = ("ellipticity_term", "elevation_term", "bounce_term")


@dataclass(frozen=True)
class Predictor:
    """A solver with the settings of one residual set."""

    solver: Solver
    request: Request  # its phase is not used
    topography: Topography | None = None

    def predict(self, picks: Columns) -> Columns:
        """One row for each pick."""
        pairs, columns = pick_geometry(picks, self.solver)
        rows = np.flatnonzero(columns["status"] == Status.NOT_COMPUTED)
        arrivals = self._arrivals(picks["phase"][rows], pairs.take(rows))
        columns["flags"][rows] |= arrivals.pop("flags")
        for name, values in arrivals.items():
            columns.setdefault(name, blank(len(pairs), values.dtype))[rows] = values
        return columns

    def _first(self, names: np.ndarray, pairs: Pairs) -> Columns:
        arrivals = arrivals_by_phase(self.solver, self.request, names, pairs, lenient=True)
        return {name: values[:, 0] for name, values in arrivals.items()}

    def _arrivals(self, names: np.ndarray, pairs: Pairs) -> Columns:
        arrivals = self._first(names, pairs)
        if self.topography is not None and "bounce_rate" in arrivals:
            arrivals["bounce_term"] = arrivals["bounce_rate"] * self._bounce_height(arrivals, pairs)
            self._add_water_phases(arrivals, names, pairs)
        zeros = {term: np.zeros(len(pairs)) for term in TERMS if term not in arrivals}
        spent = ("bounce_rate", "bounce_distance_deg")
        return {name: values for name, values in (arrivals | zeros).items() if name not in spent}

    def _bounce_height(self, arrivals: Columns, pairs: Pairs) -> np.ndarray:
        """Topography in km at each bounce point; 0 for a ray that has none."""
        assert self.topography and pairs.source_position is not None and pairs.azimuth is not None
        rows, height = np.flatnonzero(arrivals["bounce_rate"] > 0), np.zeros(len(pairs))
        circle = great_circle(pairs.source_position[rows, 0], pairs.source_position[rows, 1], pairs.azimuth[rows])
        height[rows] = self.topography.height_km(*along_circle(*circle, arrivals["bounce_distance_deg"][rows]))
        return height

    def _add_water_phases(self, arrivals: Columns, names: np.ndarray, pairs: Pairs) -> None:
        """In a model with no ocean, pwP is pP plus a trip through the water over its bounce point."""
        rows = np.flatnonzero(arrivals["status"] == Status.NO_SUCH_RAY)
        rows = rows[pd.Series(names[rows], dtype=str).str.match("[ps]wP").to_numpy(bool)]
        dry = self._first(_respelt(names[rows], "^(.)w", r"\1"), pairs.take(rows))
        height = self._bounce_height(dry, pairs.take(rows))
        in_water = np.sqrt(WATER_KM_S**-2 - (dry["slowness"] / KM_PER_DEGREE) ** 2)
        dry["bounce_term"] = (dry["bounce_rate"] - 2 * in_water) * height
        dry["branch"] = _respelt(dry["branch"], "^(.)", r"\1w")
        for name, values in dry.items():
            arrivals[name][rows[height < 0]] = values[height < 0]


def _respelt(names: np.ndarray, pattern: str, replacement: str) -> np.ndarray:
    codes, distinct = pd.factorize(names)
    return np.array([re.sub(pattern, replacement, name) for name in distinct], object)[codes]
