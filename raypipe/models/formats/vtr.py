"""VTK's rectilinear grids in XML, `.vtr`: values at the nodes or in the cells, with x running fastest."""

import base64
import lzma
import re
import zlib
from typing import Any

import numpy as np
import xarray as xr
from lxml import etree

from raypipe.files.inputs import Input
from raypipe.limits.memory import check_fits
from raypipe.models.checks import Floats
from raypipe.models.formats.mesh_fields import checked_velocities, file_axes, mesh_velocities
from raypipe.models.formats.meshes import in_km, in_our_units
from raypipe.settings.models import ModelSettings

_DECOMPRESSORS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
_DAMAGE = (ValueError, TypeError, IndexError, OverflowError, EOFError, zlib.error, lzma.LZMAError)


class VtkFile:
    """The elements of a file, and its arrays however they are encoded."""

    def __init__(self, source: Input) -> None:
        self.source = source
        markup, *appended = re.split(rb"(<AppendedData[^>]{0,200}>)\s*_", source.path.read_bytes(), maxsplit=1)
        if b"<!ENTITY" in markup:
            raise source.error("declares an XML entity, and entities are not expanded")
        if appended:  # raw bytes are no XML
            markup += appended[0] + b"</AppendedData></VTKFile>"
        self.appended = appended[-1] if appended else b""
        parser = etree.XMLParser(resolve_entities=False, no_network=True, huge_tree=True, remove_comments=True)
        try:
            self.root = etree.fromstring(markup, parser)
        except etree.XMLSyntaxError as error:
            raise source.error(f"is not well-formed XML: {error.msg:.100}", error.lineno or None) from None
        self.compressor = self.root.get("compressor")
        if self.compressor and self.compressor not in _DECOMPRESSORS:
            raise source.error(f"is compressed by {self.compressor:.40}; save it with zlib, LZMA or none")

    def array(self, element: Any, count: int) -> Floats:
        try:
            values = self._values(element, count)
        except _DAMAGE as error:
            raise self.source.error(f"this array cannot be read: {error!s:.100}", element.sourceline) from None
        if len(values) != count:
            raise self.source.error(f"this array has {len(values):,} values, and needs {count:,}", element.sourceline)
        with np.errstate(invalid="ignore"):
            return values.astype(float)

    def _values(self, element: Any, count: int) -> np.ndarray:
        if element.get("format") == "ascii":
            return np.array((element.text or "").split(), float)
        kind, header_kind = self._type(element.get("type")), self._type(self.root.get("header_type", "UInt32"))
        if element.get("format") != "appended":
            data = _from_base64((element.text or "").encode())
        elif self.root.find("AppendedData[@encoding='raw']") is not None:
            data = self.appended[int(element.get("offset")) :]
        else:
            start, offsets = int(element.get("offset")), map(int, self.root.xpath("//DataArray/@offset"))
            stop = min((each for each in offsets if each > start), default=None)
            data = _from_base64(self.appended[start:stop].partition(b"<")[0])
        first = int(np.frombuffer(data, header_kind, 1)[0])
        if not self.compressor:  # the header is the number of bytes
            return np.frombuffer(data, kind, first // kind.itemsize, header_kind.itemsize)
        # The header is the number of blocks, the full size of a block and of the last, and the packed size of each.
        sizes = np.frombuffer(data, header_kind, 3 + first)[3:].astype(np.int64)
        ends = (3 + first) * header_kind.itemsize + np.cumsum(sizes)
        unpacked, room = bytearray(), count * kind.itemsize
        for start, stop in zip(ends - sizes, ends, strict=True):
            unpacked += _DECOMPRESSORS[self.compressor]().decompress(data[start:stop], room + 1 - len(unpacked))
            if len(unpacked) > room:
                raise ValueError("it is longer than its grid")
        return np.frombuffer(unpacked, kind)

    def _type(self, name: str | None) -> np.dtype:
        if not re.fullmatch(r"Float(32|64)|U?Int(8|16|32|64)", str(name)):
            raise ValueError(f"{name} is no type of number")
        return np.dtype(str(name).lower()).newbyteorder(">" if self.root.get("byte_order") == "BigEndian" else "<")


def _from_base64(text: bytes) -> bytes:
    """A header may be encoded apart from its data, with padding between them."""
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))


def read_vtr(source: Input, settings: ModelSettings) -> xr.Dataset:
    file = VtkFile(source)
    pieces = file.root.findall("RectilinearGrid/Piece")
    if len(pieces) != 1:
        raise source.error(f"must be a RectilinearGrid in one piece, and has {len(pieces)}")
    extent, coordinates = pieces[0].get("Extent", ""), pieces[0].findall("Coordinates/DataArray")
    if (
        not re.fullmatch(r"(\s*-?\d{1,9}\b){6}\s*", extent)
        or len(re.findall(r"\S+", extent)) != 6
        or len(coordinates) != 3
    ):
        raise source.error(
            "needs an Extent of six whole numbers, and three arrays of coordinates", pieces[0].sourceline
        )
    shape = (np.diff(np.array(extent.split(), int).reshape(3, 2)).ravel() + 1).tolist()
    sizes = [size for size in shape if size > 1]
    if len(sizes) < 2:
        raise source.error("must have two nodes or more along two or three axes", pieces[0].sourceline)
    check_fits(str(source.path), int(np.prod(sizes, dtype=float)), 64)
    faces = [file.array(each, size) for each, size in zip(coordinates, shape, strict=True) if size > 1]
    counts = {"node": int(np.prod(sizes)), "cell": int(np.prod(np.subtract(sizes, 1)))}
    arrays = {}
    for place, tag in (("node", "PointData"), ("cell", "CellData")):
        for element in pieces[0].iterfind(f"{tag}/DataArray"):
            if element.get("NumberOfComponents", "1") == "1" and element.get("type") != "String":
                arrays[element.get("Name", place)] = place, file.array(element, counts[place])
            else:
                source.leave_out(1, f"the variable {element.get('Name')}")
    velocities = mesh_velocities(source, xr.Dataset(arrays), settings)
    is_in_cells = next(iter(velocities.values())).dims == ("cell",)
    values = {
        name: each.values.reshape(np.subtract(sizes, is_in_cells), order="F") for name, each in velocities.items()
    }
    with np.errstate(all="ignore"):
        profile = next(iter(values.values())).reshape(-1, sizes[-1] - is_in_cells).mean(axis=0)
    last = faces[-1][:-1] / 2 + faces[-1][1:] / 2 if is_in_cells else faces[-1]
    axes = {}
    for at, (dim, sign) in enumerate(file_axes(source, settings, len(sizes), last, profile)):
        axes[dim] = in_km(source, xr.DataArray(sign * faces[at], name=dim), is_mesh=True)
        if is_in_cells:
            axes[dim], cell = _nodes_in_cells(axes[dim])
            values = {name: each.take(cell, at) for name, each in values.items()}
    values = checked_velocities(source, values, source.options.speed_unit, settings)
    attrs = {"interpolation": "cells" if is_in_cells else "linear"}
    return in_our_units(xr.Dataset({name: (tuple(axes), each) for name, each in values.items()}, axes, attrs), source)


def _nodes_in_cells(faces: Floats) -> tuple[Floats, np.ndarray]:
    """Nodes from end to end, with each inner face halfway between two of them; and the cell of each."""
    widths, cells = np.diff(faces), np.arange(len(faces) - 1)
    if np.allclose(widths, widths[0], rtol=1e-4, atol=0):
        return np.concatenate([faces[:1], faces[:-1] + widths / 2, faces[-1:]]), np.pad(cells, 1, "edge")
    reach = np.sign(widths[0]) * np.minimum(np.abs(widths[:-1]), np.abs(widths[1:])) / 4
    beside = faces[1:-1, None] + reach[:, None] * (-1, 1)
    return np.concatenate([faces[:1], beside.ravel(), faces[-1:]]), cells.repeat(2)
