"""Make a synthetic catalogue."""

from collections.abc import Iterator

import xarray as xr

from raypipe.prediction.synthetic import synthetic_picks
from raypipe.runtime.pieces import Work
from raypipe.solvers.base import Request
from raypipe.stages.predictors import Recipe, predictor
from raypipe.stages.task import Task
from raypipe.variables import dataset


def run(task: Task) -> None:
    job = task.job
    settings = task.plan.config.catalogues[job.name].synthetic
    assert settings is not None
    recipe = Recipe(job.needs[0].store, job.state, Request("P", corrections=True))

    def make() -> Iterator[xr.Dataset]:
        return (dataset("pick", picks) for picks in synthetic_picks(predictor(recipe), settings))

    with task.writer() as writer:
        task.add_rows(writer, [Work(job.recipe, make)], worth_a_cluster=2)
        writer.add_dataset(xr.Dataset(attrs={"naming": "iaspei", "comment": "synthetic picks, not observations"}))
