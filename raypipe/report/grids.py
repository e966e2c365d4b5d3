"""Figures on grids: models, traveltime fields and wavefronts."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers
from raypipe.report.canvas import AXIS_LABELS, RECEIVER, SOURCE, panels
from raypipe.solvers.shared.rays import POINT_NAMES

Point = Mapping[str, float]
Plane = tuple[str, str]  # the dimensions across and up the page
_PLANES = (("x", "y"), ("longitude", "latitude"), ("x", "z"), ("longitude", "depth"))
_MOST_NODES = 1000


def _panels_for(dims: Collection[Hashable]) -> tuple[Figure, list[tuple[Any, Plane]]]:
    """A map and a section, or whichever of them the grid has."""
    planes = [plane for plane in _PLANES if set(plane) <= set(dims)]
    figure, axes = panels(len(planes), len(planes), (9.6, 3.6))
    return figure, list(zip(axes, planes, strict=True))


def _cut(data: xr.Dataset, plane: Plane, through: Point) -> tuple[xr.Dataset, str]:
    """The plane of nodes nearest to a point, or through the middle, and its title."""
    rows: dict[str, Any] = {dim: slice(None, None, 1 + data.sizes[dim] // (_MOST_NODES + 1)) for dim in plane}
    title = ""
    for dim in data.sizes.keys() & POINT_NAMES.keys() - set(plane):
        axis = data[dim].values
        rows[str(dim)] = np.abs(axis - through.get(str(dim), axis[len(axis) // 2])).argmin()
        title = f"{AXIS_LABELS[str(dim)]} = {axis[rows[str(dim)]]:g}"
    cut = data.isel(rows).load()
    if "longitude" in cut.dims:
        cut = cut.assign_coords(longitude=np.unwrap(cut["longitude"].values, period=360))
    return cut, title


def _paint(axes: Any, values: xr.DataArray, plane: Plane, label: str, **style: Any) -> None:
    across, up = (values[dim].values for dim in plane)
    mesh = axes.pcolormesh(across, up, values.transpose(*plane[::-1]), shading="nearest", rasterized=True, **style)
    axes.figure.colorbar(mesh, ax=axes, label=label)
    downward = plane[1] in ("z", "depth")
    axes.set(xlabel=AXIS_LABELS[plane[0]], ylabel=AXIS_LABELS[plane[1]], xlim=(across.min(), across.max()))
    axes.set_ylim(sorted((up.min(), up.max()), reverse=downward))
    whole = axes.get_gridspec().ncols == 1
    if (not downward or (whole and plane[1] == "z")) and 0.2 < np.ptp(up) / np.ptp(across) < 3:
        axes.set_aspect("equal")


def _paint_velocity(axes: Any, model: xr.Dataset, plane: Plane, through: Point, **style: Any) -> None:
    name = next(name for name in ("vp", "vs", "c33") if name in model)
    cut, title = _cut(model[[name, *model.keys() & {"interface_depth"}]], plane, through)
    velocity = cut[name]
    if "interface_depth" in cut:
        velocity = velocity.isel(
            layer=(cut["z" if "z" in cut.coords else "depth"] >= cut["interface_depth"]).sum("interface")
        )
    velocity, label = (velocity**0.5, "vertical qP speed (km/s)") if name == "c33" else (velocity, f"{name} (km/s)")
    _paint(axes, velocity.where(velocity > 0), plane, label, **style)
    axes.set_title(title)


def _draw_fronts(axes: Any, field: xr.Dataset, plane: Plane, source: Point, ink: str) -> None:
    time = _cut(field[["time"]], plane, source)[0]["time"]
    if time.max() > time.min():
        lines = axes.contour(
            *(time[dim] for dim in plane), time.transpose(*plane[::-1]), 15, colors=ink, linewidths=0.6
        )
        axes.clabel(lines, lines.levels[::2], fontsize=7, fmt="%g s")


def _on_page(axes: Any, plane: Plane, points: Mapping[str, Any]) -> Floats:
    """(n, 2), with longitudes in the range that the axes show."""
    placed = np.column_stack([points[dim] if dim in points else points[POINT_NAMES[dim]] for dim in plane]).astype(
        float
    )
    if plane[0] == "longitude":
        west = np.mean(axes.get_xlim()) - 180
        placed[:, 0] = (placed[:, 0] - west) % 360 + west
    return placed


def _draw_segments(axes: Any, plane: Plane, ends: Floats, **style: Any) -> None:
    """`ends` are (segment, end, 2). Those that cross the edge of a map of the globe are left out."""
    kept = (np.abs(ends[:, 0, 0] - ends[:, 1, 0]) < 180) | (plane[0] != "longitude")
    axes.add_collection(LineCollection(list(ends[kept]), **style))


def _draw_rays(axes: Any, plane: Plane, counts: np.ndarray, points: Mapping[str, Any], **style: Any) -> None:
    placed, ray = _on_page(axes, plane, points), np.repeat(np.arange(counts.size), counts.ravel())
    _draw_segments(axes, plane, np.stack([placed[:-1], placed[1:]], axis=1)[np.diff(ray) == 0], **style)


def _source_of(field: xr.Dataset) -> Point:
    return {str(dim): field[f"source_{dim}"].values.item() for dim in field["time"].dims}


def model_figure(model: xr.Dataset) -> Figure:
    figure, views = _panels_for(model.sizes)
    for axes, plane in views:
        _paint_velocity(axes, model, plane, {}, cmap="viridis")
    return figure


def hits_figure(tomography: xr.Dataset) -> Figure:
    """The rays per cell, at their most along the line of sight."""
    hits = tomography["hit_count"]
    figure, views = _panels_for(hits.dims)
    for axes, plane in views:
        most = hits.max([dim for dim in hits.dims if dim not in plane])
        _paint(axes, most.where(most > 0), plane, "most rays in a cell", cmap="magma_r")
    return figure


def field_figure(field: xr.Dataset, model: xr.Dataset | None = None, rays: xr.Dataset | None = None) -> Figure:
    """One source's wavefronts in the planes through it, over the model if that is given."""
    (figure, views), source = _panels_for(field["time"].dims), _source_of(field)
    for axes, plane in views:
        if model is None:
            cut, title = _cut(field[["time"]], plane, source)
            _paint(axes, cut["time"], plane, "time (s)", cmap="YlGnBu_r")
            axes.set_title(title)
        else:
            _paint_velocity(axes, model, plane, source, cmap="YlGnBu", alpha=0.7)
        _draw_fronts(axes, field, plane, source, "black")
        if rays is not None:
            counts, points = rays["point_count"].values, {str(name): rays[name].values for name in rays}
            _draw_rays(axes, plane, counts, points, colors="crimson", linewidths=0.9)
            axes.plot(*_on_page(axes, plane, points)[np.cumsum(counts[counts > 0]) - 1].T, **RECEIVER, clip_on=False)
        axes.plot(*_on_page(axes, plane, source).T, **SOURCE)
    return figure


def fronts_figure(model: GriddedModel, origin: Floats, places: Sequence[Floats], cells: Sequence[Integers]) -> Figure:
    """Each front is its rays' positions, and its segments or triangles as rows of rays."""
    grid, data = model.grid, model.to_dataset()
    source = dict(zip(grid.dims, origin[grid.places], strict=True))
    figure, views = _panels_for(grid.dims)
    for axes, plane in views:
        _paint_velocity(axes, data, plane, source, cmap="YlGnBu", alpha=0.7)
        for positions, rows in zip(places, cells, strict=True):
            points = dict(zip(grid.dims, grid.from_positions(positions).T[grid.places], strict=True))
            corners = _on_page(axes, plane, points)[rows]
            for dim in source.keys() - set(plane):
                corners = _crossings(corners, (points[dim] - source[dim])[rows])
            _draw_segments(axes, plane, corners, colors="black", linewidths=0.6)
        axes.plot(*_on_page(axes, plane, source).T, **SOURCE)
    return figure


def _crossings(corners: Floats, height: Floats) -> Floats:
    """Where triangles (n, 3, 2), whose corners lie at some heights above a plane, cut it."""
    onward, next_height = np.roll(corners, -1, axis=1), np.roll(height, -1, axis=1)
    cuts = (height > 1e-9) != (next_height > 1e-9)
    share = height[cuts] / (height[cuts] - next_height[cuts])
    return (corners[cuts] + share[:, None] * (onward[cuts] - corners[cuts])).reshape(-1, 2, 2)
