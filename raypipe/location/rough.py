"""A problem that is quicker to time than the true one, for all but the last steps of a relocation.

In a grid it is that of another method. In a radial model it has the true rays, but takes their corrections as
constant: those change by a part in a few hundred of what the times do, and take most of the work.
"""

from dataclasses import replace

import numpy as np

from raypipe.location.descent import Solution, descend
from raypipe.location.problem import Fit, Mask, Problem
from raypipe.location.region import TIME
from raypipe.numerics.kernel import Floats
from raypipe.prediction.operator import ForwardOperator
from raypipe.prediction.trials import FullTimes, QuickTimes, has_quick_times

# Ellipticity changes by up to this many s for each km that an event moves.
_CHANGE_S_PER_KM = 1e-3
# The corrections are found anew if they may be out by this part of the error of the event's best pick.
_PART_OF_ERROR = 0.3


def rough_problem(
    problem: Problem, approximate: ForwardOperator | None, given: Floats, at_given: Fit
) -> tuple[Problem, Fit | None]:
    """With its fit at the given origins, if that is known. It is the problem itself, if that is quick."""
    if approximate is not None:
        return replace(problem, times=FullTimes(approximate, problem.picks)), None
    if isinstance(problem.times, QuickTimes) or not has_quick_times(problem.times.operator):
        return problem, at_given
    rough = replace(problem, times=QuickTimes(problem.times.operator, problem.picks))
    fit = rough.at(given)
    corrections = np.nan_to_num(fit.residual - at_given.residual)
    rough = rough.with_picks(observed=rough.picks["observed"] - corrections)
    return rough, fit._replace(residual=fit.residual - corrections)


def matched_again(problem: Problem, rough: Problem, found: Solution, given: Floats, is_held: Mask) -> Problem:
    """With the corrections at the origins that are `found`, for the events that have moved far. Those descend again."""
    moved_km = np.linalg.norm(problem.region.offsets(given, found.origins)[:, :TIME], axis=1)
    error_s = found.scatter * problem.least(problem.picks["error_s"])
    events = np.flatnonzero(~(_CHANGE_S_PER_KM * moved_km < _PART_OF_ERROR * error_s) | np.isnan(given[:, TIME]))
    rows, observed = problem.rows_of(events), rough.picks["observed"].copy()
    observed[rows] -= np.nan_to_num(found.fit.residual[rows] - problem.take(events).at(found.origins[events]).residual)
    rough = rough.with_picks(observed=observed)
    found.put(rough, events, descend(rough.take(events), found.origins[events], is_held[events]))
    return rough
