"""First guesses at a ray: from the laterally averaged model, or straight from one surface to the next."""

from functools import cached_property

import numpy as np

from raypipe.geodesy import EARTH_RADIUS_KM
from raypipe.kernel import Floats, Integers
from raypipe.models.gridded.grid import CARTESIAN, SHELL, SPHERICAL, Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.layered import LayeredModel
from raypipe.phases.stages import Stage
from raypipe.solvers.base import Pairs, Request, Sampling
from raypipe.solvers.layered.solver import LayeredSolver
from raypipe.solvers.spatial import Paths

_PROFILE_LAYERS, _COLUMNS, _POINTS_PER_STAGE = 24, 12, 16
# Of the averaged model's arrivals, this many are tried, if they come within this fraction of the first.
_MOST_GUESSES, _LATEST = 4, 0.06


def _between(grid: Grid, sources: Floats, receivers: Floats, fraction: Floats, depth: Floats) -> Floats:
    """Positions at a depth, a fraction of the way along the surface from a source to a receiver."""
    one, other = (grid.positions(ends * (1, 1, 0)) for ends in (sources, receivers))
    if grid.geometry == CARTESIAN:
        return one + fraction[:, None] * (other - one) + depth[:, None] * (0, 0, 1)
    angle = np.maximum(_apart(grid, sources, receivers) / EARTH_RADIUS_KM, 1e-12)[:, None]
    up = np.sin((1 - fraction[:, None]) * angle) * one + np.sin(fraction[:, None] * angle) * other
    return up / np.linalg.norm(up, axis=1, keepdims=True) * (EARTH_RADIUS_KM - depth[:, None])


def _apart(grid: Grid, sources: Floats, receivers: Floats) -> Floats:
    chord = np.linalg.norm(grid.positions(sources * (1, 1, 0)) - grid.positions(receivers * (1, 1, 0)), axis=1)
    return (
        chord
        if grid.geometry == CARTESIAN
        else 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS_KM), 1))
    )


class Guesser:
    def __init__(self, model: GriddedModel) -> None:
        self.model, self.grid = model, model.grid

    def guesses(self, stages: tuple[Stage, ...], sources: Floats, receivers: Floats) -> tuple[Integers, Paths]:
        """One or more paths for each pair, in the order of the pairs; and the pair of each."""
        everyone = np.arange(len(sources))
        if len(stages) > 1 or self.model.anisotropic or self.grid.geometry == SHELL:
            return everyone, self._straight(stages, sources, receivers)
        owners, paths = self._averaged(stages[0], sources, receivers)
        rest = np.setdiff1d(everyone, owners)
        straight, owners = self._straight(stages, sources[rest], receivers[rest]), np.append(owners, rest)
        both = Paths(np.append(paths.counts, straight.counts), np.concatenate([paths.points, straight.points]))
        order = np.argsort(owners, kind="stable")
        return owners[order], both.take(order)

    @cached_property
    def _columns(self) -> Floats:
        axes = [np.linspace(axis[0], axis[-1], min(len(axis), _COLUMNS)) for axis in self.grid.axes[:2]]
        return Grid(self.grid.dims, (*axes, np.zeros(1))).nodes()

    @cached_property
    def _mean_surfaces(self) -> Floats:
        return np.array([self.model.surface_at(at, self._columns).mean() for at in range(len(self.model.slabs) + 1)])

    def _flat(self, depth: Floats) -> Floats:
        """Depth after the Earth-flattening transformation."""
        return -EARTH_RADIUS_KM * np.log1p(-depth / EARTH_RADIUS_KM) if self.grid.geometry == SPHERICAL else depth

    @cached_property
    def _solver(self) -> LayeredSolver:
        surfaces = self._mean_surfaces
        edges = np.unique(
            [*np.linspace(surfaces[0], surfaces[-1], _PROFILE_LAYERS + 1), *surfaces.clip(surfaces[0], surfaces[-1])]
        )
        edges = edges[np.diff(edges, prepend=-np.inf) > 1e-6]
        layers = np.repeat(np.searchsorted(surfaces[1:-1], (edges[:-1] + edges[1:]) / 2), len(self._columns))
        values: dict[str, Floats] = {}
        for wave, name in enumerate(("vp", "vs")):
            ends = []
            for depth in (edges[:-1], edges[1:]):
                points = (self._columns + depth[:, None, None] * (0, 0, 1)).reshape(-1, 3)
                stretch = EARTH_RADIUS_KM / (EARTH_RADIUS_KM - depth) if self.grid.geometry == SPHERICAL else 1
                ends.append(
                    np.maximum(self.model.sample(wave, points, layers).reshape(len(depth), -1).mean(axis=1), 1e-3)
                    * stretch
                )
            gradient = (ends[1] - ends[0]) / np.diff(self._flat(edges))
            values |= {
                name: np.append(ends[0], 1e-3),
                f"{name}_gradient": np.append(np.where(np.abs(gradient) > 1e-12, gradient, 0), 0),
            }
        return LayeredSolver(LayeredModel(self.model.name, self._flat(edges), values))

    def _averaged(self, stage: Stage, sources: Floats, receivers: Floats) -> tuple[Integers, Paths]:
        """The early arrivals of the laterally averaged model (Thurber & Ellsworth's ray initialiser)."""
        offset = _apart(self.grid, sources, receivers)
        pairs = Pairs(self._flat(sources[:, 2]), self._flat(receivers[:, 2]), offset)
        sampling = Sampling(float(self.grid.extents_km.max()) / 50, corners=True)
        rays, points = self._solver.paths(Request("PS"[stage.wave], all_arrivals=True), pairs, sampling)
        counts = rays["point_count"]
        time = np.where(counts > 1, np.append(points["time"], 0)[np.cumsum(counts) - 1].reshape(counts.shape), np.inf)
        distinct = (
            np.diff(np.minimum(time, 1e300), axis=1, prepend=-1) > 1e-4 * time
        )  # the profile's own knots give a train of near repeats
        wanted = np.isfinite(time) & (time <= time[:, :1] * (1 + _LATEST)) & distinct
        wanted &= np.cumsum(wanted, axis=1) <= _MOST_GUESSES
        kept = np.repeat(wanted.ravel(), counts.ravel())
        owners = np.nonzero(wanted)[0]
        pair, depth = np.repeat(owners, counts[wanted]), points["depth_km"][kept]
        if self.grid.geometry == SPHERICAL:
            depth = -EARTH_RADIUS_KM * np.expm1(-depth / EARTH_RADIUS_KM)
        fraction = points["distance_km"][kept] / np.maximum(offset[pair], 1e-12)
        positions = _between(self.grid, sources[pair], receivers[pair], fraction, depth)
        paths = Paths(
            counts[wanted], np.column_stack([positions, points["time"][kept], np.full(len(pair), stage.wave)])
        )
        paths.points[paths.starts, :3] = self.grid.positions(sources[owners])
        paths.points[paths.starts + paths.counts - 1, :3] = self.grid.positions(receivers[owners])
        return owners, paths

    def _straight(self, stages: tuple[Stage, ...], sources: Floats, receivers: Floats) -> Paths:
        """Each stage takes a share of the distance in proportion to the depth that it covers."""
        count, bounces = len(sources), [stage.end for stage in stages[:-1]]
        depths = np.column_stack([sources[:, 2], np.tile(self._mean_surfaces[bounces], (count, 1)), receivers[:, 2]])
        reached = np.cumsum(
            np.abs(np.diff(depths, prepend=depths[:, :1])) + 1e-3 * (np.arange(len(stages) + 1) > 0), axis=1
        )
        reached /= reached[:, -1:]
        for at, surface in enumerate(bounces, 1):
            above = _between(self.grid, sources, receivers, reached[:, at], depths[:, at])
            depths[:, at] = self.model.surface_at(surface, self.grid.from_positions(above))
        along = np.arange(_POINTS_PER_STAGE * len(stages) + 1) / _POINTS_PER_STAGE
        stage = np.maximum(np.ceil(along).astype(int) - 1, 0)
        fraction, depth = (each[:, stage] + (along - stage) * np.diff(each)[:, stage] for each in (reached, depths))
        ends = (np.repeat(each, len(along), axis=0) for each in (sources, receivers))
        positions = _between(self.grid, *ends, fraction.ravel(), depth.ravel())  # type: ignore[call-arg]
        codes = np.tile(4 * stage + np.array([each.wave for each in stages])[stage], count)
        return Paths(np.full(count, len(along)), np.column_stack([positions, 0 * codes, codes]))
