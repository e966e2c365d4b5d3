"""What the columns of a radial or a layered model must satisfy."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from raypipe.errors import InputError

Floats = NDArray[np.float64]
Rule = tuple[NDArray[np.bool_], str]  # the rows that break it, and what to say
RowError = Callable[[int, str], InputError]

# No rock comes near this speed in km/s, and none is this slow in m/s.
FASTEST_KM_S = 300.0
# What tables have for a speed that they lack.
PLACEHOLDERS = (-99999.0, -9999.0, -999.0, -99.0, -9.0, -1.0, 99.0, 99.9, 99.99, 999.0, 9999.0, 99999.0)


def given_columns(values: Mapping[str, Floats]) -> dict[str, Floats]:
    """The columns that hold something. A density of all zeros is TauP's way to give none."""
    blank = {key for key, column in values.items() if np.isnan(column).all() or (key == "density" and not column.any())}
    return {key: column for key, column in values.items() if key in ("vp", "vs") or key not in blank}


def with_velocity_options(
    values: Mapping[str, Floats], speed_unit: str | None, vp_vs: float | None, keeps_fluids: bool = True
) -> dict[str, Floats]:
    """Columns in km/s, with the wave that `vp_vs` gives. A fluid stays one; in a grid, no vs may be no data."""
    if speed_unit not in (None, "km/s", "m/s"):
        raise InputError(f"`speed_unit` can be {speed_unit} only for the anomalies of a grid")
    per_km = 1000 if speed_unit == "m/s" else 1
    values = {name: column / per_km if name[:2] in ("vp", "vs") else column for name, column in values.items()}
    if vp_vs is None:
        return values
    if "vp" not in values:
        return values | {name.replace("vs", "vp"): values[name] * vp_vs for name in values if name[:2] == "vs"}
    is_fluid = values["vs"] == 0 if keeps_fluids and np.nan_to_num(values.get("vs", 0)).any() else False
    shear = {
        name.replace("vp", "vs"): np.where(is_fluid, 0, values[name] / vp_vs) for name in values if name[:2] == "vp"
    }
    return {name: column for name, column in values.items() if name != "vs_gradient"} | shear


def property_rules(depth: Floats, values: Mapping[str, Floats]) -> list[Rule]:
    vp, vs = values["vp"], values["vs"]
    return [
        *((~np.isfinite(column), f"{key} is not a number") for key, column in {"depth": depth, **values}.items()),
        (np.abs(depth) > 1e5, "depth must be in km; this looks like m"),
        *((np.isin(values[key], PLACEHOLDERS), f"{key} is a placeholder, and no speed") for key in ("vp", "vs")),
        (vp < 1e-6, "vp must be positive"),
        (vp > FASTEST_KM_S, "speeds must be in km/s; this looks like m/s, which `speed_unit` can say"),
        *((column < 0, f"{key} must not be negative") for key, column in values.items() if "gradient" not in key),
        (vs > vp, "vs is greater than vp"),
        (values.get("density", np.zeros_like(vp)) > 100, "density must be in g/cm³; this looks like kg/m³"),
    ]


def enforce(rules: Iterable[Rule], error: RowError) -> None:
    for broken, cause in rules:
        if broken.any():
            raise error(int(broken.argmax()), cause)
