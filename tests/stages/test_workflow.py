"""Whole runs through the command line and through Snakemake."""

import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import raypipe
from tests.helpers import cli, each_ray, made, synthetic_table, write_config

ROOT = Path(__file__).parents[2]


def snakemake(*words, **options):
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", *map(str, words)], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def test_the_iscs_residuals_are_reproduced(reference_data, tmp_path):
    isc = reference_data / "isc"
    catalogues = {
        "isf": {"picks": str(isc / "bulletin_2010.isf"), "stations": str(isc / "stations_2015.txt")},
        "csv": {"picks": str(isc / "arrivals_2016.csv.html")},
    }
    sets = {name: {"catalogue": name, "model": "ak135"} for name in catalogues}
    done = cli(
        "run", write_config(tmp_path, models={"ak135": {"source": "ak135"}}, catalogues=catalogues, residuals=sets)
    )
    assert "isf: 2,835 picks" in done.stdout
    for name in sets:
        found = xr.open_zarr(tmp_path / "results" / "residuals" / f"{name}.zarr").load()
        difference = np.abs(found["residual"] - found["reported_residual"]).fillna(np.inf)[
            found["reported_residual"].notnull()
        ]
        assert difference.median() <= 0.03
        assert (difference <= 0.1).mean() >= 0.98


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A finished run, in a folder whose name a shell or Snakemake could trip over."""
    folder = tmp_path_factory.mktemp("run") / 'it\'s a "{test}" $HOME [1]'
    folder.mkdir()
    for month in range(2):
        synthetic_table(400, seed=month).to_csv(folder / f"month {month}.csv", index=False)
    grid = {"latitude": {"start": -90, "stop": 90, "step": 5}, "longitude": {"start": -180, "stop": 180, "step": 5}}
    sections = {
        "models": {"ak135": {"source": "ak135"}},
        "catalogues": {"picks": {"picks": "month*.csv"}},
        "residuals": {"set": {"catalogue": "picks", "model": "ak135", "rays": True}},
        "tomography": {"mantle": {"residuals": "set", **grid, "depth_km": [0, 20, *range(35, 2936, 5)]}},
        "cluster": {"chunk_size": 300},
    }
    cli("run", write_config(folder, **sections))
    return folder, sections


def test_stores_open_without_warnings_and_match_the_api(project):
    folder, _ = project
    with warnings.catch_warnings(action="error"):
        stores = {
            f"{path.parent.name}/{path.stem}": xr.open_zarr(path).load() for path in folder.glob("results/*/*.zarr")
        }
    assert {"models/ak135", "tables/ak135", "catalogues/picks", "residuals/set", "rays/set"} <= stores.keys()
    assert all(store.attrs["format_version"] == 2 and store.attrs["inputs"] for store in stores.values())
    expected = raypipe.residuals(raypipe.read_catalogue(sorted(folder.glob("month*"))), "ak135")
    for name, values in expected.items():
        np.testing.assert_array_equal(stores["residuals/set"][name].values.astype(values.dtype), values)


def test_stored_rays_join_event_and_station(project):
    rays, picks = (
        xr.open_zarr(project[0] / "results" / name).load() for name in ("rays/set.zarr", "catalogues/picks.zarr")
    )
    ends = np.array([ray[["latitude", "longitude"]].to_array()[:, [0, -1]] for ray in each_ray(rays)])
    for end, where in enumerate(("event", "station")):
        np.testing.assert_allclose(
            ends[..., end].T, picks[[f"{where}_latitude", f"{where}_longitude"]].to_array(), atol=1e-4
        )


def test_matrix_rows_sum_to_length_and_give_time(project):
    results, model = project[0] / "results", raypipe.load_model("ak135")
    store, rays = results / "tomography" / "mantle.zarr", xr.open_zarr(results / "rays" / "set.zarr").load()
    grid, last = xr.open_zarr(store).load(), np.cumsum(rays["point_count"].values) - 1
    matrix = raypipe.sensitivity_matrix(store)
    np.testing.assert_allclose(matrix.sum(axis=1), rays["path_length_km"][last], rtol=1e-6)
    np.testing.assert_array_equal(
        np.bincount(matrix.indices, minlength=matrix.shape[1]), grid["hit_count"].values.ravel()
    )
    time = 0
    for wave, name in zip("PS", ("vp", "vs"), strict=True):
        slowness = 1 / np.interp(np.minimum(grid["depth"], 2891), model.depth, model.values[name])
        time += raypipe.sensitivity_matrix(store, wave) @ np.repeat(slowness, 36 * 72)
    np.testing.assert_allclose(time, rays["time"][last], rtol=1e-4)


def test_only_what_a_change_affects_is_made_again(project):
    folder, sections = project
    config, residuals = folder / "config.yaml", folder / "results" / "residuals" / "set.zarr"
    os.utime(folder / "month 0.csv")
    assert "Nothing to be done" in cli("run", config).stderr
    assert "Nothing to be done" in snakemake(
        "--configfile", config, "-c2", "--directory", folder, "-s", ROOT / "Snakefile"
    )

    sections = sections | {
        "tomography": {},
        "residuals": {"set": {"catalogue": "picks", "model": "ak135", "corrections": False}},
    }
    assert made(cli("run", write_config(folder, **sections))) == {"residuals/set"}
    before = xr.open_zarr(residuals).load()

    (folder / "month 00.csv").write_text((folder / "month 1.csv").read_text().replace("2020-01", "2020-13", 1))
    assert "month 00.csv, line 2: origin_time is no date" in cli("run", config, fails=True).stderr
    cli("verify", residuals, folder / "results" / "catalogues" / "picks.zarr")

    synthetic_table(100, seed=5).to_csv(folder / "month 00.csv", index=False)
    done = cli("run", config)
    assert made(done) == {"catalogues/picks", "arrivals/set", "residuals/set"}
    assert "catalogues/picks: 2 of 3 chunks are done already" in done.stderr
    assert "arrivals/set: 4 of 5 chunks are done already" in done.stderr
    assert xr.open_zarr(residuals).load().isel(pick=np.r_[:400, 500:900]).equals(before)


def test_info_verify_and_a_newer_format(project):
    store = project[0] / "results" / "rays" / "set.zarr"
    assert "month 1.csv" in cli("info", store).stdout
    (store / "time" / "c" / "0").write_bytes(b"damaged")
    (project[0] / "month 1.csv").write_text("changed")
    faults = cli("verify", store, fails=True).stdout
    assert "the data of time are damaged" in faults
    assert "month 1.csv has changed" in faults
    (store / "zarr.json").write_text(
        (store / "zarr.json").read_text().replace('"format_version": 2', '"format_version": 99')
    )
    assert "set.zarr: has format version 99" in cli("info", store, fails=True).stderr


def test_plain_snakemake_runs_the_default_configuration_and_lints(tmp_path):
    words = ("-s", ROOT / "Snakefile", "--directory", tmp_path, "-c2", "--config", f"output={tmp_path / 'out'}")
    assert "synthetic_ak135: " in snakemake(*words)
    summary = xr.open_zarr(tmp_path / "out" / "residuals" / "synthetic_ak135.zarr").attrs["summary"]["phases"]["P"]
    assert (summary["median"], summary["spread"]) == pytest.approx((0, 0.5), abs=0.02)
    assert "Nothing to be done" in snakemake(*words)
    assert "good condition" in snakemake("--lint", *words)


def test_another_workflow_imports_ours_as_a_module(tmp_path):
    synthetic_table(10).to_csv(tmp_path / "picks.csv", index=False)
    settings = {"output": "out", "catalogues": {"mine": {"picks": "picks.csv"}}}
    (tmp_path / "Snakefile").write_text(
        f"module raypipe:\n    snakefile: {str(ROOT / 'Snakefile')!r}\n    config: {settings!r}\n\n"
        "use rule * from raypipe as raypipe_*\n"
    )
    snakemake("-c1", "raypipe_all", cwd=tmp_path)
    assert xr.open_zarr(tmp_path / "out" / "catalogues" / "mine.zarr").sizes["pick"] == 10
