"""Read and check a model."""

from raypipe.models.account import describe_model
from raypipe.models.load import model_with_account
from raypipe.runtime.progress import tell
from raypipe.stages.task import Task


def run(task: Task) -> None:
    entry = task.config.models[task.name]
    model, source = model_with_account(entry.source, entry.settings)
    describe_model(source, model)
    tell(source.summary())
    with task.writer() as writer:
        writer.add_dataset(model.to_dataset())
