"""What the report shows of a relocation: how the events moved, and their residuals before and after."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from raypipe.report.canvas import colour, data_uri, panels
from raypipe.report.residual_figures import dot_size, map_axes
from raypipe.results.status import Held, Status
from raypipe.runtime.arrays import read_columns, stream_columns

_EVENTS_DRAWN, _BINS = 3000, 81
_SHIFTS = ("shift_km", "shift_azimuth", "shift_depth_km")
# Shifts are drawn longer, by a round factor, until most are this part of the map's width.
_SHOWN_PART = 0.03


def relocation(store: Path) -> dict[str, Any]:
    axes = ("x_km", "y_km") if (store / "x_km").exists() else ("longitude", "latitude")
    names = (*axes, *_SHIFTS, "status", "depth_held", "ellipse_major_km", "rms_before", "rms_after")
    events = pd.DataFrame(read_columns(store, slice(None), names))
    moved = events[events["status"] == Status.OK]
    if moved.empty:
        return {"figures": {}}
    shown = moved.sample(min(len(moved), _EVENTS_DRAWN), random_state=0)
    shifts, magnified = _shifts_figure(shown, axes)
    held = moved["depth_held"].value_counts()
    return {
        "figures": {"shifts": data_uri(shifts), "residuals": data_uri(_residuals_figure(store, moved))},
        "shown": len(shown),
        "magnified": magnified,
        "medians": moved[["shift_km", "ellipse_major_km"]].median().to_dict(),
        "held": {each.name.lower(): int(held[each]) for each in Held if each and each in held},
    }


def _shifts_figure(events: pd.DataFrame, axes: tuple[str, str]) -> tuple[Figure, float]:
    """Each new epicentre with a tail back to the given one, and the factor by which the tails are drawn longer."""
    east, north = (events[name].to_numpy() for name in axes)
    figure, view, turned = map_axes(axes, east, north)
    east = turned(east)
    km_per_north = 1.0 if axes[0] == "x_km" else 111.2
    km_per_east = km_per_north * (1.0 if axes[0] == "x_km" else np.maximum(np.cos(np.radians(north)), 0.05))
    width_km = max(np.ptp(east) * np.mean(km_per_east), np.ptp(north) * km_per_north)
    usual_km = np.quantile(np.nan_to_num(events["shift_km"]), 0.8)
    wanted = _SHOWN_PART * width_km / usual_km if usual_km else 1.0
    factor = max(each for each in (1, 3, 10, 30, 100, 300, 1000) if each <= max(wanted, 1))
    km, heading = factor * events["shift_km"].to_numpy(), np.radians(events["shift_azimuth"].to_numpy())
    tails = (east - km * np.sin(heading) / km_per_east, east), (north - km * np.cos(heading) / km_per_north, north)
    view.plot(*(np.column_stack([*each, np.full(len(km), np.nan)]).ravel() for each in tails), color="0.35", lw=0.6)
    sinking = events["shift_depth_km"].fillna(0)
    limit = max(sinking.abs().quantile(0.9), 1e-3)
    style = {"cmap": "PuOr", "vmin": -limit, "vmax": limit, "edgecolors": "0.2", "linewidths": 0.3, "zorder": 3}
    dots = view.scatter(east, north, dot_size(len(events)) / 2, sinking, **style)
    figure.colorbar(dots, label="change of depth (km)", extend="both").ax.invert_yaxis()
    return figure, factor


def _residuals_figure(store: Path, events: pd.DataFrame) -> Figure:
    figure, (of_picks, of_events) = panels(2, 2, (9.6, 3.0))
    typical = events[["rms_before", "rms_after"]].median()
    reach = max(min(3 * typical.max(), 10 * typical.min()), 1e-3)
    edges, counts = np.linspace(-reach, reach, _BINS + 1), np.zeros((2, _BINS))
    for batch in stream_columns(store, ("residual_before", "residual_after")):
        is_used = np.isfinite(batch["residual_after"])
        counts += [np.histogram(each[is_used & np.isfinite(each)], edges)[0] for each in batch.values()]
    rms_edges = np.linspace(0, reach, min(_BINS, 10 + len(events) // 5))
    for when, count, style in zip(
        ("before", "after"), counts, ({"fill": True, "color": "0.75"}, {"color": colour(0), "lw": 1.5}), strict=True
    ):
        of_picks.stairs(count, edges, label=when, **style)
        of_events.stairs(
            np.histogram(events[f"rms_{when}"].dropna().clip(upper=reach), rms_edges)[0], rms_edges, **style
        )
    of_picks.set(xlabel="residual (s)", ylabel="picks", xlim=(-reach, reach))
    of_events.set(xlabel="RMS residual (s)", ylabel="events", xlim=(0, reach))
    of_picks.legend()
    return figure
