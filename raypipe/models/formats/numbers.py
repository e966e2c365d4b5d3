"""Lines of numbers, as the files of small models have them."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raypipe.files.cells import container, untitled_cells
from raypipe.files.headers import Column
from raypipe.files.inputs import Input
from raypipe.files.lines import Lines, Rows, all_lines
from raypipe.files.tables import Converter, Table, read_whole_table
from raypipe.models.checks import Floats


def data_lines(source: Input) -> Lines:
    """The lines that are neither empty nor a comment, without the comments at their ends."""
    lines = all_lines(source.path, source.options.encoding).replaced("#.*", "")
    return lines[lines.matching(r"[^\s,;]")]


def number_columns(lines: Lines, names: tuple[str, ...], first: int = 0) -> dict[str, Floats]:
    """Each line's numbers under their names, from one word on."""
    words = lines.words()
    lines.refuse_lines(words.counts < first + len(names), f"expected {', '.join(names)}")
    return {name: lines.numbers(words[at], name) for at, name in enumerate(names, first)}


def known_columns(lines: Lines, names: tuple[str, ...]) -> dict[str, Floats]:
    """As `number_columns`, where none may be missing."""
    columns = number_columns(lines, names)
    for name, values in columns.items():
        lines.refuse_lines(np.isnan(values), f"{name} is missing")
    return columns


def whole_numbers(source: Input, line: Lines, names: tuple[str, ...], bounds: tuple[float, float]) -> list[int]:
    """The counts at the start of one line of a header."""
    if not len(line):
        raise source.error(f"ends before {names[0]}")
    counts = []
    for name, values in known_columns(line, names).items():
        line.refuse_lines(line.within(values, name, bounds) % 1 != 0, f"{name} must be a whole number")
        counts.append(int(values[0]))
    return counts


def all_numbers(lines: Lines, name: str, bounds: tuple[float, float] | None = None) -> Floats:
    """Every word of some lines, in order. With `bounds`, none may be missing."""
    words = lines.words()
    rows = Rows(lines.path, np.repeat(lines.lines, words.counts))
    values = rows.numbers(words.every, name)
    if bounds is not None:
        rows.refuse(np.isnan(rows.within(values, name, bounds)), lambda _: f"{name} is missing")
    return values


def separated(lines: Lines) -> Lines:
    """With a space between numbers that fill their fixed widths and touch.

    A line's last number shows their decimals.
    """
    lines = lines.replaced(r"([\d.])-", r"\1 -")
    touching = lines.matching(r"\.\d+\.")
    for decimals in range(1, 6) if touching.any() else ():
        chosen = touching & lines.matching(rf"\.\d{{{decimals}}}\s*$")
        parted = lines.replaced(rf"(\.\d{{{decimals}}})", r"\1 ")
        # Only if all the numbers then end together, or the line is damaged and must be refused as it stands.
        chosen &= parted.matching(rf"^(\s*-?\d*\.\d{{{decimals}}} )+\s*$")
        lines = replace(lines, text=pc.if_else(pa.array(chosen), parted.text, lines.text))
    return lines


def model_table(source: Input, columns: tuple[Column, ...], titles: tuple[str, ...] | None) -> tuple[Rows, Table]:
    """A table with a header, or with `titles` in the place of one."""
    if titles is None or source.content is not None or container(source.path) != "text":
        return read_whole_table(source, columns, "a model")
    lines = number_lines(source)
    untitled = ["" if title.lower() == "skip" else title for title in titles]
    lines.refuse_lines(lines.words().counts > len(titles), f"expected no more than {' '.join(titles)}")
    return lines, Converter(source).convert(untitled_cells(lines, " ", untitled, columns, "a model"))


def number_lines(source: Input) -> Lines:
    """The lines from the first that starts with a number, with spaces between their fields."""
    lines = data_lines(source).replaced("[;|]" if source.options.decimal == "," else "[,;|]", " ")
    first = int(np.append(lines.matching(r"^\s*[-+.]?\d"), True).argmax())
    if first:
        source.note("not used", f"{first} lines above the numbers")
    return lines[first:]
