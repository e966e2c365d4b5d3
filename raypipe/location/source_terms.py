"""Source-specific station terms, in a shrinking neighbourhood (Richards-Dinger & Shearer 2000; Lin & Shearer 2005).

A term is the median residual of a fixed number of the nearest events. At first those come from a thin sample of the
catalogue, and so lie far apart. Each round relocates the events and thins the sample less, until all are in it.
"""

from collections.abc import Iterator

import numpy as np

from raypipe.catalogues.codes import by_station, site_name
from raypipe.catalogues.stations.terms import NEIGHBOURS, SourceSpecificTerms, StationTerms
from raypipe.location.terms import Relocate
from raypipe.phases.spellings import modern_spelling
from raypipe.results.columns import Columns, by_text, distinct_rows, joined, take

_SHRINKING, _ROUNDS_WITH_ALL = 3, 2
_KEPT = ("network", "station", "phase", "plain_residual")


def source_specific_terms(relocate: Relocate, first: StationTerms) -> StationTerms:
    """From the `first` terms, which are the same for all sources."""
    residuals = _residuals(relocate, terms := first)
    if not len(residuals["station_term"]):
        return first
    for number, step in enumerate(_steps(int(np.bincount(_series(residuals)).max()))):
        residuals = _residuals(relocate, terms) if number else residuals
        terms = SourceSpecificTerms(take(residuals, _thinned(_series(residuals), step)))
    return terms


def _residuals(relocate: Relocate, terms: StationTerms) -> Columns:
    """Those without any term, as a table of terms."""
    picks = joined(
        [
            {name: np.array(values) for name, values in batch.items() if name in _KEPT or name.startswith("term_")}
            for batch in relocate(terms)
        ]
    )
    names = {"term_network": picks["network"], "term_station": by_station(site_name, picks)}
    names["term_phase"] = by_text(modern_spelling, picks["phase"])
    places = {name: values for name, values in picks.items() if name not in _KEPT}
    return names | places | {"station_term": picks["plain_residual"].round(6)}


def _series(residuals: Columns) -> np.ndarray:
    """A number for each phase at each station."""
    return distinct_rows(residuals["term_network"], residuals["term_station"], residuals["term_phase"])[0]


def _steps(most_events: int) -> Iterator[int]:
    step = most_events // (_SHRINKING * NEIGHBOURS)
    while step > 1:
        yield step
        step //= _SHRINKING
    yield from [1] * _ROUNDS_WITH_ALL


def _thinned(series: np.ndarray, step: int) -> np.ndarray:
    """Every so many rows of each series, but enough for one neighbourhood."""
    order, counts = np.argsort(series, kind="stable"), np.bincount(series)
    rank = np.arange(len(series)) - np.repeat(np.cumsum(counts) - counts, counts)
    return order[rank % np.clip(counts // NEIGHBOURS, 1, step)[series[order]] == 0]
