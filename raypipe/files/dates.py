"""Columns of dates and times, in ISO 8601 or as people and spreadsheets write them."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from raypipe.files.lines import Floats, Mask, Rows, as_floats, is_missing, matches

Dates = NDArray[np.datetime64]

DAY_LEAD_S = 6 * 3600.0
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(?P<hour>\d{1,2}):(?P<minute>\d{1,2})(?::\s?(?P<second>-?\d+\.?\d*))?"
# Seconds since 1970, as PyOcto writes them. No date has so few digits.
_EPOCH_SECONDS = r"^\d{9,10}(\.\d*)?$|^\d\.\d+e\+0?[89]$"
_STAMP = (
    r"^(?P<a>\d{1,4})[-/.](?P<b>\d{1,2})[-/.](?P<c>\d{1,4})"
    rf"(?:(?:t|_|,?\s+){_CLOCK})?\s*(?P<half>[ap]m)?\s*"
    r"(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<zone_hour>\d{1,2}):?(?P<zone_minute>\d\d)?)?$"
)
# Other spellings, each rewritten into the one above.
_REWRITES = (
    (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+", ""),
    (r"(:\d+),(\d+)", r"\1.\2"),
    (r"^(\d{4})(\d\d)(\d\d)[t _]?(\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"^(\d{1,2})(?:st|nd|rd|th|\.)?[-/ ]*([a-z]{3})[a-z]*\.?[-/, ]*(\d{4})", r"\3-\2-\1"),
    (r"^([a-z]{3})[a-z]*\.? *(\d{1,2})(?:st|nd|rd|th)?,? +(\d{4})", r"\3-\1-\2"),
    *((rf"^(\d{{4}})[-/ ]{month}[a-z]*[-/ ]", rf"\1-{number}-") for number, month in enumerate(_MONTHS, 1)),
)


def microseconds(seconds: Floats) -> NDArray[np.timedelta64]:
    return np.round(seconds * 1e6).astype("m8[us]")


def calendar_days(rows: Rows, year: Floats, month: Floats, day: Floats, name: str) -> Dates:
    """Midnight of each date; NaT where a part is NaN."""
    possible = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    months = np.where(possible, (year - 1970) * 12 + month - 1, np.nan).astype("m8[M]") + np.datetime64("1970-01")
    dates = months.astype("M8[D]") + np.where(possible, day - 1, np.nan).astype("m8[D]")
    bad = ~np.isnan(year + month + day) & (dates.astype("M8[M]") != months)
    rows.refuse(bad, lambda row: f"{name} is no date: year {year[row]:g}, month {month[row]:g}, day {day[row]:g}")
    return dates.astype("M8[us]")


def full_year(year: Floats) -> Floats:
    """Two digits are a year from 1950 to 2049."""
    return np.where(year < 50, year + 2000, np.where(year < 100, year + 1900, year))


def moments(rows: Rows, fields: Sequence[pa.Array], name: str, hundredths: bool = False) -> Dates:
    """Times from six columns of text, year to second. With `hundredths`, the seconds may lack their point."""
    units = ("year", "month", "day", "hour", "minute", "second")
    year, month, day, hour, minute, second = (
        rows.numbers(text, f"the {unit}") for text, unit in zip(fields, units, strict=True)
    )
    if hundredths:
        second = np.where(matches(fields[5], r"\."), second, second / 100)
    midnight = calendar_days(rows, full_year(year), month, day, name)
    return midnight + microseconds(day_seconds(rows, hour, minute, second, name))


def near_origins(origin_times: Dates, seconds: Floats) -> Dates:
    """Arrivals that are given by their time of day. Each is in the day that starts `DAY_LEAD_S` before its origin."""
    midnight = origin_times.astype("M8[D]")
    origin_seconds = (origin_times - midnight) / np.timedelta64(1, "s")
    days = np.floor((seconds - origin_seconds + DAY_LEAD_S) / 86400)
    return np.asarray(midnight + microseconds(seconds - 86400 * days))


def as_text(times: Dates) -> NDArray[np.object_]:
    """Times in ISO 8601, to name the events of a format that gives them no identifier."""
    return np.where(np.isnat(times), "", np.datetime_as_string(times, "us", "UTC")).astype(object)


def day_seconds(rows: Rows, hour: Floats, minute: Floats, second: Floats, name: str) -> Floats:
    """Seconds since midnight. The seconds may be negative or past 60, as locators write them."""
    bad = (hour < 0) | (hour > 24) | (minute < 0) | (minute > 60) | (np.abs(second) > 86400)
    rows.refuse(bad, lambda row: f"{name} is no time of day: {hour[row]:g}:{minute[row]:g}:{second[row]:g}")
    return hour * 3600 + minute * 60 + second


def clock_seconds(rows: Rows, text: pa.Array, name: str) -> Floats:
    """A column of hh:mm:ss.s as seconds since midnight; NaN where it is empty."""
    text = pc.replace_substring(pc.utf8_trim_whitespace(text), ",", ".")
    parts = _parts(rows, text, rf"^{_CLOCK}$", is_missing(text), f"{name} is not hh:mm:ss")
    hour, minute, second = (as_floats(parts[key]) for key in ("hour", "minute", "second"))
    return day_seconds(rows, hour, minute, np.nan_to_num(second), name)


def _parts(rows: Rows, text: pa.Array, pattern: str, missing: Mask, cause: str) -> dict[str, pa.Array]:
    parts = pc.extract_regex(text, pattern)
    bad = parts.is_null().to_numpy(zero_copy_only=False) & ~missing
    rows.refuse(bad, lambda row: f"{cause}: {text[row].as_py()!r:.60}")
    return {field.name: part.fill_null("") for field, part in zip(parts.type, parts.flatten(), strict=True)}


class DateReader:
    """Reads the date columns of one file, and learns from them whether the day or the month comes first."""

    def __init__(self, order: str | None = None) -> None:
        self.order = order

    def read(self, rows: Rows, text: pa.Array, name: str) -> Dates:
        """Times in UTC; NaT where the column is empty."""
        text = pc.utf8_trim_whitespace(text)
        present = pc.if_else(pc.equal(text, ""), pa.scalar(None, text.type), text)
        for zone in (None, "UTC"):
            try:
                pc.cast(present.drop_null()[:16], pa.timestamp("us", zone))  # a failure is slow, so try a few
                return pc.cast(present, pa.timestamp("us", zone)).to_numpy(zero_copy_only=False)
            except pa.ArrowInvalid:
                continue
        return self._read_loosely(rows, text, name)

    def _read_loosely(self, rows: Rows, text: pa.Array, name: str) -> Dates:
        missing, plain = is_missing(text), pc.utf8_lower(text)
        if (matches(plain, _EPOCH_SECONDS) | missing).all():
            return np.datetime64("1970-01-01") + microseconds(as_floats(plain, missing))
        if not (matches(plain, _STAMP) | missing).all():
            plain = pc.replace_substring_regex(plain, r"[\s\x{a0}\x{202f}]+", " ")
            for pattern, replacement in _REWRITES:
                plain = pc.replace_substring_regex(plain, pattern, replacement)
        bad = ~matches(plain, _STAMP) & ~missing
        rows.refuse(bad, lambda row: f"{name} is not a time like 2010-01-31T23:59:54.9: {text[row].as_py()!r:.60}")
        parts = _parts(rows, plain, _STAMP, missing, name)
        days = calendar_days(rows, *self._year_month_day(rows, parts, text, name), name)
        clock = ("hour", "minute", "second", "zone_hour", "zone_minute")
        hour, minute, second, zone_hour, zone_minute = (np.nan_to_num(as_floats(parts[key])) for key in clock)
        hour = np.where(matches(parts["half"], "m"), hour % 12 + 12 * matches(parts["half"], "p"), hour)
        zone = np.where(matches(parts["sign"], "-"), -60, 60) * (60 * zone_hour + zone_minute)
        return days + microseconds(day_seconds(rows, hour, minute, second, name) - zone)

    def _year_month_day(
        self, rows: Rows, parts: dict[str, pa.Array], text: pa.Array, name: str
    ) -> tuple[Floats, Floats, Floats]:
        a, b, c = (as_floats(parts[key]) for key in "abc")
        year_last = ~matches(parts["a"], r"\d{4}") & ~np.isnan(a)
        short = year_last & ~matches(parts["c"], r"\d{4}")
        rows.refuse(short, lambda row: f"{name} needs a year of four digits: {text[row].as_py()!r:.60}")
        if self.order is None:
            day_first = year_last & ((a > 12) | matches(text, r"^\d+\.\d+\."))
            self.order = "dmy" if day_first.any() else "mdy" if (year_last & (b > 12)).any() else None
        if self.order is None:
            cure = "set `date_order` to dmy or mdy"
            rows.refuse(year_last & (a != b), lambda row: f"{name} {text[row].as_py()!r} can be read two ways; {cure}")
        month, day = (a, b) if self.order == "mdy" else (b, a)
        return np.where(year_last, c, a), np.where(year_last, month, b), np.where(year_last, day, c)
