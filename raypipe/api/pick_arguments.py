"""Checks on the arguments that `residuals` and `relocate` share."""

from typing import Any

import xarray as xr

from raypipe.api.arguments import optional_positive, positive
from raypipe.catalogues.stations.terms import StationTerms, read_station_terms
from raypipe.errors import InputError
from raypipe.models.base import Model
from raypipe.models.planet import unknown_radius
from raypipe.models.radial import RadialModel
from raypipe.phases import Naming, check_name
from raypipe.prediction.settings import naming_to_identify
from raypipe.results.datasets import dataset
from raypipe.solvers.methods import choose_for_picks, solver_for
from raypipe.solvers.shared.call import PhaseRequest, Solver


def phase_request(picks: xr.Dataset, naming: Naming | None, identify: bool, amplitudes: bool = False) -> PhaseRequest:
    chosen = naming or picks.attrs.get("naming", "iaspei")
    check_name("P", chosen)
    return PhaseRequest("P", naming_to_identify(chosen) if identify else chosen, False, amplitudes, corrections=True)


def picks_solver(
    model: Model, method: str, tolerance_s: float, sweep_from: str | None = None, for_trials: bool = False
) -> Solver:
    if isinstance(model, RadialModel) and model.radius_in_doubt:
        raise InputError(unknown_radius(model.name, model.radius))
    choice = choose_for_picks(
        model.kind,
        method,
        tolerance_s=positive("tolerance_s", tolerance_s),
        sweep_from=sweep_from,
        for_trials=for_trials,
    )
    return solver_for(model, choice)


def residual_bound(identify: bool, max_residual_s: float | None) -> float | None:
    if max_residual_s is not None and not identify:
        raise InputError("`max_residual_s` goes with `identify`")
    return optional_positive("max_residual_s", max_residual_s)


def given_terms(station_terms: Any) -> StationTerms | None:
    """None if there are to be none, or if they are yet to be estimated."""
    return None if station_terms is None or isinstance(station_terms, bool) else read_station_terms(station_terms)


def with_terms(result: xr.Dataset, terms: StationTerms | None) -> xr.Dataset:
    return result if terms is None else result.assign(dataset("term", terms.table).data_vars)
