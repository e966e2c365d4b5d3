"""Rays in real models, against the first release. Each side runs in a Python of its own, and they take turns.

The release interpolates models in another way, so each side's error is against its own best: `auto` at a tolerance a
hundred times tighter, or for paths its travel times. A teleseismic ray is compared with its reverse.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

import raypipe

RELEASE, TURNS = "4c6629a", 3
# The number of rays that today's code and the release are timed on.
CASES = {
    "`bending` in SVI_EQTOMO": ("bending", 1000, 500),
    "`shooting` in SVI_EQTOMO": ("shooting", 200, 100),
    "`pseudo_bending` in SVI_EQTOMO": ("pseudo_bending", 30, 15),
    "`auto` in SVI_EQTOMO, with no end in common": ("auto", 600, 40),
    "teleseismic bending in HMSL-P06": ("teleseismic", 300, 100),
    "paths of P at 32 to 90° in ak135, in 50 km steps": ("paths", 10_000, 10_000),
}


def _case(name: str, data: Path) -> Callable[[int], np.ndarray]:
    """A call that gives the times of so many rays. It uses only what the release has."""
    draw = np.random.default_rng(0).uniform
    if name == "paths":
        distance, depth = draw(32, 90, 10_000), draw(0, 700, 10_000)
        return lambda count: _path_times("ak135", distance[:count], depth[:count])
    if name == "teleseismic":
        model, picks = raypipe.load_model(data / "HMSL-P06_dvp.nc", reference="ak135"), _teleseismic_picks(draw)
        return lambda count: (
            raypipe.residuals(picks.isel(pick=slice(count)), model, method="bending")["residual"].values
        )
    model, (sources, receivers) = raypipe.load_model(data / "SVI_EQTOMO_Savard2018.r0.1.nc"), _local_pairs(draw)
    return lambda count: raypipe.trace(model, sources[:count], receivers[:count], method=name)["time"].values


def _local_pairs(draw: Callable[..., np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    return draw((0, 47, -126), (70, 50.9, -121.1), (1000, 3)), draw((0, 47, -126), (0, 50.9, -121.1), (1000, 3))


def _teleseismic_picks(draw: Callable[..., np.ndarray]) -> xr.Dataset:
    ranges = {
        "event_latitude": (-15, 15),
        "event_longitude": (160, 180),
        "event_depth_km": (1, 600),
        "station_latitude": (-20, 20),
        "station_longitude": (-140, -120),
        "station_elevation_m": (0, 0),
    }
    noon = np.full(300, np.datetime64("2020-01-01", "ns"))
    columns = {name: draw(*span, 300) for name, span in ranges.items()}
    columns |= {"origin_time": noon, "arrival_time": noon, "phase": np.full(300, "P")}
    return xr.Dataset({name: ("pick", values) for name, values in columns.items()})


def _path_times(model: str, distance: np.ndarray, depth: np.ndarray) -> np.ndarray:
    paths = raypipe.ray_paths(model, "P", distance_deg=distance, source_depth_km=depth, step_km=50)
    return paths["time"].values[np.cumsum(paths["point_count"].values) - 1]


def _error_ms(name: str, data: Path, times: np.ndarray) -> float:
    """The 90th percentile over the first rays, against this side's own best."""
    draw, some = np.random.default_rng(0).uniform, slice(min(len(times), 40))
    if name == "paths":
        distance, depth = draw(32, 90, 10_000)[some], draw(0, 700, 10_000)[some]
        best = raypipe.travel_times("ak135", "P", distance_deg=distance, source_depth_km=depth)["time"].values
    elif name == "teleseismic":
        model = raypipe.load_model(data / "HMSL-P06_dvp.nc", reference="ak135")
        picks = _teleseismic_picks(draw).isel(pick=some).assign(event_depth_km=lambda own: 0 * own["event_depth_km"])
        ends = [(f"event_{axis}", f"station_{axis}") for axis in ("latitude", "longitude")]
        reverse = picks.rename(dict(ends) | {other: one for one, other in ends})
        times, best = (
            raypipe.residuals(each, model, method="bending", corrections=False)["residual"].values
            for each in (picks, reverse)
        )
    else:
        model, (sources, receivers) = raypipe.load_model(data / "SVI_EQTOMO_Savard2018.r0.1.nc"), _local_pairs(draw)
        best = raypipe.trace(model, sources[some], receivers[some], tolerance_s=1e-6)["time"].values
    return 1000 * float(np.nanquantile(np.abs(times[some] - best), 0.9))


def _serve(data: Path) -> None:
    """Answer each request for a case and a count with the time that it took, and the error."""
    warnings.simplefilter("ignore")
    known = {}
    for name, count in map(json.loads, sys.stdin):
        if name not in known:
            call = _case(name, data)
            known[name] = call, _error_ms(name, data, call(count))
        start = time.perf_counter()
        known[name][0](count)
        print(json.dumps([count / (time.perf_counter() - start), known[name][1]]), flush=True)


def main() -> None:
    from benchmarks.measure import REFERENCE_DATA, table
    from benchmarks.sides import ask, sides

    with sides([__file__, str(REFERENCE_DATA / "models")], RELEASE) as both:
        rows = []
        for title, (name, *counts) in CASES.items():
            answers = [
                [ask(side, [name, count]) for side, count in zip(both, counts, strict=True)] for _ in range(TURNS)
            ]
            (rate, error), (its_rate, its_error) = np.max(answers, axis=0).tolist()
            rows.append((title, rate, its_rate, rate / its_rate, error, its_error))
    table(("", "rays/s", f"at {RELEASE}", "ratio", "error (ms)", f"error at {RELEASE} (ms)"), rows)


if __name__ == "__main__":
    _serve(Path(sys.argv[1])) if len(sys.argv) > 1 else main()
