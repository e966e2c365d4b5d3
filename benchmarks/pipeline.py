"""Parquet in, residual store out, against a loop over ObsPy and EllipticiPy; and a bulletin's run."""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import ellipticipy
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import xarray as xr
from obspy.taup import TauPyModel

import raypipe
from benchmarks.measure import MIB, REFERENCE_DATA, figure, race, run, table, timed
from raypipe.geography.geodesy import KM_PER_DEGREE, distance_azimuth, geocentric
from raypipe.prediction.operator import ForwardOperator
from raypipe.prediction.synthetic import synthetic_picks
from raypipe.settings.prediction import PredictionSettings
from raypipe.settings.synthetic import SyntheticSettings
from tests.helpers import synthetic_table, write_config

PEER_PICKS = 300
TAUP_NAMES = {"P": ["p", "P"], "S": ["s", "S"], "pP": ["pP"], "PcP": ["PcP"], "PKPdf": ["PKIKP"]}


def write_picks(path: Path, count: int) -> None:
    """A synthetic global catalogue of P, S, pP, PcP and PKPdf at 1,000 stations."""
    operator = ForwardOperator.build(raypipe.load_model("ak135"), PredictionSettings())
    batches, columns = (
        synthetic_picks(operator, SyntheticSettings(events=count // 1000, stations=1000)),
        synthetic_table(1).columns,
    )
    parts = (pa.table({name: batch[name] for name in columns}) for batch in batches)
    part = next(parts)
    with pq.ParquetWriter(path, part.schema) as file:
        while count > 0:
            file.write_table(part[:count])
            count, part = count - len(part), next(parts)


def peer_times(model: TauPyModel, picks: pd.DataFrame) -> list[float]:
    times, places = [], picks[["event_latitude", "event_longitude", "station_latitude", "station_longitude"]].to_numpy()
    for pick, distance, azimuth in zip(picks.itertuples(), *distance_azimuth(*places.T), strict=True):
        if not (rays := model.get_ray_paths(pick.event_depth_km, distance, TAUP_NAMES[pick.phase])):
            times.append(np.nan)
            continue
        flattening = ellipticipy.ellipticity_correction(rays[0], azimuth, float(geocentric(pick.event_latitude)))
        upward = np.sqrt(
            (3.46 if pick.phase == "S" else 5.8) ** -2 - (rays[0].ray_param_sec_degree / KM_PER_DEGREE) ** 2
        )
        times.append(rays[0].time + flattening + pick.station_elevation_m / 1000 * upward)
    return times


def configured(folder: Path, count: int, report: bool = False) -> Path:
    sections = {"models": {"m": {"source": "ak135"}}, "catalogues": {"c": {"picks": f"{count}.parquet"}}}
    return write_config(folder, **sections, residuals={"r": {"catalogue": "c", "model": "m"}}, report=report)


def bytes_on_disk(folder: Path) -> int:
    """A file with several names counts once."""
    files = {status.st_ino: status.st_blocks for status in map(Path.stat, folder.rglob("*"))}
    return 512 * sum(files.values())


def commands(folder: Path) -> None:
    """Each in a new Python, in units of one query of ObsPy's in a new Python."""
    isc, results = REFERENCE_DATA / "isc", folder / "results"
    catalogues = {"c": {"picks": str(isc / "bulletin_2010.isf"), "stations": str(isc / "stations_2015.txt")}}
    sections = {"models": {"m": {"source": "ak135"}}, "residuals": {"r": {"catalogue": "c", "model": "m"}}}
    config = write_config(folder, **sections, catalogues=catalogues, report=True)

    def python(*words: object, **environment: str) -> None:
        shutil.rmtree(results, ignore_errors=True)
        subprocess.run(
            [sys.executable, *map(str, words)], check=True, capture_output=True, env=os.environ | environment
        )

    query = ("-m", "raypipe", "time", "-p", "P", "-z", 10, "-d", 50)
    peer = "from obspy.taup import TauPyModel; TauPyModel('ak135').get_travel_times(10, 50, ['P'])"
    calls = {
        "one query of ObsPy's": partial(python, "-c", peer),
        "`raypipe time`": partial(python, *query),
        "`raypipe run` on a bulletin of 2,835 picks, with its report": partial(python, "-m", "raypipe", "run", config),
    }
    seconds = {name: each.seconds for name, each in race(calls, 5).items()}
    cold = partial(python, *query, NUMBA_CACHE_DIR=str(folder / "kernels"))
    seconds["the first `raypipe time`, which compiles its kernels"] = timed(cold, 1).seconds
    unit = seconds["one query of ObsPy's"]
    table(("command", "time (s)", "ObsPy queries"), [(name, each, each / unit) for name, each in seconds.items()])


def whole_runs(folder: Path) -> None:
    results, rows, runs = folder / "results", [], {}
    for count in (10**5, 10**6, 10**7):
        write_picks(folder / f"{count}.parquet", count)
    run(configured(folder, 10**5))  # the warm-up
    some = np.sort(np.random.default_rng(0).choice(10**5, PEER_PICKS, replace=False))
    picks, model = pd.read_parquet(folder / f"{10**5}.parquet").iloc[some], TauPyModel("ak135", cache=False)
    seconds, theirs = timed(lambda: peer_times(model, picks), 2)
    apart = np.abs(xr.open_zarr(results / "residuals" / "r.zarr")["predicted_time"].values[some] - theirs)
    for count, cores in ((10**6, 2), (10**7, 1), (10**7, 2)):
        shutil.rmtree(results)
        done = runs[count, cores] = run(configured(folder, count), cores)
        disk = f"{bytes_on_disk(results) / count:.0f}"
        stages = [f"{done.stages[name]:.1f}" for name in ("catalogues/c", "arrivals/r", "residuals/r")]
        rate = count / done.seconds
        rows.append(
            (
                f"{count:,}",
                cores,
                f"{done.seconds:.1f}",
                *stages,
                rate,
                rate * seconds / PEER_PICKS,
                f"{done.peak_mib:,.0f}",
                disk,
            )
        )
    table(
        (
            "picks",
            "cores",
            "run (s)",
            "import (s)",
            "trace (s)",
            "residuals (s)",
            "picks/s",
            "ratio to the loop",
            "memory (MiB)",
            "disk (bytes a pick)",
        ),
        rows,
    )
    print(f"The loop does {figure(PEER_PICKS / seconds)} picks/s.")
    print(f"Its predictions are a median of {figure(1000 * np.nanmedian(apart))} ms from ours.")
    copied = sum(path.stat().st_size for path in results.rglob("*") if path.is_file()) / 10**7
    print(f"A copy of the output that does not keep hard links takes {copied:.0f} bytes a pick.")
    in_memory = raypipe.read_catalogue(folder / f"{10**6}.parquet")
    rate = 10**6 / timed(lambda: raypipe.residuals(in_memory, "ak135")).seconds
    print(f"In memory and on one core, `residuals` does {figure(rate)} picks/s.")
    one, two = (runs[10**7, cores].stages["arrivals/r"] for cores in (1, 2))
    print(f"Tracing is {one / two:.2f} times as fast on two cores as on one.")
    print(f"A run with nothing to do takes {figure(run(configured(folder, 10**7)).seconds)} s.")
    report, size = run(configured(folder, 10**7, report=True)), (results / "report.html").stat().st_size / MIB
    print(f"The report on ten million picks takes {report.stages['report.html']:.0f} s and {report.peak_mib:,.0f} MiB.")
    print(f"Its file is {size:.1f} MiB.\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        commands(Path(scratch))
        whole_runs(Path(scratch))
