"""Fast marching and shortest paths in v = 4 + 0.04z over 100 km, from the middle, against their peers."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial

import eikonalfm
import fteikpy
import numpy as np
import skfmm
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import raypipe
from benchmarks.measure import extra_mib, race, table
from tests.helpers import gradient_time, on_grid

Solvers = dict[str, Callable[[], np.ndarray]]


class Case:
    def __init__(self, size: int, dims: str) -> None:
        self.title, axis = f"{size}{'²³'[len(dims) - 2]}", np.linspace(0, 100, size)
        data = on_grid(lambda *at: 4 + 0.04 * at[-1], **dict.fromkeys(dims, axis))
        self.model, self.speed = raypipe.load_model(data), data["vp"].values
        self.source, self.node, self.steps = (50.0,) * len(dims), (size // 2,) * len(dims), (axis[1],) * len(dims)
        nodes = np.stack(np.meshgrid(*[axis] * len(dims), indexing="ij"), axis=-1)
        self.exact = gradient_time(self.source, nodes, 4, 0.04 * np.eye(len(dims))[-1])

    def ours(self, **options: object) -> np.ndarray:
        return raypipe.sweep(self.model, self.source, **options)["time"].values

    def eikonalfm(self) -> np.ndarray:
        factor = eikonalfm.factored_fast_marching(self.speed, self.node, self.steps, 2)
        factor *= eikonalfm.distance(factor.shape, self.steps, self.node, indexing="ij")
        return factor

    def scikit_fmm(self) -> np.ndarray:
        level = np.ones(self.speed.shape)
        level[self.node] = 0
        return skfmm.travel_time(level, self.speed, self.steps)

    def fteikpy(self) -> np.ndarray:
        """It takes the speeds of cells."""
        cells = self.speed[(slice(1, None),) * self.speed.ndim] - 0.02 * self.steps[0]
        return (fteikpy.Eikonal3D if cells.ndim == 3 else fteikpy.Eikonal2D)(cells, self.steps).solve(self.source).grid

    def scipy(self, star: int) -> np.ndarray:
        """Each edge is stored once, with the mean slowness of its ends."""
        size, slowness, edges = len(self.speed), 1 / self.speed, []
        number = np.arange(slowness.size, dtype=np.int32).reshape(slowness.shape)
        for offset in itertools.product(range(-star, star + 1), repeat=3):
            if offset > (0, 0, 0) and math.gcd(*offset) == 1:
                one, other = (
                    tuple(slice(max(-way * at, 0), size - max(way * at, 0)) for at in offset) for way in (1, -1)
                )
                time = math.hypot(*offset) * self.steps[0] * (slowness[one] + slowness[other]) / 2
                edges.append((time.ravel(), number[one].ravel(), number[other].ravel()))
        time, start, end = map(np.concatenate, zip(*edges, strict=True))
        del edges
        graph = csr_array((time, (start, end)), shape=(slowness.size,) * 2)
        del time, start, end
        return dijkstra(graph, directed=False, indices=number[self.node]).reshape(slowness.shape)

    def rows(self, title: str, solvers: Solvers, repeats: int) -> Iterator[tuple[object, ...]]:
        results = race(solvers, repeats)
        for name, (seconds, times) in results.items():
            error = 1000 * float(np.abs(times - self.exact).max())
            yield title, name, seconds, seconds / results["raypipe"].seconds, error, extra_mib(solvers[name])


def main() -> None:
    columns, rows = ("solver", "time (s)", "over raypipe's", "largest error (ms)", "memory (MiB)"), []
    for size, dims, repeats in ((101, "xyz", 5), (201, "xyz", 2), (1001, "xz", 7)):
        case = Case(size, dims)
        peers = {"eikonalfm": case.eikonalfm, "scikit-fmm": case.scikit_fmm, "fteikpy": case.fteikpy}
        rows += case.rows(case.title, {"raypipe": case.ours, **peers}, repeats)
    table(("grid", *columns), rows)
    case, rows = Case(61, "xyz"), []
    for star, title in ((2, "2 (98 edges)"), (3, "3 (290 edges), the default")):
        rows += case.rows(
            title, {"raypipe": partial(case.ours, method="spr", star=star), "scipy": partial(case.scipy, star)}, 3
        )
    table(("star, at 61³", *columns), rows)


if __name__ == "__main__":
    main()
