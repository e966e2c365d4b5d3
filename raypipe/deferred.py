"""References to our own classes and functions, which are imported only when they are used."""

import importlib
from typing import Any, NamedTuple


class Deferred(NamedTuple):
    """Unlike an import, it costs no time at start-up, and adds nothing to the code that a store depends on."""

    module: str
    name: str

    def load(self) -> Any:
        return getattr(importlib.import_module(self.module), self.name)
