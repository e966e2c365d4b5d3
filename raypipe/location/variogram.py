"""How the model's errors at two stations differ, by their separation (Bondár & McLaughlin 2009)."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from raypipe.errors import InputError
from raypipe.files.words import Words
from raypipe.numerics.kernel import Floats


class Variogram(NamedTuple):
    sill_s2: float
    separation_km: Floats  # stations that are further apart than the last are independent
    semivariance_s2: Floats

    def covariance(self, separation_km: Floats) -> Floats:
        shared = self.sill_s2 - np.interp(separation_km, self.separation_km, self.semivariance_s2)
        return np.where(separation_km < self.separation_km[-1], np.maximum(shared, 0), 0.0)


# ISCloc's generic model, at ten of its separations.
ISC_VARIOGRAM = Variogram(
    1.2,
    np.array([0.0, 13, 25, 35, 55, 95, 150, 300, 450, 700, 1000]),
    np.array([0.0, 0.082, 0.104, 0.127, 0.156, 0.188, 0.217, 0.268, 0.307, 0.346, 0.375]),
)


def load_variogram(given: Any) -> Variogram:
    """From a file of ISCloc's. It has a count, the sill, the greatest separation, and a row for each separation."""
    if given is None:
        return ISC_VARIOGRAM
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"variogram is the path of a file, not {given!r:.60}")
    words = Words(Path(given))
    count = words.count("the number of samples")
    sill, reach_km = words.numbers(2, "the sill and the greatest separation")
    if sill <= 0 or reach_km <= 0:
        raise words.error("the sill and the greatest separation must be above 0")
    separation, semivariance = words.numbers(2 * count, "the samples").reshape(count, 2).T
    words.finish()
    is_wrong = (np.diff(separation, prepend=-1e-9) <= 0) | (semivariance < 0)
    if is_wrong.any():
        raise words.error(
            "separations must rise from 0, and no semivariance is below 0", 2 * (count - int(is_wrong.argmax()))
        )
    kept = np.append(separation[separation < reach_km], reach_km)
    return Variogram(float(sill), kept, np.interp(kept, separation, semivariance))
