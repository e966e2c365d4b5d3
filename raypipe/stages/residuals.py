"""Apply the corrections, take the residuals, and summarise them."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import xarray as xr

from raypipe.prediction.residuals import NEEDED_OF_PICKS, residual_columns
from raypipe.prediction.summary import NEEDED, summarise
from raypipe.reading.stores import store_attrs
from raypipe.runtime.arrays import read_columns, stream_columns
from raypipe.stages.task import Task
from raypipe.variables import dataset


def run(task: Task) -> None:
    settings, arrivals = task.plan.config.residuals[task.job.name], task.job.needs[0].store
    catalogue, naming = task.plan.catalogue_job(settings.catalogue).store, store_attrs(arrivals)["naming"]
    works = task.over_picks(catalogue, partial(_residuals, catalogue, arrivals, settings.corrections), naming)
    with task.writer() as writer:
        task.add_rows(writer, works, worth_a_cluster=24)
        summary = summarise(stream_columns(writer.draft, NEEDED))
        writer.add_dataset(xr.Dataset(attrs={"naming": naming, "summary": summary}))


def _residuals(catalogue: Path, arrivals: Path, corrections: tuple[str, ...], rows: slice) -> Iterator[xr.Dataset]:
    picks = read_columns(catalogue, rows, NEEDED_OF_PICKS)
    found = read_columns(arrivals, rows)
    if "distance_km" in found:
        found["slowness_km"] = found.pop("slowness")
    yield dataset("pick", residual_columns(picks, found, corrections))
