"""The figures of one residual set."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from raypipe.report.agreement import Agreement
from raypipe.report.canvas import AXIS_LABELS, PANEL, colour, dot_size, panels
from raypipe.report.clouds import MOST_POINTS, Cloud
from raypipe.report.maps import Map
from raypipe.report.tally import Tally

_PLACE = ["east", "north"]
_FEW_EVENTS, _HISTOGRAM_PICKS = 12, 30
_ONE_PLACE = 0.03  # events within this part of a map's width have one mark


def stations_map(tally: Tally) -> Map:
    """With the events, unless they are so many that they would hide the stations."""
    stations, events = tally.stations.dropna(subset="east"), tally.events[_PLACE].to_numpy()
    chart = Map(tally.planet, np.vstack([stations[_PLACE], events]), events)
    axes, size = chart.axes, 1.6 * dot_size(len(stations)) + 6
    placed, star = chart.place(events), {"edgecolors": "black", "linewidths": 0.6, "zorder": 4}
    if len(events) <= _FEW_EVENTS:
        axes.scatter(*placed.T, 130, "gold", "*", label="event", **star)
    elif np.ptp(placed, axis=0).max() < _ONE_PLACE * np.ptp(axes.get_xlim()):
        axes.scatter(*placed.mean(axis=0), 170, "gold", "*", label="the events", **star)
    elif len(events) <= MOST_POINTS:
        axes.scatter(*placed.T, min(dot_size(len(events)) / 3, 9), "0.15", linewidths=0, label="event", zorder=2)
    silent, heard = stations[stations["median"].isna()], stations.dropna(subset="median")[::-1]
    style: dict[str, Any] = {"marker": "^", "edgecolors": "0.2", "linewidths": 0.4, "zorder": 3}
    if len(silent):
        label = f"station without {tally.leading_name or 'a residual'}"
        axes.scatter(*chart.place(silent[_PLACE].to_numpy()).T, size / 3, "0.6", "^", linewidths=0, label=label)
    if len(heard):
        limit = max(heard["median"].abs().quantile(0.9), tally.leading["spread"], 0.01)
        style |= {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
        dots = axes.scatter(*chart.place(heard[_PLACE].to_numpy()).T, size, heard["median"], **style)
        chart.figure.colorbar(dots, label=f"median residual of {tally.leading_name} (s)", extend="both", shrink=0.7)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    chart.name(stations[_PLACE].to_numpy(), stations.index)
    return chart


def events_map(tally: Tally) -> Map | None:
    """By depth; or as a density, if they are many. A few are on the stations' map alone."""
    events = tally.events
    if len(events) <= _FEW_EVENTS:
        return None
    chart = Map(tally.planet, events[_PLACE].to_numpy())
    placed = chart.place(events[_PLACE].to_numpy())
    if len(events) > MOST_POINTS:
        extent = (*chart.axes.get_xlim(), *chart.axes.get_ylim())
        rows = round(80 / 3**0.5 * np.ptp(extent[2:]) / np.ptp(extent[:2]))
        style = {"gridsize": (80, rows), "extent": extent, "mincnt": 1, "cmap": "YlOrRd", "alpha": 0.6, "linewidths": 0}
        cells = chart.axes.hexbin(*placed.T, norm=LogNorm(), zorder=0.2, **style)
        cells.set_clim(1, max(cells.get_array().max(), 100))
        chart.figure.colorbar(cells, label="events in a cell", shrink=0.7, format="{x:g}").ax.yaxis.set_minor_formatter(
            ""
        )
        return chart
    style = {"cmap": "plasma_r", "edgecolors": "0.15", "linewidths": 0.3, "zorder": 3}
    dots = chart.axes.scatter(*placed.T, 0.6 * dot_size(len(events)), events["depth"].fillna(0), **style)
    chart.figure.colorbar(dots, label="depth (km)", shrink=0.7).ax.invert_yaxis()
    return chart


def phase_figure(name: str, cloud: Cloud, distance: str) -> Figure:
    """Residual against distance, with the histogram at its side."""
    figure, (axes, side) = panels(2, 2, PANEL, width_ratios=(6, 1))
    cloud.draw(axes)
    axes.set(xlabel=AXIS_LABELS[distance], title=_title(name, cloud))
    if cloud.count >= _HISTOGRAM_PICKS:
        counts = cloud.density.sum(axis=0).reshape(-1, 2 if cloud.is_few else 1).sum(axis=1)
        side.stairs(
            counts, np.linspace(*cloud.up, len(counts) + 1), orientation="horizontal", fill=True, color=colour(0)
        )
    side.set_ylim(cloud.up)
    side.set_axis_off()
    return figure


def azimuth_figure(name: str, cloud: Cloud, label: str) -> Figure:
    figure, (axes,) = panels(size=PANEL)
    cloud.draw(axes)
    axes.set(xlabel=label, xticks=range(0, 361, 90), title=_title(name, cloud))
    return figure


def date_figure(name: str, cloud: Cloud) -> Figure:
    figure, (axes,) = panels(size=PANEL)
    cloud.draw(axes)
    axes.xaxis.set_major_locator(dates := AutoDateLocator(minticks=3, maxticks=7))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(dates))
    axes.set(xlabel="origin time (UTC)", title=_title(name, cloud))
    return figure


def _title(name: str, cloud: Cloud) -> str:
    beyond = f", {cloud.off_scale:,} off the scale" if cloud.off_scale else ""
    return f"{name[:24]}: {cloud.count:,} pick{'s' * (cloud.count != 1)}{beyond}"


def agreement_figure(agreement: Agreement) -> Figure:
    """As wide as nine tenths of the differences need."""
    middle = len(agreement.histogram) // 2
    enough = 0.9 * agreement.histogram.sum()
    half = next(
        each
        for each in (20, 40, 100, 200, 400, middle)
        if agreement.histogram[middle - each : middle + each].sum() >= enough
    )
    counts = agreement.histogram[middle - half : middle + half].reshape(40, -1).sum(axis=1)
    edges = np.linspace(agreement.edges[middle - half], agreement.edges[middle + half], len(counts) + 1)
    figure, (axes,) = panels(size=PANEL)
    axes.stairs(counts, edges, fill=True, color=colour(0))
    axes.set(xlabel="our residual less the bulletin's (s)", ylabel="picks", xlim=edges[[0, -1]])
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure
