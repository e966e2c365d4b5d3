"""Trace the reference rays of a radial model."""

from raypipe.models.load import load_model
from raypipe.models.radial import RadialModel
from raypipe.solvers.depth_only.reference_rays.solver import ReferenceSolver
from raypipe.stages.task import Task


def run(task: Task) -> None:
    model = load_model(task.input("model"))
    assert isinstance(model, RadialModel)
    solver = ReferenceSolver.build(model, task.config.models[task.name].tolerance_s)
    with task.writer() as writer:
        writer.add_dataset(solver.to_dataset())
