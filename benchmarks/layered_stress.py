"""The two-point iteration on random stacks of layers, far more extreme than real ones."""

import numba
import numpy as np

from raypipe.solvers.depth_only.flat_layers.pieces import PIECE, Stack, reach
from raypipe.solvers.depth_only.flat_layers.two_point import MOST_STEPS, TERM, solve_through


@numba.njit
def _run(count: int, stack: Stack, pieces: np.ndarray, random: np.random.Generator) -> tuple[int, int, float]:
    failures = most = total = 0
    terms = np.empty(len(pieces), TERM)
    for _ in range(count):
        used, graded = pieces[: random.integers(1, len(pieces))], random.random() < 0.3
        spread = 10 ** random.uniform(-9, 1.5)  # from nearly equal speeds to a ratio of 30
        for piece in used:
            piece["end"], piece["start_velocity"] = 10 ** random.uniform(-6, 2), 1 + spread * random.random()
            piece["end_velocity"] = (
                1 + spread * random.random() if graded and random.random() < 0.5 else piece["start_velocity"]
            )
        offset = 10 ** random.uniform(-6, 6)
        slant, steps = solve_through(used, offset, terms)
        # With the top speed at a single depth, even the level ray may fall short: then there is no ray.
        covered = reach(stack, used, slant)[0] if slant.p == slant.p else offset if graded else 0.0
        failures += steps >= MOST_STEPS or not abs(covered - offset) <= 1e-8 * offset
        most, total = max(most, steps), total + steps
    return failures, most, total / count


def stress(count: int) -> tuple[int, int, float]:
    """Failures to land on the receiver, and the most and the mean steps, over seeded models and offsets."""
    unused = Stack(np.zeros(2), np.zeros((2, 1, 2)), np.zeros((2, 1)))
    return _run(count, unused, np.zeros(30, PIECE), np.random.default_rng(0))
