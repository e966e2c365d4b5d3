"""Counts and robust statistics of residuals, gathered batch by batch."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from raypipe.numerics.selection import MAD_TO_SIGMA
from raypipe.phases.spellings import modern_spelling
from raypipe.results.columns import Columns, by_text, factorized
from raypipe.results.status import FLAGS_DTYPE, Flag, Status

NEEDED = ("phase", "residual", "status", "flags")
# The median absolute deviation times this is the standard deviation of a normal distribution.


class Medians:
    """Count, median and spread of values by label, in memory that does not grow with their number."""

    def __init__(self, resolution: float) -> None:
        self._resolution = resolution
        self._codes: dict[str, int] = {}
        self._keys, self._counts = np.empty(0, np.int64), np.empty(0, np.int64)
        self._waiting: list[np.ndarray] = []

    def add(self, labels: np.ndarray, values: np.ndarray) -> None:
        known = np.isfinite(values)
        codes, distinct = factorized(labels[known])
        codes = np.array([self._codes.setdefault(label, len(self._codes)) for label in distinct], np.int64)[codes]
        ticks = np.clip(np.round(values[known] / self._resolution), -(2**31), 2**31 - 1).astype(np.int64)
        self._waiting.append((codes << 32) + ticks + 2**31)
        if sum(map(len, self._waiting)) > len(self._keys):  # so that merging costs no more than it brings
            self._merge()

    def _merge(self) -> None:
        keys, counts = np.unique(np.concatenate([self._keys[:0], *self._waiting]), return_counts=True)
        at = np.searchsorted(self._keys, keys)
        known = np.append(self._keys, -1)[at] == keys
        self._counts[at[known]] += counts[known]
        self._keys = np.insert(self._keys, at[~known], keys[~known])
        self._counts, self._waiting = np.insert(self._counts, at[~known], counts[~known]), []

    def results(self) -> dict[str, dict[str, float]]:
        """By label, the commonest first. The spread is the scaled median absolute deviation."""
        self._merge()
        edges = np.searchsorted(self._keys, np.arange(len(self._codes) + 1) << 32)
        results = {}
        for label, code in self._codes.items():
            part = slice(edges[code], edges[code + 1])
            values, counts = ((self._keys[part] & (2**32 - 1)) - 2**31) * self._resolution, self._counts[part]
            median = _median(values, counts)
            spread = MAD_TO_SIGMA * _median(np.abs(values - median), counts)
            results[label] = {"count": int(counts.sum()), "median": round(median, 6), "spread": round(spread, 6)}
        return dict(sorted(results.items(), key=lambda item: (-item[1]["count"], item[0])))


def _median(values: np.ndarray, counts: np.ndarray) -> float:
    order = np.argsort(values)
    reached = np.cumsum(counts[order])
    return float(values[order][np.searchsorted(reached, [(reached[-1] + 1) // 2, reached[-1] // 2 + 1])].mean())


def summarise(batches: Iterable[Columns]) -> dict[str, Any]:
    """Picks, counts by status and by flag, and residuals to the millisecond: by `branch`, or by today's names."""
    statuses, flags, phases = np.zeros(len(Status), np.int64), Counter[str](), Medians(1e-3)
    for batch in batches:
        statuses += np.bincount(batch["status"], minlength=len(Status))
        bits = batch["flags"].astype(FLAGS_DTYPE)  # one byte, as in format version 1, cannot be asked for a high bit
        flags += Counter({name.lower(): int(np.count_nonzero(bits & bit)) for name, bit in Flag.__members__.items()})
        phases.add(by_text(modern_spelling, batch.get("branch", batch["phase"])), batch["residual"])
    by_status = {status.name.lower(): int(statuses[status]) for status in Status if statuses[status]}
    return {
        "picks": int(statuses.sum()),
        "status": by_status,
        "flags": dict(sorted(flags.items())),
        "phases": phases.results(),
    }
