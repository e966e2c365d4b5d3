"""Julian & Gubbins' banded system: the second variation of a path's time, with two unknowns per node.

The time is the sum over segments of length times the slowness at their middle. A free node moves
across the path and a pinned one along its surface, which is Snell's law there.
"""

import math
from typing import NamedTuple

import numpy as np

from raypipe.kernel import Floats, Records, kernel
from raypipe.models.gridded.grid import SHELL
from raypipe.models.gridded.medium import Medium, below, speed
from raypipe.solvers.twopoint.mesh import FREE, at
from raypipe.vectors import Vector, across, apply, cross, dot, load, minus, mix, norm, plus, scaled, store, unit

Block = tuple[float, float, float, float]  # a 2 × 2 matrix, by rows

SEGMENT = np.dtype(
    [("length", "f8"), ("slowness", "f8"), ("along", "f8", 3), ("gradient", "f8", 3), ("second", "f8", 9)]
)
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
    segments: Records  # segment i ends at node i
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


@kernel()
def measure(system: System, nodes: Records) -> float:
    """The path's time. What the system needs of each segment is kept."""
    time = 0.0 if first_unknown(system) else _tail(system.tail, at(nodes, 0))[0]
    for index in range(1, len(nodes)):
        node, segment, chord = nodes[index], system.segments[index], minus(at(nodes, index), at(nodes, index - 1))
        v, g, h = speed(system.medium, node["layer"], node["code"] % 4, plus(at(nodes, index), -0.5, chord))
        s, length = 1 / v if v > 0 else math.inf, max(norm(chord), 1e-12)
        segment["length"], segment["slowness"], time = length, s, time + length * s
        store(segment["along"], 0, scaled(1 / length, chord))
        store(segment["gradient"], 0, scaled(-s * s, g))
        for row in range(3):
            store(segment["second"], 3 * row, mix(2 * s**3 * g[row], g, -s * s, h[row]))
    return time


@kernel(inline=True)
def slowness_at(segment: Records, end: float) -> Vector:
    """The slowness vector at a segment's start (−1) or end (+1)."""
    return mix(segment["slowness"], load(segment["along"]), end * segment["length"] / 2, load(segment["gradient"]))


@kernel(inline=True)
def _second(segment: Records, e: Vector, e_end: float, f: Vector, f_end: float) -> float:
    """The second derivative of a segment's time in moves e and f of its start (−1) or end (+1)."""
    u, g, second = load(segment["along"]), load(segment["gradient"]), segment["second"]
    bend = e_end * f_end * segment["slowness"] * (dot(e, f) - dot(u, e) * dot(u, f)) / segment["length"]
    drift = (e_end * dot(u, e) * dot(g, f) + f_end * dot(u, f) * dot(g, e)) / 2
    return bend + drift + segment["length"] / 4 * dot(e, apply((load(second, 0), load(second, 3), load(second, 6)), f))


@kernel()
def _block(segment: Records, one: Floats, one_end: float, other: Floats, other_end: float) -> Block:
    e, f, g, h = load(one, 0), load(one, 3), load(other, 0), load(other, 3)
    top = _second(segment, e, one_end, g, other_end), _second(segment, e, one_end, h, other_end)
    return *top, _second(segment, f, one_end, g, other_end), _second(segment, f, one_end, h, other_end)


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
        unit(plus(load(before["along"]), 1.0, load(after["along"]))),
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
        own = _block(before, row["frame"], 1.0, row["frame"], 1.0)
    else:
        _, onward, _, lengthwise, sideways = _tail(system.tail, at(nodes, 0))
        u, w, extra = dot(e, onward), dot(f, onward), lengthwise - sideways
        own = sideways + extra * u * u, extra * u * w, extra * u * w, sideways + extra * w * w
    more = _block(after, row["frame"], -1.0, row["frame"], -1.0)
    a, b, d = (
        a + own[0] + more[0] + damping * stiffness,
        b + own[1] + more[1],
        d + own[3] + more[3] + damping * stiffness,
    )
    return a, b, b, stiffness if row["held"] else d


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
            c = _block(system.segments[index], row["frame"], 1.0, rows[index - 1]["frame"], -1.0)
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
def spreading(system: System, nodes: Records) -> float:
    """From the mixed derivative of time in the two ends, which is a product of the factorisation's blocks."""
    rows, last, product = system.rows, len(nodes) - 1, 1.0
    if not (first_unknown(system) and factorise(system, nodes, 0.0)):
        return math.nan
    for index in (0, last):
        e, f = across(load(system.segments[max(index, 1)]["along"]))
        store(rows[index]["frame"], 0, e)
        store(rows[index]["frame"], 3, f)
    for index in range(1, last + 1):
        c, inverse = (
            _block(system.segments[index], rows[index]["frame"], 1.0, rows[index - 1]["frame"], -1.0),
            rows[index]["inverse"],
        )
        product *= (c[0] * c[3] - c[1] * c[2]) * (
            inverse[0] * inverse[3] - inverse[1] * inverse[2] if index < last else 1.0
        )
    return 1 / math.sqrt(abs(product)) if product else math.nan
