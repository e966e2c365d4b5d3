"""Reading, making and writing catalogues, in memory."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from raypipe.catalogues.event_list import read_events
from raypipe.catalogues.formats.recognise import common_naming, read_picks
from raypipe.catalogues.picks import pick_columns
from raypipe.catalogues.stations.recognise import read_stations
from raypipe.errors import InputError
from raypipe.export.catalogues.events import LOCATED, in_memory, with_located
from raypipe.export.catalogues.formats import write_as
from raypipe.export.kinds import CATALOGUE_FORMATS, format_named
from raypipe.files.inputs import Input
from raypipe.files.paths import find_files
from raypipe.models.load import ModelSource, load_model
from raypipe.prediction.operator import ForwardOperator
from raypipe.prediction.relative import with_arrival_times
from raypipe.prediction.synthetic import SYNTHETIC_ATTRS, synthetic_picks
from raypipe.results.columns import Columns, joined
from raypipe.results.datasets import dataset
from raypipe.settings.files import CatalogueSettings
from raypipe.settings.keywords import takes
from raypipe.settings.prediction import PredictionSettings
from raypipe.settings.synthetic import SyntheticSettings

PathLike = str | os.PathLike[str]


@takes(CatalogueSettings, catch_all=True)
def read_catalogue(picks: Any, stations: Any = None, events: Any = None, *, settings: CatalogueSettings) -> xr.Dataset:
    """Read picks into one row for each phase line. Formats are recognised by content: see docs/formats.md.

    The keywords settle what a file leaves ambiguous, and outrank what it states.

    Args:
        picks: A path, a glob, a DataFrame or ObsPy's Catalog, or a list of those.
        stations: A path, a DataFrame or ObsPy's Inventory, for picks that have no coordinates of their own.
        events: A path, a glob or a DataFrame, or a list of those. Its origins replace any that the picks have.
        {settings}

    Returns:
        Over `pick`: the event's origin (degrees, and km of depth), the station (degrees, and m of elevation), `phase`,
        `arrival_time` in UTC, and whatever else the file says of the pick.

    Example:
        >>> import pandas as pd
        >>> event = {"origin_time": "2020-01-01T00:00:00", "event_latitude": 0, "event_longitude": 0}
        >>> station = {"station": "A", "station_latitude": 0, "station_longitude": 30}
        >>> pick = {"event_id": "synthetic", "event_depth_km": 100, "phase": "P", "arrival_time": "2020-01-01T00:06:00"}
        >>> picks = read_catalogue(pd.DataFrame([event | station | pick]))
        >>> picks["station"].values.tolist()
        ['A']
    """
    sources = [Input.of(each, settings) for each in _each_input(picks)]
    listed = None if stations is None else read_stations(Input.of(stations, settings))
    origins = None if events is None else read_events([Input.of(each, settings) for each in _each_input(events)])
    batches = [batch for source in sources for batch in with_arrival_times(source, read_picks(source, listed, origins))]
    batches = [batch for batch in batches if len(batch["line"])] or batches[:1]
    if len({"event_x_km" in batch for batch in batches}) > 1:
        raise InputError("some of the files are in local km and some in latitude and longitude")
    return dataset("pick", joined(batches), {"naming": common_naming(sources)})


def _each_input(picks: Any) -> list[Any]:
    """Files, with globs written out, or objects in memory."""
    is_one = isinstance(picks, str | os.PathLike) or not isinstance(picks, Iterable) or hasattr(picks, "columns")
    given = [picks] if is_one or hasattr(picks, "events") else list(picks)
    if all(isinstance(each, str | os.PathLike) for each in given):
        return find_files(given)
    return given


@takes(SyntheticSettings)
def synthetic_catalogue(model: ModelSource, *, settings: SyntheticSettings) -> xr.Dataset:
    """Synthetic picks: a model's own times, with their corrections, plus Gaussian noise.

    Args:
        model: A model of any kind, or whatever `load_model` takes.
        {settings}

    Returns:
        Picks as `read_catalogue` gives them. The same seed gives the same picks.

    Example:
        >>> region = {"latitude": (0, 30), "longitude": (0, 30)}
        >>> synthetic_catalogue("ak135", events=2, stations=3, phases=["P"], **region).sizes["pick"]
        6
    """
    operator = ForwardOperator.build(load_model(model), PredictionSettings())
    return dataset("pick", joined(list(synthetic_picks(operator, settings))), SYNTHETIC_ATTRS)


def write_quakeml(picks: xr.Dataset, residuals: xr.Dataset, path: PathLike) -> None:
    """Write picks and their residuals as QuakeML: for each event its origin, its picks and an arrival for each.

    Args:
        picks: What `read_catalogue` gives; or what `relocate` gives, whose origins have their errors.
        residuals: What `residuals` gives for them.
        path: The file to write.

    Example:
        >>> import pandas as pd
        >>> event = {"origin_time": "2020-01-01T00:00:00", "event_latitude": 0, "event_longitude": 0}
        >>> station = {"station": "A", "station_latitude": 0, "station_longitude": 30}
        >>> pick = {"event_id": "synthetic", "event_depth_km": 100, "phase": "P", "arrival_time": "2020-01-01T00:06:00"}
        >>> picks = read_catalogue(pd.DataFrame([event | station | pick]))
        >>> from raypipe import residuals
        >>> write_quakeml(picks, residuals(picks, "ak135"), "arrivals.xml")
        >>> read_catalogue("arrivals.xml")["reported_residual"].values.round(1)
        array([0.5])
    """
    if residuals is None:
        raise InputError("write_quakeml takes picks, and then what `residuals` gives for them")
    write_catalogue(picks, path, "quakeml", residuals)


def write_catalogue(
    picks: xr.Dataset, path: PathLike, format: str | None = None, residuals: xr.Dataset | None = None
) -> None:
    """Write picks for another program. One warning says what its format cannot hold: see docs/formats.md.

    Args:
        picks: What `read_catalogue` or `relocate` gives.
        path: The file to write. For hypoDD, NonLinLoc and VELEST, the stations go to this name plus `.stations`.
        format: "quakeml", "hypodd", "nonlinloc", "velest", "isf" or "skhash". By default the path's suffix tells:
            .xml, .pha, .obs, .cnv or .isf.
        residuals: What `residuals` gives for the picks, to write with them.

    Example:
        >>> region = {"latitude": (0, 3), "longitude": (0, 3)}
        >>> write_catalogue(synthetic_catalogue("ak135", events=2, stations=3, phases=["P"], **region), "picks.pha")
        >>> read_catalogue("picks.pha", "picks.pha.stations").sizes["pick"]
        6
    """
    columns = pick_columns(picks)
    if residuals is not None:
        is_own = isinstance(residuals, xr.Dataset) and "residual" in residuals
        if not is_own or residuals["residual"].size != len(columns["line"]):
            raise InputError("the residuals to write must be what `residuals` gives for the picks")
        columns = _over_picks(residuals) | columns
    if "event_index" in picks and "event" in picks.dims:
        columns = with_located(_over_picks(picks) | columns, {name: picks[name].values for name in LOCATED})
    if (kind := format_named(format, Path(path))) not in CATALOGUE_FORMATS:
        raise InputError(f"format must be one of {', '.join(CATALOGUE_FORMATS)}, not {kind!r}")
    write_as(kind, in_memory(columns), Path(path))


def _over_picks(data: xr.Dataset) -> Columns:
    return {str(name): np.atleast_1d(array.values) for name, array in data.items() if array.dims in (("pick",), ())}
