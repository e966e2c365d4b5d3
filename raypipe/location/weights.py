"""Which picks locate their event, and with what errors."""

import numpy as np

from raypipe.location.problem import Mask
from raypipe.numerics.kernel import Floats, Integers
from raypipe.phases.expected import prior_error_s
from raypipe.results.columns import Columns, by_text
from raypipe.results.status import Flag


def defining(picks: Columns, events: Integers, usable: Mask) -> Mask:
    """The usable picks, less those that the file sets aside. A mark that would leave an event none is passed over."""
    for is_kept in (picks["flags"] & Flag.REJECTED.value == 0, picks["time_defining"] != 0, ~(picks["weight"] <= 0)):
        leaves_some = np.bincount(events, usable & is_kept) > 0
        usable = usable & (is_kept | ~leaves_some[events])
    return usable


def errors_s(picks: Columns, events: Integers, count: int) -> tuple[Floats, Mask]:
    """Each pick's error, and for each event whether the file states those of all its picks.

    A weight divides P's usual error. Weights that are all alike say nothing, and each phase then has its usual error.
    Where only some picks state theirs, the others' are scaled to match.
    """
    weight = np.where(picks["weight"] > 0, picks["weight"], np.nan)
    least, most = np.full((2, count), np.nan)
    np.fmin.at(least, events, weight)
    np.fmax.at(most, events, weight)
    is_weighted = (most > least)[events] & ~np.isnan(weight)
    usual = np.where(
        is_weighted, prior_error_s("P") * most[events] / weight, by_text(prior_error_s, picks["phase"], float)
    )

    is_stated = picks["time_uncertainty"] > 0
    stated = np.bincount(events, is_stated, count)
    ratios = np.log(np.where(is_stated, picks["time_uncertainty"] / usual, 1.0))
    scale = np.exp(np.bincount(events, ratios, count) / np.maximum(stated, 1))
    errors = np.where(is_stated, picks["time_uncertainty"], usual * scale[events])
    return errors, stated == np.bincount(events, minlength=count)
