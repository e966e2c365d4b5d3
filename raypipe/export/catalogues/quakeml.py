"""QuakeML 1.2: for each event an origin with an arrival for each pick, and the picks; or relocated origins alone."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raypipe.catalogues.codes import by_station, station_code
from raypipe.catalogues.details import DETAIL_TYPES
from raypipe.export.catalogues.ellipsoids import ellipsoids
from raypipe.export.catalogues.events import Catalogue, Events, distinct, escaped
from raypipe.export.catalogues.output import A_TIME, Output, Text, is_rejected, joined, strings
from raypipe.results.columns import by_text
from raypipe.results.status import Held, Status

_HEAD = """<?xml version="1.0" encoding="UTF-8"?>
<q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" xmlns="http://quakeml.org/xmlns/bed/1.2">
<eventParameters publicID="smi:local/raypipe">
"""
_TAIL = "</eventParameters>\n</q:quakeml>\n"
_URI = r"^(smi|quakeml):[A-Za-z0-9][\w\-.*()~']{2,}/[\w\-.*()~'][\w\-.*()+?~'=,;/&]*(#[\w\-.*()+?~'=,;/&]*)?$"
# The schema's limits. That of an identifier leaves room for a number after it.
_LONGEST_URI, _LONGEST_CODE, _LONGEST_TYPE = 245, 8, 32
_CONFIDENCE = "<confidenceLevel>90</confidenceLevel>"
_ELLIPSOID = (
    *("semiMajorAxisLength", "semiMinorAxisLength", "semiIntermediateAxisLength"),
    *("majorAxisPlunge", "majorAxisAzimuth", "majorAxisRotation"),
)
# Each of our units as one of QuakeML's, and how many of that it is.
_UNITS = {"nm": ("m", 1e-9), "nm/s": ("m/s", 1e-9), "": ("", 1.0)} | {
    unit: (unit, 1.0) for unit in ("m", "m/s", "m/(s*s)", "m*s", "dimensionless")
}


def write_quakeml(catalogue: Catalogue, output: Output) -> None:
    """A catalogue that has no `phase` is a list of origins."""
    catalogue.require_latitudes("QuakeML")
    names, has_picks = catalogue.event_names(_event_uri), "phase" in catalogue.variables
    output.write(_HEAD)
    for batch in output.batches(catalogue, (*DETAIL_TYPES, "time_uncertainty"), *[A_TIME] * has_picks):
        arrivals = picks = ""
        if has_picks:
            pick_id = _pick_uris(batch)
            arrivals = batch.gathered(_arrivals(batch, pick_id))
            picks = batch.gathered(joined(_picks(batch, pick_id, output), _amplitudes(batch, pick_id, output)))
        origins = batch.origins
        name = _text(names[origins["event_number"]])
        content = _kind(origins), _origins(origins, arrivals), _magnitudes(origins, output), picks
        output.write(joined('<event publicID="', name, '">\n', *content, "</event>\n"))
    output.write(_TAIL)


def _event_uri(name: str) -> str:
    """A name that is one of QuakeML's stays, so that what is written refers to the user's own events."""
    return (name if re.match(_URI + r"\Z", name, re.ASCII) else f"smi:local/event/{escaped(name)}")[:_LONGEST_URI]


def _pick_uris(batch: Events) -> pa.Array:
    given = strings(batch["pick_id"])
    plain = pc.if_else(pc.match_substring_regex(given, r"^[\w.-]+$"), joined("smi:local/pick/id/", given), given)
    is_uri = pc.match_substring_regex(plain, _URI).to_numpy(False) & (
        pc.binary_length(plain).to_numpy() <= _LONGEST_URI
    )
    return _text(distinct(pc.if_else(is_uri, plain, _uris("pick", batch["pick_number"])).to_numpy(False)))


def _uris(kind: str, numbers: np.ndarray) -> pa.Array:
    return joined(f"smi:local/{kind}/", _text(numbers))


def _text(values: np.ndarray) -> pa.Array:
    """Values as XML's text, and null where there is none."""
    if values.dtype.kind == "M":
        return pa.array(np.datetime_as_string(values, "us", "UTC"), mask=np.isnat(values))
    if values.dtype.kind not in "OUT":
        return pa.array(values, mask=~np.isfinite(values)).cast(pa.string())
    text = strings(values)
    for sign, name in (("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ('"', "&quot;")):
        text = pc.replace_substring(text, sign, name)
    return pc.replace_substring_regex(text, r"[\x00-\x1f\x{fffe}\x{ffff}]", " ")


def _element(name: str, values: np.ndarray | pa.Array) -> pa.Array:
    """Nothing where there is no value. `a/b` is one element in another."""
    names, content = name.split("/"), _text(values) if isinstance(values, np.ndarray) else values
    opening, closing = "".join(f"<{each}>" for each in names), "".join(f"</{each}>" for each in names[::-1])
    return pc.if_else(pc.equal(content, ""), "", joined(opening, content, closing)).fill_null("")


def _limited(values: np.ndarray, longest: int, what: str, output: Output) -> pa.Array:
    is_long = pc.utf8_length(strings(values)).to_numpy() > longest
    output.refuse(is_long, strings(values), what, f"it is longer than {longest} characters")
    return _text(values)


def _metres(km: np.ndarray) -> np.ndarray:
    return np.round(1000 * km, 6)


def _kind(origins: Events) -> Text:
    """A type that QuakeML does not list becomes a comment."""
    if "event_type" not in origins.picks:
        return ""
    from obspy.core.event.header import EventType

    is_listed = by_text(set(EventType.keys()).__contains__, origins["event_type"], bool)
    return pc.if_else(
        is_listed, _element("type", origins["event_type"]), _element("comment/text", origins["event_type"])
    )


def _origins(origins: Events, arrivals: Text) -> pa.Array:
    def uncertainty(values: np.ndarray) -> pa.Array:
        return joined("<uncertainty>", _text(values), "</uncertainty>", _CONFIDENCE).fill_null("")

    origin_id = _uris("origin", origins["event_number"])
    depth_error = joined(
        uncertainty(_metres(origins["located_depth_error_km"])),
        _element("uncertainty", _metres(origins["event_depth_error_km"])),
    )
    return joined(
        *(_element("preferredOriginID", origin_id), '\n<origin publicID="', origin_id, '">'),
        *("<time><value>", _text(origins["origin_time"]), "</value>"),
        *(uncertainty(origins["located_origin_time_error"]), "</time>"),
        *("<latitude><value>", _text(origins["event_latitude"]), "</value></latitude>"),
        *("<longitude><value>", _text(origins["event_longitude"]), "</value></longitude>"),
        _element("depth", joined("<value>", _text(_metres(origins["event_depth_km"])), "</value>", depth_error)),
        _element("quality/standardError", origins["event_rms"]),
        _element("originUncertainty/maxHorizontalUncertainty", _metres(origins["event_horizontal_error_km"])),
        _quality(origins) if "located_status" in origins.picks else "",
        *("\n", arrivals, "</origin>\n"),
    ).fill_null("")


def _quality(origins: Events) -> pa.Array:
    """An origin that was kept has only a comment that says why."""
    shape = ellipsoids(origins["located_covariance"], origins["located_ellipse_major_km"])
    values = *map(_metres, shape[:3]), *shape[3:]
    is_free, status = origins["located_depth_held"] == Held.FREE, origins["located_status"]
    quality = joined(
        *("<quality>", _element("usedPhaseCount", origins["located_pick_count"])),
        _element("usedStationCount", origins["located_station_count"]),
        _element("standardError", origins["located_rms_after"]),
        *(_element("azimuthalGap", origins["located_gap"]), "</quality><originUncertainty>"),
        _element("minHorizontalUncertainty", _metres(origins["located_ellipse_minor_km"])),
        _element("maxHorizontalUncertainty", _metres(origins["located_ellipse_major_km"])),
        _element("azimuthMaxHorizontalUncertainty", origins["located_ellipse_azimuth"]),
        _element("confidenceEllipsoid", joined(*map(_element, _ELLIPSOID, values))),
        f"<preferredDescription>uncertainty ellipse</preferredDescription>{_CONFIDENCE}</originUncertainty>",
        _element("depthType", np.where(is_free, "from location", "operator assigned")),
    )
    why = np.array([f"not relocated: {each.name.lower()}" for each in Status], object)[status]
    return pc.if_else(status == Status.OK, quality, _element("comment/text", why))


def _magnitudes(origins: Events, output: Output) -> pa.Array:
    name = _uris("magnitude", origins["event_number"])
    return joined(
        *(_element("preferredMagnitudeID", name), '<magnitude publicID="', name, '">'),
        *("<mag><value>", _text(origins["event_magnitude"]), "</value></mag>"),
        _element("type", _limited(origins["event_magnitude_type"], _LONGEST_TYPE, "type of magnitude", output)),
        "</magnitude>\n",
    ).fill_null("")


def _picks(batch: Events, pick_id: pa.Array, output: Output) -> pa.Array:
    codes = {name: batch[name] for name in ("network", "location", "channel")}
    codes["station"] = by_station(station_code, batch.picks)
    sensor = (
        joined(f' {name}Code="', _limited(codes[name], _LONGEST_CODE, f"{name} code", output), '"') for name in codes
    )
    polarity = batch["polarity"]
    return joined(
        *('<pick publicID="', pick_id, '"><time>', _element("value", batch["arrival_time"])),
        *(_element("uncertainty", batch["time_uncertainty"]), "</time><waveformID", *sensor, "/>"),
        _element("horizontalSlowness/value", batch["observed_slowness"]),
        _element("backazimuth/value", batch["observed_back_azimuth"]),
        _element("onset", batch["onset"]),
        _element("phaseHint", batch["phase"]),
        _element(
            "polarity",
            np.select([polarity > 0, polarity < 0, polarity == 0], ["positive", "negative", "undecidable"], ""),
        ),
        _element("evaluationMode", batch["evaluation_mode"]),
        _element("evaluationStatus", np.where(is_rejected(batch), "rejected", "")),
        "</pick>\n",
    )


def _amplitudes(batch: Events, pick_id: pa.Array, output: Output) -> Text:
    """With the durations of codas, and the stations' magnitudes."""
    if not batch.picks.keys() & {"amplitude", "coda_duration", "station_magnitude"}:
        return ""
    unit = by_text(lambda name: _UNITS.get(name, ("other", 1.0))[0], batch["amplitude_unit"])
    factor = by_text(lambda name: _UNITS.get(name, ("other", 1.0))[1], batch["amplitude_unit"], float)
    name, coda, magnitude = (_uris(kind, batch["pick_number"]) for kind in ("amplitude", "coda", "stationMagnitude"))
    of_amplitudes = joined(
        *('<amplitude publicID="', name, '"><genericAmplitude><value>', _text(batch["amplitude"] * factor)),
        *("</value></genericAmplitude>", _element("unit", unit), _element("period/value", batch["period"])),
        *(_element("snr", batch["snr"]), _element("pickID", pick_id), "</amplitude>\n"),
    )
    of_codas = joined(
        *('<amplitude publicID="', coda, '"><genericAmplitude><value>', _text(batch["coda_duration"])),
        *("</value></genericAmplitude><type>END</type><unit>s</unit>", _element("pickID", pick_id), "</amplitude>\n"),
    )
    source = pc.if_else(of_amplitudes.is_valid(), name, pc.if_else(of_codas.is_valid(), coda, ""))
    of_magnitudes = joined(
        *(
            '<stationMagnitude publicID="',
            magnitude,
            '">',
            _element("originID", _uris("origin", batch["event_number"])),
        ),
        *("<mag><value>", _text(batch["station_magnitude"]), "</value></mag>", _element("amplitudeID", source)),
        _element("type", _limited(batch["station_magnitude_type"], _LONGEST_TYPE, "type of magnitude", output)),
        "</stationMagnitude>\n",
    )
    return joined(*(each.fill_null("") for each in (of_amplitudes, of_codas, of_magnitudes)))


def _arrivals(batch: Events, pick_id: pa.Array) -> pa.Array:
    """Without residuals of ours, the angles and the residual are the catalogue's own."""

    def ours_or_given(name: str) -> np.ndarray:
        return batch[name if name in batch.picks else f"reported_{name}"]

    is_stated = ~np.isnan(batch["weight"]) | ~np.isnan(batch["time_defining"])
    return joined(
        *('<arrival publicID="', _uris("arrival", batch["pick_number"]), '">', _element("pickID", pick_id)),
        *("<phase>", _text(batch["phase"]), "</phase>"),
        _element("azimuth", ours_or_given("azimuth")),
        _element("distance", ours_or_given("distance_deg")),
        _element("takeoffAngle/value", ours_or_given("takeoff_angle")),
        _element("timeResidual", ours_or_given("residual")),
        _element("timeWeight", np.where(is_stated, batch.weights(), np.nan)),
        _element("horizontalSlownessWeight", batch["slowness_defining"]),
        _element("backazimuthWeight", batch["back_azimuth_defining"]),
        "</arrival>\n",
    )
