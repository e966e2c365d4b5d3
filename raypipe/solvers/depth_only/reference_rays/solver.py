"""The solver for radial models."""

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from raypipe.models.figure import flattening
from raypipe.models.radial import AIR_KM, RadialModel
from raypipe.numerics.kernel import Floats, Integers, Records, kernel, plain
from raypipe.phases import Naming, parse_phase
from raypipe.phases.routes import Phase
from raypipe.results.columns import Columns
from raypipe.results.status import FLAGS_DTYPE, Flag
from raypipe.solvers.depth_only.reference_rays.bracket import AIMED, ROUGH, TIMED, TO_WALK
from raypipe.solvers.depth_only.reference_rays.corrections import correction_terms
from raypipe.solvers.depth_only.reference_rays.dynamics import amplitude_terms
from raypipe.solvers.depth_only.reference_rays.found import Found, way_round
from raypipe.solvers.depth_only.reference_rays.integrals import ARC, TAU
from raypipe.solvers.depth_only.reference_rays.itinerary import Itinerary, make_itinerary
from raypipe.solvers.depth_only.reference_rays.launch import launched
from raypipe.solvers.depth_only.reference_rays.paths import sample_paths
from raypipe.solvers.depth_only.reference_rays.search import Finder
from raypipe.solvers.depth_only.reference_rays.shells import make_shells
from raypipe.solvers.depth_only.reference_rays.stretches import Figure, tabulated_figure
from raypipe.solvers.depth_only.reference_rays.table import Table
from raypipe.solvers.depth_only.reference_rays.tolerance import DEFAULT_TOLERANCE_S, refined_table
from raypipe.solvers.depth_only.reference_rays.walk import step_buffer
from raypipe.solvers.depth_only.sea_floor import add_column_delay, filled_with_rock, on_rock, on_sea_floor
from raypipe.solvers.shared.call import DepthPairs, FirstArrivals, Pairs, PhaseRequest, Sampling, pair_status

if TYPE_CHECKING:
    import xarray as xr

_PHASES_KEPT = 48
# A station is far from its source beyond this distance, and beyond this many times its own height.
_FAR_DEG, _FAR_IN_HEIGHTS = 30.0, 1000.0
# From this many heights on, a plane front is out by no more than a millisecond for each km of height.
_NEAR_IN_HEIGHTS = 100.0


class _Plan(NamedTuple):
    """A phase made ready for searching. `itinerary` and `names` cover its routes, then its fallback's."""

    phase: Phase
    finder: Finder
    fallback: Finder
    itinerary: Itinerary
    names: NDArray[np.object_]


class ReferenceSolver:
    """Arrivals and paths of any phase, from one table of reference rays."""

    distance_name = "distance_deg"
    planar = False
    usual_step_km = 50.0
    has_terms = True

    def __init__(self, model: RadialModel, table: Table, tolerance_s: float, error_s: float) -> None:
        self.model, self.table, self.tolerance_s, self.error_s = model, table, tolerance_s, error_s
        self.landmarks = model.landmarks
        self.is_quick = not self.landmarks.sea_floor
        self._plan = lru_cache(_PHASES_KEPT)(self._make_plan)

    @property
    def radial(self) -> "ReferenceSolver":
        return self

    @classmethod
    def build(cls, model: RadialModel, tolerance_s: float = DEFAULT_TOLERANCE_S) -> "ReferenceSolver":
        table, error = refined_table(model, tolerance_s)
        return cls(model, table, tolerance_s, error)

    @classmethod
    def from_dataset(cls, data: "xr.Dataset", model: RadialModel) -> "ReferenceSolver":
        """From what `to_dataset` gave, and the model that is in it."""
        sums = np.stack([data["ray_distance"].values, data["ray_delay"].values], axis=-1)
        shells = make_shells(model, data["boundary_depth"].values)
        table = Table(shells, data["ray_parameter"].values, sums, data.attrs["roughness_s"])
        return cls(model, table, data.attrs["tolerance_s"], data.attrs["measured_error_s"])

    def to_dataset(self) -> "xr.Dataset":
        """The table with its model. Wave 0 is P and wave 1 is S."""
        from raypipe.results.datasets import variable

        dims = ("wave", "ray", "boundary")
        arrays: dict[str, tuple[str | tuple[str, ...], Floats]] = {
            "boundary_depth": ("boundary", self.table.shells.depth),
            "ray_parameter": ("ray", self.table.p),
            "ray_distance": (dims, self.table.sums[..., ARC]),
            "ray_delay": (dims, self.table.sums[..., TAU]),
        }
        data = self.model.to_dataset().assign({name: variable(name, *array) for name, array in arrays.items()})
        return data.assign_attrs(
            tolerance_s=self.tolerance_s, measured_error_s=self.error_s, roughness_s=self.table.roughness
        )

    def arrivals(self, request: PhaseRequest, pairs: Pairs) -> Columns:
        given, raised = pairs, self._raised(request, pairs)
        pairs, aim = self._traced(pairs, raised), AIMED if request.amplitudes else TIMED
        found, columns, terms = self._search_with_terms(request, pairs, aim, request.corrections)
        arrivals = found.arrivals.reshape(-1, found.slots)
        p, source_q, receiver_q = (arrivals[name].copy() for name in ("p", "source_q", "receiver_q"))
        columns = {
            "time": arrivals["time"].copy(),
            "slowness": p * (np.pi / 180),
            "takeoff_angle": np.arctan2(p, source_q) * (180 / np.pi),
            "incidence_angle": np.arctan2(p, receiver_q) * (180 / np.pi),
            "dt_ddepth": source_q / (pairs.source_depth[:, None] - self.model.radius),
            **columns,
        }
        if request.amplitudes:
            columns |= amplitude_terms(found, self.model, self._plan(request.phase, request.naming).phase.sh)
        if request.corrections:
            columns |= correction_terms(found, terms, pairs, self._figure.shape, self.model)
            if self.landmarks.sea_floor > 0:
                columns |= self._from_sea_floor(request, pairs, arrivals)
            else:
                self._set_elevation_terms(request, given, raised, arrivals, columns)
        return columns

    def fill_first(self, request: PhaseRequest, pairs: Pairs, found: FirstArrivals) -> None:
        """Only a near station has its ray traced to its height. The others are reached by a plane front."""
        assert pairs.elevation is not None
        height, km_per_degree = pairs.elevation, self.model.km_per_distance
        is_near = (height < 0) | (pairs.distance * km_per_degree < _NEAR_IN_HEIGHTS * height)
        traced = height * ((pairs.source_depth < 0) | (is_near & (not request.plane_wave)))
        traced[height >= AIR_KM] = 0.0
        queries = DepthPairs(pairs.distance, pairs.source_depth, pairs.receiver_depth - traced)
        arrivals = self._arrivals(request, queries, aim=ROUGH, with_terms=False)[0].ravel()
        _fill_first(arrivals, queries, height - traced, float(self.model.radius), found)

    def paths(self, request: PhaseRequest, pairs: Pairs, sampling: Sampling) -> tuple[Columns, Columns]:
        found, columns = self._search(
            request, self._traced(pairs, self._raised(request, pairs, everywhere=True)), aim=TO_WALK
        )
        counts, points = sample_paths(found, sampling, self.landmarks.interfaces)
        return {"point_count": counts.reshape(-1, found.slots), **columns}, points

    def _raised(self, request: PhaseRequest, pairs: Pairs, everywhere: bool = False) -> Integers:
        """The pairs whose rays are traced to their stations' heights, and not to sea level.

        A front from far away is plane to well under a millisecond, so unless its path is wanted it needs no such ray.
        The ISC's term is not meant for a source above sea level.
        """
        if pairs.elevation is None or self.landmarks.sea_floor > 0:
            return np.empty(0, np.int64)
        height = pairs.elevation
        if request.plane_wave:
            needs_ray = pairs.source_depth < 0
        else:
            far_deg = np.maximum(_FAR_DEG, _FAR_IN_HEIGHTS * height / self.model.km_per_distance)
            needs_ray = everywhere | (height < 0) | (pairs.distance < far_deg)
        return np.flatnonzero(needs_ray & (height != 0) & (height < AIR_KM))

    def _traced(self, pairs: Pairs, raised: Integers) -> Pairs:
        """The pairs with their receivers where the rays end."""
        if self.landmarks.sea_floor > 0:
            return on_rock(pairs, self.landmarks.sea_floor)
        if not len(raised):
            return pairs
        depth = np.array(pairs.receiver_depth, float)
        depth[raised] = pairs.take(raised).at_stations().receiver_depth
        return replace(pairs, receiver_depth=depth)

    def _set_elevation_terms(
        self, request: PhaseRequest, pairs: Pairs, raised: Integers, arrivals: Records, columns: Columns
    ) -> None:
        """Make `time` that to sea level, and `elevation_term` the rest of the way, which comes as the ISC's term."""
        assert pairs.elevation is not None
        if not request.plane_wave:
            upward = arrivals["receiver_q"] / (self.model.radius - pairs.receiver_depth[:, None])
            columns["elevation_term"] = pairs.elevation[:, None] * upward
        columns["elevation_term"][raised] = 0.0
        if len(raised) and request.splits_elevation:
            own = pairs.take(raised)
            for name, values in own.split_elevation(columns["time"][raised], self._first_time(request, own)).items():
                columns[name][raised] = values

    def _from_sea_floor(self, request: PhaseRequest, pairs: Pairs, arrivals: Records) -> Columns:
        """The time to the model's sea floor, and the elevation term from there to each station."""
        sea_floor = self.landmarks.sea_floor
        at_floor = arrivals["time"].copy()
        buried = np.flatnonzero(pairs.receiver_depth > sea_floor)
        at_floor[buried] = self._first_time(request, on_sea_floor(pairs.take(buried), sea_floor))
        columns = pairs.split_elevation(arrivals["time"], at_floor)
        arriving = arrivals["receiver_q"] / (self.model.radius - sea_floor)
        add_column_delay(
            columns["elevation_term"], pairs, sea_floor, arriving, lambda each: self._filled._first_time(request, each)
        )
        return columns

    def _first_time(self, request: PhaseRequest, pairs: Pairs) -> Floats:
        found, _ = self._search(replace(request, all_arrivals=False), pairs, aim=TIMED)
        return found.arrivals["time"][:, None]

    @cached_property
    def _filled(self) -> "ReferenceSolver":
        """The solver with rock in the place of the ocean, in which each name has the same route as here."""
        solver = self.build(replace(self.model, values=filled_with_rock(self.model.values)), self.tolerance_s)
        solver.landmarks = self.landmarks
        return solver

    @cached_property
    def _figure(self) -> Figure:
        radius = self.table.shells.radius
        return tabulated_figure(self.table, np.column_stack(flattening(self.model, (radius[:-1] + radius[1:]) / 2)))

    def _make_plan(self, name: str, naming: Naming) -> _Plan:
        phase = parse_phase(name, naming, self.landmarks)
        routes = (*phase.routes, *phase.fallback)
        itinerary = make_itinerary(routes, self.table.shells)
        own, fallback = np.split(itinerary.routes, [len(phase.routes)])
        finder, fallback_finder = (Finder(self.table, Itinerary(part, itinerary.legs)) for part in (own, fallback))
        return _Plan(
            phase, finder, fallback_finder, itinerary, np.array([*(route.name for route in routes), ""], object)
        )

    def _arrivals(
        self, request: PhaseRequest, queries: DepthPairs, aim: int, with_terms: bool
    ) -> tuple[Records, Records]:
        plan, figure = self._plan(request.phase, request.naming), self._figure if with_terms else None
        arrivals, terms = plan.finder.find_with_terms(queries, figure, request.all_arrivals, plan.phase.reach_deg, aim)
        if plan.phase.fallback:
            _fall_back(plan, queries, arrivals, aim)
        return arrivals, terms

    def _search(self, request: PhaseRequest, pairs: Pairs, aim: int) -> tuple[Found, Columns]:
        """The arrivals, and the variables that say which they are."""
        return self._search_with_terms(request, pairs, aim, with_terms=False)[:2]

    def _search_with_terms(
        self, request: PhaseRequest, pairs: Pairs, aim: int, with_terms: bool
    ) -> tuple[Found, Columns, Records]:
        plan, queries = self._plan(request.phase, request.naming), pairs.depths_and_distances()
        if (given := pairs.slowness if pairs.takeoff_angle is None else pairs.takeoff_angle) is None:
            arrivals, terms = self._arrivals(request, queries, aim, with_terms)
        else:
            arrivals, terms = launched(plan.finder, queries, plain(given), pairs.slowness is None), np.empty(0)
        route, depth = arrivals["route"].astype(np.intp), self.table.shells.depth
        labels = {
            "arc_deg": arrivals["arc"] * (180 / np.pi),
            "branch": plan.names[route],
            "status": pair_status(route >= 0, pairs, depth[0], depth[-1]),
            "flags": arrivals["flags"].astype(FLAGS_DTYPE),
        }
        steps = step_buffer(self.table, plan.itinerary)
        return (
            Found(self.table, plan.itinerary, queries, arrivals.ravel(), arrivals.shape[1], steps),
            labels,
            terms.ravel(),
        )


@kernel()
def _fill_first(arrivals: Records, queries: DepthPairs, height: Floats, radius: float, found: FirstArrivals) -> None:
    for row in range(len(arrivals)):
        arrival = arrivals[row]
        found.time[row] = arrival["time"] + height[row] * arrival["receiver_q"] / (radius - queries.receiver_depth[row])
        found.slowness_km[row] = way_round(arrival["arc"]) * arrival["p"] / radius
        found.dt_ddepth[row] = arrival["source_q"] / (queries.source_depth[row] - radius)


def _fall_back(plan: _Plan, queries: DepthPairs, arrivals: Records, aim: int) -> None:
    """The ISC's last resort at short distances: the first arrival, whatever its branch."""
    rows = np.flatnonzero((arrivals["route"][:, 0] < 0) & (queries.distance < plan.phase.fallback_within_deg))
    first = plan.fallback.find(queries.take(rows), aim=aim)[:, 0]
    rows, first = rows[first["route"] >= 0], first[first["route"] >= 0]
    first["route"] += len(plan.phase.routes)
    first["flags"] = Flag.FIRST_ARRIVAL_USED
    arrivals[rows, 0] = first


@lru_cache(maxsize=8)
def reference_solver(model: RadialModel) -> ReferenceSolver:
    """A radial model's solver, built on first use and kept for the next."""
    return ReferenceSolver.build(model, model.tolerance_s or DEFAULT_TOLERANCE_S)


stored_solver = ReferenceSolver.from_dataset
