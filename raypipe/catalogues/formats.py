"""Recognising a catalogue's format by its content."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from raypipe.catalogues.hypodd import EVENT as HYPODD_EVENT
from raypipe.catalogues.hypodd import read_hypodd
from raypipe.catalogues.isc_csv import HEADER as ISC_CSV_HEADER
from raypipe.catalogues.isc_csv import read_isc_csv
from raypipe.catalogues.isf import PHASE_HEADER, read_isf
from raypipe.catalogues.picks import complete
from raypipe.catalogues.plain import read_plain
from raypipe.catalogues.stations import Stations
from raypipe.catalogues.through_obspy import read_events
from raypipe.phases import Naming
from raypipe.reading.cells import container
from raypipe.reading.options import ReadOptions
from raypipe.reading.text import head_lines
from raypipe.variables import Columns


class Format(NamedTuple):
    name: str
    mark: str  # a pattern that one of the file's first lines has
    read: Callable[[Path, ReadOptions], Iterator[Columns]]
    naming: Naming = "iaspei"


_PLAIN = Format("table", "", read_plain)
_FORMATS = (
    Format("QuakeML", r"<(\w+:)?quakeml\b", partial(read_events, "QUAKEML")),
    Format("ISC arrivals", ISC_CSV_HEADER, read_isc_csv, "isc"),
    Format("ISF", rf"{PHASE_HEADER}|^(\s*<[^>]*>)*\s*DATA_TYPE\s+(BULLETIN|EVENT)\b", read_isf, "isc"),
    Format("hypoDD", HYPODD_EVENT, read_hypodd),
    Format("NonLinLoc", r'^NLLOC "', partial(read_events, "NLLOC_HYP")),
    Format("Nordic", r"^ \d{4} [ \d]\d[ \d]\d.[ \d]\d[ \d]\d [ \d]\d\.\d.{59}1\s*$", partial(read_events, "NORDIC")),
)


def recognise(path: Path, options: ReadOptions) -> Format:
    """The format of a file. What is no other is taken for a table, whose reader says what it lacks."""
    head = head_lines(path, options.encoding) if container(path) == "text" else []
    return next((each for each in _FORMATS if any(map(re.compile(each.mark).search, head))), _PLAIN)


def read_picks(path: Path, stations: Stations | None, options: ReadOptions) -> Iterator[Columns]:
    """A file's picks in batches, in the file's order."""
    for picks in recognise(path, options).read(path, options):
        yield complete(stations.locate(picks) if stations else picks)


def common_naming(paths: Iterable[Path], options: ReadOptions) -> Naming:
    """How the files' phase names are meant: as the ISC has them only if every file is the ISC's."""
    return "isc" if all(recognise(path, options).naming == "isc" for path in paths) else "iaspei"
