"""Residuals: observed time less model time and corrections."""

from collections.abc import Collection, Iterable

import numpy as np

from raypipe.catalogues.picks import observed_time
from raypipe.catalogues.stations.terms import StationTerms
from raypipe.prediction.statics import names_used
from raypipe.results.columns import Columns
from raypipe.results.status import Flag, Status
from raypipe.settings.corrections import CORRECTIONS

TERMS = tuple(f"{name}_term" for name in CORRECTIONS)
NEEDED_OF_PICKS, NEEDED_OF_ARRIVALS = ("origin_time", "arrival_time"), ("time", "status", "flags", *TERMS)


def from_picks(names: Iterable[str]) -> list[str]:
    """The variables of the picks that the residuals have as they are, so that they can be mapped without a join."""
    return [name for name in names if name not in ("flags", "reported_distance_deg", "reported_azimuth")]


def passed_on(names: Iterable[str]) -> list[str]:
    """The variables of the arrivals that the residuals have as they are."""
    return [name for name in names if name not in (*NEEDED_OF_ARRIVALS, "crust_term", "arrival_count")]


def residual_columns(
    picks: Columns, arrivals: Columns, corrections: Collection[str], terms: StationTerms | None = None
) -> Columns:
    """All the residual dataset's columns."""
    kept = {name: arrivals[name] for name in passed_on(arrivals)}
    # Every variable of a result has `units`, which a date in memory cannot have. The stores do have the dates.
    own = {name: picks[name] for name in from_picks(picks) if picks[name].dtype.kind != "M"}
    return own | corrected(picks, arrivals, corrections, terms) | kept


def corrected(
    picks: Columns, arrivals: Columns, corrections: Collection[str], terms: StationTerms | None = None
) -> Columns:
    """The columns that are new. A correction that is off, or lacks its input, is zero."""
    traced = ~np.isnan(arrivals["time"])
    each = {name: arrivals[f"{name}_term"] if name in corrections else np.zeros(len(traced)) for name in CORRECTIONS}
    if "crust_term" in arrivals:
        each["crust"] = arrivals["crust_term"]
    if terms is not None:
        each["station"] = terms.of(picks, names_used(picks | arrivals), arrivals["branch"])
    flags, predicted, applied = arrivals["flags"].copy(), arrivals["time"], {}
    for name, term in each.items():
        is_missing = np.isnan(term)
        flags[traced & is_missing] |= Flag.CORRECTION_MISSING.value
        applied[f"{name}_correction"] = np.where(traced, np.where(is_missing, 0.0, term), np.nan)
        predicted = predicted + applied[f"{name}_correction"]
    observed = observed_time(picks)
    status = np.where(traced & np.isnan(observed), np.uint8(Status.NO_ARRIVAL_TIME), arrivals["status"])
    times = {"observed_time": observed, "predicted_time": predicted, "residual": observed - predicted}
    return times | applied | {"status": status, "flags": flags}
