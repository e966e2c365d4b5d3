"""Which solver answers for a model."""

from functools import lru_cache

from raypipe.models.radial import RadialModel
from raypipe.solvers.base import Solver
from raypipe.solvers.reference.solver import ReferenceSolver


@lru_cache(maxsize=8)
def solver_for(model: RadialModel) -> Solver:
    """The solver of a model, built on first use and kept for the next."""
    return ReferenceSolver.build(model)
