"""Which solver answers for a model and a method."""

from functools import lru_cache
from typing import TYPE_CHECKING

from raypipe.models.base import Model
from raypipe.models.radial import RadialModel
from raypipe.solvers.methods import check_method
from raypipe.solvers.shared.call import Solver

if TYPE_CHECKING:
    from raypipe.solvers.shared.paths import Settings


@lru_cache(maxsize=4)
def solver_for(model: Model, settings: "Settings | None" = None) -> Solver:
    """The solver for picks, built on first use and kept for the next. Only its own modules are imported."""
    check_method(model.kind, settings.method if settings else "auto")
    if isinstance(model, RadialModel):
        from raypipe.solvers.depth_only.reference_rays.solver import reference_solver

        return reference_solver(model)
    from raypipe.models.layered import LayeredModel

    if isinstance(model, LayeredModel):
        from raypipe.solvers.depth_only.flat_layers.solver import LayeredSolver

        return LayeredSolver(model)
    from raypipe.models.gridded.model import GriddedModel
    from raypipe.solvers.shared.grid_solver import GridSolver
    from raypipe.solvers.shared.paths import Settings
    from raypipe.solvers.two_point.teleseismic.solver import AnomalySolver

    assert isinstance(model, GriddedModel)
    settings = settings or Settings()
    joined = model.reference is not None and settings.method in ("auto", "bending")
    return (AnomalySolver if joined or settings.method == "perturbation" else GridSolver)(model, settings)
