"""Any store, or a table of times, as one netCDF-4 file that follows the CF conventions."""

import json
from pathlib import Path

import xarray as xr

from raypipe.export.cf import described
from raypipe.files.checksums import check_chunks
from raypipe.files.stores import store_sizes
from raypipe.runtime.digests import SEAL
from raypipe.runtime.files import replacing

# These describe the store's own files.
_OF_THE_STORE = ("checksums", "extent", "pieces", SEAL)


def write_netcdf(store: Path, path: Path) -> str:
    """netCDF has no nested attributes, so those become JSON; and no complex numbers, so those become two variables."""
    for array in store.glob("*/"):
        check_chunks(array)
    data = xr.open_zarr(store, decode_times=False)
    attrs = {name: value for name, value in data.attrs.items() if name not in _OF_THE_STORE}
    data.attrs = {
        name: value if type(value) in (str, int, float) else json.dumps(value) for name, value in attrs.items()
    }
    for name, array in list(data.variables.items()):
        if array.dtype.kind == "c":
            data = data.drop_vars([name]).assign({f"{name}_real": array.real, f"{name}_imag": array.imag})
        elif array.dtype.kind in "OT":  # xarray cannot write these in parts
            data[name] = array.compute().astype(object)
        elif str(array.attrs.get("units")).startswith("microseconds"):
            data[name].attrs["_FillValue"] = -(2**63)
    write_dataset(data, path, f"{attrs['product'].replace('_', ' ')}: {store.stem}")
    return store_sizes(store)


def write_dataset(data: xr.Dataset, path: Path, title: str) -> None:
    with replacing(path) as draft:
        described(data, title).to_netcdf(draft, engine="netcdf4", compute=False).compute(scheduler="synchronous")
