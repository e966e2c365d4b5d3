"""Predict the arrival of every pick, chunk by chunk on the cluster."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import xarray as xr

from raypipe.stages.chunks import Chunks, picks_to_trace
from raypipe.stages.planet import planet_attrs
from raypipe.stages.predictors import Recipe, predictor
from raypipe.stages.task import Task
from raypipe.variables import dataset


def run(task: Task) -> None:
    chunks = Chunks(task, task.job.name)
    planet = planet_attrs(task)
    with task.writer() as writer:
        task.add_rows(writer, chunks.works(partial(_trace, chunks.catalogue, chunks.recipe)), worth_a_cluster=1)
        writer.add_dataset(xr.Dataset(attrs={"naming": chunks.naming, **planet}))


def _trace(catalogue: Path, recipe: Recipe, rows: slice) -> Iterator[xr.Dataset]:
    chosen, every = predictor(recipe).predict_all(picks_to_trace(catalogue, rows))
    yield dataset("pick", chosen).assign(dataset("arrival", every).data_vars)
