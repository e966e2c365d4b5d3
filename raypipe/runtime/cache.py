"""Arrays that are kept in a folder by name, and are mapped into memory once they have been checked.

Each is a .npy file, followed by the CRC-32 of its name and its content.
"""

import io
import os
import zlib
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from raypipe.files.warnings import warn
from raypipe.numerics.kernel import Singles
from raypipe.runtime.digests import digest
from raypipe.runtime.files import replacing

_SUFFIX = ".crc32.npy"
_CRC_BYTES, _BLOCK_BYTES = 4, 1 << 20


@dataclass(frozen=True)
class FolderCache:
    folder: Path
    job: str = ""  # a process checks each file once for each job, however many chunks use it

    def _path(self, name: str) -> Path:
        return self.folder / f"{digest(name)}{_SUFFIX}"

    def get(self, name: str) -> Singles | None:
        """None for one that is missing or damaged."""
        path = self._path(name)
        try:
            stat = path.stat()
            is_usable = _is_usable(path, (self.job, stat.st_ino, stat.st_size, stat.st_mtime_ns))
            return np.asarray(np.load(path, mmap_mode="c")) if is_usable else None
        except FileNotFoundError:
            return None

    def put(self, name: str, values: Singles) -> None:
        """The bytes are written here, since `np.save` does not say why a write has failed."""
        path, header, values = self._path(name), io.BytesIO(), np.ascontiguousarray(values)
        np.lib.format.write_array_header_1_0(header, np.lib.format.header_data_from_array_1_0(values))
        crc = zlib.crc32(values.data, zlib.crc32(path.name.encode() + header.getvalue()))
        with replacing(path) as draft, draft.open("wb") as file:
            file.writelines((header.getvalue(), values.data, crc.to_bytes(_CRC_BYTES, "little")))
            file.flush()
            os.fsync(file.fileno())


def cached_files(folder: Path) -> list[Path]:
    """Those of every cache under a folder."""
    return sorted(folder.rglob(f"[!.]*{_SUFFIX}"))


def matches_checksum(path: Path) -> bool:
    crc = zlib.crc32(path.name.encode())
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size - _CRC_BYTES
        for start in range(0, size, _BLOCK_BYTES):
            crc = zlib.crc32(file.read(min(_BLOCK_BYTES, size - start)), crc)
        return file.read() == crc.to_bytes(_CRC_BYTES, "little")


@lru_cache(maxsize=1 << 16)
def _is_usable(path: Path, version: object) -> bool:
    """`version` tells a file from the one that was checked before."""
    if not (is_sound := matches_checksum(path)):
        warn(f"{path}: is damaged, and is made again")
    return is_sound
