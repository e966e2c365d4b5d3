"""A path as nodes joined by straight segments. Where it changes layer or wave, a node is pinned to the surface."""

import math

import numpy as np

from raypipe.models.gridded.grid import SHELL
from raypipe.models.gridded.medium import (
    ON_SURFACE_KM,
    RIM,
    Medium,
    below,
    crosses_hole,
    has_vanished,
    kept_inside,
    onto,
    outside_km,
    solidity,
    speed,
)
from raypipe.numerics.kernel import Floats, Records, kernel
from raypipe.numerics.vectors import Vector, load, minus, mix, norm, store

FREE = -1
# `layer` and `code` (4 × leg + wave) are those of the segment that ends at the node.
NODE = np.dtype([("x", "f8", 3), ("surface", "i8"), ("layer", "i8"), ("code", "i8")])
# A segment shorter than this part of the mesh's spacing is not divided: it crosses a thin layer.
_THIN = 1 / 8
# A path that bends round a hole may press this far into its rim, in solidity.
RIM_SLACK = 0.07
# A segment is integrated in parts of two of the model's cells, up to this many.
_MOST_PARTS = 8
_GAUSS_POINT = 0.5 / math.sqrt(3)


@kernel(inline=True)
def at(nodes: Records, index: int) -> Vector:
    return load(nodes[index]["x"])


@kernel(inline=True)
def _set(node: Records, x: Vector, surface: int, layer: int, code: int) -> None:
    store(node["x"], 0, x)
    node["surface"], node["layer"], node["code"] = surface, layer, code


@kernel()
def move(medium: Medium, node: Records, x: Vector) -> None:
    """Put a node as near to a position as its surface, its layer and the grid's sides allow."""
    if outside_km(medium, x) > 0:
        x = kept_inside(medium, x)
    surface = 0 if medium.geometry == SHELL else node["surface"]
    if surface == FREE:
        layer = node["layer"]
        surface = layer if below(medium, layer, x).value < 0 else layer + 1 if below(medium, layer + 1, x).value > 0 else FREE
    store(node["x"], 0, x if surface == FREE else onto(medium, surface, x))


@kernel()
def _open_speed(medium: Medium, layer: int, wave: int, x: Vector) -> float:
    """0 where the layer has pinched out, or does not carry the wave."""
    return 0.0 if has_vanished(medium, layer, x) else speed(medium, layer, wave, x).value


@kernel()
def _layer_of(medium: Medium, leg: Records, x: Vector) -> int:
    """The layer that holds a position; on an interface the faster, where a path along it belongs.

    If none there carries the wave, as when S strays over the sea floor, it is the nearest that does.
    """
    if leg["bottom"] - leg["top"] == 1:
        return leg["top"]
    best, fastest, nearest, least = -1, 0.0, leg["top"], math.inf
    under_top = math.inf
    for layer in range(leg["top"], leg["bottom"]):
        under_base = below(medium, layer + 1, x).value if layer + 1 < leg["bottom"] else -math.inf
        away, under_top = max(-under_top, under_base), under_base
        if away <= ON_SURFACE_KM or medium.holed:
            v = _open_speed(medium, layer, leg["wave"], x)
            if v > fastest and away <= ON_SURFACE_KM:
                best, fastest = layer, v
            if v > 0 and away < least:
                nearest, least = layer, away
    return best if best >= 0 else nearest


@kernel()
def from_points(medium: Medium, legs: Records, points: Floats, nodes: Records) -> int:
    """Nodes from a first guess at the path. Returns their number, or 0 if there is no room for them."""
    count, layer, code = 1, -1, 0
    _set(nodes[0], load(points[0]), FREE, 0, 0)
    for index in range(1, len(points)):
        start, end, last = at(nodes, count - 1), load(points[index]), index == len(points) - 1
        if count + medium.layers + 1 > len(nodes):
            return 0
        if norm(minus(end, start)) < 1e-9 and not last:
            continue
        leg = legs[int(points[index, 4]) // 4]
        if layer < 0:
            layer = _layer_of(medium, leg, start)
        elif int(points[index, 4]) != code:
            nodes[count - 1]["surface"], layer = leg["start"], leg["start"] - leg["rises"]
        code, wanted = int(points[index, 4]), _layer_of(medium, leg, end)
        while layer != wanted:
            surface = layer + (wanted > layer)
            one, other = below(medium, surface, start).value, below(medium, surface, end).value
            fraction = min(max(one / (one - other), 0.0), 1.0) if one != other else 0.5
            start = onto(medium, surface, mix(1 - fraction, start, fraction, end))
            _set(nodes[count], start, surface, layer, code)
            count, layer = count + 1, layer + (1 if wanted > layer else -1)
        _set(nodes[count], end, FREE, layer, code)
        if not last:
            move(medium, nodes[count], end)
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
        kept, after = out[count - 1], nodes[min(last + 1, len(nodes) - 1)]
        if (returns and length < 0.02 * spacing_km and kept["code"] == after["code"]) or (length < 1e-7 and not final):
            if count > 1:
                goes_on = kept["layer"] == after["layer"] and kept["code"] == after["code"]
                kept["surface"] = FREE if goes_on else nodes[last]["surface"]
        elif length < 1e-7 and count > 1:
            _set(kept, at(nodes, last), FREE, kept["layer"], kept["code"])
        else:
            parts = min(max(math.ceil(length / spacing_km), 1 + (length > _THIN * spacing_km)), len(out) - count)
            reached, index = 0.0, first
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
def halved(medium: Medium, nodes: Records, spacing_km: float, out: Records) -> int:
    """Put a node in the middle of each segment of a mesh with some spacing. Returns the number of nodes."""
    out[0], count = nodes[0], 1
    for index in range(1, len(nodes)):
        start, end = at(nodes, index - 1), at(nodes, index)
        if norm(minus(end, start)) > _THIN * spacing_km:
            out[count] = nodes[index]
            out[count]["surface"] = FREE
            move(medium, out[count], mix(0.5, start, 0.5, end))
            count += 1
        out[count], count = nodes[index], count + 1
    return count


@kernel()
def end_segments(nodes: Records) -> tuple[int, int]:
    """The first and last segments that are more than a step across an interface or a vanished layer."""
    first, last = 1, len(nodes) - 1
    while first < last and norm(minus(at(nodes, first), at(nodes, 0))) < 3 * ON_SURFACE_KM:
        first += 1
    while last > first and norm(minus(at(nodes, last - 1), at(nodes, len(nodes) - 1))) < 3 * ON_SURFACE_KM:
        last -= 1
    return first, last


@kernel()
def rim_for(medium: Medium, nodes: Records) -> float:
    """The solidity that a path must keep to. An end may lie inside a hole's rim, which is then drawn in to it."""
    rim = RIM
    for end in (0, len(nodes) - 1):
        if medium.holed and len(nodes) > 1:
            node = nodes[max(end, 1)]
            rim = min(rim, solidity(medium, node["layer"], node["wave"], at(nodes, end)).value)
    return rim


@kernel()
def enters_hole(medium: Medium, nodes: Records, least: float) -> bool:
    for index in range(1, len(nodes) if medium.holed else 0):
        node = nodes[index]
        if crosses_hole(medium, node["layer"], node["wave"], at(nodes, index - 1), at(nodes, index), least):
            return True
    return False


@kernel()
def segment_time(medium: Medium, nodes: Records, index: int) -> float:
    """The time along the segment that ends at a node, by Gauss's two-point rule."""
    layer, wave, start, end = nodes[index]["layer"], nodes[index]["wave"], at(nodes, index - 1), at(nodes, index)
    length = norm(minus(end, start))
    if length == 0 or (length < 10 * ON_SURFACE_KM and has_vanished(medium, layer, start)):
        return 0.0
    if medium.geometry == SHELL:  # speed falls with the radius, which makes a chord a little slower than its arc
        length *= 1 - (length / medium.radius) ** 2 / 24
    parts, total = min(int(length / (2 * medium.scale_km)) + 1, _MOST_PARTS), 0.0
    for part in range(parts):
        for offset in (-_GAUSS_POINT, _GAUSS_POINT):
            fraction = (part + 0.5 + offset) / parts
            total += 1 / max(speed(medium, layer, wave, mix(1 - fraction, start, fraction, end)).value, 0.0)
    return length * total / (2 * parts)


@kernel(inline=True)
def copy_nodes(source: Records, target: Records) -> None:
    for index in range(len(source)):
        target[index] = source[index]
