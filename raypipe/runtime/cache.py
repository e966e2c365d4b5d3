"""Arrays that are kept in a folder by name, and are mapped into memory and not read."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from raypipe.numerics.kernel import Singles
from raypipe.runtime.digests import digest
from raypipe.runtime.files import replacing


@dataclass(frozen=True)
class FolderCache:
    folder: Path

    def _path(self, name: str) -> Path:
        return self.folder / f"{digest(name)}.npy"

    def get(self, name: str) -> Singles | None:
        """None for one that is missing or cut short."""
        try:
            return np.asarray(np.load(self._path(name), mmap_mode="c"))
        except (FileNotFoundError, EOFError, ValueError):
            return None

    def put(self, name: str, values: Singles) -> None:
        with replacing(self._path(name)) as draft, draft.open("wb") as file:
            np.save(file, values)
            file.flush()
            os.fsync(file.fileno())
