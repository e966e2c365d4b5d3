"""A solver that takes the name of a group of phases, and gives its members' arrivals in order of time."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from raypipe.errors import PhaseError
from raypipe.models.base import Model
from raypipe.numerics.kernel import Floats, Integers
from raypipe.phases.groups import is_group, members
from raypipe.results.columns import Columns, joined, take
from raypipe.solvers.shared.call import Pairs, PhaseRequest, Sampling, Solver

Answer = tuple[Columns, Columns]


class WithGroups:
    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        self.distance_name, self.planar, self.usual_step_km = solver.distance_name, solver.planar, solver.usual_step_km

    @property
    def model(self) -> Model:
        return self._solver.model

    @property
    def radial(self) -> Solver | None:
        return self._solver.radial

    def arrivals(self, request: PhaseRequest, pairs: Pairs) -> Columns:
        if not _names_group(request):
            return self._solver.arrivals(request, pairs)
        answers = _answers(request, lambda member: (self._solver.arrivals(member, pairs), {}))
        found = _side_by_side([arrivals for arrivals, _ in answers])
        return _in_order(found, _earliest(found["time"], request))

    def paths(self, request: PhaseRequest, pairs: Pairs, sampling: Sampling) -> Answer:
        if not _names_group(request):
            return self._solver.paths(request, pairs, sampling)
        answers = list(_answers(request, lambda member: self._solver.paths(member, pairs, sampling)))
        rays, points = _side_by_side([rays for rays, _ in answers]), joined([points for _, points in answers])
        stops, before = [], 0
        for own, _ in answers:
            stops.append(before + np.cumsum(own["point_count"]).reshape(own["point_count"].shape))
            before += own["point_count"].sum()
        rays["stop"] = np.hstack(stops)
        times = np.where(rays["point_count"] > 0, np.append(np.nan, points["time"])[rays["stop"]], np.nan)
        rays = _in_order(rays, _earliest(times, request))
        counts = rays["point_count"].ravel()
        rows = np.repeat(rays.pop("stop").ravel() - np.cumsum(counts), counts) + np.arange(counts.sum())
        return rays, take(points, rows)


def _names_group(request: PhaseRequest) -> bool:
    return isinstance(request.phase, str) and is_group(request.phase)


def _answers(request: PhaseRequest, ask: Callable[[PhaseRequest], Answer]) -> Iterator[Answer]:
    """For each member that the model can have. No branch is continued past its end, as the ISC's are."""
    for name in members(request.phase, request.naming):
        with suppress(PhaseError):
            yield ask(replace(request, phase=name, naming="taup" if request.naming == "taup" else "iaspei"))


def _side_by_side(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}


def _earliest(times: Floats, request: PhaseRequest) -> Integers:
    """Each pair's slots in order of time, as many as any pair fills."""
    filled = np.isfinite(times).sum(axis=1).max(initial=1) if request.all_arrivals else 1
    return np.argsort(times, axis=1, kind="stable")[:, :filled]


def _in_order(columns: Columns, slots: Integers) -> Columns:
    return {name: values[np.arange(len(slots))[:, None], slots] for name, values in columns.items()}
