"""Relocating a catalogue in memory."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from raypipe.api.pick_arguments import picks_and_operator, with_terms
from raypipe.catalogues.events import event_keys
from raypipe.catalogues.stations.terms import StationTerms
from raypipe.location.locator import Locator, Relocation, warn_of_repeats, whole_events
from raypipe.location.origins import ORIGIN, moved_picks
from raypipe.location.relative.relocate import with_double_differences
from raypipe.location.source_terms import source_specific_terms
from raypipe.location.terms import joint_terms
from raypipe.models.load import ModelSource
from raypipe.results.columns import Columns, joined, numbered, spread_out, take, with_shared_texts
from raypipe.results.datasets import dataset, over_events
from raypipe.settings.keywords import takes
from raypipe.settings.prediction import RelocationSettings


@takes(RelocationSettings, positional=("fix_depth",))
def relocate(picks: xr.Dataset, model: ModelSource, *, settings: RelocationSettings) -> xr.Dataset:
    """Locate each event anew from its picks. docs/relocation.md has the method.

    In a grid, "fsm" locates on station tables alone, which is by far the fastest; a ray method takes the last steps
    from where those leave off. Phases are identified, and station terms estimated, in turn with the relocation.

    Args:
        picks: What `read_catalogue` gives. An origin may be poor, or missing.
        model: A model of any kind, or whatever `load_model` takes.
        {settings}

    Returns:
        The same picks with new origins, and their `residual_before`, `residual_after` and `location_weight`. Over
        `event`: the origin, its shift, `covariance` and 90% ellipse, `rms_before` and `rms_after` (s), `pick_count`,
        `gap`, `secondary_gap`, `gt5`, `depth_phase_depth_km` and `status`. An event that cannot be located keeps its
        origin; its `status` says why, and the variables `trial_*` have the best origin that was found. With
        `differential`, also `cluster`, `link_count`, `unlinked` and `relative_error_km`.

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
    columns, operator = picks_and_operator(picks, model, settings)
    columns = with_shared_texts(columns, ("event_id", "station", "network", "phase"))
    event = numbered(event_keys(columns))[0]
    chunks = whole_events(event)

    def each_chunk(terms: StationTerms | None) -> Iterator[Relocation]:
        locator = Locator(operator.with_station_terms(terms), settings)
        return (locator.relocate(take(columns, rows)) for rows in chunks)

    def linear(terms: StationTerms | None) -> Iterator[Columns]:
        return (each.linear for each in each_chunk(terms))

    estimated = joint_terms(linear) if settings.estimates_terms else None
    if estimated and settings.is_source_specific:
        estimated = source_specific_terms(linear, estimated)
    parts = [each._replace(linear={}) for each in each_chunk(estimated or operator.terms)]
    events, own = joined([each.events for each in parts]), joined([each.picks for each in parts])
    warn_of_repeats(events["repeat_count"])
    own = spread_out(own, np.concatenate(chunks), len(event)) | {"event_index": event}
    if settings.is_relative and len(event):
        with_own_terms = operator.with_station_terms(estimated or operator.terms)
        events, own = with_double_differences(with_own_terms, settings, columns, events, own)
    origins = take({name: events[name] for name in events.keys() & ORIGIN}, event)
    moved = moved_picks(columns, operator.solver, origins) | own
    result = dataset("pick", moved, {"naming": operator.settings.naming})
    return with_terms(result.assign(over_events(events).variables), estimated)
