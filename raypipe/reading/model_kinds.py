"""Telling what kind of model a file holds, without the cost of reading it."""

import json
from pathlib import Path
from typing import Literal

from raypipe.reading.headers import Column, text_header
from raypipe.reading.text import first_bytes, head_lines

Kind = Literal["radial", "layered", "gridded"]

LAYER_COLUMNS = (
    Column("depth_km", "number", "depth top topdepth layertop z", required=True, unit="km", surely_metres=1000),
    Column("vp", "number", "vp pvelocity pspeed alpha", required=True, unit="kms"),
    Column("vs", "number", "vs svelocity sspeed beta", unit="kms"),
    Column("density", "number", "density rho"),
    Column("qp", "number", "qp"),
    Column("qs", "number", "qs"),
    Column("vp_gradient", "number", "vpgradient vpgrad dvpdz"),
    Column("vs_gradient", "number", "vsgradient vsgrad dvsdz"),
)
# netCDF, netCDF-4 and NumPy; Parquet and xlsx.
_GRID_MARKS, _TABLE_MARKS = (b"CDF", b"\x89HDF", b"\x93NUM"), (b"PAR1", b"PK\x03\x04")
NONLINLOC_HEADER = r"\s*(\d+\s+){3}(\S+\s+){6}[A-Z][A-Z_0-9]+"


def nonlinloc_files(path: Path) -> tuple[Path, Path] | None:
    """The header and the buffer, if the path is one of a NonLinLoc grid's two files."""
    return (path.with_suffix(".hdr"), path.with_suffix(".buf")) if path.suffix in (".hdr", ".buf") else None


def model_kind(path: Path, encoding: str | None = None) -> Kind:
    if path.is_dir():
        return _store_kind(path)
    mark = first_bytes(path, 4)
    if mark.startswith(_GRID_MARKS) or nonlinloc_files(path):
        return "gridded"
    if mark in _TABLE_MARKS:
        return "layered"
    head = head_lines(path, encoding)
    # A TauP file may name its columns in a title or a comment, so its suffix has a say.
    titled = len(text_header(head[:20], LAYER_COLUMNS).matches) > 1
    return "layered" if (titled and not {".nd", ".tvel"} & set(path.suffixes)) or path.suffix == ".csv" else "radial"


def _store_kind(path: Path) -> Kind:
    for name, kind in (("depth_km", "layered"), ("depth", "radial")):
        try:
            shapes = [json.loads((path / each / "zarr.json").read_bytes())["shape"] for each in (name, "vp")]
        except (OSError, ValueError, KeyError):
            continue
        if len(shapes[1]) == 1:
            return "layered" if kind == "layered" else "radial"
    return "gridded"
