"""Settings for what a file leaves ambiguous."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from raypipe.errors import InputError

_CHOICES = {"date_order": ("dmy", "mdy"), "decimal": (".", ","), "depth_unit": ("km", "m")}


@dataclass(frozen=True)
class ReadOptions:
    """Each is worked out from the file where it is None."""

    encoding: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    depth_unit: Literal["km", "m"] | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"{name} must be {choices[0]!r} or {choices[1]!r}, not {getattr(self, name)!r}")
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, TypeError):
            raise InputError(f"encoding {self.encoding!r} is not known; try cp1252 or utf-16") from None


def read_options(given: Mapping[str, Any]) -> ReadOptions:
    """The options from a public function's keywords."""
    if unknown := given.keys() - ReadOptions.__annotations__:
        raise InputError(f"there is no option {unknown.pop()!r}")
    return ReadOptions(**given)
