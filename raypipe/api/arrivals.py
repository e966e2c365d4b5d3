"""Times and paths of named phases in models that vary with depth alone."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from raypipe.api.arguments import flattened, numbers, positive
from raypipe.errors import InputError
from raypipe.models import ModelSource, load_model
from raypipe.phases import Naming, check_name
from raypipe.solvers.base import Pairs, Request, Sampling, Solver
from raypipe.solvers.by_phase import arrivals_by_phase, paths_by_phase
from raypipe.solvers.choice import solver_for
from raypipe.solvers.fan.paths import fan_paths
from raypipe.variables import Columns, dataset

Phases = str | Sequence[str] | NDArray[Any]


class _Question(NamedTuple):
    solver: Solver
    request: Request
    names: NDArray[Any] | None  # one per pair, unless the request's phase serves them all
    pairs: Pairs


def travel_times(
    model: ModelSource,
    phase: Phases = "P",
    *,
    distance_deg: ArrayLike,
    source_depth_km: ArrayLike = 0.0,
    receiver_depth_km: ArrayLike = 0.0,
    naming: Naming = "iaspei",
    all_arrivals: bool = False,
    amplitudes: bool = False,
) -> xr.Dataset:
    """The first arrival of a phase for each pair, or with `all_arrivals` every one, earliest first.

    Arguments broadcast, `phase` too, and are flattened to the dimension `pair`. A distance over 180°
    asks for the major-arc ray. A pair without an arrival gets NaN, and a `status` that says why.

    The result has `time`, `slowness`, `takeoff_angle` (from straight down), `incidence_angle` (from
    straight up), `dt_ddepth`, `branch`, `status` and `flags`. `amplitudes` adds `t_star` and `spreading`.
    """
    request = Request("P", naming, all_arrivals, amplitudes)
    solver, request, names, pairs = _question(model, phase, request, distance_deg, source_depth_km, receiver_depth_km)
    if names is None:
        return _over_pairs(solver.arrivals(request, pairs), request)
    return _over_pairs(arrivals_by_phase(solver, request, names, pairs), request)


def ray_paths(
    model: ModelSource,
    phase: Phases = "P",
    *,
    distance_deg: ArrayLike,
    source_depth_km: ArrayLike = 0.0,
    receiver_depth_km: ArrayLike = 0.0,
    step_km: float = 50.0,
    naming: Naming = "iaspei",
    all_arrivals: bool = False,
    method: Literal["auto", "fan"] = "auto",
) -> xr.Dataset:
    """Points along the rays of `travel_times`, every `step_km` from the source, and at the receiver.

    The rays follow one another along the dimension `point`, and `point_count` says how many points
    each has. A point has its distance from the source, `depth_km`, `time`, `path_length_km` and `wave`.
    `method="fan"` is Comer's scheme as published, for direct P and S beyond the triplications.
    """
    request = Request("P", naming, all_arrivals)
    question = _question(model, phase, request, distance_deg, source_depth_km, receiver_depth_km)
    if method == "fan":
        rays, points = fan_paths(load_model(model), phase, question.pairs, positive("step_km", step_km))
        return _ragged(rays, points, request)
    if method != "auto":
        raise InputError(f"method must be 'auto' or 'fan', not {method!r}")
    return _paths(question, Sampling(positive("step_km", step_km)))


def pierce_points(
    model: ModelSource,
    phase: Phases = "P",
    *,
    distance_deg: ArrayLike,
    source_depth_km: ArrayLike = 0.0,
    receiver_depth_km: ArrayLike = 0.0,
    depths_km: ArrayLike = (),
    naming: Naming = "iaspei",
    all_arrivals: bool = False,
) -> xr.Dataset:
    """Where rays start, turn, reflect and end, and where they cross an interface or one of `depths_km`.

    The layout is that of `ray_paths`.
    """
    request = Request("P", naming, all_arrivals)
    question = _question(model, phase, request, distance_deg, source_depth_km, receiver_depth_km)
    return _paths(question, Sampling(pierce_km=tuple(numbers("depths_km", depths_km).ravel())))


def _question(
    model: ModelSource, phase: Phases, request: Request, distance: ArrayLike, source: ArrayLike, receiver: ArrayLike
) -> _Question:
    check_name(phase if isinstance(phase, str) else request.phase, request.naming)
    given = {"source_depth_km": source, "receiver_depth_km": receiver, "distance_deg": distance}
    arrays = {name: numbers(name, values) for name, values in given.items()}
    if (arrays["distance_deg"] < 0).any():
        raise InputError("distance_deg must not be negative")
    solver = solver_for(load_model(model))
    if isinstance(phase, str):
        names, request, columns = None, replace(request, phase=phase), flattened(**arrays)
    else:
        names, *columns = flattened(phase=np.asarray(phase, object), **arrays)
    return _Question(solver, request, names, Pairs(columns[0], columns[1], columns[2]))


def _over_pairs(columns: Columns, request: Request) -> xr.Dataset:
    if request.all_arrivals:
        return dataset(("pair", "arrival"), columns)
    return dataset("pair", {name: values[:, 0] for name, values in columns.items()})


def _paths(question: _Question, sampling: Sampling) -> xr.Dataset:
    solver, request, names, pairs = question
    if names is None:
        rays, points = solver.paths(request, pairs, sampling)
    else:
        rays, points = paths_by_phase(solver, request, names, pairs, sampling)
    return _ragged(rays, points, request)


def _ragged(rays: Columns, points: Columns, request: Request) -> xr.Dataset:
    return _over_pairs(rays, request).assign(dataset("point", points).data_vars)
