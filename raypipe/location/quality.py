"""What is said of each solution: how far it has moved, how well it fits, and how well it is known."""

import numpy as np

from raypipe.location.coverage import coverage
from raypipe.location.depths import depth_phase_depths
from raypipe.location.problem import Fit, Problem
from raypipe.location.region import DOWN, TIME
from raypipe.location.solve import Located
from raypipe.numerics.kernel import Floats
from raypipe.results.columns import Columns, blank
from raypipe.results.status import Status


def described(problem: Problem, located: Located, given: Floats) -> Columns:
    """An event that keeps its origin has only `rms_before`, and its gaps from there."""
    found, errors, is_sound = located.found, located.errors, located.status == Status.OK
    shift, heading = problem.region.apart(given, found.origins)
    has_free_depth = errors.covariance[:, DOWN, DOWN] > 0
    of_solution = errors.ellipse(problem.region.is_planar) | {
        "shift_km": shift,
        "shift_azimuth": heading,
        "shift_depth_km": found.origins[:, DOWN] - given[:, DOWN],
        "shift_time": found.origins[:, TIME] - given[:, TIME],
        "depth_held": located.held,
        "depth_error_km": np.where(has_free_depth, errors.half_width(DOWN), np.nan),
        "origin_time_error": np.where(errors.covariance[:, TIME, TIME] > 0, errors.half_width(TIME), np.nan),
        "covariance": errors.covariance,
        "rms_after": _rms(problem, found.fit),
    }
    of_solution |= depth_phase_depths(problem, found)
    of_solution = {name: values.copy() for name, values in of_solution.items()}
    for values in of_solution.values():
        values[~is_sound] = blank(1, values.dtype)
    azimuths = (np.where(np.isnan(each.residual), np.nan, each.azimuth) for each in (found.fit, located.before))
    around = coverage(problem, np.where(problem.each_pick(is_sound), *azimuths), found.fit.distance_km)
    return of_solution | around | {"rms_before": _rms(problem, located.before), "gt5": around["gt5"] & is_sound}


def _rms(problem: Problem, fit: Fit) -> Floats:
    """Of the times, with the picks' weights as they are before the loss lowers any."""
    weights = (np.isfinite(fit.residual) & problem.picks["is_time"]) / problem.picks["error_s"] ** 2
    with np.errstate(invalid="ignore"):
        return np.sqrt(problem.sums(weights * np.nan_to_num(fit.residual) ** 2) / problem.sums(weights))
