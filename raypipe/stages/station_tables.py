"""Sweep the table of each station of a residual set, unless an earlier run or another set has.

The tables are kept on their model's shelf. The store lists them, and a table that has gone from the shelf is swept
again by whichever task needs it.
"""

import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from raypipe.config.prediction import Relocate
from raypipe.errors import PhaseError
from raypipe.numerics.kernel import Floats
from raypipe.numerics.lanes import SINGLE_LANES
from raypipe.prediction.geometry import pick_geometry
from raypipe.results.columns import Columns
from raypipe.results.datasets import dataset
from raypipe.results.status import Status
from raypipe.runtime.arrays import ROWS_PER_CHUNK, array_layout
from raypipe.runtime.progress import tell
from raypipe.solvers.shared.call import blocks
from raypipe.solvers.shared.grid_solver import GridSolver
from raypipe.solvers.sweeps.tables.solver import TabledPairs, rounded
from raypipe.stages.chunks import Chunks, picks_to_trace
from raypipe.stages.predictors import Recipe, predictor
from raypipe.stages.task import Task

_SECONDS_PER_SWEEP = 2.0
# The picks that need a table: for residuals, and for a relocation.
_WANTED = (Status.NOT_COMPUTED,), (Status.NOT_COMPUTED, Status.NO_ORIGIN, Status.NO_DEPTH)


def run(task: Task) -> None:
    chunks = Chunks(task, task.config.residuals[task.name])
    with task.writer() as writer:
        needed = sweep_lacking(task, chunks, chunks.recipe) if chunks.side == "receivers" else {}
        writer.add_dataset(dataset("table", _listed(*_solvers(chunks.recipe), needed)))


def sweep_lacking(task: Task, chunks: Chunks, recipe: Recipe) -> dict[int, Floats]:
    """Returns, for each wave, the stations whose tables the catalogue needs."""
    _clear_outdated(chunks.shelf.folder)
    solver, tabled = _solvers(recipe)
    needed = _needed(chunks, solver, tabled)
    lacking = {wave: ends[tabled.lacking(wave, ends)] for wave, ends in needed.items()}
    tell(f"{task.label}: {sum(map(len, lacking.values()))} of {sum(map(len, needed.values()))} tables are to be swept")
    sweeps = [
        partial(_sweep, recipe, wave, ends[part])
        for wave, ends in lacking.items()
        for part in blocks(len(ends), SINGLE_LANES)
        if len(ends)
    ]
    task.runner([_SECONDS_PER_SWEEP] * len(sweeps))(sweeps, task.label)
    return needed


def _clear_outdated(shelf: Path) -> None:
    """Those of the model as it was, or of earlier code."""
    for other in shelf.parent.glob("*"):
        if other != shelf:
            shutil.rmtree(other, ignore_errors=True)


def _solvers(recipe: Recipe) -> tuple[GridSolver, TabledPairs]:
    solver = predictor(recipe).solver
    assert isinstance(solver, GridSolver) and isinstance(solver.direct_method, TabledPairs)
    return solver, solver.direct_method


def _needed(chunks: Chunks, solver: GridSolver, tabled: TabledPairs) -> dict[int, Floats]:
    """For each wave, the distinct stations that have picks of its first arrival."""
    needed: dict[int, Floats] = {}
    for picks in _one_pick_each(chunks.catalogue):
        pairs, geometry = pick_geometry(picks, solver)
        is_wanted = np.isin(geometry["status"], _WANTED[isinstance(chunks.settings, Relocate)])
        for name in set(picks["phase"]):
            try:
                legs = solver.model.legs(name, chunks.naming)
            except PhaseError:
                continue
            if tabled.has_tables(legs):
                own = pairs.take((picks["phase"] == name) & is_wanted)
                ends = np.concatenate([needed.get(legs[0].wave, np.empty((0, 3))), rounded(solver.ray_ends(legs, own))])
                needed[legs[0].wave] = np.unique(ends, axis=0)
    return dict(sorted(needed.items()))


def _one_pick_each(catalogue: Path) -> Iterator[Columns]:
    """From each chunk, a pick of each phase at each sensor; one with an origin, if there is any."""
    for rows in blocks(array_layout(catalogue / "phase")[1][0], ROWS_PER_CHUNK):
        picks = picks_to_trace(catalogue, rows)
        telling = {name: values for name, values in picks.items() if name.startswith(("station", "sensor", "phase"))}
        lacks = {name: pd.isna(values) for name, values in picks.items() if name.startswith(("event", "origin"))}
        firsts = np.flatnonzero(~pd.DataFrame(telling | lacks).duplicated())
        yield {name: values[firsts] for name, values in picks.items()}


def _sweep(recipe: Recipe, wave: int, stations: Floats) -> None:
    for _ in _solvers(recipe)[1].tables(wave, stations):
        pass


def _listed(solver: GridSolver, tabled: TabledPairs, needed: dict[int, Floats]) -> Columns:
    """Where each table is from, and how good it is."""
    sizes, errors = [], []
    for wave, ends in needed.items():
        for end in ends:
            ((_, table),) = tabled.tables(wave, end[None])
            sizes.append(table.tau.size)
            errors.append(table.median_error_s)
    ends = solver.as_given(np.concatenate([np.empty((0, 3)), *needed.values()]))
    return {name: ends[:, place] for name, place in zip(solver.grid.dims, solver.grid.places, strict=True)} | {
        "wave": np.repeat(list(needed), [len(each) for each in needed.values()] or 0).astype(np.uint8),
        "node_count": np.array(sizes, np.int64),
        "time_error": np.array(errors, float),
    }
