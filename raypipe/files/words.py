"""A text file as a stream of words, as C's `scanf` reads it. A `#` starts a comment."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from raypipe.errors import InputError, file_error
from raypipe.files.text import numbered_lines


class Words:
    def __init__(self, path: Path, encoding: str | None = None, first_line: int = 1, label: str | None = None) -> None:
        """`label` is a pattern for what else starts a comment."""
        self.path, self._words, self._next = path, list[str](), 0
        self._ends = [0]  # how many words there are up to the end of each line
        for number, line in numbered_lines(path, encoding):
            text = line.partition("#")[0] if label is None else re.split(f"#|{label}", line, maxsplit=1)[0]
            self._words += text.split() if number >= first_line else []
            self._ends.append(len(self._words))

    @property
    def left(self) -> int:
        return len(self._words) - self._next

    def error(self, cause: str, back: int = 1) -> InputError:
        """At the line of a word that has been read: by default the last."""
        return file_error(self.path, int(np.searchsorted(self._ends, self._next - back, "right")) or None, cause)

    def word(self, what: str) -> str:
        return self._take(1, what)[0]

    def numbers(self, count: int, what: str) -> NDArray[np.float64]:
        words = self._take(count, what)
        try:
            values = np.array(words, float)
        except ValueError:
            values = np.array([_number(word) for word in words])
        if len(wrong := np.flatnonzero(~np.isfinite(values))):
            raise self.error(f"{words[wrong[0]]!r:.40} in {what} is no number", count - wrong[0])
        return values

    def count(self, what: str) -> int:
        if not (word := self.word(what)).isdecimal() or not 0 < int(word[:12]) < 10**9:
            raise self.error(f"{what} must be a whole number above 0, not {word!r:.40}")
        return int(word)

    def rising(self, count: int, what: str) -> NDArray[np.float64]:
        values = self.numbers(count, what)
        if len(wrong := np.flatnonzero(np.diff(values) <= 0)):
            raise self.error(f"{what} do not rise at {values[wrong[0] + 1]:g}", count - wrong[0] - 1)
        return values

    def finish(self) -> None:
        if self.left:
            raise self.error("has more values than its counts allow", back=0)

    def _take(self, count: int, what: str) -> list[str]:
        if count > self.left:
            raise file_error(self.path, len(self._ends) - 1 or None, f"ends before the end of {what}")
        self._next += count
        return self._words[self._next - count : self._next]


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return np.nan
