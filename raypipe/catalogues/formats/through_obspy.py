"""ObsPy's Catalog, and the Nordic files that ObsPy reads for us. These are Python objects, one for each pick."""

import io
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from raypipe.catalogues.formats.identifiers import EventNamer
from raypipe.catalogues.picks import PICK_TYPES
from raypipe.files.inputs import Input
from raypipe.files.text import text_blocks
from raypipe.results.columns import Columns, factorized
from raypipe.results.status import Flag

NORDIC_EVENT = r"^ \d{4} [ \d]\d[ \d]\d.[ \d]\d[ \d]\d [ \d]\d\.\d.{59}1\s*$"


def read_catalog(source: Input) -> Iterator[Columns]:
    """Every pick of every event, against the preferred origin. `line` counts the picks."""
    yield from _picks(source, source.content, has_identifiers=True)


def read_nordic(source: Input) -> Iterator[Columns]:
    """ObsPy gets the text, never the path, which it would take for a glob, an archive or an address."""
    import obspy

    text = "\n".join(block for _, block in text_blocks(source.path, source.options.encoding)) + "\n"
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=DeprecationWarning)
            catalog = obspy.read_events(io.BytesIO(text.encode("latin-1", "replace")), format="NORDIC")
    except Exception as error:  # ObsPy's readers raise many types
        raise source.error(f"cannot be read as Nordic: {error}") from error
    yield from _picks(source, catalog, has_identifiers=False)


def as_date(time: Any) -> np.datetime64:
    return np.datetime64("NaT") if time is None else np.datetime64(time.datetime)


def _picks(source: Input, catalog: Any, has_identifiers: bool) -> Iterator[Columns]:
    source.leave_out(sum(not event.picks for event in catalog), "events without picks")
    rows = [row for event in catalog for row in _event_rows(source, event, has_identifiers)]
    if rows:
        columns = {name: np.array([row[name] for row in rows], PICK_TYPES[name]) for name in rows[0]}
        if not has_identifiers:  # ObsPy makes up random ones
            events, _ = factorized(columns["event_id"])
            times = columns["origin_time"][np.unique(events, return_index=True)[1]]
            columns["event_id"] = EventNamer().named(np.full(len(times), "", object), times)[events]
        yield columns | {"line": np.arange(len(rows)) + 1}


def _event_rows(source: Input, event: Any, has_identifiers: bool) -> Iterator[dict[str, Any]]:
    from obspy.core.event import Arrival, Origin, WaveformStreamID

    preferred = [origin for origin in event.origins if origin.resource_id == event.preferred_origin_id]
    if len(event.origins) > 1 and not preferred and has_identifiers:
        source.caution("some events have several origins and prefer none of them, so the first is used")
    origin = [*preferred, *event.origins, Origin()][0]
    arrivals, no_arrival = {str(arrival.pick_id): arrival for arrival in origin.arrivals}, Arrival()
    source.leave_out(
        len(arrivals.keys() - {str(pick.resource_id) for pick in event.picks}), "arrivals without a pick of their own"
    )
    is_rejected = origin.evaluation_status == "rejected" or event.event_type == "not existing"
    for pick in event.picks:
        arrival = arrivals.get(str(pick.resource_id), no_arrival)
        stream = pick.waveform_id or WaveformStreamID()
        yield {name: stream[f"{name}_code"] or "" for name in ("network", "station", "location", "channel")} | {
            "event_id": str(event.resource_id),
            "origin_time": as_date(origin.time),
            "event_latitude": origin.latitude,
            "event_longitude": origin.longitude,
            "event_depth_km": None if origin.depth is None else origin.depth / 1000,
            "pick_id": str(pick.resource_id) if has_identifiers else "",
            "phase": str(arrival.phase or pick.phase_hint or "").strip(),
            "arrival_time": as_date(pick.time),
            "time_uncertainty": _uncertainty(pick.time_errors),
            "reported_distance_deg": arrival.distance,
            "reported_azimuth": arrival.azimuth,
            "reported_residual": arrival.time_residual,
            "weight": arrival.time_weight,
            "time_defining": None if arrival.time_weight is None else arrival.time_weight > 0,
            "flags": Flag.REJECTED * (is_rejected or pick.evaluation_status == "rejected"),
        }


def _uncertainty(errors: Any) -> float | None:
    if not errors or errors.uncertainty is not None:
        return errors.uncertainty if errors else None
    sides = [side for side in (errors.lower_uncertainty, errors.upper_uncertainty) if side is not None]
    return sum(sides) / len(sides) if sides else None
