"""Telling a model's format, and so its kind, without the cost of reading it."""

import json
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from raypipe.files.cells import container, find_header
from raypipe.files.headers import Column, match_titles
from raypipe.files.inputs import Input
from raypipe.files.refused import refuse_known
from raypipe.files.stores import check_format
from raypipe.files.text import first_bytes, head_lines, head_text
from raypipe.geography.geodesy import is_earth
from raypipe.models.formats.table_folders import table_files


class ModelFormat(NamedTuple):
    name: str
    kind: str  # as in models/kinds.py


AXISEM, MINEOS, TAUP = (ModelFormat(name, "radial") for name in ("AxiSEM model", "Mineos card", "TauP model"))
LAYERS, VELEST = ModelFormat("table of layers", "layered"), ModelFormat("VELEST model", "layered")
NONLINLOC_LAYERS = ModelFormat("NonLinLoc layers", "layered")
NETCDF, NPY, NODES = (ModelFormat(name, "gridded") for name in ("netCDF", "NumPy array", "table of nodes"))
CRUST1, SIMULPS, NONLINLOC_GRID = (
    ModelFormat(name, "gridded") for name in ("CRUST1.0", "SIMULPS model", "NonLinLoc grid")
)
MESH, BLOCKS, HARMONICS, FOURIER = (
    ModelFormat(name, "gridded") for name in ("mesh", "blocks", "spherical harmonics", "Fourier series")
)
RADIAL_TABLE = ModelFormat("table of a whole planet", "radial")
HYPOINVERSE, GROWCLUST = ModelFormat("Hypoinverse layers", "layered"), ModelFormat("GrowClust model", "layered")
SPH, AB = ModelFormat("S20RTS-style harmonics", "gridded"), ModelFormat("Becker's harmonics", "gridded")
FMTOMO, VTR, SEGY = (ModelFormat(name, "gridded") for name in ("FMTOMO model", "VTK rectilinear grid", "SEG-Y"))
TIME_TABLES = ModelFormat("a locator's travel-time tables", "tabulated")
ZARR = "zarr"
# The module of meshio that reads each kind of file.
MESH_READERS = {".msh": "gmsh", ".vtk": "vtk", ".vtu": "vtu"}
_BY_SUFFIX = dict.fromkeys(MESH_READERS, MESH) | {".vtr": VTR, ".segy": SEGY, ".sgy": SEGY}
_TEXT_BY_SUFFIX = {".sph": SPH, ".ab": AB, ".crh": HYPOINVERSE, ".cre": HYPOINVERSE}
HIGHEST_DEGREE = 400

_VELOCITIES = (
    Column("vp", "number", "vp pvelocity pspeed alpha", unit="km/s", unit_setting="speed_unit"),
    Column("vs", "number", "vs svelocity sspeed beta", unit="km/s", unit_setting="speed_unit"),
    Column("vp_vs", "number", "vpvs vpvsratio vpovervs"),
    Column("density", "number", "density rho", unit="g/cm3"),
    Column("qp", "number", "qp"),
    Column("qs", "number", "qs"),
)
LAYER_COLUMNS = (
    Column(
        "depth_km", "number", "depth top topdepth layertop z", unit="km", unit_setting="depth_unit", surely_metres=1000
    ),
    Column("thickness_km", "number", "thickness thick h", unit="km", unit_setting="depth_unit", surely_metres=1000),
    *_VELOCITIES,
    Column("vp_gradient", "number", "vpgradient vpgrad dvpdz"),
    Column("vs_gradient", "number", "vsgradient vsgrad dvsdz"),
)
# These have Mineos's names.
RADIAL_COLUMNS = (
    Column("radius", "number", "radius", unit="km", unit_setting="depth_unit", surely_metres=1e5),
    Column("depth", "number", "depth", unit="km", unit_setting="depth_unit", surely_metres=1e5),
    *(
        Column(name, "number", f"{name} {more}", unit="km/s", unit_setting="speed_unit")
        for name, more in (("vpv", _VELOCITIES[0].aliases), ("vsv", _VELOCITIES[1].aliases), ("vph", ""), ("vsh", ""))
    ),
    Column("eta", "number", "eta"),
    Column("rho", "number", "density rho", unit="g/cm3"),
    Column("qp", "number", "qp"),
    Column("qmu", "number", "qs qmu"),
    Column("qka", "number", "qkappa qka"),
)
NODE_AXES = (
    Column("longitude", "number", "longitude lon long", bounds=(-360, 360)),
    Column("latitude", "number", "latitude lat", bounds=(-90, 90)),
    Column("x", "number", "x easting", unit="km"),
    Column("y", "number", "y northing", unit="km"),
    Column("depth", "number", "depth dep z", unit="km", unit_setting="depth_unit", surely_metres=6371),
)
NODE_COLUMNS = (
    *NODE_AXES,
    *_VELOCITIES,
    *(Column(name, "number", name, unit="km/s", unit_setting="speed_unit") for name in ("vpv", "vph", "vsv", "vsh")),
    *(Column(f"d{wave}", "number", f"d{wave} d{wave}{wave} d{wave}percent") for wave in ("vp", "vs")),
    *(Column(f"dln{wave}", "number", f"dln{wave}") for wave in ("vp", "vs")),
)
_ORDERS = (-2000, 2000)
HARMONIC_COLUMNS = (
    Column("degree", "number", "degree l", required=True, bounds=(0, HIGHEST_DEGREE)),
    Column("order", "number", "order m", required=True, bounds=_ORDERS),
    NODE_AXES[-1],
    Column("radial_order", "number", "radialorder k", bounds=(0, 200)),
    *(Column(name, "number", name) for name in ("vp", "vs", "dvp", "dvs")),
)
FOURIER_COLUMNS = (
    *(Column(f"{dim}_order", "number", f"{dim}order", required=dim != "y", bounds=_ORDERS) for dim in "xyz"),
    *(
        Column(f"{name}_{part}", "number", name.replace("_", "") + part)
        for name in ("vp", "vs", "p_slowness", "s_slowness")
        for part in ("cos", "sin")
    ),
)
NONLINLOC_HEADER = r"\s*(\d+\s+){3}(\S+\s+){6}[A-Z][A-Z_0-9]+"
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TEXT_MARKS = {
    r"\A#\s*dataset:\s*GeoCSV": NODES,
    r"^\s*COLUMNS\s+(radius|depth)\b": AXISEM,
    rf"^\s*LAYER\s+{_NUMBER}\s": NONLINLOC_LAYERS,
    rf"\A.*\n *[01] +{_NUMBER} +[01] *\n *\d+ +\d+ +\d+( +{_NUMBER})? *\n *(0|\d+ )": MINEOS,
    rf"\A.*\n *\d+ *(?:[ \t][A-Za-z(].*)?\n *{_NUMBER} +{_NUMBER} +{_NUMBER}\s": VELEST,
    r"\A\s*\d+ +[01]+ +\d+ +[012]{21,} *\n": SPH,
    rf"\A\s*\d+ *\n *{_NUMBER} *\n *\d+ *\n( *{_NUMBER} +{_NUMBER} *\n){{3}}": AB,
    rf"\A\s*\d+ +[12] *\n *\d+ +\d+ +\d+ *\n( *{_NUMBER}( +{_NUMBER}){{2}} *\n){{2}} *\S+( +\S+)? *\n": FMTOMO,
}
_SIMULPS_START = r"\s*(?:0?\.\d+|1\.0*|1)\s+(\d+)(?:[ \t]+\d+){2,3}(?:[ \t]+[A-Za-z].*|[ \t]*)\n\s*(.*)"
# Of files that have no titles, and so would be taken for TauP's.
_UNTITLED_MARKS = {
    # A name, and then velocity and depth, from 0.
    rf"\A.*\n *[1-9]\.\d* +0?\.?0+ *(\n *\d+\.\d* *{_NUMBER} *){{0,100}}\s*\Z": HYPOINVERSE,
    # Depth, vp and vs, from above sea level.
    rf"\A\s*-(?!0*\.?0*\s){_NUMBER}([ \t]+{_NUMBER}){{2}}[ \t]*\n": GROWCLUST,
}


def nonlinloc_files(path: Path) -> tuple[Path, Path] | None:
    """The header and the buffer, if the path is one of a NonLinLoc grid's two files."""
    return (path.with_suffix(".hdr"), path.with_suffix(".buf")) if path.suffix in (".hdr", ".buf") else None


def nonlinloc_shear_files(path: Path) -> tuple[Path, Path] | None:
    """Those of the S grid that Vel2Grid has written beside a P grid."""
    shear = path.with_name(path.name.replace(".P.mod.", ".S.mod."))
    return nonlinloc_files(shear) if shear != path and shear.exists() else None


def crust1_files(path: Path) -> dict[str, Path]:
    """CRUST1.0's files by their content, if the path is their folder or one of them."""
    if not (path.is_dir() or re.fullmatch(r"crust1\.(bnds|vp|vs|rho)(\.gz)?", path.name)):
        return {}
    folder = path if path.is_dir() else path.parent
    named = {(part, folder / f"crust1.{part}{packed}") for part in ("bnds", "vp", "vs") for packed in (".gz", "")}
    return {part: file for part, file in sorted(named, reverse=True) if file.is_file()}


def fmtomo_files(path: Path) -> tuple[Path, Path] | None:
    """The velocities and the interfaces, if the path is named as either is: `vgridsref.in` has `interfacesref.in`."""
    if not (named := re.fullmatch(r"(.*)(?:vgrids|interfaces)(.*\.in(?:\.gz)?)", path.name)):
        return None
    grids, interfaces = (path.with_name(named[1] + part + named[2]) for part in ("vgrids", "interfaces"))
    return grids, interfaces if interfaces.exists() else path.with_name("interfaces.in")


def hypoinverse_shear_file(path: Path) -> Path | None:
    """The layers of S beside those of P, as `crust_s.crh` is beside `crust_p.crh`."""
    if _TEXT_BY_SUFFIX.get(path.suffix.lower()) != HYPOINVERSE:
        return None
    stem = re.sub(r"(?i)(?<![a-z])(v?)(p)(?![a-z])", lambda wave: wave[1] + "sS"[wave[2].isupper()], path.stem)
    shear = path.with_stem(stem)
    return shear if shear != path and shear.exists() else None


def is_named_as_a_model(path: Path) -> bool:
    is_one_of_a_set = nonlinloc_files(path) or fmtomo_files(path) or table_files(path)
    return bool(is_one_of_a_set or path.suffix.lower() in _BY_SUFFIX | _TEXT_BY_SUFFIX)


def model_files(path: Path) -> list[Path]:
    """All the files that a model is read from."""
    if own := nonlinloc_files(path):
        return [*own, *(nonlinloc_shear_files(path) or ())]
    if pair := fmtomo_files(path):
        return [each for each in pair if each.exists()]
    if tables := table_files(path):
        return tables.paths
    if shear := hypoinverse_shear_file(path):
        return [path, shear]
    return sorted(crust1_files(path).values()) or [path]


def model_format(source: Input) -> ModelFormat:
    path = source.path
    if isinstance(source.content, Mapping):
        return BLOCKS
    if hasattr(source.content, "cell_data"):
        return MESH
    if source.content is not None:
        return _of_table(source) if hasattr(source.content, "columns") else LAYERS
    if path.suffix.lower() in _BY_SUFFIX:
        return _BY_SUFFIX[path.suffix.lower()]
    if crust1_files(path):
        return CRUST1
    if table_files(path):
        return TIME_TABLES
    if path.is_dir():
        return ModelFormat(ZARR, _store_kind(path))
    mark = first_bytes(path, 4)
    if mark.startswith((b"CDF", b"\x89HDF", b"\x93NUM")):
        return NPY if mark == b"\x93NUM" else NETCDF
    if nonlinloc_files(path):
        return NONLINLOC_GRID
    if container(path) != "text":
        return _of_table(source)
    return _of_text(source)


def _of_text(source: Input) -> ModelFormat:
    path = source.path
    if re.match(r'\s*\{\s*("[^"]*"\s*:\s*"[^"]*"\s*,\s*)*"blocks"', head_text(path, source.options.encoding)):
        return BLOCKS
    refuse_known(source, "a model")
    head = head_lines(path, source.options.encoding)
    text = "\n".join(line[:1000] for line in head)
    if fmtomo_files(path):
        return FMTOMO
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in _TEXT_BY_SUFFIX and not source.options.columns:
        return _TEXT_BY_SUFFIX[suffix]
    # A TauP file may have a title like another format's, or name its columns, so its suffix has a say.
    if {".nd", ".tvel"} & set(path.suffixes) and not source.options.columns:
        return TAUP
    if marked := next((each for mark, each in _TEXT_MARKS.items() if re.search(mark, text, re.MULTILINE)), None):
        return marked
    if not source.options.columns and _starts_as_simulps(text):
        return SIMULPS
    if (table := _of_table(source)) != LAYERS:
        return table
    if _reaches_the_centre(source, head):
        return RADIAL_TABLE
    if not source.options.columns and _repeats_a_coordinate(head):
        return NODES
    is_titled = len(find_header(source, LAYER_COLUMNS).matches) > 1
    if is_titled or source.options.columns or path.suffix == ".csv":
        return LAYERS
    return next((each for mark, each in _UNTITLED_MARKS.items() if re.match(mark, text)), TAUP)


def _starts_as_simulps(text: str) -> bool:
    """A step and three counts, and then the nodes along x. They start under 0, or else fill their line and rise."""
    if not (start := re.match(_SIMULPS_START, text)):
        return False
    nodes = [float(word) for word in re.findall(_NUMBER, start[2])]
    is_full = len(nodes) == int(start[1]) or 8 <= len(nodes) < int(start[1])
    return bool(re.match(r"-\d", start[2])) or (is_full and nodes == sorted(set(nodes)))


def _reaches_the_centre(source: Input, head: list[str]) -> bool:
    """Whether a column that is titled `depth`, and not `depth_km`, ends at the Earth's radius."""
    titles = source.options.columns or find_header(source, LAYER_COLUMNS).titles
    plain, last = [title.strip().lower() for title in titles], "\n".join(head).rstrip().rpartition("\n")[2]
    words = re.split(r"\s*[,;|]\s*|\s+", last.strip())
    if "depth" not in plain[: len(words)] or source.options.depth_unit == "m":
        return False
    depth = words[plain.index("depth")]
    return bool(re.fullmatch(r"\d{4}(\.\d*)?", depth) and is_earth(float(depth)))


def _of_table(source: Input) -> ModelFormat:
    """By its titles."""

    def titled(columns: tuple[Column, ...]) -> set[str]:
        titles = source.options.columns
        return {
            match.column.name
            for match in (match_titles(titles, columns) if titles else find_header(source, columns).matches)
        }

    names = titled(NODE_COLUMNS)
    if titled(LAYER_COLUMNS) >= {"depth_km", "vp_gradient"}:  # no node has a gradient, whatever else is titled x and y
        return LAYERS
    if names >= {"latitude", "longitude"} or names >= {"x", "depth"} or names >= {"x", "y"}:
        return NODES
    if titled(RADIAL_COLUMNS) >= {"radius", "vpv"}:
        return RADIAL_TABLE
    if titled(HARMONIC_COLUMNS) >= {"degree", "order"}:
        return HARMONICS
    return FOURIER if titled(FOURIER_COLUMNS) >= {"x_order", "z_order"} else LAYERS


def _repeats_a_coordinate(head: list[str]) -> bool:
    """Whether rows of four numbers or more start alike more often than a depth can."""
    rows = (re.match(rf"\s*({_NUMBER})([\s,;|]+{_NUMBER}){{3}}", line) for line in head)
    return max(Counter(row[1] for row in rows if row).values(), default=0) > 3


def _store_kind(path: Path) -> str:
    """One of our own stores states it."""
    if "raypipe_version" in (attrs := check_format(path)) and "kind" in attrs:
        return str(attrs["kind"])
    for name, kind in (("depth_km", "layered"), ("depth", "radial")):
        try:
            shapes = [json.loads((path / each / "zarr.json").read_bytes())["shape"] for each in (name, "vp")]
        except (OSError, ValueError, KeyError):
            continue
        if len(shapes[1]) == 1:
            return kind
    return "gridded"
