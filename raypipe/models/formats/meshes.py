"""Meshes and scattered nodes: from a dataset, from the files that meshio reads, or from the rows of a table."""

import contextlib
import io
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import Delaunay, KDTree, QhullError

from raypipe.files.inputs import Input, counted
from raypipe.geography.geodesy import KM_PER_DEGREE
from raypipe.models.checks import Floats
from raypipe.models.continuous.mesh import Mesh
from raypipe.models.continuous.sampling import Continuous, even_axes, sampled
from raypipe.models.formats.kinds import MESH_READERS
from raypipe.models.formats.mesh_fields import checked_velocities, file_axes, mesh_velocities
from raypipe.models.gridded.grid import LAYOUTS
from raypipe.settings.models import ModelSettings

# No Cartesian model is this many km across.
_LONGEST_KM = 5000.0
# The corners of the simplices that each kind of cell is cut into.
_SIMPLICES = {"tetra": [[0, 1, 2, 3]], "triangle": [[0, 1, 2]], "quad": [[0, 1, 2], [0, 2, 3]]}
_PHYSICAL = "gmsh:physical"
# A coordinate whose range is under this part of the longest does not vary, but for rounding.
_FLAT = 1e-12


def is_unstructured(data: xr.Dataset) -> bool:
    """Whether its coordinates lie along one dimension of nodes."""
    along = [data[name].dims for name in ("x", "y", "z", "depth", "latitude", "longitude") if name in data.variables]
    return len(along) > 1 and len(set(along)) == 1 and len(along[0]) == 1 and not set(data.dims) & {"z", "depth"}


def read_mesh_file(source: Input, settings: ModelSettings) -> xr.Dataset:
    mesh = source.content if source.content is not None else _opened(source)
    kinds = {block.type for block in mesh.cells if block.dim == max(each.dim for each in mesh.cells)}
    if not kinds or not kinds <= _SIMPLICES.keys():
        found = " and ".join(sorted(kinds)) or "nothing"
        raise source.error(f"must be of triangles, of quadrilaterals or of tetrahedra, not {found}")
    blocks = {at: _SIMPLICES[block.type] for at, block in enumerate(mesh.cells) if block.type in kinds}
    cells = np.concatenate([mesh.cells[at].data[:, parts].reshape(-1, len(parts[0])) for at, parts in blocks.items()])
    _check_corners(source, cells, cells.shape[1], len(mesh.points))
    in_cells = {
        name: np.concatenate([np.repeat(arrays[at], len(parts), axis=0) for at, parts in blocks.items()])
        for name, arrays in mesh.cell_data.items()
    }
    arrays: dict[str, Any] = {}
    for place, count, variables in (("node", len(mesh.points), mesh.point_data), ("cell", len(cells), in_cells)):
        for name, values in variables.items():
            if not name.startswith("gmsh:") and values.size == count:
                arrays[name] = place, values.ravel()
            elif not name.startswith("gmsh:"):
                source.leave_out(1, f"the variable {name}")
    if settings.groups or (_PHYSICAL in in_cells and not arrays):
        arrays |= _of_groups(source, settings, mesh, in_cells.get(_PHYSICAL), cells.shape[1] - 1)
    velocities = mesh_velocities(source, xr.Dataset(arrays), settings)
    with np.errstate(all="ignore"):
        varying = mesh.points[:, ~(np.ptp(mesh.points, axis=0) <= _FLAT * np.nanmax(np.ptp(mesh.points, axis=0)))]
    if varying.shape[1] != cells.shape[1] - 1:
        raise source.error(f"its cells have {cells.shape[1] - 1} dimensions, and its points {varying.shape[1]}")
    first = next(iter(velocities.values()))
    last = varying[:, -1] if first.dims == ("node",) else varying[cells, -1].mean(axis=1)
    axes = file_axes(source, settings, varying.shape[1], last, first.values)
    places = {dim: ("node", sign * values) for (dim, sign), values in zip(axes, varying.T, strict=True)}
    data = xr.Dataset({**velocities, **places, "cells": (("cell", "corner"), cells)})
    return from_unstructured(data, source, replace(settings, variables=None))


def _opened(source: Input) -> Any:
    import meshio

    try:
        with contextlib.redirect_stderr(io.StringIO()):
            return getattr(meshio, MESH_READERS[source.path.suffix.lower()]).read(source.path)
    except Exception as error:  # its parsers raise whatever they meet
        raise source.error(f"cannot be read as a mesh: {error!s:.100}") from None


def _of_groups(
    source: Input, settings: ModelSettings, mesh: Any, tags: np.ndarray | None, dimensions: int
) -> dict[str, tuple[str, Floats]]:
    """Each cell's velocities from its physical group, which the setting knows by its name or its number."""
    if tags is None:
        raise source.error("has no physical groups, so it cannot take `groups`")
    names = {int(tag): name for name, (tag, own) in mesh.field_data.items() if own == dimensions}
    numbers, group = np.unique(tags, return_inverse=True)
    labels = [names.get(number, str(number)) for number in numbers.tolist()]
    by_number = dict(zip(map(str, numbers.tolist()), labels, strict=True))
    given = {key if key in labels else by_number.get(key, key): each for key, each in (settings.groups or {}).items()}
    if given.keys() != set(labels):
        raise source.error(f"set `groups` to a velocity for each of its physical groups: {', '.join(labels):.300}")
    waves: list[dict[Any, float]] = [
        each if isinstance(each := given[label], dict) else {"vp": each} for label in labels
    ]
    if any(each.keys() != waves[0].keys() for each in waves):
        raise source.error("`groups` must give the same waves for every group")
    source.note("variables", f"a velocity for each of {counted(len(labels), 'physical group')}")
    return {wave: ("cell", np.array([each[wave] for each in waves])[group]) for wave in waves[0]}


def _check_corners(source: Input, cells: np.ndarray, corners: int, nodes: int) -> None:
    is_index = cells.dtype.kind in "iu" and cells.size and cells.min() >= 0 and cells.max() < nodes
    if cells.shape[1:] != (corners,) or not is_index:
        raise source.error(f"`cells` must have {corners} corners each, which are numbers of nodes from 0")


def from_unstructured(data: xr.Dataset, source: Input, settings: ModelSettings) -> xr.Dataset:
    """Speeds over nodes are linear in a cell, and those over cells constant. By default, cells are Delaunay's."""
    data = data.rename(depth="z") if "x" in data.variables and "depth" in data.variables else data
    dims = next((layout for layout in LAYOUTS if set(layout) <= set(data.variables)), None)
    if dims is None:
        raise source.error(f"nodes have the coordinates of one of {', '.join(map(str, LAYOUTS))}")
    points = np.column_stack([in_km(source, data[dim], "cells" in data) for dim in dims])
    velocities = _velocities(source, data, settings)
    if "x" not in dims or ("cells" not in data and settings.interpolation == "cells"):
        return _by_neighbours(source, settings, dims, points, {name: each.values for name, each in velocities.items()})
    cells = data["cells"].values if "cells" in data else _triangulated(source, points).simplices
    _check_corners(source, cells, len(dims) + 1, len(points))
    at_corners = {
        name: each.values[cells] if each.dims == data["x"].dims else np.repeat(each.values[:, None], cells.shape[1], 1)
        for name, each in velocities.items()
    }
    if any(each.shape != cells.shape for each in at_corners.values()):
        raise source.error("a speed must lie over the nodes or over the cells")
    return on_grid(Mesh(points[cells], at_corners), source, settings)


def on_grid(mesh: Mesh, source: Input, settings: ModelSettings) -> xr.Dataset:
    """A grid that keeps its mesh."""
    if not mesh.volumes.any():
        raise source.error("has no cell with a volume")
    if len(overlapping := mesh.overlapping()):
        place = ", ".join(f"{each:.5g}" for each in mesh.corners[overlapping[0]].mean(axis=0))
        raise source.error(f"has cells that overlap, as at ({place})")
    source.note("mesh", f"{len(mesh.corners):,} {'triangles' if len(mesh.dims) == 2 else 'tetrahedra'}")
    grid = sampled(Continuous(even_axes(mesh.dims, mesh.bounds), mesh.on, "linear"), source, settings.grid_tolerance)
    return in_our_units(grid.assign(mesh.to_variables()), source)


def in_our_units(grid: xr.Dataset, source: Input) -> xr.Dataset:
    """The settings of units have been used, and must not be again."""
    source.options = type(source.options)(encoding=source.options.encoding)
    return grid


def in_km(source: Input, axis: xr.DataArray, is_mesh: bool) -> Floats:
    """`depth_unit` is that of all a mesh's coordinates."""
    if axis.dtype.kind not in "iuf" or not np.isfinite(axis.values).all() or not axis.size:
        raise source.error(f"{axis.name} must be numbers")
    if axis.name in ("latitude", "longitude"):
        values = axis.values.astype(float)
        return values % 360 if axis.name == "longitude" and np.ptp(values % 360) < np.ptp(values) - 1 else values
    settings = source.options.depth_unit if is_mesh or axis.name in ("z", "depth") else None
    unit = settings or axis.attrs.get("units")
    if unit is None and np.ptp(axis.values) > _LONGEST_KM:
        raise source.error(f"{axis.name} spans {np.ptp(axis.values):g}, which looks like m; set `depth_unit`")
    return np.asarray(axis.values / (1000.0 if unit == "m" else 1.0))


def _velocities(source: Input, data: xr.Dataset, settings: ModelSettings) -> dict[str, xr.DataArray]:
    arrays = mesh_velocities(source, data, settings)
    first = next(iter(arrays.values()))
    unit = source.options.speed_unit or first.attrs.get("units")
    values = checked_velocities(source, {name: each.values for name, each in arrays.items()}, unit, settings)
    return {name: xr.DataArray(each, dims=first.dims) for name, each in values.items()}


def _triangulated(source: Input, points: Floats) -> Delaunay:
    try:
        return Delaunay(points - points.mean(axis=0))
    except (QhullError, ValueError):
        raise source.error(
            f"its {len(points):,} nodes span no {'area' if points.shape[1] == 2 else 'volume'}"
        ) from None


def _by_neighbours(
    source: Input, settings: ModelSettings, dims: tuple[str, ...], points: Floats, velocities: dict[str, Floats]
) -> xr.Dataset:
    """Nodes that give no mesh for rays: those on the globe, and those that each stand for a Voronoi cell."""
    scale = np.ones(len(dims))
    if "latitude" in dims:
        scale[-2:] = KM_PER_DEGREE * np.array([1, np.cos(np.radians(points[:, -2].mean()))])
    nodes = points * scale
    if settings.interpolation == "cells":
        tree = KDTree(nodes)

        def on(axes: Sequence[Floats]) -> dict[str, Floats]:
            nearest = tree.query(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1) * scale)[1]
            return {name: values[nearest] for name, values in velocities.items()}
    else:
        cells = _triangulated(source, nodes).simplices
        mesh = Mesh(nodes[cells], {name: values[cells] for name, values in velocities.items()})

        def on(axes: Sequence[Floats]) -> dict[str, Floats]:
            return mesh.on([axis * each for axis, each in zip(axes, scale, strict=True)])

    bounds = np.column_stack([points.min(axis=0), points.max(axis=0)])
    return in_our_units(
        sampled(Continuous(even_axes(dims, bounds), on, "linear"), source, settings.grid_tolerance), source
    )
