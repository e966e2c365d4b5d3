"""Figures for models that vary with depth alone: speeds, rays, travel-time curves and coefficients."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from raypipe.models.layered import LayeredModel
from raypipe.models.radial import RadialModel
from raypipe.numerics.kernel import Floats
from raypipe.report.canvas import AXIS_LABELS, RECEIVER, SOURCE, colour, panels

Profile = RadialModel | LayeredModel


def _draw_speeds(axes: Any, model: Profile, deepest: float = 0.0) -> None:
    depth = model.depth
    if isinstance(model, LayeredModel):
        depth = np.append(np.repeat(depth, 2)[1:], max(depth[-1] + 0.2 * np.ptp(depth) + 1, deepest))
    for number, name in enumerate(("vp", "vs")):
        speed = model.values[name]
        if isinstance(model, LayeredModel):
            growth = np.repeat(model.values[f"{name}_gradient"], 2) * (depth - np.repeat(model.depth, 2))
            speed = np.repeat(speed, 2) + growth
        axes.plot(speed, depth, color=colour(number), label=name)
    axes.set(xlabel="speed (km/s)", ylabel=AXIS_LABELS["depth"], ylim=depth[[-1, 0]])
    axes.legend()


def speeds_figure(model: Profile) -> Figure:
    figure, (axes,) = panels(size=(4.4, 3.4))
    _draw_speeds(axes, model)
    return figure


def _draw_rays(axes: Any, paths: xr.Dataset, points: Floats) -> None:
    """One colour for each branch; S legs are broken lines."""
    counts = paths["point_count"].values.ravel()
    branches = paths["branch"].values.ravel()
    ray = np.repeat(np.arange(len(counts)), counts)
    shear = paths["wave"].values == 1
    for number, name in enumerate(dict.fromkeys(branches[counts > 0])):
        of_branch, styles = branches[ray] == name, {"-": ~shear, "--": shear}
        for style, of_wave in styles.items():
            steps = np.flatnonzero((of_branch & of_wave)[1:] & (np.diff(ray) == 0))
            runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
            lines = [points[run[0] : run[-1] + 2] for run in runs if len(run)]
            axes.add_collection(LineCollection(lines, colors=[colour(number)], linestyles=style, linewidths=1))
        axes.plot([], [], color=colour(number), label=name)
    axes.plot(*points[0], **SOURCE, clip_on=False)
    axes.plot(*points[np.cumsum(counts[counts > 0]) - 1].T, **RECEIVER, clip_on=False)
    axes.legend(loc="center left", bbox_to_anchor=(1.02, 0.5), ncols=1 + len(set(branches)) // 22)


def rays_figure(model: Profile, paths: xr.Dataset) -> Figure:
    """The result of `ray_paths`, through the planet or over the layers."""
    depth = paths["depth_km"].values
    if isinstance(model, LayeredModel):
        figure, (side, axes) = panels(2, 2, sharey=True, width_ratios=(1, 5))
        _draw_speeds(side, model, 1.1 * depth.max())
        side.set_ylim(top=min(depth.min(), model.depth[0]))
        for top in model.depth:
            axes.axhline(top, color="0.8", linewidth=0.7, zorder=0)
        _draw_rays(axes, paths, np.column_stack([paths["distance_km"], depth]))
        axes.set(xlabel=AXIS_LABELS["distance_km"], title=model.name)
        return figure
    figure, (axes,) = panels(size=(7.5, 6))
    circle, marks = np.linspace(0, 2 * np.pi, 361), model.landmarks
    for level in (0, *marks.interfaces):
        shade = "0.97" if level < marks.cmb else "0.91" if level < marks.icb else "0.85"
        outline = (model.radius - level) * np.array([np.sin(circle), np.cos(circle)])
        axes.fill(*outline, facecolor=shade, edgecolor="0.7", linewidth=0.5, zorder=0)
    way = np.repeat(np.where(paths["arc_deg"].values.ravel() % 360 > 180, -1, 1), paths["point_count"].values.ravel())
    angle = way * np.radians(paths["distance_deg"].values)
    _draw_rays(axes, paths, ((model.radius - depth) * np.array([np.sin(angle), np.cos(angle)])).T)
    axes.set(aspect="equal", title=model.name)
    axes.set_axis_off()
    return figure


def curves_figure(names: Sequence[str], axis: str, distance: Floats, times: Floats, title: str) -> Figure:
    """`times` are over (name, distance, arrival)."""
    figure, (axes,) = panels(size=(8, 6))
    for number, (name, each) in enumerate(zip(names, times, strict=True)):
        if np.isfinite(each).any():
            at = np.repeat(distance, each.shape[1])
            axes.plot(at, each.ravel(), ".", ms=1.5, color=colour(number), label=name)
    axes.set(xlabel=AXIS_LABELS[axis], ylabel="time (s)", xlim=distance[[0, -1]], ylim=(0, None), title=title)
    axes.legend(loc="center left", bbox_to_anchor=(1.02, 0.5), markerscale=8)
    axes.grid(color="0.92")
    return figure


def coefficients_figure(found: xr.Dataset, name: str) -> Figure:
    """One variable of `interface_coefficients` against angle."""
    figure, (size, phase) = panels(2, size=(8, 3), sharex=True)
    for number, wave in enumerate(found["scattered"].values):
        each, ink = found.sel(scattered=wave), colour(number)
        if each[name].values.any():
            size.plot(found["angle"], np.abs(each[name]), color=ink, label=wave)
            turn = (np.angle(each[name], deg=True) + 179.999) % 360 - 179.999
            phase.plot(found["angle"], turn, ".", ms=1.5, color=ink)
            size.plot(each["brewster_angle"], 0 * each["brewster_angle"], "o", mfc="none", color=ink, clip_on=False)
            size.axvline(each["critical_angle"].item(), color=ink, linestyle=":", linewidth=1)
    title = f"Incident {found.attrs['incident']}. Dotted lines are critical angles, and rings Brewster angles"
    size.set(ylabel=f"size of the {name.replace('_', ' ')}", ylim=(0, None), title=title)
    phase.set(ylabel="phase (°)", xlabel="angle of incidence (°)", xlim=(0, 90), yticks=range(-180, 181, 90))
    size.legend()
    return figure
