"""Spreading and t* at every node, from a field's second derivatives: the review's transport equation 4.

With J the area of a ray tube and t its direction, d ln J / ds = ∇·t. What is carried is smooth at the source: ln(J/d²),
and each integral along the ray over its time. In a section the tube also widens across the plane, as ∫v ds does.
Nodes are taken in the order of time, with upwind differences of second order.
"""

from typing import NamedTuple

import numpy as np

from raypipe.errors import InputError
from raypipe.models.gridded.grid import Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers, kernel
from raypipe.solvers.sweeps.fields.field import straight_distances

# What is carried: ln(J/d²); and the means over time of 1/Q, and of v².
_TUBE, _LOSS, _SQUARED_VELOCITY, _DOUBT = range(4)
# The front has a corner where its direction turns by this many radians more across a cell than a sphere's would.
_CORNER = 0.1
# A node that owes more than this share to a corner has no amplitude.
_MOST_DOUBT = 0.02
_FEWEST_NODES = 3


class _Equation(NamedTuple):
    """p·∇w + decay·w = gain for each w that is carried, with p the gradient of time. Nodes are flat."""

    p: Floats  # (node, axis)
    decay: Floats  # of the means
    gains: Floats  # (node, what is carried)
    axes: tuple[Floats, ...]


def amplitudes(model: GriddedModel, wave: int, grid: Grid, times: Floats, source: Floats) -> dict[str, Floats]:
    """They are NaN at a corner of the front, where two waves meet, and behind one."""
    if len(model.slabs) > 1 or min(grid.shape[place] for place in grid.places) < _FEWEST_NODES:
        raise InputError("amplitudes need a model without interfaces, with three nodes or more along each axis")
    velocity, loss = model.field_on(wave, 0, grid), model.field_on(2 + wave, 0, grid)
    d = np.maximum(straight_distances(grid, source), 1e-12)
    away = np.stack(np.broadcast_arrays(*(each - at for each, at in zip(np.ix_(*grid.axes), source, strict=True))), -1)
    away /= d[..., None]
    tau = np.where(d > 1e-9, times / d, 1 / velocity)
    slope, curvatures = _gradient(grid, tau), [_second_derivative(grid, tau, place) for place in grid.places]
    p = tau[..., None] * away + d[..., None] * slope

    # ∇·t, less what the straight tube has of it.
    widening = velocity * ((3 - len(grid.dims)) * (away * slope).sum(axis=-1) + d * sum(curvatures))
    widening += (_gradient(grid, velocity) * p).sum(axis=-1)
    turns = [
        np.abs(each) * d * velocity * grid.steps_km[place] for each, place in zip(curvatures, grid.places, strict=True)
    ]
    decay = 1 / (velocity**2 * np.maximum(times, 1e-12))
    gains = np.stack(
        [widening / velocity, decay * np.nan_to_num(loss), decay * velocity**2, np.max(turns, axis=0) > _CORNER], -1
    )
    carried = np.zeros(gains.shape)
    equation = _Equation(p.reshape(-1, 3), decay.ravel(), gains.reshape(grid.size, -1), grid.axes)
    _carry(equation, times.ravel(), np.argsort(times, axis=None, kind="stable"), carried.reshape(grid.size, -1))

    at_source = model.sample(wave, np.clip(source, *grid.bounds.T)[None]).item()
    across = d if len(grid.dims) == 3 else carried[..., _SQUARED_VELOCITY] * times / at_source
    spreading = at_source * np.sqrt(np.exp(np.clip(carried[..., _TUBE], -100, 100)) * d * across)
    spreading[carried[..., _DOUBT] > _MOST_DOUBT] = np.nan
    return {"spreading": spreading, "t_star": carried[..., _LOSS] * times + 0 * loss}


def _gradient(grid: Grid, values: Floats) -> Floats:
    gradient = np.zeros((*grid.shape, 3))
    for place in grid.places:
        gradient[..., place] = np.gradient(values, grid.axes[place], axis=place, edge_order=2)
    return gradient


def _second_derivative(grid: Grid, values: Floats, place: int) -> Floats:
    """A node on a face has that of the next."""
    x, along = grid.axes[place], np.moveaxis(values, place, -1)
    inner = 2 * np.diff(np.diff(along) / np.diff(x)) / (x[2:] - x[:-2])
    return np.moveaxis(np.pad(inner, ((0, 0), (0, 0), (1, 1)), "edge"), -1, place)


@kernel(allocates=True)
def _carry(equation: _Equation, times: Floats, order: Integers, carried: Floats) -> None:
    axes, known = equation.axes, np.empty(_DOUBT + 1)
    strides = len(axes[1]) * len(axes[2]), len(axes[2]), 1
    for node in order:
        own_weight = first_order_weight = 0.0
        known[:] = 0.0
        for axis in range(3):
            x, size = axes[axis], abs(equation.p[node, axis])
            index, way = node // strides[axis] % len(x), -1 if equation.p[node, axis] > 0 else 1
            near, far = node + way * strides[axis], node + 2 * way * strides[axis]
            if not (0 <= index + way < len(x) and times[near] < times[node]):
                continue
            step = abs(x[index + way] - x[index])
            of_near, of_far = size / step, 0.0
            known[_DOUBT] += of_near * carried[near, _DOUBT]
            first_order_weight += of_near
            if 0 <= index + 2 * way < len(x) and times[far] < times[near] and carried[far, _DOUBT] < _MOST_DOUBT:
                reach = abs(x[index + 2 * way] - x[index])
                of_near, of_far = size * reach / (step * (reach - step)), -size * step / (reach * (reach - step))
            own_weight += of_near + of_far
            for each in range(_DOUBT):
                known[each] += of_near * carried[near, each] + (of_far * carried[far, each] if of_far else 0.0)
        gains = equation.gains[node]
        carried[node, _TUBE] = (known[_TUBE] + gains[_TUBE]) / own_weight if own_weight else 0.0
        for each in (_LOSS, _SQUARED_VELOCITY):
            carried[node, each] = (known[each] + gains[each]) / (own_weight + equation.decay[node])
        carried[node, _DOUBT] = max(gains[_DOUBT], known[_DOUBT] / first_order_weight if own_weight else 0.0)
