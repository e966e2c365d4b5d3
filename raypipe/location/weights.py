"""Which picks locate their event, and with what errors.

A pick's weight is its own, times that of its phase, times a taper with distance. Its error is inversely proportional to
that weight, so a small change in any of the three has a small effect.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from raypipe.catalogues.events import keys_of
from raypipe.catalogues.picks import map_axes
from raypipe.catalogues.possible import SHORTEST_ERROR_S
from raypipe.location.problem import Mask
from raypipe.numerics.kernel import Floats, Integers
from raypipe.phases.expected import direct_wave, prior_error_s
from raypipe.phases.spellings import modern_spelling
from raypipe.results.columns import Columns, by_text
from raypipe.results.status import Flag

# No weight counts as less than this part of the greatest in its event, which keeps the sums of squares finite.
_LEAST_WEIGHT = 1e-6
_LONGEST_ERROR_S = 1e9


def defining(picks: Columns, events: Integers, usable: Mask) -> Mask:
    """The usable picks, less those that the file sets aside. Marks that would leave an event no picks are ignored."""
    for is_kept in (picks["flags"] & Flag.REJECTED.value == 0, picks["time_defining"] != 0, ~(picks["weight"] <= 0)):
        leaves_some = np.bincount(events, usable & is_kept) > 0
        usable = usable & (is_kept | ~leaves_some[events])
    return usable


def without_repeats(picks: Columns, readings: Integers, rows: Integers) -> Integers:
    """Of some rows, one for each phase at each sensor of a reading: the best weighted, and of those the median in time.

    Repeats share the errors of the model and of the site, so together they say no more than one does.
    """
    place = (picks[f"station_{axis}"][rows] + 0.0 for axis in (*map_axes(picks), "elevation_m"))
    datum = [picks["datum"][rows]] if "datum" in picks else []
    keys = keys_of([readings[rows], by_text(modern_spelling, picks["phase"][rows]), *place, *datum])
    if len(pd.unique(keys)) == len(keys):
        return rows
    stated, weight = (
        np.nan_to_num(picks["time_uncertainty"][rows], nan=np.inf),
        np.nan_to_num(picks["weight"][rows], nan=1),
    )
    times = picks["arrival_time"][rows].view(np.int64)
    if datum:
        times = np.where(datum[0], (1e6 * np.nan_to_num(picks["measured"][rows])).astype(np.int64), times)
    order = np.lexsort((times, -weight, stated, keys))
    opens_group, opens_class, is_new_time = (
        np.append(True, np.any([each[order][1:] != each[order][:-1] for each in columns], axis=0))[: len(rows)]
        for columns in ([keys], [keys, stated, weight], [keys, times])
    )
    classes = np.cumsum(opens_class)
    is_candidate = (classes == np.maximum.accumulate(classes * opens_group)) & is_new_time
    candidates, starts = order[is_candidate], np.flatnonzero(opens_group[is_candidate])
    middles = starts + (np.diff(starts, append=len(candidates)) - 1) // 2
    return np.sort(rows[candidates[middles]])


def chosen_weights(phases: np.ndarray, phase_weights: Mapping[str, float] | None) -> Floats:
    """The weight that the user gives each pick's phase; NaN if none."""
    chosen = {modern_spelling(name): weight for name, weight in (phase_weights or {}).items()}
    return by_text(lambda name: chosen.get(modern_spelling(name), chosen.get(direct_wave(name), np.nan)), phases, float)


def taper(distance_km: Floats, full_km: float, zero_km: float) -> Floats:
    """From 1 to 0 by a half cosine, as in Hypoinverse. A distance that is not known has 1."""
    share = np.clip(np.nan_to_num((distance_km - full_km) / (zero_km - full_km)), 0, 1)
    return np.where(share < 1, (1 + np.cos(np.pi * share)) / 2, 0.0)


def errors_s(picks: Columns, events: Integers, count: int) -> tuple[Floats, Mask]:
    """Each pick's error, and for each event whether the file states those of all its picks.

    The picks have their `phase_weight` and their `taper`. A stated error takes the place of the pick's own weight and
    of its phase's usual weight. Where only some picks state theirs, the others' are scaled to match.
    """
    weight = np.where(picks["weight"] > 0, picks["weight"], np.nan)
    most = np.full(count, np.nan)
    np.fmax.at(most, events, weight)
    own = np.maximum(np.nan_to_num(weight / most[events], nan=1.0), _LEAST_WEIGHT)
    is_chosen = ~np.isnan(picks["phase_weight"])
    usual = np.where(is_chosen, prior_error_s("P"), by_text(prior_error_s, picks["phase"], float)) / own

    is_stated, stated = (
        picks["time_uncertainty"] > 0,
        np.clip(picks["time_uncertainty"], SHORTEST_ERROR_S, _LONGEST_ERROR_S),
    )
    stated_count = np.bincount(events, is_stated, count)
    ratios = np.log(np.where(is_stated, stated / usual, 1.0))
    scale = np.exp(np.bincount(events, ratios, count) / np.maximum(stated_count, 1))
    errors = np.where(is_stated, stated, usual * scale[events])
    errors /= np.maximum(np.where(is_chosen, picks["phase_weight"], 1.0) * picks["taper"], _LEAST_WEIGHT)
    return errors, stated_count == np.bincount(events, minlength=count)
