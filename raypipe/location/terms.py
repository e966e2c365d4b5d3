"""Station terms in turn with relocation.

Taking each station's mean residual and relocating converges slowly, since the events move to absorb the terms. So each
round solves for the terms with the origins projected out of the linear problem (Pavlis & Booker 1983), by conjugate
gradients. Each of those steps is one pass over the picks. Sums go in the order of the events, so chunks do not count.

What the origins can absorb is set by damping: terms are taken to be about as large as the stations' mean residuals
were at first. Terms can also mimic a shift of a whole tight cluster, which then stays where it lies without them.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from raypipe.catalogues.codes import by_station, site_name
from raypipe.catalogues.stations.terms import StationTerms, terms_table
from raypipe.location.normal import Bounds, best_step, change_by, no_picks, with_pick
from raypipe.numerics.kernel import Floats, Integers, kernel
from raypipe.numerics.vectors import load
from raypipe.phases.spellings import modern_spelling
from raypipe.prediction.statics import FEWEST_PICKS
from raypipe.results.columns import Columns, by_text, distinct_rows

MOST_ROUNDS = 6
# The rounds end when the terms change by less than this, in the mean over the picks.
_SETTLED_S = 1e-3
_MOST_PASSES, _TOLERANCE = 200, 1e-5
_LEAST_DAMPING = 1e-4
# A shift of all the events is held if terms can mimic all but this share of it. The rest would be the model's
# errors, unless the picks fit better than that.
_LEAST_TOLD_APART = 0.01


class TermPicks(NamedTuple):
    """Picks of whole events."""

    event: Integers
    term: Integers
    weight: Floats
    residual: Floats
    derivatives: Floats


# Relocates every event with some terms, and gives the `Relocation.linear` of each chunk.
Relocate = Callable[[StationTerms | None], Iterable[Columns]]
Batches = Callable[[], Iterable[TermPicks]]
# Holds some batches, in memory or not, so that they can be gone through again and again.
Keep = Callable[[Iterable[TermPicks]], Batches]


def in_memory(batches: Iterable[TermPicks]) -> Batches:
    return list(batches).__iter__


def joint_terms(relocate: Relocate, keep: Keep = in_memory) -> StationTerms:
    terms, mean_square = None, None
    for _ in range(MOST_ROUNDS):
        numbers: dict[tuple[str, ...], int] = {}
        batches = keep(_batch(linear, numbers) for linear in relocate(terms))
        keys, sums = list(numbers), _sums(batches(), len(numbers))
        kept = np.flatnonzero(has_term := sums.picks >= FEWEST_PICKS)
        if not len(kept):
            return StationTerms(terms_table([], np.empty(0), np.empty(0, np.int64)))
        means = sums.residual[kept] / sums.weight[kept]
        mean_square = mean_square or float(np.mean(means**2)) + 1e-12
        variance = (sums.square[kept] - sums.weight[kept] * means**2).sum() / sums.picks[kept].sum()
        before = np.zeros(len(keys)) if terms is None else _values(terms, keys) * has_term
        damping = max(variance / mean_square, _LEAST_DAMPING)
        change = _change(batches, has_term, sums, before, damping)
        values, counts = (before + change)[kept].round(6), sums.picks[kept].astype(np.int64)
        terms = StationTerms(terms_table([keys[at] for at in kept], values, counts))
        if np.average(np.abs(change), weights=sums.picks) < _SETTLED_S:
            break
    assert terms is not None
    return terms


class _Sums(NamedTuple):
    """Over each term's picks. All but their number are weighted."""

    picks: Floats
    weight: Floats
    residual: Floats
    square: Floats
    derivatives: Floats


def _sums(batches: Iterable[TermPicks], terms: int) -> _Sums:
    sums = _Sums._make([*np.zeros((4, terms)), np.zeros((terms, 3))])
    for batch in batches:
        np.add.at(sums.picks, batch.term, 1.0)
        for power, total in enumerate((sums.weight, sums.residual, sums.square)):
            np.add.at(total, batch.term, batch.weight * batch.residual**power)
        np.add.at(sums.derivatives, batch.term, batch.weight[:, None] * batch.derivatives)
    return sums


def _batch(linear: Columns, numbers: dict[tuple[str, ...], int]) -> TermPicks:
    """Terms are numbered in the order in which they first come."""
    codes, keys = distinct_rows(
        linear["network"], by_station(site_name, linear), by_text(modern_spelling, linear["phase"])
    )
    term = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)[codes]
    weight, residual, derivatives = (np.array(linear[name]) for name in ("weight", "residual", "dt_dsource"))
    return TermPicks(np.array(linear["event_index"]), term, weight, residual, derivatives)


def _values(terms: StationTerms, keys: list[tuple[str, ...]]) -> Floats:
    network, station, phase = np.array(keys, object).T
    return np.nan_to_num(terms.of({"network": network, "station": station}, phase, phase))


def _change(batches: Batches, has_term: np.ndarray, sums: _Sums, before: Floats, damping: float) -> Floats:
    def unexplained(values_of: Callable[[TermPicks], Floats]) -> Floats:
        totals = np.zeros(len(before))
        for batch in batches():
            _add_unexplained(batch, values_of(batch), totals)
        return np.asarray(totals * has_term)

    def normal(terms: Floats) -> Floats:
        return unexplained(lambda batch: (terms * has_term)[batch.term])

    held = _held_shifts(sums, has_term, normal, min(_LEAST_TOLD_APART, damping))

    def restraint(terms: Floats) -> Floats:
        return np.asarray(damping * terms + (held * (held * terms).sum(axis=1, keepdims=True)).sum(axis=0))

    shape = len(before), len(before)
    whole = LinearOperator(shape, lambda terms: normal(terms) + restraint(terms), dtype=float)
    diagonal = LinearOperator(shape, lambda terms: terms / (sums.weight + damping), dtype=float)
    pull = unexplained(lambda batch: batch.residual) - restraint(before)
    return np.asarray(cg(whole, pull, rtol=_TOLERANCE, maxiter=_MOST_PASSES, M=diagonal)[0])


def _held_shifts(sums: _Sums, has_term: np.ndarray, normal: Callable[[Floats], Floats], least: float) -> Floats:
    """The terms that mimic a shift of all the events but for a share under `least`, times their weights."""
    weight = sums.weight * has_term
    patterns = (
        sums.derivatives.T / sums.weight - sums.derivatives[has_term].sum(axis=0)[:, None] / weight.sum()
    ) * has_term
    sizes, axes = np.linalg.eigh((patterns * weight) @ patterns.T)
    is_seen = sizes > 1e-9 * sizes.max()
    patterns = (axes[:, is_seen] / np.sqrt(sizes[is_seen])).T @ patterns
    shares, mixes = np.linalg.eigh(patterns @ np.reshape([normal(each) for each in patterns], patterns.shape).T)
    return np.asarray(mixes[:, shares < least].T @ patterns * weight)


@kernel()
def _add_unexplained(batch: TermPicks, values: Floats, sums: Floats) -> None:
    """Add to each term its picks' weighted values, less what a move of their events explains of those."""
    start = 0
    for stop in range(1, len(values) + 1):
        if stop < len(values) and batch.event[stop] == batch.event[start]:
            continue
        normal = no_picks()
        for pick in range(start, stop):
            normal = with_pick(normal, load(batch.derivatives[pick]), 1.0, values[pick], batch.weight[pick])
        move = best_step(normal, Bounds(0.0, -np.inf, np.inf, False))
        for pick in range(start, stop):
            sums[batch.term[pick]] += batch.weight[pick] * (
                values[pick] - change_by(batch.derivatives[pick], 1.0, move)
            )
        start = stop
