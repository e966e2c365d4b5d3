"""The nodes of a gridded model, and points among them.

Inside, every grid has three axes: x or latitude, y or longitude, and z or depth. A 2-D grid has a
single node on one of them. "Coordinates" are along these axes; "points" are in the user's order.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from raypipe.errors import InputError
from raypipe.geography.geodesy import EARTH_RADIUS_KM
from raypipe.models.checks import Floats
from raypipe.numerics.angles import DEGREES_PER_RADIAN, angle_of, sine_and_cosine
from raypipe.numerics.kernel import Rows, kernel, plain
from raypipe.numerics.vectors import Vector, cross, dot, load, load_row, norm, scaled, store, store_row

# A shell is the surface of a sphere, as for surface waves.
CARTESIAN, SPHERICAL, SHELL = range(3)
LAYOUTS = (("x", "y", "z"), ("depth", "latitude", "longitude"), ("x", "z"), ("latitude", "longitude"))
# The place of depth among the coordinates, and of straight down among a point's unit vectors.
DEPTH = 2
_PLACE = {"x": 0, "latitude": 0, "y": 1, "longitude": 1, "z": 2, "depth": 2}
# A grid goes round the globe, or covers a pole, if no more than a step is missing. These allow for rounded labels.
_STEPS_ACROSS_SEAM, _STEPS_TO_POLE = 1.5, 1.01


@dataclass(frozen=True, eq=False)
class Grid:
    """Axes rise, evenly or not. Longitudes run on past 180°, and a depth given twice is an interface."""

    dims: tuple[str, ...]
    axes: tuple[Floats, ...]  # all three
    radius: float = EARTH_RADIUS_KM  # of the planet, if the grid is over latitude and longitude

    @classmethod
    def of(cls, axes: dict[str, Floats], radius: float = EARTH_RADIUS_KM) -> "Grid":
        dims = next((layout for layout in LAYOUTS if set(layout) == set(axes)), None)
        if dims is None:
            raise InputError(f"a grid's axes are one of {', '.join(map(str, LAYOUTS))}, not {tuple(axes)}")
        by_place = {_PLACE[name]: np.array(values, float) for name, values in axes.items()}
        return cls(dims, tuple(by_place.get(place, np.zeros(1)) for place in range(3)), radius)

    def on(self, axes: Iterable[Floats]) -> "Grid":
        """A grid of the same kind, on the same planet, with other nodes."""
        return Grid(self.dims, tuple(axes), self.radius)

    def at_depths(self, depth: Floats) -> "Grid":
        return self.on((*self.axes[:2], depth))

    @property
    def geometry(self) -> int:
        return CARTESIAN if "x" in self.dims else SPHERICAL if "depth" in self.dims else SHELL

    @property
    def places(self) -> list[int]:
        """The inner axis of each of `dims`."""
        return [_PLACE[name] for name in self.dims]

    @property
    def named(self) -> dict[str, Floats]:
        return {name: self.axes[_PLACE[name]] for name in self.dims}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def wraps(self) -> bool:
        """Whether the longitudes go right round."""
        longitude = self.axes[1]
        gap = longitude[0] + 360 - longitude[-1]
        return (
            self.geometry != CARTESIAN
            and len(longitude) > 2
            and bool(gap < _STEPS_ACROSS_SEAM * np.diff(longitude).max())
        )

    @cached_property
    def west(self) -> float:
        """Where longitudes start again: on the far side of the globe from a regional grid."""
        return float(self.axes[1][0] if self.wraps else self.axes[1][[0, -1]].mean() - 180)

    @cached_property
    def polar(self) -> tuple[bool, bool]:
        """Whether the grid covers the south pole and the north pole, with a node on it or not."""
        if not self.wraps:
            return False, False
        latitude = self.axes[0]
        south = latitude[0] + 90 < _STEPS_TO_POLE * (latitude[1] - latitude[0])
        north = 90 - latitude[-1] < _STEPS_TO_POLE * (latitude[-1] - latitude[-2])
        return bool(south), bool(north)

    @property
    def bounds(self) -> Floats:
        """(axis, low or high); infinite where the grid has no edge."""
        bounds = np.array([axis[[0, -1]] if len(axis) > 1 else (-np.inf, np.inf) for axis in self.axes])
        bounds[0] = np.where(self.polar, (-np.inf, np.inf), bounds[0])
        bounds[1] = (-np.inf, np.inf) if self.wraps else bounds[1]
        return bounds

    @property
    def km_per_unit(self) -> Floats:
        """Along each axis, at the surface and at the grid's middle latitude."""
        if self.geometry == CARTESIAN:
            return np.ones(3)
        per_degree = self.radius * np.pi / 180
        return np.array([per_degree, per_degree * np.cos(np.radians(self.axes[0][[0, -1]].mean())), 1.0])

    @property
    def extents_km(self) -> Floats:
        return np.array([np.ptp(axis) for axis in self.axes]) * self.km_per_unit

    @property
    def steps_km(self) -> Floats:
        """The mean spacing along each axis; infinite for one with a single node."""
        return np.array(
            [km / (size - 1) if size > 1 else np.inf for km, size in zip(self.extents_km, self.shape, strict=True)]
        )

    @cached_property
    def scale_km(self) -> float:
        """The spacing where the grid is fine. It is a quartile, which neither far padding nor a thin layer moves."""
        gaps = [np.diff(np.unique(axis)) * km for axis, km in zip(self.axes, self.km_per_unit, strict=True)]
        return float(min(np.quantile(each, 0.25) for each in gaps if len(each)))

    def cell_km(self, point: Floats) -> Floats:
        """The widths of the cell that holds some coordinates; infinite along an axis with a single node."""
        widths = np.full(3, np.inf)
        for place in self.places:
            axis = self.axes[place]
            widths[place] = np.diff(axis)[np.clip(np.searchsorted(axis, point[place]) - 1, 0, len(axis) - 2)]
        return widths * self.km_per_unit

    def inward(self, values: NDArray[Any]) -> NDArray[Any]:
        """An array whose last axes are `dims`, on the three inner axes."""
        lead = values.ndim - len(self.dims)
        ordered = values.transpose(*range(lead), *(lead + np.argsort(self.places)))
        return ordered.reshape(values.shape[:lead] + self.shape)

    def outward(self, values: NDArray[Any]) -> NDArray[Any]:
        """The reverse of `inward`."""
        lead = values.ndim - 3
        squeezed = values.reshape(values.shape[:lead] + tuple(self.shape[place] for place in sorted(self.places)))
        return squeezed.transpose(*range(lead), *(lead + np.argsort(np.argsort(self.places))))

    def coordinates(self, points: Floats) -> Floats:
        """(n, 3) from (n, len(dims))."""
        coordinates = np.zeros((len(points), 3))
        coordinates[:, self.places] = points
        return self.unwound(coordinates)

    def unwound(self, coordinates: Floats) -> Floats:
        """Coordinates with their longitudes on the same turn of the globe as the grid's."""
        if self.geometry == CARTESIAN:
            return coordinates
        turned = np.array(coordinates)
        with np.errstate(invalid="ignore"):
            turned[..., 1] -= 360 * np.floor((turned[..., 1] - self.west) / 360)
        return turned

    def holds(self, coordinates: Floats) -> NDArray[np.bool_]:
        inside = np.empty(len(coordinates), bool)
        _holds(self.limits, self.geometry != CARTESIAN, self.west, _rows(coordinates), inside)
        return inside

    @cached_property
    def limits(self) -> Floats:
        """The `bounds` of what it holds."""
        slack = 1e-7 * np.array([np.ptp(axis) for axis in self.axes])  # axes are often stored in single precision
        limits = np.nan_to_num(self.bounds + np.outer(slack, (-1, 1)))
        limits[0] = limits[0] if self.geometry == CARTESIAN else np.clip(limits[0], -90, 90)
        return limits

    def require(self, coordinates: Floats, what: str) -> None:
        """Raise for the first point that is outside."""
        if not (inside := self.holds(coordinates)).all():
            point = ", ".join(f"{value:g}" for value in coordinates[inside.argmin(), self.places])
            bounds = ", ".join(f"{name} {axis[0]:g} to {axis[-1]:g}" for name, axis in self.named.items())
            raise InputError(f"{what} ({point}) is outside the grid: {bounds}")

    def positions(self, coordinates: Floats) -> Floats:
        """Cartesian positions in km: from the Earth's centre, on a sphere."""
        if self.geometry == CARTESIAN:
            return np.array(coordinates)
        positions = np.empty(np.shape(coordinates))
        _on_sphere(float(self.radius), _rows(coordinates).ravel(), positions.reshape(-1))
        return positions

    def position(self, coordinates: Floats) -> tuple[float, float, float]:
        """One point, as a kernel takes it."""
        x, y, z = self.positions(coordinates).tolist()
        return x, y, z

    def from_positions(self, positions: Floats) -> Floats:
        if self.geometry == CARTESIAN:
            return positions
        coordinates = np.empty((len(positions), 3))
        _off_sphere(float(self.radius), self.west, _rows(positions).ravel(), coordinates.ravel())
        if self.geometry == SHELL:
            coordinates[:, DEPTH] = 0.0
        return coordinates

    def apart_km(self, one: Floats, other: Floats) -> Floats:
        """The distance along the surface between the points over two sets of coordinates."""
        chord = np.linalg.norm(self.positions(one * (1, 1, 0)) - self.positions(other * (1, 1, 0)), axis=-1)
        if self.geometry == CARTESIAN:
            return chord
        return 2 * self.radius * np.arcsin(np.minimum(chord / (2 * self.radius), 1))

    def between(self, one: Floats, other: Floats, fraction: Floats, depth: Floats) -> Floats:
        """Positions at a depth, a fraction of the way along the surface from one set of coordinates to the other."""
        start, end = self.positions(one * (1, 1, 0)), self.positions(other * (1, 1, 0))
        if self.geometry == CARTESIAN:
            return start + fraction[:, None] * (end - start) + depth[:, None] * (0, 0, 1)
        angle = np.maximum(self.apart_km(one, other) / self.radius, 1e-12)[:, None]
        # Between antipodes every great circle is as short as any other, and the one that starts eastward is taken.
        sideways = np.where(angle > np.pi - 1e-6, self.frames(one)[:, 0], end - start * np.cos(angle))
        heading = sideways / np.maximum(np.linalg.norm(sideways, axis=1, keepdims=True), 1e-300)
        turned = fraction[:, None] * angle
        return (np.cos(turned) * start / self.radius + np.sin(turned) * heading) * (self.radius - depth[:, None])

    def frames(self, coordinates: Floats) -> Floats:
        """Unit vectors (n, east or north or down, 3) at each point."""
        if self.geometry == CARTESIAN:
            return np.broadcast_to(np.eye(3), (len(coordinates), 3, 3))
        frames = np.empty((len(coordinates), 3, 3))
        _frames(_rows(coordinates), frames)
        return frames

    def components(self, coordinates: Floats, vectors: Floats) -> Floats:
        """Cartesian vectors over (point, arrival, 3) as their parts (east or north or down, point, arrival) there."""
        if self.geometry == CARTESIAN:
            return np.moveaxis(vectors, -1, 0)
        parts = np.empty((3, *vectors.shape[:2]))
        places = _rows(coordinates if vectors.shape[1] == 1 else np.repeat(coordinates, vectors.shape[1], axis=0))
        _components(places.ravel(), _rows(vectors).ravel(), tuple(parts.reshape(3, -1)))
        return parts

    @cached_property
    def columns(self) -> Floats:
        """The coordinates of the point at depth 0 over each column of nodes, in C order."""
        return self.at_depths(np.zeros(1)).nodes()

    def nodes(self) -> Floats:
        """The coordinates of every node, in C order."""
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1).reshape(-1, 3)

    def padded(self, width: int) -> tuple[list[Floats], NDArray[np.intp], NDArray[np.intp]]:
        """The horizontal axes continued round the globe and over its poles, and the row and column of each node."""
        latitude, longitude = self.axes[:2]
        south, north = self.polar
        on_south_pole, on_north_pole = np.abs(latitude[[0, -1]]) > 90 - 1e-9
        past_south = np.arange(on_south_pole, len(latitude))[: width * south][::-1]
        past_north = np.arange(len(latitude) - 1 - on_north_pole, -1, -1)[: width * north]
        row = np.concatenate([past_south, np.arange(len(latitude)), past_north])
        is_past_pole = np.repeat([True, False, True], [len(past_south), len(latitude), len(past_north)])

        overlap = width * self.wraps
        laps, column = np.divmod(np.arange(-overlap, len(longitude) + overlap), len(longitude))
        opposite = column  # past a pole, a meridian goes on as the one across from it
        if south or north:
            opposite = np.abs((longitude[:, None] - longitude[column]) % 360 - 180).argmin(axis=0)
        axes = [
            np.concatenate([-180 - latitude[past_south], latitude, 180 - latitude[past_north]]),
            longitude[column] + 360 * laps,
        ]
        rows, columns = np.broadcast_arrays(row[:, None], np.where(is_past_pole[:, None], opposite, column))
        return axes, rows, columns


def _rows(coordinates: Floats) -> Floats:
    return plain(coordinates).reshape(-1, 3)


@kernel(inline=True)
def east_and_up(latitude: float, longitude: float) -> tuple[Vector, Vector]:
    (sine, cosine), (across, along) = sine_and_cosine(latitude), sine_and_cosine(longitude)
    return (-across, along, 0.0), (cosine * along, cosine * across, sine)


@kernel(inline=True)
def _unwound(longitude: float, west: float) -> float:
    return longitude - 360 * np.floor((longitude - west) / 360)


@kernel(inline=True)
def coordinates_of(x: Vector, west: float) -> tuple[float, float]:
    """The latitude and the longitude of a direction from the centre."""
    latitude = angle_of(x[2], math.sqrt(x[0] ** 2 + x[1] ** 2)) * DEGREES_PER_RADIAN
    return latitude, _unwound(angle_of(x[1], x[0]) * DEGREES_PER_RADIAN, west)


@kernel(inline=True)
def is_within(limits: Floats, at: Vector) -> bool:
    is_inside = True
    for place in range(3):
        is_inside &= (limits[place, 0] <= at[place]) & (at[place] <= limits[place, 1])
    return is_inside


@kernel()
def _holds(limits: Floats, is_round: bool, west: float, coordinates: Floats, inside: NDArray[np.bool_]) -> None:
    for row in range(len(inside)):
        first, second, depth = load(coordinates[row])
        inside[row] = is_within(limits, (first, _unwound(second, west) if is_round else second, depth))


@kernel()
def _on_sphere(radius: float, coordinates: Floats, positions: Floats) -> None:
    for row in range(len(positions) // 3):
        latitude, longitude, depth = load_row(coordinates, row)
        store_row(positions, row, scaled(radius - depth, east_and_up(latitude, longitude)[1]))


@kernel()
def _off_sphere(radius: float, west: float, positions: Floats, coordinates: Floats) -> None:
    for row in range(len(positions) // 3):
        position = load_row(positions, row)
        latitude, longitude = coordinates_of(position, west)
        store_row(coordinates, row, (latitude, longitude, radius - norm(position)))


@kernel()
def _components(coordinates: Floats, vectors: Floats, parts: Rows) -> None:
    eastward, northward, downward = parts
    for row in range(len(eastward)):
        (latitude, longitude, _), vector = load_row(coordinates, row), load_row(vectors, row)
        east, up = east_and_up(latitude, longitude)
        eastward[row], northward[row], downward[row] = dot(vector, east), dot(vector, cross(up, east)), -dot(vector, up)


@kernel()
def _frames(coordinates: Floats, frames: Floats) -> None:
    for row in range(len(frames)):
        east, up = east_and_up(coordinates[row, 0], coordinates[row, 1])
        store(frames[row, 0], 0, east)
        store(frames[row, 1], 0, cross(up, east))
        store(frames[row, 2], 0, scaled(-1.0, up))
