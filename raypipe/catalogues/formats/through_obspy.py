"""ObsPy's Catalog, which has a Python object for each pick."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from raypipe.catalogues.picks import ALL_TYPES
from raypipe.files.inputs import Input
from raypipe.results.columns import Columns
from raypipe.results.status import Flag

_POLARITIES = {"positive": 1, "negative": -1, "undecidable": 0}


def read_catalog(source: Input) -> Iterator[Columns]:
    """Every pick of every event, against the preferred origin. `line` counts the picks."""
    source.leave_out(sum(not event.picks for event in source.content), "events without picks")
    rows = [row for event in source.content for row in _event_rows(source, event)]
    if rows:
        columns = {name: np.array([row[name] for row in rows], ALL_TYPES[name]) for name in rows[0]}
        yield columns | {"line": np.arange(len(rows)) + 1}


def as_date(time: Any) -> np.datetime64:
    return np.datetime64("NaT") if time is None else np.datetime64(time.datetime)


def _event_rows(source: Input, event: Any) -> Iterator[dict[str, Any]]:
    from obspy.core.event import Amplitude, Arrival, Origin, StationMagnitude, WaveformStreamID

    preferred = [origin for origin in event.origins if origin.resource_id == event.preferred_origin_id]
    if len(event.origins) > 1 and not preferred:
        source.caution("some events have several origins and prefer none of them, so the first is used")
    origin = [*preferred, *event.origins, Origin()][0]
    arrivals, no_arrival = {str(arrival.pick_id): arrival for arrival in origin.arrivals}, Arrival()
    source.leave_out(
        len(arrivals.keys() - {str(pick.resource_id) for pick in event.picks}), "arrivals without a pick of their own"
    )
    is_rejected = origin.evaluation_status == "rejected" or event.event_type == "not existing"
    amplitudes, no_amplitude = {str(each.pick_id): each for each in event.amplitudes[::-1]}, Amplitude()
    magnitudes, no_magnitude = (
        {str(each.amplitude_id): each for each in event.station_magnitudes[::-1]},
        StationMagnitude(),
    )
    of_event = _event_details(event, origin)
    for pick in event.picks:
        amplitude = amplitudes.get(str(pick.resource_id), no_amplitude)
        details = of_event | _pick_details(pick, amplitude, magnitudes.get(str(amplitude.resource_id), no_magnitude))
        arrival = arrivals.get(str(pick.resource_id), no_arrival)
        stream = pick.waveform_id or WaveformStreamID()
        yield (
            {name: stream[f"{name}_code"] or "" for name in ("network", "station", "location", "channel")}
            | details
            | {
                "event_id": str(event.resource_id),
                "origin_time": as_date(origin.time),
                "event_latitude": origin.latitude,
                "event_longitude": origin.longitude,
                "event_depth_km": None if origin.depth is None else origin.depth / 1000,
                "pick_id": str(pick.resource_id),
                "phase": str(arrival.phase or pick.phase_hint or "").strip(),
                "arrival_time": as_date(pick.time),
                "time_uncertainty": _uncertainty(pick.time_errors),
                "reported_distance_deg": arrival.distance,
                "reported_takeoff_angle": arrival.takeoff_angle,
                "reported_azimuth": arrival.azimuth,
                "reported_residual": arrival.time_residual,
                "weight": arrival.time_weight,
                "time_defining": None if arrival.time_weight is None else arrival.time_weight > 0,
                "flags": Flag.REJECTED * (is_rejected or pick.evaluation_status == "rejected"),
            }
        )


def _event_details(event: Any, origin: Any) -> dict[str, Any]:
    preferred = [each for each in event.magnitudes if each.resource_id == event.preferred_magnitude_id]
    magnitude = [*preferred, *event.magnitudes, None][0]
    across = origin.origin_uncertainty and origin.origin_uncertainty.max_horizontal_uncertainty
    down = getattr(origin.depth_errors, "uncertainty", None)
    return {
        "event_type": event.event_type or "",
        "event_magnitude": magnitude.mag if magnitude else None,
        "event_magnitude_type": (magnitude and magnitude.magnitude_type) or "",
        "event_rms": origin.quality.standard_error if origin.quality else None,
        "event_horizontal_error_km": across / 1000 if across else None,
        "event_depth_error_km": None if down is None else down / 1000,
    }


def _pick_details(pick: Any, amplitude: Any, magnitude: Any) -> dict[str, Any]:
    is_duration = amplitude.unit == "s"
    return {
        "polarity": _POLARITIES.get(pick.polarity),
        "onset": pick.onset or "",
        "evaluation_mode": pick.evaluation_mode or "",
        "observed_slowness": pick.horizontal_slowness,
        "observed_back_azimuth": pick.backazimuth,
        "amplitude": None if is_duration else amplitude.generic_amplitude,
        "coda_duration": amplitude.generic_amplitude if is_duration else None,
        "amplitude_unit": amplitude.unit or "",
        "period": amplitude.period,
        "snr": amplitude.snr,
        "station_magnitude": magnitude.mag,
        "station_magnitude_type": magnitude.station_magnitude_type or "",
    }


def _uncertainty(errors: Any) -> float | None:
    if not errors or errors.uncertainty is not None:
        return errors.uncertainty if errors else None
    sides = [side for side in (errors.lower_uncertainty, errors.upper_uncertainty) if side is not None]
    return sum(sides) / len(sides) if sides else None
