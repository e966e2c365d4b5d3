"""Results and picks in memory: arrays by name, which share their first dimension."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from raypipe.numerics.numbering import numbered_keys

Columns = dict[str, NDArray[Any]]
_SAMPLE = 128
# With fewer rows than this, pandas is done before a kernel is loaded.
_MANY_ROWS = 50_000


def blank(shape: int | tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """What a variable of a given type holds where it has no value."""
    if dtype.kind == "O":  # `full` would make the text anew for each row
        (texts := np.empty(shape, dtype)).fill("")
        return texts
    return np.full(shape, {"f": np.nan, "c": np.nan, "M": "NaT"}.get(dtype.kind, 0), dtype)


def take(columns: Columns, rows: Any) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def spread_out(columns: Columns, rows: Any, length: int) -> Columns:
    """The reverse of `take`, with blanks in the other rows."""
    whole = {name: blank((length, *values.shape[1:]), values.dtype) for name, values in columns.items()}
    for name, values in columns.items():
        whole[name][rows] = values
    return whole


def is_blank(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Where text, numbers or dates have no value."""
    return np.asarray(by_text("".__eq__, values, bool) if values.dtype == object else np.isnan(values))


def joined(parts: Sequence[Columns]) -> Columns:
    """The rows of one part after another. A column that some parts lack is blank in those."""
    examples = {name: values for part in parts for name, values in part.items()}

    def column(part: Columns, name: str) -> NDArray[Any]:
        if name in part:
            return part[name]
        return blank((len(next(iter(part.values()))), *examples[name].shape[1:]), examples[name].dtype)

    return {name: np.concatenate([column(part, name) for part in parts]) for name in examples}


def by_text(function: Callable[[str], Any], text: NDArray[np.object_], dtype: type = object) -> NDArray[Any]:
    """A function of each row's text, which is called once for each distinct one."""
    codes, distinct = factorized(text)
    return np.array([function(each) for each in distinct], dtype)[codes]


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
    if len(set(addresses[:_SAMPLE].tolist())) == _SAMPLE and len(set(text[:_SAMPLE].tolist())) < _SAMPLE:
        codes, labels = pd.factorize(text)  # each row has an object of its own, as pandas gives them
        return (codes, labels) if codes.min() >= 0 else pd.factorize(text, use_na_sentinel=False)
    codes, one_each = numbered(addresses >> 4)
    merged, labels = pd.factorize(text[one_each], use_na_sentinel=False)
    return (codes if len(labels) == len(one_each) else merged[codes]), labels


def numbered(keys: NDArray[Any]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each row's group, counted in the order in which the groups first come; and each group's first row."""
    if len(keys) >= _MANY_ROWS:
        return numbered_keys(np.require(keys, None, ["C", "W"]).view(np.int64))
    import pandas as pd

    groups, distinct = pd.factorize(keys)
    firsts = np.empty(len(distinct), np.int64)
    firsts[groups[::-1]] = np.arange(len(keys))[::-1]
    return groups, firsts


def with_shared_texts(columns: Columns, names: Iterable[str]) -> Columns:
    """With one object for each distinct text of some columns, which `factorized` then need not compare again."""
    coded = {name: factorized(columns[name]) for name in names}
    return columns | {name: texts[codes] for name, (codes, texts) in coded.items()}


def distinct_rows(*texts: np.ndarray) -> tuple[NDArray[np.int64], list[tuple[str, ...]]]:
    """A code for each row of some columns of text, and the texts of each code."""
    codes = rows = np.zeros(len(texts[0]), np.int64)
    for text in texts:
        own, labels = factorized(text)
        codes, rows = numbered(codes * len(labels) + own)
    return codes, list(zip(*(text[rows] for text in texts), strict=True))


def rows_in(firsts: NDArray[np.int64], counts: NDArray[np.int64]) -> NDArray[np.int64]:
    """The rows of some runs, one run after another."""
    return np.repeat(firsts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


def or_zero(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """With 0 for NaN, in a fifth of the time of `nan_to_num`."""
    return np.where(np.isnan(values), 0.0, values)
