"""Any method in a gridded model, behind the call that every solver offers."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from raypipe.geography.geodesy import geocentric, geographic
from raypipe.models.gridded.grid import CARTESIAN, DEPTH
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.placing import map_of, placed
from raypipe.numerics.kernel import Floats, Integers
from raypipe.numerics.vectors import lengths_of
from raypipe.phases.grid_legs import GridLeg, first_arrival_alias, touches_top
from raypipe.results.columns import Columns, or_zero
from raypipe.results.status import Flag, Status
from raypipe.solvers.options import SolverOptions
from raypipe.solvers.shared.call import Pairs, PhaseRequest, Sampling
from raypipe.solvers.shared.ground import climb, cross_a_valley, leave_the_rock, lowered
from raypipe.solvers.shared.path_times import ellipticity_terms
from raypipe.solvers.shared.paths import Paths, assemble_paths, make_points, stepped
from raypipe.solvers.shared.rays import GridMethod, Rays, ray_columns


class GridSolver:
    """If it is `geographic`, the grid's latitudes are made geocentric, and rays get an `ellipticity_term`."""

    distance_name = "distance_km"
    radial = None

    def __init__(
        self,
        model: GriddedModel,
        method_in: Callable[[GriddedModel], GridMethod],
        options: SolverOptions,
        geographic: bool,
    ) -> None:
        self.model, self.options = model, options
        self._traced = model.geocentric if geographic else model
        self._is_flattened = self._traced is not model
        self.grid = self._traced.grid
        self.usual_step_km = model.grid.scale_km
        self.planar = self.grid.dims == ("x", "z")
        # A phase that bounces at the surface, or goes under a valley, is traced in the model without its air.
        self._method = cache(lambda confined: method_in(self._traced.under_ground if confined else self._traced))
        self.direct_method = self._method(False)

    def _legs(self, request: PhaseRequest) -> tuple[GridLeg, ...]:
        """Those of a phase that lie in the grid."""
        return self.model.legs(request.phase, request.naming)

    def _lacks_bounce_term(self, request: PhaseRequest, sources: Floats, stations: Floats) -> np.ndarray:
        """A depth phase lacks it unless the model has topography of its own."""
        legs = self._legs(request)
        return np.full(len(sources), legs[0].rises and legs[0].end == 0 and self._model_for(legs).is_level_on_top)

    def _model_for(self, legs: tuple[GridLeg, ...]) -> GriddedModel:
        return self._traced.under_ground if touches_top(legs) else self._traced

    def _refusals(self, legs: tuple[GridLeg, ...], sources: Floats, receivers: Floats) -> np.ndarray:
        """The status of each pair that cannot be traced, and NOT_COMPUTED for the others."""
        model = self._model_for(legs)
        status = np.full(len(sources), Status.NOT_COMPUTED, np.uint8)
        status[~(self.grid.holds(sources) & self.grid.holds(receivers))] = Status.OUTSIDE_MODEL
        status[np.isnan((sources + receivers) @ np.ones(3))] = Status.MISSING_COORDINATE
        for leg, ends in ((legs[0], sources), (legs[-1], receivers)):
            if not model.bars_any(leg.top, leg.bottom):
                continue
            rows = np.flatnonzero(status == Status.NOT_COMPUTED)
            # A turning leg may start or end above the surface that it is named for, which is not followed.
            beyond = rows[~model.lies_between(leg.top, leg.bottom, ends[rows])]
            status[beyond] = Status.NOT_FOLLOWED if leg.turns else Status.NO_SUCH_RAY
            status[rows[~model.carries(leg.wave, ends[rows])]] = Status.NO_SUCH_RAY
        if any(model.mean_slowness(leg.wave) == np.inf for leg in legs):
            status[status == Status.NOT_COMPUTED] = Status.NO_SUCH_RAY
        if self.model.blocky and not self.direct_method.follows_blocks:
            status[status == Status.NOT_COMPUTED] = Status.NOT_FOLLOWED
        return status

    def between(
        self, request: PhaseRequest, sources: Floats, receivers: Floats, sampling: Sampling | None
    ) -> tuple[Columns, Columns]:
        """Variables over (pair, arrival) for ends given as coordinates, and with a `sampling` the paths' points."""
        rays, parts = self._rays_between(request, sources, receivers, keep=sampling is not None)
        return self._columns(sources, receivers, rays, parts, sampling)

    def _columns(
        self,
        sources: Floats,
        receivers: Floats,
        rays: Rays,
        parts: list[tuple[Integers, Paths]],
        sampling: Sampling | None,
    ) -> tuple[Columns, Columns]:
        paths = None if sampling is None else stepped(assemble_paths(parts, rays.time.size), sampling)
        return ray_columns(self.grid, sources, receivers, rays, paths)

    def _rays_between(
        self, request: PhaseRequest, sources: Floats, receivers: Floats, keep: bool
    ) -> tuple[Rays, list[tuple[Integers, Paths]]]:
        """Every pair's rays; and if they are kept, their paths by (pair, arrival)."""
        legs = self.model.legs(request.phase, request.naming)
        status = self._refusals(legs, sources, receivers)
        starts, ends = (np.clip(each, *self.grid.bounds.T) for each in (sources, receivers))
        positions = self.grid.positions(starts)
        coincide = lengths_of(positions - self.grid.positions(ends)) < 1e-9
        at_source = (status == Status.NOT_COMPUTED) & coincide & (len(legs) == 1)
        rows = np.flatnonzero((status == Status.NOT_COMPUTED) & ~at_source)
        is_direct = len(legs) == 1
        crosses = cross_a_valley(self._traced, starts[rows], ends[rows]) if is_direct else np.zeros(len(rows), bool)
        rays, parts = self._traced_rows(request, legs, starts, ends, rows[~crosses], keep)
        if crosses.any():
            found, more_parts = self._under_valleys(request, legs, starts, ends, rows[crosses])
            rays.put(rows[crosses], found.take(rows[crosses]))
            parts += [(own * rays.time.shape[1], paths) for own, paths in more_parts if keep]
        rays.status[status != Status.NOT_COMPUTED] = status[status != Status.NOT_COMPUTED, None]
        rays.time[at_source, 0], rays.status[at_source, 0] = 0.0, Status.OK
        for name in rays.more.keys() & {"time_error", "ellipticity_term"}:
            rays.more[name][at_source, 0] = 0.0
        self._flag_stand_ins(request, sources, rays)
        if keep:
            alone = Paths(np.ones(at_source.sum(), np.int64), make_points(positions[at_source]))
            parts.append((np.flatnonzero(at_source) * rays.time.shape[1], alone))
        return rays, parts

    def _traced_rows(
        self,
        request: PhaseRequest,
        legs: tuple[GridLeg, ...],
        sources: Floats,
        receivers: Floats,
        rows: Integers,
        keep: bool,
        confined: bool = False,
    ) -> tuple[Rays, list[tuple[Integers, Paths]]]:
        """Rays for all pairs, of which some rows are traced; and if they are kept, paths by (pair, arrival)."""
        rays, parts = None, []
        method = self._method(confined or touches_top(legs))
        # The ellipticity term is an integral along the path.
        with_paths = keep or (self._is_flattened and not method.gives_ellipticity)
        for part, found, paths in method.batches(legs, sources[rows], receivers[rows], with_paths):
            if not self._is_flattened:
                found.more.pop("ellipticity_term", None)
            elif "ellipticity_term" not in found.more:
                found.more["ellipticity_term"] = ellipticity_terms(self._traced, paths).reshape(found.time.shape)
            slots = found.time.shape[1] if request.all_arrivals else 1
            rays = rays or Rays.none(len(sources), slots)
            rays.put(rows[part], found)
            if keep:
                kept = np.arange(found.time.size).reshape(found.time.shape)[:, :slots]
                paths = paths if kept.size == found.time.size else paths.take(kept.ravel())
                parts.append(((rows[part, None] * slots + np.arange(slots)).ravel(), paths))
        assert rays is not None
        return rays, parts

    def _under_valleys(
        self, request: PhaseRequest, legs: tuple[GridLeg, ...], sources: Floats, receivers: Floats, rows: Integers
    ) -> tuple[Rays, list[tuple[Integers, Paths]]]:
        """As `_traced_rows`, but kept to the rock. A method that shoots its rays cannot bend them round the ground."""
        rock = self._traced.under_ground
        (starts, source_heights), (ends, receiver_heights) = lowered(rock, sources), lowered(rock, receivers)
        first_only = replace(request, all_arrivals=False)
        rays, parts = self._traced_rows(first_only, legs, starts, ends, rows, keep=True, confined=True)
        rays.time += climb(rock, legs[0].wave, rays, (starts, ends), (source_heights, receiver_heights), plane=False)
        kept = []
        for own, paths in parts:
            in_air = leave_the_rock(rock, paths)
            lost = Rays.none(in_air.sum(), 1, **{name: values.dtype.type for name, values in rays.more.items()})
            lost.status[:] = Status.NOT_FOLLOWED
            rays.put(own[in_air], lost)
            kept.append((own[~in_air], paths.take(np.flatnonzero(~in_air))))
        return rays, kept

    def _flag_stand_ins(self, request: PhaseRequest, sources: Floats, rays: Rays) -> None:
        """The first arrival stands in for a crustal branch, and for p or s where it leaves downward."""
        stands_in = np.full(rays.time.shape, bool(first_arrival_alias(request.phase, request.naming)))
        if request.phase in ("p", "s"):
            stands_in = self.grid.components(sources, rays.leaving)[DEPTH] > 0
        rays.flags[stands_in & (rays.status == Status.OK)] |= Flag.FIRST_ARRIVAL_USED.value

    def on_earth(
        self, request: PhaseRequest, sources: Floats, stations: Floats, sampling: Sampling | None
    ) -> tuple[Columns, Columns]:
        """`between` for ends with geographic latitudes.

        A station, or the source of a direct wave, may be above the top.
        """
        legs = self._legs(request)
        sources, source_heights = self._geocentric(sources), np.zeros(len(sources))
        if len(legs) == 1:
            sources, source_heights = lowered(self._traced, sources)
        stations, station_heights = self._brought_down(legs, self._geocentric(stations))
        rays, parts = self._rays_between(request, sources, stations, keep=sampling is not None)
        columns, points = self._columns(sources, stations, rays, parts, sampling)
        gained = np.zeros(rays.time.shape)
        if source_heights.any() or station_heights.any():
            plane = request.plane_wave and self.grid.geometry != CARTESIAN
            gained = climb(
                self._traced, legs[-1].wave, rays, (sources, stations), (source_heights, station_heights), plane
            )
        columns["time"] = columns["time"] + gained
        if slowness_error := self.direct_method.vertical_slowness_error:
            columns["time_error"] = columns["time_error"] + slowness_error * np.abs(gained)
        if self._is_flattened and points:
            points["latitude"] = geographic(points["latitude"], self.model.flattening)
        return columns, points

    def _geocentric(self, coordinates: Floats) -> Floats:
        coordinates = np.array(coordinates)
        if self._is_flattened:
            latitude = coordinates[:, 0]
            coordinates[:, 0] = np.where(np.abs(latitude) <= 90, geocentric(latitude, self.model.flattening), latitude)
        return coordinates

    def as_given(self, coordinates: Floats) -> Floats:
        """The reverse of `_geocentric`."""
        if not self._is_flattened:
            return coordinates
        return np.column_stack([geographic(coordinates[:, 0], self.model.flattening), coordinates[:, 1:]])

    def _brought_down(self, legs: tuple[GridLeg, ...], stations: Floats) -> tuple[Floats, Floats]:
        """Stations in the model, and how far each stood above it."""
        # A station stands on rock, as it does in a radial model, even where the model has water.
        return lowered(self._model_for(legs), stations, int(self.model.landmarks.sea_floor))

    def _stations(self, pairs: Pairs) -> Floats:
        assert pairs.receiver_position is not None
        return placed(self.model, pairs.receiver_position, pairs.at_stations().receiver_depth, pairs.local)

    def ray_ends(self, legs: tuple[GridLeg, ...], pairs: Pairs) -> Floats:
        """Where the method is asked to end the rays to some stations. One that no ray can get to is left out."""
        stations = self._brought_down(legs, self._geocentric(self._stations(pairs)))[0]
        is_traced = self._refusals(legs, stations, stations) == Status.NOT_COMPUTED
        return np.clip(stations[is_traced], *self.grid.bounds.T)

    def arrivals(self, request: PhaseRequest, pairs: Pairs) -> Columns:
        return self._answer(request, pairs, None)[0]

    def paths(self, request: PhaseRequest, pairs: Pairs, sampling: Sampling) -> tuple[Columns, Columns]:
        rays, points = self._answer(request, pairs, sampling)
        if "x_km" in points and not pairs.local:
            points["longitude"], points["latitude"] = map_of(self.model).to_longitude_latitude(
                points["x_km"], points["y_km"]
            )
        return rays, points

    def _answer(self, request: PhaseRequest, pairs: Pairs, sampling: Sampling | None) -> tuple[Columns, Columns]:
        """The elevation term is the station's height times the ray's vertical slowness."""
        assert pairs.source_position is not None and pairs.elevation is not None
        sources = placed(self.model, pairs.source_position, pairs.source_depth, pairs.local)
        stations = self._stations(pairs)
        columns, points = self.on_earth(request, sources, stations, sampling)
        if self.grid.geometry == CARTESIAN and not pairs.local:  # a map's y need not point north
            for name, ends in (("takeoff_azimuth", sources), ("back_azimuth", stations)):
                columns[name] = map_of(self.model).true_azimuth(ends[:, :1], ends[:, 1:2], columns[name])
        term = pairs.elevation[:, None] * or_zero(columns["vertical_slowness"])
        columns |= {"time": columns["time"] - or_zero(term), "elevation_term": term}
        if request.corrections:
            is_lacking = self._lacks_bounce_term(request, sources, stations)[:, None]
            columns["bounce_term"] = np.where(is_lacking, np.nan, np.zeros(term.shape))
        branch = first_arrival_alias(request.phase, request.naming) or request.phase
        return columns | {"branch": np.array(["", branch], object)[1 * (columns["status"] == Status.OK)]}, points
