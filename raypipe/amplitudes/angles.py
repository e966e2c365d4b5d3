"""Coefficients against angle of incidence, and the angles at which something happens to them."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

from raypipe.amplitudes.zoeppritz import SH, SV, Medium, P, coefficient
from raypipe.numerics.kernel import Floats, kernel

# A minimum of a coefficient's size below this counts as a Brewster angle.
BREWSTER_BELOW = 0.05
_SEARCHED_DEG = np.linspace(0, 90, 9001)[1:-1]


def scattered_waves(incident: int) -> dict[str, tuple[int, bool]]:
    """By name: the wave type, and whether it is reflected."""
    waves = {"SH": SH} if incident == SH else {"P": P, "SV": SV}
    sides = {"reflected": True, "transmitted": False}
    return {f"{side} {name}": (wave, reflected) for side, reflected in sides.items() for name, wave in waves.items()}


@kernel()
def _fill(p: Floats, near: Medium, far: Medium, waves: tuple[int, int, bool], values: NDArray[np.complex128]) -> None:
    for index in range(len(p)):
        values[0, index], values[1, index] = coefficient(p[index], near, far, *waves)


def against_angle(near: Medium, far: Medium, waves: tuple[int, int, bool], angle_deg: Floats) -> NDArray[np.complex128]:
    """(plain or normalised, angle) for the incident wave, the scattered one, and whether that is reflected."""
    values = np.empty((2, len(angle_deg)), complex)
    _fill(np.sin(np.radians(angle_deg)) / near[waves[0] != P], near, far, waves, values)
    return values


def critical_angle(near: Medium, far: Medium, waves: tuple[int, int, bool]) -> float:
    """The angle of incidence past which the scattered wave no longer travels; NaN if there is none."""
    velocity, scattered_velocity = near[waves[0] != P], (near if waves[2] else far)[waves[1] != P]
    return float(np.degrees(np.arcsin(velocity / scattered_velocity))) if scattered_velocity > velocity else np.nan


def brewster_angles(near: Medium, far: Medium, waves: tuple[int, int, bool]) -> list[float]:
    """The angles between 0° and 90° at which a coefficient vanishes, or nearly."""
    size = np.abs(against_angle(near, far, waves, _SEARCHED_DEG)[0])
    dips = np.flatnonzero((size[1:-1] < size[:-2] - 1e-14) & (size[1:-1] <= size[2:]) & (size[1:-1] < BREWSTER_BELOW))

    def squared(angle: float) -> float:
        return float(np.abs(against_angle(near, far, waves, np.array([angle]))[0, 0]) ** 2)

    return [minimize_scalar(squared, bounds=_SEARCHED_DEG[[dip, dip + 2]], options={"xatol": 1e-8}).x for dip in dips]
