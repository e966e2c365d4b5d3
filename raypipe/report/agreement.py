"""How our residuals compare with those that the bulletin gives, and what that means for the tables that it used."""

from typing import NamedTuple

import numpy as np

from raypipe.prediction.summary import Medians
from raypipe.results.columns import Columns

LIMITS_S = (0.1, 0.5, 1.0)
_FINE_S, _WIDEST_S = 0.01, 10.0
# The ISC located with the Jeffreys-Bullen tables until this day, and with ak135 from then on.
AK135_SINCE = np.datetime64("2006-01-01")
# With the same tables, at least this share agrees.
_USUAL_SHARE = 0.8


class Agreement:
    def __init__(self) -> None:
        self.reported = 0
        self.counts = np.zeros((2, 1 + len(LIMITS_S)), np.int64)  # all picks or the time-defining: compared, and within
        self.by_phase = Medians(1e-3)
        self.edges = np.linspace(-_WIDEST_S, _WIDEST_S, round(2 * _WIDEST_S / _FINE_S) + 1)
        self.histogram = np.zeros(len(self.edges) - 1, np.int64)

    def add(self, picks: Columns, names: np.ndarray) -> None:
        self.reported += int(np.isfinite(picks["reported_residual"]).sum())
        rows = np.flatnonzero(np.isfinite(picks["residual"] - picks["reported_residual"]))
        difference = picks["residual"][rows] - picks["reported_residual"][rows]
        for counts, own in zip(self.counts, (difference, difference[picks["time_defining"][rows] == 1]), strict=True):
            counts += [len(own), *((np.abs(own) <= limit).sum() for limit in LIMITS_S)]
        self.by_phase.add(names[rows], difference)
        self.histogram += np.histogram(difference, self.edges)[0]

    @property
    def compared(self) -> int:
        return int(self.counts[0, 0])

    def share(self, limit_s: float) -> float:
        return float(self.counts[0, 1 + LIMITS_S.index(limit_s)] / self.compared)


class Reading(NamedTuple):
    words: str
    is_suspect: bool = False


def reading(agreement: Agreement, is_isc: bool, model: str, last_origin: np.datetime64) -> Reading:
    """`model` is the source of ours."""
    close, near = agreement.share(0.1), agreement.share(0.5)
    if close >= _USUAL_SHARE:
        rounding = " The ISC rounds its own to 0.1 s." * is_isc
        return Reading(
            f"{close:.0%} of our residuals are within 0.1 s of the bulletin's, so it used the same tables.{rounding}"
        )
    if not is_isc:
        return Reading(
            "The file's residuals come from its locator's own model and station corrections, which it does not state, "
            f"so ours need not match them. {near:.0%} are within 0.5 s."
        )
    theirs, tables = ("jb", "the Jeffreys-Bullen tables") if last_origin < AK135_SINCE else ("ak135", "ak135")
    used = f"For events of this date the ISC {'first ' * (theirs == 'jb')}used {tables}"
    if model != theirs:
        rebuilt = ", or ak135 if this is its rebuilt bulletin" * (theirs == "jb" and model != "ak135")
        return Reading(
            f"{used}, so these differences are between two models, and are no errors. To check against the bulletin, "
            f"run the model {theirs}{rebuilt}."
        )
    if theirs == "jb":
        return Reading(
            f"{used} as printed. The model jb matches those only to some tenths of a second, so a second is the fair "
            f"test: {agreement.share(1.0):.0%} of our residuals are that near to the bulletin's.",
            agreement.share(1.0) < 0.6,
        )
    return Reading(
        f"{used} too, yet only {close:.0%} of our residuals are within 0.1 s of the bulletin's. Look at the stations' "
        "coordinates and heights, and at the corrections.",
        True,
    )
