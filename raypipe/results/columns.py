"""Results and picks in memory: arrays by name, which share their first dimension."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Columns = dict[str, NDArray[Any]]


def blank(shape: int | tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """What a variable of a given type holds where it has no value."""
    return np.full(shape, {"O": "", "f": np.nan, "c": np.nan, "M": "NaT"}.get(dtype.kind, 0), dtype)


def factorized(text: NDArray[np.object_]) -> tuple[NDArray[np.intp], NDArray[np.object_]]:
    """Codes for a column of text, and the text of each code, in the order in which they first come.

    Our readers and solvers make each distinct text once, so a column's addresses are codes already, and only
    those that differ have to be compared as text.
    """
    import pandas as pd

    if text.dtype != object or not len(text):
        return pd.factorize(text, use_na_sentinel=False)
    addresses = np.frombuffer(text.tobytes(), np.intp)
    if addresses[0] == addresses[-1] and (addresses == addresses[0]).all():
        return np.zeros(len(text), np.intp), text[:1].copy()
    codes, distinct = pd.factorize(addresses >> 4, size_hint=1024)
    one_each = np.empty(len(distinct), np.intp)
    one_each[codes] = np.arange(len(codes))
    merged, labels = pd.factorize(text[one_each], use_na_sentinel=False)
    return (codes if len(labels) == len(distinct) else merged[codes]), labels
