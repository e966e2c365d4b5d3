"""The cells of a table, from delimited text, a spreadsheet, Parquet or a DataFrame."""

import io
import itertools
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as pacsv
import pyarrow.parquet as pq

from raypipe.errors import InputError, file_error
from raypipe.files.headers import Column, Header, best_header, check_header, match_titles, text_header
from raypipe.files.inputs import Input
from raypipe.files.lines import Lines, Mask, Rows, line_blocks, matches, whole_groups
from raypipe.files.text import check_unpacked, first_bytes, head_lines

BATCH_ROWS = 1 << 17


class RowBatch(NamedTuple):
    """A batch of rows: one array for each of the header's matches."""

    rows: Rows
    header: Header
    arrays: list[pa.Array]


def container(path: Path) -> str:
    """What holds the table: parquet, xlsx or text."""
    return {b"PAR1": "parquet", b"PK\x03\x04": "xlsx"}.get(first_bytes(path, 4), "text")


def find_header(source: Input, columns: Sequence[Column]) -> Header:
    """The titles that best fit some columns, whether or not they lack any."""
    if source.content is not None:
        return best_header([(0, "", list(map(str, _frame(source).columns)))], columns)
    kind = container(source.path)
    if kind == "text":
        return text_header(head_lines(source.path, source.options.encoding), columns)
    with _refusing_damage(source.path, kind):
        if kind == "parquet":
            return best_header([(0, "", pq.read_schema(source.path).names)], columns)
        return best_header(((row, "", titles) for row, titles in enumerate(sheet_rows(source.path))), columns)


def read_cells(source: Input, columns: Sequence[Column], what: str) -> Iterator[RowBatch]:
    """At least one batch, which may have no rows."""
    path, encoding, header = source.path, source.options.encoding, find_header(source, columns)
    kind = "DataFrame" if source.content is not None else container(path)
    check_header(path, header, columns, what, unit={"text": "line", "xlsx": "row"}.get(kind, ""))
    if kind == "text":
        for lines in whole_groups(line_blocks(path, encoding), lambda lines: _record_starts(lines, header)):
            yield split_lines(lines[lines.lines > header.row + 1], header)
    elif kind == "DataFrame":
        yield _frame_cells(source, header)
    else:
        with _refusing_damage(path, kind):
            yield from (_parquet_cells if kind == "parquet" else _sheet_cells)(path, header)


def untitled_cells(
    lines: Lines, delimiter: str, titles: Sequence[str], columns: Sequence[Column], what: str
) -> RowBatch:
    """Lines without a header, under titles that are known otherwise. A line may lack the last fields."""
    header = Header(-1, delimiter, len(titles), match_titles(titles, columns), titles)
    check_header(lines.path, header, columns, what, unit="")
    words = lines.words(delimiter)
    lines.refuse_lines(matches(words[len(titles)], "."), f"expected no more than {' '.join(titles)}")
    return RowBatch(lines, header, [words[match.position] for match in header.matches])


@contextmanager
def _refusing_damage(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the two libraries raise many types for a damaged file
        raise file_error(path, None, f"is not a readable {kind} file: {error}") from error


def _toggles(lines: Lines, header: Header) -> Mask:
    """The lines that open a quoted field and leave it open, or close one that was open."""
    odd = pc.count_substring(lines.text, '"').to_numpy() % 2 == 1
    if odd.any():
        mark = f"[{header.delimiter}]"
        odd &= lines.matching(rf'(^|{mark})"|"({mark}|$)') & (lines.lines > header.row + 1)
    return odd


def _record_starts(lines: Lines, header: Header) -> Mask:
    """The lines that do not continue a quoted field."""
    toggles = _toggles(lines, header)
    return np.equal((np.cumsum(toggles) - toggles) % 2, 0)


def split_lines(lines: Lines, header: Header) -> RowBatch:
    """Lines of delimited text as cells. Empty rows and comments are passed over."""
    if (toggles := _toggles(lines, header)).sum() % 2:
        lines.refuse_lines(toggles & (np.cumsum(toggles) == toggles.sum()), "a quotation mark is not closed")
    lines = lines[~(_record_starts(lines, header) & lines.matching(r'^([\s,;|"]*$|#($|[\s#]))'))]
    rows = Rows(lines.path, lines.lines[_record_starts(lines, header)])
    if not len(lines):
        return RowBatch(rows, header, [pa.array([], pa.string()) for _ in header.matches])
    if header.delimiter == " ":
        lines = lines.replaced(r"^\s+|\s+$", "").replaced(r"\s+", " ")
    table = _parsed(lines, rows, header, strict=False)
    if table is None:
        # Spreadsheets add empty fields at the end of a row.
        mark, others = header.delimiter, min(header.width - 1, 200)
        field = rf'(?:"[^"]*")*[^{mark}]*'
        lines = lines.replaced(rf"^((?:{field}[{mark}]){{{others}}}{field})[{mark} ]+$", r"\1")
        table = _parsed(lines, rows, header, strict=True)
    assert table is not None
    return RowBatch(rows, header, [table[str(match.position)].combine_chunks() for match in header.matches])


def _parsed(lines: Lines, rows: Rows, header: Header, strict: bool) -> pa.Table | None:
    wrong: list[Any] = []

    def note(row: Any) -> str:
        wrong.append(row)
        return "error"

    data = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines.text), "\n")[0].as_buffer()
    names, wanted = [str(index) for index in range(header.width)], {str(match.position) for match in header.matches}
    try:
        table = pacsv.read_csv(
            io.BytesIO(data.to_pybytes() + b"\n"),
            pacsv.ReadOptions(column_names=names, use_threads=False, block_size=data.size + 16),
            pacsv.ParseOptions(delimiter=header.delimiter, newlines_in_values=True, invalid_row_handler=note),
            pacsv.ConvertOptions(column_types=dict.fromkeys(wanted, pa.string()), include_columns=sorted(wanted)),
        )
    except pa.ArrowInvalid as error:
        if not strict:
            return None
        if not wrong:
            raise file_error(
                lines.path, int(lines.lines[0]), f"the table cannot be read from here on: {error}"
            ) from None
        line = int(rows.lines[min(wrong[0].number, len(rows.lines)) - 1])
        cause = f"found {wrong[0].actual_columns} fields where the header has {header.width}"
        raise file_error(lines.path, line, cause) from None
    if len(table) != len(rows.lines):
        lines.refuse_lines(lines.matching('"'), "the quotation marks from here on do not pair up")
    return table


def _frame(source: Input) -> Any:
    """A DataFrame with its index as columns, if that has names."""
    import pandas as pd

    frame = source.content
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"expected a path, a DataFrame or one of ObsPy's objects, not {type(frame).__name__}")
    return frame.reset_index([name for name in frame.index.names if name is not None and name not in frame])


def _frame_cells(source: Input, header: Header) -> RowBatch:
    frame, arrays = _frame(source), []
    for match in header.matches:
        column = frame.iloc[:, match.position]
        try:
            array = pa.array(column, from_pandas=True)
        except (pa.ArrowException, OverflowError):  # mixed types, or ObsPy's times
            array = pa.array(column.map(str, na_action="ignore"), pa.string(), from_pandas=True)
        arrays.append(array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array)
    return RowBatch(Rows(source.path, np.arange(len(frame)) + 1, "row"), header, arrays)


def _parquet_cells(path: Path, header: Header) -> Iterator[RowBatch]:
    with pq.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20) as file:
        titles, metadata = file.schema_arrow.names, file.metadata
        check_unpacked(path, sum(metadata.row_group(index).total_byte_size for index in range(metadata.num_row_groups)))
        wanted, first = [titles[match.position] for match in header.matches], 1
        batches = file.iter_batches(BATCH_ROWS, columns=wanted, use_threads=False)
        for batch in batches if metadata.num_rows else [pa.RecordBatch.from_pylist([], file.schema_arrow)]:
            yield RowBatch(
                Rows(path, np.arange(first, first + len(batch)), "row"), header, [batch[name] for name in wanted]
            )
            first += len(batch)


def sheet_rows(path: Path) -> Iterator[list[str]]:
    """The rows of a workbook's first sheet, as text. A formula gives its last value."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        check_unpacked(path, sum(member.file_size for member in archive.infolist()))
    with path.open("rb") as file:
        sheet = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets[0]
        sheet.reset_dimensions()
        for row in sheet.iter_rows(values_only=True):
            yield ["" if cell is None else str(cell) for cell in row]


def _sheet_cells(path: Path, header: Header) -> Iterator[RowBatch]:
    numbered = itertools.islice(enumerate(sheet_rows(path), 1), header.row + 1, None)
    filled = ((number, row + [""] * header.width) for number, row in numbered if "".join(row).strip())
    while True:
        batch = list(itertools.islice(filled, BATCH_ROWS))
        arrays = [pa.array([row[match.position] for _, row in batch], pa.string()) for match in header.matches]
        yield RowBatch(Rows(path, np.array([number for number, _ in batch], np.int64), "row"), header, arrays)
        if len(batch) < BATCH_ROWS:
            return
