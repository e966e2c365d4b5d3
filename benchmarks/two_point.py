"""Sambridge & Kennett's trial, in a synthetic crust like theirs, and the rate of each method."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

import raypipe
from benchmarks.measure import figure, table, timed
from benchmarks.scipy_shooting import Shooter
from raypipe.models.gridded.grid import Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.results.status import Flag
from raypipe.solvers.shared.grouping import by_end
from raypipe.solvers.sweeps.fast_marching.scheme import FastMarching
from raypipe.solvers.sweeps.sweeper import Sweeper

# Four crustal gradients that join up, and the Moho.
CRUST = pd.DataFrame(
    {"depth_km": [0, 5, 15, 25, 35], "vp": [5.2, 5.9, 6.15, 6.5, 7.9], "vp_gradient": [0.14, 0.025, 0.035, 0.05, 0.01]}
)
MESH = {"x": np.arange(0, 241.0, 30), "y": np.arange(-60, 61.0, 30), "z": np.arange(0, 71.0, 10)}
SOURCES, RECEIVERS, PEER_RAYS, TOLERANCE_S = 25, 200, 25, 1e-3
METHODS = ("shooting", "false_position", "bending", "pseudo_bending", "auto")


def crust(anomaly: float, seed: int = 0) -> xr.Dataset:
    top, speed, gradient = (xr.DataArray(CRUST[name].to_numpy(), dims="layer") for name in CRUST)
    noise = xr.DataArray(np.random.default_rng(seed).uniform(-anomaly, anomaly, [*map(len, MESH.values())]), MESH)
    vp = ((speed + gradient * (noise["z"] - top)) * (1 + noise)).transpose("layer", *MESH)
    return xr.Dataset({"vp": vp, "interface_depth": top[1:].rename(layer="interface") + 0 * noise.isel(z=0, drop=True)})


def pairs(seed: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Sources in the crust, and receivers on the surface up to 220 km away."""
    random = np.random.default_rng(seed)
    sources = random.uniform((10, -20, 1), (30, 20, 30), (SOURCES, 3)).repeat(RECEIVERS, axis=0)
    return sources, random.uniform((30, -30, 0), (230, 30, 0), (len(sources), 3))


def fine_sweep(model: GriddedModel, sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """Fast marching on 1 × 1 × 0.25 km cells, over the part of the model that the rays cross."""
    grid = Grid.of({"x": np.arange(0, 241.0), "y": np.arange(-36, 37.0), "z": np.arange(0, 56, 0.25)})
    sweeper, times = Sweeper(model, FastMarching(), grid), np.empty(len(sources))
    for source, rows in by_end(sources):
        times[rows] = sweeper.sweep(source, model.legs("P", "iaspei"))[0].sample(receivers[rows])[0]
    return times


def main() -> None:
    (sources, receivers), rows = pairs(), []
    flat = raypipe.trace(CRUST, sources, receivers)
    for title, anomaly in (("1-D", 0.0), ("3-D", 0.03)):
        model = raypipe.load_model(crust(anomaly))
        trace = partial(raypipe.trace, model, sources, receivers, tolerance_s=TOLERANCE_S)
        for method in METHODS:  # the warm-up
            raypipe.trace(model, sources[:RECEIVERS], receivers[:RECEIVERS], method=method)
        runs = {method: timed(partial(trace, method=method), 1) for method in METHODS}
        swept = fine_sweep(model, sources, receivers)
        if anomaly:
            times = np.array([each.result["time"] for each in runs.values()])
            bent = raypipe.trace(model, sources, receivers, tolerance_s=1e-5)
            first, no_ray = (
                np.fmin(np.nanmin(times + TOLERANCE_S, axis=0), bent["time"].values),
                bent["flags"].values & Flag.DIFFRACTED > 0,
            )
        else:
            first, no_ray = flat["time"].values, np.zeros(len(sources), bool)
            sweep_error = np.abs(swept - first).max()
        for method, (seconds, found) in runs.items():
            late, allowed = found["time"].values - first, (10 if method == "pseudo_bending" else 3) * TOLERANCE_S
            shares = np.isnan(late)[~no_ray], (late > allowed)[~no_ray], ~(found["time"].values <= swept + sweep_error)
            error = 1000 * float(np.median(np.abs(late[late < allowed])))
            rows.append((title, method, len(sources) / seconds, error, *(f"{share.mean():.2%}" for share in shares)))
    table(("model", "method", "rays/s", "median error (ms)", "no ray", "a later ray", "behind the sweep"), rows)
    print(f"The fine sweep's largest error in 1-D is {1000 * sweep_error:.0f} ms.", end=" ")
    print(f"In 3-D the first arrival of {no_ray.mean():.1%} of the pairs is diffracted.\n")

    shooter, some = Shooter(crust(0.03)), np.arange(PEER_RAYS) * (len(sources) // PEER_RAYS)
    angles = np.radians(flat[["takeoff_angle", "takeoff_azimuth"]].to_array().values.T)
    seconds, times = timed(lambda: [shooter.time(sources[at], receivers[at], angles[at]) for at in some], 1)
    ratios = [f"`{name}` {figure(len(sources) / each.seconds * seconds / PEER_RAYS)}" for name, each in runs.items()]
    print(f"In 3-D, plain scipy shoots {figure(PEER_RAYS / seconds)} rays/s, from the 1-D ray's angles alone.")
    print(f"The ratios to that are: {', '.join(ratios)}.")
    apart = 1000 * np.nanmedian(np.abs(times - runs["shooting"].result["time"].values[some]))
    print(f"scipy finds {np.isfinite(times).sum()} of {PEER_RAYS} rays, at a median of {figure(apart)} ms from ours.\n")


if __name__ == "__main__":
    main()
