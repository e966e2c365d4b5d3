"""A residual set's solver, made from stores once on each worker."""

import threading
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from raypipe.files.arrays import open_arrays
from raypipe.models.load import load_model
from raypipe.models.radial import RadialModel
from raypipe.prediction.predict import Predictor
from raypipe.prediction.settings import make_predictor
from raypipe.solvers.depth_only.reference_rays.solver import ReferenceSolver
from raypipe.solvers.methods import Choice, solver_for
from raypipe.solvers.shared.call import PhaseRequest, Solver

_MAKING = threading.Lock()


@dataclass(frozen=True)
class Recipe:
    """All that a worker needs to make the predictor. `state` tells it from that of an earlier run."""

    store: Path
    state: str
    request: PhaseRequest
    method: Choice | None = None
    topography: str | None = None
    nearest: bool = False
    crust: str | None = None


def predictor(recipe: Recipe) -> Predictor:
    with _MAKING:  # threads wait for the first one's
        return _made(recipe)


@lru_cache(maxsize=2)
def _made(recipe: Recipe) -> Predictor:
    data = open_arrays(recipe.store)
    model = load_model(data)
    if isinstance(model, RadialModel) and "ray_parameter" in data:
        solver: Solver = ReferenceSolver.from_dataset(data, model)
    else:
        solver = solver_for(model, recipe.method)
    return make_predictor(solver, recipe.request, recipe.topography, recipe.crust, recipe.nearest)
