"""Travel time against distance, with picks over the curves."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from raypipe.numerics.kernel import Floats
from raypipe.report.canvas import AXIS_LABELS, colour, dot_size, panels

# Where along a branch its name is tried, in turn.
_NAME_PLACES = (0.55, 0.75, 0.35, 0.9, 0.2, 0.65, 0.45, 0.97, 0.1, 0.03)
_NAME_POINTS, _FEW_CURVES = 8.0, 6


class Picks(NamedTuple):
    distance: Floats
    time: Floats
    label: str


class Reduction(NamedTuple):
    per_distance: float = 0.0  # the time that is taken off for each degree, or km
    label: str = "time (s)"


def curves_figure(
    arrivals: xr.Dataset, axis: str, distance: Floats, title: str, reduction: Reduction, picks: Picks | None
) -> Figure:
    """`arrivals` has every phase at each distance, one phase after another."""
    figure, (axes,) = panels(size=(9, 6.5))
    at = np.broadcast_to(np.resize(distance, arrivals.sizes["pair"])[:, None], arrivals["time"].shape)
    time, branches = arrivals["time"].values - reduction.per_distance * at, arrivals["branch"].values
    curves = {
        name: np.column_stack([at[branches == name], time[branches == name]]) for name in np.unique(branches) if name
    }
    curves = dict(sorted(curves.items(), key=lambda each: each[1][:, 1].min()))
    for number, points in enumerate(curves.values()):
        axes.plot(*points.T, ".", ms=1.2, color=colour(number % 10), zorder=3 - number / len(curves))
    axes.set(xlabel=AXIS_LABELS[axis], ylabel=reduction.label, xlim=distance[[0, -1]], title=title, axisbelow=True)
    axes.set_ylim(axes.get_ylim() if reduction.per_distance else (0, None))
    if picks:
        reduced, size = picks.time - reduction.per_distance * picks.distance, dot_size(len(picks.time)) / 3
        axes.scatter(picks.distance, reduced, size, "black", alpha=0.6, linewidths=0, zorder=4, label=picks.label)
        axes.legend(loc="upper left", markerscale=max(1, 4 / size**0.5), frameon=True)
    axes.grid(color="0.92")
    _name(axes, curves)
    return figure


def _name(axes: Any, curves: dict[str, Floats]) -> None:
    """Each name goes on its curve, where it hides least of the others. Short curves choose first."""
    axes.figure.draw_without_rendering()
    on_page = {name: axes.transData.transform(points) * 72 / axes.figure.dpi for name, points in curves.items()}
    inks, taken = {name: colour(number % 10) for number, name in enumerate(curves)}, np.empty((0, 4))
    for name in sorted(curves, key=lambda each: len(curves[each])):
        if np.ptp(on_page[name], axis=0).max() < 2 * _NAME_POINTS and len(curves) > _FEW_CURVES:
            continue  # the name would hide the curve, and its neighbours too
        half = _NAME_POINTS * np.array([0.33 * len(name) + 0.2, 0.6])
        others = np.vstack([np.empty((0, 2)), *(points[::3] for other, points in on_page.items() if other != name)])
        rows = np.argsort(curves[name][:, 0], kind="stable")[(np.array(_NAME_PLACES) * len(curves[name])).astype(int)]
        middles = on_page[name][rows, None]
        on_names = (np.abs(middles - taken[:, :2]) < half + taken[:, 2:]).all(axis=2).sum(axis=1)
        on_curves = (np.abs(middles - others) < half).all(axis=2).sum(axis=1)
        row = rows[np.argmin(1000 * on_names + on_curves)]
        halo = [withStroke(linewidth=3, foreground="white")]
        axes.text(
            *curves[name][row],
            name,
            color=inks[name],
            size=_NAME_POINTS,
            weight="bold",
            ha="center",
            va="center",
            path_effects=halo,
            zorder=5,
        )
        taken = np.vstack([taken, (*on_page[name][row], *half)])
