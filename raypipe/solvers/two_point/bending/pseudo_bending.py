"""Pseudo-bending on one mesh, by three-point perturbations."""

import math

from raypipe.models.gridded.medium import Medium, velocity, velocity_at
from raypipe.numerics.kernel import Records, kernel
from raypipe.numerics.vectors import Vector, add_scaled, dot, load, minus, mix, norm, unit
from raypipe.solvers.shared.path_nodes import FREE, at, copy_nodes, move, run_end
from raypipe.solvers.two_point.bending.banded import determinant, diagonal
from raypipe.solvers.two_point.bending.newton import Relaxed
from raypipe.solvers.two_point.bending.second_variation import System, time_gradient, travel_time

# A pin moves alone, so its step is damped this much, and is at most this fraction of the shorter segment beside it.
_PIN_DAMPING, _LONGEST_PIN_STEP = 0.1, 0.5
# Over-relaxation on a chain of n nodes is best at 2 / (1 + π/n). A path that is not smooth does better with the smaller
# 2 / (1 + a/n^b), for these a and b.
_CHAIN_FACTOR, _CHAIN_POWER = 6, 0.7
# A sweep that increases the time cuts the enhancement's excess over 1 by the first factor; and once it is down to the
# second number, the enhancement itself by the third.
_EXCESS_CUT, _NEARLY_ONE, _ENHANCEMENT_CUT = 0.7, 1.05, 0.9


@kernel(inline=True)
def _best_position(medium: Medium, node: Records, before: Vector, after: Vector) -> Vector:
    layer, wave = node["layer"], node["wave"]
    middle = mix(0.5, before, 0.5, after)
    v, gradient, _ = velocity(medium, layer, wave, middle)
    c = (1 / velocity_at(medium, layer, wave, before) + 1 / velocity_at(medium, layer, wave, after)) / 2
    tangent = unit(minus(after, before))  # equation 52
    half_length = norm(minus(after, before)) / 2  # L
    normal = add_scaled(gradient, -dot(gradient, tangent), tangent)  # equation 51, times n·∇v
    # Equation 57 over n·∇v, with its root moved to the denominator so that it holds where the gradient is zero.
    b = v * (c * v + 1)
    offset = 2 * half_length**2 / (b + math.sqrt(b * b + 8 * c * v * dot(normal, normal) * half_length**2))
    return add_scaled(middle, offset, normal)


@kernel(inline=True)
def _move_pin(system: System, nodes: Records, index: int) -> None:
    """One Newton step of a pinned node, between fixed neighbours."""
    before, after, row = system.segments[index], system.segments[index + 1], system.rows[index]
    before["axial_stiffness"] = after["axial_stiffness"] = _PIN_DAMPING
    block = diagonal(system, nodes, index, _PIN_DAMPING)
    e, f = load(row["e"]), load(row["f"])
    gradient = time_gradient(system, nodes, index)
    gradient_e, gradient_f = dot(gradient, e), dot(gradient, f)
    direction = mix(block.ef * gradient_f - block.ff * gradient_e, e, block.ef * gradient_e - block.ee * gradient_f, f)
    max_step = _LONGEST_PIN_STEP * min(before["length"], after["length"])
    scale = min(1 / abs(determinant(block)), max_step / (norm(direction) + 1e-300))
    move(system.medium, nodes[index], add_scaled(at(nodes, index), scale, direction))


@kernel()
def _three_point_sweep(system: System, nodes: Records, enhancement: float) -> float:
    """Move each node once. Returns the new time."""
    for index in range(1, len(nodes) - 1):
        node = nodes[index]
        if node["surface"] == FREE:
            best = _best_position(system.medium, node, at(nodes, index - 1), at(nodes, index + 1))
            move(system.medium, node, mix(enhancement, best, 1 - enhancement, at(nodes, index)))
    time = travel_time(system, nodes, system.segments)
    if run_end(nodes, 0) == len(nodes) - 1:
        return time
    for index in range(1, len(nodes) - 1):
        if nodes[index]["surface"] != FREE:
            _move_pin(system, nodes, index)
    return travel_time(system, nodes, system.segments)


@kernel()
def relax_by_sweeps(system: System, nodes: Records, spare: Records, tolerance_s: float, max_sweeps: int) -> Relaxed:
    """Minimise a path's time by pseudo-bending (Um & Thurber 1987; the review's section 2.2.1 and figure 12).

    Each node in turn is placed a distance R from the midpoint of its neighbours, along the component g of the velocity
    gradient that is normal to the path. With v the velocity at the midpoint, c the neighbours' mean slowness, L half
    their separation and b = v·(c·v + 1), the review's equation 57 is

        R = 2·g·L² / (b + √(b² + 8·c·v·g²·L²)).

    A node on an interface moves along it towards Snell's law (Zhao et al. 1992). The moves are enhanced as in
    successive over-relaxation. They overshoot at a kink in the model, so each sweep that increases the time reduces the
    enhancement, to below 1 if necessary.

    Args:
        system: The medium and the work arrays.
        nodes: The path, which is replaced by the fastest one that any sweep gave.
        spare: Work space for at least as many nodes.
        tolerance_s: The iteration stops when a sweep changes the time by no more than this.
        max_sweeps: The limit on the number of sweeps.
    """
    time = best = first = travel_time(system, nodes, system.segments)
    enhancement = max(2 / (1 + _CHAIN_FACTOR / len(nodes) ** _CHAIN_POWER), 1.0)
    copy_nodes(nodes, spare)
    sweeps = 0
    while sweeps < max_sweeps and first < math.inf:
        new_time = _three_point_sweep(system, nodes, enhancement)
        sweeps += 1
        if new_time < best:
            best = new_time
            copy_nodes(nodes, spare)
        if not abs(time - new_time) > tolerance_s:
            break
        if new_time > time and enhancement > _NEARLY_ONE:
            enhancement = 1 + _EXCESS_CUT * (enhancement - 1)
        elif new_time > time:
            enhancement *= _ENHANCEMENT_CUT
        time = new_time
    copy_nodes(spare[: len(nodes)], nodes)
    return Relaxed(first, best, sweeps, 0.0, False)
