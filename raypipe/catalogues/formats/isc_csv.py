"""The ISC's arrivals export: CSV, bare or as the web page that a browser saves."""

import re
from collections.abc import Iterator

import numpy as np

from raypipe.catalogues.formats.isc_messages import DATA_TYPE, data_lines
from raypipe.catalogues.picks import LATITUDES, LONGITUDES
from raypipe.files.cells import split_lines
from raypipe.files.dates import clock_seconds, microseconds
from raypipe.files.headers import DELIMITERS, Column, Header, Match, split_titles
from raypipe.files.inputs import Input
from raypipe.files.lines import Lines
from raypipe.files.tables import Converter
from raypipe.files.text import head_lines
from raypipe.results.columns import Columns

ISC_CSV_HEADER = r'(?i)^\s*"?EVENTID\b.*\bISCPHASE\b'

# The titles repeat: the arrival's come first, then the origin's. BAZ is in fact the azimuth from the event.
_COLUMNS = (
    (Column("event_id", "text", "EVENTID"), 0),
    (Column("station", "text", "STA"), 0),
    (Column("station_latitude", "number", "LAT", bounds=LATITUDES), 0),
    (Column("station_longitude", "number", "LON", bounds=LONGITUDES), 0),
    (Column("station_elevation_m", "number", "ELEV"), 0),
    (Column("reported_distance_deg", "number", "DIST", bounds=(0, 180)), 0),
    (Column("reported_azimuth", "number", "BAZ", bounds=LONGITUDES), 0),
    (Column("phase", "text", "ISCPHASE"), 0),
    (Column("reported_phase", "text", "REPPHASE"), 0),
    (Column("reported_residual", "number", "RES"), 0),
    (Column("event_latitude", "number", "LAT", bounds=LATITUDES), 1),
    (Column("event_longitude", "number", "LON", bounds=LONGITUDES), 1),
    (Column("event_depth_km", "number", "DEPTH"), 0),
    (Column("arrival_time", "time", "DATE"), 0),
    (Column("origin_time", "time", "DATE"), 1),
    (Column("arrival_clock", "text", "TIME"), 0),
    (Column("origin_clock", "text", "TIME"), 1),
)
# Older downloads lack some of these.
_OPTIONAL = (
    Column("network", "text", "NET"),
    Column("channel", "text", "CHN"),
    Column("time_defining", "text", "TDEF"),
    Column("amplitude", "number", "AMPLITUDE", is_detail=True),
    Column("period", "number", "PER", is_detail=True),
    Column("event_magnitude", "number", "MAG", is_detail=True),
    Column("event_magnitude_type", "text", "TYPE"),
)


def read_isc_csv(source: Input) -> Iterator[Columns]:
    path, encoding = source.path, source.options.encoding
    head = head_lines(path, encoding)
    header, converter = _header(source, head), Converter(source)
    for lines in data_lines(path, encoding, inside=not any(re.match(DATA_TYPE, line) for line in head)):
        lines = lines[(lines.lines > header.row) & ~lines.matching(rf"{ISC_CSV_HEADER}|{DATA_TYPE}|^--")]
        cells = split_lines(_network_set_apart(lines, header), header)
        table = converter.convert(cells)
        for name, clock in zip(("arrival_time", "origin_time"), cells.arrays[-2:], strict=True):
            table[name] = table[name] + microseconds(clock_seconds(cells.rows, clock, name))
        if (
            (table["phase"] != "") & (table["reported_phase"] != "") & (table["phase"] != table["reported_phase"])
        ).any():
            source.not_kept("REPPHASE where ISCPHASE is given")
        table["amplitude_unit"] = np.full(len(cells.rows.lines), "nm", object)
        table["phase"] = np.where(table["phase"] == "", table["reported_phase"], table["phase"])
        if "time_defining" in table:
            table["time_defining"] = np.isin(table["time_defining"], ("True", "TRUE", "true", "T")).astype(float)
        yield table | {"line": cells.rows.lines}


def _network_set_apart(lines: Lines, header: Header) -> Lines:
    """The ISC leaves out the comma between a network's code and the latitude."""
    place = next((match.position for match in header.matches if match.column.name == "network"), None)
    if place is None:
        return lines
    mark = f"[{header.delimiter}]"
    before = rf"(?:[^{header.delimiter}]*{mark}){{{min(place, 200)}}}"
    return lines.replaced(rf"^({before} *\w+)( +-?|-)(\d+[.,]\d+ *{mark})", rf"\1{header.delimiter}\2\3")


def _header(source: Input, head: list[str]) -> Header:
    row, line = next((row, line) for row, line in enumerate(head) if re.match(ISC_CSV_HEADER, line))
    delimiter = max(DELIMITERS[:-1], key=line.count)
    titles = [title.strip().upper() for title in split_titles(line, delimiter)]
    last_places = {title: place for place, title in enumerate(titles)}  # the magnitude's TYPE follows the event's
    matches = [Match(column, last_places[column.aliases], None) for column in _OPTIONAL if column.aliases in titles]
    for column, occurrence in _COLUMNS:
        places = [place for place, title in enumerate(titles) if title == column.aliases]
        if len(places) <= occurrence:
            raise source.error(f"the header lacks the column {column.aliases} for {column.name}", row + 1)
        matches.append(Match(column, places[occurrence], None))
    used = {match.position for match in matches}
    source.not_kept(*(title for place, title in enumerate(titles) if title and place not in used))
    return Header(row, delimiter, len(titles), matches)
