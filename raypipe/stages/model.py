"""Read and check a model."""

from raypipe.models.load import load_model
from raypipe.stages.task import Task


def run(task: Task) -> None:
    settings = task.plan.config.models[task.job.name]
    model = load_model(settings.source, **settings.keywords)
    with task.writer() as writer:
        writer.add_dataset(model.to_dataset())
