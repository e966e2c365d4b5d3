"""The table of methods: for each its name, the models that it takes, its settings and its solver.

The public functions, the configuration and the workflow know a method only by its entry here. A solver's modules are
imported when it is first made, so that a run loads only what it needs.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

from raypipe.errors import InputError
from raypipe.solvers.settings import (
    USUAL_TOLERANCE_S,
    FrontSettings,
    NoSettings,
    RaySettings,
    SweepSettings,
    TableSettings,
)

if TYPE_CHECKING:
    from raypipe.models.base import Model
    from raypipe.models.gridded.model import GriddedModel
    from raypipe.solvers.shared.call import Solver
    from raypipe.solvers.shared.grid_solver import GridSolver
    from raypipe.solvers.shared.rays import GridMethod
    from raypipe.solvers.sweeps.schemes import Scheme

# Picks to a task of the workflow, in a gridded model. Each task of a method that sweeps repeats the others' sweeps.
_TRACED_PICKS, _SWEPT_PICKS = 1000, 20_000


@dataclass(frozen=True)
class Method:
    name: str
    models: tuple[str, ...]  # the kinds that it takes
    settings: type = NoSettings
    # What it gives between two points of a grid.
    rays: Callable[["GriddedModel", Any], "GridMethod"] | None = None
    # What takes the place of that for picks, if the grid lies on a reference model.
    on_reference: Callable[["GriddedModel", Any], "Solver"] | None = None
    # What takes the place of `rays` for picks, if they can be looked up in tables of their stations.
    tables: Callable[..., "GridMethod"] | None = None
    # How it sweeps a whole field, given the field's settings by name.
    field: Callable[[Mapping[str, Any]], "Scheme"] | None = None
    sweeps: bool = False  # whether pairs share a sweep from their source or from their receiver
    usual_side: str | None = None  # the ends that picks are swept from, unless the user says; or else the fewer
    all_arrivals: bool = False  # whether it finds every arrival, one source at a time

    @property
    def picks_per_task(self) -> int:
        return _SWEPT_PICKS if self.sweeps or self.all_arrivals else _TRACED_PICKS


def _auto(model: "GriddedModel", settings: SweepSettings) -> "GridMethod":
    return _on_nodes(model, settings) if model.mesh is None else _through_mesh(model, settings)


def _on_nodes(model: "GriddedModel", settings: SweepSettings) -> "GridMethod":
    from raypipe.solvers.two_point.solver import CheckedBending

    if model.blocky:
        return _marched_rays(model, settings)
    return _shooting(model, settings) if model.anisotropic else CheckedBending(model, settings)


def _shooting(model: "GriddedModel", settings: RaySettings) -> "GridMethod":
    from raypipe.solvers.two_point.solver import Shooting

    return Shooting(model, settings)


def _false_position(model: "GriddedModel", settings: RaySettings) -> "GridMethod":
    from raypipe.solvers.two_point.solver import FalsePosition

    return FalsePosition(model, settings)


def _bending(model: "GriddedModel", settings: RaySettings) -> "GridMethod":
    from raypipe.solvers.two_point.solver import Bending

    return Bending(model, settings)


def _pseudo_bending(model: "GriddedModel", settings: RaySettings) -> "GridMethod":
    from raypipe.solvers.two_point.solver import PseudoBending

    return PseudoBending(model, settings)


def _teleseismic_bending(model: "GriddedModel", settings: RaySettings) -> "Solver":
    from raypipe.solvers.two_point.teleseismic.solver import AnomalySolver

    return AnomalySolver(model, bending=settings)


def _perturbation(model: "GriddedModel", settings: NoSettings) -> "Solver":
    from raypipe.solvers.two_point.teleseismic.solver import AnomalySolver

    return AnomalySolver(model, bending=None)


def _scheme(name: str) -> Callable[[Mapping[str, Any]], "Scheme"]:
    """The scheme of that name in sweeps/schemes.py, with its own of some settings."""

    def made(options: Mapping[str, Any]) -> "Scheme":
        from raypipe.solvers.sweeps.schemes import SCHEMES

        kind = SCHEMES[name]
        if options.get("order", kind.orders[0]) not in kind.orders:
            raise InputError(f"a sweep is of order {' or '.join(map(str, kind.orders))}, not {options['order']!r}")
        return kind(**_own(kind, options))

    return made


_fast_marching, _fast_sweeping = _scheme("fmm"), _scheme("fsm")
_shortest_paths, _group_marching = _scheme("spr"), _scheme("gmm")


def _searched(name: str) -> Callable[["GriddedModel", RaySettings], "GridMethod"]:
    def rays(model: "GriddedModel", settings: RaySettings) -> "GridMethod":
        from raypipe.solvers.two_point.searches.solver import GlobalSearch

        return GlobalSearch(model, settings, name)

    return rays


def _through_mesh(model: "GriddedModel", settings: SweepSettings) -> "GridMethod":
    from raypipe.solvers.mesh.solver import MeshRays

    return MeshRays(model, _on_nodes(model, settings), settings.tolerance_s)


def _swept_rays(field: Callable[[Mapping[str, Any]], "Scheme"]) -> Callable[["GriddedModel", Any], "GridMethod"]:
    """Any scheme that sweeps a field gives rays too."""

    def rays(model: "GriddedModel", settings: SweepSettings) -> "GridMethod":
        from raypipe.solvers.sweeps.pairs.solver import SweptPairs

        return SweptPairs(model, field({}), settings.sweep_from, settings.tolerance_s)

    return rays


_marched_rays = _swept_rays(_fast_marching)


def _marched_tables(model: "GriddedModel", settings: TableSettings) -> "GridMethod":
    from raypipe.solvers.sweeps.sweeper import USUAL_TOLERANCE
    from raypipe.solvers.sweeps.tables.maker import Tolerance
    from raypipe.solvers.sweeps.tables.solver import TabledPairs

    tolerance = Tolerance(USUAL_TOLERANCE, settings.tolerance_s)
    return TabledPairs(model, _fast_marching({}), settings, tolerance, sources=False)


def _swept_tables(model: "GriddedModel", settings: TableSettings) -> "GridMethod":
    """No table meets the usual tolerance of a ray. Any other is the user's own, and is taken at its word."""
    from raypipe.solvers.sweeps.sweeper import USUAL_TOLERANCE
    from raypipe.solvers.sweeps.tables.maker import Tolerance
    from raypipe.solvers.sweeps.tables.solver import TabledPairs

    tolerance = Tolerance(USUAL_TOLERANCE * (settings.tolerance_s == USUAL_TOLERANCE_S), settings.tolerance_s)
    return TabledPairs(model, _fast_sweeping({}), settings, tolerance, sources=True)


def _wavefronts(model: "GriddedModel", settings: FrontSettings) -> "GridMethod":
    from raypipe.solvers.wavefronts.solver import Wavefronts

    return Wavefronts(model, settings)


_GRID = ("gridded",)
METHODS = {
    method.name: method
    for method in (
        Method("auto", ("radial", "layered", *_GRID), SweepSettings, _auto, _teleseismic_bending, sweeps=True),
        Method("reference", ("radial",)),
        Method("layered", ("layered",)),
        Method("shooting", _GRID, RaySettings, _shooting),
        Method("false_position", _GRID, RaySettings, _false_position),
        Method("bending", _GRID, RaySettings, _bending, _teleseismic_bending),
        Method("pseudo_bending", _GRID, RaySettings, _pseudo_bending),
        Method("fmm", _GRID, TableSettings, _marched_rays, tables=_marched_tables, field=_fast_marching, sweeps=True),
        Method(
            "fsm",
            _GRID,
            TableSettings,
            _swept_tables,
            tables=_swept_tables,
            field=_fast_sweeping,
            usual_side="receivers",
            sweeps=True,
        ),
        Method("spr", _GRID, SweepSettings, _swept_rays(_shortest_paths), field=_shortest_paths, sweeps=True),
        Method("gmm", _GRID, SweepSettings, _swept_rays(_group_marching), field=_group_marching, sweeps=True),
        Method("vidale", _GRID, field=_scheme("vidale")),
        Method("weno", _GRID, field=_scheme("weno")),
        Method("annealing", _GRID, RaySettings, _searched("annealing")),
        Method("simplex", _GRID, RaySettings, _searched("simplex")),
        Method("genetic", _GRID, RaySettings, _searched("genetic")),
        Method("mesh", _GRID, SweepSettings, _through_mesh, sweeps=True),
        Method("perturbation", _GRID, on_reference=_perturbation),
        Method("wavefront", _GRID, FrontSettings, _wavefronts, all_arrivals=True),
    )
}
# Those that `trace` takes in a grid, and those that `sweep` takes.
TWO_POINT = tuple(name for name, method in METHODS.items() if method.rays and not method.all_arrivals)
FIELD_METHODS = tuple(name for name, method in METHODS.items() if method.field)


class Choice(NamedTuple):
    """A method by name, with its own settings."""

    name: str = "auto"
    settings: Any = SweepSettings()


def choose(kind: str, name: str, **options: Any) -> Choice:
    """A method for a kind of model. Of the options it takes those that are its own."""
    names = [each for each, method in METHODS.items() if kind in method.models]
    if name not in names:
        takes_grid = name in list(METHODS) and "gridded" in METHODS[name].models
        hint = "; `grid` puts the model on a grid" if takes_grid else ""
        raise InputError(f"a {kind} model takes the methods {', '.join(names)}, not {name!r}{hint}")
    settings = METHODS[name].settings
    return Choice(name, settings(**_own(settings, options)))


def choose_for_picks(kind: str, name: str, **options: Any) -> Choice:
    choice = choose(kind, name, **options)
    if kind == "gridded" and not (METHODS[name].rays or METHODS[name].on_reference):
        raise InputError(f"the method {name} gives fields, and no times for picks; use it with `sweep` or in `fields`")
    return choice


def _own(settings: type, options: Mapping[str, Any]) -> dict[str, Any]:
    return {each.name: options[each.name] for each in fields(settings) if each.name in options}


def field_scheme(name: str, **options: Any) -> "Scheme":
    """The scheme of a method that sweeps fields."""
    if name not in FIELD_METHODS or (field := METHODS[name].field) is None:
        raise InputError(f"a sweep's method is one of {', '.join(map(repr, FIELD_METHODS))}, not {name!r}")
    return field(options)


def grid_solver(model: "GriddedModel", choice: Choice, geographic: bool = True) -> "GridSolver":
    """The solver for points of a grid, whether or not it lies on a reference model."""
    from raypipe.solvers.shared.grid_solver import GridSolver

    rays = METHODS[choice.name].rays
    assert rays is not None
    return GridSolver(model, lambda traced: rays(traced, choice.settings), geographic)


@lru_cache(maxsize=4)
def solver_for(model: "Model", choice: Choice | None = None) -> "Solver":
    """The solver for picks, built on first use and kept for the next."""
    from raypipe.models.radial import RadialModel

    if isinstance(model, RadialModel):
        from raypipe.solvers.depth_only.reference_rays.solver import reference_solver

        return reference_solver(model)
    from raypipe.models.layered import LayeredModel

    if isinstance(model, LayeredModel):
        from raypipe.solvers.depth_only.flat_layers.solver import LayeredSolver

        return LayeredSolver(model)
    from raypipe.models.gridded.model import GriddedModel

    assert isinstance(model, GriddedModel)
    choice = choice or Choice()
    method = METHODS[choice.name]
    if method.on_reference and (model.reference is not None or method.rays is None):
        return method.on_reference(model, choice.settings)
    if method.tables is None:
        return grid_solver(model, choice)
    from raypipe.solvers.shared.grid_solver import GridSolver

    settings = replace(choice.settings, sweep_from=choice.settings.sweep_from or method.usual_side)
    return GridSolver(model, partial(method.tables, settings=settings))
