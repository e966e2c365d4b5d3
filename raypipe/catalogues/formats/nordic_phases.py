"""The phase lines of the Nordic format. Each is in the original layout, or in the wider one of Nordic2."""

import numpy as np
import pandas as pd

from raypipe.catalogues.details import detail, name_unkept, onsets, polarities, unless_zero
from raypipe.catalogues.picks import class_weight
from raypipe.files.dates import Dates, day_seconds, near_origins
from raypipe.files.inputs import Input
from raypipe.files.lines import Floats, Lines, Mask, as_objects, forward_fill
from raypipe.geography.geodesy import KM_PER_DEGREE
from raypipe.results.columns import Columns, by_text, joined, take

# The point of the seconds tells the layouts apart.
_NORDIC2 = r"^.{22}[^.]{4}[ \d]{3}\d[ \d]{1,4}\."
_ORIGINAL = r"^.{18}[ \d]{4}[ \d.-]{0,7}"
# A name of over four letters runs over the columns of the weight, which then stands in column 9.
_LONG_NAME = r"^.{14}[^ \d]"
_NO_VELOCITY = 999.0


def read_phases(source: Input, lines: Lines, event: np.ndarray, clocks: Dates, has_snr: Mask) -> Columns:
    """Picks in the file's order, each with the number of its `event`. `clocks` has the time of each event."""
    is_nordic2 = lines.matching(_NORDIC2)
    has_time = is_nordic2 | lines.matching(r"^.{18,27}\S")
    source.leave_out(np.count_nonzero(~has_time), "lines with no time")
    lines.refuse_lines(has_time & ~is_nordic2 & ~lines.matching(_ORIGINAL), "expected a phase line")
    layouts = (_original, has_time & ~is_nordic2), (_nordic2, is_nordic2)
    picks = joined([read(source, lines[rows]) | {"row": np.flatnonzero(rows)} for read, rows in layouts])
    picks = take(picks, np.argsort(picks["row"]))
    rows = picks.pop("row")
    angle, is_snr = picks.pop("angle"), has_snr[rows]
    picks |= {
        "event": event[rows],
        "arrival_time": near_origins(clocks[event[rows]], picks.pop("seconds")),
        "reported_takeoff_angle": np.where(is_snr, np.nan, angle),
        "snr": np.where(is_snr, angle, np.nan),
        # The IASPEI's standard amplitudes, and those for ML, are of the ground's motion.
        "amplitude_unit": by_text(_amplitude_unit, picks["phase"]),
    }
    return _with_extra_lines_merged(picks, is_nordic2[rows]) if is_nordic2.any() else picks


def _amplitude_unit(phase: str) -> str:
    return "nm/s" if phase.startswith("IV") else "nm" if phase.startswith(("IA", "AML", "AMb", "AMs", "AMS")) else ""


def _original(source: Input, lines: Lines) -> Columns:
    is_long = lines.matching(_LONG_NAME)

    def text(short: tuple[int, int], long: tuple[int, int] = (0, 0)) -> np.ndarray:
        return np.where(is_long, as_objects(lines.field(*long)), as_objects(lines.field(*short)))

    def number(start: int, stop: int, name: str) -> Floats:
        return detail(source, lines.field(start, stop), name)

    name_unkept(source, lines, {"residuals of back-azimuths": (60, 63)})
    return _common(source, lines, text((14, 15), (8, 9)), text((15, 16))) | {
        "channel": as_objects(lines.field(6, 8)),
        "onset": onsets(lines.field(9, 10)),
        "phase": text((10, 14), (10, 18)),
        "polarity": polarities(text((16, 17))),
        "seconds": _seconds(lines, 18, 29),
        "coda_duration": number(29, 33, "coda"),
        "amplitude": number(33, 40, "amplitude"),
        "period": number(40, 45, "period"),
        "observed_back_azimuth": number(46, 51, "back-azimuth"),
        "observed_slowness": _slowness(number(51, 56, "velocity")),
        "angle": number(56, 60, "take-off angle"),
    }


def _nordic2(source: Input, lines: Lines) -> Columns:
    """The meaning of its two parameters depends on the phase."""
    is_azimuth, is_coda = lines.matching("^.{16}BAZ"), lines.matching("^.{16}END")
    is_amplitude = lines.matching("^.{16}(I?A|IV)")
    is_polarity = lines.matching(r"^.{37} *[A-Za-z+-]( |$)")
    numbered = lines.replaced(r"^(.{43})[A-Za-z+-]", r"\1 ")
    first, second = (detail(source, numbered.field(*part), "a phase's parameter") for part in ((37, 44), (44, 50)))
    name_unkept(source, lines, {"the agencies and operators of picks": (51, 58)})
    picks = _common(source, lines, as_objects(lines.field(24, 25)), as_objects(lines.field(25, 26)))
    is_time = ~(is_azimuth | is_coda | is_amplitude)
    if not np.isnan(picks["reported_residual"][~is_time]).all():
        source.not_kept("residuals of back-azimuths and magnitudes")
    return picks | {
        "channel": as_objects(lines.field(6, 9)),
        "network": as_objects(lines.field(10, 12)),
        "location": as_objects(lines.field(12, 14)),
        "onset": onsets(lines.field(15, 16)),
        "phase": as_objects(lines.field(16, 24)),
        "polarity": np.where(is_polarity, polarities(lines.field(37, 44)), np.nan),
        "seconds": _seconds(lines, 26, 37),
        "coda_duration": np.where(is_coda, first, np.nan),
        "amplitude": np.where(is_amplitude, first, np.nan),
        "period": np.where(is_amplitude, second, np.nan),
        "observed_back_azimuth": np.where(is_azimuth, first, np.nan),
        "observed_slowness": np.where(is_azimuth, _slowness(second), np.nan),
        "angle": detail(source, lines.field(58, 63), "take-off angle"),
        "reported_residual": np.where(is_time, picks["reported_residual"], np.nan),
    }


def _common(source: Input, lines: Lines, quality: np.ndarray, mode: np.ndarray) -> Columns:
    """What both layouts have. Class 9 marks a time that counts only in differences, as from a bad clock."""
    return {
        "station": as_objects(lines.field(1, 6)),
        "weight": class_weight(by_text(lambda digit: int(digit) if digit in tuple("123456789") else 0, quality, float)),
        "evaluation_mode": by_text(lambda letter: "automatic" if letter == "A" else "manual", mode),
        "reported_residual": detail(source, lines.field(63, 68), "residual"),
        "time_defining": np.sign(detail(source, lines.field(68, 70), "weight used", least=0)),
        "reported_distance_deg": np.minimum(
            detail(source, lines.field(70, 75), "distance", least=0) / KM_PER_DEGREE, 180
        ),
        "reported_azimuth": detail(source, lines.field(75, 79), "azimuth"),
        "line": lines.lines,
    }


def _seconds(lines: Lines, start: int, stop: int) -> Floats:
    """Since the midnight before the origin: the hours of the next day may be written from 24 on."""
    hour, minute, second = (
        np.nan_to_num(lines.numbers(lines.field(*part), f"the {name}"))
        for name, part in {
            "hour": (start, start + 2),
            "minute": (start + 2, start + 4),
            "second": (start + 4, stop),
        }.items()
    )
    return day_seconds(lines, np.where(hour < 48, hour % 24, hour), minute, second, "the arrival time")


def _slowness(velocity: Floats) -> Floats:
    return KM_PER_DEGREE / unless_zero(np.where(velocity == _NO_VELOCITY, 0, velocity))


def _with_extra_lines_merged(picks: Columns, is_nordic2: Mask) -> Columns:
    """In Nordic2, a pick's back-azimuth and the length of its coda have lines of their own."""
    phase, rows = pd.Series(picks["phase"], dtype=str), np.arange(len(is_nordic2))
    is_azimuth, is_coda = (is_nordic2 & phase.str.startswith(name).to_numpy(bool) for name in ("BAZ", "END"))
    is_own = ~is_azimuth & ~is_coda

    owner = forward_fill(is_own)
    is_coda &= (owner >= 0) & (picks["station"][owner] == picks["station"]) & (picks["event"][owner] == picks["event"])
    picks["coda_duration"][owner[is_coda]] = picks["coda_duration"][is_coda]

    is_timed = is_own & np.isnan(picks["amplitude"])
    keys = pd.MultiIndex.from_arrays([picks[name] for name in ("event", "station", "arrival_time")])
    timed = pd.Series(rows[is_timed], keys[is_timed])
    owner = timed[~timed.index.duplicated()].reindex(keys, fill_value=-1).to_numpy()
    is_azimuth &= owner >= 0
    for name in ("observed_back_azimuth", "observed_slowness"):
        picks[name][owner[is_azimuth]] = picks[name][is_azimuth]
    return take(picks, ~is_azimuth & ~is_coda)
