"""The forward operator of a job, built from stores once on each worker."""

import threading
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from raypipe.files.arrays import open_arrays
from raypipe.models.load import load_model
from raypipe.prediction.operator import ForwardOperator
from raypipe.runtime.cache import FolderCache
from raypipe.settings.prediction import PredictionSettings

_BUILDING = threading.Lock()


@dataclass(frozen=True)
class OperatorRecipe:
    """All that a worker needs to build the operator. `job` keeps it from using one that another job built."""

    store: Path  # of the model, or of its stored solver
    job: str
    settings: PredictionSettings
    for_trials: bool = False
    table_cache: FolderCache | None = None

    def operator(self) -> ForwardOperator:
        with _BUILDING:  # threads wait for the first one's
            return _built(self)


@lru_cache(maxsize=2)
def _built(recipe: OperatorRecipe) -> ForwardOperator:
    data = open_arrays(recipe.store)
    model = load_model(data)
    solver = model.stored_solver.load()(data, model) if model.stored_solver else None
    return ForwardOperator.build(
        model, recipe.settings, for_trials=recipe.for_trials, table_cache=recipe.table_cache, solver=solver
    )
