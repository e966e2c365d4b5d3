"""Bending a first guess into a ray, from a coarse mesh to a fine one.

The path is laid on a mesh of about one segment to a cell of the model, and relaxed by newton.py or by
pseudo_bending.py. The mesh is then halved and relaxed again until the time, extrapolated to no spacing, stops changing.
"""

import math
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.medium import Medium, attenuation, is_kinked
from raypipe.numerics.kernel import Integers, Records, kernel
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
from raypipe.solvers.shared.paths import POINT, Paths, append_points, set_point
from raypipe.solvers.two_point.bending.banded import ROW, diagonal, spreading
from raypipe.solvers.two_point.bending.newton import Relaxed, relax_by_newton
from raypipe.solvers.two_point.bending.pseudo_bending import relax_by_sweeps
from raypipe.solvers.two_point.bending.second_variation import (
    END,
    SEGMENT,
    START,
    System,
    fixed_ends,
    has_tail,
    measure,
    slowness_at,
)
from raypipe.solvers.two_point.results import no_results

# A path has at most this many nodes: 2¹² segments. Its coarsest mesh leaves room to be halved twice.
_MOST_NODES = 4097
_MOST_COARSE_NODES = _MOST_NODES // 4
# On one mesh: Newton's steps, failed ones included, and pseudo-bending's sweeps.
_MOST_STEPS, _MOST_SWEEPS = 60, 2000
# The share of those that a mesh gets: one that will be laid anew, the last of the coarse ones, and a finer one.
_ROUGH_SHARE, _COARSE_SHARE, _FULL_SHARE = 0.2, 0.5, 1.0
# Relaxing ends when a Newton step promises this part of the tolerance, or a sweep saves this part for all the nodes.
_NEWTON_ENOUGH, _SWEEP_ENOUGH = 0.05, 0.1
# Pseudo-bending gains little from fine meshes, on which it crawls, so it stops at this many times the tolerance, or
# at this many nodes. So many Newton steps then show how far it has stalled.
_PSEUDO_SLACK, _MOST_PSEUDO_NODES, _CHECKING_STEPS = 10, _MOST_NODES // 8, 10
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
    """A phase in a medium, and how it is to be bent."""

    medium: Medium
    legs: Records
    tolerance_s: float
    with_paths: bool
    pseudo: bool = False
    guesses_are_clear: bool = False  # whether they are known to go round the holes


@kernel()
def _relax(problem: BendingProblem, system: System, nodes: Records, spare: Records, share: float) -> Relaxed:
    """Bend on one mesh, with a share of the usual number of steps."""
    if problem.pseudo:
        return relax_by_sweeps(
            system, nodes, spare, _SWEEP_ENOUGH * problem.tolerance_s / len(nodes), int(share * _MOST_SWEEPS)
        )
    return relax_by_newton(system, nodes, spare, _NEWTON_ENOUGH * problem.tolerance_s, int(share * _MOST_STEPS))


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
def _as_points(nodes: Records, points: Records) -> None:
    """The points have no times yet."""
    for index in range(len(nodes)):
        segment = nodes[max(index, 1)]
        set_point(points[index], at(nodes, index), 0.0, segment["leg"], segment["wave"])


class _Room(NamedTuple):
    """Arrays that serve one path after another."""

    nodes: Records
    spare: Records
    points: Records


@kernel()
def _lay(problem: BendingProblem, system: System, points: Records, nodes: Records) -> int:
    """Nodes from points. With a tail, the first is pinned to the grid's bottom."""
    count = from_points(problem.medium, problem.legs, points, nodes)
    nodes[0]["surface"] = problem.medium.layers if has_tail(system) else FREE
    return count


@kernel()
def _bend_coarsely(
    problem: BendingProblem, system: System, count: int, spacing: float, room: _Room, result: Records
) -> int:
    """Bend the path in `room.spare` into `room.nodes`, and return their number; 0 if it has no finite time."""
    medium = problem.medium
    nodes, spare, points = room
    may_cross = medium.layers > 1
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        count = remesh(medium, spare[:count], spacing, nodes[:_MOST_COARSE_NODES]) if count else 0
        before = measure(system, nodes[:count], system.segments) if count >= 3 else math.inf
        if not before < math.inf:
            return 0
        relaxed = _relax(problem, system, nodes[:count], spare, _ROUGH_SHARE)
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
    most_nodes = _MOST_PSEUDO_NODES if problem.pseudo else _MOST_NODES
    time = _relax(problem, system, nodes[:count], spare, _COARSE_SHARE).time
    estimate = math.nan
    while True:
        copy_nodes(nodes[:count], spare)
        count = halved(medium, spare[:count], spacing, nodes)
        spacing /= 2
        relaxed = _relax(problem, system, nodes[:count], spare, _FULL_SHARE)
        result["iterations"] += relaxed.steps
        if not relaxed.time < math.inf:
            return 0
        # The error goes as the square of the spacing, so two meshes give a better time than either.
        previous, estimate = estimate, relaxed.time + (relaxed.time - time) / 3
        time = relaxed.time
        is_fine = abs(estimate - previous) < enough_s and abs(estimate - time) < _PATH_SLACK * time
        if is_fine or 2 * count > most_nodes:
            break
    result["time"] = estimate
    result["error"] = max(abs(estimate - (time if math.isnan(previous) else previous)), relaxed.unsettled_s)
    if not is_fine and not has_tail(system):  # there is no telling what finer meshes would give
        result["time"] = 0.0
        for index in range(1, count):
            result["time"] += segment_time(medium, nodes, index)
        result["error"] += abs(result["time"] - estimate)
    if problem.pseudo:  # its sweeps can stall, and what Newton's steps would still save shows by how much
        copy_nodes(nodes[:count], spare)
        further = relax_by_newton(system, spare[:count], spare[count:], problem.tolerance_s, _CHECKING_STEPS)
        result["error"] += time - further.time
    return count


@kernel()
def _bend(
    problem: BendingProblem, system: System, guess: Records, fineness: float, room: _Room, result: Records
) -> int:
    count = _lay(problem, system, guess, room.spare)
    length = length_of(room.spare[:count])
    usual_spacing = min(length / _FEWEST_SEGMENTS, max(problem.medium.scale_km, length / _MOST_SEGMENTS))
    spacing = max(usual_spacing / fineness, 1e-9)
    count = _bend_coarsely(problem, system, count, spacing, room, result)
    return _refine(problem, system, count, spacing, room, result) if count else 0


@kernel()
def _report(system: System, nodes: Records, result: Records, points: Records) -> None:
    """Fill in all of a bent ray but its time and error."""
    result["diffracted"] = _is_held(system, nodes) or _follows_ridge(system, nodes)
    mesh_time = measure(system, nodes, system.segments)
    result["spreading"] = spreading(system, nodes)
    result["length"] = length_of(nodes)
    result["miss"] = 0.0
    first, last = end_segments(nodes)
    store(result["leaving"], 0, slowness_at(system.segments[first], START))
    store(result["arriving"], 0, slowness_at(system.segments[last], END))
    _as_points(nodes, points)
    # From the receiver back, since a path with a tail does not start at zero. Times are scaled to the ray's own.
    to_go = result["t_star"] = 0.0
    for index in range(len(nodes) - 1, -1, -1):
        if to_go < mesh_time * (1 - 1e-12):
            points[index]["time"] = (mesh_time - to_go) * result["time"] / mesh_time
        if index:
            node, segment = nodes[index], system.segments[index]
            duration = segment["length"] * segment["slowness"]
            loss = attenuation(system.medium, node["layer"], node["wave"], load(segment["middle"]))
            result["t_star"] += duration * loss
            to_go += duration


@kernel()
def _bend_round_holes(problem: BendingProblem, system: System, guess: Records, room: _Room, result: Records) -> int:
    """The number of nodes of the bent path; 0 if there is none that keeps out of the holes."""
    for fineness in (1.0, _FINER_BY_HOLES):
        count = _bend(problem, system, guess, fineness, room, result)
        if not enters_hole(problem.medium, room.nodes[:count], system.rim - RIM_SLACK):
            return count
        if not problem.guesses_are_clear:
            break
    return 0


@kernel(allocates=True)
def _bend_all(problem: BendingProblem, starts: Integers, guesses: Records, tails: Records, results: Records) -> Records:
    room = _Room(np.empty(_MOST_NODES, NODE), np.empty(4 * _MOST_NODES, NODE), np.empty(_MOST_NODES, POINT))
    segments, trial, rows = np.zeros(_MOST_NODES, SEGMENT), np.zeros(_MOST_NODES, SEGMENT), np.zeros(_MOST_NODES, ROW)
    kept, used = np.empty(0, POINT), 0
    for index in range(len(results)):
        result, guess = results[index], guesses[starts[index] : starts[index + 1]]
        result["status"] = _FAILED
        if len(guess) < 2:
            continue
        rim = rim_for(problem.medium, room.spare[: from_points(problem.medium, problem.legs, guess, room.spare)])
        system = System(problem.medium, tails[index], rim, segments, trial, rows)
        count = _bend_round_holes(problem, system, guess, room, result)
        if not count:
            result["time"] = np.nan
            continue
        result["status"] = _OK
        _report(system, room.nodes[:count], result, room.points)
        if problem.with_paths:
            result["points"] = count
            kept = append_points(kept, used, room.points[:count])
            used += count
    return kept[:used]


def bend(problem: BendingProblem, guesses: Paths, tails: Records | None = None) -> tuple[Records, Paths]:
    """Bend each first guess. `tails` has a `TAIL` for each, if any comes from a distant source."""
    results = no_results(len(guesses.counts))
    starts = np.append(0, np.cumsum(guesses.counts))
    points = _bend_all(problem, starts, guesses.points, fixed_ends(len(results)) if tails is None else tails, results)
    return results, Paths(results["points"].copy(), points)
