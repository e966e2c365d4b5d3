"""The time at one node from its neighbours, for sixteen sources at once.

It is the factored, second-order scheme of fast_marching/upwind.py, without a branch. Along each axis the earlier
neighbour is upwind, and the derivative of T = d·τ away from it is a·(τ − r). The axes with r < τ count in Godunov's
form of the eikonal equation, Σ a²(τ − r)² = s² (Zhao 2005; Fomel, Luo & Zhao 2009).
"""

import math
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import CARTESIAN, DEPTH
from raypipe.numerics.kernel import Floats, Records, Singles, kernel
from raypipe.numerics.lanes import (
    SINGLE_LANES,
    Lanes,
    Mask,
    in_all_lanes,
    load_lanes,
    magnitude,
    root,
    store_lanes,
    where,
)
from raypipe.solvers.sweeps.differences import FAR, OWN, difference_weights
from raypipe.solvers.sweeps.lattice import Lattice

# What a node's index along one axis settles for all the sources.
_ALONG_AXIS = np.dtype(
    [
        ("to_near", "f4", 2),  # the coordinate of the neighbour before it and of that after, less its own, if factored
        ("to_far", "f4", 2),  # the same for the next ones
        ("first", "f4", 2),  # the node's weight in the difference of first order, to either side
        ("second", "f4", 2),  # and in that of second order
        ("far", "f4", 2),  # in which the further neighbour has this weight
        ("barred", "f4", 2),  # infinite to the side on which the next node is across an interface, or else 0
        ("per_km", "f4"),  # the factor of radians per km that is this axis's: 1/cos φ, or 1/radius
        ("side", "i4"),  # for the upper and lower sides of interface n, 2n and 2n + 1; or else −1
    ]
)
# And what it settles for each source. φ and λ are the node's latitude and longitude, and r its radius; φₛ, λₛ and rₛ
# are the source's.
#                 Cartesian     latitude            longitude               depth
_OFFSET = 0  # ... x − xₛ        rₛ sin(φ − φₛ)      rₛ cos φₛ sin(λ − λₛ)   rₛ − r
_VERSINE = 1  # ................ 1 − cos(φ − φₛ)     1 − cos(λ − λₛ)
_COSINE = 2  # ................. cos φ cos φₛ                                2 r rₛ
_SINE = 3  # ................... rₛ sin φ cos φₛ                             rₛ
_TERMS = 4
_LEAST_SQUARED_KM = 1e-18

# A node that is being updated, with its three indices; and its slots in the scratch array. All but the last have one
# for each axis.
LISTED = np.dtype([("node", "i8"), ("line", "i8"), ("at", "i8", 3)])
_D_PER_UNIT, _D_GRADIENT, _R, _A_SQUARED, TAU = range(0, 13, 3)
D, SCRATCH_SLOTS = _D_PER_UNIT + DEPTH, TAU + 1


class Sweeping(NamedTuple):
    """The nodes of one sweep, in C order over its lattice."""

    taus: Singles  # over (node, source), flattened; infinite where no wave has been
    width: int  # how many sources there are. The lanes past them read other numbers, and store nothing
    slowness: Singles  # 0 in a wall
    shape: tuple[int, int, int]
    axes: Records  # `_ALONG_AXIS` over (index, axis), flattened
    terms: Singles  # over (index, axis, term, lane), flattened
    spherical: bool
    factored: bool


def axis_table(lattice: Lattice, order: int, factored: bool) -> Records:
    table, geometry = np.zeros((max(lattice.shape), 3), _ALONG_AXIS), lattice.geometry()
    for place, size in enumerate(lattice.shape):
        if size > 1:
            x = geometry["coordinate"][place, :size]
            weights = difference_weights(x)
            for name, count in (("to_near", 1), ("to_far", 2)) if factored else ():
                table[name][:size, place] = np.column_stack([np.roll(x, count) - x, np.roll(x, -count) - x])
            table["first"][:size, place] = weights[:, :, 0, OWN]
            table["second"][:size, place] = weights[:, :, order - 1, OWN]
            table["far"][:size, place] = weights[:, :, order - 1, FAR]
    upper_sides = np.flatnonzero(np.diff(lattice.grid.axes[DEPTH]) == 0) + lattice.pads[DEPTH]
    table["side"] = -1
    table["side"][np.union1d(upper_sides, upper_sides + 1), DEPTH] = np.arange(2 * len(upper_sides))
    table["barred"][upper_sides, DEPTH, 1] = table["barred"][upper_sides + 1, DEPTH, 0] = np.inf
    if lattice.grid.geometry != CARTESIAN:
        table["per_km"][:, 0] = 1 / np.maximum(np.abs(geometry["cosine"][0]), 1e-5)
        table["per_km"][:, DEPTH] = 1 / (geometry["radius"][DEPTH] + 1e-9)
    return table.ravel()


def source_terms(lattice: Lattice, sources: Floats) -> Singles:
    """`Sweeping.terms`."""
    geometry = lattice.geometry()[..., None]
    terms = np.zeros((max(lattice.shape), 3, _TERMS, SINGLE_LANES), np.float32)
    of_first, of_second, of_depth = terms[..., : len(sources)].transpose(1, 2, 0, 3)
    of_depth[_OFFSET] = geometry["coordinate"][DEPTH] - sources[:, DEPTH]
    if lattice.grid.geometry == CARTESIAN:
        of_first[_OFFSET] = geometry["coordinate"][0] - sources[:, 0]
        of_second[_OFFSET] = geometry["coordinate"][1] - sources[:, 1]
        return terms.ravel()

    parallels, meridians, levels = geometry
    north = parallels["coordinate"] - np.radians(sources[:, 0])
    east = meridians["coordinate"] - np.radians(sources[:, 1])
    cosine, radius = np.cos(np.radians(sources[:, 0])), lattice.grid.radius - sources[:, DEPTH]
    of_first[_OFFSET], of_second[_OFFSET] = radius * np.sin(north), radius * cosine * np.sin(east)
    of_first[_VERSINE], of_second[_VERSINE] = 2 * np.sin(north / 2) ** 2, 2 * np.sin(east / 2) ** 2
    of_first[_COSINE], of_first[_SINE] = parallels["cosine"] * cosine, radius * parallels["sine"] * cosine
    of_depth[_COSINE], of_depth[_SINE] = 2 * levels["radius"] * radius, radius
    return terms.ravel()


@kernel(inline=True)
def along(sweep: Sweeping, axis: int, index: int) -> Records:
    return sweep.axes[np.uint64(3 * index + axis)]


@kernel(inline=True)
def tau_at(sweep: Sweeping, node: int) -> Lanes:
    return load_lanes(sweep.taus, node * sweep.width)


@kernel(inline=True)
def _term(sweep: Sweeping, axis: int, index: int, term: int) -> Lanes:
    return load_lanes(sweep.terms, ((3 * index + axis) * _TERMS + term) * SINGLE_LANES)


class Factor(NamedTuple):
    """The factor d at a node: the straight distance from each source."""

    d: Lanes
    gradient: tuple[Lanes, Lanes, Lanes]  # along the axes


@kernel(inline=True)
def factor_at(sweep: Sweeping, i: int, j: int, k: int) -> Factor:
    first, second, down = _term(sweep, 0, i, _OFFSET), _term(sweep, 1, j, _OFFSET), _term(sweep, 2, k, _OFFSET)
    if not sweep.factored:
        zero = in_all_lanes(np.float32(0))
        return Factor(zero + 1, (zero, zero, zero))
    if sweep.spherical:
        of_longitude = _term(sweep, 1, j, _VERSINE)
        versine = _term(sweep, 0, i, _VERSINE) + _term(sweep, 0, i, _COSINE) * of_longitude  # the haversine formula
        squared = down * down + _term(sweep, 2, k, _COSINE) * versine
        first = first - _term(sweep, 0, i, _SINE) * of_longitude
        down = down - _term(sweep, 2, k, _SINE) * versine
    else:
        squared = first * first + second * second + down * down
    d = root(squared + _LEAST_SQUARED_KM)
    inverse = 1 / d
    return Factor(d, (first * inverse, second * inverse, down * inverse))


class _Derivative(NamedTuple):
    """Its square is a²(τ − r)²; r is infinite for an axis with no upwind neighbour."""

    r: Lanes
    a_squared: Lanes


@kernel(inline=True)
def _squared_time(tau: Lanes, d: Lanes, d_gradient: Lanes, step: Lanes) -> Lanes:
    """The square of the time at a neighbour, whose own d follows from the law of cosines."""
    return tau * tau * magnitude(d * d + step * (2 * d * d_gradient + step))


@kernel(inline=True)
def _to_side(is_after: Mask, sides: Singles) -> Lanes:
    return where(is_after, sides[1], sides[0])


@kernel(inline=True)
def _derivative(
    sweep: Sweeping, node: int, stride: int, own: Records, d_per_unit: Lanes, d_gradient: Lanes, can_be_barred: bool
) -> _Derivative:
    before, after = tau_at(sweep, node - stride), tau_at(sweep, node + stride)
    if can_be_barred:
        before, after = before + own["barred"][0], after + own["barred"][1]
    before_time = _squared_time(before, d_per_unit, d_gradient, own["to_near"][0])
    after_time = _squared_time(after, d_per_unit, d_gradient, own["to_near"][1])
    is_after = after_time < before_time
    near, near_time = where(is_after, after, before), where(is_after, after_time, before_time)
    far = where(is_after, tau_at(sweep, node + 2 * stride), tau_at(sweep, node - 2 * stride))
    to_far = _to_side(is_after, own["to_far"])

    is_second_order = _squared_time(far, d_per_unit, d_gradient, to_far) < near_time
    own_weight = where(is_second_order, _to_side(is_after, own["second"]), _to_side(is_after, own["first"]))
    far_term = where(is_second_order, d_per_unit * _to_side(is_after, own["far"]) * (near - far), 0)
    onward = where(is_after, 0 - d_gradient, d_gradient)
    a = d_per_unit * own_weight + onward
    r = near + (far_term - onward * near) / a
    return _Derivative(where((near < math.inf) & (a > 0), r, math.inf), a * a)


@kernel(inline=True)
def _in_order(one: _Derivative, other: _Derivative) -> tuple[_Derivative, _Derivative]:
    swaps = other.r < one.r
    lesser = _Derivative(where(swaps, other.r, one.r), where(swaps, other.a_squared, one.a_squared))
    greater = _Derivative(where(swaps, one.r, other.r), where(swaps, one.a_squared, other.a_squared))
    return lesser, greater


@kernel(inline=True)
def _solve(first: _Derivative, second: _Derivative, third: _Derivative, slowness: float) -> Lanes:
    """τ, as its excess over the least r. An axis counts if the earlier ones alone would put τ past its r."""
    first, second = _in_order(first, second)
    second, third = _in_order(second, third)
    first, second = _in_order(first, second)
    squared = slowness * slowness
    gap_2, gap_3, between = second.r - first.r, third.r - first.r, third.r - second.r
    sum_at_2 = first.a_squared * gap_2 * gap_2
    sum_at_3 = first.a_squared * gap_3 * gap_3 + second.a_squared * between * between
    has_2, has_3 = sum_at_2 < squared, sum_at_3 < squared
    weight = first.a_squared + where(has_2, second.a_squared, 0) + where(has_3, third.a_squared, 0)
    weighted_gap = where(has_2, second.a_squared * gap_2, 0) + where(has_3, third.a_squared * gap_3, 0)
    weighted_sum = where(has_2, second.a_squared * sum_at_2, 0) + where(has_3, third.a_squared * sum_at_3, 0)
    return where(
        first.r < math.inf, first.r + (weighted_gap + root(weight * squared - weighted_sum)) / weight, math.inf
    )


@kernel(inline=True)
def load_scratch(scratch: Singles, entry: int, slot: int) -> Lanes:
    return load_lanes(scratch, (entry * SCRATCH_SLOTS + slot) * SINGLE_LANES)


@kernel(inline=True)
def _store_scratch(scratch: Singles, entry: int, slot: int, lanes: Lanes) -> None:
    store_lanes(scratch, (entry * SCRATCH_SLOTS + slot) * SINGLE_LANES, lanes)


@kernel(inline=True)
def _load_derivative(scratch: Singles, entry: int, axis: int) -> _Derivative:
    return _Derivative(load_scratch(scratch, entry, _R + axis), load_scratch(scratch, entry, _A_SQUARED + axis))


@kernel(inline=True)
def _compute_factors(sweep: Sweeping, listed: Records, scratch: Singles) -> None:
    for entry in range(len(listed)):
        at = listed[entry]["at"]
        d, gradient = factor_at(sweep, at[0], at[1], at[2])
        per_row = per_column = d
        if sweep.spherical:
            per_row = d * along(sweep, DEPTH, at[DEPTH])["per_km"]
            per_column = per_row * along(sweep, 0, at[0])["per_km"]
        _store_scratch(scratch, entry, _D_PER_UNIT, per_row)
        _store_scratch(scratch, entry, _D_PER_UNIT + 1, per_column)
        _store_scratch(scratch, entry, D, d)
        _store_scratch(scratch, entry, _D_GRADIENT, gradient[0])
        _store_scratch(scratch, entry, _D_GRADIENT + 1, gradient[1])
        _store_scratch(scratch, entry, _D_GRADIENT + 2, gradient[2])


@kernel(inline=True)
def _compute_derivatives(sweep: Sweeping, listed: Records, scratch: Singles, axis: int, stride: int) -> None:
    """An axis with a single node keeps the infinite r that the scratch array starts with."""
    for entry in range(len(listed) if sweep.shape[axis] > 1 else 0):
        own = along(sweep, axis, listed[entry]["at"][axis])
        d_per_unit, d_gradient = (
            load_scratch(scratch, entry, _D_PER_UNIT + axis),
            load_scratch(scratch, entry, _D_GRADIENT + axis),
        )
        r, a_squared = _derivative(sweep, listed[entry]["node"], stride, own, d_per_unit, d_gradient, axis == DEPTH)
        _store_scratch(scratch, entry, _R + axis, r)
        _store_scratch(scratch, entry, _A_SQUARED + axis, a_squared)


@kernel(inline=True)
def compute_taus(sweep: Sweeping, listed: Records, scratch: Singles) -> None:
    """Store `D` and `TAU` in `scratch` for some `LISTED` nodes, none of which is in another's stencil.

    Each step is a loop of its own, short enough for the processor to work on several nodes at once.
    """
    _, columns, depths = sweep.shape
    _compute_factors(sweep, listed, scratch)
    _compute_derivatives(sweep, listed, scratch, 0, columns * depths)
    _compute_derivatives(sweep, listed, scratch, 1, depths)
    _compute_derivatives(sweep, listed, scratch, DEPTH, 1)
    for entry in range(len(listed)):
        first, second = _load_derivative(scratch, entry, 0), _load_derivative(scratch, entry, 1)
        slowness = sweep.slowness[np.uint64(listed[entry]["node"])]
        _store_scratch(scratch, entry, TAU, _solve(first, second, _load_derivative(scratch, entry, DEPTH), slowness))
