"""The station files of locators, each known by the look of its lines."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from raypipe.files.dates import DateReader
from raypipe.files.inputs import Input
from raypipe.files.lines import Lines, as_objects, matches
from raypipe.geography.geodesy import Floats
from raypipe.results.columns import Columns

Parts = dict[str, pa.Array]


class Layout(NamedTuple):
    name: str
    line: str  # a pattern with the fields of one station
    others: str  # the file's other lines, which hold no station
    read: Callable[[Lines, Parts], Columns]
    elevation_unit: str = "m"


def _angle(lines: Lines, parts: Parts, name: str, negative: str) -> Floats:
    """Degrees, with minutes and seconds if the layout has them."""
    degrees = lines.numbers(parts[name], f"the {name}")
    for unit, per_degree in (("minutes", 60), ("seconds", 3600)):
        if f"{name}_{unit}" in parts:
            degrees = (
                degrees + np.nan_to_num(lines.numbers(parts[f"{name}_{unit}"], f"the {unit}", (0, 60))) / per_degree
            )
    return np.where(matches(parts[f"{name}_side"], negative), -degrees, degrees)


def _place(lines: Lines, parts: Parts, west: str = "W") -> Columns:
    codes = {name: as_objects(parts[name]) for name in ("station", "network", "location", "channel") if name in parts}
    return codes | {
        "latitude": _angle(lines, parts, "latitude", "S"),
        "longitude": _angle(lines, parts, "longitude", west),
        "elevation_m": lines.numbers(parts["elevation"], "the elevation"),
    }


def _seisan(lines: Lines, parts: Parts) -> Columns:
    """Minutes without a point have three decimals, and a minus in the first column makes the elevation negative."""
    for name in ("latitude_minutes", "longitude_minutes"):
        parts[name] = Lines(lines.path, lines.lines, text=parts[name]).replaced(r"^(\d*)(\d{3})$", r"\1.\2").text
    place = _place(lines, parts)
    return place | {"elevation_m": np.where(matches(parts["below"], "-"), -place["elevation_m"], place["elevation_m"])}


def _hypoinverse(lines: Lines, parts: Parts) -> Columns:
    """A longitude without a letter is west."""
    return _place(lines, parts, west="^W?$")


def _ehb(lines: Lines, parts: Parts) -> Columns:
    numbers = {name: lines.numbers(parts[name], f"the {name}") for name in ("latitude", "longitude", "elevation_m")}
    epoch = {name: DateReader().read(lines, parts[name], f"the {name}") for name in ("start", "end")}
    return {"station": as_objects(parts["station"])} | numbers | epoch


def _nonlinloc(lines: Lines, parts: Parts) -> Columns:
    """A position in one of four forms, then the depth and the elevation in km."""
    columns = {
        name: np.full(len(lines), np.nan) for name in ("latitude", "longitude", "x_km", "y_km", "z", "elevation")
    }
    forms = {
        "XYZ": r"(?P<x_km>\S+)\s+(?P<y_km>\S+)",
        "LATLON": r"(?P<latitude>\S+)\s+(?P<longitude>\S+)",
        "LATLONDM": r"\s+".join(_sexagesimal(name, "minutes") for name in ("latitude", "longitude")),
        "LATLONDS": r"\s+".join(_sexagesimal(name, "minutes", "seconds") for name in ("latitude", "longitude")),
    }
    for form, position in forms.items():
        rows = matches(parts["form"], f"^{form}$")
        own = lines[rows].parts(
            rf"\s{form}\s+{position}\s+(?P<z>\S+)\s+(?P<elevation>\S+)", f"expected a {form} position"
        )
        for name in own.keys() & columns.keys():
            has_side = f"{name}_side" in own
            columns[name][rows] = (
                _angle(lines[rows], own, name, "[SW]") if has_side else lines[rows].numbers(own[name], name)
            )
    depth, elevation = 1000 * columns.pop("z"), 1000 * columns.pop("elevation")
    return columns | {
        "station": as_objects(parts["station"]),
        "elevation_m": elevation - depth,
        "sensor_depth_m": depth,
    }


def _sexagesimal(name: str, *units: str) -> str:
    return r"\s+".join(
        [rf"(?P<{name}>\S+)", *(rf"(?P<{name}_{unit}>\S+)" for unit in units), rf"(?P<{name}_side>[NSEW])"]
    )


_STAMP = r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d"
LAYOUTS = (
    Layout(
        "NonLinLoc stations",
        r"^\s*(?:GT|LOC|EQ)SRCE\s+(?P<station>\S+)\s+(?P<form>XYZ|LATLON|LATLONDM|LATLONDS)\s",
        r"^\s*(#|$|(CONTROL|TRANS|INCLUDE|VG|LAYER|2DTO3D|VERTEX|EDGE|POLYGON|MAP|GT_|(GT|LOC|EQ)[^S\s]|LOCS[EIT]|EQSTA))",
        _nonlinloc,
        "km",
    ),
    Layout(
        "ISC-EHB stations",
        rf"^(?P<station>\S+) +(?P<latitude>\S+) +(?P<longitude>\S+) +(?P<elevation_m>\S+) "
        rf"(?P<start>{_STAMP})(?P<end> {_STAMP}|)\s*$",
        r"^\s+FDSN |^\s*$",  # the FDSN's names for the station above
        _ehb,
    ),
    Layout(
        "SEISAN or HYPO71 stations",
        r"^(?P<below>[ -])(?P<station>.{5})(?P<latitude>[ \d]\d)(?P<latitude_minutes>[ \d.]{5})(?P<latitude_side>[NS])"
        r"(?P<longitude>[ \d]{2}\d)(?P<longitude_minutes>[ \d.]{5})(?P<longitude_side>[EW])(?P<elevation>[ \d-]{0,4})",
        r"^(RESET TEST|HEAD|[ \d.-]*[BN]?\s*$|[A-Z]{2,3}\s*$)",  # settings, a model, and the agency
        _seisan,
    ),
    Layout(
        "Hypoinverse stations",
        r"^(?P<station>\S.{4}) (?P<network>..) .(?P<channel>...) ."
        r"(?P<latitude>[ \d]\d) (?P<latitude_minutes>[ \d]\d\.\d{4})(?P<latitude_side>[NS ])"
        r"(?P<longitude>[ \d]{2}\d) (?P<longitude_minutes>[ \d]\d\.\d{4})(?P<longitude_side>[EW ])"
        r"(?P<elevation>[ \d-]{4})(?:.{38}(?P<location>..))?",
        r"^\s*$",
        _hypoinverse,
    ),
    Layout(
        "VELEST stations",
        r"^(?P<station>\S.{3,5}?)(?P<latitude>[ \d]\d\.\d{4})(?P<latitude_side>[NS]) +(?P<longitude>\d+\.\d{4})"
        r"(?P<longitude_side>[EW]) *(?P<elevation>-?\d+)",
        r"^\s*(\(|$)",  # the Fortran format
        _place,
    ),
)


def read_layout(source: Input, layout: Layout, lines: Lines) -> tuple[Lines, Columns]:
    source.note("format", layout.name)
    is_other = lines.matching(layout.others) & ~lines.matching(layout.line)
    if count := np.count_nonzero(lines[is_other].matching(r"^\s*[^\s#]")):
        source.note("not used", f"{count:,} lines of the format that hold no position")
    lines = lines[~is_other]
    return lines, layout.read(lines, lines.parts(layout.line, f"expected a line of {layout.name}"))
