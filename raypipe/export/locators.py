"""Tables of time over distance and depth, in the formats of iLoc and of LOCSAT: a file for each phase."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from raypipe.errors import InputError
from raypipe.runtime.files import replacing

_CORE = "PKPab PKPbc PKPdf PKiKP SKSac SKSdf"
_OF_ILOC = f"""
firstP firstS Pg Pb Pn P Pdif Sg Sb Sn S Sdif Lg PgPg PbPb PnPn PP SgSg SbSb SnSn SS PgS PnS PS SPg SPn SP
PcP PcS ScP ScS {_CORE} PKSab PKSbc PKSdf SKPab SKPbc SKPdf SKiKP
PKKPab PKKPbc PKKPdf PKKSab PKKSbc PKKSdf SKKPab SKKPbc SKKPdf SKKSac SKKSdf P'P'ab P'P'bc P'P'df S'S'ac S'S'df
pPg pPb pPn pP pwP pPdif pS pSdif sPg sPb sPn sP sPdif sSg sSb sSn sS sSdif
{" ".join(rising + name for rising in "ps" for name in _CORE.split())}
"""
_OF_LOCSAT = f"P Pg Pb Pn S Sg Sb Sn Lg Rg pP sP sS PP SS PcP ScP ScS PKP {_CORE} SKPdf SKS pPKPdf"
USUAL_PHASES = {"iloc": _OF_ILOC.split(), "locsat": _OF_LOCSAT.split()}
# iLoc reads lines of up to 1,024 characters, and 25 distances to a line.
_ILOC_DEPTHS, _ILOC_ROW, _LOCSAT_ROW = 80, 25, 10
_ILOC_BLOCKS = {
    "time": "travel times",
    "slowness": "dtdd",
    "dt_ddepth": "dtdh",
    "bounce_distance_deg": "bounce distances",
}


def write_tables(tables: xr.Dataset, folder: Path, kind: str) -> list[Path]:
    if kind == "iloc" and tables.sizes["depth"] > _ILOC_DEPTHS:
        raise InputError(f"iLoc reads at most {_ILOC_DEPTHS} depths, not {tables.sizes['depth']}")
    model, paths = re.sub(r"[^\w-]", "_", tables.attrs["model"]), []
    folder.mkdir(parents=True, exist_ok=True)
    for phase in tables["phase"].values:
        name = f"{model}.{'little' * (phase[0] in 'ps')}{phase}.tab" if kind == "iloc" else f"{model}.{phase}"
        lines = (_iloc if kind == "iloc" else _locsat)(tables.sel(phase=phase), f"{model}, by raypipe", phase)
        with replacing(folder / name) as draft:
            draft.write_text("".join(f"{line}\n" for line in lines), "utf-8")
        paths.append(folder / name)
    return paths


def _rows(values: np.ndarray, count: int, layout: str) -> Iterable[str]:
    return (" ".join(map(layout.format, values[at : at + count])) for at in range(0, len(values), count))


def _iloc(table: xr.Dataset, origin: str, phase: str) -> Iterator[str]:
    """It runs from the first distance that has an arrival to the last."""
    filled = np.flatnonzero(table["time"].notnull().any("depth"))
    table = table.isel(distance=slice(filled[0], filled[-1] + 1))
    depths = table.sizes["depth"]
    yield from ("#", f"# {phase} in {origin}", "#", "# distances and depths", f"{table.sizes['distance']} {depths}")
    yield from ("# distances, in degrees", *_rows(table["distance"].values, _ILOC_ROW, "{:.6f}"))
    yield from ("# depths, in km", *_rows(table["depth"].values, depths, "{:11.6f}"))
    for name, title in _ILOC_BLOCKS.items():
        if name != "bounce_distance_deg" or phase[0] in "ps":
            yield from ("#", f"# {title}: a row for each distance", "#")
            yield from _rows(table[name].fillna(-999).values.ravel(), depths, "{:11.6f}")


def _locsat(table: xr.Dataset, origin: str, phase: str) -> Iterator[str]:
    yield f"n # {phase} travel-time tables in {origin}"
    for axis in ("depth", "distance"):
        yield f"{table.sizes[axis]}    # number of {axis} samples"
        yield from _rows(table[axis].values, _LOCSAT_ROW, "{:9.4f}")
    for depth, times in zip(table["depth"].values, table["time"].fillna(-1).values.T, strict=True):
        yield f"# Travel-time/amplitude for z = {depth:8.2f}"
        yield from _rows(times, 1, "{:12.3f}")
