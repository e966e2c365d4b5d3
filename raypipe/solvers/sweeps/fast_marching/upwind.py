"""The time at one node from its accepted neighbours: the upwind scheme of the review's equations 60 and 61.

Time is factored as T = d·τ, with d the straight distance from the source (on a shell, the great circle), so that
what is differenced is smooth at the source. Without a source, d is 1. Along each axis the derivative of T is then
linear in the node's τ, and the eikonal equation is a quadratic in τ, as in equation 62.

Indices are cast to unsigned integers, which spares numba's check for a negative one.
"""

import math
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import CARTESIAN, DEPTH
from raypipe.numerics.kernel import Floats, Integers, Records, kernel, wide
from raypipe.numerics.vectors import Vector
from raypipe.solvers.sweeps.differences import FAR, NEAR, OWN, difference_weights
from raypipe.solvers.sweeps.lattice import Lattice

# `time` is infinite until the node is accepted, and serves only to compare. A slowness of 0 is a wall.
NODE = np.dtype([("tau", "f8"), ("time", "f4"), ("slowness", "f4")])
# What a node's index along one axis settles. φ is its latitude, φₛ the source's, and Δ its angle from the source's
# along this axis.
_ALONG_AXIS = np.dtype(
    [
        ("weights", "f8", (2, 2, 3)),  # of the upwind differences: (side, first or second order, OWN or NEAR or FAR)
        ("offset", "f8"),  # km from the source, along a straight axis
        ("across", "i8"),  # the step to the node at the same depth across an interface, or 0
        ("versine", "f8"),  # 1 − cos Δ
        ("sine", "f8"),  # sin Δ for a latitude, and sin Δ · cos φₛ for a longitude
        ("cos_cos", "f8"),  # cos φ · cos φₛ
        ("sin_cos", "f8"),  # sin φ · cos φₛ
        ("per_km", "f8"),  # the factor of radians per km that is this axis's: 1/cos φ, or 1/radius
        ("radius", "f8"),
    ]
)
# At a pole the nodes of a parallel are all but one point, and cos φ is taken as this.
_COSINE_AT_POLE = 1e-5
# A node without an upwind neighbour on an axis keeps d's derivative if that puts it within this many steps of where
# time is least along the axis. It is half a step, with room for the velocity's gradient.
_NEAR_MINIMUM = 0.7


class Marching(NamedTuple):
    """The nodes of one march, in C order over its lattice, and its scheme."""

    nodes: Records
    shape: tuple[int, ...]
    axes: Records  # `_ALONG_AXIS` over (index, axis), flattened
    ghosts: Integers  # (pair, a column or its ghost), sorted
    log_tau_gradient: Vector  # at the source, where it is half that of ln slowness
    source_radius: float
    spherical: bool
    factored: bool
    second_order: bool
    has_interfaces: bool


def axis_tables(lattice: Lattice, source: Floats) -> tuple[Records, float]:
    """`Marching.axes`, and the source's radius."""
    table, geometry = np.zeros((max(lattice.shape), 3), _ALONG_AXIS), lattice.geometry()
    for place, size in enumerate(lattice.shape):
        if size > 1:
            table["weights"][:size, place] = difference_weights(geometry["coordinate"][place, :size])
    upper_sides = np.flatnonzero(np.diff(lattice.grid.axes[DEPTH]) == 0) + lattice.pads[2]
    table["across"][upper_sides, 2] = 1
    table["across"][upper_sides + 1, 2] = -1
    if lattice.grid.geometry == CARTESIAN:
        table["offset"] = geometry["coordinate"].T - source
        return table.ravel(), 0.0

    parallels, meridians, levels = geometry
    of_latitude, of_longitude, of_depth = table.T
    north = parallels["coordinate"] - np.radians(source[0])
    east = meridians["coordinate"] - np.radians(source[1])
    source_cosine = np.cos(np.radians(source[0]))
    source_radius = levels["radius"][0] + levels["coordinate"][0] - source[DEPTH]
    of_latitude["versine"] = 2 * np.sin(north / 2) ** 2
    of_latitude["sine"] = np.sin(north)
    of_latitude["cos_cos"] = parallels["cosine"] * source_cosine
    of_latitude["sin_cos"] = parallels["sine"] * source_cosine
    of_latitude["per_km"] = 1 / np.maximum(np.abs(parallels["cosine"]), _COSINE_AT_POLE)
    of_longitude["versine"] = 2 * np.sin(east / 2) ** 2
    of_longitude["sine"] = np.sin(east) * source_cosine
    of_depth["offset"] = source_radius - levels["radius"]
    of_depth["radius"] = levels["radius"]
    of_depth["per_km"] = 1 / (levels["radius"] + 1e-9)
    return table.ravel(), float(source_radius)


@kernel(inline=True)
def along(march: Marching, axis: int, index: int) -> Records:
    return march.axes[np.uint64(3 * index + axis)]


class Factor(NamedTuple):
    """The factor d at a node."""

    d: float
    offset: Vector  # d times its gradient along the axes
    per_km: Vector  # each axis's units to a km there


@kernel(inline=True)
def factor_at(march: Marching, i: int, j: int, k: int) -> Factor:
    a, b, c = along(march, 0, i), along(march, 1, j), along(march, 2, k)
    if not march.spherical:
        offset = a["offset"], b["offset"], c["offset"]
        squared = offset[0] ** 2 + offset[1] ** 2 + offset[2] ** 2
        per_km = 1.0, 1.0, 1.0
    else:
        source_radius = march.source_radius
        versine = a["versine"] + a["cos_cos"] * b["versine"]  # the haversine formula
        north = source_radius * (a["sine"] - a["sin_cos"] * b["versine"])
        offset = north, source_radius * b["sine"], c["offset"] - source_radius * versine
        squared = c["offset"] ** 2 + 2 * c["radius"] * source_radius * versine
        per_km = c["per_km"], c["per_km"] * a["per_km"], 1.0
        if march.shape[2] == 1:  # on a shell, the great circle
            angle = 2 * math.asin(math.sqrt(min(versine / 2, 1.0)))
            squared = (source_radius * angle) ** 2
            stretch = angle / max(math.sin(angle), 1e-12)
            offset = stretch * offset[0], stretch * offset[1], 0.0
    if not march.factored:
        return Factor(1.0, (0.0, 0.0, 0.0), per_km)
    return Factor(math.sqrt(max(squared, 1e-24)), offset, per_km)


class _Derivative(NamedTuple):
    """The derivative of time along one axis, away from its upwind neighbour, is slope·τ − intercept."""

    slope: float
    intercept: float
    time: float  # of that neighbour; infinite if there is none
    per_km: float  # one over the distance to it; 0 if there is none


@kernel(inline=True)
def _derivative(
    march: Marching, node: int, axis: int, index: int, stride: int, d: float, d_gradient: float, scale: float
) -> _Derivative:
    """One term of equation 60. It has no branches: which neighbours are known is as good as random to the processor."""
    if march.shape[axis] == 1:
        return _Derivative(0.0, 0.0, math.inf, 0.0)
    before, after = march.nodes[np.uint64(node - stride)]["time"], march.nodes[np.uint64(node + stride)]["time"]
    side = wide(after < before)
    way = 2 * side - 1
    time = min(before, after)
    known = np.float64(time < math.inf)
    near, far = march.nodes[np.uint64(node + way * stride)], march.nodes[np.uint64(node + 2 * way * stride)]
    operators = along(march, axis, index)["weights"][np.uint64(side)]
    weights = operators[np.uint64(march.second_order & (far["time"] <= time))]  # D₂ only where that is causal
    per_km = operators[0, OWN] * scale
    # With no upwind neighbour the node is within half a step of where time is least along the axis. Near
    # the source that still leaves a derivative, and to drop it would cost half an order of accuracy.
    at_minimum = d_gradient + d * march.log_tau_gradient[axis]
    at_minimum *= (1 - known) * (abs(at_minimum) * d * per_km < _NEAR_MINIMUM)
    factor = known * d * scale
    slope = factor * weights[OWN] - way * known * d_gradient + at_minimum
    intercept = factor * (weights[NEAR] * near["tau"] - weights[FAR] * far["tau"])
    return _Derivative(slope, intercept, np.float64(time), known * per_km)


@kernel(inline=True)
def _solve(a: _Derivative, b: _Derivative, c: _Derivative, slowness: float) -> float:
    """The larger τ that makes the derivatives' squares add up to slowness squared; NaN if it is not upwind."""
    quadratic = a.slope**2 + b.slope**2 + c.slope**2
    ab = a.slope * b.intercept - b.slope * a.intercept
    bc = b.slope * c.intercept - c.slope * b.intercept
    ca = c.slope * a.intercept - a.slope * c.intercept
    root = math.sqrt(quadratic * slowness**2 - ab**2 - bc**2 - ca**2)
    tau = (a.slope * a.intercept + b.slope * b.intercept + c.slope * c.intercept + root) / quadratic
    is_downwind = min((a.slope * tau - a.intercept) * a.per_km, (b.slope * tau - b.intercept) * b.per_km) < 0
    return math.nan if is_downwind or (c.slope * tau - c.intercept) * c.per_km < 0 else tau


@kernel()
def _solve_with_fewer(a: _Derivative, b: _Derivative, c: _Derivative, slowness: float, d: float) -> float:
    """Leave out the latest neighbours, and at last step straight from the earliest."""
    a, b = (a, b) if a.time <= b.time else (b, a)
    b, c = (b, c) if b.time <= c.time else (c, b)
    a, b = (a, b) if a.time <= b.time else (b, a)
    none = _Derivative(0.0, 0.0, math.inf, 0.0)
    for second in (b, none):
        tau = _solve(a, second, none, slowness)
        if tau * d >= a.time:
            return tau
    return (a.time + slowness / a.per_km) / d


@kernel()
def _straight_step(march: Marching, node: int, at: tuple[int, int, int], scales: Vector) -> float:
    """The time by way of a neighbour, which bounds the node's from above.

    On a globe the differences need that bound at the poles and at the antipode, where d has no gradient.
    """
    strides = march.shape[1] * march.shape[2], march.shape[2], 1
    own, time = march.nodes[np.uint64(node)], math.inf
    for axis in range(3):
        for side in range(2 if march.shape[axis] > 1 else 0):
            other = march.nodes[np.uint64(node + (2 * side - 1) * strides[axis])]
            per_km = along(march, axis, at[axis])["weights"][side, 0, OWN] * scales[axis]
            time = min(time, other["time"] + max(other["slowness"], own["slowness"]) / per_km)
    return time


@kernel(inline=True)
def upwind_tau(march: Marching, node: int, i: int, j: int, k: int) -> tuple[float, float]:
    """τ at a node, and the factor d that makes it a time."""
    d, offset, per_km = factor_at(march, i, j, k)
    inverse = 1 / d
    slowness = np.float64(march.nodes[np.uint64(node)]["slowness"])
    a = _derivative(march, node, 0, i, march.shape[1] * march.shape[2], d, offset[0] * inverse, per_km[0])
    b = _derivative(march, node, 1, j, march.shape[2], d, offset[1] * inverse, per_km[1])
    c = _derivative(march, node, 2, k, 1, d, offset[2] * inverse, per_km[2])
    tau = _solve(a, b, c, slowness)
    if not tau * d >= min(a.time, b.time, c.time):
        tau = _solve_with_fewer(a, b, c, slowness, d)
    if len(march.ghosts):
        tau = min(tau, _straight_step(march, node, (i, j, k), per_km) * inverse)
    return tau, d
