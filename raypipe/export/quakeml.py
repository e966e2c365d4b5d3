"""QuakeML 1.2: for each event an origin with an arrival for each pick, and the picks; or relocated origins alone."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from raypipe.errors import InputError
from raypipe.files.warnings import warn
from raypipe.location.origins import as_picks_have_them
from raypipe.results.columns import Columns, blank, take
from raypipe.results.status import Flag, Held, Status
from raypipe.runtime.files import replacing

_HEAD = """<?xml version="1.0" encoding="UTF-8"?>
<q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" xmlns="http://quakeml.org/xmlns/bed/1.2">
<eventParameters publicID="smi:local/raypipe">
"""
_TAIL = "</eventParameters>\n</q:quakeml>\n"
_URI = r"^(smi|quakeml):\w[\w\-.*()~']{2,}/[\w\-.*()~'][\w\-.*()+?~'=,;#/&]*$"
_ORIGIN = ("event_id", "origin_time", "event_latitude", "event_longitude", "event_depth_km")
# What a relocation says of an origin. With picks, each has a copy, whose name starts with `located_`.
LOCATED = (
    *("status", "depth_held", "origin_time_error", "depth_error_km", "rms_after", "pick_count", "station_count", "gap"),
    *("ellipse_major_km", "ellipse_minor_km", "ellipse_azimuth"),
)
_OF_ARRIVALS = ("azimuth", "distance_deg", "takeoff_angle", "residual")
_CONFIDENCE = "<confidenceLevel>90</confidenceLevel>"


def write_arrivals(batches: Iterable[Columns], path: Path, name: str) -> str:
    """Batches hold an event's picks together. One whose picks are apart within a batch is still written once."""
    events = picks = untimed = 0
    held: Columns = {}
    with replacing(path) as draft, draft.open("w", encoding="utf-8") as file:
        file.write(_HEAD)
        for batch, is_last in _marked(batches):
            _check(batch, name)
            timed = ~np.isnat(batch["arrival_time"])
            untimed += int(np.count_nonzero(~timed))
            batch = {key: np.concatenate([held.get(key, values[:0]), values[timed]]) for key, values in batch.items()}
            number = (
                pd.DataFrame({key: batch[key] for key in _ORIGIN})
                .groupby(list(_ORIGIN), sort=False, dropna=False)
                .ngroup()
                .to_numpy()
            )
            # The last event may go on in the next batch.
            waits = (number == number[-1:]) & (not is_last)
            held = {key: values[waits] for key, values in batch.items()}
            order = np.flatnonzero(~waits)[np.argsort(number[~waits], kind="stable")]
            file.write(_events({key: values[order] for key, values in batch.items()}, number[order], picks))
            events, picks = events + len(np.unique(number[order])), picks + len(order)
        file.write(_TAIL)
    if untimed:
        warn(f"{path}: {untimed:,} picks have no time, and QuakeML cannot hold them")
    return f"{picks:,} picks of {events:,} events"


def with_located(picks: Columns, events: Columns) -> Columns:
    """Relocated picks as `write_arrivals` takes them. Unless they have residuals, the relocation's serve."""
    unknown = {name: blank(len(picks["phase"]), np.dtype(float)) for name in _OF_ARRIVALS}
    copies = {f"located_{name}": events[name][picks["event_index"]] for name in LOCATED}
    used = {"weight": picks["location_weight"], "time_defining": np.sign(picks["location_weight"])}
    return unknown | {"residual": picks["residual_after"]} | picks | copies | used


def write_origins(batches: Iterable[Columns], path: Path, name: str) -> str:
    """Relocated events, without their picks."""
    count = 0
    with replacing(path) as draft, draft.open("w", encoding="utf-8") as file:
        file.write(_HEAD)
        for events in batches:
            origins = as_picks_have_them(events) | {"event_id": events["event"]}
            _check(origins | {"arrival_time": events["event_time"]}, name)
            serial = pa.array(count + np.arange(len(events["event"]))).cast(pa.string())
            file.write(_with_origins(origins | {f"located_{key}": events[key] for key in LOCATED}, serial, "", ""))
            count += len(serial)
        file.write(_TAIL)
    return f"{count:,} events"


def _marked(batches: Iterable[Columns]) -> Iterable[tuple[Columns, bool]]:
    """Each batch, and whether it is the last."""
    before = None
    for batch in batches:
        if before is not None:
            yield before, False
        before = batch
    if before is not None:
        yield before, True


def _check(batch: Columns, name: str) -> None:
    if "event_x_km" in batch:
        raise InputError(f"{name} are in local km, and QuakeML needs latitudes and longitudes")
    if not batch.keys() >= {*_ORIGIN, "arrival_time"}:
        raise InputError(f"{name} are of format version 1, which lacks the origins; run the project again")


def _joined(*parts: pa.Array | str) -> pa.Array:
    """Null wherever a part is."""
    return pc.binary_join_element_wise(*parts, "")


def _text(values: np.ndarray) -> pa.Array:
    """Values as XML's text, and null where there is none."""
    if values.dtype.kind == "M":
        return pa.array(np.datetime_as_string(values, "us", "UTC"), mask=np.isnat(values))
    text = pa.array(values, pa.string() if values.dtype.kind in "OUT" else None, from_pandas=True).cast(pa.string())
    for sign, name in (("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ('"', "&quot;")):
        text = pc.replace_substring(text, sign, name)
    return pc.replace_substring_regex(text, r"[\x00-\x1f\x{fffe}\x{ffff}]", " ")


def _element(name: str, content: pa.Array) -> pa.Array:
    """Nothing where there is no content. `a/b` is one element in another."""
    names = name.split("/")
    return _joined(
        "".join(f"<{each}>" for each in names), content, "".join(f"</{each}>" for each in names[::-1])
    ).fill_null("")


def _identifiers(given: np.ndarray, spare: pa.Array) -> pa.Array:
    """A name that is one of QuakeML's stays, so that what is written refers to the user's own picks and events."""
    names = pa.array(given, pa.string())
    return pc.if_else(pc.match_substring_regex(names, _URI), _text(given), spare)


def _events(rows: Columns, number: np.ndarray, written: int) -> str:
    if not len(number):
        return ""
    serial = pa.array(written + np.arange(len(number))).cast(pa.string())
    pick_id = _identifiers(rows["pick_id"], _joined("smi:local/pick/", serial))
    starts = np.flatnonzero(np.diff(number, prepend=-1))

    def by_event(text: pa.Array) -> pa.Array:
        return pc.binary_join(pa.ListArray.from_arrays(np.append(starts, len(number)), text), "")

    arrivals, picks = by_event(_arrivals(rows, pick_id, serial)), by_event(_picks(rows, pick_id))
    return _with_origins(take(rows, starts), serial.take(starts), arrivals, picks)


def _with_origins(origins: Columns, serial: pa.Array, arrivals: pa.Array | str, picks: pa.Array | str) -> str:
    origin_id, unknown = _joined("smi:local/origin/", serial), np.full(len(serial), np.nan)
    time_error, depth_error = (
        origins.get(f"located_{name}", unknown) for name in ("origin_time_error", "depth_error_km")
    )
    depth = _joined("<value>", _metres(origins["event_depth_km"]), "</value>", _uncertainty(_metres(depth_error)))
    origin = _joined(
        *("<preferredOriginID>", origin_id, '</preferredOriginID>\n<origin publicID="', origin_id, '">'),
        *("<time><value>", _text(origins["origin_time"]), "</value>", _uncertainty(_text(time_error)), "</time>"),
        *("<latitude><value>", _text(origins["event_latitude"]), "</value></latitude>"),
        *("<longitude><value>", _text(origins["event_longitude"]), "</value></longitude>"),
        _element("depth", depth),
        _quality(origins) if "located_status" in origins else "",
        *("\n", arrivals, "</origin>\n"),
    ).fill_null("")
    plain = pc.replace_substring_regex(pa.array(origins["event_id"], pa.string()), r"[^\w.-]", "_")
    event_id = _identifiers(origins["event_id"], _joined("smi:local/event/", plain))
    events = _joined('<event publicID="', event_id, '">\n', origin, picks, "</event>\n")
    return "".join(events.to_pylist())


def _metres(km: np.ndarray) -> pa.Array:
    return _text(np.round(1000 * km, 6))


def _uncertainty(text: pa.Array) -> pa.Array:
    return _joined("<uncertainty>", text, "</uncertainty>", _CONFIDENCE).fill_null("")


def _quality(origins: Columns) -> pa.Array:
    """An origin that was kept has only a comment that says why."""
    said = {name: origins[f"located_{name}"] for name in LOCATED}
    quality = _joined(
        *("<quality>", _element("usedPhaseCount", _text(said["pick_count"]))),
        _element("usedStationCount", _text(said["station_count"])),
        _element("standardError", _text(said["rms_after"])),
        *(_element("azimuthalGap", _text(said["gap"])), "</quality><originUncertainty>"),
        _element("minHorizontalUncertainty", _metres(said["ellipse_minor_km"])),
        _element("maxHorizontalUncertainty", _metres(said["ellipse_major_km"])),
        _element("azimuthMaxHorizontalUncertainty", _text(said["ellipse_azimuth"])),
        f"<preferredDescription>uncertainty ellipse</preferredDescription>{_CONFIDENCE}</originUncertainty>",
        _element("depthType", _text(np.where(said["depth_held"] == Held.FREE, "from location", "operator assigned"))),
    )
    why = np.array([f"not relocated: {each.name.lower()}" for each in Status], object)[said["status"]]
    return pc.if_else(said["status"] == Status.OK, quality, _element("comment/text", _text(why)))


def _picks(rows: Columns, pick_id: pa.Array) -> pa.Array:
    codes = (
        _joined(f' {name}Code="', _text(rows[name]), '"') for name in ("network", "station", "location", "channel")
    )
    is_rejected = rows["flags"] & Flag.REJECTED.value > 0
    return _joined(
        *('<pick publicID="', pick_id, '"><time>', _element("value", _text(rows["arrival_time"]))),
        *(_element("uncertainty", _text(rows["time_uncertainty"])), "</time><waveformID", *codes, "/>"),
        _element("phaseHint", _text(rows["phase"])),
        _element("evaluationStatus", pa.array(np.full(len(is_rejected), "rejected"), mask=~is_rejected)),
        "</pick>\n",
    )


def _arrivals(rows: Columns, pick_id: pa.Array, serial: pa.Array) -> pa.Array:
    weight = np.where(
        rows["time_defining"] == 0, 0.0, np.where(np.isnan(rows["weight"]), rows["time_defining"], rows["weight"])
    )
    return _joined(
        *('<arrival publicID="smi:local/arrival/', serial, '">', _element("pickID", pick_id)),
        _element("phase", _text(rows["phase"])),
        _element("azimuth", _text(rows["azimuth"])),
        _element("distance", _text(rows["distance_deg"])),
        _element("takeoffAngle/value", _text(rows["takeoff_angle"])),
        _element("timeResidual", _text(rows["residual"])),
        _element("timeWeight", _text(weight)),
        "</arrival>\n",
    )
