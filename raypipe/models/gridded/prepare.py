"""Preparing a gridded model: on a reference model, from a depth-only one, cropped, resampled and smoothed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from raypipe.errors import InputError
from raypipe.limits.memory import check_fits
from raypipe.models.base import DepthModel
from raypipe.models.checks import Floats
from raypipe.models.gridded.grid import DEPTH, SPHERICAL, Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.per_axis import per_axis
from raypipe.models.radial import RadialModel

# Without a core, a global grid ends at this part of the radius: cells nearer the centre are too narrow to sweep.
_DEEPEST = 6000 / 6371
# A new grid takes about this much for each node, with its splines.
_BYTES_PER_NODE = 100


def _sides(depth: Floats) -> Floats:
    """Depths moved a hair, so that of two equal ones the first is above the interface and the second below."""
    return depth + np.where(np.diff(depth, append=depth[-1]) == 0, -1e-9, 1e-9)


def _with_jumps(depth: Floats, jumps: Sequence[float] | Floats) -> Floats:
    inner = [jump for jump in np.unique(jumps) if depth[0] < jump < depth[-1]]
    return np.sort(np.append(np.unique([*depth, *inner]), inner))


def _along_depth(depth: Floats, values: np.ndarray, at: Floats) -> Floats:
    """Linear in depth, and constant past the ends."""
    upper = np.clip(np.searchsorted(depth, at) - 1, 0, len(depth) - 2)
    weight = np.clip((at - depth[upper]) / (depth[upper + 1] - depth[upper]), 0, 1)
    return values[..., upper] * (1 - weight) + values[..., upper + 1] * weight


def _in_cells(depth: Floats, values: np.ndarray, at: Floats) -> Floats:
    """That of the nearest node."""
    return np.asarray(values[..., np.searchsorted(_cell_faces(depth), at)])


def _cell_faces(depth: Floats) -> Floats:
    return (depth[1:] + depth[:-1]) / 2


def on_reference(model: GriddedModel, reference: RadialModel) -> GriddedModel:
    """The model from the surface down to its own bottom, or to the core if it is global, with the reference's knots.

    Above a model of speeds, and wherever it has a hole, lies the reference. Anomalies hold from the
    Moho down, or from the model's own top if that is higher. A top above sea level is kept.
    """
    grid, own, marks = model.grid, model.grid.axes[DEPTH], reference.landmarks
    if grid.geometry != SPHERICAL or model.anisotropic:
        raise InputError(f"model {model.name}: a reference Earth needs a grid over depth, latitude and longitude alone")
    if abs(reference.radius - grid.radius) > 1:
        cause = f"has a radius of {grid.radius:g} km, and its reference one of {reference.radius:g} km"
        raise InputError(f"model {model.name} {cause}; set `radius_km`")
    lacking = "".join(wave.upper() for wave in "ps" if not model.values.keys() & {f"v{wave}", f"dv{wave}"})
    model = replace(model, reference=reference, reference_waves=lacking, labels={})
    relative = bool(model.values.keys() & {"dvp", "dvs"})
    if model.interfaces is not None:
        if relative or own[0] > 0:
            needs = "speeds and not anomalies, in a grid that starts at or above sea level"
            raise InputError(f"model {model.name}: curved interfaces on a reference Earth need {needs}")
        return _curved_on_reference(model, reference)

    top = min(own[0], marks.moho) if relative else own[0]
    bottom = min(marks.cmb, _DEEPEST * grid.radius) if grid.wraps else own[-1]
    knots = np.concatenate([reference.depth, own, [bottom]])
    jumps = [*marks.interfaces, *own[1:][np.diff(own) == 0], *[top] * bool(top > 0)]
    along_depth = _in_cells if model.interpolation == "cells" else _along_depth
    if model.interpolation == "cells":
        jumps += list(_cell_faces(own))
    depth = _with_jumps(np.unique(knots[knots <= bottom]), jumps)
    at, values = _sides(depth), {}
    for name in reference.values.keys() - {"density"}:
        background = reference.profile(name)(np.maximum(at, 0)) * np.ones((1, *grid.shape[:2], 1))
        if f"d{name}" in model.values:
            anomaly = along_depth(own, np.nan_to_num(model.values[f"d{name}"]), at)
            if anomaly.min() <= -100:
                raise InputError(f"model {model.name}: d{name} reaches {anomaly.min():g}%, which leaves no speed")
            values[name] = background * (1 + anomaly / 100 * (at > top))
        elif name in model.values:
            nodes = model.node_velocities.get(name, model.values[name])
            given, whole = (along_depth(own, each, at) for each in (nodes, 1.0 * (nodes > 0)))
            is_given = (at > own[0]) & (at < own[-1]) & (whole > 1 - 1e-6)
            values[name] = np.where(is_given, given, background)
        else:
            values[name] = background
    return replace(model, grid=grid.at_depths(depth), values=values)


def _curved_on_reference(model: GriddedModel, reference: RadialModel) -> GriddedModel:
    """The model keeps its nodes and its interfaces, and takes from the reference what it lacks."""
    values, depth = dict(model.values), np.maximum(model.grid.axes[DEPTH], 0)
    for name in reference.values.keys() - {"density", *values}:
        values[name] = reference.profile(name)(depth) * np.ones((len(model.slabs), *model.grid.shape))
    return replace(model, values=values)


def gridded_profile(model: DepthModel, axes: Mapping[str, Sequence[float]]) -> GriddedModel:
    """A depth-only model on a grid. Its interfaces are added to the grid as depths given twice."""
    grid = Grid.of({name: np.array(axis, float) for name, axis in axes.items()})
    if any(len(axis) < 2 or not (np.diff(axis) > 0).all() for axis in grid.named.values()):
        raise InputError("each axis of `grid` needs two or more rising values")
    depth = _with_jumps(grid.axes[DEPTH], model.landmarks.interfaces)
    grid = grid.at_depths(depth)
    at, values = _sides(depth), {}
    check_fits(f"model {model.name}", grid.size, _BYTES_PER_NODE)
    for name in model.values.keys() & {"vp", "vs", "qp", "qs"}:
        values[name] = model.value_at(name, at) * np.ones((1, *grid.shape))
    return GriddedModel(model.name, grid, values)


def cropped(model: GriddedModel, ranges: Mapping[str, Sequence[float]]) -> GriddedModel:
    """The nodes that cover each range."""
    grid = model.grid
    rows, axes = [np.arange(size) for size in grid.shape], list(grid.axes)
    for name, limits in ranges.items():
        if name not in grid.dims:
            raise InputError(f"`crop` names {name!r}, and the model's axes are {', '.join(grid.dims)}")
        place = grid.places[grid.dims.index(name)]
        low, high = per_axis(f"crop.{name}", limits, 2, positive=False)
        axis, index = axes[place], rows[place]
        if name == "longitude":
            high += 360 * (high < low)
            axis = axis + 360 * np.round(((low + high) / 2 - axis.mean()) / 360)  # onto the range's turn of the globe
            if grid.wraps:
                axis, index = np.concatenate([axis - 360, axis, axis + 360]), np.tile(index, 3)
        part = slice(max(np.searchsorted(axis, low, "right") - 1, 0), np.searchsorted(axis, high) + 1)
        axes[place], rows[place] = axis[part][: grid.shape[place]], index[part][: grid.shape[place]]
        if len(axes[place]) < 2:
            raise InputError(f"`crop` leaves nothing of {name}, which runs from {axis[0]:g} to {axis[-1]:g}")
    return _with_nodes(model, rows, axes)


def _with_nodes(model: GriddedModel, rows: Sequence[np.ndarray], axes: Sequence[Floats]) -> GriddedModel:
    """Some of a model's nodes along each axis, put at these coordinates."""
    values = {name: array[np.ix_(np.arange(len(array)), *rows)] for name, array in model.values.items()}
    interfaces = None if model.interfaces is None else model.interfaces[:, rows[0]][:, :, rows[1]]
    return replace(model, grid=model.grid.on(axes), values=values, interfaces=interfaces, labels={})


def thinned(model: GriddedModel) -> GriddedModel:
    """Every other node, with the grid's faces and its level interfaces."""
    rows = [np.union1d(np.arange(0, size, 2), size - 1) for size in model.grid.shape]
    if model.grid.wraps:
        rows[1] = np.arange(0, model.grid.shape[1], 2)
    upper_sides = np.flatnonzero(np.diff(model.grid.axes[DEPTH]) == 0)
    rows[2] = np.union1d(rows[2], [*upper_sides, *(upper_sides + 1)]).astype(int)
    return _with_nodes(model, rows, [axis[each] for axis, each in zip(model.grid.axes, rows, strict=True)])


def raised(model: GriddedModel, top: float) -> GriddedModel:
    """The model with the speeds of its top continued up to a lesser depth."""
    depth = model.grid.axes[DEPTH]
    added = np.linspace(top, depth[0], math.ceil((depth[0] - top) / (depth[1] - depth[0])) + 1)[:-1]
    rows = [np.arange(size) for size in model.grid.shape]
    rows[2] = np.pad(rows[2], (len(added), 0))
    return _with_nodes(model, rows, [*model.grid.axes[:2], np.append(added, depth)])


def shared_top(grid: Grid, depth: float) -> float:
    """A top that holds a point above the grid, and serves others of a like height too: 1, 2, 4... cells higher."""
    top, cell = grid.axes[DEPTH][0], grid.axes[DEPTH][1] - grid.axes[DEPTH][0]
    return float(top - cell * 2 ** max(math.ceil(math.log2((top - depth) / cell)), 0))


def even_grid(grid: Grid, steps_km: Floats) -> Grid:
    """Even axes over the same region, with steps as near as fit to one for each inner axis."""
    spans = [
        (axis[0], axis[0] + 360 if place == 1 and grid.wraps else axis[-1]) for place, axis in enumerate(grid.axes)
    ]
    spans[0] = tuple(np.where(grid.polar, (-90, 90), spans[0]))
    counts = [
        max(round((high - low) * km / step), 1)
        for (low, high), km, step in zip(spans, grid.km_per_unit, steps_km, strict=True)
    ]
    check_fits(
        "the resampled grid",
        math.prod(count + (high > low) for count, (low, high) in zip(counts, spans, strict=True)),
        _BYTES_PER_NODE,
    )
    if grid.wraps:  # an even number, so that each meridian goes on over the pole
        counts[1] = max(counts[1] + counts[1] % 2, 4)
    axes = [np.linspace(low, high, count * (high > low) + 1) for (low, high), count in zip(spans, counts, strict=True)]
    return grid.on((axes[0], axes[1][:-1] if grid.wraps else axes[1], axes[2]))


def inner_steps(grid: Grid, name: str, given: object) -> Floats:
    """A setting in km, for each of the three inner axes."""
    steps = np.ones(3)
    steps[grid.places] = per_axis(name, given, len(grid.dims))
    return steps


def resampled(model: GriddedModel, steps_km: Floats) -> GriddedModel:
    """The model's own interpolation on even axes. Interfaces stay."""
    old, grid = model.grid, even_grid(model.grid, steps_km)
    grid = grid.at_depths(_with_jumps(grid.axes[DEPTH], old.axes[DEPTH][1:][np.diff(old.axes[DEPTH]) == 0]))
    curved = model.interfaces is not None
    interfaces = np.array([model.surface_on(at, grid)[..., 0] for at in range(1, len(model.slabs))]) if curved else None
    names = [name for name in (model.values if model.anisotropic else ("vp", "vs")) if name[0] != "q"]
    jumps = np.flatnonzero(np.diff(grid.axes[DEPTH]) == 0) + 1
    layers = (
        [grid] * len(model.slabs) if curved else [grid.at_depths(each) for each in np.split(grid.axes[DEPTH], jumps)]
    )
    values = {}
    for field, name in enumerate([*names, "qp", "qs"]):
        if name in model.values:
            sampled = model.velocity_on if name in ("vp", "vs") else model.field_on
            parts = [sampled(field, layer, nodes) for layer, nodes in enumerate(layers)]
            array = np.stack(parts) if curved else np.concatenate(parts, axis=-1)[None]
            values[name] = np.divide(1, array, out=np.zeros_like(array), where=array > 0) if name[0] == "q" else array
    if not model.anisotropic and model.air_nodes.any():
        is_air = grid.axes[DEPTH] < np.minimum(model.under_ground.surface_on(0, grid), 0) - 1e-9
        for name in values.keys() & {"vp", "vs"}:
            values[name][0][is_air] = 0.0
    return replace(model, grid=grid, values=values, interfaces=interfaces, labels={})


def smoothed(model: GriddedModel, sigma_km: Floats) -> GriddedModel:
    """A Gaussian mean over nodes, of slowness where the value is a speed. Interfaces and holes stay."""
    grid, values = model.grid, {}
    modes = ("nearest", "wrap" if grid.wraps else "nearest", "nearest")
    for name, array in model.values.items():
        is_velocity = name in ("vp", "vs")
        values[name] = array.copy()
        for layer, part in model.slabs:
            given = array[layer][..., part]
            solid = (given > 0) | (not is_velocity)
            terms = np.divide(1, given, out=np.zeros_like(given), where=solid) if is_velocity else given
            sigma = np.minimum(sigma_km / grid.steps_km, grid.shape)
            total, weight = (gaussian_filter(each, sigma, mode=modes) for each in (terms, 1.0 * solid))
            numerator, denominator = (weight, total) if is_velocity else (total, weight)
            np.divide(numerator, denominator, out=values[name][layer][..., part], where=solid)
    return replace(model, values=values)
