"""Sweeping from a source inside the grid, or from a distant one."""

from raypipe.errors import InputError
from raypipe.kernel import Floats
from raypipe.models.base import Model
from raypipe.models.gridded.grid import SPHERICAL
from raypipe.models.radial import RadialModel
from raypipe.phases.stages import Stage, parse_stages
from raypipe.solvers.grid.seeds import from_afar
from raypipe.solvers.grid.sweep import Sweeper
from raypipe.solvers.reference.solver import reference_solver


def sweep_from(sweeper: Sweeper, source: Floats, phase: str, reference: Model | None) -> tuple[Floats, bool]:
    """A phase's times on the sweeper's grid, and whether they spread from the source itself."""
    grid, model = sweeper.grid, sweeper.model
    if grid.holds(source[None])[0] or grid.geometry != SPHERICAL or not isinstance(reference, RadialModel):
        grid.require(source[None], "the source")
        stages, seeds = parse_stages(phase, "iaspei", model.landmarks), None
    else:  # the phase is the reference's, and goes on through the grid as its last leg
        seeds = from_afar(grid, source, reference_solver(reference), phase)
        stages = (Stage(int(phase.rfind("S") > phase.rfind("P")), 0, len(model.slabs)),)
    if lacking := {("vp", "vs")[stage.wave] for stage in stages} - model.values.keys():
        raise InputError(f"model {model.name} has no {lacking.pop()}, which {phase} needs")
    return sweeper.confined(sweeper.sweep(source, stages, seeds)[-1], stages[-1]), len(stages) == 1 and seeds is None
