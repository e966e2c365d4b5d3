"""The solver for flat layered models."""

from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from raypipe.errors import PhaseError
from raypipe.models.layered import LayeredModel
from raypipe.numerics.kernel import Floats, Records
from raypipe.phases import Naming, parse_phase
from raypipe.phases.routes import Course, Phase, Route
from raypipe.results.columns import Columns
from raypipe.results.status import FLAGS_DTYPE
from raypipe.solvers.depth_only.amplitudes import amplitude_columns, no_amplitudes
from raypipe.solvers.depth_only.flat_layers.along import Found, fill_amplitudes, fill_derivatives, sample_paths
from raypipe.solvers.depth_only.flat_layers.direct import Direct, direct_tables, find_first
from raypipe.solvers.depth_only.flat_layers.layout import Itinerary, make_itinerary, variants
from raypipe.solvers.depth_only.flat_layers.pieces import make_stack
from raypipe.solvers.depth_only.flat_layers.search import ARRIVAL, Search, find_arrivals, make_search
from raypipe.solvers.depth_only.sea_floor import add_column_delay, filled_with_rock, on_rock, on_sea_floor
from raypipe.solvers.depth_only.track import empty_track, mode_of, track_columns
from raypipe.solvers.shared.call import DepthPairs, FirstArrivals, Pairs, PhaseRequest, Sampling, pair_status


class _Plan(NamedTuple):
    itinerary: Itinerary
    direct: Direct | None
    names: NDArray[np.object_]
    sh: bool
    bounces: NDArray[np.bool_]  # like `names`, for each route and then for no route


class LayeredSolver:
    """Arrivals and paths of any sequence of reflections and conversions."""

    distance_name = "distance_km"
    planar = False
    radial = None
    usual_step_km = 1.0
    has_terms = False

    def __init__(self, model: LayeredModel) -> None:
        self.model, self.stack = model, make_stack(model)
        self.landmarks = model.landmarks
        self.is_quick = not self._has_ocean
        self._phase = lru_cache(64)(self._parse)
        self._plan = lru_cache(64)(self._make_plan)

    def arrivals(self, request: PhaseRequest, pairs: Pairs) -> Columns:
        if guided := self._guided(request):
            return self._along_surface(guided, request, pairs)
        found, labels = self._search(request, self._traced(pairs))
        arrivals = found.arrivals.reshape(-1, found.slots)
        p, source, receiver = (arrivals[name].copy() for name in ("p", "source_vertical", "receiver_vertical"))
        columns = {
            "time": arrivals["time"].copy(),
            "slowness_km": p,
            "takeoff_angle": np.arctan2(p, source) * (180 / np.pi),
            "incidence_angle": np.arctan2(p, receiver) * (180 / np.pi),
            "dt_ddepth": -source,
            **labels,
        }
        if request.amplitudes:
            columns |= self._amplitudes(found, self._plan(request.phase, request.naming).sh)
        if request.derivatives:
            derivatives = np.zeros((2, len(found.arrivals), len(self.model.depth)))
            fill_derivatives(found, derivatives)
            columns |= zip(
                ("dt_dvp", "dt_dvs"), derivatives.reshape(2, *arrivals.shape, derivatives.shape[-1]), strict=True
            )
        if request.corrections:
            columns |= self._correction_terms(request, pairs, arrivals)
        return columns

    def fill_first(self, request: PhaseRequest, pairs: Pairs, found: FirstArrivals) -> None:
        assert pairs.elevation is not None
        if guided := self._guided(request):
            _half_space(guided.velocity).fill_first(PhaseRequest("P"), _on_surface(pairs), found)
            return
        queries = DepthPairs(pairs.distance, pairs.source_depth, pairs.receiver_depth - pairs.elevation)
        arrivals = self._arrivals(request, queries)[1][:, 0]
        found.time[:], found.slowness_km[:] = arrivals["time"], arrivals["p"]
        np.negative(arrivals["source_vertical"], out=found.dt_ddepth)

    def paths(self, request: PhaseRequest, pairs: Pairs, sampling: Sampling) -> tuple[Columns, Columns]:
        if guided := self._guided(request):
            rays, points = _half_space(guided.velocity).paths(PhaseRequest("P"), _on_surface(pairs), sampling)
            return rays | _renamed(rays, guided), points
        found, labels = self._search(request, self._traced(pairs))
        counts = np.zeros(len(found.arrivals), np.int64)
        how = (mode_of(sampling), sampling.step_km, np.unique(np.array(sampling.pierce_km or (), float)))
        sample_paths(found, *how, counts, empty_track(0))
        sample_paths(found, *how, counts, track := empty_track(int(counts.sum())))
        return {"point_count": counts.reshape(-1, found.slots), **labels}, track_columns(
            track, len(track.time), "distance_km"
        )

    def _guided(self, request: PhaseRequest) -> Route | None:
        """The route of a phase that is given by its speed along the surface."""
        return next((route for route in self._phase(request.phase, request.naming).routes if route.velocity), None)

    def _along_surface(self, route: Route, request: PhaseRequest, pairs: Pairs) -> Columns:
        """Such a wave goes as P does on a half-space of its speed. It has no amplitude, and owes nothing to a layer."""
        plain = PhaseRequest("P", corrections=request.corrections)
        columns = _half_space(route.velocity).arrivals(plain, _on_surface(pairs))
        if request.amplitudes:
            columns |= amplitude_columns(no_amplitudes(len(pairs)), 1)
        if request.derivatives:
            columns |= {name: np.zeros((len(pairs), 1, len(self.model.depth))) for name in ("dt_dvp", "dt_dvs")}
        return columns | _renamed(columns, route)

    @property
    def _has_ocean(self) -> bool:
        return self.landmarks.sea_floor > self.landmarks.surface

    def _traced(self, pairs: Pairs) -> Pairs:
        return on_rock(pairs, self.landmarks.sea_floor) if self._has_ocean else pairs.at_stations()

    def _correction_terms(self, request: PhaseRequest, pairs: Pairs, arrivals: Records) -> Columns:
        """The time to sea level, or to the floor of an ocean, and the terms that go with it."""
        sea_floor = self.landmarks.sea_floor
        datum = on_sea_floor(pairs, sea_floor) if self._has_ocean else replace(pairs, elevation=None)
        at_datum = self._first_time(request, datum) if request.splits_elevation else arrivals["time"]
        terms = pairs.split_elevation(arrivals["time"], at_datum)
        if self._has_ocean:
            in_filled = partial(self._filled._first_time, request)
            arriving = arrivals["receiver_vertical"]
            add_column_delay(terms["elevation_term"], self._traced(pairs), sea_floor, arriving, in_filled)
        # Layers take no topography, so a depth phase always lacks its bounce term.
        bounces = self._plan(request.phase, request.naming).bounces[arrivals["route"]]
        return terms | {"bounce_term": np.where(bounces, np.nan, 0.0)}

    def _first_time(self, request: PhaseRequest, pairs: Pairs) -> Floats:
        found, _ = self._search(replace(request, all_arrivals=False), pairs)
        return found.arrivals["time"][:, None]

    @cached_property
    def _filled(self) -> "LayeredSolver":
        """The solver with rock in the place of the ocean, in which each name has the same route as here."""
        solver = LayeredSolver(replace(self.model, values=filled_with_rock(self.model.values)))
        solver.landmarks = self.landmarks
        return solver

    def _is_depth_phase(self, route: Route) -> bool:
        """Whether a route rises from its source to the surface or the sea floor, and goes down from there."""
        marks = self.landmarks
        falling = next((leg for leg in route.legs if leg.course != Course.UP), None)
        return falling is not None and falling.start in (marks.surface, marks.sea_floor)

    def _parse(self, name: str, naming: Naming) -> Phase:
        return parse_phase(name, "taup" if naming == "taup" else "iaspei", self.landmarks)

    def _make_plan(self, name: str, naming: Naming) -> _Plan:
        phase = self._phase(name, naming)
        depths = [depth for route in phase.routes for leg in route.legs for depth in (leg.start, leg.end)]
        if np.inf in depths:
            raise PhaseError(f"phase {name!r} needs a core or a Moho, which the model {self.model.name} lacks")
        routes = [variant for route in phase.routes for variant in variants(route, naming != "taup")]
        itinerary, names = (
            make_itinerary(routes, self.stack),
            np.array([*(route.name for route, _ in routes), ""], object),
        )
        bounces = np.array([*(self._is_depth_phase(route) for route, _ in routes), False])
        return _Plan(itinerary, direct_tables(self.stack, itinerary), names, phase.sh, bounces)

    def _arrivals(self, request: PhaseRequest, queries: DepthPairs) -> tuple[Search, Records]:
        itinerary, direct, *_ = self._plan(request.phase, request.naming)
        search, count = make_search(self.stack, itinerary, request.all_arrivals), len(queries.distance)
        arrivals = np.empty((count, 4 if request.all_arrivals else 1), ARRIVAL)
        if request.all_arrivals:
            while (most := find_arrivals(search, queries, arrivals)) > arrivals.shape[1]:
                arrivals = np.empty((count, most), ARRIVAL)
            arrivals = np.ascontiguousarray(arrivals[:, :most])
        elif direct:
            find_first(direct, queries, arrivals.ravel())
        else:
            find_arrivals(search, queries, arrivals)
        return search, arrivals

    def _search(self, request: PhaseRequest, pairs: Pairs) -> tuple[Found, Columns]:
        queries, names = pairs.depths_and_distances(), self._plan(request.phase, request.naming).names
        search, arrivals = self._arrivals(request, queries)
        status = pair_status(arrivals["route"] >= 0, pairs, -1e300, 1e300)
        labels = {"branch": names[arrivals["route"]], "status": status, "flags": np.zeros(status.shape, FLAGS_DTYPE)}
        return Found(search, queries, arrivals.ravel(), arrivals.shape[1]), labels

    def _amplitudes(self, found: Found, sh: bool) -> Columns:
        unknown = np.full(len(self.model.depth), np.nan)
        values = np.array([self.model.values.get(name, unknown) for name in ("qp", "qs", "density")])
        values = np.column_stack([values[:, 0], values]).copy()  # with the stack's layer 0
        quality, density = values[:2], values[2]
        amplitudes = no_amplitudes(len(found.arrivals))
        fill_amplitudes(found, quality, density, sh, amplitudes)
        return amplitude_columns(amplitudes, found.slots)


@lru_cache(8)
def _half_space(velocity: float) -> LayeredSolver:
    values = {"vp": velocity, "vs": velocity / 2, "vp_gradient": 0.0, "vs_gradient": 0.0}
    return LayeredSolver(LayeredModel("surface", np.zeros(1), {name: np.array([at]) for name, at in values.items()}))


def _on_surface(pairs: Pairs) -> Pairs:
    """What is not known of the ends' heights stays unknown."""
    elevation = None if pairs.elevation is None else 0 * pairs.elevation
    return replace(
        pairs, source_depth=0 * pairs.source_depth, receiver_depth=0 * pairs.receiver_depth, elevation=elevation
    )


def _renamed(columns: Columns, route: Route) -> Columns:
    return {"branch": np.where(columns["branch"] == "", "", route.name).astype(object)}
