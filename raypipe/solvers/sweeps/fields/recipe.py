"""How a model's fields are made: the phase, the scheme, the geometry and the tolerance."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from raypipe.errors import InputError
from raypipe.geography.geodesy import geocentric
from raypipe.limits.memory import check_fits, how_many_fit
from raypipe.models.gridded.grid import DEPTH, SPHERICAL, Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.placing import height_above
from raypipe.models.gridded.prepare import raised, shared_top
from raypipe.models.radial import RadialModel
from raypipe.numerics.kernel import Floats, Singles, kernel
from raypipe.phases import Naming
from raypipe.phases.grid_legs import GridLeg, touches_top
from raypipe.results.status import FLAGS_DTYPE, Flag
from raypipe.settings.methods import FieldSettings
from raypipe.solvers.methods import field_method
from raypipe.solvers.shared.call import blocks
from raypipe.solvers.sweeps.fields.distant import DistantLeg, distant_legs
from raypipe.solvers.sweeps.fields.estimate import Estimated, fill_estimated
from raypipe.solvers.sweeps.fields.sources import DistantSources, LocalSources, Sources, ellipticity_shares, local_legs
from raypipe.solvers.sweeps.fields.transport import amplitudes
from raypipe.solvers.sweeps.fields.valleys import valley_delay
from raypipe.solvers.sweeps.schemes import Scheme
from raypipe.solvers.sweeps.sweeper import USUAL_TOLERANCE, require_isotropic

# The usual tolerance stops shrinking with the time this many cells from the source, or at this part of the grid.
_NEAR_CELLS, _NEAR_SHARE = 10, 0.1
# A time, its error and its flags.
_RESULT_BYTES = 14


class SweptFields(NamedTuple):
    """Arrays over (source, *the recipe's nodes)."""

    time: Floats
    time_error: Singles
    flags: np.ndarray


class _Start(NamedTuple):
    """What sources must have in common to be swept together."""

    is_distant: bool = False
    top: float | None = None  # the depth to which the model is raised


@dataclass(frozen=True)
class FieldRecipe:
    """If it is `geographic`, fields have the geometry of a residual, and a source may stand above the grid."""

    model: GriddedModel
    scheme: Scheme
    phase: str
    reference: RadialModel | None
    geographic: bool = False
    tolerance_s: float | None = None
    amplitudes: bool = False
    naming: Naming = "iaspei"  # of the phase from a distant source

    def __post_init__(self) -> None:
        require_isotropic(self.model)
        if self.amplitudes and not self.scheme.gives_amplitudes:
            raise InputError(f"a field by {self.scheme.name} is too rough for amplitudes; use weno")

    @classmethod
    def of(cls, model: GriddedModel, settings: FieldSettings, reference: RadialModel | None) -> "FieldRecipe":
        scheme = field_method(type(model), settings).field_scheme(settings)
        geographic = settings.geometry == "geographic"
        return cls(model, scheme, settings.phase, reference, geographic, settings.tolerance_s, settings.amplitudes)

    def is_distant(self, source: Floats) -> bool:
        """Whether a source is traced to the grid through a radial model. Raises if it is outside and cannot be."""
        grid = self.model.grid
        if grid.holds((source + np.array([0, 0, self._height(source)]))[None])[0]:
            return False
        if not (grid.geometry == SPHERICAL and self.reference is not None and abs(source[0]) <= 90):
            grid.require(source[None], "the source")
        return True

    def spreads_from_point(self, source: Floats) -> bool:
        """Whether a field starts at the source itself, and not at an interface or on the grid's faces."""
        distant = self.is_distant(source)
        return len(self._distant_legs if distant else self._local_legs) == 1 and not distant

    @cached_property
    def nodes(self) -> Grid:
        """The model's, with each depth once."""
        return self.model.grid.at_depths(np.unique(self.model.grid.axes[DEPTH]))

    @cached_property
    def at_once(self) -> int:
        """How many sources are swept together: as many as the scheme takes, if their fields fit in memory."""
        return how_many_fit(self.nodes.size * (self.scheme.bytes_per_lane + _RESULT_BYTES), self.scheme.lanes)

    def fields(self, coordinates: Floats) -> SweptFields:
        """Sources that start alike are swept together."""
        shape = len(coordinates), *self.nodes.shape
        check_fits(f"the result of {len(coordinates):,} sweeps", self.nodes.size, len(coordinates) * _RESULT_BYTES)
        alike: dict[_Start, list[int]] = {}
        for row, source in enumerate(coordinates):
            alike.setdefault(self._start(source), []).append(row)
        every = SweptFields(np.empty(shape), np.empty(shape, np.float32), np.zeros(shape, FLAGS_DTYPE))
        for start, rows in alike.items():
            for part in blocks(len(rows), self.at_once):
                some = rows[part]
                is_run = some[-1] - some[0] == len(some) - 1  # then the rows are filled where they are
                out = SweptFields._make(each[some[0] : some[-1] + 1] if is_run else each[some] for each in every)
                self._fill(out, coordinates[some], start)
                if not is_run:
                    every.time[some], every.time_error[some], every.flags[some] = out
        return every

    def with_amplitudes(self, coordinates: Floats) -> dict[str, np.ndarray]:
        """`fields` by name; and if they are asked for, `spreading` and `t_star`."""
        arrays = self.fields(coordinates)._asdict()
        if self.amplitudes:
            of_source = partial(amplitudes, self.model, self._local_legs[0].wave, self.nodes)
            each = list(map(of_source, arrays["time"], coordinates))
            arrays |= {name: np.stack([own[name] for own in each]) for name in each[0]}
        return arrays

    def _start(self, source: Floats) -> _Start:
        if self.is_distant(source):
            return _Start(is_distant=True)
        if not self._height(source) or touches_top(self._local_legs):
            return _Start()
        is_shared = self.scheme.lanes > 1
        return _Start(top=shared_top(self.model.grid, source[DEPTH]) if is_shared else float(source[DEPTH]))

    def _fill(self, out: SweptFields, coordinates: Floats, start: _Start) -> None:
        model = self.model.geocentric if self.geographic else self.model
        is_flattened = model is not self.model
        nodes = model.grid.at_depths(self.nodes.axes[DEPTH])
        coordinates = np.array(coordinates)
        if is_flattened:
            coordinates[:, 0] = geocentric(coordinates[:, 0], model.flattening)
        sources: Sources
        if start.is_distant:
            assert self.reference is not None
            sources = DistantSources(coordinates, self._distant_legs, self.reference)
        else:
            if start.top is not None:
                model = raised(model, start.top)
            else:  # a surface that the phase meets cannot be raised, so a source above it is brought down
                heights = np.array([self._height(source) for source in coordinates])
                coordinates[:, DEPTH] += heights
                out.flags[heights > 0] = Flag.CORRECTION_MISSING
            sources = LocalSources(coordinates, self._local_legs)
        firsts = list(sources.fields(model, self.scheme))
        estimated = Estimated(out.time, out.time_error)
        fill_estimated(estimated, sources, model, self.scheme, firsts, nodes, self.tolerance_s)
        for row, (time, error, flags) in enumerate(zip(*out, strict=True)):
            if isinstance(sources, LocalSources) and len(sources.legs) == 1 and model.has_air:
                delay, unsure = valley_delay(model, sources, row, self.scheme, firsts[row], nodes)
                time += delay
                error += unsure * (delay > 0)
            if is_flattened:
                time *= 1 + ellipticity_shares(sources, row, model, firsts[row], nodes)
            flags |= self._missed(time, error) * np.array(Flag.TOLERANCE_MISSED, FLAGS_DTYPE)

    def _missed(self, time: Floats, error: Singles) -> np.ndarray:
        if self.tolerance_s is not None:
            return error > self.tolerance_s
        grid = self.model.grid
        near_share = min(_NEAR_CELLS * grid.scale_km / grid.extents_km.max(), _NEAR_SHARE)
        # Every fourth node is enough to know the latest time roughly.
        near_s, missed = near_share * np.nanmax(time[::4, ::4, ::4], initial=0), np.empty(time.shape, bool)
        _fill_missed(time.ravel(), error.ravel(), float(near_s), missed.ravel())
        return missed

    def _height(self, source: Floats) -> float:
        return float(height_above(self.model, source[None])[0]) if self.geographic else 0.0

    @cached_property
    def _local_legs(self) -> tuple[GridLeg, ...]:
        legs = local_legs(self.model, self.phase)
        self._require_velocities(legs)
        return legs

    @cached_property
    def _distant_legs(self) -> list[DistantLeg]:
        assert self.reference is not None
        legs = distant_legs(self.model.under_ground, self.reference, self.phase, self.naming)
        self._require_velocities(tuple(each.leg for each in legs))
        return legs

    def _require_velocities(self, legs: tuple[GridLeg, ...]) -> None:
        if lacking := {("vp", "vs")[leg.wave] for leg in legs} - self.model.values.keys():
            raise InputError(f"model {self.model.name} has no {lacking.pop()}, which {self.phase} needs")


@kernel()
def _fill_missed(time: Floats, error: Singles, near_s: float, missed: np.ndarray) -> None:
    for node in range(len(time)):
        missed[node] = (error[node] > USUAL_TOLERANCE * near_s) & (error[node] > USUAL_TOLERANCE * time[node])
