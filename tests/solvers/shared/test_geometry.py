"""One geometry: a radial model on a grid gives the radial residuals, by every method and in station tables."""

import numpy as np
import pyproj
import pytest
import xarray as xr

import raypipe
from tests.helpers import (
    flagged,
    in_process,
    local_table,
    meanings,
    on_grid,
    picks_at,
    run,
    two_layers,
    write_config,
)

pytestmark = pytest.mark.slow


def regional(latitude, **options):
    axes = {"depth": np.arange(0, 151, 10), "latitude": latitude + np.arange(-6, 7), "longitude": np.arange(-18, 19, 2)}
    return raypipe.load_model("ak135", grid=axes, **options)


def picks_round(latitude, count, random):
    """Out to 500 km, at stations from 500 m under the sea to 2,500 m over it."""
    start, heading, metres = np.full(count, latitude), random.uniform(0, 360, count), random.uniform(1e3, 5e5, count)
    east, north, _ = pyproj.Geod(ellps="WGS84").fwd(0 * start, start, heading, metres)
    return picks_at(
        event_latitude=start,
        event_longitude=0.0,
        event_depth_km=random.choice([2.0, 15, 30, 60], count),
        station_latitude=north,
        station_longitude=east,
        station_elevation_m=random.uniform(-500, 2500, count),
        phase=random.choice(["P", "S"], count),
    )


@pytest.mark.parametrize("method", ["auto", "bending", "pseudo_bending", "shooting", "false_position"])
@pytest.mark.parametrize("latitude", [0.0, 45.0, -70.0])
def test_rays_in_ak135_on_a_grid_give_the_radial_residuals(latitude, method, random):
    picks = picks_round(latitude, 30, random)
    found, radial = raypipe.residuals(picks, regional(latitude), method=method), raypipe.residuals(picks, "ak135")
    np.testing.assert_allclose(found["residual"], radial["residual"], atol=5e-3, equal_nan=False)
    np.testing.assert_allclose(
        found["ellipticity_correction"], radial["ellipticity_correction"], atol=2e-3, equal_nan=False
    )


@pytest.mark.parametrize("method", ["fmm", "spr"])
def test_sweeps_add_only_their_own_error(method, random):
    picks = picks_round(45.0, 40, random).assign(event_depth_km=("pick", np.full(40, 15.0)))
    found, radial = raypipe.residuals(picks, regional(45.0), method=method), raypipe.residuals(picks, "ak135")
    assert (np.abs(found["residual"] - radial["residual"]) < 0.02 + found["time_error"]).all()


@pytest.mark.parametrize("method", ["perturbation", "auto", "bending", "pseudo_bending", "shooting", "fmm"])
def test_a_global_model_without_anomalies_gives_one_time(reference_data, method):
    nothing = 0 * xr.open_dataset(reference_data / "models" / "HMSL-P06_dvp.nc").rename(v="dvp")
    ends = {"event_latitude": 30.0, "event_longitude": 0.0, "station_latitude": -30.0, "station_longitude": 0.0}
    picks = picks_at(event_depth_km=100.0, station_elevation_m=0.0, **ends)
    found = raypipe.residuals(picks, raypipe.load_model(nothing, reference="ak135"), method=method)
    assert found["predicted_time"].item() == pytest.approx(593.71, abs=0.05 if method == "fmm" else 0.01)


def test_trace_keeps_its_sphere_unless_told(random):
    picks, model = picks_round(45.0, 10, random).assign(phase=("pick", np.full(10, "P"))), regional(45.0)
    sources = picks[["event_depth_km", "event_latitude", "event_longitude"]].to_array().values.T
    stations = np.column_stack(
        [-picks["station_elevation_m"] / 1000, picks["station_latitude"], picks["station_longitude"]]
    )
    found = raypipe.trace(model, sources, stations, geometry="geographic")
    np.testing.assert_allclose(
        found["time"], raypipe.residuals(picks, model)["predicted_time"], atol=1e-6, equal_nan=False
    )
    on_sphere = raypipe.trace(model, (10, 43, 0), (0, 47, 0))["time"]
    assert on_sphere == pytest.approx(
        raypipe.travel_times("ak135", distance_deg=4, source_depth_km=10)["time"], abs=1e-3
    )
    with pytest.raises(raypipe.InputError, match="'sphere' or 'geographic'"):
        raypipe.trace(model, sources, stations, geometry="flat")


@pytest.mark.parametrize("method", ["auto", "shooting", "fmm"])
def test_a_grid_on_another_planet(method):
    axes = {"depth": np.linspace(0, 300, 7), "latitude": np.linspace(20, 60, 9), "longitude": np.linspace(0, 40, 9)}
    moon = raypipe.load_model(on_grid(lambda *_: 7, **axes), radius_km=1737)
    ends = {"event_latitude": 25.0, "event_longitude": 10.0, "station_latitude": 55.0, "station_longitude": 10.0}
    picks = picks_at(event_depth_km=0.0, station_elevation_m=0.0, **ends)
    found = raypipe.residuals(picks, raypipe.load_model(moon.to_dataset()), method=method)
    assert found["predicted_time"].item() == pytest.approx(2 * 1737 * np.sin(np.radians(15)) / 7, abs=1e-3)


def test_a_bent_ray_has_its_own_angles(reference_data):
    isc = reference_data / "isc"
    pick = raypipe.read_catalogue(isc / "bulletin_2010.isf", isc / "stations_2015.txt").isel(pick=[836])
    model = raypipe.load_model(reference_data / "models" / "HMSL-P06_dvp.nc", reference="ak135")
    found = raypipe.residuals(pick, model, method="bending")
    assert found["takeoff_angle"].item() == pytest.approx(69.3, abs=0.3)
    assert found["slowness"].item() == pytest.approx(12.72, abs=0.01)
    assert found["dt_ddepth"].item() == pytest.approx(-0.044, abs=1e-3)


def test_a_ray_that_enters_a_regional_model_has_its_own_derivatives():
    axes = {"depth": np.linspace(0, 300, 11), "latitude": np.linspace(-8, 8, 17), "longitude": np.linspace(-8, 8, 17)}
    anomaly = on_grid(lambda depth, latitude, longitude: 5 * np.sin(longitude + 2), **axes).rename(vp="dvp")
    model, step = raypipe.load_model(anomaly, reference="ak135"), np.array([0, -1, 1, 0, 0])
    ends = {"event_latitude": 0.0, "event_longitude": 40.0, "station_latitude": 0.0}
    picks = picks_at(event_depth_km=300.0 + step, station_longitude=0.02 * np.roll(step, 2), **ends)
    found = raypipe.residuals(picks, model, method="bending", corrections=False)
    time = found["predicted_time"].values
    assert not flagged(found["flags"], "not_bent").any()
    assert found["dt_ddepth"][0] == pytest.approx((time[2] - time[1]) / 2, abs=1e-4)
    assert found["slowness"][0] == pytest.approx((time[3] - time[4]) / 0.04, abs=0.01)
    assert abs(found["slowness"][0] - raypipe.residuals(picks, "ak135")["slowness"][0]) > 0.1


def test_a_station_over_a_cartesian_grid_is_at_its_true_height(tmp_path):
    axis = np.linspace(0, 30, 31)
    model = on_grid(lambda *_: 5, x=axis, y=axis, z=axis)
    model.to_netcdf(tmp_path / "uniform.nc")
    events, station = np.array([(15, 15, 0), (17, 15, 1), (3, 4, 12), (30, 30, 2)]), np.array([15, 15, -1.5])
    exact = np.linalg.norm(events - station, axis=1) / 5
    local_table(events, [station], exact).to_csv(tmp_path / "picks.csv", index=False)
    (tmp_path / "stations.csv").write_text("station,x_km,y_km,elevation_m\nHIGH,15,15,1500\n")
    sections = {"models": {"m": {"source": "uniform.nc"}}, "fields": {"f": {"model": "m", "sources": "stations.csv"}}}
    run(write_config(tmp_path, **sections))
    np.testing.assert_allclose(
        raypipe.residuals(raypipe.read_catalogue(tmp_path / "picks.csv"), model)["residual"], 0, atol=1e-4
    )
    field = xr.open_zarr(store := tmp_path / "results" / "fields" / "f.zarr").isel(source=0).load()
    sampled = raypipe.sample_field(field, events, paths=True)
    np.testing.assert_allclose(sampled["time"], exact, atol=1e-4)
    np.testing.assert_allclose(
        sampled["path_length_km"][np.cumsum(sampled["point_count"].values) - 1], 5 * exact, rtol=0.01
    )
    in_process("export", store, tmp_path / "net", "--format", "nonlinloc")
    exported = np.fromfile(tmp_path / "net.P.HIGH.time.buf", "<f4").reshape(31, 31, 31)
    np.testing.assert_allclose(exported[tuple(events.T)], exact, atol=1e-4)


def test_a_station_table_on_a_spherical_grid_has_the_times_of_residuals(random):
    axes = {"depth": np.linspace(0, 60, 31), "latitude": np.linspace(59, 61, 81), "longitude": np.linspace(8, 12, 81)}
    model = raypipe.load_model(on_grid(lambda depth, *_: 5.5 + 0.02 * depth, **axes))
    events = random.uniform((10, 59, 8), (30, 61, 12), (20, 3))
    ends = dict(zip(("event_depth_km", "event_latitude", "event_longitude"), events.T, strict=True))
    picks = picks_at(station_latitude=59.2, station_longitude=9.0, station_elevation_m=1500.0, **ends)
    table = raypipe.sweep(model, (-1.5, 59.2, 9), geometry="geographic")
    predicted = raypipe.residuals(picks, model)["predicted_time"]
    np.testing.assert_allclose(raypipe.sample_field(table, events)["time"], predicted, atol=0.01, equal_nan=False)


def test_a_station_is_not_brought_down_through_a_layer():
    model = two_layers(lambda x: 3 + 0 * x, x=np.linspace(0, 40, 9), z=np.linspace(0, 20, 5))
    found = raypipe.trace(model, (0, 1), [(30, 0), (np.nan, 0)], phase="S1P", geometry="geographic")
    assert meanings(found["status"]) == ["not_followed", "missing_coordinate"]
