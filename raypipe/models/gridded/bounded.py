"""Cubics that stay within the range of the nodes round them.

A spline rings beside a sharp contrast, and runs wild in a long interval beside short ones. Where it would, the
sheet becomes a Hermite cubic, whose slopes are the spline's own, cut back. A cubic lies within the range of its
Bézier control points, which stand a third of an interval along the tangent at each node. So the slopes are cut
back until those points lie within the range of their cell's corners.

A smooth peak does rise above its nodes, and to flatten it would cost two orders of accuracy. Where the curvature
keeps its sign over four nodes, the range is widened by as much as that curvature accounts for.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import make_interp_spline

from raypipe.limits.memory import check_fits
from raypipe.models.gridded.spline import Sheet, without_constant_axes
from raypipe.numerics.kernel import Floats

# A derivative is named by the axes that it is taken along: () is the value, and (0, 2) a cross derivative.
Derivatives = dict[tuple[int, ...], Floats]

# A spline whose control points stray by less than this part of the sheet's largest value is kept as it is.
_HARMLESS = 1e-6
# A peak counts as smooth if the intervals round it differ by less than the first ratio, or its curvatures by less
# than the second.
_EVEN_WIDTHS, _EVEN_CURVATURES = 1.3, 1.5


class _Range(NamedTuple):
    low: Floats
    high: Floats


def bounded(sheet: Sheet) -> Sheet:
    """The sheet itself if its spline keeps to the range of its nodes, and else a Hermite cubic that does."""
    sheet = sheet._replace(values=without_constant_axes(sheet.values))
    cubic = cubic_axes(sheet)
    if not any(_strays(sheet.axes[along], sheet.values, along) for along in cubic):
        return sheet
    return hermite_sheet(sheet, cubic, limited_derivatives(sheet, cubic))


def cubic_axes(sheet: Sheet) -> tuple[int, ...]:
    return tuple(along for along in range(3) if sheet.degrees[along] == 3 and sheet.values.shape[along] > 2)


def limited_derivatives(sheet: Sheet, cubic: tuple[int, ...]) -> Derivatives:
    """The value and every derivative of a Hermite cubic at the nodes, with each control point in its cell's range."""
    check_fits("a model's bounded spline", sheet.values.size, 24 * 2 ** len(cubic))
    derivatives: Derivatives = {(): sheet.values}
    for along in cubic:
        axis = sheet.axes[along]
        derivatives |= {(*key, along): _limited_slopes(axis, each, along) for key, each in derivatives.items()}
    # The cells' edges are now in range. For their faces and insides, cut back the slopes and then the twists.
    cells = _cell_ranges(sheet, cubic)
    slopes: Derivatives = {key: each for key, each in derivatives.items() if len(key) == 1}
    twists: Derivatives = {key: each for key, each in derivatives.items() if len(key) > 1}
    kept: Derivatives = {(): sheet.values}
    for added in (slopes, twists):
        share = np.ones(sheet.values.shape)
        for nodes, reaches in control_points(sheet.axes, cubic):
            if len(reaches) > 1:
                start = control_offset(kept, nodes, reaches)
                change = control_offset(added, nodes, reaches)
                room = np.where(change > 0, cells.high - start, cells.low - start)
                share[nodes] = np.minimum(share[nodes], share_within(room, change))
        kept |= {key: share * each for key, each in added.items()}
    return kept


def share_within(room: Floats, change: Floats) -> Floats:
    """The part of each change, from 0 to 1, that fits into a room of the same sign."""
    return np.clip(np.divide(room, change, out=np.ones(room.shape), where=change != 0), 0, 1)


def control_points(axes: Sequence[Floats], cubic: tuple[int, ...]) -> Iterator[tuple[tuple[slice, ...], dict]]:
    """For each control point of a cell: the node that it belongs to in every cell, and its reach along some axes."""
    for ends in itertools.product((0, 1), repeat=len(cubic)):
        nodes = [slice(None)] * 3
        reaches = {}
        for along, end in zip(cubic, ends, strict=True):
            nodes[along] = slice(1, None) if end else slice(-1)
            reaches[along] = _along(np.diff(axes[along]) / (-3 if end else 3), along)
        for count in range(1, len(cubic) + 1):
            for chosen in itertools.combinations(cubic, count):
                yield tuple(nodes), {along: reaches[along] for along in chosen}


def control_offset(derivatives: Derivatives, nodes: tuple[slice, ...], reaches: dict[int, Floats]) -> Floats:
    """What some derivatives add to one control point of every cell."""
    total = np.zeros(next(iter(derivatives.values()))[nodes].shape)
    for key, each in derivatives.items():
        if set(key) <= reaches.keys():
            term = each[nodes]
            for along in key:
                term = term * reaches[along]
            total += term
    return total


def hermite_sheet(sheet: Sheet, cubic: tuple[int, ...], derivatives: Derivatives) -> Sheet:
    """A sheet in which values and slopes alternate along each cubic axis."""
    values = np.empty([size * (1 + (along in cubic)) for along, size in enumerate(sheet.values.shape)])
    for key, each in derivatives.items():
        values[tuple(slice(along in key, None, 1 + (along in cubic)) for along in range(3))] = each
    return Sheet(sheet.axes, values, sheet.degrees, cubic)


def _along(line: Floats, along: int) -> Floats:
    return line.reshape([-1 if place == along else 1 for place in range(3)])


def _spline_slopes(axis: Floats, values: Floats, along: int) -> Floats:
    return make_interp_spline(axis, values, min(3, len(axis) - 1), axis=along)(axis, 1)


def _strays(axis: Floats, values: Floats, along: int) -> bool:
    slopes, allowed = _spline_slopes(axis, values, along), _slope_ranges(axis, values, along)
    excess = np.maximum(slopes - allowed.high, allowed.low - slopes)
    return bool(excess.max() * np.diff(axis).max() / 3 > _HARMLESS * np.abs(values).max())


def _limited_slopes(axis: Floats, values: Floats, along: int) -> Floats:
    return np.clip(_spline_slopes(axis, values, along), *_slope_ranges(axis, values, along))


def _slope_ranges(axis: Floats, values: Floats, along: int) -> _Range:
    """The slopes at each node that keep the control points on both sides of it in range."""
    lines, third = np.moveaxis(values, along, -1), np.diff(axis) / 3
    left, right = lines[..., :-1], lines[..., 1:]
    allowance = _peak_allowance(axis, lines)
    lowest = np.minimum(left, right) + np.minimum(allowance, 0)
    highest = np.maximum(left, right) + np.maximum(allowance, 0)
    low, high = np.full(lines.shape, -np.inf), np.full(lines.shape, np.inf)
    low[..., :-1] = (lowest - left) / third
    high[..., :-1] = (highest - left) / third
    low[..., 1:] = np.maximum(low[..., 1:], (right - highest) / third)
    high[..., 1:] = np.minimum(high[..., 1:], (right - lowest) / third)
    return _Range(np.moveaxis(low, -1, along), np.moveaxis(high, -1, along))


def _peak_allowance(axis: Floats, lines: Floats) -> Floats:
    """How far each interval of the last axis may rise above its ends; negative if it may sink below them.

    The control points of a parabola overshoot by up to curvature × width² / 6. Twice that is allowed, from the
    least curvature nearby.
    """
    widths = np.diff(axis)
    if len(axis) < 5:  # too few nodes to tell a peak from a step
        return np.zeros((*lines.shape[:-1], len(widths)))
    bulge = -2 * np.diff(np.diff(lines) / widths) / (widths[:-1] + widths[1:])
    least, most = _extremes_near(bulge, min(4, len(axis) - 2), len(widths), 2)
    narrowest, widest = _extremes_near(widths, 3, len(widths), 1)
    agreed = np.maximum(least, 0) + np.minimum(most, 0)
    smooth = (widest < _EVEN_WIDTHS * narrowest) | (np.maximum(most, -least) < _EVEN_CURVATURES * np.abs(agreed))
    allowance = smooth * agreed * widths**2 / 3
    if lines.min() >= 0:  # a speed stays positive
        allowance = np.maximum(allowance, -np.minimum(lines[..., :-1], lines[..., 1:]) / 4)
    return allowance


def _extremes_near(values: Floats, window: int, count: int, lead: int) -> _Range:
    """The least and greatest in a window that starts `lead` places before each of `count` places on the last axis."""
    shifted = np.moveaxis(sliding_window_view(values, window, axis=-1), -1, 0)
    starts = np.clip(np.arange(count) - lead, 0, values.shape[-1] - window)
    return _Range(np.minimum.reduce(list(shifted))[..., starts], np.maximum.reduce(list(shifted))[..., starts])


def _cell_ranges(sheet: Sheet, cubic: tuple[int, ...]) -> _Range:
    def over_corners(values: Floats, pick: np.ufunc, axes: Sequence[int]) -> Floats:
        for along in axes:
            values = pick(np.delete(values, 0, along), np.delete(values, -1, along))
        return values

    low, high = over_corners(sheet.values, np.minimum, cubic), over_corners(sheet.values, np.maximum, cubic)
    for along in cubic:
        allowance = np.moveaxis(_peak_allowance(sheet.axes[along], np.moveaxis(sheet.values, along, -1)), -1, along)
        others = [other for other in cubic if other != along]
        low = low + over_corners(np.minimum(allowance, 0), np.minimum, others)
        high = high + over_corners(np.maximum(allowance, 0), np.maximum, others)
    return _Range(low, high)
