"""Showing without a sweep that a ray is the first arrival, by bending from many initial paths.

Any faster path lies within an ellipse whose foci are the two ends and whose size is set by the model's highest
velocity. Initial paths span its cross-section, no more than two nodes apart along either axis, and each is bent on a
coarse mesh. If they converge to a few local minima, and the earliest is found more than once, no other minimum is
likely, and the earliest are bent on a fine mesh. This costs about a twentieth of a sweep that no other pair shares. It
is tried only in a model with no interface, hole or sharp body, and then only if it settles most of a set of trial pairs
that are spread through the model.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import DEPTH, SHELL
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers, Records
from raypipe.phases.grid_legs import GridLeg
from raypipe.solvers.shared.initial_value.equations import leg_records
from raypipe.solvers.shared.paths import Paths, make_points
from raypipe.solvers.two_point.bending.refinement import BendingProblem, bend

_STARTS, _POINTS, _NODES_PER_START = 24, 17, 2.1
# Starts go sideways by up to this fraction of the ellipse's half width. Minima further out still attract them.
_SIDEWAYS = 0.45
_GOLDEN = (5**0.5 - 1) / 2
# Relative differences of coarse times: that which separates two local minima, and the largest error expected.
_SAME_MINIMUM, _ROUGH_ERROR = 3e-4, 1.5e-3
# Rough bending has this fraction of the time across a cell as its tolerance.
_ROUGH_TOLERANCE = 0.05
# A pair is settled if it has at most the first number of minima; or the second, if the earliest was found twice.
_FEW_MINIMA, _MOST_MINIMA = 3, 6
# A node whose velocity is this far from the mean of its horizontal neighbours' is in a sharp body.
_SHARP = 0.15
_TRIAL_PAIRS, _TRIALS_TO_SETTLE = 24, 0.75


class Surveyed(NamedTuple):
    settled: Integers  # the pairs that need no sweep
    owners: Integers  # the pair of each of the paths
    paths: Paths  # the earliest local minima of those pairs


class Survey:
    """Of one wave's first arrival. `times_of` gives the time of some ray for each pair."""

    def __init__(self, model: GriddedModel, leg: GridLeg, times_of: Callable[[Floats, Floats], Floats]) -> None:
        self.model, self.grid, self.leg, self._times_of = model, model.grid, leg, times_of

    @cached_property
    def is_worth_trying(self) -> bool:
        model = self.model
        if len(model.slabs) > 1 or model.medium.holed or self.grid.wraps or self.grid.geometry == SHELL:
            return False
        if model.mean_slowness(self.leg.wave) == np.inf:
            return False
        if any(np.abs(np.diff(np.log(self._velocities), 2, axis)).max(initial=0) / 2 > _SHARP for axis in range(2)):
            return False
        shares = np.random.default_rng(0).uniform(0.1, 0.9, (3, 2, _TRIAL_PAIRS))
        sources, receivers = np.stack(list(map(np.quantile, self.grid.axes, shares)), axis=-1)
        settled = self.of(sources, receivers, self._times_of(sources, receivers)).settled
        return len(settled) >= _TRIALS_TO_SETTLE * _TRIAL_PAIRS

    @cached_property
    def _velocities(self) -> Floats:
        return self.model.node_velocities[("vp", "vs")[self.leg.wave]][0]

    @cached_property
    def _tolerance_s(self) -> float:
        return _ROUGH_TOLERANCE * self.grid.scale_km * self.model.mean_slowness(self.leg.wave)

    def of(self, sources: Floats, receivers: Floats, times: Floats) -> Surveyed:
        """For pairs that have rays with these times."""
        chords = np.linalg.norm(self.grid.positions(receivers) - self.grid.positions(sources), axis=1)
        half_widths = np.sqrt(np.maximum((self._velocities.max() * times) ** 2 - chords**2, 0)) / 2
        rows = np.flatnonzero((half_widths < chords) & self._is_covered(sources, receivers, half_widths))
        problem = BendingProblem(
            self.model.medium,
            leg_records((self.leg,)),
            self._tolerance_s,
            with_paths=True,
            with_spreading=False,
            roughly=True,
        )
        results, paths = bend(problem, self._starts(sources[rows], receivers[rows], half_widths[rows]))
        is_settled, is_early = _classify(results, times[rows])
        early = np.flatnonzero(is_early & is_settled[:, None])
        return Surveyed(rows[is_settled], rows[early // _STARTS], paths.take(early))

    def _is_covered(self, sources: Floats, receivers: Floats, half_widths: Floats) -> np.ndarray:
        """Whether the starts would be near enough together."""
        middles, reach = (sources + receivers) / 2, half_widths[:, None] / self.grid.km_per_unit
        counts = [
            np.searchsorted(axis, middle + each) - np.searchsorted(axis, middle - each)
            for axis, middle, each in zip(self.grid.axes, middles.T, reach.T, strict=True)
        ]
        return np.max(counts, axis=0) <= _NODES_PER_START * _STARTS

    def _starts(self, sources: Floats, receivers: Floats, half_widths: Floats) -> Paths:
        """Each runs level at a depth of its own, and bows sideways by its own amount."""
        grid, fractions = self.grid, np.linspace(0, 1, _POINTS)
        straight_depths = sources[:, DEPTH, None] + fractions * (receivers - sources)[:, DEPTH, None]
        starts, ends = (np.repeat(each, _POINTS, axis=0) for each in (sources, receivers))
        straight = grid.between(starts, ends, np.tile(fractions, len(sources)), straight_depths.ravel()).reshape(
            -1, _POINTS, 3
        )
        under, beside = self._across(straight)

        middle_depths = straight_depths[:, _POINTS // 2, None] + half_widths[:, None] * (-1, 1)
        top, bottom = np.clip(middle_depths, *grid.bounds[DEPTH]).T
        depths = top[:, None] + (bottom - top)[:, None] * (np.arange(_STARTS) + 0.5) / _STARTS
        level_part = np.sin(np.pi / 2 * np.minimum(4 * np.minimum(fractions, 1 - fractions), 1))
        vertical_offsets = (depths[..., None] - straight_depths[:, None]) * level_part
        lateral_fractions = _SIDEWAYS * (2 * (np.arange(_STARTS) * _GOLDEN % 1) - 1) * (grid.shape[1] > 1)
        lateral_offsets = half_widths[:, None, None] * lateral_fractions[:, None] * np.sin(np.pi * fractions)
        positions = straight[:, None] + vertical_offsets[..., None] * under + lateral_offsets[..., None] * beside
        positions[:, :, 0], positions[:, :, -1] = grid.positions(sources)[:, None], grid.positions(receivers)[:, None]
        counts = np.full(len(sources) * _STARTS, _POINTS)
        return Paths(counts, make_points(positions.reshape(-1, 3), wave=self.leg.wave))

    def _across(self, straight: Floats) -> tuple[Floats, Floats]:
        """Unit vectors across each pair's chord: the one that is most nearly down, and the level one."""
        chord = straight[:, -1] - straight[:, 0]
        _, north, down = self.grid.frames(self.grid.from_positions(straight[:, _POINTS // 2])).transpose(1, 0, 2)
        beside = np.cross(down, chord)
        beside = np.where(np.linalg.norm(beside, axis=1, keepdims=True) > 1e-9, beside, north)
        under = np.cross(chord, beside)
        under, beside = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in (under, beside))
        return under[:, None, None], beside[:, None, None]


def _classify(results: Records, known: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Which pairs are settled; and over (pair, start), the first of each local minimum that may be the earliest."""
    times = results["time"].reshape(-1, _STARTS)
    order = np.argsort(times, axis=1)
    in_order = np.take_along_axis(times, order, axis=1)
    earliest = in_order[:, :1]
    is_new_minimum = ~(np.diff(in_order, axis=1, prepend=0) < _SAME_MINIMUM * earliest)  # as each failure does
    minima = is_new_minimum.sum(axis=1)
    is_found_twice = ~is_new_minimum[:, 1] | (np.abs(known / earliest[:, 0] - 1) < _SAME_MINIMUM)
    is_settled = (minima <= _FEW_MINIMA) | ((minima <= _MOST_MINIMA) & is_found_twice)
    is_settled &= earliest[:, 0] < known * (1 + _ROUGH_ERROR)
    is_early = np.zeros(times.shape, bool)
    np.put_along_axis(is_early, order, is_new_minimum & (in_order < earliest * (1 + _ROUGH_ERROR)), axis=1)
    return is_settled, is_early
