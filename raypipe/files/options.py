"""Settings for what a file leaves ambiguous, or states wrongly."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from raypipe.errors import InputError

_CHOICES = {
    "date_order": ("dmy", "mdy"),
    "decimal": (".", ","),
    "depth_unit": ("km", "m"),
    "elevation_unit": ("m", "km", "ft"),
    "sensor_depth_unit": ("m", "km"),
    "speed_unit": ("km/s", "m/s", "percent", "fraction"),
}
_FOR_ANY_TEXT = ("encoding", "date_order", "decimal", "depth_unit")
CATALOGUE_OPTIONS = (*_FOR_ANY_TEXT, "elevation_unit", "sensor_depth_unit", "station_columns")
MODEL_OPTIONS = (*_FOR_ANY_TEXT, "speed_unit", "columns")


@dataclass(frozen=True)
class ReadOptions:
    """Each is worked out from the file where it is None. docs/formats.md describes them."""

    encoding: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    depth_unit: Literal["km", "m"] | None = None
    elevation_unit: Literal["m", "km", "ft"] | None = None
    sensor_depth_unit: Literal["m", "km"] | None = None
    speed_unit: str | None = None
    # The titles that a file without a header lacks
    station_columns: tuple[str, ...] | None = None
    columns: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if self.speed_unit is not None:
            object.__setattr__(self, "speed_unit", speed_unit_in(self.speed_unit) or self.speed_unit)
        for name, choices in _CHOICES.items():
            if (given := getattr(self, name)) not in (None, *choices):
                raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {given!r}")
        for name in ("station_columns", "columns"):
            object.__setattr__(self, name, _titles(name, getattr(self, name)))
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, TypeError):
            raise InputError(f"encoding {self.encoding!r} is not known; try cp1252 or utf-16") from None


def _titles(name: str, given: Any) -> tuple[str, ...] | None:
    if isinstance(given, str):
        return tuple(given.replace(",", " ").split())
    if given is not None and not (isinstance(given, list | tuple) and all(isinstance(each, str) for each in given)):
        raise InputError(f"{name} must be a list of titles, not {given!r:.60}")
    return tuple(given) if given else None


def speed_unit_in(units: object) -> str | None:
    """Which of `speed_unit`'s values a file's words for the unit mean, if any."""
    text = str(units).strip().lower()
    if "%" in text or "percent" in text:
        return "percent"
    if text in ("1", "fraction", "fractional"):
        return "fraction"
    length = "".join(filter(str.isalpha, text))
    if length.startswith(("kms", "kilomet", "kmper")):
        return "km/s"
    return "m/s" if length.startswith(("ms", "meter", "metre", "mper")) else None


def read_options(given: Mapping[str, Any], known: tuple[str, ...]) -> ReadOptions:
    """The options from a public function's keywords."""
    if unknown := given.keys() - set(known):
        raise InputError(f"there is no option {unknown.pop()!r}")
    return ReadOptions(**given)
