"""Sources and receivers by their coordinates, corners, and the delays of converted waves."""

import numpy as np
import pyproj
import pytest
from obspy.geodetics import gps2dist_azimuth
from obspy.taup import TauPyModel

import raypipe
from tests.helpers import each_ray, layers, meanings, picks_at

CRUST = layers(depth_km=[0, 30], vp=[6, 8], vs=[3.5, 4.6])


@pytest.mark.parametrize("phase", ["PcP", "PKKP"])
def test_pierce_points_on_a_sphere_are_obspys(phase):
    globe = pyproj.Geod(a=1, b=1)
    azimuth, _, radians = globe.inv(170, -28, -140, 35)
    theirs = TauPyModel("ak135").get_pierce_points(200, np.degrees(radians), [phase])[0]
    heading = azimuth + 180 * (theirs.purist_distance > 180)
    ours = raypipe.pierce_points(
        "ak135", phase, source=(200, -28, 170), receiver=(0, 35, -140), naming="taup", geometry="sphere"
    )
    for depth in (410, 2891.5):
        own, arcs = (
            ours.isel(point=np.isclose(ours["depth_km"], depth)),
            theirs.pierce["dist"][np.isclose(theirs.pierce["depth"], depth)],
        )
        assert own.sizes["point"] == len(arcs) > 0
        peer = globe.fwd(*np.broadcast_arrays(170.0, -28.0, heading, arcs))[:2]
        np.testing.assert_allclose([own["longitude"], own["latitude"]], peer, atol=0.02)


@pytest.mark.parametrize("model", ["ak135", CRUST])
def test_rays_end_at_their_receivers_with_the_times_of_residuals(model, random):
    receivers = np.column_stack([np.zeros(5), random.uniform(44, 48, 5), random.uniform(178, 182, 5)])
    where = {"source": (10, 46, 179.5), "receiver": receivers}
    paths = raypipe.ray_paths(model, "P", **where, all_arrivals=True)
    counts = paths["point_count"].values
    assert (counts[:, 0] > 0).all()
    ends = paths.isel(point=np.cumsum(counts)[counts.ravel() > 0] - 1)
    np.testing.assert_allclose(
        np.c_[ends["latitude"], ends["longitude"] % 360], receivers[counts.nonzero()[0], 1:], atol=1e-6, equal_nan=False
    )
    times = raypipe.travel_times(model, "P", **where)
    assert times.identical(raypipe.travel_times(model, "P", source=[10, 46, 179.5], receiver=tuple(receivers.T)))
    places = {
        "event_latitude": 46,
        "event_longitude": 179.5,
        "station_latitude": receivers[:, 1],
        "station_longitude": receivers[:, 2],
    }
    found = raypipe.residuals(picks_at(**places, event_depth_km=10), model, corrections=False)
    np.testing.assert_allclose(times["time"], found["predicted_time"], atol=1e-9, equal_nan=False)
    _, azimuth, back_azimuth = gps2dist_azimuth(46, 179.5, *receivers[0, 1:])
    np.testing.assert_allclose(
        [times["azimuth"][0], times["back_azimuth"][0]], [azimuth, back_azimuth], atol=0.2, equal_nan=False
    )


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ({"source": (0, 0, 0)}, "both source and receiver"),
        ({"source": (10, 120, 40), "receiver": (0, 0, 0)}, "latitude"),
        ({"source": (10, 20), "receiver": (0, 0, 0)}, "depth, latitude, longitude"),
        ({"source": (0, 0, 0), "receiver": (0, 0, 9), "source_depth_km": 5}, "take the place"),
    ],
)
def test_bad_coordinates(where, cause):
    with pytest.raises(raypipe.InputError, match=cause):
        raypipe.travel_times("ak135", "P", **where)


@pytest.mark.parametrize(("model", "moho"), [("ak135", 35), (CRUST, 30)])
def test_corners_touch_the_moho(model, moho):
    (ray,) = each_ray(raypipe.ray_paths(model, "PmP", distance_km=80, source_depth_km=25, step_km=20, corners=True))
    assert ray["depth_km"].max() == pytest.approx(moho)
    assert np.diff(ray["path_length_km"]).max() <= 20


def test_delays_of_a_plane_wave_are_zhu_and_kanamoris():
    p, depth = np.array([0.04, 0.075])[:, None], np.array([12.5, 30])
    found = raypipe.conversion_delays(CRUST, depth, slowness_s_per_km=p, receiver_depth_km=-1)
    of_p, of_s = ((depth + 1) * np.sqrt(speed**-2 - p**2) for speed in (6, 3.5))
    np.testing.assert_allclose(found["delay"], np.stack([of_s - of_p, of_s + of_p, 2 * of_s], axis=-1))
    np.testing.assert_allclose(found["offset_km"][..., 0], (depth + 1) * np.tan(np.arcsin(3.5 * p)))
    from_s = raypipe.conversion_delays(CRUST, [30, 50, -5], "S", slowness_s_per_km=0.13)
    assert from_s["delay"][0, 0].item() == pytest.approx(30 * (np.sqrt(6**-2 - 0.13**2) - np.sqrt(3.5**-2 - 0.13**2)))
    assert meanings(from_s["status"].squeeze()) == ["ok", "no_such_ray", "no_such_ray"]


@pytest.mark.parametrize(("phase", "distance"), [("P", 35), ("P", 88), ("S", 85)])
def test_delays_from_a_source_are_those_of_named_phases(phase, distance):
    where, depths = {"distance_deg": distance, "source_depth_km": 100}, [35, 410, 660]
    names = {"Ps": "P{0}s", "PpPs": "P{0}pPv{0}s", "PpSs": "P{0}pSv{0}s", "Sp": "S{0}p"}
    found = raypipe.conversion_delays("iasp91", depths, phase, **where).isel(pair=0)
    direct = raypipe.travel_times("iasp91", phase, **where)["time"].item()
    # At 85°, S is past the critical angle for P at 660 km.
    assert (found["delay"].isnull().values == np.array([[False], [False], [phase == "S"]])).all()
    for mode in found["mode"].values:
        named = raypipe.travel_times("iasp91", [names[mode].format(depth) for depth in depths], **where, naming="taup")
        np.testing.assert_allclose(found["delay"].sel(mode=mode), named["time"] - direct, atol=2e-3)
    theirs = TauPyModel("iasp91").get_travel_times(100, distance, [names[found["mode"].values[0]].format(410)])[0]
    assert found["delay"][1, 0].item() == pytest.approx(theirs.time - direct, abs=0.01)


def test_conversion_points_lie_on_the_converted_ray():
    where = {"source": (100, -20, -70), "receiver": (0, 40, -105)}
    found = raypipe.conversion_delays("iasp91", 660, **where).sel(mode="Ps").squeeze()
    points = raypipe.pierce_points("iasp91", "P660s", naming="taup", **where)
    point = points.isel(point=np.flatnonzero(np.isclose(points["depth_km"], 660))[-1])
    np.testing.assert_allclose(
        [found["latitude"], found["longitude"]], [point["latitude"], point["longitude"]], atol=1e-3, equal_nan=False
    )
    assert set(meanings(raypipe.conversion_delays("iasp91", 410, distance_deg=120)["status"].squeeze())) == {
        "no_such_ray"
    }
