"""Where an event can be in a model, and how it is moved there.

An origin is a row of two map coordinates, depth, and seconds by its event's clock. A step is a row of km east,
km north, km down, and seconds.
"""

import math

import numpy as np

from raypipe.geography.geodesy import (
    distance_azimuth,
    east_and_north,
    is_earth,
    km_per_degree,
    length_and_azimuth,
)
from raypipe.geography.sites import reached_from, site_at
from raypipe.models.base import INSIDE_KM
from raypipe.numerics.angles import azimuth_of
from raypipe.numerics.kernel import Floats, kernel, plain
from raypipe.prediction.operator import ForwardOperator

EAST, NORTH, DOWN, TIME = range(4)
# No earthquake is deeper than this.
_DEEPEST_KM = 750.0


class Region:
    def __init__(self, operator: ForwardOperator, local: bool) -> None:
        self.model, self._tables = operator.source_model, operator.tables
        self._ground = None if local else operator.ground
        # With the ISC's plane-wave term, rays end at sea level, and no event is above it.
        self._reaches_stations = not (operator.request.plane_wave and self.model.is_spherical)
        self.local, self.is_planar, self.has_depth = local, operator.solver.planar, self.model.has_depth
        self.km_per_degree = km_per_degree(self.model.radius_km)

    def moved(self, origins: Floats, steps: Floats) -> Floats:
        moved = origins + steps
        if not self.local:
            _move_on_globe(
                plain(origins), plain(steps), float(self.model.radius_km), float(self.model.flattening), moved
            )
        return moved

    def apart(self, origins: Floats, others: Floats) -> tuple[Floats, Floats]:
        """Distance in km and azimuth in degrees, between epicentres."""
        if self.local:
            east, north = np.nan_to_num(others[:, :2] - origins[:, :2], nan=0.0).T
            east = np.where(np.isnan(others[:, 0] - origins[:, 0]), np.nan, east)
            return length_and_azimuth(east, north)
        degrees, azimuth = distance_azimuth(
            origins[:, 0], origins[:, 1], others[:, 0], others[:, 1], self.model.flattening
        )
        return degrees * self.km_per_degree, azimuth

    def offsets(self, origins: Floats, others: Floats) -> Floats:
        """The steps that lead from some origins to others."""
        km, azimuth = self.apart(origins, others)
        steps = others - origins
        steps[:, EAST], steps[:, NORTH] = east_and_north(km, azimuth)
        return steps

    def nearest_interface(self, origins: Floats) -> Floats:
        """Its depth under each epicentre; NaN in a model that has none."""
        depths = self.model.interface_depths(origins[:, :DOWN], self.local)
        if not len(depths):
            return np.full(len(origins), np.nan)
        return np.asarray(depths[np.abs(depths - origins[:, DOWN]).argmin(axis=0), np.arange(len(origins))])

    def is_beyond_tables(self, origins: Floats) -> np.ndarray:
        """Which lie in cells that are too wide for the station tables that they were found by."""
        if self._tables is None:
            return np.zeros(len(origins), bool)
        return self._tables.is_beyond_tables(origins[:, :DOWN], origins[:, DOWN], self.local)

    def depth_limits(self, origins: Floats, highest_km: Floats) -> Floats:
        """The least and the greatest depth under each epicentre.

        The least is that of the model's rock. A model that reaches higher is cut at the topography, or where that is
        not known at the height of the highest station, or at sea level.
        """
        model, limits = self.model, self.model.depth_limits(origins[:, :DOWN], self.local)
        ground = np.minimum(-highest_km * self._reaches_stations, 0)
        if self._ground is not None:
            height = self._ground.height_km(origins[:, 0], origins[:, 1])
            ground = np.where(np.isnan(height), ground, -height)
        limits[:, 0] = np.maximum(limits[:, 0], ground)
        limits[:, 0] += INSIDE_KM * (limits[:, 0] > 0)
        limits[:, 1] = np.minimum(limits[:, 1], _DEEPEST_KM if is_earth(model.radius_km) else model.radius_km)
        return limits


@kernel()
def _move_on_globe(origins: Floats, steps: Floats, radius_km: float, flattening: float, moved: Floats) -> None:
    for row in range(len(moved)):
        east, north = steps[row, EAST], steps[row, NORTH]
        start, degrees = (
            site_at(origins[row, 0], origins[row, 1], flattening),
            math.degrees(math.sqrt(east**2 + north**2) / radius_km),
        )
        moved[row, 0], moved[row, 1] = reached_from(start, azimuth_of(east, north), degrees, flattening)
