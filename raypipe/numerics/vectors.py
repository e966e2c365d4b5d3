"""Vectors and matrices of three components as tuples, which kernels keep in registers."""

import math

import numpy as np

from raypipe.numerics.kernel import Floats, Singles, kernel

Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]


@kernel(inline=True)
def load(array: Floats | Singles, at: int = 0) -> Vector:
    return array[at], array[at + 1], array[at + 2]


@kernel(inline=True)
def store(array: Floats | Singles, at: int, a: Vector) -> None:
    array[at], array[at + 1], array[at + 2] = a


@kernel(inline=True)
def load_row(flat: Floats, row: int) -> Vector:
    """From vectors that follow one another in a flat array. A loop over those can take several at once."""
    return flat[np.uint64(3 * row)], flat[np.uint64(3 * row + 1)], flat[np.uint64(3 * row + 2)]


@kernel(inline=True)
def store_row(flat: Floats, row: int, a: Vector) -> None:
    flat[np.uint64(3 * row)], flat[np.uint64(3 * row + 1)], flat[np.uint64(3 * row + 2)] = a


@kernel(inline=True)
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel(inline=True)
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel(inline=True)
def scaled(s: float, a: Vector) -> Vector:
    return s * a[0], s * a[1], s * a[2]


@kernel(inline=True)
def add_scaled(a: Vector, s: float, b: Vector) -> Vector:
    """a + s·b"""
    return a[0] + s * b[0], a[1] + s * b[1], a[2] + s * b[2]


@kernel(inline=True)
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel(inline=True)
def mix(s: float, a: Vector, t: float, b: Vector) -> Vector:
    """s·a + t·b"""
    return add_scaled(scaled(s, a), t, b)


@kernel(inline=True)
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@kernel(inline=True)
def unit(a: Vector) -> Vector:
    return scaled(1 / norm(a), a)


@kernel(inline=True)
def apply(rows: Matrix, a: Vector) -> Vector:
    return dot(rows[0], a), dot(rows[1], a), dot(rows[2], a)


@kernel(inline=True)
def combine(rows: Matrix, a: Vector) -> Vector:
    """The rows weighted by a vector's components."""
    return add_scaled(mix(a[0], rows[0], a[1], rows[1]), a[2], rows[2])


@kernel(inline=True)
def solve(columns: Matrix, b: Vector) -> Vector:
    """The weights that make b from three vectors."""
    u, v, w = columns
    return scaled(1 / dot(u, cross(v, w)), (dot(b, cross(v, w)), dot(b, cross(w, u)), dot(b, cross(u, v))))


@kernel(inline=True)
def across(direction: Vector) -> tuple[Vector, Vector]:
    """Two unit vectors normal to a unit vector and to each other."""
    first = unit(cross(direction, (0.0, 1.0, 0.0) if abs(direction[1]) < 0.9 else (1.0, 0.0, 0.0)))
    return first, cross(direction, first)


def lengths_of(vectors: Floats) -> Floats:
    """Along the last axis, in a tenth of the time of numpy's `norm`."""
    return np.asarray(np.sqrt(np.einsum("...i,...i", vectors, vectors)))
