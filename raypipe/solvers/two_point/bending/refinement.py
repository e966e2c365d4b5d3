"""Bending (Julian & Gubbins 1977) and pseudo-bending (Um & Thurber 1987), from a coarse mesh to a fine one."""

import math
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.medium import Medium, attenuation, is_kinked
from raypipe.numerics.kernel import Floats, Integers, Records, kernel
from raypipe.numerics.vectors import load, store
from raypipe.results.status import Status
from raypipe.solvers.shared.initial_value.kinks import is_on_ridge
from raypipe.solvers.shared.path_nodes import (
    FREE,
    NODE,
    RIM_SLACK,
    at,
    copy_nodes,
    end_segments,
    enters_hole,
    from_points,
    halved,
    length_of,
    remesh,
    rim_for,
    segment_time,
)
from raypipe.solvers.shared.paths import Paths, append_points
from raypipe.solvers.two_point.bending.newton import Relaxed, relax_by_newton
from raypipe.solvers.two_point.bending.pseudo_bending import relax_by_sweeps
from raypipe.solvers.two_point.bending.second_variation import (
    ROW,
    SEGMENT,
    System,
    Tail,
    diagonal,
    first_unknown,
    measure,
    slowness_at,
    spreading,
)
from raypipe.solvers.two_point.results import no_results

_MOST_NODES = 4097
# On one mesh: Newton's steps, failed ones included, and pseudo-bending's sweeps.
_MOST_STEPS, _MOST_SWEEPS = 60, 2000
# Pseudo-bending gains little from fine meshes, on which it crawls, so it stops at this many times the tolerance.
_PSEUDO_SLACK = 10
# The time of the last mesh itself is within this part of the time that is extrapolated from it.
_PATH_SLACK = 1e-4
# The coarsest mesh is laid anew up to this many times, while the path changes its length and its crossings.
_MOST_ROUNDS = 10
# It is good enough once a round saves less than this part of the time.
_ROUND_GAIN = 1e-4
# It has about one segment to a cell of the model, and between these many in all.
_FEWEST_SEGMENTS, _MOST_SEGMENTS = 8, 128
# If that mesh steps over a narrow hole, one this many times finer is tried.
_FINER_BY_HOLES = 4.0
# A segment is on a ridge if its middle is within this part of its length from it.
_RIDGE_WIDTH = 0.02
_OK, _FAILED = int(Status.OK), int(Status.NOT_CONVERGED)


class BendingProblem(NamedTuple):
    medium: Medium
    legs: Records
    pseudo: bool
    tolerance_s: float
    with_paths: bool
    guesses_are_clear: bool = False  # whether they are known to go round the holes


@kernel()
def _relax(problem: BendingProblem, system: System, nodes: Records, spare: Records, share: float) -> Relaxed:
    """Bend on one mesh, with a share of the usual number of steps."""
    if problem.pseudo:
        return relax_by_sweeps(system, nodes, spare, 0.1 * problem.tolerance_s / len(nodes), int(share * _MOST_SWEEPS))
    return relax_by_newton(system, nodes, spare, 0.05 * problem.tolerance_s, int(share * _MOST_STEPS))


@kernel()
def _is_held(system: System, nodes: Records) -> bool:
    """Whether a surface, a side of the grid or a hole keeps the path from going where it would."""
    measure(system, nodes, system.segments)
    for index in range(1, len(nodes) - 1):
        diagonal(system, nodes, index, 0.0)
        if system.rows[index]["held"]:
            return True
    return enters_hole(system.medium, nodes, system.rim - 1e-9)


@kernel()
def _follows_ridge(system: System, nodes: Records) -> bool:
    """Whether two segments in a row lie on a ridge of a trilinear model's speed. No ray stays on one."""
    before = False
    for index in range(1, len(nodes) if is_kinked(system.medium) else 0):
        node, segment = nodes[index], system.segments[index]
        near_km = _RIDGE_WIDTH * segment["length"]
        here = is_on_ridge(system.medium, node["layer"], node["wave"], load(segment["middle"]), near_km)
        if here and before:
            return True
        before = here
    return False


@kernel()
def _as_points(nodes: Records, points: Floats) -> None:
    for index in range(len(nodes)):
        store(points[index], 0, at(nodes, index))
        points[index, 4] = nodes[max(index, 1)]["code"]


class _Room(NamedTuple):
    nodes: Records
    spare: Records
    points: Floats


@kernel()
def _lay(problem: BendingProblem, system: System, points: Floats, nodes: Records) -> int:
    """Nodes from points. With a tail, the first is pinned to the grid's bottom."""
    count = from_points(problem.medium, problem.legs, points, nodes)
    nodes[0]["surface"] = FREE if first_unknown(system) else problem.medium.layers
    return count


@kernel()
def _bend_coarsely(problem: BendingProblem, system: System, count: int, spacing: float, room: _Room, result: Records) -> int:
    """Bend the path in `room.spare` into `room.nodes`, and return their number; 0 if it has no finite time."""
    medium, (nodes, spare, points) = problem.medium, room
    may_cross = medium.layers > 1
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        count = remesh(medium, spare[:count], spacing, nodes[: _MOST_NODES // 4]) if count else 0
        before = measure(system, nodes[:count], system.segments) if count >= 3 else math.inf
        if not before < math.inf:
            return 0
        relaxed = _relax(problem, system, nodes[:count], spare, 0.2)
        result["iterations"] += relaxed.steps
        is_settled = max(before - relaxed.time, relaxed.unsettled_s) < _ROUND_GAIN * before
        if not rounds_left or (is_settled and not (may_cross and _is_held(system, nodes[:count]))):
            break
        copy_nodes(nodes[:count], spare)
        if is_settled:  # a path that presses on an interface goes over to it, if the far side is faster
            _as_points(nodes[:count], points)
            count = _lay(problem, system, points[:count], spare)
            may_cross = False
    return count


@kernel()
def _refine(problem: BendingProblem, system: System, count: int, spacing: float, room: _Room, result: Records) -> int:
    """Halve the mesh until its time meets the tolerance. Returns the number of nodes; 0 if it has no finite time."""
    medium, nodes, spare = problem.medium, room.nodes, room.spare
    enough_s = problem.tolerance_s * (_PSEUDO_SLACK if problem.pseudo else 1)
    time, estimate = _relax(problem, system, nodes[:count], spare, 0.5).time, math.nan
    while True:
        copy_nodes(nodes[:count], spare)
        count = halved(medium, spare[:count], spacing, nodes)
        spacing /= 2
        relaxed = _relax(problem, system, nodes[:count], spare, 1.0)
        result["iterations"] += relaxed.steps
        if not relaxed.time < math.inf:
            return 0
        # The error goes as the square of the spacing, so two meshes give a better time than either.
        previous, estimate = estimate, relaxed.time + (relaxed.time - time) / 3
        time = relaxed.time
        is_fine = abs(estimate - previous) < enough_s and abs(estimate - time) < _PATH_SLACK * time
        if is_fine or 2 * count > _MOST_NODES // (8 if problem.pseudo else 1):
            break
    result["time"] = estimate
    result["error"] = max(abs(estimate - (time if math.isnan(previous) else previous)), relaxed.unsettled_s)
    if not is_fine and first_unknown(system):  # there is no telling what finer meshes would give
        result["time"] = 0.0
        for index in range(1, count):
            result["time"] += segment_time(medium, nodes, index)
        result["error"] += abs(result["time"] - estimate)
    if problem.pseudo:  # its sweeps can stall, and what Newton's steps would still save shows by how much
        copy_nodes(nodes[:count], spare)
        further = relax_by_newton(system, spare[:count], spare[count:], problem.tolerance_s, _MOST_STEPS // 6)
        result["error"] += time - further.time
    return count


@kernel()
def _bend(problem: BendingProblem, system: System, guess: Floats, fineness: float, room: _Room, result: Records) -> int:
    count = _lay(problem, system, guess, room.spare)
    length = length_of(room.spare[:count])
    spacing = max(min(length / _FEWEST_SEGMENTS, max(problem.medium.scale_km, length / _MOST_SEGMENTS)) / fineness, 1e-9)
    count = _bend_coarsely(problem, system, count, spacing, room, result)
    return _refine(problem, system, count, spacing, room, result) if count else 0


@kernel()
def _report(system: System, nodes: Records, result: Records, points: Floats) -> None:
    result["diffracted"] = _is_held(system, nodes) or _follows_ridge(system, nodes)
    medium, total = system.medium, measure(system, nodes, system.segments)
    result["spreading"], result["length"], result["miss"] = spreading(system, nodes), length_of(nodes), 0.0
    first, last = end_segments(nodes)
    store(result["leaving"], 0, slowness_at(system.segments[first], -1.0))
    store(result["arriving"], 0, slowness_at(system.segments[last], 1.0))
    _as_points(nodes, points)
    to_go, result["t_star"] = 0.0, 0.0
    for index in range(len(nodes) - 1, -1, -1):
        points[index, 3] = (total - to_go) * result["time"] / total if to_go < total * (1 - 1e-12) else 0.0
        if index:
            node, segment = nodes[index], system.segments[index]
            duration = segment["length"] * segment["slowness"]
            result["t_star"] += duration * attenuation(medium, node["layer"], node["wave"], load(segment["middle"]))
            to_go += duration


@kernel(allocates=True)
def _bend_all(problem: BendingProblem, starts: Integers, guesses: Floats, tails: Floats, results: Records) -> Floats:
    room = _Room(np.empty(_MOST_NODES, NODE), np.empty(4 * _MOST_NODES, NODE), np.empty((_MOST_NODES, 5)))
    segments, trial, rows = np.zeros(_MOST_NODES, SEGMENT), np.zeros(_MOST_NODES, SEGMENT), np.zeros(_MOST_NODES, ROW)
    kept, used = np.empty((0, 5)), 0
    for index in range(len(results)):
        result, guess = results[index], guesses[starts[index] : starts[index + 1]]
        result["status"] = _FAILED
        if len(guess) < 2:
            continue
        tail = Tail((math.nan, math.nan, math.nan), 0.0, 0.0, 0.0, 0.0)
        if len(tails):
            tail = Tail(load(tails[index]), tails[index, 3], tails[index, 4], tails[index, 5], tails[index, 6])
        rim = rim_for(problem.medium, room.spare[: from_points(problem.medium, problem.legs, guess, room.spare)])
        system = System(problem.medium, tail, rim, segments, trial, rows)
        for fineness in (1.0, _FINER_BY_HOLES):
            count = _bend(problem, system, guess, fineness, room, result)
            if not enters_hole(problem.medium, room.nodes[:count], system.rim - RIM_SLACK):
                break
            count = 0
            if not problem.guesses_are_clear:
                break
        if not count:
            result["time"] = np.nan
            continue
        result["status"] = _OK
        _report(system, room.nodes[:count], result, room.points)
        if problem.with_paths:
            result["points"], kept, used = count, append_points(kept, used, room.points[:count]), used + count
    return kept[:used]


def bend(problem: BendingProblem, guesses: Paths, tails: Floats | None = None) -> tuple[Records, Paths]:
    """Bend each first guess. `tails` has a row of `Tail` for each."""
    results, starts = no_results(len(guesses.counts)), np.append(0, np.cumsum(guesses.counts))
    points = _bend_all(problem, starts, guesses.points, np.empty((0, 7)) if tails is None else tails, results)
    return results, Paths(results["points"].copy(), points)
