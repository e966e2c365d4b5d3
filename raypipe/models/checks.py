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


def given_columns(values: Mapping[str, Floats]) -> dict[str, Floats]:
    """The columns that hold something. A density of all zeros is TauP's way to give none."""
    blank = {key for key, column in values.items() if np.isnan(column).all() or (key == "density" and not column.any())}
    return {key: column for key, column in values.items() if key in ("vp", "vs") or key not in blank}


def property_rules(depth: Floats, values: Mapping[str, Floats]) -> list[Rule]:
    vp, vs = values["vp"], values["vs"]
    return [
        *((~np.isfinite(column), f"{key} is not a number") for key, column in {"depth": depth, **values}.items()),
        (np.abs(depth) > 1e5, "depth must be in km; this looks like m"),
        (vp < 1e-6, "vp must be positive"),
        (vp > FASTEST_KM_S, "speeds must be in km/s; this looks like m/s"),
        *((column < 0, f"{key} must not be negative") for key, column in values.items() if "gradient" not in key),
        (vs > vp, "vs is greater than vp"),
        (values.get("density", np.zeros_like(vp)) > 100, "density must be in g/cm³; this looks like kg/m³"),
    ]


def enforce(rules: Iterable[Rule], error: RowError) -> None:
    for broken, cause in rules:
        if broken.any():
            raise error(int(broken.argmax()), cause)
