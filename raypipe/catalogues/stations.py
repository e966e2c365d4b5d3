"""Station lists, and giving each pick the coordinates that its station had at the time."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from raypipe.catalogues.picks import LATITUDES, LONGITUDES
from raypipe.catalogues.through_obspy import read_inventory
from raypipe.errors import file_error
from raypipe.reading.cells import container, split_lines
from raypipe.reading.headers import DELIMITERS, Column, Header, Match, split_titles, text_header
from raypipe.reading.lines import line_blocks
from raypipe.reading.options import ReadOptions
from raypipe.reading.tables import Converter, read_whole_table
from raypipe.reading.text import head_lines
from raypipe.variables import Columns, blank

_CODE = Column(
    "station", "text", "station stationcode sta stn code stationid name stationname source id", required=True
)
_LATITUDE = Column("latitude", "number", "latitude lat stationlatitude stalat stla", bounds=LATITUDES)
_LONGITUDE = Column("longitude", "number", "longitude lon long lng stationlongitude stalon stlo", bounds=LONGITUDES)
_ELEVATION = Column("elevation_m", "number", "elevation elev stationelevation staelev stel altitude height", unit="m")
COLUMNS = (
    _CODE,
    _LATITUDE,
    _LONGITUDE,
    _ELEVATION,
    Column("x_km", "number", "x stationx easting", unit="km"),
    Column("y_km", "number", "y stationy northing", unit="km"),
    Column("depth_km", "number", "z depth", unit="km"),
    Column("network", "text", "network net networkcode"),
    Column("start", "time", "starttime start startdate ondate"),
    Column("end", "time", "endtime end enddate offdate"),
)
_PLACE = ("latitude", "longitude", "x_km", "y_km")
_NUMBER = r"[-+]?\d*[.,]?\d+"
# Two entries of one station this close, in degrees or km, are the same place.
_SAME_PLACE = 1e-3


@dataclass(frozen=True)
class Stations:
    """One row per station and epoch. Every column of `COLUMNS` is there, blank if the file lacks it."""

    path: Path
    table: Columns

    def locate(self, picks: Columns) -> Columns:
        """The picks, with coordinates from the list wherever they have none of their own."""
        entry, located = self._entries(picks), dict(picks)
        local = "event_x_km" in picks
        if len(self.table["station"]) and np.isnan(self.table["x_km" if local else "latitude"]).all():
            needed = "x_km and y_km" if local else "latitude and longitude"
            raise file_error(self.path, None, f"the picks need their stations' {needed}, which this list lacks")
        for name in ("x_km", "y_km", "elevation_m") if local else ("latitude", "longitude", "elevation_m"):
            listed = np.append(self.table[name], np.nan)[entry]
            own = picks.get(f"station_{name}", listed)
            located[f"station_{name}"] = np.where(np.isnan(own), listed, own)
        return located

    def _entries(self, picks: Columns) -> np.ndarray:
        """Each pick's row in the list, or −1. The loop is over a station's epochs, not over picks."""
        table = self.table
        codes, distinct = pd.factorize(table["station"])
        order, counts = np.argsort(codes, kind="stable"), np.append(np.bincount(codes, minlength=len(distinct)), 0)
        code = pd.Index(distinct, dtype=object).get_indexer(pd.Index(picks["station"], dtype=object))
        first, time = (np.cumsum(counts) - counts)[code], picks["origin_time"]
        entry = np.full(len(code), -1)
        for epoch in range(counts.max()):
            rows = np.flatnonzero(counts[code] > epoch)
            candidate = order[first[rows] + epoch]
            fits = ~(time[rows] < table["start"][candidate]) & ~(time[rows] >= table["end"][candidate])
            if "network" in picks:
                own, listed = picks["network"][rows], table["network"][candidate]
                fits &= (own == listed) | (own == "") | (listed == "")
            rows, candidate = rows[fits], candidate[fits]
            again = (entry[rows] >= 0) & ~np.isnat(time[rows])
            self._refuse_clash(entry[rows[again]], candidate[again])
            entry[rows] = np.where(entry[rows] < 0, candidate, entry[rows])
        return entry

    def _refuse_clash(self, one: np.ndarray, other: np.ndarray) -> None:
        apart = np.any([np.abs(self.table[name][one] - self.table[name][other]) > _SAME_PLACE for name in _PLACE], 0)
        if apart.any():
            first, second = (int(self.table["line"][rows[apart.argmax()]]) for rows in (one, other))
            code = self.table["station"][one[apart.argmax()]]
            raise file_error(self.path, second, f"station {code} is at another place than on line {first}")


def read_stations(path: Path, options: ReadOptions) -> Stations:
    """A table with a header, the ISC's list, hypoDD's, StationXML or FDSN station text."""
    options = replace(options, decimal=None)
    head = head_lines(path, options.encoding) if container(path) == "text" else []
    if any("FDSNStationXML" in line for line in head[:20]):
        table = read_inventory("STATIONXML", path, options)
    elif head and (header := _bare_header(head)):
        converter = Converter(options)
        cells = [
            split_lines(lines[lines.lines > header.row + 1], header) for lines in line_blocks(path, options.encoding)
        ]
        parts = [converter.convert(part) | {"line": part.rows.lines} for part in cells]
        table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    else:
        rows, table = read_whole_table(path, COLUMNS, "a station list", options)
        table["line"] = rows.lines
        if not (table.keys() >= {"latitude", "longitude"} or "x_km" in table):
            raise file_error(path, None, "the header needs latitude and longitude, or else x_km and y_km")
    types = {"text": np.dtype(object), "number": np.dtype(float), "time": np.dtype("M8[us]")}
    blanks = {column.name: blank(len(table["station"]), types[column.kind]) for column in COLUMNS}
    return Stations(path, blanks | table)


def _bare_header(head: list[str]) -> Header | None:
    """The layout of a list with no header: code, [second code,] latitude, longitude[, elevation in m]."""
    if len(text_header(head, COLUMNS).matches) > 2:
        return None
    for row, line in enumerate(head[:50]):
        for delimiter in (*DELIMITERS[1:-1], ",", " "):
            words = [word.strip() for word in split_titles(line, delimiter)]
            start = 2 if len(words) == 5 else 1
            if 3 <= len(words) <= 5 and all(re.fullmatch(_NUMBER, word) for word in words[start : start + 2]):
                places = zip((_LATITUDE, _LONGITUDE, _ELEVATION), range(start, len(words)), strict=False)
                matches = [Match(_CODE, 0, None), *(Match(column, place, None) for column, place in places)]
                return Header(row - 1, delimiter, len(words), matches)
    return None
