"""Surface bounces and a distant source's conversions on grids, against the reference rays of the same model."""

import numpy as np
import pytest

import raypipe
from tests.helpers import each_ray, flagged, gradient_time, layers, meanings, on_grid, picks_at

pytestmark = pytest.mark.slow

RAY_METHODS = ("auto", "bending", "pseudo_bending", "shooting")
SOURCE, RECEIVER = (100, 0, 0), (0, 0, 50)


@pytest.fixture(scope="module")
def mantle():
    axes = {"depth": np.arange(0, 1501, 25), "latitude": np.arange(-5, 6), "longitude": np.arange(-5, 56)}
    return raypipe.load_model("ak135", grid=axes)


def radial_time(phase, distance=50, depth=100, model="ak135"):
    return raypipe.travel_times(model, phase, distance_deg=distance, source_depth_km=depth)["time"].values


@pytest.mark.parametrize("method", [*RAY_METHODS, "fmm"])
@pytest.mark.parametrize("phase", ["pP", "sP", "sS", "PP", "SS"])
def test_a_bounce_is_where_time_is_stationary(mantle, phase, method):
    found = raypipe.trace(mantle, SOURCE, RECEIVER, phase=phase, method=method, paths=True)
    # The grid has a cubic where ak135 is linear, which moves SS by 0.03 s.
    assert found["time"].values == pytest.approx(radial_time(phase), abs=0.15 if method == "fmm" else 0.04)
    assert not found["flags"].any()
    assert (found["takeoff_angle"].item() > 90) == phase[0].islower()
    assert found["depth_km"][1:-1].min() == pytest.approx(0, abs=1e-6)
    assert found["path_time"][-1] == pytest.approx(found["time"].item())


def test_the_issued_values_of_pp_in_ak135(mantle):
    times = [raypipe.trace(mantle, SOURCE, RECEIVER, phase=phase)["time"].item() for phase in ("pP", "PP")]
    assert times == pytest.approx([547.93, 639.82], abs=0.01)


def test_shortest_paths_find_a_bounce_within_their_own_error(mantle):
    found = raypipe.trace(mantle, SOURCE, RECEIVER, phase="PP", method="spr")
    assert abs(found["time"].item() - radial_time("PP").item()) < min(found["time_error"].item(), 3)


@pytest.mark.parametrize("method", [*RAY_METHODS, "fmm"])
def test_pp_in_an_oblique_gradient_bounces_off_the_straight_line(method):
    gradient, source, receiver = np.array([0.004, 0.01, 0.08]), (10, 0, 3), (110, 0, 0)
    axes = {"x": np.linspace(0, 120, 13), "y": np.linspace(-30, 30, 7), "z": np.linspace(0, 60, 7)}
    model = on_grid(lambda *at: 4 + np.stack(at, -1) @ gradient, **axes)
    bounce = np.stack(np.meshgrid(np.linspace(40, 90, 1001), np.linspace(-10, 10, 401), [0], indexing="ij"), -1)
    sums = gradient_time(source, bounce, 4, gradient) + gradient_time(bounce, receiver, 4, gradient)
    found = raypipe.trace(model, source, receiver, phase="PP", method=method)
    assert found["time"].item() == pytest.approx(sums.min(axis=1).max(), abs=2e-3)


@pytest.mark.parametrize("method", ["auto", "shooting"])
def test_two_bounces_and_phases_that_do_not_exist(mantle, method):
    found = raypipe.trace(mantle, SOURCE, [RECEIVER, (0, 0, 30)], phase="PPP", method=method)
    np.testing.assert_allclose(found["time"], radial_time("PPP", [50, 30]), atol=0.01)
    assert found["time"].notnull().values.tolist() == [True, False]
    assert np.isnan(radial_time("PS"))
    assert raypipe.trace(mantle, SOURCE, RECEIVER, phase="PS", method=method)["time"].isnull()


def test_what_a_sweep_cannot_follow_is_refused(mantle):
    with pytest.raises(raypipe.InputError, match="one bounce"):
        raypipe.trace(mantle, SOURCE, RECEIVER, phase="PPP", method="fmm")
    with pytest.raises(raypipe.InputError, match="has no field"):
        raypipe.sweep(mantle, SOURCE, phase="PP")
    assert meanings(raypipe.trace(mantle, (10, 0, 0), (0, 0, 5), phase="Pms")["status"]) == ["not_followed"]


def test_the_field_of_a_depth_phase_never_has_the_direct_wave(mantle):
    field = raypipe.sweep(mantle, SOURCE, phase="pP").isel(depth=0).sel(latitude=0)
    assert field["time"].sel(longitude=[0, 2]).isnull().all()
    far = field.sel(longitude=[40, 50])
    assert (np.abs(far["time"] - radial_time("pP", [40, 50])) < np.minimum(far["time_error"], 1)).all()


@pytest.mark.parametrize("method", ["auto", "shooting", "fmm"])
def test_a_buried_receiver_hears_the_image_of_its_source(method):
    model = on_grid(lambda x, z: 5, x=np.linspace(0, 40, 21), z=np.linspace(0, 20, 11))
    found = raypipe.trace(model, (10, 6), [(30, 4), (10, 9), (30, 0)], phase="pP", method=method)
    np.testing.assert_allclose(found["time"], [np.hypot(20, 10) / 5, 3, np.nan], atol=2e-3)


def test_a_wavefront_does_not_take_the_direct_wave_for_a_bounce():
    model = on_grid(lambda x, z: 4 + 0.1 * z, x=np.linspace(0, 100, 21), z=np.linspace(0, 50, 11))
    found = raypipe.wavefronts(model, (5, 0), [(85, 0)], phase="PP")["time"].dropna("arrival")
    np.testing.assert_allclose(found, [[2 * gradient_time((5, 0), (45, 0), 4, [0, 0.1])]], atol=5e-3)


def test_a_grid_that_reaches_into_the_air_bounces_at_sea_level():
    axes = {"depth": np.arange(-5, 801, 23), "latitude": [-2, 2], "longitude": np.arange(-2, 34, 2)}
    model = raypipe.load_model("ak135", grid=axes)
    event = {"event_latitude": 0.0, "event_longitude": 0.0, "event_depth_km": 100.0}
    picks = picks_at(
        phase=["pP", "P"], station_latitude=0.0, station_longitude=28.0, station_elevation_m=1200.0, **event
    )
    found, radial = (raypipe.residuals(picks, each) for each in (model, "ak135"))
    np.testing.assert_allclose(found["predicted_time"], radial["predicted_time"], atol=0.03, equal_nan=False)
    assert flagged(found["flags"], "correction_missing").tolist() == [True, False]
    (ray,) = each_ray(raypipe.trace(model, SOURCE, (0, 0, 28), phase="pP", paths=True))
    assert ray["depth_km"].min() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("phase", "time"), [("Pms", 611.05), ("Smp", 1094.97), ("PPvms", 621.71), ("PP", 739.00), ("pP", 609.89)]
)
def test_a_distant_sources_last_legs_are_swept(phase, time):
    axes = {"depth": np.arange(0, 101, 2.5), "latitude": np.linspace(-3, 3, 31), "longitude": np.linspace(57, 63, 61)}
    field = raypipe.sweep(raypipe.load_model("iasp91", grid=axes), (10, 0, 0), phase=phase, reference="iasp91")
    line = field["time"].isel(depth=0, latitude=15)
    assert line[30] == pytest.approx(time, abs=0.01)
    np.testing.assert_allclose(line, radial_time(phase, axes["longitude"], 10, "iasp91"), atol=0.01, equal_nan=False)


def test_a_distant_phase_needs_its_interface_and_ends_at_its_shadow():
    axes = {"depth": np.arange(0, 101, 10), "latitude": np.linspace(-2, 2, 9), "longitude": np.linspace(57, 66, 19)}
    with pytest.raises(raypipe.InputError, match="needs a surface at 35 km"):
        raypipe.sweep(on_grid(lambda *_: 7, **axes).assign(vs=4.0), (10, 0, 0), phase="Pms", reference="iasp91")
    field = raypipe.sweep(raypipe.load_model("iasp91", grid=axes), (10, 0, 0), phase="SKSac", reference="iasp91")
    exact = radial_time("SKSac", axes["longitude"], 10, "iasp91")
    assert 0 < np.isnan(exact).sum() < len(exact)
    line = field.isel(depth=0, latitude=4)
    assert line["time"][np.isnan(exact)].isnull().all()
    assert line["time"][-5:].notnull().all()
    np.testing.assert_allclose(line["time"][-5:], exact[-5:], atol=0.05)


def test_flat_layers_do_not_take_the_direct_wave_for_a_bounce():
    gradient = layers(depth_km=[0], vp=[4], vp_gradient=[0.1])
    found = raypipe.travel_times(gradient, "PP", distance_km=80, receiver_depth_km=[0, 1e-3])["time"]
    np.testing.assert_allclose(found, 2 * gradient_time((0, 0), (40, 0), 4, [0, 0.1]), atol=1e-3)
    uniform = layers(depth_km=[0], vp=[5])
    found = raypipe.travel_times(uniform, "pP", distance_km=20, source_depth_km=6, receiver_depth_km=[4, 0])["time"]
    np.testing.assert_allclose(found, [np.hypot(20, 10) / 5, np.nan])
