"""A store's picks, events or station terms as CSV or Parquet."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow.csv import CSVWriter
from pyarrow.parquet import ParquetWriter

from raypipe.files.stores import store_arrays
from raypipe.results.columns import Columns
from raypipe.results.status import Flag, Held, Status
from raypipe.results.variables import in_usual_order
from raypipe.runtime.arrays import read_columns, stream_columns
from raypipe.runtime.files import replacing

_IN_WORDS: dict[str, Callable[[int], str]] = {
    "status": lambda code: Status(code).name.lower(),
    "depth_held": lambda code: Held(code).name.lower(),
    "flags": lambda bits: " ".join(name.lower() for name, bit in Flag.__members__.items() if bits & bit),
}
# A spreadsheet runs a cell that starts like this.
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"


def write_table(store: Path, path: Path, as_csv: bool, dim: str = "pick") -> str:
    """One row for each along `dim`. In CSV an apostrophe goes before text that would be taken for a formula."""
    arrays = store_arrays(store)
    names = in_usual_order(name for name, sizes in arrays.items() if list(sizes) == [dim])
    table = partial(_table, guarded=as_csv)
    with (
        replacing(path) as draft,
        (CSVWriter if as_csv else ParquetWriter)(draft, table(read_columns(store, slice(0), names)).schema) as file,
    ):
        for batch in stream_columns(store, names):
            file.write_table(table(batch))
    return f"{arrays[names[0]][dim]:,} {dim}s"


def as_text_in_spreadsheets(text: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(text, _FORMULA, r"'\1")


def _table(batch: Columns, guarded: bool) -> pa.Table:
    return pa.table(dict(_columns(batch, guarded)))


def _columns(batch: Columns, guarded: bool) -> Iterator[tuple[str, pa.Array]]:
    for name, values in batch.items():
        if name in _IN_WORDS:
            codes, index = np.unique(values, return_inverse=True)
            yield name, pa.array(map(_IN_WORDS[name], codes.tolist()), pa.string()).take(index)
        elif values.dtype == object:
            text = pa.array(values, pa.string())
            yield name, as_text_in_spreadsheets(text) if guarded else text
        elif values.dtype.kind == "c":
            yield from _columns({f"{name}_real": values.real, f"{name}_imag": values.imag + 0 * values.real}, guarded)
        else:
            yield (
                name,
                pa.array(values, pa.timestamp("us", "UTC") if values.dtype.kind == "M" else None, from_pandas=True),
            )
