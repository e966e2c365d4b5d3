"""Where each pick's event and station are, as a solver needs them."""

import numpy as np
import pyproj

from raypipe.catalogues.picks import map_axes
from raypipe.errors import InputError
from raypipe.geography.geodesy import FLATTENING, along_circle, distance_azimuth, great_circle, is_earth, km_per_degree
from raypipe.models.base import Model
from raypipe.results.columns import Columns
from raypipe.results.status import FLAGS_DTYPE, Flag, Status
from raypipe.solvers.shared.call import Pairs, Solver

# Bulletins round distance to 0.01°. A larger difference than this means that the station has moved.
MISMATCH_DEG = 0.02


def ellipsoid(model: Model) -> pyproj.Geod:
    """WGS84 for the usual Earth. Any other planet has the volume of a sphere of its radius."""
    if is_earth(model.radius_km) and model.flattening == FLATTENING:
        return pyproj.Geod(ellps="WGS84")
    equatorial_km = model.radius_km / (1 - model.flattening) ** (1 / 3)
    return pyproj.Geod(a=1000 * equatorial_km, f=model.flattening)


def positions(picks: Columns, end: str) -> np.ndarray:
    """Latitude and longitude, or x and y, of each pick's "event" or "station"."""
    return np.column_stack([picks[f"{end}_{axis}"] for axis in map_axes(picks)])


def pick_geometry(picks: Columns, solver: Solver) -> tuple[Pairs, Columns]:
    """The pairs, and for each pick its distance, azimuth, flags, and a status if it cannot be traced."""
    model = solver.model
    local = "event_x_km" in picks
    source, receiver = positions(picks, "event"), positions(picks, "station")
    flat = solver.distance_name == "distance_km"
    if local and not flat:
        raise InputError("the catalogue is in local km, and a spherical model needs latitudes and longitudes")
    if local and solver.planar:
        source[:, 1], receiver[:, 1] = np.nan_to_num(source[:, 1]), np.nan_to_num(receiver[:, 1])
    degrees, km, azimuth = _local(source, receiver, model) if local else between_places(source, receiver, model, flat)

    reported = picks["reported_distance_deg"]
    borrowed = np.isnan(receiver).any(axis=1) & ~np.isnan(reported)
    flags = borrowed * Flag.REPORTED_GEOMETRY + (np.abs(degrees - reported) > MISMATCH_DEG) * Flag.DISTANCE_MISMATCH
    flags |= picks["flags"]
    degrees = np.where(borrowed, reported, degrees)
    km = np.where(borrowed, reported * km_per_degree(model.radius_km), km)
    azimuth = np.where(borrowed, picks["reported_azimuth"], azimuth)
    if not local:
        circle = great_circle(source[borrowed, 0], source[borrowed, 1], azimuth[borrowed], model.flattening)
        receiver[borrowed] = np.column_stack(along_circle(*circle, degrees[borrowed], model.flattening))
    faults = {
        Status.NO_ORIGIN: np.isnan(source).any(axis=1) | np.isnat(picks["origin_time"]),
        Status.NO_DEPTH: np.isnan(picks["event_depth_km"]),
        Status.UNKNOWN_STATION: np.isnan(degrees),
        Status.NO_PHASE_NAME: picks["phase"] == "",
    }
    status = np.select(list(faults.values()), list(faults), Status.NOT_COMPUTED)
    # The elevation term is for topography. As much of a borehole as is under sea level is in the model, and is traced.
    height = picks["station_elevation_m"] / 1000
    traced_depth = np.maximum(np.nan_to_num(np.minimum(picks["sensor_depth_m"] / 1000, -height)), 0)
    depths = picks["event_depth_km"], traced_depth
    pairs = Pairs(*depths, km if flat else degrees, azimuth, source, receiver, height + traced_depth, local)
    columns = {"distance_deg": degrees, **({"distance_km": km} if flat else {}), "azimuth": azimuth}
    return pairs, columns | {"status": status.astype(np.uint8), "flags": flags.astype(FLAGS_DTYPE)}


def _local(source: np.ndarray, receiver: np.ndarray, model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    east, north = (receiver - source).T
    km = np.hypot(east, north)
    return km / km_per_degree(model.radius_km), km, np.degrees(np.arctan2(east, north)) % 360


def between_places(
    source: np.ndarray, receiver: np.ndarray, model: Model, flat: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Degrees, km and azimuth. For a flat model, the last two are those of the geodesic on the planet's ellipsoid."""
    degrees, azimuth = distance_azimuth(source[:, 0], source[:, 1], receiver[:, 0], receiver[:, 1], model.flattening)
    if not flat:
        return degrees, degrees * km_per_degree(model.radius_km), azimuth
    heading, _, metres = ellipsoid(model).inv(*source.T[::-1], *receiver.T[::-1])
    return degrees, np.atleast_1d(metres) / 1000, np.atleast_1d(heading) % 360
