"""A level slice or a vertical section of a gridded model, with the rays that cross it."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from raypipe.geography.geodesy import is_earth
from raypipe.models.gridded.grid import CARTESIAN, DEPTH
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers
from raypipe.report.canvas import AXIS_LABELS, RECEIVER, SOURCE, panels
from raypipe.report.coast import rings_in

_ACROSS, _DOWN = 480, 240
_FEW_RAYS = 30


class DrawnRays(NamedTuple):
    counts: Integers
    coordinates: Floats  # (point, 3), as the grid has them


class Shading(NamedTuple):
    wave: int
    as_anomaly: bool  # in percent of the mean at each depth


def extents(model: GriddedModel) -> Floats:
    """(3, low or high), which are finite though the grid goes round the globe or lacks an axis."""
    grid = model.grid
    bounds = np.where(np.isfinite(grid.bounds), grid.bounds, [axis[[0, -1]] for axis in grid.axes])
    if grid.wraps:
        bounds[1] = grid.west, grid.west + 360
    if grid.geometry != CARTESIAN:
        bounds[0] = np.where(grid.polar, (-90, 90), bounds[0])
    return bounds


def _velocities(model: GriddedModel, wave: int, coordinates: Floats) -> Floats:
    """NaN outside the grid and in its holes."""
    points = coordinates.reshape(-1, 3)
    is_known = model.grid.holds(points)
    is_known[is_known] = model.carries(wave, points[is_known], 0.5)
    velocities = np.full(len(points), np.nan)
    velocities[is_known] = model.sample(wave, points[is_known])
    return velocities.reshape(coordinates.shape[:-1])


def _level(model: GriddedModel, depths: Floats, counts: tuple[int, int]) -> Floats:
    """Coordinates (first axis, second axis, depth, 3) across the whole grid."""
    low, high = extents(model).T
    axes = [np.linspace(low[at], high[at], count if at in model.grid.places else 1) for at, count in enumerate(counts)]
    return np.stack(np.meshgrid(*axes, depths, indexing="ij"), axis=-1)


def _paint(axes: Any, model: GriddedModel, shading: Shading, coordinates: Floats, extent: tuple[float, ...]) -> None:
    """`coordinates` are (up, across, 3)."""
    values, name = np.ma.masked_invalid(_velocities(model, shading.wave, coordinates)), ("vp", "vs")[shading.wave]
    style: dict[str, Any] = {"cmap": "RdYlBu"}
    label = f"{name} (km/s)"
    if shading.as_anomaly:
        depths, rows = np.unique(coordinates[:, 0, DEPTH], return_inverse=True)
        usual = np.ma.masked_invalid(_velocities(model, shading.wave, _level(model, depths, (40, 40)))).mean(
            axis=(0, 1)
        )
        values, label = 100 * (values / usual[rows, None] - 1), f"{name} less its mean at that depth (%)"
        limit = max(np.quantile(np.abs(values.filled(0)), 0.99), 1e-3)
        style = {"cmap": "RdBu", "vmin": -limit, "vmax": limit}
    image = axes.imshow(values, extent=extent, origin="lower", aspect="auto", **style)
    axes.figure.colorbar(image, label=label, extend="both" if shading.as_anomaly else "neither")


def _draw_rays(axes: Any, counts: Integers, placed: Floats, seam: float = np.inf) -> None:
    """A step that is longer than the `seam` goes round the back of the globe."""
    counts = counts[counts > 0]
    is_step = (np.diff(np.repeat(np.arange(len(counts)), counts)) == 0) & (np.abs(np.diff(placed[:, 0])) < seam)
    steps = np.stack([placed[:-1], placed[1:]], axis=1)[is_step]
    is_few = len(counts) <= _FEW_RAYS
    style = {"linewidths": 1.0} if is_few else {"linewidths": 0.4, "alpha": 0.5}
    axes.add_collection(LineCollection(list(steps), colors="black", **style), autolim=False)
    for rows, mark in ((np.cumsum(counts) - counts, SOURCE), (np.cumsum(counts) - 1, RECEIVER)):
        limits = np.sort([axes.get_xlim(), axes.get_ylim()])
        ends = placed[rows][((placed[rows] >= limits[:, 0] - 1e-3) & (placed[rows] <= limits[:, 1] + 1e-3)).all(axis=1)]
        axes.plot(
            *ends.T, **mark | {"ms": mark["ms"] * (1 if is_few else 0.6)}, scalex=False, scaley=False, clip_on=False
        )


def slice_figure(model: GriddedModel, depth: float, shading: Shading, rays: DrawnRays | None) -> Figure:
    """From above, with the whole of each ray."""
    grid, (figure, (axes,)) = model.grid, panels(size=(8, 6))
    bounds = extents(model)
    east, north = (0, 1) if grid.geometry == CARTESIAN else (1, 0)
    coordinates = _level(model, np.array([depth]), (_ACROSS, _ACROSS))[:, :, 0]
    _paint(axes, model, shading, coordinates.transpose(north, east, 2), (*bounds[east], *bounds[north]))
    labels = ("x", "y") if grid.geometry == CARTESIAN else ("longitude", "latitude")
    axes.set(xlabel=AXIS_LABELS[labels[0]], ylabel=AXIS_LABELS[labels[1]], xlim=bounds[east], ylim=bounds[north])
    axes.set_title(f"{model.name} at {depth:g} km" if DEPTH in grid.places else model.name)
    axes.set_aspect(1 if grid.geometry == CARTESIAN else 1 / max(np.cos(np.radians(bounds[north].mean())), 0.2))
    if grid.geometry != CARTESIAN and is_earth(grid.radius):
        low, high = bounds[[east, north]].T
        coast = [ring.points for ring in rings_in(low, high, (high - low).max() / 900)]
        axes.add_collection(LineCollection(coast, colors="0.25", linewidths=0.5), autolim=False)
    if rays:
        seam = np.inf if grid.geometry == CARTESIAN else 180
        _draw_rays(axes, rays.counts, grid.unwound(rays.coordinates)[:, [east, north]], seam)
    return figure


def section_figure(model: GriddedModel, ends: Floats, shading: Shading, rays: DrawnRays | None) -> Figure:
    """Between two coordinates, along a great circle on a sphere. Rays are projected onto it."""
    grid, (figure, (axes,)) = model.grid, panels(size=(9.6, 4.2))
    length, (top, bottom) = grid.apart_km(ends[:1], ends[1:]).item(), grid.bounds[DEPTH]
    part, depth = (each.ravel() for each in np.meshgrid(np.linspace(0, 1, _ACROSS), np.linspace(top, bottom, _DOWN)))
    one, other = (np.tile(end, (len(part), 1)) for end in ends)
    coordinates = grid.from_positions(grid.between(one, other, part, depth))
    coordinates[:, DEPTH] = depth
    _paint(axes, model, shading, coordinates.reshape(_DOWN, _ACROSS, 3), (0, length, top, bottom))
    start, end = (", ".join(f"{each[at]:.5g}" for at in grid.places if at != DEPTH) for each in ends)
    axes.set(
        xlabel="distance along the section (km)", ylabel=AXIS_LABELS["depth"], xlim=(0, length), ylim=(bottom, top)
    )
    axes.set_title(f"{model.name}, from ({start}) to ({end})", pad=10)
    if rays:
        along = _along(model, ends, rays.coordinates)
        seam = np.inf if grid.geometry == CARTESIAN else np.pi * grid.radius
        _draw_rays(axes, rays.counts, np.column_stack([along, rays.coordinates[:, DEPTH]]), seam)
    return figure


def _along(model: GriddedModel, ends: Floats, coordinates: Floats) -> Floats:
    """The distance from the section's start to the foot of each point."""
    grid = model.grid
    (start, end), points = grid.positions(ends * (1, 1, 0)), grid.positions(coordinates * (1, 1, 0))
    if grid.geometry == CARTESIAN:
        return np.asarray((points - start) @ (end - start) / np.linalg.norm(end - start))
    onward = end - start * (start @ end) / grid.radius**2
    return np.asarray(grid.radius * np.arctan2(points @ onward / np.linalg.norm(onward), points @ start / grid.radius))
