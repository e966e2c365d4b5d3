"""Finding a table's header, and matching its titles to the columns that a reader wants."""

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from raypipe.errors import file_error

DELIMITERS = (",", ";", "\t", "|", " ")
_TITLE_ROWS = 200
# Units that a title may end in, and what takes a value in one to km or km/s.
UNIT_SCALES = {"km": 1.0, "m": 1e-3, "kms": 1.0, "ms": 1e-3}
_OTHER_UNITS = ("deg", "degrees", "degn", "dege", "utc", "s", "gcm3", "gcc")


@dataclass(frozen=True)
class Column:
    """A column that a reader wants. Case, punctuation and a trailing unit do not count in a title."""

    name: str
    kind: Literal["text", "number", "time"]
    aliases: str  # separated by spaces; where a table has two of them, the earlier one wins
    required: bool = False
    unit: str | None = None  # one of UNIT_SCALES
    bounds: tuple[float, float] = (-1e300, 1e300)
    surely_metres: float | None = None  # above this, a value under a title with no unit is refused


class Match(NamedTuple):
    column: Column
    position: int
    unit: str | None


class Header(NamedTuple):
    row: int  # from 0
    delimiter: str
    width: int
    matches: list[Match]

    def lacks(self, columns: Sequence[Column]) -> list[str]:
        present = {match.column.name for match in self.matches}
        return [column.name for column in columns if column.required and column.name not in present]


def _ranked(titles: Sequence[str], column: Column) -> list[tuple[int, Match]]:
    plain = [re.sub(r"[^a-z0-9]", "", title.lower().replace("³", "3")) for title in titles]
    units = () if column.unit is None else ("kms", "ms") if column.unit == "kms" else ("km", "m")
    return [
        (rank, Match(column, position, unit if unit in units else None))
        for rank, alias in enumerate(column.aliases.split())
        for unit in ("", *units, *_OTHER_UNITS)
        for position, title in enumerate(plain)
        if title == alias + unit
    ]


def match_titles(titles: Sequence[str], columns: Sequence[Column]) -> list[Match]:
    """The best title for each column; both, where two are equally good."""
    ranked = [_ranked(titles, column) for column in columns]
    return [match for found in ranked for rank, match in found if rank == found[0][0]]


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
        header = Header(row, delimiter, len(titles), match_titles(titles, columns))
        if (-len(header.lacks(columns)), len(header.matches)) > (-len(best.lacks(columns)), len(best.matches)):
            best = header
    return best


def text_header(lines: Sequence[str], columns: Sequence[Column]) -> Header:
    """The likeliest header among the first lines of a file."""
    rows = (
        (row, mark, split_titles(line, mark)) for row, line in enumerate(lines) for mark in DELIMITERS if mark in line
    )
    return best_header(rows, columns)


def check_header(path: Path, header: Header, columns: Sequence[Column], what: str, unit: str = "line") -> None:
    """Refuse a header that lacks a column, or has one twice."""
    line = header.row + 1 if header.matches and unit else None
    if lacking := header.lacks(columns):
        start = "the header lacks" if header.matches else f"is not {what} in any known format; a table needs"
        raise file_error(path, line, f"{start} the columns {', '.join(lacking)}", unit)
    names = [match.column.name for match in header.matches]
    if twice := [name for name in names if names.count(name) > 1]:
        raise file_error(path, line, f"the header has two columns for {twice[0]}", unit)
