"""What the report shows of a relocation: how the events moved, and their residuals before and after."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from raypipe.files.stores import store_attrs
from raypipe.geography.geodesy import EARTH_RADIUS_KM, destination, km_per_degree
from raypipe.report.canvas import PANEL, colour, dot_size, panels, picture
from raypipe.report.maps import Map, Planet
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
    shifts, magnified = _shifts_figure(shown, Planet(axes, store_attrs(store).get("radius_km", EARTH_RADIUS_KM)))
    held = moved["depth_held"].value_counts()
    return {
        "figures": {"shifts": picture(shifts), "residuals": list(map(picture, _residuals_figures(store, moved)))},
        "shown": len(shown),
        "magnified": magnified,
        "medians": moved[["shift_km", "ellipse_major_km"]].median().to_dict(),
        "held": {each.name.lower(): int(held[each]) for each in Held if each and each in held},
    }


def _shifts_figure(events: pd.DataFrame, planet: Planet) -> tuple[Figure, float]:
    """Each new epicentre with a tail back to the given one, and the factor by which the tails are drawn longer."""
    places, km = events[list(planet.axes)].fillna(0).to_numpy(), events["shift_km"].fillna(0).to_numpy()
    heading = events["shift_azimuth"].fillna(0).to_numpy()
    if planet.is_flat:
        given = places - km[:, None] * np.column_stack([np.sin(np.radians(heading)), np.cos(np.radians(heading))])
    else:
        degrees = km / km_per_degree(planet.radius_km)
        given = np.column_stack(destination(places[:, 1], places[:, 0], heading + 180, degrees)[::-1])
    chart = Map(planet, np.vstack([places, given]))
    view, ends, usual_km = chart.axes, chart.place(places), np.quantile(km, 0.8)
    wanted = _SHOWN_PART * np.ptp(view.get_xlim()) / usual_km if usual_km else 1.0
    factor = max(each for each in (1, 3, 10, 30, 100, 300, 1000) if each <= max(wanted, 1))
    tails = chart.place(given) - ends
    tails[np.linalg.norm(tails, axis=1) > 3 * km + 1] = 0  # across the edge of a map of the globe
    view.add_collection(
        LineCollection(list(np.stack([ends, ends + factor * tails], axis=1)), colors="0.3", linewidths=0.6)
    )
    sinking = events["shift_depth_km"].fillna(0)
    limit = max(sinking.abs().quantile(0.9), 1e-3)
    style = {"cmap": "PuOr", "vmin": -limit, "vmax": limit, "edgecolors": "0.2", "linewidths": 0.3, "zorder": 3}
    dots = view.scatter(*ends.T, dot_size(len(events)) / 2, sinking, **style)
    chart.figure.colorbar(dots, label="change of depth (km)", extend="both", shrink=0.7).ax.invert_yaxis()
    return chart.figure, factor


def _residuals_figures(store: Path, events: pd.DataFrame) -> list[Figure]:
    (of_picks,), (of_events,) = (panels(size=PANEL)[1] for _ in range(2))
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
    return [of_picks.figure, of_events.figure]
