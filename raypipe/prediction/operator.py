"""The forward operator: from picks to predicted times, residuals, paths and derivatives.

It is the only way from a model and settings to a prediction. The public functions call it once, the workflow's stages
map it over chunks, and the locator iterates on it. No pick's result depends on the other picks in the call, except that
the picks of one reading are identified together.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from raypipe.catalogues.picks import observed_time
from raypipe.catalogues.stations.terms import StationTerms
from raypipe.errors import PhaseError
from raypipe.geography.geodesy import km_per_degree
from raypipe.models.base import Model
from raypipe.models.crust import Crust, load_crust
from raypipe.models.formats.kinds import crust1_files
from raypipe.models.topography import Topography
from raypipe.numerics.kernel import Floats, Integers
from raypipe.phases.expected import direct_wave
from raypipe.prediction.bounce import BOUNCE_VARIABLES, BounceCorrection
from raypipe.prediction.crust import CrustCorrection
from raypipe.prediction.derivatives import source_derivatives
from raypipe.prediction.differences import differential_rows, put_differences
from raypipe.prediction.directions import direction_residuals
from raypipe.prediction.geometry import pick_geometry
from raypipe.prediction.identify import Identified, identify
from raypipe.prediction.paths import pick_paths
from raypipe.prediction.planning import approximate_method, has_wave, traced_naming
from raypipe.prediction.residuals import TERMS, residual_columns
from raypipe.results.columns import Columns, blank, by_text, or_zero, take
from raypipe.results.status import FLAGS_DTYPE, Flag, Status
from raypipe.settings.declaration import settings_of
from raypipe.settings.prediction import PredictionSettings, ResidualSettings
from raypipe.solvers.methods import pick_method, solver_for
from raypipe.solvers.options import TableCache
from raypipe.solvers.shared.by_phase import arrivals_by_phase
from raypipe.solvers.shared.call import Pairs, PhaseRequest, Sampling, Solver, TabulatingSolver

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_OF_EACH_ARRIVAL = {"time": "travel_time", "slowness_km": "slowness"} | {
    name: name
    for name in ("takeoff_angle", "takeoff_azimuth", "incidence_angle", "back_azimuth", "spreading", "caustic_count")
}
_OF_A_TRY: dict[str, Any] = {"time": float, "branch": object, "flags": FLAGS_DTYPE}
_CUT_SHORT = (Status.RAY_LIMIT, Status.SHEAR_SINGULARITY)


class Linearisation(NamedTuple):
    """Over picks. To first order a residual falls by `source`·δx + `model`·δm. A pick without a ray has NaN."""

    residual: Floats  # in s
    source: Floats  # the derivatives of its time with the event's position: east, north and down, in s/km
    distance_km: Floats
    azimuth: Floats
    corrections: Floats | None = None  # the sum of the terms in the time, but for that of elevation
    model: "csr_array | None" = None  # those with the model's parameters, which no solver gives yet


@dataclass(frozen=True)
class ForwardOperator:
    """Make one with `build`."""

    model: Model
    solver: Solver
    settings: ResidualSettings
    topography: Topography | Crust | None = None
    crust: CrustCorrection | None = None
    terms: StationTerms | None = None
    table_cache: TableCache | None = None
    for_trials: bool = False

    @classmethod
    def build(
        cls,
        model: Model,
        settings: PredictionSettings,
        *,
        for_trials: bool = False,
        table_cache: TableCache | None = None,
        solver: Solver | None = None,
    ) -> "ForwardOperator":
        """The operator of a model.

        Args:
            model: A model of any kind.
            settings: As `planning.planned` gives them for the catalogue.
            for_trials: Whether the events are the trial origins of a relocation.
            table_cache: Where station tables are kept. By default they are kept in memory.
            solver: The model's solver, if it has been read from a store.
        """
        model.require_radius()
        options = pick_method(type(model), settings).options(settings, table_cache, for_trials)
        solver = solver or solver_for(model, options)
        crust = None if settings.crust is None else load_crust(settings.crust)
        topography = _surface(settings.bounce_topography) or crust
        correction = CrustCorrection(crust, solver) if crust else None
        return cls(
            model,
            solver,
            settings_of(ResidualSettings, settings),
            topography,
            correction,
            None,
            table_cache,
            for_trials,
        )

    def with_station_terms(self, terms: StationTerms | None) -> "ForwardOperator":
        return replace(self, terms=terms)

    def approximation(self) -> "ForwardOperator | None":
        """A faster operator for the first steps of a relocation, if this one is slow and station tables can serve."""
        if (method := approximate_method(self.model, self.settings.method)) is None:
            return None
        plain = replace(
            self.settings, method=method, tolerance_s=None, sweep_from="stations", topography=None, crust=None
        )
        built = self.build(self.model, plain, for_trials=True, table_cache=self.table_cache)
        return built.with_station_terms(self.terms)

    @property
    def source_model(self) -> Model:
        """The model that events lie in: for anomalies on a reference model, the reference."""
        return (self.solver.radial or self.solver).model

    @property
    def tables(self) -> TabulatingSolver | None:
        """Its solver, if that looks picks up in the tables of their stations."""
        is_tabulating = isinstance(self.solver, TabulatingSolver) and self.settings.sweep_from == "stations"
        return self.solver if is_tabulating else None  # type: ignore[return-value]

    @cached_property
    def request(self) -> PhaseRequest:
        """What is asked of the solver for every phase."""
        all_arrivals = pick_method(type(self.model), self.settings).all_arrivals
        return PhaseRequest(
            "P",
            traced_naming(self.settings),
            all_arrivals,
            self.settings.amplitudes,
            corrections=True,
            plane_wave=self.settings.elevation == "plane_wave",
            splits_elevation=not (self.for_trials and "elevation" in self.settings.corrections),
        )

    @cached_property
    def ground(self) -> Topography | Crust | None:
        """The topography that the user has given, which events lie under."""
        if self.settings.topography is None:
            return None
        return self.topography if self.settings.bounce_topography is not None else _surface(self.settings.topography)

    def identify(self, picks: Columns) -> Identified:
        """The phase of each pick. In a grid on a reference, that is decided in the reference."""
        solver = self.solver.radial or self.solver
        request = replace(self.request, all_arrivals=False, amplitudes=False)
        pairs, geometry = pick_geometry(picks, solver)
        usable = np.isin(geometry["status"], (Status.NOT_COMPUTED, Status.NO_PHASE_NAME))
        arrivals = partial(self._corrected_arrivals, solver, request, pairs)
        return identify(picks, geometry["distance_deg"], usable, solver.model, arrivals, self.settings.max_residual_s)

    def predict(self, picks: Columns, identified: Identified | None = None) -> Columns:
        """Each pick's arrival, with the term of every correction."""
        return self.predict_all(picks, identified)[0]

    def predict_all(self, picks: Columns, identified: Identified | None = None) -> tuple[Columns, Columns]:
        """One row for each pick; and if the method finds all arrivals, those of one pick after another."""
        if identified is not None:
            picks = picks | {"phase": identified.names}
        pairs, columns = pick_geometry(picks, self.solver)
        if identified is not None:
            columns["status"][identified.failed] = Status.UNIDENTIFIED
            columns["flags"][identified.renamed] |= Flag.RENAMED.value
        rows = np.flatnonzero(columns["status"] == Status.NOT_COMPUTED)
        names, traced = (picks["phase"], pairs) if len(rows) == len(pairs) else (picks["phase"][rows], pairs.take(rows))
        found = arrivals_by_phase(self.solver, self.request, names, traced, lenient=True)
        chosen = take(found, self._chosen(picks, found, rows))
        arrivals = self._with_terms(self.solver, self.request, chosen, names, traced)
        columns["flags"][rows] |= arrivals.pop("flags")
        if waves := self.model.reference_waves:
            is_unmapped = by_text(partial(has_wave, waves), names, bool) & (arrivals["status"] == Status.OK)
            columns["flags"][rows[is_unmapped]] |= Flag.CORRECTION_MISSING.value
        every = {}
        if self.request.all_arrivals:
            exists = found["status"] == Status.OK
            every = {f"arrival_{name}": found[own][exists] for own, name in _OF_EACH_ARRIVAL.items()}
            arrivals["arrival_count"] = exists.sum(axis=1)
            columns["flags"][rows[np.isin(found["status"], _CUT_SHORT).any(axis=1)]] |= Flag.FRONT_CUT_SHORT.value
        for name, values in arrivals.items():
            if len(rows) == len(pairs):
                columns[name] = values
            else:
                columns.setdefault(name, blank(len(pairs), values.dtype))[rows] = values
        if len(rows := differential_rows(picks)):
            put_differences(columns, picks, rows, self.predict)
        return columns | direction_residuals(picks, columns, pairs, self.solver.model), every

    def residuals(self, picks: Columns, arrivals: Columns) -> Columns:
        """All the columns of a residual set, from what `predict` gave."""
        return residual_columns(picks, arrivals, self.settings.corrections, self.terms)

    def paths(self, picks: Columns, sampling: Sampling) -> Iterator[tuple[slice, Columns, Columns]]:
        """In batches: the rows, their `point_count` and `status`, and their points."""
        return pick_paths(self.solver, self.request, picks, sampling, partial(self._chosen, picks))

    def linearise(self, picks: Columns, observed: Floats) -> Linearisation:
        """The residuals of some observed travel times, from which the station terms have been taken, with derivatives.

        The first arrival stands in for a crustal branch that an origin lacks. The corrections are taken as constant.
        """
        found, depth = self.predict(picks), picks["event_depth_km"]
        time, derivatives = self._corrected_time(found), source_derivatives(self.source_model, found, depth)
        corrections = self._corrections(found)
        lacking = np.flatnonzero(found["status"] == Status.NO_SUCH_RAY)
        first = by_text(direct_wave, picks["phase"][lacking])
        if (is_crustal := (first != "") & (first != picks["phase"][lacking])).any():
            rows = lacking[is_crustal]
            stand_in = self.predict(take(picks, rows) | {"phase": first[is_crustal]})
            time[rows], corrections[rows] = self._corrected_time(stand_in), self._corrections(stand_in)
            derivatives[rows] = source_derivatives(self.source_model, stand_in, depth[rows])
        distance_km = found["distance_deg"] * km_per_degree(self.source_model.radius_km)
        return Linearisation(observed - time, derivatives, distance_km, found["azimuth"], corrections)

    def _corrected_time(self, arrivals: Columns) -> Floats:
        return _with_known(arrivals, [f"{name}_term" for name in self.settings.corrections])

    def _corrections(self, arrivals: Columns) -> Floats:
        terms = [f"{name}_term" for name in self.settings.corrections if name != "elevation"]
        return _with_known(arrivals | {"time": np.zeros(len(arrivals["time"]))}, terms)

    def _corrected_arrivals(
        self, solver: Solver, request: PhaseRequest, pairs: Pairs, name: str, rows: Integers
    ) -> Columns:
        """The `time` with every term, the `branch` and the `flags` of one phase."""
        try:
            found = solver.arrivals(replace(request, phase=name), some := pairs.take(rows))
        except PhaseError:
            return {name: blank(len(rows), np.dtype(kind)) for name, kind in _OF_A_TRY.items()}
        names = np.broadcast_to(np.array(name, object), len(rows))
        found = self._with_terms(solver, request, take(found, (slice(None), 0)), names, some)
        return found | {"time": _with_known(found, list(TERMS))}

    def _chosen(self, picks: Columns, found: Columns, rows: Integers) -> tuple[Any, Any]:
        """An index into (pair, arrival) that gives each of some picks its arrival."""
        if self.settings.arrival == "earliest":
            return slice(None), 0
        apart = np.abs(found["time"] + np.nan_to_num(found["elevation_term"]) - observed_time(picks)[rows, None])
        return np.arange(len(rows)), np.nan_to_num(apart, nan=np.inf).argmin(axis=1)

    def _with_terms(
        self, solver: Solver, request: PhaseRequest, arrivals: Columns, names: np.ndarray, pairs: Pairs
    ) -> Columns:
        if "bounce_rate" in arrivals:
            height = BounceCorrection(solver, request, self.topography).add_term(arrivals, names, pairs)
            if self.crust is not None:
                arrivals["crust_term"] = self.crust.term(request, arrivals, pairs, height)
        zeros = {term: np.zeros(len(pairs)) for term in TERMS if term not in arrivals}
        return {name: values for name, values in (arrivals | zeros).items() if name not in BOUNCE_VARIABLES}


def _with_known(arrivals: Columns, terms: list[str]) -> Floats:
    """The time plus some terms and that of the crust. A term that is not known counts as zero."""
    time = arrivals["time"]
    for name in (*terms, *["crust_term"] * ("crust_term" in arrivals)):
        time = time + or_zero(arrivals[name])
    return time


def _surface(topography: Any) -> Topography | Crust | None:
    if isinstance(topography, str | os.PathLike) and crust1_files(Path(topography)):
        return load_crust(topography)
    return None if topography is None else Topography(topography)
