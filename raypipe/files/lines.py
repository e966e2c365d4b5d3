"""Lines of a file as one array, and columns of text turned into values. Nothing here loops over rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from raypipe.errors import file_error
from raypipe.files.text import text_blocks

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_MISSING = pa.array(["", "-", "na", "n/a", "#n/a", "nan", "nat", "null", "none"])
NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"


def matches(text: pa.Array, pattern: str) -> Mask:
    return pc.match_substring_regex(text, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def is_missing(text: pa.Array) -> Mask:
    return pc.is_in(pc.utf8_lower(text), _MISSING).to_numpy(zero_copy_only=False)


def as_objects(text: pa.Array) -> NDArray[np.object_]:
    """Trimmed text as Python strings, each distinct one made once."""
    coded = pc.dictionary_encode(text.fill_null(""))
    distinct = pc.utf8_trim_whitespace(coded.dictionary).to_numpy(zero_copy_only=False)
    return distinct[coded.indices.to_numpy()]


def as_floats(text: pa.Array, missing: Mask | None = None) -> Floats:
    """Numbers that are known to be well formed. Empty text is NaN."""
    empty = pc.equal(text, "") if missing is None else pa.array(missing)
    return pc.cast(pc.if_else(empty, pa.scalar(None, text.type), text), pa.float64()).to_numpy(False, True)


def forward_fill(marked: Mask) -> NDArray[np.intp]:
    """For each position, the last marked one at or before it; −1 where there is none."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), -1))


@dataclass(frozen=True)
class Rows:
    """Where a set of rows came from, so that an error can name the line."""

    path: Path
    lines: NDArray[np.int64]
    unit: str = "line"

    def refuse(self, bad: Mask, cause: Callable[[int], str]) -> None:
        """Raise for the first bad row, if there is one."""
        if bad.any():
            row = int(bad.argmax())
            raise file_error(self.path, int(self.lines[row]), cause(row), self.unit)

    def numbers(self, text: pa.Array, name: str, bounds: tuple[float, float] = (-1e300, 1e300)) -> Floats:
        """A column of numbers; NaN where it is empty."""
        text = pc.utf8_trim_whitespace(text)
        try:
            values = as_floats(text)
        except pa.ArrowInvalid:
            text = pc.replace_substring(text, "\N{MINUS SIGN}", "-")
            missing = is_missing(text)
            bad = ~missing & ~matches(text, NUMBER)
            self.refuse(bad, lambda row: f"{name} is not a number: {text[row].as_py()!r:.60}")
            values = as_floats(text, missing)
        return self.within(values, name, bounds)

    def within(self, values: Floats, name: str, bounds: tuple[float, float]) -> Floats:
        span = f"outside {bounds[0]:g} to {bounds[1]:g}" if bounds[1] < 1e300 else "out of range"
        self.refuse((values < bounds[0]) | (values > bounds[1]), lambda row: f"{name} is {values[row]:g}, {span}")
        return values


@dataclass(frozen=True, kw_only=True)
class Lines(Rows):
    """Lines with their text."""

    text: pa.Array

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: Any) -> "Lines":
        text = self.text[rows] if isinstance(rows, slice) else self.text.take(np.arange(len(self))[rows])
        return replace(self, lines=self.lines[rows], text=text)

    def __add__(self, more: "Lines") -> "Lines":
        return replace(self, lines=np.append(self.lines, more.lines), text=pa.concat_arrays([self.text, more.text]))

    def matching(self, pattern: str) -> Mask:
        return matches(self.text, pattern)

    def field(self, start: int, stop: int) -> pa.Array:
        """A fixed-width field, trimmed."""
        return pc.utf8_trim_whitespace(pc.utf8_slice_codeunits(self.text, start, stop))

    def replaced(self, pattern: str, replacement: str) -> "Lines":
        return replace(self, text=pc.replace_substring_regex(self.text, pattern, replacement))

    def parts(self, pattern: str, cause: str) -> dict[str, pa.Array]:
        """The pattern's named groups, trimmed. A line that does not match is refused."""
        found = pc.extract_regex(self.text, pattern)
        self.refuse_lines(found.is_null().to_numpy(zero_copy_only=False), cause)
        return {
            field.name: pc.utf8_trim_whitespace(part) for field, part in zip(found.type, found.flatten(), strict=True)
        }

    def words(self, delimiter: str = " ") -> "Words":
        text = pc.utf8_trim_whitespace(self.text)
        return Words(pc.utf8_split_whitespace(text) if delimiter == " " else pc.split_pattern(text, delimiter))

    def fortran(self, start: int, stop: int, decimals: int, name: str) -> Floats:
        """A fixed-width number, whose decimal point may be implied."""
        text = self.field(start, stop)
        values = self.numbers(pc.utf8_trim(text, "*"), name)
        return np.where(matches(text, r"\."), values, values / 10**decimals)

    def refuse_lines(self, bad: Mask, cause: str) -> None:
        self.refuse(bad, lambda row: f"{cause}: {self.text[row].as_py().strip()!r:.70}")


class Words:
    """The words of some lines, column by column."""

    def __init__(self, lists: pa.Array) -> None:
        self._starts, self.every = lists.offsets.to_numpy()[:-1], lists.values
        self.counts: NDArray[np.int32] = pc.list_value_length(lists).to_numpy()

    def __getitem__(self, place: int | NDArray[np.intp]) -> pa.Array:
        """Each line's word at one place, or at its own; empty where the line is too short."""
        found = self.every.take(pa.array(self._starts + place, mask=place >= self.counts))
        return pc.utf8_trim(found.fill_null(""), ' \t"')


def all_lines(path: Path, encoding: str | None = None) -> Lines:
    """A file that is small enough to hold, such as a station list."""
    return sum(spaced_blocks(path, encoding), Lines(path, np.empty(0, np.int64), text=pa.array([], pa.string())))


def line_blocks(path: Path, encoding: str | None = None) -> Iterator[Lines]:
    """A text file, block by block."""
    for first, block in text_blocks(path, encoding):
        text = pc.split_pattern(pa.array([block]), "\n").flatten()
        yield Lines(path, np.arange(first, first + len(text)), text=text)


def spaced_blocks(path: Path, encoding: str | None = None) -> Iterator[Lines]:
    """A file whose fields are parted by spaces. Text that has been through a web page has no-break ones among them."""
    for lines in line_blocks(path, encoding):
        yield replace(lines, text=pc.replace_substring(lines.text, "\N{NO-BREAK SPACE}", " "))


def whole_groups(blocks: Iterator[Lines], starts_group: Callable[[Lines], Mask]) -> Iterator[Lines]:
    """The same lines, cut only where a group starts: an event, say, with its picks."""
    held = next(blocks, None)
    for block in blocks:
        assert held is not None
        held += block
        if cut := int(forward_fill(starts_group(held))[-1].clip(0)):
            yield held[:cut]
            held = held[cut:]
    if held is not None:
        yield held
