"""Traveltime fields as NonLinLoc time grids: a header and a buffer for each source."""

import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pyproj
import xarray as xr

from raypipe.errors import file_error
from raypipe.files.arrays import open_arrays
from raypipe.geography.maps import ELLIPSOIDS, named_map
from raypipe.models.gridded.grid import CARTESIAN, SHELL, Grid
from raypipe.numerics.kernel import Floats
from raypipe.runtime.files import replacing
from raypipe.solvers.sweeps.fields.datasets import field_of

# A map of NonLinLoc's stands for the grid's if it puts the corners this near.
_SAME_MAP_KM = 0.005
_NO_TIME = -1.0  # NonLinLoc passes over a negative time
_LABEL_BYTES = 63
_ESCAPED = ' %/\\:*?"<>|'


def write_nonlinloc(store: Path, root: Path) -> str:
    """ROOT.PHASE.SOURCE.time.hdr and .buf. Uneven axes are resampled, and so is a grid whose map NonLinLoc lacks."""
    data = open_arrays(store)
    grid = field_of(data.isel(source=0)).grid
    projection = data.attrs["projection"] if "y" in grid.dims else ""
    if grid.geometry == SHELL or grid.wraps:
        raise file_error(store, None, "covers a shell or the globe, and a NonLinLoc grid is a box")
    labels = [_word(name) for name in data["source"].values]
    if twice := [label for label, count in Counter(labels).items() if count > 1]:
        raise file_error(store, None, f"has two sources named {twice[0]}, and NonLinLoc needs a file for each")
    if long := [label for label in labels if len(label.encode()) > _LABEL_BYTES]:
        raise file_error(
            store, None, f"has a source named {long[0]}, and NonLinLoc's labels end at {_LABEL_BYTES} bytes"
        )
    sources = grid.coordinates(np.column_stack([data[f"source_{dim}"] for dim in grid.dims]))
    transform = _own_transform(grid, projection) if grid.geometry == CARTESIAN else None
    if stays := transform is not None:
        box = _even(grid, [axis[[0, -1]] for axis in grid.axes])
        nodes = box.nodes()
    else:
        transform, box, nodes = _on_new_map(grid, projection)
        sources[:, :2] = np.column_stack(named_map(transform).to_xy(*_on_globe(projection, *sources[:, :2].T)))
    if "flags" in data and (flagged := _flagged_share(data)):
        cause = f"{flagged:.1%} of its times are flagged, which NonLinLoc's grids cannot show; see `time_error`"
        warnings.warn(str(file_error(store, None, cause)), stacklevel=1)
    for number, (label, source) in enumerate(zip(labels, sources, strict=True)):
        field = field_of(data.isel(source=number))
        same = stays and box.shape == grid.shape and all(map(np.allclose, box.axes, grid.axes))
        times, stem = (
            field.times if same else field.sample(nodes)[0],
            f"{root}.{_word(data.attrs['phase'])}.{label}.time",
        )
        with replacing(Path(f"{stem}.hdr")) as header, replacing(Path(f"{stem}.buf")) as buffer:
            buffer.write_bytes(np.nan_to_num(times, nan=_NO_TIME).astype("<f4").tobytes())
            place = " ".join(f"{value:.6f}" for value in source)
            header.write_text(f"{_first_line(box, source)}\n{label} {place}\n{transform}\n", "utf-8")
    return f"{len(labels):,} time grids of {' × '.join(map(str, box.shape))} nodes"


def _flagged_share(data: xr.Dataset) -> float:
    counts = [np.count_nonzero(data["flags"].isel(source=number).values) for number in range(data.sizes["source"])]
    return sum(counts) / data["flags"].size


def _word(name: str) -> str:
    """A name as one word that a file's name can hold, and that no other name has.

    Letters of any script stay, since NonLinLoc finds a grid by the label in its picks. Others are escaped as in a URL.
    """
    return "".join(quote(each, safe="") if each in _ESCAPED or not each.isprintable() else each for each in name) or "%"


def _even(grid: Grid, spans: list[Floats]) -> Grid:
    """Even axes at the grid's usual spacing."""
    axes = []
    for axis, km, span in zip(grid.axes, grid.km_per_unit, spans, strict=True):
        steps = max(round(np.ptp(span) / (km * np.median(np.diff(axis)))), 1) if len(axis) > 1 else 0
        axes.append(np.linspace(span[0], span[1], steps + 1))
    return Grid(("x", "y", "z"), tuple(axes))


def _on_globe(projection: str, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Longitude and latitude from a grid's two horizontal coordinates."""
    return named_map(projection).to_longitude_latitude(first, second) if projection else (second, first)


def _own_transform(grid: Grid, projection: str) -> str | None:
    """NonLinLoc's line for the map of a Cartesian grid; None if it has no such map."""
    if not projection or projection.startswith("TRANSFORM"):
        return projection or "TRANSFORM  NONE"
    corners = np.meshgrid(*(axis[[0, -1]] for axis in grid.axes[:2]))
    places = _on_globe(projection, *corners)
    for transform in _like(projection):
        if np.abs(np.subtract(named_map(transform).to_xy(*places), corners)).max() < _SAME_MAP_KM:
            return transform
    return None


def _like(projection: str) -> Iterator[str]:
    """The lines that may stand for one of PROJ's maps."""
    if projection.startswith("SIMULPS"):
        return
    terms = dict(term.partition("=")[::2] for term in pyproj.Proj(projection).definition_string().split())
    if terms["proj"] == "utm":
        terms |= {"proj": "tmerc", "lon_0": str(6 * int(terms["zone"]) - 183), "x_0": "500000", "k": "0.9996"}
    number = {key: float(terms.get(key, key == "k")) for key in ("lat_0", "lon_0", "lat_1", "lat_2", "x_0", "k")}
    own = {
        "lcc": f"LAMBERT {{}}  FirstStdParal {number['lat_1']:.6f}"
        f"  SecondStdParal {number['lat_2']:.6f}  RotCW 0.000000",
        "tmerc": f"TRANS_MERC {{}}  RotCW 0.000000  UseFalseEasting {number['x_0'] != 0:d}"
        f"  FalseEasting {number['x_0']:.0f}  ScaleFactor {number['k']:.6f}",
        "aeqd": "AZIMUTHAL_EQUIDIST {}  RotCW 0.000000",
    }
    for ellipsoid in ELLIPSOIDS if terms["proj"] in own else ():
        origin = f"RefEllipsoid {ellipsoid}  LatOrig {number['lat_0']:.6f}  LongOrig {number['lon_0']:.6f}"
        yield f"TRANSFORM  {own[terms['proj']].format(origin)}"


def _on_new_map(grid: Grid, projection: str) -> tuple[str, Grid, Floats]:
    """An equidistant map about the grid's middle; a box on it that covers the grid; and its nodes' coordinates."""
    longitude, latitude = _on_globe(projection, *(axis[[0, -1]].mean() for axis in grid.axes[:2]))
    origin = f"LatOrig {latitude:.6f}  LongOrig {(longitude + 180) % 360 - 180:.6f}"
    transform = f"TRANSFORM  AZIMUTHAL_EQUIDIST RefEllipsoid WGS-84  {origin}  RotCW 0.000000"
    east, north = named_map(transform).to_xy(*_on_globe(projection, *np.meshgrid(*grid.axes[:2])))
    spans = [np.array([each.min(), each.max()]) for each in (east, north, grid.axes[2])]
    # A spherical grid's first axis is the latitude.
    order = (0, 1, 2) if projection else (1, 0, 2)
    even = _even(grid, [spans[place] for place in order]).axes
    box = Grid(("x", "y", "z"), tuple(even[place] for place in order))
    x, y, z = box.nodes().T
    longitude, latitude = named_map(transform).to_longitude_latitude(x, y)
    points = [*named_map(projection).to_xy(longitude, latitude), z] if projection else [z, latitude, longitude]
    return transform, box, grid.coordinates(np.column_stack(points))


def _first_line(box: Grid, source: Floats) -> str:
    """A section that starts at its source is a table of distance and depth, which NonLinLoc lays along y."""
    shape, starts = list(box.shape), [axis[0] for axis in box.axes]
    steps, kind = np.where(np.isfinite(box.steps_km), box.steps_km, box.steps_km[0]), "TIME"
    if shape[1] == 1 and abs(source[0] - starts[0]) < 1e-6:
        shape[:2], starts[:2], kind = (1, shape[0]), (0.0, 0.0), "TIME2D"
    groups = [" ".join(map(str, shape)), *(" ".join(f"{value:.6f}" for value in each) for each in (starts, steps))]
    return f"{'  '.join(groups)} {kind} FLOAT"
