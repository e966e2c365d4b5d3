"""The ISC-EHB bulletin's .res files: one fixed-width line for each pick, with geocentric latitudes."""

from collections.abc import Iterator

import numpy as np

from raypipe.catalogues.details import detail, onsets, unless_zero
from raypipe.files.dates import microseconds, moments
from raypipe.files.inputs import Input
from raypipe.files.lines import Lines, as_objects, spaced_blocks
from raypipe.geography.geodesy import Floats, geographic
from raypipe.results.columns import Columns

ISC_EHB_LINE = r"^[ \d]{6}\d [A-Z]EQ.{2}([ \d]{4}\.\d){3} \d{4}"
_TIME_FIELDS = ((31, 36), (36, 39), (39, 42), (44, 47), (47, 50), (50, 56))
_UNKNOWN_RESIDUAL = 999.99
_UNKEPT = "the ISC-EHB's own predictions, corrections, bounce points and qualities of solutions, and Ms"


def read_isc_ehb(source: Input) -> Iterator[Columns]:
    for lines in spaced_blocks(source.path, source.options.encoding):
        lines = lines[lines.matching(r"\S")]
        lines.refuse_lines(~lines.matching(rf"{ISC_EHB_LINE}.{{303}}"), "expected a whole line of a .res file")
        source.not_kept(_UNKEPT)
        yield _picks(lines) | _details(source, lines)


def _details(source: Input, lines: Lines) -> Columns:
    return {
        "event_magnitude": unless_zero(detail(source, lines.field(78, 82), "mb")),
        "event_magnitude_type": np.full(len(lines), "mb", object),
        "channel": as_objects(lines.field(153, 155)),
        "onset": onsets(lines.field(156, 157)),
    }


def _picks(lines: Lines) -> Columns:
    def number(start: int, stop: int, name: str, bounds: tuple[float, float] = (-1e6, 1e6)) -> Floats:
        return lines.within(lines.fortran(start, stop, 0, name), name, bounds)

    origin_time = moments(lines, [lines.field(*part) for part in _TIME_FIELDS], "the origin time")
    residual = number(325, 332, "the residual")
    return {
        "event_id": as_objects(lines.field(0, 7)),
        "origin_time": origin_time,
        "event_latitude": geographic(number(56, 64, "the latitude", (-90, 90))),
        "event_longitude": number(64, 72, "the longitude"),
        "event_depth_km": number(72, 78, "the depth"),
        "station": as_objects(lines.field(102, 108)),
        "station_latitude": geographic(number(108, 116, "the station's latitude", (-90, 90))),
        "station_longitude": number(116, 124, "the station's longitude"),
        "station_elevation_m": 1000 * number(124, 131, "the station's elevation"),
        "reported_distance_deg": number(131, 139, "the distance"),
        "reported_azimuth": number(139, 147, "the azimuth"),
        "phase": as_objects(lines.field(158, 166)),
        "arrival_time": origin_time + microseconds(number(269, 279, "the travel time")),
        "reported_residual": np.where(residual == _UNKNOWN_RESIDUAL, np.nan, residual),
        "time_defining": 1 - number(332, 334, "the flag of use") % 2,  # 0 and 2 are used
        "weight": number(334, 339, "the weight"),
        "line": lines.lines,
    }
