"""Meshes and scattered nodes: from a dataset, from the files that meshio reads, or from the rows of a table."""

import contextlib
import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import Delaunay, KDTree, QhullError

from raypipe.files.inputs import Input
from raypipe.geography.geodesy import KM_PER_DEGREE
from raypipe.models.checks import FASTEST_KM_S, Floats, with_velocity_options
from raypipe.models.continuous.mesh import Mesh
from raypipe.models.continuous.sampling import Continuous, even_axes, sampled
from raypipe.models.formats.kinds import MESH_READERS
from raypipe.models.gridded.grid import LAYOUTS
from raypipe.settings.models import ModelSettings

# No Cartesian model is this many km across.
_LONGEST_KM = 5000.0
_SIMPLICES = ("tetra", "triangle")


def is_unstructured(data: xr.Dataset) -> bool:
    """Whether its coordinates lie along one dimension of nodes."""
    along = [data[name].dims for name in ("x", "y", "z", "depth", "latitude", "longitude") if name in data.variables]
    return len(along) > 1 and len(set(along)) == 1 and len(along[0]) == 1 and not set(data.dims) & {"z", "depth"}


def read_mesh_file(source: Input, settings: ModelSettings) -> xr.Dataset:
    import meshio

    try:
        with contextlib.redirect_stderr(io.StringIO()):
            mesh = (
                source.content
                if source.content is not None
                else getattr(meshio, MESH_READERS[source.path.suffix.lower()]).read(source.path)
            )
    except Exception as error:  # its parsers raise whatever they meet
        raise source.error(f"cannot be read as a mesh: {error!s:.100}") from None
    kinds = {block.type for block in mesh.cells if block.dim == max(each.dim for each in mesh.cells)}
    if len(kinds) != 1 or not kinds <= set(_SIMPLICES):
        raise source.error(f"must be of triangles or of tetrahedra, not {' and '.join(sorted(kinds)) or 'nothing'}")
    blocks = [at for at, block in enumerate(mesh.cells) if block.type in kinds]
    cells = np.concatenate([mesh.cells[at].data for at in blocks])
    arrays: dict[str, Any] = {
        name: ("node", np.ravel(each)) for name, each in mesh.point_data.items() if each.size == len(each)
    }
    for name, parts in mesh.cell_data.items():
        if (values := np.concatenate([parts[at] for at in blocks])).size == len(cells):
            arrays[name] = "cell", values.ravel()
    places = {
        dim: ("node", values) for dim, values in _axes_of(source, settings, mesh.points, cells.shape[1] - 1).items()
    }
    named = {str(name).lower(): array for name, array in arrays.items()}
    return from_unstructured(xr.Dataset(named | places | {"cells": (("cell", "corner"), cells)}), source, settings)


def _axes_of(source: Input, settings: ModelSettings, points: Floats, count: int) -> dict[str, Floats]:
    """A flat mesh has the two coordinates that vary. `axes` names them in order, with −z for a height."""
    varying = points[:, np.ptp(points, axis=0) > 0]
    if varying.shape[1] != count:
        raise source.error(f"its cells have {count} dimensions, and its points {varying.shape[1]}")
    usual = "xz" if count == 2 else "xyz"
    given = str(settings.axes or usual).replace(" ", "").replace(",", "")
    if sorted(given.replace("-z", "z")) != sorted(usual):
        raise source.error(
            f"`axes` must be the letters {usual} in the file's order, with -z for a height, not {given!r:.20}"
        )
    if settings.axes is None and varying[:, -1].mean() < 0:
        raise source.error(
            f"its last coordinate may be a height; set `axes` to {usual[:-1]}-z if so, or else to {usual}"
        )
    return {
        dim: values * (-1 if f"-{dim}" in given else 1)
        for dim, values in zip(given.replace("-", ""), varying.T, strict=True)
    }


def from_unstructured(data: xr.Dataset, source: Input, settings: ModelSettings) -> xr.Dataset:
    """Speeds over nodes are linear in a cell, and those over cells constant. By default, cells are Delaunay's."""
    data = data.rename(depth="z") if "x" in data.variables and "depth" in data.variables else data
    dims = next((layout for layout in LAYOUTS if set(layout) <= set(data.variables)), None)
    if dims is None:
        raise source.error(f"nodes have the coordinates of one of {', '.join(map(str, LAYOUTS))}")
    points = np.column_stack([_in_km(source, data[dim], "cells" in data) for dim in dims])
    velocities = _velocities(source, data, settings)
    if "x" not in dims or ("cells" not in data and settings.interpolation == "cells"):
        return _by_neighbours(source, settings, dims, points, {name: each.values for name, each in velocities.items()})
    cells = data["cells"].values if "cells" in data else _triangulated(source, points).simplices
    is_index = cells.dtype.kind in "iu" and cells.size and cells.min() >= 0 and cells.max() < len(points)
    if cells.shape[1:] != (len(dims) + 1,) or not is_index:
        raise source.error(f"`cells` must have {len(dims) + 1} corners each, which are numbers of nodes from 0")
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


def _in_km(source: Input, axis: xr.DataArray, is_mesh: bool) -> Floats:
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
    names = {"vp": "vp", "vs": "vs"} | {
        ours: str(theirs).lower() for ours, theirs in (settings.variables or {}).items()
    }
    arrays = {ours: data[theirs] for ours, theirs in names.items() if theirs in data and ours in ("vp", "vs")}
    if not arrays:
        raise source.error(f"has no vp or vs among {', '.join(map(str, data.data_vars))}; `variables` can name one")
    first = next(iter(arrays.values()))
    if any(each.dims != first.dims or each.ndim != 1 or each.dtype.kind not in "iuf" for each in arrays.values()):
        raise source.error("vp and vs must be numbers, both over the nodes or both over the cells")
    unit = source.options.speed_unit or first.attrs.get("units")
    values = checked_velocities(
        source, {name: each.values.astype(float) for name, each in arrays.items()}, unit, settings
    )
    return {name: xr.DataArray(each, dims=first.dims) for name, each in values.items()}


def checked_velocities(
    source: Input, velocities: Mapping[str, Floats], unit: str | None, settings: ModelSettings
) -> dict[str, Floats]:
    """In km/s, with the one that `vp_vs` makes."""
    velocities = with_velocity_options(dict(velocities), unit if unit == "m/s" else None, settings.vp_vs)
    for name, values in velocities.items():
        if not (values > 0 if name == "vp" else values >= 0).all():
            raise source.error(f"{name} must be a positive number everywhere, and is {values[~(values > 0)].flat[0]:g}")
        if values.max() > FASTEST_KM_S:
            raise source.error(f"{name} reaches {values.max():g}, which looks like m/s; set `speed_unit`")
    return velocities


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
