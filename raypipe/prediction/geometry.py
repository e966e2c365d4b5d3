"""Where each pick's event and station are, as a solver needs them."""

import numpy as np

from raypipe.catalogues.picks import map_axes
from raypipe.errors import InputError
from raypipe.geography.geodesy import Ellipsoid, destination, distance_azimuth, km_per_degree, length_and_azimuth
from raypipe.models.base import Model
from raypipe.numerics.kernel import Floats, plain
from raypipe.results.columns import Columns, is_blank
from raypipe.results.status import FLAGS_DTYPE, Flag, Status
from raypipe.solvers.shared.call import Pairs, Solver

# Bulletins round distance to 0.01°. A larger difference than this means that the station has moved.
MISMATCH_DEG = 0.02


def ellipsoid(model: Model) -> Ellipsoid:
    return Ellipsoid.of(model.radius_km, model.flattening)


def positions(picks: Columns, end: str) -> np.ndarray:
    """Latitude and longitude, or x and y, of each pick's "event" or "station"."""
    return np.column_stack([picks[f"{end}_{axis}"] for axis in map_axes(picks)])


def pick_geometry(picks: Columns, solver: Solver) -> tuple[Pairs, Columns]:
    """The pairs, and for each pick its distance, azimuth, flags, and a status if it cannot be traced."""
    model, local, flat = solver.model, "event_x_km" in picks, solver.distance_name == "distance_km"
    require_latitudes(picks, solver)
    source, receiver = positions(picks, "event"), positions(picks, "station")
    if local and solver.planar:
        source[:, 1], receiver[:, 1] = np.nan_to_num(source[:, 1]), np.nan_to_num(receiver[:, 1])
    degrees, km, azimuth = _local(source, receiver, model) if local else between_places(source, receiver, model, flat)

    flags, reported = picks["flags"].astype(FLAGS_DTYPE), picks["reported_distance_deg"]
    if len(rows := np.flatnonzero(~np.isnan(reported))):
        flags[rows[np.abs(degrees[rows] - reported[rows]) > MISMATCH_DEG]] |= Flag.DISTANCE_MISMATCH.value
        rows = rows[np.isnan(receiver[rows]).any(axis=1)]
        flags[rows] |= Flag.REPORTED_GEOMETRY.value
        degrees[rows], azimuth[rows] = reported[rows], picks["reported_azimuth"][rows]
        km[rows] = reported[rows] * km_per_degree(model.radius_km)
        if not local:
            receiver[rows, 0], receiver[rows, 1] = destination(
                source[rows, 0], source[rows, 1], azimuth[rows], degrees[rows], model.flattening
            )
    status = np.full(len(degrees), Status.NOT_COMPUTED, np.uint8)  # of several faults, the last is given
    status[is_blank(picks["phase"])] = Status.NO_PHASE_NAME
    status[np.isnan(degrees)] = Status.UNKNOWN_STATION
    status[np.isnan(picks["event_depth_km"])] = Status.NO_DEPTH
    status[np.isnan(source[:, 0]) | np.isnan(source[:, 1]) | np.isnat(picks["origin_time"])] = Status.NO_ORIGIN
    depth, elevation = receiver_levels(picks)
    pairs = Pairs(picks["event_depth_km"], depth, km if flat else degrees, azimuth, source, receiver, elevation, local)
    columns = {"distance_deg": degrees, **({"distance_km": km} if flat else {}), "azimuth": azimuth}
    return pairs, columns | {"status": status, "flags": flags}


def require_latitudes(picks: Columns, solver: Solver) -> None:
    if "station_x_km" in picks and solver.distance_name != "distance_km":
        raise InputError("the catalogue is in local km, and a spherical model needs latitudes and longitudes")


def receiver_levels(picks: Columns) -> tuple[Floats, Floats]:
    """The `receiver_depth` and the `elevation` of `Pairs`.

    The elevation term is for topography. As much of a borehole as is under sea level is in the model, and is traced.
    """
    height = picks["station_elevation_m"] / 1000
    depth = np.fmax(np.minimum(picks["sensor_depth_m"] / 1000, -height), 0)
    return depth, height + depth


def _local(source: np.ndarray, receiver: np.ndarray, model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    km, azimuth = length_and_azimuth(*(receiver - source).T)
    return km / km_per_degree(model.radius_km), km, azimuth


def between_places(
    source: np.ndarray, receiver: np.ndarray, model: Model, flat: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Degrees, km and azimuth. For a flat model, the last two are those of the geodesic on the planet's ellipsoid."""
    ends = plain(source[:, 0]), plain(source[:, 1]), plain(receiver[:, 0]), plain(receiver[:, 1])
    degrees, azimuth = distance_azimuth(*ends, model.flattening)
    if not flat:
        return degrees, degrees * km_per_degree(model.radius_km), azimuth
    return degrees, *ellipsoid(model).geodesics(*ends)
