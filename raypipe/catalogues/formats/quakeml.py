"""QuakeML, and SeisComP's XML. They have the same picks and origins, but only QuakeML nests them in events."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from raypipe.catalogues.details import detail, evaluation_modes, onsets, polarities
from raypipe.catalogues.formats.blocks import events_of_picks
from raypipe.catalogues.picks import LATITUDES, LONGITUDES, from_events, rejection
from raypipe.files.dates import DateReader
from raypipe.files.inputs import Input
from raypipe.files.lines import Rows, as_objects, matches
from raypipe.files.xml import Select, Selected, read_xml
from raypipe.results.columns import Columns

_EVENT = {"id": "@publicID", "preferred": "preferredOriginID", "type": "type", "magnitude": "preferredMagnitudeID"}
_ORIGIN = (
    {
        "id": "@publicID",
        "status": "evaluationStatus",
        "rms": "quality/standardError",
        "depth_error": "depth/uncertainty",
    }
    | {name: f"{name}/value" for name in ("time", "latitude", "longitude", "depth")}
    | {"horizontal_error": "originUncertainty/maxHorizontalUncertainty"}
)
_ARRIVAL = {"origin": "../@publicID", "pick": "pickID", "residual": "timeResidual"} | {
    name: name for name in ("phase", "distance", "azimuth")
}
_PICK = (
    {"id": "@publicID", "time": "time/value", "phase": "phaseHint", "status": "evaluationStatus"}
    | {name: f"time/{name}" for name in ("uncertainty", "lowerUncertainty", "upperUncertainty")}
    | {name: f"waveformID/@{name}Code" for name in ("network", "station", "location", "channel")}
    | {"polarity": "polarity", "onset": "onset", "evaluation_mode": "evaluationMode"}
    | {"observed_slowness": "horizontalSlowness/value", "observed_back_azimuth": "backazimuth/value"}
)
_AMPLITUDE = {"id": "@publicID", "pick": "pickID", "period": "period/value", "snr": "snr", "unit": "unit"}
_MAGNITUDE = {"id": "@publicID", "type": "type"}
_STATION_MAGNITUDE = {"amplitude": "amplitudeID", "type": "type"}
_QUAKEML = (
    Select("event", _EVENT),
    Select("event/origin", _ORIGIN),
    Select(
        "event/origin/arrival",
        _ARRIVAL
        | {"weight": "timeWeight", "takeoff": "takeoffAngle/value"}
        | {"slowness_defining": "horizontalSlownessWeight", "back_azimuth_defining": "backazimuthWeight"},
    ),
    Select("event/pick", _PICK),
    Select("event/amplitude", _AMPLITUDE | {"value": "genericAmplitude/value"}),
    Select("event/stationMagnitude", _STATION_MAGNITUDE | {"value": "mag/value"}),
    Select("event/magnitude", _MAGNITUDE | {"value": "mag/value"}),
)
_SEISCOMP = (
    Select("event", _EVENT),
    Select("event/originReference", {"id": "."}),
    Select("origin", _ORIGIN | {"horizontal_error": "uncertainty/maxHorizontalUncertainty"}),
    Select(
        "origin/arrival",
        _ARRIVAL
        | {"weight": "weight", "used": "timeUsed", "takeoff": "takeOffAngle"}
        | {"slowness_defining": "horizontalSlownessUsed", "back_azimuth_defining": "backazimuthUsed"},
    ),
    Select("pick", _PICK),
    Select("amplitude", _AMPLITUDE | {"value": "amplitude/value"}),
    Select("origin/stationMagnitude", _STATION_MAGNITUDE | {"value": "magnitude/value"}),
    Select("origin/magnitude", _MAGNITUDE | {"value": "magnitude/value", "origin": "../@publicID"}),
    Select("focalMechanism", {}),
)


def read_quakeml(source: Input) -> Iterator[Columns]:
    """Every pick of every event, against the preferred origin, or else the first."""
    for events, origins, arrivals, picks, amplitudes, station_magnitudes, magnitudes in read_xml(source, _QUAKEML):
        chosen = _chosen_origins(source, events, origins.parent, origins.fields["id"])
        # An origin's identifier is empty, or not its own, in some files; so the event's number goes with each.
        chosen_ids = np.append(as_objects(origins.fields["id"]), "")[chosen]
        is_chosen = as_objects(arrivals.fields["origin"]) == chosen_ids[arrivals.parent]
        arrival_keys = _keys(arrivals.parent, arrivals.fields["pick"])
        pick_keys = _keys(picks.parent, picks.fields["id"])
        arrival = _find(pick_keys, arrival_keys.filter(is_chosen), np.flatnonzero(is_chosen))
        source.leave_out(
            is_chosen.sum() - len(np.unique(arrival[arrival >= 0])), "arrivals without a pick of their own"
        )
        of_events = _events(source, events, origins, chosen, per_km=1000)
        of_events |= _magnitudes(source, events, magnitudes, magnitudes.parent)
        amplitude = _find(pick_keys, _keys(amplitudes.parent, amplitudes.fields["pick"]))
        picked = _picks(source, picks) | _amplitudes(source, amplitudes, station_magnitudes, amplitude)
        yield _joined(
            events_of_picks(source, of_events, picks.parent), picked, from_events(_arrivals(source, arrivals), arrival)
        )


def read_seiscomp(source: Input) -> Iterator[Columns]:
    """Every pick, once for each event that has it. The events come last, so the tables are held until then."""
    batches = list(read_xml(source, _SEISCOMP))
    if not batches:
        return
    events, references, origins, arrivals, picks, amplitudes, station_magnitudes, magnitudes, _ = map(
        _whole, zip(*batches, strict=True)
    )
    event_counts = [len(batch[0].parent) for batch in batches]
    holder = references.parent + np.repeat(
        np.cumsum(event_counts) - event_counts, [len(batch[1].parent) for batch in batches]
    )
    owner = _find(origins.fields["id"], references.fields["id"], holder)
    owner = np.where(owner >= 0, owner, _find(origins.fields["id"], events.fields["preferred"]))
    # An origin that no event has stands for an event of its own.
    loose = np.flatnonzero(owner < 0)
    owner[loose] = len(events.parent) + np.arange(len(loose))
    names = origins.fields["id"].take(loose)
    own = {"id": names, "preferred": names, "type": pa.repeat("", len(loose)), "magnitude": pa.repeat("", len(loose))}
    events = _whole([events, Selected(Rows(source.path, origins.rows.lines[loose]), own, loose)])
    chosen = _chosen_origins(source, events, owner, origins.fields["id"])

    origin = _find(arrivals.fields["origin"], origins.fields["id"])
    links = pd.DataFrame({"pick": _find(arrivals.fields["pick"], picks.fields["id"]), "event": owner[origin]})
    links["arrival"] = np.where(chosen[links["event"]] == origin, links.index, -1)
    source.leave_out(((links["pick"] < 0) & (links["arrival"] >= 0)).sum(), "arrivals without a pick of their own")
    links = links.sort_values(["pick", "event", "arrival"]).drop_duplicates(["pick", "event"], keep="last")
    rows = pd.DataFrame({"pick": np.arange(len(picks.parent))}).merge(links, how="left").fillna(-1).astype(int)
    of_events = _events(source, events, origins, chosen, per_km=1)
    of_events |= _magnitudes(
        source, events, magnitudes, owner[_find(magnitudes.fields["origin"], origins.fields["id"])]
    )
    located = events_of_picks(source, of_events, rows["event"].to_numpy())
    amplitude = _find(picks.fields["id"], amplitudes.fields["pick"])
    picked = _picks(source, picks) | _amplitudes(source, amplitudes, station_magnitudes, amplitude)
    picked = from_events(picked, rows["pick"].to_numpy())
    yield _joined(located, picked, from_events(_arrivals(source, arrivals), rows["arrival"].to_numpy()))


def _whole(parts: Sequence[Selected]) -> Selected:
    rows = Rows(parts[0].rows.path, np.concatenate([part.rows.lines for part in parts]))
    fields = {name: pa.concat_arrays([part.fields[name] for part in parts]) for name in parts[0].fields}
    return Selected(rows, fields, np.concatenate([part.parent for part in parts]))


def _keys(numbers: np.ndarray, names: pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(pa.array(numbers).cast(pa.string()), names, " ")


def _find(keys: pa.Array, among: pa.Array, values: np.ndarray | None = None) -> np.ndarray:
    """Where each key first is among some others, or the value there; −1 if it is not."""
    places = pc.index_in(keys, among).fill_null(-1).to_numpy().astype(np.int64)
    return places if values is None else np.append(values, -1)[places]


def _chosen_origins(source: Input, events: Selected, owner: np.ndarray, origin_ids: pa.Array) -> np.ndarray:
    """For each event, its preferred origin, or else its first; −1 if it has none."""
    chosen = _preferred_or_first(events.fields["preferred"], owner, origin_ids)
    is_preferred = np.append(as_objects(origin_ids), "")[chosen] == as_objects(events.fields["preferred"])
    if (~is_preferred & (np.bincount(owner, minlength=len(chosen)) > 1)).any():
        source.caution("some events have several origins and prefer none of them, so the first is used")
    return chosen


def _preferred_or_first(preferred_ids: pa.Array, owner: np.ndarray, ids: pa.Array) -> np.ndarray:
    numbers = np.arange(len(preferred_ids))
    preferred = _find(_keys(numbers, preferred_ids), _keys(owner, ids))
    return np.where(preferred >= 0, preferred, _find(pa.array(numbers), pa.array(owner, pa.int64())))


def _events(source: Input, events: Selected, origins: Selected, chosen: np.ndarray, per_km: float) -> Columns:
    rows, text = origins.rows, origins.fields
    if len(origins.parent) > np.count_nonzero(chosen >= 0):
        source.not_kept("origins that are not preferred")
    every = {
        "event_rms": detail(source, text["rms"], "standardError"),
        "event_horizontal_error_km": detail(source, text["horizontal_error"], "maxHorizontalUncertainty") / per_km,
        "event_depth_error_km": detail(source, text["depth_error"], "the depth's uncertainty") / per_km,
        "origin_time": DateReader().read(rows, text["time"], "the origin time"),
        "event_latitude": rows.numbers(text["latitude"], "the latitude", LATITUDES),
        "event_longitude": rows.numbers(text["longitude"], "the longitude", LONGITUDES),
        "event_depth_km": rows.numbers(text["depth"], "the depth") / per_km,
        "is_rejected": matches(text["status"], "^rejected$"),
    }
    found = from_events(every, chosen) | {
        "event_id": as_objects(events.fields["id"]),
        "event_type": as_objects(events.fields["type"]),
    }
    return found | {"is_rejected": found["is_rejected"] | matches(events.fields["type"], "^not existing$")}


def _magnitudes(source: Input, events: Selected, magnitudes: Selected, owner: np.ndarray) -> Columns:
    """Each event's preferred one, or else its first."""
    chosen = _preferred_or_first(events.fields["magnitude"], owner, magnitudes.fields["id"])
    if len(owner) > np.count_nonzero(chosen >= 0):
        source.not_kept("magnitudes that are not preferred")
    values = detail(source, magnitudes.fields["value"], "magnitude")
    return from_events(
        {"event_magnitude": values, "event_magnitude_type": as_objects(magnitudes.fields["type"])}, chosen
    )


def _amplitudes(source: Input, amplitudes: Selected, magnitudes: Selected, chosen: np.ndarray) -> Columns:
    """The amplitude that is `chosen` for each pick, with the first station magnitude that is made from it."""
    text = amplitudes.fields
    source.leave_out(
        len(amplitudes.parent) - len(np.unique(chosen[chosen >= 0])), "amplitudes that are not a pick's first"
    )
    of_stations = {
        "station_magnitude": detail(source, magnitudes.fields["value"], "a station's magnitude"),
        "station_magnitude_type": as_objects(magnitudes.fields["type"]),
    }
    value, is_duration = detail(source, text["value"], "amplitude"), matches(text["unit"], "^s$")
    every = from_events(of_stations, _find(text["id"], magnitudes.fields["amplitude"])) | {
        "amplitude": np.where(is_duration, np.nan, value),
        "coda_duration": np.where(is_duration, value, np.nan),
        "amplitude_unit": as_objects(text["unit"]),
        "period": detail(source, text["period"], "period"),
        "snr": detail(source, text["snr"], "snr"),
    }
    found = from_events(every, chosen)
    if np.count_nonzero(~np.isnan(found["station_magnitude"])) < len(magnitudes.parent):
        source.not_kept("station magnitudes that are not a pick's first")
    return found


def _picks(source: Input, picks: Selected) -> Columns:
    rows, text = picks.rows, picks.fields
    even, lower, upper = (
        rows.numbers(text[name], name) for name in ("uncertainty", "lowerUncertainty", "upperUncertainty")
    )
    return {name: as_objects(text[name]) for name in ("network", "station", "location", "channel", "phase")} | {
        **{name: detail(source, text[name], name) for name in ("observed_slowness", "observed_back_azimuth")},
        "polarity": polarities(text["polarity"]),
        "onset": onsets(text["onset"]),
        "evaluation_mode": evaluation_modes(text["evaluation_mode"]),
        "pick_id": text["id"].to_numpy(zero_copy_only=False),
        "arrival_time": DateReader().read(rows, text["time"], "the pick's time"),
        "time_uncertainty": np.where(np.isnan(even), (np.fmin(lower, upper) + np.fmax(lower, upper)) / 2, even),
        "is_rejected": matches(text["status"], "^rejected$"),
        "line": rows.lines,
    }


def _arrivals(source: Input, arrivals: Selected) -> Columns:
    rows, text = arrivals.rows, arrivals.fields
    weight = rows.numbers(text["weight"], "the weight")
    defining = np.sign(weight)
    if "used" in text:
        defining = np.select(
            [matches(text["used"], "(?i)^(false|0)$"), matches(text["used"], "(?i)^(true|1)$") & (weight != 0)],
            [0, 1],
            defining,
        )
    others = {name: text[name] for name in ("slowness_defining", "back_azimuth_defining")}
    return {
        name: np.select([matches(each, "(?i)^true|^[0.]*[1-9]"), matches(each, ".")], [1, 0], np.nan)
        for name, each in others.items()
    } | {
        "reported_takeoff_angle": detail(source, text["takeoff"], "the take-off angle"),
        "phase": as_objects(text["phase"]),
        "reported_distance_deg": rows.numbers(text["distance"], "the distance"),
        "reported_azimuth": rows.numbers(text["azimuth"], "the azimuth"),
        "reported_residual": rows.numbers(text["residual"], "the residual"),
        "weight": weight,
        "time_defining": defining,
    }


def _joined(events: Columns, picks: Columns, arrivals: Columns) -> Columns:
    """The arrival's name for the phase outranks the pick's hint."""
    phase = np.where(arrivals["phase"] == "", picks["phase"], arrivals["phase"])
    return (
        events | picks | arrivals | {"phase": phase, "flags": rejection(events["is_rejected"] | picks["is_rejected"])}
    )
