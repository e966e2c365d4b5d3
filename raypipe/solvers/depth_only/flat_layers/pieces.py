"""A ray as pieces, one for each pass through a layer. In a gradient a piece is an arc of a circle.

Throughout, p is the horizontal slowness, a ray's reach is the offset that it covers, and a ray is level where p·v = 1.
"""

import math
from typing import NamedTuple

import numpy as np

from raypipe.models.layered import LayeredModel
from raypipe.numerics.kernel import Floats, Records, kernel

# A piece goes THROUGH between two depths, runs ALONG an interface, or goes TO or FROM its turning point.
THROUGH, ALONG, TO_TURN, FROM_TURN = range(4)
# A piece that turns has `start`, `end` and both velocities at its fixed end. `way` is +1 going down.
PIECE = np.dtype(
    [
        *((name, "f8") for name in ("start", "end", "start_velocity", "end_velocity")),
        *((name, "i4") for name in ("layer", "wave", "kind", "way")),
    ]
)


class Stack(NamedTuple):
    """A model's layers, after a layer 0 that continues the top one upward at a constant velocity."""

    edges: Floats  # (layer + 1), from −∞ to ∞
    velocity: Floats  # (wave, layer, top or bottom)
    gradient: Floats  # (wave, layer)


class RayParameter(NamedTuple):
    """A ray's horizontal slowness, with the cosine of its angle at one velocity, which keeps a level ray exact."""

    p: float
    velocity: float
    cosine: float


def make_stack(model: LayeredModel) -> Stack:
    top = np.array([np.append(model.values[name][0], model.values[name]) for name in ("vp", "vs")])
    gradient = np.array([np.append(0.0, model.values[f"{name}_gradient"]) for name in ("vp", "vs")])
    bottom = top + gradient * np.concatenate([[0], np.diff(model.depth), [0]])
    bottom[gradient[:, -1] > 0, -1] = np.inf
    bottom[:, :-1] = np.where(np.isclose(bottom[:, :-1], top[:, 1:], rtol=1e-12, atol=0), top[:, 1:], bottom[:, :-1])
    return Stack(np.concatenate([[-np.inf], model.depth, [np.inf]]), np.stack([top, bottom], axis=-1), gradient)


@kernel(inline=True)
def velocity_at(stack: Stack, wave: int, layer: int, depth: float) -> float:
    if depth == stack.edges[layer + 1] or stack.gradient[wave, layer] == 0:
        return stack.velocity[wave, layer, 1]
    return stack.velocity[wave, layer, 0] + stack.gradient[wave, layer] * (depth - stack.edges[layer])


@kernel(inline=True)
def layer_entered(stack: Stack, depth: float, way: int) -> int:
    """The layer that a ray enters from a depth, going down (+1) or up (−1)."""
    layer = 0
    for edge in range(1, len(stack.edges) - 1):
        layer += (stack.edges[edge] < depth) | ((way > 0) & (stack.edges[edge] == depth))
    return layer


@kernel(inline=True)
def cosine_at(parameter: RayParameter, velocity: float) -> float:
    return math.sqrt(
        max(
            parameter.cosine**2 + parameter.p**2 * (parameter.velocity - velocity) * (parameter.velocity + velocity),
            0.0,
        )
    )


@kernel(inline=True)
def chord_time(chord: float, one_velocity: float, other_velocity: float, gradient: float) -> float:
    """The time along the circular ray between two points in a constant gradient."""
    straight = chord / math.sqrt(one_velocity * other_velocity)
    argument = abs(gradient) * straight / 2
    return straight * math.asinh(argument) / argument if argument else straight


@kernel(inline=True)
def offset_and_derivative(stack: Stack, piece: Records, parameter: RayParameter) -> tuple[float, float]:
    """A piece's horizontal reach, and its derivative in p. A run along an interface counts for none."""
    if piece["kind"] == ALONG:
        return 0.0, 0.0
    c0 = cosine_at(parameter, piece["start_velocity"])
    if piece["kind"] != THROUGH:
        radius = 1 / (parameter.p * abs(stack.gradient[piece["wave"], piece["layer"]]))
        return radius * c0, -radius / (parameter.p * c0)
    c1 = c0 if piece["end_velocity"] == piece["start_velocity"] else cosine_at(parameter, piece["end_velocity"])
    per_p = abs(piece["end"] - piece["start"]) * (piece["start_velocity"] + piece["end_velocity"]) / (c0 + c1)
    return parameter.p * per_p, per_p / (c0 * c1)


@kernel(inline=True)
def piece_time(stack: Stack, piece: Records, parameter: RayParameter, offset: float) -> float:
    """The time that a piece takes, given its horizontal reach."""
    gradient = stack.gradient[piece["wave"], piece["layer"]]
    if piece["kind"] == ALONG:
        return offset * parameter.p
    if piece["kind"] != THROUGH:
        return math.atanh(cosine_at(parameter, piece["start_velocity"])) / abs(gradient)
    chord = math.sqrt(offset**2 + (piece["end"] - piece["start"]) ** 2)
    if gradient == 0:
        return chord / piece["start_velocity"]
    return chord_time(chord, piece["start_velocity"], piece["end_velocity"], gradient)


@kernel()
def totals(stack: Stack, pieces: Records, parameter: RayParameter) -> tuple[float, float]:
    """A ray's reach and its time, less any runs along interfaces."""
    offset = time = 0.0
    for piece in pieces:
        more = offset_and_derivative(stack, piece, parameter)[0]
        offset, time = offset + more, time + piece_time(stack, piece, parameter, more)
    return offset, time


@kernel()
def reach(stack: Stack, pieces: Records, parameter: RayParameter) -> tuple[float, float]:
    """A ray's reach, and its derivative in p."""
    offset = dx_dp = 0.0
    for piece in pieces:
        more = offset_and_derivative(stack, piece, parameter)
        offset, dx_dp = offset + more[0], dx_dp + more[1]
    return offset, dx_dp
