"""ENO and WENO schemes on an expanding box, with post-sweeping.

A post-sweep moves whole planes through the grid. It replaces a node's time if the wave travels more nearly in that
direction than in any other, or if the new time is clearly earlier. The rounds continue until no time changes.
"""

import math
from typing import NamedTuple

import numpy as np

from raypipe.numerics.kernel import Floats, kernel
from raypipe.solvers.sweeps.box.differences import upwind_slopes
from raypipe.solvers.sweeps.box.faces import (
    Box,
    Face,
    Indices,
    expanding,
    factor,
    factors,
    is_in_first_box,
    node_at,
    offset_of,
    planes,
    shifted,
    time_at,
)

# Waves are followed to this angle from a face's normal. Some normal is within 55° of any direction.
_WIDEST = math.radians(72)
_LEAST_COSINE, _LARGEST_TANGENT = math.cos(_WIDEST), math.tan(_WIDEST)
# A post-sweep looks only at waves that might be within this angle, and at so many nodes more round them.
_ACTIVE_ANGLE, _BORDER = math.radians(62), 8
# As fractions of the time across a cell: times that differ by more are of two waves; and a smaller change is none.
_OTHER_WAVE, _CONVERGED = 0.01, 1e-4
_MOST_ROUNDS = 40
# By order: the part of a cell that a wave may cross in one step. Then for each stage of a step, as Shu & Osher (1988)
# have them: how far through the step it is, and the weight of the step's start in its result.
_COURANT = (0.0, 0.0, 0.6, 0.9)
_STAGES = {2: np.array([(0, 0), (1, 1 / 2)]), 3: np.array([(0, 0), (1, 3 / 4), (1 / 2, 1 / 3)])}


def weno(box: Box, order: int, post_sweep: bool, cell_s: float) -> None:
    """Solve the eikonal equation by ENO or WENO differences on an expanding box (Kim & Cook 1999).

    Each face advances along its normal ξ by ∂T/∂ξ = √(s² − p²), where s is the slowness and p the gradient of T within
    the face. The upwind differences for p are in differences.py, and the steps in ξ are Runge-Kutta steps of the same
    order. The square root is bounded below, so the time of a wave that travels nearly parallel to a face is
    overestimated until a post-sweep comes from its own direction.

    Args:
        box: The grid, its slownesses and the times of the first box. `box.tau` is filled in place.
        order: 2 for ENO, or 3 for WENO.
        post_sweep: Whether to follow the expansion with post-sweeps.
        cell_s: The least time across a cell, which scales the post-sweeps' test of convergence.
    """
    d = factors(box).ravel()
    for face in expanding(box):
        _advance(box, face, _STAGES[order], False)
    for _ in range(_MOST_ROUNDS * post_sweep):
        before = box.tau.copy()
        for plane in planes(box):
            _advance(box, plane, _STAGES[order], True)
        if (np.abs(box.tau - before) * d).max() < _CONVERGED * cell_s:
            break


class _Plane(NamedTuple):
    """A face on its way from the plane behind. Arrays are over its two axes, u and v."""

    face: Face
    u: Floats  # from the source
    v: Floats
    slownesses: Floats  # (term, u, v): a quadratic in the part of the way
    is_fixed: np.ndarray
    d: Floats
    slowness: Floats
    slopes: Floats  # (along u or v or the normal, u, v)
    second_differences: Floats  # room for differences


@kernel(inline=True)
def _node(face: Face, i: int, j: int) -> Indices:
    return shifted(shifted(face.low, (face.axis + 1) % 3, i), (face.axis + 2) % 3, j)


@kernel(inline=True)
def _curvature(box: Box, at: Indices, axis: int) -> float:
    """The second divided difference of slowness; NaN at the grid's faces."""
    x, index, node, stride = box.offsets[axis], at[axis], node_at(box, at), box.strides[axis]
    if not 0 < index < len(x) - 1:
        return math.nan
    before = (box.slowness[node] - box.slowness[node - stride]) / (x[index] - x[index - 1])
    after = (box.slowness[node + stride] - box.slowness[node]) / (x[index + 1] - x[index])
    return (after - before) / (x[index + 1] - x[index - 1])


@kernel(inline=True)
def _minmod(one: float, other: float) -> float:
    if math.isnan(one) or math.isnan(other):
        return 0.0 if math.isnan(one) and math.isnan(other) else other if math.isnan(one) else one
    return 0.0 if one * other <= 0 else one if abs(one) < abs(other) else other


@kernel(allocates=True)
def _plane_of(box: Box, face: Face, step: float) -> _Plane:
    first, second = (face.axis + 1) % 3, (face.axis + 2) % 3
    u = box.offsets[first][face.low[first] : face.high[first] + 1]
    v = box.offsets[second][face.low[second] : face.high[second] + 1]
    shape = len(u), len(v)
    slownesses, is_fixed = np.empty((3, *shape)), np.empty(shape, np.bool_)
    for i in range(len(u)):
        for j in range(len(v)):
            at = _node(face, i, j)
            behind = shifted(at, face.axis, -face.way)
            start, end = box.slowness[node_at(box, behind)], box.slowness[node_at(box, at)]
            quadratic = step**2 * _minmod(_curvature(box, behind, face.axis), _curvature(box, at, face.axis))
            quadratic = min(quadratic, 2 * min(start, end))  # which keeps the slowness positive
            slownesses[0, i, j], slownesses[1, i, j], slownesses[2, i, j] = start, end - start - quadratic, quadratic
            is_fixed[i, j] = is_in_first_box(box, at)
    room = np.empty(max(shape) + 2)
    return _Plane(face, u, v, slownesses, is_fixed, np.empty(shape), np.empty(shape), np.zeros((3, *shape)), room)


@kernel()
def _rates(box: Box, plane: _Plane, tau: Floats, part: float, xi: float, order: int, rates: Floats) -> None:
    """∂τ/∂ξ, at a part of the way to the face, where ξ from the source is `xi`."""
    u, v, d, slowness, slopes, terms = plane.u, plane.v, plane.d, plane.slowness, plane.slopes, plane.slownesses
    for i in range(len(u)):
        for j in range(len(v)):
            d[i, j] = factor(box, (xi, u[i], v[j]))[0]
            slowness[i, j] = terms[0, i, j] + part * (terms[1, i, j] + part * terms[2, i, j])
    for j in range(len(v) if len(u) > 1 else 0):
        upwind_slopes(
            u, tau[:, j], d[:, j], slowness[:, j], box.factored, order, plane.second_differences, slopes[0, :, j]
        )
    for i in range(len(u) if len(v) > 1 else 0):
        upwind_slopes(v, tau[i], d[i], slowness[i], box.factored, order, plane.second_differences, slopes[1, i])
    for i in range(len(u)):
        for j in range(len(v)):
            squared = slowness[i, j] ** 2 - slopes[0, i, j] ** 2 - slopes[1, i, j] ** 2
            slopes[2, i, j] = math.sqrt(max(squared, (_LEAST_COSINE * slowness[i, j]) ** 2))
            factor_term = box.factored * tau[i, j] * xi / d[i, j]
            rates[i, j] = 0.0 if plane.is_fixed[i, j] else (slopes[2, i, j] - factor_term) / d[i, j]


@kernel(inline=True)
def _per_km(x: Floats, index: int) -> float:
    """One over the narrower cell beside a node."""
    before = x[index] - x[index - 1] if index else math.inf
    return 1 / min(before, x[index + 1] - x[index] if index + 1 < len(x) else math.inf)


@kernel()
def _cells_per_km(plane: _Plane) -> float:
    """The most cells of the face that a wave crosses, for each km along the normal."""
    most = 0.0
    for i in range(len(plane.u)):
        for j in range(len(plane.v)):
            along_u, along_v, normal = plane.slopes[0, i, j], plane.slopes[1, i, j], plane.slopes[2, i, j]
            per_tangent = 1 / max(normal, math.sqrt(along_u**2 + along_v**2) / _LARGEST_TANGENT)
            most = max(most, (along_u * _per_km(plane.u, i) + along_v * _per_km(plane.v, j)) * per_tangent)
    return most


@kernel()
def _active_region(box: Box, face: Face) -> Face:
    """Round the nodes that a wave from behind may reach at a small enough angle, or sooner than now."""
    first, second = (face.axis + 1) % 3, (face.axis + 2) % 3
    rows, columns = face.high[first] + 1, face.high[second] + 1
    top, bottom, left, right = rows, -1, columns, -1
    x = box.offsets[face.axis]
    step = abs(x[face.low[face.axis]] - x[face.low[face.axis] - face.way])
    for i in range(rows):
        for j in range(columns):
            at = _node(face, i, j)
            least = min(box.slowness[node_at(box, at)], box.slowness[node_at(box, shifted(at, face.axis, -face.way))])
            if (
                time_at(box, at, face.axis, 0) - time_at(box, at, face.axis, -face.way)
                > math.cos(_ACTIVE_ANGLE) * step * least
            ):
                top, bottom, left, right = min(top, i), max(bottom, i), min(left, j), max(right, j)
    if bottom < 0:
        return Face(face.axis, 0, face.low, face.high)
    low = _node(face, max(top - _BORDER, 0), max(left - _BORDER, 0))
    return Face(
        face.axis, face.way, low, _node(face, min(bottom + _BORDER, rows - 1), min(right + _BORDER, columns - 1))
    )


@kernel(allocates=True)
def _advance(box: Box, face: Face, stages: Floats, is_post_sweep: bool) -> None:
    if is_post_sweep:
        face = _active_region(box, face)
    if not face.way:
        return
    x, order = box.offsets[face.axis], len(stages)
    start, end = face.way * x[face.low[face.axis] - face.way], face.way * x[face.low[face.axis]]
    plane = _plane_of(box, face, end - start)
    tau, staged, rates = np.empty_like(plane.d), np.empty_like(plane.d), np.empty_like(plane.d)
    for i in range(len(plane.u)):
        for j in range(len(plane.v)):
            tau[i, j] = staged[i, j] = box.tau[node_at(box, shifted(_node(face, i, j), face.axis, -face.way))]
    done, part = 0.0, 0.0
    while done < 1 - 1e-12:
        for stage in range(order):
            at, start_weight = done + part * stages[stage, 0], stages[stage, 1]
            _rates(box, plane, staged, at, start + at * (end - start), order, rates)
            if not stage:
                part = (1 - done) / math.ceil(
                    (1 - done) * (end - start) * _cells_per_km(plane) / _COURANT[order] + 1e-9
                )
            for i in range(len(plane.u)):
                for j in range(len(plane.v)):
                    stepped = staged[i, j] + part * (end - start) * rates[i, j]
                    staged[i, j] = start_weight * tau[i, j] + (1 - start_weight) * stepped
                    tau[i, j] = staged[i, j] if stage == order - 1 else tau[i, j]
        done += part
    _store(box, plane, tau, end - start)


@kernel()
def _store(box: Box, plane: _Plane, tau: Floats, step: float) -> None:
    # By the source, waves along the plane are only a few nodes from those across it, and spoil them.
    is_clear = abs(box.offsets[plane.face.axis][plane.face.low[plane.face.axis]]) > _BORDER * step
    for i in range(len(plane.u)):
        for j in range(len(plane.v)):
            at = _node(plane.face, i, j)
            node = node_at(box, at)
            relative_delay = (
                (tau[i, j] - box.tau[node]) * factor(box, offset_of(box, at))[0] / (step * box.slowness[node])
            )
            is_own = is_clear and plane.slopes[2, i, j] >= 0.99 * max(plane.slopes[0, i, j], plane.slopes[1, i, j])
            if not plane.is_fixed[i, j] and relative_delay < (_OTHER_WAVE if is_own else -_OTHER_WAVE):
                box.tau[node] = tau[i, j]
