"""Points along reference rays: at equal steps of path length, or where the rays pierce given depths."""

import math
from typing import NamedTuple

import numpy as np

from raypipe.numerics.angles import angle_of
from raypipe.numerics.hermite import hermite_terms
from raypipe.numerics.kernel import Floats, Integers, Records, kernel
from raypipe.numerics.lanes import Lanes, four_lanes, lane
from raypipe.results.columns import Columns
from raypipe.solvers.depth_only.reference_rays.found import Found, ray_of, retrace
from raypipe.solvers.depth_only.reference_rays.integrals import Span, integrate, vertical
from raypipe.solvers.depth_only.reference_rays.itinerary import ALONG_TOP, UP
from raypipe.solvers.depth_only.reference_rays.shells import Shells, velocity_at
from raypipe.solvers.depth_only.reference_rays.walk import totals
from raypipe.solvers.depth_only.track import (
    CORNERS,
    PIERCE,
    STEPS,
    TOO_CLOSE_KM,
    Track,
    empty_track,
    mode_of,
    put,
    track_columns,
)
from raypipe.solvers.shared.call import Sampling

# Cubics of arc and radius are good to 10 cm on the Earth, over a step of up to this many radians.
_WIDE_ARC = 0.03
# In radians, a ray that misses by less than the first has landed, 50 cm away on the Earth; by over the second, it is
# on a branch that was continued.
_LANDED, _NEAR_MISS = 8e-8, 1e-4
# A long ray has landed within this part of its arc, or of a radian. Its depth is then right to a metre on the Earth.
_LANDED_PART, _MOST_WALKS = 5e-7, 6
# As fractions of p: the move for a finite difference, and the longest that is trusted.
_DIFFERENCE_STEP, _LONGEST_MOVE = 1e-7, 0.05


class _Progress(NamedTuple):
    """How far along the ray a step starts."""

    arc: float
    time: float
    length: float


_Cubic = tuple[float, float, float, float]  # its start, its end, and the slopes there


class _Chord(NamedTuple):
    """A step as cubics in the part of its length.

    They are of arc and radius; or for a `wide` step, of x and y in a frame whose y axis points up through its start.
    """

    wide: bool
    x: _Cubic
    y: _Cubic
    time: _Cubic


def sample_paths(found: Found, sampling: Sampling, interfaces: tuple[float, ...]) -> tuple[Integers, Columns]:
    """The number of points on each ray, and the points."""
    shells, arrivals = found.table.shells, found.arrivals[found.arrivals["route"] >= 0]
    mode = mode_of(sampling)
    radii = np.unique(shells.radius[1] - np.array([*interfaces, *(sampling.pierce_km or ())], float))
    # No ray is faster than the model's top velocity, or than the velocity that its name gives it.
    longest = np.maximum(1.05 * shells.velocity[..., 0].max() * arrivals["time"], arrivals["arc"] * shells.radius[0])
    passes = len(found.steps) // len(shells.radius)
    others = {STEPS: 0, CORNERS: len(found.steps), PIERCE: passes * (len(radii) + 1)}[mode]
    track = empty_track(int(longest.sum() / sampling.step_km) + (others + 4) * len(arrivals))
    counts = np.zeros(len(found.arrivals), np.int64)
    used = _sample_all(found, mode, sampling.step_km, radii, counts, track)
    return counts, track_columns(track, used, "distance_deg")


@kernel(inline=True)
def _chord(shells: Shells, step: Records, p: float) -> _Chord:
    """A step's ends, and the slopes there from Comer's equations 6."""
    start, start_eta, end, end_eta, rise = step["upper"], step["upper_eta"], step["lower"], step["lower_eta"], -1.0
    if step["course"] == UP:
        start, start_eta, end, end_eta, rise = end, end_eta, start, start_eta, 1.0
    length, arc = step["length"], step["arc"]
    # At the centre the ray counts as level: that is its limit as p goes to zero.
    across0, across1 = p / start_eta if start else 1.0, p / end_eta if end else 1.0
    up0, up1 = rise * vertical(1.0, across0), rise * vertical(1.0, across1)
    duration = step["tau"] + p * arc
    if length < _WIDE_ARC * step["lower"]:
        per_start, per_end = length / start, length / end
        turning, rising = (0.0, arc, across0 * per_start, across1 * per_end), (start, end, length * up0, length * up1)
        return _Chord(False, turning, rising, (0.0, duration, start_eta * per_start, end_eta * per_end))
    wave, shell, sine, cosine = step["wave"], step["shell"], math.sin(arc), math.cos(arc)
    time = (
        0.0,
        duration,
        length / velocity_at(shells, wave, shell, start),
        length / velocity_at(shells, wave, shell, end),
    )
    x = (0.0, end * sine, length * across0, length * (across1 * cosine + up1 * sine))
    y = (start, end * cosine, length * up0, length * (up1 * cosine - across1 * sine))
    return _Chord(True, x, y, time)


class _Cubics(NamedTuple):
    """A `_Chord` by powers of the part of the step, with x, y, time and length in the lanes."""

    wide: bool
    constant: Lanes
    linear: Lanes
    quadratic: Lanes
    cubic: Lanes


@kernel(inline=True)
def _cubics(shells: Shells, step: Records, p: float, progress: _Progress) -> _Cubics:
    """Hermite cubics in path length."""
    wide, x, y, time = _chord(shells, step, p)
    length = step["length"]
    if step["course"] >= ALONG_TOP:
        arc, radius, duration = step["arc"], step["upper"], time[1]
        wide, x, y, time = False, (0.0, arc, arc, arc), (radius, radius, 0.0, 0.0), (0.0, duration, duration, duration)
    rise = four_lanes(x[1] - x[0], y[1] - y[0], time[1], length)
    slopes = four_lanes(x[2], y[2], time[2], length), four_lanes(x[3], y[3], time[3], length)
    linear, quadratic, cubic = hermite_terms(rise, *slopes)
    return _Cubics(wide, four_lanes(x[0], y[0], progress.time, progress.length), linear, quadratic, cubic)


@kernel(inline=True)
def _put_within(
    shells: Shells, step: Records, cubics: _Cubics, progress: _Progress, fraction: float, track: Track, at: int
) -> int:
    """The point at a fraction of a step's length."""
    point = cubics.constant + fraction * (cubics.linear + fraction * (cubics.quadratic + fraction * cubics.cubic))
    arc, radius = lane(point, 0), lane(point, 1)
    if cubics.wide:
        arc, radius = angle_of(arc, radius), math.sqrt(arc * arc + radius * radius)
    depth = shells.radius[1] - min(max(radius, step["lower"]), step["upper"])
    return put(track, at, progress.arc + arc, depth, lane(point, 2), lane(point, 3), step["wave"])


@kernel(inline=True)
def _put_pierced(
    shells: Shells, step: Records, p: float, progress: _Progress, radii: Floats, track: Track, at: int
) -> int:
    """The points strictly inside a step at which the ray has one of `radii`, which rise."""
    wave, shell, up = step["wave"], step["shell"], step["course"] == UP
    for index in range(len(radii)):
        radius = radii[index if up else len(radii) - 1 - index]
        if step["lower"] < radius < step["upper"]:
            eta = max(radius / velocity_at(shells, wave, shell, radius), p)
            span = Span(step["upper"], step["upper_eta"], radius, eta)
            if up:
                span = Span(radius, eta, step["lower"], step["lower_eta"])
            arc, tau, length = integrate(shells, wave, shell, p, span)
            time = progress.time + tau + p * arc
            at = put(track, at, progress.arc + arc, shells.radius[1] - radius, time, progress.length + length, wave)
    return at


@kernel(inline=True)
def _is_pierce_point(steps: Records, index: int, radius: float, radii: Floats) -> bool:
    step, following = steps[index], steps[index + 1]
    notable = step["leg"] != following["leg"] or step["course"] != following["course"]
    for other in radii:
        notable |= other == radius
    return notable


@kernel()
def _sample_ray(
    found: Found, count: int, p: float, mode: int, step_km: float, radii: Floats, track: Track, at: int
) -> int:
    """The points of the walk in `found.steps`, after the source. Returns the next free place."""
    shells, steps = found.table.shells, found.steps
    progress, taken = _Progress(0.0, 0.0, 0.0), 1
    for index in range(count):
        step, last = steps[index], index == count - 1
        if mode == PIERCE:
            at = _put_pierced(shells, step, p, progress, radii, track, at)
        elif mode == CORNERS and step["length"] > step_km:
            cubics, pieces = _cubics(shells, step, p, progress), math.ceil(step["length"] / step_km)
            for piece in range(1, pieces):
                at = _put_within(shells, step, cubics, progress, piece / pieces, track, at)
        elif mode == STEPS and taken * step_km < progress.length + step["length"]:
            cubics, per_km = _cubics(shells, step, p, progress), 1 / step["length"]
            while taken * step_km < progress.length + step["length"] - last * TOO_CLOSE_KM:
                fraction = (taken * step_km - progress.length) * per_km
                at, taken = _put_within(shells, step, cubics, progress, fraction, track, at), taken + 1
        time = progress.time + step["tau"] + p * step["arc"]
        progress = _Progress(progress.arc + step["arc"], time, progress.length + step["length"])
        radius = step["upper"] if step["course"] == UP else step["lower"]
        if last or mode == CORNERS or (mode == PIERCE and _is_pierce_point(steps, index, radius, radii)):
            at = put(track, at, progress.arc, shells.radius[1] - radius, progress.time, progress.length, step["wave"])
    return at


@kernel()
def _walk_to_receiver(found: Found, index: int) -> int:
    """The ray was aimed among interpolated ones, or not at all. If it misses, the secant method corrects its p."""
    arrival, count = found.arrivals[index], retrace(found, index, True)
    p, miss = arrival["p"], totals(found.steps, count)[0] - arrival["arc"]
    if arrival["dp_darc"]:
        slope = arrival["dp_darc"]
        for _ in range(_MOST_WALKS):
            if not abs(miss) > _LANDED_PART * min(arrival["arc"], 1.0):
                break
            arrival["p"] = p - slope * miss
            count = retrace(found, index, True)
            next_miss = totals(found.steps, count)[0] - arrival["arc"]
            slope = (arrival["p"] - p) / (next_miss - miss) if next_miss != miss else slope
            p, miss = arrival["p"], next_miss
        return count
    if not _LANDED < abs(miss) < _NEAR_MISS or arrival["node"] < 0:
        return count
    arrival["p"] = p * (1 - _DIFFERENCE_STEP)
    other_miss = totals(found.steps, retrace(found, index, True))[0] - arrival["arc"]
    arrival["p"] = p * (1 - _DIFFERENCE_STEP * miss / (miss - other_miss))
    if abs(arrival["p"] - p) < _LONGEST_MOVE * p:
        count = retrace(found, index, True)
        if abs(totals(found.steps, count)[0] - arrival["arc"]) < abs(miss):
            return count
    arrival["p"] = p
    return retrace(found, index, True)


@kernel()
def _sample_all(found: Found, mode: int, step_km: float, radii: Floats, counts: Integers, track: Track) -> int:
    at = 0
    for index in range(len(found.arrivals)):
        arrival = found.arrivals[index]
        if arrival["route"] < 0:
            continue
        count = _walk_to_receiver(found, index)
        first, p = at, arrival["p"]
        route = found.itinerary.routes[arrival["route"]]
        depth = found.table.shells.radius[1] - ray_of(found, index).ends.source.radius
        at = put(track, at, 0.0, depth if route["source_sign"] else 0.0, 0.0, 0.0, route["source_wave"])
        at = _sample_ray(found, count, p, mode, step_km, radii, track, at)
        # The ray misses the receiver by three metres at most, or by more on a branch that was continued.
        walked = totals(found.steps, count)[0]
        stretch = arrival["arc"] / walked - 1 if walked > 0 else 0.0
        times, distances = track.time[first:at], track.distance[first:at]
        for point in range(len(times)):
            times[point] += p * stretch * distances[point]
            distances[point] = math.degrees(distances[point] * (1 + stretch))
        counts[index] = at - first
    return at
