"""The rays of picks, placed on the globe or in local coordinates."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from raypipe.geography.geodesy import destination, east_and_north, km_per_degree
from raypipe.models.base import Model
from raypipe.numerics.kernel import Integers
from raypipe.prediction.geometry import ellipsoid, pick_geometry
from raypipe.results.columns import Columns
from raypipe.results.status import Status
from raypipe.solvers.shared.by_phase import paths_by_phase
from raypipe.solvers.shared.call import Pairs, PhaseRequest, Sampling, Solver, blocks

# Picks are traced in batches of about this many points.
_POINTS_PER_BATCH = 500_000


def pick_paths(
    solver: Solver,
    request: PhaseRequest,
    picks: Columns,
    sampling: Sampling,
    choose: Callable[[Columns, Integers], Any],
) -> Iterator[tuple[slice, Columns, Columns]]:
    """See `ForwardOperator.paths`. `choose` takes one of each row's rays, by an index into (pair, arrival)."""
    pairs, geometry = pick_geometry(picks, solver)
    status = geometry["status"]
    assert pairs.azimuth is not None
    status[(status == Status.NOT_COMPUTED) & np.isnan(pairs.azimuth)] = Status.UNKNOWN_STATION
    longest_km = np.nanmax(geometry["distance_deg"], initial=0.0) * km_per_degree(solver.model.radius_km)
    for part in blocks(len(pairs), max(int(_POINTS_PER_BATCH / (longest_km / sampling.step_km / 2 + 20)), 1)):
        rows = np.flatnonzero(status[part] == Status.NOT_COMPUTED)
        names, traced = picks["phase"][part][rows], pairs.take(part).take(rows)
        rays, points = paths_by_phase(solver, request, names, traced, sampling, lenient=True)
        chosen, wanted = choose(rays, part.start + rows), np.zeros(rays["status"].shape, bool)
        wanted[chosen] = True
        if not wanted.all():
            kept = np.repeat(wanted.ravel(), rays["point_count"].ravel())
            points = {name: values[kept] for name, values in points.items()}
        rays, counts = {name: values[chosen] for name, values in rays.items()}, np.zeros(len(status[part]), np.int64)
        counts[rows], status[part][rows] = rays["point_count"], rays["status"]
        yield part, {"point_count": counts, "status": status[part]}, placed(solver.model, traced, rays, points)


def placed(model: Model, pairs: Pairs, rays: Columns, points: Columns) -> Columns:
    """Points with all three coordinates. Those of a depth-only model lie in the vertical planes of their pairs."""
    if points.keys() & {"x_km", "latitude"}:
        lacking = {"y_km" if pairs.local else "latitude", "depth_km"} - points.keys()
        return points | {name: np.zeros(len(points["time"])) for name in lacking}
    assert pairs.source_position is not None and pairs.azimuth is not None
    ray = np.repeat(np.arange(len(pairs)), rays["point_count"])
    if "distance_deg" in points:
        heading = pairs.azimuth + 180 * (rays["arc_deg"] % 360 > 180)
        starts = pairs.source_position[:, 0][ray], pairs.source_position[:, 1][ray], heading[ray]
        latitude, longitude = destination(*starts, points["distance_deg"], model.flattening)
        return {"latitude": latitude, "longitude": longitude, **points}
    first, second, azimuth = *pairs.source_position[ray].T, pairs.azimuth[ray]
    if pairs.local:
        east, north = east_and_north(points["distance_km"], azimuth)
        return {"x_km": first + east, "y_km": second + north, **points}
    longitude, latitude, _ = ellipsoid(model).geod.fwd(second, first, azimuth, 1000 * points["distance_km"])
    return {"latitude": np.atleast_1d(latitude), "longitude": np.atleast_1d(longitude), **points}
