"""Rays from the fields of a sweep."""

from collections.abc import Sequence

import numpy as np

from raypipe.models.gridded.grid import CARTESIAN
from raypipe.models.gridded.medium import Medium
from raypipe.numerics.kernel import Floats
from raypipe.phases.grid_legs import GridLeg
from raypipe.results.status import Status
from raypipe.solvers.shared.paths import Paths, Rays, assemble_paths
from raypipe.solvers.sweeps.fields.field import Field, descend_all

# Close to its source a traced ray is too rough to show how it leaves, so this many cells of it are fitted.
_FIT_CELLS = 4.0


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
    rays.status[np.isfinite(rays.time)], rays.status[outside] = Status.OK, Status.OUTSIDE_MODEL
    rows = np.flatnonzero(np.isfinite(rays.time[:, 0]))
    starts, parts = grid.positions(coordinates[rows]), []
    for number, (field, leg) in reversed(list(enumerate(zip(fields, legs, strict=True)))):
        side, counts = 0 if leg.start < 0 else -1 if leg.rises else 1, np.zeros(len(rows), np.int64)
        points = descend_all(field.interpolant, starts, model or field.interpolant.medium, max(leg.start, 0), side, counts)
        parts.append((rows, Paths(counts, np.column_stack([points, np.full(len(points), 4 * number + leg.wave)]))))
        rows, starts = rows[counts > 0], points[np.cumsum(counts)[counts > 0] - 1, :3]
    paths = assemble_paths(parts, len(coordinates)).take(np.arange(len(coordinates)), backward=True)
    rays.arriving[rows, 0] = _arriving(fields[-1], paths, rows)
    if fields[0].source is not None:
        rays.leaving[rows, 0] = _leaving(fields[0], paths, rows)
    return rays, paths


def _arriving(field: Field, paths: Paths, rows: np.ndarray) -> Floats:
    """The gradient a hair before the ray's end, which on an interface is that of the side it comes from."""
    last = paths.starts[rows] + paths.counts[rows] - 1
    end, before = paths.points[last, :3], paths.points[np.maximum(last - 1, paths.starts[rows]), :3]
    inside = np.clip(field.grid.from_positions(end + 1e-4 * (before - end)), *field.grid.bounds.T)
    return field.sample(inside)[1]


def _leaving(field: Field, paths: Paths, rows: np.ndarray) -> Floats:
    """The slowness at the source, from a parabola through it and two points a few cells along the ray."""
    assert field.source is not None
    paths, grid = paths.take(rows), field.grid
    offsets = paths.points[:, :4] - paths.points[paths.starts, :4][paths.owners]
    along_axes = grid.frames(field.source[None])[0][[0, 1, 2] if grid.geometry == CARTESIAN else [1, 0, 2]]
    cells = np.abs(offsets[:, :3] @ along_axes.T / grid.cell_km(field.source)).max(axis=1)
    fractions = cells / np.minimum(cells[paths.ends], _FIT_CELLS)[paths.owners].clip(1e-300)
    near, far = (
        offsets[np.minimum(paths.starts + np.bincount(paths.owners[fractions < part], minlength=len(rows)), paths.ends)]
        for part in (0.5, 1.0)
    )
    with np.errstate(all="ignore"):
        chords = near[:, :3] / near[:, 3:], far[:, :3] / far[:, 3:]
        bend = np.nan_to_num((chords[0] - chords[1]) * near[:, 3:] / (far - near)[:, 3:])
        velocity = chords[0] + bend * (far[:, 3:] > 1.2 * near[:, 3:])
        return velocity / (velocity**2).sum(axis=1, keepdims=True)
