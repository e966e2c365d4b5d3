"""Predict the arrival of every pick, chunk by chunk on the cluster."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from raypipe.runtime.pieces import Batch, along
from raypipe.stages.chunks import Chunks, picks_to_trace
from raypipe.stages.planet import planet_attrs
from raypipe.stages.predictors import Recipe, predictor
from raypipe.stages.task import Task


def run(task: Task) -> None:
    chunks, planet = Chunks(task, task.name), planet_attrs(task)
    with task.writer() as writer:
        chunks.add_rows(writer, partial(_trace, chunks.catalogue, chunks.recipe), "predict")
        writer.add_attrs({"naming": chunks.naming, **planet})


def _trace(catalogue: Path, recipe: Recipe, rows: slice) -> Iterator[Batch]:
    chosen, every = predictor(recipe).predict_all(picks_to_trace(catalogue, rows))
    yield along("pick", chosen) | along("arrival", every)
