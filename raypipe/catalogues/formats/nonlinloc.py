"""NonLinLoc's .hyp files: a block for each event, whose phase lines give each station's place on the event's map."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from raypipe.catalogues.details import detail, name_unkept_lines
from raypipe.catalogues.formats.blocks import event_blocks, event_numbers, events_of_picks
from raypipe.catalogues.formats.identifiers import EventNamer
from raypipe.catalogues.formats.nonlinloc_obs import observations
from raypipe.catalogues.picks import from_events, rejection
from raypipe.errors import InputError
from raypipe.files.dates import moments
from raypipe.files.inputs import Input
from raypipe.files.lines import Lines, Mask, as_objects, forward_fill
from raypipe.geography.geodesy import KM_PER_DEGREE, Floats
from raypipe.geography.maps import Map, named_map
from raypipe.results.columns import Columns

NONLINLOC_EVENT = r'^NLLOC "'
# Before version 7, SIMPLE took a quarter of the meridian to be 10,000 km.
_OLD_SIMPLE = f" KmPerDegree {10_000 / 90}"
# The hypocentre is given both on the map and on the globe. With six digits, they agree to better than this.
_AGREEMENT_KM = 0.3
# StaLoc is beyond this for a station that NLLoc did not know.
_NOWHERE = 1e10
_UNKEPT_LINES = {
    "the statistics and errors of origins": "^(STATISTICS|STAT_GEOG|QML_|VPVSRATIO|SEARCH)",
    "focal mechanisms": r"^FOCALMECH .*nObs [1-9]",
    "scatter samples": "^SCATTER",
    "comments": '^COMMENT "[^"]',
}


def read_nonlinloc(source: Input) -> Iterator[Columns]:
    namer = EventNamer()
    for lines in event_blocks(source, NONLINLOC_EVENT):
        is_event, is_edge = lines.matching(NONLINLOC_EVENT), lines.matching(r"^(PHASE |END_PHASE|END_NLLOC|NLLOC )")
        in_phases = np.append(lines.matching("^PHASE "), False)[forward_fill(is_edge)]
        is_pick = in_phases & ~is_edge & lines.matching(r"\S")
        events = _events(source, lines, is_event, namer)
        picks = events_of_picks(source, events, event_numbers(lines, is_event, is_pick))
        yield _placed(source, picks | _phases(source, lines[is_pick]), events)


def _events(source: Input, lines: Lines, is_event: Mask, namer: EventNamer) -> Columns:
    def each_events(keyword: str) -> tuple[Lines, np.ndarray]:
        """The lines that start with a keyword, and which of them each event has."""
        has_it = lines.matching(f"^{keyword} ")
        index = np.full(is_event.sum(), -1)
        index[event_numbers(lines, is_event, has_it)] = np.arange(has_it.sum())
        return lines[has_it], index

    places, index = each_events("GEOGRAPHIC")
    words = places.words()
    places.refuse_lines(words.counts < 14, "expected a time, Lat, Long and Depth")
    stated = {"event_latitude": 9, "event_longitude": 11, "event_depth_km": 13}
    origins = {name: places.numbers(words[at], name) for name, at in stated.items()}
    events = from_events(
        origins | {"origin_time": moments(places, [words[at] for at in range(2, 8)], "the origin time")}, index
    )

    nodes, index = each_events("HYPOCENTER")
    events |= from_events({"x": nodes.numbers(nodes.words()[2], "x"), "y": nodes.numbers(nodes.words()[4], "y")}, index)
    transforms, index = each_events("TRANSFORM")
    events |= from_events({"transform": as_objects(transforms.text), "transform_line": transforms.lines}, index)
    signatures, index = each_events("SIGNATURE")
    events |= from_events({"is_old": signatures.matching(r"NLLoc:v[1-6]\.")}, index)
    qualities, index = each_events("QUALITY")
    rms, by_amplitude, by_duration = (
        detail(source, qualities.replaced(rf"^.*\s{word}\s+(\S+).*|.*", r"\1").text, word, least=least)
        for word, least in (("RMS", 0), ("Mamp", -9), ("Mdur", -9))
    )
    magnitude = np.where(np.isnan(by_amplitude), by_duration, by_amplitude)
    kinds = np.where(np.isnan(by_amplitude), "Md", "ML").astype(object)
    events |= from_events({"event_rms": rms, "event_magnitude": magnitude, "event_magnitude_type": kinds}, index)
    name_unkept_lines(source, lines, _UNKEPT_LINES)
    names, index = each_events("PUBLIC_ID")
    named = from_events({"id": as_objects(names.words()[1])}, index)["id"]
    events["event_id"] = namer.named(np.where(named == "None", "", named), events["origin_time"])
    return events | {"flags": rejection(lines[is_event].matching('"(REJECTED|ABORTED|IGNORED)"'))}


def _phases(source: Input, lines: Lines) -> Columns:
    """What was observed is left of the `>`, and what NLLoc made of it is on the right."""
    sides = lines.parts(r"^(?P<observed>.*?) > (?P<computed>.*)$", "expected a phase line with a `>`")
    observed, computed = (Lines(lines.path, lines.lines, text=sides[side]).words() for side in ("observed", "computed"))
    lines.refuse_lines(computed.counts < 8, "expected a whole phase line")
    names = ("TTpred", "Res", "Weight", "StaLoc X", "StaLoc Y", "StaLoc Z", "SDist", "SAzim")
    predicted, residual, weight, x, y, z, distance, azimuth = (
        lines.numbers(computed[at], name) for at, name in enumerate(names)
    )
    # For a pick that it did not use, NLLoc writes zeros.
    unused = (predicted == 0) & (weight == 0)
    unmeasured = (distance == 0) & (weight == 0)
    unknown = (np.abs(x) > _NOWHERE) | ((x == 0) & (y == 0) & (z == 0) & unmeasured)
    if (~unused).any():
        source.not_kept("NonLinLoc's predicted times, station delays and ray azimuths")
    dip = detail(source, computed[9], "RDip", least=0)
    return observations(source, lines, observed) | {
        "reported_takeoff_angle": np.where(detail(source, computed[10], "RQual") > 0, dip, np.nan),
        "weight": weight,
        "time_defining": np.sign(weight),
        "reported_residual": np.where(unused, np.nan, residual),
        "distance": np.where(unmeasured | unknown, np.nan, distance),
        "reported_azimuth": np.where(unmeasured | unknown, np.nan, azimuth),
        "station_x": np.where(unknown, np.nan, x),
        "station_y": np.where(unknown, np.nan, y),
        "station_elevation_m": np.where(unknown, np.nan, 0 - 1000 * z),
    }


def _placed(source: Input, picks: Columns, events: Columns) -> Columns:
    """The picks with their stations on the globe, or with TRANSFORM NONE in local km."""
    x, y, distance = picks.pop("station_x"), picks.pop("station_y"), picks.pop("distance")
    index, transforms = pd.factorize(picks["transform"])
    kinds = [[*transform.split(), "", ""][1] for transform in transforms]
    for kind in kinds:
        source.note("map", kind or "none given")
    if "NONE" in kinds:
        if len(set(kinds)) > 1:
            raise source.error("has some events in local km, with TRANSFORM NONE, and others on the globe")
        picks |= {"event_x_km": picks.pop("event_longitude"), "event_y_km": picks.pop("event_latitude")}
        return picks | {"station_x_km": x, "station_y_km": y, "reported_distance_deg": distance / KM_PER_DEGREE}
    for number, (transform, kind) in enumerate(zip(transforms, kinds, strict=True)):
        rows = index == number
        if not kind:  # without a map, StaLoc says nothing
            x[rows], y[rows] = np.nan, np.nan
        elif kind != "GLOBAL":
            mapped = {name: values[events["transform"] == transform] for name, values in events.items()}
            x[rows], y[rows] = _map_of(source, transform, mapped).to_longitude_latitude(x[rows], y[rows])
        if kind != "GLOBAL":
            distance[rows] /= KM_PER_DEGREE
    # NLLoc's distances are on its map, or from geographic latitudes, so they serve only where StaLoc is lacking.
    return picks | {
        "station_longitude": x,
        "station_latitude": y,
        "reported_distance_deg": np.where(np.isnan(x), distance, np.nan),
    }


def _map_of(source: Input, transform: str, events: Columns) -> Map:
    """The map, checked against the hypocentres."""

    def misfit_km(each: Map) -> Floats:
        x, y = each.to_xy(events["event_longitude"], events["event_latitude"])
        return np.nan_to_num(np.hypot(x - events["x"], y - events["y"]))

    line, names = int(events["transform_line"][0]), [transform]
    if re.search(r"\bSIMPLE\b", transform):
        names.insert(0 if events["is_old"][0] else 1, transform + _OLD_SIMPLE)
    try:
        best = min(map(named_map, names), key=lambda each: round(misfit_km(each).max(), 2))
    except InputError as error:
        raise source.error(str(error), line) from None
    if (misfit := misfit_km(best).max()) > _AGREEMENT_KM:
        raise source.error(f"on this map, GEOGRAPHIC is {misfit:.3g} km from HYPOCENTER", line)
    return best
