"""Tables as people save them, read into arrays of text, numbers and times."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from raypipe.errors import InputError, file_error
from raypipe.files.cells import RowBatch, read_cells
from raypipe.files.dates import DateReader
from raypipe.files.headers import UNITS_PER_KM, Column, Header, Match
from raypipe.files.inputs import Input
from raypipe.files.lines import NUMBER, Floats, Mask, Rows, as_objects, matches
from raypipe.results.columns import take

Table = dict[str, NDArray[Any]]
_TOTAL = r"(?i)^((grand |sub ?)?totals?|sum|mean|average|avg|median|count|min|max|std|all)([\s:].*)?$"
_UNIT = r"(?i)^(|-+|[(\[].*[)\]]|units?:?|text|str|string|int|integer|code|name|id|none|unitless)$"


def read_table(source: Input, columns: Sequence[Column], what: str) -> Iterator[tuple[Rows, Table]]:
    """Batches of the columns that the file has. `what` names the kind of file, for messages."""
    converter = Converter(source)
    for cells in read_cells(source, columns, what):
        table = converter.convert(cells)
        if (is_no_record := _holds_no_record(table, columns)).any():
            first = f"{cells.rows.unit} {cells.rows.lines[is_no_record.argmax()]}"
            source.leave_out(is_no_record.sum(), f"rows of units or totals, such as {first}")
            yield replace(cells.rows, lines=cells.rows.lines[~is_no_record]), take(table, ~is_no_record)
        else:
            yield cells.rows, table


def _holds_no_record(table: Table, columns: Sequence[Column]) -> Mask:
    """The rows without a time whose text is only that of units, or of totals and counts.

    Where one word names a record, as it does a station, any word may be a name.
    """
    texts, times = ([each.name for each in columns if each.kind == kind and each.required] for kind in ("text", "time"))
    if len(texts) + len(times) < 2:
        return np.zeros(0, bool)
    is_untimed = np.ones(len(table[[*texts, *times][0]]), bool)
    for name in times:
        is_untimed &= np.isnat(table[name])
    cells = [pa.array(table[name][is_untimed], pa.string()) for name in texts]
    is_total = np.any([matches(text, _TOTAL) for text in cells], axis=0)
    is_no_name = [matches(text, f"{_TOTAL}|{_UNIT}") | (is_total & matches(text, NUMBER)) for text in cells]
    is_untimed[is_untimed] = np.all(is_no_name, axis=0)
    return is_untimed


def read_whole_table(source: Input, columns: Sequence[Column], what: str) -> tuple[Rows, Table]:
    """A small table in one piece."""
    batches = list(read_table(source, columns, what))
    rows = Rows(source.path, np.concatenate([rows.lines for rows, _ in batches]), batches[0][0].unit)
    return rows, {name: np.concatenate([table[name] for _, table in batches]) for name in batches[0][1]}


def _is_text(array: pa.Array) -> bool:
    return bool(pa.types.is_string(array.type) or pa.types.is_large_string(array.type))


def _as_text(array: pa.Array) -> pa.Array:
    """A column of whole numbers becomes floats if it has a gap, and arrow would write a long one as 2.02e+13."""
    text = array.cast(pa.string())
    if not pa.types.is_floating(array.type):
        return text
    is_whole = pc.and_(pc.equal(pc.floor(array), array), pc.less(pc.abs(array), 2.0**63))
    return pc.if_else(is_whole, array.cast(pa.int64(), safe=False).cast(pa.string()), text)


class Converter:
    """Turns one file's cells into values, and remembers how it writes dates and decimals."""

    def __init__(self, source: Input) -> None:
        self.source = source
        self.decimal = source.options.decimal
        self.dates = DateReader(source.options.date_order)

    def convert(self, cells: RowBatch) -> Table:
        self._account_for(cells.header)
        arrays = [array.dictionary_decode() if pa.types.is_dictionary(array.type) else array for array in cells.arrays]
        pairs = list(zip(cells.header.matches, arrays, strict=True))
        if self.decimal is None:
            self._learn_decimal([array for match, array in pairs if match.column.kind == "number" and _is_text(array)])
        table = {}
        for match, array in pairs:
            try:
                table[match.column.name] = self._values(cells.rows, match, array)
            except InputError as error:
                if not match.column.is_detail:
                    raise
                self.source.not_kept(f"{match.column.name}, for the fault in {cells.rows.unit} {error.line or 1}")
        return table

    def _learn_decimal(self, columns: list[pa.Array]) -> None:
        """The mark is told by a number in which it cannot be separating thousands."""
        for mark in ".,":
            for text in columns:
                grouped = matches(text[:1000], rf"^\s*[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+(\s*$|[.,]\d*\s*$)")
                if (matches(text[:1000], rf"[{mark}]\d+([eE][-+]?\d+)?\s*$") & ~grouped).any():
                    self.decimal = "." if mark == "." else ","
                    return

    def _values(self, rows: Rows, match: Match, array: pa.Array) -> NDArray[Any]:
        column = match.column
        try:
            if column.kind == "number":
                return self._in_unit(rows, match, self._numbers(rows, column, array))
            if column.kind == "time" and pa.types.is_timestamp(array.type):
                return array.cast(pa.timestamp("us", array.type.tz), safe=False).to_numpy(zero_copy_only=False)
            text = _as_text(array).fill_null("")
        except pa.ArrowException:
            raise file_error(rows.path, None, f"the column {column.name} cannot be of type {array.type}") from None
        return as_objects(text) if column.kind == "text" else self.dates.read(rows, text, column.name)

    def _numbers(self, rows: Rows, column: Column, array: pa.Array) -> Floats:
        if not _is_text(array):
            return array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False, writable=True)
        text = array.fill_null("")
        if self.decimal == "," or matches(text, r"\d[,'’ \x{a0}\x{202f}]\d").any():
            text = self._plain(rows, column, pc.utf8_trim_whitespace(text))
        return rows.numbers(text, column.name)

    def _plain(self, rows: Rows, column: Column, text: pa.Array) -> pa.Array:
        """Numbers with a decimal point and nothing between thousands."""
        if self.decimal is None:
            cure = 'set `decimal` to "." or ","'
            unsure = matches(text, r"^[-+]?[1-9]\d{0,2},\d{3}$") & (column.bounds[1] > 1000)
            rows.refuse(unsure, lambda row: f"{column.name} {text[row].as_py()!r} can be read two ways; {cure}")
        point = self.decimal or ","
        group = r"['’ \x{a0}\x{202f}" + (",]" if point == "." else ".]")
        grouped = pa.array(matches(text, rf"^[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+([{point}]\d*)?$"))
        text = pc.if_else(grouped, pc.replace_substring_regex(text, group, ""), text)
        return pc.replace_substring(text, ",", ".") if point == "," else text

    def _in_unit(self, rows: Rows, match: Match, values: Floats) -> Floats:
        column, unit = match.column, self._stated_unit(match)
        if unit is None and column.surely_metres is not None:
            cure = f"set `{column.unit_setting}` to m or km, or put the unit in the header"
            doubt = f"{column.name} has no unit, and is too large for km"
            rows.refuse(values > column.surely_metres, lambda row: f"{doubt}: {values[row]:g}; {cure}")
        if unit and column.unit and unit != column.unit:
            values = values * UNITS_PER_KM[column.unit] / UNITS_PER_KM[unit]
        if match.sign < 0:
            cure = "take the hemisphere out of the title, or the signs out of the values"
            rows.refuse(values < 0, lambda row: f"{column.name} is {values[row]:g} degrees south or west; {cure}")
            values = 0 - values
        return rows.within(values, column.name, column.bounds)

    def _stated_unit(self, match: Match) -> str | None:
        """A setting outranks the title."""
        stated = getattr(self.source.options, match.column.unit_setting or "", None)
        return stated if stated in UNITS_PER_KM else match.unit

    def _account_for(self, header: Header) -> None:
        stated = []
        for match in sorted(header.matches, key=lambda match: match.position) if header.titles else ():
            title, name = header.titles[match.position].strip(), match.column.name
            unit = self._stated_unit(match) or match.column.unit or "degrees south or west" * (match.sign < 0)
            stated.append(name + f" from {title!r}" * (title != name) + f" in {unit}" * bool(unit))
        if stated:
            self.source.note("columns", ", ".join(stated))
        if header.unused:
            self.source.note("not used", unused := ", ".join(map(repr, header.unused)))
            self.source.caution(f"these columns are not used: {unused:.300}")
