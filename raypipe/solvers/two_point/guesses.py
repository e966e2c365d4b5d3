"""First guesses at a ray, which shooting and bending both need.

For a direct wave or a surface bounce they are the early arrivals of the laterally averaged model, traced in flat
layers, as in Thurber & Ellsworth's (1980) ray initialiser. Otherwise the guess goes straight from one surface to the
next.
"""

from functools import cache, cached_property

import numpy as np

from raypipe.models.gridded.grid import DEPTH, SHELL, SPHERICAL
from raypipe.models.gridded.medium import ON_SURFACE_KM
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.layered import LayeredModel
from raypipe.numerics.kernel import Floats, Integers
from raypipe.phases.grid_legs import GridLeg, turning_bounces
from raypipe.solvers.depth_only.flat_layers.solver import LayeredSolver
from raypipe.solvers.shared.call import Pairs, PhaseRequest, Sampling
from raypipe.solvers.shared.paths import Paths, concatenate_paths, make_points, running_sums

# The averaged model has this many layers, and is the mean of this many columns along each axis.
_PROFILE_LAYERS, _COLUMNS = 32, 12
# Its velocity is no less than this, in km/s, and is this under its bottom, so that no ray leaves the grid there.
_SLOWEST = 1e-3
# A guess has at least this many points to the model's width, and one to this many cells; a straight one, so many a leg.
_POINTS_ACROSS, _CELLS_PER_POINT, _POINTS_PER_LEG = 50, 10, 16
# The profile's own knots give a train of arrivals that differ by less than this fraction of their time.
_NEAR_REPEAT = 1e-4
# A leg that covers no depth still takes the share of one that covers this much, in km.
_LEAST_DROP_KM = 1e-3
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


def _waves(legs: tuple[GridLeg, ...]) -> Integers:
    return np.array([leg.wave for leg in legs])


def _early_arrivals(point_counts: Integers, point_times: Floats) -> np.ndarray:
    """Which of the averaged model's rays, over (pair, arrival), are worth trying."""
    last_times = np.append(point_times, 0)[np.cumsum(point_counts) - 1].reshape(point_counts.shape)
    time = np.where(point_counts > 1, last_times, np.inf)
    is_distinct = np.diff(np.minimum(time, 1e300), axis=1, prepend=-1) > _NEAR_REPEAT * time
    wanted = np.isfinite(time) & (time <= time[:, :1] * (1 + _LATEST)) & is_distinct
    return np.asarray(wanted & (np.cumsum(wanted, axis=1) <= _MOST_GUESSES))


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
        pairs = np.arange(len(sources))
        if not _only_bounces(legs) or self.model.anisotropic or self.grid.geometry == SHELL:
            return pairs, self._straight(legs, sources, receivers)
        owners, paths = self._averaged(legs, sources, receivers)
        rest = np.setdiff1d(pairs, owners)
        both = concatenate_paths(paths, self._straight(legs, sources[rest], receivers[rest]))
        owners = np.append(owners, rest)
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
            return coordinates[:, DEPTH]
        return _stretched(coordinates[:, DEPTH], self._local_surfaces(coordinates), self._mean_surfaces)

    def _in_local_layers(self, positions: Floats) -> Floats:
        """Positions of the averaged model, moved up or down so that a ray along its Moho is along the model's own."""
        if not self._has_relief:
            return positions
        coordinates = np.array(self.grid.from_positions(positions))
        coordinates[:, DEPTH] = _stretched(
            coordinates[:, DEPTH], self._mean_surfaces, self._local_surfaces(coordinates)
        )
        return self.grid.positions(coordinates)

    def _flat(self, depth: Floats) -> Floats:
        """Depth after the Earth-flattening transformation."""
        return -self.grid.radius * np.log1p(-depth / self.grid.radius) if self.grid.geometry == SPHERICAL else depth

    def _round(self, depth: Floats) -> Floats:
        """The reverse of `_flat`."""
        return -self.grid.radius * np.expm1(-depth / self.grid.radius) if self.grid.geometry == SPHERICAL else depth

    def _averaged_solver(self, top: int) -> LayeredSolver:
        """The laterally averaged model from one of its surfaces down, in flat layers."""
        surfaces, radius = self._mean_surfaces, self.grid.radius
        knots = np.quantile(np.unique(self.grid.axes[DEPTH]), np.linspace(0, 1, _PROFILE_LAYERS + 1))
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
                ends.append(np.maximum(mean, _SLOWEST) * stretch)
            gradient = (ends[1] - ends[0]) / np.diff(self._flat(edges))
            values |= {
                name: np.append(ends[0], _SLOWEST),
                f"{name}_gradient": np.append(np.where(np.abs(gradient) > 1e-12, gradient, 0), 0),
            }
        return LayeredSolver(LayeredModel(self.model.name, self._flat(edges), values))

    def _averaged(self, legs: tuple[GridLeg, ...], sources: Floats, receivers: Floats) -> tuple[Integers, Paths]:
        """The early arrivals of the laterally averaged model, and the pair of each."""
        solver = self._solver(max(legs[0].end, 0))
        top = solver.model.depth[0]
        name = "".join(("ps" if leg.rises else "PS")[leg.wave] for leg in legs)
        offset = self.grid.apart_km(sources, receivers)
        source_depth, receiver_depth = (
            np.maximum(self._flat(self._in_mean_layers(ends)), top) for ends in (sources, receivers)
        )
        step_km = min(float(self.grid.extents_km.max()) / _POINTS_ACROSS, _CELLS_PER_POINT * self.grid.scale_km)
        pairs = Pairs(source_depth, receiver_depth, offset)
        rays, points = solver.paths(PhaseRequest(name, all_arrivals=True), pairs, Sampling(step_km, corners=True))

        wanted = _early_arrivals(rays["point_count"], points["time"])
        is_kept = np.repeat(wanted.ravel(), rays["point_count"].ravel())
        points = {key: values[is_kept] for key, values in points.items()}
        owners, counts = np.nonzero(wanted)[0], rays["point_count"][wanted]

        pair = np.repeat(owners, counts)
        fraction = points["distance_km"] / np.maximum(offset[pair], 1e-12)
        positions = self.grid.between(sources[pair], receivers[pair], fraction, self._round(points["depth_km"]))
        leg = _leg_numbers(counts, points["depth_km"] <= top + 1e-9, len(legs))
        paths = Paths(counts, make_points(self._in_local_layers(positions), points["time"], leg, _waves(legs)[leg]))
        paths.positions[paths.starts] = self.grid.positions(sources[owners])
        paths.positions[paths.ends] = self.grid.positions(receivers[owners])
        has_every_leg = np.flatnonzero(leg[paths.ends] == len(legs) - 1)
        return owners[has_every_leg], paths.take(has_every_leg)

    def _corners(self, legs: tuple[GridLeg, ...], sources: Floats, receivers: Floats) -> tuple[Floats, Floats]:
        """Over (pair, end of a leg): the fraction of the distance, which goes with the depth covered; and the depth."""
        surfaces = [leg.end for leg in legs[:-1]]
        mean_depths = np.tile(self._mean_surfaces[surfaces], (len(sources), 1))
        depths = np.column_stack([sources[:, DEPTH], mean_depths, receivers[:, DEPTH]])
        drops = np.abs(np.diff(depths, prepend=depths[:, :1]))
        drops[:, 1:] += _LEAST_DROP_KM
        fractions = np.cumsum(drops, axis=1)
        fractions /= fractions[:, -1:]
        for corner, surface in enumerate(surfaces, 1):
            near = self.grid.between(sources, receivers, fractions[:, corner], depths[:, corner])
            depths[:, corner] = self.model.surface_at(surface, self.grid.from_positions(near))
        return fractions, depths

    def _straight(self, legs: tuple[GridLeg, ...], sources: Floats, receivers: Floats) -> Paths:
        legs_done = np.arange(_POINTS_PER_LEG * len(legs) + 1) / _POINTS_PER_LEG
        leg = np.maximum(np.ceil(legs_done).astype(int) - 1, 0)
        fraction, depth = (
            at_corners[:, leg] + (legs_done - leg) * np.diff(at_corners)[:, leg]
            for at_corners in self._corners(legs, sources, receivers)
        )
        starts, ends = (np.repeat(each, len(leg), axis=0) for each in (sources, receivers))
        positions = self.grid.between(starts, ends, fraction.ravel(), depth.ravel())
        of_points = np.tile(leg, len(sources))
        points = make_points(positions, leg=of_points, wave=_waves(legs)[of_points])
        return Paths(np.full(len(sources), len(leg)), points)
