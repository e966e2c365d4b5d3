"""Which solver answers for a model and a method."""

from functools import lru_cache

from raypipe.methods import check_method
from raypipe.models.base import Model
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.layered import LayeredModel
from raypipe.models.radial import RadialModel
from raypipe.solvers.base import Solver
from raypipe.solvers.gridded import GridSolver
from raypipe.solvers.layered.solver import LayeredSolver
from raypipe.solvers.reference.solver import reference_solver
from raypipe.solvers.spatial import Settings
from raypipe.solvers.twopoint.anomaly import AnomalySolver

_USUAL = Settings()


@lru_cache(maxsize=4)
def solver_for(model: Model, settings: Settings = _USUAL) -> Solver:
    """The solver for picks, built on first use and kept for the next."""
    check_method(model.kind, settings.method)
    if isinstance(model, RadialModel):
        return reference_solver(model)
    if isinstance(model, LayeredModel):
        return LayeredSolver(model)
    assert isinstance(model, GriddedModel)
    joined = model.reference is not None and settings.method in ("auto", "bending")
    return (AnomalySolver if joined or settings.method == "perturbation" else GridSolver)(model, settings)
