"""Which solver answers for a model."""

from functools import lru_cache

from raypipe.models.base import Model
from raypipe.models.layered import LayeredModel
from raypipe.models.radial import RadialModel
from raypipe.solvers.base import Solver
from raypipe.solvers.layered.solver import LayeredSolver
from raypipe.solvers.reference.solver import ReferenceSolver


@lru_cache(maxsize=8)
def solver_for(model: Model) -> Solver:
    """The solver of a model, built on first use and kept for the next."""
    if isinstance(model, LayeredModel):
        return LayeredSolver(model)
    assert isinstance(model, RadialModel)
    return ReferenceSolver.build(model)
