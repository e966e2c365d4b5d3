"""The finished parts of a store that is being made. They outlive a killed run, so the next one resumes."""

import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from raypipe.runtime.arrays import read_rows

Layout = dict[
    str, tuple[list[str], list[int], str, dict[str, Any]]
]  # dimensions, shape after the first, type, attributes


class Work(NamedTuple):
    """One task. `key` is a digest of all that its result depends on."""

    key: str
    make: Callable[[], Iterable[xr.Dataset]]  # at least one batch; variables grow along their first dimension


class Stretch(NamedTuple):
    """Rows of a piece's batch, or of an earlier store."""

    path: Path
    start: int
    stop: int

    def read(self, name: str) -> NDArray[Any]:
        if self.path.suffix != ".npz":
            return read_rows(self.path / name, slice(self.start, self.stop))
        with np.load(self.path) as batch:
            values = batch[name][self.start : self.stop]
            return batch[f"{name}.labels"].astype(object)[values] if f"{name}.labels" in batch else values


def save_piece(make: Callable[[], Iterable[xr.Dataset]], piece: Path) -> None:
    """Do one task. The piece appears under its name only when it is complete."""
    draft = piece.with_name(f"{piece.name}.{uuid.uuid4().hex}.draft")
    draft.mkdir()
    try:
        lengths, layout = [], {}
        for number, batch in enumerate(make()):
            variables = {str(name): array for name, array in batch.variables.items()}
            layout = {
                name: (array.dims, array.shape[1:], array.dtype.str, array.attrs) for name, array in variables.items()
            }
            lengths.append({array.dims[0]: len(array) for array in variables.values()})
            with (draft / f"{number}.npz").open("wb") as file:
                np.savez(file, allow_pickle=False, **_plain_arrays(variables))
                file.flush()
                os.fsync(file.fileno())
        with (draft / "piece.json").open("w") as index:
            json.dump({"layout": layout, "lengths": lengths}, index)
            index.flush()
            os.fsync(index.fileno())
        if not piece.exists():  # a worker that was taken for lost may have finished first
            draft.rename(piece)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _plain_arrays(variables: dict[str, xr.Variable]) -> dict[str, Any]:
    arrays = {name: array.data for name, array in variables.items()}
    for name in [name for name, values in arrays.items() if values.dtype == object]:
        codes, labels = pd.factorize(arrays[name].ravel())
        arrays[name], arrays[f"{name}.labels"] = codes.astype(np.int32).reshape(arrays[name].shape), labels.astype(str)
    return arrays


def open_piece(piece: Path) -> tuple[Layout, dict[str, list[Stretch]]]:
    """A piece's variables, and its rows along each dimension."""
    index = json.loads((piece / "piece.json").read_bytes())
    stretches: dict[str, list[Stretch]] = {}
    for number, lengths in enumerate(index["lengths"]):
        for dim, length in lengths.items():
            stretches.setdefault(dim, []).append(Stretch(piece / f"{number}.npz", 0, length))
    return index["layout"], stretches
