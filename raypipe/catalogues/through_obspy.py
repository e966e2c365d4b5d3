"""The formats that ObsPy reads for us: QuakeML, NonLinLoc hypocentres, Nordic and StationXML."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np

from raypipe.catalogues.picks import PICK_TYPES
from raypipe.errors import file_error
from raypipe.reading.options import ReadOptions
from raypipe.reading.text import text_blocks
from raypipe.variables import Columns

_PICK_NAMES = (*list(PICK_TYPES)[:8], "reported_distance_deg", "reported_azimuth", "reported_residual", "network")
_STATION_TYPES = {"network": object, "station": object, "latitude": float, "longitude": float}
_STATION_TYPES |= {"elevation_m": float, "start": "M8[us]", "end": "M8[us]"}  # type: ignore[dict-item]


def _read(path: Path, options: ReadOptions, reader: Callable[..., Any], name: str) -> Any:
    """ObsPy gets the text, never the path, which it would take for a glob, an archive or an address."""
    text = "\n".join(block for _, block in text_blocks(path, options.encoding)) + "\n"
    if name.endswith("ML"):
        text = re.sub(r"^\s*<\?xml[^>]*>", "", text)
        _check_xml(path, text)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=DeprecationWarning)
            return reader(io.BytesIO(text.encode("latin-1" if name == "NORDIC" else "utf-8", "replace")), format=name)
    except Exception as error:  # ObsPy's readers raise many types
        raise file_error(path, None, f"cannot be read as {name}: {error}") from error


def _check_xml(path: Path, text: str) -> None:
    parser = expat.ParserCreate()

    def refuse(*_: object) -> None:
        raise file_error(path, parser.CurrentLineNumber, "declares an XML entity, and entities are not expanded")

    parser.EntityDeclHandler = refuse
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise file_error(path, error.lineno, f"is not well-formed XML: {expat.ErrorString(error.code)}") from None


def _date(time: Any) -> np.datetime64:
    return np.datetime64("NaT") if time is None else np.datetime64(time.datetime)


def _columns(rows: list[tuple[Any, ...]], types: dict[str, Any]) -> Columns:
    return {name: np.array([row[at] for row in rows], dtype) for at, (name, dtype) in enumerate(types.items())}


def read_events(name: str, path: Path, options: ReadOptions) -> Iterator[Columns]:
    """Every pick of every event, against the preferred origin. `line` counts the picks."""
    import obspy

    rows = [row for event in _read(path, options, obspy.read_events, name) for row in _event_rows(event, name)]
    yield _columns(rows, {name: PICK_TYPES.get(name, object) for name in _PICK_NAMES}) | {
        "line": np.arange(len(rows)) + 1
    }


def _event_rows(event: Any, name: str) -> Iterator[tuple[Any, ...]]:
    import obspy.core.event

    preferred = [origin for origin in event.origins if origin.resource_id == event.preferred_origin_id]
    origin = [*preferred, *event.origins, obspy.core.event.Origin()][0]
    # Where the format has no identifier, ObsPy makes up a random one; the origin time is reproducible.
    identifier = str(event.resource_id) if name == "QUAKEML" else str(origin.time or "")
    depth = None if origin.depth is None else origin.depth / 1000
    source = (identifier, _date(origin.time), origin.latitude, origin.longitude, depth)
    arrivals = {str(arrival.pick_id): arrival for arrival in origin.arrivals}
    for pick in event.picks:
        arrival = arrivals.get(str(pick.resource_id), obspy.core.event.Arrival())
        stream = pick.waveform_id or obspy.core.event.WaveformStreamID()
        reading = (stream.station_code or "", str(arrival.phase or pick.phase_hint or "").strip(), _date(pick.time))
        yield *source, *reading, arrival.distance, arrival.azimuth, arrival.time_residual, stream.network_code or ""


def read_inventory(name: str, path: Path, options: ReadOptions) -> Columns:
    """One row for each epoch of each station."""
    import obspy

    rows = [
        (
            net.code,
            each.code,
            each.latitude,
            each.longitude,
            each.elevation,
            _date(each.start_date),
            _date(each.end_date),
        )
        for net in _read(path, options, obspy.read_inventory, name)
        for each in net
    ]
    return _columns(rows, _STATION_TYPES) | {"line": np.arange(len(rows)) + 1}
