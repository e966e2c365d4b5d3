"""The first-order delay that a velocity anomaly adds along the reference ray."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raypipe.geography.geodesy import great_circle
from raypipe.models.gridded.grid import DEPTH, coordinates_of, is_within
from raypipe.models.gridded.medium import Medium, layer_of
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.spline import taylor_of
from raypipe.numerics.angles import sine_and_cosine
from raypipe.numerics.kernel import Floats, Integers, kernel
from raypipe.numerics.vectors import load, mix
from raypipe.results.columns import Columns
from raypipe.solvers.depth_only.reference_rays.shells import Shells, velocity_at
from raypipe.solvers.depth_only.reference_rays.solver import ReferenceSolver
from raypipe.solvers.depth_only.track import Track
from raypipe.solvers.shared.call import Pairs, PhaseRequest, Sampling
from raypipe.solvers.shared.paths import Paths, make_points, running_sums

# A reference ray has a point in each of the grid's columns, and at least this often, in km.
_LONGEST_STEP_KM = 25.0


class _Tracks(NamedTuple):
    """Rays of the radial model, each in the plane of its great circle."""

    counts: Integers
    points: Track  # with distances in degrees
    start: Floats  # the unit vectors of each circle
    onward: Floats

    def positions(self, radius: float) -> Floats:
        ray, angle = np.repeat(np.arange(len(self.counts)), self.counts), np.radians(self.points.distance)[:, None]
        directions = self.start[ray] * np.cos(angle) + self.onward[ray] * np.sin(angle)
        return np.asarray(directions * (radius - self.points.depth[:, None]))

    def paths(self, radius: float, times: Floats) -> Paths:
        return Paths(self.counts, make_points(self.positions(radius), times, wave=self.points.wave))

    def cut_at(self, depth: float | Floats) -> "_Tracks":
        """With a point wherever a ray crosses a depth, given once or for each point, so that no segment spans it."""
        below, ray = self.points.depth - depth, np.repeat(np.arange(len(self.counts)), self.counts)
        before = np.flatnonzero((below[:-1] * below[1:] < -1e-6) & (np.diff(ray) == 0))
        after, columns = before + 1, dict[str, np.ndarray](self.points._asdict())
        share = below[before] / (below[before] - below[after])
        added = {name: each[before] + share * (each[after] - each[before]) for name, each in columns.items()}
        added["wave"] = self.points.wave[after]
        points = Track(**{name: np.insert(each, after, added[name]) for name, each in columns.items()})
        return self._replace(counts=self.counts + np.bincount(ray[before], minlength=len(self.counts)), points=points)


@dataclass(frozen=True)
class Perturbed:
    """Reference rays, and the anomaly's delay along them."""

    rays: Columns
    delay: Floats
    _tracks: _Tracks
    _segment_delays: Floats
    _radius: float

    @cached_property
    def paths(self) -> Paths:
        """With the delay in their times."""
        delays = running_sums(self._tracks.counts, self._segment_delays)
        return self._tracks.paths(self._radius, self._tracks.points.time + delays)

    @property
    def reference_time(self) -> Floats:
        return self.paths.at_ends(self._tracks.points.time)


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
    rays, tracks = _reference_tracks(model, reference, request, pairs)
    delay, of_segments = np.zeros(len(pairs)), np.zeros(len(tracks.points.time))
    room = np.empty((2, tracks.counts.max(initial=0)))
    _integrate(model.medium, model.grid.limits, reference.table.shells, tracks, room, of_segments, delay)
    delay[np.isnan(pairs.azimuth)] = np.nan
    return Perturbed(rays, delay, tracks, of_segments, model.grid.radius)


def reference_paths(model: GriddedModel, reference: ReferenceSolver, request: PhaseRequest, pairs: Pairs) -> Paths:
    """Rays of the radial model, laid out in space."""
    tracks = _reference_tracks(model, reference, request, pairs)[1]
    return tracks.paths(model.grid.radius, tracks.points.time)


def _reference_tracks(
    model: GriddedModel, reference: ReferenceSolver, request: PhaseRequest, pairs: Pairs
) -> tuple[Columns, _Tracks]:
    """No segment spans a jump in either model."""
    assert pairs.source_position is not None and pairs.azimuth is not None
    grid, depths = model.grid, model.grid.axes[DEPTH]
    sampling = Sampling(min(_LONGEST_STEP_KM, float(grid.steps_km[:2].min())), corners=True)
    rays, points = reference.paths(
        request, replace(pairs, elevation=None) if not reference.landmarks.sea_floor else pairs, sampling
    )
    goes_long_way = rays["arc_deg"][:, 0] % 360 > 180
    latitude, longitude = pairs.source_position.T
    circle = great_circle(latitude, longitude, pairs.azimuth + 180 * goes_long_way, model.flattening)
    tracks = _Tracks(rays["point_count"][:, 0].copy(), Track(*points.values()), *circle)

    for jump in np.setdiff1d(depths[np.diff(depths, append=depths[-1]) == 0], reference.table.shells.depth):
        tracks = tracks.cut_at(jump)
    for curved in range(1, len(model.slabs)) if model.interfaces is not None else ():
        columns = np.nan_to_num(grid.from_positions(tracks.positions(grid.radius)))
        tracks = tracks.cut_at(model.surface_at(curved, np.clip(columns, *np.nan_to_num(grid.bounds.T))))
    return rays, tracks


@kernel()
def _integrate(
    medium: Medium, limits: Floats, shells: Shells, tracks: _Tracks, room: Floats, of_segments: Floats, delays: Floats
) -> None:
    """Equation 1 on the segment that ends at each point, by the velocities at its middle."""
    first, shell, latitudes, longitudes = 0, 1, room[0], room[1]
    for ray, count in enumerate(tracks.counts):
        own, start, onward = slice(first, first + count), load(tracks.start[ray]), load(tracks.onward[ray])
        distances, depths, times = tracks.points.distance[own], tracks.points.depth[own], tracks.points.time[own]
        ends = distances[1:]
        for segment in range(count - 1):
            sine, cosine = sine_and_cosine((distances[segment] + ends[segment]) / 2)
            latitudes[segment], longitudes[segment] = coordinates_of(mix(cosine, start, sine, onward), medium.west)
        for segment in range(count - 1):
            # A ray along an interface belongs to the upper side.
            at = latitudes[segment], longitudes[segment], max((depths[segment] + depths[segment + 1]) / 2 - 1e-6, 0.0)
            wave = tracks.points.wave[first + segment + 1]
            if not is_within(limits, at) or wave > 1:
                continue
            while at[DEPTH] < shells.depth[shell]:
                shell -= 1
            while shell < len(shells.depth) - 2 and at[DEPTH] >= shells.depth[shell + 1]:
                shell += 1
            speed = taylor_of(medium.splines, layer_of(medium, at) * medium.fields + wave, at).value
            ratio = velocity_at(shells, wave, shell, shells.radius[1] - at[DEPTH]) / speed
            of_segments[first + segment + 1] = delay = (times[segment + 1] - times[segment]) * (ratio - 1)
            delays[ray] += delay
        first += count
