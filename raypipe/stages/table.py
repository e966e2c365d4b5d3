"""Trace the reference rays of a radial model."""

from raypipe.models import load_model
from raypipe.solvers.reference.solver import ReferenceSolver
from raypipe.stages.task import Task


def run(task: Task) -> None:
    solver = ReferenceSolver.build(load_model(task.job.needs[0].store), task.job.settings["tolerance_s"])
    with task.writer() as writer:
        writer.add_dataset(solver.to_dataset())
