"""What a two-point kernel reports of each ray that it is asked for."""

import numpy as np

from raypipe.kernel import Records

_REALS = ("time", "length", "t_star", "spreading", "miss")
RESULT = np.dtype(
    [
        *((name, "f8") for name in _REALS),
        ("leaving", "f8", 3),
        ("arriving", "f8", 3),
        *((name, "i8") for name in ("iterations", "status", "diffracted", "points")),
    ]
)


def no_results(count: int) -> Records:
    results = np.zeros(count, RESULT)
    for name in (*_REALS, "leaving", "arriving"):
        results[name] = np.nan
    return results
