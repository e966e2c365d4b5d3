"""The figures of one residual set."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from raypipe.report.canvas import AXIS_LABELS, colour, panels
from raypipe.report.tally import DIFFERENCE_EDGES, Tally


def _map(tally: Tally) -> tuple[Figure, Any, Any]:
    places = pd.concat([tally.events, tally.stations]).fillna(0)
    return map_axes(tally.axes, places["east"].to_numpy(), places["north"].to_numpy())


def map_axes(names: tuple[str, str], east: np.ndarray, north: np.ndarray) -> tuple[Figure, Any, Any]:
    """Empty axes, and a function that puts longitudes on the side of the dateline where they lie closer together."""
    figure, (axes,) = panels(size=(9.6, 4.6))
    axes.set(xlabel=AXIS_LABELS[names[0]], ylabel=AXIS_LABELS[names[1]], axisbelow=True)
    axes.grid(color="0.92")
    if names[0] != "longitude":
        axes.set_aspect("equal", adjustable="datalim")
        return figure, axes, np.asarray
    spans = {west: np.ptp((east - west) % 360) for west in (-180, 0)}
    west = 0 if spans[0] < min(spans[-180] - 1, 180) else -180
    if spans[west] > 180:
        axes.set(xlim=(-180, 180), ylim=(-90, 90), xticks=range(-180, 181, 60), yticks=range(-90, 91, 30), aspect=1)
    else:
        axes.set_aspect(1 / max(np.cos(np.radians(np.median(north))), 0.1), adjustable="datalim")
    return figure, axes, lambda east: (east - west) % 360 + west


def dot_size(count: int) -> float:
    return float(np.clip(900 / np.sqrt(count + 1) - 4, 2, 40))


def map_figure(tally: Tally) -> Figure:
    (figure, axes, turned), events, stations = _map(tally), tally.events.fillna(0), tally.stations.fillna(0)
    size, layer = dot_size(len(stations)), 2 if len(stations) < len(events) else 1  # the fewer lie on top
    axes.scatter(
        turned(stations["east"]), stations["north"], size, "0.45", "^", linewidths=0, label="stations", zorder=layer
    )
    style = {"cmap": "plasma", "edgecolors": "black", "linewidths": 0.6 * (len(events) < 500), "label": "events"}
    dots = axes.scatter(turned(events["east"]), events["north"], dot_size(len(events)), events["depth"], **style)
    figure.colorbar(dots, label="event depth (km)").ax.invert_yaxis()
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return figure


def stations_figure(tally: Tally, medians: Mapping[str, Mapping[str, float]]) -> Figure:
    figure, axes, turned = _map(tally)
    stations = tally.stations.fillna(0).join(pd.DataFrame.from_dict(dict(medians), orient="index"), how="inner")
    limit = max(np.nan_to_num(stations["median"].abs().quantile(0.9)), 0.01)
    style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "edgecolors": "0.4", "linewidths": 0.2, "marker": "^"}
    dots = axes.scatter(
        turned(stations["east"]), stations["north"], 2 * dot_size(len(stations)), stations["median"], **style
    )
    figure.colorbar(dots, label="median residual (s)", extend="both")
    return figure


def phases_figure(tally: Tally, phases: Mapping[str, Mapping[str, float]]) -> Figure:
    """For each phase, residual against distance with the histogram at its side."""
    figure, views = panels(2 * len(tally.densities), 4, (9.6, 2.3), width_ratios=(4, 1, 4, 1))
    scale = LogNorm(0.2, max(10, *(each.max() for each in tally.densities.values())))
    for (name, density), axes, side in zip(tally.densities.items(), views[::2], views[1::2], strict=True):
        edges, count = tally.residual_edges[name], int(phases[name]["count"])
        wide = 2 if count < 2000 else 1  # so that a few picks can be seen
        edges, density = edges[::wide], density.reshape(len(density) // wide, wide, -1, wide).sum(axis=(1, 3))
        shown = np.ma.masked_equal(density.T, 0)
        mesh = axes.pcolormesh(tally.distance_edges[::wide], edges, shown, norm=scale, cmap="viridis_r")
        beyond = f", {count - density.sum():,.0f} off the scale" if count > density.sum() else ""
        axes.set(title=f"{name}: {count:,}{beyond}", xlabel=AXIS_LABELS[tally.distance], ylabel="residual (s)")
        axes.axhline(0, color="0.6", linewidth=0.6)
        axes.set_ylim(edges[[0, -1]])
        side.stairs(density.sum(axis=0), edges, orientation="horizontal", fill=True, color=colour(0))
        side.set_ylim(edges[[0, -1]])
        side.set_axis_off()
    bar = figure.colorbar(mesh, ax=list(views), label="picks in a bin", format="{x:,.0f}", aspect=40, shrink=0.8)
    bar.ax.set_ylim(1, scale.vmax)
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    return figure


def agreement_figure(tally: Tally) -> Figure:
    figure, (axes,) = panels(size=(5.5, 2.6))
    axes.stairs(tally.difference_counts, DIFFERENCE_EDGES, fill=True, color=colour(0))
    axes.set(xlabel="our residual less the bulletin's (s)", ylabel="picks", xlim=DIFFERENCE_EDGES[[0, -1]])
    return figure
