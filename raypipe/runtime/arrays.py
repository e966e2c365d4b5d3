"""The arrays of a store, written and read in the form that xarray expects."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from raypipe.files.checksums import check_chunks
from raypipe.results.columns import Columns
from raypipe.runtime.columns import COMPRESSOR, LEVEL, is_shuffled, metadata, read_column, write_column

ROWS_PER_CHUNK = 1 << 17
_VALUES_PER_CHUNK = 1 << 21
_DATE_ATTRS = {"units": "microseconds since 1970-01-01", "calendar": "proleptic_gregorian"}


def chunk_shape(dims: tuple[str, ...], shape: tuple[int, ...]) -> tuple[int, ...]:
    """Chunks are whole along the last axes, and do not depend on how the work was divided."""
    room, chunks = _VALUES_PER_CHUNK, []
    for dim, size in zip(reversed(dims), reversed(shape), strict=True):
        most = ROWS_PER_CHUNK if dim == "pick" else 1 if dim == "source" and len(dims) > 1 else room
        chunks.append(max(min(size, most), 1))
        room //= chunks[-1]
    return tuple(reversed(chunks))


def create_array(
    path: Path, dims: tuple[str, ...], shape: tuple[int, ...], dtype: np.dtype[Any], attrs: Mapping[str, Any]
) -> None:
    """An empty array, with the codecs that columns.py writes its chunks in."""
    from zarr.codecs import BloscCodec

    is_text, stored = dtype.kind in "OUT", np.dtype(np.int64) if dtype.kind == "M" else dtype
    shuffle: Any = "shuffle" if not is_text and is_shuffled(path.name, dtype) else "noshuffle"
    _zarr().create_array(
        path,
        shape=shape,
        dtype=str if is_text else stored,
        chunks=chunk_shape(dims, shape),
        compressors=BloscCodec(
            typesize=1 if is_text else stored.itemsize, cname=COMPRESSOR, clevel=LEVEL, shuffle=shuffle
        ),
        fill_value=np.nan if stored.kind == "f" else None,
        attributes={**attrs, **(_DATE_ATTRS if dtype.kind == "M" else {})},
        dimension_names=dims,
    )


def _zarr() -> Any:
    """Imported on first use, so that commands which only read columns start quickly."""
    import zarr

    zarr.config.set({"threading.max_workers": 1})
    return zarr


def write_rows(path: Path, start: int, values: NDArray[Any]) -> None:
    """Two processes must never write to one chunk."""
    if values.dtype.kind == "M":
        values = values.astype("M8[us]").view(np.int64)
    if values.ndim == 1:
        write_column(path, start, values)
    elif values.size:
        _zarr().open_array(path, mode="r+")[start : start + len(values)] = values


def read_rows(path: Path, rows: slice = slice(None)) -> NDArray[Any]:
    """zarr itself serves the arrays of several dimensions."""
    array = metadata(path)
    if len(array["shape"]) > 1:
        check_chunks(path, [rows])
        return np.asarray(_zarr().open_array(path, mode="r")[rows])
    values = read_column(path, array, rows)
    return values.view("M8[us]") if array["attributes"].get("units") == _DATE_ATTRS["units"] else values


def array_layout(path: Path) -> tuple[tuple[str, ...], tuple[int, ...]]:
    array = metadata(path)
    return tuple(array.get("dimension_names", ())), tuple(array["shape"])


def array_names(store: Path, along: str | None = None) -> list[str]:
    """All the arrays of a store, or those whose first dimension is `along`."""
    names = sorted(path.parent.name for path in store.glob("*/zarr.json"))
    return [name for name in names if along is None or array_layout(store / name)[0][:1] == (along,)]


def read_columns(store: Path, rows: slice, names: Iterable[str] | None = None) -> Columns:
    """Some rows of arrays that share their first dimension; by default, of all the store's arrays."""
    return {name: read_rows(store / name, rows) for name in names or array_names(store)}


def stream_columns(store: Path, names: Iterable[str]) -> Iterator[Columns]:
    """Arrays that share their first dimension, chunk by chunk."""
    names = list(names)
    dims, shape = array_layout(store / names[0])
    rows = chunk_shape(dims, shape)[0]
    for start in range(0, shape[0], rows):
        yield read_columns(store, slice(start, start + rows), names)


def close_group(store: Path, attrs: Mapping[str, Any]) -> None:
    """Make a folder of arrays a store. Until this is done, nothing can open it as one."""
    # Without consolidated metadata, zarr would warn every reader of the file that Snakemake leaves in the folder.
    warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
    _zarr().create_group(store, attributes=dict(attrs))
    _zarr().consolidate_metadata(store)
