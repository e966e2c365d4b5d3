import numpy as np
import pytest
import xarray as xr

import raypipe
from raypipe.solvers.sweeps.pairs.solver import SweptPairs
from raypipe.solvers.two_point.survey import Survey
from tests.helpers import each_ray, flagged, gradient_time, layers, meanings, on_grid, on_sphere, two_layers

AXIS, OBLIQUE = np.linspace(0, 100, 11), np.array([0.01, -0.008, 0.04])
METHODS = {"shooting": 1e-4, "false_position": 1e-4, "bending": 1e-4, "auto": 1e-4, "pseudo_bending": 5e-3}


def oblique():
    return on_grid(lambda *at: 4 + np.stack(at, -1) @ OBLIQUE, x=AXIS, y=AXIS, z=AXIS).assign(qp=200.0)


def spiral():
    """Julian & Gubbins' equation 14."""
    return on_grid(lambda x, z: np.abs((x + 1j * z) ** 2 - 1), x=np.linspace(-0.8, 0.8, 81), z=np.linspace(-1, 1, 101))


@pytest.mark.parametrize("method", METHODS)
def test_an_oblique_gradient_has_its_closed_form(method, random):
    sources, receivers = random.uniform(20, 75, (4, 3)).repeat(10, axis=0), random.uniform(20, 75, (40, 3))
    receivers[0], receivers[1, :2], receivers[2, 2] = sources[0], sources[1, :2], 0
    found = raypipe.trace(oblique(), sources, receivers, method=method, paths=True)
    exact = gradient_time(sources, receivers, 4, OBLIQUE)
    np.testing.assert_allclose(found["time"], exact, atol=METHODS[method])
    assert not found["flags"].any()
    size, speeds = np.linalg.norm(OBLIQUE), (4 + sources @ OBLIQUE) * (4 + receivers @ OBLIQUE)
    np.testing.assert_allclose(found["spreading"][1:], (speeds * np.sinh(size * exact) / size)[1:], rtol=2e-3)
    np.testing.assert_allclose(found["t_star"][1:], exact[1:] / 200, rtol=1e-3)
    differences = [(gradient_time(sources + step, receivers, 4, OBLIQUE) - exact) / 1e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(found["dt_dsource"][1:], np.transpose(differences)[1:], atol=20 * METHODS[method])
    for ray, source, receiver in zip(each_ray(found), sources, receivers, strict=True):
        points = ray[["x_km", "y_km", "depth_km"]].to_array().values.T
        np.testing.assert_allclose(points[[0, -1]], [source, receiver], atol=1e-9)
        np.testing.assert_allclose(ray["path_time"], gradient_time(source, points, 4, OBLIQUE), atol=5e-3)


@pytest.mark.parametrize("method", METHODS)
def test_julian_and_gubbins_spiral_medium(method, random):
    sources, receivers = random.uniform(-0.55, 0.55, (2, 30, 2))
    sources[:] = sources[0] if method == "auto" else sources
    exact = np.abs(np.arctanh(receivers @ [1, 1j]) - np.arctanh(sources @ [1, 1j]))
    np.testing.assert_allclose(
        raypipe.trace(spiral(), sources, receivers, method=method)["time"], exact, atol=METHODS[method]
    )


@pytest.mark.parametrize("method", METHODS)
def test_spherical_grids_and_the_shell(method, random):
    gradient = -0.004 * on_sphere(0, 70, 180) / 6371
    axes = {
        "depth": np.linspace(0, 600, 13),
        "latitude": np.linspace(65, 75, 21),
        "longitude": np.linspace(165, 195, 31),
    }
    receivers = random.uniform((0, 67, -190), (200, 73, -170), (10, 3))
    found = raypipe.trace(
        on_grid(lambda *at: 31 + on_sphere(*at) @ gradient, **axes), (100, 70, 175), receivers, method=method
    )
    np.testing.assert_allclose(
        found["time"],
        gradient_time(on_sphere(100, 70, 175), on_sphere(*receivers.T), 31, gradient),
        atol=2 * METHODS[method],
    )
    globe = on_grid(lambda *_: 4, latitude=np.arange(-88, 90, 4), longitude=np.arange(0, 360, 4))
    found = raypipe.trace(globe, (60, 10), [(70, 190), (-20, -40)], method=method)
    angle = np.arccos(on_sphere(0, [70, -20], [190, -40]) @ on_sphere(0, 60, 10) / 6371**2)
    np.testing.assert_allclose(found["time"], angle * 6371 / 4, atol=0.02)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("phase", "flat", "farthest"), [("P", "P", 190), ("Pv2S", "Pv30S", 60), ("sPv1P", "sPv12P", 30)]
)
def test_interfaces_against_the_layered_solver(method, phase, flat, farthest):
    crust = layers(depth_km=[0, 12, 30], vp=[5.5, 6.4, 7.9], vs=[3.2, 3.7, 4.5], vp_gradient=[0.02, 0.01, 0.01])
    grid = raypipe.load_model(crust, grid={"x": np.linspace(0, 200, 21), "y": [-50, 50], "z": np.linspace(0, 60, 13)})
    receivers = np.linspace(5, farthest, 25)[:, None] * (1, 0.1, 0)
    exact, found = (
        raypipe.trace(crust, (1, 0, 8), receivers, phase=flat),
        raypipe.trace(grid, (1, 0, 8), receivers, phase=phase, method=method),
    )
    np.testing.assert_allclose(found["time"], exact["time"], atol=2 * METHODS[method], equal_nan=False)
    if method != "pseudo_bending":
        np.testing.assert_allclose(found["takeoff_angle"], exact["takeoff_angle"], atol=0.05, equal_nan=False)
        np.testing.assert_allclose(found["spreading"], exact["spreading"], rtol=0.02, equal_nan=False)


@pytest.mark.parametrize("phase", ["P", "Pv1P", "P1S"])
def test_paraxial_spreading_matches_finite_differences_across_a_curved_interface(phase):
    depth = 40 + 4 * np.sin(AXIS / 25)[:, None] * np.cos(AXIS / 30)
    speeds = oblique()["vp"] * xr.DataArray([1, 1.2], dims="layer")
    model = xr.Dataset({"vp": speeds, "vs": speeds / 1.7, "interface_depth": (("x", "y"), depth)})
    source, nudge = (40, 45, 10), 1e-3
    fan = raypipe.shoot(
        model,
        source,
        takeoff_angle=20 + np.array([0, nudge, 0]),
        azimuth=70 + np.array([0, 0, nudge]),
        phase=phase,
        max_time_s=11,
    )
    ends = np.array([ray[["x_km", "y_km", "depth_km"]].to_array()[:, -1] for ray in each_ray(fan)])
    area = np.linalg.norm(np.cross(ends[1] - ends[0], ends[2] - ends[0])) / (
        np.radians(nudge) ** 2 * np.sin(np.radians(20))
    )
    assert fan["spreading"][0].item() == pytest.approx((4 + OBLIQUE @ source) * np.sqrt(area), rel=1e-3)


def test_a_fan_ends_on_the_grids_faces():
    fan = raypipe.shoot(oblique(), (50, 50, 20), takeoff_angle=np.linspace(0, 180, 7), azimuth=30)
    ends = np.array([ray[["x_km", "y_km", "depth_km"]].to_array()[:, -1] for ray in each_ray(fan)])
    np.testing.assert_allclose(np.abs(ends - 50).max(axis=1), 50, atol=1e-6)
    np.testing.assert_allclose(fan["time"], gradient_time((50, 50, 20), ends, 4, OBLIQUE), atol=1e-5)


def test_auto_gives_a_head_wave_and_says_that_it_is_no_ray():
    model = two_layers(lambda x: 1 + 0 * x, (2, 1), (6, 3), x=np.linspace(0, 20, 21), z=np.linspace(0, 4, 5))
    model = model.to_dataset().assign(vp=lambda data: data["vp"] - 0.1 * (data["z"] - 1) * (data["layer"] == 1))
    found = raypipe.trace(model, (0, 0), [(20, 0), (2, 0), (25, 0)])
    np.testing.assert_allclose(found["time"], [4.27614, 1, np.nan], atol=1e-4)
    assert flagged(found["flags"], "diffracted").tolist() == [True, False, False]
    assert meanings(found["status"]) == ["ok", "ok", "outside_model"]


def test_auto_goes_round_a_slow_body_that_traps_bending():
    model = on_grid(
        lambda x, z: 5 - 3 * np.exp(-((x - 50) ** 2 + (z - 50) ** 2) / 150),
        x=np.linspace(0, 100, 51),
        z=np.linspace(0, 100, 51),
    )
    receivers = np.column_stack([np.full(21, 95), np.linspace(40, 60, 21)])
    swept = raypipe.sample_field(raypipe.sweep(raypipe.load_model(model, resample_km=0.25), (5, 50)), receivers)
    np.testing.assert_allclose(
        raypipe.trace(model, (5, 50), receivers)["time"], swept["time"], atol=3e-3, equal_nan=False
    )


@pytest.mark.parametrize("method", ["fmm", "spr", "auto"])
def test_sweeping_from_the_receiver_gives_the_same_reflection(method):
    model = two_layers(lambda x: 20 + 0.2 * x, x=np.linspace(0, 60, 121), z=np.linspace(0, 40, 81))
    sources = np.array([(10, 2), (20, 5), (30, 9)])
    backward = raypipe.trace(model, sources, (40, 0), phase="Pv1S", method=method, paths=True)
    exact = raypipe.trace(model, sources, (40, 0), phase="Pv1S", method="shooting")
    np.testing.assert_allclose(
        backward["time"], exact["time"], atol=1e-4 if method == "auto" else 0.06, equal_nan=False
    )
    for ray, source in zip(each_ray(backward), sources, strict=True):
        assert (ray["x_km"][0], ray["wave"][0], ray["wave"][-1]) == (source[0], 0, 1)
        assert np.abs(ray["depth_km"] - 20 - 0.2 * ray["x_km"]).min() < 1e-6


def test_a_survey_finds_the_quicker_valley_without_a_sweep(monkeypatch):
    """A slow lens lies across the straight way, and nearer to one side, so the way round the other is the quicker."""
    axes = {"x": np.arange(0, 121.0, 5), "y": np.arange(-50, 51.0, 5), "z": np.arange(0, 41.0, 5)}
    model = raypipe.load_model(on_grid(lambda x, y, z: 6 - 0.9 * np.exp(-((x - 60) ** 2 + (y - 1) ** 2) / 200), **axes))
    ends = (5, 0, 20), [(115, 0, 20), (115, 3, 20), (110, 9, 5)]
    monkeypatch.setattr(Survey, "is_worth_trying", False)
    swept = raypipe.trace(model, *ends, paths=True)
    monkeypatch.undo()
    monkeypatch.delattr(SweptPairs, "once")
    surveyed = raypipe.trace(model, *ends, paths=True)
    np.testing.assert_allclose(surveyed["time"], swept["time"], atol=2e-4, equal_nan=False)
    np.testing.assert_allclose(surveyed["takeoff_azimuth"], swept["takeoff_azimuth"], atol=0.1, equal_nan=False)


def test_no_survey_is_trusted_beside_a_thin_fast_dike():
    axes = {"x": np.arange(0, 101.0, 2), "y": np.arange(-30, 31.0, 2), "z": np.arange(0, 11.0, 2)}
    model = raypipe.load_model(on_grid(lambda x, y, z: 4 + 2 * (y == 14), **axes), interpolation="linear")
    assert raypipe.trace(model, (0, 0, 4), (100, 0, 4))["time"].item() < 100 / 6 + 28 * 5**0.5 / 12
