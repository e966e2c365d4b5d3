"""Flat layers: a table, VELEST's model file, and NonLinLoc's LAYER statements."""

from typing import NamedTuple

import numpy as np

from raypipe.errors import file_error
from raypipe.files.inputs import Input
from raypipe.files.lines import Lines, Rows, all_lines
from raypipe.models.checks import Floats, with_velocity_options
from raypipe.models.formats.kinds import LAYER_COLUMNS
from raypipe.models.formats.numbers import data_lines, known_columns, model_table, number_columns, whole_numbers
from raypipe.models.layered import LayeredModel, checked_layers

# LOCMETH has its method, a distance and three counts of phases before it.
_LOCMETH_RATIO_WORD = 6


class WaveLayers(NamedTuple):
    """The uniform layers of one wave."""

    rows: Lines
    top: Floats
    velocity: Floats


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


def read_growclust(source: Input, vp_vs: float | None) -> LayeredModel:
    """Depth, vp and vs at nodes, between which they are linear. A vs of 0 is not given, and comes from Vp/Vs."""
    lines = data_lines(source)
    lines.refuse_lines(lines.words().counts > 3, "expected no more than depth, vp, vs")
    nodes = with_velocity_options(known_columns(lines, ("depth", "vp", "vs")), source.options.speed_unit, None)
    depth = nodes.pop("depth") / (1000 if source.options.depth_unit == "m" else 1)
    if vp_vs is not None:
        nodes["vs"] = nodes["vp"] / vp_vs
    elif nodes["vs"].any():
        lines.refuse_lines(nodes["vs"] == 0, "vs is not given here; give it, or set `vp_vs`")
    else:
        source.caution("gives no vs; set `vp_vs` for S")
    return linear_layers(source, lines, depth, nodes)


def read_velest(source: Input, vp_vs: float | None) -> LayeredModel:
    """A title; then for P, and perhaps for S, the number of layers and a line of speed and depth for each."""
    lines = all_lines(source.path, source.options.encoding)[1:]
    lines = lines[lines.matching(r"\S")]
    waves = {}
    for wave in ("vp", "vs"):
        if len(lines):
            (count,) = whole_numbers(source, lines[:1], ("the number of layers",), (1, len(lines) - 1))
            rows, lines = lines[1 : count + 1], lines[count + 1 :]
            velocity, top = number_columns(rows, (wave, "depth")).values()
            waves[wave] = WaveLayers(rows, top, velocity)
            source.leave_out((rows.words().counts > 2).sum(), "the layers' damping factors")
    lines.refuse_lines(np.ones(len(lines), bool), "expected nothing after the model of S")
    if not waves:
        raise source.error("holds no layers")
    return merged_waves(source, waves, vp_vs)


def merged_waves(source: Input, waves: dict[str, WaveLayers], vp_vs: float | None) -> LayeredModel:
    """One model, though the two waves may have layers of their own."""
    for rows, top, _ in waves.values():
        rows.refuse_lines(~(np.diff(top, prepend=-np.inf) > 0), "each layer's top must be below the last")
    depth = np.unique(np.concatenate([each.top for each in waves.values()]))
    layer = {wave: (np.searchsorted(each.top, depth, "right") - 1).clip(0) for wave, each in waves.items()}
    velocities = {wave: each.velocity[layer[wave]] for wave, each in waves.items()}
    first = next(iter(waves))
    velocities = with_velocity_options(velocities, source.options.speed_unit, vp_vs)
    return _checked(source, waves[first].rows[layer[first]], depth, velocities)


def read_nonlinloc_layers(source: Input, vp_vs: float | None) -> LayeredModel:
    """The LAYER statements of a control file, and the Vp/Vs of its LOCMETH."""
    lines = data_lines(source)
    lines.refuse_lines(
        lines.matching(r"^\s*(SURFACE|POLYGON[23]|SOLID)\s"), "only LAYER statements are read, and this changes them"
    )
    is_layer = lines.matching(r"^\s*LAYER\s")
    keywords = ", ".join(dict.fromkeys(lines[~is_layer].words()[0].to_pylist()))
    source.leave_out((~is_layer).sum(), f"statements that are not of the model: {keywords:.300}")
    rows = lines[is_layer]
    layers = number_columns(rows, ("depth", "vp", "vp_gradient", "vs", "vs_gradient", "density"), first=1)
    density_gradient = rows.numbers(rows.words()[len(layers) + 1], "the gradient of density")
    source.leave_out(np.count_nonzero(np.nan_to_num(density_gradient)), "gradients of density")
    depth = layers.pop("depth")
    if vp_vs is None and (vp_vs := _locmeth_ratio(lines[lines.matching(r"^\s*LOCMETH\s")][-1:])):
        source.note("variables", f"vs from the Vp/Vs of LOCMETH, {vp_vs:g}")
        source.leave_out(np.count_nonzero(layers.pop("vs")), f"the layers' own vs, since LOCMETH has Vp/Vs {vp_vs:g}")
    return _checked(source, rows, depth, with_velocity_options(layers, source.options.speed_unit, vp_vs))


def _locmeth_ratio(statement: Lines) -> float | None:
    """If it is positive, NLLoc's times of S are those of P times this, whatever vs the layers have."""
    ratio = number_columns(statement, ("Vp/Vs",), first=_LOCMETH_RATIO_WORD)["Vp/Vs"]
    statement.refuse_lines((ratio > 0) & (ratio <= 1), "Vp/Vs must be over 1, or negative")
    return float(ratio[0]) if (ratio > 0).any() else None


def _checked(source: Input, rows: Rows, depth: Floats, values: dict[str, Floats]) -> LayeredModel:
    name = source.path.stem if source.content is None else "dataset"
    return checked_layers(
        name, depth, values, lambda row, cause: file_error(rows.path, int(rows.lines[row]), cause, rows.unit)
    )
