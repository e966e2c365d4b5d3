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
from raypipe.solvers.shared.initial_value.kinks import is_on_ridge, missed_by_midpoint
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
    is_unconfined,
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
    at_entry,
    fixed_ends,
    has_tail,
    slowness_at,
    travel_time,
)
from raypipe.solvers.two_point.results import no_results

# A path has at most this many nodes: 2¹² segments. Its coarsest mesh leaves room to be halved twice.
_MOST_NODES = 4097
_MOST_COARSE_NODES = _MOST_NODES // 4
# On one mesh: Newton's steps, failed ones included, and pseudo-bending's sweeps.
_MOST_STEPS, _MOST_SWEEPS = 60, 2000
# The share of those that a mesh gets: one that will be laid anew, the last of the coarse ones, and a finer one.
_ROUGH_SHARE, _COARSE_SHARE, _FULL_SHARE = 0.2, 0.5, 1.0
# Relaxing ends when a Newton step predicts a decrease of this fraction of the tolerance, or a sweep achieves this
# fraction divided by the number of nodes.
_NEWTON_TOLERANCE, _SWEEP_TOLERANCE = 0.05, 0.1
# Pseudo-bending gains little from fine meshes, on which it converges slowly, so it stops at this many times the
# tolerance, or at this many nodes. So many Newton steps then show how far it has stalled.
_PSEUDO_SLACK, _MOST_PSEUDO_NODES, _CHECKING_STEPS = 10, _MOST_NODES // 8, 10
# A ray that takes longer than this has the tolerance for each such time, up to the part of its time that is steady.
_LONG_RAY_S, _STEADY = 100.0, 1e-6
# The time of the last mesh itself is within this fraction of the time that is extrapolated from it.
_PATH_SLACK = 1e-4
# The coarsest mesh is laid anew up to this many times, while the path changes its length and its crossings.
_MOST_ROUNDS = 10
# It is good enough once a round saves less than this fraction of the time; or the second fraction, if Newton's method
# has converged on it and there is no interface or hole for the path to meet.
_ROUND_GAIN, _PLAIN_ROUND_GAIN = 1e-4, 0.02
# It has about one segment to a cell of the model, and between these many in all.
_FEWEST_SEGMENTS, _MOST_SEGMENTS = 8, 128
# A mesh for bending `roughly` has this many cells to a segment.
_ROUGH_CELLS = 3
# If the usual mesh steps over a narrow hole, one this many times finer is tried.
_FINER_BY_HOLES = 4.0
# A segment is on a ridge if its middle is within this fraction of its length from it.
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
    with_spreading: bool = True
    roughly: bool = False  # whether to bend on one wide mesh, and halve it once: enough to tell one ray from another


@kernel()
def _relax(problem: BendingProblem, system: System, nodes: Records, spare: Records, share: float) -> Relaxed:
    """Bend on one mesh, with a share of the usual number of steps."""
    if problem.pseudo:
        return relax_by_sweeps(
            system, nodes, spare, _SWEEP_TOLERANCE * problem.tolerance_s / len(nodes), int(share * _MOST_SWEEPS)
        )
    return relax_by_newton(system, nodes, spare, _NEWTON_TOLERANCE * problem.tolerance_s, int(share * _MOST_STEPS))


@kernel()
def _is_held(system: System, nodes: Records) -> bool:
    """Whether a surface, a side of the grid or a hole constrains a path whose segments are up to date."""
    for index in range(1, len(nodes) - 1):
        if not is_unconfined(system.medium, nodes[index], at(nodes, index)):
            diagonal(system, nodes, index, 0.0)
            if system.rows[index]["held"]:
                return True
    return enters_hole(system.medium, nodes, system.rim - 1e-9)


@kernel()
def _follows_ridge(system: System, nodes: Records) -> bool:
    """Whether two segments in a row lie on a ridge of a trilinear model's velocity. No ray stays on one."""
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


class _Workspace(NamedTuple):
    """Arrays that serve one path after another."""

    nodes: Records
    spare: Records
    points: Records


class _Mesh(NamedTuple):
    """A path in `work.nodes`."""

    nodes: int  # how many it has; 0 if it has no finite time
    relaxed: Relaxed


@kernel(inline=True)
def _no_mesh() -> _Mesh:
    return _Mesh(0, Relaxed(math.inf, math.inf, 0, math.inf, False))


@kernel()
def _discretise(problem: BendingProblem, system: System, points: Records, nodes: Records) -> int:
    """Nodes from points. With a tail, the first is pinned to the grid's bottom."""
    count = from_points(problem.medium, problem.legs, points, nodes)
    nodes[0]["surface"] = problem.medium.layers if has_tail(system) else FREE
    return count


@kernel()
def _bend_coarsely(
    problem: BendingProblem, system: System, count: int, spacing: float, work: _Workspace, result: Records
) -> _Mesh:
    """Bend the path in `work.spare` into `work.nodes`."""
    medium = problem.medium
    nodes, spare, points = work
    may_cross = medium.layers > 1
    is_plain = not (may_cross or medium.holed or problem.pseudo)
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        count = remesh(medium, spare[:count], spacing, nodes[:_MOST_COARSE_NODES]) if count else 0
        if count < 3:
            return _no_mesh()
        relaxed = _relax(problem, system, nodes[:count], spare, _ROUGH_SHARE)
        before = relaxed.first_time
        if not before < math.inf:
            return _no_mesh()
        result["iterations"] += relaxed.steps
        if is_plain and not relaxed.unsettled_s and before - relaxed.time < _PLAIN_ROUND_GAIN * before:
            return _Mesh(count, relaxed)
        is_settled = max(before - relaxed.time, relaxed.unsettled_s) < _ROUND_GAIN * before
        if is_settled and may_cross:
            travel_time(system, nodes[:count], system.segments)
        if not rounds_left or (is_settled and not (may_cross and _is_held(system, nodes[:count]))):
            break
        copy_nodes(nodes[:count], spare)
        if is_settled:  # a path that presses on an interface goes over to it, if the far side is faster
            _as_points(nodes[:count], points)
            count = _discretise(problem, system, points[:count], spare)
            may_cross = False
    return _Mesh(count, _relax(problem, system, nodes[:count], spare, _COARSE_SHARE))


@kernel()
def _kink_correction(medium: Medium, nodes: Records) -> float:
    """The midpoint rule's error at the kinks of a trilinear model, which does not fall smoothly with the spacing."""
    time = 0.0
    for index in range(1, len(nodes) if is_kinked(medium) else 0):
        node = nodes[index]
        time += missed_by_midpoint(medium, node["layer"], node["wave"], at(nodes, index - 1), at(nodes, index))
    return time


@kernel()
def _refine(
    problem: BendingProblem, system: System, coarse: _Mesh, spacing: float, work: _Workspace, result: Records
) -> _Mesh:
    """Halve the mesh until its time meets the tolerance."""
    medium, nodes, spare = problem.medium, work.nodes, work.spare
    tolerance_s = problem.tolerance_s * (_PSEUDO_SLACK if problem.pseudo else 1)
    most_nodes = _MOST_PSEUDO_NODES if problem.pseudo else _MOST_NODES
    count, time = coarse.nodes, coarse.relaxed.time + _kink_correction(medium, nodes[: coarse.nodes])
    estimate = math.nan
    while True:
        copy_nodes(nodes[:count], spare)
        count = halved(medium, spare[:count], spacing, nodes)
        spacing /= 2
        relaxed = _relax(problem, system, nodes[:count], spare, _FULL_SHARE)
        result["iterations"] += relaxed.steps
        if not relaxed.time < math.inf:
            return _no_mesh()
        # The error goes as the square of the spacing, so two meshes give a better time than either.
        coarser, time = time, relaxed.time + _kink_correction(medium, nodes[:count])
        previous, estimate = estimate, time + (time - coarser) / 3
        is_steady = abs(estimate - previous) < max(tolerance_s, min(tolerance_s / _LONG_RAY_S, _STEADY) * time)
        is_fine = problem.roughly or (is_steady and abs(estimate - time) < _PATH_SLACK * time)
        if is_fine or 2 * count > most_nodes:
            break
    result["time"] = estimate
    result["error"] = max(abs(estimate - (time if math.isnan(previous) else previous)), relaxed.unsettled_s)
    is_steady = abs(estimate - previous) < _STEADY * time
    if not (is_fine or is_steady or has_tail(system)):  # there is no telling what finer meshes would give
        result["time"] = 0.0
        for index in range(1, count):
            result["time"] += segment_time(medium, nodes, index)
        result["error"] += abs(result["time"] - estimate)
    if problem.pseudo:  # its sweeps can stall, and what Newton's steps would still save shows by how much
        copy_nodes(nodes[:count], spare)
        further = relax_by_newton(system, spare[:count], spare[count:], problem.tolerance_s, _CHECKING_STEPS)
        result["error"] += relaxed.time - further.time
    return _Mesh(count, relaxed)


@kernel()
def _bend(
    problem: BendingProblem, system: System, guess: Records, fineness: float, work: _Workspace, result: Records
) -> _Mesh:
    count = _discretise(problem, system, guess, work.spare)
    length = length_of(work.spare[:count])
    cell_km = problem.medium.scale_km * (_ROUGH_CELLS if problem.roughly else 1)
    usual_spacing = min(length / _FEWEST_SEGMENTS, max(cell_km, length / _MOST_SEGMENTS))
    spacing = max(usual_spacing / fineness, 1e-9)
    coarse = _bend_coarsely(problem, system, count, spacing, work, result)
    return _refine(problem, system, coarse, spacing, work, result) if coarse.nodes else coarse


@kernel()
def _report(problem: BendingProblem, system: System, mesh: _Mesh, work: _Workspace, result: Records) -> None:
    """Fill in all of a bent ray but its time and error."""
    nodes, points, is_factorised = work.nodes[: mesh.nodes], work.points, mesh.relaxed.is_factorised
    if not is_factorised:
        travel_time(system, nodes, system.segments)
    result["diffracted"] = _is_held(system, nodes) or _follows_ridge(system, nodes)
    result["spreading"] = spreading(system, nodes, is_factorised) if problem.with_spreading else math.nan
    result["length"] = length_of(nodes)
    result["miss"] = 0.0
    first, last = end_segments(nodes)
    for end in (first, last):  # the last step has turned them, though it has changed no time
        travel_time(system, nodes[end - 1 : end + 1], system.segments[end - 1 :])
    store(result["leaving"], 0, slowness_at(system.segments[first], START))
    store(result["arriving"], 0, slowness_at(system.segments[last], END))
    _as_points(nodes, points)
    # From the receiver back, since a path with a tail does not start at zero. Times are scaled to the ray's own.
    remaining = result["t_star"] = 0.0
    mesh_time = at_entry(system.tail, at(nodes, 0)).time if has_tail(system) else 0.0
    for segment in system.segments[1 : len(nodes)]:
        mesh_time += segment["length"] * segment["slowness"]
    for index in range(len(nodes) - 1, -1, -1):
        if remaining < mesh_time * (1 - 1e-12):
            points[index]["time"] = (mesh_time - remaining) * result["time"] / mesh_time
        if index:
            node, segment = nodes[index], system.segments[index]
            duration = segment["length"] * segment["slowness"]
            inverse_q = attenuation(system.medium, node["layer"], node["wave"], load(segment["middle"]))
            result["t_star"] += duration * inverse_q
            remaining += duration


@kernel()
def _bend_round_holes(
    problem: BendingProblem, system: System, guess: Records, work: _Workspace, result: Records
) -> _Mesh:
    """The bent path, if there is one that keeps out of the holes."""
    for fineness in (1.0, _FINER_BY_HOLES):
        mesh = _bend(problem, system, guess, fineness, work, result)
        if not enters_hole(problem.medium, work.nodes[: mesh.nodes], system.rim - RIM_SLACK):
            return mesh
        if not problem.guesses_are_clear:
            break
    return _no_mesh()


@kernel(allocates=True)
def _bend_all(problem: BendingProblem, starts: Integers, guesses: Records, tails: Records, results: Records) -> Records:
    work = _Workspace(np.empty(_MOST_NODES, NODE), np.empty(4 * _MOST_NODES, NODE), np.empty(_MOST_NODES, POINT))
    segments, trial, rows = np.zeros(_MOST_NODES, SEGMENT), np.zeros(_MOST_NODES, SEGMENT), np.zeros(_MOST_NODES, ROW)
    kept, used = np.empty(0, POINT), 0
    for index in range(len(results)):
        result, guess = results[index], guesses[starts[index] : starts[index + 1]]
        result["status"] = _FAILED
        if len(guess) < 2:
            continue
        laid = from_points(problem.medium, problem.legs, guess, work.spare) if problem.medium.holed else 0
        rim = rim_for(problem.medium, work.spare[:laid])
        system = System(problem.medium, tails[index], rim, segments, trial, rows)
        mesh = _bend_round_holes(problem, system, guess, work, result)
        count = mesh.nodes
        if not count:
            result["time"] = np.nan
            continue
        result["status"] = _OK
        _report(problem, system, mesh, work, result)
        if problem.with_paths:
            result["points"] = count
            kept = append_points(kept, used, work.points[:count])
            used += count
    return kept[:used]


def bend(problem: BendingProblem, guesses: Paths, tails: Records | None = None) -> tuple[Records, Paths]:
    """Bend initial paths into rays (Julian & Gubbins 1977), refining the mesh until the time converges.

    A ray makes T = ∫ ds/v stationary between its ends. Each path is relaxed by `relax_by_newton` or `relax_by_sweeps`
    on meshes whose spacing h is halved in turn. The error is proportional to h², so Richardson extrapolation gives T =
    T(h) + (T(h) − T(2h))/3.

    Args:
        problem: The medium, the phase's legs, the tolerance and the choice of method.
        guesses: An initial path for each ray, from its source to its receiver.
        tails: A `TAIL` for each path, if any comes from a distant source. By default both ends are fixed.

    Returns:
        A `RESULT` for each guess, and the bent paths if the problem asks for them.
    """
    results = no_results(len(guesses.counts))
    starts = np.append(0, np.cumsum(guesses.counts))
    points = _bend_all(problem, starts, guesses.points, fixed_ends(len(results)) if tails is None else tails, results)
    return results, Paths(results["points"].copy(), points)
