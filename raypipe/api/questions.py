"""What is asked of a depth-only model: its arguments, checked and made into pairs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from raypipe.api.arguments import distance_in, flattened, is_geographic, numbers
from raypipe.errors import InputError
from raypipe.models.base import Model
from raypipe.phases import check_name
from raypipe.results.columns import Columns
from raypipe.solvers.methods import solver_for
from raypipe.solvers.options import SolverOptions
from raypipe.solvers.shared.by_phase import arrivals_by_phase, paths_by_phase
from raypipe.solvers.shared.call import Pairs, PhaseRequest, Sampling
from raypipe.solvers.shared.grouped import WithGroups

Phases = str | Sequence[str] | NDArray[Any]


class Where(NamedTuple):
    """The arguments that place sources and receivers: by distance and depths, or by coordinates."""

    distance_deg: ArrayLike | None = None
    distance_km: ArrayLike | None = None
    source_depth_km: ArrayLike = 0.0
    receiver_depth_km: ArrayLike = 0.0
    source: Any = None
    receiver: Any = None
    geometry: str = "geographic"
    slowness: ArrayLike | None = None
    takeoff_angle: ArrayLike | None = None


class Question:
    def __init__(self, model: Model, phase: Phases, request: PhaseRequest, where: Where) -> None:
        check_name(phase if isinstance(phase, str) else request.phase, request.naming)
        is_geographic(where.geometry)
        if model.varies_laterally:
            raise InputError(f"model {model.name} is {model.kind}: use trace or sweep")
        if request.derivatives and model.is_spherical:
            raise InputError("derivatives are for layered models; a tomography store gives those of a radial one")
        self.on_map = where.source is not None or where.receiver is not None
        self.is_launched = where.slowness is not None or where.takeoff_angle is not None
        if self.is_launched:
            arrays = _by_launch(model, where)
        else:
            arrays = _by_coordinates(where) if self.on_map else _by_distance(model, where)
        self.names: NDArray[Any] | None = None  # one per pair, unless the request's phase serves them all
        if isinstance(phase, str):
            self.request, columns = replace(request, phase=phase), flattened(**arrays)
        else:
            self.request = request
            self.names, *columns = flattened(phase=np.asarray(phase, object), **arrays)
        self.solver, self.planet = WithGroups(solver_for(model, SolverOptions())), model
        self.bearings: Columns = {}  # the distance and the azimuths of each pair that is on the map
        if self.on_map:
            from raypipe.api.places import pairs_at, planet

            self.planet = planet(model, where.geometry)
            self.pairs, self.bearings = pairs_at(self.planet, columns)
        elif self.is_launched:
            given: dict[str, Any] = {list(arrays)[-1]: columns[2]}
            self.pairs = Pairs(columns[0], columns[1], 0 * columns[2], **given)
        else:
            self.pairs = Pairs(columns[0], columns[1], columns[2])

    def arrivals(self) -> Columns:
        if self.names is None:
            found = self.solver.arrivals(self.request, self.pairs)
        else:
            found = arrivals_by_phase(self.solver, self.request, self.names, self.pairs)
        return found | {"distance_deg": np.abs((found["arc_deg"] + 180) % 360 - 180)} if self.is_launched else found

    def paths(self, sampling: Sampling) -> tuple[Columns, Columns]:
        if self.names is None:
            return self.solver.paths(self.request, self.pairs, sampling)
        return paths_by_phase(self.solver, self.request, self.names, self.pairs, sampling)


def _by_distance(model: Model, where: Where) -> dict[str, NDArray[Any]]:
    return {
        "source_depth_km": numbers("source_depth_km", where.source_depth_km),
        "receiver_depth_km": numbers("receiver_depth_km", where.receiver_depth_km),
        "distance": distance_in(model, where.distance_deg, where.distance_km),
    }


def _by_launch(model: Model, where: Where) -> dict[str, NDArray[Any]]:
    ways = (where.slowness, where.takeoff_angle, where.distance_deg, where.distance_km, where.source, where.receiver)
    if sum(each is not None for each in ways) > 1:
        raise InputError("give only one of a distance, source and receiver, slowness, and takeoff_angle")
    if model.kind != "radial":
        raise InputError(f"slowness and takeoff_angle are for radial models, and {model.name} is {model.kind}")
    name, most = ("takeoff_angle", 180) if where.slowness is None else ("slowness", np.finfo(float).max)
    values = numbers(name, getattr(where, name))
    if ((values < 0) | (values > most)).any():
        raise InputError(f"{name} must be {'from 0 to 180 degrees' if most == 180 else 'finite, and not negative'}")
    return {key: numbers(key, getattr(where, key)) for key in ("source_depth_km", "receiver_depth_km")} | {name: values}


def _by_coordinates(where: Where) -> dict[str, NDArray[Any]]:
    from raypipe.api.places import coordinates

    if where.source is None or where.receiver is None:
        raise InputError("give both source and receiver, as (depth, latitude, longitude)")
    has_depths = np.any(where.source_depth_km) or np.any(where.receiver_depth_km)
    if has_depths or where.distance_deg is not None or where.distance_km is not None:
        raise InputError("source and receiver take the place of a distance, source_depth_km and receiver_depth_km")
    return coordinates("source", where.source) | coordinates("receiver", where.receiver)
