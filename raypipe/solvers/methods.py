"""The table of methods: for each its name, the settings that it uses, and where its solver is.

The public functions, the configuration and the workflow know a method only by its entry here. Solvers are named and not
imported, so a run loads only those that it needs, and a store depends only on the code of its own method.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

from raypipe.deferred import Deferred
from raypipe.errors import InputError
from raypipe.models.base import Model
from raypipe.settings.declaration import declarations
from raypipe.settings.methods import FrontSettings, MethodSettings, PairSettings, SchemeSettings
from raypipe.settings.prediction import PredictionSettings
from raypipe.solvers.options import SolverOptions, TableCache
from raypipe.solvers.shared.call import Solver


def _at(module: str, name: str) -> Deferred:
    return Deferred(f"raypipe.solvers.{module}", name)


_GRID_SOLVER, _SWEEP_SOLVER = _at("shared.grid_solver", "GridSolver"), _at("sweeps.pairs.distant", "SweepSolver")
_SWEPT_RAYS, _TABLES = _at("sweeps.pairs.solver", "swept_pairs"), _at("sweeps.tables.solver", "TableSolver")
_BENT_ON_REFERENCE = _at("two_point.teleseismic.solver", "BentRays")
_OF_RAYS, _OF_SWEEPS = ("tolerance_s",), ("tolerance_s", "sweep_from")
_OF_MARCHING = ("order", "factored", "refine")


@dataclass(frozen=True)
class Method:
    name: str
    settings: tuple[str, ...] = ()  # those of `PairSettings` that it uses
    # Each of the next three is called with the model and the `SolverOptions`.
    rays: Deferred | None = None  # the `GridMethod` that finds rays between the points of a grid
    tables: Deferred | None = None  # the `Solver` that looks pairs up in station tables instead
    on_reference: Deferred | None = None  # the `Solver` for picks, if the grid lies on a reference model
    scheme: Deferred | None = None  # the `Scheme` with which it sweeps a field
    scheme_settings: tuple[str, ...] = ()  # those of `SchemeSettings` that it uses
    own_solver: Deferred | None = None  # that of a kind of model which has one
    always_tables: bool = False  # whether `trace` uses its tables too, and they are the stations' unless the user says
    all_arrivals: bool = False  # whether it finds every arrival, one source at a time

    @property
    def sweeps(self) -> bool:
        """Whether pairs share a sweep from their source or from their receiver."""
        return "sweep_from" in self.settings

    @property
    def modules(self) -> tuple[str, ...]:
        """Where the code for its rays starts."""
        parts = (self.rays, self.tables, self.on_reference, self.scheme, self.own_solver, self.rays and self._wrapper)
        return tuple(part.module for part in parts if part)

    @property
    def _wrapper(self) -> Deferred:
        return _SWEEP_SOLVER if self.scheme else _GRID_SOLVER

    def unused(self, settings: object) -> Iterator[str]:
        """A warning, if any of the settings for pairs is given and is not this method's."""
        return self._unused(PairSettings, self.settings, settings)

    def unused_in_field(self, settings: SchemeSettings) -> Iterator[str]:
        return self._unused(SchemeSettings, self.scheme_settings, settings)

    def _unused(self, group: type, own: tuple[str, ...], settings: object) -> Iterator[str]:
        given = (
            name for name, each in declarations(group).items() if getattr(settings, name, each.default) != each.default
        )
        names = [f"`{name}`" for name in given if name not in ("method", *own)]
        if names:
            yield f"the method {self.name} does not use {' or '.join(names)}"

    def options(
        self, settings: object, table_cache: TableCache | None = None, for_trials: bool = False
    ) -> SolverOptions:
        """Its own of some settings.

        The others are left out, so that one solver serves all calls that differ in them.
        """
        own = {name: getattr(settings, name) for name in self.settings if hasattr(settings, name)}
        if self.scheme:
            own |= {"scheme": self.scheme.load()(), "table_cache": table_cache, "for_trials": for_trials}
        return SolverOptions(method="auto" if self.own_solver else self.name, **own)

    def field_scheme(self, settings: SchemeSettings) -> Any:
        """The `Scheme` that sweeps a field with these settings."""
        assert self.scheme is not None
        scheme = self.scheme.load()
        if settings.order not in (None, *scheme.orders):
            raise InputError(f"a sweep is of order {' or '.join(map(str, scheme.orders))}, not {settings.order!r}")
        given = {name: getattr(settings, name) for name in self.scheme_settings}
        return scheme(**{name: value for name, value in given.items() if value is not None})

    def grid_solver(self, model: Model, options: SolverOptions, geographic: bool) -> Any:
        """The `GridSolver` for points of a grid, whether or not it lies on a reference model."""
        if self.tables and self.always_tables:
            return self.tables.load()(model, options, geographic, tabulates_sources=True)
        assert self.rays is not None
        return self._wrapper.load()(model, partial(self.rays.load(), options=options), options, geographic)


METHODS = {
    method.name: method
    for method in (
        Method("auto", _OF_SWEEPS, _at("two_point.automatic", "best_method"), on_reference=_BENT_ON_REFERENCE),
        Method("shooting", _OF_RAYS, _at("two_point.shooting.solver", "Shooting")),
        Method("false_position", _OF_RAYS, _at("two_point.shooting.solver", "FalsePosition")),
        Method("bending", _OF_RAYS, _at("two_point.bending.solver", "Bending"), on_reference=_BENT_ON_REFERENCE),
        Method("pseudo_bending", _OF_RAYS, _at("two_point.bending.solver", "PseudoBending")),
        Method(
            "fmm",
            _OF_SWEEPS,
            _SWEPT_RAYS,
            _TABLES,
            scheme=_at("sweeps.fast_marching.scheme", "FastMarching"),
            scheme_settings=_OF_MARCHING,
        ),
        Method(
            "fsm",
            _OF_SWEEPS,
            _SWEPT_RAYS,
            _TABLES,
            scheme=_at("sweeps.fast_sweeping.scheme", "FastSweeping"),
            scheme_settings=_OF_MARCHING,
            always_tables=True,
        ),
        Method(
            "spr",
            _OF_SWEEPS,
            _SWEPT_RAYS,
            scheme=_at("sweeps.shortest_paths.scheme", "ShortestPaths"),
            scheme_settings=("star", "face_nodes"),
        ),
        Method(
            "gmm",
            _OF_SWEEPS,
            _SWEPT_RAYS,
            scheme=_at("sweeps.fast_marching.group_scheme", "GroupMarching"),
            scheme_settings=_OF_MARCHING,
        ),
        Method("vidale", scheme=_at("sweeps.box.schemes", "Vidale"), scheme_settings=("factored", "post_sweep")),
        Method("weno", scheme=_at("sweeps.box.schemes", "Weno"), scheme_settings=("order", "factored", "post_sweep")),
        Method("annealing", _OF_RAYS, _at("two_point.searches.annealing", "Annealing")),
        Method("simplex", _OF_RAYS, _at("two_point.searches.simplex", "Simplex")),
        Method("genetic", _OF_RAYS, _at("two_point.searches.genetic", "Genetic")),
        Method("mesh", _OF_SWEEPS, _at("two_point.automatic", "through_mesh")),
        Method("perturbation", on_reference=_at("two_point.teleseismic.solver", "PerturbedRays")),
        Method(
            "wavefront", tuple(declarations(FrontSettings)), _at("wavefronts.solver", "Wavefronts"), all_arrivals=True
        ),
    )
}
# Those that `trace` takes in a grid, and those that `sweep` takes.
TWO_POINT = tuple(name for name, method in METHODS.items() if method.rays and not method.all_arrivals)
FIELD_METHODS = tuple(name for name, method in METHODS.items() if method.scheme)
# Those that are fast enough for the first steps of a relocation.
APPROXIMATE_METHODS = ("fsm", "perturbation")


def method_for(kind: type[Model], name: str) -> Method:
    """A method by its name, if that kind of model takes it."""
    names = ("auto", kind.method) if kind.solver else tuple(METHODS)
    if name not in names:
        hint = "; `grid` puts the model on a grid" if name in METHODS else ""
        raise InputError(f"a {kind.kind} model takes the methods {', '.join(names)}, not {name!r}{hint}")
    return Method(kind.method, own_solver=kind.solver) if kind.solver else METHODS[name]


def pick_method(kind: type[Model], settings: MethodSettings) -> Method:
    """The method of a residual set or a relocation."""
    method = method_for(kind, settings.method)
    if not (method.rays or method.on_reference or method.own_solver):
        raise InputError(
            f"the method {method.name} gives fields, and no times for picks; use it with `sweep` or in `fields`"
        )
    if getattr(settings, "arrival", None) == "nearest" and not method.all_arrivals:
        raise InputError("`arrival: nearest` needs `method: wavefront`")
    return method


def unused_in_prediction(kind: type[Model], settings: PredictionSettings) -> Iterator[str]:
    """Warnings of the settings that are given and have no effect. Released programs may pass them."""
    yield from pick_method(kind, settings).unused(settings)
    if settings.topography is not None and settings.used_topography is None:
        yield "`topography` is not used, since the bounce correction is off"


def field_method(kind: type[Model], settings: SchemeSettings) -> Method:
    if settings.method not in FIELD_METHODS:
        raise InputError(f"a sweep's method is one of {', '.join(map(repr, FIELD_METHODS))}, not {settings.method!r}")
    return method_for(kind, settings.method)


@lru_cache(maxsize=4)
def solver_for(model: Model, options: SolverOptions) -> Solver:
    """The solver for picks, built on first use and kept for the next."""
    method, solver = method_for(type(model), options.method), None
    if method.own_solver:
        solver = method.own_solver.load()(model)
    elif method.on_reference and (model.reference is not None or method.rays is None):
        solver = method.on_reference.load()(model, options)
    elif method.tables:
        solver = method.tables.load()(model, options, geographic=True, tabulates_sources=method.always_tables)
    made: Solver = solver or method.grid_solver(model, options, geographic=True)
    return made
