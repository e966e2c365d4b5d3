"""Bending (Julian & Gubbins 1977) and pseudo-bending (Um & Thurber 1987), from a coarse mesh to a fine one."""

import math
from typing import NamedTuple

import numpy as np

from raypipe.kernel import Floats, Integers, Records, kernel
from raypipe.models.gridded.grid import SHELL
from raypipe.models.gridded.medium import Medium, attenuation, outside_km, speed
from raypipe.solvers.spatial import append_points
from raypipe.solvers.twopoint.mesh import FREE, NODE, at, doubled, from_points, length_of, move, remesh, run_end
from raypipe.solvers.twopoint.system import (
    ROW,
    SEGMENT,
    System,
    Tail,
    diagonal,
    factorise,
    first_unknown,
    force_on,
    measure,
    slowness_at,
    solve_steps,
    spreading,
    step_of,
)
from raypipe.status import Status
from raypipe.vectors import dot, load, minus, mix, norm, plus, store, unit

_MOST_NODES, _MOST_STEPS, _MOST_SWEEPS = 4097, 60, 2000
_OK, _FAILED, _OUTSIDE = map(int, (Status.OK, Status.NOT_CONVERGED, Status.OUTSIDE_MODEL))


class Job(NamedTuple):
    medium: Medium
    stages: Records
    pseudo: bool
    tolerance_s: float
    slack_km: float  # how far a first guess may stray from an interface that it runs along
    with_paths: bool


@kernel()
def _displace(system: System, nodes: Records, scale: float, out: Records) -> None:
    """Take part of Newton's step. The free nodes slide along with the pins, to stay evenly spaced."""
    first = 0
    out[0] = nodes[0]
    if not first_unknown(system):
        move(system.medium, out[0], plus(at(nodes, 0), scale, step_of(system, nodes, 0)))
    while first < len(nodes) - 1:
        last = run_end(nodes, first)
        lead = dot(step_of(system, nodes, first), load(system.segments[first + 1]["along"]))
        trail = dot(step_of(system, nodes, last), load(system.segments[last]["along"]))
        if scale * (lead - trail) > length_of(nodes[first : last + 1]):  # the pins would pass each other
            lead = trail + length_of(nodes[first : last + 1]) / scale
        for index in range(first + 1, last + 1):
            slide = (lead * (last - index) + trail * (index - first)) / (last - first) * (index < last)
            out[index] = nodes[index]
            if index < len(nodes) - 1:
                heading = mix(
                    0.5, load(system.segments[index]["along"]), 0.5, load(system.segments[index + 1]["along"])
                )
                move(
                    system.medium,
                    out[index],
                    plus(at(nodes, index), scale, plus(step_of(system, nodes, index), slide, heading)),
                )
        first = last


@kernel(inline=True)
def _copy(source: Records, target: Records) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@kernel()
def _newton_step(system: System, nodes: Records, time: float, reuse: bool, spare: Records) -> tuple[float, float]:
    """One damped step. Returns the new time, and the fraction of the full step that it took."""
    damping = 0.0
    while not (reuse or factorise(system, nodes, damping)):
        damping = max(4 * damping, 1e-3)
        if damping > 1e6:
            return time, 0.0
    if solve_steps(system, nodes) < 1e-13 * time:
        return time, 1.0
    scale = 1.0
    while scale > 1e-3:
        _displace(system, nodes, scale, spare)
        trial = measure(system, spare)
        if trial < time:
            _copy(spare, nodes)
            return trial, scale * (0.5 if damping else 1.0)
        scale *= 0.3
        measure(system, nodes)
    return time, 0.0


@kernel()
def _three_point_sweep(system: System, nodes: Records, enhancement: float) -> float:
    """Um and Thurber's update of each free node (the review's equations 51 and 57). Returns the new time."""
    medium = system.medium
    for index in range(1, len(nodes) - 1):
        node, before, after = nodes[index], at(nodes, index - 1), at(nodes, index + 1)
        if node["surface"] != FREE:
            continue
        layer, wave, middle = node["layer"], node["code"] % 4, mix(0.5, before, 0.5, after)
        v, gradient, _ = speed(medium, layer, wave, middle)
        c = (1 / speed(medium, layer, wave, before)[0] + 1 / speed(medium, layer, wave, after)[0]) / 2
        along, half = unit(minus(after, before)), norm(minus(after, before)) / 2
        normal, b = plus(gradient, -dot(gradient, along), along), v * (c * v + 1)
        best = plus(middle, 2 * half**2 / (b + math.sqrt(b * b + 8 * c * v * dot(normal, normal) * half**2)), normal)
        move(medium, node, mix(enhancement, best, 1 - enhancement, at(nodes, index)))
    measure(system, nodes)
    for index in range(1, len(nodes) - 1):  # a pin takes a Newton step of its own, towards Snell's law
        if nodes[index]["surface"] != FREE:
            a, b, _, d = diagonal(system, nodes, index, 0.1)
            e, f, force = (
                load(system.rows[index]["frame"], 0),
                load(system.rows[index]["frame"], 3),
                force_on(system, nodes, index),
            )
            step = mix(b * dot(force, f) - d * dot(force, e), e, b * dot(force, e) - a * dot(force, f), f)
            room = 0.5 * min(system.segments[index]["length"], system.segments[index + 1]["length"])
            move(
                medium,
                nodes[index],
                plus(at(nodes, index), min(1 / abs(a * d - b * b), room / (norm(step) + 1e-300)), step),
            )
    return measure(system, nodes)


@kernel()
def _relax(job: Job, system: System, nodes: Records, spare: Records, most: int) -> tuple[float, int, bool]:
    """Bend on one mesh. Returns the time, the steps taken, and whether it has settled."""
    time, reuse, enhancement = measure(system, nodes), False, 2 / (1 + 6 / len(nodes) ** 0.7)
    for step in range(1, most + 1):
        if job.pseudo:
            later, taken = _three_point_sweep(system, nodes, max(enhancement, 1.0)), 1.0
            enhancement = 1 + (enhancement - 1) * (0.7 if later > time else 1.0)
        else:
            later, taken = _newton_step(system, nodes, time, reuse, spare[: len(nodes)])
        if not abs(time - later) > job.tolerance_s * (0.1 / len(nodes) if job.pseudo else 0.01) and (
            taken or not reuse
        ):
            return later, step, later < math.inf
        # Close to the solution the matrix hardly changes, so its factorisation serves once more.
        time, reuse = later, taken == 1 and not reuse and time - later < 10 * job.tolerance_s
    return time, most, False


@kernel()
def _bend(job: Job, system: System, guess: Floats, nodes: Records, spare: Records, result: Records) -> int:
    """Bend one first guess into `nodes`, and return their number; 0 if it does not converge."""
    medium, most = job.medium, _MOST_SWEEPS if job.pseudo else _MOST_STEPS
    count = from_points(medium, job.stages, guess, job.slack_km, spare)
    spare[0]["surface"] = FREE if first_unknown(system) else medium.layers
    length = length_of(spare[:count])
    spacing = max(min(length / 8, max(medium.scale_km, length / 128)), 1e-9)
    for _ in range(15):  # on the coarsest mesh the path may still change its length and its crossings
        count = remesh(medium, spare[:count], spacing, nodes[: _MOST_NODES // 4]) if count else 0
        if count < 3:
            return 0
        time, steps, settled = _relax(job, system, nodes[:count], spare, most // 15)
        result["iterations"] += steps
        _copy(nodes[:count], spare)
        if settled and steps <= 2:
            break
    estimate = math.nan
    while True:
        count, coarse, previous = doubled(medium, nodes, count), time, estimate
        time, steps, settled = _relax(job, system, nodes[:count], spare, most)
        # The error goes as the square of the spacing, so two meshes give a better time than either.
        estimate, result["iterations"] = time + (time - coarse) / 3, result["iterations"] + steps
        if (
            abs(estimate - previous) < job.tolerance_s
            or 2 * count > _MOST_NODES // (8 if job.pseudo else 1)
            or not settled
        ):
            result["time"] = estimate
            return count if settled else 0


@kernel()
def _report(system: System, nodes: Records, result: Records, points: Floats) -> None:
    medium, total, time, result["t_star"], outside = system.medium, measure(system, nodes), 0.0, 0.0, 0.0
    result["spreading"], result["length"], result["miss"] = spreading(system, nodes), length_of(nodes), 0.0
    store(result["leaving"], 0, slowness_at(system.segments[1], -1.0))
    store(result["arriving"], 0, slowness_at(system.segments[len(nodes) - 1], 1.0))
    for index in range(len(nodes) - 1, -1, -1):
        node, segment = nodes[max(index, 1)], system.segments[index]
        store(points[index], 0, at(nodes, index))
        points[index, 3], points[index, 4] = (
            (total - time) * result["time"] / total if time < total * (1 - 1e-12) else 0.0,
            node["code"],
        )
        outside = max(outside, outside_km(medium, at(nodes, index)))
        if index:
            middle, duration = (
                mix(0.5, at(nodes, index), 0.5, at(nodes, index - 1)),
                segment["length"] * segment["slowness"],
            )
            result["t_star"], time = (
                result["t_star"] + duration * attenuation(medium, node["layer"], node["code"] % 4, middle),
                time + duration,
            )
        if 0 < index < len(nodes) - 1 and medium.geometry != SHELL:
            diagonal(system, nodes, index, 0.0)
            result["diffracted"] |= system.rows[index]["held"]
    result["status"] = _OK if outside < 1e-3 * medium.scale_km else _OUTSIDE


@kernel(allocates=True)
def bend_all(job: Job, starts: Integers, guesses: Floats, tails: Floats, results: Records) -> Floats:
    """Bend each first guess. `tails` has a row of `Tail` for each, or no rows."""
    nodes, spare = np.empty(_MOST_NODES, NODE), np.empty(4 * _MOST_NODES, NODE)
    segments, rows, points = np.zeros(_MOST_NODES, SEGMENT), np.zeros(_MOST_NODES, ROW), np.empty((_MOST_NODES, 5))
    kept, used = np.empty((0, 5)), 0
    for index in range(len(results)):
        tail = Tail((math.nan, math.nan, math.nan), 0.0, 0.0, 0.0, 0.0)
        if len(tails):
            tail = Tail(load(tails[index]), tails[index, 3], tails[index, 4], tails[index, 5], tails[index, 6])
        system, result, guess = (
            System(job.medium, tail, segments, rows),
            results[index],
            guesses[starts[index] : starts[index + 1]],
        )
        count = _bend(job, system, guess, nodes, spare, result) if len(guess) > 1 else 0
        result["status"] = _FAILED
        if count:
            _report(system, nodes[:count], result, points)
        if result["status"] != _OK:
            result["time"] = np.nan
        elif job.with_paths:
            result["points"], kept, used = count, append_points(kept, used, points[:count]), used + count
    return kept[:used]
