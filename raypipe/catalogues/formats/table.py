"""Picks as one table, or as a table of picks and a table of events: text, a spreadsheet, Parquet or a DataFrame."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from raypipe.catalogues.details import DETAIL_TYPES, evaluation_modes, onsets, polarities
from raypipe.catalogues.formats.identifiers import whole_numbers
from raypipe.catalogues.picks import LATITUDES, LONGITUDES, PICK_TYPES, rejection
from raypipe.catalogues.possible import check_unit_of_heights
from raypipe.catalogues.stations.sensors import SENSOR_DEPTH, sensor_heights
from raypipe.files.cells import find_header
from raypipe.files.headers import Column, Header, plain_title
from raypipe.files.inputs import Input
from raypipe.files.lines import Rows
from raypipe.files.tables import read_table, read_whole_table
from raypipe.phases.differences import parts_of
from raypipe.results.columns import Columns, blank, by_text, is_blank

_EVENT = ("event", "ev", "evt", "source", "src", "origin", "hypo", "eq")
_STATION = ("station", "sta", "st", "stn", "receiver", "rec")
# No earthquake is this deep in km.
_SURELY_METRES = 1000.0
_NO_VALUE = ("", "?", "_", "nan", "none", "null", "unknown")
_TRUTHS = {"1": 1.0, "true": 1.0, "t": 1.0, "yes": 1.0, "y": 1.0, "0": 0.0, "false": 0.0, "f": 0.0, "no": 0.0, "n": 0.0}


def _titles(owners: tuple[str, ...], *words: str) -> str:
    return " ".join(owner + word for owner in owners for word in words)


def _also(column: Column, aliases: str) -> Column:
    return replace(column, aliases=f"{column.aliases} {aliases}")


def _detail(name: str, aliases: str = "", kind: Literal["text", "number"] | None = None) -> Column:
    unit = "km" if name.endswith("_km") else None
    kind = kind or ("text" if DETAIL_TYPES[name].hasobject else "number")
    return Column(name, kind, f"{plain_title(name.removesuffix('_km'))} {aliases}", unit=unit, is_detail=True)


_EVENT_ID = Column("event_id", "text", "eventid evid event eventname eventnumber eqid eventindex eventidx", True)
_ORIGIN_TIME = Column("origin_time", "time", "origintime otime origin eventtime sourcetime t0 ot", required=True)
_EVENT_X = Column("event_x_km", "number", _titles(_EVENT, "x"), unit="km")
_EVENT_Y = Column("event_y_km", "number", _titles(_EVENT, "y"), unit="km")
_HYPOCENTRE = (
    Column("event_latitude", "number", _titles((*_EVENT, ""), "latitude", "lat", "la"), bounds=LATITUDES),
    Column("event_longitude", "number", _titles((*_EVENT, ""), "longitude", "lon", "long", "lo"), bounds=LONGITUDES),
    Column(
        "event_depth_km",
        "number",
        _titles((*_EVENT, ""), "depth", "dep", "dp", "z"),
        required=True,
        unit="km",
        unit_setting="depth_unit",
        surely_metres=_SURELY_METRES,
    ),
)
_CODE = Column("station", "text", _titles(_STATION, "", "code", "name", "id") + " seedid traceid", required=True)
_ARRIVAL_TIME = Column(
    "arrival_time", "time", "arrivaltime picktime phasetime timepick arrival atime onset pick time", True
)
_PHASE = Column("phase", "text", "phase phasename phasehint phasetype iphase pha", required=True)
_READING = (
    Column("differential_time", "number", "differentialtime difftime"),
    Column("network", "text", "network net networkcode"),
    Column("location", "text", "locationcode location loc"),
    Column("channel", "text", "channel channelcode cha chan component comp"),
    Column("pick_id", "text", "pickid pickidx pickindex arid"),
    Column("station_latitude", "number", _titles(_STATION, "latitude", "lat", "la"), bounds=LATITUDES),
    Column("station_longitude", "number", _titles(_STATION, "longitude", "lon", "long", "lo"), bounds=LONGITUDES),
    Column("station_x_km", "number", _titles(_STATION, "x"), unit="km"),
    Column("station_y_km", "number", _titles(_STATION, "y"), unit="km"),
    Column(
        "station_elevation_m",
        "number",
        _titles((*_STATION, ""), "elevation", "elev", "el", "altitude", "alt", "height"),
        unit="m",
        unit_setting="elevation_unit",
    ),
    replace(SENSOR_DEPTH, aliases=_titles(("sensor", "burial", "local", *_STATION), "depth", "dep", "dp")),
    Column("reported_distance_deg", "number", "reporteddistance", bounds=(0, 180)),
    Column("reported_azimuth", "number", "reportedazimuth", bounds=LONGITUDES),
    Column("reported_residual", "number", "reportedresidual residual timeresidual"),
    Column("weight", "number", "weight timeweight pickweight phasescore probability prob score"),
    Column("time_uncertainty", "number", "timeuncertainty uncertainty timeerror pickerror sigma"),
    Column("time_defining", "text", "timedefining defining tdef timeused"),
    Column("evaluation", "text", "evaluationstatus rejected flags"),
    _detail("polarity", "phasepolarity ppolarity pol firstmotion fm", "text"),
    _detail("onset", "phaseonset onsettype", "text"),
    _detail("evaluation_mode"),
    _detail("amplitude", "phaseamplitude amp phaseamp"),
    _detail("period", "per"),
    _detail("observed_slowness", "horizontalslowness slowness slow"),
    _detail("observed_back_azimuth", "backazimuth"),
    *map(_detail, ("amplitude_unit", "snr", "coda_duration", "station_magnitude", "station_magnitude_type")),
    *map(_detail, ("slowness_defining", "back_azimuth_defining", "reported_takeoff_angle")),
)
_EVENT_DETAILS = (
    _detail("event_magnitude", "magnitude mag"),
    _detail("event_magnitude_type", "magnitudetype magtype"),
    _detail("event_horizontal_error_km", "horizontalerror eh erh"),
    _detail("event_depth_error_km", "deptherror ez erz"),
    _detail("event_rms", "rms"),
    _detail("event_type"),
)
ONE_TABLE = (
    _also(_EVENT_ID, "id"),
    _ORIGIN_TIME,
    *_HYPOCENTRE,
    _EVENT_X,
    _EVENT_Y,
    _CODE,
    _PHASE,
    _ARRIVAL_TIME,
    *_READING,
    *_EVENT_DETAILS,
)
# The further titles are those of GaMMA, PyOcto and PhaseNet.
PICKS_TABLE = (
    _EVENT_ID,
    _also(_CODE, "id"),
    _also(_PHASE, "type"),
    _also(_ARRIVAL_TIME, "timestamp peaktime"),
    *_READING,
)
EVENTS_TABLE = (
    _also(_EVENT_ID, "idx id index"),
    _also(_ORIGIN_TIME, "time datetime timestamp"),
    *_HYPOCENTRE,
    _also(_EVENT_X, "x"),
    _also(_EVENT_Y, "y"),
    *_EVENT_DETAILS,
)


def read_events_table(source: Input) -> tuple[Rows, Columns]:
    rows, table = read_whole_table(source, EVENTS_TABLE, "a table of events")
    return rows, _on_globe_or_local(source, table)


def read_picks_table(source: Input, has_events: bool) -> Iterator[Columns]:
    """With `has_events`, any origins in the table are not read."""
    has_origins = not has_events and _has_origins(source)
    columns = _as_titled(source, _as_timed(source, ONE_TABLE if has_origins else PICKS_TABLE))
    header = find_header(source, columns)
    for rows, table in read_table(source, columns, "a catalogue"):
        picks = _readings(source, rows, header, table)
        yield _on_globe_or_local(source, picks) if has_origins else picks | {"phase": _wave_names(picks["phase"])}


def _has_origins(source: Input) -> bool:
    """False for a table of picks alone. One of events alone is refused."""
    lacking = set(find_header(source, ONE_TABLE).lacks(ONE_TABLE))
    of_picks = find_header(source, PICKS_TABLE).lacks(_as_timed(source, PICKS_TABLE))
    if lacking >= {"origin_time", "event_depth_km"} and set(of_picks) <= {"event_id"}:
        if of_picks:
            raise source.error("has picks but no origins and no event_id; associate the picks with events first")
        return False
    if lacking >= {"station", "phase"} and not find_header(source, EVENTS_TABLE).lacks(EVENTS_TABLE):
        raise source.error("has events but no picks; give it as `events`, beside a table of picks")
    return True


def _as_timed(source: Input, columns: tuple[Column, ...]) -> tuple[Column, ...]:
    """Differential times or relative residuals may take the place of arrival times."""
    header = find_header(source, columns)
    names = {match.column.name for match in header.matches}
    if source.options.relative_to is not None:
        needed = "reported_residual"
    elif "differential_time" in names:
        needed = ""
    elif "reported_residual" in names and header.lacks(columns) == ["arrival_time"]:
        raise source.error("has residuals and no arrival_time; name their model with `relative_to`")
    else:
        return columns
    changed = ("arrival_time", needed)
    return tuple(replace(each, required=each.name == needed) if each.name in changed else each for each in columns)


def _as_titled(source: Input, columns: tuple[Column, ...]) -> tuple[Column, ...]:
    """Some titles have two meanings, which the other titles tell apart."""
    header, taken = find_header(source, columns), set()
    titles = set(map(plain_title, header.titles))
    if "predictedtime" in titles:  # in our own residuals these are predictions
        taken |= {("observed_slowness", "slowness"), ("observed_back_azimuth", "backazimuth")}
    if titles >= {"time", "polarity"}:  # the attributes of ObsPy's picks
        taken.add(("arrival_time", "onset"))
    elif any(
        match.column.name == "arrival_time" and "onset" in header.titles[match.position].lower()
        for match in header.matches
    ):
        taken.add(("onset", "onset"))
    return tuple(
        replace(
            column, aliases=" ".join(alias for alias in column.aliases.split() if (column.name, alias) not in taken)
        )
        for column in columns
    )


def _on_globe_or_local(source: Input, table: Columns) -> Columns:
    if table.keys() >= {"event_latitude", "event_longitude"}:
        return {name: values for name, values in table.items() if name != "event_x_km"}
    if "event_x_km" not in table:
        raise source.error("the header needs event_latitude and event_longitude, or else event_x_km and event_y_km")
    return table


def _wave_names(phases: np.ndarray) -> np.ndarray:
    """Pickers write p and s for the waves, and not for their up-going rays."""
    return np.where(phases == "p", "P", np.where(phases == "s", "S", phases))


def _readings(source: Input, rows: Rows, header: Header, table: Columns) -> Columns:
    stated = {match.column.name for match in header.matches if match.unit}
    if "station_elevation_m" in table.keys() - stated:
        check_unit_of_heights(source, table["station_elevation_m"])
    if SENSOR_DEPTH.name in table:
        ground = table.get("station_elevation_m", np.full(len(rows.lines), np.nan))
        # Our own export gives the sensor's height already.
        if not {"sensor_depth_m", "station_elevation_m", "line"} <= set(header.titles):
            heights = sensor_heights(source, rows, ground, table[SENSOR_DEPTH.name], SENSOR_DEPTH.name in stated)
            table["station_elevation_m"], table[SENSOR_DEPTH.name] = heights
    table.setdefault("arrival_time", blank(len(rows.lines), PICK_TYPES["arrival_time"]))
    if "differential_time" in table:
        names = table["phase"]
        is_wrong = ~np.isnan(table["differential_time"]) & by_text(lambda name: not parts_of(name)[0], names, bool)
        rows.refuse(is_wrong, lambda row: f"a differential_time needs two phases, as S-P has, not {names[row]!r:.40}")
    if "time_defining" in table:
        table["time_defining"] = _truths(rows, table["time_defining"])
    for name, meanings in (("polarity", polarities), ("onset", onsets), ("evaluation_mode", evaluation_modes)):
        if name in table:
            words, table[name] = table[name], meanings(table[name])
            is_unknown = is_blank(table[name]) & by_text(lambda word: word.lower() not in _NO_VALUE, words, bool)
            source.leave_out(is_unknown.sum(), f"values of {name} that are not known")
    if "evaluation" in table:
        words = pd.Series(table.pop("evaluation"), dtype=str).str.lower()
        is_yes = words.map(_TRUTHS).eq(1) & ("rejected" in map(str.lower, header.titles))
        table["flags"] = rejection((words.str.contains("rejected") | is_yes).to_numpy(bool))
    return table | {"event_id": whole_numbers(table["event_id"]), "line": rows.lines}


def _truths(rows: Rows, words: np.ndarray) -> np.ndarray:
    plain = pd.Series(whole_numbers(words), dtype=str).str.lower()
    values = plain.map(_TRUTHS).to_numpy(float)
    is_other = np.isnan(values) & ~plain.isin(["", "nan", "-"]).to_numpy()
    rows.refuse(is_other, lambda row: f"time_defining is neither true nor false: {words[row]!r:.40}")
    return values
