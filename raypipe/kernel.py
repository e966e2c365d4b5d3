"""The one decorator behind every compiled function, and the array types that kernels take."""

import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from raypipe.version import code_digest

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Records = Any  # a structured array, or one of its records

# In a kernel `int` leaves a narrow integer narrow, and each width would be compiled anew.
wide: Callable[[Any], int] = np.int64  # type: ignore[assignment]

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _cache_folder(module: str) -> Path | None:
    """Where a module's compiled code is kept, or None if that place cannot be written.

    numba misses a change in a function from another file, so the folder is named after all the
    code that the module imports.
    """
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        root = Path(os.environ.get("NUMBA_CACHE_DIR") or home / "raypipe")
        folder = root / code_digest(module)
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder


def kernel(*, inline: bool = False, allocates: bool = False) -> Callable[[Function], Function]:
    """Compile a function: serial, free of the GIL, cached, and with strict IEEE arithmetic.

    Only a kernel that says `allocates` can make or return arrays. The others skip reference
    counting, which would cost more than their arithmetic.
    """

    def compile_lazily(function: Function) -> Function:
        folder = _cache_folder(function.__module__)
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
        try:
            options = {"nogil": True, "error_model": "numpy", "forceinline": inline, "_nrt": allocates}
            return cast(Function, numba.njit(function, cache=folder is not None, **options))
        finally:
            numba.config.CACHE_DIR = before

    return compile_lazily
