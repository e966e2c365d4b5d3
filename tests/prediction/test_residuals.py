import ellipticipy
import numpy as np
import pytest
import xarray as xr
from obspy.taup import TauPyModel

import raypipe
from raypipe.geography.geodesy import destination, distance_azimuth, geocentric
from raypipe.models.figure import flattening
from raypipe.prediction.summary import Medians
from tests.helpers import BULLETIN_1967, flagged, meanings, radial, synthetic_table


def picks_at(phase, distance, azimuth, latitude, depth, elevation=0.0):
    phase, *numbers = np.broadcast_arrays(
        np.array(phase, object, ndmin=1), distance, azimuth, latitude, depth, elevation
    )
    distance, azimuth, latitude, depth, elevation = np.array(numbers, float)
    station = destination(latitude, 0 * latitude, azimuth, distance)
    origin = np.full(len(phase), np.datetime64("2020-01-01", "us"))
    columns = {"phase": phase, "origin_time": origin, "arrival_time": origin, "event_depth_km": depth}
    columns |= {"event_latitude": latitude, "event_longitude": 0 * latitude, "station_elevation_m": elevation}
    columns |= {"station_latitude": station[0], "station_longitude": station[1]}
    return xr.Dataset({name: ("pick", values) for name, values in columns.items()})


@pytest.mark.parametrize("model", ["ak135", "prem"])
@pytest.mark.parametrize(
    ("phase", "distance"),
    [("P", 65), ("p", 3), ("S", 40), ("sP", 50), ("PP", 110), ("ScP", 30), ("PKIKP", 170), ("PKKP", 100)],
)
def test_ellipticity_against_ellipticipy(model, phase, distance, random):
    azimuth, latitude = random.uniform(0, 360, 5), random.uniform(-89, 89, 5)
    ours = raypipe.residuals(picks_at(phase, distance, azimuth, latitude, 124), model, naming="taup")
    ray = TauPyModel(model).get_ray_paths(124, distance, [phase])[0]
    heading = (azimuth + 180 * (ray.purist_distance > 180)) % 360
    sigma = ellipticipy.tools.ellipticity_coefficients(ray)
    theirs = [
        ellipticipy.tools.correction_from_coefficients(sigma, *each)
        for each in zip(heading, geocentric(latitude), strict=True)
    ]
    np.testing.assert_allclose(ours["ellipticity_correction"], theirs, atol=0.01)


def test_ellipticity_of_a_diffracted_leg_is_the_stretch_of_the_core():
    """Along the equator the core's circumference grows by ε/3, and so does the time spent on it."""
    found = raypipe.residuals(picks_at("Pdif", [105, 135], 90, 0, 0), "ak135")
    epsilon = flattening(raypipe.load_model("ak135"), np.array([3479.5]))[0].item()
    assert 1 / epsilon == pytest.approx(392, abs=2)
    assert found["ellipticity_correction"].diff("pick").item() == pytest.approx(
        30 * found["slowness"][0].item() * epsilon / 3, rel=0.01
    )


def test_ellipticity_in_a_uniform_planet_is_the_change_of_the_chord(random):
    model = radial([(0, 8, 4, 5.5), (6371, 8, 4, 5.5)])
    picks = picks_at("P", random.uniform(1, 180, 50), random.uniform(0, 360, 50), random.uniform(-90, 90, 50), 0)
    epsilon, found = flattening(model, np.array([6371.0]))[0], raypipe.residuals(picks, model)
    a, b = (
        6371 * (1 + epsilon * (1 / 3 - np.sin(np.radians(geocentric(picks[f"{end}_latitude"].values))) ** 2))
        for end in ("event", "station")
    )
    chord = np.sqrt(a**2 + b**2 - 2 * a * b * np.cos(np.radians(found["distance_deg"])))
    np.testing.assert_allclose(found["predicted_time"], chord / 8, atol=0.01, equal_nan=False)


def test_elevation_follows_the_last_leg_and_corrections_switch_off():
    picks = picks_at(["ScP", "PcS"], 30, 10, 20, 50, elevation=2000)
    found, speed = raypipe.residuals(picks, "ak135", elevation="plane_wave"), np.array([5.8, 3.46])
    p = np.degrees(found["slowness"].values) / 6371
    np.testing.assert_allclose(
        found["elevation_correction"], 2 * np.sqrt(1 - (speed * p) ** 2) / speed, equal_nan=False
    )
    for choice in (["ellipticity"], {"elevation": False}):
        without = raypipe.residuals(picks, "ak135", corrections=choice, elevation="plane_wave")
        assert not without["elevation_correction"].any()
        np.testing.assert_allclose(
            found["predicted_time"] - without["predicted_time"], found["elevation_correction"], equal_nan=False
        )


def test_bounce_correction_takes_the_height_at_the_bounce_point():
    longitude = np.arange(-179.5, 180)
    slope = xr.DataArray(np.tile(1000 * longitude, (2, 1)), coords={"lat": [10.0, -10.0], "lon": longitude})
    picks = picks_at(["pP", "sP", "P", "pwP", "pwP", "pP"], 60, [90, 90, 90, 270, 90, 90], [0, 0, 0, 0, 0, 40], 300)
    found = raypipe.residuals(picks, "ak135", topography=slope)
    p = np.degrees(found["slowness"].values) / 6371
    up, shear, water = (np.sqrt(speed**-2 - p**2) for speed in (5.8, 3.46, 1.5))
    bounce = [raypipe.pierce_points("ak135", name, distance_deg=60, source_depth_km=300) for name in ("pP", "sP")]
    km = [each["distance_deg"].values[each["depth_km"].values == 0][0] for each in bounce]
    expected = [2 * up[0] * km[0], (up + shear)[1] * km[1], 0, 2 * (water - up)[3] * km[0], np.nan, 0]
    np.testing.assert_allclose(found["bounce_correction"], expected, atol=1e-3)
    assert flagged(found["flags"], "correction_missing").tolist() == [False] * 5 + [True]


def test_every_row_keeps_its_place_and_says_why_it_has_no_residual(tmp_path):
    table = synthetic_table(8, phases=["P"])
    table.loc[1, "phase"], table.loc[2, "phase"], table.loc[7, "phase"] = "LR", "", "PKPdf"
    for row, column in enumerate(["arrival_time", "event_depth_km", "station_latitude", "event_latitude"], 3):
        table.loc[row, column] = None
    table.to_csv(tmp_path / "picks.csv", index=False)
    found = raypipe.residuals(raypipe.read_catalogue(tmp_path / "picks.csv"), "ak135")
    expected = "ok unknown_phase no_phase_name no_arrival_time no_depth unknown_station no_origin no_such_ray"
    assert meanings(found["status"]) == expected.split()
    assert found["residual"].notnull().values.tolist() == [True] + [False] * 7
    assert all("units" in found[name].attrs for name in found)


def test_the_1967_bulletin_uses_its_own_distances_and_matches_jeffreys_bullen():
    found = raypipe.residuals(raypipe.read_catalogue(BULLETIN_1967), "jb", corrections=False)
    assert flagged(found["flags"], "reported_geometry").all()
    assert (found["residual"] - found["reported_residual"]).count() > 100
    assert np.nanmedian(np.abs(found["residual"] - found["reported_residual"])) < 0.5


def test_a_station_that_has_moved_is_flagged():
    picks = picks_at("P", 50, 0, 0, 10).isel(pick=[0, 0]).assign(reported_distance_deg=("pick", [50.004, 50.3]))
    assert flagged(raypipe.residuals(picks, "ak135")["flags"], "distance_mismatch").tolist() == [False, True]


def test_distance_and_azimuth_at_poles_and_across_the_dateline():
    points = np.array([(90, 0, -90, 0), (0, 179, 0, -179), (10, 20, 10, 20), (90, 30, 0, 30), (45, 0, 0, 0)], float)
    distance, azimuth = distance_azimuth(*points.T)
    np.testing.assert_allclose(distance, [180, 2, 0, 90, 44.8076], atol=1e-4)
    np.testing.assert_allclose(azimuth[1:], [90, 0, 180, 180], atol=1e-9)


def test_streamed_medians_equal_numpys(random):
    labels, values, medians = (
        random.choice(np.array(["a", "b"], object), 5001),
        random.standard_t(2, 5001).round(3),
        Medians(1e-3),
    )
    for part in np.array_split(np.arange(5001), 7):
        medians.add(labels[part], values[part])
    assert set(medians.results()) == {"a", "b"}
    for label, result in medians.results().items():
        own = values[labels == label]
        assert result["median"] == pytest.approx(np.median(own))
        assert result["spread"] == pytest.approx(1.4826 * np.median(np.abs(own - np.median(own))), abs=1e-5)
