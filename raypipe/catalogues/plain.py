"""The plain picks table, as delimited text, a spreadsheet or Parquet."""

from collections.abc import Iterator
from pathlib import Path

from raypipe.catalogues.picks import LATITUDES, LONGITUDES
from raypipe.errors import file_error
from raypipe.reading.headers import Column
from raypipe.reading.options import ReadOptions
from raypipe.reading.tables import read_table
from raypipe.variables import Columns

_EVENT = ("event", "ev", "evt", "source", "src", "origin", "hypo", "eq")
_STATION = ("station", "sta", "st", "stn", "receiver", "rec")
# No earthquake is this deep in km.
_SURELY_METRES = 1000.0


def _titles(owners: tuple[str, ...], *words: str) -> str:
    return " ".join(owner + word for owner in owners for word in words)


COLUMNS = (
    Column("event_id", "text", "eventid evid event eventname eventnumber eqid id", required=True),
    Column("origin_time", "time", "origintime otime origin eventtime sourcetime t0 ot", required=True),
    Column("event_latitude", "number", _titles((*_EVENT, ""), "latitude", "lat", "la"), bounds=LATITUDES),
    Column("event_longitude", "number", _titles((*_EVENT, ""), "longitude", "lon", "long", "lo"), bounds=LONGITUDES),
    Column("event_x_km", "number", _titles(_EVENT, "x"), unit="km"),
    Column("event_y_km", "number", _titles(_EVENT, "y"), unit="km"),
    Column(
        "event_depth_km",
        "number",
        _titles((*_EVENT, ""), "depth", "dep", "dp", "z"),
        required=True,
        unit="km",
        surely_metres=_SURELY_METRES,
    ),
    Column("network", "text", "network net networkcode"),
    Column("station", "text", _titles(_STATION, "", "code", "name", "id"), required=True),
    Column("phase", "text", "phase phasename phasehint phasetype iphase pha", required=True),
    Column("arrival_time", "time", "arrivaltime picktime phasetime arrival atime onset pick time", required=True),
    Column("station_latitude", "number", _titles(_STATION, "latitude", "lat", "la"), bounds=LATITUDES),
    Column("station_longitude", "number", _titles(_STATION, "longitude", "lon", "long", "lo"), bounds=LONGITUDES),
    Column("station_x_km", "number", _titles(_STATION, "x"), unit="km"),
    Column("station_y_km", "number", _titles(_STATION, "y"), unit="km"),
    Column("station_elevation_m", "number", _titles((*_STATION, ""), "elevation", "elev", "el"), unit="m"),
    Column("reported_distance_deg", "number", "reporteddistance", bounds=(0, 180)),
    Column("reported_azimuth", "number", "reportedazimuth", bounds=LONGITUDES),
    Column("reported_residual", "number", "reportedresidual"),
)


def read_plain(path: Path, options: ReadOptions) -> Iterator[Columns]:
    for rows, table in read_table(path, COLUMNS, "a catalogue", options):
        if table.keys() >= {"event_latitude", "event_longitude"}:
            table.pop("event_x_km", None)
        elif "event_x_km" not in table:
            cause = "the header needs event_latitude and event_longitude, or else event_x_km and event_y_km"
            raise file_error(path, None, cause)
        yield table | {"line": rows.lines}
