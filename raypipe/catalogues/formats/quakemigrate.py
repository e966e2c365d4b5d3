"""QuakeMigrate's files: for each event a .event file with its origin, and a .picks file of the same name."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from raypipe.catalogues.picks import LATITUDES, LONGITUDES
from raypipe.files.dates import DateReader
from raypipe.files.headers import Column
from raypipe.files.inputs import Input
from raypipe.files.lines import Rows
from raypipe.files.tables import read_whole_table
from raypipe.results.columns import Columns

QUAKEMIGRATE_PICKS = r"(?i)^\W*(Station|Name)\W+Phase\W+ModelledTime\W+PickTime\W"
QUAKEMIGRATE_EVENT = r"(?i)^\W*(EventID\W+)?DT\W+(COA\W+)?X\W+Y\W+Z\W"
_PICKS = (
    Column("station", "text", "station name", required=True),
    Column("phase", "text", "phase", required=True),
    Column("arrival_time", "text", "picktime", required=True),
    Column("time_uncertainty", "number", "pickerror"),
    Column("snr", "number", "snr"),
    Column("reported_residual", "number", "residual"),
)
# Z is in the unit of the run's grid, and no such grid is this many km deep.
_SURELY_METRES = 60.0
_EVENT = (
    Column("event_id", "text", "eventid", required=True),
    Column("origin_time", "time", "dt", required=True),
    Column("event_longitude", "number", "x", required=True, bounds=LONGITUDES),
    Column("event_latitude", "number", "y", required=True, bounds=LATITUDES),
    Column("event_depth_km", "number", "z", True, "km", unit_setting="depth_unit", surely_metres=_SURELY_METRES),
    Column("event_magnitude", "number", "ml", is_detail=True),
)


def read_quakemigrate_picks(source: Input) -> Iterator[Columns]:
    """A phase that was not picked has −1 for each value."""
    rows, picks = read_whole_table(source, _PICKS, "QuakeMigrate's picks")
    is_unpicked = np.isin(picks["arrival_time"], ("-1", "-1.0", "-1,0"))
    times = pa.array(np.where(is_unpicked, "", picks.pop("arrival_time")), pa.string())
    numbers = {name: np.where(is_unpicked, np.nan, picks[name]) for name in picks.keys() - {"station", "phase"}}
    yield (
        picks
        | numbers
        | {
            "event_id": np.full(len(times), file_identifier(source), object),
            "arrival_time": DateReader(source.options.date_order).read(rows, times, "PickTime"),
            "line": rows.lines,
        }
    )


def read_quakemigrate_event(source: Input) -> tuple[Rows, Columns]:
    """The origin at the peak of the coalescence, which is the one that the picks' residuals are from."""
    rows, events = read_whole_table(source, _EVENT, "QuakeMigrate's event")
    count = len(rows.lines)
    aliases = np.full(count, file_identifier(source) if count == 1 else "", object)
    return rows, events | {"event_magnitude_type": np.full(count, "ML", object), "alias": aliases}


def file_identifier(source: Input) -> str:
    return source.path.name.removesuffix(".gz").rpartition(".")[0] or source.path.name
