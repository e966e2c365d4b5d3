"""The folder of compiled kernels: where it is, what its files are called, and which of them can go."""

import importlib
import os
import re
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

# A file that has not been loaded for so long is removed. Its date is renewed no more often than once a day.
UNUSED_DAYS = 30
_DAY_S = 86_400
# A kernel's module and name; its fingerprint; and a digest of the signature, the processor and the compiler.
_KERNEL_FILE = re.compile(r"(?P<module>[\w.]+?)\.(?P<name>\w+)(\.(?P<fingerprint>[0-9a-f]{16}))?\.[0-9a-f]{24}\.nbc")


def cache_folder() -> Path:
    """Raises `RuntimeError` for a user who has no home."""
    if named := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(named)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "raypipe"


def mark_used(path: Path) -> None:
    with suppress(OSError):
        if time.time() - path.stat().st_mtime > _DAY_S:
            os.utime(path)


def kernel_files() -> list[Path]:
    """The folder may hold files of others too."""
    return [path for path in cache_folder().glob("*.nbc") if _KERNEL_FILE.fullmatch(path.name)]


def prune_unused() -> None:
    for path in kernel_files():
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > UNUSED_DAYS * _DAY_S:
                path.unlink()


def prune_other_versions() -> int:
    """Remove the files that this version of the code cannot use. Returns their number."""

    @cache
    def fingerprint_of(module: str, name: str) -> str:
        try:
            return str(getattr(importlib.import_module(f"raypipe.{module}"), name).fingerprint)
        except (ImportError, AttributeError):
            return ""

    stale = []
    for path in kernel_files():
        parts = _KERNEL_FILE.fullmatch(path.name)
        if not (
            parts and parts["fingerprint"] and parts["fingerprint"] == fingerprint_of(parts["module"], parts["name"])
        ):
            stale.append(path)
            path.unlink(missing_ok=True)
    return len(stale)
