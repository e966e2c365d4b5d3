"""The isotropic speeds that stand for a radially anisotropic medium: Voigt's average."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def voigt_velocities(given: Mapping[str, Any]) -> dict[str, Any]:
    """vp, vs or both, from whichever of the pairs vpv and vph, and vsv and vsh, there are, and perhaps eta."""
    velocities = {}
    if given.keys() >= {"vpv", "vph", "vsv", "vsh"}:
        # Love's constants, over density
        a, c, n, l = (given[name] ** 2 for name in ("vph", "vpv", "vsh", "vsv"))  # noqa: E741
        f = given.get("eta", 1) * (a - 2 * l)
        bulk, shear = (4 * a + c + 4 * f - 4 * n) / 9, (a + c - 2 * f + 5 * n + 6 * l) / 15
        shear = np.maximum(shear, 0) * (l > 0)
        return {"vp": np.sqrt(np.maximum(bulk + 4 / 3 * shear, 0)), "vs": np.sqrt(shear)}
    if given.keys() >= {"vpv", "vph"}:
        velocities["vp"] = np.sqrt((given["vpv"] ** 2 + 4 * given["vph"] ** 2) / 5)
    if given.keys() >= {"vsv", "vsh"}:
        velocities["vs"] = np.sqrt((2 * given["vsv"] ** 2 + given["vsh"] ** 2) / 3)
    return velocities
