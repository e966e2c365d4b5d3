"""Air, the sea floor, interfaces, layers that pinch out, holes, poles and antipodes, by every method."""

import numpy as np
import pytest
import xarray as xr

import raypipe
from benchmarks.cross_check import Sample, along_own_path, swept
from benchmarks.real_models import REAL_MODELS, crust1, parkfield, parkfield_picks
from tests.helpers import flagged, layers, meanings, nodes_of, on_grid, on_sphere, two_layers

pytestmark = pytest.mark.slow

METHODS = ("auto", "bending", "pseudo_bending", "shooting", "fmm", "spr")
SECTION = {"x": np.arange(31.0), "z": np.arange(21.0)}


@pytest.fixture(scope="module", params=["level", "curved"])
def sea(request):
    if request.param == "level":
        return raypipe.load_model(layers(depth_km=[0, 4], vp=[1.5, 5.8], vs=[0, 3.36]), grid=SECTION)
    return two_layers(lambda x: 4 + 0.0 * x, (1.5, 0), (5.8, 3.36), **SECTION)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("phase", "time"), [("P", 3.932), ("S", 6.787)])
def test_to_and_from_the_sea_floor(sea, method, phase, time):
    found = raypipe.trace(sea, [(0, 10), (22, 4), (0, 10)], [(22, 4), (0, 10), (22, 2)], phase=phase, method=method)
    np.testing.assert_allclose(found["time"][:2], time, atol=5e-3 if method == "spr" else 1e-3)
    np.testing.assert_allclose(found["incidence_angle"][0], np.degrees(np.arctan2(22, 6)), atol=2)
    assert meanings(found["status"])[2] == ("ok" if phase == "P" else "no_such_ray")
    if method in ("fmm", "spr"):
        for source, node in (((0, 10), (22, -17)), ((22, 4), (0, -11))):
            assert raypipe.sweep(sea, source, phase=phase, method=method)["time"][node] == pytest.approx(time, abs=5e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_receiver_on_a_dipping_sea_floor(method):
    model = two_layers(lambda x: 2.3 + 0.1 * x, (1.5, 0), (5.8, 3.36), **SECTION)
    for phase, speed in (("P", 5.8), ("S", 3.36)):
        found = raypipe.trace(model, (0, 10), (22.4, 4.54), phase=phase, method=method)
        assert found["time"].item() == pytest.approx(np.hypot(22.4, 5.46) / speed, rel=1e-3)


@pytest.mark.parametrize("method", ["fmm", "spr"])
def test_a_head_wave_runs_on_its_interface(method):
    crust = layers(depth_km=[0, 1], vp=[2, 6])
    model = raypipe.load_model(crust, grid={"x": np.linspace(0, 20, 101), "z": np.linspace(0, 3, 16)})
    assert raypipe.sweep(model, (0, 0), method=method)["time"][-1, 0] == pytest.approx(4.276, abs=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_a_station_in_the_air_over_delphs_model(reference_data, method):
    model = REAL_MODELS["Delph"].load(reference_data)
    found = raypipe.trace(model, (12, 45.8, -122.3), (-2.877, 46.87, -121.73), phase="S", method=method)
    assert found["time"].item() == pytest.approx(35.9, abs=0.35 if method in ("shooting", "spr") else 0.1)


def test_air_is_filled_and_stays_air_when_resampled():
    axes = {"x": np.arange(21.0), "z": np.arange(-3.0, 10)}
    model = raypipe.load_model(on_grid(lambda x, z: np.where(z < -x / 10, np.nan, 4), **axes), resample_km=0.5)
    assert model.to_dataset()["vp"][0, 0] == 0
    assert raypipe.sweep(model, (2, -2.5))["time"].sel(x=20, z=5) == pytest.approx(np.hypot(18, 7.5) / 4, abs=1e-3)


@pytest.mark.parametrize("method", ["auto", "fmm"])
def test_a_ray_goes_round_a_wall_and_not_through_it(method):
    axis = np.linspace(0, 20, 201)
    model = on_grid(lambda x, z: np.where((np.abs(x - 10) < 0.05) & (z < 9.95), np.nan, 1), x=axis, z=axis)
    found = raypipe.trace(model, (0, 0), [(20, 0), (10, 5)], method=method)
    assert found["time"][0] == pytest.approx(2 * np.hypot(10, 10), rel=5e-3)
    assert meanings(found["status"]) == ["ok", "no_such_ray"]
    assert method != "auto" or flagged(found["flags"], "diffracted")[0]
    for blocked in ("bending", "shooting"):
        assert raypipe.trace(model, (0, 0), (20, 0), method=blocked)["time"].isnull()


@pytest.mark.parametrize("method", ["auto", "bending", "shooting", "fmm"])
def test_no_wave_runs_in_a_layer_that_has_pinched_out(method):
    thickness = np.maximum(SECTION["x"] - 25, 0)
    interfaces = (("interface", "x"), np.array([5 + 0 * thickness, 5 + thickness]))
    model = xr.Dataset({"vp": ("layer", [3.0, 8.0, 3.0]), "interface_depth": interfaces}, SECTION)
    found = raypipe.trace(model, (0, 4), [(20, 4), (18, 9)], method=method)
    np.testing.assert_allclose(found["time"], [20 / 3, np.hypot(18, 5) / 3], atol=1e-3)


def test_bending_converges_in_the_nine_layers_of_crust1(reference_data, random):
    model = crust1(reference_data)
    sample = Sample(model, "P", np.tile((10, 38, -115), (20, 1)), random.uniform((0, 33, -122), (0, 45, -108), (20, 3)))
    found, fine = sample.trace(), swept(sample, 2_000_000)
    assert sample.trace("bending")["time"].notnull().all()
    np.testing.assert_allclose(found["time"], fine, rtol=3e-3, equal_nan=False)
    assert not flagged(found["flags"], "tolerance_missed").any()


def test_a_sweep_on_coarse_nodes_owns_up_to_its_error(reference_data):
    axes = {"depth": np.arange(0, 2801, 100), "latitude": np.arange(-90, 91, 4), "longitude": np.arange(-180, 180, 4)}
    globe, latitudes = raypipe.load_model("ak135", grid=axes), np.array([14, 42, 62, 90])
    crust, stations = crust1(reference_data), [(0, 40.5, -110.5), (0, 43.5, -120.5), (0, 36.5, -116.5)]
    radial = raypipe.travel_times("ak135", distance_deg=latitudes - 2, source_depth_km=10)["time"]
    cases = [
        (globe, (10, 2, 0), latitudes[:, None] * (0, 1, 0), radial),
        (crust, (10, 38, -115), stations, raypipe.trace(crust, (10, 38, -115), stations)["time"]),
    ]
    for model, source, receivers, exact in cases:
        coarse = raypipe.sample_field(raypipe.sweep(model, source), receivers)
        assert flagged(coarse["flags"], "tolerance_missed").all()
        assert (np.abs(coarse["time"] - exact) < 1.5 * coarse["time_error"]).all()
        refined = raypipe.trace(model, source, receivers, method="fmm")
        np.testing.assert_allclose(refined["time"], exact, rtol=3e-3)
        assert (np.abs(refined["time"] - exact) < 1.5 * refined["time_error"]).all()


def test_a_sweep_refines_itself_to_a_tolerance():
    model = on_grid(lambda x, z: 2 + 0.3 * z, x=np.linspace(0, 40, 21), z=np.linspace(0, 40, 21))
    exact = 2 / 0.3 * np.arcsinh(0.3 * np.linspace(0, 40, 21) / 4)
    for tolerance, most in ((None, 0.5), (2e-3, 2e-3)):
        surface = raypipe.sweep(model, (0, 0), tolerance_s=tolerance).isel(z=0)
        assert (np.abs(surface["time"] - exact) <= surface["time_error"] + 1e-6).all()
        assert surface["time_error"].max() < most
        assert surface["flags"].any() == (tolerance is None)


@pytest.mark.parametrize("source", [(0, 0), (90, 0), (30, 20)])
def test_the_poles_and_the_antipode_of_a_shell(source):
    shell = on_grid(lambda *_: 4, latitude=np.arange(-90, 91.0), longitude=np.arange(-180, 180.0))
    field = raypipe.sweep(shell, source)
    cosine = on_sphere(0, *np.moveaxis(nodes_of(field), -1, 0)) @ on_sphere(0, *source) / 6371**2
    np.testing.assert_allclose(field["time"], np.arccos(np.clip(cosine, -1, 1)) * 6371 / 4, atol=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_rays_to_a_pole_and_to_the_antipode(method):
    shell = on_grid(lambda *_: 4, latitude=np.arange(-90, 91.0, 3), longitude=np.arange(-180, 180.0, 3))
    found = raypipe.trace(shell, (0, 0), [(90, 77), (0, 180)], method=method)
    np.testing.assert_allclose(found["time"], [2501.89, 5003.77], atol=0.02, rtol=3e-3 * (method == "spr"))


@pytest.mark.parametrize("interpolation", ["spline", "linear"])
@pytest.mark.parametrize("method", METHODS)
def test_parkfields_time_is_that_of_its_own_path(reference_data, interpolation, method):
    model = parkfield(reference_data, interpolation=interpolation)
    found = raypipe.trace(model, (0, 0, 9), (10, 10, 0), method=method, paths=True)
    assert found["time"].item() == pytest.approx(3.58, abs=0.02)
    assert along_own_path(model, found) == pytest.approx(found["time"].values, abs=1e-3)


def test_parkfields_own_picks(reference_data, random):
    picks = parkfield_picks(reference_data)
    picks = picks.isel(pick=random.choice(picks.sizes["pick"], 150, replace=False))
    spline, linear = (parkfield(reference_data, interpolation=each) for each in ("spline", "linear"))
    bent = raypipe.residuals(picks, linear, method="bending")
    for found in (raypipe.residuals(picks, spline, method="bending"), bent):
        assert found["residual"].notnull().all()
        assert np.abs(found["residual"]).median() < 0.15
    with_ray = picks.isel(pick=~flagged(bent["flags"], "diffracted") & (bent["distance_km"].values < 60))
    for method in ("shooting", "pseudo_bending"):
        assert raypipe.residuals(with_ray, linear, method=method)["residual"].isnull().mean() < 0.02


def test_spreading_counts_the_kinks_of_a_trilinear_model():
    depth, speed = np.array([0, 5, 12, 40.0]), np.array([3, 4.5, 5.2, 6.6])
    crust = layers(depth_km=depth[:3], vp=speed[:3], vp_gradient=np.diff(speed) / np.diff(depth))
    data = on_grid(lambda x, z: np.interp(z, depth, speed), x=np.array([0, 120.0]), z=depth)
    model, offsets = raypipe.load_model(data, interpolation="linear"), np.array([45, 60, 100.0])
    exact = raypipe.travel_times(crust, distance_km=offsets, amplitudes=True)
    for method in ("shooting", "bending"):
        found = raypipe.trace(model, (0, 0), offsets[:, None] * (1, 0), method=method)
        np.testing.assert_allclose(found["time"], exact["time"], atol=2e-4, equal_nan=False)
        np.testing.assert_allclose(found["spreading"], exact["spreading"], rtol=0.03, equal_nan=False)


def test_no_ray_is_passed_off_in_a_model_of_blocks():
    blocks = on_grid(lambda x, z: np.where(z < 1, 2, 6), x=np.arange(21.0), z=[0, 0.5, 1.5, 2.5])
    model = raypipe.load_model(blocks, interpolation="cells")
    assert raypipe.trace(model, (0, 0), (20, 0))["time"].item() == pytest.approx(4.276, rel=5e-3)
    assert meanings(raypipe.trace(model, (0, 0), (20, 0), method="shooting")["status"]) == ["not_followed"]


def test_a_path_along_a_side_of_the_grid_is_no_ray():
    axis = np.linspace(0, 40, 9)
    model = on_grid(lambda x, y, z: 5 - 0.05 * y, x=axis, y=axis, z=axis)
    found = raypipe.trace(model, (0, 0, 20), (40, 0, 20))
    assert found["time"].item() == pytest.approx(8, abs=1e-4)
    assert flagged(found["flags"], "diffracted").all()
