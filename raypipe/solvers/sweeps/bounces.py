"""Bounces off the underside of a surface, as in pP and PP (the review's section 3.1.3).

Time is swept from both ends of a pair, and the bounce is where the sum of the two is stationary on the surface. For
pP it is a local minimum. For PP it is a minimum across the path and mostly a maximum along it, which no single sweep
can find. The sum is sampled on a strip between the two ends.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_erosion
from scipy.special import expit

from raypipe.models.gridded.grid import DEPTH, Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers
from raypipe.phases.grid_legs import GridLeg, part_of, reversed_legs, turning_bounces
from raypipe.solvers.shared.paths import Paths, assemble_paths
from raypipe.solvers.shared.rays import Rays
from raypipe.solvers.sweeps.fields.field import Field
from raypipe.solvers.sweeps.fields.rays import field_rays
from raypipe.solvers.sweeps.sweeper import Sweeper

# From points that start pairs, and their other ends: the rows that share a sweep, and its fields.
Sweeps = Callable[[tuple[GridLeg, ...], Floats, Floats], Iterator[tuple[Integers, list[Field]]]]

# The strip's rows are even in log(u / (1 − u)), where u is the fraction of the way: a depth phase bounces very near
# to one end. Its columns are these fractions of u·(1 − u) times the distance to either side.
_ALONG, _ACROSS = np.linspace(-10, 10, 81), np.linspace(-0.8, 0.8, 9)
# The rays to this many of a pair's earliest stationary points are traced, since some are not of the phase.
_MOST_CANDIDATES = 6
# A ray counts as level, and so as either rising or falling, if the sine of its dip is less than this.
_LEVEL = 0.02
# The lit part of a surface is drawn in by this many points of its mesh, which is one cell of the grid.
_RIM_POINTS = 4
# Two times are those of one wave if they agree to these fractions: with the rim drawn in, and with the direct wave.
_SAME_WITHOUT_RIM, _SAME_AS_DIRECT = 1e-4, 1e-3


class _Half(NamedTuple):
    """Rays from one end of their pairs to the bounce."""

    rays: Rays
    paths: Paths


def two_sided_rays(
    model: GriddedModel, sweeps: Sweeps, legs: tuple[GridLeg, ...], sources: Floats, receivers: Floats
) -> tuple[Rays, Paths]:
    """For each pair, the earliest ray with a stationary bounce whose two parts are first arrivals."""
    (bounce,) = turning_bounces(legs)
    grid, surface = model.grid, legs[bounce].end
    outward = part_of(legs, 0, bounce + 1)
    inward = reversed_legs(part_of(legs, bounce + 1, len(legs)))
    across = _ACROSS if len(grid.dims) == 3 else np.zeros(1)

    def on_strip(rows: Integers, along: Floats, aside: Floats) -> Floats:
        return _strip_points(model, surface, sources[rows], receivers[rows], along, aside)

    sums = np.zeros((len(sources), len(_ALONG), len(across)))
    for part, starts, ends in ((outward, sources, receivers), (inward, receivers, sources)):
        for rows, fields in sweeps(part, starts, ends):
            pair, row, column = np.indices(sums[rows].shape).reshape(3, -1)
            points = on_strip(rows[pair], _ALONG[row], across[column])
            sums[rows] += fields[-1].sample(points)[0].reshape(sums[rows].shape)
    owners, along, aside = _stationary_points(sums, across, may_be_greatest=legs[bounce].turns)
    points = on_strip(owners, along, aside)

    first = _half_to(model, sweeps, outward, sources[owners], receivers[owners], points)
    second = _half_to(model, sweeps, inward, receivers[owners], sources[owners], points)
    time = (first.rays.time + second.rays.time)[:, 0]
    is_named = np.isfinite(time)
    if bounce == 0:
        is_named &= leaves_as_named(legs[0], dip_of(grid, sources[owners], first.rays.leaving[:, 0]))
    if legs[bounce].turns and legs[-1].turns:
        is_named &= dip_of(grid, receivers[owners], second.rays.leaving[:, 0]) > -_LEVEL
    order = np.flatnonzero(is_named)[np.lexsort((time[is_named], owners[is_named]))]
    best = order[np.diff(owners[order], prepend=-1) > 0]

    rays, rows = Rays.none(len(sources)), owners[best]
    rays.time[rows, 0] = time[best]
    rays.status[rows] = first.rays.status[best]
    rays.leaving[rows] = first.rays.leaving[best]
    rays.arriving[rows] = -second.rays.leaving[best]
    onward = second.paths.take(best).reversed(len(legs))
    return rays, assemble_paths([(rows, first.paths.take(best)), (rows, onward)], len(sources))


def dip_of(grid: Grid, coordinates: Floats, slowness: Floats) -> Floats:
    """The sine of the angle by which each slowness vector points below the horizontal."""
    return (grid.frames(coordinates)[:, DEPTH] * slowness).sum(axis=1) / np.linalg.norm(slowness, axis=1)


def leaves_as_named(leg: GridLeg, dip: Floats) -> np.ndarray:
    """Whether a first leg rises for p and falls for P. A leg of no length does either."""
    return ~(dip > _LEVEL) if leg.rises else ~(dip < -_LEVEL)


def _strip_points(
    model: GriddedModel, surface: int, sources: Floats, receivers: Floats, along: Floats, aside: Floats
) -> Floats:
    grid, fraction = model.grid, expit(along)
    centre = grid.between(sources, receivers, fraction, depth=np.zeros(len(along)))
    chord = grid.positions(receivers * (1, 1, 0)) - grid.positions(sources * (1, 1, 0))
    sideways = np.cross(grid.frames(grid.from_positions(centre))[:, DEPTH], chord)
    points = grid.from_positions(centre + (aside * fraction * (1 - fraction))[:, None] * sideways)
    points = np.clip(points, *grid.bounds.T)
    points[:, DEPTH] = np.maximum(model.surface_at(surface, points), grid.axes[DEPTH][0])
    return points


def _vertex(before: Floats, here: Floats, after: Floats) -> tuple[Floats, Floats]:
    """The offset, in steps, and the value of the extremum of a parabola through three values."""
    with np.errstate(all="ignore"):
        offset = np.clip(np.nan_to_num((before - after) / (2 * (before - 2 * here + after))), -0.5, 0.5)
        return offset, here + np.nan_to_num(offset * (after - before) / 4, posinf=0, neginf=0)


def _stationary_points(sums: Floats, across: Floats, may_be_greatest: bool) -> tuple[Integers, Floats, Floats]:
    """The pair of each of the earliest stationary points, and its place along and across the strip."""
    sums = np.pad(np.nan_to_num(sums, nan=np.inf), ((0, 0), (0, 0), (1, 1)), constant_values=np.inf)
    column = np.maximum(sums.argmin(axis=2, keepdims=True), 1)
    offset, transverse_minimum = _vertex(*(np.take_along_axis(sums, column + step, 2)[..., 0] for step in (-1, 0, 1)))
    aside = across[column[..., 0] - 1] + offset * np.ptp(across) / max(len(across) - 1, 1)

    # Straight over a source, a depth phase bounces at the strip's very start.
    padded = np.pad(transverse_minimum, ((0, 0), (1, 1)), constant_values=np.nan)
    padded[:, 0] = np.nan if may_be_greatest else np.inf
    before, after = padded[:, :-2], padded[:, 2:]
    stationary = (transverse_minimum <= before) & (transverse_minimum <= after) | may_be_greatest & (
        transverse_minimum >= before
    ) & (transverse_minimum >= after)
    stationary &= np.isfinite(transverse_minimum)
    rank = np.where(stationary, transverse_minimum, np.inf).argsort(axis=1, kind="stable").argsort(axis=1)
    pair, row = np.nonzero(stationary & (rank < _MOST_CANDIDATES))
    offset = _vertex(before[pair, row], transverse_minimum[pair, row], after[pair, row])[0]
    return pair, _ALONG[row] + offset * (_ALONG[1] - _ALONG[0]), aside[pair, row]


def _half_to(
    model: GriddedModel, sweeps: Sweeps, legs: tuple[GridLeg, ...], starts: Floats, ends: Floats, points: Floats
) -> _Half:
    rays, parts = Rays.none(len(starts)), []
    for rows, fields in sweeps(legs, starts, ends):
        found, paths = field_rays(fields, points[rows], legs, model.medium)
        rays.put(rows, found)
        parts.append((rows, paths))
    return _Half(rays, assemble_paths(parts, len(starts)))


def depth_phase_times(sweeper: Sweeper, source: Floats, legs: tuple[GridLeg, ...]) -> Floats:
    """The field of a phase such as pP, which leaves its source upward and bounces once.

    Only the part of the surface that rising rays reach sends out the second leg. A node whose time comes from the
    rim of that part has no such ray, and is found out by drawing the rim in a little.
    """
    (incident,) = sweeper.sweep(source, part_of(legs, 0, 1))
    interface_mesh = sweeper.interface_mesh(legs[0].end)
    points = interface_mesh.reshape(-1, 3)
    leaving = field_rays([incident], points)[0].leaving[:, 0]
    dip = dip_of(sweeper.grid, np.broadcast_to(source, points.shape), leaving)
    rising = leaves_as_named(legs[0], dip).reshape(interface_mesh.shape[:2])
    less_rim = binary_erosion(rising, iterations=_RIM_POINTS, border_value=1)
    seeds = [sweeper.from_interface(incident, legs[1], lit) for lit in (rising, less_rim)]
    whole, eroded = (sweeper.confined(field, legs[1]) for field in sweeper.spread(legs[1], seeds))
    is_ray = np.isclose(whole, eroded, rtol=_SAME_WITHOUT_RIM)
    if legs[0].wave == legs[1].wave:  # on the surface itself, that would be the direct wave
        on_surface = np.abs(sweeper.grid.axes[DEPTH] - sweeper.model.surface_on(legs[0].end, sweeper.grid)) < 1e-6
        is_ray &= ~(on_surface & np.isclose(whole, incident.times, rtol=_SAME_AS_DIRECT))
    return np.where(is_ray, whole, np.nan)
