"""The predictions of differential times, from those of their two phases."""

from collections.abc import Callable

import numpy as np

from raypipe.numerics.kernel import Integers
from raypipe.phases.differences import parts_of
from raypipe.results.columns import Columns, blank, by_text, take
from raypipe.results.status import Status

# These are differences too, as are the corrections. What else is said of a ray holds for neither phase.
_DIFFERENCED = ("time", "dt_ddepth", "t_star", "anomaly_delay")
_OF_PAIR = ("distance_deg", "distance_km", "azimuth", "status", "flags")


def differential_rows(picks: Columns) -> Integers:
    return np.flatnonzero(~np.isnan(picks.get("differential_time", np.empty(0))))


def each_phase(names: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return by_text(lambda name: parts_of(name)[0], names), by_text(lambda name: parts_of(name)[1], names)


def put_differences(arrivals: Columns, picks: Columns, rows: Integers, predict: Callable[[Columns], Columns]) -> None:
    """In the place of those rows' arrivals."""
    own = take({name: values for name, values in picks.items() if name != "differential_time"}, rows)
    phases = each_phase(own["phase"])
    first, second = (predict(own | {"phase": each}) for each in phases)
    is_found = (first["status"] == Status.OK) & (second["status"] == Status.OK)
    for name in arrivals.keys() & first.keys():
        if name in _DIFFERENCED or name.endswith("_term"):
            arrivals[name][rows] = np.where(is_found, first[name] - second[name], np.nan)
        elif name not in _OF_PAIR:
            arrivals[name][rows] = blank(1, arrivals[name].dtype)
    if "time_error" in arrivals:
        arrivals["time_error"][rows] = first["time_error"] + second["time_error"]
    status = np.where(first["status"] == Status.OK, second["status"], first["status"])
    arrivals["status"][rows] = np.where(phases[0] == "", Status.UNKNOWN_PHASE, status)
    arrivals["flags"][rows] = first["flags"] | second["flags"]
    if "branch" in arrivals:
        arrivals["branch"][rows] = np.where(is_found, first["branch"] + "-" + second["branch"], "")
