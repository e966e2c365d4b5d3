"""Apply the corrections, take the residuals, and summarise them."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from raypipe.catalogues.events import EVENT_KEY, STATION_KEY
from raypipe.catalogues.stations.terms import SourceSpecificTerms, StationTerms
from raypipe.files.stores import store_attrs
from raypipe.files.warnings import warn
from raypipe.prediction.faults import NEEDED_FOR_FAULTS, likely_fault
from raypipe.prediction.residuals import NEEDED_OF_ARRIVALS, NEEDED_OF_PICKS, corrected, from_picks, passed_on
from raypipe.prediction.statics import EventMeans
from raypipe.prediction.summary import NEEDED, summarise
from raypipe.results.columns import Columns
from raypipe.results.variables import attributes
from raypipe.runtime.arrays import (
    ROWS_PER_CHUNK,
    array_layout,
    array_names,
    create_array,
    read_columns,
    stream_columns,
    write_rows,
)
from raypipe.runtime.pieces import Batch, along
from raypipe.runtime.runners import one_ahead
from raypipe.settings.corrections import CORRECTIONS
from raypipe.stages.chunks import Chunks, pick_names
from raypipe.stages.given_terms import given_terms
from raypipe.stages.task import Task

_EVENT_PLACES = ("event_latitude", "event_longitude", "event_x_km", "event_y_km", "event_depth_km")


def run(task: Task) -> None:
    settings, arrivals = task.config.residuals[task.name], task.input("arrivals")
    chunks, (terms, their_state) = Chunks(task, settings), given_terms(task)
    # A pick's identification may change with a file that it is not in.
    depends_on = their_state + store_attrs(arrivals)["state"] * settings.identify
    with task.writer() as writer:
        chunks.add_rows(
            writer, partial(_rows, chunks.catalogue, arrivals, settings.corrections, terms), "correct", depends_on
        )
        writer.share_arrays(chunks.catalogue, from_picks(pick_names(chunks.catalogue)))
        writer.share_arrays(arrivals, passed_on(array_names(arrivals, along="pick")))
        for name in CORRECTIONS:
            writer.share_equal_chunks(f"{name}_correction", arrivals / f"{name}_term")
        if settings.relative:
            _add_relative(writer.draft)
        summary = summarise(one_ahead(stream_columns(writer.draft, (*NEEDED, *["branch"] * settings.identify))))
        of_arrivals = store_attrs(arrivals)
        writer.add_attrs(
            {"summary": summary} | {key: of_arrivals[key] for key in ("naming", "radius_km", "flattening")}
        )
        if doubt := likely_fault(read_columns(writer.draft, slice(ROWS_PER_CHUNK), NEEDED_FOR_FAULTS), summary):
            warn(f"{task.label}: {doubt}")


def corrected_rows(
    catalogue: Path, arrivals: Path, corrections: tuple[str, ...], terms: StationTerms | None, rows: slice, named: bool
) -> tuple[Columns, Columns]:
    """The new columns of some rows; and if they are to be `named`, their stations, phases and branches."""
    crust = ["crust_term"] * (arrivals / "crust_term").exists()
    between = ["differential_time"] * (catalogue / "differential_time").exists()
    places = [name for name in pick_names(catalogue) if name in _EVENT_PLACES] * isinstance(terms, SourceSpecificTerms)
    picks = read_columns(catalogue, rows, (*NEEDED_OF_PICKS, *between, *places, *(*STATION_KEY, "phase") * named))
    found = read_columns(arrivals, rows, (*NEEDED_OF_ARRIVALS, *crust, *["branch"] * named))
    return corrected(picks, found, corrections, terms), picks | found


def _rows(
    catalogue: Path, arrivals: Path, corrections: tuple[str, ...], terms: StationTerms | None, rows: slice
) -> Iterator[Batch]:
    yield along("pick", corrected_rows(catalogue, arrivals, corrections, terms, rows, named=terms is not None)[0])


def _add_relative(draft: Path) -> None:
    needed, path = (*EVENT_KEY, "phase", "branch", "flags", "residual"), draft / "relative_residual"
    means = EventMeans(stream_columns(draft, needed))
    create_array(path, *array_layout(draft / "residual"), np.dtype(float), attributes(path.name))
    for number, rows in enumerate(stream_columns(draft, needed)):
        write_rows(path, number * ROWS_PER_CHUNK, means.relative(rows))
