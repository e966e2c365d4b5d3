"""Rays from the fields of a sweep."""

from collections.abc import Sequence

import numpy as np

from raypipe.models.gridded.grid import CARTESIAN
from raypipe.models.gridded.medium import Medium
from raypipe.numerics.kernel import Floats
from raypipe.phases.grid_legs import GridLeg
from raypipe.results.status import Status
from raypipe.solvers.shared.paths import Paths, assemble_paths
from raypipe.solvers.shared.rays import Rays
from raypipe.solvers.sweeps.fields.descent import descend_all
from raypipe.solvers.sweeps.fields.field import Field

# Close to its source a traced ray is too rough to show how it leaves, so this many cells of it are fitted.
_FIT_CELLS = 4.0
# The fit is a parabola only if its far point is this many times as late as its near one; or else a straight line.
_LEAST_TIME_RATIO = 1.2
# The slowness on arrival is taken this fraction of the last step before the end.
_HAIR = 1e-4


def field_rays(
    fields: Sequence[Field],
    coordinates: Floats,
    legs: Sequence[GridLeg] = (GridLeg(0, 0, 1),),
    model: Medium | None = None,
) -> tuple[Rays, Paths]:
    """The rays to some points, traced back through each leg's field in turn."""
    grid, rays = fields[0].grid, Rays.none(len(coordinates))
    rays.time[:, 0], rays.arriving[:, 0] = fields[-1].sample(coordinates)
    outside = ~grid.holds(coordinates) & ~np.isnan(coordinates[:, 0])
    rays.status[np.isfinite(rays.time)] = Status.OK
    rays.status[outside] = Status.OUTSIDE_MODEL
    rows = np.flatnonzero(np.isfinite(rays.time[:, 0]))
    starts, parts = grid.positions(coordinates[rows]), []
    for number, (field, leg) in reversed(list(enumerate(zip(fields, legs, strict=True)))):
        side = 0 if leg.start < 0 else -1 if leg.rises else 1  # of the surface that the leg starts from
        backward = descend_all(field.interpolant, starts, model or field.interpolant.medium, max(leg.start, 0), side)
        backward.points["leg"], backward.points["wave"] = number, leg.wave
        parts.append((rows, backward))
        rows, starts = rows[backward.counts > 0], backward.positions[backward.ends[backward.counts > 0]]
    paths = assemble_paths(parts, len(coordinates)).take(np.arange(len(coordinates)), backward=True)
    rays.arriving[rows, 0] = _arriving(fields[-1], paths, rows)
    if fields[0].source is not None:
        rays.leaving[rows, 0] = _leaving(fields[0], paths, rows)
    return rays, paths


def _arriving(field: Field, paths: Paths, rows: np.ndarray) -> Floats:
    """The gradient just before the ray's end, which on an interface is that of the side it comes from."""
    last = paths.ends[rows]
    end, before = paths.positions[last], paths.positions[np.maximum(last - 1, paths.starts[rows])]
    inside = np.clip(field.grid.from_positions(end + _HAIR * (before - end)), *field.grid.bounds.T)
    return field.sample(inside)[1]


def _leaving(field: Field, paths: Paths, rows: np.ndarray) -> Floats:
    """The slowness at the source, from a parabola through it and two points a few cells along the ray."""
    assert field.source is not None
    paths, grid = paths.take(rows), field.grid
    first = paths.starts[paths.owners]
    offsets, times = paths.positions - paths.positions[first], paths.times - paths.times[first]
    east, north, down = grid.frames(field.source[None])[0]
    along_axes = np.array([east, north, down] if grid.geometry == CARTESIAN else [north, east, down])
    cells = np.abs(offsets @ along_axes.T / grid.cell_km(field.source)).max(axis=1)
    fractions = cells / np.minimum(cells[paths.ends], _FIT_CELLS)[paths.owners].clip(1e-300)
    near, far = (
        np.minimum(paths.starts + np.bincount(paths.owners[fractions < part], minlength=len(rows)), paths.ends)
        for part in (0.5, 1.0)
    )
    near_time, far_time = times[near, None], times[far, None]
    with np.errstate(all="ignore"):
        near_velocity, far_velocity = offsets[near] / near_time, offsets[far] / far_time
        curvature_term = np.nan_to_num((near_velocity - far_velocity) * near_time / (far_time - near_time))
        velocity = near_velocity + curvature_term * (far_time > _LEAST_TIME_RATIO * near_time)
        return velocity / (velocity**2).sum(axis=1, keepdims=True)
