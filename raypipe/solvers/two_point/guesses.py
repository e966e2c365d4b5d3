"""First guesses at a ray: from the laterally averaged model, or straight from one surface to the next."""

from functools import cache, cached_property

import numpy as np

from raypipe.models.gridded.grid import SHELL, SPHERICAL
from raypipe.models.gridded.medium import ON_SURFACE_KM
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.layered import LayeredModel
from raypipe.numerics.kernel import Floats, Integers
from raypipe.phases.grid_legs import GridLeg, turning_bounces
from raypipe.solvers.depth_only.flat_layers.solver import LayeredSolver
from raypipe.solvers.shared.call import Pairs, PhaseRequest, Sampling
from raypipe.solvers.shared.paths import Paths, concatenate_paths, running_sums

_PROFILE_LAYERS, _COLUMNS, _POINTS_PER_LEG = 32, 12, 16
# Of the averaged model's arrivals, this many are tried, if they come within this fraction of the first.
_MOST_GUESSES, _LATEST = 4, 0.06


def _only_bounces(legs: tuple[GridLeg, ...]) -> bool:
    """Whether a phase is direct, or does nothing but turn and bounce off one surface, as pP and PP do."""
    bounces = len(turning_bounces(legs)) == len(legs) - 1 and all(leg.turns for leg in legs[1:])
    return bounces and len({leg.end for leg in legs[:-1]}) <= 1


def _leg_numbers(counts: Integers, at_surface: np.ndarray, legs: int) -> Integers:
    """For each point of some rays, how often its ray has left the surface again after coming up to it."""
    leaves = np.roll(at_surface, 1) & ~at_surface
    leaves[np.cumsum(counts) - counts + 1] = False  # a source may be on the surface
    return np.minimum(running_sums(counts, 1.0 * leaves), legs - 1).astype(np.int64)


def _stretched(depth: Floats, old: Floats, new: Floats) -> Floats:
    """Depths moved with their layers, from one set of surfaces (point, surface) to another."""
    through = (depth[:, None] - old[..., :-1]) / np.maximum(np.diff(old), 1e-12)
    return np.asarray(new[..., 0] + (np.clip(through, 0, 1) * np.diff(new)).sum(axis=1))


class Guesser:
    def __init__(self, model: GriddedModel) -> None:
        self.model, self.grid = model, model.grid
        self._solver = cache(self._averaged_solver)

    def guesses(self, legs: tuple[GridLeg, ...], sources: Floats, receivers: Floats) -> tuple[Integers, Paths]:
        """One or more paths for each pair, in the order of the pairs; and the pair of each."""
        everyone = np.arange(len(sources))
        if not _only_bounces(legs) or self.model.anisotropic or self.grid.geometry == SHELL:
            return everyone, self._straight(legs, sources, receivers)
        owners, paths = self._averaged(legs, sources, receivers)
        rest = np.setdiff1d(everyone, owners)
        both, owners = concatenate_paths(paths, self._straight(legs, sources[rest], receivers[rest])), np.append(owners, rest)
        order = np.argsort(owners, kind="stable")
        return owners[order], both.take(order)

    @cached_property
    def _columns(self) -> Floats:
        """Coordinates that are spread as the model's nodes are, so that far padding does not count for much."""
        axes = [np.quantile(axis, np.linspace(0, 1, min(len(axis), _COLUMNS))) for axis in self.grid.axes[:2]]
        return self.grid.on((*axes, np.zeros(1))).nodes()

    @cached_property
    def _mean_surfaces(self) -> Floats:
        return np.array([self.model.surface_at(at, self._columns).mean() for at in range(len(self.model.slabs) + 1)])

    @cached_property
    def _has_relief(self) -> bool:
        return any(np.ptp(each) > 0 for each in self.model.surfaces)

    def _local_surfaces(self, coordinates: Floats) -> Floats:
        return np.column_stack([self.model.surface_at(at, coordinates) for at in range(len(self._mean_surfaces))])

    def _in_mean_layers(self, coordinates: Floats) -> Floats:
        """The depths in the averaged model that are as far through the same layers."""
        if not self._has_relief:
            return coordinates[:, 2]
        return _stretched(coordinates[:, 2], self._local_surfaces(coordinates), self._mean_surfaces)

    def _in_local_layers(self, positions: Floats) -> Floats:
        """Positions of the averaged model, moved up or down so that a ray along its Moho is along the model's own."""
        if not self._has_relief:
            return positions
        coordinates = np.array(self.grid.from_positions(positions))
        coordinates[:, 2] = _stretched(coordinates[:, 2], self._mean_surfaces, self._local_surfaces(coordinates))
        return self.grid.positions(coordinates)

    def _flat(self, depth: Floats) -> Floats:
        """Depth after the Earth-flattening transformation."""
        return -self.grid.radius * np.log1p(-depth / self.grid.radius) if self.grid.geometry == SPHERICAL else depth

    def _averaged_solver(self, top: int) -> LayeredSolver:
        """The laterally averaged model from one of its surfaces down, in flat layers."""
        surfaces, radius = self._mean_surfaces, self.grid.radius
        knots = np.quantile(np.unique(self.grid.axes[2]), np.linspace(0, 1, _PROFILE_LAYERS + 1))
        edges = np.unique(np.clip([*knots, *surfaces], surfaces[top], surfaces[-1]))
        edges = edges[np.diff(edges, prepend=-np.inf) > ON_SURFACE_KM]
        layers = np.repeat(np.searchsorted(surfaces[1:-1], (edges[:-1] + edges[1:]) / 2), len(self._columns))
        values: dict[str, Floats] = {}
        for wave, name in enumerate(("vp", "vs")):
            ends = []
            for depth in (edges[:-1], edges[1:]):
                points = (self._columns + depth[:, None, None] * (0, 0, 1)).reshape(-1, 3)
                stretch = radius / (radius - depth) if self.grid.geometry == SPHERICAL else 1
                mean = self.model.sample(wave, points, layers).reshape(len(depth), -1).mean(axis=1)
                ends.append(np.maximum(mean, 1e-3) * stretch)
            gradient = (ends[1] - ends[0]) / np.diff(self._flat(edges))
            values |= {
                name: np.append(ends[0], 1e-3),
                f"{name}_gradient": np.append(np.where(np.abs(gradient) > 1e-12, gradient, 0), 0),
            }
        return LayeredSolver(LayeredModel(self.model.name, self._flat(edges), values))

    def _averaged(self, legs: tuple[GridLeg, ...], sources: Floats, receivers: Floats) -> tuple[Integers, Paths]:
        """The early arrivals of the laterally averaged model (Thurber & Ellsworth's ray initialiser)."""
        solver = self._solver(max(legs[0].end, 0))
        top = solver.model.depth[0]
        name = "".join(("ps" if leg.rises else "PS")[leg.wave] for leg in legs)
        offset = self.grid.apart_km(sources, receivers)
        source_depth, receiver_depth = (
            np.maximum(self._flat(self._in_mean_layers(ends)), top) for ends in (sources, receivers)
        )
        sampling = Sampling(min(float(self.grid.extents_km.max()) / 50, 10 * self.grid.scale_km), corners=True)
        request = PhaseRequest(name, all_arrivals=True)
        rays, points = solver.paths(request, Pairs(source_depth, receiver_depth, offset), sampling)
        counts = rays["point_count"]
        time = np.where(counts > 1, np.append(points["time"], 0)[np.cumsum(counts) - 1].reshape(counts.shape), np.inf)
        # The profile's own knots give a train of near repeats.
        distinct = np.diff(np.minimum(time, 1e300), axis=1, prepend=-1) > 1e-4 * time
        wanted = np.isfinite(time) & (time <= time[:, :1] * (1 + _LATEST)) & distinct
        wanted &= np.cumsum(wanted, axis=1) <= _MOST_GUESSES
        kept = np.repeat(wanted.ravel(), counts.ravel())
        owners = np.nonzero(wanted)[0]
        pair, depth = np.repeat(owners, counts[wanted]), points["depth_km"][kept]
        leg = _leg_numbers(counts[wanted], depth <= top + 1e-9, len(legs))
        if self.grid.geometry == SPHERICAL:
            depth = -self.grid.radius * np.expm1(-depth / self.grid.radius)
        fraction = points["distance_km"][kept] / np.maximum(offset[pair], 1e-12)
        positions = self.grid.between(sources[pair], receivers[pair], fraction, depth)
        positions = self._in_local_layers(positions)
        codes = 4 * leg + np.array([each.wave for each in legs])[leg]
        paths = Paths(counts[wanted], np.column_stack([positions, points["time"][kept], codes]))
        paths.points[paths.starts, :3] = self.grid.positions(sources[owners])
        paths.points[paths.ends, :3] = self.grid.positions(receivers[owners])
        is_whole = np.flatnonzero(leg[paths.ends] == len(legs) - 1)
        return owners[is_whole], paths.take(is_whole)

    def _straight(self, legs: tuple[GridLeg, ...], sources: Floats, receivers: Floats) -> Paths:
        """Each leg takes a share of the distance in proportion to the depth that it covers."""
        count, bounces = len(sources), [leg.end for leg in legs[:-1]]
        depths = np.column_stack([sources[:, 2], np.tile(self._mean_surfaces[bounces], (count, 1)), receivers[:, 2]])
        reached = np.cumsum(
            np.abs(np.diff(depths, prepend=depths[:, :1])) + 1e-3 * (np.arange(len(legs) + 1) > 0), axis=1
        )
        reached /= reached[:, -1:]
        for at, surface in enumerate(bounces, 1):
            above = self.grid.between(sources, receivers, reached[:, at], depths[:, at])
            depths[:, at] = self.model.surface_at(surface, self.grid.from_positions(above))
        along = np.arange(_POINTS_PER_LEG * len(legs) + 1) / _POINTS_PER_LEG
        leg = np.maximum(np.ceil(along).astype(int) - 1, 0)
        fraction, depth = (each[:, leg] + (along - leg) * np.diff(each)[:, leg] for each in (reached, depths))
        ends = (np.repeat(each, len(along), axis=0) for each in (sources, receivers))
        positions = self.grid.between(*ends, fraction.ravel(), depth.ravel())  # type: ignore[call-arg]
        codes = np.tile(4 * leg + np.array([each.wave for each in legs])[leg], count)
        return Paths(np.full(count, len(along)), np.column_stack([positions, 0 * codes, codes]))
