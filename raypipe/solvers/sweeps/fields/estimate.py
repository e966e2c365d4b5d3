"""A field's error, from a second sweep with half as many nodes along each axis, or with twice as many.

The difference between the two is taken whole. That is about the error where the scheme is of first order, as it is at
a curved interface or in a rough model, and three times the error where it is of second order.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter

from raypipe.models.gridded.grid import Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.prepare import thinned
from raypipe.numerics.kernel import Floats
from raypipe.solvers.sweeps.fields.field import Field
from raypipe.solvers.sweeps.fields.sources import Source
from raypipe.solvers.sweeps.schemes import FastMarching, Scheme
from raypipe.solvers.sweeps.sweeper import finer_axis

Errors = NDArray[np.float32]

# A grid with fewer nodes than this along an axis tells nothing by being thinned.
_FEWEST_TO_THIN = 9
# Refinement stops short of this many nodes, which take about ten seconds and a gigabyte.
_MOST_NODES = 16_000_000
# Only to estimate its error, a grid is refined to no more than this many.
_MOST_NODES_TO_COMPARE = 1_000_000
# The finer sweep keeps half of the error or more, so the difference from it is multiplied by this.
_FINER_MARGIN = 2.5
# An error of this part of the time, at this share of the nodes, is that of a grid far too coarse for its model.
_ROUGH, _ROUGH_SHARE = 0.01, 0.25


class Estimated(NamedTuple):
    time: Floats
    error: Errors


def estimated(
    source: Source, model: GriddedModel, scheme: Scheme, first: Field, nodes: Grid, tolerance_s: float | None
) -> Estimated:
    """The times of a first sweep at some of its nodes, refined until they meet a tolerance if there is one."""
    time = _at_nodes(first, nodes)
    error = _error(source, model, scheme, first, nodes)
    factor = 2
    while scheme.converges and tolerance_s and np.nanmax(error, initial=0) > tolerance_s:
        if first.grid.size * factor ** len(nodes.dims) > _MOST_NODES:
            break
        coarser, time = time, _at_nodes(source.field(model, scheme, _finer(first.grid, factor)), nodes)
        error = _largest_nearby(time - coarser, time)
        factor *= 2
    return Estimated(time, error)


def _error(source: Source, model: GriddedModel, scheme: Scheme, first: Field, nodes: Grid) -> Errors:
    time = _at_nodes(first, nodes)
    if not scheme.converges:
        marching = FastMarching()
        marched = source.field(model, marching)
        apart = np.abs(time - _at_nodes(marched, nodes)).astype(np.float32)
        return _where_reached(apart + _error(source, model, marching, marched, nodes), time)
    can_refine = first.grid.size * 2 ** len(nodes.dims) <= _MOST_NODES_TO_COMPARE
    error: Errors | None = None
    if min(first.grid.shape[place] for place in nodes.places) >= _FEWEST_TO_THIN or not can_refine:
        error = _against_coarser(source, model, scheme, first, nodes)
        # So rough a sweep is far from converging at its order, and the coarser one may not be much worse.
        if not (can_refine and (error > _ROUGH * time).mean() > _ROUGH_SHARE):
            return error
    finer = _at_nodes(source.field(model, scheme, _finer(first.grid, 2)), nodes)
    against_finer = _largest_nearby(_FINER_MARGIN * (time - finer), time)
    return against_finer if error is None else np.maximum(error, against_finer)


def _against_coarser(source: Source, model: GriddedModel, scheme: Scheme, first: Field, nodes: Grid) -> Errors:
    coarse = source.field(thinned(model), scheme)
    shared = nodes.on(np.intersect1d(*axes) for axes in zip(nodes.axes, coarse.grid.axes, strict=True))
    error = _largest_nearby(_at_nodes(first, shared) - _at_nodes(coarse, shared), np.zeros(1))
    for place, (some, every) in enumerate(zip(shared.axes, nodes.axes, strict=True)):
        error = error.take(np.minimum(np.searchsorted(some, every), len(some) - 1), place)
    return _where_reached(error, _at_nodes(first, nodes))


def _largest_nearby(difference: Floats, time: Floats) -> Errors:
    """Each node's error is the largest difference round it, since two sweeps can agree at one node by chance."""
    largest = maximum_filter(np.nan_to_num(np.abs(difference).astype(np.float32), nan=-1.0), 3)
    largest[largest < 0] = np.inf
    return _where_reached(largest, time)


def _where_reached(error: Errors, time: Floats) -> Errors:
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
    return field.times if field.grid.shape == nodes.shape else field.times[np.ix_(*rows)]
