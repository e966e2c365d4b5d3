"""Whole runs through the command line."""

import json
import os
import re
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import raypipe
from tests.helpers import cli, each_ray, in_process, made, run, synthetic_table, write_config

pytestmark = pytest.mark.slow


def test_the_iscs_residuals_are_reproduced(reference_data, tmp_path):
    isc = reference_data / "isc"
    catalogues = {
        "isf": {"picks": str(isc / "bulletin_2010.isf"), "stations": str(isc / "stations_2015.txt")},
        "csv": {"picks": str(isc / "arrivals_2016.csv.html")},
    }
    sets = {name: {"catalogue": name, "model": "ak135"} for name in catalogues}
    done = run(write_config(tmp_path, models={"ak135": {"source": "ak135"}}, catalogues=catalogues, residuals=sets))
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
    run(write_config(folder, **sections))
    return folder, sections


@pytest.fixture
def own_project(project, tmp_path):
    """A copy, for a test that changes it."""
    return shutil.copytree(project[0], tmp_path / project[0].name), project[1]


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
    above_sea_km = grid["outside_km"].values  # the cells start at sea level, and the rays end at the stations
    assert (above_sea_km < 1.5 * -rays["depth_km"].values[last].clip(max=0) + 1e-3).all()
    np.testing.assert_allclose(matrix.sum(axis=1) + above_sea_km, rays["path_length_km"][last], rtol=1e-6)
    np.testing.assert_array_equal(
        np.bincount(matrix.indices, minlength=matrix.shape[1]), grid["hit_count"].values.ravel()
    )
    time = above_sea_km / np.where(rays["wave"].values[last], 3.46, 5.8)
    for wave, name in zip("PS", ("vp", "vs"), strict=True):
        slowness = 1 / np.interp(np.minimum(grid["depth"], 2891), model.depth, model.values[name])
        time += raypipe.sensitivity_matrix(store, wave) @ np.repeat(slowness, 36 * 72)
    np.testing.assert_allclose(time, rays["time"][last], rtol=1e-4)


def test_residuals_can_be_mapped_without_a_join(project, tmp_path):
    folder, _ = project
    in_process("export", folder / "results" / "residuals" / "set.zarr", tmp_path / "set.csv")
    table, given = pd.read_csv(tmp_path / "set.csv")[:400], pd.read_csv(folder / "month 0.csv")
    places = [name for name in given if name.endswith(("latitude", "longitude", "_km", "_m"))]
    pd.testing.assert_frame_equal(table[places], given[places], check_dtype=False)
    assert (pd.to_datetime(table["origin_time"], utc=True) == pd.to_datetime(given["origin_time"], utc=True)).all()
    assert table["line"].tolist() == list(range(2, 402))
    assert "network" in table


def test_each_array_is_on_the_disk_once(project):
    results = project[0] / "results"
    twins = {"station": "catalogues/picks.zarr/station", "slowness": "arrivals/set.zarr/slowness"}
    for name, twin in (twins | {"ellipticity_correction": "arrivals/set.zarr/ellipticity_term"}).items():
        assert (results / "residuals" / "set.zarr" / name / "c" / "0").samefile(results / twin / "c" / "0")


@pytest.mark.parametrize("label", ["residuals/set", "rays/set", "models/ak135", "tomography/mantle"])
def test_stores_are_exported_as_netcdf(project, label, tmp_path):
    store = project[0] / "results" / f"{label}.zarr"
    in_process("export", store, tmp_path / "copy.nc")
    copy, original = xr.load_dataset(tmp_path / "copy.nc"), xr.open_zarr(store).load()
    for name, values in original.variables.items():
        np.testing.assert_array_equal(copy[name].values.astype(values.dtype), values)
    assert json.loads(copy.attrs["inputs"]) == original.attrs["inputs"]


def test_an_export_does_not_overwrite_an_input(project):
    picks = project[0] / "month 0.csv"
    before = picks.read_bytes()
    with pytest.raises(raypipe.InputError, match="input"):
        in_process("export", project[0] / "results" / "residuals" / "set.zarr", picks)
    assert picks.read_bytes() == before


def test_a_copied_project_is_up_to_date_and_verified_against_its_own_files(project, tmp_path):
    copy = shutil.copytree(project[0], tmp_path / "copy")
    assert not made(run(copy / "config.yaml"))
    (copy / "month 1.csv").write_text("edited")
    assert "month 1.csv has changed" in in_process("verify", copy / "results" / "residuals" / "set.zarr")
    assert in_process("verify", project[0] / "results" / "residuals" / "set.zarr").endswith(": ok\n")


def test_a_store_that_has_lost_a_chunk_is_made_again(own_project):
    config, store = own_project[0] / "config.yaml", own_project[0] / "results" / "residuals" / "set.zarr"
    before = xr.open_zarr(store).load()
    (store / "residual" / "c" / "0").unlink()
    assert made(run(config)) == {"residuals/set"}
    assert xr.open_zarr(store).load().equals(before)


def test_only_what_a_change_affects_is_made_again(own_project):
    folder, sections = own_project
    config, residuals = folder / "config.yaml", folder / "results" / "residuals" / "set.zarr"
    os.utime(folder / "month 0.csv")
    assert not made(run(config))
    assert "Nothing to be done" in cli("run", cwd=folder).stderr

    sections = sections | {
        "tomography": {},
        "residuals": {"set": {"catalogue": "picks", "model": "ak135", "corrections": False}},
    }
    assert made(run(write_config(folder, **sections))) == {"residuals/set"}
    before = xr.open_zarr(residuals).load()

    (folder / "month 00.csv").write_text((folder / "month 1.csv").read_text().replace("2020-01", "2020-13", 1))
    assert "month 00.csv, line 2: origin_time is no date" in run(config, fails=True).stderr
    cli("verify", residuals, folder / "results" / "catalogues" / "picks.zarr")

    synthetic_table(100, seed=5).to_csv(folder / "month 00.csv", index=False)
    done = run(config)
    assert made(done) == {"catalogues/picks", "arrivals/set", "residuals/set"}
    assert "catalogues/picks: 2 of 3 chunks are done already" in done.stderr
    assert "arrivals/set: 4 of 5 chunks are done already" in done.stderr
    assert xr.open_zarr(residuals).load().isel(pick=np.r_[:400, 500:900]).equals(before)


def test_info_verify_and_a_newer_format(own_project):
    store = own_project[0] / "results" / "rays" / "set.zarr"
    assert "month 1.csv" in cli("info", store).stdout
    (store / "time" / "c" / "0").write_bytes(b"damaged")
    (own_project[0] / "month 1.csv").write_text("changed")
    faults = cli("verify", store, fails=True).stdout
    assert "the data of time are damaged" in faults
    assert "month 1.csv has changed" in faults
    (store / "zarr.json").write_text(
        (store / "zarr.json").read_text().replace('"format_version": 2', '"format_version": 99')
    )
    assert "set.zarr: has format version 99" in cli("info", store, fails=True).stderr


def test_likely_mistakes_are_warned_of_and_force_makes_everything(tmp_path):
    picks = synthetic_table(30, phases=["P"])
    found = raypipe.residuals(raypipe.read_catalogue(picks), "ak135")
    picks["arrival_time"] = picks["origin_time"] + pd.to_timedelta(found["predicted_time"].values, "s").round("ms")
    picks.to_csv(tmp_path / "sound.csv", index=False)
    picks[:0].to_csv(tmp_path / "empty.csv", index=False)
    picks.assign(station_longitude=-picks["station_longitude"] - 100).to_csv(tmp_path / "misplaced.csv", index=False)
    picks.filter(regex="^(?!station_)").to_csv(tmp_path / "unlisted.csv", index=False)
    (tmp_path / "stations.txt").write_text("station,latitude,longitude,elevation_m\nOTHER,1,2,3\n")
    catalogues = {path.stem: {"picks": path.name} for path in tmp_path.glob("*.csv")}
    catalogues["unlisted"]["stations"] = "stations.txt"
    sets = {name: {"catalogue": name, "model": "m"} for name in catalogues}
    config = write_config(tmp_path, models={"m": {"source": "ak135"}}, catalogues=catalogues, residuals=sets)
    first = run(config)
    said = "\n".join(line for line in first.stderr.splitlines() if line.startswith("warning"))
    assert "catalogues/empty has no picks" in said
    assert "residuals/unlisted: most picks have no station, such as 'S0'" in said
    assert re.search("residuals/misplaced: .*latitude and longitude may be swapped", said)
    assert "sound" not in said
    assert "arrivals/sound: started" in first.stderr
    forced = run(config, "--force")
    assert made(forced) == made(first)
    assert "done already" not in forced.stderr
