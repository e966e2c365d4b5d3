"""pyGIMLi's .sgt files of first breaks: a count and the positions of the sensors, then a count and the data.

A comment after each count names the columns. Each datum has the numbers of its shot and its geophone among the sensors,
from 1, and a travel time. Positions are in m, and the last axis points up.
"""

from collections.abc import Iterator

import numpy as np

from raypipe.catalogues.picks import rejection
from raypipe.files.dates import microseconds
from raypipe.files.headers import UNITS_PER_KM
from raypipe.files.inputs import Input
from raypipe.files.lines import Floats, Lines, all_lines
from raypipe.results.columns import Columns

SGT_TITLES = r"(?i)^\s*#\s*(\S+\s+)*(s\s+(\S+\s+)*g|g\s+(\S+\s+)*s)\s+(\S+\s+)*t(/\w+)?(\s|$)|^\d+\s*#\s*shot/geophone"
_PER_SECOND = {"": 1.0, "s": 1.0, "ms": 1e3, "us": 1e6}
# The file has no dates, so every shot is fired at this time.
_SHOT_TIME = np.datetime64("1970-01-01", "us")


def read_sgt(source: Input) -> Iterator[Columns]:
    lines = all_lines(source.path, source.options.encoding)
    _, sensors, lines = _section(source, lines, "sensors", "x y z")
    rows, data, lines = _section(source, lines, "data", "s g t err")
    if lines.matching(r"^\s*[-+.]?\d\S*\s+[-+.]?\d").any():
        source.not_kept("points of topography")
    x, y, height = _positions_km(source, sensors)
    times = {name: values for name, values in data.items() if name.partition("/")[0] in ("t", "err")}
    for title, values in times.items():
        name, _, unit = title.partition("/")
        if unit not in _PER_SECOND:
            raise source.error(f"the unit of {title!r:.30} is not s, ms or us")
        data[name] = values / _PER_SECOND[unit]
    if lacking := {"s", "g", "t"} - data.keys():
        raise source.error(f"the data lack the columns {' '.join(sorted(lacking))}")
    source.not_kept(*sorted(data.keys() - {"s", "g", "t", "err", "valid", *times}))
    for name in "sg":
        rows.refuse_lines(~np.isin(data[name], np.arange(1, len(x) + 1)), f"{name} is no sensor from 1 to {len(x)}")
    shot, geophone, count = data["s"].astype(int) - 1, data["g"].astype(int) - 1, len(rows)
    names, error = np.arange(1, len(x) + 1).astype(str).astype(object), data.get("err", np.zeros(count))
    yield {
        "event_id": names[shot],
        "event_type": np.full(count, "shot", object),
        "origin_time": np.full(count, _SHOT_TIME),
        "event_x_km": x[shot],
        "event_y_km": y[shot],
        "event_depth_km": 0 - height[shot],
        "station": names[geophone],
        "station_x_km": x[geophone],
        "station_y_km": y[geophone],
        "station_elevation_m": 1000 * height[geophone],
        "phase": np.full(count, "P", object),
        "arrival_time": _SHOT_TIME + microseconds(rows.within(data["t"], "the travel time", (-1e6, 1e6))),
        "time_uncertainty": np.where(error > 0, error, np.nan),
        "flags": rejection(data.get("valid", np.ones(count)) == 0),
        "line": rows.lines,
    }


def _section(source: Input, lines: Lines, what: str, usual_titles: str) -> tuple[Lines, Columns, Lines]:
    """The rows after the next count, their columns, and the lines that are left."""
    filled = np.flatnonzero(lines.matching(r"^\s*[^\s#]"))
    if not len(filled):
        raise source.error(f"ends before its {what}")
    first = lines[filled[:1]]
    count = int(
        first.parts(r"^\s*(?P<count>\d{1,9})\s*(#|$)".replace("(#", "(?:#"), f"expected the count of {what}")["count"][
            0
        ].as_py()
    )
    if count >= len(filled):
        raise source.error(f"has {len(filled) - 1:,} lines for {count:,} {what}", int(first.lines[0]))
    rows = lines[filled[1 : count + 1]].replaced("#.*", "")
    comments = [text for text in lines[filled[0] + 1 : filled[min(1, count)]].text.to_pylist() if text.strip()]
    words = rows.words()
    titles = (
        comments[0].lower().replace("#", " ").split()
        if comments
        else usual_titles.split()[: words.counts.max(initial=3)]
    )
    rows.refuse_lines(words.counts != len(titles), f"expected {' '.join(titles):.60}")
    columns = {title: rows.numbers(words[at], title) for at, title in enumerate(titles)}
    return rows, columns, lines[filled[count] + 1 :]


def _positions_km(source: Input, sensors: Columns) -> tuple[Floats, Floats, Floats]:
    """As in pyGIMLi, the height along a profile is y, unless z varies."""
    if "x" not in sensors:
        raise source.error("the sensors lack the column x")
    unit = source.options.elevation_unit or source.options.depth_unit or "m"
    x, y, z = (sensors.get(axis, np.zeros(len(sensors["x"]))) / UNITS_PER_KM[unit] for axis in "xyz")
    source.note("units", f"positions in {unit}, with {'z' if z.any() else 'y'} as the height")
    return (x, y, z) if z.any() else (x, z, y)
