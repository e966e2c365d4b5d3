"""The derivatives of travel time with the position of the source."""

import numpy as np

from raypipe.geography.geodesy import km_per_degree
from raypipe.models.base import Model
from raypipe.numerics.kernel import Floats
from raypipe.results.columns import Columns


def source_derivatives(model: Model, arrivals: Columns, depth: Floats) -> Floats:
    """∂T/∂x = −p, where p is the ray's slowness vector at the source. Over (pick, east or north or down), in s/km.

    East and north are measured at the surface, so that they are moves of the epicentre.
    """
    heading = arrivals["azimuth"]
    if "takeoff_azimuth" in arrivals:
        heading, slowness = arrivals["takeoff_azimuth"], arrivals["takeoff_slowness"]
        if model.is_spherical:
            slowness = slowness * (1 - depth / model.radius_km)
    elif "slowness_km" in arrivals:
        slowness = arrivals["slowness_km"]
    else:
        way = np.where(arrivals["arc_deg"] % 360 > 180, -1, 1)  # a ray along the major arc leaves away from its station
        slowness = way * arrivals["slowness"] / km_per_degree(model.radius_km)
    east, north = -slowness * np.sin(np.radians(heading)), -slowness * np.cos(np.radians(heading))
    derivatives = np.column_stack([east, north, arrivals["dt_ddepth"]])
    derivatives[np.isnan(derivatives)] = 0.0  # as for an event at its station
    return derivatives


def takeoff_angles(model: Model, derivatives: Floats, depth: Floats) -> Floats:
    """In degrees from straight down, of the rays that have some `source_derivatives`."""
    east, north, down = derivatives.T
    horizontal = np.sqrt(east**2 + north**2) / (1 - depth / model.radius_km if model.is_spherical else 1)
    return np.asarray(np.degrees(np.arctan2(horizontal, -down)))
