"""What a two-point kernel reports of each ray that it is asked for."""

import numpy as np

from raypipe.numerics.kernel import Integers, Records
from raypipe.results.status import FLAGS_DTYPE, Flag, Status
from raypipe.solvers.shared.paths import Paths
from raypipe.solvers.shared.rays import Rays

# However small the tolerance, a time that is good to this fraction of itself carries no flag.
_FINEST = 1e-5
# Of two results this close in seconds, a true ray wins over a diffracted path.
_SAME_TIME_S = 1e-5

RESULT = np.dtype(
    [
        ("time", "f8"),
        ("error", "f8"),  # an estimate of the time's
        ("length", "f8"),
        ("t_star", "f8"),
        ("spreading", "f8"),
        ("miss", "f8"),  # km from the ray's end to the receiver
        ("leaving", "f8", 3),  # the slowness vectors at its two ends
        ("arriving", "f8", 3),
        ("iterations", "i8"),
        ("status", "i8"),
        ("diffracted", "i8"),  # whether the path is no true ray
        ("later", "i8"),  # whether a faster path is known
        ("points", "i8"),  # how many its path has
    ]
)
_OF_THE_RAY = ("time", "error", "length", "t_star", "spreading", "leaving", "arriving")
# The variables that users get, and the fields that they are.
_VARIABLES = {
    "time_error": "error",
    "ray_length_km": "length",
    "t_star": "t_star",
    "spreading": "spreading",
    "iterations": "iterations",
    "miss_km": "miss",
}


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
    for name in (*_OF_THE_RAY, "miss"):
        results[name] = np.nan
    return results


def as_rays(results: Records, tolerance_s: float) -> Rays:
    found = results["status"] == Status.OK
    flags = (found * results["diffracted"] * Flag.DIFFRACTED).astype(FLAGS_DTYPE)
    results["spreading"][flags > 0] = np.nan
    flags[found & missed_tolerance(results, tolerance_s)] |= Flag.TOLERANCE_MISSED.value
    flags[found & (results["later"] > 0)] |= Flag.LATER_ARRIVAL.value
    for name in _OF_THE_RAY:
        results[name][~found] = np.nan
    one_each = results[:, None]
    return Rays(
        time=one_each["time"].copy(),
        leaving=one_each["leaving"].copy(),
        arriving=one_each["arriving"].copy(),
        status=one_each["status"].astype(np.uint8),
        flags=flags[:, None],
        more={name: one_each[field].copy() for name, field in _VARIABLES.items()},
    )
