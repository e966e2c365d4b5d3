"""An input that is being read, with an account of how it is understood."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, SupportsInt

from raypipe.errors import InputError, file_error
from raypipe.files.warnings import warn
from raypipe.settings.declaration import settings_of
from raypipe.settings.files import ReadOptions


@dataclass
class Input:
    """A file, or an object in memory that `path` merely names. `raypipe info` prints its `facts`."""

    path: Path
    options: ReadOptions = field(default_factory=ReadOptions)
    content: Any = None  # a DataFrame, a dataset or one of ObsPy's objects
    facts: dict[str, str] = field(default_factory=dict)
    _left_out: Counter[str] = field(default_factory=Counter)
    _cautions: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, given: Any, settings: object = None) -> "Input":
        """From a path or an object that a user gives, and any group of settings."""
        options = settings_of(ReadOptions, settings)
        if isinstance(given, str) or hasattr(given, "__fspath__"):
            return cls(Path(given), options)
        return cls(Path(f"the {type(given).__name__}"), options, given)

    def error(self, cause: str, line: int | None = None) -> InputError:
        return file_error(self.path, line, cause)

    def note(self, label: str, text: str) -> None:
        """Add to the account. Every block of a long file may say the same."""
        before = self.facts.get(label, "")
        if text and text not in before:
            self.facts[label] = f"{before}; {text}" if before else text

    def caution(self, cause: str) -> None:
        """Warn, once for each cause."""
        if cause not in self._cautions:
            self._cautions.add(cause)
            warn(str(self.error(cause)))

    def leave_out(self, count: SupportsInt, what: str) -> None:
        """Count what gives no row or no value. `finish` warns of it."""
        if int(count):
            self._left_out[what] += int(count)

    def finish(self) -> None:
        if self._left_out:
            counts = "; ".join(f"{what} ({count:,})" for what, count in self._left_out.items())
            self.facts["left out"] = counts
            self.caution(f"left out: {counts}")

    def summary(self) -> str:
        """The account in one line."""
        facts = (self.facts[label] for label in ("format", "counts", "extent", "units") if label in self.facts)
        return f"{self.path.name}: {'; '.join(facts)}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def span(name: str, low: float, high: float, unit: str = "") -> str:
    return f"{name} {low + 0.0:.5g}" + f" to {high + 0.0:.5g}" * bool(high != low) + unit
