"""Julian & Gubbins' banded system: the second variation of a path's time, with two unknowns per node.

The time is the sum over segments of length times the slowness at their middle. A free node moves
across the path and a pinned one along its surface, which is Snell's law there.

Real models are rougher than a second variation can tell: a trilinear one has kinks, a hole has a rim, and a thin layer
makes a segment far shorter than its ends' steps. So a segment whose time rises by more than was foreseen is stiffened.
"""

import math
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import SHELL
from raypipe.models.gridded.medium import Medium, below, has_vanished, locate, solidity, speed
from raypipe.models.gridded.spline import Taylor
from raypipe.numerics.kernel import Floats, Records, kernel
from raypipe.numerics.vectors import (
    Matrix,
    Vector,
    across,
    apply,
    cross,
    dot,
    load,
    minus,
    mix,
    norm,
    plus,
    scaled,
    store,
    unit,
)
from raypipe.solvers.shared.initial_value.kinks import kink_between
from raypipe.solvers.shared.path_nodes import FREE, at

Block = tuple[float, float, float, float]  # a 2 × 2 matrix, by rows

SEGMENT = np.dtype(
    [
        ("length", "f8"),
        ("middle", "f8", 3),
        ("along", "f8", 3),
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
# A node that presses on a side of the grid is held there by a spring this many times stiffer than the path.
_SIDE_STIFFNESS = 1e6
# A node moves along `frame`'s two vectors. `inverse` is that of its pivot; `coupling` is to the node before.
ROW = np.dtype([("frame", "f8", 6), ("inverse", "f8", 4), ("coupling", "f8", 4), ("step", "f8", 2), ("held", "i8")])


class Tail(NamedTuple):
    """The generalised end condition: the time to the first node is a parabola in its distance from a far source."""

    source: Vector  # a unit vector; NaN for a path with both ends fixed
    arc: float
    time: float
    p: float
    p_rate: float


class System(NamedTuple):
    medium: Medium
    tail: Tail
    rim: float  # the solidity under which the path is in a hole
    segments: Records  # segment i ends at node i
    trial: Records  # the segments of a path that is being tried
    rows: Records


@kernel(inline=True)
def first_unknown(system: System) -> int:
    return 1 if math.isnan(system.tail.source[0]) else 0


@kernel(inline=True)
def _tail(tail: Tail, x: Vector) -> tuple[float, Vector, float, float, float]:
    """The time to x, the heading there, and per km the slowness and the second derivatives along and across."""
    radius, up = norm(x), unit(x)
    arc = math.atan2(norm(cross(up, tail.source)), dot(up, tail.source))
    further, heading = arc - tail.arc, unit(mix(dot(up, tail.source), up, -1.0, tail.source))
    p = tail.p + tail.p_rate * further
    return (
        tail.time + further * (tail.p + p) / 2,
        heading,
        p / radius,
        tail.p_rate / radius**2,
        p / math.tan(arc) / radius**2,
    )


@kernel(inline=True)
def _outer_added(m: Matrix, scale: float, a: Vector) -> Matrix:
    """m + scale·a·aᵀ"""
    return plus(m[0], scale * a[0], a), plus(m[1], scale * a[1], a), plus(m[2], scale * a[2], a)


@kernel(inline=True)
def _matrix(entries: Floats) -> Matrix:
    return load(entries, 0), load(entries, 3), load(entries, 6)


@kernel(inline=True)
def _slowness(system: System, node: Records, x: Vector) -> Taylor:
    medium, layer, wave = system.medium, node["layer"], node["wave"]
    v, g, h = speed(medium, layer, wave, x)
    s = 1 / v if v > 0 else math.inf
    if medium.pinched and has_vanished(medium, layer, x):
        none = (0.0, 0.0, 0.0)
        return min(s, 1.0) * _VANISHED_SLOWER, none, (none, none, none)
    gradient = scaled(-s * s, g)
    second = _outer_added((scaled(-s * s, h[0]), scaled(-s * s, h[1]), scaled(-s * s, h[2])), 2 * s**3, g)
    if medium.holed:
        solid, outward, _ = solidity(medium, layer, wave, x)
        if solid < system.rim:
            lack, stiffness = system.rim - solid, _RIM_STIFFNESS * s
            gradient = plus(gradient, -2 * stiffness * lack, outward)
            return s + stiffness * lack**2, gradient, _outer_added(second, 2 * stiffness, outward)
    return s, gradient, second


@kernel()
def measure(system: System, nodes: Records, segments: Records) -> float:
    """The path's time. What the system needs of each segment is kept in `segments`."""
    time = 0.0 if first_unknown(system) else _tail(system.tail, at(nodes, 0))[0]
    for index in range(1, len(nodes)):
        segment, chord = segments[index], minus(at(nodes, index), at(nodes, index - 1))
        middle, length = plus(at(nodes, index), -0.5, chord), max(norm(chord), 1e-9)
        s, gradient, second = _slowness(system, nodes[index], middle)
        segment["length"], segment["slowness"], segment["taut"] = length, s, 0.0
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
        if norm(mix(new["length"], load(new["along"]), -old["length"], load(old["along"]))) > 0.5 * old["length"]:
            old["taut"] = 1.0
        move = minus(load(new["middle"]), load(old["middle"]))
        bent = plus(apply(_matrix(old["second"]), move), 1.0, apply(_matrix(old["learnt"]), move))
        excess = new["slowness"] - old["slowness"] - dot(plus(load(old["gradient"]), 0.5, bent), move)
        if 1e-12 * old["slowness"] < excess < math.inf:
            normal = minus(minus(load(new["gradient"]), load(old["gradient"])), bent)  # that of a kink, if it met one
            normal = normal if dot(normal, move) > 0.01 * norm(normal) * norm(move) else move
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
    """The slowness vector at a segment's start (−1) or end (+1)."""
    return mix(segment["slowness"], load(segment["along"]), end * segment["length"] / 2, load(segment["gradient"]))


@kernel(inline=True)
def _second(segment: Records, e: Vector, e_end: float, f: Vector, f_end: float, damping: float) -> float:
    """The second derivative of a segment's time in moves e and f of its start (−1) or end (+1).

    Damping adds to the segment's resistance to turning, which shortens smooth and jagged steps alike.
    """
    u, g = load(segment["along"]), load(segment["gradient"])
    lengthwise = dot(u, e) * dot(u, f)
    strain = (1 + damping) * (dot(e, f) - lengthwise) + (segment["taut"] + 0.05 * damping) * lengthwise
    bend = e_end * f_end * segment["slowness"] * strain / segment["length"]
    drift = (e_end * dot(u, e) * dot(g, f) + f_end * dot(u, f) * dot(g, e)) / 2
    curving = dot(e, apply(_matrix(segment["second"]), f)) + dot(e, apply(_matrix(segment["learnt"]), f))
    return bend + drift + segment["length"] / 4 * curving


@kernel()
def _block(segment: Records, one: Floats, one_end: float, other: Floats, other_end: float, damping: float) -> Block:
    e, f, g, h = load(one, 0), load(one, 3), load(other, 0), load(other, 3)
    return (
        _second(segment, e, one_end, g, other_end, damping),
        _second(segment, e, one_end, h, other_end, damping),
        _second(segment, f, one_end, g, other_end, damping),
        _second(segment, f, one_end, h, other_end, damping),
    )


@kernel()
def force_on(system: System, nodes: Records, index: int) -> Vector:
    """The derivative of the path's time with a node's position."""
    if index:
        incoming = slowness_at(system.segments[index], 1.0)
    else:
        _, heading, slowness, _, _ = _tail(system.tail, at(nodes, 0))
        incoming = scaled(slowness, heading)
    return minus(incoming, slowness_at(system.segments[index + 1], -1.0))


@kernel(inline=True)
def _holding_surface(system: System, node: Records, force: Vector, threshold: float) -> int:
    """The surface that a free node is pressed against, or FREE."""
    for side in range(2):
        depth, normal, _ = below(system.medium, node["layer"] + side, load(node["x"]))
        if abs(depth) < 1e-8 and (1 - 2 * side) * dot(force, normal) > threshold:
            return node["layer"] + side
    return FREE


@kernel()
def _holding_side(medium: Medium, x: Vector, force: Vector, threshold: float) -> Vector:
    """The normal of the side of the grid that a node is pressed against, or zero."""
    place = locate(medium, x)
    for axis in range(2):
        inward = dot(force, place.axes[axis])
        if place.at[axis] < medium.low[axis] + 1e-9 and inward > threshold:
            return place.axes[axis]
        if place.at[axis] > medium.high[axis] - 1e-9 and inward < -threshold:
            return place.axes[axis]
    return 0.0, 0.0, 0.0


@kernel()
def diagonal(system: System, nodes: Records, index: int, damping: float) -> Block:
    """Choose a node's frame, and return its own block."""
    node, row, after, force = (
        nodes[index],
        system.rows[index],
        system.segments[index + 1],
        force_on(system, nodes, index),
    )
    before, surface, shell = system.segments[max(index, 1)], node["surface"], system.medium.geometry == SHELL
    heading, stiffness = (
        unit(plus(load(before["along"]), 1.0 + 1e-9, load(after["along"]))),
        after["slowness"] / after["length"],
    )
    if surface == FREE:
        surface = 0 if shell else _holding_surface(system, node, force, 1e-9 * after["slowness"])
    row["held"], (e, f), a, b, d = surface != node["surface"], across(heading), 0.0, 0.0, 0.0
    if surface != FREE:
        _, normal, curvature = below(system.medium, surface, at(nodes, index))
        e, f = (unit(cross(normal, heading)), (0.0, 0.0, 0.0)) if row["held"] else across(unit(normal))
        press = -dot(force, normal) / dot(normal, normal)
        a, b, d = (
            press * dot(e, apply(curvature, e)),
            press * dot(e, apply(curvature, f)),
            press * dot(f, apply(curvature, f)),
        )
    store(row["frame"], 0, e)
    store(row["frame"], 3, f)
    if index:
        own = _block(before, row["frame"], 1.0, row["frame"], 1.0, damping)
    else:
        _, onward, _, lengthwise, sideways = _tail(system.tail, at(nodes, 0))
        u, w, extra = dot(e, onward), dot(f, onward), lengthwise - sideways
        own = sideways + extra * u * u, extra * u * w, extra * u * w, sideways + extra * w * w
    more = _block(after, row["frame"], -1.0, row["frame"], -1.0, damping)
    side = _holding_side(system.medium, at(nodes, index), force, 1e-9 * after["slowness"])
    spring, side_e, side_f = _SIDE_STIFFNESS * stiffness, dot(side, e), dot(side, f)
    a += own[0] + more[0] + spring * side_e**2
    b += own[1] + more[1] + spring * side_e * side_f
    d = stiffness if row["held"] else d + own[3] + more[3] + spring * side_f**2
    row["held"] = (row["held"] and not shell) or norm(side) > 0
    return a, b, b, d


@kernel(inline=True)
def times(m: Floats, u: float, w: float) -> tuple[float, float]:
    return m[0] * u + m[1] * w, m[2] * u + m[3] * w


@kernel()
def factorise(system: System, nodes: Records, damping: float) -> bool:
    """Block elimination from the first node on. False unless the time has a minimum here."""
    rows, first = system.rows, first_unknown(system)
    for index in range(first, len(nodes) - 1):
        a, b, _, d = diagonal(system, nodes, index, damping)
        row = rows[index]
        if index > first:
            c = _block(system.segments[index], row["frame"], 1.0, rows[index - 1]["frame"], -1.0, damping)
            row["coupling"][0], row["coupling"][1], row["coupling"][2], row["coupling"][3] = c
            top, bottom = times(rows[index - 1]["inverse"], c[0], c[1]), times(rows[index - 1]["inverse"], c[2], c[3])
            a, b, d = (
                a - c[0] * top[0] - c[1] * top[1],
                b - c[0] * bottom[0] - c[1] * bottom[1],
                d - c[2] * bottom[0] - c[3] * bottom[1],
            )
        determinant = a * d - b * b
        if not (a > 0 and determinant > 0):
            return False
        inverse = row["inverse"]
        inverse[0], inverse[1], inverse[2], inverse[3] = (
            d / determinant,
            -b / determinant,
            -b / determinant,
            a / determinant,
        )
    return True


@kernel()
def solve_steps(system: System, nodes: Records) -> float:
    """Newton's step for each node from the last factorisation. Returns the time that the steps promise to save."""
    rows, first, saving = system.rows, first_unknown(system), 0.0
    for index in range(first, len(nodes) - 1):
        row, force = rows[index], force_on(system, nodes, index)
        u, w = -dot(force, load(row["frame"], 0)), -dot(force, load(row["frame"], 3))
        if index > first:
            carried = times(row["coupling"], rows[index - 1]["step"][0], rows[index - 1]["step"][1])
            u, w = u - carried[0], w - carried[1]
        row["step"][0], row["step"][1] = times(row["inverse"], u, w)
        saving += (u * row["step"][0] + w * row["step"][1]) / 2
    for index in range(len(nodes) - 3, first - 1, -1):
        c, later, step = rows[index + 1]["coupling"], rows[index + 1]["step"], rows[index]["step"]
        back = times(rows[index]["inverse"], c[0] * later[0] + c[2] * later[1], c[1] * later[0] + c[3] * later[1])
        step[0], step[1] = step[0] - back[0], step[1] - back[1]
    return saving


@kernel(inline=True)
def step_of(system: System, nodes: Records, index: int) -> Vector:
    if not first_unknown(system) <= index < len(nodes) - 1:
        return 0.0, 0.0, 0.0
    row = system.rows[index]
    return mix(row["step"][0], load(row["frame"], 0), row["step"][1], load(row["frame"], 3))


@kernel()
def _add_kinks(system: System, nodes: Records) -> None:
    """Spread the second derivative at each kink over the segment that crosses it."""
    medium = system.medium
    for index in range(1, len(nodes)):
        node, segment, start, end = nodes[index], system.segments[index], at(nodes, index - 1), at(nodes, index)
        for axis in range(medium.first_kinked, 3):
            jump, normal = kink_between(medium, node["layer"], node["wave"], axis, start, end)
            if not math.isnan(jump):
                _learn(segment, jump / abs(dot(minus(end, start), normal)), normal)


@kernel()
def spreading(system: System, nodes: Records) -> float:
    """From the mixed derivative of time in the two ends, which is a product of the factorisation's blocks."""
    rows, last, product = system.rows, len(nodes) - 1, 1.0
    _add_kinks(system, nodes)
    if not (first_unknown(system) and factorise(system, nodes, 0.0)):
        return math.nan
    for index in (0, last):
        e, f = across(load(system.segments[max(index, 1)]["along"]))
        store(rows[index]["frame"], 0, e)
        store(rows[index]["frame"], 3, f)
    for index in range(1, last + 1):
        c, inverse = (
            _block(system.segments[index], rows[index]["frame"], 1.0, rows[index - 1]["frame"], -1.0, 0.0),
            rows[index]["inverse"],
        )
        product *= (c[0] * c[3] - c[1] * c[2]) * (
            inverse[0] * inverse[3] - inverse[1] * inverse[2] if index < last else 1.0
        )
    return 1 / math.sqrt(abs(product)) if product else math.nan
