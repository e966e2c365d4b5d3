"""The 21 elastic constants, divided by density, in Voigt's notation on the axes x, y and z."""

from collections.abc import Mapping

import numpy as np

from raypipe.models.checks import Floats

PAIRS = tuple((row, column) for row in range(6) for column in range(row, 6))
CONSTANTS = tuple(f"c{row + 1}{column + 1}" for row, column in PAIRS)
THOMSEN = ("epsilon", "delta", "gamma", "tilt", "tilt_azimuth")
# The two tensor indices that each of Voigt's stands for.
_INDICES = np.array([(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)])


def voigt(values: Mapping[str, Floats]) -> Floats:
    """The symmetric matrices (..., 6, 6). A constant that is not given is zero."""
    matrix = np.zeros((*values["c11"].shape, 6, 6))
    for name, (row, column) in zip(CONSTANTS, PAIRS, strict=True):
        matrix[..., row, column] = matrix[..., column, row] = values.get(name, 0.0)
    return matrix


def from_thomsen(values: Mapping[str, Floats]) -> dict[str, Floats]:
    """From the speeds along a symmetry axis and Thomsen's (1986) exact parameters.

    The axis is `tilt` degrees from straight down, towards `tilt_azimuth` clockwise from north.
    """
    c33, c44 = values["vp"] ** 2, values["vs"] ** 2
    epsilon, delta, gamma, tilt, azimuth = (values.get(name, np.zeros_like(c33)) for name in THOMSEN)
    c11, c66 = c33 * (1 + 2 * epsilon), c44 * (1 + 2 * gamma)
    with np.errstate(invalid="ignore"):
        c13 = np.sqrt((c33 - c44) * (c33 - c44 + 2 * delta * c33)) - c44
    upright = voigt(
        {
            "c11": c11,
            "c22": c11,
            "c33": c33,
            "c44": c44,
            "c55": c44,
            "c66": c66,
            "c12": c11 - 2 * c66,
            "c13": c13,
            "c23": c13,
        }
    )
    tilt, azimuth = np.radians(tilt), np.radians(azimuth)
    axis = np.stack([np.sin(tilt) * np.sin(azimuth), np.sin(tilt) * np.cos(azimuth), np.cos(tilt)], axis=-1)
    level = np.stack([np.cos(azimuth), -np.sin(azimuth), np.zeros_like(azimuth)], axis=-1)
    turn = np.stack([level, np.cross(axis, level), axis], axis=-1)
    # Bond's matrix turns constants in Voigt's notation as `turn` does vectors.
    (i, j), (k, m) = _INDICES.T[:, :, None], _INDICES.T[:, None, :]
    bond = turn[..., i, k] * turn[..., j, m] + (k != m) * turn[..., i, m] * turn[..., j, k]
    tilted = bond @ upright @ np.swapaxes(bond, -1, -2)
    return {name: tilted[..., row, column] for name, (row, column) in zip(CONSTANTS, PAIRS, strict=True)}
