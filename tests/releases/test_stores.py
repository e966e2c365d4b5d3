"""The stores that each release wrote open whole. `record.py` made the archives."""

import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

import raypipe
from raypipe.config.file import load_config
from raypipe.files.stores import FORMAT_VERSION
from raypipe.geography.geodesy import FLATTENING
from raypipe.prediction.summary import NEEDED, summarise
from raypipe.results.datasets import dataset
from raypipe.runtime.arrays import stream_columns
from raypipe.runtime.writer import StoreWriter
from raypipe.solvers.depth_only.reference_rays.solver import ReferenceSolver
from raypipe.solvers.shared.call import Pairs, PhaseRequest
from raypipe.stages.project import Project
from tests.helpers import flagged, in_process, made, meanings, opened, run

FORMAT_VERSIONS = {"4c6629a": 1, "150a3c6": 2}


@pytest.fixture(scope="module", params=FORMAT_VERSIONS)
def commit(request):
    return request.param


@pytest.fixture(scope="module")
def project(commit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(Path(__file__).parent / commit / "project.tar.xz") as tar:
        tar.extractall(folder, filter="data")
    return folder / "project"


def store(project, label):
    return project / "results" / f"{label}.zarr"


@pytest.mark.filterwarnings("error")
def test_every_store_opens_and_is_sound(project, commit):
    version = FORMAT_VERSIONS[commit]
    stores = sorted(project.glob("results/*/*.zarr"))
    assert {path.parent.name for path in stores} == {
        "models",
        "tables",
        "catalogues",
        "arrivals",
        "residuals",
        "rays",
        "tomography",
        "fields",
        *["events", "station_terms", "station_tables"] * (version > 1),
    }
    for path in stores:
        data = xr.open_zarr(path, chunks=None).load()
        assert data.attrs["format_version"] == version
        assert set(data.variables) == {array.parent.name for array in path.glob("*/zarr.json")}
        assert f"{path.parent.name}, format version {version}" in in_process("info", path)
    verdicts = in_process("verify", project / "results", "--no-inputs").splitlines()
    assert verdicts == [f"{path}: ok" for path in stores]


def test_models_are_those_that_their_files_give_today(project):
    for name, settings in load_config(project / "config.yaml").models.items():
        old = raypipe.load_model(store(project, f"models/{name}"))
        new = raypipe.load_model(settings.source, **vars(settings.settings))
        assert (old.kind, old.radius_km, old.flattening) == (new.kind, 6371, FLATTENING)
        xr.testing.assert_allclose(old.to_dataset(), new.to_dataset())
    planet = raypipe.load_model(project / "planet.nd")
    assert raypipe.load_model(store(project, "models/region")).reference == planet
    assert raypipe.load_model(store(project, "tables/planet")) == planet


def test_a_table_gives_the_times_that_it_gave(project):
    picks, arrivals = opened(project, "catalogues/picked"), opened(project, "arrivals/planet")
    pairs = Pairs(picks["event_depth_km"].values, np.zeros(4), arrivals["distance_deg"].values)
    table = opened(project, "tables/planet")
    found = ReferenceSolver.from_dataset(table, raypipe.load_model(table)).arrivals(PhaseRequest("P"), pairs)
    is_p = picks["phase"].values == "P"
    np.testing.assert_allclose(found["time"][is_p, 0], arrivals["time"][is_p], atol=1e-9)


def test_a_catalogue_gives_the_residuals_that_it_gave(project):
    old, picks = opened(project, "residuals/layers"), opened(project, "catalogues/picked")
    new = raypipe.residuals(picks, store(project, "models/layers"), amplitudes=True)
    new = new.merge(picks, compat="override")  # a store repeats the picks' own variables
    assert meanings(old["status"]) == ["ok", "ok", "unknown_station", "ok"]
    xr.testing.assert_allclose(new[list(old)], old)


def test_a_field_is_sampled(project):
    """The station is at sea level, and the top 30 km are uniform."""
    field = opened(project, "fields/box").sel(source="NORTH")
    points = np.array([(0, 0, 10), (5, 15, 7)])
    station = (0, np.radians(0.2) * 6368.6, 0)  # the meridian's radius of curvature at 46°
    exact = np.linalg.norm(points - station, axis=1) / 6
    np.testing.assert_allclose(raypipe.sample_field(field, points)["time"], exact, rtol=1e-3)


def test_the_matrix_has_the_lengths_of_the_rays(project):
    matrix, stored = raypipe.sensitivity_matrix(store(project, "tomography/cells")), opened(project, "tomography/cells")
    assert matrix.shape == (4, 8)
    in_crust_km = 6 * opened(project, "arrivals/planet")["time"].values[0]
    assert matrix[[0]].sum() == pytest.approx(in_crust_km, rel=0.03)
    np.testing.assert_allclose(matrix.sum(axis=1), stored["ray_length_km"] - stored["outside_km"], atol=1e-6)


def test_the_ninth_flag_is_exported_by_name(tmp_path):
    writer = StoreWriter(tmp_path / "wide.zarr", tmp_path / "work", 1)
    writer.add_dataset(dataset("pick", {"flags": np.array([0, 258], np.uint16)}))
    writer.commit({"product": "residuals", "format_version": FORMAT_VERSION, "raypipe_version": raypipe.__version__})
    in_process("export", tmp_path / "wide.zarr", tmp_path / "wide.parquet")
    assert pd.read_parquet(tmp_path / "wide.parquet")["flags"].tolist() == ["", "first_arrival_used tolerance_missed"]


def test_flags_of_either_width_are_exported_and_counted(project, commit, tmp_path):
    old = opened(project, "residuals/box")
    assert old["flags"].dtype == (np.uint8 if FORMAT_VERSIONS[commit] == 1 else np.uint16)
    assert flagged(old["flags"], "first_arrival_used").tolist() == [False, True, False, False]
    assert summarise(stream_columns(store(project, "residuals/box"), NEEDED)) == old.attrs["summary"]
    in_process("export", store(project, "residuals/box"), tmp_path / "box.csv")
    table = pd.read_csv(tmp_path / "box.csv")
    assert table["flags"].fillna("").tolist() == ["", "first_arrival_used", "", ""]
    np.testing.assert_allclose(table["residual"], old["residual"])


@pytest.mark.parametrize("label", ["catalogues/picked", "catalogues/drawn", "arrivals/fronts", "residuals/planet"])
def test_tables_are_exported_with_every_column(project, label, tmp_path):
    in_process("export", store(project, label), tmp_path / "table.parquet")
    table, old = pd.read_parquet(tmp_path / "table.parquet"), opened(project, label)
    assert set(table) == {name for name in old if old[name].dims == ("pick",)}
    assert len(table) == old.sizes["pick"]


def test_rays_and_fields_are_exported(project, tmp_path):
    rays = store(project, "rays/planet")
    in_process("export", rays, tmp_path / "rays.geojson")
    features = json.loads((tmp_path / "rays.geojson").read_text())["features"]
    assert features[0]["geometry"]["coordinates"][0] == pytest.approx([8.05, 46.02, -8000])
    assert "2 rays" in in_process("export", rays, tmp_path / "rays.vtk")
    x, y, z = np.frombuffer((tmp_path / "rays.vtk").read_bytes().partition(b" float\n")[2], ">f4", 3)
    assert np.degrees(np.arctan2(z, np.hypot(x, y))) == pytest.approx(46.02 - 0.1923, abs=1e-3)  # geocentric
    in_process("export", store(project, "fields/box"), tmp_path / "box")
    buffers = sorted(tmp_path.glob("box.P.*.time.buf"))
    assert [path.name.split(".")[2] for path in buffers] == ["NORTH", "WEST"]
    latest = opened(project, "fields/box")["time"].values[0].max()
    assert np.fromfile(buffers[0], "<f4").max() == pytest.approx(latest, rel=0.01)


def test_a_model_is_plotted(project, tmp_path):
    in_process("plot", "rays", "-m", store(project, "models/layers"), "-x", 50, "-o", tmp_path / "rays.svg")
    assert "</svg>" in (tmp_path / "rays.svg").read_text()


def test_the_output_folder_is_run_again(project, tmp_path):
    """One residual set is made again, which is enough to replace stores. The others must be left as they were."""
    copy = shutil.copytree(project, tmp_path / "project")
    today = Project(load_config(copy / "config.yaml"))
    assert not any(today.is_current(*product) for product in today.products())
    whole = yaml.safe_load((copy / "config.yaml").read_text())
    kept = {"models": "layers", "catalogues": "picked", "residuals": "layers"}
    part = {section: {name: whole[section][name]} for section, name in kept.items()} | {"report": False}
    (copy / "config.yaml").write_text(yaml.safe_dump(part))
    done = run(copy / "config.yaml", "--cores", 1)
    assert made(done) == {"models/layers", "catalogues/picked", "arrivals/layers", "residuals/layers"}
    old, new = opened(project, "residuals/layers"), opened(copy, "residuals/layers")
    assert (new.attrs["format_version"], new["flags"].dtype) == (FORMAT_VERSION, np.uint16)
    xr.testing.assert_allclose(new[list(old)], old)
    assert all(line.endswith(": ok") for line in in_process("verify", copy / "results", "--no-inputs").splitlines())


@pytest.mark.parametrize("commit", ["150a3c6"], indirect=True)
def test_a_relocation_and_its_terms_still_serve(project, tmp_path):
    moved, terms = opened(project, "catalogues/moved"), store(project, "station_terms/moved")
    again = raypipe.residuals(moved, store(project, "models/layers"), station_terms=terms)
    np.testing.assert_allclose(again["residual"], moved["residual_after"], atol=1e-4, equal_nan=False)
    for name in ("events.csv", "events.xml"):
        in_process("export", store(project, "events/moved"), tmp_path / name)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "events.csv")["depth_km"], moved["depth_km"], equal_nan=False)
    assert (tmp_path / "events.xml").read_text().count("<event ") == 4
