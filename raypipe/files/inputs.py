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
    unkept: list[str] = field(default_factory=list)  # the fields of its format that have values, and are not kept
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

    def share_account(self, other: "Input") -> None:
        """Count and warn together with another file of the same list."""
        self.unkept, self._left_out, self._cautions = other.unkept, other._left_out, other._cautions

    def not_kept(self, *fields: str) -> None:
        """Name fields whose values no variable holds. `finish` warns of them."""
        self.unkept += [name for name in dict.fromkeys(fields) if name not in self.unkept]

    def finish(self) -> None:
        """Give one warning of all that is left out or not kept."""
        said = {
            "left out": "; ".join(f"{what} ({count:,})" for what, count in self._left_out.items()),
            "not kept": ", ".join(self.unkept),
        }
        if said := {label: text for label, text in said.items() if text}:
            self.facts |= said
            self.caution("; ".join(f"{label}: {text}" for label, text in said.items()))

    def summary(self) -> str:
        """The account in one line."""
        facts = (self.facts[label] for label in ("format", "counts", "extent", "units") if label in self.facts)
        return f"{self.path.name}: {'; '.join(facts)}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def span(name: str, low: float, high: float, unit: str = "") -> str:
    return f"{name} {low + 0.0:.5g}" + f" to {high + 0.0:.5g}" * bool(high != low) + unit
