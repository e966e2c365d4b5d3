"""The reference rays: Comer's equations 6, with their derivatives in take-off angle (his 7)."""

import math
from typing import NamedTuple

import numpy as np

from raypipe.models.radial import RadialModel
from raypipe.numerics.kernel import Floats, Integers, kernel

# The state of a ray (radius, distance, time, and q: radius times vertical slowness), and
# its derivatives in take-off angle at a fixed path length.
_R, _ARC, _T, _Q, _R_I, _ARC_I, _Q_I = range(7)
# A Runge-Kutta step this long errs by far less than the interpolation does.
_STEP_KM = 4.0
# The quantities that a fan holds.
RADIUS, ARC, TIME, LENGTH = range(4)
# What it holds of each: the value, and its derivatives in the fraction of a segment, in take-off angle and in both.
VALUE, BY_FRACTION, BY_TAKEOFF, BY_BOTH = range(4)
# And what is sampled while a ray is traced: the derivatives in path length s and take-off angle i.
_BY_S, _BY_I, _BY_S_AND_I, _BY_S_TWICE = range(1, 5)


class Layers(NamedTuple):
    """One wave's velocity in the mantle and crust, as a cubic in depth below each knot."""

    radius: Floats  # (knot)
    velocity: Floats  # (power from the third down, layer)
    jumps: np.ndarray  # (knot): whether the velocity jumps there


class Fan(NamedTuple):
    """A segment is the part of a ray between two interfaces. All the rays have the same segments.

    Path length is counted as a fraction of its segment. Neighbouring rays then meet an interface at
    the same coordinate, and no cubic has to span one.
    """

    takeoff: Floats  # (ray), radians
    counts: Integers  # (ray, segment): the number of samples
    fractions: Floats  # (ray, segment, sample)
    samples: Floats  # (ray, segment, sample, quantity, its value or a derivative)
    jump_radii: Floats  # falling


def layers_of(model: RadialModel, wave: int) -> Layers:
    profile = model.profile(("vp", "vs")[wave])
    depth = profile.x[profile.x <= model.landmarks.cmb]
    jumps = np.abs(profile(depth) - profile(np.nextafter(depth, -np.inf))) > 1e-9
    return Layers(model.radius - depth, np.ascontiguousarray(profile.c[:, : len(depth) - 1]), jumps)


def trace_fan(layers: Layers, takeoff_deg: Floats, spacing_km: float) -> Fan:
    """Trace rays and sample them. The fan keeps the steepest ones that turn in the mantle and do not cross."""
    takeoff = np.radians(takeoff_deg)
    most_segments = 2 * int(layers.jumps[1:-1].sum()) + 1
    most_samples = int(4 * layers.radius[0] / spacing_km) + 3  # no ray in the mantle is two diameters long
    counts = np.zeros((len(takeoff), most_segments), np.int64)
    raw = np.zeros((*counts.shape, most_samples, LENGTH + 1, _BY_S_TWICE + 1))
    reach = np.empty(len(takeoff))
    _trace_all(layers, takeoff, spacing_km, counts, raw, reach)
    segments = (counts > 0).sum(axis=1)
    first = int(np.isfinite(reach).argmax())
    breaks = ~(np.diff(reach[first:]) < 0) | (np.diff(segments[first:]) != 0)
    kept = np.s_[first : first + int(np.append(breaks, True).argmax()) + 1, : segments[first]]
    counts, jumps = counts[kept].copy(), layers.radius[1:-1][layers.jumps[1:-1]]
    return Fan(takeoff[kept[0]], counts, *_in_fractions(raw[kept], counts), jumps)


def _in_fractions(raw: Floats, counts: Integers) -> tuple[Floats, Floats]:
    """From values with derivatives in s, i, both, and s twice, to the coordinates of `Fan`."""
    start, end = raw[:, :, :1], np.take_along_axis(raw, counts[:, :, None, None, None] - 1, axis=2)
    with np.errstate(all="ignore"):  # for a ray that failed
        # How much further a neighbouring ray has come when it meets the same interface.
        start_lag, end_lag = (-at[..., RADIUS, None, _BY_I] / at[..., RADIUS, None, _BY_S] for at in (start, end))
        span = (end - start)[..., LENGTH, None, VALUE]
        fraction = (raw - start)[..., LENGTH, None, VALUE] / span
        lag = start_lag + fraction * (end_lag - start_lag)
        y, y_s, y_i, y_si, y_ss = np.moveaxis(raw, -1, 0)
        both = span * (y_si + lag * y_ss) + y_s * (end_lag - start_lag)
        return fraction[..., 0].copy(), np.stack([y, span * y_s, y_i + lag * y_s, both], axis=-1)


@kernel(inline=True)
def _velocity(layers: Layers, layer: int, r: float) -> tuple[float, float, float]:
    """v and its first two derivatives in radius."""
    x, c = layers.radius[layer] - r, layers.velocity[:, layer]
    return c[3] + x * (c[2] + x * (c[1] + x * c[0])), -c[2] - x * (2 * c[1] + 3 * x * c[0]), 2 * c[1] + 6 * x * c[0]


@kernel(allocates=True)
def _derivatives(layers: Layers, layer: int, p: float, p_i: float, y: Floats) -> Floats:
    """Equations 6 and 7: the derivatives of the state in path length. p_i is that of p in take-off angle."""
    r, q, r_i = y[_R], y[_Q], y[_R_I]
    rates = np.empty(len(y))
    v, v_r, v_rr = _velocity(layers, layer, r)
    rates[_R] = v * q / r
    rates[_ARC] = v * p / r**2
    rates[_T] = 1 / v
    rates[_Q] = 1 / v - r * v_r / v**2
    rates[_R_I] = (v * y[_Q_I] + (v_r - v / r) * q * r_i) / r
    rates[_ARC_I] = (v * p_i + (v_r - 2 * v / r) * p * r_i) / r**2
    rates[_Q_I] = (2 * r * v_r**2 / v - 2 * v_r - r * v_rr) * r_i / v**2
    return rates


@kernel(allocates=True)
def _advance(layers: Layers, layer: int, p: float, p_i: float, y: Floats, step: float) -> Floats:
    """One classical Runge-Kutta step."""
    total, rates = y.copy(), np.zeros(7)
    for lead, weight in ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
        rates = _derivatives(layers, layer, p, p_i, y + lead * step * rates)
        total += weight * step * rates
    return total


@kernel(allocates=True)
def _sample(layers: Layers, layer: int, p: float, p_i: float, y: Floats, s: float, out: Floats) -> None:
    rates = _derivatives(layers, layer, p, p_i, y)
    v, v_r, _ = _velocity(layers, layer, y[_R])
    r, r_s = y[_R], rates[_R]
    for quantity in (RADIUS, ARC, TIME):
        out[quantity, VALUE], out[quantity, _BY_S] = y[quantity], rates[quantity]
    out[RADIUS, _BY_I], out[RADIUS, _BY_S_AND_I] = y[_R_I], rates[_R_I]
    out[RADIUS, _BY_S_TWICE] = (v * rates[_Q] + (v_r - v / r) * y[_Q] * r_s) / r
    out[ARC, _BY_I], out[ARC, _BY_S_AND_I] = y[_ARC_I], rates[_ARC_I]
    out[ARC, _BY_S_TWICE] = (v_r - 2 * v / r) * p * r_s / r**2
    # The slowness vector is the gradient of time (equation 12).
    out[TIME, _BY_I] = y[_Q] * y[_R_I] / r + p * y[_ARC_I]
    out[TIME, _BY_S_AND_I] = -v_r * y[_R_I] / v**2
    out[TIME, _BY_S_TWICE] = -v_r * r_s / v**2
    out[LENGTH, VALUE], out[LENGTH, _BY_S] = s, 1.0


@kernel(inline=True)
def _jump(layers: Layers, layer: int, beyond: int, p: float, p_i: float, y: Floats) -> bool:
    """Carry a ray into the next layer (equation 9). Returns False if it is totally reflected."""
    r, before = y[_R], _velocity(layers, layer, y[_R])[0]
    v, v_r, _ = _velocity(layers, beyond, r)
    if r / v <= p:
        return False
    # A neighbouring ray meets the boundary after this much more path per unit of take-off angle.
    lag = -y[_R_I] * r / (before * y[_Q])
    y[_Q] = math.copysign(math.sqrt((r / v) ** 2 - p * p), y[_Q])
    y[_R_I] = -lag * v * y[_Q] / r
    y[_ARC_I] += lag * (before - v) * p / r**2
    y[_Q_I] = (r / v**2 * (1 - r * v_r / v) * y[_R_I] - p * p_i) / y[_Q]
    return True


@kernel(allocates=True)
def _trace(layers: Layers, takeoff: float, spacing: float, counts: Integers, samples: Floats) -> float:
    """Trace one ray. Returns its distance, or NaN if it does not come back to the surface as a turning ray."""
    eta = layers.radius[0] / layers.velocity[3, 0]
    p, p_i = eta * math.sin(takeoff), eta * math.cos(takeoff)
    y = np.array([layers.radius[0], 0.0, 0.0, -p_i, 0.0, 0.0, p])
    layer = segment = 0
    s = next_sample = 0.0  # the path length, and that of the next sample
    while counts[segment] < samples.shape[1] - 1:
        if s >= next_sample:
            _sample(layers, layer, p, p_i, y, s, samples[segment, counts[segment]])
            counts[segment], next_sample = counts[segment] + 1, s + spacing
        step = min(_STEP_KM, next_sample - s)
        ahead = _advance(layers, layer, p, p_i, y, step)
        if layers.radius[layer + 1] <= ahead[_R] <= layers.radius[layer]:
            y, s = ahead, (next_sample if step == next_sample - s else s + step)
            continue
        knot = layer if ahead[_R] > layers.radius[layer] else layer + 1
        for _ in range(5):  # Newton's method on the step, to land on the knot
            step -= (ahead[_R] - layers.radius[knot]) / _derivatives(layers, layer, p, p_i, ahead)[_R]
            ahead = _advance(layers, layer, p, p_i, y, step)
        y, s = ahead, s + step
        beyond = layer - 1 if knot == layer else layer + 1
        y[_R] = layers.radius[knot]
        if knot == 0 or layers.jumps[knot]:
            _sample(layers, layer, p, p_i, y, s, samples[segment, counts[segment]])
            counts[segment] += 1
            segment, next_sample = segment + 1, s
        if knot == 0:
            return y[_ARC]
        if knot == len(layers.radius) - 1 or segment == len(counts) or not _jump(layers, layer, beyond, p, p_i, y):
            break
        layer = beyond
    return math.nan


@kernel(allocates=True)
def _trace_all(
    layers: Layers, takeoff: Floats, spacing: float, counts: Integers, samples: Floats, reach: Floats
) -> None:
    for ray in range(len(takeoff)):
        reach[ray] = _trace(layers, takeoff[ray], spacing, counts[ray], samples[ray])
