"""Times and paths of named phases in models that vary with depth alone."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from raypipe.api.arguments import distance_in, flattened, numbers, positive
from raypipe.errors import InputError
from raypipe.models.load import ModelSource, load_model
from raypipe.models.radial import RadialModel
from raypipe.phases import Naming, check_name
from raypipe.results.columns import Columns
from raypipe.results.datasets import over_pairs, with_points
from raypipe.solvers.methods import solver_for
from raypipe.solvers.shared.by_phase import arrivals_by_phase, paths_by_phase
from raypipe.solvers.shared.call import Pairs, PhaseRequest, Sampling, Solver

Phases = str | Sequence[str] | NDArray[Any]


class _Question(NamedTuple):
    solver: Solver
    request: PhaseRequest
    names: NDArray[Any] | None  # one per pair, unless the request's phase serves them all
    pairs: Pairs


def travel_times(
    model: ModelSource,
    phase: Phases = "P",
    *,
    distance_deg: ArrayLike | None = None,
    distance_km: ArrayLike | None = None,
    source_depth_km: ArrayLike = 0.0,
    receiver_depth_km: ArrayLike = 0.0,
    naming: Naming = "iaspei",
    all_arrivals: bool = False,
    amplitudes: bool = False,
    derivatives: bool = False,
) -> xr.Dataset:
    """The arrivals of a phase in a radial or a layered model.

    The phase, distances and depths broadcast, and are flattened to the dimension `pair`.

    Args:
        model: A model, or whatever `load_model` takes.
        phase: A name, or one for each pair.
        distance_deg: In degrees. One over 180 asks for the ray along the major arc.
        distance_km: In km, in the place of `distance_deg`.
        source_depth_km: In km below sea level.
        receiver_depth_km: The same.
        naming: How names are read: "iaspei", "isc" or "taup".
        all_arrivals: Whether to give every arrival, earliest first along the dimension `arrival`, or only the first.
        amplitudes: Whether to add `t_star` (s), `spreading`, `coefficient` and `normalised_coefficient`.
        derivatives: Whether to add `dt_dvp` and `dt_dvs` for each of a layered model's layers.

    Returns:
        `time` (s), `slowness` (s/degree, or s/km in layers), `takeoff_angle` (degrees from straight down),
        `incidence_angle` (from straight up), `dt_ddepth` (s/km), `branch`, `status` and `flags`. A pair without an
        arrival has NaN, and a `status` that says why.

    Example:
        >>> travel_times("ak135", "P", distance_deg=[30, 60], source_depth_km=100)["time"].values.round(1)
        array([359.1, 596. ])
    """
    request = PhaseRequest("P", naming, all_arrivals, amplitudes, derivatives)
    solver, request, names, pairs = _question(
        model, phase, request, (distance_deg, distance_km), source_depth_km, receiver_depth_km
    )
    if names is None:
        return over_pairs(solver.arrivals(request, pairs), request.all_arrivals)
    return over_pairs(arrivals_by_phase(solver, request, names, pairs), request.all_arrivals)


def ray_paths(
    model: ModelSource,
    phase: Phases = "P",
    *,
    distance_deg: ArrayLike | None = None,
    distance_km: ArrayLike | None = None,
    source_depth_km: ArrayLike = 0.0,
    receiver_depth_km: ArrayLike = 0.0,
    step_km: float | None = None,
    naming: Naming = "iaspei",
    all_arrivals: bool = False,
    method: Literal["auto", "fan"] = "auto",
) -> xr.Dataset:
    """Points along the rays of `travel_times`, at equal steps from the source, and at the receiver.

    Args:
        model, phase, distance_deg, distance_km, source_depth_km, receiver_depth_km, naming, all_arrivals: As in
            `travel_times`.
        step_km: The path length between points: by default 50 km in a radial model, and 1 km in layers.
        method: "fan" is Comer's scheme as published, for direct P and S beyond the triplications.

    Returns:
        The rays one after another along the dimension `point`; `point_count` says how many points each has. A point
        has `distance_deg` or `distance_km` from the source, `depth_km`, `time` (s), `path_length_km` and `wave`.

    Example:
        >>> round(ray_paths("ak135", "P", distance_deg=60)["depth_km"].max().item(), -2)
        1500.0
    """
    request = PhaseRequest("P", naming, all_arrivals)
    question = _question(model, phase, request, (distance_deg, distance_km), source_depth_km, receiver_depth_km)
    step = question.solver.usual_step_km if step_km is None else positive("step_km", step_km)
    if method == "auto":
        return _paths(question, Sampling(step))
    if method != "fan" or not isinstance(radial := load_model(model), RadialModel):
        raise InputError(f"method must be 'auto', or 'fan' in a radial model, not {method!r}")
    from raypipe.solvers.depth_only.takeoff_fan.paths import fan_paths

    return _ragged(*fan_paths(radial, phase, question.pairs, step), request)


def pierce_points(
    model: ModelSource,
    phase: Phases = "P",
    *,
    distance_deg: ArrayLike | None = None,
    distance_km: ArrayLike | None = None,
    source_depth_km: ArrayLike = 0.0,
    receiver_depth_km: ArrayLike = 0.0,
    depths_km: ArrayLike = (),
    naming: Naming = "iaspei",
    all_arrivals: bool = False,
) -> xr.Dataset:
    """Where rays start, turn, reflect and end, and where they cross an interface or a given depth.

    Args:
        model, phase, distance_deg, distance_km, source_depth_km, receiver_depth_km, naming, all_arrivals: As in
            `travel_times`.
        depths_km: Depths, in km, whose crossings are wanted as well as the interfaces'.

    Returns:
        Points as in `ray_paths`.

    Example:
        >>> pierce_points("ak135", "PcP", distance_deg=40)["depth_km"].max().item()
        2891.5
    """
    request = PhaseRequest("P", naming, all_arrivals)
    question = _question(model, phase, request, (distance_deg, distance_km), source_depth_km, receiver_depth_km)
    return _paths(question, Sampling(pierce_km=tuple(numbers("depths_km", depths_km).ravel())))


def _question(
    model: ModelSource,
    phase: Phases,
    request: PhaseRequest,
    distances: tuple[Any, Any],
    source: ArrayLike,
    receiver: ArrayLike,
) -> _Question:
    check_name(phase if isinstance(phase, str) else request.phase, request.naming)
    model = load_model(model)
    if model.kind == "gridded":
        raise InputError(f"model {model.name} is gridded: use trace or sweep")
    if request.derivatives and model.kind != "layered":
        raise InputError("derivatives are for layered models; a tomography store gives those of a radial one")
    arrays = {
        "source_depth_km": numbers("source_depth_km", source),
        "receiver_depth_km": numbers("receiver_depth_km", receiver),
    }
    arrays["distance"], solver = distance_in(model, *distances), solver_for(model)
    if isinstance(phase, str):
        names, request, columns = None, replace(request, phase=phase), flattened(**arrays)
    else:
        names, *columns = flattened(phase=np.asarray(phase, object), **arrays)
    return _Question(solver, request, names, Pairs(columns[0], columns[1], columns[2]))


def _paths(question: _Question, sampling: Sampling) -> xr.Dataset:
    solver, request, names, pairs = question
    if names is None:
        rays, points = solver.paths(request, pairs, sampling)
    else:
        rays, points = paths_by_phase(solver, request, names, pairs, sampling)
    return _ragged(rays, points, request)


def _ragged(rays: Columns, points: Columns, request: PhaseRequest) -> xr.Dataset:
    return with_points(over_pairs(rays, request.all_arrivals), points)
