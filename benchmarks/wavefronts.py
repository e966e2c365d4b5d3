"""The cost of a wavefront in smoothed Marmousi, in fast-marching sweeps of the same grid."""

from functools import partial

import numpy as np

import raypipe
from benchmarks.measure import REFERENCE_DATA, race, table

RECEIVERS = np.column_stack([np.arange(1000) * 0.01, np.zeros(1000)])
CASES = ((0.1, (6, 2.8)), (0.1, (5, 0)), (0.05, (6, 2.8)), (0.05, (5, 0)))


def main() -> None:
    rows = []
    for smooth_km, source in CASES:
        model = raypipe.load_model(
            REFERENCE_DATA / "models" / "marmousi.npy", spacing_km=0.01, speed_unit="m/s", smooth_km=smooth_km
        )
        front = partial(raypipe.wavefronts, model, source, RECEIVERS)
        calls = {
            "sweep": partial(raypipe.sweep, model, source),
            "front": front,
            "dense": partial(front, front_rays=360),
        }
        sweep, usual, dense = race(calls).values()
        times, swept = usual.result["time"].values, sweep.result["time"].values[:, 0]
        close = np.mean(np.abs(times[:, 0] - swept) <= 0.005 * swept + 1e-9)
        costs = usual.seconds, usual.seconds / sweep.seconds, dense.seconds / usual.seconds
        rows.append((smooth_km, f"{source[0]}, {source[1]}", f"{np.isfinite(times).sum():,}", f"{close:.1%}", *costs))
    titles = "smoothing (km)", "source (km)", "arrivals", "earliest within 0.5% of the sweep", "time (s)", "in sweeps"
    table((*titles, "cost of twice the rays"), rows)


if __name__ == "__main__":
    main()
