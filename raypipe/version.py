"""The release number, and digests that tell one state of the code from another."""

import hashlib
import re
from functools import cache
from pathlib import Path

__version__ = "0.1.0"

_IMPORT = re.compile(rb"^\s*from (raypipe[\w.]*) import", re.MULTILINE)


@cache
def _source(module: str) -> bytes:
    path = Path(__file__).parent.joinpath(*module.split(".")[1:])
    return (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_bytes()


@cache
def code_digest(module: str) -> str:
    """Digest of one of our modules and of all that it imports from us, directly or not.

    It follows `from raypipe.x import name`, which is the one form of import that the package uses.
    """
    reached, waiting = {module}, [module]
    while waiting:
        imported = {name.decode() for name in _IMPORT.findall(_source(waiting.pop()))} - reached
        reached |= imported
        waiting += imported
    return hashlib.sha256(b"".join(_source(name) for name in sorted(reached))).hexdigest()[:16]
