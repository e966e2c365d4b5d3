"""Every variable that a result or a store can hold, declared once with its units and meaning."""

from collections.abc import Iterable
from typing import Any

from numpy.typing import NDArray

from raypipe.results.status import Flag, Held, Status

# Dates have no units here: xarray gives them theirs when it stores them.
_DECLARED: dict[str, tuple[str | None, str]] = {
    # Models
    "depth": ("km", "depth"),
    "vp": ("km/s", "P speed"),
    "vs": ("km/s", "S speed"),
    "density": ("g/cm3", "density"),
    "qp": ("1", "quality factor of P"),
    "qs": ("1", "quality factor of S"),
    "vp_gradient": ("1/s", "growth of P speed with depth"),
    "vs_gradient": ("1/s", "growth of S speed with depth"),
    "x": ("km", "position, east"),
    "y": ("km", "position, north"),
    "z": ("km", "depth"),
    "mesh_corners": ("km", "position of a corner of a cell"),
    "interface_depth": ("km", "depth of the interface"),
    **{f"c{i}{j}": ("km2/s2", "elastic constant over density") for i in range(1, 7) for j in range(i, 7)},
    "table_numbers": ("1", "the distances, the depths and the values of one table after another"),
    # Reference-ray tables
    "boundary_depth": ("km", "depth of a boundary between shells"),
    "ray_parameter": ("s/rad", "ray parameter"),
    "ray_distance": ("rad", "distance that the ray covers from the top down to the boundary"),
    "ray_delay": ("s", "delay time that the ray gathers from the top down to the boundary"),
    # Picks
    "event_id": ("1", "event identifier"),
    "origin_time": (None, "origin time, UTC"),
    "event_latitude": ("degrees_north", "geographic latitude of the event"),
    "event_longitude": ("degrees_east", "longitude of the event"),
    "event_depth_km": ("km", "depth of the event"),
    "network": ("1", "network code"),
    "station": ("1", "station code"),
    "location": ("1", "location code"),
    "channel": ("1", "channel code"),
    "pick_id": ("1", "pick identifier"),
    "phase": ("1", "phase name as given"),
    "arrival_time": (None, "arrival time, UTC"),
    "station_latitude": ("degrees_north", "geographic latitude of the station"),
    "station_longitude": ("degrees_east", "longitude of the station"),
    "station_elevation_m": ("m", "height of the sensor above sea level"),
    "sensor_depth_m": ("m", "depth of the sensor under the ground"),
    "event_x_km": ("km", "position of the event, east"),
    "event_y_km": ("km", "position of the event, north"),
    "station_x_km": ("km", "position of the station, east"),
    "station_y_km": ("km", "position of the station, north"),
    "reported_distance_deg": ("degree", "distance as the bulletin gives it"),
    "reported_azimuth": ("degree", "azimuth from event to station as the bulletin gives it"),
    "reported_residual": ("s", "residual as the bulletin gives it"),
    "weight": ("1", "weight of the pick as the file gives it"),
    "time_uncertainty": ("s", "uncertainty of the arrival time as the file gives it"),
    "time_defining": ("1", "1 if the file's location used the pick's time, and 0 if it did not"),
    "line": ("1", "line or row of the input file, from 1"),
    # Details of picks
    "event_type": ("1", "type of the event as the file gives it"),
    "event_magnitude": ("1", "magnitude of the event"),
    "event_magnitude_type": ("1", "scale of the event's magnitude"),
    "event_horizontal_error_km": ("km", "error of the epicentre as the file gives it"),
    "event_depth_error_km": ("km", "error of the depth as the file gives it"),
    "event_rms": ("s", "root mean square of the event's residuals as the file gives it"),
    "reported_takeoff_angle": ("degree", "angle of the ray at the source, from straight down, as the file gives it"),
    "differential_time": ("s", "time of the first of two phases less that of the second"),
    "polarity": ("1", "first motion: 1 is up, -1 is down and 0 is undecidable"),
    "onset": ("1", "impulsive, emergent or questionable"),
    "evaluation_mode": ("1", "manual or automatic"),
    "amplitude": ("1", "amplitude, in the pick's amplitude_unit"),
    "amplitude_unit": ("1", "unit of the amplitude, if the file or its format gives one"),
    "period": ("s", "period at which the amplitude is measured"),
    "snr": ("1", "signal-to-noise ratio"),
    "coda_duration": ("s", "duration of the coda"),
    "station_magnitude": ("1", "magnitude from the pick's amplitude or coda"),
    "station_magnitude_type": ("1", "scale of the station magnitude"),
    "observed_slowness": ("s/degree", "horizontal slowness as it is measured at the station"),
    "observed_back_azimuth": ("degree", "back-azimuth as it is measured at the station"),
    "slowness_defining": ("1", "1 if the file's location used the pick's slowness, and 0 if it did not"),
    "back_azimuth_defining": ("1", "1 if the file's location used the pick's back-azimuth, and 0 if it did not"),
    # Arrivals
    "distance_deg": ("degree", "distance from the source"),
    "path_distance_deg": ("degree", "distance of the point from the source"),
    "path_distance_km": ("km", "horizontal distance of the point from the source"),
    "distance_km": ("km", "horizontal distance from the source"),
    "azimuth": ("degree", "azimuth from event to station, clockwise from north"),
    "time": ("s", "travel time"),
    "time_error": ("s", "the solver's estimate of the error in the travel time"),
    "slowness": ("s/degree", "horizontal slowness, dT/dΔ"),
    "slowness_km": ("s/km", "horizontal slowness, dT/dx"),
    "takeoff_angle": ("degree", "angle of the ray at the source, from straight down"),
    "incidence_angle": ("degree", "angle of the ray at the receiver, from straight up"),
    "takeoff_azimuth": ("degree", "heading of the ray at the source, clockwise from north"),
    "back_azimuth": ("degree", "direction from which the ray arrives, clockwise from north"),
    "takeoff_slowness": ("s/km", "horizontal slowness at the source"),
    "vertical_slowness": ("s/km", "upward slowness at the receiver"),
    "gradient": ("s/km", "gradient of travel time"),
    "dt_dsource": ("s/km", "derivative of travel time with the source's position"),
    "iterations": ("1", "number of iterations that the ray took"),
    "miss_km": ("km", "distance by which the ray misses the receiver"),
    "caustic_count": ("1", "number of caustics that the ray has touched"),
    "anomaly_delay": ("s", "time in the gridded model less that in its reference model"),
    "source": ("1", "name of the source"),
    "from_point": ("1", "1 if the field spreads from the source itself; 0 if from an interface or the grid's faces"),
    "node_count": ("1", "number of nodes in the station's table"),
    "arrival_count": ("1", "number of arrivals that the pick has"),
    "dt_ddepth": ("s/km", "derivative of travel time with source depth"),
    "arc_deg": ("degree", "angle that the ray covers; over 180 for a major arc"),
    "branch": ("1", "name of the branch that gave the time"),
    "status": ("1", "ok, or why there is no result"),
    "flags": ("1", "caveats on the result"),
    "t_star": ("s", "integral of 1/Q over travel time"),
    "spreading": ("km2/s", "relative geometrical spreading: distance times speed in a uniform medium"),
    "coefficient": ("1", "reflection or transmission coefficient for displacement; along a ray, their product"),
    "normalised_coefficient": ("1", "the same, normalised to energy flux"),
    "angle": ("degree", "angle of incidence"),
    "critical_angle": ("degree", "angle of incidence past which the scattered wave does not travel"),
    "brewster_angle": ("degree", "angle of incidence at which the coefficient vanishes, or nearly"),
    "dt_dvp": ("s2/km", "derivative of travel time with the layer's P speed"),
    "dt_dvs": ("s2/km", "derivative of travel time with the layer's S speed"),
    "ellipticity_term": ("s", "change of time in the flattened planet"),
    "elevation_term": ("s", "change of time for the height of the station"),
    "bounce_term": ("s", "change of time for the height of the bounce point"),
    "crust_term": ("s", "change of time for the crust at the station, the source and the bounce points"),
    # Residuals
    "observed_time": ("s", "arrival time less origin time, or the differential time"),
    "predicted_time": ("s", "travel time in the model, corrections included"),
    "residual": ("s", "observed less predicted time"),
    "ellipticity_correction": ("s", "ellipticity correction"),
    "elevation_correction": ("s", "station elevation correction"),
    "bounce_correction": ("s", "bounce-point correction"),
    "crust_correction": ("s", "crustal correction"),
    "station_correction": ("s", "the station's term for the phase"),
    "relative_residual": ("s", "residual less the mean of the event's residuals of that phase"),
    "slowness_residual": ("s/degree", "observed less predicted slowness"),
    "back_azimuth_residual": ("degree", "observed less predicted back-azimuth"),
    # Station terms
    "term_network": ("1", "network code"),
    "term_station": ("1", "station code"),
    "term_phase": ("1", "phase name"),
    "station_term": ("s", "delay of the phase at the station"),
    "plain_residual": ("s", "residual at the new origin, without station terms"),
    "term_latitude": ("degrees_north", "latitude of the event whose residual this is"),
    "term_longitude": ("degrees_east", "longitude of the event whose residual this is"),
    "term_x_km": ("km", "position of the event whose residual this is, east"),
    "term_y_km": ("km", "position of the event whose residual this is, north"),
    "term_depth_km": ("km", "depth of the event whose residual this is"),
    "term_pick_count": ("1", "number of residuals that the term is estimated from"),
    # Relocated events
    "event": ("1", "event identifier"),
    "event_time": (None, "origin time, UTC"),
    "event_index": ("1", "place of the pick's event along `event`"),
    "pick_index": ("1", "place of the pick in its catalogue"),
    "shift_km": ("km", "distance by which the epicentre has moved"),
    "shift_azimuth": ("degree", "direction in which the epicentre has moved, clockwise from north"),
    "shift_depth_km": ("km", "change of depth"),
    "shift_time": ("s", "change of origin time"),
    "depth_held": ("1", "free, or why the depth was held"),
    "ellipse_major_km": ("km", "semi-major axis of the epicentre's 90% ellipse"),
    "ellipse_minor_km": ("km", "semi-minor axis of the epicentre's 90% ellipse"),
    "ellipse_azimuth": ("degree", "direction of the ellipse's major axis, clockwise from north"),
    "depth_error_km": ("km", "half width of the depth's 90% interval"),
    "origin_time_error": ("s", "half width of the origin time's 90% interval"),
    "covariance": ("km2, km s, s2", "covariance of the origin: east, north and down in km, and time in s"),
    "rms_before": ("s", "weighted root mean square of the residuals at the given origin"),
    "rms_after": ("s", "weighted root mean square of the residuals at the new origin"),
    "repeat_count": ("1", "number of picks that are left out because they repeat a phase at a sensor"),
    "trial_time": (None, "origin time of the best origin that was found, whatever the status, UTC"),
    "trial_latitude": ("degrees_north", "latitude of the best origin that was found"),
    "trial_longitude": ("degrees_east", "longitude of the best origin that was found"),
    "trial_x_km": ("km", "position of the best origin that was found, east"),
    "trial_y_km": ("km", "position of the best origin that was found, north"),
    "trial_depth_km": ("km", "depth of the best origin that was found"),
    "pick_count": ("1", "number of picks that locate the event"),
    "station_count": ("1", "number of stations that those picks are at"),
    "gap": ("degree", "largest gap in azimuth between those stations"),
    "secondary_gap": ("degree", "largest gap in azimuth that the loss of one of those stations leaves"),
    "gt5": ("1", "whether those stations meet the criteria for an epicentre that is good to 5 km"),
    "depth_phase_depth_km": ("km", "depth from the delays of depth phases alone"),
    "depth_phase_spread_km": ("km", "scaled median absolute deviation of the depths that single depth phases give"),
    "depth_phase_count": ("1", "number of depth phases that give that depth"),
    "sample_latitude": ("degrees_north", "latitude of a sample of the posterior"),
    "sample_longitude": ("degrees_east", "longitude of a sample of the posterior"),
    "sample_x_km": ("km", "position of a sample of the posterior, east"),
    "sample_y_km": ("km", "position of a sample of the posterior, north"),
    "sample_depth_km": ("km", "depth of a sample of the posterior"),
    "sample_shift_time": ("s", "origin time of a sample, after the given one or else after the event's first pick"),
    "cluster": ("1", "cluster of linked events, from 0 for the largest; -1 for an event without links"),
    "unlinked": ("1", "whether the event has no links, and keeps the origin that it has alone"),
    "link_count": ("1", "number of events that differential times link the event to"),
    "relative_error_km": ("km", "half width of the 90% interval of the place among its neighbours: east, north, down"),
    "pick_difference_residual": ("s", "median over the event's pairs of their median absolute residual of picks"),
    "correlation_residual": ("s", "median over the event's pairs of their median absolute residual of correlations"),
    "residual_before": ("s", "residual at the given origin, without station terms"),
    "residual_after": ("s", "residual at the new origin"),
    "location_weight": ("1", "weight of the pick in its event's location, from 0 to 1"),
    # Paths
    "point_count": ("1", "number of points on the ray"),
    "path_time": ("s", "travel time from the source to the point"),
    "depth_km": ("km", "depth"),
    "path_length_km": ("km", "length of the ray from the source"),
    "wave": ("1", "type of wave by which the ray reaches the point"),
    "latitude": ("degrees_north", "geographic latitude"),
    "longitude": ("degrees_east", "longitude"),
    "x_km": ("km", "position, east"),
    "y_km": ("km", "position, north"),
    # Conversions, and tables over distance and depth
    "mode": ("1", "converted wave"),
    "delay": ("s", "time after the direct wave"),
    "offset_km": ("km", "distance from the station to where the last leg leaves the depth"),
    "bounce_distance_deg": ("degree", "distance from the source to a depth phase's bounce"),
    # Tomography
    "entry_count": ("1", "number of entries in the pick's row of the matrix"),
    "ray_length_km": ("km", "length of the whole ray"),
    "outside_km": ("km", "length of the ray outside the grid"),
    "cell": ("1", "column of the matrix: the cell, in C order over the dimensions of hit_count"),
    "length_km": ("km", "length of the ray in the cell"),
    "hit_count": ("1", "number of rays that cross the cell"),
    "p_slowness_anomaly": ("s/km", "back-projected anomaly of P slowness"),
    "s_slowness_anomaly": ("s/km", "back-projected anomaly of S slowness"),
}
_DECLARED |= {
    "arrival_travel_time": _DECLARED["time"],
    "arrival_slowness": _DECLARED["slowness_km"],
    **{
        f"arrival_{name}": _DECLARED[name]
        for name in (
            "takeoff_angle",
            "takeoff_azimuth",
            "incidence_angle",
            "back_azimuth",
            "spreading",
            "caustic_count",
        )
    },
}

_EXTRA_ATTRS: dict[str, dict[str, Any]] = {
    "status": {
        "flag_values": [int(status) for status in Status],
        "flag_meanings": " ".join(name.lower() for name in Status.__members__),
    },
    "flags": {
        "flag_masks": [int(flag) for flag in Flag],
        "flag_meanings": " ".join(name.lower() for name in Flag.__members__),
    },
    "depth_held": {
        "flag_values": [int(held) for held in Held],
        "flag_meanings": " ".join(name.lower() for name in Held.__members__),
    },
    "wave": {"flag_values": [0, 1], "flag_meanings": "P S"},
    "entry_count": {"sample_dimension": "entry"},
    "arrival_count": {"sample_dimension": "arrival"},
    "point_count": {"sample_dimension": "point"},
}


def attributes(name: str) -> dict[str, Any]:
    units, meaning = _DECLARED[name]
    return {"long_name": meaning} | ({"units": units} if units else {}) | _EXTRA_ATTRS.get(name, {})


def in_usual_order(names: Iterable[str]) -> list[str]:
    """What names a pick; then its residual, if it has one; then the rest as they are declared."""
    first: tuple[str, ...] = (
        "event_id",
        "station",
        "phase",
        "event",
        "status",
        "residual",
        "observed_time",
        "predicted_time",
    )
    first += ("event_time", "latitude", "longitude", "x_km", "y_km", "depth_km")
    return sorted(names, key=[*first, *_DECLARED].index)


def public_name(name: str) -> str:
    """The name under which a column is shown. Slowness has one name for its two units."""
    return "slowness" if name == "slowness_km" else name


def dims_over(dim: str, name: str, values: NDArray[Any]) -> tuple[str, ...]:
    """Those of a column, of a vector or of samples for each row, or of an origin's covariance."""
    if name.startswith("sample_"):
        return dim, "sample"
    return (dim, "unknown", "other_unknown") if values.ndim == 3 else (dim, "component")[: values.ndim]
