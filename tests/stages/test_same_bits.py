"""Each kind of job gives the same bits through Python and through a configuration, in small chunks."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import raypipe
from tests.helpers import assert_has, local_table, on_grid, opened, run, write_config
from tests.location.samples import LAYERS, NETWORK, REGION, synthetic
from tests.prediction.test_crust import crust

pytestmark = pytest.mark.slow

MODELS = {
    "radial": {"source": "iasp91", "tolerance_s": 0.002},
    "layers": {"source": "layers.csv"},
    "section": {"source": "section.nc", "vp_vs": 1.75},
    "anomaly": {"source": "anomaly.nc", "reference": "ak135"},
}
SETS = {
    "radial": ("regional", "radial", {"rays": {"step_km": 40}, "identify": True, "relative": True, "amplitudes": True}),
    "crust": ("regional", "radial", {"crust": "crust.nc", "topography": "heights.nc", "station_terms": True}),
    "no_bounce": (
        "regional",
        "radial",
        {"crust": "crust.nc", "topography": "heights.nc", "corrections": ["elevation"]},
    ),
    "layers": ("local", "layers", {"rays": True}),
    "auto": ("local", "section", {"rays": {"corners": True}}),
    "fmm": ("local", "section", {"method": "fmm"}),
    "from_events": ("local", "section", {"method": "fmm", "sweep_from": "events"}),
    "fsm": ("local", "section", {"method": "fsm", "tolerance_s": 0.002, "rays": True}),
    "fronts": ("local", "section", {"method": "wavefront", "front_rays": 60, "arrival": "nearest"}),
    "perturbation": ("regional", "anomaly", {"method": "perturbation", "rays": True}),
}
RELOCATIONS = {
    "moved_radial": ("regional", "radial", {"identify": True, "station_terms": True}),
    "moved_layers": ("network", "layers", {"fix_depth": True}),
    "moved_by_rays": ("local", "section", {"method": "bending"}),
}
CELLS = {"depth_km": [0, 20, 200], "latitude": {"start": 34, "stop": 46, "step": 4}, "longitude": [4, 10, 16]}
CELLS |= {"phases": ["P", "Pn"], "max_residual_s": 2}
SYNTHETIC = {"events": 5, "stations": 4, "seed": 3}


def local_picks(random):
    """108 P picks of 12 events, and 45 S picks of five of them. So P has fewer stations than events, and S more."""
    events, stations = random.uniform((8, 0, 3), (52, 0, 18), (12, 3)), np.linspace((3, 0, 0), (57, 0, 0), 9)
    distance = np.linalg.norm(events[:, None] - stations, axis=-1)
    shear = local_table(events[:5], stations, 1.75 * distance[:5].ravel() / 4.5, "S")
    return pd.concat([local_table(events, stations, distance.ravel() / 4.5), shear])


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("same"), np.random.default_rng(5)
    pd.DataFrame(LAYERS).to_csv(folder / "layers.csv", index=False)
    section = on_grid(lambda x, z: 4 + 0.05 * z + 0.2 * np.sin(x / 9), x=np.arange(0, 61.0, 4), z=np.arange(0, 33.0, 4))
    section.to_netcdf(folder / "section.nc")
    axes = {"depth": [50.0, 150, 300], "latitude": np.arange(32.0, 49, 4), "longitude": np.arange(2.0, 19, 4)}
    on_grid(lambda _, north, east: np.sin(north + east), **axes).rename(vp="dvp").to_netcdf(folder / "anomaly.nc")
    del axes["depth"]
    on_grid(lambda north, _: 300 * (north - 40), **axes).rename(vp="height").to_netcdf(folder / "heights.nc")
    crust().to_netcdf(folder / "crust.nc")
    local_picks(random).to_csv(folder / "local.csv", index=False)
    regional = synthetic(random, "ak135", REGION, 8, 8, ("P", "S", "pP")).observed(random, 0.1, (5, 3))
    regional.to_dataframe().to_csv(folder / "regional.csv", index=False)
    network = synthetic(random, raypipe.load_model(folder / "layers.csv"), NETWORK, 8, 8, ("P", "S"))
    network.observed(random, 0.05, (2, 1)).to_dataframe().to_csv(folder / "network.csv", index=False)
    (folder / "shots.csv").write_text("station,x_km,depth_km\nleft,2,0\nright,48,5\n")

    def entries(jobs):
        return {name: {"catalogue": picks, "model": model, **more} for name, (picks, model, more) in jobs.items()}

    catalogues = {name: {"picks": f"{name}.csv"} for name in ("local", "network", "regional")}
    catalogues |= {name: {"relocate": entry} for name, entry in entries(RELOCATIONS).items()}
    sections = {
        "models": MODELS,
        "catalogues": catalogues | {"drawn": {"synthetic": {"model": "radial", **SYNTHETIC}}},
        "residuals": entries(SETS),
        "fields": {"shots": {"model": "section", "sources": "shots.csv", "method": "fsm", "phase": "S"}},
        "tomography": {"cells": {"residuals": "radial", **CELLS}},
        "cluster": {"chunk_size": 60},
    }
    run(write_config(folder, **sections), "--cores", 1)
    return folder


@pytest.fixture(autouse=True)
def in_project(project, monkeypatch):
    monkeypatch.chdir(project)


def inputs(picks, model):
    return raypipe.read_catalogue(f"{picks}.csv"), raypipe.load_model(**MODELS[model])


@pytest.mark.filterwarnings("ignore:`topography` is not used")
@pytest.mark.parametrize("name", SETS)
def test_residuals_rays_and_station_terms(project, name):
    picks, model, settings = SETS[name]
    found = raypipe.residuals(*inputs(picks, model), **settings)
    assert found["residual"].notnull().mean() > 0.9
    of_picks = found.drop_dims(["point", "term"], errors="ignore").drop_vars("point_count", errors="ignore")
    assert_has(opened(project, f"residuals/{name}"), of_picks)
    assert set(opened(project, f"residuals/{name}")) - set(of_picks) == {"origin_time", "arrival_time"}
    if "rays" in settings:
        rays = found[["point_count", *found.drop_dims("pick")]]
        assert (rays["point_count"] > 1).mean() > 0.9
        assert_has(
            opened(project, f"rays/{name}"), rays.rename({each: each[5:] for each in rays if "path_dist" in each})
        )
    if "station_terms" in settings:
        assert_has(opened(project, f"station_terms/{name}"), found.drop_dims("pick"))


def test_all_arrivals(project):
    found = raypipe.residuals(*inputs("local", "section"), all_arrivals=True, **SETS["fronts"][2])
    assert found.sizes["arrival"] == found["arrival_count"].sum() > 150
    assert_has(opened(project, "arrivals/fronts"), found[["arrival_count", *found.drop_dims("pick")]])


@pytest.mark.parametrize("name", RELOCATIONS)
def test_relocation(project, name):
    picks, model, settings = RELOCATIONS[name]
    moved = raypipe.relocate(*inputs(picks, model), **settings)
    assert (moved["status"] == 1).mean() > 0.8
    assert_has(opened(project, f"catalogues/{name}"), moved)


def test_tomography(project):
    settings = {key: value for key, value in SETS["radial"][2].items() if key != "rays"}
    found, store = (
        raypipe.back_project(*inputs("regional", "radial"), CELLS, **settings),
        "results/tomography/cells.zarr",
    )
    assert found["hit_count"].sum() > 100
    assert_has(opened(project, "tomography/cells"), found)
    assert (raypipe.sensitivity_matrix(found) != raypipe.sensitivity_matrix(store)).nnz == 0


def test_fields(project):
    model = raypipe.load_model(**MODELS["section"])
    found = raypipe.sweep(model, "shots.csv", method="fsm", phase="S", geometry="geographic")
    assert found["source"].values.tolist() == ["left", "right"]
    assert found["time"].notnull().all()
    assert_has(opened(project, "fields/shots"), found)


def test_catalogues_and_models(project):
    assert_has(opened(project, "catalogues/local"), raypipe.read_catalogue("local.csv"))
    drawn = raypipe.synthetic_catalogue(raypipe.load_model(**MODELS["radial"]), **SYNTHETIC)
    assert drawn.sizes["pick"] > 20
    assert_has(opened(project, "catalogues/drawn"), drawn)
    for name, settings in MODELS.items():
        xr.testing.assert_equal(opened(project, f"models/{name}"), raypipe.load_model(**settings).to_dataset())
