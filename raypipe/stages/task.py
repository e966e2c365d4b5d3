"""What every stage is given, and the steps that they share."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from raypipe.runtime.cluster import dask_runner, run_here
from raypipe.runtime.digests import digest
from raypipe.runtime.pieces import Work
from raypipe.runtime.writer import StoreWriter, piece_rows

if TYPE_CHECKING:
    from raypipe.stages.plan import Job, Plan


@dataclass(frozen=True)
class Task:
    plan: "Plan"
    job: "Job"
    cores: int

    @contextmanager
    def writer(self) -> Iterator[StoreWriter]:
        """The job's store takes its place if the block ends without an error."""
        writer = StoreWriter(self.job.store, self.job.scratch)
        try:
            yield writer
            writer.commit(self.job.provenance)
        finally:
            writer.abandon()

    def add_rows(self, writer: StoreWriter, works: Sequence[Work], worth_a_cluster: int) -> None:
        """Do the work, on the cluster if there are at least `worth_a_cluster` tasks."""
        left = len(writer.unfinished(works))
        if left < len(works):
            print(f"{self.job.label}: {len(works) - left} of {len(works)} chunks are done already", file=sys.stderr)
        cluster = dask_runner(self.plan.config.cluster, self.cores, self.job.scratch)
        with cluster if len(works) >= worth_a_cluster else nullcontext(run_here) as run:
            writer.add_rows(works, run, self.job.label)

    def over_picks(self, catalogue: Path, make: Callable[[slice], Iterable[xr.Dataset]], naming: str) -> list[Work]:
        """One task for each chunk of a catalogue. No chunk spans two files, so a new file changes no other's."""
        size, works = self.plan.config.cluster.chunk_size, []
        for key, rows in piece_rows(catalogue, "pick"):
            for start in range(rows.start, max(rows.stop, rows.start + 1), size):
                stop = min(start + size, rows.stop)
                chunk_key = digest(self.job.recipe, naming, key, start - rows.start, stop - start)
                works.append(Work(chunk_key, partial(make, slice(start, stop))))
        return works
