"""Sixteen sources at once against eikonalfm, and a million picks looked up in station tables."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import eikonalfm
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter, zoom

import raypipe
from benchmarks.measure import REFERENCE_DATA, figure, race, run, table, timed
from benchmarks.real_models import REAL_MODELS
from raypipe.results.status import Flag
from raypipe.solvers.methods import solver_for
from tests.helpers import gradient_time, on_grid, on_sphere, picks_at, write_config

SOURCES, STATIONS = 16, 50
# What numba compiles for on a processor that has AVX2, and not AVX-512.
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2"}


def _peer(speed: np.ndarray, node: np.ndarray, step: float) -> np.ndarray:
    steps = (step,) * speed.ndim
    factor = eikonalfm.factored_fast_marching(speed, tuple(node), steps, 2)
    return factor * eikonalfm.distance(factor.shape, steps, tuple(node), indexing="ij")


def _row(title: str, ours: partial, peer: partial, errors: partial, turns: int) -> tuple[object, ...]:
    """The peer takes the first source alone, and errors are compared for that."""
    own, other = race({"ours": ours, "peer": peer}, turns).values()
    seconds = own.seconds / SOURCES
    return title, 1000 * seconds, other.seconds / seconds, *errors(own.result["time"].values[0], other.result)


def _errors_ms(exact: np.ndarray, *fields: np.ndarray) -> list[float]:
    return [1000 * float(np.abs(each - exact).max()) for each in fields]


def cartesian(size: int, dims: str, anomaly: float = 0.0, turns: int = 4) -> tuple[object, ...]:
    """v = 4 + 0.04z over 100 km. The sources are at nodes, and shallow enough for no ray to leave by the bottom."""
    random, axis = np.random.default_rng(0), np.linspace(0, 100, size)
    data = on_grid(lambda *at: 4 + 0.04 * at[-1], **dict.fromkeys(dims, axis))
    nodes = random.integers(size // 10, np.where(np.array(list(dims)) == "z", 0.5, 0.9) * size, (SOURCES, len(dims)))
    if anomaly:  # against eikonalfm on a grid twice as fine
        noise = gaussian_filter(random.normal(size=data["vp"].shape), 5)
        data["vp"] *= 1 + anomaly * noise / noise.std()
        finer = zoom(data["vp"].values, (2 * size - 1) / size, mode="nearest")
        exact = _peer(finer, 2 * nodes[0], axis[1] / 2)[(slice(None, None, 2),) * len(dims)]
    else:
        points = np.stack(np.meshgrid(*[axis] * len(dims), indexing="ij"), axis=-1)
        exact = gradient_time(axis[nodes[0]], points, 4, 0.04 * np.eye(len(dims))[-1])
    title = f"{size}{'²³'[len(dims) - 2]}" + f", with {anomaly:.0%} anomalies" * bool(anomaly)
    ours = partial(raypipe.sweep, raypipe.load_model(data), axis[nodes], method="fsm")
    return _row(title, ours, partial(_peer, data["vp"].values, nodes[0], axis[1]), partial(_errors_ms, exact), turns)


def spherical() -> tuple[object, ...]:
    """A gradient along the polar axis, whose times have a closed form. eikonalfm has a Cartesian grid of that size."""
    depth, degrees = np.linspace(0, 100, 101), np.linspace(-0.45, 0.45, 101)
    data = on_grid(lambda *at: 6 + 0.04 * on_sphere(*at)[..., 2], depth=depth, latitude=degrees, longitude=degrees)
    nodes = np.random.default_rng(0).integers(30, 70, (SOURCES, 3))
    sources = np.column_stack([depth[nodes[:, 0]], degrees[nodes[:, 1:]]])
    points = on_sphere(*np.meshgrid(depth, degrees, degrees, indexing="ij"))
    exact = gradient_time(on_sphere(*sources[0]), points, 6, np.array([0, 0, 0.04]))
    ours = partial(raypipe.sweep, raypipe.load_model(data), sources, method="fsm")
    peer = partial(_peer, data["vp"].values, nodes[0], 1.0)
    return _row("101³, spherical", ours, peer, partial(lambda own, _: (*_errors_ms(exact, own), "")), 3)


def station_picks(events: int, phases: str = "P") -> xr.Dataset:
    """Synthetic picks in SVI_EQTOMO, of every event at every station."""
    real, random = REAL_MODELS["SVI_EQTOMO"], np.random.default_rng(0)
    stations = random.uniform((*real.low[1:], 0), (*real.high[1:], 1200), (STATIONS, 3))
    event, station = np.indices((events, STATIONS)).reshape(2, -1)
    depth, latitude, longitude = random.uniform(real.low, real.high, (events, 3))[event].T
    ends = dict(zip(("station_latitude", "station_longitude", "station_elevation_m"), stations[station].T, strict=True))
    phase = np.array(list(phases), object)[event % len(phases)]
    return picks_at(event_latitude=latitude, event_longitude=longitude, event_depth_km=depth, phase=phase, **ends)


def station_tables() -> None:
    model, rows = REAL_MODELS["SVI_EQTOMO"].load(REFERENCE_DATA), []

    def afresh(picks: xr.Dataset) -> xr.Dataset:
        solver_for.cache_clear()
        return raypipe.residuals(picks, model, method="fsm")

    for phases in ("P", "PS"):
        picks = station_picks(20_000, phases)
        seconds, found = timed(partial(afresh, picks), 3)
        looking_up = timed(partial(raypipe.residuals, picks, model, method="fsm"), 1).seconds
        some = np.random.default_rng(1).choice(picks.sizes["pick"], 1000, replace=False)
        apart = np.abs(found["residual"][some] - raypipe.residuals(picks.isel(pick=some), model)["residual"]).values
        shares = (apart < 0.04).mean(), (found["flags"].values & Flag.TOLERANCE_MISSED > 0).mean()
        errors = 1000 * np.quantile(apart, [0.5, 0.99])
        rows.append(
            (" and ".join(phases), 1e6 / seconds, 1e6 / looking_up, *errors, *(f"{each:.1%}" for each in shares))
        )
    titles = "picks/s", "without the sweeps", "median from `auto` (ms)", "99% (ms)", "within 40 ms", "flagged"
    table(("a million picks of", *titles), rows)


def whole_runs(folder: Path) -> None:
    model = {"source": str(REFERENCE_DATA / "models" / "SVI_EQTOMO_Savard2018.r0.1.nc")}
    rows = []
    for events in (20_000, 200_000):
        picks = station_picks(events).to_dataframe()
        picks["event_id"], picks["station"] = np.divmod(np.arange(len(picks)), STATIONS)
        picks.to_parquet(folder / "picks.parquet", index=False, row_group_size=100_000)
        sections = {"models": {"m": model}, "catalogues": {"c": {"picks": "picks.parquet"}}, "output": str(events)}
        sets = {"r": {"catalogue": "c", "model": "m", "method": "fsm"}}
        done = run(write_config(folder, **sections, residuals=sets), cores=1)
        swept = len(list((folder / str(events)).rglob("*.npy")))
        seconds = done.stages["station_tables/r"], done.stages["arrivals/r"]
        rows.append((f"{len(picks):,}", swept, *seconds, f"{done.peak_mib:,.0f}"))
    table(("picks in a run", "tables swept", "tables (s)", "look-ups (s)", "memory (MiB)"), rows)


def main() -> None:
    rows = [cartesian(101, "xyz"), cartesian(101, "xyz", 0.05), cartesian(201, "xyz", turns=2), cartesian(1001, "xz")]
    rows.append(spherical())
    narrow = subprocess.check_output([sys.executable, "-m", __spec__.name, "avx2"], env=os.environ | AVX2, text=True)
    rows += [line.split("\t") for line in narrow.splitlines()]
    table(("grid", "ms a source", "times eikonalfm", "largest error (ms)", "eikonalfm's (ms)"), rows)
    station_tables()
    with tempfile.TemporaryDirectory() as scratch:
        whole_runs(Path(scratch))


if __name__ == "__main__":
    if sys.argv[1:]:
        for title, *cells in (cartesian(101, "xyz"), cartesian(101, "xyz", 0.05)):
            print(f"{title}, by AVX2", *map(figure, cells), sep="\t")
    else:
        main()
