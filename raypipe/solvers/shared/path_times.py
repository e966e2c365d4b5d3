"""Integrals along paths that are given as points: their time in a gridded model, and their ellipticity term."""

import math
from functools import cache

import numpy as np

from raypipe.geography.geodesy import FLATTENING
from raypipe.models.figure import flattening
from raypipe.models.gridded.grid import CARTESIAN
from raypipe.models.gridded.medium import Medium, speed
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.load import load_model
from raypipe.models.radial import RadialModel
from raypipe.numerics.kernel import Floats, Integers, Records, kernel
from raypipe.numerics.vectors import store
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
from raypipe.solvers.shared.paths import Paths, Rays, append_points


def timed_in_model(model: GriddedModel, legs: tuple[GridLeg, ...], rays: Rays, paths: Paths) -> tuple[Rays, Paths]:
    """Rays with the time along their own paths, and the model's own slowness at their ends.

    A path through a hole is dropped.
    """
    counts, ends = np.zeros(len(paths.counts), np.int64), np.full((len(paths.counts), 2), np.nan)
    points = _time_all(model.medium, leg_records(legs), paths, counts, ends)
    paths = Paths(counts, points)
    time = np.where(counts > 0, np.append(points[:, 3], 0)[paths.ends], np.nan)[:, None]
    leaving, arriving = (
        vectors * (slowness / np.linalg.norm(vectors[:, 0], axis=1))[:, None, None]
        for vectors, slowness in zip((rays.leaving, rays.arriving), ends.T, strict=True)
    )
    status = np.where(np.isnan(time) & np.isfinite(rays.time), Status.NOT_CONVERGED, rays.status).astype(np.uint8)
    return Rays(time, leaving, arriving, status, rays.flags, {}), paths


@kernel(allocates=True)
def _time_all(medium: Medium, legs: Records, paths: Paths, counts: Integers, ends: Floats) -> Floats:
    """The paths with a point wherever they cross an interface. `ends` gets the slowness at the two ends of each."""
    room = (medium.layers + 1) * (paths.counts.max() + 2) if len(paths.counts) else 0
    nodes, points = np.empty(room, NODE), np.empty((room, 5))
    kept, used, first = np.empty((0, 5)), 0, 0
    for ray in range(len(counts)):
        given, first = paths.points[first : first + paths.counts[ray]], first + paths.counts[ray]
        count = from_points(medium, legs, given, nodes) if len(given) > 1 else 0
        time = 0.0
        for index in range(count):
            node, here = nodes[max(index, 1)], at(nodes, index)
            if index:
                time += segment_time(medium, nodes, index)
            store(points[index], 0, here)
            points[index, 3], points[index, 4] = time, node["code"]
        is_clear = not enters_hole(medium, nodes[:count], rim_for(medium, nodes[:count]) - RIM_SLACK)
        if count and is_clear and time < math.inf:
            for side, index in enumerate(end_segments(nodes[:count])):
                end = at(nodes, side * (count - 1))
                ends[ray, side] = 1 / speed(medium, nodes[index]["layer"], nodes[index]["wave"], end).value
            counts[ray], kept, used = count, append_points(kept, used, points[:count]), used + count
    return kept[:used]


@cache
def _earths_figure() -> tuple[Floats, Floats]:
    """The ellipticity of ak135's level surfaces, against their part of its radius."""
    earth, fractions = load_model("ak135"), np.linspace(0, 1, 201)
    assert isinstance(earth, RadialModel)
    return fractions, flattening(earth, fractions * earth.radius)[0]


def ellipticity_terms(model: GriddedModel, paths: Paths) -> Floats:
    """What each path gains in time as the planet is flattened; the paths are in geocentric latitude.

    As in reference_rays/ellipticity.py, a level surface moves out by the part ε·λ of its radius, and takes the path and
    the speeds with it. To first order the time of each segment grows with its length.
    """
    if model.grid.geometry == CARTESIAN:
        return np.zeros(len(paths.counts))
    positions, times = paths.points[:, :3], paths.points[:, 3]
    radius = np.linalg.norm(positions, axis=1)
    epsilon = np.interp(radius / model.radius_km, *_earths_figure()) * model.flattening / FLATTENING
    moves = positions * (epsilon * (1 / 3 - (positions[:, 2] / radius) ** 2))[:, None]
    chords = np.diff(positions, axis=0)
    strain = (chords * np.diff(moves, axis=0)).sum(axis=1) / np.maximum((chords**2).sum(axis=1), 1e-30)
    ray = paths.owners
    return np.bincount(ray[1:], strain * np.diff(times) * (np.diff(ray) == 0), len(paths.counts)).astype(float)
