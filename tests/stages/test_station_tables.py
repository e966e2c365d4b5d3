"""Residual sets that are looked up in station tables."""

import shutil

import numpy as np
import xarray as xr

import raypipe
from tests.helpers import gradient_time, local_table, made, on_grid, run, write_config


def test_tables_are_swept_once_and_shared(tmp_path, random):
    on_grid(lambda x, z: 4 + 0.05 * z, x=np.arange(0, 81.0, 4), z=np.arange(0, 41.0, 4)).to_netcdf(tmp_path / "grid.nc")
    stations = np.array([(5, 0, 0), (33.3, 0, 0), (70, 0, 1.5), (51, 0, 0)])

    def write_picks(name, count, stations):
        events = random.uniform((0, 0, 1), (80, 0, 15), (count, 3))
        seconds = gradient_time(events[:, None], stations, 4, np.array([0, 0, 0.05])).ravel()
        local_table(events, stations, seconds).to_csv(tmp_path / f"{name}.csv", index=False)

    def run_sets(*names, **cluster):
        sets = {name: {"catalogue": name, "model": "grid", "method": "fsm", "rays": name == "first"} for name in names}
        catalogues = {name: {"picks": f"{name}.csv"} for name in names}
        sections = {"catalogues": catalogues, "residuals": sets, "cluster": cluster}
        return run(write_config(tmp_path, models={"grid": {"source": "grid.nc"}}, **sections))

    write_picks("first", 30, stations[:3])
    assert "3 of 3 tables are to be swept" in run_sets("first", chunk_size=17).stderr
    stored = xr.open_zarr(tmp_path / "results/residuals/first.zarr").load()
    np.testing.assert_allclose(stored["residual"], 0, atol=5e-4)
    in_memory = raypipe.residuals(raypipe.read_catalogue(tmp_path / "first.csv"), tmp_path / "grid.nc", method="fsm")
    np.testing.assert_array_equal(stored["predicted_time"], in_memory["predicted_time"])
    assert xr.open_zarr(tmp_path / "results/station_tables/first.zarr")["x"].values.tolist() == [5, 33.3, 70]
    assert (xr.open_zarr(tmp_path / "results/rays/first.zarr")["point_count"] > 0).all()
    cache = tmp_path / "results/.raypipe/station_tables"
    dates = {path: path.stat().st_mtime_ns for path in cache.rglob("*.npy")}
    assert len(dates) == 3

    write_picks("second", 300, stations)
    done = run_sets("first", "second")
    assert "1 of 4 tables are to be swept" in done.stderr
    assert "arrivals/first" not in made(done)
    assert all(path.stat().st_mtime_ns == date for path, date in dates.items())

    # A table that is lost or cut short is swept again.
    one, other, _ = dates
    one.unlink()
    other.write_bytes(other.read_bytes()[:5000])
    shutil.rmtree(tmp_path / "results/arrivals/first.zarr")
    run_sets("first", "second")
    again = xr.open_zarr(tmp_path / "results/arrivals/first.zarr")
    np.testing.assert_array_equal(again["time"] + again["elevation_term"], in_memory["predicted_time"])
