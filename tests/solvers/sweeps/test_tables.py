"""Station tables, against closed forms and against rays."""

import numpy as np
import pytest
import xarray as xr

import raypipe
from benchmarks.cross_check import CLOSE, samples
from benchmarks.real_models import REAL_MODELS, parkfield, parkfield_picks
from benchmarks.real_tables import at_stations, takeoff_errors
from benchmarks.vector_sweeps import station_picks
from raypipe.solvers.sweeps.tables.grids import in_wide_cells
from raypipe.solvers.sweeps.tables.maker import TableMaker
from tests.helpers import each_ray, flagged, gradient_time, meanings, on_grid, picks_at, two_layers

pytestmark = pytest.mark.slow

SECTION = {"x": np.arange(0, 101.0, 5), "z": np.arange(0, 51.0, 5)}


def turn_deg(one, other):
    return np.abs((one - other + 180) % 360 - 180)


def test_times_derivatives_and_angles_in_a_gradient(random):
    gradient = np.array([0.01, -0.005, 0.05])
    model = on_grid(lambda *at: 4 + np.stack(at, -1) @ gradient, **dict.fromkeys("xyz", np.arange(0, 61.0, 5)))
    events, stations = random.uniform(10, (50, 50, 30), (300, 3)), np.tile([(20.3, 31, 0), (40, 15, 12)], (150, 1))
    found, rays = (raypipe.trace(model, events, stations, method=each) for each in ("fsm", "bending"))
    np.testing.assert_allclose(found["time"], gradient_time(events, stations, 4, gradient), atol=5e-4, equal_nan=False)
    np.testing.assert_allclose(found["dt_dsource"], rays["dt_dsource"], atol=2e-3, equal_nan=False)
    assert np.abs(found["incidence_angle"] - rays["incidence_angle"]).max(skipna=False) < 2.5
    assert np.quantile(turn_deg(found["back_azimuth"], rays["back_azimuth"]), 0.95) < 1
    assert not found["flags"].any()


def test_a_tolerance_refines_the_grid_and_what_misses_it_is_flagged(random):
    model = raypipe.load_model(on_grid(lambda x, z: 1 + 0.3 * z + 0.1 * np.sin(x / 5), **SECTION))
    events = random.uniform((5, 1), (95, 20), (200, 2))
    exact = raypipe.trace(model, events, (50, 0))["time"]
    usual, fine = (raypipe.trace(model, events, (50, 0), method="fsm", tolerance_s=each) for each in (0.1, 2e-3))
    assert np.abs(fine["time"] - exact).max(skipna=False) < min(
        2e-3, np.abs(usual["time"] - exact).max(skipna=False) / 2
    )
    assert (flagged(fine["flags"], "tolerance_missed") == (fine["time_error"] > 2e-3)).all()


def test_a_head_wave_arrives_at_the_critical_angle_and_its_ray_is_traced_if_asked():
    model = two_layers(lambda x: 10 + 0 * x, **SECTION)
    found = raypipe.trace(model, [(90, 4), (95, 2)], (5, 0), method="fsm", paths=True)
    np.testing.assert_allclose(found["time"], np.array([85, 90]) / 6 + np.array([16, 18]) * 5**0.5 / 12, atol=0.01)
    np.testing.assert_allclose(found["incidence_angle"], np.degrees(np.arcsin(4 / 6)), atol=0.5)
    for ray, event, time in zip(each_ray(found), [(90, 4), (95, 2)], found["time"].values, strict=True):
        np.testing.assert_allclose(np.column_stack([ray["x_km"], ray["depth_km"]])[[0, -1]], [event, (5, 0)], atol=1e-6)
        assert ray["depth_km"].max() == pytest.approx(10, abs=0.3)
        assert ray["path_time"][-1] == pytest.approx(time, abs=1e-3)


def test_the_error_of_a_head_wave_on_a_dipping_interface_is_owned_up_to(random):
    dip, critical = np.arctan(0.07), np.arcsin(4 / 6)
    model = two_layers(lambda x: 8 + np.tan(dip) * x, **SECTION)
    events = random.uniform((75, 0), (98, 6), (50, 2))
    found = raypipe.trace(model, events, (5, 0), method="fsm")
    along = (events - (5, 0)) @ (np.cos(dip), np.sin(dip))
    heights = np.cos(dip) * (16 + np.tan(dip) * (events[:, 0] + 5) - events[:, 1])
    exact = along / 6 + heights * np.cos(critical) / 4
    assert (np.abs(found["time"] - exact) < np.minimum(found["time_error"], 0.02)).all()


def test_pairs_without_a_time_say_why_and_other_phases_are_swept():
    model = two_layers(lambda x: 10 + 0 * x, **SECTION)
    found = raypipe.trace(model, [(200, 4), (np.nan, 2), (5, 0), (25, 0)], (5, 0), method="fsm")
    assert meanings(found["status"]) == ["outside_model", "missing_coordinate", "ok", "ok"]
    np.testing.assert_allclose(found["time"][2:], [0, 5], atol=1e-4)
    reflected = raypipe.trace(model, (25, 0), (5, 0), method="fsm", phase="Pv1P")
    assert reflected["time"].item() == pytest.approx(np.hypot(20, 20) / 4, rel=3e-3)


def test_each_station_is_swept_once_for_each_wave_whatever_the_picks(random, monkeypatch):
    swept, tables = [], TableMaker.tables
    monkeypatch.setattr(TableMaker, "tables", lambda *given: swept.append(len(given[2])) or tables(*given))
    model = two_layers(lambda x: 11 + 0.01 * x, **SECTION)
    ends = {"event_x_km": random.uniform(0, 100, 600), "event_depth_km": random.uniform(0, 30, 600)}
    ends |= {"station_x_km": np.tile([3.0, 50, 77], 200), "station_elevation_m": 0.0}
    picks = picks_at(phase=np.tile(["P", "S"], 300), event_y_km=0.0, station_y_km=0.0, **ends)
    few = raypipe.residuals(picks.isel(pick=slice(6)), model, method="fsm")
    every = raypipe.residuals(picks, model, method="fsm")
    assert swept == [3, 3]
    assert every["residual"].notnull().all()
    xr.testing.assert_equal(few, every.isel(pick=slice(6)))


def test_svi_against_auto(reference_data):
    picks = station_picks(20).isel(pick=np.arange(1000) % 50 < 8)
    model = REAL_MODELS["SVI_EQTOMO"].load(reference_data)
    found, rays = (raypipe.residuals(picks, model, method=each) for each in ("fsm", "auto"))
    names = ["residual", "ellipticity_correction", "takeoff_angle", "incidence_angle"]
    apart = np.abs(found[names] - rays[names])
    assert np.quantile(apart["residual"], 0.99) < 0.04
    assert apart["ellipticity_correction"].max(skipna=False) < 0.005
    assert np.quantile(apart["takeoff_angle"], 0.9) < 1.5
    assert np.quantile(apart["incidence_angle"], 0.9) < 3


def test_under_the_curved_interfaces_of_crust1_most_times_are_within_their_error(reference_data):
    stations = list(samples("CRUST1.0", 8, 20))
    found, rays = (xr.concat([each.trace(method) for each in stations], "pair") for method in ("fsm", "auto"))
    apart = np.abs(found["time"] - rays["time"])
    assert apart.notnull().all()
    assert (apart / rays["time"]).median() < 5e-4
    assert flagged(found["flags"], "tolerance_missed").mean() <= 0.1
    assert (apart <= found["time_error"]).mean() > 0.95
    assert (flagged(found["flags"], "tolerance_missed") | (apart < CLOSE * rays["time"])).mean() > 0.997


def test_parkfields_own_picks_against_auto_even_in_its_padding(reference_data):
    picks, model = parkfield_picks(reference_data), parkfield(reference_data)
    for stations in (["NCPMM", "NCPST", "NCPHA"], ["BKFRI", "CIABL", "CIARV", "CIBCH"]):
        some = picks.isel(pick=np.isin(picks["station"], stations) & (picks["phase"] == "P")).isel(pick=slice(30))
        assert some.sizes["pick"] > 0
        found, rays = (raypipe.residuals(some, model, method=each) for each in ("fsm", "auto"))
        assert meanings(found["status"]) == meanings(rays["status"])
        assert (np.abs(found["residual"] - rays["residual"]) < np.maximum(0.04, 3e-3 * rays["predicted_time"])).all()


def test_a_station_or_an_event_far_out_in_padding_gets_the_head_wave():
    x = np.array([-800, *np.arange(0, 41.0, 4), 800])
    model = two_layers(lambda x: 10 + 0 * x, x=x, z=SECTION["z"])
    found = raypipe.trace(model, [(20, 0), (190, 0)], [(170, 0), (20, 0)], method="fsm")
    np.testing.assert_allclose(found["time"], np.array([150, 170]) / 6 + 20 * 5**0.5 / 12, rtol=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SVI_EQTOMO", "Parkfield"])
def test_take_off_angles_in_a_real_crust_are_good_to_two_degrees_or_flagged(reference_data, name):
    sample = next(samples(name, 8, 50))
    model = sample.model  # ends in its widest cells have sweeps of their own, which are slow
    is_wide = [in_wide_cells(model, model.grid.coordinates(ends)) for ends in (sample.sources, sample.receivers)]
    sample = sample.take(np.flatnonzero(~np.any(is_wide, axis=0)))
    apart, is_flagged = takeoff_errors(at_stations(sample))
    assert np.quantile(apart, 0.9) < 2
    assert not is_flagged.any()
    apart, is_flagged = takeoff_errors(sample)
    assert np.quantile(apart[~is_flagged], 0.9) < 2
    assert is_flagged.mean() < 0.9
