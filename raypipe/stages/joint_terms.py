"""Estimate station terms in turn with relocation. Each round's picks wait on the disk, so memory stays level."""

import shutil
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from raypipe.catalogues.stations.terms import StationTerms
from raypipe.location.source_terms import source_specific_terms
from raypipe.location.terms import TermPicks, joint_terms
from raypipe.results.columns import Columns
from raypipe.results.datasets import dataset
from raypipe.runtime.digests import digest
from raypipe.runtime.pieces import Batch, along, open_piece, save_piece
from raypipe.stages.events import Groups, Plan
from raypipe.stages.spans import Group
from raypipe.stages.task import Task


def run(task: Task) -> None:
    folder = task.scratch / "round"
    with task.writer() as writer:
        terms = joint_terms(relocate := partial(_round, task, Groups(task), folder), partial(_on_disk, folder))
        if task.config.relocations[task.name].is_source_specific:
            terms = source_specific_terms(relocate, terms)
        writer.add_dataset(dataset("term", terms.table))
    shutil.rmtree(folder, ignore_errors=True)


def _round(task: Task, groups: Groups, folder: Path, terms: StationTerms | None) -> Iterator[Columns]:
    works = groups.works(_linear, terms, digest(terms and terms.table["station_term"].tolist()))
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    run = task.runner([work.seconds for work in works], in_threads=not groups.chunks.is_gridded)
    run([partial(save_piece, work.make, folder / work.key) for work in works], task.label)
    for work in works:
        piece = open_piece(folder / work.key)
        (rows,) = piece.rows["arrival"]
        yield {name: rows.read(name, np.dtype(dtype), rest) for name, (_, rest, dtype, _) in piece.layout.items()}


def _linear(plan: Plan, group: Group) -> Iterator[Batch]:
    yield along("arrival", plan.relocate(group)[2].linear)


def _on_disk(folder: Path, batches: Iterable[TermPicks]) -> Callable[[], Iterable[TermPicks]]:
    files = []
    for number, batch in enumerate(batches):
        files.append(folder / f"{number}.npz")
        np.savez(files[-1], *batch)
    return lambda: map(_read, files)


def _read(file: Path) -> TermPicks:
    with np.load(file) as arrays:
        return TermPicks(*arrays.values())
