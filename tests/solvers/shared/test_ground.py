"""One ground in every kind of model: ends are where they are said to be, and no ray leaves the rock."""

import meshio
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import raypipe
from tests.helpers import flagged, local_table, meanings, on_grid, opened, run, write_config

RIMS, ROUND_THE_FLOOR = ((-0.1, -0.05), (0.1, -0.05)), 2 * np.hypot(0.1, 0.05)


def valley_grid(floor_km=0.0):
    x, z = np.linspace(-0.15, 0.15, 121), np.linspace(-0.06, 0.04, 41)
    ground = -0.05 + 0.05 * np.maximum(0, 1 - abs(x) / 0.1)
    vp = np.where(z >= ground[:, None] - 1e-9, 1.0, np.nan)
    return raypipe.load_model(xr.Dataset({"vp": (("x", "z"), vp)}, {"x": x, "z": z + floor_km}))


def valley_mesh():
    top = [(-0.15, -0.05), (-0.1, -0.05), (0, 0), (0.1, -0.05), (0.15, -0.05)]
    points = np.array([*top, *[(x, 0.04) for x, _ in top]])
    cells = [cell for at in range(4) for cell in ((at, at + 1, at + 5), (at + 1, at + 6, at + 5))]
    return raypipe.load_model(meshio.Mesh(points, [("triangle", cells)], point_data={"vp": np.ones(10)}), axes="xz")


@pytest.mark.parametrize("method", ["auto", "bending", "fmm", "fsm"])
def test_a_ray_goes_under_a_valley(method):
    rays = raypipe.trace(valley_grid(), *RIMS, method=method, paths=True)
    assert rays["time"].item() == pytest.approx(ROUND_THE_FLOOR, rel=0.006)
    assert rays["depth_km"].max() > -0.0026


def test_a_valley_in_a_mesh_or_high_in_the_mountains():
    assert raypipe.trace(valley_mesh(), *RIMS)["time"].item() == pytest.approx(ROUND_THE_FLOOR, rel=0.006)
    rims = np.subtract(RIMS, (0, 2))
    assert raypipe.trace(valley_grid(-2), *rims)["time"].item() == pytest.approx(ROUND_THE_FLOOR, rel=0.006)


@pytest.mark.parametrize("method", ["fmm", "fsm"])
def test_a_field_goes_under_a_valley(method):
    field = raypipe.sweep(valley_grid(), RIMS[0], method=method).squeeze()
    far, near = (field.sel(x=x, z=-0.05, method="nearest") for x in (0.1, -0.14))
    assert abs(far["time"] - ROUND_THE_FLOOR) < far["time_error"] < 0.006
    assert near["time"] == pytest.approx(0.04, rel=1e-4)
    assert field["time"].notnull().all()


def test_no_ray_is_shot_across_a_valley():
    rays = raypipe.trace(valley_grid(), *RIMS, method="shooting")
    assert meanings(rays["status"]) == ["not_followed"]
    assert rays["time"].isnull().all()


@pytest.mark.parametrize("method", ["auto", "fsm"])
def test_a_station_just_above_the_ground(method):
    stations = [(0.1, 0, -0.054), (-0.12, 0, -0.054)]
    picks = raypipe.read_catalogue(local_table([(-0.1, 0, -0.05)], stations, [0.2, 0.02]))
    found = raypipe.residuals(picks, valley_grid(), method=method)
    exact = [np.hypot(0.1, 0.05) + np.hypot(0.1, 0.054), np.hypot(0.02, 0.004)]
    np.testing.assert_allclose(found["predicted_time"], exact, rtol=0.01, equal_nan=False)


REGION = {"latitude": np.linspace(39, 41, 9), "longitude": np.linspace(9, 11, 9)}


def picks_between(events, stations, phase="P"):
    """Rows of latitude, longitude and depth."""
    columns = {"event_id": np.arange(len(events)), "station": [f"S{at}" for at in range(len(events))], "phase": phase}
    columns |= dict(zip(("event_latitude", "event_longitude", "event_depth_km"), np.transpose(events), strict=True))
    latitude, longitude, depth = np.transpose(stations)
    columns |= {"station_latitude": latitude, "station_longitude": longitude, "station_elevation_m": -1000 * depth}
    times = {"origin_time": "2020-01-01T00:00:00", "arrival_time": "2020-01-01T00:00:05"}
    return raypipe.read_catalogue(pd.DataFrame(columns | times))


def uniform_models():
    """6 km/s in each kind of model, each of which starts at sea level."""
    sphere = {"flattening": 0}
    corners = np.array([(x, y, z) for x in (-90, 90) for y in (-90, 90) for z in (0, 40)], float)
    nodes = xr.Dataset({name: ("node", values) for name, values in zip("xyz", corners.T, strict=True)})
    on_map = {"projection": "+proj=aeqd +lat_0=40 +lon_0=10 +R=6371000 +units=km"} | sphere
    box = {"x": np.linspace(-90, 90, 7), "y": np.linspace(-90, 90, 7), "z": np.linspace(0, 40, 5)}
    return {
        "radial": raypipe.load_model(xr.Dataset({"depth": ("k", [0, 6371.0]), "vp": ("k", [6.0, 6])}), **sphere),
        "layers": raypipe.load_model(xr.Dataset({"depth_km": ("k", [0.0]), "vp": ("k", [6.0])}), **sphere),
        "sphere": raypipe.load_model(on_grid(lambda z, *_: 6 + 0 * z, depth=box["z"], **REGION), **sphere),
        "box": raypipe.load_model(on_grid(lambda x, *_: 6 + 0 * x, **box), **on_map),
        "mesh": raypipe.load_model(nodes.assign(vp=("node", np.full(8, 6.0))), **on_map),
    }


def check_one_medium(seed, count=60):
    """Distances are from metres to 50 km, and either end is from 3 km above sea level to well under it."""
    random = np.random.default_rng(seed)
    events = random.uniform((39.8, 9.8, -3), (40.2, 10.2, 6), (count, 3))
    stations = events + random.uniform(-0.3, 0.3, (count, 3)) * 10 ** random.uniform(-3, 0, (count, 1))
    stations[:, 2] = random.uniform(-3, 2, count)

    def positions(ends):
        north, east = np.radians(ends[:, :2].T)
        return (6371 - ends[:, 2]) * np.array(
            [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        )

    exact = np.linalg.norm(positions(events) - positions(stations), axis=0) / 6
    for kind, model in uniform_models().items():
        found = raypipe.residuals(picks_between(events, stations), model)
        # A flat model lacks the Earth's curvature, which is worth depth over radius.
        np.testing.assert_allclose(found["predicted_time"], exact, rtol=1e-3, atol=1e-4, err_msg=kind, equal_nan=False)


def test_one_medium_gives_one_time_in_every_kind_of_model():
    check_one_medium(0)


def test_a_station_at_1500_m_in_a_radial_model(tmp_path):
    (tmp_path / "uniform.nd").write_text("0 5.3 2.75 2.7\n6371 5.3 2.75 2.7\n")
    picks = picks_between([(0, 0, 2)] * 2, [(0, np.degrees(5 / 6371), -1.5)] * 2, ["P", "S"])
    found = raypipe.residuals(picks, tmp_path / "uniform.nd", corrections=["elevation"])
    np.testing.assert_allclose(found["predicted_time"], [1.151, 2.219], atol=6e-4, equal_nan=False)
    np.testing.assert_allclose(found["takeoff_angle"], 125.0, atol=0.06, equal_nan=False)
    plane = raypipe.residuals(picks, tmp_path / "uniform.nd", corrections=["elevation"], elevation="plane_wave")
    assert (plane["predicted_time"] < found["predicted_time"] - 0.01).all()


def test_a_source_above_sea_level():
    found = raypipe.residuals(picks_between([(40, 10, -0.7)], [(40, 10, -1.3)]), "ak135")
    assert found["predicted_time"].item() == pytest.approx(0.6 / 5.8, abs=5e-4)


def crust_and_mantle(depth, moho=None):
    """ak135's speeds down to 120 km, to within 0.5%; or with a crust of 6 km/s on a `moho`."""
    shape = (len(depth), 9, 9)
    if moho is None:
        return on_grid(lambda z, *_: np.where(z < 35, 6.0, 8.04), depth=depth, **REGION)
    speeds = np.array([np.full(shape, 6.0), np.full(shape, 8.04)])
    arrays = {"vp": (("layer", "depth", *REGION), speeds), "interface_depth": (("interface", *REGION), moho[None])}
    return xr.Dataset(arrays, {"depth": depth} | REGION)


def test_a_top_above_sea_level_is_kept_on_a_reference():
    model = raypipe.load_model(crust_and_mantle(np.array([-2.0, 0, 10, 20])), reference="ak135", flattening=0)
    stations = [(-1.5, 40, 10), (0, 40, 10)]
    near = raypipe.sample_field(raypipe.sweep(model, (10, 40, 10)), stations)["time"]
    np.testing.assert_allclose(near, [11.5 / 6, 10 / 6], rtol=2e-3, equal_nan=False)
    far = raypipe.sample_field(raypipe.sweep(model, (100, -20, 10)), stations)["time"]
    assert far[0] - far[1] == pytest.approx(1.5 * np.sqrt(1 / 6**2 - (6.8 / 111.2) ** 2), abs=0.005)


@pytest.mark.parametrize("method", ["auto", "perturbation", "fmm"])
def test_a_curved_moho_on_a_reference(method):
    """A steep wave loses time in proportion to the crust that it crosses."""
    moho = 35 + 4 * (REGION["longitude"] - 10) * np.ones((9, 1))
    model = raypipe.load_model(crust_and_mantle(np.linspace(-2, 70, 13), moho), reference="ak135", flattening=0)
    picks = picks_between([(-20, 9.5, 100), (-20, 10.5, 100)], [(40.3, 9.5, 0), (40.3, 10.5, 0)])
    found = raypipe.residuals(picks, model, method=method)
    p = found["slowness"].values[0] / 111.2 if method != "fmm" else 6.8 / 111.2
    per_km = np.sqrt(1 / 6**2 - p**2) - np.sqrt(1 / 8.04**2 - p**2)
    assert np.diff(found["predicted_time"]).item() == pytest.approx(4 * per_km, abs=0.005)


def anomaly(percent, wave="dvp", **settings):
    axes = {
        "depth": [50.0, 200, 600, 1200],
        "latitude": np.arange(-20.0, 21, 10),
        "longitude": np.arange(-10.0, 71, 10),
    }
    return raypipe.load_model(on_grid(lambda z, *_: percent(z), **axes).rename(vp=wave), reference="ak135", **settings)


@pytest.mark.filterwarnings("ignore:the model has no S speeds")
@pytest.mark.parametrize("interpolation", ["cells", "linear", "spline"])
@pytest.mark.parametrize("method", ["auto", "perturbation"])
def test_a_zero_anomaly_delays_nothing(interpolation, method):
    picks = picks_between([(0, 0, 20)] * 3, [(0, 40, 0), (0, 60, 0), (3, 22, 0)], ["P", "SS", "P"])
    found = raypipe.residuals(picks, anomaly(lambda z: 0 * z, interpolation=interpolation), method=method)
    np.testing.assert_allclose(found["anomaly_delay"], 0, atol=0.005, equal_nan=False)


def test_a_cell_reaches_half_way_to_the_next_node():
    model = anomaly(lambda z: -1.0 * (z == 200), interpolation="cells")
    found = raypipe.residuals(picks_between([(0, 0, 500)], [(0, 0.001, 0)]), model, method="perturbation")
    from_400_to_125 = raypipe.residuals(picks_between([(0, 0, 400), (0, 0, 125)], [(0, 0.001, 0)] * 2), "ak135")
    assert found["anomaly_delay"].item() == pytest.approx(
        -np.diff(from_400_to_125["predicted_time"]).item() / 99, rel=0.01
    )


@pytest.mark.parametrize(("wave", "expected"), [("dvp", [False, True, True]), ("dvs", [True, False, True])])
def test_a_wave_without_anomalies_is_flagged(wave, expected):
    picks = picks_between([(0, 0, 20)] * 3, [(0, 40, 0)] * 3, ["P", "S", "ScP"])
    model = raypipe.load_model(anomaly(lambda z: 0 * z - 1, wave).to_dataset())
    with pytest.warns(UserWarning, match="no [PS] speeds of its own") as said:
        found = raypipe.residuals(picks, model, method="perturbation")
    assert len(said) == 1
    assert flagged(found["flags"], "correction_missing").tolist() == expected
    scaled = raypipe.residuals(picks, anomaly(lambda z: 0 * z - 1, wave, vp_vs=1.8), method="perturbation")
    assert not flagged(scaled["flags"], "correction_missing").any()


def test_a_run_warns_once_of_a_wave_without_anomalies(tmp_path):
    anomaly(lambda z: 0 * z - 1).to_dataset().to_zarr(tmp_path / "model.zarr", consolidated=False)
    picks = picks_between([(0, 0, 20)] * 2, [(0, 40, 0)] * 2, ["P", "S"])
    picks.to_dataframe().to_csv(tmp_path / "picks.csv", index=False)
    sections = {"models": {"m": {"source": "model.zarr"}}, "catalogues": {"c": {"picks": "picks.csv"}}}
    config = write_config(
        tmp_path, **sections, residuals={"r": {"catalogue": "c", "model": "m", "method": "perturbation"}}
    )
    assert run(config).stderr.count("no S speeds of its own") == 1
    assert flagged(opened(tmp_path, "residuals/r")["flags"], "correction_missing").tolist() == [False, True]


@pytest.mark.parametrize("speed", ["vs", "vp"])
def test_surface_waves_on_a_shell(speed):
    shell = raypipe.load_model(on_grid(lambda north, _: 3 + 0 * north, **REGION).rename(vp=speed), flattening=0)
    found = raypipe.residuals(picks_between([(39.5, 10, 5)] * 4, [(40.5, 10, 0)] * 4, ["LR", "R1", "Rg", "Lg"]), shell)
    np.testing.assert_allclose(found["predicted_time"], np.radians(6371) / 3, rtol=1e-4, equal_nan=False)


@pytest.mark.slow
def test_the_moho_of_tasmania_by_rays_and_by_sweeps(reference_data):
    folder = reference_data / "teleseismic/tasmania"
    model = raypipe.load_model(folder / "vgrids.in", reference="ak135")
    table = pd.read_csv(folder / "relative_residuals.csv").query("event_id == 'ts0761933'")
    events = table[["event_latitude", "event_longitude", "event_depth_km"]].to_numpy()
    stations = table[["station_latitude", "station_longitude", "station_elevation_m"]].to_numpy() / (1, 1, -1000)
    bent, perturbed, swept = (
        raypipe.residuals(picks_between(events, stations), model, method=each)
        for each in ("auto", "perturbation", "fmm")
    )
    assert np.ptp(bent["anomaly_delay"].values) == pytest.approx(0.3, abs=0.01)
    np.testing.assert_allclose(bent["predicted_time"], perturbed["predicted_time"], atol=0.04, equal_nan=False)
    assert (abs(bent["predicted_time"] - swept["predicted_time"]) < swept["time_error"]).mean() > 0.9
