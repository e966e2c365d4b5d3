"""The first-order delay that a velocity anomaly adds along the reference ray."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raypipe.geography.geodesy import great_circle
from raypipe.models.gridded.grid import DEPTH
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers
from raypipe.results.columns import Columns
from raypipe.solvers.depth_only.reference_rays.solver import ReferenceSolver
from raypipe.solvers.shared.call import Pairs, PhaseRequest, Sampling
from raypipe.solvers.shared.paths import Paths, make_points, running_sums

# A reference ray has a point in each of the grid's columns, and at least this often, in km.
_LONGEST_STEP_KM = 25.0


class ReferencePaths(NamedTuple):
    """Rays of the radial model, laid out in space."""

    rays: Columns
    paths: Paths
    depth: Floats  # of each point


class Perturbed(NamedTuple):
    """Reference rays, with the anomaly's delay in their paths' times."""

    rays: Columns
    paths: Paths
    delay: Floats
    reference_time: Floats


def reference_paths(
    model: GriddedModel, reference: ReferenceSolver, request: PhaseRequest, pairs: Pairs
) -> ReferencePaths:
    assert pairs.source_position is not None and pairs.azimuth is not None
    grid, depths = model.grid, model.grid.axes[DEPTH]
    sampling = Sampling(min(_LONGEST_STEP_KM, float(grid.steps_km[:2].min())), corners=True)
    rays, points = reference.paths(
        request, replace(pairs, elevation=None) if not reference.landmarks.sea_floor else pairs, sampling
    )
    ray = np.repeat(np.arange(len(pairs)), rays["point_count"][:, 0])
    for jump in depths[np.diff(depths, append=depths[-1]) == 0]:
        ray, points = _cut_at(jump, ray, points)

    goes_long_way = rays["arc_deg"][:, 0] % 360 > 180
    latitude, longitude = pairs.source_position.T
    start, onward = great_circle(latitude, longitude, pairs.azimuth + 180 * goes_long_way, model.flattening)

    def laid_out() -> Floats:
        angle = np.radians(points["distance_deg"])[:, None]
        radius = grid.radius - points["depth_km"][:, None]
        return np.asarray((start[ray] * np.cos(angle) + onward[ray] * np.sin(angle)) * radius)

    for curved in range(1, len(model.slabs)) if model.interfaces is not None else ():
        columns = np.clip(np.nan_to_num(grid.from_positions(laid_out())), *np.nan_to_num(grid.bounds.T))
        ray, points = _cut_at(model.surface_at(curved, columns), ray, points)
    positions = laid_out()
    paths = Paths(np.bincount(ray, minlength=len(pairs)), make_points(positions, points["time"], wave=points["wave"]))
    return ReferencePaths(rays, paths, points["depth_km"])


def _cut_at(depth: float | Floats, ray: Integers, points: Columns) -> tuple[Integers, Columns]:
    """Add a point wherever a ray crosses a depth, given once or for each point, so that no segment spans a jump."""
    below = points["depth_km"] - depth
    before = np.flatnonzero((below[:-1] * below[1:] < -1e-6) & (np.diff(ray) == 0))
    after = before + 1
    share = below[before] / (below[before] - below[after])
    added = {name: each[before] + share * (each[after] - each[before]) for name, each in points.items()}
    added["wave"] = points["wave"][after]
    points = {name: np.insert(each, after, added[name]) for name, each in points.items()}
    return np.insert(ray, after, ray[before]), points


def perturbed_rays(model: GriddedModel, reference: ReferenceSolver, request: PhaseRequest, pairs: Pairs) -> Perturbed:
    """Integrate an anomaly's delay along the rays of the radial model (Comer 1984, equation 1).

    The delay is δT = ∫ (v₀/v − 1) dT, where v₀ is the reference velocity and v the model's. By Fermat's principle the
    displacement of the ray changes the time only to second order. The integral uses the midpoint rule, and the parts of
    a ray outside the grid add nothing.

    Args:
        model: The three-dimensional model.
        reference: The solver for its radial reference model.
        request: The phase.
        pairs: The sources and receivers, with their positions and azimuths.
    """
    assert pairs.azimuth is not None
    rays, paths, depth = reference_paths(model, reference, request, pairs)
    segment_delays = _segment_delays(model, reference, paths, depth)
    delay = np.bincount(paths.owners, segment_delays, len(pairs)).astype(float)
    delay[np.isnan(pairs.azimuth)] = np.nan
    reference_time = paths.at_ends(paths.times)
    paths.points["time"] += running_sums(paths.counts, segment_delays)
    return Perturbed(rays, paths, delay, reference_time)


def _segment_delays(model: GriddedModel, reference: ReferenceSolver, paths: Paths, depth: Floats) -> Floats:
    """Equation 1 on the segment that ends at each point, by the velocities at its middle."""
    middle = model.grid.from_positions((paths.positions + np.roll(paths.positions, 1, axis=0)) / 2)
    # A chord's middle lies under its arc, and a ray along an interface belongs to the upper side.
    middle[:, DEPTH] = np.maximum((depth + np.roll(depth, 1)) / 2 - 1e-6, 0)
    inside = model.grid.holds(middle)
    inside[paths.starts[paths.counts > 0]] = False
    delays = np.zeros(len(depth))
    for wave, name in enumerate(("vp", "vs")):
        rows = np.flatnonzero(inside & (paths.points["wave"] == wave))
        ratio = reference.model.profile(name)(middle[rows, 2]) / model.sample(wave, middle[rows])
        delays[rows] = (paths.times[rows] - paths.times[rows - 1]) * (ratio - 1)
    return delays
