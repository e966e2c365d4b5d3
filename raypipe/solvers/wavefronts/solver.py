"""Every arrival for pairs, from one wavefront for each distinct source."""

from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import SHELL
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers, Records
from raypipe.phases.grid_legs import GridLeg
from raypipe.results.status import Status
from raypipe.settings.methods import FrontSettings
from raypipe.solvers.shared.grouping import by_end
from raypipe.solvers.shared.initial_value.equations import make_tracer
from raypipe.solvers.shared.paths import Paths, assemble_paths
from raypipe.solvers.shared.rays import Batches, Rays
from raypipe.solvers.wavefronts.cells import Receivers, mark_repeats
from raypipe.solvers.wavefronts.construction import Construction
from raypipe.solvers.wavefronts.history import History
from raypipe.solvers.wavefronts.remesh import Spacing


class _Resolution(NamedTuple):
    """A front's defaults. In 3-D its cost goes as the square of its rays, so it is coarser."""

    rays_round: int  # to a great circle at the source
    steps_across: int  # time steps across the model
    # The least angle between two rays, as a part of the first: across an interface, and beside a ray that has ended.
    finest: float
    finest_at_ends: float


_BY_DIMENSIONS = {2: _Resolution(180, 150, 1e-6, 1e-5), 3: _Resolution(120, 80, 1e-2, 0.1)}
# An edge is split at this many times the first gap between rays, so that its halves are about as long as that.
_WIDEST_GAPS = 1.8
# Unless it is told, a front stops after the time of so many crossings of the model: of a region, and of the globe.
_CROSSINGS, _CROSSINGS_OF_GLOBE = 3, 2
# Interpolation within a cell errs by more than a ray does, so its steps may be long and loose.
_TOLERANCE, _STEP_CELLS = 1e-3, 10
# A cell that is this many times wider than an edge and a time step together spans a tear in the front.
_TEAR = 8
# Hits within this part of a time step may be one arrival, which two overlapping cells have given.
_SAME_TIME_STEPS = 0.02


class _Arrivals(NamedTuple):
    """Those of one source."""

    hits: Records
    ending: Status  # the status of an arrival that is not among them
    paths: Paths | None


class Wavefronts:
    follows_blocks = gives_ellipticity = False
    vertical_slowness_error = 0.0

    def __init__(self, model: GriddedModel, options: FrontSettings) -> None:
        self.model, self.grid, self.settings = model, model.grid, options
        self._usual = _BY_DIMENSIONS[len(self.grid.dims)]
        self._size_km = float(min(self.grid.extents_km.max(), np.pi * self.grid.radius))
        self._rays_round = options.front_rays or self._usual.rays_round
        gap = 2 * np.pi / self._rays_round
        self._spacing = Spacing(
            per_km=2 * np.pi / self._size_km,
            widest=_WIDEST_GAPS * gap,
            finest=gap * self._usual.finest,
            finest_at_ends=gap * self._usual.finest_at_ends,
        )

    def batches(self, legs: tuple[GridLeg, ...], sources: Floats, receivers: Floats, with_paths: bool) -> Batches:
        """One batch of all the pairs, since they share their number of slots."""
        answers = [
            (rows, self._arrivals(legs, source, receivers[rows], with_paths)) for source, rows in by_end(sources)
        ]
        slots = max([1, *(_slots_needed(arrivals) for _, arrivals in answers)])
        rays = Rays.none(len(sources), slots, spreading=float, caustic_count=int, t_star=float)
        parts = []
        for rows, (hits, ending, paths) in answers:
            pair, slot = rows[hits["receiver"]], hits["slot"]
            rays.status[rows] = ending
            rays.status[pair, slot] = Status.OK
            rays.time[pair, slot] = hits["time"]
            rays.leaving[pair, slot] = hits["leaving"]
            rays.arriving[pair, slot] = hits["arriving"]
            rays.more["spreading"][pair, slot] = np.sqrt(np.abs(hits["tube"]))
            rays.more["caustic_count"][pair, slot] = hits["caustics"]
            rays.more["t_star"][pair, slot] = hits["t_star"] if self.model.lossy else np.nan
            if paths:
                parts.append((pair * slots + slot, paths))
        yield np.arange(len(sources)), rays, assemble_paths(parts, len(sources) * slots)

    def snapshots(self, legs: tuple[GridLeg, ...], source: Floats) -> tuple[History, float]:
        """The fronts at every time step, and that step."""
        construction, step_s = self._construction(legs, source), self._step_s(legs)
        construction.hits(self._receivers(legs, source[None])[0], step_s, self._last_s(legs), keeps_history=True)
        return construction.history, step_s

    def _construction(self, legs: tuple[GridLeg, ...], source: Floats) -> Construction:
        tracer = make_tracer(self.model.medium, legs, self.model.lossy, _TOLERANCE, _STEP_CELLS)
        return Construction(tracer, self.grid, source, self._rays_round, self._spacing, self.settings.max_rays)

    def _step_s(self, legs: tuple[GridLeg, ...]) -> float:
        least_slowness = min(self.model.mean_slowness(leg.wave) for leg in legs)
        return self.settings.time_step_s or self._size_km * least_slowness / self._usual.steps_across

    def _last_s(self, legs: tuple[GridLeg, ...]) -> float:
        crossings = _CROSSINGS_OF_GLOBE if self.grid.wraps else _CROSSINGS
        slowness = sum(self.model.mean_slowness(leg.wave) for leg in legs)
        return self.settings.max_time_s or crossings * self._size_km * slowness

    def _receivers(self, legs: tuple[GridLeg, ...], coordinates: Floats) -> tuple[Receivers, Integers]:
        """The receivers as the cells are searched for them, and the order that this puts them in."""
        positions = self.grid.positions(coordinates)
        axis = int(np.ptp(positions, axis=0).argmax())
        order = np.argsort(positions[:, axis])
        _, north, down = self.grid.frames(coordinates).swapaxes(0, 1)
        edge_km = self._spacing.widest / self._spacing.per_km
        step_km = self._step_s(legs) / self.model.mean_slowness(0)
        receivers = Receivers(
            positions=positions[order],
            along=positions[order, axis],
            axis=axis,
            layers=self.model.layers_at(coordinates - (0, 0, 1e-6))[order],  # on an interface, the upper one
            normals=(down if self.grid.geometry == SHELL else north)[order],
            last_leg=len(legs) - 1,
            longest_km=_TEAR * (edge_km + step_km),
        )
        return receivers, order

    def _arrivals(self, legs: tuple[GridLeg, ...], source: Floats, coordinates: Floats, with_paths: bool) -> _Arrivals:
        receivers, order = self._receivers(legs, coordinates)
        construction, step_s = self._construction(legs, source), self._step_s(legs)
        hits = construction.hits(receivers, step_s, self._last_s(legs), with_paths)
        hits["receiver"] = order[hits["receiver"]]
        hits = hits[np.lexsort((hits["time"], hits["receiver"]))]
        is_repeat = np.zeros(len(hits), bool)
        mark_repeats(hits, _SAME_TIME_STEPS * step_s, self._spacing.widest / 2, is_repeat)
        hits = hits[~is_repeat]
        hits["slot"] = np.arange(len(hits)) - np.searchsorted(hits["receiver"], hits["receiver"])
        ends = self.grid.positions(coordinates[hits["receiver"]])
        return _Arrivals(
            hits, construction.ending, construction.history.paths(hits, ends, step_s) if with_paths else None
        )


def _slots_needed(arrivals: _Arrivals) -> int:
    """A front that was cut short has one more than its arrivals, to say so in."""
    return int(arrivals.hits["slot"].max(initial=0) + 1 + (arrivals.ending != Status.NO_SUCH_RAY))
