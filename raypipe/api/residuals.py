"""The residuals of a catalogue in memory."""

from collections.abc import Mapping

import xarray as xr

from raypipe.api.pick_arguments import picks_and_operator, with_terms
from raypipe.catalogues.stations.terms import StationTerms
from raypipe.errors import InputError
from raypipe.models.load import ModelSource
from raypipe.prediction.operator import ForwardOperator
from raypipe.prediction.rays import stored_rays
from raypipe.prediction.statics import EventMeans, median_terms
from raypipe.results.columns import Columns, joined
from raypipe.results.datasets import dataset, with_points
from raypipe.settings.declaration import checked
from raypipe.settings.keywords import takes
from raypipe.settings.prediction import RaySampling, ResidualSettings


@takes(ResidualSettings)
def residuals(
    picks: xr.Dataset, model: ModelSource, *, all_arrivals: bool = False, settings: ResidualSettings
) -> xr.Dataset:
    """Observed less predicted time for every pick, as the ISC takes it.

    Args:
        picks: What `read_catalogue` gives.
        model: A model of any kind, or whatever `load_model` takes.
        all_arrivals: With the method "wavefront", whether to add every arrival of each pick, one pick after another
            along the dimension `arrival`. `arrival_count` says how many each has.
        {settings}

    Returns:
        Over `pick`: `residual`, `observed_time`, `predicted_time` and each correction (s), `distance_deg`, `azimuth`,
        the ray's slowness and angles, and `flags`. A pick without a residual has a `status` that says why. Station
        terms that are estimated lie over `term`. With `rays`, the points lie over `point`, as in `ray_paths`; their
        distance from the source is `path_distance_deg` or `path_distance_km`.

    Example:
        >>> import pandas as pd
        >>> from raypipe import read_catalogue
        >>> event = {"origin_time": "2020-01-01T00:00:00", "event_latitude": 0, "event_longitude": 0}
        >>> station = {"station": "A", "station_latitude": 0, "station_longitude": 30}
        >>> pick = {"event_id": "synthetic", "event_depth_km": 100, "phase": "P", "arrival_time": "2020-01-01T00:06:00"}
        >>> picks = read_catalogue(pd.DataFrame([event | station | pick]))
        >>> residuals(picks, "ak135", corrections=False)["residual"].values.round(1)
        array([0.9])
    """
    sampling, (columns, operator) = _sampling(settings.rays), picks_and_operator(picks, model, settings)
    if all_arrivals and not operator.request.all_arrivals:
        raise InputError("`all_arrivals` needs the method wavefront")
    arrivals, every = operator.predict_all(columns, operator.identify(columns) if settings.identify else None)
    found, estimated = residuals_of(operator, columns, arrivals)
    result = with_terms(dataset("pick", found, {"naming": operator.request.naming}), estimated)
    if all_arrivals:
        result = result.assign(dataset("pick", {"arrival_count": arrivals["arrival_count"]}).data_vars)
        result = result.assign(dataset("arrival", every).data_vars)
    if sampling is None:
        return result
    _, rays, points = zip(*stored_rays(operator, as_traced(operator, columns, arrivals), sampling), strict=True)
    counts = dataset("pick", {"point_count": joined(rays)["point_count"]})
    return with_points(result.assign(counts.data_vars), joined(points))


def residuals_of(operator: ForwardOperator, picks: Columns, arrivals: Columns) -> tuple[Columns, StationTerms | None]:
    """The columns of a whole residual set, and its station terms if it estimates them."""
    estimated = None
    if operator.settings.station_terms is True:
        estimated = StationTerms(median_terms([picks | operator.residuals(picks, arrivals)]))
        operator = operator.with_station_terms(estimated)
    found = operator.residuals(picks, arrivals)
    if operator.settings.relative:
        found["relative_residual"] = EventMeans([picks | found]).relative(picks | found)
    return found, estimated


def as_traced(operator: ForwardOperator, picks: Columns, arrivals: Columns) -> Columns:
    """The picks under the names that they were identified by, if they were."""
    return picks | {"phase": arrivals["branch"]} if operator.settings.identify else picks


def _sampling(rays: object) -> RaySampling | None:
    if rays is None or rays is False:
        return None
    if rays is not True and not isinstance(rays, Mapping):
        raise InputError(f"rays must be True, False, or a mapping with step_km and corners, not {rays!r:.60}")
    return checked(RaySampling, {} if rays is True else rays)
