"""The paths of rays in three dimensions, as points with their times."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from raypipe.numerics.kernel import Floats, Integers, Records, kernel
from raypipe.numerics.vectors import Vector, load, minus, norm, store
from raypipe.solvers.shared.call import Sampling

# The position is Cartesian, in km. The phase's leg and the wave (0 for P) are those by which the ray gets to the point.
POINT = np.dtype([("position", "f8", 3), ("time", "f8"), ("leg", "i4"), ("wave", "i4")])
NO_POINTS = np.empty(0, POINT)


def make_points(positions: Floats, time: ArrayLike = 0.0, leg: ArrayLike = 0, wave: ArrayLike = 0) -> Records:
    points = np.empty(len(positions), POINT)
    points["position"], points["time"], points["leg"], points["wave"] = positions, time, leg, wave
    return points


@kernel(inline=True)
def set_point(point: Records, position: Vector, time: float, leg: int, wave: int) -> None:
    store(point["position"], 0, position)
    point["time"], point["leg"], point["wave"] = time, leg, wave


class Paths(NamedTuple):
    """The points of rays, one ray after another, from the source on."""

    counts: Integers  # of each ray's points
    points: Records

    @property
    def positions(self) -> Floats:
        return self.points["position"]

    @property
    def times(self) -> Floats:
        return self.points["time"]

    @property
    def starts(self) -> Integers:
        """The first point of each ray."""
        return np.cumsum(self.counts) - self.counts

    @property
    def ends(self) -> Integers:
        """The last point of each ray."""
        return np.cumsum(self.counts) - 1

    @property
    def owners(self) -> Integers:
        """The ray of each point."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def at_ends(self, values: Floats) -> Floats:
        """Of values over the points, each ray's last. That of a ray without points means nothing."""
        return values[self.ends] if len(values) else np.zeros(len(self.counts))

    def take(self, rays: Integers, backward: bool = False) -> "Paths":
        counts = self.counts[rays]
        taken = Paths(counts, np.empty(counts.sum(), POINT))
        _copy_rays(self.points, self.starts[rays], counts, taken.points, np.arange(len(counts)), taken.starts, backward)
        return taken

    def count_time_from_starts(self) -> None:
        """In place, for times that fall along the rays."""
        _count_time_from_starts(self)

    def ends_alone(self) -> "Paths":
        has_points = self.counts > 0
        return Paths(2 * has_points, self.points[np.column_stack([self.starts, self.ends])[has_points].ravel()])

    def replaced(self, rays: Integers, others: "Paths") -> "Paths":
        """With other paths for some of the rays."""
        kept = np.setdiff1d(np.arange(len(self.counts)), rays)
        return assemble_paths([(kept, self.take(kept)), (rays, others)], len(self.counts))

    def reversed(self, leg_count: int) -> "Paths":
        """The same rays, travelled the other way."""
        counts, points = paths = self.take(np.arange(len(self.counts)), backward=True)
        paths.count_time_from_starts()
        points["leg"] = leg_count - 1 - points["leg"]
        # A point has the leg and wave of the segment that ends at it, which is now the one that used to start there.
        follows = np.flatnonzero(np.diff(self.owners, prepend=-1) == 0)
        for name in ("leg", "wave"):
            points[name][follows] = points[name][follows - 1]
        return Paths(counts, points)


@kernel()
def _copy_rays(
    points: Records, starts: Integers, counts: Integers, target: Records, rays: Integers, free: Integers, backward: bool
) -> None:
    """Each goes to the `free` place of one of the target's `rays`, which is moved on."""
    for own in range(len(counts)):
        first, way = (starts[own] + counts[own] - 1, -1) if backward else (starts[own], 1)
        for point in range(counts[own]):
            target[np.uint64(free[rays[own]] + point)] = points[np.uint64(first + way * point)]
        free[rays[own]] += counts[own]


@kernel()
def _count_time_from_starts(paths: Paths) -> None:
    first = 0
    for count in paths.counts:
        at_start = paths.points[first]["time"] if count else 0.0
        for point in paths.points[first : first + count]:
            point["time"] = at_start - point["time"]
        first += count


def no_paths(count: int) -> Paths:
    return Paths(np.zeros(count, np.int64), NO_POINTS)


def concatenate_paths(first: Paths, second: Paths) -> Paths:
    """The rays of one after those of the other."""
    return Paths(np.concatenate([first.counts, second.counts]), np.concatenate([first.points, second.points]))


def assemble_paths(parts: list[tuple[Integers, Paths]], count: int) -> Paths:
    """Paths of `count` rays, from parts that each have some of them. A ray that is in several is joined up."""
    counts = np.zeros(count, np.int64)
    for rays, part in parts:
        np.add.at(counts, rays, part.counts)
    whole = Paths(counts, np.empty(counts.sum(), POINT))
    free = whole.starts
    for rays, part in parts:
        _copy_rays(
            part.points, part.starts, part.counts.astype(np.int64), whole.points, np.array(rays, np.int64), free, False
        )
    return whole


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
    """The length of path from the source to each point."""
    lengths = np.empty(len(paths.points))
    _fill_lengths(paths, lengths)
    return lengths


@kernel()
def _fill_lengths(paths: Paths, lengths: Floats) -> None:
    first = 0
    for count in paths.counts:
        length = 0.0
        for index in range(first, first + count):
            here, before = paths.points[index]["position"], paths.points[max(index - 1, first)]["position"]
            lengths[index] = length = length + norm(minus(load(here), load(before)))
        first += count


def stepped(paths: Paths, sampling: Sampling) -> Paths:
    """Paths at equal steps. They keep their own points if no step is given, or if their corners are wanted."""
    if sampling.corners or sampling.step_km == np.inf:
        return paths
    lengths = running_lengths(paths)
    steps = np.ceil(paths.at_ends(lengths) / sampling.step_km - 1e-9)
    counts = np.where(paths.counts > 0, steps + 1, 0).astype(np.int64)
    result = Paths(counts, np.empty(counts.sum(), POINT))
    _resample(paths, lengths, sampling.step_km, result)
    return result


@kernel()
def _resample(paths: Paths, lengths: Floats, step_km: float, result: Paths) -> None:
    first = written = 0
    for ray in range(len(paths.counts)):
        index, last = first, first + paths.counts[ray] - 1
        for step in range(result.counts[ray]):
            wanted = min(step * step_km, lengths[last])
            while index < last and (index == first or lengths[index] < wanted):
                index += 1
            previous = max(index - 1, first)
            back = (lengths[index] - wanted) / (lengths[index] - lengths[previous]) if lengths[index] > wanted else 0.0
            before, after, point = paths.points[previous], paths.points[index], result.points[written]
            for axis in range(3):
                change = after["position"][axis] - before["position"][axis]
                point["position"][axis] = after["position"][axis] - back * change
            point["time"] = after["time"] - back * (after["time"] - before["time"])
            point["leg"], point["wave"] = after["leg"], after["wave"]
            written += 1
        first = last + 1


@kernel(allocates=True)
def append_points(points: Records, used: int, more: Records) -> Records:
    """The array, or a larger one, with more points after the first `used`."""
    if used + len(more) > len(points):
        larger = np.empty(2 * len(points) + len(more), POINT)
        for index in range(used):
            larger[index] = points[index]
        points = larger
    for index in range(len(more)):
        points[used + index] = more[index]
    return points
