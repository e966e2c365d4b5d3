import numpy as np
import pytest
from obspy.taup import TauPyModel

import raypipe
from tests.helpers import layers, meanings, radial


@pytest.mark.parametrize("phase", ["P", "S", "pP", "PcP", "PKPdf", "SKS", "PKKPbc"])
def test_a_ray_by_slowness_or_by_angle_is_the_ray_by_distance(phase, random):
    depth = random.uniform(0, 600, 200)
    rays = raypipe.travel_times("ak135", phase, distance_deg=random.uniform(1, 179, 200), source_depth_km=depth)
    kept = np.isfinite(rays["time"].values) & (rays["flags"].values == 0)
    assert kept.sum() > 20
    rays, depth = rays.isel(pair=kept), depth[kept]
    for name in ("slowness", "takeoff_angle"):
        found = raypipe.travel_times("ak135", phase, source_depth_km=depth, **{name: rays[name].values})
        same = (rays["takeoff_angle"] < 90) | (name == "takeoff_angle") | (phase == "pP")
        # A ray by distance has an interpolated slowness, so the two land a little apart, on one curve.
        beyond = found["arc_deg"] - rays["arc_deg"]
        assert np.abs(beyond)[same].quantile(0.9, skipna=False) < 0.05
        assert np.abs(found["time"] - rays["time"] - beyond * rays["slowness"])[same].quantile(0.95) < 2e-3
        assert (found["distance_deg"] <= 180).all()


def test_a_ray_by_slowness_is_taups():
    (theirs,) = TauPyModel("ak135").get_travel_times(100, 60, ["P"])
    found = raypipe.travel_times("ak135", "P", slowness=theirs.ray_param_sec_degree, source_depth_km=100)
    assert found["distance_deg"].item() == pytest.approx(60, abs=0.05)
    assert found["takeoff_angle"].item() == pytest.approx(theirs.takeoff_angle, abs=0.01)


def test_in_a_uniform_planet_a_ray_is_a_chord():
    model, angles = radial([(0, 6, 3), (6371, 6, 3)]), np.array([5.0, 30, 60, 85])
    found = raypipe.travel_times(model, "P", takeoff_angle=angles)
    np.testing.assert_allclose(found["distance_deg"], 180 - 2 * angles, atol=1e-4)
    np.testing.assert_allclose(found["time"], 2 * 6371 * np.cos(np.radians(angles)) / 6, atol=1e-3)
    path = raypipe.ray_paths(model, "P", takeoff_angle=30, corners=True)
    assert path["depth_km"].max() == pytest.approx(6371 / 2, abs=0.01)
    assert path["distance_deg"][-1] == pytest.approx(120, abs=1e-3)


def test_no_ray_and_bad_arguments():
    found = raypipe.travel_times("ak135", "P", slowness=[2, 30, np.nan])
    assert meanings(found["status"]) == ["no_such_ray", "no_such_ray", "missing_coordinate"]
    for options in ({"slowness": -1}, {"takeoff_angle": 181}, {"slowness": 5, "distance_deg": 30}):
        with pytest.raises(raypipe.InputError, match=r"slowness|takeoff_angle"):
            raypipe.travel_times("ak135", **options)
    with pytest.raises(raypipe.InputError, match="for radial models"):
        raypipe.travel_times(layers(depth_km=[0], vp=[5]), slowness=5)
