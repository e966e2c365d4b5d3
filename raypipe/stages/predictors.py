"""A residual set's solver, made from stores once on each worker."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from raypipe.models.load import load_model
from raypipe.models.topography import Topography
from raypipe.prediction.predict import Predictor
from raypipe.reading.arrays import open_arrays
from raypipe.solvers.base import Request
from raypipe.solvers.choice import solver_for
from raypipe.solvers.reference.solver import ReferenceSolver
from raypipe.solvers.spatial import Settings


@dataclass(frozen=True)
class Recipe:
    """All that a worker needs to make the predictor. `state` tells it from that of an earlier run."""

    store: Path
    state: str
    request: Request
    settings: Settings = Settings()  # noqa: RUF009 (it is frozen)
    topography: str | None = None
    nearest: bool = False


@lru_cache(maxsize=1)
def predictor(recipe: Recipe) -> Predictor:
    data = open_arrays(recipe.store)
    solver = (
        ReferenceSolver.from_dataset(data) if "ray_parameter" in data else solver_for(load_model(data), recipe.settings)
    )
    return Predictor(
        solver, recipe.request, Topography(recipe.topography) if recipe.topography else None, recipe.nearest
    )
