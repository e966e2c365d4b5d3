"""Bending on one mesh by Newton's method (Julian & Gubbins 1977, "The Bending Method"; the review's section 2.2).

Each step solves the ray equation, made linear about the present path, for a move of every node. The steps are damped
as in Levenberg and Marquardt's method, so that every one saves time.
"""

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
from raypipe.solvers.two_point.bending.second_variation import System, adopt_trial, has_tail, learn_from_trial, measure

# A step that saves less than this part of what it promised shows that the second variation lacks something.
_POOR_STEP = 0.3
# Damping starts at the first of these where the time has no minimum, and at the second after steps that failed.
_DAMPING_IF_INDEFINITE, _DAMPING_IF_FAILING, _MOST_DAMPING = 0.02, 0.5, 1e6
# After this many failed steps in a row, the path is at a kink that it cannot get off.
_MOST_FAILURES = 8
# Damping rises or falls by the first factor with the curvature of time, and rises by the second after a failure.
_DAMPING_FACTOR, _FAILURE_FACTOR = 4, 3
# What is left to save is taken as so many times the recent savings, which fade by this factor with each step.
_SAVINGS_LEFT, _FADING = 3, 0.7


@kernel()
def _displace(system: System, nodes: Records, out: Records) -> None:
    """Take Newton's step. The free nodes slide along with the pins, to stay evenly spaced."""
    first = 0
    out[0] = nodes[0]
    if has_tail(system):
        move(system.medium, out[0], add_scaled(at(nodes, 0), 1.0, step_of(system, nodes, 0)))
    while first < len(nodes) - 1:
        last = run_end(nodes, first)
        lead = dot(step_of(system, nodes, first), load(system.segments[first + 1]["along"]))
        trail = dot(step_of(system, nodes, last), load(system.segments[last]["along"]))
        lead = min(lead, trail + length_of(nodes[first : last + 1]))  # the pins may not pass each other
        for index in range(first + 1, last + 1):
            out[index] = nodes[index]
            if index < len(nodes) - 1:
                slide = (lead * (last - index) + trail * (index - first)) / (last - first) * (index < last)
                before, after = system.segments[index], system.segments[index + 1]
                heading = mix(0.5, load(before["along"]), 0.5, load(after["along"]))
                step = add_scaled(step_of(system, nodes, index), slide, heading)
                move(system.medium, out[index], add_scaled(at(nodes, index), 1.0, step))
        first = last


class Relaxed(NamedTuple):
    """How bending on one mesh has ended."""

    first_time: float  # before any step
    time: float
    steps: int
    unsettled_s: float  # roughly what more steps would save
    is_factorised: bool  # whether the system is still that of the path, with nothing learnt or damped


@kernel()
def relax_by_newton(system: System, nodes: Records, spare: Records, enough_s: float, most: int) -> Relaxed:
    """Damped steps, until one promises to save less than `enough_s`. No larger one is kept that saves no time."""
    count = len(nodes)
    time = first = measure(system, nodes, system.segments)
    if not time < math.inf:
        return Relaxed(first, time, 0, math.inf, False)
    is_smooth = not (system.medium.holed or system.medium.pinched)
    damping = saved = 0.0
    failures, has_learnt = 0, False
    for step in range(most):
        while not factorise(system, nodes, damping):
            damping = max(_DAMPING_FACTOR * damping, _DAMPING_IF_INDEFINITE)
            if damping > _MOST_DAMPING:
                return Relaxed(first, time, step, math.inf, False)
        promised = solve_steps(system, nodes)
        _displace(system, nodes, spare)
        if promised < enough_s and is_smooth and not damping and not failures:  # too small a step to need a trial
            copy_nodes(spare[:count], nodes)
            return Relaxed(first, time - promised, step + 1, 0.0, not has_learnt)
        trial = measure(system, spare[:count], system.trial)
        is_poor = not time - trial > _POOR_STEP * promised
        if is_poor:
            learn_from_trial(system, count)
            has_learnt = True
        saved = _FADING * saved + max(time - trial, 0.0) if trial < math.inf else saved
        if trial < time:
            adopt_trial(system, count)
            copy_nodes(spare[:count], nodes)
            time = trial
            failures = 0
            damping = damping if is_poor else damping / _DAMPING_FACTOR * (damping > _DAMPING_IF_INDEFINITE / 2)
        else:
            failures += 1
            damping = max(_FAILURE_FACTOR * damping, _DAMPING_IF_FAILING) if failures > 1 else damping
        if promised * (1 if failures else 1 + damping) < enough_s or failures > _MOST_FAILURES:
            return Relaxed(first, time, step + 1, 0.0, False)
    return Relaxed(first, time, most, _SAVINGS_LEFT * saved, False)
