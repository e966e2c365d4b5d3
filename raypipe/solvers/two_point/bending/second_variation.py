"""A path's time, with its first and second variation (Julian & Gubbins 1977, equations 6 and 11).

The time is the sum over straight segments of their length times the slowness at their middle. Its derivative with a
node's position is the jump in the slowness vector there, which a ray makes zero. Its second derivatives couple a
node only to its two neighbours: banded.py solves that system.

Real models are rougher than the second variation predicts: a trilinear one has kinks, a hole has a rim, and a thin
layer makes a segment far shorter than its ends' steps. The Hessian of a segment whose time rises by more than predicted
is therefore given a correction.
"""

import math
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.medium import Medium, has_vanished, solidity, velocity
from raypipe.models.gridded.spline import Taylor
from raypipe.numerics.kernel import Floats, Records, kernel
from raypipe.numerics.vectors import (
    Matrix,
    Vector,
    add_scaled,
    apply,
    cross,
    dot,
    load,
    minus,
    mix,
    norm,
    scaled,
    store,
    unit,
)
from raypipe.solvers.shared.initial_value.kinks import kink_between
from raypipe.solvers.shared.path_nodes import at

SEGMENT = np.dtype(
    [
        ("length", "f8"),
        ("middle", "f8", 3),
        ("tangent", "f8", 3),  # its direction
        ("slowness", "f8"),  # at its middle, with its gradient and Hessian
        ("gradient", "f8", 3),
        ("hessian", "f8", 9),
        ("hessian_correction", "f8", 9),  # curvature that earlier steps have shown to be missing
        ("axial_stiffness", "f8"),  # from 0 to 1, as a fraction of the transverse stiffness
    ]
)
# Inside a hole's rim slowness grows by this many times the square of the lack of solidity, which turns a path back.
_RIM_STIFFNESS = 400.0
# A vanished layer is this many times slower than its velocity says, so that no path runs along it.
_VANISHED_SLOWER = 4.0
# A segment that a trial has changed by more than this fraction of its length gets the full axial stiffness.
_LARGE_CHANGE = 0.5
# A change of gradient at less than this cosine to a move did not come from a kink that the move crossed.
_LEAST_KINK_COSINE = 0.01
# Damping resists a change of a segment's length by this fraction of how it resists a change of direction.
_AXIAL_DAMPING = 0.05
# The two ends of a segment, as the signs with which their moves lengthen it.
START, END = -1.0, 1.0

# Julian & Gubbins' generalised end condition, for a ray from a distant source: the time to the path's first node is a
# parabola in that node's distance from the source.
TAIL = np.dtype(
    [
        ("source", "f8", 3),  # a unit vector from the planet's centre
        ("arc", "f8"),  # the distance, in radians, about which the parabola is taken
        ("time", "f8"),
        ("p", "f8"),  # dT/dΔ
        ("p_rate", "f8"),  # d²T/dΔ²
    ]
)


def fixed_ends(count: int) -> Records:
    """The tails of paths that have none."""
    tails = np.zeros(count, TAIL)
    tails["source"] = np.nan
    return tails


class System(NamedTuple):
    """The linearised problem for one path. The nodes are passed separately."""

    medium: Medium
    tail: Records
    rim: float  # the solidity under which the path is in a hole
    segments: Records  # segment i ends at node i
    trial: Records  # the segments of a path that is being tried
    rows: Records  # of the banded matrix, one for each node


class AtEntry(NamedTuple):
    """The distant source's wave at the path's first node. Derivatives are per km."""

    time: float
    heading: Vector
    slowness: float
    d2t_along: float
    d2t_across: float


@kernel(inline=True)
def has_tail(system: System) -> bool:
    return not math.isnan(system.tail["source"][0])


@kernel(inline=True)
def first_unknown(system: System) -> int:
    """The first node that may move."""
    return 0 if has_tail(system) else 1


@kernel(inline=True)
def at_entry(tail: Records, x: Vector) -> AtEntry:
    source, radius, up = load(tail["source"]), norm(x), unit(x)
    arc = math.atan2(norm(cross(up, source)), dot(up, source))
    further = arc - tail["arc"]
    p = tail["p"] + tail["p_rate"] * further
    time = tail["time"] + further * (tail["p"] + p) / 2
    heading = unit(mix(dot(up, source), up, -1.0, source))
    return AtEntry(time, heading, p / radius, tail["p_rate"] / radius**2, p / math.tan(arc) / radius**2)


@kernel(inline=True)
def _add_outer_product(m: Matrix, scale: float, a: Vector) -> Matrix:
    """m + scale·a·aᵀ"""
    return add_scaled(m[0], scale * a[0], a), add_scaled(m[1], scale * a[1], a), add_scaled(m[2], scale * a[2], a)


@kernel(inline=True)
def _matrix(entries: Floats) -> Matrix:
    return load(entries, 0), load(entries, 3), load(entries, 6)


@kernel(inline=True)
def _slowness(system: System, node: Records, x: Vector) -> Taylor:
    """The slowness that bending sees, which rises steeply where the path must not go."""
    medium, layer, wave = system.medium, node["layer"], node["wave"]
    v, g, h = velocity(medium, layer, wave, x)
    s = 1 / v if v > 0 else math.inf
    if medium.pinched and has_vanished(medium, layer, x):
        none = (0.0, 0.0, 0.0)
        return Taylor(min(s, 1.0) * _VANISHED_SLOWER, none, (none, none, none))
    gradient = scaled(-s * s, g)
    hessian = _add_outer_product((scaled(-s * s, h[0]), scaled(-s * s, h[1]), scaled(-s * s, h[2])), 2 * s**3, g)
    if medium.holed:
        solid, outward, _ = solidity(medium, layer, wave, x)
        if solid < system.rim:
            deficit, stiffness = system.rim - solid, _RIM_STIFFNESS * s
            gradient = add_scaled(gradient, -2 * stiffness * deficit, outward)
            return Taylor(s + stiffness * deficit**2, gradient, _add_outer_product(hessian, 2 * stiffness, outward))
    return Taylor(s, gradient, hessian)


@kernel()
def travel_time(system: System, nodes: Records, segments: Records) -> float:
    """The time along a path. Each segment's geometry, slowness and derivatives are stored in `segments`."""
    time = at_entry(system.tail, at(nodes, 0)).time if has_tail(system) else 0.0
    for index in range(1, len(nodes)):
        segment = segments[index]
        chord = minus(at(nodes, index), at(nodes, index - 1))
        middle = add_scaled(at(nodes, index), -0.5, chord)
        length = max(norm(chord), 1e-9)
        s, gradient, hessian = _slowness(system, nodes[index], middle)
        segment["length"] = length
        segment["slowness"] = s
        segment["axial_stiffness"] = 0.0
        store(segment["middle"], 0, middle)
        store(segment["tangent"], 0, scaled(1 / length, chord))
        store(segment["gradient"], 0, gradient)
        for row in range(3):
            store(segment["hessian"], 3 * row, hessian[row])
            store(segment["hessian_correction"], 3 * row, (0.0, 0.0, 0.0))
        time += length * s
    return time


@kernel(inline=True)
def _add_correction(segment: Records, curvature: float, direction: Vector) -> None:
    correction = _add_outer_product(_matrix(segment["hessian_correction"]), curvature, direction)
    for row in range(3):
        store(segment["hessian_correction"], 3 * row, correction[row])


@kernel()
def correct_hessian(system: System, count: int) -> None:
    """Add to each segment's Hessian the rank-one term that would have predicted its slowness in the trial."""
    for index in range(1, count):
        old, new = system.segments[index], system.trial[index]
        chord_change = mix(new["length"], load(new["tangent"]), -old["length"], load(old["tangent"]))
        if norm(chord_change) > _LARGE_CHANGE * old["length"]:
            old["axial_stiffness"] = 1.0
        displacement = minus(load(new["middle"]), load(old["middle"]))
        predicted = add_scaled(
            apply(_matrix(old["hessian"]), displacement), 1.0, apply(_matrix(old["hessian_correction"]), displacement)
        )
        excess = (
            new["slowness"] - old["slowness"] - dot(add_scaled(load(old["gradient"]), 0.5, predicted), displacement)
        )
        if 1e-12 * old["slowness"] < excess < math.inf:
            normal = minus(
                minus(load(new["gradient"]), load(old["gradient"])), predicted
            )  # that of a kink, if it met one
            normal = (
                normal
                if dot(normal, displacement) > _LEAST_KINK_COSINE * norm(normal) * norm(displacement)
                else displacement
            )
            _add_correction(old, 2 * excess / dot(normal, displacement) ** 2, normal)


@kernel()
def adopt_trial(system: System, count: int) -> None:
    """Accept the trial path, and keep half of the corrections to the Hessian."""
    for index in range(1, count):
        old, new = system.segments[index], system.trial[index]
        new["axial_stiffness"] = old["axial_stiffness"] / 2
        for entry in range(9):
            new["hessian_correction"][entry] = old["hessian_correction"][entry] / 2
        system.segments[index] = new


@kernel(inline=True)
def slowness_at(segment: Records, end: float) -> Vector:
    """The slowness vector at a segment's START or END."""
    return mix(segment["slowness"], load(segment["tangent"]), end * segment["length"] / 2, load(segment["gradient"]))


class Displacement(NamedTuple):
    """A direction in which one end of a segment may move, as that segment sees it."""

    direction: Vector
    end: float  # START or END
    axial: float  # its product with the segment's direction
    slowness_change: float  # its product with the gradient of slowness


@kernel(inline=True)
def displacement_of(segment: Records, direction: Vector, end: float) -> Displacement:
    return Displacement(
        direction, end, dot(load(segment["tangent"]), direction), dot(load(segment["gradient"]), direction)
    )


@kernel(inline=True)
def hessian_product(segment: Records, displacement: Displacement, end: float, damping: float) -> Vector:
    """The change that a displacement makes in the gradient of a segment's time at its START or END.

    Damping adds to the transverse stiffness, which shortens smooth and jagged steps alike.
    """
    tension = end * displacement.end * segment["slowness"] / segment["length"]
    transverse_stiffness, axial_stiffness = (
        tension * (1 + damping),
        tension * (segment["axial_stiffness"] + _AXIAL_DAMPING * damping),
    )
    tangential = (axial_stiffness - transverse_stiffness) * displacement.axial + end * displacement.slowness_change / 2
    hessian, correction = _matrix(segment["hessian"]), _matrix(segment["hessian_correction"])
    corrected = (
        add_scaled(hessian[0], 1.0, correction[0]),
        add_scaled(hessian[1], 1.0, correction[1]),
        add_scaled(hessian[2], 1.0, correction[2]),
    )
    change = mix(
        transverse_stiffness, displacement.direction, segment["length"] / 4, apply(corrected, displacement.direction)
    )
    change = add_scaled(change, displacement.end * displacement.axial / 2, load(segment["gradient"]))
    return add_scaled(change, tangential, load(segment["tangent"]))


@kernel(inline=True)
def time_gradient(system: System, nodes: Records, index: int) -> Vector:
    """The gradient of the path's time with respect to a node's position: the jump in the slowness vector there."""
    if index:
        incoming = slowness_at(system.segments[index], END)
    else:
        entry = at_entry(system.tail, at(nodes, 0))
        incoming = scaled(entry.slowness, entry.heading)
    return minus(incoming, slowness_at(system.segments[index + 1], START))


@kernel()
def add_kinks(system: System, nodes: Records) -> None:
    """Spread the second derivative at each kink over the segment that crosses it."""
    medium = system.medium
    for index in range(1, len(nodes)):
        node, segment = nodes[index], system.segments[index]
        start, end = at(nodes, index - 1), at(nodes, index)
        for axis in range(medium.first_kinked, 3):
            jump, normal = kink_between(medium, node["layer"], node["wave"], axis, start, end)
            if not math.isnan(jump):
                _add_correction(segment, jump / abs(dot(minus(end, start), normal)), normal)
