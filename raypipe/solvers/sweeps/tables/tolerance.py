"""How good a table's times must be."""

from typing import NamedTuple

import numpy as np

from raypipe.numerics.kernel import Floats, Singles

# A table has no more nodes than the first of these, unless a tolerance in seconds asks for them.
_USUAL_NODES, _MOST_NODES = 2_500_000, 16_000_000
# A grid will do if no more than this share of its nodes misses the tolerance, or the second share if that is in
# seconds. Picks at those nodes get a flag.
_USUAL_MISSES, _FEWEST_MISSES = 0.2, 0.01


class Tolerance(NamedTuple):
    """The greater of a part of the time and some seconds."""

    part: float
    seconds: float

    @property
    def most_nodes(self) -> int:
        return _USUAL_NODES if self.part else _MOST_NODES

    def allowed_s(self, times: Floats, near_s: float) -> Floats:
        """The part is of no less a time than `near_s`."""
        return np.maximum(self.part * np.maximum(times, near_s), self.seconds)

    def is_met(self, times: Floats, error: Floats | Singles, near_s: float) -> bool:
        """Whether a grid with those errors will do."""
        share = _USUAL_MISSES if self.part else _FEWEST_MISSES
        return bool(np.count_nonzero(error > self.allowed_s(times, near_s)) <= share * np.isfinite(times).sum())
