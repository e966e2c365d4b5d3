"""Hermite interpolation in (take-off, path length), and its inverse by Newton's method."""

import math
from functools import lru_cache

import numpy as np

from raypipe.errors import InputError
from raypipe.models.radial import RadialModel
from raypipe.numerics.hermite import hermite, hermite_slope, interval_of
from raypipe.numerics.kernel import Floats, Integers, Records, kernel
from raypipe.results.columns import Columns
from raypipe.results.status import FLAGS_DTYPE, Status
from raypipe.solvers.depth_only.takeoff_fan.rays import (
    ARC,
    BY_BOTH,
    BY_FRACTION,
    BY_TAKEOFF,
    LENGTH,
    RADIUS,
    TIME,
    VALUE,
    Fan,
    layers_of,
    trace_fan,
)
from raypipe.solvers.depth_only.track import Track, empty_track, put, track_columns
from raypipe.solvers.shared.call import Pairs

# The fan is far denser than Comer's 39 rays, since the standard models are rougher than his.
_TAKEOFF_DEG, _SPACING_KM = np.arange(0.25, 90, 0.25), 50.0
# Newton's method lands within a millimetre in about five steps, if it does at all.
_MOST_STEPS, _MISS_KM = 20, 1e-6
# The ray to a source: its take-off at the receiver, its length and time, and the steps that it took to find.
LOCATED = np.dtype([(name, "f8") for name in ("takeoff", "length", "time", "steps")])


@lru_cache(maxsize=4)
def _fan_of(model: RadialModel, wave: int) -> Fan:
    return trace_fan(layers_of(model, wave), _TAKEOFF_DEG, _SPACING_KM)


def fan_paths(model: RadialModel, phase: object, pairs: Pairs, step_km: float) -> tuple[Columns, Columns]:
    """Direct ray paths by interpolation in a fan of reference rays (Comer 1984).

    The fan is traced from the surface with his equations 6 and 7. Radius r, distance Δ and time are Hermite cubics in
    the take-off angle i and the path length s. Newton's method on ∂(r, Δ)/∂(i, s) finds the (i, s) of each source (his
    equation 10), and the path is then interpolated at that i.

    Args:
        model: A radial model without an ocean.
        phase: "P" or "S".
        pairs: The sources and receivers. The receivers must be on the surface.
        step_km: The spacing of the points along each path.

    Returns:
        The rays and their points, as `Solver.paths` does. A pair outside the fan has the status `NOT_COMPUTED`.
    """
    if phase not in ("P", "S") or pairs.receiver_depth.any() or model.landmarks.sea_floor:
        raise InputError("method 'fan' traces P or S to receivers on the surface of a model without an ocean")
    wave = "PS".index(str(phase))
    fan = _fan_of(model, wave)
    rays = np.full(len(pairs), np.nan, LOCATED)
    if len(fan.takeoff) > 1:
        locate_all(fan, model.radius - pairs.source_depth, np.radians(pairs.distance), _MISS_KM, rays)
    found = np.isfinite(rays["takeoff"][:, None])
    counts = np.where(found, np.ceil(rays["length"][:, None] / step_km - 1e-9) + 1, 0).astype(np.int64)
    track = empty_track(int(counts.sum()))
    _sample_all(fan, rays, counts[:, 0].copy(), step_km, wave, track)
    labels = {
        "arc_deg": np.where(found, pairs.distance[:, None], np.nan),
        "branch": np.where(found, str(phase), "").astype(object),
        "status": np.where(found, Status.OK, Status.NOT_COMPUTED).astype(np.uint8),
        "flags": np.zeros(found.shape, FLAGS_DTYPE),
    }
    return {"point_count": counts, **labels}, track_columns(track, len(track.time), "distance_deg")


@kernel(inline=True)
def _along(fan: Fan, ray: int, segment: int, quantity: int, fraction: float) -> tuple[float, float, float, float]:
    """A quantity on one ray, with its derivatives in fraction, in take-off and in both."""
    fractions = fan.fractions[ray, segment, : fan.counts[ray, segment]]
    at = interval_of(fractions, fraction)
    a, b = fan.samples[ray, segment, at, quantity], fan.samples[ray, segment, at + 1, quantity]
    width = fractions[at + 1] - fractions[at]
    of_value = a[VALUE], b[VALUE], width * a[BY_FRACTION], width * b[BY_FRACTION]
    of_derivative = a[BY_TAKEOFF], b[BY_TAKEOFF], width * a[BY_BOTH], width * b[BY_BOTH]
    x = (fraction - fractions[at]) / width
    return (
        hermite(x, *of_value),
        hermite_slope(x, *of_value) / width,
        hermite(x, *of_derivative),
        hermite_slope(x, *of_derivative) / width,
    )


@kernel()
def interpolate(fan: Fan, quantity: int, takeoff: float, segment: int, fraction: float) -> tuple[float, float, float]:
    """A quantity between rays, with its derivatives in take-off and in fraction (Comer's figure 3a)."""
    ray = interval_of(fan.takeoff, takeoff)
    width = fan.takeoff[ray + 1] - fan.takeoff[ray]
    x = (takeoff - fan.takeoff[ray]) / width
    a, b = _along(fan, ray, segment, quantity, fraction), _along(fan, ray + 1, segment, quantity, fraction)
    across = a[VALUE], b[VALUE], width * a[BY_TAKEOFF], width * b[BY_TAKEOFF]
    by_fraction = a[BY_FRACTION], b[BY_FRACTION], width * a[BY_BOTH], width * b[BY_BOTH]
    return hermite(x, *across), hermite_slope(x, *across) / width, hermite(x, *by_fraction)


@kernel()
def place_of(fan: Fan, takeoff: float, s: float) -> tuple[int, float]:
    """The segment and the fraction of it at a path length."""
    segment = fan.counts.shape[1] - 1
    start, _, span = interpolate(fan, LENGTH, takeoff, segment, 0.0)
    while segment and s < start:
        segment -= 1
        start, _, span = interpolate(fan, LENGTH, takeoff, segment, 0.0)
    return segment, (s - start) / span


@kernel(inline=True)
def _first_guess(fan: Fan, segment: int, radius: float, arc: float) -> tuple[float, float]:
    """From the rays' last samples in a segment: straight lines back to the source's radius, then between rays."""
    before_arc = before_fraction = 0.0
    for ray in range(len(fan.takeoff)):
        end = fan.samples[ray, segment, fan.counts[ray, segment] - 1]
        back = min((end[RADIUS, VALUE] - radius) / end[RADIUS, BY_FRACTION], 1.0)
        here_arc = end[ARC, VALUE] - back * end[ARC, BY_FRACTION]
        if ray and (here_arc <= arc or ray == len(fan.takeoff) - 1):
            x = min(max((before_arc - arc) / (before_arc - here_arc), 0.0), 1.0)
            takeoff = fan.takeoff[ray - 1] + x * (fan.takeoff[ray] - fan.takeoff[ray - 1])
            return takeoff, before_fraction + x * (1 - back - before_fraction)
        before_arc, before_fraction = here_arc, 1 - back
    return math.nan, math.nan


@kernel()
def locate_all(fan: Fan, radii: Floats, arcs: Floats, miss_km: float, rays: Records) -> None:
    """Fill a `LOCATED` for each source that the fan reaches (equation 10)."""
    for row in range(len(radii)):
        radius, arc, segment = radii[row], arcs[row], fan.counts.shape[1] - 1
        for jump in fan.jump_radii[: fan.counts.shape[1] // 2]:
            segment -= radius < jump
        takeoff, x = _first_guess(fan, segment, radius, arc)
        for steps in range(_MOST_STEPS):
            r, r_i, r_x = interpolate(fan, RADIUS, takeoff, segment, x)
            a, a_i, a_x = interpolate(fan, ARC, takeoff, segment, x)
            if math.hypot(radius - r, radius * (arc - a)) < miss_km:
                ray = rays[row]
                ray["takeoff"], ray["steps"] = takeoff, steps
                ray["length"] = interpolate(fan, LENGTH, takeoff, segment, x)[VALUE]
                ray["time"] = interpolate(fan, TIME, takeoff, segment, x)[VALUE]
                break
            determinant = r_i * a_x - r_x * a_i
            takeoff_step = ((radius - r) * a_x - (arc - a) * r_x) / determinant
            x = min(max(x + ((arc - a) * r_i - (radius - r) * a_i) / determinant, 0.0), 1.0)
            takeoff = min(max(takeoff + takeoff_step, fan.takeoff[0]), fan.takeoff[-1])


@kernel()
def _sample_all(fan: Fan, rays: Records, counts: Integers, step_km: float, wave: int, track: Track) -> None:
    at, surface = 0, fan.samples[0, 0, 0, RADIUS, VALUE]
    for row in range(len(rays)):
        takeoff, length = rays[row]["takeoff"], rays[row]["length"]
        source_arc = 0.0
        for point in range(counts[row]):
            s = max(length - point * step_km, 0.0)
            place = place_of(fan, takeoff, s)
            arc, time = interpolate(fan, ARC, takeoff, *place)[VALUE], interpolate(fan, TIME, takeoff, *place)[VALUE]
            source_arc = arc if point == 0 else source_arc
            depth = surface - interpolate(fan, RADIUS, takeoff, *place)[VALUE]
            at = put(track, at, math.degrees(source_arc - arc), depth, rays[row]["time"] - time, length - s, wave)
