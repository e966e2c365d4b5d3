"""Matching differential times to a catalogue's events and stations."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from raypipe.catalogues.codes import code_forms, full_name
from raypipe.catalogues.differential import Differences
from raypipe.files.inputs import Input
from raypipe.location.relative.links import CORRELATIONS, PICKS, Links
from raypipe.numerics.kernel import Integers
from raypipe.phases.expected import prior_error_s, wave_of
from raypipe.phases.spellings import modern_spelling
from raypipe.results.columns import Columns, by_text, distinct_rows


class Channels:
    """Numbers each phase at each station, as they are met."""

    def __init__(self, picks: Columns) -> None:
        codes, labels = distinct_rows(picks["network"], picks["station"])
        names = [full_name(*label) for label in labels]
        self.station_rows = dict(zip(names, np.unique(codes, return_index=True)[1].tolist(), strict=True))
        self.met: dict[tuple[str, str], int] = {}
        self._spellings: dict[str, set[str]] = {}
        for name, label in zip(names, labels, strict=True):
            for spelling in (name, *code_forms(*label)):
                self._spellings.setdefault(spelling.upper(), set()).add(name)

    def of_picks(self, picks: Columns) -> Integers:
        codes, rows = distinct_rows(picks["network"], picks["station"], picks["phase"])
        return np.array([self._number(full_name(*label), phase) for *label, phase in rows], np.int64)[codes]

    def of_labels(self, stations: np.ndarray, phases: np.ndarray) -> Integers:
        """−1 for a label that is no station's or is several's, and for a phase that is neither P nor S."""

        def number(label: str, phase: str) -> int:
            names = self._spellings.get(label.upper(), set())
            phase = phase.upper() if phase in ("p", "s") else phase
            return self._number(*names, phase) if len(names) == 1 and wave_of(phase) else -1  # type: ignore[call-arg]

        codes, rows = distinct_rows(stations, phases)
        return np.array([number(*row) for row in rows], np.int64)[codes]

    def _number(self, station: str, phase: str) -> int:
        return self.met.setdefault((station, modern_spelling(phase)), len(self.met))


def given_links(source: Input, batches: Iterable[Differences], events: pd.Series, channels: Channels) -> list[Links]:
    """`events` has the number of each that can be linked, by its identifier. What is left out is counted."""
    parts = []
    for batch in batches:
        first, second = (events.reindex(names, fill_value=-1).to_numpy()[batch.pair] for names in batch[:2])
        channel, is_kept = channels.of_labels(batch.station, batch.phase), np.ones(len(batch.pair), bool)
        for what, is_left_out in {
            "times of events that are not in the catalogue, are in it twice, or are not located": (first < 0)
            | (second < 0),
            "times at stations that have no pick or no place, or of unknown phases": channel < 0,
            "times that have no value, no weight or no correction": ~(np.isfinite(batch.seconds) & (batch.weight > 0)),
            "times between an event and itself": first == second,
        }.items():
            source.leave_out((is_kept & is_left_out).sum(), what)
            is_kept &= ~is_left_out
        keys = first << 32 | second
        rows = np.flatnonzero(is_kept)[np.argsort(keys[is_kept], kind="stable")]
        starts = np.flatnonzero(np.diff(keys[rows], prepend=-1))
        precision = batch.weight[rows] / (np.sqrt(2) * by_text(prior_error_s, batch.phase[rows], float))
        kind, counts = (
            np.full(len(starts), PICKS if batch.are_picks else CORRELATIONS),
            np.diff(starts, append=len(rows)),
        )
        of_times = channel[rows].astype(np.int32), batch.seconds[rows].astype(np.float32), precision.astype(np.float32)
        parts.append(Links(first[rows[starts]], second[rows[starts]], kind, counts, *of_times))
    source.finish()
    return parts
