"""The codes that name a sensor, and the ways in which files join them into one label. Only this module splits one."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from raypipe.results.columns import Columns, distinct_rows, factorized

CODES = ("network", "station", "location", "channel")
_LABELS = (
    re.compile(r"(\w{0,8})\.([\w-]+)(?:\.([\w-]*)(?:\.([\w?*-]*))?)?"),
    re.compile(r"([^\W_]{2})_([^\W_]{2,5})(?:_([\w-]{0,2}))?()"),
    re.compile(r"FDSN:([^\W_]+)_([^\s_]+)(?:_([^\s_]*)(?:_(\w+))?)?"),  # a source identifier
)
_UNKNOWN = ("--", "?", "??", "???", "*")


class Sensor(NamedTuple):
    network: str
    station: str
    location: str
    channel: str


@lru_cache(maxsize=1 << 16)
def split_label(label: str) -> Sensor:
    """NET.STA, NET.STA.LOC.CHA or NET_STA_LOC as its codes. Any other label is a station's code."""
    joined = next(filter(None, (pattern.fullmatch(label) for pattern in _LABELS)), None)
    if not joined:
        return Sensor("", label, "", "")
    network, station, location, channel = joined.groups("")
    channel = channel.replace("_", "")
    if len(location) == 3 and len(channel) < 3:  # the USGS puts the channel first
        location, channel = channel, location
    return Sensor(*map(known_code, (network, station, location, channel)))


def known_code(code: str) -> str:
    return "" if code in _UNKNOWN else code


def with_codes(rows: Columns) -> Columns:
    """Picks or stations with the codes that their labels hold, where they give none apart. The label stays."""
    rows = dict(rows)
    index, labels = factorized(rows["station"])
    sensors = [split_label(label) for label in labels]
    for name in ("network", "location", "channel"):
        if name in rows:
            own_index, own = factorized(rows[name])
            rows[name] = np.array([*map(known_code, own), ""], object)[own_index]
        if any(getattr(sensor, name) for sensor in sensors):
            joined = np.array([getattr(sensor, name) for sensor in sensors], object)[index]
            rows[name] = np.where(rows[name] == "", joined, rows[name]) if name in rows else joined
    return rows


def station_code(network: str, label: str) -> str:
    """The station's own code. A label that does not start with the row's network only looks like a joined one."""
    sensor = split_label(label)
    return sensor.station if sensor.network.upper() in ("", network.upper()) or not network else label


def site_name(network: str, label: str) -> str:
    """The station's code; or NET.STA.LOC if the label has a location, as those of a borehole array have."""
    sensor, code = split_label(label), station_code(network, label)
    return ".".join(sensor[:3]) if sensor.location and code != label else code


def full_name(network: str, label: str) -> str:
    """NET.STA or NET.STA.LOC, to show."""
    site = site_name(network, label)
    return f"{network}.{site}" if network and site == station_code(network, label) else site


def by_station(name_of: Callable[[str, str], str], rows: Columns) -> np.ndarray:
    """One of the names above for each row."""
    index, stations = distinct_rows(rows["network"], rows["station"])
    return np.array([name_of(*station) for station in stations], object)[index]


def code_forms(network: str, label: str) -> tuple[str, str, str, str]:
    """A station's label; its bare code; that in capitals; and that after its network."""
    code = split_label(label).station
    return label, code, code.upper(), (network + code).upper()
