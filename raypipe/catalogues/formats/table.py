"""Picks as one table, or as a table of picks and a table of events: text, a spreadsheet, Parquet or a DataFrame."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from raypipe.catalogues.formats.identifiers import whole_numbers
from raypipe.catalogues.picks import LATITUDES, LONGITUDES, from_events, rejection
from raypipe.catalogues.possible import check_unit_of_heights, checked_picks
from raypipe.catalogues.stations.sensors import SENSOR_DEPTH, sensor_heights
from raypipe.catalogues.tally import extents, extents_in_words
from raypipe.files.cells import find_header
from raypipe.files.headers import Column, Header
from raypipe.files.inputs import Input, counted
from raypipe.files.lines import Rows
from raypipe.files.refused import refuse_known
from raypipe.files.tables import read_table, read_whole_table
from raypipe.results.columns import Columns, factorized

_EVENT = ("event", "ev", "evt", "source", "src", "origin", "hypo", "eq")
_STATION = ("station", "sta", "st", "stn", "receiver", "rec")
# No earthquake is this deep in km.
_SURELY_METRES = 1000.0
_TRUTHS = {"1": 1.0, "true": 1.0, "t": 1.0, "yes": 1.0, "y": 1.0, "0": 0.0, "false": 0.0, "f": 0.0, "no": 0.0, "n": 0.0}


def _titles(owners: tuple[str, ...], *words: str) -> str:
    return " ".join(owner + word for owner in owners for word in words)


def _also(column: Column, aliases: str) -> Column:
    return replace(column, aliases=f"{column.aliases} {aliases}")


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
)


@dataclass(frozen=True)
class Events:
    """A table of events, by their identifiers."""

    source: Input
    table: Columns

    def rows_of(self, event_ids: np.ndarray) -> np.ndarray:
        index, names = factorized(event_ids)
        return pd.Index(self.table["event_id"]).get_indexer(names)[index]


def read_events_table(source: Input) -> Events:
    refuse_known(source, "a table of events")
    source.note("format", "table of events")
    rows, table = read_whole_table(source, EVENTS_TABLE, "a table of events")
    table = checked_picks(source, rows, _on_globe_or_local(source, table))
    table["event_id"] = whole_numbers(table["event_id"])
    again = pd.Index(table["event_id"]).duplicated()
    rows.refuse(again, lambda row: f"the event {table['event_id'][row]!r} is given twice")
    source.note("counts", counted(len(again), "event"))
    source.note("extent", extents_in_words(extents(table, "event_", {})))
    source.finish()
    return Events(source, table)


def read_picks_table(source: Input, events: Events | None) -> Iterator[Columns]:
    columns = ONE_TABLE if events is None else PICKS_TABLE
    header = find_header(source, columns)
    if events is None and header.lacks(columns):
        _refuse_half(source)
    has_picks = np.zeros(0 if events is None else len(events.table["event_id"]), bool)
    for rows, table in read_table(source, columns, "a catalogue"):
        picks = _readings(source, rows, header, table)
        if events is None:
            yield _on_globe_or_local(source, picks)
            continue
        index = events.rows_of(picks["event_id"])
        has_picks[index[index >= 0]] = True
        if len(index) and (index < 0).all():
            source.caution(
                f"picks such as those of event {picks['event_id'][0]!r} have no event in {events.source.path}"
            )
        picks["phase"] = _wave_names(picks["phase"])
        yield from_events(events.table, index) | picks
    if not has_picks.all():
        source.note("events", f"{has_picks.sum():,} of the {len(has_picks):,} events have picks in this file")


def _refuse_half(source: Input) -> None:
    """A table that has only the picks, or only the events."""
    lacking = set(find_header(source, ONE_TABLE).lacks(ONE_TABLE))
    if lacking >= {"origin_time", "event_depth_km"} and not find_header(source, PICKS_TABLE).lacks(PICKS_TABLE[1:]):
        raise source.error("has picks but no origins; give a table of those as `events`, and each pick an event_id")
    if lacking >= {"station", "phase"} and not find_header(source, EVENTS_TABLE).lacks(EVENTS_TABLE):
        raise source.error("has events but no picks; give it as `events`, beside a table of picks")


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
    if "time_defining" in table:
        table["time_defining"] = _truths(rows, table["time_defining"])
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
