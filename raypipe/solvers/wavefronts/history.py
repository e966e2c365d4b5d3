"""Where a front's rays have been, for the paths of arrivals and for drawing the front."""

import numpy as np

from raypipe.numerics.kernel import Floats, Integers, Records, kernel
from raypipe.numerics.vectors import add_scaled, load, scaled, store
from raypipe.solvers.shared.initial_value.equations import X
from raypipe.solvers.shared.paths import POINT, Paths, make_points
from raypipe.solvers.wavefronts.front import Front

# An arrival's path is a weighted mean of at most this many earlier rays.
_MOST_ANCESTORS = 64


class History:
    """A snapshot for each time step, from the source on."""

    def __init__(self, rays: int) -> None:
        self.numbers: list[Integers] = []  # of the rays, as they were made
        self.points: list[Records] = []  # one for each ray
        self.simplices: list[Integers] = []
        self._parents = [np.zeros((rays, 2), np.int64)]

    def add_rays(self, parents: Integers) -> None:
        self._parents.append(parents)

    def add_snapshot(self, front: Front, simplices: Integers, waves: Integers) -> None:
        leg = front.rays["leg"]
        self.numbers.append(front.origins["number"].copy())
        self.points.append(make_points(front.states[:, X : X + 3], leg=leg, wave=waves[leg]))
        self.simplices.append(simplices)

    def paths(self, hits: Records, receivers: Floats, step_s: float) -> Paths:
        """Each arrival keeps its place among the rays round it, and among their parents before they were made."""
        counts = np.maximum(np.minimum(hits["step"], np.ceil(hits["time"] / step_s).astype(np.int64)), 1) + 1
        paths = Paths(counts, np.zeros(counts.sum(), POINT))
        starts = np.cumsum([0, *map(len, self.numbers)])
        numbers, places = np.concatenate(self.numbers), np.concatenate(self.points)
        _fill(hits, starts, numbers, places, np.concatenate(self._parents), paths.starts, counts, paths.points)
        paths.points["time"] *= step_s
        before = paths.points[paths.ends - 1]
        paths.points[paths.ends] = make_points(receivers, hits["time"], before["leg"], before["wave"])
        return paths


@kernel(inline=True)
def _add(rays: Integers, weights: Floats, count: int, ray: int, weight: float) -> int:
    """Add to a ray's weight in a list of `count`, and return the list's new length."""
    for index in range(count):
        if rays[index] == ray:
            weights[index] += weight
            return count
    if count == len(rays) or weight < 1e-9:
        return count
    rays[count], weights[count] = ray, weight
    return count + 1


@kernel(allocates=True)
def _fill(
    hits: Records,
    starts: Integers,
    numbers: Integers,
    places: Records,
    parents: Integers,
    firsts: Integers,
    counts: Integers,
    points: Records,
) -> None:
    """The points of each arrival, with the step for their time. Snapshot n is `starts[n]` on in the next two."""
    rays, weights = np.empty(_MOST_ANCESTORS, np.int64), np.empty(_MOST_ANCESTORS)
    for row in range(len(hits)):
        count = 0
        for corner in range(4):
            count = _add(rays, weights, count, hits[row]["rays"][corner], hits[row]["weights"][corner])
        for step in range(counts[row] - 2, -1, -1):
            known, point = numbers[starts[step] : starts[step + 1]], points[firsts[row] + step]
            index = 0
            while index < count:
                if rays[index] <= known[-1] and known[np.searchsorted(known, rays[index])] == rays[index]:
                    index += 1
                    continue
                # This ray was not made yet, so its two parents share its weight.
                ray, half = rays[index], weights[index] / 2
                count -= 1
                rays[index], weights[index] = rays[count], weights[count]
                count = _add(rays, weights, count, parents[ray, 0], half)
                count = _add(rays, weights, count, parents[ray, 1], half)
                index = 0
            x, total = (0.0, 0.0, 0.0), 0.0
            for index in range(count):
                place = places[starts[step] + np.searchsorted(known, rays[index])]
                x = add_scaled(x, weights[index], load(place["position"]))
                total += weights[index]
                point["leg"], point["wave"] = place["leg"], place["wave"]
            store(point["position"], 0, scaled(1 / total, x))
            point["time"] = step
