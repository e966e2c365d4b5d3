"""The station files of locators, each known by the look of its lines."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from raypipe.catalogues.details import name_unkept_lines
from raypipe.errors import InputError
from raypipe.files.dates import DateReader
from raypipe.files.inputs import Input
from raypipe.files.lines import Lines, as_objects, matches
from raypipe.geography.geodesy import Floats
from raypipe.results.columns import Columns

Parts = dict[str, pa.Array]
DELAYS = {"p_delay": "P", "s_delay": "S"}
# A file with more lines than this that cannot be read, or with more than can, is not of the layout.
_MOST_FAULTS = 50


class Layout(NamedTuple):
    name: str
    line: str  # a pattern with the fields of one station
    others: str  # the file's other lines, which hold no station
    read: Callable[[Lines, Parts], Columns]
    elevation_unit: str = "m"
    label: str = r"^\s*(\S+).*"  # where a line that cannot be read has its station
    unkept: Mapping[str, str] = {}  # patterns of lines that hold more than positions and delays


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
    delays = {name: lines.numbers(parts[name], "the delay") for name in DELAYS if name in parts}
    return (
        codes
        | delays
        | {
            "latitude": _angle(lines, parts, "latitude", "S"),
            "longitude": _angle(lines, parts, "longitude", west),
            "elevation_m": lines.numbers(parts["elevation"], "the elevation"),
        }
    )


def _seisan(lines: Lines, parts: Parts) -> Columns:
    """Minutes without a point are in thousandths, and a minus in the first column makes the elevation negative."""
    for name in ("latitude_minutes", "longitude_minutes"):
        padded = Lines(lines.path, lines.lines, text=parts[name]).replaced(r"^\d+$", r"000\0")
        parts[name] = padded.replaced(r"^(\d*)(\d{3})$", r"\1.\2").text
    for name in ("latitude", "longitude"):
        parts[name] = Lines(lines.path, lines.lines, text=parts[name]).replaced("^$", "0").text
    place = _place(lines, parts)
    return place | {"elevation_m": np.where(matches(parts["below"], "-"), -place["elevation_m"], place["elevation_m"])}


def _hypoinverse(lines: Lines, parts: Parts) -> Columns:
    """A longitude without a letter is west."""
    return _place(lines, parts, west="^W?$")


def _ehb(lines: Lines, parts: Parts) -> Columns:
    numbers = {name: lines.numbers(parts[name], f"the {name}") for name in ("latitude", "longitude", "elevation_m")}
    epoch = {name: DateReader().read(lines, parts[name], f"the {name}") for name in ("start", "end")}
    return numbers | epoch | {"station": as_objects(parts["station"])}


def _registry(lines: Lines, parts: Parts) -> Columns:
    """AGENCY.DEPLOYMENT.STATION.LOCATION. The deployment IR is the registry itself, whose codes need no network."""
    table: Columns = {
        name: lines.numbers(parts[name], f"the {name}")
        for name in ("latitude", "longitude", "elevation_m", "sensor_depth_m")
    }
    table |= {name: as_objects(parts[name]) for name in ("network", "station", "location")}
    height = table["elevation_m"] - np.nan_to_num(table["sensor_depth_m"])
    return table | {"network": np.where(table["network"] == "IR", "", table["network"]), "elevation_m": height}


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
        r"^\s*\S+\s+(\S+).*",
        {
            "NonLinLoc's model, map and settings": r"^\s*(CONTROL|TRANS|LAYER|LOCMETH)",
            "station delays": r"^\s*LOCDELAY",
        },
    ),
    Layout(
        "ISC-EHB stations",
        rf"^(?P<station>\S+) +(?P<latitude>\S+) +(?P<longitude>\S+) +(?P<elevation_m>\S+) "
        rf"(?P<start>{_STAMP})(?P<end> {_STAMP}|)\s*$",
        r"^\s+FDSN |^\s*$",  # the FDSN's names for the station above
        _ehb,
    ),
    Layout(
        "the ISC's station registry",
        r"^\w+\.(?P<network>\w*)\.(?P<station>[\w-]+)\.(?P<location>[\w-]*):\s*"
        r"(?P<latitude>\S+)\s+(?P<longitude>\S+)\s+(?P<elevation_m>\S+)(?:\s+(?P<sensor_depth_m>\S+))?\s*$",
        r"^\s*([*#]|$)",
        _registry,
        label=r"^[^.]*\.[^.]*\.([^.:]*).*",
    ),
    Layout(
        "SEISAN or HYPO71 stations",
        r"^(?P<below>[ -])(?P<station>.{5})(?P<latitude>[ \d]{2})(?P<latitude_minutes>[ \d.]{5})(?P<latitude_side>[NS])"
        r"(?P<longitude>[ \d]{3})(?P<longitude_minutes>[ \d.]{5})(?P<longitude_side>[EW])"
        r"(?P<elevation> {0,3}-?\d{1,4}\.?| *)(?P<p_delay>(?: +|[-+])[-+]?\d*\.\d+)?(?:[\s!].*)?$",
        # Settings, a model and its control line, the agency, titles of groups, and comments.
        r"^(RESET TEST|HEAD|([ \d.+-]*[BN]?|\s*\pL[\pL\d]{0,9})\s*(!.*)?$|\s*#)",
        _seisan,
        label=r"^.(.{0,5}).*",
        unkept={"SEISAN's settings": "^RESET TEST", "its velocity model": r"^ *\d+\.\d* +-?\d+\.\d*"},
    ),
    Layout(
        "Hypoinverse stations",
        r"^(?P<station>\S.{4}) (?P<network>..) .(?P<channel>...) ."
        r"(?P<latitude>[ \d]\d) (?P<latitude_minutes>[ \d]\d\.\d{4})(?P<latitude_side>[NS ])"
        r"(?P<longitude>[ \d]{2}\d) (?P<longitude_minutes>[ \d]\d\.\d{4})(?P<longitude_side>[EW ])"
        r"(?P<elevation>[ \d-]{4})(?:.{38}(?P<location>..))?",
        r"^\s*$",
        _hypoinverse,
        unkept={
            "Hypoinverse's station delays": r"^.{49,58}[1-9]",
            "its magnitude corrections and gains": "^.{61,78}[1-9]",
        },
    ),
    Layout(
        "VELEST stations",
        r"^(?P<station>\S.{3,5}?)(?P<latitude>[ \d]\d\.\d{4})(?P<latitude_side>[NS]) +(?P<longitude>\d+\.\d{4})"
        r"(?P<longitude_side>[EW]) *(?P<elevation>-?\d+)"
        r"(?: +\d+ +\d+ *(?P<p_delay>-?\d*\.\d+)(?: *(?P<s_delay>-?\d*\.\d+))?)?",
        r"^\s*(\(|$)",  # the Fortran format
        _place,
    ),
)


def layout_of(lines: Lines) -> Layout | None:
    return next((layout for layout in LAYOUTS if lines.matching(layout.line).any()), None)


def read_layout(source: Input, layout: Layout, lines: Lines) -> tuple[Lines, Columns, dict[str, InputError]]:
    """The lines of stations, and their columns; and by station, the error of each line that cannot be read."""
    source.note("format", layout.name)
    is_other = lines.matching(layout.others) & ~lines.matching(layout.line)
    if count := np.count_nonzero(lines[is_other].matching(r"^\s*[^\s#]")):
        source.note("not used", f"{count:,} lines of the format that hold no position")
    name_unkept_lines(source, lines, layout.unkept)
    lines, faults = lines[~is_other], list[tuple[str, InputError]]()
    while True:
        try:
            table = layout.read(lines, lines.parts(layout.line, f"expected a line of {layout.name}"))
            break
        except InputError as error:
            is_bad = lines.lines == error.line
            faults.append((as_objects(lines[is_bad].replaced(layout.label, r"\1").text)[0].upper(), error))
            lines = lines[~is_bad]
            if len(faults) > min(_MOST_FAULTS, len(lines)):
                raise faults[0][1] from None
    numbers = ", ".join(str(error.line) for _, error in faults)
    source.leave_out(len(faults), f"lines that cannot be read as a station, which are {numbers}")
    return lines, table, dict(faults)
