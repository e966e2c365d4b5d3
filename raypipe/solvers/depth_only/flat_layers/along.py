"""What is gathered along the rays that a search has found: amplitudes, derivatives and paths."""

import math
from typing import NamedTuple

import numpy as np

from raypipe.amplitudes.zoeppritz import Medium, along_ray
from raypipe.numerics.kernel import Floats, Integers, Records, kernel
from raypipe.solvers.depth_only.amplitudes import Amplitudes
from raypipe.solvers.depth_only.flat_layers.pieces import (
    ALONG,
    FROM_TURN,
    THROUGH,
    TO_TURN,
    RayParameter,
    Stack,
    chord_time,
    cosine_at,
    offset_and_derivative,
    piece_time,
    velocity_at,
)
from raypipe.solvers.depth_only.flat_layers.search import Search, pieces_of
from raypipe.solvers.depth_only.track import CORNERS, STEPS, TOO_CLOSE_KM, Track, put
from raypipe.solvers.shared.call import DepthPairs


class Found(NamedTuple):
    """Ray i is `arrivals[i]`, of pair i // slots."""

    search: Search
    queries: DepthPairs
    arrivals: Records
    slots: int


@kernel()
def _retrace(found: Found, index: int) -> tuple[int, RayParameter, float]:
    """Lay a ray out again. Returns its number of pieces, its p, and the length of each run along an interface."""
    arrival, row = found.arrivals[index], index // found.slots
    runs = 0
    depths = found.queries.source_depth[row], found.queries.receiver_depth[row]
    size = pieces_of(found.search, arrival["route"], depths, arrival["level"])
    for piece in found.search.pieces[:size]:
        runs += piece["kind"] == ALONG
    return (
        size,
        RayParameter(arrival["p"], arrival["velocity"], arrival["cosine"]),
        arrival["run"] / runs if runs else math.nan,
    )


@kernel(inline=True)
def _medium(stack: Stack, density: Floats, layer: int, depth: float) -> Medium:
    return Medium(velocity_at(stack, 0, layer, depth), velocity_at(stack, 1, layer, depth), density[layer])


@kernel(inline=True)
def _products(stack: Stack, density: Floats, pieces: Records, p: float, sh: bool) -> tuple[complex, complex]:
    product = 1 + 0j, 1 + 0j
    for index in range(len(pieces) - 1):
        piece, following = pieces[index], pieces[index + 1]
        layer, depth, reflected = piece["layer"], piece["end"], piece["way"] != following["way"]
        if piece["kind"] == TO_TURN or (layer == following["layer"] and not reflected):
            continue
        beyond = layer + piece["way"]
        far = Medium(0.0, 0.0, 0.0) if beyond == 0 and reflected else _medium(stack, density, beyond, depth)
        waves = int(piece["wave"]), int(following["wave"])
        product = along_ray(product, p, _medium(stack, density, layer, depth), far, waves, reflected, sh)
    return product


@kernel()
def fill_amplitudes(found: Found, quality: Floats, density: Floats, sh: bool, out: Amplitudes) -> None:
    """A head wave has t* alone."""
    stack = found.search.stack
    for index in range(len(found.arrivals)):
        arrival = found.arrivals[index]
        if arrival["route"] < 0:
            continue
        size, parameter, run = _retrace(found, index)
        pieces = found.search.pieces[:size]
        t_star = covered = dx_dp = 0.0
        for piece in pieces:
            offset, piece_dx_dp = offset_and_derivative(stack, piece, parameter)
            covered += offset
            dx_dp += piece_dx_dp
            q_factor = quality[piece["wave"], piece["layer"]]
            if q_factor != 0:
                t_star += piece_time(stack, piece, parameter, run if piece["kind"] == ALONG else offset) / q_factor
        out.t_star[index] = t_star
        if size == 1 and not math.isnan(run):  # a level ray within one layer
            out.spreading[index], out.coefficient[index], out.normalised_coefficient[index] = (
                run * parameter.velocity,
                1.0,
                1.0,
            )
        elif math.isnan(run):
            cosines = (
                cosine_at(parameter, pieces[0]["start_velocity"])
                * cosine_at(parameter, pieces[size - 1]["end_velocity"])
                if size
                else 0.0
            )
            # L² = X·cos i_s·cos i_r·|dX/dp| / p (Červený 2001, equation 4.10.22)
            out.spreading[index] = math.sqrt(
                cosines * abs(dx_dp) * (covered / parameter.p if parameter.p else abs(dx_dp))
            )
            out.coefficient[index], out.normalised_coefficient[index] = _products(
                stack, density, pieces, parameter.p, sh
            )


@kernel()
def fill_derivatives(found: Found, derivatives: Floats) -> None:
    """(wave, ray, layer): −∫ dt/v, the derivative of time with a layer's velocity at a fixed gradient."""
    stack = found.search.stack
    for index in range(len(found.arrivals)):
        if found.arrivals[index]["route"] < 0:
            derivatives[:, index] = np.nan
            continue
        size, parameter, run = _retrace(found, index)
        for piece in found.search.pieces[:size]:
            v0, v1 = piece["start_velocity"], piece["end_velocity"]
            c0, c1 = cosine_at(parameter, v0), cosine_at(parameter, v1)
            if piece["kind"] == THROUGH:
                integral = abs(piece["end"] - piece["start"]) * (v0 + v1) / (v0 * v1 * (c0 * v1 + c1 * v0))
            else:
                integral = (
                    run / v0**2
                    if piece["kind"] == ALONG
                    else c0 / (v0 * abs(stack.gradient[piece["wave"], piece["layer"]]))
                )
            derivatives[piece["wave"], index, max(piece["layer"] - 1, 0)] -= integral


class _Progress(NamedTuple):
    """How far along the ray a piece starts."""

    offset: float
    time: float
    length: float


class _Arc(NamedTuple):
    """A piece as a circle's arc. The angle is from straight down, and grows by `curvature` per km."""

    depth: float
    velocity: float
    angle: float
    curvature: float
    gradient: float
    length: float


@kernel(inline=True)
def _arc(stack: Stack, piece: Records, parameter: RayParameter, run: float) -> _Arc:
    velocity, way, gradient = piece["start_velocity"], piece["way"], stack.gradient[piece["wave"], piece["layer"]]
    if piece["kind"] == ALONG:
        return _Arc(piece["start"], velocity, math.pi / 2, 0.0, 0.0, run)
    cosine, curvature = cosine_at(parameter, velocity), parameter.p * gradient
    offset, drop = offset_and_derivative(stack, piece, parameter)[0], abs(piece["end"] - piece["start"])
    if piece["kind"] != THROUGH:
        drop = offset * cosine / (1 + parameter.p * velocity)
    half_turn = abs(curvature) * math.hypot(offset, drop) / 2
    length = math.hypot(offset, drop) * (math.asin(half_turn) / half_turn if half_turn else 1.0)
    if piece["kind"] == FROM_TURN:
        return _Arc(piece["start"] - way * drop, 1 / parameter.p, math.pi / 2, curvature, gradient, length)
    return _Arc(piece["start"], velocity, math.atan2(parameter.p * velocity, way * cosine), curvature, gradient, length)


@kernel(inline=True)
def _along(arc: _Arc, s: float) -> tuple[float, float, float]:
    """Offset, depth and time after a length s."""
    half_turn = arc.curvature * s / 2
    chord = s * math.sin(half_turn) / half_turn if half_turn else s
    drop = chord * math.cos(arc.angle + half_turn)
    time = chord_time(chord, arc.velocity, arc.velocity + arc.gradient * drop, arc.gradient)
    return chord * math.sin(arc.angle + half_turn), arc.depth + drop, time


@kernel(inline=True)
def _length_to(arc: _Arc, depth: float) -> float:
    low, high = 0.0, arc.length
    sinking = _along(arc, high)[1] > arc.depth
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if (_along(arc, middle)[1] < depth) == sinking else (low, middle)
    return low


@kernel(inline=True)
def _put_at(arc: _Arc, s: float, progress: _Progress, wave: int, track: Track, at: int) -> int:
    if at >= len(track.time):  # the points are only being counted
        return at + 1
    offset, depth, time = _along(arc, s)
    return put(track, at, progress.offset + offset, depth, progress.time + time, progress.length + s, wave)


@kernel()
def _sample_ray(found: Found, index: int, mode: int, step_km: float, depths: Floats, track: Track, at: int) -> int:
    size, parameter, run = _retrace(found, index)
    pieces = found.search.pieces
    progress, taken = _Progress(0.0, 0.0, 0.0), 1
    source = _Arc(found.queries.source_depth[index // found.slots], 1.0, 0.0, 0.0, 0.0, 0.0)
    at = _put_at(source, 0.0, progress, pieces[0]["wave"] if size else 0, track, at)
    for number in range(size):
        arc = _arc(found.search.stack, pieces[number], parameter, run)
        wave, last = pieces[number]["wave"], number == size - 1
        offset, end, time = _along(arc, arc.length)
        if mode == STEPS:
            while taken * step_km < progress.length + arc.length - last * TOO_CLOSE_KM:
                at, taken = _put_at(arc, taken * step_km - progress.length, progress, wave, track, at), taken + 1
        elif mode == CORNERS:
            parts = math.ceil(arc.length / step_km)
            for part in range(1, parts):
                at = _put_at(arc, arc.length * part / parts, progress, wave, track, at)
        else:
            for depth in depths[:: 1 if end > arc.depth else -1]:
                if min(arc.depth, end) + TOO_CLOSE_KM < depth < max(arc.depth, end) - TOO_CLOSE_KM:
                    at = _put_at(arc, _length_to(arc, depth), progress, wave, track, at)
        if last or mode != STEPS:
            at = _put_at(arc, arc.length, progress, wave, track, at)
        progress = _Progress(progress.offset + offset, progress.time + time, progress.length + arc.length)
    return at


@kernel()
def sample_paths(found: Found, mode: int, step_km: float, depths: Floats, counts: Integers, track: Track) -> None:
    """Count each ray's points, and write those that `track` has room for."""
    at = 0
    for index in range(len(found.arrivals)):
        if found.arrivals[index]["route"] >= 0:
            first, at = at, _sample_ray(found, index, mode, step_km, depths, track, at)
            counts[index] = at - first
