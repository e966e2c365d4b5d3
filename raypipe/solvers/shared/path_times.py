"""Integrals along paths that are given as points: their time in a gridded model, and their ellipticity term."""

import math
from functools import cache

import numpy as np

from raypipe.geography.geodesy import FLATTENING
from raypipe.models.figure import flattening
from raypipe.models.formats.taup import standard_model
from raypipe.models.gridded.grid import CARTESIAN, DEPTH
from raypipe.models.gridded.medium import Medium, velocity_at
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers, Records, kernel
from raypipe.numerics.vectors import Vector
from raypipe.phases.grid_legs import GridLeg
from raypipe.results.status import Status
from raypipe.solvers.shared.initial_value.equations import leg_records
from raypipe.solvers.shared.path_nodes import (
    NODE,
    RIM_SLACK,
    at,
    end_segments,
    enters_hole,
    from_points,
    rim_for,
    segment_time,
)
from raypipe.solvers.shared.paths import POINT, Paths, append_points, set_point
from raypipe.solvers.shared.rays import Rays


def timed_in_model(model: GriddedModel, legs: tuple[GridLeg, ...], rays: Rays, paths: Paths) -> tuple[Rays, Paths]:
    """Rays with the time along their own paths, and the model's own slowness at their ends.

    A path through a hole is dropped.
    """
    counts = np.zeros(len(paths.counts), np.int64)
    at_source, at_receiver = np.full((2, len(counts)), np.nan)
    paths = Paths(counts, _time_all(model.medium, leg_records(legs), paths, counts, at_source, at_receiver))
    time = np.where(counts > 0, paths.at_ends(paths.times), np.nan)[:, None]
    leaving, arriving = _with_length(rays.leaving, at_source), _with_length(rays.arriving, at_receiver)
    status = np.where(np.isnan(time) & np.isfinite(rays.time), Status.NOT_CONVERGED, rays.status).astype(np.uint8)
    return Rays(time, leaving, arriving, status, rays.flags), paths


def _with_length(vectors: Floats, lengths: Floats) -> Floats:
    return vectors * (lengths / np.linalg.norm(vectors[:, 0], axis=1))[:, None, None]


@kernel(allocates=True)
def _time_all(
    medium: Medium, legs: Records, paths: Paths, counts: Integers, at_source: Floats, at_receiver: Floats
) -> Records:
    """The paths with a point wherever they cross an interface. It fills their `counts`, and their ends' slowness."""
    room = (medium.layers + 1) * (paths.counts.max() + 2) if len(paths.counts) else 0
    nodes, points = np.empty(room, NODE), np.empty(room, POINT)
    kept = np.empty(0, POINT)
    used = first = 0
    for ray in range(len(counts)):
        given = paths.points[first : first + paths.counts[ray]]
        first += len(given)
        count = from_points(medium, legs, given, nodes) if len(given) > 1 else 0
        time = _time_along(medium, nodes[:count], points)
        is_clear = not enters_hole(medium, nodes[:count], rim_for(medium, nodes[:count]) - RIM_SLACK)
        if count and is_clear and time < math.inf:
            leaving, arriving = end_segments(nodes[:count])
            at_source[ray] = _slowness(medium, nodes[leaving], at(nodes, 0))
            at_receiver[ray] = _slowness(medium, nodes[arriving], at(nodes, count - 1))
            counts[ray] = count
            kept = append_points(kept, used, points[:count])
            used += count
    return kept[:used]


@kernel()
def _time_along(medium: Medium, nodes: Records, points: Records) -> float:
    """The review's equation 9, from node to node. It fills `points`, and returns the time at the last."""
    time = 0.0
    for index in range(len(nodes)):
        if index:
            time += segment_time(medium, nodes, index)
        segment = nodes[max(index, 1)]
        set_point(points[index], at(nodes, index), time, segment["leg"], segment["wave"])
    return time


@kernel(inline=True)
def _slowness(medium: Medium, node: Records, x: Vector) -> float:
    return 1 / velocity_at(medium, node["layer"], node["wave"], x)


@cache
def _earths_figure() -> tuple[Floats, Floats]:
    """The ellipticity of ak135's level surfaces, against their part of its radius."""
    earth, fractions = standard_model("ak135"), np.linspace(0, 1, 201)
    return fractions, flattening(earth, fractions * earth.radius)[0]


def level_ellipticity(model: GriddedModel, radius: Floats) -> Floats:
    """That of the level surfaces at some radii."""
    return np.interp(radius / model.radius_km, *_earths_figure()) * model.flattening / FLATTENING


def ellipticity_terms(model: GriddedModel, paths: Paths) -> Floats:
    """What each path gains in time as the planet is flattened; the paths are in geocentric latitude.

    As in reference_rays/ellipticity.py, a level surface moves out by the part ε·λ of its radius, and takes the path and
    the speeds with it. To first order the time of each segment grows with its length.
    """
    if model.grid.geometry == CARTESIAN:
        return np.zeros(len(paths.counts))
    positions, times = paths.positions, paths.times
    radius = np.linalg.norm(positions, axis=1)
    epsilon = level_ellipticity(model, radius)
    moves = positions * (epsilon * (1 / 3 - (positions[:, DEPTH] / radius) ** 2))[:, None]
    chords = np.diff(positions, axis=0)
    strain = (chords * np.diff(moves, axis=0)).sum(axis=1) / np.maximum((chords**2).sum(axis=1), 1e-30)
    ray = paths.owners
    return np.bincount(ray[1:], strain * np.diff(times) * (np.diff(ray) == 0), len(paths.counts)).astype(float)
