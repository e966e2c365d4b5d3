"""Make a synthetic catalogue."""

from collections.abc import Iterator
from functools import partial

from raypipe.config.inputs import Synthetic
from raypipe.prediction.synthetic import SYNTHETIC_ATTRS, synthetic_picks
from raypipe.runtime.arrays import ROWS_PER_CHUNK
from raypipe.runtime.pieces import Batch, Work, along, in_batches_of
from raypipe.settings.prediction import PredictionSettings
from raypipe.stages.operators import OperatorRecipe
from raypipe.stages.task import Task


def run(task: Task) -> None:
    settings = task.config.catalogues[task.name].synthetic
    assert settings is not None
    recipe = OperatorRecipe(task.input("solver"), task.token, PredictionSettings())
    with task.writer() as writer:
        task.add_rows(writer, [Work(task.recipe, partial(_picks, recipe, settings))])
        writer.add_attrs(SYNTHETIC_ATTRS)


def _picks(recipe: OperatorRecipe, settings: Synthetic) -> Iterator[Batch]:
    for picks in in_batches_of(ROWS_PER_CHUNK, synthetic_picks(recipe.operator(), settings)):
        yield along("pick", picks)
