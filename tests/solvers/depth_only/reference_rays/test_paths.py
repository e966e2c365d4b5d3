import numpy as np
import pytest
from obspy.taup import TauPyModel

import raypipe
from tests.helpers import each_ray, radial

CASES = [("P", 47), ("p", 2), ("sS", 60), ("PcS", 30), ("PKIKP", 180), ("SKKS", 255), ("Pdiff", 120), ("Pv410P", 8)]


def plane(ray):
    radius, angle = 6371 - ray["depth_km"].values, np.radians(ray["distance_deg"].values)
    return radius * np.exp(1j * angle)


def test_paths_run_from_source_to_receiver_in_equal_steps():
    where = {"distance_deg": [distance for _, distance in CASES], "source_depth_km": 123.4, "receiver_depth_km": 2.0}
    names = [name for name, _ in CASES]
    paths = raypipe.ray_paths("iasp91", names, **where, step_km=20, naming="taup")
    arrivals = raypipe.travel_times("iasp91", names, **where, naming="taup")
    for ray, (_, distance), time in zip(each_ray(paths), CASES, arrivals["time"].values, strict=True):
        np.testing.assert_allclose(ray["depth_km"][[0, -1]], [123.4, 2], atol=1e-9)
        np.testing.assert_allclose(ray["distance_deg"][[0, -1]], [0, distance], atol=1e-9)
        assert ray["time"][-1].item() == pytest.approx(time, abs=5e-4)
        assert (np.diff(ray["time"]) > 0).all()
        np.testing.assert_allclose(np.diff(ray["path_length_km"])[:-1], 20)
        chords = np.abs(np.diff(plane(ray)))
        assert chords.max() < 20.002
        assert np.median(chords) == pytest.approx(20, abs=1e-3)


def test_rays_in_a_uniform_sphere_are_straight(random):
    model = radial([(0, 6, 3), (6371, 6, 3)])
    paths = raypipe.ray_paths(model, distance_deg=[*random.uniform(0, 180, 20), 179.9, 180], source_depth_km=300)
    for ray in each_ray(paths):
        points, fraction = plane(ray), ray["path_length_km"].values / ray["path_length_km"].values[-1]
        np.testing.assert_allclose(points, points[0] + fraction * (points[-1] - points[0]), atol=2e-3)
        np.testing.assert_allclose(ray["time"], ray["path_length_km"] / 6, atol=1e-4)


@pytest.mark.parametrize(("phase", "distance"), [("P", 35), ("pP", 50), ("ScP", 40), ("PKIKP", 150)])
def test_pierce_points_against_obspy(phase, distance):
    peer = TauPyModel("iasp91").get_pierce_points(10, distance, [phase], add_depth=[123.0])[0].pierce
    ours = raypipe.pierce_points(
        "iasp91", phase, distance_deg=distance, source_depth_km=10, depths_km=123, naming="taup"
    )
    peer = peer[(peer["depth"] != 10) | (peer["time"] == 0)]  # ObsPy adds the crossings of the source's depth
    ours = ours.isel(point=ours["depth_km"].values != 2740)  # two equal rows in the file, and no interface to ObsPy
    np.testing.assert_allclose(ours["depth_km"], peer["depth"], atol=1)  # ObsPy's turning points are this coarse
    np.testing.assert_allclose(ours["distance_deg"], np.degrees(peer["dist"]), atol=0.03)


def test_a_pair_without_a_ray_has_no_points_and_each_arrival_has_its_own():
    paths = raypipe.ray_paths("ak135", distance_deg=[120, 21], all_arrivals=True)
    arrivals = raypipe.travel_times("ak135", distance_deg=21, all_arrivals=True)
    assert not paths["point_count"][0].any()
    ends = [ray["time"][-1] for ray in each_ray(paths) if ray.sizes["point"]]
    np.testing.assert_allclose(ends, arrivals["time"][0], atol=5e-4)


def test_t_star_is_the_integral_along_the_path():
    model = raypipe.load_model("prem")
    ray = raypipe.ray_paths(model, "S", distance_deg=60, source_depth_km=50, step_km=0.2)
    middle = (ray["depth_km"].values[1:] + ray["depth_km"].values[:-1]) / 2
    exact = np.sum(np.diff(ray["time"]) / np.interp(middle, model.depth, model.values["qs"]))
    found = raypipe.travel_times(model, "S", distance_deg=60, source_depth_km=50, amplitudes=True)
    assert found["t_star"].item() == pytest.approx(exact, rel=1e-3)
