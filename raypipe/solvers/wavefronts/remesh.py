"""Keeping a front's rays evenly spread in reduced phase space, by splitting and collapsing edges.

Each change moves the front a little. The sliver that it sweeps is a cell like any other, so that
no receiver falls between the cells of one time step and those of the next.
"""

from typing import NamedTuple

import numpy as np

from raypipe.numerics.kernel import Integers, kernel
from raypipe.numerics.vectors import load, minus, norm, unit
from raypipe.solvers.shared.initial_value.integrator import GOING
from raypipe.solvers.wavefronts.front import Front, alike, separation

# An edge shorter than this fraction of the widest is collapsed. The margin keeps it from being split again at once.
_TOO_CLOSE = 0.2


class Spacing(NamedTuple):
    per_km: float  # radians of phase space
    widest: float  # the longest edge, in radians: the review's d_p
    # Rays are not put closer than these take-off angles: across an interface, and beside a ray that has ended.
    finest: float
    finest_at_ends: float


@kernel(inline=True)
def _key(one: int, other: int) -> int:
    """One number for an edge, by which edges can be sorted and found."""
    return min(one, other) << 32 | max(one, other)


def ends_of(keys: Integers) -> Integers:
    """The two rays of each edge."""
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])


@kernel(inline=True)
def _edge_count(corners: int) -> int:
    """Edge i of a simplex goes from its corner i to the next."""
    return 1 if corners == 2 else 3


@kernel(inline=True)
def _too_long(front: Front, one: int, other: int, spacing: Spacing) -> bool:
    a, b = front.rays[one], front.rays[other]
    ended = (a["state"] != GOING) + (b["state"] != GOING)
    if ended == 2 or (ended == 0 and separation(front.states, one, other, spacing.per_km) <= spacing.widest):
        return False
    angle = norm(minus(unit(load(front.origins[one]["takeoff"])), unit(load(front.origins[other]["takeoff"]))))
    if ended or alike(a, b):
        return angle > (spacing.finest_at_ends if ended else 1e-12)
    apart = norm(minus(load(front.states[one]), load(front.states[other])))  # direction jumps at an interface
    return angle > spacing.finest and apart * spacing.per_km > spacing.widest / 2


@kernel(allocates=True)
def long_edges(front: Front, simplices: Integers, spacing: Spacing) -> Integers:
    """The edges to split, as sorted keys."""
    corners = simplices.shape[1]
    keys, count = np.empty(simplices.size, np.int64), 0
    for simplex in simplices:
        for corner in range(_edge_count(corners)):
            one, other = simplex[corner], simplex[(corner + 1) % corners]
            keys[count] = _key(one, other)
            count += _too_long(front, one, other, spacing)
    return keys[:count]


@kernel(allocates=True)
def split(simplices: Integers, keys: Integers, first_new: int) -> tuple[Integers, Integers]:
    """The simplices with ray `first_new` + i put into edge i, and the slivers."""
    count, corners = simplices.shape
    slivers_made = index = 0
    out, slivers = np.empty((4 * count, corners), np.int64), np.empty((3 * count, corners + 1), np.int64)
    for row in range(count):
        for corner in range(corners):
            out[row, corner] = simplices[row, corner]
    while index < count:
        for corner in range(_edge_count(corners)):
            following = (corner + 1) % corners
            key = _key(out[index, corner], out[index, following])
            edge = np.searchsorted(keys, key)
            if edge < len(keys) and keys[edge] == key:
                for each in range(corners):
                    slivers[slivers_made, each] = out[count, each] = out[index, each]
                slivers[slivers_made, corners] = out[index, following] = out[count, corner] = first_new + edge
                count += 1
                slivers_made += 1
                break
        else:
            index += 1
    return out[:count], slivers[:slivers_made]


@kernel(allocates=True)
def _merge_targets(front: Front, simplices: Integers, spacing: Spacing) -> Integers:
    """For each ray, the older one that it is merged into; or itself."""
    corners = simplices.shape[1]
    target = np.arange(len(front.rays))
    stays = np.zeros(len(front.rays), np.bool_)  # on the rim of a sheet, or beside an edge that is collapsed already
    for simplex in simplices:
        for corner in range(corners):
            one, other = simplex[corner], simplex[(corner + 1) % corners]
            if not alike(front.rays[one], front.rays[other]):
                stays[one] = stays[other] = True
    for simplex in simplices:
        for corner in range(_edge_count(corners)):
            one, other = simplex[corner], simplex[(corner + 1) % corners]
            older, newer = min(one, other), max(one, other)
            is_free = not (stays[older] or stays[newer])
            if is_free and separation(front.states, older, newer, spacing.per_km) < _TOO_CLOSE * spacing.widest:
                target[newer] = older
                for ray in simplex:
                    stays[ray] = True
    return target


@kernel(allocates=True)
def collapse(front: Front, simplices: Integers, spacing: Spacing) -> tuple[Integers, Integers]:
    """The simplices with the newer ray of each short edge taken out, and the slivers."""
    corners = simplices.shape[1]
    target = _merge_targets(front, simplices, spacing)
    out, count = np.empty_like(simplices), 0
    slivers, slivers_made = np.empty((simplices.size, corners + 1), np.int64), 0
    for simplex in simplices:
        is_whole = True  # until two of its corners have become one
        for corner in range(corners):
            out[count, corner] = simplex[corner]
        for corner in range(corners):
            moved = target[simplex[corner]]
            if moved != simplex[corner]:
                for each in range(corners):
                    slivers[slivers_made, each] = out[count, each]
                    is_whole = is_whole and out[count, each] != moved
                slivers[slivers_made, corners] = out[count, corner] = moved
                slivers_made += is_whole
        count += is_whole
    return out[:count], slivers[:slivers_made]
