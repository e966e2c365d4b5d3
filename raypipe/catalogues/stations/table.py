"""Stations as a table with a header, FDSN's text among them, and as a list without one."""

import numpy as np

from raypipe.catalogues.picks import LATITUDES, LONGITUDES
from raypipe.catalogues.possible import check_unit_of_heights
from raypipe.catalogues.stations.sensors import SENSOR_DEPTH, channel_heights, sensor_heights
from raypipe.errors import InputError
from raypipe.files.cells import container, find_header, untitled_cells
from raypipe.files.headers import Column, Header
from raypipe.files.inputs import Input
from raypipe.files.lines import Lines, Rows, Words, all_lines, as_objects, matches
from raypipe.files.tables import Converter, read_whole_table
from raypipe.results.columns import Columns

COLUMNS = (
    Column("station", "text", "station stationcode sta stn code stationid name stationname source id", required=True),
    Column("latitude", "number", "latitude lat stationlatitude stalat stla", bounds=LATITUDES),
    Column("longitude", "number", "longitude lon long lng stationlongitude stalon stlo", bounds=LONGITUDES),
    Column(
        "elevation_m",
        "number",
        "elevation elev stationelevation staelev stel altitude alt height",
        unit="m",
        unit_setting="elevation_unit",
    ),
    SENSOR_DEPTH,
    Column("x_km", "number", "x stationx easting", unit="km"),
    Column("y_km", "number", "y stationy northing", unit="km"),
    Column("z_km", "number", "z", unit="km", unit_setting="sensor_depth_unit"),
    Column("network", "text", "network net networkcode"),
    Column("location", "text", "locationcode location loc"),
    Column("channel", "text", "channel channelcode cha chan"),
    Column("start", "time", "starttime start startdate ondate"),
    Column("end", "time", "endtime end enddate offdate"),
)
# A format's own further columns, and those that `station_columns` passes over, are of no concern.
_FDSN_ONLY = "sitename azimuth dip sensordescription instrument scale scalefreq scalefrequency scaleunits samplerate"
_PASSED_OVER = tuple(
    Column(f"_{title}", "text", title) for title in (*_FDSN_ONLY.split(), "secondcode", "model", "skip")
)
_NUMBER = r"^[-+]?(\d*[.,]?\d+|\d+\.)$"
_WHAT = "a station list"


def has_header(source: Input) -> bool:
    header = find_header(source, COLUMNS)
    return len(header.matches) > 2 or source.content is not None or container(source.path) != "text"


def read_station_table(source: Input) -> tuple[Rows, Columns]:
    header = find_header(source, COLUMNS)
    titles = {title.strip().lower() for title in header.titles}
    is_fdsn = header.delimiter == "|" and titles >= {"network", "station", "starttime"}
    source.note("format", "FDSN station text" if is_fdsn else "table of stations")
    rows, table = read_whole_table(source, (*COLUMNS, *_PASSED_OVER * is_fdsn), _WHAT)
    if is_fdsn and table.keys() >= {"elevation_m", SENSOR_DEPTH.name}:
        return rows, table | {"elevation_m": channel_heights(table)}
    return rows, _with_heights(source, rows, header, table, in_metres=is_fdsn)


def read_bare_list(source: Input) -> tuple[Rows, Columns]:
    lines = all_lines(source.path, source.options.encoding)
    lines = lines[~lines.matching(r"^([\s,;|]*$|\s*[#*%])")]
    delimiter = _delimiter(lines)
    # A title or a header may stand above the first line with two numbers.
    words = lines.words(delimiter)
    is_data = sum(matches(words[at], _NUMBER).astype(int) for at in range(8)) >= np.full(len(lines), 2)
    if not is_data.any():
        raise source.error(f"is not {_WHAT} in any known format; a table needs station, latitude and longitude")
    source.leave_out(is_data.argmax(), "lines above the list")
    lines = lines[int(is_data.argmax()) :]
    titles = source.options.station_columns or _titles(source, lines.words(delimiter))
    source.note("format", "list of stations")
    cells = untitled_cells(lines, delimiter, titles, (*COLUMNS, *_PASSED_OVER), _WHAT)
    try:
        table = Converter(source).convert(cells)
    except InputError as error:
        raise InputError(
            f"{error}; the columns are taken for {' '.join(titles)}, which `station_columns` can change"
        ) from None
    return lines, _with_heights(source, lines, cells.header, table)


def _delimiter(lines: Lines) -> str:
    """A comma between digits alone is a decimal one, if spaces part the fields."""
    shares = {mark: lines.matching(f"[{mark}].*[{mark}]").mean() if len(lines) else 0 for mark in ";|,"}
    if len(lines) and lines.matching(r"^\s*[^\s,]+(\s+[^\s,]+)?(\s+-?\d+,\d+){2}(\s|$)").mean() > 0.5:
        return " "
    return next((mark for mark, share in shares.items() if share > 0.5), " ")


def _titles(source: Input, words: Words) -> tuple[str, ...]:
    """The columns of the lists that hypoDD, the ISC, REAL and others write, from what all their lines hold."""
    place = ("latitude", "longitude", "elevation")
    text = [as_objects(words[at]) for at in range(8)]
    width = max((at + 1 for at in range(8) if (text[at] != "").any()), default=0)
    is_number = [bool(matches(words[at], _NUMBER + "|^$").all()) for at in range(8)]
    is_angle = [is_number[at] and bool(matches(words[at], "[.,]").any()) for at in range(8)]
    is_short = [all(len(code) <= 2 for code in set(text[at])) for at in range(2)]
    if width == 6 and all(is_angle[:2]) and not is_number[4]:
        return ("longitude", "latitude", "network", "station", "channel", "elevation_km")
    if width <= 5 and not is_angle[0]:
        if is_angle[1] or (width <= 4 and matches(words[1], _NUMBER).mean() > 0.5):
            return ("station", *place, "model")[: max(width, 3)]
        if is_short[0] and not is_short[1]:
            return ("network", "station", *place)
        if not is_short[0] and is_short[1] and not is_number[1]:
            return ("station", "network", *place)
        if (text[0] == text[1]).any() or not (is_short[1] or is_number[1]):
            return ("station", "second_code", *place)
    example = "network station latitude longitude elevation_m"
    raise source.error(
        f"has no header, and its columns are not plain; name them with `station_columns`, as {example!r}"
    )


def _with_heights(source: Input, rows: Rows, header: Header, table: Columns, in_metres: bool = False) -> Columns:
    """The table with each sensor's height as its elevation."""
    if not (table.keys() >= {"latitude", "longitude"} or "x_km" in table):
        raise source.error("the header needs latitude and longitude, or else x_km and y_km")
    stated = {match.column.name for match in header.matches if match.unit or in_metres}
    ground = table.get("elevation_m", np.full(len(rows.lines), np.nan))
    if "elevation_m" not in stated:
        check_unit_of_heights(source, ground)
    if SENSOR_DEPTH.name in table:
        depth = table[SENSOR_DEPTH.name]
        ground, table[SENSOR_DEPTH.name] = sensor_heights(source, rows, ground, depth, SENSOR_DEPTH.name in stated)
    if "z_km" in table:  # a coordinate, so from sea level
        ground = np.where(np.isnan(table["z_km"]), ground, 0 - 1000 * table["z_km"])
    return table | {"elevation_m": ground}
