"""Build and store the solver of a model whose kind stores one: the reference rays of a radial model."""

from raypipe.models.load import load_model
from raypipe.stages.task import Task


def run(task: Task) -> None:
    model = load_model(task.input("model"), tolerance_s=task.config.models[task.name].tolerance_s)
    assert model.solver is not None
    with task.writer() as writer:
        writer.add_dataset(model.solver.load()(model).to_dataset())
