"""The chunk files of one-dimensional arrays, written and read with zarr's codecs but without its pipeline.

That pipeline's conversions and checks would take half the time of a large run. The files are the same.
"""

import json
from functools import lru_cache
from pathlib import Path
from typing import Any, Final

import numpy as np
import pyarrow as pa
from numcodecs import VLenUTF8, blosc
from numpy.typing import NDArray

from raypipe.files.checksums import checked_bytes, damage_error
from raypipe.numerics.kernel import Integers, kernel
from raypipe.results.columns import blank, factorized

COMPRESSOR: Final = "lz4"
LEVEL = 9
# With fewer texts than this, making each as a Python string is quicker than loading a kernel.
_MANY_TEXTS = 50_000

blosc.use_threads = False


def _file_of(array: Path, name: str) -> bytes:
    if (content := checked_bytes(array, name)) is None:
        raise damage_error(array, f"{name} is missing")
    return content


def metadata(path: Path) -> dict[str, Any]:
    return dict(json.loads(_file_of(path, "zarr.json")))


def chunking(array: dict[str, Any]) -> tuple[int, np.dtype[Any]]:
    dtype = np.dtype(object if array["data_type"] == "string" else array["data_type"]).newbyteorder("<")
    return array["chunk_grid"]["configuration"]["chunk_shape"][0], dtype


def is_shuffled(name: str, dtype: np.dtype[Any]) -> bool:
    """Sorting the bytes by their place helps with numbers that vary, but hides those that repeat whole."""
    return dtype.kind not in "OU" and not name.startswith(("station_", "event_", "distance_", "azimuth", "arc_deg"))


def encoded(name: str, values: NDArray[Any]) -> bytes:
    """The file of a chunk. Dates go as whole microseconds."""
    if values.dtype.kind in "OUT":
        return bytes(
            blosc.compress(
                _text_bytes(values.astype(object, copy=False).ravel()), COMPRESSOR.encode(), LEVEL, blosc.NOSHUFFLE
            )
        )
    values = np.ascontiguousarray(
        values.astype("M8[us]", copy=False).view(np.int64) if values.dtype.kind == "M" else values
    ).ravel()
    bits = values.view(f"u{min(values.itemsize, 8)}")
    if len(bits) and bits[0] == bits[len(bits) // 2] == bits[-1] and (bits == bits[0]).all():
        return _constant(values[:1].tobytes(), values.dtype, len(values))
    shuffle = blosc.SHUFFLE if is_shuffled(name, values.dtype) else blosc.NOSHUFFLE
    return bytes(blosc.compress(values, COMPRESSOR.encode(), LEVEL, shuffle))


@lru_cache(maxsize=32)
def _constant(value: bytes, dtype: np.dtype[Any], count: int) -> bytes:
    """Many columns are blank throughout."""
    return bytes(blosc.compress(np.frombuffer(value, dtype).repeat(count), COMPRESSOR.encode(), LEVEL, blosc.NOSHUFFLE))


def _text_bytes(text: NDArray[np.object_]) -> bytes:
    """zarr's vlen-utf8: the count, then each text after its length. Each distinct text is encoded once."""
    codes, labels = factorized(text)
    items = [
        len(raw).to_bytes(4, "little") + raw for raw in (str(label).encode("utf-8", "replace") for label in labels)
    ]
    count = len(text).to_bytes(4, "little")
    if len(items) < 2:
        return count + b"".join(items) * len(text)
    joined = pa.array(items, pa.large_binary()).take(codes)
    return count + joined.buffers()[2].to_pybytes()[: joined.total_values_length]


def decoded(content: bytes, dtype: np.dtype[Any]) -> NDArray[Any]:
    raw = blosc.decompress(content)
    if not dtype.hasobject:
        return np.frombuffer(raw, np.int64).view(dtype) if dtype.kind == "M" else np.frombuffer(raw, dtype)
    count = int.from_bytes(raw[:4], "little")
    if not _MANY_TEXTS <= count <= len(raw) // 4:
        return VLenUTF8().decode(raw)
    if len(raw) == 4 + 4 * count:
        return blank(count, dtype)
    starts = np.empty(count + 1, np.int64)
    if not _find_texts(np.frombuffer(raw, np.uint8), starts):
        raise RuntimeError("its texts run past its end")
    coded = pa.LargeBinaryArray.from_buffers(
        pa.large_binary(), count, [None, pa.py_buffer(starts), pa.py_buffer(raw)]
    ).dictionary_encode()
    return np.array([item[4:].decode() for item in coded.dictionary.to_pylist()], object)[coded.indices.to_numpy()]


@kernel()
def _find_texts(raw: NDArray[np.uint8], starts: Integers) -> bool:
    """Where each text starts, with its length. False if the lengths do not fit."""
    at = 4
    for index in range(len(starts) - 1):
        if at + 4 > len(raw):
            return False
        starts[index] = at
        at += 4 + raw[at] + 256 * (raw[at + 1] + 256 * (raw[at + 2] + 256 * np.int64(raw[at + 3])))
    starts[len(starts) - 1] = at
    return at == len(raw)


def padded(values: NDArray[Any], size: int) -> NDArray[Any]:
    """An array's last chunk is as long as the others."""
    return values if len(values) == size else np.append(values, blank(size - len(values), values.dtype))


def write_column(path: Path, start: int, values: NDArray[Any]) -> None:
    """`start` is that of a chunk, and the values reach the end of a chunk or of the array."""
    size, dtype = chunking(metadata(path))
    (path / "c").mkdir(exist_ok=True)
    for first in range(0, len(values), size):
        chunk = padded(np.asarray(values[first : first + size], dtype), size)
        (path / "c" / str((start + first) // size)).write_bytes(encoded(path.name, chunk))


def read_column(path: Path, array: dict[str, Any], rows: slice) -> NDArray[Any]:
    (size, dtype), (start, stop, _) = chunking(array), rows.indices(array["shape"][0])
    parts = []
    for first in range(start - start % size, stop if stop > start else 0, size):
        content = _file_of(path, f"c/{first // size}")
        try:
            chunk = decoded(content, dtype)
        except (RuntimeError, ValueError) as error:
            raise damage_error(path, str(error)) from error
        parts.append(chunk[max(start - first, 0) : stop - first])
    return np.concatenate([np.empty(0, dtype), *parts])
