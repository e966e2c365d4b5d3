"""Finding a table's header, and matching its titles to the columns that a reader wants."""

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Literal, NamedTuple

from raypipe.errors import file_error

DELIMITERS = (",", ";", "\t", "|", " ")
_TITLE_ROWS = 500
# A line with more words than this is prose, and no header.
_MOST_SPACED_TITLES = 30
# Units that a title may end in, and how many of each make a km, a km/s or a g/cm³.
UNITS_PER_KM = {"km": 1.0, "m": 1000.0, "ft": 1000 / 0.3048, "km/s": 1.0, "m/s": 1000.0, "g/cm3": 1.0, "kg/m3": 1000.0}
_LENGTHS = {"km": "km", "m": "m", "ft": "ft", "feet": "ft", "meters": "m", "metres": "m", "masl": "m"}
_SPELLINGS = {
    "km": _LENGTHS,
    "m": _LENGTHS,
    "km/s": {"kms": "km/s", "kms1": "km/s", "kmsec": "km/s", "ms": "m/s", "ms1": "m/s", "msec": "m/s"},
    "g/cm3": {"gcm3": "g/cm3", "gcc": "g/cm3", "kgm3": "kg/m3"},
}
_OTHER_UNITS = ("deg", "degrees", "degn", "dege", "utc", "s", "sec")
_SIDES = {"latitude": ("north", "south"), "longitude": ("east", "west")}
# The side must stand apart or be a capital, since `lats` is a plural.
_SIDE = re.compile(
    r"(.*?)(?:(?i:[\W_]+(?:deg(?:rees?)?[\W_]*)?(north|south|east|west|[nsew]))|(?<=[a-z])([NSEW]))[\W_]*"
)


@dataclass(frozen=True)
class Column:
    """A column that a reader wants. Case, punctuation and a trailing unit do not count in a title."""

    name: str
    kind: Literal["text", "number", "time"]
    aliases: str  # separated by spaces; where a table has two of them, the earlier one wins
    required: bool = False
    unit: str | None = None  # km, m, km/s or g/cm3: what the values are given back in
    bounds: tuple[float, float] = (-1e300, 1e300)
    unit_setting: str | None = None  # the option that outranks the title's unit
    surely_metres: float | None = None  # above this, a value whose unit nothing states is refused
    is_detail: bool = False  # whether it is left out, with a warning, if its values cannot be read


class Match(NamedTuple):
    column: Column
    position: int
    unit: str | None
    sign: int = 1  # −1 for degrees south or west


class Header(NamedTuple):
    row: int  # from 0
    delimiter: str
    width: int
    matches: list[Match]
    titles: Sequence[str] = ()

    @property
    def unused(self) -> list[str]:
        used = {match.position for match in self.matches}
        titled = (title.strip() for at, title in enumerate(self.titles) if at not in used)
        # pandas writes its index under such titles.
        return [title for title in titled if not re.fullmatch(r"|Unnamed: \d+|__index_level_\d+__", title)]

    def lacks(self, columns: Sequence[Column]) -> list[str]:
        present = {match.column.name for match in self.matches}
        return [column.name for column in columns if column.required and column.name not in present]


def plain_title(title: str) -> str:
    return re.sub(r"[^a-z0-9]", "", title.lower().replace("³", "3"))


@cache
def _known_titles(column: Column) -> dict[str, tuple[int, str | None]]:
    """Each plain title of a column, with its rank and the unit that it states."""
    units = _SPELLINGS.get(column.unit or "", {})
    endings = (*(units or _OTHER_UNITS), "")
    aliases = reversed(list(enumerate(column.aliases.split())))
    return {alias + unit: (rank, units.get(unit)) for rank, alias in aliases for unit in endings}


def match_titles(titles: Sequence[str], columns: Sequence[Column]) -> list[Match]:
    """The best title for each column; both, where two are equally good."""
    plain, found = list(map(plain_title, titles)), []
    for column in columns:
        known = _known_titles(column)
        own, signs = _without_sides(titles, column) or (plain, [1] * len(titles))
        fitting = [(position, *known[title]) for position, title in enumerate(own) if title in known]
        best = min((rank for _, rank, _ in fitting), default=0)
        found += [Match(column, position, unit, signs[position]) for position, rank, unit in fitting if rank == best]
    return found


def _without_sides(titles: Sequence[str], column: Column) -> tuple[list[str], list[int]] | None:
    """For a latitude or a longitude: the plain titles less any hemisphere, and the sign that this gives the values."""
    sides = _SIDES.get(column.name.rpartition("_")[2])
    if sides is None or not any(marked := [_side_of(title) for title in titles]):
        return None
    # Beside `lon_s`, the s of `lat_s` stands for a source or a station.
    is_suffix = any(each and each[1] == "s" and "lo" in each[0] for each in marked)
    letters = [side[0] for side in sides if not (is_suffix and side == "south")]
    marked = [each if each and each[1] in letters else None for each in marked]
    plain = [each[0] if each else plain_title(title) for each, title in zip(marked, titles, strict=True)]
    return plain, [-1 if each and each[1] == sides[1][0] else 1 for each in marked]


@lru_cache(maxsize=1024)
def _side_of(title: str) -> tuple[str, str] | None:
    """The rest of a title that ends in a point of the compass, and that point's letter."""
    match = _SIDE.fullmatch(title.strip()) if len(title) < 50 else None
    return match and (plain_title(match[1]), (match[2] or match[3])[0].lower())


def split_titles(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("#% ") if line.startswith(("#", "%")) else line
    if delimiter == " ":
        line = re.sub(r"\s+", " ", re.sub(r" +(?=[(\[])", "", line.strip()))
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def best_header(rows: Iterable[tuple[int, str, Sequence[str]]], columns: Sequence[Column]) -> Header:
    """Of some (row, delimiter, titles), the first with the fewest columns lacking and the most found."""
    best = Header(0, ",", 0, [])
    for row, delimiter, titles in rows:
        if row >= _TITLE_ROWS or (row > best.row and not best.lacks(columns) and len(best.matches) > 2):
            break
        header = Header(row, delimiter, len(titles), match_titles(titles, columns), titles)
        if (-len(header.lacks(columns)), len(header.matches)) > (-len(best.lacks(columns)), len(best.matches)):
            best = header
    return best


def text_header(lines: Sequence[str], columns: Sequence[Column]) -> Header:
    """The likeliest header among the first lines of a file."""
    candidates = ((row, line) for row, line in enumerate(lines) if not re.match(r"#\s*\w+:\s", line))  # not a remark
    rows = ((row, mark, split_titles(line, mark)) for row, line in candidates for mark in DELIMITERS if mark in line)
    return best_header((each for each in rows if len(each[2]) <= _MOST_SPACED_TITLES or each[1] != " "), columns)


def check_header(path: Path, header: Header, columns: Sequence[Column], what: str, unit: str = "line") -> None:
    """Refuse a header that lacks a column, or has one twice."""
    line = header.row + 1 if header.matches and unit else None
    if lacking := header.lacks(columns):
        start = "the header lacks" if header.matches else f"is not {what} in any known format; a table needs"
        raise file_error(path, line, f"{start} the columns {', '.join(lacking)}", unit)
    if not header.matches:
        raise file_error(path, None, f"is not {what} in any known format")
    names = [match.column.name for match in header.matches]
    if twice := [name for name in names if names.count(name) > 1]:
        raise file_error(path, line, f"the header has two columns for {twice[0]}", unit)
