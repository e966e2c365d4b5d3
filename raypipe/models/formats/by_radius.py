"""Radial models that state the planet's radius: AxiSEM's .bm files, Mineos's cards, and tables such as IRIS's PREM."""

import re
from dataclasses import replace

import numpy as np

from raypipe.errors import file_error
from raypipe.files.inputs import Input
from raypipe.files.lines import Rows, all_lines
from raypipe.models.attenuation import with_true_qp
from raypipe.models.checks import Floats, with_velocity_options
from raypipe.models.formats.kinds import RADIAL_COLUMNS
from raypipe.models.formats.numbers import data_lines, model_table, number_columns
from raypipe.models.formats.taup import with_thin_steps_closed
from raypipe.models.isotropy import voigt_velocities
from raypipe.models.radial import RadialModel, checked_knots

_MINEOS_COLUMNS = ("radius", "rho", "vpv", "vsv", "qka", "qmu", "vph", "vsh", "eta")
_ALIASES = {"vp": "vpv", "vs": "vsv", "qkappa": "qka"}


def read_axisem(source: Input, vp_vs: float | None) -> RadialModel:
    """Lines of a keyword and its value, then rows under COLUMNS. UNITS m means SI, and km means km/s and g/cm³."""
    lines = data_lines(source)
    is_keyword = lines.matching(r"^\s*[A-Za-z]")
    stated = {words[0].upper(): words[1:] for words in map(str.split, lines[is_keyword].text.to_pylist())}
    names = tuple(_ALIASES.get(name.lower(), name.lower()) for name in stated.get("COLUMNS", ()))
    if not (set(names) >= {"vpv", "vsv"} and {"radius", "depth"} & set(names)):
        raise source.error("COLUMNS must name radius or depth, vp and vs")
    if (unit := source.options.depth_unit or "".join(stated.get("UNITS", ())).lower()) not in ("m", "km"):
        raise source.error("has no line UNITS m or UNITS km; set `depth_unit`")
    columns = number_columns(lines[~is_keyword], names)
    for name in sorted(columns.keys() - {"depth", "qp", *_MINEOS_COLUMNS}):
        source.leave_out(1, f"the column {name}")
    switches = {"ANISOTROPIC": ("vph", "vsh", "eta"), "ANELASTIC": ("qka", "qmu")}
    for switch, governed in switches.items():
        if re.match(r"(?i)\.?f", "".join(stated.get(switch, ()))):
            columns = {name: values for name, values in columns.items() if name not in governed}
    return _model(source, lines[~is_keyword], columns, unit, vp_vs)


def read_mineos(source: Input, vp_vs: float | None) -> RadialModel:
    """A title; whether it is anisotropic, its period and whether it is a table; its knots' count; then rows in SI."""
    lines = all_lines(source.path, source.options.encoding)
    header = number_columns(lines[1:2], ("ifanis", "tref", "ifdeck")) | number_columns(lines[2:3], ("n",))
    is_anisotropic, period_s, is_table, count = (values[0] for values in header.values())
    if not is_table:
        raise source.error("is a Mineos model in polynomials, and only its table is read", 2)
    # The widths are f8.0 and 9 each, so large values of Q run together.
    rows = lines[3:].replaced(r"^(.{7}\.)(.{9})(.{9})(.{9})(.{9})(.{9})", r"\1 \2 \3 \4 \5 \6 ")
    rows = rows[rows.matching(r"\S")]
    if len(rows) != count:
        raise source.error(f"has {len(rows)} knots where its header says {count:g}", 3)
    if period_s > 0:
        source.note("units", f"speeds at a period of {period_s:g} s")
    return _model(source, rows, number_columns(rows, _MINEOS_COLUMNS[: 9 if is_anisotropic else 6]), "m", vp_vs)


def read_radial_table(source: Input, vp_vs: float | None) -> RadialModel:
    """Knots by depth or by radius, from the surface to the centre or back."""
    rows, table = model_table(source, RADIAL_COLUMNS, source.options.columns)
    if "vpv" not in table:
        raise source.error("is a table of a whole planet, and needs the column vp")
    rows.refuse(np.isnan(table["depth" if "depth" in table else "radius"]), lambda _: "the depth or radius is missing")
    table.setdefault("vsv", 0 * table["vpv"])
    if table.keys() & {"vph", "vsh"}:
        table = {"vph": table["vpv"], "vsh": table["vsv"]} | table
    if "qka" in table and ("qp" in table or "qmu" not in table):
        source.leave_out(len(table.pop("qka")), "values of Qκ")
    source.options = replace(source.options, speed_unit=None)  # the table is in km/s by now
    return _model(source, rows, table, "km", vp_vs)


def _model(source: Input, rows: Rows, columns: dict[str, Floats], unit: str, vp_vs: float | None) -> RadialModel:
    if len(rows.lines) < 2:
        raise source.error("holds no rows of a model")
    per_km = 1000 if unit == "m" else 1
    depth = (columns["depth"] if "depth" in columns else columns["radius"].max() - columns["radius"]) / per_km
    order = slice(None, None, 1 if depth[-1] > depth[0] else -1)
    values = {"vp": columns["vpv"], "vs": columns["vsv"]}
    if any(
        (columns[flat] != columns[steep]).any() for flat, steep in (("vph", "vpv"), ("vsh", "vsv")) if flat in columns
    ):
        values |= voigt_velocities(columns)
        source.caution("is anisotropic, and its isotropic average after Voigt is used")
    values = with_velocity_options(values, source.options.speed_unit or f"{unit}/s", vp_vs)
    if "rho" in columns:
        values["density"] = columns["rho"] / per_km
    has_qkappa = columns.keys() >= {"qka", "qmu"}
    if has_qkappa or "qp" in columns:
        values["qp"] = columns["qka" if has_qkappa else "qp"]
    if "qmu" in columns:
        values["qs"] = columns["qmu"]
    source.note("units", f"lengths in {unit}")
    lines = rows.lines[order]
    knots = {name: column[order].copy() for name, column in values.items()}
    model = checked_knots(
        source.path.stem,
        with_thin_steps_closed(source, depth[order], knots),
        knots,
        {},
        lambda row, cause: file_error(source.path, int(lines[row]), cause),
    )
    if "radius" in columns:
        if columns["radius"].min() > 0:
            raise source.error("stops short of the centre; give it rows down to a radius of 0")
        model = replace(model, radius_confirmed=True)
    return with_true_qp(model, "qkappa") if has_qkappa and "qp" in model.values else model
