"""Rays and the ground: which would cross the air of a valley, and the time up to an end that stands above a model."""

import numpy as np

from raypipe.models.gridded.grid import DEPTH
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.placing import height_above
from raypipe.numerics.kernel import Floats
from raypipe.numerics.vectors import lengths_of
from raypipe.results.columns import or_zero
from raypipe.solvers.shared.paths import Paths
from raypipe.solvers.shared.rays import Rays

# A chord is tested at this many points, and so many chords at a time.
_CHORD_POINTS, _CHORDS_AT_ONCE = 64, 20_000


def lowered(model: GriddedModel, coordinates: Floats, surface: int = 0) -> tuple[Floats, Floats]:
    """Points brought down to one of a model's surfaces, and how far each stood above it."""
    above = height_above(model, coordinates, surface)
    coordinates = np.array(coordinates)
    coordinates[:, DEPTH] += above
    return coordinates, above


def air_step_km(model: GriddedModel) -> float:
    """The greatest height of a cell that the ground may pass through."""
    return float(np.diff(model.grid.axes[DEPTH][: model.air_nodes.max() + 1]).max())


def _in_air(model: GriddedModel, positions: Floats) -> np.ndarray:
    """The ground lies between a column's first solid node and the node above, so only what is higher is surely air."""
    return np.asarray(height_above(model.under_ground, model.grid.from_positions(positions)) > air_step_km(model))


def cross_a_valley(model: GriddedModel, sources: Floats, receivers: Floats) -> np.ndarray:
    """Which pairs have air on the straight line between the ground at or under their two ends."""
    crosses = np.zeros(len(sources), bool)
    if not model.has_air:
        return crosses
    first, last = (lowered(model.under_ground, each)[0] for each in (sources, receivers))
    share = (np.arange(_CHORD_POINTS)[:, None, None] + 0.5) / _CHORD_POINTS
    for start in range(0, len(sources), _CHORDS_AT_ONCE):
        part = slice(start, start + _CHORDS_AT_ONCE)
        chords = (1 - share) * model.grid.positions(first[part]) + share * model.grid.positions(last[part])
        crosses[part] = _in_air(model, chords.reshape(-1, 3)).reshape(_CHORD_POINTS, -1).any(axis=0)
    return crosses


def leave_the_rock(model: GriddedModel, paths: Paths) -> np.ndarray:
    """Which paths have a point in the air, or the middle of a segment."""
    middles = (paths.positions + np.roll(paths.positions, 1, axis=0)) / 2
    middles[paths.starts[paths.counts > 0]] = paths.positions[paths.starts[paths.counts > 0]]
    in_air = _in_air(model, paths.positions) | _in_air(model, middles)
    return np.bincount(paths.owners, in_air, len(paths.counts)) > 0


def climb(
    model: GriddedModel, wave: int, rays: Rays, ends: tuple[Floats, Floats], heights: tuple[Floats, Floats], plane: bool
) -> Floats:
    """What rays gain in time as their sources and receivers rise to some heights above their `ends`.

    With the slowness s, and its part q that points down at the source and up at the receiver, a `plane` front gains
    q₁h₁ + q₂h₂. Otherwise the front is curved as if it had come straight over the distance L, which is exact in a
    uniform medium: by the law of cosines the time goes from sL to √((sL)² + 2sL(q₁h₁ + q₂h₂) + s²(h₂ − h₁)²).
    """
    grid, (sources, receivers) = model.grid, ends
    source_height, receiver_height = (each[:, None] for each in heights)
    downward = or_zero(grid.components(sources, rays.leaving)[DEPTH])
    upward = or_zero(-grid.components(receivers, rays.arriving)[DEPTH])
    slowness = or_zero(lengths_of(rays.arriving))
    is_unsent = rays.time == 0  # ends that were brought down to one point have no ray between them
    slowness[is_unsent] = 1 / model.sample(wave, receivers[np.nonzero(is_unsent)[0]])
    of_plane_front = downward * source_height + upward * receiver_height
    straight = slowness * lengths_of(grid.positions(sources) - grid.positions(receivers))[:, None]
    squared = straight**2 + 2 * straight * of_plane_front + (slowness * (receiver_height - source_height)) ** 2
    of_curved_front = np.sqrt(np.maximum(squared, 0)) - straight
    is_plane = plane & ~is_unsent & (source_height == 0)
    return or_zero(np.where(is_plane, of_plane_front, of_curved_front)) * (source_height + receiver_height > 0)
