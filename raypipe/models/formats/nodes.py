"""A grid as a table with a row for each node, in any order. GeoCSV is such a table, with its units in comments."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from raypipe.files.cells import container, find_header
from raypipe.files.headers import UNITS_PER_KM, Column, match_titles, plain_title
from raypipe.files.inputs import Input
from raypipe.files.lines import Rows
from raypipe.files.text import head_lines
from raypipe.limits.memory import check_fits
from raypipe.models.checks import Floats
from raypipe.models.formats.kinds import NODE_AXES, NODE_COLUMNS
from raypipe.models.formats.numbers import model_table, number_columns, number_lines
from raypipe.settings.models import GridOptions

# Rows that fill less of their grid than this are scattered points.
_LEAST_FILLED = 0.2


def read_nodes(source: Input, options: GridOptions) -> xr.Dataset:
    is_text = source.content is None and container(source.path) == "text"
    stated = _geocsv_comments(source) if is_text else {}
    columns = _columns(options)
    header = find_header(source, columns)
    titles = source.options.columns or (_guessed_titles(source) if is_text and len(header.matches) < 2 else None)
    rows, table = model_table(source, columns, titles)
    # Values stay in the unit of their title, so that a setting can outrank it.
    for match in match_titles(titles, columns) if titles else header.matches:
        if match.unit and match.column.unit:
            table[match.column.name] *= UNITS_PER_KM[match.unit] / UNITS_PER_KM[match.column.unit]
            stated[f"{match.column.name}_units"] = match.unit
    dims: list[str] = [name for name in ("latitude", "longitude") if name in table]
    dims = dims or [name for name in "xy" if name in table]
    dims += ["depth"] * ("depth" in table)
    names = [name for name in table if name not in {column.name for column in NODE_AXES}]
    if not names:
        raise source.error(f"holds no speed, but {', '.join(header.unused) or 'nothing'}; `variables` can name one")
    rows.refuse(np.isnan(sum(table[dim] for dim in dims)), lambda _: f"the node lacks one of {', '.join(dims)}")
    if _is_scattered(source, options, [table[dim] for dim in dims]):
        rows.refuse(
            pd.DataFrame({dim: table[dim] for dim in dims}).duplicated().to_numpy(),
            lambda _: "this node is given twice",
        )
        units = {name: {"units": stated[f"{name}_units"]} if f"{name}_units" in stated else {} for name in table}
        return xr.Dataset({name: ("node", table[name], units[name]) for name in (*dims, *names)})
    axes, index = _axes(source, rows, {dim: table[dim] for dim in dims})

    arrays = {}
    for name in names:
        values = np.full([len(axis) for axis in axes.values()], np.nan)
        values[index] = table[name]
        attrs = {key: stated[f"{name}_{key}"] for key in ("units", "long_name") if f"{name}_{key}" in stated}
        if missing := stated.get(f"{name}_missing_value"):
            values[values == pd.to_numeric(missing, errors="coerce")] = np.nan
        arrays[name] = xr.Variable(dims, values, attrs)
    data = xr.Dataset(arrays, axes, {key[7:]: value for key, value in stated.items() if key == "global_utm_zone"})
    for dim in dims:
        data[dim].attrs |= {key: stated[f"{dim}_{key}"] for key in ("units", "positive") if f"{dim}_{key}" in stated}
    return data


def _is_scattered(source: Input, options: GridOptions, coordinates: list[Floats]) -> bool:
    if options.scattered is not None:
        return options.scattered
    count = len(coordinates[0])
    if is_scattered := count < _LEAST_FILLED * np.prod([len(np.unique(each)) for each in coordinates], dtype=float):
        source.caution(
            f"its {count:,} rows lie on no grid, and are taken for scattered nodes; set `scattered` to say so"
        )
    return bool(is_scattered)


def _geocsv_comments(source: Input) -> dict[str, str]:
    """What the lines `# name: value` say. An axis is described under x, y or z, and comes back under its own name."""
    pairs = (re.match(r"#\s*(\w+):\s*(.*?)\s*$", line) for line in head_lines(source.path, source.options.encoding))
    stated = {pair[1].lower(): pair[2] for pair in pairs if pair}
    if not stated.get("dataset", "").startswith("GeoCSV"):
        return {}
    source.facts["format"] = "GeoCSV"
    owners = {key.removesuffix("_column"): value.lower() for key, value in stated.items() if key.endswith("_column")}
    for owner, title in owners.items():
        stated |= {
            title + key.removeprefix(owner): value for key, value in stated.items() if key.startswith(f"{owner}_")
        }
    return stated


def _columns(options: GridOptions) -> tuple[Column, ...]:
    """The usual columns, and those that `variables` names. Settings of units apply later, as to any grid."""
    settings = {title.lower(): plain_title(title) for title in map(str, (options.variables or {}).values())}
    usual = [replace(column, unit_setting=None, surely_metres=None) for column in NODE_COLUMNS]
    kept = [column for column in usual if not set(settings.values()) & set(column.aliases.split())]
    return (*kept, *(Column(name, "number", alias, required=True) for name, alias in settings.items()))


def _guessed_titles(source: Input) -> tuple[str, ...]:
    """Five columns are taken for a map, depth, vp and vs if only a longitude, and those speeds, can be so."""
    lines = number_lines(source)
    cure = "name them with `columns`, as 'longitude latitude depth vp vs'"
    if len(lines) and (lines.words().counts == 5).all():
        first, second, _, vp, vs = number_columns(lines, ("a coordinate", "the next", "depth", "vp", "vs")).values()
        reach = [np.nanmax(np.abs(each)) for each in (first, second)]
        is_off_centre = all(not each.min() <= 0 <= each.max() for each in (first, second))  # as axes in km seldom are
        with np.errstate(all="ignore"):
            is_rock = 1.3 < np.nanmedian(vp / vs) < 2.4
        if min(reach) <= 90 < max(reach) <= 360 and is_off_centre and is_rock:
            titles = (*("longitude", "latitude")[:: 1 if reach[0] > 90 else -1], "depth", "vp", "vs")
            source.caution(f"has no header, and its columns are taken for {' '.join(titles)}; set `columns` to say so")
            return titles
    raise source.error(f"has no header, and its columns are not plain; {cure}")


def _axes(source: Input, rows: Rows, nodes: dict[str, Floats]) -> tuple[dict[str, Floats], tuple[np.ndarray, ...]]:
    """The grid's axes, and each row's place on them. A depth at which nodes come twice is an interface."""
    axes, index = {}, {}
    for dim, values in nodes.items():
        axes[dim], index[dim] = np.unique(values, return_inverse=True)
    if not len(rows.lines):
        raise source.error("holds no nodes")
    again = pd.DataFrame(index).groupby(list(index)).cumcount().to_numpy()
    if "depth" in axes and again.any():
        level = index["depth"]
        is_double = 2 * np.bincount(level, again == 1) == np.bincount(level)
        is_lower = (again == 1) & is_double[level]
        goes_up = level[0] > level[-1]
        index["depth"] = (np.cumsum(1 + is_double) - 1 - is_double)[level] + (is_lower != goes_up) * is_double[level]
        axes["depth"], again = axes["depth"].repeat(1 + is_double), again * ~is_lower
    rows.refuse(again > 0, lambda _: "this node is given twice")
    size = int(np.prod([len(axis) for axis in axes.values()], dtype=float))
    check_fits(str(source.path), size, 50)
    if lacking := size - len(rows.lines):
        source.caution(f"lacks {lacking:,} of its grid's {size:,} nodes, which are holes")
    return axes, tuple(index.values())
