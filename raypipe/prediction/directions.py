"""The slowness and the back-azimuth with which a ray reaches its station, as an array measures them."""

import numpy as np

from raypipe.geography.geodesy import km_per_degree
from raypipe.models.base import Model
from raypipe.numerics.kernel import Floats
from raypipe.prediction.geometry import between_places
from raypipe.results.columns import Columns
from raypipe.solvers.shared.call import Pairs


def direction_residuals(picks: Columns, arrivals: Columns, pairs: Pairs, model: Model) -> Columns:
    """Observed less predicted, for what the catalogue has. A pick without a ray has NaN."""
    residuals = {}
    if "observed_slowness" in picks:
        per_km = arrivals.get("slowness_km")
        slowness = arrivals["slowness"] if per_km is None else per_km * km_per_degree(model.radius_km)
        residuals["slowness_residual"] = picks["observed_slowness"] - slowness
    if "observed_back_azimuth" in picks:
        back_azimuth = arrivals["back_azimuth"] if "back_azimuth" in arrivals else _back_azimuth(arrivals, pairs, model)
        residuals["back_azimuth_residual"] = turn(picks["observed_back_azimuth"] - back_azimuth)
    return {name: values + 0 * arrivals["time"] for name, values in residuals.items()}


def turn(degrees: Floats) -> Floats:
    """From −180 up to 180."""
    return (degrees + 180) % 360 - 180


def _back_azimuth(arrivals: Columns, pairs: Pairs, model: Model) -> Floats:
    """A ray along the major arc comes from the other side."""
    assert pairs.source_position is not None and pairs.receiver_position is not None
    if pairs.local:
        return np.asarray(arrivals["azimuth"] + 180)
    towards_event = between_places(pairs.receiver_position, pairs.source_position, model, not model.is_spherical)[2]
    return np.asarray(towards_event + 180 * (arrivals.get("arc_deg", 0) % 360 > 180))
