"""A residual set's solver, made from stores once on each worker."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from raypipe.models.load import load_model
from raypipe.models.topography import Topography
from raypipe.prediction.predict import Predictor
from raypipe.reading.arrays import open_arrays
from raypipe.reading.stores import store_attrs
from raypipe.solvers.base import Request
from raypipe.solvers.choice import solver_for
from raypipe.solvers.reference.solver import ReferenceSolver
from raypipe.stages.task import Task


@dataclass(frozen=True)
class Recipe:
    """All that a worker needs to make the predictor. `state` tells it from that of an earlier run."""

    store: Path
    request: Request
    topography: str | None
    state: str


def residual_set(task: Task, name: str) -> tuple[Path, Recipe]:
    """A residual set's catalogue store, and the recipe of its predictor."""
    settings = task.plan.config.residuals[name]
    catalogue = task.plan.catalogue_job(settings.catalogue).store
    naming = settings.naming or store_attrs(catalogue)["naming"]
    request = Request("P", naming, amplitudes=settings.amplitudes, corrections=True)
    return catalogue, Recipe(task.plan.solver_job(settings.model).store, request, settings.topography, task.job.state)


@lru_cache(maxsize=1)
def predictor(recipe: Recipe) -> Predictor:
    data = open_arrays(recipe.store)
    solver = ReferenceSolver.from_dataset(data) if "ray_parameter" in data else solver_for(load_model(data))
    return Predictor(solver, recipe.request, Topography(recipe.topography) if recipe.topography else None)
