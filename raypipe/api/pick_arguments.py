"""The arguments of the functions that predict picks: a catalogue, a model and settings."""

import xarray as xr

from raypipe.catalogues.picks import pick_columns
from raypipe.catalogues.stations.terms import StationTerms, read_station_terms
from raypipe.errors import InputError
from raypipe.files.warnings import warn
from raypipe.models.load import ModelSource, load_model
from raypipe.prediction.operator import ForwardOperator
from raypipe.prediction.planning import CatalogueView, planned, warn_of_reference_waves
from raypipe.results.columns import Columns
from raypipe.results.datasets import dataset
from raypipe.settings.prediction import PredictionSettings, RelocationSettings
from raypipe.solvers.methods import unused_in_prediction


def picks_and_operator(
    picks: xr.Dataset, source: ModelSource, settings: PredictionSettings
) -> tuple[Columns, ForwardOperator]:
    """The operator has the station terms that are given, and none if they are yet to be estimated."""
    columns, model = pick_columns(picks), load_model(source)
    for cause in unused_in_prediction(type(model), settings):
        warn(cause)
    view = CatalogueView.of(columns, picks.attrs.get("naming", "iaspei"))
    plan = planned(settings, type(model), view)
    warn_of_reference_waves(model.reference_waves, view)
    operator = ForwardOperator.build(model, plan, for_trials=isinstance(settings, RelocationSettings))
    if settings.is_source_specific and not isinstance(settings, RelocationSettings):
        raise InputError("source-specific terms are estimated by `relocate`; give its result as `station_terms`")
    if settings.station_terms is None or settings.station_terms is False or settings.estimates_terms:
        return columns, operator
    terms = read_station_terms(settings.station_terms)
    terms.warn_unless_matched([columns])
    return columns, operator.with_station_terms(terms)


def with_terms(result: xr.Dataset, terms: StationTerms | None) -> xr.Dataset:
    return result if terms is None else result.assign(dataset("term", terms.table).data_vars)
