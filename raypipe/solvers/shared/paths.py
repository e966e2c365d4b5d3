"""What every solver on a grid gives for its pairs, and how that becomes variables."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import Grid
from raypipe.numerics.kernel import Floats, Integers, kernel
from raypipe.results.columns import Columns, blank
from raypipe.results.status import FLAGS_DTYPE, Status
from raypipe.solvers.shared.call import Sampling, blocks

POINT_NAMES = {
    "x": "x_km",
    "y": "y_km",
    "z": "depth_km",
    "depth": "depth_km",
    "latitude": "latitude",
    "longitude": "longitude",
}


@dataclass(frozen=True)
class Settings:
    """A method with its settings. Each method reads those that it has a use for."""

    method: str = "auto"
    tolerance_s: float = 1e-4
    sweep_from: str | None = None
    front_rays: int | None = None
    time_step_s: float | None = None
    max_time_s: float | None = None
    max_rays: int = 200_000


def by_end(ends: Floats) -> Iterator[tuple[Floats, Integers]]:
    """Each distinct point, and the rows that have it."""
    distinct, which = np.unique(ends, axis=0, return_inverse=True)
    order = np.argsort(which.ravel(), kind="stable")
    yield from zip(distinct, np.split(order, np.cumsum(np.bincount(which.ravel()))[:-1]), strict=False)


def blocks_by_end(ends: Floats, size: int) -> Iterator[Integers]:
    """Rows in blocks, with those that have the same point together. There is one block even of no rows."""
    order = np.lexsort(ends.T)
    return (order[part] for part in blocks(len(order), size))


@dataclass
class Rays:
    """Arrays over (pair, arrival). The two slowness vectors have Cartesian components."""

    time: Floats
    leaving: Floats
    arriving: Floats
    status: np.ndarray
    flags: np.ndarray
    more: Columns = field(default_factory=dict)

    @classmethod
    def none(cls, pairs: int, slots: int = 1, **more: type) -> "Rays":
        shape, kind = (pairs, slots), np.dtype(float)
        codes = np.full(shape, Status.NO_SUCH_RAY, np.uint8), np.zeros(shape, FLAGS_DTYPE)
        extra = {name: blank(shape, np.dtype(each)) for name, each in more.items()}
        return cls(blank(shape, kind), blank((*shape, 3), kind), blank((*shape, 3), kind), *codes, extra)

    def take(self, rows: Integers) -> "Rays":
        more = {name: values[rows] for name, values in self.more.items()}
        return Rays(self.time[rows], self.leaving[rows], self.arriving[rows], self.status[rows], self.flags[rows], more)

    def put(self, rows: Integers, part: "Rays") -> None:
        slots = min(part.time.shape[1], self.time.shape[1])
        for name in ("time", "leaving", "arriving", "status", "flags"):
            getattr(self, name)[rows, :slots] = getattr(part, name)[:, :slots]
        for name, values in part.more.items():
            self.more.setdefault(name, blank(self.time.shape, values.dtype))[rows, :slots] = values[:, :slots]


class Paths(NamedTuple):
    """The points of rays, one ray after another, from the source on."""

    counts: Integers  # (ray)
    points: Floats  # (point, x or y or z or time or code); the code is 4 × leg + wave

    @property
    def starts(self) -> Integers:
        return np.cumsum(self.counts) - self.counts

    @property
    def ends(self) -> Integers:
        """The last point of each ray."""
        return np.cumsum(self.counts) - 1

    @property
    def owners(self) -> Integers:
        """The ray of each point."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def take(self, rays: Integers, backward: bool = False) -> "Paths":
        counts = self.counts[rays]
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        if backward:
            within = np.repeat(counts, counts) - 1 - within
        return Paths(counts, self.points[np.repeat(self.starts[rays], counts) + within])

    def replaced(self, rays: Integers, others: "Paths") -> "Paths":
        """With other paths for some of the rays."""
        kept = np.setdiff1d(np.arange(len(self.counts)), rays)
        return assemble_paths([(kept, self.take(kept)), (rays, others)], len(self.counts))

    def reversed(self, legs: int) -> "Paths":
        """The same rays, travelled the other way."""
        counts, points = self.take(np.arange(len(self.counts)), backward=True)
        points[:, 3] = points[np.repeat(self.starts, counts), 3] - points[:, 3]
        points[:, 4] += 4 * (legs - 1 - 2 * (points[:, 4] // 4))
        # A point has the code of the segment that ends at it, which is now the one that used to start there.
        follows = np.setdiff1d(np.arange(len(points)), self.starts)
        points[follows, 4] = points[follows - 1, 4]
        return Paths(counts, points)


# A method's answer, a part at a time so that the paths need not all be held: some rows, their rays and their paths.
Batches = Iterator[tuple[Integers, Rays, Paths]]


def concatenate_paths(*parts: Paths) -> Paths:
    """The rays of one part after those of another."""
    return Paths(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def assemble_paths(parts: list[tuple[Integers, Paths]], count: int) -> Paths:
    """Paths of `count` rays, from parts that each have some of them. A ray that is in several is joined up."""
    owner = np.concatenate([np.empty(0, np.int64), *(np.repeat(rays, paths.counts) for rays, paths in parts)])
    points = np.concatenate([np.empty((0, 5)), *(paths.points for _, paths in parts)])
    return Paths(np.bincount(owner, minlength=count), points[np.argsort(owner, kind="stable")])


def ray_columns(
    grid: Grid, sources: Floats | None, receivers: Floats, rays: Rays, paths: Paths | None
) -> tuple[Columns, Columns]:
    """Variables over (pair, arrival), and over the points. The ends are given as coordinates."""
    starts = receivers if sources is None else np.broadcast_to(sources, receivers.shape)
    ends = zip((starts, receivers), (rays.leaving, rays.arriving), strict=True)
    leaving, arriving = (np.einsum("nij,naj->ina", grid.frames(at), vectors) for at, vectors in ends)
    horizontal = np.hypot(*arriving[:2])
    columns = {
        "time": rays.time,
        "slowness_km": horizontal,
        "takeoff_angle": np.degrees(np.arctan2(np.hypot(*leaving[:2]), leaving[2])),
        "takeoff_azimuth": np.degrees(np.arctan2(*leaving[:2])) % 360,
        "incidence_angle": np.degrees(np.arctan2(horizontal, -arriving[2])),
        "back_azimuth": np.degrees(np.arctan2(*-arriving[:2])) % 360,
        "takeoff_slowness": np.hypot(*leaving[:2]),
        "vertical_slowness": -arriving[2],
        "dt_ddepth": -leaving[2],
        **rays.more,
        "status": rays.status,
        "flags": rays.flags,
    }
    if paths is None:
        return columns, {}
    return columns | {"point_count": paths.counts.reshape(rays.time.shape)}, point_columns(grid, paths)


def point_columns(grid: Grid, paths: Paths) -> Columns:
    positions = paths.points[:, :3]
    coordinates = grid.from_positions(positions)
    along = {"time": paths.points[:, 3], "path_length_km": running_lengths(paths)}
    named = {POINT_NAMES[name]: coordinates[:, place] for name, place in zip(grid.dims, grid.places, strict=True)}
    return named | along | {"wave": np.minimum(paths.points[:, 4] % 4, 1).astype(np.uint8)}


@kernel(allocates=True)
def running_sums(counts: Integers, values: Floats) -> Floats:
    """Sums along each ray, less its first point's value. No ray's rounding depends on the rays before it."""
    sums, first = np.zeros(len(values)), 0
    for count in counts:
        for index in range(first + 1, first + count):
            sums[index] = sums[index - 1] + values[index]
        first += count
    return sums


def running_lengths(paths: Paths) -> Floats:
    positions = paths.points[:, :3]
    return running_sums(paths.counts, np.linalg.norm(positions - np.roll(positions, 1, axis=0), axis=1))


def stepped(paths: Paths, sampling: Sampling) -> Paths:
    """Paths at equal steps. They keep their own points if no step is given, or if their corners are wanted."""
    if sampling.corners or sampling.step_km == np.inf:
        return paths
    lengths = running_lengths(paths)
    totals = np.append(lengths, 0)[paths.starts + paths.counts - 1]
    counts = np.where(paths.counts > 0, np.ceil(totals / sampling.step_km - 1e-9) + 1, 0).astype(np.int64)
    _resample(paths, lengths, sampling.step_km, result := Paths(counts, np.empty((counts.sum(), 5))))
    return result


@kernel()
def _resample(paths: Paths, lengths: Floats, step_km: float, result: Paths) -> None:
    first = out = 0
    for ray in range(len(paths.counts)):
        index, last = first, first + paths.counts[ray] - 1
        for point in range(result.counts[ray]):
            wanted = min(point * step_km, lengths[last])
            while index < last and (index == first or lengths[index] < wanted):
                index += 1
            before = max(index - 1, first)
            back = (lengths[index] - wanted) / (lengths[index] - lengths[before]) if lengths[index] > wanted else 0.0
            for column in range(5):
                change = (paths.points[index, column] - paths.points[before, column]) * (column < 4)
                result.points[out, column] = paths.points[index, column] - back * change
            out += 1
        first = last + 1


@kernel(allocates=True)
def append_points(points: Floats, used: int, more: Floats) -> Floats:
    """The array, or a larger one, with more rows after the first `used`."""
    if used + len(more) > len(points):
        points = np.concatenate((points, np.empty((len(points) + len(more), points.shape[1]))))
    for row in range(len(more)):
        for column in range(more.shape[1]):
            points[used + row, column] = more[row, column]
    return points
