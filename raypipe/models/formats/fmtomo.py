"""FMTOMO's `vgrids.in` and `interfaces.in` (de Kool, Rawlinson & Sambridge 2006).

Each layer has a grid for P, and perhaps one for S, over radius, latitude and longitude in radians. The interfaces share
another grid, and the first and the last of them bound the model. The values are the control points of uniform cubic
B-splines, which do not pass through them, and which end one node inside each grid.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.interpolate import BSpline

from raypipe.errors import file_error
from raypipe.files.inputs import Input
from raypipe.files.lines import Lines
from raypipe.geography.geodesy import EARTH_RADIUS_KM
from raypipe.limits.memory import check_fits
from raypipe.models.checks import Floats
from raypipe.models.formats.kinds import fmtomo_files
from raypipe.models.formats.numbers import data_lines, known_columns, whole_numbers
from raypipe.settings.models import ModelSettings

_AXES = ("radius", "latitude", "longitude")
# Ends that differ by this part of a cell are one node, since the files are written in single precision.
_ROUNDING = 1e-3


class Knots(NamedTuple):
    """An axis of control points."""

    size: int
    step: float
    first: float

    @property
    def span(self) -> tuple[float, float]:
        """Where the spline is defined."""
        return self.first + self.step, self.first + (self.size - 2) * self.step

    def weights(self, at: Floats) -> Floats:
        """Of the control points, over (place, point). Beyond its span the spline is constant."""
        place = np.clip((at - self.first) / self.step, 1, self.size - 2)
        return np.asarray(BSpline.design_matrix(place, np.arange(-2.0, self.size + 2), 3).toarray())


class Spline(NamedTuple):
    axes: list[Knots]
    control_points: Floats  # over the axes, and then over the interfaces if it is of those

    def on(self, axes: list[Floats]) -> Floats:
        """With the interfaces first."""
        values = self.control_points
        for knots, at in zip(self.axes, axes, strict=True):
            values = np.tensordot(values, knots.weights(at), (0, 1))
        return values


def read_fmtomo(source: Input, settings: ModelSettings) -> xr.Dataset:
    grids_file, interfaces_file = fmtomo_files(source.path) or (source.path, None)
    if not grids_file.exists():
        raise source.error(f"holds FMTOMO's interfaces, and needs {grids_file.name} beside it")
    waves = _velocity_grids(source, grids_file)
    grids, layers = [grid for each in waves.values() for grid in each], len(waves["vp"])
    if interfaces_file is not None and interfaces_file.exists():
        surfaces = _interfaces(source, interfaces_file, layers + 1)
        source.note("files", f"{grids_file.name} and {interfaces_file.name}")
    elif layers > 1:
        raise source.error(f"has {layers} layers, so it must be named vgrids.in and have interfaces.in beside it")
    else:
        surfaces = Spline(
            grids[0].axes[1:], np.ones((*grids[0].control_points.shape[1:], 1)) * grids[0].axes[0].span[::-1]
        )
    level = [_shared_axis(source, [each.axes[at] for each in (*grids, surfaces)]) for at in (-2, -1)]
    radii = surfaces.on(level)
    for name, surface in (("top", radii[0]), ("bottom", radii[-1])):
        source.leave_out(np.ptp(surface) > 1e-3, f"the relief of the {name} surface")
    radius = _nodes_over(source, [grid.axes[0] for grid in grids], radii.min(), radii.max())
    check_fits(str(source.path), len(radius) * radii[0].size, 32 * len(grids))

    planet_km = settings.radius_km or EARTH_RADIUS_KM
    axes = {"depth": (planet_km - radius).round(6), "latitude": np.degrees(level[0]), "longitude": np.degrees(level[1])}
    arrays = {wave: (("layer", *axes), [grid.on([radius, *level]) for grid in each]) for wave, each in waves.items()}
    if layers == 1:
        return xr.Dataset(arrays, axes).squeeze("layer")
    depths = np.maximum.accumulate(planet_km - radii[1:-1])
    return xr.Dataset(arrays | {"interface_depth": (("interface", *_AXES[1:]), depths)}, axes)


def _lines(source: Input, path: Path) -> Lines:
    return data_lines(Input(path, source.options)).replaced(r"([\d.])[dD]([-+]?\d)", r"\1e\2")


def _velocity_grids(source: Input, path: Path) -> dict[str, list[Spline]]:
    lines = _lines(source, path)
    layers, types = whole_numbers(Input(path), lines[:1], ("the number of layers", "the number of waves"), (1, 1000))
    lines[:1].refuse_lines(np.array([types > 2]), "the number of waves must be 1 or 2")
    grids, lines = [], lines[1:]
    for _ in range(layers * types):
        axes = _knots(lines, _AXES)
        values, lines = _control_points(source, lines[3:], [axis.size for axis in axes], "a velocity")
        grids.append(Spline(axes, values))
    lines.refuse_lines(np.ones(len(lines), bool), "expected nothing after the last grid")
    return {wave: grids[at * layers : (at + 1) * layers] for at, wave in enumerate(("vp", "vs")[:types])}


def _interfaces(source: Input, path: Path, count: int) -> Spline:
    """Where two cross, the upper one holds, but none goes under the last."""
    lines = _lines(source, path)
    (stated,) = whole_numbers(Input(path), lines[:1], ("the number of interfaces",), (2, 1001))
    lines[:1].refuse_lines(np.array([stated != count]), f"the layers of velocity need {count} interfaces")
    axes = _knots(lines[1:], _AXES[1:])
    radii, rest = _control_points(source, lines[4:], [count, *(axis.size for axis in axes)], "a radius")
    rest.refuse_lines(np.ones(len(rest), bool), "expected nothing after the last interface")
    radii[1:] = np.maximum(radii[1:], radii[-1])
    return Spline(axes, np.moveaxis(np.minimum.accumulate(radii), 0, -1))


def _knots(lines: Lines, names: tuple[str, ...]) -> list[Knots]:
    """Three lines: the numbers of nodes, their spacings and the first node."""
    if len(lines) < 3:
        raise file_error(lines.path, None, "ends before the size, spacing and origin of a grid")
    sizes = whole_numbers(
        Input(lines.path), lines[:1], tuple(f"the count along {name}" for name in names), (4, 100_000)
    )
    columns = known_columns(lines[1:3], names)
    for name, values in columns.items():
        largest = 1e5 if name == "radius" else 2 * np.pi
        lines[1:2].within(values[:1], f"the spacing of {name}", (1e-9, largest))
        lines[2:3].within(values[1:], f"the first {name}", (-largest, largest))
    return [Knots(size, *columns[name]) for size, name in zip(sizes, names, strict=True)]


def _control_points(source: Input, lines: Lines, shape: list[int], name: str) -> tuple[Floats, Lines]:
    """One on each line; and the lines that follow."""
    count = int(np.prod(shape, dtype=float))
    if len(lines) < count:
        raise file_error(lines.path, None, f"ends {count - len(lines):,} lines short of a grid of {count:,} nodes")
    rows = lines[:count]
    source.leave_out((rows.words().counts > 1).sum(), "a priori uncertainties")
    return rows.within(known_columns(rows, (name,))[name], name, (0, 1e5)).reshape(shape).copy(), lines[count:]


def _shared_axis(source: Input, axes: list[Knots]) -> Floats:
    """Over the part that all the grids cover."""
    starts, ends = zip(*(axis.span for axis in axes), strict=True)
    if max(starts) >= min(ends):
        raise source.error("has grids of velocity and of interfaces that cover no common region")
    return _nodes_over(source, axes, max(starts), min(ends))


def _nodes_over(source: Input, axes: list[Knots], low: float, high: float) -> Floats:
    """The nodes of the finest axis that cover a range."""
    _, step, first = min(axes, key=lambda axis: axis.step)
    start, stop = np.floor((low - first) / step + _ROUNDING), np.ceil((high - first) / step - _ROUNDING)
    if not 0 < stop - start <= 10 * max(axis.size for axis in axes) + 1000:
        raise source.error(f"its interfaces and its grids do not agree: one axis would have {stop - start:g} cells")
    return first + step * np.arange(start, stop + 1)
