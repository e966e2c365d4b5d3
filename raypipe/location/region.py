"""Where an event can be in a model, and how it is moved there.

An origin is a row of two map coordinates, depth, and seconds by its event's clock. A step is a row of km east,
km north, km down, and seconds.
"""

import numpy as np

from raypipe.geography.geodesy import along_circle, distance_azimuth, great_circle, is_earth, km_per_degree
from raypipe.models.base import Model
from raypipe.models.gridded.grid import DEPTH, SHELL
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.placing import placed
from raypipe.models.layered import LayeredModel
from raypipe.models.radial import RadialModel
from raypipe.numerics.kernel import Floats
from raypipe.prediction.crust import radial_solver
from raypipe.solvers.shared.call import Solver
from raypipe.solvers.shared.grid_solver import GridSolver
from raypipe.solvers.sweeps.tables.grids import in_wide_cells
from raypipe.solvers.sweeps.tables.solver import TabledPairs

EAST, NORTH, DOWN, TIME = range(4)
# No earthquake is deeper than this.
_DEEPEST_KM = 750.0
# An event is kept this far inside the model, so that it is still inside once it has been written to a file.
_INSIDE_KM = 1e-6


class Region:
    def __init__(self, solver: Solver, local: bool) -> None:
        self.model: Model = (radial_solver(solver) or solver).model
        self.local, self.is_planar = local, solver.planar
        self.has_depth = not (isinstance(self.model, GriddedModel) and self.model.grid.geometry == SHELL)
        method = solver.direct_method if isinstance(solver, GridSolver) else None
        self._is_tabled = isinstance(method, TabledPairs) and method.for_trials
        self.km_per_degree = km_per_degree(self.model.radius_km)

    def moved(self, origins: Floats, steps: Floats) -> Floats:
        moved = origins + steps
        if not self.local:
            heading, flattening = np.degrees(np.arctan2(steps[:, EAST], steps[:, NORTH])), self.model.flattening
            circle = great_circle(origins[:, 0], origins[:, 1], heading, flattening)
            degrees = np.hypot(steps[:, EAST], steps[:, NORTH]) / self.km_per_degree
            moved[:, 0], moved[:, 1] = along_circle(*circle, degrees, flattening)
        return moved

    def apart(self, origins: Floats, others: Floats) -> tuple[Floats, Floats]:
        """Distance in km and azimuth in degrees, between epicentres."""
        if self.local:
            east, north = np.nan_to_num(others[:, :2] - origins[:, :2], nan=0.0).T
            east = np.where(np.isnan(others[:, 0] - origins[:, 0]), np.nan, east)
            return np.hypot(east, north), np.degrees(np.arctan2(east, north)) % 360
        degrees, azimuth = distance_azimuth(
            origins[:, 0], origins[:, 1], others[:, 0], others[:, 1], self.model.flattening
        )
        return degrees * self.km_per_degree, azimuth

    def nearest_interface(self, origins: Floats) -> Floats:
        """Its depth under each epicentre; NaN in a model that has none."""
        model = self.model
        if isinstance(model, GriddedModel):
            each = [model.surface_at(surface, self._in_grid(model, origins)) for surface in range(1, len(model.slabs))]
        else:
            assert isinstance(model, RadialModel | LayeredModel)
            each = [np.full(len(origins), depth) for depth in model.landmarks.interfaces]
        depths = np.array(each or [np.full(len(origins), np.nan)])
        return np.asarray(depths[np.abs(depths - origins[:, DOWN]).argmin(axis=0), np.arange(len(origins))])

    def is_beyond_tables(self, origins: Floats) -> np.ndarray:
        """Which lie in cells that are too wide for the station tables that they were found by."""
        if not (self._is_tabled and isinstance(self.model, GriddedModel)):
            return np.zeros(len(origins), bool)
        return in_wide_cells(self.model, self._in_grid(self.model, origins))

    def _in_grid(self, model: GriddedModel, origins: Floats) -> Floats:
        coordinates = np.nan_to_num(placed(model, origins[:, :2], origins[:, DOWN], self.local))
        return np.clip(coordinates, *np.nan_to_num(model.grid.bounds.T))

    def depth_limits(self, origins: Floats, highest_km: Floats) -> Floats:
        """The least and the greatest depth under each epicentre.

        The least is that of the model's rock. A model that reaches over the highest station is cut there.
        """
        model, limits = self.model, np.empty((len(origins), 2))
        if isinstance(model, RadialModel):
            limits[:] = model.landmarks.sea_floor, model.landmarks.floor - _INSIDE_KM
        elif isinstance(model, LayeredModel):
            limits[:] = max(model.landmarks.sea_floor, model.depth[0]), np.inf
        else:
            assert isinstance(model, GriddedModel)
            limits[:] = model.grid.axes[DEPTH][[0, -1]]
            floor = int(model.landmarks.sea_floor)
            if self.has_depth and (floor or model.air_nodes.any()):
                limits[:, 0] = model.under_ground.surface_at(floor, self._in_grid(model, origins))
        limits[:, 0] = np.maximum(limits[:, 0], np.minimum(-highest_km, 0))
        limits[:, 0] += _INSIDE_KM * (limits[:, 0] > 0)
        limits[:, 1] = np.minimum(limits[:, 1], _DEEPEST_KM if is_earth(model.radius_km) else model.radius_km)
        return limits
