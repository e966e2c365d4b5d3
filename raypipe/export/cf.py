"""What the CF conventions ask of a netCDF file. Variables keep their names and their values."""

from typing import Any

import numpy as np
import xarray as xr

from raypipe.files.arrays import node_dimension
from raypipe.version import __version__

CONVENTIONS = "CF-1.11"
_BY_UNITS = {"degrees_north": "latitude", "degrees_east": "longitude"}
_DEPTHS = ("depth", "depth_km", "depth_edge", "z")
_MAP_AXES = {"x": "projection_x_coordinate", "y": "projection_y_coordinate"}
_PATH_COORDINATES = ("time", "latitude", "longitude", "x_km", "y_km", "depth_km")


def described(data: xr.Dataset, title: str) -> xr.Dataset:
    """The dataset with CF's attributes and encodings."""
    data = _with_proper_axes(data.drop_encoding())
    for name, variable in data.variables.items():
        variable.attrs = _attributes(str(name), variable)
    if data.attrs.get("featureType") == "trajectory":
        data = _as_trajectories(data)
    origin = {"title": title, "history": f"written by raypipe {__version__}"}
    return data.assign_attrs(origin | data.attrs | {"Conventions": CONVENTIONS})


def _with_proper_axes(data: xr.Dataset) -> xr.Dataset:
    """A variable with the name of its one dimension must be numeric, strictly monotonic and without a fill value."""
    for name, index in data.indexes.items():
        if data[name].dtype.kind in "OTU":
            data[name].encoding["dtype"] = "S1"  # an array of characters is a label, and no axis
        elif index.is_unique and (index.is_monotonic_increasing or index.is_monotonic_decreasing):
            data[name].encoding["_FillValue"] = None
        else:  # as where a model lists the depth of an interface twice
            data = data.drop_indexes(name).rename_dims({name: node_dimension(name)})
    return data


def _attributes(name: str, variable: xr.Variable) -> dict[str, Any]:
    attrs = {"long_name": name.replace("_", " ")} | variable.attrs
    units = str(attrs.get("units", ""))
    if variable.dtype.kind in "OTU":
        attrs.pop("units", None)
    elif "," in units:  # the elements of a covariance differ in theirs
        attrs["comment"] = f"units: {attrs.pop('units')}"
    elif units in _BY_UNITS:
        attrs["standard_name"] = _BY_UNITS[units]
    elif " since " in units:
        attrs |= {"standard_name": "time", "units_metadata": "leap_seconds: none"}
    elif name in _DEPTHS:
        attrs |= {"standard_name": "depth", "positive": "down"}
    elif name in _MAP_AXES:
        attrs["standard_name"] = _MAP_AXES[name]
    for key in ("flag_values", "flag_masks"):
        if key in attrs:
            attrs[key] = np.array(attrs[key], variable.dtype)
            attrs.pop("units", None)
    return attrs


def _as_trajectories(data: xr.Dataset) -> xr.Dataset:
    """CF's contiguous ragged array (appendix H.4.3), in which `point_count` gives the length of each ray."""
    meaning = {"long_name": "place of the ray's pick in its catalogue", "cf_role": "trajectory_id"}
    data = data.assign_coords(ray_id=("pick", np.arange(data.sizes["pick"]), meaning))
    return data.set_coords([name for name in _PATH_COORDINATES if name in data])
