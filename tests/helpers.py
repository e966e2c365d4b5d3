"""Small builders that many tests share."""

import io
import itertools
import logging
import subprocess
import sys
import warnings
from contextlib import nullcontext, redirect_stderr, redirect_stdout
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from typer.testing import CliRunner

import raypipe
from raypipe.cli import app
from raypipe.files.shipped import obspy_file

TAUP_DATA = obspy_file("taup/tests/data")
BULLETIN_1967 = obspy_file("io/iaspei/tests/data/19670130012028.isf")

HYPODD = """\
# 1985  1 24 23 59 54.90  37.2853 -121.6628  6.30 NaN 0.12 0.24 0.04 1E5
NA 3.75 1.0 P
0012 6.5 0.5 S
# 1996 11  9  7  8 60.00  37.2832 -121.6640  4.45 1.2 0.2 0.3 0.1 0007
NA 0.5 -1 P
"""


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
    path.write_text(yaml.safe_dump({"report": False} | sections))
    return path


def command(*words):
    return [sys.executable, "-m", "raypipe", *map(str, words)]


def cli(*words, fails=False, **options):
    done = subprocess.run(command(*words), capture_output=True, text=True, timeout=600, **options)
    assert (done.returncode != 0) == fails, done.stderr
    assert "Traceback" not in done.stderr
    return done


def run(config, *options, fails=False):
    """`raypipe run` in this process, where the libraries and kernels are loaded already. It returns as `cli` does."""
    stdout, stderr, log = io.StringIO(), io.StringIO(), logging.getLogger("raypipe")
    with (
        redirect_stdout(stdout),
        redirect_stderr(stderr),
        mock.patch.object(sys, "__stderr__", stderr),
        mock.patch.multiple(log, handlers=[], propagate=log.propagate, level=log.level),
        warnings.catch_warnings(action="default"),
    ):
        warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=stderr)
        with pytest.raises(raypipe.InputError) if fails else nullcontext() as failure:
            app(["run", *map(str, (config, *options))], standalone_mode=False)
    return subprocess.CompletedProcess(
        [], fails, stdout.getvalue(), stderr.getvalue() + str(failure.value if fails else "")
    )


def opened(folder, label):
    """One store of the project in a folder."""
    return xr.open_zarr(folder / "results" / f"{label}.zarr", chunks=None).load()


def assert_has(stored, in_memory):
    """A store has every variable of a dataset, bit for bit."""
    assert in_memory.variables
    for name, array in in_memory.variables.items():
        np.testing.assert_array_equal(stored[name].values.astype(array.dtype), array.values, name)


def in_process(*words):
    """What a command prints. It is quicker than `cli`, and errors come through as exceptions."""
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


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


def on_grid(speed, **axes):
    """A dataset with vp = speed(*coordinates), the coordinates being in the order of the keywords."""
    mesh = np.meshgrid(*axes.values(), indexing="ij")
    return xr.Dataset({"vp": (tuple(axes), speed(*mesh) + 0.0 * mesh[0])}, coords=axes)


def rough_section(seed):
    """Synthetic, and like the review's Fig. 10b: a gradient, with random speeds of σ = 1.4 km/s at knots 5 km apart."""
    x, z = np.linspace(0, 100, 21), np.linspace(0, 40, 9)
    noise = np.random.default_rng(seed).normal(0, 1.4, (len(x), len(z)))
    return on_grid(lambda _, depth: np.maximum(4.5 + 0.05 * depth + noise, 1.5), x=x, z=z)


def nodes_of(data):
    return np.stack(np.meshgrid(*(data[dim].values for dim in data["time"].dims), indexing="ij"), axis=-1)


def gradient_time(one, other, speed, gradient):
    """The closed form between points in v = speed + gradient·x."""
    one, other, size = np.asarray(one, float), np.asarray(other, float), np.linalg.norm(gradient)
    mean = np.sqrt((speed + one @ gradient) * (speed + other @ gradient))
    return 2 / size * np.arcsinh(size * np.linalg.norm(one - other, axis=-1) / (2 * mean))


def on_sphere(depth, latitude, longitude):
    phi, lam, radius = np.radians(latitude), np.radians(longitude), 6371 - np.asarray(depth, float)
    return np.stack(
        np.broadcast_arrays(
            radius * np.cos(phi) * np.cos(lam), radius * np.cos(phi) * np.sin(lam), radius * np.sin(phi)
        ),
        -1,
    )


def two_layers(interface, upper=(4.0, 2.0), lower=(6.0, 3.5), **axes):
    """Uniform layers, each (vp, vs), on either side of an interface whose depth is a function of x."""
    speeds = {name: ("layer", [upper[at], lower[at]]) for at, name in enumerate(("vp", "vs"))}
    data = xr.Dataset(speeds | {"interface_depth": (("interface", "x"), interface(axes["x"])[None])}, coords=axes)
    return raypipe.load_model(data)


def picks_at(**columns):
    """Synthetic picks of P, or of `phase`, whose times mean nothing."""
    noon = np.datetime64("2020-01-01")
    columns = {"origin_time": noon, "arrival_time": noon, "phase": "P"} | columns
    arrays = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
    return xr.Dataset({name: ("pick", array.copy()) for name, array in zip(columns, arrays, strict=True)})


def local_table(events, stations, seconds, phase="P"):
    """A synthetic picks table in local km, with a pick for each event at each station."""
    event, station = np.indices((len(events), len(stations))).reshape(2, -1)
    (x, y, z), at, origin = (
        np.transpose(events)[:, event],
        np.transpose(stations)[:, station],
        np.datetime64("2020-01-01"),
    )
    return pd.DataFrame(
        {"event_id": event, "origin_time": origin, "event_x_km": x, "event_y_km": y, "event_depth_km": z}
        | {"station": station, "station_x_km": at[0], "station_y_km": at[1], "station_elevation_m": -1000 * at[2]}
        | {"phase": phase, "arrival_time": origin + np.round(np.multiply(seconds, 1e6)).astype("m8[us]")}
    )
