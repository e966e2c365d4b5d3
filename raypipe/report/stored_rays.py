"""A sample of the rays in a store."""

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from raypipe.numerics.kernel import Floats, Integers
from raypipe.report.canvas import AXIS_LABELS, PANEL, colour, panels
from raypipe.report.maps import Map, Planet
from raypipe.results.columns import Columns
from raypipe.runtime.arrays import array_names, read_columns, read_rows

_RAYS_DRAWN, _RAYS_READ, _POINTS_READ = 150, 20_000, 2_000_000


def some_rays(store: Path) -> tuple[Integers, Columns, int]:
    """The counts and the points of a sample of a store's first rays, and how many picks it is from."""
    counts = read_rows(store / "point_count", slice(_RAYS_READ))
    counts = counts[: np.searchsorted(np.cumsum(counts), _POINTS_READ) + 1]
    shown = np.isin(np.arange(len(counts)), np.random.default_rng(0).permutation(np.flatnonzero(counts))[:_RAYS_DRAWN])
    points = read_columns(store, slice(int(counts.sum())), array_names(store, along="point"))
    return counts[shown], {name: each[np.repeat(shown, counts)] for name, each in points.items()}, len(counts)


def stored_rays_figures(counts: Integers, points: Columns, radius_km: float) -> list[Figure]:
    """From above, and from the side."""
    planet = Planet(("longitude", "latitude") if "latitude" in points else ("x_km", "y_km"), radius_km)
    places = np.nan_to_num(np.column_stack([points[name] for name in planet.axes])).astype(float)
    chart = Map(planet, places, places[np.cumsum(counts) - counts])
    chart.axes.add_collection(_lines(counts, chart.place(places), np.inf if planet.is_flat else radius_km / 2))
    chart.figure.set_size_inches(PANEL[0], 4)
    along = next((name for name in ("distance_deg", "distance_km") if name in points), planet.axes[0])
    figure, (side,) = panels(size=(PANEL[0], 3.4))
    side.add_collection(_lines(counts, np.column_stack([points[along], points["depth_km"]]), np.inf))
    side.autoscale()
    side.set(xlabel=AXIS_LABELS[along], ylabel=AXIS_LABELS["depth"], ylim=side.get_ylim()[::-1])
    return [chart.figure, figure]


def _lines(counts: Integers, placed: Floats, seam: float) -> LineCollection:
    """A step that is longer than the `seam` crosses the map's edge, and is left out."""
    breaks = np.flatnonzero(np.linalg.norm(np.diff(placed, axis=0), axis=1) > seam) + 1
    lines = np.split(placed, np.union1d(np.cumsum(counts)[:-1], breaks))
    return LineCollection(lines, colors=[colour(0)], linewidths=0.5, alpha=0.6)
