"""Pseudo-bending on one mesh (Um & Thurber 1987; the review's section 2.2.1)."""

import math

from raypipe.models.gridded.medium import speed
from raypipe.numerics.kernel import Records, kernel
from raypipe.numerics.vectors import dot, load, minus, mix, norm, plus, unit
from raypipe.solvers.shared.path_nodes import (
    FREE,
    at,
    copy_nodes,
    move,
)
from raypipe.solvers.two_point.bending.newton import Relaxed
from raypipe.solvers.two_point.bending.second_variation import (
    System,
    diagonal,
    force_on,
    measure,
)


@kernel()
def _three_point_sweep(system: System, nodes: Records, enhancement: float) -> float:
    """Um and Thurber's update of each free node (the review's equations 51 and 57). Returns the new time."""
    medium = system.medium
    for index in range(1, len(nodes) - 1):
        node, before, after = nodes[index], at(nodes, index - 1), at(nodes, index + 1)
        if node["surface"] != FREE:
            continue
        layer, wave, middle = node["layer"], node["wave"], mix(0.5, before, 0.5, after)
        v, gradient, _ = speed(medium, layer, wave, middle)
        c = (1 / speed(medium, layer, wave, before).value + 1 / speed(medium, layer, wave, after).value) / 2
        along, half = unit(minus(after, before)), norm(minus(after, before)) / 2
        normal, b = plus(gradient, -dot(gradient, along), along), v * (c * v + 1)
        best = plus(middle, 2 * half**2 / (b + math.sqrt(b * b + 8 * c * v * dot(normal, normal) * half**2)), normal)
        move(medium, node, mix(enhancement, best, 1 - enhancement, at(nodes, index)))
    measure(system, nodes, system.segments)
    for index in range(1, len(nodes) - 1):  # a pin takes a Newton step of its own, towards Snell's law
        if nodes[index]["surface"] != FREE:
            system.segments[index]["taut"] = system.segments[index + 1]["taut"] = 0.1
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
    return measure(system, nodes, system.segments)


@kernel()
def relax_by_sweeps(system: System, nodes: Records, spare: Records, enough_s: float, most: int) -> Relaxed:
    """Three-point sweeps, until one changes the time by less than `enough_s`. The quickest path of them all is kept.

    The steps are enhanced as in successive over-relaxation. At a kink in the model they overshoot, so each sweep
    that loses time cuts the enhancement, to below 1 if need be.
    """
    time = best = measure(system, nodes, system.segments)
    enhancement, sweeps = max(2 / (1 + 6 / len(nodes) ** 0.7), 1.0), 0
    copy_nodes(nodes, spare)
    while sweeps < most:
        later, sweeps = _three_point_sweep(system, nodes, enhancement), sweeps + 1
        if later < best:
            best = later
            copy_nodes(nodes, spare)
        if not abs(time - later) > enough_s:
            break
        if later > time:
            enhancement = 1 + 0.7 * (enhancement - 1) if enhancement > 1.05 else 0.9 * enhancement
        time = later
    copy_nodes(spare[: len(nodes)], nodes)
    return Relaxed(best, sweeps, 0.0)
