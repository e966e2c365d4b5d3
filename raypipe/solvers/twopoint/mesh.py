"""A path as nodes joined by straight segments. Where it changes layer or wave, a node is pinned to the surface."""

import math

import numpy as np

from raypipe.kernel import Floats, Records, kernel
from raypipe.models.gridded.grid import SHELL
from raypipe.models.gridded.medium import Medium, below, speed
from raypipe.vectors import Vector, dot, load, minus, mix, norm, plus, store

FREE = -1
# `layer` and `code` (4 × stage + wave) are those of the segment that ends at the node.
NODE = np.dtype([("x", "f8", 3), ("surface", "i8"), ("layer", "i8"), ("code", "i8")])


@kernel(inline=True)
def at(nodes: Records, index: int) -> Vector:
    return load(nodes[index]["x"])


@kernel(inline=True)
def _set(node: Records, x: Vector, surface: int, layer: int, code: int) -> None:
    store(node["x"], 0, x)
    node["surface"], node["layer"], node["code"] = surface, layer, code


@kernel()
def onto(medium: Medium, surface: int, x: Vector) -> Vector:
    for _ in range(5):
        depth, normal, _ = below(medium, surface, x)
        if abs(depth) < 1e-10:
            break
        x = plus(x, -depth / dot(normal, normal), normal)
    return x


@kernel()
def move(medium: Medium, node: Records, x: Vector) -> None:
    """Put a node as near to a position as its surface or its layer allows."""
    surface = 0 if medium.geometry == SHELL else node["surface"]
    if surface == FREE:
        layer = node["layer"]
        surface = layer if below(medium, layer, x)[0] < 0 else layer + 1 if below(medium, layer + 1, x)[0] > 0 else FREE
    store(node["x"], 0, x if surface == FREE else onto(medium, surface, x))


@kernel()
def _layer_of(medium: Medium, stage: Records, x: Vector, slack_km: float) -> int:
    """Near an interface, its faster side: that is where a path which runs along it belongs."""
    layer = stage["top"]
    while layer + 1 < stage["bottom"]:
        depth = below(medium, layer + 1, x)[0]
        if abs(depth) <= slack_km:
            depth = speed(medium, layer + 1, stage["wave"], x)[0] - speed(medium, layer, stage["wave"], x)[0]
        if depth <= 0:
            break
        layer += 1
    return layer


@kernel()
def from_points(medium: Medium, stages: Records, points: Floats, slack_km: float, nodes: Records) -> int:
    """Nodes from a first guess at the path. Returns their number, or 0 if there is no room for them."""
    count, layer, code = 1, -1, 0
    _set(nodes[0], load(points[0]), FREE, 0, 0)
    for index in range(1, len(points)):
        start, end, last = at(nodes, count - 1), load(points[index]), index == len(points) - 1
        if count + medium.layers + 1 > len(nodes):
            return 0
        if norm(minus(end, start)) < 1e-9 and not last:
            continue
        stage = stages[int(points[index, 4]) // 4]
        if layer < 0:
            layer = _layer_of(medium, stage, start, 1e-6)
        elif int(points[index, 4]) != code:
            nodes[count - 1]["surface"], layer = stage["start"], stage["start"] - stage["rises"]
        code, wanted = int(points[index, 4]), _layer_of(medium, stage, end, 1e-6 if last else slack_km)
        while layer != wanted:
            surface = layer + (wanted > layer)
            one, other = below(medium, surface, start)[0], below(medium, surface, end)[0]
            fraction = min(max(one / (one - other), 0.0), 1.0) if one != other else 0.5
            _set(nodes[count], onto(medium, surface, mix(1 - fraction, start, fraction, end)), surface, layer, code)
            count, layer = count + 1, layer + (1 if wanted > layer else -1)
        _set(nodes[count], end, FREE, layer, code)
        count += 1
    return count


@kernel(inline=True)
def run_end(nodes: Records, first: int) -> int:
    """The next pinned node after `first`, or else the last node."""
    last = first + 1
    while last < len(nodes) - 1 and nodes[last]["surface"] == FREE:
        last += 1
    return last


@kernel()
def length_of(nodes: Records) -> float:
    length = 0.0
    for index in range(1, len(nodes)):
        length += norm(minus(at(nodes, index), at(nodes, index - 1)))
    return length


@kernel()
def remesh(medium: Medium, nodes: Records, spacing_km: float, out: Records) -> int:
    """Even segments between each two pins. A run that has shrunk to nothing goes. Returns the number of nodes."""
    out[0], count, first = nodes[0], 1, 0
    while first < len(nodes) - 1:
        last = run_end(nodes, first)
        length, final = length_of(nodes[first : last + 1]), last == len(nodes) - 1
        returns = first > 0 and not final and nodes[first]["surface"] == nodes[last]["surface"]
        if returns and length < 0.02 * spacing_km and out[count - 1]["code"] == nodes[last + 1]["code"]:
            out[count - 1]["surface"] = FREE
        elif length < 1e-7 and (count > 1 or not final):
            if final:
                _set(out[count - 1], at(nodes, last), FREE, out[count - 1]["layer"], out[count - 1]["code"])
        else:
            parts, reached, index = min(max(math.ceil(length / spacing_km), 2), len(out) - count), 0.0, first
            for part in range(1, parts):
                step = norm(minus(at(nodes, index + 1), at(nodes, index)))
                while reached + step < length * part / parts:
                    reached, index = reached + step, index + 1
                    step = norm(minus(at(nodes, index + 1), at(nodes, index)))
                fraction = (length * part / parts - reached) / step
                out[count], out[count]["surface"] = nodes[last], FREE
                move(medium, out[count], mix(1 - fraction, at(nodes, index), fraction, at(nodes, index + 1)))
                count += 1
            if parts < 1:
                return 0
            out[count], count = nodes[last], count + 1
        first = last
    return count


@kernel()
def doubled(medium: Medium, nodes: Records, count: int) -> int:
    """Put a node in the middle of each segment, in place."""
    for index in range(count - 1, 0, -1):
        middle = mix(0.5, at(nodes, index - 1), 0.5, at(nodes, index))
        nodes[2 * index] = nodes[index]
        nodes[2 * index - 1] = nodes[2 * index]
        nodes[2 * index - 1]["surface"] = FREE
        move(medium, nodes[2 * index - 1], middle)
    return 2 * count - 1
