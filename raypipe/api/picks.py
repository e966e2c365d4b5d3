"""Catalogues and their residuals, in memory."""

import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from raypipe.catalogues.formats.recognise import common_naming, read_picks
from raypipe.catalogues.formats.table import read_events_table
from raypipe.catalogues.picks import pick_columns
from raypipe.catalogues.stations.recognise import read_stations
from raypipe.errors import InputError
from raypipe.export.quakeml import write_arrivals
from raypipe.files.inputs import Input
from raypipe.files.options import CATALOGUE_OPTIONS, read_options
from raypipe.files.paths import find_files
from raypipe.models.load import ModelSource, load_model
from raypipe.models.planet import unknown_radius
from raypipe.models.radial import RadialModel
from raypipe.models.topography import Topography, TopographySource
from raypipe.phases import Naming, check_name
from raypipe.prediction.predict import Predictor
from raypipe.prediction.residuals import residual_columns
from raypipe.results.corrections import chosen_corrections
from raypipe.results.datasets import dataset
from raypipe.solvers.methods import choose, solver_for
from raypipe.solvers.shared.call import PhaseRequest

PathLike = str | os.PathLike[str]


def read_catalogue(picks: Any, stations: Any = None, events: Any = None, **options: Any) -> xr.Dataset:
    """Read picks into one row per phase line. Formats are recognised by content.

    `picks` is a path, a glob, a DataFrame or ObsPy's Catalog, or a list of those.
    `stations` is a path, a DataFrame or ObsPy's Inventory, for picks that have no coordinates of their own.
    `events` is a path or a DataFrame, for a table of picks that has no origins.

    The keywords `encoding`, `date_order`, `decimal`, `depth_unit`, `elevation_unit`, `sensor_depth_unit` and
    `station_columns` settle what a file leaves ambiguous: see docs/formats.md.
    """
    how = read_options(options, CATALOGUE_OPTIONS)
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
    """Write picks and their residuals as QuakeML: for each event its origin, its picks and an arrival for each."""
    columns = pick_columns(picks)
    if (
        not isinstance(residuals, xr.Dataset)
        or "residual" not in residuals
        or residuals["residual"].size != len(columns["line"])
    ):
        raise InputError("write_quakeml takes picks, and then what `residuals` gives for them")
    columns |= {str(name): np.atleast_1d(array.values) for name, array in residuals.items() if name not in columns}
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
) -> xr.Dataset:
    """Observed less predicted time for every pick, with a `status` for those that have none.

    In a gridded model `method` is one of `trace`'s, "perturbation" or "wavefront".
    `naming` defaults to that of the catalogue's format. `corrections` chooses among "ellipticity",
    "elevation" and "bounce"; the last needs `topography`, a grid of heights in m.
    """
    columns, chosen = pick_columns(picks), chosen_corrections(corrections)
    request = PhaseRequest("P", naming or picks.attrs.get("naming", "iaspei"), amplitudes=amplitudes, corrections=True)
    check_name(request.phase, request.naming)
    relief = Topography(topography) if topography is not None and "bounce" in chosen else None
    model = load_model(model)
    if isinstance(model, RadialModel) and model.radius_in_doubt:
        raise InputError(unknown_radius(model.name, model.radius))
    arrivals = Predictor(solver_for(model, choose(model.kind, method)), request, relief).predict(columns)
    return dataset("pick", residual_columns(columns, arrivals, chosen), {"naming": request.naming})
