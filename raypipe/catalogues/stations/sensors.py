"""The height of a buried sensor, from what a list says of the ground and of its depth."""

import numpy as np
import pandas as pd

from raypipe.catalogues.possible import without_placeholders
from raypipe.files.headers import Column
from raypipe.files.inputs import Input
from raypipe.files.lines import Rows
from raypipe.geography.geodesy import Floats
from raypipe.results.columns import Columns

SENSOR_DEPTH = Column(
    "sensor_depth_m", "number", "sensordepth burialdepth localdepth depth", unit="m", unit_setting="sensor_depth_unit"
)
# No borehole is this many km deep.
_SURELY_METRES = 13.0
_SAME_HEIGHT_M = 0.5


def sensor_heights(
    source: Input, rows: Rows, ground_m: Floats, depth_m: Floats, has_unit: bool
) -> tuple[Floats, Floats]:
    """The sensors' heights and their depths under the ground, from a table's columns of elevation and depth."""
    ground_m = without_placeholders(source, ground_m, "elevations")
    depth_m = without_placeholders(source, depth_m, "depths")
    if not (has_unit or source.options.sensor_depth_unit or (np.abs(depth_m) > _SURELY_METRES).any()):
        cure = "set `sensor_depth_unit` to m or km, or put the unit in the header"
        rows.refuse(np.abs(depth_m) > 0, lambda row: f"the sensor's depth, {depth_m[row]:g}, has no unit; {cure}")
    both = ~np.isnan(ground_m + depth_m)
    if (depth_m[both] < 0).any() and np.allclose(depth_m[both], -ground_m[both], atol=10):
        source.note("units", "depth is under sea level, and repeats the elevation")
        return ground_m, np.full(len(ground_m), np.nan)
    # Without the ground's height, the depth is from sea level.
    heights = np.where(np.isnan(ground_m), 0 - depth_m, ground_m - np.nan_to_num(depth_m))
    return heights, depth_m


def channel_heights(channels: Columns, ground_m: Floats | None = None) -> Floats:
    """The heights of the FDSN's channels.

    By the standard a channel's elevation is that of its sensor, but many give the ground's. That shows where a buried
    sensor has the elevation of its station, or of a shallower sensor there.
    """
    elevation, depth = channels["elevation_m"], np.nan_to_num(channels["sensor_depth_m"])
    place = [channels["network"], channels["station"], np.round(elevation)]
    gives_ground = depth > pd.Series(depth).groupby(place, dropna=False).transform("min").to_numpy()
    gives_ground = pd.Series(gives_ground).groupby(place, dropna=False).transform("any").to_numpy(bool)
    if ground_m is not None:
        gives_ground = gives_ground | (np.abs(elevation - ground_m) < _SAME_HEIGHT_M)
    return np.where(gives_ground, elevation - depth, elevation)
