"""Estimate station terms from a residual set: the median of each phase at each station."""

from collections.abc import Iterator

from raypipe.prediction.statics import median_terms
from raypipe.results.columns import Columns
from raypipe.results.datasets import dataset
from raypipe.runtime.arrays import array_layout
from raypipe.stages.residuals import corrected_rows
from raypipe.stages.spans import in_chunks
from raypipe.stages.task import Task


def run(task: Task) -> None:
    with task.writer() as writer:
        writer.add_dataset(dataset("term", median_terms(_residuals(task))))


def _residuals(task: Task) -> Iterator[Columns]:
    catalogue, corrections = task.input("catalogue"), task.config.residuals[task.name].corrections
    for rows in in_chunks(slice(0, array_layout(catalogue / "phase")[1][0])):
        new, given = corrected_rows(catalogue, task.input("arrivals"), corrections, None, rows, named=True)
        yield given | new
