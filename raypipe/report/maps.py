"""Maps, in a projection that suits what they show."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyproj
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from raypipe.geography.geodesy import EARTH_RADIUS_KM, distance_azimuth, is_earth, km_per_degree
from raypipe.numerics.kernel import Floats
from raypipe.report.canvas import AXIS_LABELS, panels
from raypipe.report.coast import is_land, rings_in

_SEA, _LAND, _COAST = (0.91, 0.95, 0.98, 1), (0.96, 0.94, 0.89, 1), "0.42"
_PIXELS = 700
# Points within the first of these of their middle are a region. Sources within the second have the map round them.
_REGION_DEG, _CLUSTER_DEG = 40.0, 10.0
_PACIFIC = 150  # a map of the globe that is centred here cuts no continent
_NARROWEST_KM, _MARGIN = 2.0, 0.09
_MOST_NAMES, _NAME_POINTS = 150, 6.5


class Planet(NamedTuple):
    """What a catalogue's positions are on."""

    axes: tuple[str, str]  # longitude and latitude, or x_km and y_km
    radius_km: float = EARTH_RADIUS_KM

    @property
    def is_flat(self) -> bool:
        return self.axes[0] == "x_km"


def _middle(points: Floats) -> tuple[Floats, float]:
    """Longitude and latitude of the points' mean direction, and how many degrees the farthest is from it."""
    longitude, latitude = np.radians(points.T)
    x, y, z = np.mean([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], 1)
    middle = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return middle, _reach(middle, points)


def _reach(middle: Floats, points: Floats) -> float:
    return float(distance_azimuth(middle[1], middle[0], points[:, 1], points[:, 0], 0.0)[0].max())


class Map:
    """Axes in km that hold some points (n, east or north). `sources` are those that it may be centred on."""

    def __init__(self, planet: Planet, points: Floats, sources: Floats | None = None) -> None:
        self.planet, self.figure, self.axes = planet, *self._blank()
        self._projection: Any = None
        self.description = ""
        if planet.is_flat:
            self._frame(points)
            self.axes.set(xlabel=AXIS_LABELS["x"], ylabel=AXIS_LABELS["y"], axisbelow=True)
            self.axes.grid(color="0.92")
            return
        middle, reach = _middle(points)
        centre, scatter = _middle(sources) if sources is not None and len(sources) else (middle, reach)
        if reach <= _REGION_DEG:
            self._region(middle, points)
        elif scatter <= _CLUSTER_DEG:
            self._round(centre, min(_reach(centre, points) + 5, 179.0))
        else:
            self._globe(_PACIFIC if centre[0] > 75 or centre[0] < -105 else 0)

    @staticmethod
    def _blank() -> tuple[Any, Any]:
        figure, (axes,) = panels(size=(8.6, 5.8))
        axes.set_aspect("equal")
        return figure, axes

    def place(self, points: Floats) -> Floats:
        """(n, 2) in km on the map."""
        return np.column_stack(self._projection(*points.T)) if self._projection else np.asarray(points)

    def name(self, points: Floats, names: Iterable[str]) -> None:
        """Write as many names as fit beside their points, the first ones first."""
        self.figure.draw_without_rendering()
        self.figure.set_layout_engine("none")
        placed, per_point = self.place(points), self.figure.dpi / 72
        marks, taken = self.axes.transData.transform(placed) / per_point, np.empty((0, 4))
        right = self.axes.bbox.x1 / per_point
        for at, (x, y), name in zip(placed, marks, names, strict=True):
            width = 0.72 * _NAME_POINTS * len(name := name[:12])
            for left in (x + 5, x - 5 - width):
                box = np.array([left, y - 0.6 * _NAME_POINTS, left + width, y + 0.6 * _NAME_POINTS])
                hides_mark = ((marks > box[:2] - 3) & (marks < box[2:] + 3)).all(axis=1).any()
                hides_name = ((taken[:, :2] < box[2:]) & (taken[:, 2:] > box[:2])).all(axis=1).any()
                if not (hides_mark or hides_name) and self.axes.bbox.x0 / per_point < left < right - width:
                    side = {"xytext": (5, 0), "ha": "left"} if left > x else {"xytext": (-5, 0), "ha": "right"}
                    self.axes.annotate(name, at, textcoords="offset points", va="center", size=_NAME_POINTS, **side)
                    taken = np.vstack([taken, box])
                    break
            if len(taken) == _MOST_NAMES:
                break

    def _project(self, kind: str, middle: Floats | tuple[float, float]) -> None:
        self._meridian = float(middle[0])
        self._projection = pyproj.Proj(proj=kind, lon_0=self._meridian, lat_0=float(middle[1]), R=self.planet.radius_km)

    def _frame(self, placed: Floats) -> None:
        """Round the points, no taller than wide and no wider than twice its height."""
        low, high = placed.min(axis=0), placed.max(axis=0)
        width, height = np.maximum(high - low, _NARROWEST_KM)
        half = (0.5 + _MARGIN) * np.array([max(width, 1.1 * height), max(height, width / 2)])
        (west, south), (east, north) = (low + high) / 2 - half, (low + high) / 2 + half
        self.axes.set(xlim=(west, east), ylim=(south, north))

    def _region(self, middle: Floats, points: Floats) -> None:
        self._project("laea", middle)
        self._frame(self.place(points))
        low, high = self._paint_land()
        ticks = [_round_values(*span) for span in zip(low, high, strict=True)]
        lines = self._graticule(ticks[0], ticks[1][np.abs(ticks[1]) < 90], low, high)
        for along, (axis, letters) in enumerate(((self.axes.xaxis, "EW"), (self.axes.yaxis, "NS"))):
            limits = self.axes.get_xlim(), self.axes.get_ylim()
            crossings = {}
            for value, line in lines[along].items():
                side = line[:, 1 - along] - limits[1 - along][0]
                for at in np.flatnonzero(side[:-1] * side[1:] < 0)[:1]:
                    place = line[at, along] + np.diff(line[at : at + 2, along])[0] * side[at] / (
                        side[at] - side[at + 1]
                    )
                    if limits[along][0] < place < limits[along][1]:
                        crossings[place] = _degrees(value, letters)
            axis.set_ticks(list(crossings), list(crossings.values()))
        self._scale_bar()
        self.description = "The projection is Lambert's equal-area."

    def _round(self, centre: Floats, reach_deg: float) -> None:
        self._project("aeqd", centre)
        per_degree, turn = km_per_degree(self.planet.radius_km), np.linspace(0, 2 * np.pi, 361)
        self.figure.set_figheight(7.0)
        edge = 1.005 * reach_deg * per_degree
        self.axes.set(xlim=(-edge, edge), ylim=(-edge, edge))
        for distance in np.arange(30, reach_deg, 30):
            radius = distance * per_degree
            self.axes.plot(radius * np.sin(turn), radius * np.cos(turn), color="0.7", lw=0.5, zorder=0.8)
            self.axes.text(0, -radius, f"{distance:g}°", ha="center", va="bottom", size=7, color="0.35")
        self._paint_land(reach_deg * per_degree)
        self.axes.set_axis_off()
        self.description = "Distance and azimuth from the middle of the events are true."

    def _globe(self, meridian: float) -> None:
        self.figure.set_figwidth(9.5)
        self._project("eqearth", (meridian, 0))
        east, north = 1.005 * self.place(np.array([(meridian + 179.999, 0), (meridian, 90)])).max(axis=0)
        self.axes.set(xlim=(-east, east), ylim=(-north, north))
        low, high = np.array([meridian - 179.999, -90]), np.array([meridian + 179.999, 90])
        self._paint_land()
        self._graticule(np.linspace(low[0], high[0], 13), np.linspace(-90, 90, 7), low, high)
        self.axes.set_axis_off()
        self.description = (
            f"The projection is Equal Earth, centred on {_degrees(meridian, 'EW')}, with lines every 30°."
        )

    def _graticule(self, meridians: Floats, parallels: Floats, low: Floats, high: Floats) -> list[dict[float, Floats]]:
        longitude, latitude = np.linspace(low, high, 181).T
        lines = [
            {each: self.place(np.column_stack(np.broadcast_arrays(each, latitude))) for each in meridians},
            {each: self.place(np.column_stack(np.broadcast_arrays(longitude, each))) for each in parallels},
        ]
        drawn = [line for own in lines for line in own.values()]
        self.axes.add_collection(LineCollection(drawn, colors="0.8", linewidths=0.4, zorder=0.8), autolim=False)
        return lines

    def _paint_land(self, within_km: float = np.inf) -> tuple[Floats, Floats]:
        """Pixel by pixel, which suits any projection. Returns the box of longitudes and latitudes that is seen."""
        (west, east), (south, north) = self.axes.get_xlim(), self.axes.get_ylim()
        rows = round(_PIXELS * (north - south) / (east - west))
        pixels = np.stack(np.meshgrid(np.linspace(west, east, _PIXELS), np.linspace(south, north, rows)), axis=-1)
        seen = np.stack(self._projection(*pixels.transpose(2, 0, 1), inverse=True), axis=-1)
        pixel_km = (east - west) / _PIXELS
        # Off the globe, a projection's inverse gives nothing, or a point that lies elsewhere.
        is_shown = np.linalg.norm(self.place(seen.reshape(-1, 2)).reshape(pixels.shape) - pixels, axis=-1) < pixel_km
        is_shown &= np.linalg.norm(pixels, axis=-1) <= within_km
        seen[~is_shown] = np.nan
        seen[..., 0] = (seen[..., 0] - self._meridian + 180) % 360 - 180 + self._meridian
        low, high = np.nanmin(seen, axis=(0, 1)), np.nanmax(seen, axis=(0, 1))
        image = np.where(is_shown[..., None], _SEA if is_earth(self.planet.radius_km) else _LAND, 1.0)
        if is_earth(self.planet.radius_km):
            rings = rings_in(low, high, pixel_km / km_per_degree(self.planet.radius_km))
            image[is_shown & is_land(rings, low, high, seen)] = _LAND
            self._draw_coast([ring.points for ring in rings], low, high, within_km)
        self.axes.imshow(image, extent=(west, east, south, north), origin="lower", zorder=0)
        return low, high

    def _draw_coast(self, rings: list[Floats], low: Floats, high: Floats, within_km: float) -> None:
        points = np.concatenate([np.empty((0, 2)), *(np.vstack([ring, (np.nan, np.nan)]) for ring in rings)])
        slack = 0.5 * (high[0] - low[0] < 300)
        placed = self.place(points)
        is_out = ((points < low - slack) | (points > high + slack)).any(axis=1) | ~np.isfinite(placed).all(axis=1)
        placed[is_out | (np.linalg.norm(placed, axis=1) > within_km)] = np.nan
        self.axes.plot(*placed.T, color=_COAST, lw=0.5, zorder=0.5, scalex=False, scaley=False)

    def _scale_bar(self) -> None:
        (west, east), (south, north) = self.axes.get_xlim(), self.axes.get_ylim()
        length = _round_values(0, east - west)[1]
        start, level = west + 0.03 * (east - west), south + 0.03 * (north - south)
        self.axes.plot([start, start + length], [level, level], color="0.2", lw=2, solid_capstyle="butt")
        self.axes.annotate(
            f"{length:,g} km", (start + length / 2, level), (0, 3), textcoords="offset points", ha="center"
        )


def _round_values(low: float, high: float) -> Floats:
    return np.asarray(MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low, high))


def _degrees(value: float, letters: str) -> str:
    value = round((value + 180) % 360 - 180, 6)
    return f"{abs(value):g}°{letters[int(value < 0)] if value % 180 else ''}"
