"""A digest of all that goes into a kernel's machine code.

numba sees a change only in the file that defines a kernel. It misses one in a kernel that is called from another file,
in a constant, or in the order of a record's fields. The digest covers those, and nothing else, so editing any other
code leaves the compiled kernel valid.
"""

import hashlib
import sys
from collections.abc import Iterator
from enum import EnumMeta
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, get_args

import numpy as np


def fingerprint(*roots: object) -> str:
    """The digest of some objects and of everything that they name, directly or not."""
    digest, waiting = hashlib.sha256(), list(roots)
    order_of_visit: dict[int, tuple[int, object]] = {}  # holding each object keeps its id from being used again
    while waiting:
        value = waiting.pop()
        if callable(value):
            if id(value) in order_of_visit:
                digest.update(f"<{order_of_visit[id(value)][0]}>".encode())
                continue
            order_of_visit[id(value)] = len(order_of_visit), value
        text, named = _described(value)
        digest.update(f"{text}<{len(named)}>".encode())
        waiting += named
    return digest.hexdigest()[:16]


def _described(value: Any) -> tuple[str, list[object]]:
    """An object's own content, and the objects that it refers to."""
    if hasattr(value, "compiled_from"):
        return "kernel", list(value.compiled_from)
    if isinstance(value, tuple | list) or get_args(value):
        return "sequence", list(get_args(value) or value)
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {value.tobytes().hex()}", []
    if isinstance(value, EnumMeta):
        return repr(list(value)), []
    if isinstance(value, type) and hasattr(value, "_fields"):
        record: Any = value
        fields = record.__module__, record.__name__, record._fields, record._field_defaults
        return repr(fields), list(record.__annotations__.values())
    home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None) or ""
    if home.partition(".")[0] != "raypipe":
        return f"{home} {getattr(value, '__name__', None) or value!r}", []
    if isinstance(value, FunctionType):
        return _described_function(value)
    if callable(value) or isinstance(value, ModuleType):  # such as an intrinsic, which writes LLVM's code itself
        return Path(sys.modules[home].__file__ or "").read_text("utf-8"), []
    return repr(value), []


def _described_function(function: FunctionType) -> tuple[str, list[object]]:
    codes = list(_with_nested(function.__code__))
    constants = [each for code in codes for each in code.co_consts if not isinstance(each, CodeType)]
    instructions = [(code.co_code, code.co_names, code.co_varnames) for code in codes]
    named = [function.__globals__[name] for code in codes for name in code.co_names if name in function.__globals__]
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    text = repr((instructions, constants[bool(function.__doc__) :]))
    return text, [*named, *enclosed, *(function.__defaults__ or ()), *function.__annotations__.values()]


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)
