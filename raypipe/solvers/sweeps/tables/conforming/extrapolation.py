"""A table and its error, from the sweeps of a station's fine grid and of its coarse one."""

import numpy as np

from raypipe.models.gridded.grid import DEPTH
from raypipe.numerics.kernel import Singles
from raypipe.solvers.sweeps.fields.estimate import largest_nearby
from raypipe.solvers.sweeps.tables.conforming.grids import StationGrid

# Of the difference between the grids: what is taken off the finer, as the scheme is of second order; and what is left
# if it is only of first order.
_EXTRAPOLATED, _LEFT = 1 / 3, 2 / 3
# Grids that differ by more than this part are far from converging, and only so much is extrapolated.
_LARGEST_DIFFERENCE = 0.01
# The error of linear interpolation, as a part of that on the coarse grid. It is a quarter where the time is smooth, and
# from a half to the whole across a kink.
_INTERPOLATION = 0.7


def extrapolated(grid: StationGrid, fine_times: Singles, coarse_times: Singles) -> tuple[Singles, Singles]:
    """τ on the fine grid, by Richardson's extrapolation; and on the coarse one the error, as a part of the time."""
    factors = grid.factors()
    tau = np.divide(fine_times, factors, out=np.ones_like(factors), where=factors > 1e-7)
    tau[np.isnan(fine_times)] = np.nan
    own, own_times = grid.every_other(tau), grid.every_other(fine_times).astype(float)
    difference = np.divide(own_times - coarse_times, own_times, out=np.zeros_like(own), where=~(own_times <= 1e-7))
    error = _LEFT * largest_nearby(difference, own_times) + _INTERPOLATION * _interpolation_error(grid, tau) / own
    correction = _EXTRAPOLATED * own * np.clip(np.nan_to_num(difference), -_LARGEST_DIFFERENCE, _LARGEST_DIFFERENCE)
    return tau + _on_fine(grid, np.nan_to_num(correction)), error


def _on_fine(grid: StationGrid, values: Singles) -> Singles:
    """By linear interpolation in the index."""
    fine = np.empty(grid.shape, np.float32)
    levels = np.interp(np.arange(grid.shape[DEPTH]), grid.coarse_levels, np.arange(values.shape[DEPTH]))
    fine[::2, ::2] = (values[..., np.floor(levels).astype(int)] + values[..., np.ceil(levels).astype(int)]) / 2
    fine[::2, 1::2] = (fine[::2, :-1:2] + fine[::2, 2::2]) / 2
    fine[1::2] = (fine[:-1:2] + fine[2::2]) / 2
    return fine


def _interpolation_error(grid: StationGrid, tau: Singles) -> Singles:
    """For each coarse node, how far τ at the middle of its edges is from the line between their ends, at most."""
    largest, on_levels = np.zeros(grid.every_other(tau).shape, np.float32), tau[..., grid.coarse_levels]
    for place, lines in enumerate((on_levels[:, ::2], on_levels[::2].swapaxes(0, 1))):
        axis = grid.columns.axes[place]
        part = ((axis[1::2] - axis[:-1:2]) / np.diff(axis[::2])).astype(np.float32)[:, None, None]
        miss = np.abs(lines[:-1:2] + part * np.diff(lines[::2], axis=0) - lines[1::2])
        _raise_ends(largest.swapaxes(0, place), miss)
    columns, upper = tau[::2, ::2], grid.coarse_levels[:-1]
    sigma = grid.levels.sigma.astype(np.float32)
    part = (sigma[upper + 1] - sigma[upper]) / (sigma[upper + 2] - sigma[upper])
    miss = np.abs((1 - part) * columns[..., upper] + part * columns[..., upper + 2] - columns[..., upper + 1])
    miss[..., np.diff(grid.coarse_levels) == 1] = 0  # the two sides of an interface
    _raise_ends(np.moveaxis(largest, DEPTH, 0), np.moveaxis(miss, DEPTH, 0))
    return largest


def _raise_ends(nodes: Singles, edges: Singles) -> None:
    np.fmax(nodes[:-1], edges, out=nodes[:-1])
    np.fmax(nodes[1:], edges, out=nodes[1:])
