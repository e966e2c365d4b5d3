"""Text files as lines, whatever their encoding, line ends or compression."""

import codecs
import gzip
import io
import itertools
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TextIO

from raypipe.errors import file_error
from raypipe.files.warnings import warn
from raypipe.limits.sizes import LINE_CHARACTERS, line_limit, unpacked_limit

BLOCK_CHARACTERS = 1 << 24
_HEAD_CHARACTERS = 1 << 18
_HEAD_BLANK_LINES = 2000

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Python reads a byte that is not UTF-8 as one of these surrogates.
_AS_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def first_bytes(path: Path, count: int) -> bytes:
    """The start of a file, as it is on disk."""
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise file_error(path, None, f"cannot be read: {error.strerror}") from error


def _encoding(start: bytes, stated: str | None) -> str:
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), stated)
    if marked is None and len(start) > 3 and b"\0\0" not in start:
        if start[1::2].count(0) > len(start) // 3:
            return "utf-16-le"
        if start[::2].count(0) > len(start) // 3:
            return "utf-16-be"
    return marked or _declared_encoding(start) or "utf-8"


def _declared_encoding(start: bytes) -> str | None:
    """The code page in an XML declaration. One that could be read as ASCII is not UTF-16, whatever it says."""
    declared = re.match(rb"""<\?xml[^>]*encoding=["']((?:iso-8859|windows|cp|latin)[-\w]+)""", start, re.IGNORECASE)
    try:
        return declared and codecs.lookup(declared[1].decode()).name
    except LookupError:
        return None


@contextmanager
def _opened(path: Path, encoding: str | None) -> Iterator[TextIO]:
    raw: IO[bytes] | gzip.GzipFile
    try:
        with gzip.open(path) if first_bytes(path, 2) == b"\x1f\x8b" else path.open("rb") as raw:
            encoding = _encoding(raw.read(128), encoding)
            raw.seek(0)
            errors = "surrogateescape" if encoding.startswith("utf-8") else "strict"
            with io.TextIOWrapper(raw, encoding=encoding, errors=errors) as file:
                yield file
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise file_error(path, None, f"the gzip data are damaged: {error}") from error
    except UnicodeError as error:
        raise file_error(path, None, f"is not {encoding} text; set `encoding` to what it is") from error


def text_blocks(
    path: Path, encoding: str | None = None, size: int | None = None, warns: bool = True
) -> Iterator[tuple[int, str]]:
    """A file, gzipped or not, in blocks of whole lines, each with the number of its first line.

    A byte-order mark settles the encoding, then `encoding`; otherwise it is UTF-8, and bytes that
    are not UTF-8 are read as Windows-1252, with a warning.
    """
    number, total = 1, 0
    with _opened(path, encoding) as file:
        while block := file.read(size or BLOCK_CHARACTERS) + file.readline(LINE_CHARACTERS + 1):
            total, lines = total + len(block), block.count("\n")
            check_unpacked(path, total, number - 1 + lines)
            _check_block(path, number, block)
            yield number, _mended(path, number, block, warns).removesuffix("\n").removesuffix("\x1a")
            number += lines


def text_pieces(path: Path, encoding: str | None, size: int, warns: bool = True) -> Iterator[tuple[int, str]]:
    """As `text_blocks`, but cut anywhere, for XML and JSON may be all on one line."""
    number, total = 1, 0
    with _opened(path, encoding) as file:
        while piece := file.read(size):
            total += len(piece)
            check_unpacked(path, total)
            yield number, _mended(path, number, piece, warns)
            number += piece.count("\n")


def check_unpacked(path: Path, size: int, lines: int = 0) -> None:
    packed = path.stat().st_size
    if lines > (limit := line_limit(packed)):
        raise file_error(path, None, f"unpacks to more than the limit of {limit:,} lines")
    if size > (limit := unpacked_limit(packed)):
        raise file_error(path, None, f"unpacks to more than the limit of {limit:,} bytes")


def _check_block(path: Path, number: int, block: str) -> None:
    if (at := block.find("\0")) >= 0:
        raise file_error(path, number + block.count("\n", 0, at), "holds a zero byte, so it is not text")
    start = 0
    while start + LINE_CHARACTERS < len(block):
        end = block.rfind("\n", start, start + LINE_CHARACTERS + 1)
        if end < 0:
            cause = f"the line is longer than the limit of {LINE_CHARACTERS:,} characters"
            raise file_error(path, number + block.count("\n", 0, start), cause)
        start = end + 1


def _mended(path: Path, number: int, block: str, warns: bool) -> str:
    if block.isascii():
        return block
    try:
        block.encode()
    except UnicodeEncodeError as error:
        cause = "is not UTF-8, and is read as Windows-1252; set `encoding` if it is something else"
        if warns:
            warn(str(file_error(path, number + block.count("\n", 0, error.start), cause)))
        block = block.translate(_AS_WESTERN)
    return block.replace("\ufeff", "")


def head_lines(path: Path, encoding: str | None = None) -> list[str]:
    """The first lines of a file, to recognise its format by."""
    return _head_of(text_blocks(path, encoding, _HEAD_CHARACTERS, warns=False)).split("\n")


def head_text(path: Path, encoding: str | None = None) -> str:
    """The start of a file, however long its lines are."""
    return _head_of(text_pieces(path, encoding, _HEAD_CHARACTERS, warns=False)).replace("\N{NO-BREAK SPACE}", " ")


def _head_of(blocks: Iterator[tuple[int, str]]) -> str:
    """It holds only so many blank lines, since a pattern that starts with any space takes quadratic time in them."""
    head = next(blocks, (1, ""))[1]
    last = next(itertools.islice(re.finditer(r"\n[^\S\n]*(?=\n)", head), _HEAD_BLANK_LINES, None), None)
    return head[: last.start()] if last else head


def numbered_lines(path: Path, encoding: str | None = None) -> Iterator[tuple[int, str]]:
    """The lines of a small file, such as a model."""
    for first, block in text_blocks(path, encoding):
        yield from enumerate(block.split("\n"), first)
