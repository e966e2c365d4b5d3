"""Relocation of synthetic events, whose origins are known, and of real ones."""

import numpy as np
import obspy
import pytest
import xarray as xr
from obspy.io.quakeml.core import _validate

import raypipe
from benchmarks.location import isc_bulletin, misses_from_isc
from raypipe.location import locator
from tests.helpers import BULLETIN_1967, flagged, gradient_time, hypodd_model, layers, meanings, on_grid
from tests.location.samples import BOX, GLOBE, LAYERS, NETWORK, REGION, synthetic

pytestmark = pytest.mark.slow

GRADIENT, LOCAL = np.array([0.01, -0.005, 0.05]), ("x_km", "y_km")


def in_gradient(events, stations, phase):
    return gradient_time(events, stations, 4, GRADIENT) * np.where(phase, 1.75, 1)


@pytest.fixture(scope="module")
def grid():
    data = on_grid(lambda *at: 4 + np.stack(at, -1) @ GRADIENT, **dict.fromkeys("xyz", np.arange(0, 61.0, 5)))
    return raypipe.load_model(data, vp_vs=1.75)


@pytest.fixture(scope="module", params=["globe", "region", "layers", "grid"])
def case(request, grid):
    """A model, its synthetic catalogue, the method, the noise in s, and how far off the origins are in km."""
    random = np.random.default_rng(1)
    if request.param == "grid":
        return grid, synthetic(random, in_gradient, BOX, 1000, 12, axes=LOCAL), "fsm", 0.05, (3, 2)
    if request.param == "layers":
        return layers(**LAYERS), synthetic(random, layers(**LAYERS), NETWORK, 1000, 20), "auto", 0.05, (5, 3)
    box, noise_s, off_km = (GLOBE, 0.5, (50, 20)) if request.param == "globe" else (REGION, 0.2, (20, 8))
    return "ak135", synthetic(random, "ak135", box, 1000, 30), "auto", noise_s, off_km


@pytest.fixture
def network(random):
    return synthetic(random, layers(**LAYERS), NETWORK, 40, 15)


def test_exact_times_give_the_true_origins(case, random):
    model, made, method, _, off_km = case
    moved = raypipe.relocate(made.observed(random, 0, off_km), model, method=method)
    assert set(meanings(moved["status"])) == {"ok"}
    assert made.errors_km(moved).max() < 0.01
    assert np.abs(moved["shift_time"]).max(skipna=False) < 2e-3
    assert np.abs(raypipe.residuals(moved, model, method=method)["residual"]).max(skipna=False) < 5e-3


def test_the_ellipse_and_the_intervals_hold_the_truth_nine_times_in_ten(case, random):
    model, made, method, noise_s, off_km = case
    moved = raypipe.relocate(made.observed(random, noise_s, off_km), model, method=method)
    assert 0.87 <= made.share_in_ellipse(moved) <= 0.93
    assert 0.82 <= (np.abs(moved["depth_km"] - made.truth[:, 2]) < moved["depth_error_km"]).mean() <= 0.95
    assert 0.82 <= (np.abs(moved["shift_time"]) < moved["origin_time_error"]).mean() <= 0.95
    assert (moved["rms_after"] < moved["rms_before"]).all()


def test_events_without_origins_are_found(case, random):
    model, made, method, *_ = case
    picks = made.observed(random, 0, (np.nan, np.nan)).isel(pick=made.event < 30)
    picks["origin_time"] = picks["origin_time"].where(False)
    moved = raypipe.relocate(picks, model, method=method)
    assert made._replace(truth=made.truth[:30]).errors_km(moved).max() < 0.01
    assert (np.abs(moved["event_time"] - np.datetime64("2020-01-01")) < np.timedelta64(2, "ms")).all()
    assert moved["rms_before"].isnull().all()


@pytest.mark.parametrize("method", ["auto", "bending", "fmm"])
def test_other_methods_in_a_grid(grid, random, method):
    made = synthetic(random, in_gradient, BOX, 3, 6, axes=LOCAL)
    assert made.errors_km(raypipe.relocate(made.observed(random, 0, (4, 3)), grid, method=method)).max() < 0.01


def test_a_section_and_an_event_outside_it(random):
    section = raypipe.load_model(on_grid(lambda x, z: 4 + 0.05 * z, x=np.arange(0, 61.0, 5), z=np.arange(0, 41.0, 5)))
    boxes = ((15, 0, 2), (45, 0, 15)), ((2, 0, 0), (58, 0, 0))
    made = synthetic(random, lambda *ends: gradient_time(*ends[:2], 4, np.array([0, 0, 0.05])), boxes, 5, 8, "P", LOCAL)
    picks = made.observed(random, 0, (4, 3)).assign(event_y_km=made.picks["event_y_km"])
    assert made.errors_km(raypipe.relocate(picks, section, method="fsm")).max() < 0.01

    stations = np.column_stack([picks["station_x_km"], np.zeros((len(made.event), 2))])
    outside = made._replace(seconds=gradient_time((75, 0, 8), stations, 4, np.array([0, 0, 0.05])))
    assert set(meanings(raypipe.relocate(outside.observed(random), section, method="fsm")["status"])) == {
        "outside_model"
    }


def test_wild_picks_and_those_set_aside_hardly_count(network, random):
    wild = np.where(random.random(len(network.event)) < 0.1, random.normal(0, 5, len(network.event)), 0)
    picks = network.observed(random, 0.02, (5, 3), wild)
    moved = raypipe.relocate(picks, layers(**LAYERS))
    assert np.median(network.misses(moved)[0]) < 0.08
    assert moved["location_weight"][np.abs(wild) > 2].max(skipna=False) < 0.1
    for name, values in (("time_defining", 1.0 * (wild == 0)), ("weight", 1.0 * (wild == 0))):
        marked = raypipe.relocate(picks.assign({name: ("pick", values)}), layers(**LAYERS))
        without = raypipe.relocate(picks.isel(pick=wild == 0), layers(**LAYERS))
        xr.testing.assert_equal(marked.drop_dims("pick"), without.drop_dims("pick"))


def test_stated_errors_weigh_the_picks(random):
    made = synthetic(random, layers(**LAYERS), NETWORK, 600, 12)
    error = random.choice([0.01, 0.2], len(made.event))
    picks = made.observed(random, error, (5, 3))
    plain, told = (
        raypipe.relocate(each, layers(**LAYERS)) for each in (picks, picks.assign(time_uncertainty=("pick", error)))
    )
    assert np.median(made.misses(told)[0]) < 0.6 * np.median(made.misses(plain)[0])
    assert 0.86 <= made.share_in_ellipse(told) <= 0.95


def test_depth_is_held_when_asked_when_unresolved_and_at_the_top(network, random):
    picks = network.observed(random, 0.02, (5, 1))
    fixed = raypipe.relocate(picks, layers(**LAYERS), fix_depth=True)
    xr.testing.assert_equal(fixed["event_depth_km"].drop_attrs(), picks["event_depth_km"])
    assert set(meanings(fixed["depth_held"])) == {"as_asked"}

    far = synthetic(
        random, layers(**LAYERS), (((0, 0, 5), (5, 5, 9)), ((-900, -900, 0), (900, 900, 0))), 5, 9, "P", LOCAL
    )
    moved = raypipe.relocate(far.observed(random, 0.01, (5, 1)), layers(**LAYERS))  # head waves alone
    assert set(meanings(moved["depth_held"])) == {"unresolved"}
    assert (moved["shift_depth_km"] == 0).all()
    assert far.misses(moved)[0].max() < 0.3

    shallow = synthetic(random, "ak135", (((-9, -9, 0), (9, 9, 0)), GLOBE[1]), 30, 60)
    moved = raypipe.relocate(shallow.observed(random, 0.2, (20, 10)), "ak135")
    assert moved["depth_km"].min(skipna=False) == 0
    assert set(meanings(moved["depth_held"][moved["depth_km"] == 0])) == {"at_limit"}


def test_an_event_that_cannot_be_located_keeps_its_origin_and_says_why(network, random):
    junk = np.where(network.event == 1, random.normal(0, 60, len(network.event)), 0)
    picks = network.observed(random, 0.01, (5, 3), junk)
    picks["station_latitude"] = picks["station_latitude"].where(network.event != 2)
    for name in ("station_latitude", "station_longitude", "station_elevation_m", "arrival_time"):
        picks[name][network.event == 3] = picks[name].values[network.event == 3][0]
    picks["event_id"][network.event == 4] = "-1"
    picks["origin_time"] = picks["origin_time"].where(network.event != 4)
    picks = picks.isel(pick=(network.event < 6) & ((network.event > 0) | (network.station < 2)))
    moved = raypipe.relocate(picks, layers(**LAYERS))
    status = meanings(moved["status"])
    assert [status[at] for at in (0, 1, 2, 4, 5)] == ["too_few_picks", "poor_fit", "unknown_station", "no_origin", "ok"]
    assert status[3] in ("unresolved", "poor_fit")
    is_kept = moved["event_index"].values < 5
    for name in ("origin_time", "event_latitude", "event_depth_km"):
        np.testing.assert_array_equal(moved[name][is_kept], picks[name][is_kept])
    assert (flagged(raypipe.residuals(moved, layers(**LAYERS))["flags"], "not_relocated") == is_kept).all()
    assert moved["ellipse_major_km"][:5].isnull().all()
    assert raypipe.relocate(picks.isel(pick=slice(0)), "ak135", station_terms=True, identify=True).sizes["event"] == 0


def test_gap_counts_and_shifts():
    turns = np.radians([10, 80, 150, 250, 250])
    stations = np.column_stack([20 * np.sin(turns), 20 * np.cos(turns), np.zeros(5)]) * [[1], [1], [1], [1], [0.4]]
    random, model = np.random.default_rng(0), layers(depth_km=[0], vp=[6], vs=[3.5])
    made = synthetic(random, model, (((0, 0, 7), (0, 0, 7)), (stations, stations)), 1, 5, axes=LOCAL)
    picks = made.observed(random)
    moved = raypipe.relocate(picks.assign(event_x_km=picks["event_x_km"] + 3), model).isel(event=0)
    found = [moved[name].item() for name in ("gap", "pick_count", "station_count", "shift_km", "shift_azimuth")]
    np.testing.assert_allclose(found, [120, 10, 5, 3, 270], atol=1e-3)


def test_neither_the_order_of_picks_nor_chunks_change_an_event(network, random, monkeypatch):
    picks, model = network.observed(random, 0.05, (30, 3)), layers(**LAYERS)
    whole = raypipe.relocate(picks, model, station_terms=True)
    assert set(meanings(whole["status"])) == {"ok"}
    monkeypatch.setattr(locator, "PICKS_AT_ONCE", 100)
    xr.testing.assert_identical(raypipe.relocate(picks, model, station_terms=True), whole)
    shuffled = raypipe.relocate(picks.isel(pick=random.permutation(len(network.event))), model, station_terms=whole)
    xr.testing.assert_equal(shuffled.drop_dims("pick").sel(event=whole["event"]), whole.drop_dims(["pick", "term"]))


def test_planted_station_terms_are_recovered(random):
    model = layers(**LAYERS)
    made, planted = synthetic(random, model, NETWORK, 300, 15), random.normal(0, 0.15, (15, 2))
    planted -= planted.mean()  # a constant is the origin time's
    delays = planted[made.station, 1 * (made.picks["phase"].values == "S")]
    picks = made.observed(random, 0.01, (5, 3), delays)
    plain, moved = (raypipe.relocate(picks, model, station_terms=each) for each in (False, True))
    at = [int(code[1:]) for code in moved["term_station"].values], 1 * (moved["term_phase"].values == "S")
    np.testing.assert_allclose(moved["station_term"], planted[at], atol=0.01)
    assert np.median(made.errors_km(moved)) < 0.05 < 0.2 < np.median(made.errors_km(plain))
    assert raypipe.residuals(moved, model, station_terms=moved)["residual"].std(skipna=False) < 0.011


def test_calaveras_rms_falls(reference_data):
    folder = reference_data / "local" / "calaveras"
    picks, model = raypipe.read_catalogue(folder / "Calaveras.pha", folder / "station.dat"), hypodd_model(folder)
    moved, with_terms = (raypipe.relocate(picks, model, station_terms=each) for each in (False, True))
    assert (moved["status"] == 1).mean() > 0.98
    assert with_terms["rms_after"].median() < moved["rms_after"].median() < moved["rms_before"].median()
    assert moved["shift_km"].median() < 1
    assert with_terms["shift_km"].median() < 1.5
    before, after = (raypipe.residuals(each, model)["residual"] for each in (picks, moved))
    assert (after**2).mean() < (before**2).mean()


@pytest.mark.parametrize("name", ["bulletin_2010.isf", "bulletin_2010_deep.isf"])
def test_the_iscs_events_come_back_from_70_km(reference_data, name):
    assert np.median(misses_from_isc(isc_bulletin(reference_data, name))) <= 5


def test_a_bulletin_without_station_coordinates_and_its_quakeml(tmp_path):
    picks = raypipe.read_catalogue(BULLETIN_1967)
    moved = raypipe.relocate(picks, "jb", identify=True)
    assert moved["shift_km"].item() < 15
    after = raypipe.residuals(moved, "jb", identify=True)
    assert flagged(after["flags"], "reported_geometry").all()
    assert not flagged(after["flags"], "distance_mismatch").any()
    used = moved["location_weight"] > 0
    assert np.abs(after["residual"] - moved["residual_after"])[used].median() < 1e-5

    raypipe.write_quakeml(moved, after, tmp_path / "moved.xml")
    assert _validate(str(tmp_path / "moved.xml"))
    origin = obspy.read_events(tmp_path / "moved.xml")[0].preferred_origin()
    assert origin.latitude == moved["latitude"].item()
    assert origin.origin_uncertainty.max_horizontal_uncertainty == pytest.approx(
        1000 * moved["ellipse_major_km"].item()
    )
    assert origin.quality.azimuthal_gap == moved["gap"].item()


def test_tables_do_not_vouch_for_an_event_in_padding(random):
    x, z = np.array([*np.arange(0, 61.0, 5), 600]), np.arange(0, 41.0, 5)
    section = raypipe.load_model(on_grid(lambda x, z: 5 + 0 * z, x=x, z=z))
    for east_km, statuses in ((30, ["ok", "ok"]), (85, ["outside_model", "ok"])):
        boxes = ((east_km, 0, 20), (east_km + 1, 0, 21)), ((2, 0, 0), (58, 0, 0))
        made = synthetic(
            random, lambda one, other, *_: np.linalg.norm(one - other, axis=-1) / 5, boxes, 1, 8, "P", LOCAL
        )
        picks = made.observed(random, 0, (2, 1)).assign(event_y_km=made.picks["event_y_km"])
        assert [
            meanings(raypipe.relocate(picks, section, method=each)["status"])[0] for each in ("fsm", "bending")
        ] == statuses
