"""Any method in a gridded model, behind the call that every solver offers."""

from functools import cached_property
from typing import Protocol

import numpy as np
import pyproj

from raypipe.errors import InputError
from raypipe.kernel import Floats
from raypipe.models.gridded.grid import CARTESIAN, SHELL
from raypipe.models.gridded.model import GriddedModel
from raypipe.phases.stages import Stage, parse_stages
from raypipe.solvers.base import Pairs, Request, Sampling
from raypipe.solvers.grid.pairs import SweptPairs
from raypipe.solvers.grid.sweep import Scheme, Sweeper
from raypipe.solvers.spatial import Paths, Rays, Settings, gathered, ray_columns, stepped
from raypipe.solvers.twopoint.methods import TwoPoint
from raypipe.solvers.wavefront.solver import Wavefronts
from raypipe.status import Status
from raypipe.variables import Columns

# A station up to this far above the grid is reached by a straight leg.
_HIGHEST_STATION_KM = 6.0


class Method(Protocol):
    def rays(
        self, stages: tuple[Stage, ...], sources: Floats, receivers: Floats, with_paths: bool
    ) -> tuple[Rays, Paths]:
        """For distinct ends inside the grid, given as coordinates."""


class GridSolver:
    distance_name = "distance_km"

    def __init__(self, model: GriddedModel, settings: Settings) -> None:
        self.model, self.grid, self.usual_step_km = model, model.grid, float(model.grid.steps_km.min())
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
        if sampling is None:
            return ray_columns(self.grid, sources, receivers, rays, None)
        alone = Paths(np.ones(at_source.sum(), np.int64), np.pad(positions[at_source], ((0, 0), (0, 2))))
        parts = [
            ((rows[:, None] * slots + np.arange(slots)).ravel(), paths.take(numbers.ravel())),
            (np.flatnonzero(at_source) * slots, alone),
        ]
        return ray_columns(self.grid, sources, receivers, rays, stepped(gathered(parts, rays.time.size), sampling))

    def arrivals(self, request: Request, pairs: Pairs) -> Columns:
        """The elevation term is the station's height times the ray's vertical slowness."""
        sources, receivers, above = self._ends(pairs)
        columns = self.between(request, sources, receivers, None)[0]
        columns["branch"] = np.where(columns["status"] == Status.OK, request.phase, "").astype(object)
        if pairs.elevation is None:
            return columns
        upward = np.nan_to_num(columns["vertical_slowness"])
        term = pairs.elevation[:, None] * upward
        return columns | {
            "time": columns["time"] + above[:, None] * upward - np.nan_to_num(term),
            "elevation_term": term,
        }

    def paths(self, request: Request, pairs: Pairs, sampling: Sampling) -> tuple[Columns, Columns]:
        rays, points = self.between(request, *self._ends(pairs)[:2], sampling)
        if "x_km" in points and not pairs.local and "y_km" in points:
            points["longitude"], points["latitude"] = self._map(points["x_km"], points["y_km"], inverse=True)
        return rays, points

    @cached_property
    def _map(self) -> pyproj.Proj:
        if not self.model.projection or "y" not in self.grid.dims:
            raise InputError(f"model {self.model.name} is Cartesian: give positions in km, or give it a `projection`")
        try:
            return pyproj.Proj(f"{pyproj.CRS(self.model.projection).to_proj4()} +units=km".replace("+units=m ", ""))
        except pyproj.exceptions.ProjError as error:
            raise InputError(f"model {self.model.name}: {error}") from None

    def coordinates(self, positions: Floats, depth: Floats, local: bool) -> Floats:
        """From latitude and longitude, or from x and y. A 2-D Cartesian grid holds only y = 0."""
        if self.grid.geometry != CARTESIAN and local:
            raise InputError(f"model {self.model.name} is spherical, and needs latitudes and longitudes")
        if self.grid.geometry == CARTESIAN and not local:
            positions = np.column_stack(self._map(positions[:, 1], positions[:, 0]))
        if self.grid.dims == ("x", "z"):
            positions = np.where(np.abs(positions[:, 1:]) > 0, np.inf, positions)
        return self.grid.coordinates(np.column_stack([positions, depth])[:, self.grid.places])

    def _ends(self, pairs: Pairs) -> tuple[Floats, Floats, Floats]:
        """The two ends' coordinates, and how far each station is above its receiver."""
        assert pairs.source_position is not None and pairs.receiver_position is not None
        depth = pairs.at_stations().receiver_depth
        above = np.clip(self.grid.axes[2][0] - depth, 0, _HIGHEST_STATION_KM) * (self.grid.geometry != SHELL)
        sources = self.coordinates(pairs.source_position, pairs.source_depth, pairs.local)
        return sources, self.coordinates(pairs.receiver_position, depth + above, pairs.local), above
