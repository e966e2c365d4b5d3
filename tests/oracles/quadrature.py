"""Ray integrals of a radial model by plain quadrature over its layers. It shares no code with the solver."""

import re

import numpy as np

_X, _W = np.polynomial.legendre.leggauss(24)
# r = low + (high − low)·sin²θ takes away the root at either end.
_ANGLE = (_X + 1) * np.pi / 4
_FRACTION, _WEIGHT = np.sin(_ANGLE) ** 2, _W * np.sin(2 * _ANGLE) * np.pi / 4


def leg(model, wave, p, top, bottom):
    """Delay time and distance of rays p (s/rad) from `top` down to `bottom`, or to where they turn."""
    p = np.atleast_1d(np.asarray(p, float))
    tau, arc, going = np.zeros_like(p), np.zeros_like(p), np.ones(len(p), bool)
    depth, speed = model.depth, model.values["vp" if wave in "PpKI" else "vs"]
    for z0, z1, v0, v1 in zip(depth[:-1], depth[1:], speed[:-1], speed[1:], strict=True):
        if min(z1, bottom) <= max(z0, top) or not going.any():
            continue
        slope = (v0 - v1) / (z1 - z0)
        intercept = v0 - slope * (model.radius - z0)
        high, low = model.radius - max(z0, top), model.radius - min(z1, bottom)
        going &= high / (intercept + slope * high) >= p
        rays = np.flatnonzero(going)
        turns = low / (intercept + slope * low) < p[rays]
        lows = np.where(turns, p[rays] * intercept / (1 - p[rays] * slope), low)[:, None]
        r = lows + (high - lows) * _FRACTION
        q = np.sqrt(np.maximum((r / (intercept + slope * r)) ** 2 - p[rays, None] ** 2, 1e-20))
        tau[rays] += ((high - lows) * q / r) @ _WEIGHT
        arc[rays] += ((high - lows) * p[rays, None] / (q * r)) @ _WEIGHT
        going[rays[turns]] = False
    return np.array([tau, arc])


def phase(model, name, p, depth):
    """Delay time and distance, less any diffracted part, of a TauP phase to a receiver at the surface."""
    cmb, icb = model.landmarks.cmb, model.landmarks.icb
    total = leg(model, name[0], p, 0, depth) * (1 if name[0].islower() else -1)
    for letter in re.findall("[PSKI]", name):
        if letter in "PS":
            total += leg(model, letter, p, 0, cmb) * (1 if re.search("[Kc]", name) else 2)
        elif letter == "K":
            total += leg(model, letter, p, cmb, icb) * (1 if re.search("Ki|KI", name) else 2)
        else:
            total += 2 * leg(model, letter, p, icb, model.radius)
    return total


def first_direct(model, wave, depth, distance_deg, rays=6000):
    """The first up- or down-going arrival at each distance, from a dense fan. Infinite where there is none."""
    speed = model.values["vp" if wave == "P" else "vs"]
    mantle = (model.depth <= model.landmarks.cmb) & (speed > 0)
    base = np.flatnonzero(model.depth == model.landmarks.cmb)[0]
    level = (model.radius - depth) / np.interp(depth, model.depth, speed)
    grazing = (model.radius - model.depth[mantle]) / speed[mantle]
    grazing = np.outer(grazing, 1 - np.append(0, np.geomspace(1e-7, 2e-3, 20))).ravel()
    p = np.unique([*level * np.sin(np.linspace(0, np.pi / 2, rays)), *grazing[grazing < level]]) * (1 - 1e-13)
    up = leg(model, wave, p, 0, depth)
    turning = p >= (model.radius - model.depth[base]) / speed[base] * (1 - 1e-12)
    down = up[:, turning] + 2 * leg(model, wave, p[turning], depth, model.landmarks.cmb)
    target = np.radians(distance_deg)[:, None]
    # One curve: up-going rays out to the level one, then down-going rays from there on.
    slowness, (tau, arc) = np.append(p, p[turning][::-1]), np.hstack([up, down[:, ::-1]])
    between = (arc[:-1] - target) * (arc[1:] - target) <= 0
    x = np.clip((target - arc[:-1]) / np.where(np.diff(arc) == 0, 1, np.diff(arc)), 0, 1)
    time = tau[:-1] + slowness[:-1] * target + x * np.diff(slowness) * (target - arc[:-1]) / 2
    return np.where(between, time, np.inf).min(axis=1)
