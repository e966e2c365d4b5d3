"""What a two-point kernel reports of each ray that it is asked for."""

import numpy as np

from raypipe.numerics.kernel import Integers, Records
from raypipe.solvers.shared.paths import Paths

# However small the tolerance, a time that is good to this part of itself carries no flag.
_FINEST = 1e-5
# Of two results this close in seconds, a true ray wins over a diffracted path.
_SAME_TIME_S = 1e-5

_REALS = ("time", "error", "length", "t_star", "spreading", "miss")
RESULT = np.dtype(
    [
        *((name, "f8") for name in _REALS),
        ("leaving", "f8", 3),
        ("arriving", "f8", 3),
        *((name, "i8") for name in ("iterations", "status", "diffracted", "later", "points")),
    ]
)


def earliest(owners: Integers, results: Records, paths: Paths) -> tuple[Records, Paths]:
    """Each pair's best result, with the iterations of all its guesses."""
    order = np.lexsort((results["time"] + _SAME_TIME_S * results["diffracted"], owners))
    best = order[np.diff(owners[order], prepend=-1) > 0]
    chosen = results[best]
    chosen["iterations"] = np.bincount(owners, results["iterations"])
    return chosen, paths.take(best)


def missed_tolerance(results: Records, tolerance_s: float) -> np.ndarray:
    return np.asarray(results["error"] > np.maximum(tolerance_s, _FINEST * results["time"]))


def no_results(count: int) -> Records:
    results = np.zeros(count, RESULT)
    for name in (*_REALS, "leaving", "arriving"):
        results[name] = np.nan
    return results
