"""Small synthetic jobs that call the kernels, so that those can be compiled before they are needed.

A kernel is compiled for the types of its arguments, which only a call shows.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from raypipe.api.arrivals import pierce_points, ray_paths, travel_times
from raypipe.api.coefficients import interface_coefficients
from raypipe.api.conversions import conversion_delays
from raypipe.api.fields import sample_field, sweep
from raypipe.api.location import relocate
from raypipe.api.matrix import back_project
from raypipe.api.picks import read_catalogue
from raypipe.api.rays import shoot, trace
from raypipe.api.residuals import residuals
from raypipe.models.base import Model
from raypipe.models.load import load_model
from raypipe.models.tabulated import Nodes, TabulatedModel
from raypipe.results.columns import factorized
from raypipe.runtime.columns import decoded, encoded
from raypipe.solvers.methods import FIELD_METHODS, METHODS

# Enough rows for the kernels that only large jobs use.
_MANY = 60_000
_AXES = {"depth": np.linspace(0, 60, 13), "latitude": np.linspace(0, 1, 11), "longitude": np.linspace(0, 1, 11)}


def _picks(events: int = 3, stations: int = 6, degrees: float = 0.0) -> xr.Dataset:
    """Of P and S in the grid, but that the events are so many degrees to the north. The speeds are 6 and 3.5 km/s."""
    random = np.random.default_rng(0)
    event, station, wave = np.indices((events, stations, 2)).reshape(3, -1)
    source = random.uniform((0.2 + degrees, 0.2, 2), (0.8 + degrees, 0.8, 30), (events, 3))[event]
    receiver = random.uniform((0.1, 0.1, 0), (0.9, 0.9, 500), (stations, 3))[station]
    km = np.hypot(111 * np.linalg.norm((source - receiver)[:, :2], axis=1), source[:, 2])
    start = pd.Timestamp("2020-01-01")
    table = {"event_id": event, "station": station, "phase": np.array(["P", "S"])[wave], "origin_time": start}
    table |= {"arrival_time": start + pd.to_timedelta(km / np.array([6, 3.5])[wave], "s")}
    table |= dict(zip(("event_latitude", "event_longitude", "event_depth_km"), source.T, strict=True))
    table |= dict(zip(("station_latitude", "station_longitude", "station_elevation_m"), receiver.T, strict=True))
    return read_catalogue(pd.DataFrame(table))


def _layers(**more: list[float]) -> Model:
    return load_model(pd.DataFrame({"depth_km": [0, 10, 35], "vp": [5.8, 6.2, 8], "vs": [3.4, 3.6, 4.5]} | more))


def _grid(has_moho: bool = False, **settings: Any) -> Model:
    depth, north, east = np.meshgrid(*_AXES.values(), indexing="ij")
    vp = 5.8 + 0.02 * depth + 0.1 * np.sin(9 * north) * np.cos(7 * east)
    arrays: dict[str, Any] = {"vp": (tuple(_AXES), vp)}
    if has_moho:
        moho = (("interface", "latitude", "longitude"), 30 + 5 * north[:1] * east[:1])
        arrays = {"vp": (("layer", *_AXES), np.array([vp, vp + 1.5])), "interface_depth": moho}
    return load_model(xr.Dataset(arrays, _AXES), vp_vs=1.73, **settings)


def _stores() -> None:
    text = np.array(["P", "S"], object)[np.arange(_MANY) % 2]
    factorized(decoded(encoded("phase", text), text.dtype))


def _radial_extras() -> None:
    travel_times("ak135", slowness=6.0)
    travel_times("ak135", "P", distance_deg=50, amplitudes=True)
    pierce_points("ak135", "PcP", distance_deg=50)
    ray_paths("jb", "P", distance_deg=50, method="fan")
    conversion_delays("ak135", [35.0, 410], distance_deg=60)
    interface_coefficients((6, 3.5, 2.7), (8, 4.5, 3.3), angle_deg=[20.0])


def _layered_extras() -> None:
    graded = _layers(vp_gradient=[0.01, 0.01, 0])
    travel_times(graded, ["P", "PmP"], distance_km=50, source_depth_km=5, amplitudes=True, derivatives=True)
    conversion_delays(graded, [35.0], slowness_s_per_km=0.06)


def _tomography() -> None:
    back_project(_picks(), "ak135", {"depth_km": [0, 60], "latitude": [0, 0.5, 1], "longitude": [0, 0.5, 1]})


def _in_grid(method: str, has_moho: bool = False, **settings: Any) -> None:
    residuals(_picks(2, 1), _grid(has_moho), method=method, **settings)


def _on_reference(method: str) -> None:
    residuals(_picks(1, 2, degrees=50), _grid(reference="ak135"), method=method)


def _field(method: str, **settings: Any) -> None:
    """Some methods take only Cartesian grids."""
    box = xr.Dataset({"vp": ("z", 5.8 + 0.02 * _AXES["depth"])}, dict.fromkeys("xyz", _AXES["depth"]))
    sample_field(sweep(box, (30, 30, 10), method=method, **settings), [(10, 10, 0)], paths=True)


def _tables() -> Model:
    axis, values = np.array([0.0, 100.0]), np.ones((2, 2, 4))
    return TabulatedModel(
        "synthetic", "iLoc", {"P": Nodes(axis, axis, values)}, {"P": Nodes(axis, axis, values[..., 1:])}
    )


def _grid_extras() -> None:
    shoot(_grid(), (10, 0.5, 0.5), takeoff_angle=[70.0, 100])
    for method in ("auto", "fmm"):
        trace(_grid(has_moho=True), [(10, 0.5, 0.5)], [(0, 0.2, 0.2)], phase="PmP", method=method, paths=True)
    sweep(_grid(), (10, 0.5, 0.5), phase="pP")
    _field("spr", face_nodes=1)
    _field("weno", amplitudes=True)


# The longest come first. stages/compiling.py names those that a configuration needs.
EXERCISES: dict[str, Callable[[], object]] = {
    **{name: partial(_in_grid, name) for name, method in METHODS.items() if method.rays and name != "mesh"},
    "curved interfaces": partial(_in_grid, "fsm", has_moho=True, rays=True),
    "paths in tables": partial(_in_grid, "fsm", rays=True),
    **{
        f"{name} on a reference": partial(_on_reference, name)
        for name, method in METHODS.items()
        if method.on_reference
    },
    **{f"field by {name}": partial(_field, name) for name in FIELD_METHODS},
    "other rays in grids": _grid_extras,
    "radial": lambda: residuals(_picks(500), "ak135"),
    "relocation": lambda: relocate(_picks(stations=4), _layers(), station_terms=True),
    "relocation in radial": lambda: relocate(_picks(), "ak135"),
    "tabulated": lambda: residuals(_picks(), _tables()),
    "correlated errors": lambda: relocate(_picks(), _layers(), errors="correlated"),
    "double differences": lambda: relocate(_picks(events=20), _layers(), differential=True),
    "layered": lambda: residuals(_picks(), _layers()),
    "paths in radial": lambda: residuals(_picks(), "ak135", rays=True),
    "paths in layered": lambda: residuals(_picks(), _layers(), rays=True),
    "tomography": _tomography,
    "other rays in radial models": _radial_extras,
    "other rays in layers": _layered_extras,
    "stores": _stores,
}
