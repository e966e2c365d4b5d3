"""Gridded and layered models through `raypipe run`."""

import numpy as np
import pandas as pd
import pytest

import raypipe
from tests.helpers import each_ray, hypodd_model, local_table, made, meanings, on_grid, opened, run, write_config
from tests.models.samples import BLOCKS

pytestmark = pytest.mark.slow


def test_marmousi_fields_and_all_arrivals(reference_data, tmp_path):
    options = {"spacing_km": 0.01, "speed_unit": "m/s", "smooth_km": 0.05, "resample_km": 0.02}
    model = raypipe.load_model(file := reference_data / "models" / "marmousi.npy", **options)
    receivers = np.column_stack([np.linspace(1, 9, 20), np.zeros(20)])
    fronts = raypipe.wavefronts(model, (6, 2.8), receivers)["time"]
    last = fronts.max("arrival").values
    picks = local_table([(6, 0, 2.8), (3, 0, 2)], np.insert(receivers, 1, 0, axis=1), np.tile(last, 2))
    picks.drop(columns=["event_y_km", "station_y_km"]).to_csv(tmp_path / "picks.csv", index=False)
    (tmp_path / "shots.csv").write_text("name,x_km,z\nleft,2,0\nright,8,0.5\n")
    wavefront = {"method": "wavefront", "arrival": "nearest", "rays": True}
    sections = {
        "models": {"m": {"source": str(file), **options}},
        "catalogues": {"c": {"picks": "picks.csv"}},
        "fields": {"f": {"model": "m", "sources": "shots.csv"}},
        "residuals": {"front": {"catalogue": "c", "model": "m", **wavefront}},
    }
    run(config := write_config(tmp_path, **sections))
    arrivals, fields = opened(tmp_path, "arrivals/front"), opened(tmp_path, "fields/f")
    assert len(arrivals.attrs["pieces"]["rows"]) == 2
    assert arrivals["arrival_count"][:20].values.tolist() == fronts.count("arrival").values.tolist()
    assert fronts.count() > 20
    np.testing.assert_array_equal(
        arrivals["arrival_travel_time"][: fronts.count().item()], fronts.values[fronts.notnull()]
    )
    np.testing.assert_allclose(opened(tmp_path, "residuals/front")["residual"][:20], 0, atol=1e-5)
    np.testing.assert_allclose([ray["time"][-1] for ray in each_ray(opened(tmp_path, "rays/front"))[:20]], last)
    assert fields["time"].dims == ("source", "x", "z")
    np.testing.assert_array_equal(fields["time"].sel(source="right"), raypipe.sweep(model, (8, 0.5))["time"])
    assert raypipe.sample_field(fields.sel(source="left"), (2, 0))["time"].item() == pytest.approx(0)

    (tmp_path / "shots.csv").write_text("name,x_km,z\nleft,2,0\nnew,5,0\nright,18,0.5\n")
    assert "shots.csv, line 4: right: the source (18, 0.5) is outside" in run(config, fails=True).stderr
    (tmp_path / "shots.csv").write_text("name,x_km,z\nleft,2,0\nnew,5,0\nright,8,0.5\n")
    done = run(config)
    assert made(done) == {"fields/f"}
    assert "2 of 3 chunks are done already" in done.stderr


def test_a_synthetic_catalogue_in_the_vancouver_island_model(reference_data, tmp_path):
    region = {"latitude": [48.1, 49], "longitude": [-124.4, -123], "depth_km": [5, 50]}
    synthetic = {"model": "svi", "events": 12, "stations": 3, "phases": ["P", "S"], "noise_s": 0, **region}
    grid = {"latitude": [47, 48.5, 51], "longitude": [-127, -123.7, -121], "depth_km": [-1, 20, 100]}
    (tmp_path / "stations.txt").write_text("A 48.5 -123.5 0\nB 48.7 -124 300\n")
    sections = {
        "models": {
            "svi": {"source": str(reference_data / "models" / "SVI_EQTOMO_Savard2018.r0.1.nc"), "resample_km": 4}
        },
        "catalogues": {"c": {"synthetic": synthetic}},
        "fields": {"f": {"model": "svi", "sources": "stations.txt", "method": "spr"}},
        "residuals": {"auto": {"catalogue": "c", "model": "svi"}},
        "tomography": {"t": {"residuals": "auto", **grid}},
        "cluster": {"chunk_size": 70},
    }
    run(write_config(tmp_path, **sections))
    found, picks = opened(tmp_path, "residuals/auto"), opened(tmp_path, "catalogues/c")
    assert meanings(found["status"]) == ["ok"] * 72
    np.testing.assert_allclose(found["residual"], 0, atol=6e-4)
    model = raypipe.load_model(tmp_path / "results" / "models" / "svi.zarr")
    np.testing.assert_array_equal(raypipe.residuals(picks, model)["residual"], found["residual"])
    marched = raypipe.residuals(picks, model, method="fmm")
    np.testing.assert_allclose(marched["predicted_time"], found["predicted_time"], rtol=0.02)
    matrix = raypipe.sensitivity_matrix(tmp_path / "results" / "tomography" / "t.zarr")
    np.testing.assert_allclose(matrix.sum(axis=1), found["ray_length_km"], rtol=1e-6)
    assert opened(tmp_path, "fields/f")["time"].dims == ("source", "depth", "latitude", "longitude")


def test_a_bulletin_in_a_global_model(reference_data, tmp_path):
    isc, file = reference_data / "isc", reference_data / "models" / "HMSL-P06_dvp.nc"
    sections = {
        "models": {"hmsl": {"source": str(file), "reference": "ak135"}},
        "catalogues": {"c": {"picks": str(isc / "bulletin_2010.isf"), "stations": str(isc / "stations_2015.txt")}},
        "residuals": {
            name: {"catalogue": "c", "model": "hmsl", "method": name} for name in ("perturbation", "bending")
        },
    }
    run(write_config(tmp_path, **sections))
    straight, bent = (opened(tmp_path, f"residuals/{name}") for name in sections["residuals"])
    radial = raypipe.residuals(opened(tmp_path, "catalogues/c"), "ak135")
    np.testing.assert_allclose(straight["predicted_time"] - straight["anomaly_delay"], radial["predicted_time"])
    is_p = (radial["phase"] == "P") & radial["predicted_time"].notnull()
    gain = (straight["predicted_time"] - bent["predicted_time"])[is_p]
    assert 0.2 < straight["anomaly_delay"][is_p].std() < 2
    assert 0 <= gain.min() < gain.median() < 0.2
    assert (gain > 0).mean() > 0.9


def test_calaveras_has_a_residual_for_every_listed_station(reference_data, tmp_path):
    folder = reference_data / "local" / "calaveras"
    hypodd_model(folder).to_dataset().to_dataframe().to_csv(tmp_path / "crust.csv", index=False)
    sections = {
        "models": {"crust": {"source": "crust.csv"}},
        "catalogues": {"c": {"picks": str(folder / "Calaveras.pha"), "stations": str(folder / "station.dat")}},
        "residuals": {"r": {"catalogue": "c", "model": "crust", "rays": {"step_km": 20}}},
    }
    run(write_config(tmp_path, **sections))
    found = opened(tmp_path, "residuals/r")
    listed = np.isin(
        found["station"].values.tolist(), pd.read_csv(folder / "station.dat", sep=r"\s+", header=None)[0].tolist()
    )
    assert found.sizes["pick"] == 13_769
    assert found["residual"].notnull().values.tolist() == listed.tolist()
    assert np.abs(found["residual"][found["distance_km"] < 10]).median() < 0.3  # the model is one of the near field
    assert (opened(tmp_path, "rays/r")["point_count"] > 1).values.tolist() == listed.tolist()


def test_a_matrix_in_local_km(tmp_path, random):
    axis, ends = np.linspace(0, 40, 5), random.uniform(5, 35, (2, 6, 3))
    on_grid(lambda x, y, z: 5, x=axis, y=axis, z=axis).to_netcdf(tmp_path / "uniform.nc")
    local_table(ends[0], ends[1] * (1, 1, 0), 1.0).to_csv(tmp_path / "picks.csv", index=False)
    sections = {
        "models": {"m": {"source": "uniform.nc"}},
        "catalogues": {"c": {"picks": "picks.csv"}},
        "residuals": {"r": {"catalogue": "c", "model": "m", "method": "bending"}},
        "tomography": {"t": {"residuals": "r", "x_km": [20, 30, 40], "y_km": [0, 40], "depth_km": [0, 40]}},
    }
    run(write_config(tmp_path, **sections))
    start, end = ends[0, :, None, 0], ends[1, None, :, 0]
    share = np.abs(np.maximum(start, 20) - np.maximum(end, 20)) / np.abs(start - end)
    inside = raypipe.sensitivity_matrix(tmp_path / "results" / "tomography" / "t.zarr").sum(axis=1)
    assert inside == pytest.approx(5 * opened(tmp_path, "residuals/r")["predicted_time"].values * share.ravel())


def test_blocks_and_amplitudes_from_the_configuration(tmp_path):
    (tmp_path / "blocks.json").write_text(BLOCKS)
    (tmp_path / "waves.csv").write_text("x_order,z_order,vp_cos,vp_sin\n0,0,5,0\n")
    (tmp_path / "shots.csv").write_text("station,x_km,y_km,depth_km\nA,10,0,5\n")
    models = {
        "blocks": {"source": "blocks.json", "grid_tolerance": 0.005},
        "waves": {"source": "waves.csv", "size_km": [60, 30]},
    }
    fields = {
        "grouped": {"model": "blocks", "sources": "shots.csv", "method": "gmm"},
        "smooth": {"model": "waves", "sources": "shots.csv", "method": "weno", "amplitudes": True},
    }
    run(write_config(tmp_path, models=models, fields=fields, report=False))
    assert opened(tmp_path, "fields/grouped")["time"].sel(x=0, z=0).item() == pytest.approx(125**0.5 / 4, rel=1e-3)
    assert opened(tmp_path, "fields/smooth")["spreading"].sel(x=60, z=0).item() == pytest.approx(
        5 * 2525**0.5, rel=1e-3
    )
    stored = raypipe.load_model(tmp_path / "results" / "models" / "blocks.zarr")
    assert raypipe.trace(stored, (10, 5), (0, 0))["time"].item() == pytest.approx(125**0.5 / 4, abs=1e-7)
