"""From the origins of single events to those of double differences."""

from typing import Any

import numpy as np
import pandas as pd

from raypipe.catalogues.differential import read_differences
from raypipe.errors import InputError
from raypipe.files.inputs import Input
from raypipe.files.warnings import warn
from raypipe.location.locator import OF_RAYS
from raypipe.location.origins import as_picks_have_them
from raypipe.location.problem import Problem
from raypipe.location.region import DOWN, TIME
from raypipe.location.relative.catalogue import Catalogue
from raypipe.location.relative.equations import Graph
from raypipe.location.relative.links import CORRELATIONS, PICKS, Links, clusters_of, pick_links, ray_keys
from raypipe.location.relative.matching import given_links
from raypipe.location.relative.solve import DoubleDifferences, Relative
from raypipe.location.relative.weights import difference_residuals, median_sizes
from raypipe.numerics.kernel import Floats, Integers
from raypipe.prediction.operator import ForwardOperator
from raypipe.results.columns import Columns, take
from raypipe.settings.prediction import RelocationSettings
from raypipe.solvers.shared.call import blocks

# Neighbours are nearer than this part of the mean distance to an event's stations.
_REACH = 0.25
_PAIRS_AT_ONCE = 100_000
_OF_KINDS = {PICKS: "pick_difference_residual", CORRELATIONS: "correlation_residual"}
# Correlation times have the wrong sign if so many are seen to go against the predicted ones, by this margin.
_ENOUGH_TIMES, _AGAINST = 100, -0.2


def with_double_differences(
    operator: ForwardOperator, settings: RelocationSettings, picks: Columns, events: Columns, own: Columns
) -> tuple[Columns, Columns]:
    """`events` and `own` are what the locator says of the events and of the picks, with their `event_index`."""
    catalogue = Catalogue(operator, picks, own["event_index"], events)
    rows, arrivals = catalogue.arrivals(own["location_weight"] > 0, settings)
    count, event = len(catalogue.origins), catalogue.event[rows]
    km = np.hypot(own["distance_deg"][rows] * catalogue.region.km_per_degree, events["depth_km"][event])
    reach_km = _REACH * np.bincount(event, km, count) / np.maximum(np.diff(arrivals.edges), 1)
    parts = [pick_links(arrivals, catalogue.places(), reach_km)]
    for given in settings.differential_sources:
        source, sign = Input.of(given), 1 if settings.differential_sign == "first_minus_second" else -1
        parts += given_links(source, read_differences(source, sign), catalogue.numbers_by_name(), catalogue.channels)
    links = Links.joined(parts)
    del parts
    cluster = clusters_of(links, count)
    links = links.take((cluster[links.first] >= 0) & (cluster[links.first] == cluster[links.second]))
    partners = np.divmod(
        np.unique(np.append(links.first * count + links.second, links.second * count + links.first)), count
    )[0]
    events = events | {
        "cluster": cluster,
        "link_count": np.bincount(partners, minlength=count),
        "unlinked": cluster < 0,
    }
    events |= {name: np.full(count, np.nan) for name in _OF_KINDS.values()} | {
        "relative_error_km": np.full((count, TIME), np.nan)
    }
    if not len(linked := np.flatnonzero(cluster >= 0)):
        warn("no two events are linked, so each keeps the origin that it has alone")
        return events, own

    keys, graph = _graph(links, linked, len(catalogue.channels.met))
    rays = catalogue.rays(keys, rows, arrivals)
    problem = Problem.of(operator, catalogue.region, rays, np.diff(graph.ray_edges))
    starts, is_held = (
        catalogue.origins[linked],
        np.full(len(linked), settings.fix_depth or not catalogue.region.has_depth),
    )
    _require_sign(links, graph, -problem.at(starts).residual)
    found = DoubleDifferences(problem, links, graph, cluster[linked], is_held).solve(starts)
    events = _moved_events(catalogue, events, linked, found, links)
    return _with_residuals(catalogue, events, own)


def _graph(links: Links, linked: Integers, channel_count: int) -> tuple[Integers, Graph]:
    """With the key of each ray. Its events are numbered among those that are `linked`."""
    parts = list(blocks(len(links.counts), _PAIRS_AT_ONCE))
    met = [pd.unique(np.concatenate(ray_keys(links, channel_count, part)[1:])) for part in parts]
    keys, rays = pd.Index(np.unique(np.concatenate(met))), np.empty((len(links.channel), 2), np.int32)
    for part in parts:
        rows, one, other = ray_keys(links, channel_count, part)
        rays[rows, 0], rays[rows, 1] = keys.get_indexer(one), keys.get_indexer(other)
    first, second = (np.searchsorted(linked, each) for each in (links.first, links.second))
    ray_edges = np.append(np.searchsorted(keys, linked * channel_count), len(keys))
    return keys.to_numpy(), Graph(first, second, np.append(0, np.cumsum(links.counts)), rays, ray_edges)


def _require_sign(links: Links, graph: Graph, predicted: Floats) -> None:
    """From one station to the next of a pair, the observed and the predicted difference should change alike."""
    if not (links.kind == CORRELATIONS).any():
        return
    minus_predicted = difference_residuals(graph, np.zeros_like(links.seconds), predicted)
    is_compared = np.repeat(links.kind == CORRELATIONS, links.counts)
    is_compared[graph.edges[:-1]] = False
    alike = -np.sign(np.diff(links.seconds) * np.diff(minus_predicted))[is_compared[1:]]
    if np.isfinite(alike).sum() >= _ENOUGH_TIMES and np.nanmean(alike) < _AGAINST:
        raise InputError("the correlation times fit far better with the other sign; change `differential_sign`")


def _moved_events(catalogue: Catalogue, events: Columns, linked: Integers, found: Relative, links: Links) -> Columns:
    origins, given = catalogue.origins.copy(), catalogue.given.origins
    origins[linked], events["relative_error_km"][linked] = found.origins, found.error_km
    shift, heading = catalogue.region.apart(given, origins)
    changed: dict[str, Any] = catalogue.given.over_events(origins) | {"shift_km": shift, "shift_azimuth": heading}
    changed |= {"shift_depth_km": (origins - given)[:, DOWN], "shift_time": (origins - given)[:, TIME]}
    sizes = median_sizes(links.counts, found.residuals)
    for kind, name in _OF_KINDS.items():
        own = links.kind == kind
        medians = pd.Series(np.tile(sizes[own], 2)).groupby(np.append(links.first[own], links.second[own])).median()
        events[name][medians.index] = medians
    return events | {name: np.where(events["unlinked"], events[name], values) for name, values in changed.items()}


def _with_residuals(catalogue: Catalogue, events: Columns, own: Columns) -> tuple[Columns, Columns]:
    """With the residuals, the distances and the angles of the new origins."""
    operator, event = catalogue.operator, catalogue.event
    moved = catalogue.picks | take(as_picks_have_them(events), event)
    arrivals = operator.predict(moved)
    is_moved = ~events["unlinked"][event]
    after = np.where(
        is_moved & (own["location_weight"] > 0), operator.residuals(moved, arrivals)["residual"], own["residual_after"]
    )
    own = own | {name: np.where(is_moved, arrivals[name], own[name]) for name in own.keys() & set(OF_RAYS)}
    weight = np.where(np.isfinite(after), own["location_weight"], 0.0)
    squares, total = (
        np.bincount(event, weight * each, len(catalogue.origins)) for each in (np.nan_to_num(after) ** 2, 1)
    )
    rms = np.sqrt(squares / np.where(total > 0, total, np.nan))
    return events | {"rms_after": np.where(events["unlinked"], events["rms_after"], rms)}, own | {
        "residual_after": after
    }
