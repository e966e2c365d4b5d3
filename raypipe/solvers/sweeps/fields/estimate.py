"""A field's error, from a second sweep with half as many nodes along each axis, or with twice as many.

The difference between the two is taken whole. That is about the error where the scheme is of first order, as it is at
a curved interface or in a rough model, and three times the error where it is of second order. A scheme that may
miss the first arrival on both grids is compared with fast marching too.
"""

from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.prepare import thinned
from raypipe.numerics.kernel import Floats, Singles
from raypipe.solvers.sweeps.fast_marching.scheme import FastMarching
from raypipe.solvers.sweeps.fields.field import Field
from raypipe.solvers.sweeps.fields.sources import Sources
from raypipe.solvers.sweeps.schemes import Scheme
from raypipe.solvers.sweeps.sweeper import finer_axis

# A grid with fewer nodes than this along an axis tells nothing by being thinned.
_FEWEST_TO_THIN = 9
# Refinement stops short of this many nodes, which take about ten seconds and a gigabyte.
_MOST_NODES = 16_000_000
# Only to estimate its error, a grid is refined to no more than this many.
_MOST_NODES_TO_COMPARE = 1_000_000
# The finer sweep keeps half of the error or more, so the difference from it is multiplied by this.
_FINER_MARGIN = 2.5
# An error of this fraction of the time, at this share of the nodes, is that of a grid far too coarse for its model.
_ROUGH, _ROUGH_SHARE = 0.01, 0.25


class Estimated(NamedTuple):
    """Arrays over (source, *the nodes)."""

    time: Floats
    error: Singles


def fill_estimated(
    out: Estimated,
    sources: Sources,
    model: GriddedModel,
    scheme: Scheme,
    firsts: list[Field],
    nodes: Grid,
    tolerance_s: float | None,
) -> None:
    """The times of some first sweeps at some of their nodes, refined until they meet a tolerance if there is one."""
    for row, first in enumerate(firsts):
        out.time[row] = _at_nodes(first, nodes)
    _fill_errors(out.error, sources, model, scheme, firsts, nodes)
    grid, factor = firsts[0].grid, 2
    while scheme.converges and tolerance_s and grid.size * factor ** len(nodes.dims) <= _MOST_NODES:
        rows = [row for row, error in enumerate(out.error) if np.nanmax(error, initial=0) > tolerance_s]
        if not rows:
            break
        for row, finer in zip(rows, sources.take(rows).fields(model, scheme, _finer(grid, factor)), strict=True):
            time = _at_nodes(finer, nodes)
            out.error[row] = largest_nearby(time - out.time[row], time)
            out.time[row] = time
        factor *= 2
    if scheme.may_be_late:
        marched = Estimated(np.empty_like(out.time), np.empty_like(out.error))
        fill_estimated(
            marched, sources, model, FastMarching(), list(sources.fields(model, FastMarching())), nodes, None
        )
        is_significant = np.abs(out.time - marched.time) > marched.error + out.error
        out.error[is_significant] = (np.abs(out.time - marched.time) + marched.error)[is_significant]


def _fill_errors(
    errors: Singles, sources: Sources, model: GriddedModel, scheme: Scheme, firsts: list[Field], nodes: Grid
) -> None:
    grid = firsts[0].grid
    if not scheme.converges:
        marching = FastMarching()
        marched = list(sources.fields(model, marching))
        _fill_errors(errors, sources, model, marching, marched, nodes)
        for error, first, other in zip(errors, firsts, marched, strict=True):
            time = _at_nodes(first, nodes)
            error += np.abs(time - _at_nodes(other, nodes)).astype(np.float32)
            _where_reached(error, time)
        return
    can_refine = grid.size * 2 ** len(nodes.dims) <= _MOST_NODES_TO_COMPARE
    if min(grid.shape[place] for place in nodes.places) >= _FEWEST_TO_THIN or not can_refine:
        for error, first, coarse in zip(errors, firsts, sources.fields(thinned(model), scheme), strict=True):
            _fill_against_coarser(error, first, coarse, nodes)
        # So rough a sweep is far from converging at its order, and the coarser one may not be much worse.
        rows = [row for row, first in enumerate(firsts) if can_refine and _is_rough(errors[row], first, nodes)]
    else:
        errors[:] = 0
        rows = list(range(len(firsts)))
    finers = sources.take(rows).fields(model, scheme, _finer(grid, 2)) if rows else ()
    for row, finer in zip(rows, finers, strict=True):
        time = _at_nodes(firsts[row], nodes)
        errors[row] = np.maximum(errors[row], largest_nearby(_FINER_MARGIN * (time - _at_nodes(finer, nodes)), time))


def _is_rough(error: Singles, field: Field, nodes: Grid) -> bool:
    return bool((error > _ROUGH * _at_nodes(field, nodes)).mean() > _ROUGH_SHARE)


def _fill_against_coarser(out: Singles, first: Field, coarse: Field, nodes: Grid) -> None:
    shared = nodes.on(np.intersect1d(*axes) for axes in zip(nodes.axes, coarse.grid.axes, strict=True))
    error = largest_nearby(_at_nodes(first, shared) - _at_nodes(coarse, shared), np.zeros(1))
    rows = [np.searchsorted(some, every) for some, every in zip(shared.axes, nodes.axes, strict=True)]
    error.take(rows[2], 2, mode="clip").take(rows[1], 1, mode="clip").take(rows[0], 0, out, "clip")
    np.copyto(out, np.nan, where=np.isnan(_at_nodes(first, nodes)))


def largest_nearby(difference: Floats, time: Floats) -> Singles:
    """Each node's error is the largest difference round it, since two sweeps can agree at one node by chance."""
    largest = np.fmax(np.abs(difference).astype(np.float32), -1)
    for place in range(3):  # scipy's filter takes ten times as long
        own = np.moveaxis(largest, place, 0)
        pairs = np.maximum(own[1:], own[:-1])
        own[1:] = pairs
        np.maximum(own[:-1], pairs, out=own[:-1])
    largest[largest < 0] = np.inf
    return _where_reached(largest, time)


def _where_reached(error: Singles, time: Floats) -> Singles:
    """NaN where there is no time, and infinite where only one of the two sweeps has any."""
    error[np.isnan(error)] = np.inf
    error[np.broadcast_to(np.isnan(time), error.shape)] = np.nan
    return error


def _finer(grid: Grid, factor: int) -> Grid:
    axes = [finer_axis(axis, factor) for axis in grid.axes]
    if grid.wraps:
        axes[1] = finer_axis(np.append(grid.axes[1], grid.axes[1][0] + 360), factor)[:-1]
    for is_covered, end, pole in zip(grid.polar, (0, -1), (-90.0, 90.0), strict=True):
        if is_covered:  # a grid covers a pole only if its last node is within a step of it
            axes[0] = np.union1d(axes[0], np.linspace(grid.axes[0][end], pole, factor + 1))
    return grid.on(axes)


def _at_nodes(field: Field, nodes: Grid) -> Floats:
    """A field at some of its own nodes."""
    rows = [np.searchsorted(every, some - 1e-8) for every, some in zip(field.grid.axes, nodes.axes, strict=True)]
    return field.times if field.grid.shape == nodes.shape else field.times[rows[0][:, None], rows[1]][..., rows[2]]
