"""A model's radius and flattening, and its column of Q."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import raypipe
from raypipe.files.shipped import STANDARD_MODELS, standard_model_file
from raypipe.geography.geodesy import FLATTENING
from raypipe.models.figure import flattening
from tests.helpers import in_process, layers, radial

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SMALL_GRID = {"depth": [0, 5, 10], "latitude": [0, 1], "longitude": [0, 1]}
CORED_MOON = [(0, 7, 4), (1400, 7, 4), (1400, 4, 0), (1737, 4, 0)]


def top_of(name, bottom):
    """The rows of a standard model down to a depth, less the speeds under it."""
    model = raypipe.load_model(name)
    rows = pd.DataFrame({"depth": model.depth, **model.values}).query("depth < @bottom")
    last = {key: model.profile(key)(np.nextafter(bottom, 0)).round(9) for key in model.values}
    return pd.concat([rows, pd.DataFrame([{"depth": bottom, **last}])], ignore_index=True).astype(float)


def time(model, phase, distance, depth=10):
    return raypipe.travel_times(model, phase, distance_deg=distance, source_depth_km=depth)["time"].values


def t_star(model, **options):
    model = raypipe.load_model(model, **options)
    return raypipe.travel_times(model, "P", distance_deg=60, amplitudes=True)["t_star"].item()


@pytest.mark.parametrize("bottom", [18, 210])
@pytest.mark.parametrize("form", ["top.nd", "top.txt", "frame"])
def test_a_shallow_model_names_the_setting_and_with_it_goes_on_as_ak135(bottom, form, tmp_path):
    source = top_of("ak135", bottom)
    if form != "frame":
        source.to_csv(source := tmp_path / form, sep=" ", header=False, index=False)
    with pytest.warns(UserWarning, match=f"ends at {bottom} km.*radius_km"):
        doubtful = raypipe.load_model(source)
    model = raypipe.load_model(source, radius_km=6371)
    assert (model.radius_km, model.flattening) == (6371, FLATTENING)
    assert raypipe.load_model(doubtful, radius_km=6371) == model
    assert time(model, "P", 5) == pytest.approx(75.07, abs=0.005)
    phases, distances = ["S", "ScS", "PKPdf"], [60, 30, 150]
    np.testing.assert_allclose(
        time(model, phases, distances), time("ak135", phases, distances), atol=1e-3, equal_nan=False
    )


def test_the_doubt_survives_a_store_and_so_does_its_answer(tmp_path):
    with pytest.warns(UserWarning, match="radius_km"):
        raypipe.load_model(top_of("ak135", 210)).to_dataset().to_netcdf(tmp_path / "top.nc")
    with pytest.warns(UserWarning, match="radius_km"):
        assert raypipe.load_model(tmp_path / "top.nc").radius_km == 210
    assert raypipe.load_model(tmp_path / "top.nc", radius_km=6371).flattening == FLATTENING
    whole = raypipe.load_model(tmp_path / "top.nc", radius_km=210, flattening=0.01)
    whole.to_dataset().to_netcdf(tmp_path / "whole.nc")
    back = raypipe.load_model(tmp_path / "whole.nc")
    assert (back.radius_km, back.flattening) == (210, 0.01)


def test_a_thin_crust_gets_no_second_crust_under_its_mantle():
    model = radial([(0, 6, 3.5), (10, 6, 3.5), (10, 8, 4.5), (15, 8, 4.5)], radius_km=6371)
    assert model.profile("vp")(np.linspace(10, 100, 91)).min() == 8
    assert model.landmarks.moho == 10


def test_a_continued_model_has_the_columns_that_it_came_with():
    lossy = raypipe.load_model(top_of("ak135f_no_mud", 210), radius_km=6371)
    assert t_star(lossy) == pytest.approx(t_star("ak135f_no_mud"), rel=0.01)
    p_alone = raypipe.load_model(top_of("ak135", 210)[["depth", "vp"]], radius_km=6371)
    np.testing.assert_allclose(time(p_alone, ["PcP", "S"], 40), [time("ak135", "PcP", 40)[0], np.nan], atol=1e-3)


def test_another_planet_goes_on_as_it_ends_and_says_so():
    with pytest.warns(UserWarning, match="last speeds hold"):
        mars = radial([(0, 6, 3), (50, 6, 3)], radius_km=3390)
    assert time(mars, "P", 60, 0) == pytest.approx(3390 / 6, abs=1e-3)
    assert radial(CORED_MOON, radius_km=1737.4).radius_km == 1737.4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"radius_km": 1000}, "past radius_km"),
        ({"radius_km": 6371}, "core at 1400 km"),
        ({"radius_km": 6371e3}, "radius_km must"),
        ({"radius_km": "6371 km"}, "radius_km must"),
        ({"radius_km": np.nan}, "radius_km must"),
        ({"flattening": 298.257}, "flattening must"),
        ({"flattening": -0.001}, "flattening must"),
        ({"q_column": "qmu"}, "q_column must"),
        ({"q_column": "qkappa"}, "both columns"),
    ],
)
def test_bad_settings_are_errors(options, message):
    with pytest.raises(raypipe.InputError, match=message):
        radial(CORED_MOON, **options)


@pytest.mark.parametrize("name", STANDARD_MODELS)
def test_the_standard_models_are_the_earth(name):
    model = raypipe.load_model(name)
    assert model.flattening == FLATTENING
    assert raypipe.load_model(model.to_dataset()) == model


def test_real_files_of_the_earth_and_the_moon(reference_data):
    earth = raypipe.load_model(reference_data / "models/radial/ak135favg.nd")
    moon = raypipe.load_model(reference_data / "models/radial/MoonKhan_JGR_2014_mod1.nd")
    assert (earth.radius_km, earth.flattening) == (6371, FLATTENING)
    assert (moon.radius_km, moon.flattening) == (1737, 0)


def test_a_given_flattening_is_that_of_the_surface():
    uniform = radial([(0, 7, 4, 3.3), (1737, 7, 4, 3.3)], radius_km=1737, flattening=0.0012)
    np.testing.assert_allclose(flattening(uniform, np.array([500.0, 1737.0])), 0.0012, rtol=1e-4)
    assert not np.any(flattening(raypipe.load_model("ak135", flattening=0), np.array([3480.0, 6371.0])))


def test_layers_keep_their_planet():
    moon = raypipe.load_model(layers(depth_km=[0.0], vp=[6.0]), radius_km=1737)
    back = raypipe.load_model(moon.to_dataset())
    assert (back.radius_km, back.flattening) == (1737, 0)
    assert time(back, "P", 1, 0) == pytest.approx(np.radians(1737) / 6)
    assert raypipe.load_model(moon.to_dataset(), radius_km=6371).flattening == FLATTENING


def test_a_grid_takes_its_planet_from_keywords_then_attributes_then_its_radial_model():
    def planet(source, **options):
        model = raypipe.load_model(source, **options)
        return model.radius_km, model.flattening

    data = xr.Dataset({"vp": (tuple(SMALL_GRID), np.full((3, 2, 2), 6.0))}, SMALL_GRID)
    assert planet(data) == (6371, FLATTENING)
    assert planet(data.assign_attrs(radius_km=3390)) == (3390, 0)
    assert planet(data.assign_attrs(radius_km=3390, flattening=0.006), radius_km=3400) == (3400, 0.006)
    assert planet(data, reference=raypipe.load_model("ak135", flattening=0)) == (6371, 0)
    assert raypipe.load_model(data, reference="ak135", flattening=0).reference.flattening == 0
    assert planet(radial(CORED_MOON), grid=SMALL_GRID) == (1737, 0)
    assert planet(top_of("ak135", 18), grid=SMALL_GRID) == (6371, FLATTENING)


def test_the_command_line_takes_the_radius(tmp_path):
    top_of("ak135", 18).to_csv(tmp_path / "top.nd", sep=" ", header=False, index=False)
    words = ("time", "-m", tmp_path / "top.nd", "-d", 5, "-z", 10, "-p", "P", "--json")
    arrivals = json.loads(in_process(*words, "--set", "radius_km=6371", "--set", "flattening=0"))
    assert arrivals[0]["time"] == pytest.approx(75.07, abs=0.005)


@pytest.mark.parametrize("name", ["1066a", "1066b"])
def test_the_1066_models_have_qkappa_and_lose_as_much_as_others(name):
    assert t_star(name) == pytest.approx(t_star("prem"), rel=0.35)
    assert t_star(standard_model_file(name)) == t_star(name, q_column="qkappa") == t_star(name)
    assert t_star(raypipe.load_model(name).to_dataset()) == t_star(name)


def test_qkappa_in_a_users_file_is_converted_only_when_told(tmp_path):
    """PREM's Qκ is 57823 above the inner core, and its Qp is published too."""
    rows = top_of("prem", 6371).assign(qp=57823.0)
    rows.to_csv(path := tmp_path / "mine.nd", sep=" ", header=False, index=False)
    with pytest.warns(UserWarning, match="q_column"):
        assert t_star(path) < 0.02
    assert t_star(path, q_column="qkappa") == pytest.approx(t_star("prem"), rel=0.005)
    kept = raypipe.load_model(path, q_column="qp").to_dataset()
    assert t_star(kept) < 0.02
    with pytest.raises(raypipe.InputError, match="known to hold Qp"):
        raypipe.load_model(raypipe.load_model(path, q_column="qkappa"), q_column="qkappa")
