"""The surfaces between a model's layers as smooth functions that never cross, though layers may pinch out."""

import numpy as np

from raypipe.models.gridded.bounded import (
    Derivatives,
    bounded,
    control_offset,
    control_points,
    cubic_axes,
    hermite_sheet,
    limited_derivatives,
    share_within,
)
from raypipe.models.gridded.medium import VANISHED_KM
from raypipe.models.gridded.spline import Sheet, without_constant_axes
from raypipe.numerics.kernel import Floats


def pinch_out(depths: list[Floats]) -> bool:
    """Whether two neighbouring surfaces meet at some node."""
    return bool(np.diff(depths, axis=0).min() < VANISHED_KM)


def ordered_surfaces(sheets: list[Sheet]) -> list[Sheet]:
    """Bounded cubics for surfaces whose nodes are in order from the top down.

    Where one would dip through the next, its slopes are drawn towards that one's. A layer that has pinched out
    keeps a thickness of `VANISHED_KM`, so that a path crosses the surfaces one at a time.
    """
    depths = np.array([sheet.values for sheet in sheets])
    if (depths[:-1].max(axis=(1, 2, 3)) + VANISHED_KM < depths[1:].min(axis=(1, 2, 3))).all():
        return [bounded(sheet) for sheet in sheets]
    for number in range(1, len(depths)):
        depths[number] = np.maximum(depths[number], depths[number - 1] + VANISHED_KM)
    depths = without_constant_axes(depths)
    sheets = [sheet._replace(values=each) for sheet, each in zip(sheets, depths, strict=True)]
    cubic = cubic_axes(sheets[0])
    derivatives = [limited_derivatives(sheet, cubic) for sheet in sheets]
    for number in range(len(sheets) - 2, 0, -1):
        derivatives[number] = _kept_above(sheets[number], cubic, derivatives[number], derivatives[number + 1])
    return [hermite_sheet(sheet, cubic, each) for sheet, each in zip(sheets, derivatives, strict=True)]


def _kept_above(sheet: Sheet, cubic: tuple[int, ...], upper: Derivatives, lower: Derivatives) -> Derivatives:
    """The upper surface, changed so that no control point of the layer's thickness is less than `VANISHED_KM`."""
    room = lower[()] - upper[()] - VANISHED_KM
    thinning = {key: upper[key] - lower[key] for key in upper if key}
    share = np.ones(room.shape)
    for nodes, reaches in control_points(sheet.axes, cubic):
        change = np.maximum(control_offset(thinning, nodes, reaches), 0)
        share[nodes] = np.minimum(share[nodes], share_within(room[nodes], change))
    return upper | {key: lower[key] + share * each for key, each in thinning.items()}
