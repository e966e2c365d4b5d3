"""The normal equations of double differences.

A differential time is that of one ray less that of another. So the matrix has a 4 × 4 block for each event, which is
that of its rays with their total weights, and one for each pair. It is solved by conjugate gradients, for moves that
leave the centre of each cluster where it is: differences alone say little of that, and say it with the model's errors.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, cg

from raypipe.location.normal import UNKNOWNS, normal_equations
from raypipe.numerics.kernel import Floats, Integers, Singles, kernel
from raypipe.numerics.lanes import four_lanes, in_all_lanes, load_lanes, store_lanes, sum_of_four

_TOLERANCE, _MOST_ITERATIONS = 1e-3, 150
# This part of an event's mean curvature is added to each, so that a direction which its rays do not see is left alone.
_DAMPING = 1e-4


class Graph(NamedTuple):
    """Which rays and which events the times join."""

    first: Integers  # over pairs
    second: Integers
    edges: Integers  # of each pair's times
    rays: NDArray[np.int32]  # over (time, first or second)
    ray_edges: Integers  # of each event's rays


class Equations:
    def __init__(
        self, graph: Graph, slopes: Floats, weights: Singles, own: Floats, cluster: Integers, is_free: NDArray[np.bool_]
    ) -> None:
        """`slopes` are the rays' derivatives, and `own` the weights of their absolute times."""
        self._graph, self._slopes, self._is_free = graph, slopes, is_free
        self._between, self.ray_weights = np.empty((len(graph.first), UNKNOWNS * UNKNOWNS)), np.zeros(len(slopes))
        _fill_blocks(graph, slopes, weights, self._between, self.ray_weights)
        self._own = self._sums(np.zeros(len(slopes)), self.ray_weights + own)[:, :UNKNOWNS].copy()
        diagonal = np.einsum("nii->ni", self._own)
        diagonal[:, :-1] += _DAMPING * diagonal[:, :-1].mean(axis=1, keepdims=True)
        diagonal += 1e-12 * diagonal.mean() + 1e-300
        both_free = is_free[:, :, None] & is_free[:, None]
        self._inverse = np.linalg.inv(np.where(both_free, self._own, np.eye(UNKNOWNS))) * both_free
        self._members = csr_array((np.ones(len(cluster)), (cluster, np.arange(len(cluster)))))
        self._cluster, self._totals = cluster, self._members @ self._inverse.reshape(len(cluster), -1)
        self._per_total = np.linalg.pinv(self._totals.reshape(-1, UNKNOWNS, UNKNOWNS), hermitian=True)

    def solve(self, pulls: Floats) -> Floats:
        """The events' steps, for the sum of weight times residual at each ray."""
        right = self._sums(pulls, np.ones(len(pulls)))[:, UNKNOWNS].ravel()
        shape = right.size, right.size
        matrix, inverse = (
            LinearOperator(shape, self._times, dtype=float),
            LinearOperator(shape, self._eased, dtype=float),
        )
        steps = cg(matrix, self._centred(right), rtol=_TOLERANCE, maxiter=_MOST_ITERATIONS, M=inverse)[0]
        return np.asarray(steps).reshape(-1, UNKNOWNS)

    def _sums(self, residuals: Floats, weights: Floats) -> Floats:
        return normal_equations(self._graph.ray_edges, self._slopes, np.ones(len(weights)), residuals, weights)

    def _times(self, steps: Floats) -> Floats:
        product = _blocks_times(self._own, steps)
        _subtract_pairs(self._graph, self._between, np.ascontiguousarray(steps), product)
        return self._centred(product)

    def _eased(self, forces: Floats) -> Floats:
        """The steps that the events would take if each were alone."""
        return _blocks_times(self._inverse, forces)

    def _centred(self, forces: Floats) -> Floats:
        """Less the force, the same for all of a cluster, with which those steps leave its centre in place."""
        drift = self._members @ self._eased(forces).reshape(-1, UNKNOWNS)
        holding = _blocks_times(self._per_total, drift.ravel()).reshape(-1, UNKNOWNS)[self._cluster]
        return np.asarray((forces - holding.ravel()) * self._is_free.ravel())


@kernel(allocates=True)
def _blocks_times(blocks: Floats, vector: Floats) -> Floats:
    product = np.zeros(len(vector))
    for block in range(len(blocks)):
        for row in range(UNKNOWNS):
            for column in range(UNKNOWNS):
                product[UNKNOWNS * block + row] += blocks[block, row, column] * vector[UNKNOWNS * block + column]
    return product


@kernel()
def _fill_blocks(graph: Graph, slopes: Floats, weights: Singles, between: Floats, ray_weights: Floats) -> None:
    """A pair's block has a row for each unknown of its first event."""
    for pair in range(len(between)):
        east = north = down = time = in_all_lanes(0.0)
        for row in range(graph.edges[pair], graph.edges[pair + 1]):
            one, other, weight = graph.rays[row, 0], graph.rays[row, 1], float(weights[row])
            ray_weights[one] += weight
            ray_weights[other] += weight
            pulled = np.float64(weight) * four_lanes(slopes[other, 0], slopes[other, 1], slopes[other, 2], 1.0)
            east, north = east + slopes[one, 0] * pulled, north + slopes[one, 1] * pulled
            down, time = down + slopes[one, 2] * pulled, time + pulled
        for unknown, values in enumerate((east, north, down, time)):
            store_lanes(between[pair], UNKNOWNS * unknown, values)


@kernel()
def _subtract_pairs(graph: Graph, between: Floats, steps: Floats, product: Floats) -> None:
    for pair in range(len(between)):
        first, second = UNKNOWNS * graph.first[pair], UNKNOWNS * graph.second[pair]
        its_step, at_second = load_lanes(steps, second), load_lanes(product, second)
        for unknown in range(UNKNOWNS):
            row = load_lanes(between[pair], UNKNOWNS * unknown)
            product[first + unknown] -= sum_of_four(row * its_step)
            at_second = at_second - steps[first + unknown] * row
        store_lanes(product, second, at_second)


@kernel()
def add_pulls(graph: Graph, weights: Singles, residuals: Singles, pulls: Floats) -> None:
    """A time that is observed to be longer than predicted pulls its first ray later, and its second earlier."""
    for row in range(len(weights)):
        if weights[row] > 0:
            pulls[graph.rays[row, 0]] += weights[row] * residuals[row]
            pulls[graph.rays[row, 1]] -= weights[row] * residuals[row]
