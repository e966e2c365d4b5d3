"""Catalogues and their residuals, in memory."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from raypipe.api.pick_arguments import given_terms, phase_request, picks_solver, residual_bound, with_terms
from raypipe.catalogues.formats.recognise import common_naming, read_picks
from raypipe.catalogues.formats.table import read_events_table
from raypipe.catalogues.picks import pick_columns
from raypipe.catalogues.stations.recognise import read_stations
from raypipe.catalogues.stations.terms import StationTerms
from raypipe.errors import InputError
from raypipe.export.quakeml import LOCATED, with_located, write_arrivals
from raypipe.files.inputs import Input
from raypipe.files.options import CATALOGUE_OPTIONS, read_options
from raypipe.files.paths import find_files
from raypipe.models.load import ModelSource, load_model
from raypipe.models.topography import TopographySource
from raypipe.phases import Naming
from raypipe.prediction.residuals import residual_columns
from raypipe.prediction.settings import make_predictor
from raypipe.prediction.statics import EventMeans, median_terms
from raypipe.results.corrections import chosen_corrections
from raypipe.results.datasets import dataset

PathLike = str | os.PathLike[str]


def read_catalogue(
    picks: Any,
    stations: Any = None,
    events: Any = None,
    *,
    encoding: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    depth_unit: str | None = None,
    elevation_unit: str | None = None,
    sensor_depth_unit: str | None = None,
    station_columns: str | Sequence[str] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Read picks into one row for each phase line. Formats are recognised by content: see docs/formats.md.

    The keywords settle what a file leaves ambiguous, and outrank what it states.

    Args:
        picks: A path, a glob, a DataFrame or ObsPy's Catalog, or a list of those.
        stations: A path, a DataFrame or ObsPy's Inventory, for picks that have no coordinates of their own.
        events: A path or a DataFrame, for a table of picks that has no origins.
        encoding: Of the text, by any name that Python knows.
        date_order: "dmy" or "mdy".
        decimal: "." or ",".
        depth_unit: Of the events: "km" or "m".
        elevation_unit: Of the stations: "m", "km" or "ft".
        sensor_depth_unit: "m" or "km".
        station_columns: Titles for a station list without a header, as "network station longitude latitude".
        **options: Any other keyword is an `InputError`.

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
    arguments = locals()
    how = read_options({name: arguments[name] for name in CATALOGUE_OPTIONS} | options, CATALOGUE_OPTIONS)
    sources = [Input.of(each, how) for each in _each_input(picks)]
    listed = None if stations is None else read_stations(Input.of(stations, how))
    origins = None if events is None else read_events_table(Input.of(events, how))
    batches = [batch for source in sources for batch in read_picks(source, listed, origins)]
    batches = [batch for batch in batches if len(batch["line"])] or batches[:1]
    if any(batch.keys() != batches[0].keys() for batch in batches):
        raise InputError("some of the files are in local km and some in latitude and longitude")
    columns = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    return dataset("pick", columns, {"naming": common_naming(sources)})


def _each_input(picks: Any) -> list[Any]:
    """Files, with globs written out, or objects in memory."""
    is_one = isinstance(picks, str | os.PathLike) or not isinstance(picks, Iterable) or hasattr(picks, "columns")
    given = [picks] if is_one or hasattr(picks, "events") else list(picks)
    if all(isinstance(each, str | os.PathLike) for each in given):
        return find_files(given)
    return given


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
        >>> write_quakeml(picks, residuals(picks, "ak135"), "arrivals.xml")
        >>> read_catalogue("arrivals.xml")["reported_residual"].values.round(1)
        array([0.5])
    """
    columns = pick_columns(picks)
    if (
        not isinstance(residuals, xr.Dataset)
        or "residual" not in residuals
        or residuals["residual"].size != len(columns["line"])
    ):
        raise InputError("write_quakeml takes picks, and then what `residuals` gives for them")
    columns |= {
        str(name): np.atleast_1d(array.values)
        for name, array in residuals.items()
        if name not in columns and "term" not in array.dims
    }
    if "event_index" in picks and "event" in picks.dims:
        of_picks = {name: picks[name].values for name in ("event_index", "residual_after", "location_weight")}
        columns = with_located(columns | of_picks, {name: picks[name].values for name in LOCATED})
    write_arrivals([columns], Path(path), "the residuals")


def residuals(
    picks: xr.Dataset,
    model: ModelSource,
    *,
    method: str = "auto",
    naming: Naming | None = None,
    corrections: bool | Collection[str] | Mapping[str, bool] = True,
    topography: TopographySource | None = None,
    amplitudes: bool = False,
    tolerance_s: float = 1e-4,
    identify: bool = False,
    max_residual_s: float | None = None,
    crust: ModelSource | None = None,
    station_terms: Any = None,
    relative: bool = False,
) -> xr.Dataset:
    """Observed less predicted time for every pick, as the ISC takes it.

    Args:
        picks: What `read_catalogue` gives.
        model: A model of any kind, or whatever `load_model` takes.
        method: In a gridded model, one of `trace`'s, "perturbation" or "wavefront". "fsm" sweeps each station once
            and looks the picks up, which is the quickest for a large catalogue.
        naming: How phase names are read: "iaspei", "isc" or "taup". By default, as the catalogue's format has them.
        corrections: True, False, or some of "ellipticity", "elevation" and "bounce".
        topography: A grid of heights in m, or CRUST1.0, which the bounce correction needs.
        amplitudes: Whether to add `t_star` (s), `spreading` and the products of coefficients.
        tolerance_s: In a gridded model, the error in s to which times are refined, as in `trace`.
        identify: Whether to give each pick the phase that best explains its time. `branch` is then the name chosen.
        max_residual_s: With `identify`, the largest residual that a phase may leave. By default ten times its usual
            error, which is 8 s for P and 15 s for S.
        crust: CRUST1.0's folder, or a gridded model like it, for `crust_correction`. Without `topography`, its surface
            serves as that.
        station_terms: True takes each station's median residual of each phase as `station_correction`, and adds the
            terms over `term`. Or terms to apply: such a result, its store, or a table of station, phase and term.
        relative: Whether to add `relative_residual`, which is less the mean of the event's residuals of that phase.

    Returns:
        Over `pick`: `residual`, `observed_time`, `predicted_time` and each correction (s), `distance_deg`, `azimuth`,
        the ray's slowness and angles, and `flags`. A pick without a residual has a `status` that says why.

    Example:
        >>> import pandas as pd
        >>> event = {"origin_time": "2020-01-01T00:00:00", "event_latitude": 0, "event_longitude": 0}
        >>> station = {"station": "A", "station_latitude": 0, "station_longitude": 30}
        >>> pick = {"event_id": "synthetic", "event_depth_km": 100, "phase": "P", "arrival_time": "2020-01-01T00:06:00"}
        >>> picks = read_catalogue(pd.DataFrame([event | station | pick]))
        >>> residuals(picks, "ak135", corrections=False)["residual"].values.round(1)
        array([0.9])
    """
    columns, chosen = pick_columns(picks), chosen_corrections(corrections)
    request = phase_request(picks, naming, identify, amplitudes)
    bound, terms = residual_bound(identify, max_residual_s), given_terms(station_terms)
    topography = topography if "bounce" in chosen else None
    predictor = make_predictor(picks_solver(load_model(model), method, tolerance_s), request, topography, crust)
    arrivals = predictor.predict(columns, predictor.identify(columns, bound) if identify else None)
    if station_terms is True:
        terms = StationTerms(median_terms([columns | residual_columns(columns, arrivals, chosen)]))
    found = residual_columns(columns, arrivals, chosen, terms)
    if relative:
        found["relative_residual"] = EventMeans([columns | found]).relative(columns | found)
    return with_terms(dataset("pick", found, {"naming": request.naming}), terms if station_terms is True else None)
