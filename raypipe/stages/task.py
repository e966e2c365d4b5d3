"""What every stage is given, and the steps that they share."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING

from raypipe.runtime.cluster import dask_runner
from raypipe.runtime.pieces import Work
from raypipe.runtime.writer import StoreWriter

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
        writer = StoreWriter(self.job.store, self.job.scratch, self.cores)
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
        with cluster if len(works) >= worth_a_cluster else nullcontext() as run:
            writer.add_rows(works, run, self.job.label)
