"""The covariance of one event's residuals, if the model's errors are shared by near stations.

Picks of one phase have the variogram's covariance K, and each has its own variance D besides, so C = D + ZKZᵀ. Z takes
each pick to a centre: its own station, or one that stands for its neighbours if a phase has very many. A variogram that
is cut off gives no true covariance, so K = LLᵀ keeps only its positive eigenvalues. By Woodbury's identity

    C⁻¹ = D⁻¹ − D⁻¹ZL (I + LᵀZᵀD⁻¹ZL)⁻¹ LᵀZᵀD⁻¹,

so no matrix is larger than the square of the number of centres.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist

from raypipe.location.variogram import Variogram
from raypipe.numerics.kernel import Floats, Integers, kernel, plain

_MOST_CENTRES = 600


class _Block(NamedTuple):
    """The picks of one phase."""

    rows: Integers
    centre: Integers
    shared: Floats  # the Cholesky factor's inverse times Lᵀ, over (mode, centre)


class Covariance:
    def __init__(
        self, places: Floats, phase: Integers, variance: Floats, variogram: Variogram, radius_km: float
    ) -> None:
        """`places` are points in km: on a sphere of that radius, or if it is infinite on a map.

        A row whose `phase` is negative is independent. One of infinite `variance` does not count.
        """
        self._precision, self._blocks = 1 / variance, list[_Block]()
        for number in np.unique(phase[(phase >= 0) & (self._precision > 0)]):
            rows = np.flatnonzero((phase == number) & (self._precision > 0))
            centres, centre, apart = _centres(plain(places[rows]), _MOST_CENTRES)
            points = places[rows[centres]]
            between = variogram.covariance(_along_surface(cdist(points, points), radius_km))
            # What a pick does not share with its centre is its own.
            shared = variogram.covariance(np.bincount(centre, apart) / np.bincount(centre))
            np.fill_diagonal(between, shared)
            self._precision[rows] = 1 / (variance[rows] + np.maximum(variogram.sill_s2 - shared, 0)[centre])
            values, vectors = np.linalg.eigh(between)
            root = vectors[:, values > 0] * np.sqrt(values[values > 0])
            inner = np.eye(root.shape[1]) + root.T @ (np.bincount(centre, self._precision[rows])[:, None] * root)
            if len(inner):
                self._blocks.append(_Block(rows, centre, solve_triangular(cholesky(inner), root.T, trans="T")))

    def products(self, columns: Floats) -> Floats:
        """AᵀC⁻¹A, for a matrix A over (pick, column)."""
        weighted = columns * self._precision[:, None]
        total = columns.T @ weighted
        for rows, centre, shared in self._blocks:
            at_centres = np.zeros((shared.shape[1], columns.shape[1]))
            np.add.at(at_centres, centre, weighted[rows])
            modes = shared @ at_centres
            total -= modes.T @ modes
        return np.asarray(total)


def _along_surface(chord_km: Floats, radius_km: float) -> Floats:
    return chord_km if np.isinf(radius_km) else 2 * radius_km * np.arcsin(np.minimum(chord_km / (2 * radius_km), 1))


@kernel(allocates=True)
def _centres(places: Floats, most: int) -> tuple[Integers, Integers, Floats]:
    """The rows that are centres, each row's nearest, and how far that is. Each is the furthest from those before it."""
    centres, nearest = np.zeros(min(most, len(places)), np.int64), np.zeros(len(places), np.int64)
    squares, furthest, count = np.full(len(places), np.inf), 0, 0
    while count < len(centres) and squares[furthest] > 0:
        centres[count], centre = furthest, places[furthest]
        for row in range(len(places)):
            square = (places[row, 0] - centre[0]) ** 2 + (places[row, 1] - centre[1]) ** 2
            square += (places[row, 2] - centre[2]) ** 2
            if square < squares[row]:
                squares[row], nearest[row] = square, count
        furthest, count = int(squares.argmax()), count + 1
    return centres[:count], nearest, np.sqrt(squares)
