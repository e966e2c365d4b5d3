"""Seismic travel times, rays and residuals as xarray datasets.

Units are km, km/s, s and degrees, and depth points down.
"""

import importlib
from typing import TYPE_CHECKING, Any

from raypipe.errors import InputError
from raypipe.version import __version__

if TYPE_CHECKING:
    from raypipe.api.arrivals import pierce_points, ray_paths, travel_times
    from raypipe.api.coefficients import interface_coefficients
    from raypipe.api.matrix import sensitivity_matrix
    from raypipe.api.picks import read_catalogue, residuals
    from raypipe.models.load import load_model

# Imported on first use, so that the command line starts without numba and xarray.
_HOMES = {
    "interface_coefficients": "api.coefficients",
    "load_model": "models.load",
    "pierce_points": "api.arrivals",
    "ray_paths": "api.arrivals",
    "read_catalogue": "api.picks",
    "residuals": "api.picks",
    "sensitivity_matrix": "api.matrix",
    "travel_times": "api.arrivals",
}

__all__ = [
    "InputError",
    "__version__",
    "interface_coefficients",
    "load_model",
    "pierce_points",
    "ray_paths",
    "read_catalogue",
    "residuals",
    "sensitivity_matrix",
    "travel_times",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'raypipe' has no attribute {name!r}")
    return getattr(importlib.import_module(f"raypipe.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
