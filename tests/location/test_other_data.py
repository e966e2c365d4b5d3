"""Differential times, relative residuals, slownesses and back-azimuths."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from obspy.geodetics import gps2dist_azimuth
from obspy.taup import TauPyModel

import raypipe
from tests.helpers import assert_has, flagged, layers, meanings, opened, picks_at, run, synthetic_table, write_config
from tests.location.samples import LAYERS, NETWORK, synthetic

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PLACES = {"event_latitude": 10.0, "event_longitude": 0.0, "event_depth_km": 200.0, "station_elevation_m": 900.0}


def differential_table(phases, longitudes):
    columns = {"event_id": "synthetic", "origin_time": "2020-01-01", "station": [f"S{each}" for each in longitudes]}
    columns |= {"station_latitude": 0.0, "station_longitude": longitudes, "phase": phases, "differential_time": 50.0}
    return pd.DataFrame(PLACES | columns)


def test_a_differential_time_is_the_difference_of_its_phases():
    table = differential_table(["ScS-S", "PKPab-PKPdf", "pP-P", "S-P", "PKPab-P"], [70, 155, 50, 5, 150])
    found = raypipe.residuals(raypipe.read_catalogue(table), "ak135")
    assert meanings(found["status"]) == ["ok"] * 4 + ["no_such_ray"]
    plain = table.drop(columns="differential_time").assign(arrival_time="2020-01-01T00:10")
    first, second = (
        raypipe.residuals(raypipe.read_catalogue(plain.assign(phase=table["phase"].str.split("-").str[at])), "ak135")
        for at in (0, 1)
    )
    np.testing.assert_allclose(found["residual"], 50 - first["predicted_time"] + second["predicted_time"], atol=1e-9)
    direct, reflected = TauPyModel("ak135").get_travel_times(200, found["distance_deg"][0].item(), ["S", "ScS"])
    bare = raypipe.residuals(raypipe.read_catalogue(table), "ak135", corrections=False, identify=True)
    assert bare["predicted_time"][0] == pytest.approx(reflected.time - direct.time, abs=0.01)
    # An arrival time says nothing of a difference.
    assert set(meanings(raypipe.residuals(raypipe.read_catalogue(plain), "ak135")["status"])) == {"unknown_phase"}
    with pytest.raises(raypipe.InputError, match="row 1: a differential_time needs two phases"):
        raypipe.read_catalogue(differential_table(["P"], [30]))


def with_differences(made, picks, rows):
    """Those rows' S becomes S−P, from a clock that is wrong."""
    between = np.where(rows, np.append(np.nan, np.diff(made.seconds)), np.nan)
    arrival = np.where(rows, np.datetime64("NaT"), picks["arrival_time"])
    phase = np.where(rows, "S-P", picks["phase"])
    return picks.assign(differential_time=("pick", between), arrival_time=("pick", arrival), phase=("pick", phase))


@pytest.mark.parametrize("errors", ["independent", "correlated"])
@pytest.mark.parametrize("is_radial", [False, True])
def test_differential_times_locate_events(random, is_radial, errors):
    model = "ak135" if is_radial else layers(**LAYERS)
    made = synthetic(random, model, NETWORK, 12, 9)
    picks = made.observed(random, 0, (4, 2))
    picks["origin_time"] = picks["origin_time"] - np.timedelta64(2, "s")
    is_s = picks["phase"].values == "S"
    mixed = with_differences(made, picks, is_s).isel(pick=is_s | (made.station < 2))
    moved = raypipe.relocate(mixed, model, errors=errors)
    assert np.median(made.errors_km(moved)) < 0.01
    assert moved["shift_time"].median() == pytest.approx(2, abs=0.002)
    alone = raypipe.relocate(mixed.isel(pick=mixed["phase"].values == "S-P"), model, errors=errors)
    assert np.median(made.errors_km(alone)) < 0.01
    assert (alone["shift_time"] == 0).all()
    assert alone["origin_time_error"].isnull().all()


def test_an_event_does_not_depend_on_another_s_differential_times(random):
    made = synthetic(random, "ak135", NETWORK, 3, 9)
    picks = made.observed(random, 0.05, (4, 2))
    mixed = with_differences(made, picks, (picks["phase"].values == "S") & (made.event == 0))
    one, other = (raypipe.relocate(each, "ak135")["latitude"][1:] for each in (picks, mixed))
    np.testing.assert_array_equal(one, other)


def test_slowness_and_back_azimuth_have_residuals():
    picks = picks_at(**PLACES, station_latitude=40.0, station_longitude=[60.0, 60, 90], phase=["P", "PKPab", "PKKPbc"])
    measured = {"observed_slowness": ("pick", [7.0] * 3), "observed_back_azimuth": ("pick", [10.0] * 3)}
    found = raypipe.residuals(picks.assign(measured), "ak135")
    (theirs,) = TauPyModel("ak135").get_travel_times(200, found["distance_deg"][0].item(), ["P"])
    assert found["slowness_residual"][0] == pytest.approx(7 - theirs.ray_param_sec_degree, abs=0.005)
    near, far = (gps2dist_azimuth(10, 0, 40, longitude)[2] for longitude in (60, 90))
    np.testing.assert_allclose(found["back_azimuth_residual"], [370 - near, np.nan, 190 - far], atol=0.3)


def test_two_arrays_locate_an_event_if_their_readings_are_defining(random):
    boxes = ((-5, -5, 10), (5, 5, 100)), ((30, -50, 0), (50, 50, 0))
    made = synthetic(random, "ak135", boxes, 5, 2, "P")
    zeros = {f"observed_{name}": xr.zeros_like(made.picks["event_depth_km"]) for name in ("slowness", "back_azimuth")}
    true = raypipe.residuals(made.picks.assign(zeros), "ak135")
    measured = {name: -true[f"{name.removeprefix('observed_')}_residual"] for name in zeros}
    picks = made.observed(random, 0, (100, 0)).assign(measured)
    for mark, status in ((0.0, "too_few_picks"), (1.0, "ok")):
        marks = {f"{name}_defining": xr.full_like(true["residual"], mark) for name in ("slowness", "back_azimuth")}
        moved = raypipe.relocate(picks.assign(marks), "ak135", fix_depth=True)
        assert meanings(moved["status"]) == [status] * 5
    assert made.misses(moved)[0].max() < 0.1
    assert moved.sizes["pick"] == 10


def test_relative_residuals_are_a_catalogue(reference_data):
    path = reference_data / "teleseismic" / "tasmania" / "relative_residuals.csv"
    with pytest.raises(raypipe.InputError, match="`relative_to`"):
        raypipe.read_catalogue(path)
    picks = raypipe.read_catalogue(path, relative_to="ak135")
    assert flagged(picks["flags"], "relative_time").all()
    same, other = (raypipe.residuals(picks, model, relative=True) for model in ("ak135", "iasp91"))
    assert same["residual"].notnull().mean() > 0.98
    assert np.abs(same["residual"] - pd.read_csv(path)["residual"].values).max() < 1e-6
    assert np.abs(other["relative_residual"] - same["relative_residual"]).median() < 0.005


@pytest.mark.slow
def test_a_run_has_the_same_numbers(tmp_path):
    table = differential_table("S-P", np.linspace(-40, 40, 8)).assign(station_latitude=np.tile([0, 30], 4))
    table["differential_time"] = raypipe.residuals(raypipe.read_catalogue(table), "ak135")["predicted_time"].values + 1
    table.to_csv(tmp_path / "between.csv", index=False)
    relative = synthetic_table(30).drop(columns="arrival_time").assign(residual=0.25)
    relative.to_csv(tmp_path / "relative.csv", index=False)
    catalogues = {"between": {"picks": "between.csv"}, "relative": {"picks": "relative.csv", "relative_to": "ak135"}}
    sets = {name: {"catalogue": name, "model": "m"} for name in catalogues}
    catalogues["moved"] = {"relocate": {"catalogue": "between", "model": "m"}}
    run(write_config(tmp_path, models={"m": {"source": "ak135"}}, catalogues=catalogues, residuals=sets, report=True))
    picks = raypipe.read_catalogue(tmp_path / "between.csv")
    assert_has(opened(tmp_path, "residuals/between"), raypipe.residuals(picks, "ak135"))
    assert (
        opened(tmp_path, "events/moved")["latitude"].item() == raypipe.relocate(picks, "ak135")["latitude"].item() != 10
    )
    assert np.abs(opened(tmp_path, "residuals/relative")["residual"] - 0.25).max() < 1e-6
