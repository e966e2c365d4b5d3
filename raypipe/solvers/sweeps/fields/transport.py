"""Geometrical spreading and t* at every node of a traveltime field."""

from typing import NamedTuple

import numpy as np

from raypipe.errors import InputError
from raypipe.models.gridded.grid import Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers, kernel
from raypipe.solvers.sweeps.fields.field import straight_distances

# The advected quantities: ln(J/d²), the means over time of 1/Q and of v², and the share of a node's value that comes
# from a kink in the front.
_LOG_AREA, _INVERSE_Q, _SQUARED_VELOCITY, _KINK_SHARE = range(4)
# The front has a kink where its direction turns by this many radians more across a cell than a sphere's would.
_KINK_ANGLE = 0.1
# A node that owes more than this share to a kink has no amplitude.
_MOST_KINK_SHARE = 0.02
_FEWEST_NODES = 3


class _Equation(NamedTuple):
    """p·∇w + decay·w = source term for each advected w, with p the gradient of time. Nodes are flat."""

    p: Floats  # (node, axis)
    decay: Floats  # of the means
    source_terms: Floats  # (node, advected quantity)
    axes: tuple[Floats, ...]


def amplitudes(model: GriddedModel, wave: int, grid: Grid, times: Floats, source: Floats) -> dict[str, Floats]:
    """Solve the transport equation 2∇A·∇T + A∇²T = 0 (the review's equation 4) for spreading, and integrate t*.

    With J the area of a ray tube and t its direction, the equation is d ln J/ds = ∇·t. It is solved in order of time by
    second-order upwind differences, for quantities that are smooth at the source: ln(J/d²), with d the distance from
    the source, and each integral along the ray divided by its time. In a section the tube also widens out of the plane,
    in proportion to ∫ v ds.

    Args:
        model: A model without interfaces, which gives the velocity and Q.
        wave: 0 for P and 1 for S.
        grid: The Cartesian grid of the field.
        times: The time at each node, accurate enough to be differenced twice.
        source: The source's coordinates.

    Returns:
        `spreading` and `t_star`. The spreading is NaN at and behind a kink in the front, where two waves meet.
    """
    if len(model.slabs) > 1 or min(grid.shape[place] for place in grid.places) < _FEWEST_NODES:
        raise InputError("amplitudes need a model without interfaces, with three nodes or more along each axis")
    velocity, inverse_q = model.field_on(wave, 0, grid), model.field_on(2 + wave, 0, grid)
    d = np.maximum(straight_distances(grid, source), 1e-12)
    away = np.stack(np.broadcast_arrays(*(each - at for each, at in zip(np.ix_(*grid.axes), source, strict=True))), -1)
    away /= d[..., None]
    tau = np.where(d > 1e-9, times / d, 1 / velocity)
    tau_gradient, curvatures = _gradient(grid, tau), [_second_derivative(grid, tau, place) for place in grid.places]
    p = tau[..., None] * away + d[..., None] * tau_gradient

    # ∇·t, less what the straight tube has of it.
    divergence = velocity * ((3 - len(grid.dims)) * (away * tau_gradient).sum(axis=-1) + d * sum(curvatures))
    divergence += (_gradient(grid, velocity) * p).sum(axis=-1)
    turns = [
        np.abs(each) * d * velocity * grid.steps_km[place] for each, place in zip(curvatures, grid.places, strict=True)
    ]
    decay = 1 / (velocity**2 * np.maximum(times, 1e-12))
    source_terms = np.stack(
        [
            divergence / velocity,
            decay * np.nan_to_num(inverse_q),
            decay * velocity**2,
            np.max(turns, axis=0) > _KINK_ANGLE,
        ],
        -1,
    )
    advected = np.zeros(source_terms.shape)
    equation = _Equation(p.reshape(-1, 3), decay.ravel(), source_terms.reshape(grid.size, -1), grid.axes)
    _advect(equation, times.ravel(), np.argsort(times, axis=None, kind="stable"), advected.reshape(grid.size, -1))

    at_source = model.sample(wave, np.clip(source, *grid.bounds.T)[None]).item()
    across = d if len(grid.dims) == 3 else advected[..., _SQUARED_VELOCITY] * times / at_source
    spreading = at_source * np.sqrt(np.exp(np.clip(advected[..., _LOG_AREA], -100, 100)) * d * across)
    spreading[advected[..., _KINK_SHARE] > _MOST_KINK_SHARE] = np.nan
    return {"spreading": spreading, "t_star": advected[..., _INVERSE_Q] * times + 0 * inverse_q}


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
def _advect(equation: _Equation, times: Floats, order: Integers, advected: Floats) -> None:
    axes, known = equation.axes, np.empty(_KINK_SHARE + 1)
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
            near_weight, far_weight = size / step, 0.0
            known[_KINK_SHARE] += near_weight * advected[near, _KINK_SHARE]
            first_order_weight += near_weight
            if (
                0 <= index + 2 * way < len(x)
                and times[far] < times[near]
                and advected[far, _KINK_SHARE] < _MOST_KINK_SHARE
            ):
                reach = abs(x[index + 2 * way] - x[index])
                near_weight, far_weight = (
                    size * reach / (step * (reach - step)),
                    -size * step / (reach * (reach - step)),
                )
            own_weight += near_weight + far_weight
            for each in range(_KINK_SHARE):
                known[each] += near_weight * advected[near, each] + (
                    far_weight * advected[far, each] if far_weight else 0.0
                )
        source_terms = equation.source_terms[node]
        advected[node, _LOG_AREA] = (known[_LOG_AREA] + source_terms[_LOG_AREA]) / own_weight if own_weight else 0.0
        for each in (_INVERSE_Q, _SQUARED_VELOCITY):
            advected[node, each] = (known[each] + source_terms[each]) / (own_weight + equation.decay[node])
        advected[node, _KINK_SHARE] = max(
            source_terms[_KINK_SHARE], known[_KINK_SHARE] / first_order_weight if own_weight else 0.0
        )
