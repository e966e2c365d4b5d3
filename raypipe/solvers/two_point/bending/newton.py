"""Bending on one mesh by a damped Newton iteration."""

import math
from typing import NamedTuple

from raypipe.numerics.kernel import Records, kernel
from raypipe.numerics.vectors import add_scaled, dot, load, mix
from raypipe.solvers.shared.path_nodes import (
    at,
    copy_nodes,
    length_of,
    move,
    run_end,
)
from raypipe.solvers.two_point.bending.banded import factorise, solve_steps, step_of
from raypipe.solvers.two_point.bending.second_variation import (
    System,
    adopt_trial,
    correct_hessian,
    has_tail,
    travel_time,
)

# A step that achieves less than this fraction of the predicted decrease shows that the Hessian needs correcting.
_POOR_STEP = 0.3
# Damping starts at the first of these where the time has no minimum, and at the second after steps that failed.
_DAMPING_IF_INDEFINITE, _DAMPING_IF_FAILING, _MOST_DAMPING = 0.02, 0.5, 1e6
# After this many failed steps in a row, the path is at a kink that it cannot get off.
_MOST_FAILURES = 8
# Damping rises or falls by the first factor with the curvature of time, and rises by the second after a failure.
_DAMPING_FACTOR, _FAILURE_FACTOR = 4, 3
# The remaining decrease is estimated as this multiple of the recent ones, which decay by this factor with each step.
_REMAINING_FACTOR, _DECAY = 3, 0.7


@kernel()
def _displace(system: System, nodes: Records, out: Records) -> None:
    """Take Newton's step. The free nodes slide along with the pins, to stay evenly spaced."""
    first = 0
    out[0] = nodes[0]
    if has_tail(system):
        move(system.medium, out[0], add_scaled(at(nodes, 0), 1.0, step_of(system, nodes, 0)))
    while first < len(nodes) - 1:
        last = run_end(nodes, first)
        lead = dot(step_of(system, nodes, first), load(system.segments[first + 1]["tangent"]))
        trail = dot(step_of(system, nodes, last), load(system.segments[last]["tangent"]))
        lead = min(lead, trail + length_of(nodes[first : last + 1]))  # the pins may not pass each other
        for index in range(first + 1, last + 1):
            out[index] = nodes[index]
            if index < len(nodes) - 1:
                slide = (lead * (last - index) + trail * (index - first)) / (last - first) * (index < last)
                before, after = system.segments[index], system.segments[index + 1]
                heading = mix(0.5, load(before["tangent"]), 0.5, load(after["tangent"]))
                step = add_scaled(step_of(system, nodes, index), slide, heading)
                move(system.medium, out[index], add_scaled(at(nodes, index), 1.0, step))
        first = last


class Relaxed(NamedTuple):
    """How bending on one mesh has ended."""

    first_time: float  # before any step
    time: float
    steps: int
    unsettled_s: float  # an estimate of the decrease that more steps would give
    is_factorised: bool  # whether the system is still that of the path, with no correction or damping


@kernel()
def relax_by_newton(system: System, nodes: Records, spare: Records, tolerance_s: float, max_steps: int) -> Relaxed:
    """Minimise a path's time on one mesh (Julian & Gubbins 1977, "The Bending Method"; the review's section 2.2).

    The time is T = Σ ℓᵢ·sᵢ over straight segments of length ℓ and midpoint slowness s. Each step linearises the ray
    equation about the current path and solves H·δx = −∇T for the displacements of all the nodes (their equation 13).
    The Hessian H is block tridiagonal. It is damped as in the Levenberg-Marquardt method wherever it is indefinite or
    steps fail to reduce T.

    Args:
        system: The medium, the end condition and the work arrays.
        nodes: The path, which is updated in place.
        spare: Work space for a trial path of at least as many nodes.
        tolerance_s: The iteration stops when the predicted decrease in time is less than this.
        max_steps: The limit on the number of steps, including those that fail.
    """
    count = len(nodes)
    time = first = travel_time(system, nodes, system.segments)
    if not time < math.inf:
        return Relaxed(first, time, 0, math.inf, False)
    is_smooth = not (system.medium.holed or system.medium.pinched)
    damping = recent_decrease = 0.0
    failures, is_corrected = 0, False
    for step in range(max_steps):
        while not factorise(system, nodes, damping):
            damping = max(_DAMPING_FACTOR * damping, _DAMPING_IF_INDEFINITE)
            if damping > _MOST_DAMPING:
                return Relaxed(first, time, step, math.inf, False)
        predicted = solve_steps(system, nodes)
        _displace(system, nodes, spare)
        if predicted < tolerance_s and is_smooth and not damping and not failures:  # too small a step to need a trial
            copy_nodes(spare[:count], nodes)
            return Relaxed(first, time - predicted, step + 1, 0.0, not is_corrected)
        trial = travel_time(system, spare[:count], system.trial)
        is_poor = not time - trial > _POOR_STEP * predicted
        if is_poor:
            correct_hessian(system, count)
            is_corrected = True
        recent_decrease = _DECAY * recent_decrease + max(time - trial, 0.0) if trial < math.inf else recent_decrease
        if trial < time:
            adopt_trial(system, count)
            copy_nodes(spare[:count], nodes)
            time = trial
            failures = 0
            damping = damping if is_poor else damping / _DAMPING_FACTOR * (damping > _DAMPING_IF_INDEFINITE / 2)
        else:
            failures += 1
            damping = max(_FAILURE_FACTOR * damping, _DAMPING_IF_FAILING) if failures > 1 else damping
        if predicted * (1 if failures else 1 + damping) < tolerance_s or failures > _MOST_FAILURES:
            return Relaxed(first, time, step + 1, 0.0, False)
    return Relaxed(first, time, max_steps, _REMAINING_FACTOR * recent_decrease, False)
