"""The chunk files of one-dimensional arrays, written and read with zarr's codecs but without its pipeline.

That pipeline's conversions and checks would take half the time of a large run. The files are the same.
"""

import json
from pathlib import Path
from typing import Any, Final

import numpy as np
from numcodecs import Blosc, VLenUTF8, blosc
from numpy.typing import NDArray

from raypipe.errors import file_error
from raypipe.variables import blank

COMPRESSOR: Final = "lz4"
LEVEL = 5

blosc.use_threads = False


def metadata(path: Path) -> dict[str, Any]:
    return dict(json.loads((path / "zarr.json").read_bytes()))


def _chunking(array: dict[str, Any]) -> tuple[int, np.dtype[Any]]:
    dtype = np.dtype(object if array["data_type"] == "string" else array["data_type"]).newbyteorder("<")
    return array["chunk_grid"]["configuration"]["chunk_shape"][0], dtype


def write_column(path: Path, start: int, values: NDArray[Any]) -> None:
    """`start` is that of a chunk, and the values reach the end of a chunk or of the array."""
    size, dtype = _chunking(metadata(path))
    codec = Blosc(COMPRESSOR, LEVEL, Blosc.NOSHUFFLE if dtype.hasobject else Blosc.SHUFFLE)
    (path / "c").mkdir(exist_ok=True)
    for first in range(0, len(values), size):
        chunk = np.ascontiguousarray(values[first : first + size], dtype)
        if len(chunk) < size:
            chunk = np.append(chunk, blank(size - len(chunk), dtype))
        content = codec.encode(VLenUTF8().encode(chunk) if dtype.hasobject else chunk)
        (path / "c" / str((start + first) // size)).write_bytes(content)


def read_column(path: Path, array: dict[str, Any], rows: slice) -> NDArray[Any]:
    (size, dtype), (start, stop, _) = _chunking(array), rows.indices(array["shape"][0])
    parts = [np.empty(0, dtype)]
    for first in range(start - start % size, stop if stop > start else 0, size):
        try:
            content = blosc.decompress((path / "c" / str(first // size)).read_bytes())
        except (FileNotFoundError, RuntimeError) as error:
            raise file_error(path, None, f"is damaged ({error}); delete the store and run again") from error
        chunk = VLenUTF8().decode(content) if dtype.hasobject else np.frombuffer(content, dtype)
        parts.append(chunk[max(start - first, 0) : stop - first])
    return np.concatenate(parts)
