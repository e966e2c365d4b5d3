"""The one check of what is physically possible, which the rows of every reader of picks or stations pass."""

import numpy as np

from raypipe.catalogues.picks import LATITUDES, LONGITUDES
from raypipe.files.inputs import Input
from raypipe.files.lines import Rows
from raypipe.geography.geodesy import EARTH_RADIUS_KM, Floats
from raypipe.results.columns import Columns

# What catalogues write for a value that they lack.
_PLACEHOLDERS = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0, 9999.0, 9999.9, 99999.0)
# Moonquakes go down to 1,400 km, and earthquakes to half of that.
_DEEPEST_EVENT_KM = 1500.0
# From the deepest borehole to the top of Olympus Mons.
_ELEVATIONS_M = (-15_000.0, 25_000.0)
# No station is this many km up, so a list of such small heights, given to the mm, is rather in km.
_HIGHEST_IN_KM = 9.0
SHORTEST_ERROR_S = 1e-9


def without_placeholders(source: Input, values: Floats, name: str) -> Floats:
    suspects = np.flatnonzero(np.abs(values) >= 999)
    lacking = suspects[np.isin(values[suspects], _PLACEHOLDERS)]
    if len(lacking):
        source.leave_out(len(lacking), f"placeholders such as -9999 for {name}")
        values = values.copy()
        values[lacking] = np.nan
    return values


def check_unit_of_heights(source: Input, elevation_m: Floats) -> None:
    """For elevations whose unit nothing states."""
    known = elevation_m[~np.isnan(elevation_m) & ~np.isin(elevation_m, _PLACEHOLDERS)]
    is_fine = (np.abs(known * 10 - np.round(known * 10)) > 1e-6).any()
    if source.options.elevation_unit is None and is_fine and np.abs(known).max() < _HIGHEST_IN_KM:
        largest = known[np.abs(known).argmax()]
        raise source.error(f"the elevations reach only {largest:g}, and may be in km; set `elevation_unit` to m or km")


def checked_places(source: Input, rows: Rows, columns: Columns, prefix: str, near_surface: bool = True) -> Columns:
    """Columns with a possible latitude, longitude and elevation, whose names have a prefix such as `station_`."""
    for name, bounds in ((f"{prefix}latitude", LATITUDES), (f"{prefix}longitude", LONGITUDES)):
        if name in columns:
            rows.within(columns[name], name, bounds)
    if (name := f"{prefix}elevation_m") not in columns:
        return columns
    heights = without_placeholders(source, columns[name], "elevations")
    if near_surface and f"{prefix}latitude" in columns:  # in local km a receiver may be anywhere in a model
        impossible = ((heights < _ELEVATIONS_M[0]) | (heights > _ELEVATIONS_M[1])) & ~np.isnan(
            columns[f"{prefix}latitude"]
        )
        cure = "set `elevation_unit` if its unit is mistaken"
        rows.refuse(impossible, lambda row: f"the sensor is at {heights[row]:g} m, which is off the ground; {cure}")
    return columns | {name: heights}


def checked_picks(source: Input, rows: Rows, picks: Columns) -> Columns:
    picks = checked_places(source, rows, checked_places(source, rows, picks, "event_"), "station_")
    if "event_depth_km" in picks:
        picks["event_depth_km"] = _checked_depths(source, rows, picks["event_depth_km"])
    if "reported_distance_deg" in picks:
        picks["reported_distance_deg"] = without_placeholders(source, picks["reported_distance_deg"], "distances")
        rows.within(picks["reported_distance_deg"], "the distance", (0, 180))
    if "reported_residual" in picks:
        picks["reported_residual"] = without_placeholders(source, picks["reported_residual"], "residuals")
    if "time_uncertainty" in picks:
        error = picks["time_uncertainty"]
        is_impossible = (error > 0) & (error < SHORTEST_ERROR_S)
        rows.refuse(is_impossible, lambda row: f"no pick has a time_uncertainty as small as {error[row]:g} s")
    return picks


def _checked_depths(source: Input, rows: Rows, depth: Floats) -> Floats:
    depth = without_placeholders(source, depth, "depths")
    deepest = EARTH_RADIUS_KM if source.options.depth_unit else _DEEPEST_EVENT_KM
    impossible = (depth > deepest) | (depth < -_ELEVATIONS_M[1] / 1000)
    cure = "set `depth_unit` to m if the file gives metres"
    rows.refuse(impossible, lambda row: f"no event is at a depth of {depth[row]:g} km; {cure}")
    return depth
