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


class Question:
    def __init__(self, model: Model, phase: Phases, request: PhaseRequest, where: Where) -> None:
        check_name(phase if isinstance(phase, str) else request.phase, request.naming)
        is_geographic(where.geometry)
        if model.varies_laterally:
            raise InputError(f"model {model.name} is {model.kind}: use trace or sweep")
        if request.derivatives and model.is_spherical:
            raise InputError("derivatives are for layered models; a tomography store gives those of a radial one")
        self.on_map = where.source is not None or where.receiver is not None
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
        else:
            self.pairs = Pairs(columns[0], columns[1], columns[2])

    def arrivals(self) -> Columns:
        if self.names is None:
            return self.solver.arrivals(self.request, self.pairs)
        return arrivals_by_phase(self.solver, self.request, self.names, self.pairs)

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


def _by_coordinates(where: Where) -> dict[str, NDArray[Any]]:
    from raypipe.api.places import coordinates

    if where.source is None or where.receiver is None:
        raise InputError("give both source and receiver, as (depth, latitude, longitude)")
    has_depths = np.any(where.source_depth_km) or np.any(where.receiver_depth_km)
    if has_depths or where.distance_deg is not None or where.distance_km is not None:
        raise InputError("source and receiver take the place of a distance, source_depth_km and receiver_depth_km")
    return coordinates("source", where.source) | coordinates("receiver", where.receiver)
