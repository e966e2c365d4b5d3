"""The arrival that a model predicts for each pick, with the terms of every correction."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from raypipe.catalogues.picks import observed_time
from raypipe.errors import PhaseError
from raypipe.geography.geodesy import along_circle, great_circle, km_per_degree
from raypipe.models.crust import Crust
from raypipe.models.topography import Topography
from raypipe.numerics.kernel import Integers
from raypipe.prediction.crust import CrustCorrection, radial_solver
from raypipe.prediction.geometry import pick_geometry
from raypipe.prediction.identify import Identified, identify
from raypipe.results.columns import Columns, blank, by_text, take
from raypipe.results.status import FLAGS_DTYPE, Flag, Status
from raypipe.solvers.shared.by_phase import arrivals_by_phase
from raypipe.solvers.shared.call import Pairs, PhaseRequest, Solver

WATER_KM_S = 1.5
TERMS = ("ellipticity_term", "elevation_term", "bounce_term")
_OF_EACH_ARRIVAL = {"time": "travel_time", "slowness_km": "slowness"} | {
    name: name
    for name in ("takeoff_angle", "takeoff_azimuth", "incidence_angle", "back_azimuth", "spreading", "caustic_count")
}
_OF_A_TRY: dict[str, Any] = {"time": float, "branch": object, "flags": FLAGS_DTYPE}
_CUT_SHORT = (Status.RAY_LIMIT, Status.SHEAR_SINGULARITY)


@dataclass(frozen=True)
class Predictor:
    """A solver with the settings of one residual set."""

    solver: Solver
    request: PhaseRequest  # its phase is not used
    topography: Topography | Crust | None = None
    nearest: bool = False  # of several arrivals, take the one nearest to the pick and not the earliest
    crust: CrustCorrection | None = None

    def predict(self, picks: Columns, identified: Identified | None = None) -> Columns:
        """One row for each pick."""
        return self.predict_all(picks, identified)[0]

    def predict_all(self, picks: Columns, identified: Identified | None = None) -> tuple[Columns, Columns]:
        """One row for each pick; and if the request is for all arrivals, those of one pick after another."""
        if identified is not None:
            picks = picks | {"phase": identified.names}
        pairs, columns = pick_geometry(picks, self.solver)
        if identified is not None:
            columns["status"][identified.failed] = Status.UNIDENTIFIED
            columns["flags"][identified.renamed] |= Flag.RENAMED.value
        rows = np.flatnonzero(columns["status"] == Status.NOT_COMPUTED)
        names, traced = picks["phase"][rows], pairs.take(rows)
        found = arrivals_by_phase(self.solver, self.request, names, traced, lenient=True)
        arrivals = self._with_terms(take(found, self.chosen(found, picks, rows)), names, traced)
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

    def identify(self, picks: Columns, max_residual_s: float | None = None) -> Identified:
        """The phase of each pick. In a grid on a reference, that is decided in the reference."""
        solver = radial_solver(self.solver) or self.solver
        plain = replace(self, solver=solver, request=replace(self.request, all_arrivals=False, amplitudes=False))
        pairs, geometry = pick_geometry(picks, solver)
        usable = np.isin(geometry["status"], (Status.NOT_COMPUTED, Status.NO_PHASE_NAME))
        arrivals = partial(plain._corrected_arrivals, pairs)
        return identify(picks, geometry["distance_deg"], usable, solver.model, arrivals, max_residual_s)

    def _corrected_arrivals(self, pairs: Pairs, name: str, rows: Integers) -> Columns:
        """The `time` with every term, the `branch` and the `flags` of one phase."""
        try:
            found = self.solver.arrivals(replace(self.request, phase=name), some := pairs.take(rows))
        except PhaseError:
            return {name: blank(len(rows), np.dtype(kind)) for name, kind in _OF_A_TRY.items()}
        found = self._with_terms(
            take(found, (slice(None), 0)), np.broadcast_to(np.array(name, object), len(rows)), some
        )
        for term in (*TERMS, "crust_term") if self.crust else TERMS:
            found["time"] += np.where(np.isnan(found[term]), 0.0, found[term])
        return found

    def chosen(self, found: Columns, picks: Columns, rows: np.ndarray) -> tuple[Any, Any]:
        """An index into (pair, arrival) that gives each of some picks its arrival."""
        if not self.nearest:
            return slice(None), 0
        apart = np.abs(found["time"] + np.nan_to_num(found["elevation_term"]) - observed_time(picks)[rows, None])
        return np.arange(len(rows)), np.nan_to_num(apart, nan=np.inf).argmin(axis=1)

    def _with_terms(self, arrivals: Columns, names: np.ndarray, pairs: Pairs) -> Columns:
        if "bounce_rate" in arrivals:
            height = self._bounce_height(arrivals, pairs)
            arrivals["bounce_term"] = self._bounce_term(arrivals, height)
            if self.topography is not None:
                self._add_water_phases(arrivals, height, names, pairs)
            if self.crust is not None:
                arrivals["crust_term"] = self.crust.term(self.request, arrivals, pairs, height)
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
