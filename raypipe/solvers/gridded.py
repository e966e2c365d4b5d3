"""Any method in a gridded model, behind the call that every solver offers."""

from typing import Protocol

import numpy as np

from raypipe.kernel import Floats
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.placing import height_above, map_of, placed
from raypipe.phases.stages import Stage, parse_stages, stands_for
from raypipe.solvers.base import Pairs, Request, Sampling
from raypipe.solvers.grid.pairs import SweptPairs
from raypipe.solvers.grid.sweep import Scheme, Sweeper
from raypipe.solvers.spatial import Paths, Rays, Settings, gathered, ray_columns, stepped
from raypipe.solvers.twopoint.methods import TwoPoint
from raypipe.solvers.wavefront.solver import Wavefronts
from raypipe.status import Flag, Status
from raypipe.variables import Columns


class Method(Protocol):
    def rays(
        self, stages: tuple[Stage, ...], sources: Floats, receivers: Floats, with_paths: bool
    ) -> tuple[Rays, Paths]:
        """For distinct ends inside the grid, given as coordinates."""


class GridSolver:
    distance_name = "distance_km"

    def __init__(self, model: GriddedModel, settings: Settings) -> None:
        self.model, self.grid, self.usual_step_km = model, model.grid, float(model.grid.steps_km.min())
        self.planar = self.grid.dims == ("x", "z")
        self._method: Method
        if settings.method in ("fmm", "spr"):
            self._method = SweptPairs(Sweeper(model, Scheme(settings.method)), settings.sweep_from)
        else:
            self._method = (Wavefronts if settings.method == "wavefront" else TwoPoint)(model, settings)

    def between(
        self, request: Request, sources: Floats, receivers: Floats, sampling: Sampling | None
    ) -> tuple[Columns, Columns]:
        """Variables over (pair, arrival) for ends given as coordinates, and with a `sampling` the paths' points."""
        stages = parse_stages(request.phase, request.naming, self.model.landmarks, self.model.anisotropic)
        inside = self.grid.holds(sources) & self.grid.holds(receivers)
        ends = [np.clip(each, *self.grid.bounds.T) for each in (sources, receivers)]
        positions = self.grid.positions(ends[0])
        at_source = (
            inside & (np.linalg.norm(positions - self.grid.positions(ends[1]), axis=1) < 1e-9) & (len(stages) == 1)
        )
        has_speeds = all(self.model.mean_slowness(stage.wave) < np.inf for stage in stages)
        rows = np.flatnonzero(inside & ~at_source & has_speeds)
        found, paths = self._method.rays(stages, ends[0][rows], ends[1][rows], sampling is not None)
        slots = found.time.shape[1] if request.all_arrivals else 1
        rays, numbers = Rays.none(len(sources), slots), np.arange(found.time.size).reshape(found.time.shape)[:, :slots]
        rays.put(rows, found)
        rays.status[~inside] = Status.OUTSIDE_MODEL
        rays.status[np.isnan(sources + receivers).any(axis=1)] = Status.MISSING_COORDINATE
        rays.time[at_source, 0], rays.status[at_source, 0] = 0.0, Status.OK
        if stands_for(request.phase, request.naming):
            rays.flags[rays.status == Status.OK] |= Flag.FIRST_ARRIVAL_USED.value
        if sampling is None:
            return ray_columns(self.grid, sources, receivers, rays, None)
        alone = Paths(np.ones(at_source.sum(), np.int64), np.pad(positions[at_source], ((0, 0), (0, 2))))
        parts = [
            ((rows[:, None] * slots + np.arange(slots)).ravel(), paths.take(numbers.ravel())),
            (np.flatnonzero(at_source) * slots, alone),
        ]
        return ray_columns(self.grid, sources, receivers, rays, stepped(gathered(parts, rays.time.size), sampling))

    def arrivals(self, request: Request, pairs: Pairs) -> Columns:
        return self._answer(request, pairs, None)[0]

    def paths(self, request: Request, pairs: Pairs, sampling: Sampling) -> tuple[Columns, Columns]:
        rays, points = self._answer(request, pairs, sampling)
        if "x_km" in points and not pairs.local:
            points["longitude"], points["latitude"] = map_of(self.model)(points["x_km"], points["y_km"], inverse=True)
        return rays, points

    def _answer(self, request: Request, pairs: Pairs, sampling: Sampling | None) -> tuple[Columns, Columns]:
        """The elevation term is the station's height times the ray's vertical slowness."""
        assert pairs.source_position is not None and pairs.receiver_position is not None and pairs.elevation is not None
        depth = pairs.at_stations().receiver_depth
        above = height_above(self.grid, depth)
        sources = placed(self.model, pairs.source_position, pairs.source_depth, pairs.local)
        receivers = placed(self.model, pairs.receiver_position, depth + above, pairs.local)
        columns, points = self.between(request, sources, receivers, sampling)
        upward = np.nan_to_num(columns["vertical_slowness"])
        term = pairs.elevation[:, None] * upward
        columns |= {"time": columns["time"] + above[:, None] * upward - np.nan_to_num(term), "elevation_term": term}
        branch = stands_for(request.phase, request.naming) or request.phase
        return columns | {"branch": np.where(columns["status"] == Status.OK, branch, "").astype(object)}, points
