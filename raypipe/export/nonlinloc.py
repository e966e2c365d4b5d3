"""Traveltime fields as NonLinLoc time grids: a header and a buffer for each source."""

import re
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

from raypipe.errors import file_error
from raypipe.kernel import Floats
from raypipe.models.gridded.grid import CARTESIAN, SHELL, Grid
from raypipe.models.gridded.placing import projection_in_km
from raypipe.models.gridded.transforms import NO_TRANSFORM, transform_of
from raypipe.reading.arrays import open_arrays
from raypipe.runtime.files import replacing
from raypipe.solvers.grid.datasets import field_of

_NO_TIME = -1.0  # NonLinLoc passes over a negative time


def write_nonlinloc(store: Path, root: Path) -> str:
    """ROOT.PHASE.SOURCE.time.hdr and .buf. Uneven axes are resampled, and a spherical grid is put on a map."""
    data = open_arrays(store)
    grid, projection = field_of(data.isel(source=0)).grid, data.attrs["projection"]
    if grid.geometry == SHELL or grid.wraps:
        raise file_error(store, None, "covers a shell or the globe, and a NonLinLoc grid is a box")
    labels = [_safe(name) for name in data["source"].values]
    if twice := [label for label, count in Counter(labels).items() if count > 1]:
        raise file_error(store, None, f"has two sources named {twice[0]}, and NonLinLoc needs a file for each")
    sources = grid.coordinates(np.column_stack([data[f"source_{dim}"] for dim in grid.dims]))
    if grid.geometry == CARTESIAN:
        box = _even(grid, [axis[[0, -1]] for axis in grid.axes])
        nodes = box.nodes()
    else:
        projection, box, nodes = _on_map(grid)
        sources[:, :2] = np.column_stack(projection_in_km(projection)(sources[:, 1], sources[:, 0]))
    transform = transform_of(projection_in_km(projection).definition_string()) if projection else NO_TRANSFORM
    if transform is None:
        warnings.warn(f"NonLinLoc has no match for the map {projection!r}, so the headers name none", stacklevel=1)
    if "flags" in data and (flagged := _flagged_share(data)):
        cause = f"{flagged:.1%} of its times are flagged, which NonLinLoc's grids cannot show; see `time_error`"
        warnings.warn(str(file_error(store, None, cause)), stacklevel=1)
    for number, (label, source) in enumerate(zip(labels, sources, strict=True)):
        field = field_of(data.isel(source=number))
        same = grid.geometry == CARTESIAN and box.shape == grid.shape and all(map(np.allclose, box.axes, grid.axes))
        times, stem = (
            field.times if same else field.sample(nodes)[0],
            f"{root}.{_safe(data.attrs['phase'])}.{label}.time",
        )
        with replacing(Path(f"{stem}.hdr")) as header, replacing(Path(f"{stem}.buf")) as buffer:
            buffer.write_bytes(np.nan_to_num(times, nan=_NO_TIME).astype("<f4").tobytes())
            place = " ".join(f"{value:.6f}" for value in source)
            header.write_text(f"{_first_line(box, source)}\n{label} {place}\n{transform or NO_TRANSFORM}\n")
    return f"{len(labels):,} time grids of {' × '.join(map(str, box.shape))} nodes"


def _flagged_share(data: xr.Dataset) -> float:
    counts = [np.count_nonzero(data["flags"].isel(source=number).values) for number in range(data.sizes["source"])]
    return sum(counts) / data["flags"].size


def _safe(name: str) -> str:
    """One word that cannot lead to another folder."""
    return re.sub(r"[^A-Za-z0-9_.+-]", "_", name) or "_"


def _even(grid: Grid, spans: list[Floats]) -> Grid:
    """Even axes at the grid's usual spacing."""
    axes = []
    for axis, km, span in zip(grid.axes, grid.km_per_unit, spans, strict=True):
        steps = max(round(np.ptp(span) / (km * np.median(np.diff(axis)))), 1) if len(axis) > 1 else 0
        axes.append(np.linspace(span[0], span[1], steps + 1))
    return Grid(("x", "y", "z"), tuple(axes))


def _on_map(grid: Grid) -> tuple[str, Grid, Floats]:
    """An equidistant map about the grid's middle; a box on it that covers the grid; and its nodes' coordinates."""
    latitude, longitude = (round(float(axis[[0, -1]].mean()), 6) for axis in grid.axes[:2])
    name = f"+proj=aeqd +lat_0={latitude} +lon_0={(longitude + 180) % 360 - 180:.6f} +ellps=WGS84"
    to_map = projection_in_km(name)
    east, north = to_map(*np.meshgrid(grid.axes[1], grid.axes[0]))
    north_axis, east_axis, depth = _even(
        grid, [np.array([each.min(), each.max()]) for each in (north, east, grid.axes[2])]
    ).axes
    box = Grid(("x", "y", "z"), (east_axis, north_axis, depth))
    x, y, z = box.nodes().T
    return name, box, grid.coordinates(np.column_stack([z, *to_map(x, y, inverse=True)[::-1]]))


def _first_line(box: Grid, source: Floats) -> str:
    """A section that starts at its source is a table of distance and depth, which NonLinLoc lays along y."""
    shape, starts = list(box.shape), [axis[0] for axis in box.axes]
    steps, kind = np.where(np.isfinite(box.steps_km), box.steps_km, box.steps_km[0]), "TIME"
    if shape[1] == 1 and abs(source[0] - starts[0]) < 1e-6:
        shape[:2], starts[:2], kind = (1, shape[0]), (0.0, 0.0), "TIME2D"
    groups = [" ".join(map(str, shape)), *(" ".join(f"{value:.6f}" for value in each) for each in (starts, steps))]
    return f"{'  '.join(groups)} {kind} FLOAT"
