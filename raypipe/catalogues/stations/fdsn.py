"""StationXML, and ObsPy's Inventory: a row for each epoch of each station, and of each of its channels."""

from typing import Any

import numpy as np

from raypipe.catalogues.formats.through_obspy import as_date
from raypipe.catalogues.stations.sensors import channel_heights
from raypipe.files.dates import DateReader
from raypipe.files.inputs import Input
from raypipe.files.lines import Rows, as_objects
from raypipe.files.xml import Select, Selected, read_xml
from raypipe.results.columns import Columns, blank

_PLACE = {"latitude": "Latitude", "longitude": "Longitude", "elevation_m": "Elevation", "sensor_depth_m": "Depth"}
_EPOCH = {"start": "@startDate", "end": "@endDate"}
_STATION = {"network": "@parent_code", "station": "@code", "location": "@locationCode", "channel": "@none"}
_CHANNEL = {"network": "../@parent_code", "station": "../@code", "location": "@locationCode", "channel": "@code"}
_TABLES = (
    Select("Station", _STATION | _PLACE | _EPOCH | {"ground_m": "Elevation"}),
    Select("Station/Channel", _CHANNEL | _PLACE | _EPOCH | {"ground_m": "../Elevation"}),
)
_TYPES = dict.fromkeys(_STATION, "O") | dict.fromkeys([*_PLACE, "ground_m"], "f8") | dict.fromkeys(_EPOCH, "M8[us]")


def read_stationxml(source: Input) -> tuple[Rows, Columns]:
    source.note("format", "StationXML")
    parts = [_values(table) for batch in read_xml(source, _TABLES, keep=["code"]) for table in batch]
    table = {
        name: np.concatenate([blank(0, np.dtype(dtype)), *(part[name] for part in parts)])
        for name, dtype in (_TYPES | {"line": "i8"}).items()
    }
    return Rows(source.path, table["line"]), _with_heights(table)


def _values(table: Selected) -> Columns:
    rows, text = table.rows, table.fields
    return (
        {name: as_objects(text[name]) for name in _STATION}
        | {name: rows.numbers(text[name], name) for name in (*_PLACE, "ground_m")}
        | {name: DateReader().read(rows, text[name], f"the {name}") for name in _EPOCH}
        | {"line": rows.lines}
    )


def read_inventory(source: Input) -> tuple[Rows, Columns]:
    def row(network: Any, station: Any, sensor: Any) -> tuple[Any, ...]:
        codes = ("", "") if sensor is station else (sensor.location_code, sensor.code)
        place = sensor.latitude, sensor.longitude, sensor.elevation, getattr(sensor, "depth", None), station.elevation
        return network.code, station.code, *codes, *place, as_date(sensor.start_date), as_date(sensor.end_date)

    source.note("format", "ObsPy's Inventory")
    rows = [
        row(network, station, each) for network in source.content for station in network for each in (station, *station)
    ]
    table = {name: np.array([each[at] for each in rows], dtype) for at, (name, dtype) in enumerate(_TYPES.items())}
    return Rows(source.path, np.arange(len(rows)) + 1, "entry"), _with_heights(table)


def _with_heights(table: Columns) -> Columns:
    return table | {"elevation_m": channel_heights(table, table["ground_m"])}
