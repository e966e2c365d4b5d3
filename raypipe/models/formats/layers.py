"""Flat layers: a table, VELEST's model file, and NonLinLoc's LAYER statements."""

import numpy as np

from raypipe.errors import file_error
from raypipe.files.inputs import Input
from raypipe.files.lines import Lines, Rows, all_lines
from raypipe.models.checks import Floats, with_velocity_options
from raypipe.models.formats.kinds import LAYER_COLUMNS
from raypipe.models.formats.numbers import data_lines, model_table, number_columns
from raypipe.models.layered import LayeredModel, checked_layers


def read_layer_table(source: Input, vp_vs: float | None, is_linear: bool) -> LayeredModel:
    """Rows are the tops of layers, or nodes between which speed is linear. A depth given twice makes them nodes."""
    rows, table = model_table(source, LAYER_COLUMNS, source.options.columns)
    has_velocity = "vp" in table or ("vs" in table and (vp_vs or "vp_vs" in table))
    if not has_velocity or not table.keys() & {"depth_km", "thickness_km"}:
        raise source.error("is not a model in any known format; a table needs the columns depth_km and vp")
    if not len(rows.lines):
        raise source.error("holds no layers")
    thickness = table.pop("thickness_km", None)
    depth = table.pop("depth_km") if "depth_km" in table else np.append(0, np.cumsum(np.asarray(thickness)[:-1]))
    if (ratio := table.pop("vp_vs", None)) is not None:
        rows.refuse(ratio <= 1, lambda row: f"vp/vs is {ratio[row]:g}, and must be over 1")
        if "vp" not in table:
            table["vp"] = table["vs"] * ratio
        elif "vs" not in table:
            table["vs"] = table["vp"] / ratio
            table.setdefault("vs_gradient", table.get("vp_gradient", 0 * ratio) / ratio)
    table = with_velocity_options(table, None, vp_vs)
    if is_linear or (np.diff(depth) == 0).any():
        return linear_layers(source, rows, depth, table)
    return _checked(source, rows, depth, table)


def linear_layers(source: Input, rows: Rows, depth: Floats, nodes: dict[str, Floats]) -> LayeredModel:
    """A layer from each node to the next. Under the last, its speeds hold."""
    if any(np.nan_to_num(nodes[name]).any() for name in nodes if name.endswith("gradient")):
        raise source.error("has gradients, so its rows are the tops of layers, each at its own depth")
    source.note("units", "speed is linear between the rows")
    thickness = np.diff(depth, append=np.inf)
    is_top = thickness != 0
    layers = {name: values[is_top] for name, values in nodes.items()}
    for wave in nodes.keys() & {"vp", "vs"}:
        layers[f"{wave}_gradient"] = np.diff(nodes[wave], append=nodes[wave][-1])[is_top] / thickness[is_top]
    return _checked(source, Rows(rows.path, rows.lines[is_top], rows.unit), depth[is_top], layers)


def read_velest(source: Input, vp_vs: float | None) -> LayeredModel:
    """A title; then for P, and perhaps for S, the number of layers and a line of speed and depth for each."""
    lines = all_lines(source.path, source.options.encoding)[1:]
    lines = lines[lines.matching(r"\S")]
    waves: dict[str, tuple[Lines, dict[str, Floats]]] = {}
    for wave in ("vp", "vs"):
        if len(lines):
            count = int(
                np.nan_to_num(lines[:1].numbers(lines[:1].words()[0], "the number of layers", (1, len(lines) - 1)))[0]
            )
            waves[wave] = lines[1 : count + 1], number_columns(lines[1 : count + 1], (wave, "depth"))
            own, columns = waves[wave]
            own.refuse_lines(
                ~(np.diff(columns["depth"], prepend=-np.inf) > 0), "each layer's top must be below the last"
            )
            lines = lines[count + 1 :]
    lines.refuse_lines(np.ones(len(lines), bool), "expected nothing after the model of S")
    if not waves:
        raise source.error("holds no layers")
    # The two waves may have layers of their own.
    depth = np.unique(np.concatenate([columns["depth"] for _, columns in waves.values()]))
    layer = {wave: (np.searchsorted(each["depth"], depth, "right") - 1).clip(0) for wave, (_, each) in waves.items()}
    velocities = {wave: columns[wave][layer[wave]] for wave, (_, columns) in waves.items()}
    return _checked(
        source, waves["vp"][0][layer["vp"]], depth, with_velocity_options(velocities, source.options.speed_unit, vp_vs)
    )


def read_nonlinloc_layers(source: Input, vp_vs: float | None) -> LayeredModel:
    """The LAYER statements of a control file. Its other statements are not about the model."""
    lines = data_lines(source)
    lines.refuse_lines(
        lines.matching(r"^\s*(SURFACE|POLYGON[23]|SOLID)\s"), "only LAYER statements are read, and this changes them"
    )
    is_layer = lines.matching(r"^\s*LAYER\s")
    if not is_layer.all():
        source.note("not used", f"{np.count_nonzero(~is_layer)} other statements")
    layers = number_columns(lines[is_layer], ("depth", "vp", "vp_gradient", "vs", "vs_gradient", "density"), first=1)
    depth = layers.pop("depth")
    return _checked(source, lines[is_layer], depth, with_velocity_options(layers, source.options.speed_unit, vp_vs))


def _checked(source: Input, rows: Rows, depth: Floats, values: dict[str, Floats]) -> LayeredModel:
    name = source.path.stem if source.content is None else "dataset"
    return checked_layers(
        name, depth, values, lambda row, cause: file_error(rows.path, int(rows.lines[row]), cause, rows.unit)
    )
