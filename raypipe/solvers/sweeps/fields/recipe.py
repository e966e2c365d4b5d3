"""How a model's fields are made: the phase, the scheme, the geometry and the tolerance."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raypipe.errors import InputError
from raypipe.geography.geodesy import geocentric
from raypipe.models.base import Model
from raypipe.models.gridded.grid import DEPTH, SPHERICAL
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.placing import height_above
from raypipe.models.gridded.prepare import raised
from raypipe.models.radial import RadialModel
from raypipe.numerics.kernel import Floats
from raypipe.phases.grid_legs import GridLeg, touches_top
from raypipe.results.status import FLAGS_DTYPE, Flag
from raypipe.solvers.sweeps.fields.distant import DistantLeg, distant_legs
from raypipe.solvers.sweeps.fields.estimate import Errors, estimated
from raypipe.solvers.sweeps.fields.sources import DistantSource, LocalSource, Source, ellipticity_shares, local_legs
from raypipe.solvers.sweeps.schemes import Scheme
from raypipe.solvers.sweeps.sweeper import USUAL_TOLERANCE, require_isotropic

# The usual tolerance stops shrinking with the time this many cells from the source, or at this part of the grid.
_NEAR_CELLS, _NEAR_SHARE = 10, 0.1


class SweptField(NamedTuple):
    """Arrays over the model's nodes, with each depth once."""

    time: Floats
    time_error: Errors
    flags: np.ndarray


@dataclass(frozen=True)
class FieldRecipe:
    """If it is `geographic`, fields have the geometry of a residual, and a source may stand above the grid."""

    model: GriddedModel
    scheme: Scheme
    phase: str
    reference: Model | None
    geographic: bool = False
    tolerance_s: float | None = None

    def __post_init__(self) -> None:
        require_isotropic(self.model)

    def is_distant(self, source: Floats) -> bool:
        """Whether a source is traced to the grid through a radial model. Raises if it is outside and cannot be."""
        grid = self.model.grid
        if grid.holds((source + np.array([0, 0, self._height(source)]))[None])[0]:
            return False
        if not (grid.geometry == SPHERICAL and isinstance(self.reference, RadialModel) and abs(source[0]) <= 90):
            grid.require(source[None], "the source")
        return True

    def spreads_from_point(self, source: Floats) -> bool:
        """Whether a field starts at the source itself, and not at an interface or on the grid's faces."""
        distant = self.is_distant(source)
        return len(self._distant_legs if distant else self._local_legs) == 1 and not distant

    def field(self, coordinates: Floats) -> SweptField:
        model = self.model.geocentric if self.geographic else self.model
        is_flattened = model is not self.model
        is_distant = self.is_distant(coordinates)
        nodes = model.grid.at_depths(np.unique(model.grid.axes[DEPTH]))
        if is_flattened:
            coordinates = np.array([geocentric(coordinates[0], model.flattening), *coordinates[1:]])
        source: Source
        flags = Flag(0)
        if is_distant:
            assert isinstance(self.reference, RadialModel)
            source = DistantSource(coordinates, self._distant_legs, self.reference)
        else:
            height = self._height(coordinates)
            if height and touches_top(
                self._local_legs
            ):  # the surface cannot be raised with it, so the source is brought down
                coordinates = coordinates + np.array([0, 0, height])
                flags = Flag.CORRECTION_MISSING
            elif height:
                model = raised(model, coordinates[DEPTH])
            source = LocalSource(coordinates, self._local_legs)
        first = source.field(model, self.scheme)
        time, error = estimated(source, model, self.scheme, first, nodes, self.tolerance_s)
        if is_flattened:
            time = time * (1 + ellipticity_shares(source, model, first, nodes))
        marks = np.full(time.shape, flags, FLAGS_DTYPE)
        marks[self._missed(time, error)] |= Flag.TOLERANCE_MISSED.value
        return SweptField(time, error, marks)

    def _missed(self, time: Floats, error: Errors) -> np.ndarray:
        if self.tolerance_s is not None:
            return error > self.tolerance_s
        grid = self.model.grid
        near_share = min(_NEAR_CELLS * grid.scale_km / grid.extents_km.max(), _NEAR_SHARE)
        # Every fourth node is enough to know the latest time roughly.
        missed = error > USUAL_TOLERANCE * near_share * np.nanmax(time[::4, ::4, ::4], initial=0)
        missed[missed] = error[missed] > USUAL_TOLERANCE * time[missed]
        return missed

    def _height(self, source: Floats) -> float:
        return float(height_above(self.model, source[None])[0]) if self.geographic else 0.0

    @cached_property
    def _local_legs(self) -> tuple[GridLeg, ...]:
        legs = local_legs(self.model, self.phase)
        self._require_speeds(legs)
        return legs

    @cached_property
    def _distant_legs(self) -> list[DistantLeg]:
        assert isinstance(self.reference, RadialModel)
        legs = distant_legs(self.model.under_ground, self.reference, self.phase)
        self._require_speeds(tuple(each.leg for each in legs))
        return legs

    def _require_speeds(self, legs: tuple[GridLeg, ...]) -> None:
        if lacking := {("vp", "vs")[leg.wave] for leg in legs} - self.model.values.keys():
            raise InputError(f"model {self.model.name} has no {lacking.pop()}, which {self.phase} needs")
