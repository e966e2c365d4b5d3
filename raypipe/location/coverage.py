"""How well an event's stations surround it."""

import numpy as np

from raypipe.location.problem import Problem
from raypipe.numerics.kernel import Floats, Integers, kernel
from raypipe.results.columns import Columns

_GAP, _SECONDARY_GAP, _UNEVENNESS = range(3)
# The criteria of Bondár & McLaughlin (2009) for an epicentre that is good to 5 km.
_LOCAL_KM, _NEAREST_KM, _WIDEST_SECONDARY_GAP, _MOST_UNEVEN = 150.0, 10.0, 160.0, 0.35


def coverage(problem: Problem, azimuth: Floats, distance_km: Floats) -> Columns:
    """A pick without a ray has a NaN azimuth."""
    azimuth, reading = azimuth.copy(), problem.picks["reading"]
    _one_for_each_reading(reading, np.zeros(reading.max(initial=0) + 1, bool), azimuth)
    distance_km = distance_km + 0 * azimuth
    of_all, is_near = _measures(problem, azimuth), problem.least(distance_km) <= _NEAREST_KM
    local, wide = of_all.copy(), np.flatnonzero(is_near & (problem.greatest(distance_km) > _LOCAL_KM))
    rows = problem.rows_of(wide)
    local[wide] = _measures(problem.take(wide), np.where(distance_km[rows] <= _LOCAL_KM, azimuth[rows], np.nan))
    is_even = (local[:, _SECONDARY_GAP] <= _WIDEST_SECONDARY_GAP) & (local[:, _UNEVENNESS] <= _MOST_UNEVEN)
    return {"gap": of_all[:, _GAP], "secondary_gap": of_all[:, _SECONDARY_GAP], "gt5": is_near & is_even}


def _measures(problem: Problem, azimuth: Floats) -> Floats:
    measures = np.full((len(problem.counts), 3), np.nan)
    _fill_measures(problem.edges, problem.in_order(azimuth), measures)
    return measures


@kernel()
def _one_for_each_reading(readings: Integers, is_met: np.ndarray, azimuths: Floats) -> None:
    for row, reading in enumerate(readings):
        if is_met[reading]:
            azimuths[row] = np.nan
        is_met[reading] |= not np.isnan(azimuths[row])


@kernel()
def _fill_measures(edges: Integers, azimuths: Floats, measures: Floats) -> None:
    """The secondary gap is the largest that losing one station leaves. The unevenness is ΔU, from 0 to 1."""
    for event in range(len(measures)):
        own, count, offset = azimuths[edges[event] : edges[event + 1]], 0, 0.0
        while count < len(own) and not np.isnan(own[count]):
            offset, count = offset + own[count], count + 1
        if not count:
            continue
        spacing, gap, secondary, departure = 360 / count, 0.0, 0.0, 0.0
        offset = offset / count - spacing * (count - 1) / 2
        last = own[count - 1] - own[count - 2] if count > 1 else 0.0
        for station in range(count):
            this = own[station] - own[station - 1] if station else own[0] + 360 - own[count - 1]
            gap, secondary, last = max(gap, this), max(secondary, last + this), this
            departure += abs(own[station] - offset - spacing * station)
        measures[event, _GAP], measures[event, _SECONDARY_GAP] = gap, secondary
        measures[event, _UNEVENNESS] = 4 * departure / (360 * count)
