"""Irregular blocks, each with a speed of its own and a gradient (the review's Fig. 3b), as JSON or a dictionary.

In a section a block is a polygon, and lies over those before it. In 3-D it is the convex hull of its vertices.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import Delaunay, QhullError

from raypipe.files.inputs import Input
from raypipe.files.lines import all_lines
from raypipe.models.checks import Floats
from raypipe.models.continuous.mesh import Mesh
from raypipe.models.formats.mesh_fields import checked_velocities
from raypipe.models.formats.meshes import on_grid
from raypipe.settings.models import ModelSettings

_KEYS = ("name", "vertices", "vp", "vs", "vp_gradient", "vs_gradient")


def read_blocks(source: Input, settings: ModelSettings) -> xr.Dataset:
    blocks = _listed(source)
    outlines = [_numbers(source, number, block, "vertices") for number, block in enumerate(blocks, 1)]
    for number, outline in enumerate(outlines, 1):
        if outline.ndim != 2 or outline.shape[1] not in (2, 3) or outline.shape[1] != outlines[0].shape[-1]:
            raise source.error(f"block {number}: `vertices` must be a list of points, all (x, z) or all (x, y, z)")
    outlines = [each / (1000 if source.options.depth_unit == "m" else 1) for each in outlines]
    parts = (_triangles if outlines[0].shape[1] == 2 else _tetrahedra)(source, outlines)
    velocities = {
        name: np.concatenate(
            [_at_corners(source, number, *each, name) for number, each in enumerate(zip(blocks, parts, strict=True), 1)]
        )
        for name in ("vp", "vs")
        if any(name in block for block in blocks)
    }
    if not velocities:
        raise source.error("no block has vp or vs")
    source.note("blocks", str(len(blocks)))
    return on_grid(
        Mesh(np.concatenate(parts), checked_velocities(source, velocities, source.options.speed_unit, settings)),
        source,
        settings,
    )


def _listed(source: Input) -> list[Mapping[str, Any]]:
    content = source.content
    if content is None:
        try:
            content = json.loads(_whole_text(source))
        except json.JSONDecodeError as error:
            raise source.error(f"is not JSON: {error.msg}", error.lineno) from None
        except RecursionError:
            raise source.error("is nested too deeply") from None
    blocks = content.get("blocks") if isinstance(content, Mapping) else None
    if not (isinstance(blocks, list) and blocks and all(isinstance(each, Mapping) for each in blocks)):
        raise source.error("must have `blocks`: a list, in which each has `vertices` and `vp`")
    for number, block in enumerate(blocks, 1):
        if unknown := [key for key in block if key not in _KEYS]:
            raise source.error(f"block {number}: there is no key {unknown[0]!r:.40}; the keys are {', '.join(_KEYS)}")
    return blocks


def _whole_text(source: Input) -> str:
    """With its lines where they were, so that a fault has the right number."""
    lines = all_lines(source.path, source.options.encoding)
    numbered = dict(zip(lines.lines.tolist(), lines.text.to_pylist(), strict=True))
    return "\n".join(numbered.get(line, "") for line in range(1, max(numbered, default=0) + 1))


def _numbers(source: Input, number: int, block: Mapping[str, Any], key: str) -> Floats:
    try:
        values = np.array(block[key], float)
    except (KeyError, TypeError, ValueError, OverflowError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise source.error(f"block {number}: `{key}` must be given, as numbers")
    return values


def _at_corners(source: Input, number: int, block: Mapping[str, Any], corners: Floats, name: str) -> Floats:
    """The speed is that at the origin. A gradient that is one number is along z."""
    velocity, key, count = _numbers(source, number, block, name), f"{name}_gradient", corners.shape[2]
    gradient = _numbers(source, number, block, key) if key in block else np.zeros(())
    if velocity.ndim or gradient.shape not in ((), (count,)):
        raise source.error(f"block {number}: `{name}` is one number, and `{key}` one or {count}")
    per_km = gradient if gradient.ndim else gradient * np.eye(count)[-1]
    return np.asarray(velocity + corners @ per_km * (1000 if source.options.speed_unit == "m/s" else 1))


def _triangles(source: Input, outlines: list[Floats]) -> list[Floats]:
    import shapely

    parts, covered = [], shapely.Polygon()
    for number, outline in reversed(list(enumerate(outlines, 1))):
        if len(outline) < 3 or not (polygon := shapely.Polygon(outline)).is_valid:
            raise source.error(f"block {number}: its outline crosses itself, or has no area")
        triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(polygon.difference(covered)))
        parts.append(shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3])
        covered = covered.union(polygon)
    return parts[::-1]


def _tetrahedra(source: Input, outlines: list[Floats]) -> list[Floats]:
    parts = []
    for number, vertices in enumerate(outlines, 1):
        try:
            parts.append(vertices[Delaunay(vertices - vertices.mean(axis=0)).simplices])
        except (QhullError, ValueError):
            raise source.error(f"block {number}: its vertices span no volume") from None
    return parts
