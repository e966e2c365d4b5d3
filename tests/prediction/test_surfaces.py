"""Residuals under an ocean, and on other planets."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import raypipe
from raypipe.catalogues.picks import pick_columns
from raypipe.prediction.operator import ForwardOperator
from raypipe.settings.prediction import PredictionSettings
from raypipe.solvers.shared.call import Sampling
from tests.helpers import flagged, in_process, layers, meanings, radial, run, write_config

OCEAN = [(0, 1.5, 0), (4, 1.5, 0), (4, 5.8, 3.36), (6371, 5.8, 3.36)]
ROCK = np.array([5.8, 3.36])
MOON_KM = 1737.0
UNIFORM_MOON = [(0, 7, 4), (MOON_KM, 7, 4)]


def picks(phase, event, station):
    """Synthetic picks. An event is latitude, longitude and depth in km; a station has its elevation in m."""
    names = ["event_latitude", "event_longitude", "event_depth_km"]
    names += ["station_latitude", "station_longitude", "station_elevation_m"]
    columns = {name: np.array(value, float) for name, value in zip(names, (*event, *station), strict=True)}
    origin = np.datetime64("2020-01-01", "us")
    columns |= {"phase": np.array(phase, object, ndmin=1), "origin_time": origin, "arrival_time": origin}
    columns |= {"event_id": np.array("synthetic", object), "station": np.array("SYN", object)}
    arrays = np.broadcast_arrays(*columns.values())
    return xr.Dataset({name: ("pick", array.copy()) for name, array in zip(columns, arrays, strict=True)})


def position(radius, latitude, longitude):
    phi, lam = np.radians(latitude), np.radians(longitude)
    return radius * np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])


def points_of(model, table):
    return next(ForwardOperator.build(model, PredictionSettings()).paths(pick_columns(table), Sampling(5.0)))[2]


@pytest.fixture(params=["radial", "layered"])
def ocean(request):
    if request.param == "radial":
        return radial(OCEAN, flattening=0)
    return raypipe.load_model(layers(depth_km=[0.0, 4.0], vp=[1.5, 5.8], vs=[0, 3.36]), flattening=0)


def straight_km(model, station_depth):
    """From an event 10 km deep to a station 0.2° away."""
    if model.kind == "layered":
        return np.hypot(np.radians(0.2) * 6371, 10 - station_depth)
    return np.linalg.norm(position(6361, 0, 0) - position(6371 - station_depth, 0, 0.2))


def test_a_station_on_the_sea_floor():
    found = raypipe.residuals(picks(["P", "S"], (0, 0, 10), (0, 0.2, -4000)), radial(OCEAN), corrections=False)
    np.testing.assert_allclose(found["predicted_time"], [3.967, 6.848], atol=1e-3)


@pytest.mark.parametrize("depth", [4.0, 5.5])
def test_a_station_at_or_under_the_floor_is_traced_to_its_depth(ocean, depth):
    table = picks(["P", "S"], (0, 0, 10), (0, 0.2, -1000 * depth))
    found, bare = (raypipe.residuals(table, ocean, corrections=on) for on in (True, False))
    np.testing.assert_allclose(found["predicted_time"], straight_km(ocean, depth) / ROCK, atol=5e-4)
    np.testing.assert_allclose(bare["predicted_time"], straight_km(ocean, 4) / ROCK, atol=5e-4)
    np.testing.assert_allclose(found["predicted_time"] - found["elevation_correction"], bare["predicted_time"])
    assert not found["flags"].any()
    assert points_of(ocean, table)["depth_km"][-1] == pytest.approx(depth)


@pytest.mark.parametrize("height", [-3.9, -2.0, 0.0, 1.0])
def test_a_station_over_the_floor_stands_on_rock(ocean, height):
    table = picks(["P", "S"], (0, 0, 10), (0, 0.2, 1000 * height))
    found, bare = (raypipe.residuals(table, ocean, corrections=on) for on in (True, False))
    np.testing.assert_allclose(found["predicted_time"], straight_km(ocean, -height) / ROCK, atol=5e-4)
    np.testing.assert_allclose(bare["predicted_time"], straight_km(ocean, 4) / ROCK, atol=5e-4)


def test_land_stations_in_ak135f_stand_on_basement_and_not_on_mud(reference_data):
    """The floor is 3 km down, so the first source is in the water. Its basement has 5.8 and 3.2 km/s."""
    table = picks(["P", "S", "pP", "PKPdf"], (0, 0, [1, 100, 100, 100]), (0, [60, 60, 60, 150], 500))
    found = raypipe.residuals(table, reference_data / "models/radial/ak135favg.nd")
    horizontal = np.degrees(found["slowness"].values) / 6371
    vertical = np.sqrt(np.array([5.8, 3.2, 5.8, 5.8]) ** -2 - horizontal**2)
    np.testing.assert_allclose(found["elevation_correction"], 3.5 * vertical, atol=2e-3)


def test_a_shot_in_the_water_reaches_a_shallow_station_early(ocean):
    found = raypipe.residuals(picks("P", (0, 0, 0), (0, 0, -3000)), ocean)
    assert found["predicted_time"].item() == pytest.approx(3 / 1.5, abs=1e-4)


def test_a_station_of_unknown_height_is_put_on_the_floor_and_flagged(ocean):
    found = raypipe.residuals(picks(["P", "S"], (0, 0, 10), (0, 0.2, np.nan)), ocean)
    np.testing.assert_allclose(found["predicted_time"], straight_km(ocean, 4) / ROCK, atol=5e-4)
    assert flagged(found["flags"], "correction_missing").all()


def test_only_a_depth_phase_misses_its_topography():
    table = picks(["P", "pP", "sS", "PP", "PcP", "pPKPdf"], (0, 0, 100), (0, [60] * 5 + [150], 0))
    found = raypipe.residuals(table, "ak135")
    assert flagged(found["flags"], "correction_missing").tolist() == [False, True, True, False, False, True]
    assert not found["bounce_correction"].any()
    assert not raypipe.residuals(table, "ak135", corrections={"bounce": False})["flags"].any()
    flat = layers(depth_km=[0.0, 30.0], vp=[6.0, 8.0])
    found = raypipe.residuals(picks(["P", "pP", "PmP", "pPmP"], (0, 0, 10), (0, 2, 0)), flat)
    assert flagged(found["flags"], "correction_missing").tolist() == [False, True, False, True]


@pytest.mark.parametrize("true_depth", [4.0, 3.0])
def test_the_bounce_correction_counts_from_the_models_own_sea_floor(true_depth):
    """Against a model whose ocean is as deep as the topography says."""
    axes = {"lat": [-10.0, 10.0], "lon": [-10.0, 80.0]}
    relief = xr.DataArray(np.full((2, 2), -1000 * true_depth), coords=axes)
    mantle = [(35, 5.8, 3.46), (35, 8, 4.5), (6371, 12, 7)]
    model, truth = (radial([(0, 1.5, 0), (km, 1.5, 0), (km, 5.8, 3.46), *mantle]) for km in (4, true_depth))
    table = picks(["pP", "sP", "pwP", "swP"], (0, 0, 100), (0, 60, -4000))
    found = raypipe.residuals(table, model, corrections=["bounce"], topography=relief)
    exact = raypipe.travel_times(truth, table["phase"], distance_deg=60, source_depth_km=100, receiver_depth_km=4)
    np.testing.assert_allclose(found["predicted_time"], exact["time"], atol=2e-3)


def test_another_planet_is_a_sphere():
    moon = radial(UNIFORM_MOON, radius_km=MOON_KM)
    table = picks("P", (45, 10, 0), (-20, 40, 0))
    found = raypipe.residuals(table, moon)
    start, end = position(MOON_KM, 45, 10), position(MOON_KM, -20, 40)
    assert found["predicted_time"].item() == pytest.approx(np.linalg.norm(end - start) / 7, abs=5e-4)
    assert found["ellipticity_correction"].item() == 0
    points = points_of(moon, table)
    on_ray = position(MOON_KM - points["depth_km"], points["latitude"], points["longitude"]).T
    direction = (end - start) / np.linalg.norm(end - start)
    np.testing.assert_allclose(on_ray, start + points["path_length_km"][:, None] * direction, atol=0.01)


def test_the_moon_of_khan_has_no_ellipticity(reference_data):
    moon = reference_data / "models/radial/MoonKhan_JGR_2014_mod1.nd"
    found = raypipe.residuals(picks("P", (45, 0, 900), (-15, 0, 1000)), moon)
    assert found["distance_deg"].item() == pytest.approx(60)
    assert found["ellipticity_correction"].item() == 0
    ends = raypipe.travel_times(moon, "P", distance_deg=60, source_depth_km=900, receiver_depth_km=[0, -1])["time"]
    assert found["elevation_correction"].item() == pytest.approx((ends[1] - ends[0]).item(), abs=1e-3)


@pytest.mark.parametrize(("radius", "flattening"), [(MOON_KM, 0.002), (6371, 0.001), (6371, 0)])
def test_a_given_flattening_gives_the_chord_of_that_ellipsoid(radius, flattening):
    model = radial([(0, 7, 4, 3.3), (radius, 7, 4, 3.3)], radius_km=radius, flattening=flattening)
    found = raypipe.residuals(picks("P", (70, 10, 0), (40, 100, 0)), model)
    reduced = np.degrees(np.arctan((1 - flattening) * np.tan(np.radians([70, 40]))))
    axes = radius / (1 - flattening) ** (1 / 3) * np.array([1, 1, 1 - flattening])
    chord = np.linalg.norm(axes * (position(1, reduced[0], 10) - position(1, reduced[1], 100)))
    assert found["predicted_time"].item() == pytest.approx(chord / 7, abs=3e-3)


def test_layers_on_another_planet_take_its_distances():
    moon = raypipe.load_model(layers(depth_km=[0.0], vp=[6.0]), radius_km=MOON_KM)
    table = picks("P", (45, 0, 0), (46, 0, 0))
    assert raypipe.residuals(table, moon)["predicted_time"].item() == pytest.approx(np.radians(MOON_KM) / 6)
    assert points_of(moon, table)["latitude"][-1] == pytest.approx(46)


def test_residuals_refuse_a_model_that_may_be_only_a_top():
    with pytest.warns(UserWarning, match="radius_km"):
        doubtful = radial(UNIFORM_MOON)
    table = picks("P", (0, 0, 0), (0, 5, 0))
    with pytest.raises(raypipe.InputError, match="radius_km"):
        raypipe.residuals(table, doubtful)
    assert meanings(raypipe.residuals(table, raypipe.load_model(doubtful, radius_km=MOON_KM))["status"]) == ["ok"]


def test_the_workflow_asks_for_the_radius_and_then_keeps_to_that_planet(tmp_path):
    pd.DataFrame(UNIFORM_MOON).to_csv(tmp_path / "moon.nd", sep=" ", header=False, index=False)
    picks("P", (45, 10, 0), (-20, 40, 0)).to_dataframe().to_csv(tmp_path / "picks.csv", index=False)
    sections = {
        "catalogues": {"c": {"picks": "picks.csv"}},
        "residuals": {"r": {"catalogue": "c", "model": "moon", "rays": True}},
    }
    config = write_config(tmp_path, models={"moon": {"source": "moon.nd"}}, **sections)
    assert re.search("error: .*moon ends at 1737 km.*radius_km", run(config, fails=True).stderr)
    run(write_config(tmp_path, models={"moon": {"source": "moon.nd", "radius_km": MOON_KM}}, **sections))
    ends = np.array([position(MOON_KM, 45, 10), position(MOON_KM, -20, 40)])
    predicted = xr.open_zarr(tmp_path / "results/residuals/r.zarr")["predicted_time"].values
    assert predicted == pytest.approx(np.linalg.norm(ends[1] - ends[0]) / 7, abs=5e-4)
    in_process("export", tmp_path / "results/rays/r.zarr", tmp_path / "rays.vtk")
    count, _, rest = (tmp_path / "rays.vtk").read_bytes().partition(b"POINTS ")[2].partition(b" float\n")
    np.testing.assert_allclose(np.frombuffer(rest, ">f4", 3 * int(count)).reshape(-1, 3)[[0, -1]], ends, atol=0.01)


def test_a_bulletin_that_has_the_bounce_term_and_early_diffractions(reference_data):
    found = raypipe.residuals(raypipe.read_catalogue(reference_data / "isc/isf21_event.isf"), "ak135")
    apart = np.abs(found["residual"] - found["reported_residual"]).values
    depth_phases = found["phase"].isin(["pP", "sP"]).values & np.isfinite(apart)
    assert apart[depth_phases].max() > 1
    assert flagged(found["flags"], "correction_missing")[depth_phases].all()
    early = ((found["phase"] == "Pdif") & (found["distance_deg"] < 97.4)).values
    assert found["distance_deg"][early].min() < 97.1
    assert apart[early].max() < 0.06
