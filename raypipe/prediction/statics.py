"""What residuals have in common: at a station, its term; and for an event, their mean.

Both are gathered batch by batch, and neither depends on where the batches are cut.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from raypipe.catalogues.codes import by_station, site_name
from raypipe.catalogues.events import EVENT_KEY, Keys, keys_of
from raypipe.catalogues.stations.terms import terms_table
from raypipe.numerics.kernel import Floats
from raypipe.phases.spellings import modern_spelling
from raypipe.prediction.summary import Medians
from raypipe.results.columns import Columns, by_text, distinct_rows
from raypipe.results.status import Flag

# A station needs this many residuals of a phase to have a term for it.
FEWEST_PICKS = 3
_TERM_RESOLUTION_S = 1e-3
_TICKS_PER_S = 1e7


def names_used(rows: Columns) -> np.ndarray:
    """The phase that each residual is of, in today's spelling."""
    return np.where(rows["flags"] & Flag.RENAMED.value > 0, rows["branch"], by_text(modern_spelling, rows["phase"]))


def _counted(rows: Columns) -> Floats:
    """The residuals, but for those of picks that are rejected."""
    return np.where(rows["flags"] & Flag.REJECTED.value > 0, np.nan, rows["residual"])


def median_terms(batches: Iterable[Columns]) -> Columns:
    """Each station's median residual of each phase, as a table of terms."""
    medians, numbers = Medians(_TERM_RESOLUTION_S), dict[tuple[str, ...], int]()
    for rows in batches:
        codes, keys = distinct_rows(rows["network"], by_station(site_name, rows), names_used(rows))
        medians.add(np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)[codes], _counted(rows))
    keys = list(numbers)
    found = {keys[int(number)]: each for number, each in medians.results().items() if each["count"] >= FEWEST_PICKS}
    terms, counts = (np.array([each[name] for each in found.values()]) for name in ("median", "count"))
    return terms_table(list(found), terms, counts.astype(np.int64))


class EventMeans:
    """The mean residual of each phase of each event. Sums are of whole ticks, so their order does not count."""

    def __init__(self, batches: Iterable[Columns]) -> None:
        parts = [pd.DataFrame({"sum": [], "count": []}, np.empty(0, np.uint64), dtype=np.int64)]
        for rows in batches:
            known = np.isfinite(residual := _counted(rows))
            ticks = pd.Series(np.round(residual[known] * _TICKS_PER_S).astype(np.int64))
            parts.append(ticks.groupby(_phase_keys(rows)[known]).agg(["sum", "count"]))
        totals = pd.concat(parts).groupby(level=0).sum()
        self._keys, self._means = totals.index, (totals["sum"] / totals["count"] / _TICKS_PER_S).to_numpy()

    def relative(self, rows: Columns) -> Floats:
        return np.asarray(rows["residual"] - np.append(self._means, np.nan)[self._keys.get_indexer(_phase_keys(rows))])


def _phase_keys(rows: Columns) -> Keys:
    return keys_of([*(rows[name] for name in EVENT_KEY), names_used(rows)])
