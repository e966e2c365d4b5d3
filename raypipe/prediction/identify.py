"""Giving each pick the phase that best explains its time, after the ISC's locator (Bondár & Storchak 2011).

A pick is tried as its own name, and as each allowed phase of its wave at its distance. A try costs its residual, and
more if the pick was not reported so. In each reading the cheapest tries are granted first, and no branch twice.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from raypipe.catalogues.events import reading_keys
from raypipe.catalogues.picks import observed_time
from raypipe.geography.geodesy import is_earth
from raypipe.models.base import Model
from raypipe.numerics.kernel import Floats, Integers, kernel
from raypipe.phases.expected import ALLOWED, prior_error_s, stands_for, wave_of
from raypipe.phases.spellings import modern_spelling
from raypipe.prediction.differences import differential_rows
from raypipe.results.columns import Columns, factorized, numbered
from raypipe.results.status import Flag

Mask = NDArray[np.bool_]
# The arrivals of one phase for some picks, with the corrections in their `time`.
Arrivals = Callable[[str, Integers], Columns]

# Unless the user gives a bound, a residual may be this many of its phase's usual errors.
_BOUND_IN_ERRORS = 10.0
# What a try costs in s beyond its residual: under a new name, as a later phase, and if another branch stands in for it.
_NEW_NAME_S, _LATER_PHASE_S, _STAND_IN_S = 0.5, 0.5, 1e-3
# Picks of one wave in a reading that are this near in time are one onset, read twice.
_SAME_ONSET_S = 2.0


class Identified(NamedTuple):
    names: NDArray[np.object_]  # as reported, for a pick that was not tried or that nothing fits
    failed: Mask
    renamed: Mask


class _Tries(NamedTuple):
    pick: Integers
    branch: Integers
    cost: Floats


def identify(
    picks: Columns, degrees: Floats, usable: Mask, model: Model, arrivals: Arrivals, max_residual_s: float | None
) -> Identified:
    """Picks that are not `usable`, have no arrival time, or are named as neither P nor S, are left as they are."""
    codes, spellings = factorized(picks["phase"])
    reported = [modern_spelling(each) for each in spellings]
    waves = np.array([wave_of(each) or ("" if each else "?") for each in reported], "U1")[codes]
    observed = observed_time(picks)
    is_tried = usable & np.isfinite(observed) & (waves != "")
    is_tried[differential_rows(picks)] = False
    readings = numbered(reading_keys(picks))[0]
    onsets, is_first = _onsets(readings, waves, observed, is_tried)

    branches: dict[str, int] = {}
    parts = [_Tries(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
    for name, rows, is_own in _candidates(model, reported, codes, waves, degrees, is_tried, is_first):
        found = arrivals(name, rows)
        miss = np.abs(observed[rows] - found["time"])
        near = np.flatnonzero(miss <= (max_residual_s or _BOUND_IN_ERRORS * prior_error_s(name)))
        index, names = factorized(found["branch"][near])
        numbers = np.array([branches.setdefault(each, len(branches)) for each in names], np.int64)[index]
        parts.append(_Tries(rows[near], numbers, miss[near] + _surcharge(name, is_own[near], found["flags"][near])))
    tries = _Tries(*map(np.concatenate, zip(*parts, strict=True)))

    chosen = np.full(len(observed), -1)
    order = np.lexsort((tries.cost, readings[tries.pick]))
    _grant(tries, order, readings, onsets, np.full((len(branches), 2), -1), chosen)
    names = np.where(chosen < 0, picks["phase"], np.array([*branches, ""], object)[chosen])
    as_reported = np.array([branches.get(each, -1) for each in reported], np.int64)[codes]
    return Identified(names, is_tried & (chosen < 0), (chosen >= 0) & (chosen != as_reported))


def _onsets(readings: Integers, waves: np.ndarray, observed: Floats, is_tried: Mask) -> tuple[Integers, Mask]:
    """A number for each pick's onset, and whether that is the first of its wave in its reading."""
    rows = np.flatnonzero(is_tried)
    groups = 2 * readings[rows] + (waves[rows] == "S")
    order = np.lexsort((observed[rows], groups))
    rows, opens_group = rows[order], np.diff(groups[order], prepend=-1) != 0
    counted = np.cumsum(opens_group | (np.diff(observed[rows], prepend=0) > _SAME_ONSET_S))
    onsets, is_first = np.full(len(readings), -1), np.zeros(len(readings), bool)
    onsets[rows] = counted
    is_first[rows] = counted == np.maximum.accumulate(counted * opens_group)
    return onsets, is_first


def _candidates(
    model: Model,
    reported: list[str],
    codes: Integers,
    waves: np.ndarray,
    degrees: Floats,
    is_tried: Mask,
    is_first: Mask,
) -> Iterator[tuple[str, Integers, Mask]]:
    """Each name that is tried, the picks that it is tried for, and whether each was reported so."""
    allowed = [name for name in ALLOWED if not model.varies_laterally or name in ("P", "S")]
    of_wave = {wave: np.flatnonzero(is_tried & ((waves == wave) | (waves == "?"))) for wave in "PS"}
    facts = {wave: (degrees[rows], codes[rows], ~is_first[rows]) for wave, rows in of_wave.items()}
    has_usual_distances = model.is_spherical and not model.varies_laterally and is_earth(model.radius_km)
    for name in (*allowed, *sorted(each for each in set(reported) - set(allowed) if wave_of(each))):
        distance, code, is_later = facts[wave_of(name)]
        is_own = np.array([stands_for(each, name) for each in reported], bool)[code]
        is_wanted = np.array([each == name for each in reported], bool)[code]
        if name in allowed:
            expected = ALLOWED[name]
            in_reach = (distance >= expected.nearest_deg) & (distance <= expected.farthest_deg)
            is_wanted |= (in_reach | (not has_usual_distances)) & (is_own | is_later | expected.is_first)
        if is_wanted.any():
            yield name, of_wave[wave_of(name)][is_wanted], is_own[is_wanted]


def _surcharge(name: str, is_own: Mask, flags: np.ndarray) -> Floats:
    is_stand_in = flags & Flag.FIRST_ARRIVAL_USED.value > 0
    is_later = name not in ALLOWED or not ALLOWED[name].is_first
    renaming = np.where(is_own & ~is_stand_in, 0.0, _NEW_NAME_S + _LATER_PHASE_S * is_later)
    return renaming + _STAND_IN_S * is_stand_in


@kernel()
def _grant(
    tries: _Tries, order: Integers, readings: Integers, onsets: Integers, holders: Integers, chosen: Integers
) -> None:
    """The tries come by reading and by cost. `holders` has the reading and the onset that last took each branch."""
    for index in order:
        pick, branch = tries.pick[index], tries.branch[index]
        is_free = holders[branch, 0] != readings[pick] or holders[branch, 1] == onsets[pick]
        if chosen[pick] < 0 and is_free:
            chosen[pick] = branch
            holders[branch, 0], holders[branch, 1] = readings[pick], onsets[pick]
