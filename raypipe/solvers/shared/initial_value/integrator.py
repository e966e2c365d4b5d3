"""Initial-value ray tracing, with adaptive steps and the location of events."""

import math

import numpy as np

from raypipe.models.gridded.grid import DEPTH
from raypipe.models.gridded.medium import (
    ON_SURFACE_KM,
    RIM,
    below,
    crosses_hole,
    has_vanished,
    is_anisotropic,
    is_kinked,
    layer_at,
    locate,
    outside_km,
)
from raypipe.numerics.hermite import hermite
from raypipe.numerics.kernel import Floats, Records, kernel, wide
from raypipe.numerics.vectors import Vector, add_scaled, cross, dot, load, minus, norm
from raypipe.solvers.shared.initial_value.equations import (
    LENGTH,
    PARAXIAL_1,
    PARAXIAL_2,
    RATES_AT_END,
    RATES_AT_START,
    STATE_AT_END,
    P,
    Tracer,
    X,
    is_paraxial,
    launch,
    rates,
    refract,
    tube,
)
from raypipe.solvers.shared.initial_value.kinks import longest_step, pass_kinks
from raypipe.solvers.shared.paths import set_point

# A ray is GOING, has ARRIVED at its target, has LEFT the grid, or has ended: where it cannot pass, or at a singularity.
GOING, ARRIVED, LEFT, BLOCKED, SINGULAR = range(5)
RAY = np.dtype(
    [
        ("time", "f8"),
        ("step", "f8"),  # the next one, in s
        ("outside", "f8"),  # the furthest that it has been beyond the grid, in km
        *((name, "i4") for name in ("layer", "leg", "state")),
        *((name, "i4") for name in ("caustics", "crossings", "points")),  # how many so far
    ]
)
NO_TARGET = (math.nan, math.nan, math.nan)

# Dormand and Prince's tableau, and the difference between its two orders.
_WEIGHTS = np.array(
    [
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_NO_EVENT, _UPPER, _LOWER, _TARGET = range(-1, 3)
# A ray that needs more steps than this is trapped. It has a point for each.
MOST_STEPS = 20_000
# An error in direction counts as the miss that it would make after this many cells.
_LEVER_CELLS = 10
# The usual control of a fifth-order step: aim a little under the tolerance, and change by no more than these factors.
_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.9, 0.2, 5.0
# A ray whose step is under this fraction of the tolerance has stalled.
_STALLED = 1e-3
# An event is looked for at this many points of a step, and then closed in on by halving and by Newton's method.
_EVENT_PROBES, _EVENT_HALVINGS, _EVENT_NEWTON_STEPS = 8, 30, 8


@kernel()
def start(tracer: Tracer, x: Vector, direction: Vector, y: Floats, ray: Records) -> None:
    """A ray at its source. On an interface it belongs to the layer that it heads into."""
    medium, leg = tracer.medium, tracer.legs[0]
    dip = dot(direction, locate(medium, x).axes[DEPTH])
    layer = layer_at(medium, add_scaled(x, 1e-5, direction))
    while has_vanished(medium, layer, x) and layer + 1 < medium.layers:
        layer += 1
    launch(tracer, layer, x, direction, y)
    ray["time"] = 0.0
    ray["step"] = math.inf
    ray["outside"] = -math.inf
    ray["layer"] = layer
    ray["leg"] = ray["caustics"] = ray["crossings"] = ray["points"] = 0
    # Before a bounce off the underside of a surface, the way that a ray leaves is what tells pP from PP.
    bounces = leg["end"] >= 0 and leg["from_below"] and not tracer.legs[min(1, len(tracer.legs) - 1)]["rises"]
    misnamed = bounces and (dip > 0 if leg["rises"] else dip < 0)
    ray["state"] = GOING if leg["top"] <= layer < leg["bottom"] and not misnamed else BLOCKED


@kernel()
def arrives_as_named(tracer: Tracer, x: Vector, slowness: Vector) -> bool:
    """False for a last leg that should have turned and has not, like that of a P wave bouncing at its receiver.

    A depth phase may still be going down at a buried receiver.
    """
    medium, last = tracer.medium, tracer.legs[len(tracer.legs) - 1]
    if (
        last["start"] < 0
        or last["rises"]
        or not last["from_below"]
        or dot(slowness, locate(medium, x).axes[DEPTH]) <= 0
    ):
        return True
    before = tracer.legs[len(tracer.legs) - 2]
    has_turned_before = before["from_below"] and not before["rises"]
    return not has_turned_before and below(medium, last["start"], x).value > 1e-3 * medium.scale_km


@kernel()
def _step(tracer: Tracer, layer: int, wave: int, y: Floats, h: float) -> float:
    """One step from y, whose rates are known. Returns its error in units of the tolerance."""
    k = tracer.work  # the rates of the Runge-Kutta stages
    for stage in range(6):
        for index in range(tracer.size):
            total = 0.0
            for earlier in range(stage + 1):
                total += _WEIGHTS[stage, earlier] * k[earlier, index]
            k[STATE_AT_END, index] = y[index] + h * total
        rates(tracer, layer, wave, k[STATE_AT_END], k[stage + 1])
    position_error = slowness_error = (0.0, 0.0, 0.0)
    for stage in range(7):
        position_error, slowness_error = (
            add_scaled(position_error, _ERROR[stage], load(k[stage], X)),
            add_scaled(slowness_error, _ERROR[stage], load(k[stage], P)),
        )
    return (
        h
        * (norm(position_error) + _LEVER_CELLS * tracer.medium.scale_km * norm(slowness_error) / norm(load(y, P)))
        / tracer.tolerance_km
    )


@kernel()
def _event_function(
    tracer: Tracer, layer: int, event: int, target: Vector, y: Floats, rate: Floats
) -> tuple[float, float]:
    """A quantity that goes negative at an event, and its derivative with time."""
    ray_velocity = load(rate, X)
    if event == _TARGET:
        ahead = minus(target, load(y, X))
        return dot(ahead, ray_velocity) / rate[LENGTH], -rate[LENGTH] + dot(ahead, load(rate, P)) * rate[LENGTH]
    depth, normal, _ = below(tracer.medium, layer + event, load(y, X))
    return (depth, dot(normal, ray_velocity)) if event == _UPPER else (-depth, -dot(normal, ray_velocity))


@kernel(inline=True)
def _first_zero(one: tuple[float, float], other: tuple[float, float], h: float) -> float:
    """The fraction of a step at which the cubic through its ends goes negative; infinite if it does not."""
    (start, start_rate), (end, end_rate) = one, other
    if min(start, end) > h * (abs(start_rate) + abs(end_rate)):
        return math.inf
    cubic = max(start, 0.0), end, h * start_rate, h * end_rate
    low = 0.0
    for probe in range(1, _EVENT_PROBES + 1):
        high = probe / _EVENT_PROBES
        if hermite(high, *cubic) < -1e-10:
            for _ in range(_EVENT_HALVINGS):
                middle = (low + high) / 2
                low, high = (low, middle) if hermite(middle, *cubic) < 0 else (middle, high)
            return high
        low = high
    return math.inf


@kernel(inline=True)
def _is_inner(tracer: Tracer, surface: int, event: int, y: Floats) -> bool:
    """Whether a surface is an interface, and has not merged with the grid's top or bottom."""
    medium = tracer.medium
    if not 0 < surface < medium.layers:
        return False
    if not medium.pinched or surface == tracer.legs[0]["end"]:
        return True
    face = 0 if event == _UPPER else medium.layers
    return abs(below(medium, surface, load(y, X)).value - below(medium, face, load(y, X)).value) > ON_SURFACE_KM


@kernel()
def _step_to_event(tracer: Tracer, ray: Records, target: Vector, y: Floats, h: float) -> tuple[int, float]:
    """Shorten a step to its first event. Returns that event and the step."""
    k, leg, layer = tracer.work, tracer.legs[ray["leg"]], wide(ray["layer"])
    found, fraction = _NO_EVENT, math.inf
    for event in range(_UPPER, _TARGET + 1):
        if event == _TARGET:
            watched = leg["end"] < 0 and dot(minus(target, load(y, X)), load(k[RATES_AT_START], X)) > 0
        else:  # the grid's own top and bottom stop only a phase that names them
            watched = _is_inner(tracer, layer + event, event, y) or layer + event == leg["end"]
        if watched:
            one = _event_function(tracer, layer, event, target, y, k[RATES_AT_START])
            zero = _first_zero(one, _event_function(tracer, layer, event, target, k[STATE_AT_END], k[RATES_AT_END]), h)
            found, fraction = (event, zero) if zero < fraction else (found, fraction)
    if found == _NO_EVENT:
        return found, h
    step = fraction * h
    for _ in range(_EVENT_NEWTON_STEPS):
        _step(tracer, layer, leg["wave"], y, step)
        value, derivative = _event_function(tracer, layer, found, target, k[STATE_AT_END], k[RATES_AT_END])
        if abs(value) < (1e-9 if found != _TARGET else tracer.tolerance_km) or not 0 < step - value / derivative < h:
            break
        step -= value / derivative
    else:
        _step(tracer, layer, leg["wave"], y, step)
    return found, step


@kernel()
def _is_bridged(tracer: Tracer, layer: int, y: Floats) -> bool:
    """Whether a layer has pinched out here, so that the ray goes straight on to the next."""
    return 0 <= layer < tracer.medium.layers and has_vanished(tracer.medium, layer, load(y, X))


@kernel()
def _meet_surface(tracer: Tracer, ray: Records, from_below: bool, y: Floats) -> None:
    """Go through a surface, or if the leg ends there, start the next."""
    leg, layer = tracer.legs[ray["leg"]], wide(ray["layer"])
    surface, wave = layer + (not from_below), leg["wave"]
    way = -1 if from_below else 1
    while surface != leg["end"] and _is_bridged(tracer, surface - from_below, y):
        surface += way
    beyond = surface - from_below
    if surface == leg["end"] and from_below == leg["from_below"]:
        ray["leg"] += 1
        leg = tracer.legs[ray["leg"]]
        while _is_bridged(tracer, surface - leg["rises"], y):
            surface += -1 if leg["rises"] else 1
        beyond = surface - leg["rises"]
    passes = leg["top"] <= beyond < leg["bottom"] and refract(tracer, surface, (layer, wave), (beyond, leg["wave"]), y)
    ray["layer"] = beyond
    ray["crossings"] += 1
    ray["state"] = GOING if passes else BLOCKED


@kernel(inline=True)
def _caustics_between(y: Floats, ahead: Floats) -> int:
    """One for a line focus within a step, and two for a point focus."""
    mixed = add_scaled(
        cross(load(y, PARAXIAL_1), load(ahead, PARAXIAL_2)), 1.0, cross(load(ahead, PARAXIAL_1), load(y, PARAXIAL_2))
    )
    return 1 if tube(y) * tube(ahead) < 0 else 2 if tube(y) * dot(mixed, load(y, P)) < 0 else 0


@kernel(inline=True)
def _keep_point(tracer: Tracer, ray: Records, y: Floats, points: Records) -> None:
    if ray["points"] < len(points):
        set_point(points[ray["points"]], load(y, X), ray["time"], ray["leg"], tracer.legs[ray["leg"]]["wave"])
        ray["points"] += 1


@kernel()
def _keep_points_within(tracer: Tracer, ray: Records, y: Floats, h: float, points: Records) -> None:
    """Points inside the step that has just been taken, from the cubic through its two ends."""
    k = tracer.work
    parts = math.ceil((k[STATE_AT_END, LENGTH] - y[LENGTH]) / tracer.between_points_km - 1e-3)
    for part in range(1, parts if ray["points"] + parts < len(points) else 0):
        point = points[ray["points"]]
        for axis in range(3):
            slopes = h * k[RATES_AT_START, axis], h * k[RATES_AT_END, axis]
            point["position"][axis] = hermite(part / parts, y[axis], k[STATE_AT_END, axis], *slopes)
        point["time"] = ray["time"] + h * part / parts
        point["leg"], point["wave"] = ray["leg"], tracer.legs[ray["leg"]]["wave"]
        ray["points"] += 1


@kernel()
def advance(
    tracer: Tracer, y: Floats, ray: Records, until: float, target: Vector, margin_km: float, points: Records
) -> None:
    """Integrate the ray equations from a ray's current state (the review's section 2.1.1 and equation 13).

    The equations are dx/dt = ∂H/∂p and dp/dt = −∇H, with H = ½v²p² in an isotropic medium. They are integrated by the
    Dormand-Prince Runge-Kutta pair of orders 5 and 4, whose difference controls the step. A step is shortened to end
    exactly on an event: the top or bottom of the ray's layer, or its closest approach to the target.

    Args:
        tracer: The medium, the phase's legs, the tolerance and the work arrays.
        y: The state vector, laid out as in equations.py. It is updated in place.
        ray: The `RAY` record, updated in place. Its `state` tells why the ray has stopped.
        until: The travel time at which to stop, in s.
        target: A position at whose closest approach the ray stops, or `NO_TARGET`.
        margin_km: The ray stops when it is this far outside the grid.
        points: Output for the path, filled as far as there is room. It may be empty.
    """
    k = tracer.work
    needs_rates = True  # otherwise those at the end of the last step serve
    _keep_point(tracer, ray, y, points)
    for _ in range(MOST_STEPS):
        if ray["state"] != GOING or ray["time"] >= until:
            return
        layer, wave = wide(ray["layer"]), tracer.legs[ray["leg"]]["wave"]
        if needs_rates:
            rates(tracer, layer, wave, y, k[RATES_AT_START])
        h = min(ray["step"], until - ray["time"], tracer.longest_step_km / k[RATES_AT_START, LENGTH])
        to_face = longest_step(tracer, layer, wave, y, k[RATES_AT_START]) if is_kinked(tracer.medium) else math.inf
        h = min(h, to_face)
        error = _step(tracer, layer, wave, y, h)
        needs_rates = False
        if not error <= 1:
            ray["step"] = h * (max(_SAFETY * error**-0.2, _MOST_SHRINKING) if error < math.inf else _MOST_SHRINKING)
            if not ray["step"] * k[RATES_AT_START, LENGTH] > _STALLED * tracer.tolerance_km:
                break
            continue
        if h < min(until - ray["time"], to_face):
            ray["step"] = h * min(_SAFETY * error**-0.2, _MOST_GROWTH)
        event, part = _step_to_event(tracer, ray, target, y, h)
        _keep_points_within(tracer, ray, y, part, points)
        ray["time"] = until if part == until - ray["time"] else ray["time"] + part
        if crosses_hole(tracer.medium, layer, wave, load(y, X), load(k[STATE_AT_END], X), RIM):
            ray["state"] = BLOCKED
            return
        ray["caustics"] += _caustics_between(y, k[STATE_AT_END]) if is_paraxial(tracer) else 0
        needs_rates = is_kinked(tracer.medium) and pass_kinks(tracer, layer, wave, y, k[STATE_AT_END])
        for index in range(tracer.size):
            y[index], k[RATES_AT_START, index] = k[STATE_AT_END, index], k[RATES_AT_END, index]
        _keep_point(tracer, ray, y, points)
        outside = outside_km(tracer.medium, load(y, X))
        ray["outside"] = max(ray["outside"], outside) if event != _TARGET else ray["outside"]
        if event == _TARGET or outside > margin_km:
            ray["state"] = ARRIVED if event == _TARGET else LEFT
        elif event != _NO_EVENT:
            needs_rates = True
            _meet_surface(tracer, ray, event == _UPPER, y)
    ray["state"] = SINGULAR if is_anisotropic(tracer.medium) and tracer.legs[0]["wave"] > 0 else BLOCKED
