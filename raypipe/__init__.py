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
    from raypipe.api.conversions import conversion_delays
    from raypipe.api.fields import sample_field, sweep
    from raypipe.api.location import relocate
    from raypipe.api.matrix import back_project, sensitivity_matrix
    from raypipe.api.picks import read_catalogue, synthetic_catalogue, write_catalogue, write_quakeml
    from raypipe.api.rays import shoot, trace, wavefronts
    from raypipe.api.residuals import residuals
    from raypipe.models.load import load_model

# Imported on first use, so that the command line starts without numba and xarray.
_HOMES = (
    "models.load",
    "api.arrivals",
    "api.picks",
    "api.residuals",
    "api.matrix",
    "api.coefficients",
    "api.fields",
    "api.rays",
    "api.location",
    "api.conversions",
)

__all__ = [
    "InputError",
    "__version__",
    "back_project",
    "conversion_delays",
    "interface_coefficients",
    "load_model",
    "pierce_points",
    "ray_paths",
    "read_catalogue",
    "relocate",
    "residuals",
    "sample_field",
    "sensitivity_matrix",
    "shoot",
    "sweep",
    "synthetic_catalogue",
    "trace",
    "travel_times",
    "wavefronts",
    "write_catalogue",
    "write_quakeml",
]


def __getattr__(name: str) -> Any:
    for home in _HOMES if name in __all__ else ():
        if function := getattr(importlib.import_module(f"raypipe.{home}"), name, None):
            globals()[name] = function
            return function
    raise AttributeError(f"module 'raypipe' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
