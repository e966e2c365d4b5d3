"""Advancing a front through a model, step by step."""

import numpy as np

from raypipe.models.gridded.grid import SHELL
from raypipe.models.gridded.medium import Medium, outside_km
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers, Records, kernel
from raypipe.numerics.vectors import load
from raypipe.phases.grid_legs import GridLeg
from raypipe.results.status import Status
from raypipe.solvers.shared.initial_value.equations import Tracer, make_tracer
from raypipe.solvers.shared.initial_value.integrator import GOING, SINGULAR, arrives_as_named
from raypipe.solvers.shared.paths import Batches, Paths, Rays, Settings, by_end, assemble_paths
from raypipe.solvers.wavefronts.cells import HIT, Receivers, find_hits, mark_repeats, prisms
from raypipe.solvers.wavefronts.front import Front, advance_all, fill_between, first_front
from raypipe.solvers.wavefronts.history import History
from raypipe.solvers.wavefronts.remesh import Spacing, collapse, long_edges, split

# In 2-D and in 3-D: rays to a great circle at the source, and time steps across the model.
_RAYS, _STEPS = {2: 180, 3: 120}, {2: 150, 3: 80}
_SPLITS_PER_STEP = 4


@kernel()
def _mark_inside(medium: Medium, states: Floats, rays: Records, margin_km: float, inside: np.ndarray) -> None:
    for index in range(len(rays)):
        inside[index] = rays[index]["state"] == GOING and outside_km(medium, load(states[index])) < margin_km


@kernel()
def _mark_named(tracer: Tracer, receivers: Receivers, hits: Records, named: np.ndarray) -> None:
    for index in range(len(hits)):
        x = load(receivers.positions[hits[index]["receiver"]])
        named[index] = arrives_as_named(tracer, x, load(hits[index]["arriving"]))


class Wavefronts:
    def __init__(self, model: GriddedModel, settings: Settings) -> None:
        self.model, self.grid, self.settings, flat = model, model.grid, settings, len(model.grid.dims) == 2
        self.size_km = float(min(self.grid.extents_km.max(), np.pi * self.grid.radius))
        self.rays_round = settings.front_rays or _RAYS[len(self.grid.dims)]
        gap = 2 * np.pi / self.rays_round
        self.spacing = Spacing(
            2 * np.pi / self.size_km, 1.8 * gap, gap * (1e-6 if flat else 1e-2), gap * (1e-5 if flat else 0.1)
        )

    def batches(self, legs: tuple[GridLeg, ...], sources: Floats, receivers: Floats, with_paths: bool) -> Batches:
        """One front for each distinct source, and one batch of them all, since they share their number of slots."""
        answers = [
            (rows, *self._arrivals(legs, source, receivers[rows], with_paths)) for source, rows in by_end(sources)
        ]
        slots = max(
            [1, *(hits["slot"].max(initial=0) + 1 + (ended != Status.NO_SUCH_RAY) for _, hits, ended, _ in answers)]
        )
        rays, parts = Rays.none(len(sources), slots, spreading=float, caustic_count=int, t_star=float), []
        for rows, hits, ended, paths in answers:
            where = rows[hits["receiver"]], hits["slot"]
            rays.status[rows], rays.status[where] = ended, Status.OK
            rays.time[where], rays.leaving[where], rays.arriving[where] = (
                hits["time"],
                hits["leaving"],
                hits["arriving"],
            )
            rays.more["spreading"][where], rays.more["caustic_count"][where] = (
                np.sqrt(np.abs(hits["tube"])),
                hits["caustics"],
            )
            rays.more["t_star"][where] = hits["t_star"] if self.model.lossy else np.nan
            parts += [(where[0] * slots + where[1], paths)] if paths else []
        yield np.arange(len(sources)), rays, assemble_paths(parts, len(sources) * slots)

    def snapshots(self, legs: tuple[GridLeg, ...], source: Floats) -> tuple[History, float]:
        """The fronts at every time step, and that step."""
        history = self._march(legs, source, self._receivers(legs, source[None])[0], True)[2]
        return history, self._times(legs)[0]

    def _times(self, legs: tuple[GridLeg, ...]) -> tuple[float, float]:
        """The time step, and when to stop: by default after three crossings of the model, or once round the globe."""
        slowness = [self.model.mean_slowness(leg.wave) for leg in legs]
        step = self.settings.time_step_s or self.size_km * min(slowness) / _STEPS[len(self.grid.dims)]
        crossings = 2 if self.grid.wraps else 3
        return step, self.settings.max_time_s or crossings * self.size_km * sum(slowness)

    def _receivers(self, legs: tuple[GridLeg, ...], coordinates: Floats) -> tuple[Receivers, Integers]:
        positions = self.grid.positions(coordinates)
        axis = int(np.ptp(positions, axis=0).argmax())
        order = np.argsort(positions[:, axis])
        normals = self.grid.frames(coordinates)[:, 2 if self.grid.geometry == SHELL else 1]
        layers = self.model.layers_at(coordinates - (0, 0, 1e-6))
        longest = 8 * self.spacing.widest / self.spacing.per_km + 8 * self._times(legs)[0] / self.model.mean_slowness(
            0
        )
        arrays = positions[order], positions[order, axis], axis, layers[order], normals[order]
        return Receivers(*arrays, len(legs) - 1, longest), order

    def _arrivals(
        self, legs: tuple[GridLeg, ...], source: Floats, coordinates: Floats, with_paths: bool
    ) -> tuple[Records, Status, Paths | None]:
        receivers, order = self._receivers(legs, coordinates)
        hits, ended, history = self._march(legs, source, receivers, with_paths)
        hits["receiver"], step = order[hits["receiver"]], self._times(legs)[0]
        hits = hits[np.lexsort((hits["time"], hits["receiver"]))]
        mark_repeats(hits, 0.02 * step, self.spacing.widest / 2, repeats := np.zeros(len(hits), bool))
        hits = hits[~repeats]
        hits["slot"] = np.arange(len(hits)) - np.searchsorted(hits["receiver"], hits["receiver"])
        ends = self.grid.positions(coordinates[hits["receiver"]])
        return hits, ended, history.paths(hits, ends, step) if with_paths else None

    def _march(
        self, legs: tuple[GridLeg, ...], source: Floats, receivers: Receivers, keep: bool
    ) -> tuple[Records, Status, History]:
        """The hits; the status of an arrival that is not among them; and with `keep`, the history."""
        tracer = make_tracer(self.model.medium, legs, self.model.lossy, 1e-3, 10)
        front, simplices = first_front(tracer, self.grid, source, self.rays_round)
        history, hits, ended, made = History(len(front.rays)), [np.empty(0, HIT)], Status.NO_SUCH_RAY, len(front.rays)
        step_s, last_s = self._times(legs)
        for step in range(1, int(last_s / step_s) + 2):
            if keep:
                history.add_snapshot(front, simplices, tracer.legs["wave"])
            before = Front(front.states.copy(), front.rays.copy(), front.origins)
            advance_all(tracer, front, step * step_s)
            hits.append(find_hits((before, front), prisms(simplices), receivers, step))
            ended = Status.SHEAR_SINGULARITY if (front.rays["state"] == SINGULAR).any() else ended
            _mark_inside(
                tracer.medium,
                front.states,
                front.rays,
                self.spacing.widest / self.spacing.per_km,
                inside := np.empty(len(front.rays), bool),
            )
            simplices, slivers = collapse(front, simplices[inside[simplices].any(axis=1)], self.spacing)
            front, simplices, slivers, made = self._refined(
                tracer, source, front, simplices, slivers, made, history, step * step_s
            )
            hits.append(find_hits((front, front), 2 * slivers, receivers, step))
            used = np.bincount(simplices.ravel(), minlength=len(front.rays)) > 0
            if not used.all():
                front, simplices = front.take(used), (np.cumsum(used) - 1)[simplices]
            if not 0 < len(front.rays) <= self.settings.max_rays:
                ended = Status.RAY_LIMIT if len(front.rays) else ended
                break
        found = np.concatenate([each for each in hits if len(each)] or hits[:1])
        _mark_named(tracer, receivers, found, named := np.empty(len(found), bool))
        return found[named], ended, history

    def _refined(
        self,
        tracer: Tracer,
        source: Floats,
        front: Front,
        simplices: Integers,
        slivers: Integers,
        made: int,
        history: History,
        now: float,
    ) -> tuple[Front, Integers, Integers, int]:
        for _ in range(_SPLITS_PER_STEP):
            keys = np.unique(long_edges(front, simplices, self.spacing))
            if not len(keys) or len(front.rays) > self.settings.max_rays:
                break
            parents = np.column_stack([keys >> 32, keys & 0xFFFFFFFF])
            history.add_rays(front.origins["number"][parents])
            simplices, more = split(simplices, keys, len(front.rays))
            front, slivers, made = front.grown(len(keys), made), np.concatenate([slivers, more]), made + len(keys)
            fill_between(tracer, self.grid.position(source), front, parents, now)
        return front, simplices, slivers, made
