"""Sweep the table of each station of a residual set, unless an earlier run or another set has.

The tables are kept in their model's cache. The store lists them, and a table that has gone from the cache is swept
again by whichever task needs it.
"""

import shutil
from functools import partial
from pathlib import Path

from raypipe.numerics.lanes import SINGLE_LANES
from raypipe.prediction.operator import ForwardOperator
from raypipe.prediction.station_tables import needed_tables
from raypipe.results.datasets import dataset
from raypipe.runtime.progress import tell
from raypipe.solvers.shared.call import TableEnds, TabulatingSolver, blocks
from raypipe.stages.chunks import Chunks
from raypipe.stages.operators import OperatorRecipe
from raypipe.stages.task import Task

_SECONDS_PER_SWEEP = 2.0


def run(task: Task) -> None:
    chunks = Chunks(task, task.config.residuals[task.name])
    with task.writer() as writer:
        needed, solver = sweep_needed_tables(task, chunks), chunks.recipe.operator().solver
        assert isinstance(solver, TabulatingSolver)
        writer.add_dataset(dataset("table", solver.table_list(needed)))


def sweep_needed_tables(task: Task, chunks: Chunks) -> TableEnds:
    """Returns the stations whose tables the catalogue needs."""
    operator = _tabulating(chunks.recipe)
    if operator.tables is None or chunks.table_cache is None:
        return {}
    _clear_outdated(chunks.table_cache.folder)
    needed = needed_tables(operator, chunks.view, chunks.recipe.for_trials)
    lacking = operator.tables.without_tables(needed)
    tell(f"{task.label}: {sum(map(len, lacking.values()))} of {sum(map(len, needed.values()))} tables are to be swept")
    sweeps = [
        partial(_sweep, chunks.recipe, {wave: ends[part]})
        for wave, ends in lacking.items()
        for part in blocks(len(ends), SINGLE_LANES)
        if len(ends)
    ]
    task.runner([_SECONDS_PER_SWEEP] * len(sweeps))(sweeps, task.label)
    return needed


def _tabulating(recipe: OperatorRecipe) -> ForwardOperator:
    """A relocation by rays takes its first steps on tables."""
    operator = recipe.operator()
    return (recipe.for_trials and operator.approximation()) or operator


def _clear_outdated(cache: Path) -> None:
    """Those of the model as it was, or of earlier code."""
    for other in cache.parent.glob("*"):
        if other != cache:
            shutil.rmtree(other, ignore_errors=True)


def _sweep(recipe: OperatorRecipe, stations: TableEnds) -> None:
    tables = _tabulating(recipe).tables
    assert tables is not None
    tables.sweep_tables(stations)
