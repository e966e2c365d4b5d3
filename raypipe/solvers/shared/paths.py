"""The paths of rays in three dimensions, as points with their times."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from raypipe.numerics.kernel import Floats, Integers, Records, kernel
from raypipe.numerics.vectors import Vector, store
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
        return np.append(values, 0)[self.ends]

    def take(self, rays: Integers, backward: bool = False) -> "Paths":
        counts = self.counts[rays]
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        if backward:
            within = np.repeat(counts, counts) - 1 - within
        return Paths(counts, self.points.take(np.repeat(self.starts[rays], counts) + within))

    def ends_alone(self) -> "Paths":
        has_points = self.counts > 0
        return Paths(2 * has_points, self.points[np.column_stack([self.starts, self.ends])[has_points].ravel()])

    def replaced(self, rays: Integers, others: "Paths") -> "Paths":
        """With other paths for some of the rays."""
        kept = np.setdiff1d(np.arange(len(self.counts)), rays)
        return assemble_paths([(kept, self.take(kept)), (rays, others)], len(self.counts))

    def reversed(self, leg_count: int) -> "Paths":
        """The same rays, travelled the other way."""
        counts, points = self.take(np.arange(len(self.counts)), backward=True)
        points["time"] = points["time"][np.repeat(self.starts, counts)] - points["time"]
        points["leg"] = leg_count - 1 - points["leg"]
        # A point has the leg and wave of the segment that ends at it, which is now the one that used to start there.
        follows = np.setdiff1d(np.arange(len(points)), self.starts)
        for name in ("leg", "wave"):
            points[name][follows] = points[name][follows - 1]
        return Paths(counts, points)


def no_paths(count: int) -> Paths:
    return Paths(np.zeros(count, np.int64), NO_POINTS)


def concatenate_paths(first: Paths, second: Paths) -> Paths:
    """The rays of one after those of the other."""
    return Paths(np.concatenate([first.counts, second.counts]), np.concatenate([first.points, second.points]))


def assemble_paths(parts: list[tuple[Integers, Paths]], count: int) -> Paths:
    """Paths of `count` rays, from parts that each have some of them. A ray that is in several is joined up."""
    owner = np.concatenate([np.empty(0, np.int64), *(np.repeat(rays, paths.counts) for rays, paths in parts)])
    points = np.concatenate([NO_POINTS, *(paths.points for _, paths in parts)])
    return Paths(np.bincount(owner, minlength=count), points.take(np.argsort(owner, kind="stable")))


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
    steps = paths.positions - np.roll(paths.positions, 1, axis=0)
    return running_sums(paths.counts, np.linalg.norm(steps, axis=1))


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
