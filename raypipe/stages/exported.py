"""A store's picks or origins as the writers of catalogues take them."""

from collections.abc import Container, Iterator
from pathlib import Path

import numpy as np

from raypipe.catalogues.events import EVENT_KEY, event_keys
from raypipe.errors import InputError
from raypipe.export.catalogues.events import LOCATED, Catalogue, with_located
from raypipe.location.origins import as_picks_have_them
from raypipe.results.columns import Columns
from raypipe.runtime.arrays import ROWS_PER_CHUNK, array_names, read_columns, stream_columns
from raypipe.stages.spans import EventSpans, Group, picks_among


def stored_catalogue(store: Path, product: str) -> Catalogue:
    label = f"the {'picks' if product == 'catalogues' else product} of {store}"
    return _origins(store, label) if product == "events" else _picks(store, label)


def _picks(store: Path, label: str) -> Catalogue:
    """An event's picks need not be together in the store."""
    variables = array_names(store, along="pick")
    if "origin_time" not in variables:
        raise InputError(f"{label} are of format version 1, which lacks the origins; run the project again")
    groups = list(EventSpans(store).groups(ROWS_PER_CHUNK))
    events = read_columns(store, slice(None), LOCATED) if "event_index" in variables else None

    def part(group: Group, wanted: Container[str] | None) -> Columns:
        names = [name for name in variables if wanted is None or name in wanted]
        picks = picks_among(store, group.rows, EVENT_KEY, lambda keys: np.isin(event_keys(keys), group.keys), names)[1]
        return with_located(picks, events) if events and wanted is None else picks

    return Catalogue(label, variables, lambda wanted: (part(group, wanted) for group in groups))


def _origins(store: Path, label: str) -> Catalogue:
    names = array_names(store, along="event")

    def parts(wanted: Container[str] | None) -> Iterator[Columns]:
        for events in stream_columns(store, sorted(names, key="covariance".__eq__)):
            yield (
                as_picks_have_them(events)
                | {f"located_{name}": events[name] for name in LOCATED}
                | {"event_id": events["event"]}
            )

    return Catalogue(label, as_picks_have_them(dict.fromkeys(names, np.empty(0))), parts)
