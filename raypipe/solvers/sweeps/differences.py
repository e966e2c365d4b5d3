"""One-sided differences on an uneven axis, which the upwind schemes share."""

import numpy as np

from raypipe.numerics.kernel import Floats

# The nodes of a difference: the one that it is at, its upwind neighbour, and the one after that.
OWN, NEAR, FAR = range(3)
# A difference is of first order where the further interval is a smaller part than this of the nearer one.
_LEAST_STENCIL_RATIO = 0.05


def difference_weights(x: Floats) -> Floats:
    """The review's operators D₁ and D₂ (equation 61), over (node, the side before it or after, order, weight)."""
    weights = np.zeros((len(x), 2, 2, 3))
    for side, way in enumerate((-1, 1)):
        near, far = (np.abs(np.roll(x, -way * count) - x) for count in (1, 2))
        weights[:, side, :, OWN] = weights[:, side, :, NEAR] = 1 / np.maximum(near, 1e-9)[:, None]
        rows = np.flatnonzero((near > 0) & (far - near > _LEAST_STENCIL_RATIO * near))
        near, far = near[rows], far[rows]
        weights[rows, side, 1, OWN] = 1 / near + 1 / far
        weights[rows, side, 1, NEAR] = far / (near * (far - near))
        weights[rows, side, 1, FAR] = near / (far * (far - near))
    return weights
