"""Compiled kernels on disk: one file for each kernel, signature and processor.

It takes the place of numba's own cache, which is tied to the path of the source, is passed over if it cannot be
written, and has an index that two processes can write at once.
"""

import fcntl
import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from raypipe.numerics.kernel_files import cache_folder, mark_used, prune_unused

_CHECKSUM_BYTES = 32
_prune_once = cache(prune_unused)


class KernelCache(NullCache):
    """A file that is missing, damaged or cannot be written only costs a compilation."""

    turns: Path | None = None  # a folder for locks, if several processes compile side by side

    def __init__(self, name: str, fingerprint: str) -> None:
        self._name, self._fingerprint = name, fingerprint

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = self._fingerprint, str(signature), codegen.magic_tuple(), numba.__version__, sys.version_info[:2]
        return (
            cache_folder()
            / f"{self._name}.{self._fingerprint}.{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.nbc"
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            content = (path := self._path(signature, context.codegen())).read_bytes()
        except (OSError, RuntimeError):
            return None
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        mark_used(path)
        return CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # it holds addresses of this process
            return
        payload = dumps(compiled._reduce())
        with suppress(OSError, RuntimeError):
            path = self._path(signature, compiled.codegen)
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_suffix(f".{uuid.uuid4().hex}")
            try:
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
            _prune_once()

    def in_turn(self, compile_for: Callable[[Any], Any], signature: Any) -> Any:
        """Wait for another process that is compiling the same kernel, and then load it."""
        if self.turns is None:
            return compile_for(signature)
        with (self.turns / self._name).open("w") as lock:
            with suppress(OSError):  # a file system without locks costs only a second compilation
                fcntl.flock(lock, fcntl.LOCK_EX)
            return compile_for(signature)
