"""Apply the corrections, take the residuals, and summarise them."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from raypipe.files.cautions import warn
from raypipe.files.stores import store_attrs
from raypipe.prediction.faults import NEEDED_FOR_FAULTS, likely_fault
from raypipe.prediction.residuals import NEEDED_OF_ARRIVALS, NEEDED_OF_PICKS, corrected, from_picks, passed_on
from raypipe.prediction.summary import NEEDED, summarise
from raypipe.results.corrections import CORRECTIONS
from raypipe.runtime.arrays import ROWS_PER_CHUNK, array_names, read_columns, stream_columns
from raypipe.runtime.pieces import Batch, along
from raypipe.runtime.runners import one_ahead
from raypipe.stages.chunks import Chunks
from raypipe.stages.task import Task


def run(task: Task) -> None:
    chunks, arrivals = Chunks(task, task.name), task.input("arrivals")
    with task.writer() as writer:
        chunks.add_rows(writer, partial(_corrected, chunks.catalogue, arrivals, chunks.settings.corrections), "correct")
        writer.share_arrays(chunks.catalogue, from_picks(array_names(chunks.catalogue)))
        writer.share_arrays(arrivals, passed_on(array_names(arrivals, along="pick")))
        for name in CORRECTIONS:
            writer.share_equal_chunks(f"{name}_correction", arrivals / f"{name}_term")
        summary = summarise(one_ahead(stream_columns(writer.draft, NEEDED)))
        of_arrivals = store_attrs(arrivals)
        writer.add_attrs(
            {"summary": summary} | {key: of_arrivals[key] for key in ("naming", "radius_km", "flattening")}
        )
        if doubt := likely_fault(read_columns(writer.draft, slice(ROWS_PER_CHUNK), NEEDED_FOR_FAULTS), summary):
            warn(f"{task.label}: {doubt}")


def _corrected(catalogue: Path, arrivals: Path, corrections: tuple[str, ...], rows: slice) -> Iterator[Batch]:
    picks = read_columns(catalogue, rows, NEEDED_OF_PICKS)
    yield along("pick", corrected(picks, read_columns(arrivals, rows, NEEDED_OF_ARRIVALS), corrections))
