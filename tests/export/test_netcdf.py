"""Every kind of netCDF file that we write passes the IOOS checker of the CF conventions."""

import socket
import tarfile
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from compliance_checker.cf.cf import CF1_11Check
from compliance_checker.suite import CheckSuite

import raypipe
from raypipe.export.netcdf import write_dataset
from raypipe.results.datasets import variable
from raypipe.results.variables import _DECLARED
from tests.helpers import in_process, local_table, run, two_layers, write_config

pytestmark = pytest.mark.slow

STORES = {
    "150a3c6": "catalogues/moved arrivals/fronts residuals/layers rays/planet events/moved station_terms/moved "
    "station_tables/tabled fields/box tomography/cells tables/planet models/layers models/region",
    "4c6629a": "residuals/box",
}


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("the checker went to the network"))


def complaints(path):
    """Whatever the checker requires, recommends or suggests, and any check that it could not finish."""
    suite = CheckSuite()
    suite.checkers = {"cf": CF1_11Check}
    # We have no domain variables, and in release 6.1.0 their check fails by itself on any valid ragged array.
    with suite.load_dataset(str(path)) as file:
        results, errors = suite.run_all(file, ["cf"], skip_checks=["check_domain_variables"])["cf"]
    return [(each.name, each.msgs) for each in results if each.value[0] < each.value[1]] + list(errors.items())


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    for commit in STORES:
        with tarfile.open(Path(__file__).parents[1] / "releases" / commit / "project.tar.xz") as tar:
            tar.extractall(folder / commit, filter="data")
    return lambda label, commit="150a3c6": folder / commit / "project" / "results" / f"{label}.zarr"


def exported(store, folder):
    in_process("export", store, folder / "out.nc")
    return folder / "out.nc"


def test_the_checker_can_fail(released, tmp_path):
    xr.open_zarr(released("rays/planet"))[["status", "time"]].drop_attrs(deep=False).to_netcdf(tmp_path / "plain.nc")
    found = str(complaints(tmp_path / "plain.nc"))
    assert "Conventions" in found and "flag_values" in found


@pytest.mark.parametrize(("commit", "label"), [(key, label) for key in STORES for label in STORES[key].split()])
def test_a_store_passes_and_keeps_its_variables(released, commit, label, tmp_path):
    path = exported(released(label, commit), tmp_path)
    assert complaints(path) == []
    copy = xr.load_dataset(path)
    for name, array in xr.open_zarr(released(label, commit), chunks=None).variables.items():
        values = copy[f"{name}_real"] + 1j * copy[f"{name}_imag"] if array.dtype.kind == "c" else copy[name]
        np.testing.assert_array_equal(values.values.astype(array.dtype), array.values, name)


def test_rays_are_trajectories(released, tmp_path):
    with netCDF4.Dataset(exported(released("rays/planet"), tmp_path)) as file:
        (identifier,) = file.get_variables_by_attributes(cf_role="trajectory_id")
        assert identifier.dimensions == file["point_count"].dimensions
        assert set(file["wave"].coordinates.split()) == {"time", "latitude", "longitude", "depth_km"}


@pytest.mark.parametrize("name", ["planet", "layers", "box", "region"])
def test_a_model_loads_again(released, name, tmp_path):
    store = released(f"models/{name}")
    xr.testing.assert_equal(*(raypipe.load_model(each).to_dataset() for each in (store, exported(store, tmp_path))))


def test_todays_stores_in_local_km_pass(tmp_path):
    picks = local_table([(2, 0, 3)], [(8, 0, 0), (9, 0, 0)], [1.7, 1.9])
    picks.assign(station=["東京", "a b"]).to_csv(tmp_path / "picks.csv", index=False)
    axes = {"x": np.linspace(0, 10, 5), "y": [-1.0, 0, 1], "z": np.linspace(0, 8, 5)}
    two_layers(lambda x: 5 + 0.1 * x, **axes).to_dataset().to_netcdf(tmp_path / "dipping.nc")
    (tmp_path / "layers.csv").write_text("depth_km,vp,vs\n0,4,2\n5,6,3.5\n")
    sections = {
        "models": {"dipping": {"source": "dipping.nc"}, "layers": {"source": "layers.csv"}},
        "catalogues": {"c": {"picks": "picks.csv"}},
        "residuals": {"r": {"catalogue": "c", "model": "layers", "rays": True}},
    }
    run(write_config(tmp_path, **sections))
    for label in ("models/dipping", "residuals/r", "rays/r"):
        assert complaints(exported(tmp_path / "results" / f"{label}.zarr", tmp_path)) == [], label


def test_every_declared_variable_passes(tmp_path):
    write_dataset(
        xr.Dataset({name: variable(name, "row", np.zeros(2, int)) for name in _DECLARED}), tmp_path / "all.nc", "all"
    )
    assert complaints(tmp_path / "all.nc") == []


def test_a_table_of_times_passes_and_is_indexed_by_phase(tmp_path):
    in_process("table", tmp_path / "table.nc", "-p", "P,PKKPbc", "-d", "80,90", "-z", "100")
    assert complaints(tmp_path / "table.nc") == []
    assert xr.load_dataset(tmp_path / "table.nc")["arc_deg"].sel(phase="PKKPbc", distance=80) == pytest.approx(280)
