"""What a file says of a pick or its event beyond the times and places. No travel time depends on these details.

A catalogue has only those that its files give. So that they never stop a run, one that cannot be read is counted in a
warning, and is blank.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raypipe.files.inputs import Input
from raypipe.files.lines import NUMBER, Floats, Lines, as_floats, as_objects, is_missing, matches
from raypipe.results.columns import Columns, by_text, is_blank

_TEXT, _NUMBER = np.dtype(object), np.dtype(float)
# These describe the file's own origin, and do not hold for any other.
OF_ORIGIN = ("event_horizontal_error_km", "event_depth_error_km", "event_rms", "reported_takeoff_angle")
DETAIL_TYPES: dict[str, np.dtype[Any]] = {
    "event_type": _TEXT,
    "event_magnitude": _NUMBER,
    "event_magnitude_type": _TEXT,
    **dict.fromkeys(OF_ORIGIN, _NUMBER),
    "differential_time": _NUMBER,
    "polarity": _NUMBER,
    "onset": _TEXT,
    "evaluation_mode": _TEXT,
    "amplitude": _NUMBER,
    "amplitude_unit": _TEXT,
    "period": _NUMBER,
    "snr": _NUMBER,
    "coda_duration": _NUMBER,
    "station_magnitude": _NUMBER,
    "station_magnitude_type": _TEXT,
    "observed_slowness": _NUMBER,
    "observed_back_azimuth": _NUMBER,
    "slowness_defining": _NUMBER,
    "back_azimuth_defining": _NUMBER,
}
# These get residuals.
MEASURED = ("differential_time", "observed_slowness", "observed_back_azimuth")
# Each of these says nothing without the other.
_QUALIFIERS = {
    "amplitude_unit": "amplitude",
    "event_magnitude_type": "event_magnitude",
    "station_magnitude_type": "station_magnitude",
    "slowness_defining": "observed_slowness",
    "back_azimuth_defining": "observed_back_azimuth",
}
_POLARITIES = (
    dict.fromkeys(("u", "c", "+", "up", "positive", "compression"), 1.0)
    | dict.fromkeys(("d", "-", "down", "negative", "dilatation", "dilation"), -1.0)
    | {"undecidable": 0.0}
)
_ONSETS = {key: onset for onset in ("impulsive", "emergent", "questionable") for key in (onset, onset[0])}
_MODES = {key: mode for mode in ("automatic", "manual") for key in (mode, mode[0])}


def given_details(columns: Columns) -> Columns:
    """Those that have a value in any row."""
    details = {name: np.asarray(columns[name], dtype) for name, dtype in DETAIL_TYPES.items() if name in columns}
    for name in details.keys() & _QUALIFIERS.keys():
        lacks = np.isnan(details.get(_QUALIFIERS[name], np.nan))
        details[name] = np.where(lacks, np.array("", object) if DETAIL_TYPES[name] == _TEXT else np.nan, details[name])
    return {name: values for name, values in details.items() if not is_blank(values).all()}


def detail(source: Input, text: pa.Array, name: str, least: float = -1e300) -> Floats:
    """A column of numbers. A value under the `least` is how the format says that it has none."""
    text = pc.utf8_trim(text, " *_?")
    try:
        values = as_floats(text)
    except pa.ArrowInvalid:
        is_number = matches(text, NUMBER)
        source.leave_out(np.count_nonzero(~is_number & ~is_missing(text)), f"values of {name} that are no numbers")
        values = as_floats(text, ~is_number)
    return np.where(np.isfinite(values) & (values >= least), values, np.nan)


def fortran_detail(source: Input, lines: Lines, start: int, stop: int, decimals: int, name: str) -> Floats:
    """A fixed-width number, whose decimal point may be implied."""
    text = lines.field(start, stop)
    return detail(source, text, name) / np.where(matches(text, r"\."), 1, 10**decimals)


def unless_zero(values: Floats) -> Floats:
    """For formats that write 0 where they have no value."""
    return np.where(values == 0, np.nan, values)


def polarities(text: pa.Array | np.ndarray) -> Floats:
    """1 for a first motion up, and −1 for one down. A picker's number between those is its confidence."""

    def polarity(word: str) -> float:
        try:
            return number if abs(number := float(word.replace(",", "."))) <= 1 else np.nan
        except ValueError:
            return _POLARITIES.get(word.lower(), np.nan)

    return by_text(polarity, _as_objects(text), float)


def onsets(text: pa.Array | np.ndarray) -> np.ndarray:
    return by_text(lambda word: _ONSETS.get(word.lower(), ""), _as_objects(text))


def evaluation_modes(text: pa.Array | np.ndarray) -> np.ndarray:
    return by_text(lambda word: _MODES.get(word.lower(), ""), _as_objects(text))


def _as_objects(text: pa.Array | np.ndarray) -> np.ndarray:
    return text if isinstance(text, np.ndarray) else as_objects(text)


def name_unkept(source: Input, lines: Lines, fields: Mapping[str, tuple[int, int]]) -> None:
    """Tell the input which of some fixed-width fields, from a start to a stop, have a value in any line."""
    for name, (start, stop) in fields.items():
        if name not in source.unkept and lines.matching(rf"^.{{{start},{stop - 1}}}[^\s0._?*-]").any():
            source.not_kept(name)


def name_unkept_lines(source: Input, lines: Lines, kinds: Mapping[str, str]) -> None:
    """The same for whole lines, each kind of which has a pattern."""
    source.not_kept(*(name for name, kind in kinds.items() if name not in source.unkept and lines.matching(kind).any()))
