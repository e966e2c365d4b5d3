"""CRUST1.0 (Laske et al. 2013): nine layers for each degree, in rows from 89.5°N and 179.5°W.

The layers are water, ice, three of sediment, three of crust, and the mantle. `bnds` has the heights of their tops.
"""

import numpy as np
import xarray as xr

from raypipe.errors import file_error
from raypipe.files.inputs import Input
from raypipe.files.lines import all_lines
from raypipe.models.formats.kinds import crust1_files
from raypipe.models.formats.numbers import all_numbers

_SHAPE = (180, 360, 9)
# From above the highest cell to under the deepest Moho. The layers are uniform, so these nodes only serve sweeps.
_DEPTHS_KM = np.arange(-8.0, 101, 4)


def read_crust1(source: Input) -> xr.Dataset:
    files, values = crust1_files(source.path), {}
    for part in ("bnds", "vp", "vs"):
        if part not in files:
            raise source.error(f"is CRUST1.0, and needs crust1.{part} beside its other files")
        lines = all_lines(files[part], source.options.encoding)
        values[part] = all_numbers(lines[lines.matching(r"\S")], part)
        if values[part].size != np.prod(_SHAPE):
            raise file_error(files[part], None, "must have nine values for each of 64,800 cells")
    level = ("latitude", "longitude")
    variables = {name: ((*level, "layer"), values[name].reshape(_SHAPE)) for name in ("vp", "vs")}
    variables["interface_depth"] = ((*level, "interface"), -values["bnds"].reshape(_SHAPE)[..., 1:])
    axes = {"latitude": 89.5 - np.arange(180), "longitude": np.arange(360) - 179.5, "depth": _DEPTHS_KM}
    return xr.Dataset(variables, axes, {"name": "CRUST1.0"})
