"""Data other than arrival times: differential times, and an array's slownesses and back-azimuths.

Each is a row of the problem like a pick's, but does not depend on the origin time. A slowness or a back-azimuth is
scaled to seconds, so that its usual error is that of its phase's time.
"""

from dataclasses import dataclass, field

import numpy as np

from raypipe.location.region import TIME, Region
from raypipe.numerics.kernel import Floats, Integers
from raypipe.phases.expected import prior_error_s
from raypipe.prediction.differences import differential_rows, each_phase
from raypipe.prediction.directions import turn
from raypipe.prediction.operator import ForwardOperator, Linearisation
from raypipe.prediction.trials import FullTimes, QuickTimes, Trials, trial_picks
from raypipe.results.columns import Columns, by_text, joined, rows_in, take

ARRIVAL, DIFFERENCE, SLOWNESS, BACK_AZIMUTH = range(4)
_MEASURED = {SLOWNESS: "slowness", BACK_AZIMUTH: "back_azimuth"}
_USUAL_ERRORS = {SLOWNESS: 1.5, BACK_AZIMUTH: 10.0}  # in s/degree and in degrees
# The derivatives of those two are differences over this part of the distance to the station.
_STEP_PART, _LEAST_STEP_KM = 2e-3, 1e-3


def with_other_data(picks: Columns) -> Columns:
    """With the `datum` of each row and its `measured` value, if any is no arrival time.

    A slowness or a back-azimuth that the file marks as defining gets a row of its own, after those of the picks.
    """
    parts, datum = [], np.full(len(picks["phase"]), ARRIVAL)
    datum[differential_rows(picks)] = DIFFERENCE
    for kind, name in _MEASURED.items():
        if len(rows := np.flatnonzero(picks.get(f"{name}_defining", np.empty(0)) == 1)):
            own, unknown = take(picks, rows), np.full(len(rows), np.nan)
            own |= {"datum": np.full(len(rows), kind), "measured": own[f"observed_{name}"]}
            parts.append(own | {"time_defining": np.ones(len(rows)), "weight": unknown, "time_uncertainty": unknown})
    if not (parts or datum.any()):
        return picks
    measured = picks.get("differential_time", np.full(len(datum), np.nan))
    return joined([picks | {"datum": datum, "measured": measured}, *parts])


@dataclass
class MixedTimes:
    """As `FullTimes` or `QuickTimes`, for picks that have a `datum`. Arrival times come out as they do from those."""

    kind: type[FullTimes | QuickTimes]
    operator: ForwardOperator
    picks: Columns
    _of_phases: list[FullTimes | QuickTimes] = field(init=False)

    def __post_init__(self) -> None:
        names, datum = self.picks["phase"], self.picks["datum"]
        first, second = (np.where(datum == DIFFERENCE, each, "") for each in each_phase(names))
        phases = [np.where(datum == DIFFERENCE, first, names), *[second] * bool((datum == DIFFERENCE).any())]
        zeros = np.zeros(len(names))
        self._of_phases = [self.kind(self.operator, self.picks | {"phase": each, "observed": zeros}) for each in phases]

    def at(self, trials: Trials) -> Linearisation:
        rows, untimed = rows_in(trials.firsts, trials.counts), trials._replace(origins=trials.origins * (1, 1, 1, 0))
        datum, origin_time = self.picks["datum"][rows], np.repeat(trials.origins[:, TIME], trials.counts)
        found, *others = (each.at(untimed) for each in self._of_phases)  # their residuals are minus their times
        for second in others:
            own = datum == DIFFERENCE
            for values, its in zip(_differenced(found), _differenced(second), strict=True):
                values[own] -= its[own]
        residual = self.picks["observed"][rows] - np.where(datum == ARRIVAL, origin_time, 0.0) + found.residual
        if len(own := np.flatnonzero(datum >= SLOWNESS)):
            origins = np.repeat(trials.origins, trials.counts, axis=0)[own]
            residual[own], found.source[own] = self._directions(rows[own], origins, found.distance_km[own])
        return found._replace(residual=residual)

    def _directions(self, rows: Integers, origins: Floats, distance_km: Floats) -> tuple[Floats, Floats]:
        """The residuals of some slownesses and back-azimuths, and their derivatives, in s and s/km."""
        datum, region = self.picks["datum"][rows], Region(self.operator, "station_x_km" in self.picks)
        step_km = np.fmax(_STEP_PART * distance_km, _LEAST_STEP_KM)
        steps = np.eye(4, k=-1)[:, None] * step_km[:, None]  # none, east, north and down
        moved, each = region.moved(np.tile(origins, (4, 1)), steps.reshape(-1, 4)), np.tile(rows, 4)
        measured = {f"observed_{name}": self.picks["measured"][each] for name in _MEASURED.values()}
        found = self.operator.predict(trial_picks(self.picks, each, moved) | measured)
        slowness, back_azimuth = (found[f"{name}_residual"].reshape(4, -1) for name in _MEASURED.values())
        residuals = np.where(datum == SLOWNESS, slowness, back_azimuth)
        usual = np.where(datum == SLOWNESS, _USUAL_ERRORS[SLOWNESS], _USUAL_ERRORS[BACK_AZIMUTH])
        scale = by_text(prior_error_s, self.picks["phase"][rows], float) / usual
        return residuals[0] * scale, np.nan_to_num(turn(residuals[0] - residuals[1:]) * scale / step_km).T


def _differenced(found: Linearisation) -> list[Floats]:
    return [each for each in (found.residual, found.source, found.corrections) if each is not None]


Times = FullTimes | QuickTimes | MixedTimes


def times_of(kind: type[FullTimes | QuickTimes], operator: ForwardOperator, picks: Columns) -> Times:
    return MixedTimes(kind, operator, picks) if "datum" in picks else kind(operator, picks)
