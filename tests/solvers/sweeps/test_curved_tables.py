"""Station tables under curved interfaces, against closed forms and against rays."""

import numpy as np
import pytest
import xarray as xr

import raypipe
from benchmarks.cross_check import CLOSE
from benchmarks.real_tables import crust1_region, crustal_pairs
from raypipe.solvers.methods import solver_for
from raypipe.solvers.sweeps.tables.conforming import passes
from tests.helpers import each_ray, flagged, meanings, picks_at, two_layers

pytestmark = pytest.mark.slow

SECTION = {"x": np.arange(0, 101.0, 5), "z": np.arange(0, 51.0, 5)}


def layered(vp, interfaces, **axes):
    """Uniform layers, between interfaces whose depths are functions of x and y."""
    x, y = np.meshgrid(axes["x"], axes["y"], indexing="ij")
    depths = ("interface", "x", "y"), [each(x, y) for each in interfaces]
    return raypipe.load_model(xr.Dataset({"vp": ("layer", vp), "interface_depth": depths}, axes))


def assert_close_or_flagged(found, exact, median, most_flagged=0.1):
    part, is_flagged = np.abs(found["time"].values / exact - 1), flagged(found["flags"], "tolerance_missed")
    assert np.median(part) < median
    assert is_flagged.mean() <= most_flagged
    assert (~(part <= CLOSE) & ~is_flagged).mean() <= 0.003


@pytest.mark.parametrize(("slopes", "most_flagged"), [((0.06, -0.03), 0.15), ((0.4, 0.3), 0.2)])
def test_direct_and_head_waves_over_a_dipping_plane(random, slopes, most_flagged):
    """The flags lie along the crossover, where the time has a kink."""
    side, centre = np.arange(0, 101.0, 10), 5 + 50 * np.abs(slopes).sum()
    plane = [lambda x, y: centre + slopes[0] * (x - 50) + slopes[1] * (y - 50)]
    model = layered([4.0, 7.0], plane, x=side, y=side, z=np.array([0.0, 2 * centre]))
    station, events = np.array([31.0, 38, 0]), random.uniform(20, 90, (400, 3))
    events[:, 2] = random.uniform(0, plane[0](*events[:, :2].T))
    normal = np.array([*slopes, -1]) / np.hypot(1, np.hypot(*slopes))
    own, heights = ((each - (50, 50, centre)) @ normal for each in (station, events))
    direct = np.linalg.norm(events - station, axis=1)
    along, critical = np.sqrt(direct**2 - (heights - own) ** 2), np.arcsin(4 / 7)
    head = np.where(along > (own + heights) * np.tan(critical), along / 7 + (own + heights) * np.cos(critical) / 4, 99)
    assert 0.05 < np.mean(head < direct / 4) < 0.95
    found = raypipe.trace(model, events, station, method="fsm")
    assert_close_or_flagged(found, np.minimum(direct / 4, head), median=1e-4, most_flagged=most_flagged)


def test_a_sinusoidal_moho_from_stations_on_it_under_it_and_at_the_edge(random):
    x = np.arange(0, 401.0, 10)
    model = two_layers(lambda x: 32 + 6 * np.sin(x / 20), (6.1, 3.5), (8.0, 4.5), x=x, z=np.arange(0, 81.0, 10))
    stations = np.repeat([(123.4, 0), (0, 0), (400, 12), (200, 32 + 6 * np.sin(10)), (250, 55)], 30, axis=0)
    events = random.uniform(0, (400, 50), stations.shape)
    found, rays = (raypipe.trace(model, events, stations, method=each) for each in ("fsm", "auto"))
    assert_close_or_flagged(found, rays["time"].values, median=1e-4)
    assert np.quantile(np.abs(found["takeoff_angle"] - rays["takeoff_angle"]), 0.9) < 1
    np.testing.assert_allclose(found["time"], rays["time"], atol=0.02)


def test_sediments_thinner_than_a_cell_delay_a_station_by_their_vertical_time(random):
    side = np.arange(0, 1001.0, 100)
    model = layered([0.7, 3.5], [lambda x, y: 0.2 + 1e-5 * (x - 430)], x=side, y=side, z=np.array([0.0, 60]))
    station, events = np.array([430.0, 510, 0]), random.uniform((380, 460, 5), (480, 560, 30), (200, 3))
    offsets = events - station - (0, 0, 0.2)
    distance = np.linalg.norm(offsets, axis=1)
    exact = distance / 3.5 + 0.2 * np.sqrt(1 / 0.7**2 - (1 - (offsets[:, 2] / distance) ** 2) / 3.5**2)
    np.testing.assert_allclose(raypipe.trace(model, events, station, method="fsm")["time"], exact, atol=5e-3)


def test_no_wave_runs_along_a_fast_layer_that_has_pinched_out():
    x = SECTION["x"]
    depths = ("interface", "x"), [5 + 0.02 * x, 5 + 0.02 * x + np.maximum(x - 85, 0) / 5]
    model = raypipe.load_model(xr.Dataset({"vp": ("layer", [4.0, 8, 4]), "interface_depth": depths}, SECTION))
    events = np.array([(70, 0), (70, 6.4), (60, 30)])
    found = raypipe.trace(model, events, (5, 0), method="fsm")
    np.testing.assert_allclose(found["time"], np.linalg.norm(events - (5, 0), axis=1) / 4, rtol=1e-4)


def test_s_reaches_a_sloping_sea_floor_and_not_the_water():
    model = two_layers(lambda x: 2 + 0.05 * x, (1.5, 0.0), (6.0, 3.5), **SECTION)
    events, station = np.array([(80, 6), (60, 20), (50, 1)]), (10, 2.5)
    found = raypipe.trace(model, events, station, phase="S", method="fsm")
    assert meanings(found["status"]) == ["ok", "ok", "no_such_ray"]
    np.testing.assert_allclose(found["time"][:2], np.linalg.norm(events[:2] - station, axis=1) / 3.5, rtol=1e-4)


def test_a_table_does_not_depend_on_the_stations_that_share_its_sweep(random):
    model = two_layers(lambda x: 12 + 3 * np.sin(x / 9), **SECTION)
    stations = random.uniform(0, (100, 20), (18, 2)).repeat(5, axis=0)
    events = random.uniform(0, (100, 30), stations.shape)
    together = raypipe.trace(model, events, stations, method="fsm")
    for rows in (slice(0, 5), slice(70, 85)):
        solver_for.cache_clear()
        xr.testing.assert_equal(
            raypipe.trace(model, events[rows], stations[rows], method="fsm"), together.isel(pair=rows)
        )


def test_picks_by_fast_marching_get_the_same_tables(random):
    model = two_layers(lambda x: 12 + 3 * np.sin(x / 9), **SECTION)
    ends = {"event_x_km": random.uniform(0, 100, 20), "event_depth_km": random.uniform(0, 30, 20), "station_x_km": 7.0}
    picks = picks_at(event_y_km=0.0, station_y_km=0.0, station_elevation_m=0.0, **ends)
    marched, swept = (raypipe.residuals(picks, model, method=each)["residual"] for each in ("fmm", "fsm"))
    np.testing.assert_allclose(marched, swept, rtol=0, equal_nan=False)


def test_a_tolerance_refines_the_grid_and_a_ray_is_traced_back(random):
    model = two_layers(lambda x: 12 + 3 * np.sin(x / 9), **SECTION)
    events = random.uniform((40, 0), (100, 10), (40, 2))
    exact = raypipe.trace(model, events, (5, 0))["time"]
    usual = raypipe.trace(model, events, (5, 0), method="fsm", paths=True)
    fine = raypipe.trace(model, events, (5, 0), method="fsm", tolerance_s=5e-4)
    assert np.median(np.abs(fine["time"] - exact)) < min(5e-4, np.median(np.abs(usual["time"] - exact)) / 2)
    for ray, event, time in zip(each_ray(usual), events, exact.values, strict=True):
        np.testing.assert_allclose(np.column_stack([ray["x_km"], ray["depth_km"]])[[0, -1]], [event, (5, 0)], atol=1e-6)
        assert ray["path_time"][-1] == pytest.approx(time, rel=CLOSE)


def test_a_sweep_that_has_not_settled_is_flagged(monkeypatch):
    monkeypatch.setattr(passes, "_MOST_PASSES", 1)
    monkeypatch.setattr("raypipe.solvers.sweeps.tables.tolerance._USUAL_NODES", 0)
    found = raypipe.trace(two_layers(lambda x: 9 + 0.03 * x, **SECTION), [(60, 3), (90, 20)], (5, 0), method="fsm")
    assert flagged(found["flags"], "tolerance_missed").all()


def test_tibet_against_auto(reference_data, random):
    pairs = crustal_pairs(crust1_region(reference_data, "Tibet"), "S", 1, 80, random)
    found, rays = pairs.trace("fsm"), pairs.trace()
    assert_close_or_flagged(found, rays["time"].values, median=5e-4)
    assert (np.abs(found["time"] - rays["time"]) <= found["time_error"]).mean() > 0.9
