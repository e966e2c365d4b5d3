"""Predict the arrival of every pick, chunk by chunk on the cluster."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import xarray as xr

from raypipe.runtime.arrays import array_names, read_columns
from raypipe.stages.predictors import Recipe, predictor, residual_set
from raypipe.stages.task import Task
from raypipe.variables import Columns, dataset


def run(task: Task) -> None:
    catalogue, recipe = residual_set(task, task.job.name)
    with task.writer() as writer:
        works = task.over_picks(catalogue, partial(_trace, catalogue, recipe), recipe.request.naming)
        task.add_rows(writer, works, worth_a_cluster=1)
        writer.add_dataset(xr.Dataset(attrs={"naming": recipe.request.naming}))


def picks_to_trace(catalogue: Path, rows: slice) -> Columns:
    """A chunk of a catalogue, less the text that tracing has no use for."""
    return read_columns(
        catalogue, rows, [name for name in array_names(catalogue) if name not in ("event_id", "station")]
    )


def _trace(catalogue: Path, recipe: Recipe, rows: slice) -> Iterator[xr.Dataset]:
    yield dataset("pick", predictor(recipe).predict(picks_to_trace(catalogue, rows)))
