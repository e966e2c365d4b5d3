"""Two-point rays in a mesh, by shooting arcs.

The grid that was sampled from the mesh gives the first arrival's path. Rays are aimed from that and from a fan. If the
path, timed in the mesh, is quicker than any ray, it is a head wave or a diffraction, and is given as such.
"""

import math
from typing import NamedTuple

import numpy as np

from raypipe.errors import InputError
from raypipe.models.continuous.mesh import MeshCells
from raypipe.models.continuous.sampling import USUAL_TOLERANCE
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Records, kernel
from raypipe.numerics.vectors import Vector, add_scaled, cross, dot, load, minus, mix, norm, scaled, store, unit
from raypipe.phases.grid_legs import GridLeg
from raypipe.results.status import Flag, Status
from raypipe.solvers.mesh.arcs import Nearest, follow, straight_time
from raypipe.solvers.shared.paths import POINT, Paths, append_points, running_lengths, set_point
from raypipe.solvers.shared.rays import Batches, GridMethod, Rays
from raypipe.solvers.two_point.results import no_results

# A ray has hit if it misses by less than this, and has not had to leave its cells for longer.
_HIT_KM = 1e-6
_NUDGE, _LARGEST_TURN, _MOST_STEPS, _MOST_CUTS = 1e-7, 0.3, 25, 10
_FAN_RAYS, _POINTS_AIMED_AT = 240, 6
_MOST_POINTS = 100_000
# A ray is taken for the first arrival unless the grid's path beats it by more than this part of its time.
_SAME_TIME = 1e-7
# A path that strays out of the mesh has only its time on the grid, which may be too early by this part.
_GRID_ERROR = 0.003


class MeshRays:
    """Phases other than the first P and S are left to the method `on_nodes`."""

    follows_blocks = True
    gives_ellipticity = False

    def __init__(self, model: GriddedModel, on_nodes: GridMethod, tolerance_s: float) -> None:
        if model.mesh is None:
            raise InputError(
                f"the method mesh needs a model of triangles, tetrahedra or blocks, which {model.name} is not"
            )
        self._model, self._cells, self._on_nodes, self._tolerance_s = model, model.mesh.cells, on_nodes, tolerance_s
        self.vertical_slowness_error = on_nodes.vertical_slowness_error

    def batches(self, legs: tuple[GridLeg, ...], sources: Floats, receivers: Floats, with_paths: bool) -> Batches:
        if len(legs) > 1:
            yield from self._on_nodes.batches(legs, sources, receivers, with_paths)
            return
        for rows, rays, paths in self._on_nodes.batches(legs, sources, receivers, True):
            yield rows, *self._exact(legs[0].wave, sources[rows], receivers[rows], rays, paths)

    def _exact(self, wave: int, sources: Floats, receivers: Floats, rays: Rays, paths: Paths) -> tuple[Rays, Paths]:
        grid, results = self._model.grid, no_results(len(sources))
        _time_paths(self._cells, wave, paths)
        along_path = np.where(paths.counts > 0, paths.at_ends(paths.times), np.nan)
        pairs = _Pairs(self._cells, wave, len(grid.dims) == 2, grid.scale_km, sources, receivers)
        points = _shoot_all(pairs, paths, np.nan_to_num(rays.leaving[:, 0]), results)
        shot = Paths(results["points"].copy(), points)
        quickest = np.where(np.isnan(along_path), rays.time[:, 0] * (1 + _GRID_ERROR), along_path)
        is_ray = np.isfinite(results["time"]) & ~(results["time"] > quickest * (1 + _SAME_TIME))

        error = np.nan_to_num(np.abs(along_path - rays.time[:, 0]), nan=np.inf) + rays.more["time_error"][:, 0]
        error += USUAL_TOLERANCE * rays.time[:, 0]  # since the path was found in the grid's speeds
        rays.time[:, 0] = np.where(is_ray, results["time"], np.where(np.isnan(along_path), rays.time[:, 0], along_path))
        rays.leaving[is_ray, 0], rays.arriving[is_ray, 0] = results["leaving"][is_ray], results["arriving"][is_ray]
        rays.status[is_ray] = Status.OK
        is_found = rays.status[:, 0] == Status.OK
        flags = Flag.DIFFRACTED.value + Flag.TOLERANCE_MISSED.value * (error > self._tolerance_s)
        rays.flags[:, 0] = flags * (is_found & ~is_ray)
        paths = paths.replaced(np.flatnonzero(is_ray), shot.take(np.flatnonzero(is_ray)))
        own = {
            "time_error": np.where(is_ray, results["error"], error),
            "ray_length_km": paths.at_ends(running_lengths(paths)),
        }
        rays.more = {name: np.where(is_found, values, np.nan)[:, None] for name, values in own.items()}
        return rays, paths


class _Pairs(NamedTuple):
    cells: MeshCells
    wave: int
    is_section: bool
    step_km: float  # between the points of a path
    sources: Floats
    receivers: Floats


@kernel()
def _time_paths(cells: MeshCells, wave: int, paths: Paths) -> None:
    first = 0
    for count in paths.counts:
        for index in range(first + 1, first + count):
            before, point = paths.points[index - 1], paths.points[index]
            point["time"] = before["time"] + straight_time(
                cells, wave, load(before["position"]), load(point["position"])
            )
        first += count


@kernel()
def _shoot(pairs: _Pairs, row: int, direction: Vector, points: Records) -> Nearest:
    source, receiver = load(pairs.sources[row]), load(pairs.receivers[row])
    return follow(pairs.cells, pairs.wave, source, direction, receiver, pairs.step_km, points)


@kernel(inline=True)
def _across(direction: Vector) -> tuple[Vector, Vector]:
    """The first lies in a section's plane."""
    first = cross(direction, (0.0, 1.0, 0.0) if abs(direction[1]) < 0.9 else (1.0, 0.0, 0.0))
    return unit(first), cross(direction, unit(first))


@kernel()
def _converge(pairs: _Pairs, row: int, direction: Vector, result: Records, none: Records) -> None:
    """Newton's method on the take-off, with finite differences. The ray is kept if it hits, and is the earliest yet."""
    ray = _shoot(pairs, row, direction, none)
    for _ in range(_MOST_STEPS):
        if not _HIT_KM / 100 < norm(ray.miss) < math.inf:
            break
        e, f = _across(direction)
        by_e = scaled(
            1 / _NUDGE, minus(ray.miss, _shoot(pairs, row, unit(add_scaled(direction, _NUDGE, e)), none).miss)
        )
        by_f = f
        if not pairs.is_section:
            by_f = scaled(
                1 / _NUDGE, minus(ray.miss, _shoot(pairs, row, unit(add_scaled(direction, _NUDGE, f)), none).miss)
            )
        ee, ef, ff, pull_e, pull_f = (
            dot(by_e, by_e),
            dot(by_e, by_f),
            dot(by_f, by_f),
            dot(by_e, ray.miss),
            dot(by_f, ray.miss),
        )
        turn = scaled(1 / (ee * ff - ef * ef), mix(ff * pull_e - ef * pull_f, e, ee * pull_f - ef * pull_e, f))
        if not norm(turn) < math.inf:
            break
        turn, has_gained = scaled(min(1.0, _LARGEST_TURN / norm(turn)), turn), False
        for cut in range(_MOST_CUTS):
            turned = unit(add_scaled(direction, 0.4**cut, turn))
            trial = _shoot(pairs, row, turned, none)
            if norm(trial.miss) < norm(ray.miss):
                direction, ray, has_gained = turned, trial, True
                break
        if not has_gained:
            break
    time = ray.time + dot(ray.slowness, ray.miss)
    if norm(ray.miss) < _HIT_KM and ray.astray_km < 10 * _HIT_KM and not time >= result["time"]:
        result["time"], result["error"] = time, norm(ray.miss) * norm(ray.slowness)
        store(result["leaving"], 0, direction)


@kernel(inline=True)
def _in_fan(pairs: _Pairs, row: int, index: int) -> Vector:
    """Right round the vertical plane of the two ends."""
    chord = minus(load(pairs.receivers[row]), load(pairs.sources[row]))
    level = unit((chord[0], chord[1], 0.0)) if chord[0] or chord[1] else (1.0, 0.0, 0.0)
    angle = 2 * math.pi * (index + 0.5) / _FAN_RAYS
    return mix(math.cos(angle), level, math.sin(angle), (0.0, 0.0, 1.0))


@kernel(allocates=True)
def _shoot_all(pairs: _Pairs, guides: Paths, leaving: Floats, results: Records) -> Records:
    points, kept, misses = np.empty(_MOST_POINTS, POINT), np.empty(0, POINT), np.empty(_FAN_RAYS)
    none, first, used = points[:0], 0, 0
    for row in range(len(results)):
        source, receiver, result = load(pairs.sources[row]), load(pairs.receivers[row]), results[row]
        _converge(pairs, row, unit(minus(receiver, source)), result, none)
        if norm(load(leaving[row])) > 0:
            _converge(pairs, row, unit(load(leaving[row])), result, none)
        for halvings in range(1, _POINTS_AIMED_AT):
            aim = (
                minus(load(guides.points[first + (guides.counts[row] >> halvings)]["position"]), source)
                if guides.counts[row]
                else source
            )
            if guides.counts[row] >> halvings and norm(aim) > 0:
                _converge(pairs, row, unit(aim), result, none)
        first += guides.counts[row]
        for index in range(_FAN_RAYS):
            misses[index] = norm(_shoot(pairs, row, _in_fan(pairs, row, index), none).miss)
        for index in range(_FAN_RAYS):
            if misses[index] < misses[index - 1] and misses[index] <= misses[(index + 1) % _FAN_RAYS]:
                _converge(pairs, row, _in_fan(pairs, row, index), result, none)
        if not math.isnan(result["time"]):
            ray = _shoot(pairs, row, load(result["leaving"]), points)
            store(result["leaving"], 0, scaled(ray.source_slowness, load(result["leaving"])))
            store(result["arriving"], 0, ray.slowness)
            count = result["points"] = min(ray.points, _MOST_POINTS)
            set_point(points[count - 1], receiver, result["time"], 0, pairs.wave)
            kept, used = append_points(kept, used, points[:count]), used + count
    return kept[:used]
