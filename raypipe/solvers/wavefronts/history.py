"""Where a front's rays have been, for the paths of arrivals and for drawing the front."""

import numpy as np

from raypipe.numerics.kernel import Floats, Integers, Records, kernel
from raypipe.numerics.vectors import load, plus, store
from raypipe.solvers.shared.paths import Paths
from raypipe.solvers.wavefronts.front import Front

_MOST_ANCESTORS = 64


class History:
    """A snapshot for each time step, from the source on."""

    def __init__(self, rays: int) -> None:
        self.numbers: list[Integers] = []
        self.places: list[Floats] = []  # (ray, x or y or z or the code of its leg and wave)
        self.simplices: list[Integers] = []
        self._parents = [np.zeros((rays, 2), np.int64)]

    def add_rays(self, parents: Integers) -> None:
        self._parents.append(parents)

    def add_snapshot(self, front: Front, simplices: Integers, waves: Integers) -> None:
        leg = front.rays["leg"]
        self.numbers.append(front.origins["number"].copy())
        self.places.append(np.column_stack([front.states[:, :3], 4 * leg + waves[leg]]))
        self.simplices.append(simplices)

    def paths(self, hits: Records, receivers: Floats, step_s: float) -> Paths:
        """Each arrival keeps its place among the rays round it, and among their parents before they were made."""
        counts = np.maximum(np.minimum(hits["step"], np.ceil(hits["time"] / step_s).astype(np.int64)), 1) + 1
        paths = Paths(counts, np.empty((counts.sum(), 5)))
        starts = np.cumsum([0, *map(len, self.numbers)])
        numbers, places = np.concatenate(self.numbers), np.concatenate(self.places)
        _fill(hits, starts, numbers, places, np.concatenate(self._parents), paths.starts, counts, paths.points)
        paths.points[:, 3] *= step_s
        ends = paths.starts + counts - 1
        paths.points[ends] = np.column_stack([receivers, hits["time"], paths.points[ends - 1, 4]])
        return paths


@kernel(inline=True)
def _add(rays: Integers, weights: Floats, count: int, ray: int, weight: float) -> int:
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
    places: Floats,
    parents: Integers,
    firsts: Integers,
    counts: Integers,
    points: Floats,
) -> None:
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
                ray, half, count = rays[index], weights[index] / 2, count - 1
                rays[index], weights[index], index = rays[count], weights[count], 0
                count = _add(rays, weights, _add(rays, weights, count, parents[ray, 0], half), parents[ray, 1], half)
            x, total = (0.0, 0.0, 0.0), 0.0
            for index in range(count):
                place = places[starts[step] + np.searchsorted(known, rays[index])]
                x, total, point[4] = plus(x, weights[index], load(place)), total + weights[index], place[3]
            store(point, 0, plus((0.0, 0.0, 0.0), 1 / total, x))
            point[3] = step
