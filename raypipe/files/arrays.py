"""netCDF files and zarr stores that users give, and the usual names of their axes."""

import threading
from collections.abc import Hashable
from pathlib import Path

import xarray as xr

from raypipe.errors import InputError, file_error
from raypipe.files.checked_store import with_checks
from raypipe.files.checksums import check_chunks
from raypipe.files.stores import check_format
from raypipe.limits.sizes import GRID_NODES

_AXES = {"lat": "latitude", "lon": "longitude", "long": "longitude", "dep": "depth", "depth_km": "depth"}
_MAP_AXES = {"easting": "x", "northing": "y"}
# HDF5 crashes if two threads are in it, and xarray guards neither its opening of a file nor its closing.
_READING_NETCDF = threading.Lock()


def open_arrays(path: Path) -> xr.Dataset:
    """A store is opened lazily, and checked as it is read; a file is read whole. Fill values read as NaN."""
    try:
        if path.is_dir():
            is_ours = "raypipe_version" in check_format(path)
            data = xr.open_zarr(path, chunks=None, consolidated=is_ours, decode_times=False)
            return with_checks(_within_limit(path, data), path)
        with _READING_NETCDF, xr.open_dataset(path.absolute(), engine="netcdf4", decode_cf=False) as file:
            raw = _within_limit(path, file).load()
        return _with_axes(xr.decode_cf(_with_numbers_for_text(raw), decode_times=False, decode_timedelta=False))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        for array in path.glob("*/"):  # a damaged coordinate fails as the store is opened
            check_chunks(array)
        cause = str(error).removeprefix(f"{path}: ")
        raise file_error(path, None, f"cannot be opened as netCDF or zarr: {cause}") from error


def node_dimension(axis: Hashable) -> str:
    """In our netCDF files, the dimension of an axis that repeats a value. CF forbids that under its own name."""
    return f"{axis}_node"


def _with_axes(data: xr.Dataset) -> xr.Dataset:
    if "raypipe_version" not in data.attrs:
        return data
    return data.swap_dims({node_dimension(name): name for name in data.coords if node_dimension(name) in data.dims})


def _within_limit(path: Path, data: xr.Dataset) -> xr.Dataset:
    if (size := max((array.size for array in data.variables.values()), default=0)) > GRID_NODES:
        raise file_error(path, None, f"has an array of {size:,} values, and the limit is {GRID_NODES:,}")
    return data


def _with_numbers_for_text(data: xr.Dataset) -> xr.Dataset:
    """Some files give the numbers that unpack a variable as text, such as "1.f"."""
    for name, array in data.variables.items():
        for key in ("scale_factor", "add_offset", "missing_value"):
            if isinstance(text := array.attrs.get(key), str) and array.dtype.kind in "iuf":
                try:
                    array.attrs[key] = float(text.strip().rstrip("fFdD"))
                except ValueError:
                    raise ValueError(f"the {key} of {name} is not a number: {text!r:.40}") from None
    return data


def with_usual_names(data: xr.Dataset) -> xr.Dataset:
    """Names in lower case, and `lat` and the like spelt out."""
    names = {name: str(name).lower() for name in {*data.variables, *data.dims}}
    usual = {
        name: (_AXES | _MAP_AXES if name in data.dims else _AXES).get(lower, lower) for name, lower in names.items()
    }
    return data.rename({name: new for name, new in usual.items() if new != name and new not in names})
