"""Figures for models that vary with depth alone: speeds, rays and coefficients."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from raypipe.models.base import DepthModel
from raypipe.numerics.kernel import Floats
from raypipe.report.canvas import AXIS_LABELS, RECEIVER, SOURCE, colour, panels

_WAVE_STYLES: tuple[dict[str, Any], ...] = (
    {"linewidth": 0.9, "zorder": 3},
    {"linewidth": 3, "alpha": 0.4, "zorder": 2},
)
_LABEL_GAP_DEG = 7.0
# Rays that span less than this are drawn in a section, since the whole planet would dwarf them.
_SECTION_DEG = 15.0


def _draw_velocities(axes: Any, model: DepthModel, deepest: float = 0.0) -> None:
    for number, name in enumerate(("vp", "vs")):
        depth, velocity = model.outline(name, deepest)
        axes.plot(velocity, depth, color=colour(number), label=name)
    axes.set(xlabel="speed (km/s)", ylabel=AXIS_LABELS["depth"], ylim=depth[[-1, 0]])
    axes.legend()


def velocities_figure(model: DepthModel) -> Figure:
    figure, (axes,) = panels(size=(4.4, 3.4))
    _draw_velocities(axes, model)
    return figure


def _draw_rays(axes: Any, paths: xr.Dataset, points: Floats) -> None:
    """One colour for each branch. S legs are broad and pale, and lie under P, which often takes the same way."""
    counts = paths["point_count"].values.ravel()
    branches = paths["branch"].values.ravel()
    ray = np.repeat(np.arange(len(counts)), counts)
    names = list(dict.fromkeys(branches[counts > 0]))
    for number, name in enumerate(names):
        for wave, style in enumerate(_WAVE_STYLES):
            is_own = (branches[ray] == name) & (paths["wave"].values == wave)
            steps = np.flatnonzero(is_own[1:] & (np.diff(ray) == 0))
            runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
            lines = [points[run[0] : run[-1] + 2] for run in runs if len(run)]
            axes.add_collection(LineCollection(lines, colors=[colour(number)], **style))
        axes.plot([], [], color=colour(number), label=name, lw=2)
    if len(np.unique(paths["wave"])) > 1:
        for letter, style in zip("PS", _WAVE_STYLES, strict=True):
            axes.plot([], [], color="0.2", label=f"a leg of {letter}", **style)
    axes.plot(*points[0], **SOURCE, clip_on=False)
    axes.plot(*points[np.cumsum(counts[counts > 0]) - 1].T, **RECEIVER, clip_on=False)
    axes.legend(loc="center left", bbox_to_anchor=(1.05, 0.5), ncols=1 + len(names) // 22)


def _label_distances(axes: Any, paths: xr.Dataset, points: Floats) -> None:
    """Beside the receivers round the planet, where there is room."""
    counts = paths["point_count"].values.ravel()
    ends, last = points[np.cumsum(counts[counts > 0]) - 1], -np.inf
    for angle, end in sorted(zip(np.degrees(np.arctan2(*ends.T)).round(2) % 360, ends.tolist(), strict=True)):
        if angle - last >= _LABEL_GAP_DEG:
            outward, last = 17 * np.array([np.sin(np.radians(angle)), 0.8 * np.cos(np.radians(angle))]), angle
            axes.annotate(f"{angle:g}°", end, outward, textcoords="offset points", ha="center", va="center", size=8)


def rays_figure(model: DepthModel, paths: xr.Dataset) -> Figure:
    """The result of `ray_paths`, through the planet or over the layers."""
    depth = paths["depth_km"].values
    title = f"{model.name}, source at {depth[0]:.4g} km"
    along = model.distance_name
    if not model.is_spherical or paths[along].max() < _SECTION_DEG:
        figure, (side, axes) = panels(2, 2, sharey=True, width_ratios=(1, 5))
        _draw_velocities(side, model, 1.1 * depth.max())
        bottom = 1.15 * max(depth.max(), 1) if model.is_spherical else side.get_ylim()[0]
        side.set_ylim(bottom, min(depth.min(), model.depth[0]))
        for top in (model.landmarks.surface, *model.landmarks.interfaces):
            axes.axhline(top, color="0.8", linewidth=0.7, zorder=0)
        _draw_rays(axes, paths, np.column_stack([paths[along], depth]))
        axes.set_xlabel(AXIS_LABELS[along])
        axes.set_title(title, pad=10)
        return figure
    figure, (axes,) = panels(size=(7.5, 6))
    circle, marks = np.linspace(0, 2 * np.pi, 361), model.landmarks
    for level in (0, *marks.interfaces):
        shade = "0.97" if level < marks.cmb else "0.91" if level < marks.icb else "0.85"
        outline = (model.radius_km - level) * np.array([np.sin(circle), np.cos(circle)])
        axes.fill(*outline, facecolor=shade, edgecolor="0.7", linewidth=0.5, zorder=0)
    way = np.repeat(np.where(paths["arc_deg"].values.ravel() % 360 > 180, -1, 1), paths["point_count"].values.ravel())
    angle = way * np.radians(paths["distance_deg"].values)
    points = ((model.radius_km - depth) * np.array([np.sin(angle), np.cos(angle)])).T
    _draw_rays(axes, paths, points)
    _label_distances(axes, paths, points)
    axes.set(aspect="equal", title=title)
    axes.set_axis_off()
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
