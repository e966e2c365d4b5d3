"""TomoATT's models: HDF5 with `vel`, `xi` and `eta` over radius, latitude and longitude, each of them rising.

The file has no axes. They are even, over the `domain` of TomoATT's file of parameters.
"""

import numpy as np
import xarray as xr

from raypipe.files.inputs import Input
from raypipe.settings.models import GridOptions

_DIMS = ("depth", "latitude", "longitude")


def is_tomoatt(data: xr.Dataset) -> bool:
    return "vel" in data and data["vel"].ndim == 3 and all(str(dim).startswith("phony_dim") for dim in data["vel"].dims)


def from_tomoatt(data: xr.Dataset, source: Input, options: GridOptions) -> xr.Dataset:
    """`vel` is of P, unless `variables` says otherwise."""
    source.facts["format"] = "TomoATT model"
    extent = {str(dim): limits for dim, limits in (options.extent or {}).items()}
    if set(extent) != set(_DIMS):
        raise source.error(
            "is a TomoATT model, which has no axes; set `extent` to {depth: [top, bottom], latitude: [south, north], "
            "longitude: [west, east]}, as in the `domain` of its parameters"
        )
    if any(low >= high for low, high in extent.values()):
        raise source.error("each range of `extent` must rise")
    for name in sorted(map(str, set(data.data_vars) - {"vel"})):
        source.leave_out(np.count_nonzero(data[name].values), f"values of {name}")
    axes = {dim: np.linspace(*extent[dim], size) for dim, size in zip(_DIMS, data["vel"].shape, strict=True)}
    name = "vel" if options.variables else "vp"
    return xr.Dataset({name: (_DIMS, data["vel"].values[::-1])}, axes, {"interpolation": "linear"})
