"""What a mesh's file does not say: which of its variables are velocities, and which way its axes point."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from raypipe.files.inputs import Input
from raypipe.models.checks import FASTEST_KM_S, Floats, with_velocity_options
from raypipe.settings.models import ModelSettings

# The names that are known without `variables`, in rising precedence. One that names no wave is of P.
_USUAL_NAMES = {
    "slowness": "p_slowness",
    "velocity": "vp",
    **{name: name for name in ("p_slowness", "s_slowness", "vp_vs", "vp", "vs")},
}
_WAVES = {"vp": "vp", "vs": "vs", "p_slowness": "vp", "s_slowness": "vs", "vp_vs": "vp_vs"}
_GEOMETRY = ("x", "y", "z", "depth", "latitude", "longitude", "cells")
# Velocity that falls along the last coordinate with a correlation under this suggests that it is a height.
_FALLING = -0.5
# A mesh with velocities in m/s that reaches beyond this depth is not in km.
_DEEPEST_KM = 100.0


def mesh_velocities(source: Input, data: xr.Dataset, settings: ModelSettings) -> dict[str, xr.DataArray]:
    """vp, vs or both, over the nodes or over the cells. They are in the file's unit, and are not checked."""
    present = {str(name).lower(): array for name, array in data.data_vars.items() if name not in _GEOMETRY}
    listed = ", ".join(str(array.name) for array in present.values()) or "no variables"
    given = {theirs.lower(): ours for ours, theirs in (settings.variables or {}).items()}
    if not (given.keys() <= present.keys() and set(given.values()) <= _WAVES.keys()):
        raise source.error(f"`variables` maps one of {', '.join(_WAVES)} to one of its own: {listed:.200}")
    named = {theirs: ours for theirs, ours in _USUAL_NAMES.items() if theirs in present and theirs not in given} | given
    chosen = {_WAVES[ours]: theirs for theirs, ours in named.items()}
    if chosen.keys() >= {"vp", "vs"}:
        chosen.pop("vp_vs", None)
    if not chosen.keys() & {"vp", "vs"}:
        raise source.error(f"has no vp or vs among {listed:.200}; `variables` can name a velocity or a slowness")
    arrays = {wave: present[theirs] for wave, theirs in sorted(chosen.items()) if wave != "vp_vs"}
    first = next(iter(arrays.values()))
    used = [present[theirs] for theirs in chosen.values()]
    if any(each.dims != first.dims or each.ndim != 1 or each.dtype.kind not in "iuf" for each in used):
        raise source.error("vp and vs must be numbers, both over the nodes or both over the cells")
    for theirs in sorted(present.keys() - chosen.values()):
        source.leave_out(1, f"the variable {present[theirs].name}")
    values = {}
    for wave, array in arrays.items():
        is_slowness = "slowness" in chosen[wave] + named[chosen[wave]]
        with np.errstate(divide="ignore", over="ignore"):
            values[wave] = array.values.astype(float) ** (-1 if is_slowness else 1)
        if array.name != wave:
            source.note("variables", f"{wave} from {'the slowness ' * is_slowness}{array.name}")
    if "vp_vs" in chosen:
        ratio = present[chosen["vp_vs"]].values
        if not (ratio > 1).all():
            raise source.error("vp_vs must be over 1 everywhere")
        values |= {"vs": values["vp"] / ratio} if "vp" in values else {"vp": values["vs"] * ratio}
    attrs = {"units": "m/s"} if first.attrs.get("units") in ("m/s", "s/m") else {}
    return {name: xr.DataArray(each, dims=first.dims, attrs=attrs) for name, each in values.items()}


def checked_velocities(
    source: Input, velocities: Mapping[str, Floats], unit: str | None, settings: ModelSettings
) -> dict[str, Floats]:
    """In km/s, with the one that `vp_vs` makes."""
    velocities = with_velocity_options(dict(velocities), unit if unit == "m/s" else None, settings.vp_vs)
    for name, values in velocities.items():
        if not (is_possible := np.isfinite(values) & (values > 0 if name == "vp" else values >= 0)).all():
            raise source.error(f"{name} must be a positive number everywhere, and is {values[~is_possible].flat[0]:g}")
        if values.max() > FASTEST_KM_S:
            raise source.error(f"{name} reaches {values.max():g}, which looks like m/s; set `speed_unit`")
    return velocities


def file_axes(
    source: Input, settings: ModelSettings, count: int, last: Floats, velocity: Floats
) -> list[tuple[str, int]]:
    """The name and the sign of each of a file's coordinates. `velocity` is known where its last one is `last`."""
    usual = "xz" if count == 2 else "xyz"
    given = str(settings.axes or usual).replace(" ", "").replace(",", "")
    if sorted(given.replace("-z", "z")) != sorted(usual):
        raise source.error(
            f"`axes` must be the letters {usual} in the file's order, with -z for a height, not {given!r:.20}"
        )
    with np.errstate(all="ignore"):
        varies = np.ptp(velocity) > 1e-6 * velocity.max() and np.ptp(last) > 0
        is_falling = varies and np.corrcoef(last, velocity)[0, 1] < _FALLING
        is_below_zero = last.mean() < 0
    is_unit_in_doubt = source.options.depth_unit is None and source.options.speed_unit == "m/s"
    if settings.axes is None and (is_below_zero or is_falling):
        unit = ", and `depth_unit` to the unit of its coordinates" * (source.options.depth_unit is None)
        unit += ", and `speed_unit`" * bool(source.options.speed_unit is None and velocity.max() > FASTEST_KM_S)
        raise source.error(
            f"its last coordinate may be a height; set `axes` to {usual[:-1]}-z if so, or else to {usual}{unit}"
        )
    if is_unit_in_doubt:
        doubt = "has velocities in m/s, so its coordinates may be in m; set `depth_unit` to m or km"
        if np.abs(last).max() > _DEEPEST_KM:
            raise source.error(doubt)
        source.caution(doubt)
    return [(dim, -1 if f"-{dim}" in given else 1) for dim in given.replace("-", "")]
