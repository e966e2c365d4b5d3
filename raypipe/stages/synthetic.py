"""Make a synthetic catalogue."""

from collections.abc import Iterator
from functools import partial

from raypipe.config.inputs import Synthetic
from raypipe.prediction.synthetic import synthetic_picks
from raypipe.runtime.arrays import ROWS_PER_CHUNK
from raypipe.runtime.pieces import Batch, Work, along, in_batches_of
from raypipe.solvers.shared.call import PhaseRequest
from raypipe.stages.predictors import Recipe, predictor
from raypipe.stages.task import Task


def run(task: Task) -> None:
    settings = task.config.catalogues[task.name].synthetic
    assert settings is not None
    recipe = Recipe(task.input("solver"), task.state, PhaseRequest("P", corrections=True))
    with task.writer() as writer:
        task.add_rows(writer, [Work(task.recipe, partial(_picks, recipe, settings))])
        writer.add_attrs({"naming": "iaspei", "comment": "synthetic picks, not observations"})


def _picks(recipe: Recipe, settings: Synthetic) -> Iterator[Batch]:
    for picks in in_batches_of(ROWS_PER_CHUNK, synthetic_picks(predictor(recipe), settings)):
        yield along("pick", picks)
