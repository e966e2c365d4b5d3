"""Random numbers in kernels, from a state of one's own: Steele, Lea & Flood's SplitMix64."""

import math

import numpy as np
from numpy.typing import NDArray

from raypipe.numerics.kernel import Floats, kernel

State = NDArray[np.uint64]  # of one number
_STEP, _FIRST, _SECOND = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


def states_of(rows: Floats) -> State:
    """Over (row, 1): a state that depends on each row's numbers alone."""
    states = np.zeros(len(rows), np.uint64)
    for column in np.ascontiguousarray(rows + 0.0).view(np.uint64).T:
        states = (states ^ column) * _FIRST + _STEP
        states ^= states >> np.uint64(31)
    return states[:, None]


@kernel()
def uniform(state: State) -> float:
    """From 0 up to 1."""
    state[0] += _STEP
    bits = (state[0] ^ state[0] >> np.uint64(30)) * _FIRST
    bits = (bits ^ bits >> np.uint64(27)) * _SECOND
    return float((bits ^ bits >> np.uint64(31)) >> np.uint64(11)) * 2.0**-53


@kernel()
def normal(state: State) -> float:
    return math.sqrt(-2 * math.log(1 - uniform(state))) * math.cos(2 * math.pi * uniform(state))


@kernel(inline=True)
def one_of(state: State, count: int) -> int:
    return int(uniform(state) * count)
