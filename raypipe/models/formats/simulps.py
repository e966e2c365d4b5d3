"""The model files of SIMULPS, simul2000 and tomoDD: nodes along x, y and z, then Vp, then perhaps Vp/Vs or Vs.

Before the rotation x points west and y north. The file gives neither the origin nor the rotation.
"""

import numpy as np
import xarray as xr

from raypipe.errors import InputError
from raypipe.files.inputs import Input
from raypipe.models.checks import Floats
from raypipe.models.formats.numbers import all_numbers, data_lines, number_columns
from raypipe.models.gridded.per_axis import per_axis
from raypipe.settings.models import GridOptions

# Of rock, Vp/Vs is in this range, and so is Vp over the second block if that is Vs.
_RATIOS = (1.3, 2.4)


def read_simulps(source: Input, options: GridOptions) -> xr.Dataset:
    lines = data_lines(source)
    sizes = number_columns(lines[:1], ("bld", "x", "y", "z"))
    shape = [int(lines[:1].within(np.nan_to_num(sizes[dim]), f"the count along {dim}", (2, 1e5))[0]) for dim in "xyz"]
    lines = lines[1:]
    after_axes = int(np.searchsorted(np.cumsum(lines.words().counts), sum(shape))) + 1
    labels = all_numbers(lines[:after_axes], "a node's position")
    if len(labels) != sum(shape):
        raise source.error(f"must list the {sum(shape)} positions of its nodes after the first line")
    # Then come the nodes that an inversion holds fixed or links, as whole numbers.
    lines = lines[after_axes:]
    values = all_numbers(
        lines[int(np.append(~lines.matching(r"^\s*\d+(\s+\d+){0,2}\s*$"), True).argmax()) :], "a speed"
    )
    count = shape[0] * shape[1] * shape[2]
    if len(values) not in (count, 2 * count):
        raise source.error(f"has {len(values):,} values, and its {count:,} nodes need one or two each")
    vp, *second = values.reshape(-1, *shape[::-1])
    velocities = {"vp": vp} | ({_second_name(source, options, vp, second[0]): second[0]} if second else {})
    axes = dict(zip("xyz", np.split(labels, np.cumsum(shape)[:2]), strict=True))
    attrs = {"interpolation": "linear", "projection": _map_name(options)}
    return xr.Dataset({name: (("z", "y", "x"), each) for name, each in velocities.items()}, axes, attrs)


def _second_name(source: Input, options: GridOptions, vp: Floats, second: Floats) -> str:
    if "second" in (options.variables or {}).values():
        return "second"
    with np.errstate(all="ignore"):
        could_be = {"vp_vs": np.median(second), "vs": np.median(vp / second)}
    names = [name for name, ratio in could_be.items() if _RATIOS[0] < ratio < _RATIOS[1]]
    if len(names) != 1:
        raise source.error(
            "has a second block that may be Vs or Vp/Vs; set `variables` to {vs: second} or {vp_vs: second}"
        )
    return names[0]


def _map_name(options: GridOptions) -> str:
    if options.map_origin is None and options.rotation_deg is None:
        return ""
    if options.map_origin is None or options.rotation_deg is None:
        raise InputError("a SIMULPS model is placed by both `map_origin` and `rotation_deg`")
    latitude, longitude = per_axis("map_origin", options.map_origin, 2, positive=False)
    if abs(latitude) > 90:
        raise InputError("`map_origin` is a latitude and then a longitude")
    rotation = per_axis("rotation_deg", options.rotation_deg, 1, positive=False)[0]
    return f"SIMULPS LatOrig {latitude} LongOrig {longitude} RotCCW {rotation}"
