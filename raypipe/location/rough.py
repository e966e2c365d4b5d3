"""A problem that is quicker to time than the true one, for all but the last steps of a relocation.

In a grid it is that of another method. In a radial model it has the true rays, but takes their corrections as
constant: those change by a part in a few hundred of what the times do, and take most of the work.
"""

from dataclasses import replace

import numpy as np

from raypipe.location.data import times_of
from raypipe.location.descent import Solution, descend
from raypipe.location.problem import Mask, Problem
from raypipe.location.region import TIME
from raypipe.numerics.kernel import Floats
from raypipe.prediction.operator import ForwardOperator, Linearisation
from raypipe.prediction.trials import FullTimes, QuickTimes, has_quick_times

# Ellipticity changes by up to this many s for each km that an event moves.
_CHANGE_S_PER_KM = 1e-3
# The corrections are found anew if they may be out by this part of the error of the event's best pick.
_PART_OF_ERROR = 0.3


def rough_problem(problem: Problem, approximate: ForwardOperator | None, at_given: Linearisation) -> Problem:
    """It is the problem itself, if that is quick or nothing quicker can be had."""
    if approximate is not None:
        return replace(problem, times=times_of(FullTimes, approximate, problem.picks))
    if at_given.corrections is None or not has_quick_times(problem.times.operator):
        return problem
    picks = problem.picks | {"observed": problem.picks["observed"] - at_given.corrections}
    return replace(problem, times=times_of(QuickTimes, problem.times.operator, picks))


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
