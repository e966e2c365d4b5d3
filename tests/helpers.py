"""Small builders that many tests share."""

import itertools
import subprocess
import sys

import numpy as np
import pandas as pd
import xarray as xr
import yaml

import raypipe
from raypipe.reading.shipped import obspy_file

TAUP_DATA = obspy_file("taup/tests/data")
BULLETIN_1967 = obspy_file("io/iaspei/tests/data/19670130012028.isf")


def radial(rows, **options):
    """A radial model from rows of depth, vp, vs[, density, qp, qs]."""
    columns = zip(("depth", "vp", "vs", "density", "qp", "qs"), np.array(rows, float).T, strict=False)
    return raypipe.load_model(xr.Dataset({name: ("knot", values) for name, values in columns}), **options)


def meanings(status):
    return np.array(status.attrs["flag_meanings"].split())[status.values].tolist()


def flagged(flags, meaning):
    return flags.values & flags.attrs["flag_masks"][flags.attrs["flag_meanings"].split().index(meaning)] > 0


def each_ray(paths):
    edges = np.append(0, np.cumsum(paths["point_count"].values))
    points = paths[[name for name in paths if paths[name].dims == ("point",)]]
    return [points.isel(point=slice(start, stop)) for start, stop in itertools.pairwise(edges)]


def synthetic_table(count, seed=0, phases=("P", "S", "pP", "PcP")):
    """A synthetic picks table at teleseismic distances. Its arrival times mean nothing."""
    random = np.random.default_rng(seed)
    origin = np.datetime64("2020-01-01") + random.integers(0, 10**9, count).astype("m8[ms]")
    return pd.DataFrame(
        {
            "event_id": [f"synthetic-{seed}-{row // 10}" for row in range(count)],
            "origin_time": origin,
            "event_latitude": random.uniform(-15, 15, count).round(4),
            "event_longitude": random.uniform(160, 180, count).round(4),
            "event_depth_km": random.uniform(1, 600, count).round(1),
            "station": [f"S{row % 97}" for row in range(count)],
            "phase": random.choice(phases, count),
            "arrival_time": origin + random.integers(500_000, 900_000, count).astype("m8[ms]"),
            "station_latitude": random.uniform(-20, 20, count).round(4),
            "station_longitude": random.uniform(-140, -120, count).round(4),
            "station_elevation_m": random.uniform(0, 2000, count).round(),
        }
    )


def write_config(folder, **sections):
    path = folder / "config.yaml"
    path.write_text(yaml.safe_dump(sections))
    return path


def command(*words):
    return [sys.executable, "-m", "raypipe", *map(str, words)]


def cli(*words, fails=False, **options):
    done = subprocess.run(command(*words), capture_output=True, text=True, timeout=600, **options)
    assert (done.returncode != 0) == fails, done.stderr
    assert "Traceback" not in done.stderr
    return done


def made(done):
    """The products that a run computed."""
    return {line.split(":")[0] for line in done.stderr.splitlines() if ": done in " in line}


def assert_same_arrays(one, other):
    xr.testing.assert_equal(xr.open_zarr(one, chunks=None), xr.open_zarr(other, chunks=None))


def layers(**columns):
    return raypipe.load_model(pd.DataFrame(columns))


def hypodd_model(folder):
    """The layers in a hypoDD.inp: the two long lines of tops and speeds. Both samples have vp/vs = 1.73."""
    lines = [line.split() for line in (folder / "hypoDD.inp").read_text().splitlines() if not line.startswith("*")]
    first = next(at for at, words in enumerate(lines) if len(words) > 9 and words[0].startswith("0.0"))
    depth, vp = (np.array([word for word in words if word != "-9"], float) for words in lines[first : first + 2])
    return layers(depth_km=depth, vp=vp, vs=vp / 1.73)
