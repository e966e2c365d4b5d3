"""The reference rays: Comer's equations 6, with their derivatives in take-off angle (his 7)."""

import math
from typing import NamedTuple

import numpy as np

from raypipe.models.radial import RadialModel
from raypipe.numerics.kernel import Floats, Integers, kernel

# The state of a ray, and its derivatives in take-off angle at a fixed path length.
_R, _ARC, _T, _Q, _R_I, _ARC_I, _Q_I = range(7)
_STEP_KM = 4.0
# The quantities that a fan holds.
RADIUS, ARC, TIME, LENGTH = range(4)


class Layers(NamedTuple):
    """One wave's speed in the mantle and crust, as a cubic in depth below each knot."""

    radius: Floats  # (knot)
    speed: Floats  # (power from the third down, layer)
    jumps: np.ndarray  # (knot): whether the speed jumps there


class Fan(NamedTuple):
    """A segment is the part of a ray between two interfaces. All the rays have the same segments.

    Path length is counted as a fraction of its segment. Neighbouring rays then meet an interface at
    the same coordinate, and no cubic has to span one.
    """

    takeoff: Floats  # (ray), radians
    counts: Integers  # (ray, segment): the number of samples
    fractions: Floats  # (ray, segment, sample)
    # (ray, segment, sample, quantity, the value or its derivative in fraction or in take-off or in both)
    samples: Floats
    jump_radii: Floats  # falling


def layers_of(model: RadialModel, wave: int) -> Layers:
    profile = model.profile(("vp", "vs")[wave])
    depth = profile.x[profile.x <= model.landmarks.cmb]
    jumps = np.abs(profile(depth) - profile(np.nextafter(depth, -np.inf))) > 1e-9
    return Layers(model.radius - depth, np.ascontiguousarray(profile.c[:, : len(depth) - 1]), jumps)


def trace_fan(layers: Layers, takeoff_deg: Floats, spacing_km: float) -> Fan:
    """Trace rays and sample them. The fan keeps the steepest ones that turn in the mantle and do not cross."""
    takeoff, room = np.radians(takeoff_deg), 2 * int(layers.jumps[1:-1].sum()) + 1
    counts = np.zeros((len(takeoff), room), np.int64)
    raw, reach = np.zeros((*counts.shape, int(4 * layers.radius[0] / spacing_km) + 3, 4, 5)), np.empty(len(takeoff))
    _trace_all(layers, takeoff, spacing_km, counts, raw, reach)
    segments, first = (counts > 0).sum(axis=1), int(np.isfinite(reach).argmax())
    breaks = ~(np.diff(reach[first:]) < 0) | (np.diff(segments[first:]) != 0)
    kept = np.s_[first : first + int(np.append(breaks, True).argmax()) + 1, : segments[first]]
    counts, jumps = counts[kept].copy(), layers.radius[1:-1][layers.jumps[1:-1]]
    return Fan(takeoff[kept[0]], counts, *_in_fractions(raw[kept], counts), jumps)


def _in_fractions(raw: Floats, counts: Integers) -> tuple[Floats, Floats]:
    """From values with derivatives in s, i, both, and s twice, to the coordinates of `Fan`."""
    start, end = raw[:, :, :1], np.take_along_axis(raw, counts[:, :, None, None, None] - 1, axis=2)
    with np.errstate(all="ignore"):  # for a ray that failed
        # How much further a neighbouring ray has come when it meets the same interface.
        start_lag, end_lag = (-at[..., RADIUS, None, 2] / at[..., RADIUS, None, 1] for at in (start, end))
        span = (end - start)[..., LENGTH, None, 0]
        fraction = (raw - start)[..., LENGTH, None, 0] / span
        lag = start_lag + fraction * (end_lag - start_lag)
        y, y_s, y_i, y_si, y_ss = np.moveaxis(raw, -1, 0)
        both = span * (y_si + lag * y_ss) + y_s * (end_lag - start_lag)
        return fraction[..., 0].copy(), np.stack([y, span * y_s, y_i + lag * y_s, both], axis=-1)


@kernel(inline=True)
def _speed(layers: Layers, layer: int, r: float) -> tuple[float, float, float]:
    """v and its first two derivatives in radius."""
    x, c = layers.radius[layer] - r, layers.speed[:, layer]
    return c[3] + x * (c[2] + x * (c[1] + x * c[0])), -c[2] - x * (2 * c[1] + 3 * x * c[0]), 2 * c[1] + 6 * x * c[0]


@kernel(allocates=True)
def _rates(layers: Layers, layer: int, p: float, p_i: float, y: Floats) -> Floats:
    r, q, r_i, rates = y[_R], y[_Q], y[_R_I], np.empty(7)
    v, v_r, v_rr = _speed(layers, layer, r)
    rates[_R], rates[_ARC], rates[_T], rates[_Q] = v * q / r, v * p / r**2, 1 / v, 1 / v - r * v_r / v**2
    rates[_R_I] = (v * y[_Q_I] + (v_r - v / r) * q * r_i) / r
    rates[_ARC_I] = (v * p_i + (v_r - 2 * v / r) * p * r_i) / r**2
    rates[_Q_I] = (2 * r * v_r**2 / v - 2 * v_r - r * v_rr) * r_i / v**2
    return rates


@kernel(allocates=True)
def _advance(layers: Layers, layer: int, p: float, p_i: float, y: Floats, step: float) -> Floats:
    """One classical Runge-Kutta step."""
    total, rates = y.copy(), np.zeros(7)
    for lead, weight in ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
        rates = _rates(layers, layer, p, p_i, y + lead * step * rates)
        total += weight * step * rates
    return total


@kernel(allocates=True)
def _sample(layers: Layers, layer: int, p: float, p_i: float, y: Floats, s: float, out: Floats) -> None:
    rates = _rates(layers, layer, p, p_i, y)
    v, v_r, _ = _speed(layers, layer, y[_R])
    for quantity in range(3):
        out[quantity, 0], out[quantity, 1] = y[quantity], rates[quantity]
    out[_R, 2], out[_R, 3], out[_ARC, 2], out[_ARC, 3] = y[_R_I], rates[_R_I], y[_ARC_I], rates[_ARC_I]
    # The slowness vector is the gradient of time (equation 12).
    out[_T, 2], out[_T, 3] = y[_Q] * y[_R_I] / y[_R] + p * y[_ARC_I], -v_r * y[_R_I] / v**2
    r, r_s = y[_R], rates[_R]
    out[_R, 4], out[_ARC, 4] = (v * rates[_Q] + (v_r - v / r) * y[_Q] * r_s) / r, (v_r - 2 * v / r) * p * r_s / r**2
    out[_T, 4], out[LENGTH, 0], out[LENGTH, 1] = -v_r * r_s / v**2, s, 1.0


@kernel(inline=True)
def _jump(layers: Layers, layer: int, beyond: int, p: float, p_i: float, y: Floats) -> bool:
    """Carry a ray into the next layer (equation 9). Returns False if it is totally reflected."""
    r, before = y[_R], _speed(layers, layer, y[_R])[0]
    v, v_r, _ = _speed(layers, beyond, r)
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
    eta = layers.radius[0] / layers.speed[3, 0]
    p, p_i = eta * math.sin(takeoff), eta * math.cos(takeoff)
    y = np.array([layers.radius[0], 0.0, 0.0, -p_i, 0.0, 0.0, p])
    layer, segment, s, due = 0, 0, 0.0, 0.0
    while counts[segment] < samples.shape[1] - 1:
        if s >= due:
            _sample(layers, layer, p, p_i, y, s, samples[segment, counts[segment]])
            counts[segment], due = counts[segment] + 1, s + spacing
        step = min(_STEP_KM, due - s)
        ahead = _advance(layers, layer, p, p_i, y, step)
        if layers.radius[layer + 1] <= ahead[_R] <= layers.radius[layer]:
            y, s = ahead, (due if step == due - s else s + step)
            continue
        knot = layer if ahead[_R] > layers.radius[layer] else layer + 1
        for _ in range(5):  # Newton's method on the step, to land on the knot
            step -= (ahead[_R] - layers.radius[knot]) / _rates(layers, layer, p, p_i, ahead)[_R]
            ahead = _advance(layers, layer, p, p_i, y, step)
        y, s, beyond = ahead, s + step, layer - 1 if knot == layer else layer + 1
        y[_R] = layers.radius[knot]
        if knot == 0 or layers.jumps[knot]:
            _sample(layers, layer, p, p_i, y, s, samples[segment, counts[segment]])
            counts[segment] += 1
            segment, due = segment + 1, s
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
