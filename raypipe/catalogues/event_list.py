"""A list of events, which gives picks their origins."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from raypipe.catalogues.formats.hypocentres import HYPOCENTRE_LISTS, read_hypocentres
from raypipe.catalogues.formats.identifiers import whole_numbers
from raypipe.catalogues.formats.quakemigrate import QUAKEMIGRATE_EVENT, read_quakemigrate_event
from raypipe.catalogues.formats.table import read_events_table
from raypipe.catalogues.picks import OF_GIVEN_ORIGIN, from_events
from raypipe.catalogues.possible import checked_picks
from raypipe.catalogues.tally import extents, extents_in_words
from raypipe.files.cells import container
from raypipe.files.inputs import Input, counted
from raypipe.files.lines import Rows
from raypipe.files.refused import refuse_known
from raypipe.files.text import head_text
from raypipe.results.columns import Columns, by_text, factorized, joined

Reader = Callable[[Input], tuple[Rows, Columns]]
_PLACE = {f"event_{name}" for name in ("latitude", "longitude", "x_km", "y_km", "depth_km")}


class Events:
    """Events by their identifiers. `source` has the account of all the files that they are from."""

    def __init__(self, source: Input, table: Columns) -> None:
        self.source, self.table = source, table
        names = table["event_id"]
        # From the strictest way of matching an identifier to the loosest. hypoDD and GrowClust read theirs as numbers.
        self._indexes = [_unambiguous(names), _unambiguous(table.pop("alias", names)), _unambiguous(_as_numbers(names))]

    def rows_of(self, event_ids: np.ndarray) -> np.ndarray:
        """−1 for one that is not listed."""
        index, names = factorized(event_ids)
        rows = np.full(len(names), -1)
        for listed, form in zip(self._indexes, (whole_numbers, whole_numbers, _as_numbers), strict=True):
            if len(lacking := np.flatnonzero(rows < 0)):
                rows[lacking] = listed.reindex(form(names[lacking]), fill_value=-1).to_numpy()
        return rows[index]

    def given_to(self, source: Input, batches: Iterable[Columns]) -> Iterator[Columns]:
        """A file's picks with these origins.

        Any origins of its own are dropped, with all that is measured from them.
        """
        has_picks = np.zeros(len(self.table["event_id"]), bool)
        for picks in batches:
            index = self.rows_of(picks["event_id"])
            has_picks[index[index >= 0]] = True
            if len(index) and (index < 0).all():
                source.caution(
                    f"picks such as those of event {picks['event_id'][0]!r} have no event in {self.source.path}"
                )
            if "origin_time" in picks:
                source.note("origins", f"those of {self.source.path.name}")
                source.leave_out(
                    len(set(picks["event_id"][index < 0])), f"origins of events that {self.source.path.name} lacks"
                )
                stale = _PLACE | OF_GIVEN_ORIGIN | {"origin_time", "reported_residual"}
                picks = {name: values for name, values in picks.items() if name not in stale}
            listed = from_events(self.table, index)
            yield listed | picks | {"event_id": np.where(index < 0, picks["event_id"], listed["event_id"])}
        if not has_picks.all():
            source.note("events", f"{has_picks.sum():,} of the {len(has_picks):,} events have picks in this file")


def _unambiguous(names: np.ndarray) -> pd.Series:
    rows = pd.Series(np.arange(len(names)), pd.Index(names, object))
    return rows[~rows.index.duplicated(keep=False)]


def _as_numbers(names: np.ndarray) -> np.ndarray:
    return by_text(lambda name: re.sub(r"^0+(?=\d+$)", "", name), whole_numbers(names))


def event_format(source: Input) -> tuple[str, Reader] | None:
    """The name and the reader of a list's format; None for what can only be a table."""
    if source.content is not None or container(source.path) != "text":
        return None
    lines = [line[:1000] for line in head_text(source.path, source.options.encoding).split("\n")[:50]]
    formats: list[tuple[str, str, Reader]] = [(QUAKEMIGRATE_EVENT, "QuakeMigrate's event", read_quakemigrate_event)]
    formats += [
        (each.mark, each.name, partial(_in_unit_told, partial(read_hypocentres, layout=each)))
        for each in HYPOCENTRE_LISTS
    ]
    return next(((name, read) for mark, name, read in formats if any(map(re.compile(mark).match, lines))), None)


def _in_unit_told(read: Reader, source: Input) -> tuple[Rows, Columns]:
    rows, table = read(source)
    source.note("units", f"depths in {source.options.depth_unit or 'km'}")
    return rows, table | {"event_depth_km": table["event_depth_km"] / (1000 if source.options.depth_unit == "m" else 1)}


def read_events(sources: Sequence[Input]) -> Events:
    account, tables, seen = sources[0], [], set[str]()
    for source in sources:
        known = event_format(source)
        if known is None:
            refuse_known(source, "a table of events")
        name, read = known or ("table of events", read_events_table)
        account.note("format", name)
        if source is not account:  # so that a thousand files of one kind give one warning
            source.share_account(account)
        rows, table = read(source)
        table = checked_picks(source, rows, table | {"event_id": whole_numbers(table["event_id"])})
        _refuse_repeats(rows, table["event_id"], seen)
        tables.append(table)
    if len({"event_x_km" in table for table in tables}) > 1:
        raise account.error("some of the lists of events are in local km and some in latitude and longitude")
    table = joined(tables)
    account.note("counts", counted(len(seen), "event") + f" in {len(sources):,} files" * (len(sources) > 1))
    account.note("extent", extents_in_words(extents(table, "event_", {})))
    account.finish()
    return Events(account, table)


def _refuse_repeats(rows: Rows, names: np.ndarray, seen: set[str]) -> None:
    again = pd.Index(names).duplicated() | np.fromiter(map(seen.__contains__, names), bool, len(names))
    rows.refuse(again, lambda row: f"the event {names[row]!r} is given twice")
    seen.update(names)
