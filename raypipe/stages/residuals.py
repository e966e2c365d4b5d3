"""Apply the corrections, take the residuals, and summarise them."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import xarray as xr

from raypipe.prediction.residuals import NEEDED_OF_ARRIVALS, NEEDED_OF_PICKS, corrected, from_picks, passed_on
from raypipe.prediction.summary import NEEDED, summarise
from raypipe.runtime.arrays import array_names, read_columns, stream_columns
from raypipe.stages.chunks import Chunks
from raypipe.stages.planet import planet_attrs
from raypipe.stages.task import Task
from raypipe.variables import dataset


def run(task: Task) -> None:
    chunks, arrivals = Chunks(task, task.job.name), task.job.needs[0].store
    works = chunks.works(partial(_residuals, chunks.catalogue, arrivals, chunks.settings.corrections), traces=False)
    with task.writer() as writer:
        task.add_rows(writer, works, worth_a_cluster=24)
        writer.copy_arrays(chunks.catalogue, from_picks(array_names(chunks.catalogue)))
        writer.copy_arrays(arrivals, passed_on(array_names(arrivals, along="pick")))
        summary = summarise(stream_columns(writer.draft, NEEDED))
        writer.add_dataset(xr.Dataset(attrs={"naming": chunks.naming, "summary": summary, **planet_attrs(task)}))


def _residuals(catalogue: Path, arrivals: Path, corrections: tuple[str, ...], rows: slice) -> Iterator[xr.Dataset]:
    picks = read_columns(catalogue, rows, NEEDED_OF_PICKS)
    yield dataset("pick", corrected(picks, read_columns(arrivals, rows, NEEDED_OF_ARRIVALS), corrections))
