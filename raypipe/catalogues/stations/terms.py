"""Station terms: the delay of each phase at each station, as a table."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from raypipe.catalogues.codes import code_forms, site_name, split_label
from raypipe.catalogues.stations.locators import DELAYS, layout_of, read_layout
from raypipe.errors import InputError
from raypipe.files.arrays import open_arrays
from raypipe.files.cells import container
from raypipe.files.headers import Column
from raypipe.files.inputs import Input
from raypipe.files.lines import all_lines
from raypipe.files.tables import read_whole_table
from raypipe.files.warnings import warn
from raypipe.geography.geodesy import EARTH_RADIUS_KM, site_positions
from raypipe.numerics.kernel import Floats, Integers, plain
from raypipe.phases.expected import direct_wave
from raypipe.phases.spellings import modern_spelling
from raypipe.results.columns import Columns, blank, by_text, distinct_rows

NAMES = ("term_network", "term_station", "term_phase")
_PLACES = ("term_latitude", "term_longitude", "term_x_km", "term_y_km", "term_depth_km")
NEIGHBOURS, _FEWEST_NEIGHBOURS = 25, 3
_COLUMNS = (
    Column("term_network", "text", "termnetwork network net"),
    Column("term_station", "text", "termstation station sta code", required=True),
    Column("term_phase", "text", "termphase phase", required=True),
    Column("station_term", "number", "stationterm term delay correction stationcorrection", True, bounds=(-100, 100)),
    Column("term_pick_count", "number", "termpickcount pickcount picks count"),
)


class StationTerms:
    """`table` has the `NAMES` and `station_term`. A blank network, in it or in a pick, stands for any."""

    def __init__(self, table: Columns) -> None:
        self.table = table
        # From the strictest way of matching a station to the loosest, as for a station list.
        self._indexes: list[dict[tuple[str, str], list[int]]] = [defaultdict(list) for _ in range(5)]
        self._networks = []
        for row, (network, label, phase) in enumerate(zip(*(table[name] for name in NAMES), strict=True)):
            self._networks.append((network or split_label(label).network).upper())
            label, code, folded, joined = code_forms(self._networks[-1], label)
            for index, key in zip(self._indexes, (label, code, folded, folded, joined), strict=True):
                index[key, phase].append(row)

    def of(self, picks: Columns, names: np.ndarray, branches: np.ndarray) -> Floats:
        """Each pick's term; NaN where there is none."""
        return np.append(self.table["station_term"], np.nan)[self.rows(picks, names, branches)]

    def rows(self, picks: Columns, names: np.ndarray, branches: np.ndarray) -> Integers:
        """A term goes by the pick's name; failing that by its branch, or for a direct wave by P or S. −1 for none."""
        codes, distinct = distinct_rows(picks["network"], picks["station"], names, branches)
        return np.array([self._row(*each) for each in distinct], np.int64)[codes]

    def _row(self, network: str, station: str, name: str, branch: str) -> int:
        network = (network or split_label(station).network).upper()
        label, code, folded, joined = code_forms(network, station)
        keys = label, site_name(network, station), code, folded, joined, folded
        for phase in (modern_spelling(name), branch, direct_wave(branch), direct_wave(branch).lower()):
            for index, key in zip([self._indexes[0], *self._indexes], keys, strict=True):
                rows = index.get((key, phase), [])
                for networks in ([network], [""], [] if network else self._networks):
                    if len(fitting := [row for row in rows if self._networks[row] in networks]) == 1:
                        return fitting[0]
        return -1

    def warn_unless_matched(self, batches: Iterable[Columns], label: str = "") -> None:
        """The batches have the picks' `network`, `station` and `phase`. A direct wave may yet take any branch."""

        def matches(picks: Columns) -> bool:
            waves = by_text(direct_wave, picks["phase"])
            return any((self.rows(picks, picks["phase"], waves + branch) >= 0).any() for branch in ("", "g", "b", "n"))

        if not any(map(matches, batches)):
            first = ", ".join(
                f"{station} {phase}"
                for station, phase in zip(*(self.table[name][:3] for name in NAMES[1:]), strict=True)
            )
            warn(f"{label}no station term matches a pick's station and phase; the first are {first or 'none'}")


class SourceSpecificTerms(StationTerms):
    """`table` has a row for each residual, with its event's place. A term is the median of the nearest ones."""

    def __init__(self, table: Columns) -> None:
        series, keys = distinct_rows(*(table[name] for name in NAMES))
        super().__init__({name: np.array([key[at] for key in keys], object) for at, name in enumerate(NAMES)})
        self.table, self._series = table, series

    def of(self, picks: Columns, names: np.ndarray, branches: np.ndarray) -> Floats:
        """The picks need their events' places."""
        from scipy.spatial import KDTree

        if ("event_x_km" in picks) != ("term_x_km" in self.table):
            raise InputError("of the source-specific terms and the catalogue, only one is in local km")
        places, known = _points(picks, "event"), _points(self.table, "term")
        series = np.where(np.isfinite(places).all(axis=1), self.rows(picks, names, branches), -1)
        terms, sources = np.full(len(series), np.nan), pd.Series(self._series).groupby(self._series).indices
        for number, rows in pd.Series(series).groupby(series).indices.items():
            if len(own := sources.get(number, ())) >= _FEWEST_NEIGHBOURS:
                nearest = KDTree(known[own]).query(places[rows], min(NEIGHBOURS, len(own)))[1]
                terms[rows] = np.median(self.table["station_term"][own][nearest], axis=1)
        return terms


def _points(rows: Columns, owner: str) -> Floats:
    """In km. Only their order by distance counts, so any planet is taken to be a sphere of the Earth's size."""
    depth = rows[f"{owner}_depth_km"]
    if f"{owner}_x_km" in rows:
        return np.column_stack([rows[f"{owner}_x_km"], np.nan_to_num(rows[f"{owner}_y_km"]), depth])
    directions = site_positions(plain(rows[f"{owner}_latitude"]), plain(rows[f"{owner}_longitude"]), 0.0)
    return np.asarray(np.column_stack(directions) * (EARTH_RADIUS_KM - depth[:, None]))


def terms_table(keys: list[tuple[str, ...]], terms: Floats, counts: Integers) -> Columns:
    """In the order of the keys, which are network, station and phase."""
    order = sorted(range(len(keys)), key=keys.__getitem__)
    table = {name: np.array([keys[row][at] for row in order], object) for at, name in enumerate(NAMES)}
    return table | {"station_term": terms[order], "term_pick_count": counts[order]}


def read_station_terms(given: Any) -> StationTerms:
    """From a result or a store, from a table of `station`, `phase` and `term`, or from a locator's delays."""
    if isinstance(given, xr.Dataset):
        return _of_dataset(given, "the dataset")
    if not (isinstance(given, str | pd.DataFrame) or hasattr(given, "__fspath__")):
        raise InputError(f"station_terms must be True, a result that has terms, a table or a path, not {given!r:.60}")
    source = Input.of(given)
    if source.content is None and (source.path.is_dir() or source.path.suffix == ".nc"):
        return _of_dataset(open_arrays(Path(given)), str(given))
    is_text = source.content is None and container(source.path) == "text"
    if is_text and (layout := layout_of(lines := all_lines(source.path))):
        return _of_delays(source, read_layout(source, layout, lines)[1])
    rows, table = read_whole_table(source, _COLUMNS, "a table of station terms")
    table.setdefault("term_network", blank(len(rows.lines), np.dtype(object)))
    table["term_phase"] = by_text(modern_spelling, table["term_phase"])
    again = pd.DataFrame({name: table[name] for name in NAMES}).duplicated().to_numpy()
    rows.refuse(again, lambda row: f"{table['term_station'][row]!r} has two terms for {table['term_phase'][row]!r}")
    source.finish()
    return StationTerms(table)


def _of_delays(source: Input, stations: Columns) -> StationTerms:
    """The delays in a locator's list of stations. Of a station that is listed twice, the first line counts."""
    if not (waves := {name: wave for name, wave in DELAYS.items() if name in stations}):
        raise source.error(f"is a list of {source.facts['format']}, whose delays are not read; give a table of them")
    parts = [
        pd.DataFrame({"term_station": stations["station"], "term_phase": wave, "station_term": stations[name]})
        for name, wave in waves.items()
    ]
    frame = pd.concat(parts).drop_duplicates(list(NAMES[1:])).fillna({"station_term": 0.0}).assign(term_network="")
    return StationTerms(
        {name: frame[name].to_numpy(object) for name in NAMES} | {"station_term": frame["station_term"].to_numpy()}
    )


def _of_dataset(data: xr.Dataset, name: str) -> StationTerms:
    if not {*NAMES, "station_term"} <= set(data.variables):
        raise InputError(f"{name} has no station terms; they come with `station_terms` set to true")
    table = {name: data[name].values.astype(object) for name in NAMES}
    table |= {name: data[name].values for name in (*_PLACES, "station_term") if name in data}
    return (SourceSpecificTerms if "term_depth_km" in table else StationTerms)(table)
