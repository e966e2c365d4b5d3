"""The phase of some sources, swept from inside the grid or from far away."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from raypipe.errors import InputError, PhaseError
from raypipe.models.gridded.grid import DEPTH, Grid
from raypipe.models.gridded.holes import nearest_filled
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.sheets import TRILINEAR, sheet_on
from raypipe.models.gridded.spline import make_splines, values_on
from raypipe.models.radial import RadialModel
from raypipe.numerics.kernel import Floats
from raypipe.phases.grid_legs import GridLeg, first_arrival_alias, touches_top, turning_bounces
from raypipe.solvers.shared.call import blocks
from raypipe.solvers.shared.path_times import ellipticity_terms
from raypipe.solvers.sweeps.bounces import depth_phase_times
from raypipe.solvers.sweeps.fast_marching.scheme import FastMarching
from raypipe.solvers.sweeps.fields.distant import DistantLeg, distant_fields, radial_arrivals
from raypipe.solvers.sweeps.fields.field import Field
from raypipe.solvers.sweeps.fields.rays import field_rays
from raypipe.solvers.sweeps.schemes import Scheme
from raypipe.solvers.sweeps.sweeper import Sweeper

# Ellipticity is a smooth part of the time, so it is integrated to this many nodes along each axis.
_ELLIPTICITY_NODES = 17


@dataclass(frozen=True)
class Sources(ABC):
    """Some sources of one phase, which are swept together."""

    coordinates: Floats

    def take(self, rows: Sequence[int]) -> Self:
        return replace(self, coordinates=self.coordinates[list(rows)])

    @abstractmethod
    def fields(self, model: GriddedModel, scheme: Scheme, grid: Grid | None = None) -> Iterator[Field]:
        """The phase's times in its last leg's layers, on a grid or else on the model's own."""

    @abstractmethod
    def ellipticity_shares(self, row: int, model: GriddedModel, field: Field, points: Floats) -> Floats:
        """The ellipticity term at some points of one source's field, as a part of the time."""


def local_legs(model: GriddedModel, phase: str) -> tuple[GridLeg, ...]:
    legs = model.legs(phase, "iaspei")
    if first := first_arrival_alias(phase, "iaspei"):
        raise InputError(f"a sweep gives the first arrival, {first}, and cannot tell {phase} from it")
    if turning_bounces(legs) and (len(legs) != 2 or legs[0].turns):
        raise PhaseError(f"phase {phase!r} bounces where its time is not least, so it has no field; `trace` finds it")
    return legs


def _sweeper(model: GriddedModel, legs: tuple[GridLeg, ...], scheme: Scheme, grid: Grid | None) -> Sweeper:
    return Sweeper(model.under_ground if touches_top(legs) else model, scheme, grid)


@dataclass(frozen=True)
class LocalSources(Sources):
    legs: tuple[GridLeg, ...]

    def fields(self, model: GriddedModel, scheme: Scheme, grid: Grid | None = None) -> Iterator[Field]:
        sweeper = _sweeper(model, self.legs, scheme, grid)
        if turning_bounces(self.legs):
            for source in self.coordinates:
                yield Field(sweeper.grid, depth_phase_times(sweeper, source, self.legs), None)
            return
        for *_, last in sweeper.sweep_each(self.coordinates, self.legs):
            yield Field(sweeper.grid, sweeper.confined(last, self.legs[-1]), last.source)

    def ellipticity_shares(self, row: int, model: GriddedModel, field: Field, points: Floats) -> Floats:
        if len(self.legs) == 1:
            rays, paths = field_rays([field], points)
        else:
            sweeper = _sweeper(model, self.legs, FastMarching(), None)
            fields = sweeper.sweep(self.coordinates[row], self.legs)
            rays, paths = field_rays(fields, points, self.legs, sweeper.model.medium)
        with np.errstate(invalid="ignore"):
            return ellipticity_terms(model, paths) / rays.time[:, 0]


@dataclass(frozen=True)
class DistantSources(Sources):
    legs: list[DistantLeg]
    reference: RadialModel

    def fields(self, model: GriddedModel, scheme: Scheme, grid: Grid | None = None) -> Iterator[Field]:
        legs = tuple(each.leg for each in self.legs)
        sweeper = _sweeper(model, legs, scheme, grid)
        for part in blocks(len(self.coordinates), sweeper.lanes):
            for last in distant_fields(sweeper, self.coordinates[part], self.reference, self.legs):
                yield Field(sweeper.grid, sweeper.confined(last, legs[-1]), None)

    def ellipticity_shares(self, row: int, model: GriddedModel, field: Field, points: Floats) -> Floats:
        request = replace(self.legs[-1].wave, corrections=True)
        found = radial_arrivals(model.grid, self.coordinates[row], self.reference, request, points)
        return np.asarray(found["ellipticity_term"] / found["time"])


def ellipticity_shares(sources: Sources, row: int, model: GriddedModel, field: Field, nodes: Grid) -> Floats:
    """The ellipticity term at every node, as a part of the time."""
    some = nodes.on(np.unique(np.quantile(axis, np.linspace(0, 1, _ELLIPTICITY_NODES))) for axis in nodes.axes)
    shares = sources.ellipticity_shares(row, model, field, some.nodes()).reshape(some.shape)
    shares = nearest_filled(shares, np.isfinite(shares), some.steps_km)
    return values_on(make_splines([sheet_on(some, some.axes[DEPTH], shares, TRILINEAR, wrap=False)]), 0, nodes.axes)
