"""Lines of numbers, as the files of small models have them."""

import numpy as np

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


def all_numbers(lines: Lines, name: str) -> Floats:
    """Every word of some lines, in order."""
    words = lines.words()
    return Rows(lines.path, np.repeat(lines.lines, words.counts)).numbers(words.every, name)


def model_table(source: Input, columns: tuple[Column, ...], titles: tuple[str, ...] | None) -> tuple[Rows, Table]:
    """A table with a header, or with `titles` in the place of one."""
    if titles is None or source.content is not None or container(source.path) != "text":
        return read_whole_table(source, columns, "a model")
    lines = number_lines(source)
    cells = untitled_cells(lines, " ", titles, (*columns, Column("skip", "text", "skip")), "a model")
    table = Converter(source).convert(cells)
    return lines, {name: values for name, values in table.items() if name != "skip"}


def number_lines(source: Input) -> Lines:
    """The lines from the first that starts with a number, with spaces between their fields."""
    lines = data_lines(source).replaced("[;|]" if source.options.decimal == "," else "[,;|]", " ")
    first = int(np.append(lines.matching(r"^\s*[-+.]?\d"), True).argmax())
    if first:
        source.note("not used", f"{first} lines above the numbers")
    return lines[first:]
