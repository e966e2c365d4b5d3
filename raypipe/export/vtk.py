"""Rays as polylines in VTK's legacy binary format, in km."""

from pathlib import Path

import numpy as np

from raypipe.errors import file_error
from raypipe.export.rays import count_rays, ray_batches
from raypipe.files.stores import store_arrays, store_attrs
from raypipe.geography.geodesy import FLATTENING, great_circle
from raypipe.numerics.kernel import Floats
from raypipe.results.columns import Columns
from raypipe.runtime.arrays import stream_columns
from raypipe.runtime.files import replacing

_POINT_DATA = {"time": ("float", ">f4"), "depth_km": ("float", ">f4"), "wave": ("int", ">i4")}


def write_vtk(store: Path, path: Path) -> str:
    """Positions are from the planet's centre, or x, y and height if the rays have a local map."""
    arrays, (rays, summary) = store_arrays(store), count_rays(store)
    points, attrs = arrays["time"]["point"], store_attrs(store)
    # In format version 1 every planet had the Earth's flattening.
    planet = attrs["radius_km"], attrs.get("flattening", FLATTENING)
    if points + rays >= 2**31:
        raise file_error(store, None, f"has {points:,} points, and VTK's legacy format holds fewer than 2³¹")
    axes = ("x_km", "y_km", "depth_km") if "x_km" in arrays else ("latitude", "longitude", "depth_km")
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(b"# vtk DataFile Version 3.0\nraypipe rays\nBINARY\nDATASET POLYDATA\nPOINTS %d float\n" % points)
        file.writelines(_positions(batch, *planet).astype(">f4").tobytes() for batch in stream_columns(store, axes))
        file.write(b"\nLINES %d %d\n" % (rays, rays + points))
        first = 0
        for batch, _ in ray_batches(store, (), ()):
            counts = batch["point_count"]
            numbers = np.arange(first, first := first + counts.sum())
            file.write(np.insert(numbers, np.cumsum(counts) - counts, counts).astype(">i4").tobytes())
        file.write(b"\nCELL_DATA %d\nFIELD rays 1\npick 1 %d int\n" % (rays, rays))
        file.writelines(batch["pick"].astype(">i4").tobytes() for batch, _ in ray_batches(store, (), ()))
        file.write(b"\nPOINT_DATA %d\nFIELD points %d\n" % (points, len(_POINT_DATA)))
        for name, (kind, dtype) in _POINT_DATA.items():
            file.write(f"{name} 1 {points} {kind}\n".encode())
            file.writelines(batch[name].astype(dtype).tobytes() for batch in stream_columns(store, [name]))
            file.write(b"\n")
    return summary


def _positions(points: Columns, radius: float, flattening: float) -> Floats:
    first, second, depth = (values.astype(float) for values in points.values())
    if "x_km" in points:
        return np.column_stack([first, second, -depth])
    return (radius - depth)[:, None] * great_circle(first, second, np.zeros_like(depth), flattening)[0]
