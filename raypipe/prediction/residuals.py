"""Residuals: observed time less model time and corrections."""

from collections.abc import Collection

import numpy as np

from raypipe.catalogues.picks import observed_time
from raypipe.corrections import CORRECTIONS
from raypipe.prediction.predict import TERMS
from raypipe.status import Flag, Status
from raypipe.variables import Columns

_FROM_PICKS = ("event_id", "station", "phase", "reported_residual")
NEEDED_OF_PICKS = (*_FROM_PICKS, "origin_time", "arrival_time")


def residual_columns(picks: Columns, arrivals: Columns, corrections: Collection[str]) -> Columns:
    """The residual dataset's columns. A correction that is off, or lacks its input, is zero."""
    traced = ~np.isnan(arrivals["time"])
    flags, predicted, applied = arrivals["flags"].copy(), arrivals["time"], {}
    for name in CORRECTIONS:
        term = arrivals[f"{name}_term"] if name in corrections else np.zeros(len(traced))
        flags[traced & np.isnan(term)] |= np.uint8(Flag.CORRECTION_MISSING)
        applied[f"{name}_correction"] = np.where(traced, np.nan_to_num(term), np.nan)
        predicted = predicted + applied[f"{name}_correction"]
    observed = observed_time(picks)
    status = np.where(traced & np.isnan(observed), np.uint8(Status.NO_ARRIVAL_TIME), arrivals["status"])
    return (
        {name: picks[name] for name in _FROM_PICKS}
        | {"observed_time": observed, "predicted_time": predicted, "residual": observed - predicted}
        | applied
        | {name: values for name, values in arrivals.items() if name not in ("time", "arrival_count", *TERMS)}
        | {"status": status, "flags": flags}
    )
