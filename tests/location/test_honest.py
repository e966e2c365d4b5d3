"""A location is right, or says why not: in awkward networks, and under changes that should not count."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import raypipe
from tests.helpers import hypodd_model, layers, local_table, meanings, on_grid
from tests.location.networks import GEOMETRIES, MODELS, coverage, network_catalogue
from tests.location.samples import synthetic

ORIGIN = ["x_km", "y_km", "depth_km"]
ERRORS = ["ellipse_major_km", "ellipse_minor_km", "depth_error_km"]
RING = np.array([(20 * np.cos(turn), 15 * np.sin(turn), 0) for turn in np.arange(7.0)] + [(2, 1, 0)])


def uniform():
    return layers(**MODELS["uniform"])


def exact_table(truth, stations, start):
    """Synthetic P and S picks in the uniform model."""
    distance = np.linalg.norm(np.subtract(stations, truth), axis=1)
    waves = [local_table([start], stations, distance / speed, wave) for wave, speed in (("P", 6), ("S", 3.5))]
    return pd.concat(waves, ignore_index=True)


def located(table, **settings):
    return raypipe.relocate(raypipe.read_catalogue(table), uniform(), **settings)


def italian(data, name):
    files = {"events": data / f"awkward/{name}_event.csv", "stations": data / "local/italy/stations.csv"}
    return raypipe.read_catalogue(data / f"awkward/{name}_picks.csv", **files), data / "models/radial/italy.mod"


def test_a_repeated_pick_counts_once(reference_data):
    with pytest.warns(UserWarning, match="7 picks of 2 events repeat"):
        moved = located(reference_data / "awkward/duplicates.csv")
    assert meanings(moved["status"].sel(event=["three", "three_x2"])) == ["too_few_picks"] * 2
    once = located(pd.read_csv(reference_data / "awkward/duplicates.csv").drop_duplicates())
    xr.testing.assert_allclose(moved[[*ORIGIN, *ERRORS, "status"]], once[[*ORIGIN, *ERRORS, "status"]])
    assert moved["ellipse_minor_km"].sel(event="four_x2") > 0.1


def test_doubling_the_picks_of_el16_leaves_its_ellipses(reference_data):
    folder = reference_data / "local/el16"
    picks = raypipe.read_catalogue(next(folder.glob("*.pha")), stations=folder / "station.dat")
    once = raypipe.relocate(picks, hypodd_model(folder))
    with pytest.warns(UserWarning, match="repeat"):
        twice = raypipe.relocate(xr.concat([picks, picks], "pick"), hypodd_model(folder))
    assert meanings(once["status"]) == ["ok"] * 16
    xr.testing.assert_allclose(twice[ERRORS], once[ERRORS])


def test_stations_on_a_line_or_at_two_places(reference_data):
    moved = located(reference_data / "awkward/line.csv")
    for name, status in zip(moved["event"].values, meanings(moved["status"]), strict=True):
        event = moved.sel(event=name)
        east, north, heading = 3 - event["x_km"], 8 - event["y_km"], np.radians(event["ellipse_azimuth"])
        along, across = (
            east * np.sin(heading) + north * np.cos(heading),
            east * np.cos(heading) - north * np.sin(heading),
        )
        holds_truth = np.hypot(along / event["ellipse_major_km"], across / event["ellipse_minor_km"]) <= 1
        assert status == "unresolved" or (status == "ok" and holds_truth), name


def test_one_vertical_well_leaves_a_trial_origin():
    moved = located(exact_table((1, 2, 2), [(0, 0, depth) for depth in np.linspace(0.5, 3, 8)], (1.5, 1, 3)))
    assert meanings(moved["status"]) == ["unresolved"]
    assert moved["depth_km"].item() == 3
    assert np.hypot(moved["trial_x_km"], moved["trial_y_km"]).item() == pytest.approx(np.hypot(1, 2), abs=0.01)
    assert moved["trial_depth_km"].item() == pytest.approx(2, abs=0.01)


def test_a_small_change_of_weight_has_a_small_effect(reference_data):
    picks, model = italian(reference_data, "weights")
    changed = picks.assign(weight=picks["weight"].where(np.arange(19) > 0, 0.999))
    first, second = (raypipe.relocate(each, model) for each in (picks, changed))
    assert meanings(first["status"]) == ["ok"]
    assert second["depth_km"].item() == pytest.approx(first["depth_km"].item(), abs=0.01)


def test_the_least_of_the_minima_in_depth_is_found(reference_data):
    assert raypipe.relocate(*italian(reference_data, "exact"))["depth_km"].item() == pytest.approx(4.452, abs=0.005)


def test_the_weights_of_phases_and_of_distance():
    table = exact_table((1, 2, 6), [*RING, (90, 0, 0)], (0, 0, 5))
    table.loc[table["phase"] == "S", "arrival_time"] += pd.to_timedelta(np.arange(9) % 3 * 0.2, "s")
    table.loc[8, "arrival_time"] += pd.Timedelta(0.3, "s")
    moved = located(table, phase_weights={"S": 0}, distance_taper_km=(30, 60))
    np.testing.assert_allclose(moved[ORIGIN].to_array().values[:, 0], (1, 2, 6), atol=1e-3)
    assert moved["pick_count"].item() == 8
    assert abs(located(table)["depth_km"].item() - 6) > 0.05


def test_an_event_in_a_cube_of_10_cm():
    """Times are kept to the microsecond, in which P goes 6 mm."""
    corners = 1e-4 * np.array([(x, y, z) for x in (0, 1) for y in (0, 1) for z in (0, 1)])
    moved = located(exact_table((3e-5, 6e-5, 4e-5), corners, (5e-5, 5e-5, 7e-5)))
    assert meanings(moved["status"]) == ["ok"]
    np.testing.assert_allclose(moved[ORIGIN].to_array().values[:, 0], (3e-5, 6e-5, 4e-5), atol=1.5e-6)


def test_an_impossible_uncertainty_is_refused_with_its_line(tmp_path):
    table = exact_table((1, 2, 6), RING, (0, 0, 5)).assign(time_uncertainty=[0.1, 1e-200] + [0.1] * 14)
    table.to_csv(tmp_path / "picks.csv", index=False)
    with pytest.raises(raypipe.InputError, match=r"picks.csv.* 3.*1e-200"):
        raypipe.read_catalogue(tmp_path / "picks.csv")


@pytest.mark.parametrize(("station", "phase"), [("NORTH", "p"), ("north", "P"), ("CH.NORTH", "P")])
def test_station_terms_are_matched_as_stations_are(station, phase):
    picks = raypipe.read_catalogue(local_table([(0, 0, 5)], [(0, 20, 0)], [4]).assign(station="NORTH"))
    terms = pd.DataFrame({"station": [station], "phase": phase, "term": 0.25})
    assert raypipe.residuals(picks, uniform(), station_terms=terms)["station_correction"].item() == 0.25
    with pytest.warns(UserWarning, match="no station term matches"):
        raypipe.residuals(picks, uniform(), station_terms=terms.assign(station="SOUTH"))


@pytest.mark.filterwarnings("error")
def test_the_term_of_a_branch_serves_a_bare_name():
    picks = raypipe.read_catalogue(local_table([(0, 0, 5)], [(0, 20, 0)], [4]).assign(station="NORTH"))
    terms = pd.DataFrame({"station": ["NORTH"], "phase": "Pg", "term": 0.25})
    assert (
        raypipe.residuals(picks, layers(**MODELS["layers"]), station_terms=terms)["station_correction"].item() == 0.25
    )


def test_an_event_above_sea_level_stays_there_in_layers():
    moved = located(exact_table((1, 2, -0.71), RING * (0.3, 0.3, 0) - (0, 0, 1.3), (1, 2, -0.71)))
    assert moved["depth_km"].item() == pytest.approx(-0.71, abs=0.005)


def test_an_event_above_sea_level_is_found_in_ak135():
    box = ((39.99, 9.99, -0.7), (40.01, 10.01, -0.7)), ((39.95, 9.95, 1250), (40.05, 10.05, 1350))
    random = np.random.default_rng(0)
    moved = raypipe.relocate(synthetic(random, "ak135", box, 5, 12).observed(random, 0, (1, 1)), "ak135")
    np.testing.assert_allclose(moved["depth_km"], -0.7, atol=0.01, equal_nan=False)

    heights = on_grid(lambda north, _: 400 + 0 * north, latitude=[39.0, 40, 41], longitude=[9.0, 10, 11])
    under = raypipe.relocate(moved, "ak135", topography=heights.rename(vp="height"))
    np.testing.assert_allclose(under["depth_km"], -0.4, atol=1e-3, equal_nan=False)
    assert set(meanings(under["depth_held"])) == {"at_limit"}


@pytest.mark.filterwarnings("ignore:.*columns are not used")
def test_itvel_gives_one_time_as_a_radial_model_and_as_flat_layers(reference_data):
    folder = reference_data / "local/italy"
    files = {"events": folder / "events.csv", "stations": folder / "stations.csv"}
    picks = raypipe.read_catalogue(folder / "assignments.csv", **files)
    knots = np.array([line.split()[:3] for line in (folder / "itvel.nd").read_text().splitlines()[:7]], float)
    tops = np.arange(0, 31, 0.1)
    vp, vs = (np.interp(tops + 0.05, knots[:, 0], knots[:, column]) for column in (1, 2))
    flat = layers(depth_km=[-5, *tops, 31], vp=[5.3, *vp, 8.11], vs=[2.75, *vs, 4.49])
    picks = picks.isel(pick=slice(None, None, 10))
    radial, layered = (raypipe.residuals(picks, model)["predicted_time"] for model in (folder / "itvel.nd", flat))
    for wave in "PS":
        assert np.median(abs(radial - layered)[picks["phase"] == wave]) < 0.005


def check_invariants(seed, geometry="dense", events=25):
    random, model = np.random.default_rng(seed), layers(**MODELS["layers"])
    picks = network_catalogue(random, GEOMETRIES[geometry], model, events).observed(random, 0.05, (4, 4))
    count = picks.sizes["pick"]
    picks["weight"] = ("pick", random.uniform(0.3, 1, count))

    def result(changed):
        return raypipe.relocate(changed, model)[[*ORIGIN, *ERRORS, "status"]].sortby("event")

    plain = result(picks)
    xr.testing.assert_allclose(result(picks.isel(pick=random.permutation(count))), plain)
    xr.testing.assert_allclose(result(picks.assign(weight=picks["weight"] / 8)), plain)
    with pytest.warns(UserWarning, match="repeat"):
        repeated = result(picks.isel(pick=np.append(np.arange(count), random.integers(count, size=count))))
    xr.testing.assert_allclose(repeated, plain)


@pytest.mark.parametrize("geometry", ["dense", "five P", "nearly a line"])
@pytest.mark.slow
def test_order_repeats_and_the_scale_of_weights_change_nothing(geometry):
    check_invariants(1, geometry)


def check_shrinking(seed, events=25):
    """Times are whole milliseconds, so that the shrunk ones are kept exactly."""
    random, model = np.random.default_rng(seed), MODELS["layers"]
    picks = network_catalogue(random, GEOMETRIES["dense"], layers(**model), events).observed(random, 0.05, (4, 4))
    travel = (picks["arrival_time"] - picks["origin_time"]).values.astype("m8[ms]").astype(np.int64)
    results = []
    for scale, unit in ((1, "m8[ms]"), (1000, "m8[us]")):
        lengths = {name: picks[name] / scale for name in picks if name.endswith(("_km", "elevation_m"))}
        shrunk = picks.assign(**lengths, arrival_time=("pick", picks["origin_time"].values + travel.astype(unit)))
        moved = raypipe.relocate(shrunk, layers(**model | {"depth_km": np.divide(model["depth_km"], scale)}))
        results.append((moved[[*ORIGIN, *ERRORS]] * scale).assign(status=moved["status"]))
    assert (results[0]["status"] == 1).mean() > 0.9
    xr.testing.assert_allclose(*results, atol=0.005, rtol=0.01)


def test_shrinking_the_problem_a_thousandfold_changes_nothing():
    check_shrinking(2)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_ellipses_hold_the_truth_in_each_class_of_geometry(geometry, model):
    share_ok, share_inside = coverage(7, geometry, model, events=300)
    assert share_inside >= 0.85 or share_ok == 0
    assert share_ok > 0.95 or geometry != "dense"
