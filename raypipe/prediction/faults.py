"""Telling from a residual set that its inputs are probably not what the user meant."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from raypipe.results.columns import Columns
from raypipe.results.status import Status

NEEDED_FOR_FAULTS = ("station", "status", "residual", "observed_time")
# No model of the right planet misses a typical pick by this many seconds, and this part of its time too.
_FAR_S, _FAR_PART = 5.0, 0.2
_SWAPPED = "latitude and longitude may be swapped, or a longitude may lack its sign"


def likely_fault(some: Columns, summary: Mapping[str, Any]) -> str | None:
    """What to warn of, given the summary of a set and some of its rows."""

    def is_most(status: Status) -> bool:
        return bool(summary["status"].get(status.name.lower(), 0) > summary["picks"] / 2)

    if is_most(Status.UNKNOWN_STATION):
        codes = ", ".join(map(repr, dict.fromkeys(some["station"][some["status"] == Status.UNKNOWN_STATION][:3])))
        return f"most picks have no station, such as {codes}; `stations` must have their codes, at their times"
    if is_most(Status.NO_ORIGIN):
        return "most picks have no origin; see that their event_id is that of `events`, or relocate them first"
    if is_most(Status.OUTSIDE_MODEL):
        return f"most picks are outside the model; {_SWAPPED}"
    if is_most(Status.NO_SUCH_RAY):
        return f"most picks have no ray; the model may lack their wave, or {_SWAPPED}"
    known = np.isfinite(some["residual"])
    if known.any():
        miss, time = np.median(np.abs(some["residual"][known])), np.median(np.abs(some["observed_time"][known]))
        if miss > max(_FAR_S, _FAR_PART * time):
            return (
                f"the typical residual is {miss:.3g} s, of a time of {time:.3g} s; {_SWAPPED}, or the times not be UTC"
            )
    return None
