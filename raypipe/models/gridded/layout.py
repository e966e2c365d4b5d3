"""A dataset's axes as one of a grid's layouts, and the map that its x and y lie on."""

import re

import numpy as np
import pyproj
import xarray as xr

from raypipe.files.arrays import with_usual_names
from raypipe.files.inputs import Input
from raypipe.geography.maps import named_map
from raypipe.models.gridded.velocities import Fault

_PARTNERS = {"latitude": "longitude", "longitude": "latitude"}
# A file's own latitudes and longitudes must agree with its map to this. Datums differ by less.
_AGREEMENT_KM = 0.5


def without_single_nodes(data: xr.Dataset, source: Input) -> xr.Dataset:
    """A grid with one depth is a shell, and one with a single x or y is a section.

    A spherical section has no layout of its own, so it is taken not to vary across itself.
    """
    data = with_usual_names(data)
    data = data.rename(depth="z") if {"x", "y"} & set(data.dims) and "depth" in data.dims else data
    single = [str(dim) for dim, size in data.sizes.items() if size == 1 and dim not in ("layer", "interface")]
    for dim in single:
        along = _PARTNERS.get(dim) or ("x" if dim == "z" and {"x", "y"} <= set(data.dims) - set(single) else None)
        if (
            along in data.coords
            and along not in single
            and dim in data.coords
            and {data[dim].dtype.kind, data[along].dtype.kind} <= set("iuf")
        ):
            reach = float(np.ptp(data[along].values)) / 2
            ends = data[dim].values[0] + np.array([-1, 1]) * min(reach, 45 if dim in _PARTNERS else reach)
            data = data.isel({dim: [0, 0]}).assign_coords(
                {dim: (dim, ends.clip(-90, 90) if dim == "latitude" else ends, data[dim].attrs)}
            )
            source.caution(f"has one node along {dim}, and is taken not to vary with it")
        else:
            data = data.isel({dim: 0}, drop=True)
            source.note("extent", f"one node along {dim}")
    return data.rename(y="x") if "y" in data.dims and "x" not in data.variables else data


def stated_projection(data: xr.Dataset, x: np.ndarray, y: np.ndarray, fault: Fault) -> str:
    """The map that the attributes name: ours, a UTM zone as the EMC gives it, or CF's grid mapping."""
    if own := data.attrs.get("projection"):
        return str(own)
    mapping = next((each.attrs["grid_mapping"] for each in data.values() if "grid_mapping" in each.attrs), None)
    if zone := re.fullmatch(r"(\d+)(?:\.0)? *([A-Za-z]?)\w*", str(data.attrs.get("utm_zone", "")).strip()):
        ellipsoid = re.sub(r"\W", "", str(data.attrs.get("ellipsoid", "WGS84")))
        names = [f"+proj=utm +zone={zone[1]} +ellps={ellipsoid}{half}" for half in ("", " +south")]
        # A letter S is a band in the north as often as it is the south.
        is_south = zone[2].upper() < "N" if zone[2] and zone[2].upper() != "S" else None
        candidates = names if is_south is None else [names[is_south]]
    elif mapping is not None and str(mapping).lower() in data.variables:
        try:
            candidates = [pyproj.CRS.from_cf(data[str(mapping).lower()].attrs).to_wkt()]
        except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError) as error:
            raise fault(f"its grid mapping cannot be read ({error}); set `projection`") from None
    else:
        return ""
    if not {"latitude", "longitude"} <= data.variables.keys():
        if zone and len(candidates) > 1 and (zone[2] or str(data.attrs.get("geospatial_lat_max", "")).startswith("-")):
            raise fault("its UTM zone may be of the north or of the south; set `projection`")
        return candidates[0]
    corner = data[["longitude", "latitude"]].isel(x=0, y=0, missing_dims="ignore")
    for name in candidates:
        east, north = named_map(name).to_xy(corner["longitude"].values.flat[0], corner["latitude"].values.flat[0])
        if np.hypot(east - x[0], north - y[0]) < _AGREEMENT_KM:
            return name
    raise fault("its latitudes and longitudes are not those of the map that it names; set `projection`")
