"""Recognising a station list's format by its content, and the steps that follow every reader."""

import re
from dataclasses import replace

import numpy as np

from raypipe.catalogues.codes import with_codes
from raypipe.catalogues.possible import checked_places
from raypipe.catalogues.stations.fdsn import read_inventory, read_stationxml
from raypipe.catalogues.stations.locators import DELAYS, LAYOUTS, layout_of, read_layout
from raypipe.catalogues.stations.matching import STATION_TYPES, Stations
from raypipe.catalogues.stations.sensors import SENSOR_DEPTH
from raypipe.catalogues.stations.table import COLUMNS, has_header, read_bare_list, read_station_table
from raypipe.catalogues.tally import extents, extents_in_words
from raypipe.errors import InputError
from raypipe.files.cells import container, find_header
from raypipe.files.headers import UNITS_PER_KM
from raypipe.files.inputs import Input, counted
from raypipe.files.lines import Rows, all_lines
from raypipe.files.refused import refuse_known
from raypipe.files.text import head_text
from raypipe.files.xml import root_name
from raypipe.results.columns import Columns, blank


def read_sources(source: Input) -> Stations:
    """The sources of fields, which may be events. Their depths are in km unless a title or a setting says otherwise."""
    if source.content is None and not _is_xml(source) and not source.options.sensor_depth_unit:
        header = find_header(source, COLUMNS)
        is_bare = any(match.column == SENSOR_DEPTH and not match.unit for match in header.matches)
        is_of_events = is_bare and all(match.column.name != "elevation_m" for match in header.matches)
        unit = source.options.depth_unit or ("km" if is_of_events else None)
        source.options = replace(source.options, sensor_depth_unit=unit)
    return read_stations(source, are_sensors=False)


def read_stations(source: Input, are_sensors: bool = True) -> Stations:
    source.options = replace(source.options, decimal=None)  # the picks' mark may not be the list's
    rows, table, faults = _read(source)
    if faults and not are_sensors:  # every source is needed
        raise next(iter(faults.values()))
    if any(np.nan_to_num(table[name]).any() for name in DELAYS if name in table):
        source.not_kept("station delays, which count only if this file is given as `station_terms` too")
    table = with_codes(checked_places(source, rows, table, "", near_surface=are_sensors))
    table = {name: table.get(name, blank(len(rows.lines), dtype)) for name, dtype in STATION_TYPES.items()}
    stations = len(set(zip(table["network"], table["station"], strict=True)))
    buried = np.count_nonzero(table["sensor_depth_m"] > 0)
    source.note("counts", f"{counted(stations, 'station')} in {counted(len(rows.lines), 'row')}, {buried:,} buried")
    source.note("extent", extents_in_words(extents(table, "", {})))
    source.finish()
    return Stations(source, rows, table, faults)


def is_station_list(source: Input, surely: bool) -> bool:
    """Whether a file is in a format that only stations have; or unless `surely`, has codes and positions."""
    if container(source.path) != "text":
        return not surely and not find_header(source, COLUMNS).lacks(COLUMNS)
    head = head_text(source.path, source.options.encoding)
    marks = [layout.line for layout in LAYOUTS]
    if not surely:
        header = find_header(source, COLUMNS)
        if len(header.matches) > 2 or (source.path.suffix == ".csv" and not re.search(r"\A.*\d\.\d", head)):
            return (
                not header.lacks(COLUMNS)
                and {"latitude", "x_km"} & {match.column.name for match in header.matches} != set()
            )
        marks += [r"^\s*\w*[A-Z]\w*([\s,;|]+\w+)?([\s,;|]+-?\d+\.\d+){2}", r"^\s*(-?\d+\.\d+\s+){2}\w+\s+\w+\s+[A-Z]"]
    return _is_xml(source) or any(re.match(mark, line[:1000]) for line in head.split("\n") for mark in marks)


def _is_xml(source: Input) -> bool:
    return (
        container(source.path) == "text"
        and root_name(head_text(source.path, source.options.encoding)) == "FDSNStationXML"
    )


def _read(source: Input) -> tuple[Rows, Columns, dict[str, InputError]]:
    if hasattr(source.content, "networks"):
        return *read_inventory(source), {}
    if source.content is None and container(source.path) == "text":
        if _is_xml(source):
            return *read_stationxml(source), {}
        refuse_known(source, "a station list")
        if source.options.station_columns:
            return *read_bare_list(source), {}
        if layout := layout_of(lines := all_lines(source.path, source.options.encoding)):
            rows, table, faults = read_layout(source, layout, lines)
            return *_in_unit_told(source, rows, table, layout.elevation_unit), faults
    return *(read_station_table(source) if has_header(source) else read_bare_list(source)), {}


def _in_unit_told(source: Input, rows: Rows, table: Columns, own: str) -> tuple[Rows, Columns]:
    """A setting outranks a format's own unit of elevation."""
    stated = source.options.elevation_unit or own
    source.note("units", f"elevations in {stated}")
    return rows, table | {"elevation_m": table["elevation_m"] * (UNITS_PER_KM[own] / UNITS_PER_KM[stated])}
