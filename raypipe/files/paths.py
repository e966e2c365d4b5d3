"""Paths and globs that users give."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

from raypipe.errors import InputError, file_error


def find_files(patterns: Iterable[str | os.PathLike[str]], folder: Path | None = None) -> list[Path]:
    """The files that paths or globs name, each glob's in sorted order. A file's own name is never a glob."""
    found: dict[Path, None] = {}
    for pattern in patterns:
        path = (folder or Path()) / pattern
        names = [pattern] if path.exists() else sorted(glob.glob(str(pattern), root_dir=folder, recursive=True))  # noqa: PTH207
        if not names:
            raise file_error(path, None, "no file matches" if glob.has_magic(str(pattern)) else "no such file")
        found |= dict.fromkeys((folder or Path()) / name for name in names)
    if not found:
        raise InputError("no file is given")
    return list(found)
