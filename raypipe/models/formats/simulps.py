"""The model files of SIMULPS, simul2000 and tomoDD: nodes along x, y and z, then Vp, then perhaps Vp/Vs or Vs.

SIMULPS lists the nodes that it holds fixed, up to a line of zeros, and tomoDD has no such list. Before the rotation
y points north, and x west in SIMULPS and east in tomoDD. The file gives neither the origin nor the rotation. The
regional versions of tomoDD have longitudes and latitudes for x and y.
"""

import numpy as np
import xarray as xr

from raypipe.errors import InputError
from raypipe.files.inputs import Input
from raypipe.models.checks import Floats
from raypipe.models.formats.numbers import all_numbers, data_lines, number_columns, separated
from raypipe.models.gridded.per_axis import per_axis
from raypipe.settings.models import GridOptions

# Of rock, Vp/Vs is in this range, and so is Vp over the second block if that is Vs.
_RATIOS = (1.3, 2.4)


def read_simulps(source: Input, options: GridOptions) -> xr.Dataset:
    lines = data_lines(source)
    sizes = number_columns(lines[:1], ("bld", "x", "y", "z"))
    shape = [int(lines[:1].within(np.nan_to_num(sizes[dim]), f"the count along {dim}", (2, 1e5))[0]) for dim in "xyz"]
    lines = separated(lines[1:])
    after_axes = int(np.searchsorted(np.cumsum(lines.words().counts), sum(shape))) + 1
    labels = all_numbers(lines[:after_axes], "a node's position")
    if len(labels) != sum(shape):
        raise source.error(f"must list the {sum(shape)} positions of its nodes after the first line")
    # Then come the nodes that an inversion holds fixed or links, as whole numbers.
    lines = lines[after_axes:]
    listed = int(np.append(~lines.matching(r"^\s*\d+(\s+\d+){0,2}\s*$"), True).argmax())
    source.leave_out(lines[:listed].matching("[1-9]").sum(), "lines of fixed or linked nodes")
    values = all_numbers(lines[listed:], "a speed")
    count = shape[0] * shape[1] * shape[2]
    if len(values) not in (count, 2 * count):
        raise source.error(f"has {len(values):,} values, and its {count:,} nodes need one or two each")
    vp, *second = values.reshape(-1, *shape[::-1])
    velocities = {"vp": vp} | ({_second_name(source, options, vp, second[0]): second[0]} if second else {})
    x, y, z = np.split(labels, np.cumsum(shape)[:2])
    is_tomodd, attrs = not listed, {"interpolation": "linear"}
    if is_tomodd:
        source.facts["format"] = "tomoDD model"
    if (options.node_unit or (_guessed_unit(source, x, y) if is_tomodd else "km")) == "degrees":
        if options.map_origin is not None or options.rotation_deg is not None or options.projection:
            raise source.error("has its nodes in degrees, and takes no map; set `node_unit` to km if they are not")
        source.note("units", "nodes in degrees")
        axes = {"depth": z, "latitude": y, "longitude": x}
    else:
        source.note("units", f"nodes in km, with x {'east' if is_tomodd else 'west'}")
        axes, attrs["projection"] = {"z": z, "y": y, "x": x}, _map_name(options, is_tomodd)
    return xr.Dataset({name: (tuple(axes), each) for name, each in velocities.items()}, axes, attrs)


def _guessed_unit(source: Input, x: Floats, y: Floats) -> str:
    """A grid in km lies round its origin, as one in degrees seldom does. Its outermost nodes are far away."""
    if np.abs(x).max() > 360 or np.abs(y).max() > 90:
        return "km"
    inner = [axis[1:-1] if len(axis) > 3 else axis for axis in (x, y)]
    if all(axis.min() <= 0 <= axis.max() for axis in inner):
        return "km"
    if all(axis.min() <= 0 <= axis.max() for axis in (x, y)):
        raise source.error("has nodes that may be in km or in degrees; set `node_unit`")
    return "degrees"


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


def _map_name(options: GridOptions, is_tomodd: bool) -> str:
    if options.map_origin is None and options.rotation_deg is None:
        return ""
    if options.map_origin is None or options.rotation_deg is None:
        raise InputError("a SIMULPS or tomoDD model is placed by both `map_origin` and `rotation_deg`")
    latitude, longitude = per_axis("map_origin", options.map_origin, 2, positive=False)
    if abs(latitude) > 90:
        raise InputError("`map_origin` is a latitude and then a longitude")
    rotation = per_axis("rotation_deg", options.rotation_deg, 1, positive=False)[0]
    origin = f"LatOrig {latitude} LongOrig {longitude}"
    return f"TOMODD {origin} RotCW {rotation}" if is_tomodd else f"SIMULPS {origin} RotCCW {rotation}"
