"""A grid made for one source and one range of distance, whatever the model's own nodes are.

Along each axis the nodes are shared out three ways: evenly over the range, as the model's own nodes and interfaces
are, and in inverse proportion to the distance from the source, where the front is most curved.
"""

import numpy as np

from raypipe.models.gridded.grid import DEPTH, Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats
from raypipe.phases.grid_legs import GridLeg
from raypipe.solvers.sweeps.velocities import level_depths

# Ranges go up in this ratio, so that pairs at like distances share a sweep and no pair's grid depends on another's.
_RANGE_RATIO = 3.0
# The grid ends this many ranges from the source. A first arrival does not stray so far.
_RANGES_COVERED = 4.0
# The crowding of nodes towards the source levels off at this fraction of the range.
_INNERMOST = 0.03
# A curved interface counts for as much as this many of the model's own depths.
_DEPTHS_PER_INTERFACE = 5
# An axis along which the model has no nodes nearby still counts as having this many.
_FEWEST_NODES = 10
# A grid of even cells has at least this ratio of nodes along its shortest axis to nodes along its longest.
_FLATTEST = 0.15
# A grid of even cells cannot afford the far part of the range, and ends this many times nearer.
_UNGRADED_COVER = 3
# The density of nodes along an axis is integrated at this many points to a node.
_SAMPLES_PER_NODE = 40
# A node nearer than this fraction of a cell to a level interface would make a sliver with it.
_SLIVER = 0.3
# A grid that would reach past this latitude takes in the whole globe, since a ray may cross the pole.
_POLAR_CAP_DEG = 80.0


def ranges_km(model: GriddedModel, legs: tuple[GridLeg, ...], starts: Floats, ends: Floats) -> Floats:
    """For each pair, the range of its grid: a power of the ratio that takes in its end and the named surfaces."""
    grid = model.grid
    reach = np.hypot(grid.apart_km(starts, ends), starts[:, DEPTH] - ends[:, DEPTH])
    for leg in legs[:-1]:
        reach = np.maximum(reach, np.abs(model.surface_at(leg.end, starts) - starts[:, DEPTH]))
    reach = np.clip(reach, 1e-4 * grid.scale_km, grid.extents_km.max() / 2)
    return _RANGE_RATIO ** np.ceil(np.log(reach) / np.log(_RANGE_RATIO))


def nodes_in_range(model: GriddedModel, ranges: Floats) -> Floats:
    """Roughly how many of the model's own nodes lie within each range of a source."""
    grid = model.grid
    return grid.size * np.minimum(2 * ranges[:, None] / grid.extents_km[grid.places], 1).prod(axis=1)


def tailored_grid(model: GriddedModel, source: Floats, range_km: float, nodes: int, graded: bool = True) -> Grid:
    """A grid of about that many nodes. Unless it is `graded`, its cells are alike and near to cubes."""
    grid = model.grid
    ranges = range_km / grid.km_per_unit
    covered = _RANGES_COVERED if graded else _RANGES_COVERED / _UNGRADED_COVER
    own = [*grid.axes[:2], _model_depths(model)]
    spans = np.array([axis[[0, -1]] for axis in grid.axes])
    spans[0] = np.where(grid.polar, (-90, 90), spans[0])
    goes_round = grid.wraps and abs(source[0]) + covered * ranges[0] > _POLAR_CAP_DEG
    if grid.wraps:
        ranges[1] = 360 if goes_round else ranges[0] / np.cos(np.radians(source[0]))
        spans[1] = source[1] - 180, source[1] + 180
        own[1] = np.concatenate([own[1] - 360, own[1], own[1] + 360])
    for place in (2,) if goes_round else range(3):
        spans[place] = np.clip(source[place] + covered * ranges[place] * np.array([-1, 1]), *spans[place])

    if graded:
        nearby = [np.count_nonzero(np.abs(own[place] - source[place]) < ranges[place]) for place in grid.places]
        weights = np.sqrt(np.add(nearby, _FEWEST_NODES))
    else:
        extents = (np.ptp(spans, axis=1) * grid.km_per_unit)[grid.places]
        weights = np.maximum(extents, _FLATTEST * extents.max())
    counts = np.round(weights * (nodes / weights.prod()) ** (1 / len(weights))).astype(int)
    axes = list(grid.axes)
    for place, count in zip(grid.places, counts, strict=True):
        if graded:
            axes[place] = _graded_axis(own[place], spans[place], source[place], ranges[place], count)
        else:
            axes[place] = np.linspace(spans[place, 0], spans[place, 1], count)
    if goes_round:
        axes[1] = _meridians(source[1], ranges[0] if graded else 1e6, len(axes[1]))
    axes[2] = _clear_of(axes[2], level_depths(model))
    return grid.on(axes)


def _model_depths(model: GriddedModel) -> Floats:
    shares = np.linspace(0, 1, _DEPTHS_PER_INTERFACE)
    of_interfaces = [np.quantile(each, shares) for each in model.surfaces[1:-1]]
    return np.unique(np.concatenate([model.grid.axes[DEPTH], *of_interfaces]))


def _graded_axis(own: Floats, span: Floats, centre: float, reach: float, count: int) -> Floats:
    innermost = _INNERMOST * reach
    first, last = np.arcsinh((span - centre) / innermost)
    fine = centre + innermost * np.sinh(np.linspace(first, last, _SAMPLES_PER_NODE * count))
    fine[[0, -1]] = span
    away = np.abs((fine[1:] + fine[:-1]) / 2 - centre)
    in_range = 1 / (1 + (away / reach) ** 4)
    evenly = in_range * np.diff(fine)
    as_the_model = in_range * np.diff(np.interp(fine, own, np.arange(len(own))))
    by_the_source = np.diff(fine) / (away + innermost)
    shares = sum(each / each.sum() for each in (evenly, as_the_model, by_the_source) if each.any())
    reached = np.append(0, np.cumsum(shares))
    return np.interp(np.linspace(0, reached[-1], count), reached, fine)


def _meridians(longitude: float, reach: float, count: int) -> Floats:
    """Longitudes right round, crowded by the source's meridian. Each has its opposite, to go on over the poles."""
    span = longitude + np.array([-90.0, 90.0])
    half = _graded_axis(span, span, longitude, max(reach, 90), count // 2 + 1)[:-1]
    return np.concatenate([half, half + 180])


def _clear_of(depth: Floats, levels: Floats) -> Floats:
    """Without the nodes that would make a sliver of a cell with a level interface."""
    if len(depth) < 3:
        return depth
    is_clear = np.abs(depth[:, None] - levels).min(axis=1, initial=np.inf) > _SLIVER * np.gradient(depth)
    is_clear[[0, -1]] = True
    return depth[is_clear]
