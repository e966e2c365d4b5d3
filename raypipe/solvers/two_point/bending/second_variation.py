"""A path's time, with its first and second variation (Julian & Gubbins 1977, equations 6 and 11).

The time is the sum over straight segments of their length times the slowness at their middle. Its derivative with a
node's position is the jump in the slowness vector there, which a ray makes zero. Its second derivatives couple a
node only to its two neighbours: banded.py solves that system.

Real models are rougher than a second variation can tell: a trilinear one has kinks, a hole has a rim, and a thin layer
makes a segment far shorter than its ends' steps. So a segment whose time rises by more than was foreseen is stiffened.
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
        ("along", "f8", 3),  # its direction
        ("slowness", "f8"),  # at its middle, with the gradient and the second derivatives
        ("gradient", "f8", 3),
        ("second", "f8", 9),
        ("learnt", "f8", 9),  # second derivatives that earlier steps have shown to be missing
        ("taut", "f8"),  # from 0 to 1: how far it resists a change of length as it does one of direction
    ]
)
# Inside a hole's rim slowness grows by this many times the square of the lack of solidity, which turns a path back.
_RIM_STIFFNESS = 400.0
# A vanished layer is this many times slower than its speed says, so that no path runs along it.
_VANISHED_SLOWER = 4.0
# A segment that a trial has changed by more than this part of its length is made taut.
_LARGE_CHANGE = 0.5
# A change of gradient at less than this cosine to a move did not come from a kink that the move crossed.
_LEAST_KINK_COSINE = 0.01
# Damping resists a change of a segment's length by this part of how it resists a change of direction.
_LENGTHWISE_DAMPING = 0.05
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
    """One path that is being foreseen, less its nodes."""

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
    second_along: float
    second_across: float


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
def _outer_added(m: Matrix, scale: float, a: Vector) -> Matrix:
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
    second = _outer_added((scaled(-s * s, h[0]), scaled(-s * s, h[1]), scaled(-s * s, h[2])), 2 * s**3, g)
    if medium.holed:
        solid, outward, _ = solidity(medium, layer, wave, x)
        if solid < system.rim:
            lack, stiffness = system.rim - solid, _RIM_STIFFNESS * s
            gradient = add_scaled(gradient, -2 * stiffness * lack, outward)
            return Taylor(s + stiffness * lack**2, gradient, _outer_added(second, 2 * stiffness, outward))
    return Taylor(s, gradient, second)


@kernel()
def measure(system: System, nodes: Records, segments: Records) -> float:
    """The path's time. What the system needs of each segment is kept in `segments`."""
    time = at_entry(system.tail, at(nodes, 0)).time if has_tail(system) else 0.0
    for index in range(1, len(nodes)):
        segment = segments[index]
        chord = minus(at(nodes, index), at(nodes, index - 1))
        middle = add_scaled(at(nodes, index), -0.5, chord)
        length = max(norm(chord), 1e-9)
        s, gradient, second = _slowness(system, nodes[index], middle)
        segment["length"] = length
        segment["slowness"] = s
        segment["taut"] = 0.0
        store(segment["middle"], 0, middle)
        store(segment["along"], 0, scaled(1 / length, chord))
        store(segment["gradient"], 0, gradient)
        for row in range(3):
            store(segment["second"], 3 * row, second[row])
            store(segment["learnt"], 3 * row, (0.0, 0.0, 0.0))
        time += length * s
    return time


@kernel(inline=True)
def _learn(segment: Records, curvature: float, direction: Vector) -> None:
    learnt = _outer_added(_matrix(segment["learnt"]), curvature, direction)
    for row in range(3):
        store(segment["learnt"], 3 * row, learnt[row])


@kernel()
def learn_from_trial(system: System, count: int) -> None:
    """Stiffen each segment by as much as would have foreseen its time in the trial."""
    for index in range(1, count):
        old, new = system.segments[index], system.trial[index]
        chord_change = mix(new["length"], load(new["along"]), -old["length"], load(old["along"]))
        if norm(chord_change) > _LARGE_CHANGE * old["length"]:
            old["taut"] = 1.0
        move = minus(load(new["middle"]), load(old["middle"]))
        foreseen = add_scaled(apply(_matrix(old["second"]), move), 1.0, apply(_matrix(old["learnt"]), move))
        excess = new["slowness"] - old["slowness"] - dot(add_scaled(load(old["gradient"]), 0.5, foreseen), move)
        if 1e-12 * old["slowness"] < excess < math.inf:
            normal = minus(
                minus(load(new["gradient"]), load(old["gradient"])), foreseen
            )  # that of a kink, if it met one
            normal = normal if dot(normal, move) > _LEAST_KINK_COSINE * norm(normal) * norm(move) else move
            _learn(old, 2 * excess / dot(normal, move) ** 2, normal)


@kernel()
def adopt_trial(system: System, count: int) -> None:
    """Make the trial the path. Half of what was learnt is kept."""
    for index in range(1, count):
        old, new = system.segments[index], system.trial[index]
        new["taut"] = old["taut"] / 2
        for entry in range(9):
            new["learnt"][entry] = old["learnt"][entry] / 2
        system.segments[index] = new


@kernel(inline=True)
def slowness_at(segment: Records, end: float) -> Vector:
    """The slowness vector at a segment's START or END."""
    return mix(segment["slowness"], load(segment["along"]), end * segment["length"] / 2, load(segment["gradient"]))


class Move(NamedTuple):
    """A direction in which one end of a segment may move, as that segment sees it."""

    direction: Vector
    end: float  # START or END
    lengthwise: float  # its product with the segment's direction
    uphill: float  # and with the gradient of slowness


@kernel(inline=True)
def move_of(segment: Records, direction: Vector, end: float) -> Move:
    return Move(direction, end, dot(load(segment["along"]), direction), dot(load(segment["gradient"]), direction))


@kernel(inline=True)
def response(segment: Records, move: Move, end: float, damping: float) -> Vector:
    """How a move changes the derivative of a segment's time with the position of its START or END.

    Damping adds to the segment's resistance to turning, which shortens smooth and jagged steps alike.
    """
    tension = end * move.end * segment["slowness"] / segment["length"]
    turning, stretching = tension * (1 + damping), tension * (segment["taut"] + _LENGTHWISE_DAMPING * damping)
    along = (stretching - turning) * move.lengthwise + end * move.uphill / 2
    second, learnt = _matrix(segment["second"]), _matrix(segment["learnt"])
    whole = (
        add_scaled(second[0], 1.0, learnt[0]),
        add_scaled(second[1], 1.0, learnt[1]),
        add_scaled(second[2], 1.0, learnt[2]),
    )
    change = mix(turning, move.direction, segment["length"] / 4, apply(whole, move.direction))
    change = add_scaled(change, move.end * move.lengthwise / 2, load(segment["gradient"]))
    return add_scaled(change, along, load(segment["along"]))


@kernel(inline=True)
def force_on(system: System, nodes: Records, index: int) -> Vector:
    """The derivative of the path's time with a node's position."""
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
                _learn(segment, jump / abs(dot(minus(end, start), normal)), normal)
