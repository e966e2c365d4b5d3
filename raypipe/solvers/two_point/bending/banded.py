"""Newton's step for every node of a path at once (Julian & Gubbins 1977, equation 13 and figure 1).

Each node has two unknowns, along the vectors e and f of its frame. A free node moves across the path, and a pinned
one along its surface, which is Snell's law there. The matrix is block tridiagonal and symmetric, so elimination from
the first node to the last, and substitution back, take a time in proportion to the number of nodes.
"""

import math
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import SHELL
from raypipe.models.gridded.medium import HAIR, Medium, below, is_kinked, km_below, locate
from raypipe.numerics.kernel import Floats, Records, kernel
from raypipe.numerics.vectors import Vector, across, add_scaled, apply, cross, dot, load, mix, norm, store, unit
from raypipe.solvers.shared.path_nodes import FREE, at, is_unconfined
from raypipe.solvers.two_point.bending.second_variation import (
    END,
    START,
    System,
    add_kinks,
    at_entry,
    displacement_of,
    first_unknown,
    has_tail,
    hessian_product,
    time_gradient,
)

ROW = np.dtype(
    [
        ("e", "f8", 3),
        ("f", "f8", 3),
        ("inverse", "f8", 4),  # a `Block`: that of the node's pivot
        ("coupling", "f8", 4),  # a `Block`: to the node before
        ("step_e", "f8"),
        ("step_f", "f8"),
        ("held", "i8"),  # whether a surface or a side of the grid keeps the node from going where it would
    ]
)
# A node that presses on a side of the grid is held there by a spring this many times stiffer than the path.
_SIDE_STIFFNESS = 1e6
# A gradient of time under this fraction of the slowness is rounding error, and activates no constraint.
_LEAST_GRADIENT = 1e-9


class Block(NamedTuple):
    """A 2 × 2 matrix between two frames, by rows."""

    ee: float
    ef: float
    fe: float
    ff: float


@kernel(inline=True)
def _load_block(entries: Floats) -> Block:
    return Block(entries[0], entries[1], entries[2], entries[3])


@kernel(inline=True)
def _store_block(entries: Floats, block: Block) -> None:
    entries[0], entries[1], entries[2], entries[3] = block


@kernel(inline=True)
def _product(block: Block, along_e: float, along_f: float) -> tuple[float, float]:
    return block.ee * along_e + block.ef * along_f, block.fe * along_e + block.ff * along_f


@kernel(inline=True)
def determinant(block: Block) -> float:
    return block.ee * block.ff - block.ef * block.fe


@kernel(inline=True)
def _block(segment: Records, row: Records, end: float, other_row: Records, other_end: float, damping: float) -> Block:
    """The second derivatives of a segment's time, in the frames of the nodes at one of its ends and at another."""
    e, f = load(row["e"]), load(row["f"])
    to_e = hessian_product(segment, displacement_of(segment, load(other_row["e"]), other_end), end, damping)
    to_f = hessian_product(segment, displacement_of(segment, load(other_row["f"]), other_end), end, damping)
    return Block(dot(e, to_e), dot(e, to_f), dot(f, to_e), dot(f, to_f))


@kernel(inline=True)
def _holding_surface(medium: Medium, node: Records, gradient: Vector, threshold: float) -> int:
    """The top or the bottom of its layer, if a free node is pressed against it; or else FREE."""
    for side in range(2):
        surface, x = node["layer"] + side, load(node["x"])
        is_on = abs(km_below(medium, surface, x)) < HAIR
        if is_on and (1 - 2 * side) * dot(gradient, below(medium, surface, x).gradient) > threshold:
            return surface
    return FREE


@kernel()
def _holding_side(medium: Medium, x: Vector, gradient: Vector, threshold: float) -> Vector:
    """The normal of the side of the grid that a node is pressed against, or zero."""
    place = locate(medium, x)
    for axis in range(2):
        inward = dot(gradient, place.axes[axis])
        if place.at[axis] < medium.low[axis] + 1e-9 and inward > threshold:
            return place.axes[axis]
        if place.at[axis] > medium.high[axis] - 1e-9 and inward < -threshold:
            return place.axes[axis]
    return 0.0, 0.0, 0.0


@kernel(inline=True)
def _choose_frame(medium: Medium, surface: int, x: Vector, heading: Vector, gradient: Vector, row: Records) -> Block:
    """Set a node's frame. Returns what the curvature of the surface that it is on adds to its block.

    A free node that is held on a surface keeps one unknown, across the path and along the surface.
    """
    e, f = across(heading)
    added = Block(0.0, 0.0, 0.0, 0.0)
    if surface != FREE:
        _, normal, curvature = below(medium, surface, x)
        e, f = (unit(cross(normal, heading)), (0.0, 0.0, 0.0)) if row["held"] else across(unit(normal))
        multiplier = -dot(gradient, normal) / dot(normal, normal)
        mixed = multiplier * dot(e, apply(curvature, f))
        added = Block(multiplier * dot(e, apply(curvature, e)), mixed, mixed, multiplier * dot(f, apply(curvature, f)))
    store(row["e"], 0, e)
    store(row["f"], 0, f)
    return added


@kernel(inline=True)
def _tail_block(tail: Records, x: Vector, row: Records) -> Block:
    """The second derivatives of the time from a distant source to the first node."""
    entry = at_entry(tail, x)
    e, f = dot(load(row["e"]), entry.heading), dot(load(row["f"]), entry.heading)
    extra = entry.d2t_along - entry.d2t_across
    return Block(entry.d2t_across + extra * e * e, extra * e * f, extra * e * f, entry.d2t_across + extra * f * f)


@kernel(inline=True)
def _heading(before: Records, after: Records) -> Vector:
    return unit(
        add_scaled(load(before["tangent"]), 1.0 + 1e-9, load(after["tangent"]))
    )  # even if the path turns right back


@kernel(inline=True)
def _free_diagonal(system: System, index: int, damping: float) -> Block:
    """`diagonal` for a node that touches nothing."""
    row, before, after = system.rows[index], system.segments[index], system.segments[index + 1]
    e, f = across(_heading(before, after))
    store(row["e"], 0, e)
    store(row["f"], 0, f)
    row["held"] = False
    incoming, outgoing = _block(before, row, END, row, END, damping), _block(after, row, START, row, START, damping)
    mixed = incoming.ef + outgoing.ef
    return Block(incoming.ee + outgoing.ee, mixed, mixed, incoming.ff + outgoing.ff)


@kernel()
def diagonal(system: System, nodes: Records, index: int, damping: float) -> Block:
    """Choose a node's frame, and return its own block."""
    medium, node, row = system.medium, nodes[index], system.rows[index]
    before, after = system.segments[max(index, 1)], system.segments[index + 1]
    x, gradient = at(nodes, index), time_gradient(system, nodes, index)
    heading = _heading(before, after)
    threshold = _LEAST_GRADIENT * after["slowness"]
    is_shell = medium.geometry == SHELL

    surface = node["surface"]
    if surface == FREE:
        surface = 0 if is_shell else _holding_surface(medium, node, gradient, threshold)
    row["held"] = surface != node["surface"]
    curved = _choose_frame(medium, surface, x, heading, gradient, row)
    incoming = _block(before, row, END, row, END, damping) if index else _tail_block(system.tail, x, row)
    outgoing = _block(after, row, START, row, START, damping)

    side = _holding_side(medium, x, gradient, threshold)
    side_e, side_f = dot(side, load(row["e"])), dot(side, load(row["f"]))
    stiffness = after["slowness"] / after["length"]
    spring = _SIDE_STIFFNESS * stiffness
    ee = curved.ee + (incoming.ee + outgoing.ee + spring * side_e**2)
    ef = curved.ef + (incoming.ef + outgoing.ef + spring * side_e * side_f)
    ff = stiffness if row["held"] else curved.ff + incoming.ff + outgoing.ff + spring * side_f**2
    row["held"] = (row["held"] and not is_shell) or norm(side) > 0
    return Block(ee, ef, ef, ff)


@kernel()
def factorise(system: System, nodes: Records, damping: float) -> bool:
    """Block elimination from the first node on. False unless the time has a minimum here."""
    rows, first = system.rows, first_unknown(system)
    for index in range(first, len(nodes) - 1):
        row = rows[index]
        is_free = is_unconfined(system.medium, nodes[index], at(nodes, index))
        ee, ef, _, ff = _free_diagonal(system, index, damping) if is_free else diagonal(system, nodes, index, damping)
        if index > first:  # the pivot is the block less coupling · inverse · couplingᵀ
            coupling = _block(system.segments[index], row, END, rows[index - 1], START, damping)
            _store_block(row["coupling"], coupling)
            inverse = _load_block(rows[index - 1]["inverse"])
            top, bottom = _product(inverse, coupling.ee, coupling.ef), _product(inverse, coupling.fe, coupling.ff)
            ee = ee - coupling.ee * top[0] - coupling.ef * top[1]
            ef = ef - coupling.ee * bottom[0] - coupling.ef * bottom[1]
            ff = ff - coupling.fe * bottom[0] - coupling.ff * bottom[1]
        size = determinant(Block(ee, ef, ef, ff))
        if not (ee > 0 and size > 0):
            return False
        per_size = 1 / size
        _store_block(row["inverse"], Block(ff * per_size, -ef * per_size, -ef * per_size, ee * per_size))
    return True


@kernel()
def solve_steps(system: System, nodes: Records) -> float:
    """Newton's step for each node from the last factorisation. Returns the predicted decrease in time."""
    rows, first = system.rows, first_unknown(system)
    decrease = 0.0
    for index in range(first, len(nodes) - 1):
        row, gradient = rows[index], time_gradient(system, nodes, index)
        rhs_e, rhs_f = -dot(gradient, load(row["e"])), -dot(gradient, load(row["f"]))
        if index > first:
            before = rows[index - 1]
            coupled_e, coupled_f = _product(_load_block(row["coupling"]), before["step_e"], before["step_f"])
            rhs_e, rhs_f = rhs_e - coupled_e, rhs_f - coupled_f
        row["step_e"], row["step_f"] = _product(_load_block(row["inverse"]), rhs_e, rhs_f)
        decrease += (rhs_e * row["step_e"] + rhs_f * row["step_f"]) / 2
    for index in range(len(nodes) - 3, first - 1, -1):
        row, after = rows[index], rows[index + 1]
        ee, ef, fe, ff = _load_block(after["coupling"])
        rhs_e, rhs_f = _product(Block(ee, fe, ef, ff), after["step_e"], after["step_f"])
        back_e, back_f = _product(_load_block(row["inverse"]), rhs_e, rhs_f)
        row["step_e"] -= back_e
        row["step_f"] -= back_f
    return decrease


@kernel(inline=True)
def step_of(system: System, nodes: Records, index: int) -> Vector:
    if not first_unknown(system) <= index < len(nodes) - 1:
        return 0.0, 0.0, 0.0
    row = system.rows[index]
    return mix(row["step_e"], load(row["e"]), row["step_f"], load(row["f"]))


@kernel()
def spreading(system: System, nodes: Records, is_factorised: bool) -> float:
    """From the mixed derivative of time in the two ends, which is a product of the factorisation's blocks."""
    rows, last = system.rows, len(nodes) - 1
    if has_tail(system):
        return math.nan
    add_kinks(system, nodes)
    if (is_kinked(system.medium) or not is_factorised) and not factorise(system, nodes, 0.0):
        return math.nan
    for index in (0, last):
        e, f = across(load(system.segments[max(index, 1)]["tangent"]))
        store(rows[index]["e"], 0, e)
        store(rows[index]["f"], 0, f)
    product = 1.0
    for index in range(1, last + 1):
        coupling = _block(system.segments[index], rows[index], END, rows[index - 1], START, 0.0)
        product *= determinant(coupling) * (determinant(_load_block(rows[index]["inverse"])) if index < last else 1.0)
    return 1 / math.sqrt(abs(product)) if product else math.nan
