"""Sweeping from a source inside the grid, or from a distant one."""

from raypipe.errors import InputError
from raypipe.kernel import Floats
from raypipe.models.base import Model
from raypipe.models.gridded.grid import SPHERICAL
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.radial import RadialModel
from raypipe.phases.stages import Stage, parse_stages, stands_for
from raypipe.solvers.grid.seeds import from_afar
from raypipe.solvers.grid.sweep import Sweeper
from raypipe.solvers.reference.solver import reference_solver


def is_distant(model: GriddedModel, source: Floats, reference: Model | None) -> bool:
    """Whether a source is traced to the grid through a radial model. Raises for one that is outside and cannot be."""
    outside = not model.grid.holds(source[None])[0]
    if outside and model.grid.geometry == SPHERICAL and isinstance(reference, RadialModel) and abs(source[0]) <= 90:
        return True
    model.grid.require(source[None], "the source")
    return False


def source_stages(model: GriddedModel, phase: str, distant: bool) -> tuple[Stage, ...]:
    """A distant source's phase is the reference model's, and goes on through the grid as its last leg."""
    last_leg = Stage(int(phase.rfind("S") > phase.rfind("P")), 0, len(model.slabs))
    stages = (last_leg,) if distant else parse_stages(phase, "iaspei", model.landmarks)
    if not distant and (first := stands_for(phase, "iaspei")):
        raise InputError(f"a sweep gives the first arrival, {first}, and cannot tell {phase} from it")
    if lacking := {("vp", "vs")[stage.wave] for stage in stages} - model.values.keys():
        raise InputError(f"model {model.name} has no {lacking.pop()}, which {phase} needs")
    return stages


def sweep_from(sweeper: Sweeper, source: Floats, phase: str, reference: Model | None) -> Floats:
    """A phase's times on the sweeper's grid."""
    distant, seeds = is_distant(sweeper.model, source, reference), None
    stages = source_stages(sweeper.model, phase, distant)
    if distant:
        assert isinstance(reference, RadialModel)
        seeds = from_afar(sweeper.grid, source, reference_solver(reference), phase)
    return sweeper.confined(sweeper.sweep(source, stages, seeds)[-1], stages[-1])


def spreads_from_point(model: GriddedModel, source: Floats, phase: str, reference: Model | None) -> bool:
    """Whether a field starts at the source itself, and not at an interface or on the grid's faces."""
    distant = is_distant(model, source, reference)
    return len(source_stages(model, phase, distant)) == 1 and not distant
