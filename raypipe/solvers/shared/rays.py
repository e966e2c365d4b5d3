"""What every method on a grid gives for its pairs, and how that becomes variables."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from raypipe.geography.geodesy import length_and_azimuth
from raypipe.models.gridded.grid import Grid
from raypipe.numerics.kernel import Floats, Integers
from raypipe.phases.grid_legs import GridLeg
from raypipe.results.columns import Columns, blank
from raypipe.results.status import FLAGS_DTYPE, Status
from raypipe.solvers.shared.paths import Paths, running_lengths

# The variable of a path's points that goes with each of a grid's dimensions.
POINT_NAMES = {
    "x": "x_km",
    "y": "y_km",
    "z": "depth_km",
    "depth": "depth_km",
    "latitude": "latitude",
    "longitude": "longitude",
}


@dataclass
class Rays:
    """Arrays over (pair, arrival)."""

    time: Floats
    leaving: Floats  # the slowness vector at the source, in Cartesian components
    arriving: Floats  # and that at the receiver
    status: np.ndarray
    flags: np.ndarray
    more: Columns = field(default_factory=dict)  # the method's own variables

    @classmethod
    def none(cls, pairs: int, slots: int = 1, **more: type) -> "Rays":
        """Room for `slots` arrivals of each pair, with none found."""
        shape = pairs, slots
        return cls(
            time=np.full(shape, np.nan),
            leaving=np.full((*shape, 3), np.nan),
            arriving=np.full((*shape, 3), np.nan),
            status=np.full(shape, Status.NO_SUCH_RAY, np.uint8),
            flags=np.zeros(shape, FLAGS_DTYPE),
            more={name: blank(shape, np.dtype(kind)) for name, kind in more.items()},
        )

    def take(self, rows: Integers) -> "Rays":
        more = {name: values[rows] for name, values in self.more.items()}
        return Rays(self.time[rows], self.leaving[rows], self.arriving[rows], self.status[rows], self.flags[rows], more)

    def put(self, rows: Integers, part: "Rays") -> None:
        slots = min(part.time.shape[1], self.time.shape[1])
        for name in ("time", "leaving", "arriving", "status", "flags"):
            getattr(self, name)[rows, :slots] = getattr(part, name)[:, :slots]
        for name, values in part.more.items():
            if name not in self.more:
                self.more[name] = blank(self.time.shape, values.dtype)
            self.more[name][rows, :slots] = values[:, :slots]


# A method's answer, a part at a time so that the paths need not all be held: some rows, their rays and their paths.
Batches = Iterator[tuple[Integers, Rays, Paths]]


class GridMethod(Protocol):
    """A method that finds rays between points of one gridded model."""

    follows_blocks: bool  # whether it can cross a jump in speed from one cell to the next
    vertical_slowness_error: float  # the part by which that of its rays may be out, at the receiver
    gives_ellipticity: bool  # whether rays that come without their paths have an `ellipticity_term`

    def batches(self, legs: tuple[GridLeg, ...], sources: Floats, receivers: Floats, with_paths: bool) -> Batches:
        """For distinct ends inside the grid, given as coordinates."""


def ray_columns(
    grid: Grid, sources: Floats | None, receivers: Floats, rays: Rays, paths: Paths | None
) -> tuple[Columns, Columns]:
    """Variables over (pair, arrival), and over the points. The ends are given as coordinates."""
    sources = receivers if sources is None else np.broadcast_to(sources, receivers.shape)
    source_east, source_north, source_down = grid.components(sources, rays.leaving)
    east, north, down = grid.components(receivers, rays.arriving)
    source_horizontal, takeoff_azimuth = length_and_azimuth(source_east, source_north)
    horizontal, back_azimuth = length_and_azimuth(-east, -north)
    columns = {
        "time": rays.time,
        "slowness_km": horizontal,
        "takeoff_angle": length_and_azimuth(source_horizontal, source_down)[1],
        "takeoff_azimuth": takeoff_azimuth,
        "incidence_angle": length_and_azimuth(horizontal, -down)[1],
        "back_azimuth": back_azimuth,
        "takeoff_slowness": source_horizontal,
        "vertical_slowness": -down,
        "dt_ddepth": -source_down,
        **rays.more,
        "status": rays.status,
        "flags": rays.flags,
    }
    if paths is None:
        return columns, {}
    return columns | {"point_count": paths.counts.reshape(rays.time.shape)}, point_columns(grid, paths)


def point_columns(grid: Grid, paths: Paths) -> Columns:
    coordinates = grid.from_positions(paths.positions)
    named = {POINT_NAMES[name]: coordinates[:, place] for name, place in zip(grid.dims, grid.places, strict=True)}
    is_shear = paths.points["wave"] > 0
    return named | {"time": paths.times, "path_length_km": running_lengths(paths), "wave": is_shear.astype(np.uint8)}
