"""What is gathered along each ray for its amplitude."""

from typing import NamedTuple

import numpy as np

from raypipe.numerics.kernel import Floats
from raypipe.results.columns import Columns


class Amplitudes(NamedTuple):
    """One value for each ray. The coefficients are the complex products over the interfaces that it meets."""

    t_star: Floats
    spreading: Floats
    coefficient: np.ndarray
    normalised_coefficient: np.ndarray


def no_amplitudes(count: int) -> Amplitudes:
    return Amplitudes(*np.full((2, count), np.nan), *np.full((2, count), np.nan, complex))


def amplitude_columns(amplitudes: Amplitudes, slots: int) -> Columns:
    """Each as (pair, arrival)."""
    return {name: values.reshape(-1, slots) for name, values in amplitudes._asdict().items()}
