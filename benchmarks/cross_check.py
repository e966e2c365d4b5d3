"""The methods against one another in the real models: the long form of tests/solvers/test_cross_check.py.

Random pairs are traced by `auto`, and compared with a converged sweep, with their own reverse, with the integral
along their own path, and with the other methods. `python -m benchmarks.cross_check NAME ...` takes some models alone.
"""

import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import xarray as xr

import raypipe
from benchmarks.measure import REFERENCE_DATA, table
from benchmarks.real_models import REAL_MODELS, parkfield, parkfield_picks, random_pairs
from raypipe.models.gridded.model import GriddedModel
from raypipe.results.status import Flag
from raypipe.solvers.shared.grouping import by_end
from raypipe.solvers.shared.rays import POINT_NAMES
from raypipe.solvers.sweeps.fast_marching.scheme import FastMarching
from raypipe.solvers.sweeps.pairs.tailored import ranges_km, tailored_grid
from raypipe.solvers.sweeps.sweeper import Sweeper

CLOSE = 0.003
CAVEATS = Flag.DIFFRACTED | Flag.TOLERANCE_MISSED | Flag.LATER_ARRIVAL
SEARCHES = ("annealing", "simplex", "genetic")
OTHER_METHODS = ("bending", "pseudo_bending", "shooting", "fmm", "fsm")
# Sources, and receivers for each.
SIZES = dict.fromkeys(("Parkfield", "SVI_EQTOMO", "Delph", "Delph, filled", "CRUST1.0"), (20, 250))
USUAL_SIZE, SUBSET = (8, 50), 100


class Sample(NamedTuple):
    model: GriddedModel
    phase: str
    sources: np.ndarray
    receivers: np.ndarray

    def take(self, rows: np.ndarray) -> "Sample":
        return self._replace(sources=self.sources[rows], receivers=self.receivers[rows])

    def trace(self, method: str = "auto", paths: bool = False) -> xr.Dataset:
        return raypipe.trace(self.model, self.sources, self.receivers, phase=self.phase, method=method, paths=paths)

    def reverse(self) -> "Sample":
        return self._replace(sources=self.receivers, receivers=self.sources)


def samples(name: str, sources: int, receivers: int, seed: int = 0) -> Iterator[Sample]:
    """Random pairs in a real model, shared out among its waves."""
    real, random = REAL_MODELS[name], np.random.default_rng(seed)
    model = real.load(REFERENCE_DATA)
    for wave in real.waves:
        yield Sample(model, wave, *random_pairs(real, model, sources // len(real.waves), receivers, random))


def swept(sample: Sample, nodes: int, region: GriddedModel | None = None) -> np.ndarray:
    """The field's own times, on grids of about that many nodes over the model or a region of it."""
    model, legs = sample.model, sample.model.legs(sample.phase, "iaspei")
    starts, ends = map(model.grid.coordinates, (sample.sources, sample.receivers))
    times = np.empty(len(starts))
    for key, rows in by_end(np.column_stack([starts, ranges_km(model, legs, starts, ends)])):
        sweeper = Sweeper(model, FastMarching(), tailored_grid(region or model, key[:3], key[3], nodes))
        times[rows] = sweeper.sweep(sweeper.grid.unwound(key[:3]), legs)[-1].sample(ends[rows])[0]
    return times


def converged_sweep(sample: Sample, rays: xr.Dataset, sizes: tuple[int, ...]) -> np.ndarray:
    """Times on grids of the first size. Where they are not well within `CLOSE` of the rays', of the next.

    Behind a hole a sweep is late, and no grid that fits in memory mends that, so it is left as it is.
    """
    times, grid, near = swept(sample, sizes[0]), sample.model.grid, rays["time"].values
    goes_round = (
        (rays["flags"].values & Flag.DIFFRACTED > 0) & sample.model.medium.holed & (sample.model.interfaces is None)
    )
    for nodes in sizes[1:]:
        disputed = np.flatnonzero(~(np.abs(times / near - 1) < 0.9 * CLOSE) & ~(goes_round & (times > near)))
        for _, group in by_end(sample.sources[disputed]):
            part = sample.take(disputed[group])
            points = np.concatenate([part.sources, part.receivers])
            margin = 0.3 * grid.apart_km(*map(grid.coordinates, (part.sources, part.receivers))).max()
            box = {
                name: (values.min() - margin / grid.km_per_unit[place], values.max() + margin / grid.km_per_unit[place])
                for name, place, values in zip(grid.dims, grid.places, points.T, strict=True)
                if place < 2 and not grid.wraps
            }
            times[disputed[group]] = swept(part, nodes, raypipe.load_model(sample.model, crop=box))
    return times


def along_own_path(model: GriddedModel, rays: xr.Dataset, parts: int = 8) -> np.ndarray:
    """The time along each ray's points by the midpoint rule. Within 2 m of an interface, the faster side counts."""
    grid = model.grid
    positions = grid.positions(grid.coordinates(np.column_stack([rays[POINT_NAMES[name]] for name in grid.dims])))
    ray = np.repeat(np.arange(rays.sizes["pair"]), rays["point_count"])
    chords, wave, slowness = np.diff(positions, axis=0), rays["wave"].values[1:].astype(int), 0.0
    for fraction in (np.arange(parts) + 0.5) / parts:
        at = grid.from_positions(positions[:-1] + fraction * chords)
        sides = (model.layers_at(at + np.array([0, 0, nudge])) for nudge in (-2e-3, 2e-3))
        with np.errstate(divide="ignore"):
            slowness += 1 / np.maximum(*(model.sample(wave, at, layers) for layers in sides)) / parts
    within = np.diff(ray) == 0
    times = np.bincount(ray[1:][within], (slowness * np.linalg.norm(chords, axis=1))[within], rays.sizes["pair"])
    return np.where(rays["point_count"] > 0, times, np.nan)


def one_each(sample: Sample) -> np.ndarray:
    """A pair for each source, so that their reverse is swept from the other ends."""
    return np.unique(sample.sources, axis=0, return_index=True)[1]


def _largest_part(times: np.ndarray, others: np.ndarray) -> float:
    return float(np.nanmax(np.abs(times / others - 1), initial=0))


def _check(name: str) -> tuple[tuple[object, ...], list[tuple[object, ...]]]:
    """A row for `auto`, and one for each other method."""
    apart, flags, reverse, own, others = [], [], [0.0], [0.0], {method: [] for method in OTHER_METHODS}
    for sample in samples(name, *SIZES.get(name, USUAL_SIZE)):
        found = sample.trace()
        time = found["time"].values
        apart.append(time / converged_sweep(sample, found, (1_200_000, 9_600_000)) - 1)
        flags.append(found["flags"].values)
        rows = one_each(sample)
        reverse.append(_largest_part(sample.take(rows).reverse().trace()["time"].values, time[rows]))
        rows = np.linspace(0, len(time) // 2, SUBSET // len(REAL_MODELS[name].waves)).astype(int)
        is_ray = found["flags"].values[rows] & Flag.DIFFRACTED == 0
        for method in ("auto", *OTHER_METHODS):
            rays = sample.take(rows).trace(method, paths=True)
            if method != "fsm":  # whose time is its table's, and not its path's
                own.append(_largest_part(along_own_path(sample.model, rays), rays["time"].values))
            late = rays["time"].values / time[rows] - 1
            is_covered = late * time[rows] <= rays["time_error"].values + 1e-3
            others.get(method, []).append(
                np.column_stack([late, rays["flags"].values & CAVEATS > 0, is_ray, is_covered])
            )
    apart, flagged = np.concatenate(apart), np.concatenate(flags) & CAVEATS > 0
    close = np.abs(apart) <= CLOSE
    rest = (apart > CLOSE).sum(), (~close & ~(apart > CLOSE)).sum(), (~close & ~flagged).sum()
    rest += (f"{np.mean(np.concatenate(flags) & Flag.TOLERANCE_MISSED > 0):.1%}",)
    first = (name, f"{len(close):,}", f"{close.mean():.2%}", *map(str, rest), f"{max(reverse):.3%}", f"{max(own):.3%}")
    second = []
    for method, parts in others.items():
        late, has_flag, is_ray, is_covered = np.concatenate(parts).T
        shares = np.isnan(late[is_ray > 0]), late > CLOSE, (late > CLOSE) & (has_flag == 0), late < -CLOSE
        covered = f"{is_covered[np.isfinite(late)].mean():.0%}" if method in ("fmm", "fsm") else ""
        second.append((name, method, *(f"{share.mean():.0%}" for share in shares), covered))
    print(first, *second, sep="\n", file=sys.stderr, flush=True)
    return first, second


def _parkfield_picks(count: int = 1000) -> str:
    picks, model = parkfield_picks(REFERENCE_DATA), parkfield(REFERENCE_DATA, interpolation="linear")
    picks = picks.isel(pick=np.random.default_rng(0).choice(picks.sizes["pick"], count, replace=False))
    is_ray = raypipe.residuals(picks, model)["flags"].values & Flag.DIFFRACTED == 0
    failed = [
        raypipe.residuals(picks.isel(pick=is_ray), model, method=method)["predicted_time"].isnull().mean().item()
        for method in ("pseudo_bending", "shooting")
    ]
    with_ray = f"Of {count:,} of Parkfield's own picks in the `linear` model, {is_ray.sum()} have a true ray."
    print(with_ray, failed, file=sys.stderr, flush=True)
    return f"{with_ray}\nPseudo-bending fails on {failed[0]:.1%} of those, and shooting on {failed[1]:.1%}.\n"


def main(names: list[str]) -> None:
    with ProcessPoolExecutor(2) as pool:  # nothing here is timed
        picks = None if names else pool.submit(_parkfield_picks)
        first, second = zip(*pool.map(_check, names or REAL_MODELS), strict=True)
    rest = ("later", "earlier, or no time", "of these, unflagged", "`tolerance_missed`")
    table(("model", "pairs", "within 0.3%", *rest, "from its reverse", "from its own path"), first)
    titles = (
        "model",
        "method",
        "no ray",
        "later than `auto`",
        "and unflagged",
        "earlier than `auto`",
        "within its error",
    )
    table(titles, [row for rows in second for row in rows])
    if picks:
        print(picks.result())


if __name__ == "__main__":
    main(sys.argv[1:])
