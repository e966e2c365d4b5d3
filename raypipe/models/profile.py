"""A property of a radial model as a function of depth."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


class Profile(NamedTuple):
    """A cubic on each layer, laid out as scipy's PPoly. Importing that would take as long as a whole query does."""

    c: Floats  # (power from 3 down to 0, layer): coefficients in the depth below the layer's top
    x: Floats  # the layers' tops, and the last one's bottom

    def __call__(self, depth: ArrayLike, derivative: int = 0) -> Floats:
        """At a layer's top it takes that layer's value. The first and last layers continue outward."""
        depth = np.asarray(depth, float)
        layer = np.clip(np.searchsorted(self.x, depth, "right") - 1, 0, len(self.x) - 2)
        below, value = depth - self.x[layer], np.zeros(depth.shape)
        for power in range(3, derivative - 1, -1):
            value = value * below + math.perm(power, derivative) * self.c[3 - power, layer]
        return value
