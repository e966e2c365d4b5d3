"""A lazily opened store whose chunks are checked as they are read."""

from pathlib import Path
from typing import Any

import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from raypipe.files.checksums import SUMS_FILE, check_chunks


class _CheckedArray(BackendArray):
    def __init__(self, path: Path, variable: xr.Variable) -> None:
        self._path, self._variable = path, variable
        self.shape, self.dtype = variable.shape, variable.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, region: tuple[int | slice, ...]) -> NDArray[Any]:
        check_chunks(self._path, region)
        return self._variable[region].values


def with_checks(data: xr.Dataset, store: Path) -> xr.Dataset:
    """Reading a chunk that is damaged or lost then raises `DamageError`. zarr would take a lost one for blank."""
    for name, variable in data.variables.items():
        if name in data.indexes:  # which xarray has read already
            check_chunks(store / str(name))
        elif (store / str(name) / SUMS_FILE).exists():
            checked = _CheckedArray(store / str(name), variable.copy(deep=False))
            variable.data = indexing.MemoryCachedArray(indexing.LazilyIndexedArray(checked))
    return data
