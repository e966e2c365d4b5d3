"""Pairs that share an end, and so can share a sweep or a wavefront."""

from collections.abc import Iterator

import numpy as np

from raypipe.numerics.kernel import Floats, Integers
from raypipe.solvers.shared.call import blocks


def by_end(ends: Floats) -> Iterator[tuple[Floats, Integers]]:
    """Each distinct point, and the rows that have it."""
    distinct, which = np.unique(ends, axis=0, return_inverse=True)
    order = np.argsort(which.ravel(), kind="stable")
    yield from zip(distinct, np.split(order, np.cumsum(np.bincount(which.ravel()))[:-1]), strict=False)


def blocks_by_end(ends: Floats, size: int) -> Iterator[Integers]:
    """Rows in blocks, with those that have the same point together. There is one block even of no rows."""
    order = np.lexsort(ends.T)
    return (order[part] for part in blocks(len(order), size))
