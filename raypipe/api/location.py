"""Relocating a catalogue in memory."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from raypipe.api.pick_arguments import given_terms, phase_request, picks_solver, residual_bound, with_terms
from raypipe.catalogues.events import event_keys, keys_of, numbered
from raypipe.catalogues.picks import pick_columns
from raypipe.catalogues.stations.terms import StationTerms
from raypipe.location.locator import PICKS_AT_ONCE, Locator, Relocation
from raypipe.location.origins import ORIGIN, moved_picks
from raypipe.location.problem import Forward
from raypipe.location.terms import joint_terms
from raypipe.models.base import Model
from raypipe.models.load import ModelSource, load_model
from raypipe.models.topography import TopographySource
from raypipe.numerics.kernel import Integers
from raypipe.phases import Naming
from raypipe.prediction.settings import make_predictor, quick_method, side_to_relocate
from raypipe.results.columns import Columns, joined, spread_out, take
from raypipe.results.corrections import chosen_corrections
from raypipe.results.datasets import dataset, over_events
from raypipe.solvers.methods import METHODS, choose
from raypipe.solvers.settings import USUAL_TOLERANCE_S


def relocate(
    picks: xr.Dataset,
    model: ModelSource,
    fix_depth: bool = False,
    *,
    method: str = "auto",
    naming: Naming | None = None,
    corrections: bool | Collection[str] | Mapping[str, bool] = True,
    topography: TopographySource | None = None,
    tolerance_s: float = 1e-4,
    identify: bool = False,
    max_residual_s: float | None = None,
    crust: ModelSource | None = None,
    station_terms: Any = None,
) -> xr.Dataset:
    """Locate each event anew from its picks. docs/relocation.md has the method.

    Args:
        picks: What `read_catalogue` gives. An origin may be poor, or missing.
        model: A model of any kind, or whatever `load_model` takes.
        fix_depth: Whether to hold every depth as it is given. Otherwise only those that the picks do not settle.
        method: As in `residuals`. In a grid, "fsm" locates on station tables alone, which is by far the quickest;
            a ray method takes the last steps from where those leave off.
        naming, corrections, topography, tolerance_s, crust: As in `residuals`.
        identify, max_residual_s: As in `residuals`, in turn with the relocation. The picks keep their reported names.
        station_terms: True estimates them in turn with the relocation, and adds them over `term`. Or terms to apply,
            as in `residuals`.

    Returns:
        The same picks with new origins, and their `residual_before`, `residual_after` and `location_weight`. Over
        `event`: the origin, its shift, `covariance` and 90% ellipse, `rms_before` and `rms_after` (s), `pick_count`,
        `gap` and `status`. An event that cannot be located keeps its origin, and its `status` says why.

    Example:
        >>> import pandas as pd
        >>> from raypipe import read_catalogue
        >>> event = {"event_id": "synthetic", "origin_time": "2020-01-01", "event_x_km": 0, "event_y_km": 0}
        >>> stations = {"station": list("ABCDE"), "station_x_km": [3, 6, 0, 3, 3], "station_y_km": [0, 0, 0, 3, -3]}
        >>> times = pd.Timestamp("2020-01-01") + pd.to_timedelta([0.8, 1, 1, 1, 1], "s")
        >>> table = pd.DataFrame(event | stations | {"event_depth_km": 9, "phase": "P", "arrival_time": times})
        >>> moved = relocate(read_catalogue(table), pd.DataFrame({"depth_km": [0], "vp": [5], "vs": [3]}))
        >>> moved["x_km"].values.round(2), moved["depth_km"].values.round(2)
        (array([3.]), array([4.]))
    """
    columns, chosen, model = pick_columns(picks), chosen_corrections(corrections), load_model(model)
    request, topography = phase_request(picks, naming, identify), topography if "bounce" in chosen else None
    event, firsts = numbered(event_keys(columns))
    side = _side(model, method, len(firsts), columns)
    predictor = make_predictor(
        picks_solver(model, method, tolerance_s, side, for_trials=True), request, topography, crust
    )
    rough = quick_method(model, method)
    quick = make_predictor(picks_solver(model, rough, USUAL_TOLERANCE_S, for_trials=True), request) if rough else None
    forward = Forward(predictor, chosen, given_terms(station_terms))
    locator = Locator(forward, quick, bool(fix_depth), identify, residual_bound(identify, max_residual_s))
    chunks = _whole_events(event)

    def each_chunk(terms: StationTerms | None) -> Iterator[Relocation]:
        return (locator.with_terms(terms).relocate(take(columns, rows)) for rows in chunks)

    estimated = (
        joint_terms(lambda terms: (each.linear for each in each_chunk(terms))) if station_terms is True else None
    )
    parts = [each._replace(linear={}) for each in each_chunk(estimated or forward.terms)]
    events, own = joined([each.events for each in parts]), joined([each.picks for each in parts])
    own = spread_out(own, np.concatenate(chunks), len(event)) | {"event_index": event}
    origins = take({name: events[name] for name in events.keys() & ORIGIN}, event)
    moved = moved_picks(columns, predictor.solver, origins) | own
    result = dataset("pick", moved, {"naming": naming or picks.attrs.get("naming", "iaspei")})
    return with_terms(result.assign(over_events(events).variables), estimated)


def _side(model: Model, method: str, events: int, picks: Columns) -> str | None:
    if model.kind != "gridded" or not METHODS[choose(model.kind, method).name].sweeps or METHODS[method].usual_side:
        return None
    places = (values for name, values in picks.items() if name.startswith("station_"))
    return side_to_relocate(METHODS[method], events, len(np.unique(keys_of(places))))


def _whole_events(event: Integers) -> list[Integers]:
    """The rows in chunks, by event."""
    order = np.argsort(event, kind="stable")
    return np.split(order, np.unique(np.searchsorted(event[order], event[order][PICKS_AT_ONCE::PICKS_AT_ONCE])))
