"""Giving each pick the place that its sensor had at the time.

A pick's codes choose some rows of the list. Of those whose epoch holds the pick, the one that best fits its location
and channel is taken. The loops are over distinct sensors and over a station's rows, never over picks.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from raypipe.catalogues.codes import CODES, Sensor, code_forms, split_label
from raypipe.errors import InputError
from raypipe.files.inputs import Input
from raypipe.files.lines import Mask, Rows
from raypipe.results.columns import Columns, blank, distinct_rows, factorized
from raypipe.results.status import FLAGS_DTYPE, Flag

_PLACE = ("latitude", "longitude", "x_km", "y_km")
STATION_TYPES = (
    dict.fromkeys(CODES, np.dtype(object))
    | dict.fromkeys((*_PLACE, "elevation_m", "sensor_depth_m"), np.dtype(float))
    | dict.fromkeys(("start", "end"), np.dtype("M8[us]"))
)
# Two rows this close, in degrees or km and in m of height, are one place.
_SAME_PLACE, _SAME_HEIGHT_M = 1e-3, 5.0


class Candidates(NamedTuple):
    """The rows of the list that a sensor may be, best fit first, and of equals the highest first."""

    rows: list[int]
    fits: list[int]
    is_exact: bool  # whether its label is the list's, letter for letter


class Stations:
    """A list with the columns of `STATION_TYPES`: one row for each station or channel, and epoch."""

    def __init__(self, source: Input, rows: Rows, table: Columns, faults: Mapping[str, InputError]) -> None:
        """`faults` has the error of each line that could not be read, by its station's code in capitals."""
        self.source, self.rows, self.table, self._faults = source, rows, table, faults
        self._known: dict[Sensor, Candidates] = {}
        # From the strictest way of matching a code to the loosest.
        self._indexes: list[dict[str, list[int]]] = [defaultdict(list) for _ in range(4)]
        for row, (network, label) in enumerate(zip(table["network"], table["station"], strict=True)):
            for index, key in zip(self._indexes, code_forms(network, label), strict=True):
                index[key].append(row)

    @property
    def is_local(self) -> bool:
        return bool(np.isnan(self.table["latitude"]).all() and not np.isnan(self.table["x_km"]).all())

    def locate(self, picks: Columns) -> Columns:
        """The picks, with coordinates from the list wherever they have none of their own."""
        axes = ("x_km", "y_km") if "event_x_km" in picks else ("latitude", "longitude")
        if len(self.table["station"]) and np.isnan(self.table[axes[0]]).all():
            raise self.source.error(f"the picks need their stations' {' and '.join(axes)}, which this list lacks")
        entry, unsure = self._entries(picks)
        nothing, located = np.full(len(entry), np.nan), dict(picks)
        lacks_height = np.isnan(picks.get("station_elevation_m", nothing))
        for name in (*axes, "elevation_m"):
            own = picks.get(f"station_{name}", nothing)
            located[f"station_{name}"] = np.where(np.isnan(own), np.append(self.table[name], np.nan)[entry], own)
        if self._faults:
            for label in factorized(picks["station"][np.isnan(located[f"station_{axes[0]}"])])[1]:
                if fault := self._faults.get(split_label(label).station.upper()):
                    raise InputError(f"{fault}; picks at {label} need this line")
        buried = np.append(self.table["sensor_depth_m"], np.nan)[entry]
        located["sensor_depth_m"] = np.where(lacks_height, buried, picks.get("sensor_depth_m", nothing))
        is_used = lacks_height | np.isnan(picks.get(f"station_{axes[0]}", nothing))
        located["flags"] = (picks.get("flags", 0) | (unsure & is_used) * Flag.SENSOR_UNSURE.value).astype(FLAGS_DTYPE)
        return located

    def _entries(self, picks: Columns) -> tuple[np.ndarray, Mask]:
        """Each pick's row in the list, or −1; and whether another row fits as well and is elsewhere."""
        sensor, sensors = _distinct_sensors(picks)
        found = [self._known.get(each) or self._known.setdefault(each, self._candidates(each)) for each in sensors]
        counts = np.array([len(each.rows) for each in found], int)
        firsts = np.cumsum(counts) - counts
        rows = np.array([row for each in found for row in each.rows], int)
        fits = np.array([fit for each in found for fit in each.fits], int)
        is_exact = np.array([each.is_exact for each in found], bool)[sensor]

        time = np.where(np.isnat(picks["arrival_time"]), picks["origin_time"], picks["arrival_time"])
        entry, best_fit = np.full(len(sensor), -1), np.full(len(sensor), -np.inf)
        unsure, ambiguous = np.zeros((2, len(sensor)), bool)
        waiting = np.arange(len(sensor))
        for rank in range(counts.max(initial=0)):
            waiting = waiting[counts[sensor[waiting]] > rank]
            waiting = waiting[fits[firsts[sensor[waiting]] + rank] >= best_fit[waiting]]
            place = firsts[sensor[waiting]] + rank
            holds = ~(time[waiting] < self.table["start"][rows[place]]) & ~(
                time[waiting] >= self.table["end"][rows[place]]
            )
            picked, place = waiting[holds], place[holds]
            is_rival = entry[picked] >= 0
            rivals, other = picked[is_rival], rows[place[is_rival]]
            apart, elsewhere = self._compare(entry[rivals], other)
            self._refuse_clash(entry[rivals], other, elsewhere & is_exact[rivals] & ~np.isnat(time[rivals]))
            unsure[rivals] |= apart
            ambiguous[rivals] |= elsewhere & ~is_exact[rivals]
            entry[picked[~is_rival]], best_fit[picked[~is_rival]] = rows[place[~is_rival]], fits[place[~is_rival]]
        if ambiguous.any():
            names = ", ".join(sorted(set(picks["station"][ambiguous]))[:10])
            self.source.caution(f"has several stations that {names} may stand for, so such picks get no coordinates")
        return np.where(ambiguous, -1, entry), unsure & ~ambiguous

    def _candidates(self, sensor: Sensor) -> Candidates:
        table, network = self.table, sensor.network.upper()
        label, code, folded, joined = code_forms(sensor.network, sensor.station)
        by_label, by_code, by_folded, by_joined = self._indexes
        # hypoDD's lists join the network and the code, as NCCSP.
        ways = (by_label, label), (by_code, code), (by_folded, folded), (by_folded, joined), (by_joined, folded)
        for index, key in ways:
            rows = [row for row in index.get(key, ()) if table["network"][row].upper() in ("", network) or not network]
            if rows:
                fit = {row: _fit(sensor, Sensor(*(table[name][row] for name in CODES))) for row in rows}
                rows.sort(key=lambda row: (-fit[row], -np.nan_to_num(table["elevation_m"][row], nan=-1e9)))
                return Candidates(rows, [fit[row] for row in rows], index is by_label)
        return Candidates([], [], False)

    def _compare(self, one: np.ndarray, other: np.ndarray) -> tuple[Mask, Mask]:
        """Which pairs of rows are apart; and which are so far apart that they cannot be two sensors of one station."""
        table = self.table
        aside = np.any([np.abs(table[name][one] - table[name][other]) > _SAME_PLACE for name in _PLACE], axis=0)
        above = np.abs(table["elevation_m"][one] - table["elevation_m"][other]) > _SAME_HEIGHT_M
        same = {name: table[name][one] == table[name][other] for name in CODES}
        return aside | above, aside & (~same["network"] | (same["location"] & same["channel"]))

    def _refuse_clash(self, one: np.ndarray, other: np.ndarray, clash: Mask) -> None:
        if clash.any():
            first, second = sorted((one[clash.argmax()], other[clash.argmax()]))
            where = f"{self.rows.unit} {self.rows.lines[first]}"
            cause = f"station {self.table['station'][first]} is at another place than on {where}"
            self.rows.refuse(np.arange(len(self.rows.lines)) == second, lambda _: cause)


def _fit(pick: Sensor, listed: Sensor) -> int:
    """The network counts most, then the location, the instrument and the component. Any channel beats none."""
    same_location = listed.location == pick.location and bool(pick.location or pick.channel)
    own, other = pick.channel.upper(), listed.channel.upper()
    marks = (
        bool(pick.network) == bool(listed.network),
        bool(other or listed.location),
        same_location,
        bool(own) and own[:2] == other[:2],
        bool(own) and own == other,
    )
    return sum(mark << bit for bit, mark in enumerate(reversed(marks)))


def _distinct_sensors(picks: Columns) -> tuple[np.ndarray, list[Sensor]]:
    """The number of each pick's sensor, and the sensors."""
    unknown = blank(len(picks["station"]), np.dtype(object))
    number, sensors = distinct_rows(*(picks.get(name, unknown) for name in CODES))
    return number, [Sensor(*codes) for codes in sensors]
