"""XML as tables, in memory that does not grow with the file.

The parser is fed a piece at a time. The records that are complete are taken out of its tree, and a stylesheet writes
the fields that a reader wants as delimited text, so no Python runs for each element.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from lxml import etree

from raypipe.files.inputs import Input
from raypipe.files.lines import Rows, Words
from raypipe.files.text import text_pieces

_PIECE_CHARACTERS = 1 << 20
# Characters for private use, which end a field, a row and a table.
_FIELD, _ROW, _TABLE = "\ue000", "\ue001", "\ue002"
_ENTITY = "<!ENTITY"
_NAME, _LONGEST_NAME = re.compile(r"\w+"), 64
# Half of the nodes of an indented file are its indents.
_LEAN_TREE = {"remove_comments": True, "remove_blank_text": True}


class Select(NamedTuple):
    """A table: the path from a record down to the elements that are its rows, and from those to each field."""

    path: str
    fields: Mapping[str, str]


class Selected(NamedTuple):
    rows: Rows
    fields: dict[str, pa.Array]
    parent: np.ndarray  # of each row, the number within the batch of the record that holds it


def root_name(head: str) -> str | None:
    """The name of the first element, if the text is the start of XML."""
    start = re.match(
        r"(?s)\s*(?:<\?.*?\?>\s*|<!--.*?-->\s*|<!DOCTYPE[^[>]*(?:\[.*?\]\s*)?>\s*)*+<(?:[\w.-]+:)?(\w+)", head
    )
    return start and start[1]


def read_xml(source: Input, tables: Sequence[Select], keep: Sequence[str] = ()) -> Iterator[list[Selected]]:
    """Batches of the tables. Each path starts with the name of a record, which holds all that its fields need.

    `keep` names attributes of a record's parent that are copied to the record. The input is told of the elements in the
    records that no table reads.
    """
    names = sorted({"{*}" + table.path.partition("/")[0] for table in tables})
    parser = etree.XMLPullParser(("end",), tag=names, resolve_entities=False, no_network=True, **_LEAN_TREE)
    stylesheets: dict[str | None, Any] = {}
    absent = {name for table in tables for path in table.fields.values() for name in _NAME.findall(path)}
    absent -= {f"parent_{name}" for name in keep}  # these are added to the records, and are not in the file
    for piece in _fed(source, parser):
        if met := {name for name in absent if name in piece}:
            absent, stylesheets = absent - met, {}
        records = [element for _, element in parser.read_events() if not _is_own_field(element)]
        if not records:
            continue
        namespace = etree.QName(records[0]).namespace
        batch = etree.Element("batch")
        for record in records:
            holder = record.getparent()
            for name in keep if holder is not None else ():
                record.set(f"parent_{name}", holder.get(name, ""))
            if holder is not None:
                batch.append(record)
        if namespace not in stylesheets:
            try:
                stylesheets[namespace] = _stylesheet(tables, namespace, absent)
            except ValueError:
                raise source.error(f"its namespace is no URI: {namespace!r:.80}", records[0].sourceline) from None
        texts = str(stylesheets[namespace](batch)).split(_TABLE)
        if len(texts) != len(tables) + 1:
            raise source.error("holds characters for private use, which are not read", records[0].sourceline)
        source.not_kept(*sorted(set(texts[-1].split())))
        yield [_selected(source, batch, namespace, table, text) for table, text in zip(tables, texts, strict=False)]


def _is_own_field(element: Any) -> bool:
    """SeisComP's amplitude has its value in another of that name."""
    return element.getparent() is not None and element.getparent().tag == element.tag


def _fed(source: Input, parser: Any) -> Iterator[str]:
    """Feed the parser, and pause after each piece. That is given with the end of the last, so no name is cut."""
    tail = ""
    try:
        for line, piece in text_pieces(source.path, source.options.encoding, _PIECE_CHARACTERS):
            if (at := (tail + piece).find(_ENTITY)) >= 0:
                where = line + piece.count("\n", 0, max(at - len(tail), 0))
                raise source.error("declares an XML entity, and entities are not expanded", where)
            if not tail:  # the text is decoded already, whatever its declaration says
                piece = re.sub(r"^(\s*)<\?xml\s[^>]*>", r"\1", piece)
            parser.feed(piece.encode())
            yield tail + piece
            tail = piece[-_LONGEST_NAME:] or " "
        parser.close()
    except etree.XMLSyntaxError as error:
        cause = re.sub(r", line \d+, column \d+.*", "", str(error.msg))
        raise source.error(f"is not well-formed XML: {cause}", error.lineno or None) from None
    yield ""


def _qualified(path: str, namespace: str | None) -> str:
    return re.sub(r"(?<![@\w])(?=[A-Za-z])", "n:", path) if namespace else path


def _stylesheet(tables: Sequence[Select], namespace: str | None, absent: set[str]) -> Any:
    """Each field costs a search in every row, so those with a name that the file has not had yet are left blank."""

    def value(path: str) -> str:
        is_absent = absent.intersection(_NAME.findall(path))
        return "" if is_absent else f'<x:value-of select="{_qualified(path, namespace)}"/>'

    loops = []
    for table in tables:
        record, _, rest = _qualified(table.path, namespace).partition("/")
        row = _FIELD.join(['<x:value-of select="$record"/>', *map(value, table.fields.values())]) + _ROW
        rows = f'<x:for-each select="{rest or "."}">{row}</x:for-each>'
        loops.append(
            f'<x:for-each select="{record}"><x:variable name="record" select="position()"/>{rows}</x:for-each>'
        )
    sheet = etree.Element(
        "{http://www.w3.org/1999/XSL/Transform}stylesheet",
        version="1.0",
        nsmap={"x": "http://www.w3.org/1999/XSL/Transform"} | ({"n": namespace} if namespace else {}),
    )
    template = _TABLE.join([*loops, _unread(tables, namespace)])
    body = f'<x:output method="text" encoding="UTF-8"/><x:template match="/*">{template}</x:template>'
    text = etree.tostring(sheet, encoding="unicode").removesuffix("/>") + f">{body}</x:stylesheet>"
    return etree.XSLT(etree.XML(text), access_control=etree.XSLTAccessControl.DENY_ALL)


def _unread(tables: Sequence[Select], namespace: str | None) -> str:
    """The part of a stylesheet that writes the path of each kind of element that is there and is not read."""
    children: dict[str, set[str]] = defaultdict(set)
    for table in tables:
        for field in (*table.fields.values(), "."):
            steps = [step for step in f"{table.path}/{field}".split("/") if step[0] not in ".@"]
            for depth in range(1, len(steps)) if not field.startswith("..") else ():
                children["/".join(steps[:depth])].add(steps[depth])
        children.setdefault(table.path, set())
    loops = []
    for path, read in children.items():
        is_read = " or ".join(f"self::{_qualified(name, namespace)}" for name in sorted(read)) or "false()"
        name = f"<x:value-of select=\"concat(' {path.rpartition('/')[2]}/', local-name())\"/>"
        loops.append(f'<x:for-each select="{_qualified(path, namespace)}/*[not({is_read})]">{name}</x:for-each>')
    return "".join(loops)


def _selected(source: Input, batch: Any, namespace: str | None, table: Select, text: str) -> Selected:
    path = "/".join(f"{{{namespace or ''}}}{name}" for name in table.path.split("/"))
    lines = np.array([element.sourceline for element in batch.iterfind(path)], np.int64)
    rows = pc.split_pattern(pa.array([text]), _ROW).flatten()[:-1]
    words = Words(pc.split_pattern(rows, _FIELD))
    if len(rows) != len(lines) or (words.counts != len(table.fields) + 1).any():
        raise source.error("holds characters for private use, which are not read", batch[0].sourceline)
    fields = {name: pc.utf8_trim_whitespace(words[at]) for at, name in enumerate(table.fields, 1)}
    return Selected(Rows(source.path, lines), fields, words[0].cast(pa.int64()).to_numpy() - 1)
