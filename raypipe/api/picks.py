"""Catalogues and their residuals, in memory."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from raypipe.catalogues.formats import common_naming, read_picks
from raypipe.catalogues.picks import pick_columns
from raypipe.catalogues.stations import read_stations
from raypipe.corrections import chosen_corrections
from raypipe.errors import InputError
from raypipe.models.load import ModelSource, load_model
from raypipe.models.planet import unknown_radius
from raypipe.models.radial import RadialModel
from raypipe.models.topography import Topography, TopographySource
from raypipe.phases import Naming, check_name
from raypipe.prediction.predict import Predictor
from raypipe.prediction.residuals import residual_columns
from raypipe.reading.options import read_options
from raypipe.reading.paths import find_files
from raypipe.solvers.base import Request
from raypipe.solvers.choice import solver_for
from raypipe.solvers.spatial import Settings
from raypipe.variables import dataset

PathLike = str | os.PathLike[str]


def read_catalogue(
    picks: PathLike | Sequence[PathLike], stations: PathLike | None = None, **options: Any
) -> xr.Dataset:
    """Read a file of picks, or several by a glob or a list, into one row per phase line.

    Formats are recognised by content. `stations` is a station list, for picks that have no
    coordinates of their own. The keywords `encoding`, `date_order`, `decimal` and `depth_unit`
    settle what a file leaves ambiguous.
    """
    how = read_options(options)
    paths = find_files([picks] if isinstance(picks, str | os.PathLike) else picks)
    listed = None if stations is None else read_stations(Path(stations), how)
    batches = [batch for path in paths for batch in read_picks(path, listed, how)]
    if any(batch.keys() != batches[0].keys() for batch in batches):
        raise InputError("some of the files are in local km and some in latitude and longitude")
    columns = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    return dataset("pick", columns, {"naming": common_naming(paths, how)})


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
    request = Request("P", naming or picks.attrs.get("naming", "iaspei"), amplitudes=amplitudes, corrections=True)
    check_name(request.phase, request.naming)
    relief = Topography(topography) if topography is not None and "bounce" in chosen else None
    model = load_model(model)
    if isinstance(model, RadialModel) and model.radius_in_doubt:
        raise InputError(unknown_radius(model.name, model.radius))
    arrivals = Predictor(solver_for(model, Settings(method)), request, relief).predict(columns)
    return dataset("pick", residual_columns(columns, arrivals, chosen), {"naming": request.naming})
