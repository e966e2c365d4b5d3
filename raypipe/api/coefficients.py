"""Reflection and transmission at one interface."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from raypipe.amplitudes.angles import against_angle, brewster_angles, critical_angle, scattered_waves
from raypipe.amplitudes.zoeppritz import Medium
from raypipe.api.arguments import numbers
from raypipe.errors import InputError
from raypipe.results.datasets import variable

_WAVES = ("P", "SV", "SH")


def interface_coefficients(
    near: ArrayLike, far: ArrayLike | None, *, angle_deg: ArrayLike, incident: str = "P"
) -> xr.Dataset:
    """Zoeppritz coefficients for a wave that meets an interface.

    Args:
        near: The medium that the wave comes from, as (vp, vs, density) in km/s and g/cm³. A fluid has vs = 0.
        far: The other medium, or None for a free surface.
        angle_deg: The angles of incidence, in degrees from the normal.
        incident: "P", "SV" or "SH".

    Returns:
        `coefficient` (for displacement) and `normalised_coefficient` (for energy flux) over (`scattered`, `angle`); and
        each scattered wave's `critical_angle` and `brewster_angle`s in degrees, with NaN for none.

    Example:
        >>> found = interface_coefficients((4, 2, 2), (6, 3, 2), angle_deg=0)
        >>> round(abs(found["coefficient"].values[0, 0]).item(), 3)  # the reflected P
        0.2
    """
    if incident not in _WAVES:
        raise InputError(f"incident must be one of {', '.join(_WAVES)}, not {incident!r}")
    media = _medium("near", near), Medium(0.0, 0.0, 0.0) if far is None else _medium("far", far)
    if incident != "P" and media[0].vs == 0:
        raise InputError(f"no {incident} wave comes from a fluid")
    angles = numbers("angle_deg", angle_deg).ravel()
    if ((angles < 0) | (angles > 90)).any():
        raise InputError("angle_deg must lie between 0 and 90")
    scattered = scattered_waves(_WAVES.index(incident))
    waves = [(_WAVES.index(incident), *each) for each in scattered.values()]
    values = np.stack([against_angle(*media, each, angles) for each in waves], axis=1)
    zeros = [brewster_angles(*media, each) for each in waves]
    padded = np.array([each + [np.nan] * (max(map(len, zeros)) - len(each)) for each in zeros])
    variables = [
        ("coefficient", ("scattered", "angle"), values[0]),
        ("normalised_coefficient", ("scattered", "angle"), values[1]),
        ("critical_angle", ("scattered",), np.array([critical_angle(*media, each) for each in waves])),
        ("brewster_angle", ("scattered", "zero"), padded),
    ]
    coords = {"scattered": list(scattered), "angle": variable("angle", "angle", angles)}
    return xr.Dataset({each[0]: variable(*each) for each in variables}, coords, {"incident": incident})


def _medium(name: str, values: ArrayLike) -> Medium:
    medium = numbers(name, values)
    if medium.shape != (3,) or not (0 <= medium[1] < medium[0] < np.inf and 0 < medium[2] < np.inf):
        raise InputError(
            f"{name} must be (vp, vs, density) with 0 ≤ vs < vp and a positive density, not {values!r:.60}"
        )
    return Medium(*medium.tolist())
