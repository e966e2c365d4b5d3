"""Comer's experiment: a splined Jeffreys-Bullen mantle under a uniform crust, and 39 rays."""

import numpy as np
import pytest
from scipy.interpolate import make_lsq_spline

import raypipe
from raypipe.solvers.depth_only.takeoff_fan.paths import LOCATED, interpolate, locate_all, place_of
from raypipe.solvers.depth_only.takeoff_fan.rays import ARC, LENGTH, RADIUS, TIME, layers_of, trace_fan
from tests.helpers import each_ray, radial

pytestmark = pytest.mark.slow


def jeffreys_bullen(smooth):
    """The paper does not list its knots. jb.nd's are rounded to 0.01 km/s, and a spline through all of
    them ripples; the smooth one is their least-squares spline with four inner knots.

    The steepest ray passes just under jb.nd's core, so here the mantle goes on to 3200 km.
    """
    jb = raypipe.load_model("jb")
    mantle = slice(np.flatnonzero(jb.depth == 33)[1], np.flatnonzero(jb.depth == jb.landmarks.cmb)[1])
    depth, vp = np.append(jb.depth[mantle], 3200), np.append(jb.values["vp"][mantle], 13.64)
    if smooth:
        spline = make_lsq_spline(depth[:-1], vp[:-1], [33] * 4 + [413, 667, 920, 1800] + [depth[-2]] * 4)
        depth = np.array([33, 200, 413, 667, 920, 1800, 2500, 3200])
        vp = spline(depth)
    rows = [
        (0, 6.3, 3),
        (33, 6.3, 3),
        *((*knot, 3) for knot in zip(depth, vp, strict=True)),
        (3200, 8, 0),
        (6371, 8, 0),
    ]
    return radial(rows, interpolation="spline")


@pytest.mark.parametrize(("smooth", "km", "seconds"), [(True, 0.05, 0.05), (False, 2.0, 0.25)])
def test_comers_39_rays_against_direct_integration(smooth, km, seconds, random):
    model = jeffreys_bullen(smooth)
    fan = trace_fan(layers_of(model, 0), np.linspace(14.5, 33.5, 39), spacing_km=200)
    assert len(fan.takeoff) == 39
    distance, depth = random.uniform(27, 92, 150), 700 * random.random(150) ** 2
    rays = np.full(150, np.nan, LOCATED)
    locate_all(fan, 6371 - depth, np.radians(distance), 0.05, rays)
    assert (rays["steps"] < 5).mean() > 0.95

    locate_all(fan, 6371 - depth, np.radians(distance), 1e-6, rays)
    direct = raypipe.ray_paths(model, "P", distance_deg=distance, source_depth_km=depth, step_km=130)
    errors = []
    for (takeoff, _, time, _), path, arc in zip(rays, each_ray(direct), np.radians(distance), strict=True):
        length = path["path_length_km"].values
        for s, z, angle, t in zip(
            length[-1] - length, *(path[key].values for key in ("depth_km", "distance_deg", "time")), strict=True
        ):
            place = place_of(fan, takeoff, s)
            r, a, ours = (interpolate(fan, each, takeoff, *place)[0] for each in (RADIUS, ARC, TIME))
            errors.append((np.hypot(6371 - r - z, r * (arc - a - np.radians(angle))), abs(time - ours - t)))
    assert (np.max(errors, axis=0) < (km, seconds)).all()


def test_derivatives_in_takeoff_angle_match_finite_differences():
    fan = trace_fan(layers_of(raypipe.load_model("iasp91"), 0), np.array([19.999, 20, 20.001]), spacing_km=200)
    ends = fan.samples[:, -1, fan.counts[1, -1] - 1]
    for quantity in (ARC, TIME, LENGTH):
        assert ends[1, quantity, 2] == pytest.approx((ends[2] - ends[0])[quantity, 0] / np.radians(0.002), rel=1e-3)


def test_the_two_path_methods_agree(random):
    model = jeffreys_bullen(smooth=True)
    where = {"distance_deg": random.uniform(30, 90, 30), "source_depth_km": random.uniform(0, 600, 30)}
    fan, shells = (raypipe.ray_paths(model, "P", **where, method=method) for method in ("fan", "auto"))
    assert (fan["point_count"] > 0).all()
    for name, tolerance in {"depth_km": 0.02, "distance_deg": 2e-4, "time": 2e-3}.items():
        np.testing.assert_allclose(fan[name], shells[name], atol=tolerance, equal_nan=False)
    assert raypipe.ray_paths(model, "P", distance_deg=150, method="fan")["status"].item() == 0
