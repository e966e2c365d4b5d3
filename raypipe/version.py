"""The release number, and digests that tell one state of the code from another."""

import hashlib
import re
from functools import cache
from pathlib import Path

__version__ = "0.1.0"

_IMPORT = re.compile(rb"^\s*from (raypipe[\w.]*) import", re.MULTILINE)
# These modules decide what is made and word the errors, and compute nothing. Settings count by their values.
_WITHOUT_EFFECT = ("raypipe.config.", "raypipe.settings.", "raypipe.stages.project", "raypipe.errors")


@cache
def _source(module: str) -> bytes:
    path = Path(__file__).parent.joinpath(*module.split(".")[1:])
    return (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_bytes()


def modules_behind(*modules: str) -> set[str]:
    """Some of our modules, and all those that they import, directly or not, and that can affect a result.

    It follows `from raypipe.x import name`, which is the one form of import that the package uses. Solvers are not
    imported but named, in solvers/methods.py, so each is reached only from its own module.
    """
    reached, waiting = set(modules), list(modules)
    while waiting:
        imported = {name.decode() for name in _IMPORT.findall(_source(waiting.pop()))} - reached
        imported = {name for name in imported if not name.startswith(_WITHOUT_EFFECT)}
        reached |= imported
        waiting += imported
    return reached


@cache
def code_digest(*modules: str) -> str:
    """A digest of the source of the `modules_behind` some modules."""
    return hashlib.sha256(b"".join(_source(name) for name in sorted(modules_behind(*modules)))).hexdigest()[:16]


@cache
def package_digest() -> str:
    """A digest of all our source."""
    files = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]
