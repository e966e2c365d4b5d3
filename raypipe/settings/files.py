"""Settings for what a file leaves ambiguous, or states wrongly."""

import codecs
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from raypipe.errors import InputError
from raypipe.settings.declaration import Setting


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


def _known_encoding(name: Any) -> Any:
    try:
        "".encode(codecs.lookup(name or "utf-8").name)
    except (LookupError, TypeError):
        raise InputError(f"{name!r} is not known; try cp1252 or utf-16") from None
    return name


def _titles(given: Any) -> Any:
    return tuple(given.replace(",", " ").split()) if isinstance(given, str) else given or None


@dataclass(frozen=True)
class TextSettings:
    encoding: Annotated[
        str | None,
        Setting(
            "the encoding of a text file, by any name that Python knows",
            unset="UTF-8, UTF-16 or what XML declares; failing those, cp1252 with a warning",
            parse=_known_encoding,
        ),
    ] = None
    date_order: Annotated[
        Literal["dmy", "mdy"] | None,
        Setting("`dmy` or `mdy`", unset="inferred if a day is over 12, and otherwise an error"),
    ] = None
    decimal: Annotated[
        Literal[".", ","] | None, Setting("the decimal mark, `.` or `,`", unset="inferred from the numbers")
    ] = None
    depth_unit: Annotated[
        Literal["km", "m"] | None,
        Setting(
            "the unit of the depths of events and models, `km` or `m`",
            unset="that of the header or the format; otherwise km, with an error for depths that look like m",
        ),
    ] = None


@dataclass(frozen=True)
class StationSettings(TextSettings):
    elevation_unit: Annotated[
        Literal["m", "km", "ft"] | None,
        Setting(
            "the unit of station elevations: `m`, `km` or `ft`",
            unset="that of the header or the format; otherwise m, with an error for elevations that look like km",
        ),
    ] = None
    sensor_depth_unit: Annotated[
        Literal["m", "km"] | None,
        Setting(
            "the unit of sensor depths, `m` or `km`",
            unset="that of the header; otherwise m if any is over 13, and an error if none is",
        ),
    ] = None
    station_columns: Annotated[
        tuple[str, ...] | None,
        Setting(
            "the column titles of a station list without a header, as `network station longitude latitude "
            "elevation_km`; `skip` ignores a column",
            unset="inferred from all its lines, or an error",
            parse=_titles,
            parsed_from=str | tuple[str, ...] | None,
        ),
    ] = None


@dataclass(frozen=True)
class CatalogueSettings(StationSettings):
    relative_to: Annotated[
        Any,
        Setting(
            "for [relative residuals](formats.md#differential-and-relative-times), the model that they are "
            "measured from; in a configuration, a standard one",
            unset="the picks have arrival times",
        ),
    ] = None


@dataclass(frozen=True)
class ModelFileSettings(TextSettings):
    speed_unit: Annotated[
        Literal["km/s", "m/s", "percent", "fraction"] | None,
        Setting(
            "the unit of velocities, `km/s` or `m/s`; for a grid's anomalies, `percent` or `fraction`",
            parse=lambda given: speed_unit_in(given) or given,
        ),
    ] = None
    columns: Annotated[
        tuple[str, ...] | None,
        Setting(
            "the column titles of a table without a header, as `longitude latitude depth vs`; `skip` ignores a column",
            parse=_titles,
            parsed_from=str | tuple[str, ...] | None,
        ),
    ] = None


@dataclass(frozen=True)
class ReadOptions(CatalogueSettings, ModelFileSettings):
    """All that the reader of any file may be told."""
