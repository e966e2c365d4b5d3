"""A path as nodes joined by straight segments, for bending it and for integrating along it.

Where the path changes layer or wave, a node is pinned to the surface. A run is the part between two pins.
"""

import math

import numpy as np

from raypipe.models.gridded.grid import SHELL
from raypipe.models.gridded.medium import (
    HAIR,
    ON_SURFACE_KM,
    RIM,
    Medium,
    crosses_hole,
    has_vanished,
    is_clear_of_sides,
    kept_inside,
    km_below,
    onto,
    outside_km,
    solidity,
    velocity_at,
)
from raypipe.numerics.kernel import Records, kernel
from raypipe.numerics.vectors import Vector, add_scaled, dot, load, minus, mix, norm, store

FREE = -1
# `surface` is the one that the node is pinned to, or FREE. The others are those of the segment that ends at the node.
NODE = np.dtype([("x", "f8", 3), ("surface", "i8"), ("layer", "i8"), ("leg", "i8"), ("wave", "i8")])
# A segment shorter than this fraction of the mesh's spacing is not divided: it crosses a thin layer.
_THIN = 1 / 8
# A run that leaves a surface and comes back to it within this fraction of the spacing has shrunk away.
_SHORTEST_EXCURSION = 0.02
# And any run has that is shorter than this, in km.
_SHORTEST_RUN_KM = 1e-7
# A path that bends round a hole may press this far into its rim, in solidity.
RIM_SLACK = 0.07
# A segment is integrated in parts of two of the model's cells, up to this many.
_MOST_PARTS = 8
_GAUSS_POINT = 0.5 / math.sqrt(3)


@kernel(inline=True)
def at(nodes: Records, index: int) -> Vector:
    return load(nodes[index]["x"])


@kernel(inline=True)
def _set(node: Records, x: Vector, surface: int, layer: int, point: Records) -> None:
    """A node on the way to one of a path's points, whose leg and wave it takes."""
    store(node["x"], 0, x)
    node["surface"], node["layer"] = surface, layer
    node["leg"], node["wave"] = point["leg"], point["wave"]


@kernel(inline=True)
def _on_same_leg(one: Records, other: Records) -> bool:
    return one["leg"] == other["leg"] and one["wave"] == other["wave"]


@kernel(inline=True)
def is_unconfined(medium: Medium, node: Records, x: Vector) -> bool:
    """Whether a node at a position would touch no surface and no side, as most do not."""
    if node["surface"] != FREE or medium.geometry == SHELL or not is_clear_of_sides(medium, x):
        return False
    return km_below(medium, node["layer"], x) > HAIR and km_below(medium, node["layer"] + 1, x) < -HAIR


@kernel(inline=True)
def move(medium: Medium, node: Records, x: Vector) -> None:
    """Put a node as near to a position as its surface, its layer and the grid's sides allow."""
    if is_unconfined(medium, node, x):
        store(node["x"], 0, x)
    else:
        _confine(medium, node, x)


@kernel()
def _confine(medium: Medium, node: Records, x: Vector) -> None:
    if outside_km(medium, x) > 0:
        x = kept_inside(medium, x)
    surface = 0 if medium.geometry == SHELL else node["surface"]
    if surface == FREE:
        layer = node["layer"]
        if km_below(medium, layer, x) < 0:
            surface = layer
        elif km_below(medium, layer + 1, x) > 0:
            surface = layer + 1
    store(node["x"], 0, x if surface == FREE else onto(medium, surface, x))


@kernel()
def _open_velocity(medium: Medium, layer: int, wave: int, x: Vector) -> float:
    """0 where the layer has pinched out, or does not carry the wave."""
    return 0.0 if has_vanished(medium, layer, x) else velocity_at(medium, layer, wave, x)


@kernel()
def _layer_of(medium: Medium, leg: Records, x: Vector) -> int:
    """The layer that holds a position; on an interface the faster, where a path along it belongs.

    If none there carries the wave, as when S strays over the sea floor, it is the nearest that does.
    """
    if leg["bottom"] - leg["top"] == 1:
        return leg["top"]
    best, fastest = -1, 0.0
    nearest, least = leg["top"], math.inf
    under_top = math.inf
    for layer in range(leg["top"], leg["bottom"]):
        under_base = km_below(medium, layer + 1, x) if layer + 1 < leg["bottom"] else -math.inf
        away = max(-under_top, under_base)  # how far the position is outside the layer
        under_top = under_base
        if away <= ON_SURFACE_KM or medium.holed:
            v = _open_velocity(medium, layer, leg["wave"], x)
            if v > fastest and away <= ON_SURFACE_KM:
                best, fastest = layer, v
            if v > 0 and away < least:
                nearest, least = layer, away
    return best if best >= 0 else nearest


@kernel()
def from_points(medium: Medium, legs: Records, points: Records, nodes: Records) -> int:
    """Nodes from a first guess at the path. Returns their number, or 0 if there is no room for them."""
    store(nodes[0]["x"], 0, load(points[0]["position"]))
    nodes[0]["surface"] = FREE
    nodes[0]["layer"] = nodes[0]["leg"] = nodes[0]["wave"] = 0
    count, layer = 1, -1
    for index in range(1, len(points)):
        point, is_last = points[index], index == len(points) - 1
        start, end = at(nodes, count - 1), load(point["position"])
        if count + medium.layers + 1 > len(nodes):
            return 0
        if norm(minus(end, start)) < 1e-9 and not is_last:
            continue
        leg = legs[point["leg"]]
        if layer < 0:
            layer = _layer_of(medium, leg, start)
        elif not _on_same_leg(point, nodes[count - 1]):  # the last node is where this leg starts
            nodes[count - 1]["surface"] = leg["start"]
            layer = leg["start"] - leg["rises"]
        wanted = _layer_of(medium, leg, end)
        while layer != wanted:
            surface = layer + (wanted > layer)
            start = _crossing(medium, surface, start, end)
            _set(nodes[count], start, surface, layer, point)
            count += 1
            layer += 1 if wanted > layer else -1
        _set(nodes[count], end, FREE, layer, point)
        if not is_last:
            move(medium, nodes[count], end)
        count += 1
    return count


@kernel(inline=True)
def _crossing(medium: Medium, surface: int, start: Vector, end: Vector) -> Vector:
    """Where a straight line meets a surface."""
    one, other = km_below(medium, surface, start), km_below(medium, surface, end)
    fraction = min(max(one / (one - other), 0.0), 1.0) if one != other else 0.5
    return onto(medium, surface, mix(1 - fraction, start, fraction, end))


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
    out[0] = nodes[0]
    count, first = 1, 0
    while first < len(nodes) - 1:
        last = run_end(nodes, first)
        run = nodes[first : last + 1]
        length, is_final = length_of(run), last == len(nodes) - 1
        kept, after = out[count - 1], nodes[min(last + 1, len(nodes) - 1)]
        returns = first > 0 and not is_final and nodes[first]["surface"] == nodes[last]["surface"]
        is_excursion = returns and length < _SHORTEST_EXCURSION * spacing_km and _on_same_leg(kept, after)
        if is_excursion or (length < _SHORTEST_RUN_KM and not is_final):
            if count > 1:
                goes_on = kept["layer"] == after["layer"] and _on_same_leg(kept, after)
                kept["surface"] = FREE if goes_on else nodes[last]["surface"]
        elif length < _SHORTEST_RUN_KM and count > 1:  # the receiver takes the place of the last pin
            store(kept["x"], 0, at(nodes, last))
            kept["surface"] = FREE
        else:
            parts = min(max(math.ceil(length / spacing_km), 1 + (length > _THIN * spacing_km)), len(out) - count)
            if parts < 1:
                return 0
            _divide_run(medium, run, length, out[count : count + parts])
            count += parts
        first = last
    return count


@kernel()
def _divide_run(medium: Medium, run: Records, length: float, out: Records) -> None:
    """Fill `out` with the ends of equal parts of a run."""
    parts, pin = len(out), run[len(run) - 1]
    reached, index = 0.0, 0
    for part in range(1, parts):
        wanted = length * part / parts
        step = norm(minus(at(run, index + 1), at(run, index)))
        while reached + step < wanted:
            reached += step
            index += 1
            step = norm(minus(at(run, index + 1), at(run, index)))
        fraction = (wanted - reached) / step
        out[part - 1] = pin
        out[part - 1]["surface"] = FREE
        move(medium, out[part - 1], mix(1 - fraction, at(run, index), fraction, at(run, index + 1)))
    out[parts - 1] = pin


@kernel(inline=True)
def _curvature(nodes: Records, index: int) -> Vector:
    """The path's turn per km at a node; 0 at a pin or an end."""
    if not 0 < index < len(nodes) - 1 or nodes[index]["surface"] != FREE:
        return 0.0, 0.0, 0.0
    before, after = minus(at(nodes, index), at(nodes, index - 1)), minus(at(nodes, index + 1), at(nodes, index))
    one, other = max(norm(before), 1e-9), max(norm(after), 1e-9)
    return mix(2 / (other * (one + other)), after, -2 / (one * (one + other)), before)


@kernel(inline=True)
def _middle_of_arc(nodes: Records, index: int) -> Vector:
    """Of the segment that ends at a node. The path's curvature is the mean of those that its two ends have."""
    start, end = at(nodes, index - 1), at(nodes, index)
    one, other = _curvature(nodes, index - 1), _curvature(nodes, index)
    share = 0.5 if dot(one, one) and dot(other, other) else 1.0
    chord = minus(end, start)
    return add_scaled(mix(0.5, start, 0.5, end), -share * dot(chord, chord) / 8, add_scaled(one, 1.0, other))


@kernel()
def halved(medium: Medium, nodes: Records, spacing_km: float, out: Records) -> int:
    """Put a node in the middle of each segment of a mesh with some spacing. Returns the number of nodes.

    It lies on the arc that the segment's neighbours show, and so is near to where bending will put it.
    """
    out[0] = nodes[0]
    count = 1
    for index in range(1, len(nodes)):
        start, end = at(nodes, index - 1), at(nodes, index)
        if norm(minus(end, start)) > _THIN * spacing_km:
            out[count] = nodes[index]
            out[count]["surface"] = FREE
            move(medium, out[count], _middle_of_arc(nodes, index))
            count += 1
        out[count] = nodes[index]
        count += 1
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
    layer, wave = nodes[index]["layer"], nodes[index]["wave"]
    start, end = at(nodes, index - 1), at(nodes, index)
    length = norm(minus(end, start))
    if length == 0 or (length < 10 * ON_SURFACE_KM and has_vanished(medium, layer, start)):
        return 0.0
    if medium.geometry == SHELL:  # velocity falls with the radius, which makes a chord a little slower than its arc
        length *= 1 - (length / medium.radius) ** 2 / 24
    parts = min(int(length / (2 * medium.scale_km)) + 1, _MOST_PARTS)
    total = 0.0
    for part in range(parts):
        for offset in (-_GAUSS_POINT, _GAUSS_POINT):
            fraction = (part + 0.5 + offset) / parts
            total += 1 / max(velocity_at(medium, layer, wave, mix(1 - fraction, start, fraction, end)), 0.0)
    return length * total / (2 * parts)


@kernel(inline=True)
def copy_nodes(source: Records, target: Records) -> None:
    for index in range(len(source)):
        target[index] = source[index]
