"""Pairs whose source lies outside a regional grid that has a reference model.

The source's field is the one that `sweep` gives: the wave is traced to the grid's faces through the reference, and
swept from there. The ray leaves its source as the reference ray does.
"""

import re
from dataclasses import replace

import numpy as np

from raypipe.errors import PhaseError
from raypipe.models.gridded.grid import DEPTH
from raypipe.models.radial import RadialModel
from raypipe.numerics.kernel import Floats, Integers
from raypipe.phases.grid_legs import GridLeg
from raypipe.results.status import Status
from raypipe.solvers.depth_only.reference_rays.solver import reference_solver
from raypipe.solvers.shared.call import PhaseRequest, blocks
from raypipe.solvers.shared.grid_solver import GridSolver
from raypipe.solvers.shared.grouping import by_end
from raypipe.solvers.shared.paths import Paths, assemble_paths
from raypipe.solvers.shared.rays import Rays
from raypipe.solvers.sweeps.fields.distant import distant_legs, radial_arrivals, radial_pairs
from raypipe.solvers.sweeps.fields.field import Field, largest_at_corners
from raypipe.solvers.sweeps.fields.rays import field_rays
from raypipe.solvers.sweeps.fields.recipe import FieldRecipe, SweptFields
from raypipe.solvers.two_point.teleseismic.perturbation import reference_paths

_DEPTH_PHASE = re.compile("[ps]w?[PS]")
# A point is on a face of the grid if it is this near, in km or degrees.
_ON_FACE = 1e-6


class SweepSolver(GridSolver):
    """The solver of the methods that sweep fields."""

    _field_tolerance_s: float | None = None

    @property
    def _reference(self) -> RadialModel | None:
        """None for a relocation, whose events must stay in the grid."""
        return self.model.reference if self.model.is_spherical and not self.options.for_trials else None

    def _is_distant(self, sources: Floats, receivers: Floats) -> np.ndarray:
        """A source that is merely above the grid is not."""
        if self._reference is None:
            return np.zeros(len(sources), bool)
        under_top = np.column_stack([sources[:, :DEPTH], np.maximum(sources[:, DEPTH], self.grid.axes[DEPTH][0])])
        is_on_planet = np.isfinite(sources).all(axis=1) & (np.abs(sources[:, 0]) <= 90)
        return np.asarray(is_on_planet & ~self.grid.holds(under_top) & self.grid.holds(receivers))

    def _legs(self, request: PhaseRequest) -> tuple[GridLeg, ...]:
        try:
            return super()._legs(request)
        except PhaseError as error:
            if self._reference is None:
                raise
            try:
                return self._distant_legs(request)
            except PhaseError:
                raise error from None

    def _distant_legs(self, request: PhaseRequest) -> tuple[GridLeg, ...]:
        assert self._reference is not None
        legs = distant_legs(self._traced.under_ground, self._reference, request.phase, request.naming)
        return tuple(each.leg for each in legs)

    def _lacks_bounce_term(self, request: PhaseRequest, sources: Floats, stations: Floats) -> np.ndarray:
        is_lacking = super()._lacks_bounce_term(request, sources, stations)
        if self._reference is not None and _DEPTH_PHASE.match(request.phase):
            under_stations = np.column_stack([stations[:, :DEPTH], np.full(len(stations), self.grid.axes[DEPTH][0])])
            is_lacking |= self._is_distant(self._geocentric(sources), self._geocentric(under_stations))
        return is_lacking

    def _rays_between(
        self, request: PhaseRequest, sources: Floats, receivers: Floats, keep: bool
    ) -> tuple[Rays, list[tuple[Integers, Paths]]]:
        distant = np.flatnonzero(self._is_distant(sources, receivers))
        try:
            rays, parts = super()._rays_between(request, sources, receivers, keep)
        except PhaseError:  # the grid has no such phase, though the reference may
            if not len(distant):
                raise
            rays, parts = Rays.none(len(sources), time_error=float), []
            rays.status[:] = Status.UNKNOWN_PHASE
        if not len(distant):
            return rays, parts
        try:
            leg_count = len(self._distant_legs(request))
        except PhaseError:  # such as one that names the grid's interfaces by their numbers
            rays.status[distant] = Status.UNKNOWN_PHASE
            return rays, parts
        if keep and leg_count > 1:
            rays.status[distant] = Status.NOT_FOLLOWED
            return rays, parts

        scheme, tolerance_s = self.options.scheme, self._field_tolerance_s
        recipe = FieldRecipe(
            self._traced, scheme, request.phase, self._reference, False, tolerance_s, naming=request.naming
        )
        groups, wave = list(by_end(sources[distant])), PhaseRequest(request.phase, request.naming)
        for block in blocks(len(groups), recipe.at_once):
            fields = recipe.fields(np.array([source for source, _ in groups[block]]))
            for (source, own), *arrays in zip(groups[block], *fields, strict=True):
                rows, swept = distant[own], SweptFields(*arrays)
                field = Field(recipe.nodes, swept.time, None)
                ends = np.clip(receivers[rows], *self.grid.bounds.T)
                rays.put(rows, self._sampled(field, swept, wave, source, ends))
                if keep:
                    found = rays.status[rows, 0] == Status.OK
                    parts.append((rows[found], self._paths(field, wave, source, ends[found])))
        return rays, parts

    def _sampled(self, field: Field, swept: SweptFields, wave: PhaseRequest, source: Floats, ends: Floats) -> Rays:
        assert self._reference is not None
        radial = radial_arrivals(
            self.grid, source, self._reference, replace(wave, corrections=self._is_flattened), ends
        )
        rays = Rays.none(len(ends))
        rays.time[:, 0], rays.arriving[:, 0] = field.sample(ends)
        found = np.isfinite(rays.time[:, 0] + radial["time"])
        rays.time[~found] = rays.arriving[~found] = np.nan
        # At the edge of a shadow the reference has a ray where the field has no time.
        rays.status[:, 0] = np.where(found | (radial["status"] != Status.OK), radial["status"], Status.NOT_FOLLOWED)
        rays.flags[:, 0] = found * (radial["flags"] | largest_at_corners(field.grid, swept.flags, ends))
        rays.more["time_error"] = np.where(found, largest_at_corners(field.grid, swept.time_error, ends), np.nan)[
            :, None
        ].astype(float)
        if self._is_flattened:
            rays.more["ellipticity_term"] = rays.time * (radial["ellipticity_term"] / radial["time"])[:, None]

        azimuth = radial_pairs(self.grid, source, ends).azimuth
        assert azimuth is not None
        heading = np.radians(azimuth + 180 * (radial["arc_deg"] % 360 > 180))
        horizontal = np.degrees(radial["slowness"]) / (self.grid.radius - source[DEPTH])
        east_north_down = np.column_stack(
            [horizontal * np.sin(heading), horizontal * np.cos(heading), -radial["dt_ddepth"]]
        )
        rays.leaving[found, 0] = east_north_down[found] @ self.grid.frames(source[None])[0]
        return rays

    def _paths(self, field: Field, wave: PhaseRequest, source: Floats, ends: Floats) -> Paths:
        """The reference ray to the point where the field's own ray enters the grid, and then that ray."""
        assert self._reference is not None
        traced = field_rays([field], ends, self._distant_legs(wave))[1]
        coordinates = self.grid.from_positions(traced.positions)
        from_faces = np.abs(coordinates[..., None] - self.grid.bounds)
        from_faces[:, DEPTH, 0] = np.inf  # no ray enters by the top
        entries = traced.starts  # traced back, a ray slides along the face that it has reached
        on_face = np.flatnonzero(from_faces.min(axis=(1, 2)) < _ON_FACE)
        np.maximum.at(entries, traced.owners[on_face], on_face)
        is_inside = np.arange(len(coordinates)) > entries[traced.owners]
        inside = Paths(traced.ends - entries, traced.points[is_inside])
        on_sphere = replace(self._traced, flattening=0.0)  # the coordinates are geocentric already
        pairs = radial_pairs(self.grid, source, coordinates[entries])
        outside = reference_paths(on_sphere, reference_solver(self._reference), wave, pairs)
        rays = np.arange(len(ends))
        return assemble_paths([(rays, outside), (rays, inside)], len(ends))
