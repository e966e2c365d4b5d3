"""Pairs that share an end, and so can share a sweep or a wavefront."""

from collections.abc import Iterator

import numpy as np

from raypipe.numerics.kernel import Floats, Integers
from raypipe.solvers.shared.call import blocks


def _codes(ends: Floats) -> Integers:
    """A number for each distinct point, from 0 in the order in which they first come."""
    import pandas as pd

    codes = np.zeros(len(ends), np.int64)
    for column in ends.T:
        own, distinct = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return codes


def distinct_count(ends: Floats) -> int:
    return int(_codes(ends).max(initial=-1)) + 1


def by_end(ends: Floats) -> Iterator[tuple[Floats, Integers]]:
    """Each distinct point, and the rows that have it."""
    codes = _codes(ends)
    order = np.argsort(codes.astype(np.min_scalar_type(codes.max(initial=0))), kind="stable")
    for rows in np.split(order, np.cumsum(np.bincount(codes))[:-1]) if len(ends) else ():
        yield ends[rows[0]], rows


def blocks_by_end(ends: Floats, size: int) -> Iterator[Integers]:
    """Rows in blocks, with those that have the same point together. There is one block even of no rows."""
    order = np.lexsort(ends.T)
    return (order[part] for part in blocks(len(order), size))
