"""The codes that name a sensor, and the ways in which files join them into one label."""

import re
from typing import NamedTuple

import numpy as np

from raypipe.results.columns import Columns, factorized

CODES = ("network", "station", "location", "channel")
_JOINED = re.compile(
    r"(\w{0,8})\.([\w-]+)(?:\.([\w-]*)(?:\.([\w?*]*))?)?|([^\W_]{2})_([^\W_]{2,5})(?:_([\w-]{0,2}))?()"
)
_UNKNOWN = ("--", "?", "??", "???", "*")


class Sensor(NamedTuple):
    network: str
    station: str
    location: str
    channel: str


def split_label(label: str) -> Sensor:
    """NET.STA, NET.STA.LOC.CHA or NET_STA_LOC as its codes. Any other label is a station's code."""
    joined = _JOINED.fullmatch(label)
    if not joined:
        return Sensor("", label, "", "")
    network, station, location, channel = (known_code(code) for code in joined.groups("")[0 if joined[2] else 4 :][:4])
    if len(location) == 3 and len(channel) < 3:  # the USGS puts the channel first
        location, channel = channel, location
    return Sensor(network, station, location, channel)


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


def code_forms(network: str, label: str) -> tuple[str, str, str, str]:
    """A station's label; its bare code; that in capitals; and that after its network."""
    code = split_label(label).station
    return label, code, code.upper(), (network + code).upper()
