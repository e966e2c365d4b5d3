"""Rays between points, fans of rays, and all the arrivals of a wavefront."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from raypipe.api.arguments import flattened, is_geographic, numbers
from raypipe.api.grid_arguments import gridded, points_on, source_inside
from raypipe.errors import InputError
from raypipe.files.warnings import warn
from raypipe.models.base import Model
from raypipe.models.gridded.grid import SHELL, Grid
from raypipe.models.load import ModelSource, load_model
from raypipe.numerics.kernel import Floats
from raypipe.phases.grid_legs import touches_top
from raypipe.results.columns import Columns
from raypipe.results.datasets import over_pairs, with_points
from raypipe.settings.declaration import checked
from raypipe.settings.keywords import takes
from raypipe.settings.methods import FrontSettings, MethodSettings
from raypipe.solvers.methods import METHODS, TWO_POINT, Method, method_for, solver_for
from raypipe.solvers.options import SolverOptions
from raypipe.solvers.shared.call import Pairs, PhaseRequest, Sampling
from raypipe.solvers.shared.initial_value.fan import fan_rays
from raypipe.solvers.shared.rays import ray_columns

_AXES = ["east", "north", "down"]
_ALL_SPACE = Grid.of(dict.fromkeys("xyz", np.zeros(1)))


@takes(MethodSettings)
def trace(
    model: ModelSource,
    sources: ArrayLike,
    receivers: ArrayLike,
    *,
    phase: str = "P",
    paths: bool = False,
    geometry: str = "sphere",
    settings: MethodSettings,
) -> xr.Dataset:
    """The earliest ray from each source to its receiver, in a gridded model or in flat layers.

    In a grid the methods are "shooting", "false_position", "bending" and "pseudo_bending"; the sweeps "fmm", "fsm",
    "gmm" and "spr", which also take a source outside a grid that has a `reference`; the global searches "annealing",
    "simplex" and "genetic"; "mesh", in a model that has one; and "auto", which bends the ray of a sweep.

    Args:
        model: A model, or whatever `load_model` takes.
        sources: Points in km and degrees, in the order of the model's dimensions; (x, y, z) in layers.
        receivers: The same. One source or one receiver serves all the pairs.
        phase: Its name. In a grid, interfaces go by their numbers: "Pv1S" converts as it reflects from the first.
        paths: Whether to add the points, as in `ray_paths`.
        geometry: "sphere"; or "geographic", which is that of `residuals`: geocentric latitudes, ellipticity, and
            receivers that may stand above the grid.
        {settings}

    Returns:
        Over `pair`: `time` and `time_error` (s), the angles and azimuths at both ends (degrees), `dt_dsource` (s/km),
        `status` and `flags`. A path that is no true ray has the flag `diffracted`, and a time whose error is still
        too large has `tolerance_missed`.

    Example:
        >>> x, z = np.arange(0, 101, 2.0), np.arange(0, 41, 2.0)
        >>> grid = xr.Dataset({"vp": ("z", 5 + 0.05 * z)}, {"x": x, "z": z})
        >>> trace(grid, (10, 0), (90, 0), method="bending")["time"].values.round(3)
        array([15.601])
    """
    model, geographic = load_model(model), is_geographic(geometry)
    if not (model.is_spherical or model.varies_laterally):
        _method(model, settings)
        return _dataset(*_in_layers(model, phase, *_paired(_ALL_SPACE, sources, receivers), paths))
    model = gridded(model)
    if settings.method not in TWO_POINT:
        raise InputError(f"method must be one of {', '.join(TWO_POINT)}, not {settings.method!r}")
    method, ends = _method(model, settings), _paired(model.grid, sources, receivers)
    solver = method.grid_solver(model, method.options(settings), geographic)
    columns, points = (solver.on_earth if geographic else solver.between)(
        PhaseRequest(phase), *ends, Sampling() if paths else None
    )
    if "ellipticity_term" in columns:
        columns["time"] = columns["time"] + columns["ellipticity_term"]
    return _dataset(columns, points)


def shoot(
    model: ModelSource,
    source: ArrayLike,
    *,
    takeoff_angle: ArrayLike = 90.0,
    azimuth: ArrayLike = 90.0,
    phase: str = "P",
    max_time_s: float | None = None,
) -> xr.Dataset:
    """A fan of rays, each followed until it leaves the grid, cannot go on, or reaches a time.

    Args:
        model: A gridded model, or whatever `load_model` takes for one.
        source: A point in km and degrees, in the order of the model's dimensions.
        takeoff_angle: Of each ray's slowness vector, in degrees from straight down.
        azimuth: The same, in degrees clockwise from north. It broadcasts with `takeoff_angle`.
        phase: Its name, as in `trace`.
        max_time_s: When the rays stop, in s.

    Returns:
        The variables of `trace` at each ray's end, with `spreading` and `caustic_count`; and points as in `ray_paths`.

    Example:
        >>> x, z = np.arange(0, 101, 2.0), np.arange(0, 41, 2.0)
        >>> grid = xr.Dataset({"vp": ("z", 5 + 0.05 * z)}, {"x": x, "z": z})
        >>> shoot(grid, (50, 0), takeoff_angle=0)["time"].values.round(3)
        array([6.729])
    """
    model = gridded(model)
    origin = source_inside(model.grid, source)
    down, heading = np.radians(
        flattened(takeoff_angle=numbers("takeoff_angle", takeoff_angle), azimuth=numbers("azimuth", azimuth))
    )
    if not np.isfinite(down + heading).all() or (model.grid.geometry == SHELL and not np.allclose(down, np.pi / 2)):
        raise InputError("the angles must be numbers, and on a shell takeoff_angle is 90")
    local = np.column_stack([np.sin(down) * np.sin(heading), np.sin(down) * np.cos(heading), np.cos(down)])
    legs = model.legs(phase, "iaspei")
    until = checked(FrontSettings, {"max_time_s": max_time_s}).max_time_s
    model = model.under_ground if touches_top(legs) else model
    rays, paths = fan_rays(model, legs, origin, local @ model.grid.frames(origin[None])[0], until)
    ends = model.grid.from_positions(paths.positions[paths.ends])
    return _dataset(*ray_columns(model.grid, origin, ends, rays, paths))


@takes(FrontSettings)
def wavefronts(
    model: ModelSource,
    source: ArrayLike,
    receivers: ArrayLike,
    *,
    phase: str = "P",
    paths: bool = False,
    settings: FrontSettings,
) -> xr.Dataset:
    """Every arrival at each receiver, by wavefront construction.

    Args:
        model: A smooth gridded model, or whatever `load_model` takes for one.
        source: A point in km and degrees, in the order of the model's dimensions.
        receivers: Such points.
        phase: Its name, as in `trace`.
        paths: Whether to add the points, as in `ray_paths`.
        {settings}

    Returns:
        Over (`receiver`, `arrival`), earliest first and padded with NaN: `time` (s), the angles (degrees),
        `spreading`, `caustic_count`, `status` and `flags`.

    Example:
        >>> x, z = np.arange(0, 101, 2.0), np.arange(0, 41, 2.0)
        >>> grid = xr.Dataset({"vp": ("z", 5 + 0.05 * z)}, {"x": x, "z": z})
        >>> wavefronts(grid, (10, 0), [(90, 0)])["time"].values.round(2)
        array([[15.6]])
    """
    model = gridded(model)
    origin, ends = source_inside(model.grid, source), points_on(model.grid, "receivers", receivers)
    method = METHODS["wavefront"]
    request, sources = PhaseRequest(phase, all_arrivals=True), np.tile(origin, (len(ends), 1))
    columns, points = method.grid_solver(model, method.options(settings), geographic=False).between(
        request, sources, ends, Sampling() if paths else None
    )
    return with_points(over_pairs(columns, True).rename(pair="receiver"), points)


def _method(model: Model, settings: MethodSettings) -> Method:
    method = method_for(type(model), settings.method)
    for cause in method.unused(settings):
        warn(cause)
    return method


def _paired(grid: Grid, sources: ArrayLike, receivers: ArrayLike) -> tuple[Floats, Floats]:
    one, other = flattened(
        sources=points_on(grid, "sources", sources), receivers=points_on(grid, "receivers", receivers)
    )
    return one.reshape(-1, 3), other.reshape(-1, 3)


def _dataset(columns: Columns, points: Columns) -> xr.Dataset:
    azimuth, sideways = np.radians(columns["takeoff_azimuth"]), columns.get("takeoff_slowness", columns["slowness_km"])
    columns["dt_dsource"] = np.stack(
        [-sideways * np.sin(azimuth), -sideways * np.cos(azimuth), columns["dt_ddepth"]], axis=-1
    )
    result = over_pairs(
        {name: values for name, values in columns.items() if not name.startswith("dt_dv")}, False, "component"
    )
    by_layer = over_pairs({name: values for name, values in columns.items() if name.startswith("dt_dv")}, False)
    return with_points(result.assign(by_layer.data_vars).assign_coords(component=_AXES), points)


def _in_layers(model: Model, phase: str, sources: Floats, receivers: Floats, paths: bool) -> tuple[Columns, Columns]:
    east, north = (receivers - sources).T[:2]
    pairs, heading = Pairs(sources[:, 2], receivers[:, 2], np.hypot(east, north)), np.arctan2(east, north)
    solver, request = solver_for(model, SolverOptions()), PhaseRequest(phase, amplitudes=True, derivatives=True)
    columns = solver.arrivals(request, pairs)
    columns["takeoff_azimuth"] = np.where(np.isnan(columns["time"]), np.nan, np.degrees(heading)[:, None] % 360)
    columns["back_azimuth"] = (columns["takeoff_azimuth"] + 180) % 360
    if not paths:
        return columns, {}
    rays, points = solver.paths(request, pairs, Sampling(solver.usual_step_km, corners=True))
    ray, along = np.repeat(np.arange(len(pairs)), rays["point_count"][:, 0]), points.pop("distance_km")
    placed = {
        "x_km": sources[ray, 0] + along * np.sin(heading[ray]),
        "y_km": sources[ray, 1] + along * np.cos(heading[ray]),
    }
    return columns | {"point_count": rays["point_count"]}, placed | points
