import numpy as np
import pytest
import xarray as xr

import raypipe
from tests.helpers import each_ray, gradient_time, layers, meanings, on_grid, on_sphere

DEPTH = np.linspace(0, 60, 121)


def profile(z):
    return 5 + 0.02 * z + 0.8 * (1 + np.tanh((z - 20) / 4))


def quadrature_arrivals(offsets):
    """Every surface-to-surface time in `profile`, from a dense fan of rays by their turning depth."""
    bottom = np.linspace(0.01, 59, 6000)[:, None]
    u, weights = np.polynomial.legendre.leggauss(200)
    z, dz = bottom * (1 - ((u + 1) / 2) ** 2), bottom * (u + 1) / 2 * weights
    p = 1 / profile(bottom)
    vertical = np.sqrt(profile(z) ** -2 - p**2)
    reach, delay = 2 * (dz * p / vertical).sum(axis=1), 2 * (dz * vertical).sum(axis=1)
    return [np.sort((delay + p[:, 0] * x)[:-1][np.diff(np.sign(reach - x)) != 0]) for x in offsets]


@pytest.mark.parametrize("dims", ["xz", "xyz"])
def test_a_triplication_has_the_right_arrivals(dims):
    offsets = np.array([30, 60, 85, 100, 110, 120, 165, 180])
    axes = {"x": [-5.0, 185], "y": [-15.0, 15], "z": DEPTH}
    model = on_grid(lambda *at: profile(at[-1]), **{dim: axes[dim] for dim in dims})
    receivers = offsets[:, None] * np.eye(len(dims))[0]
    found = raypipe.wavefronts(model, np.zeros(len(dims)), receivers, paths=True)
    exact = quadrature_arrivals(offsets)
    assert {len(times) for times in exact} == {1, 3}
    assert found["time"].count("arrival").values.tolist() == [len(times) for times in exact]
    np.testing.assert_allclose(found["time"].values[found["time"].notnull()], np.concatenate(exact), atol=2e-3)
    assert sorted(found["caustic_count"].values[3].tolist()) == [0, 0, 1]
    assert ((found["point_count"] > 0) == found["time"].notnull()).all()
    for ray in (ray for ray in each_ray(found) if ray.sizes["point"]):
        middle = (ray["depth_km"].values[1:] + ray["depth_km"].values[:-1]) / 2
        assert (np.diff(ray["path_length_km"]) / profile(middle)).sum() == pytest.approx(
            ray["path_time"][-1].item(), rel=2e-3
        )


def test_later_branches_in_julian_and_gubbins_medium():
    axis = np.linspace(-4, 4, 401) + 0.01
    model = on_grid(lambda x, z: np.abs((x + 1j * z) ** 2 - 1), x=axis, z=axis)
    source, receivers = 0.5 + 0.2j, np.array([0.7 - 0.3j, 1.3 + 0.2j, 0.8 + 0.4j])
    found = raypipe.wavefronts(
        model,
        (source.real, source.imag),
        np.column_stack([receivers.real, receivers.imag]),
        max_time_s=4.5,
        front_rays=360,
        time_step_s=0.02,
    )
    branches = np.abs(np.arctanh(receivers)[:, None] - np.arctanh(source) + 1j * np.pi * np.arange(-2, 3))
    exact = np.sort(branches, axis=1)[:, :3]
    np.testing.assert_allclose(found["time"], np.where(exact < 4.5, exact, np.nan), atol=2e-3)


def test_spreading_and_direction_in_a_gradient(random):
    axis, receivers = np.linspace(0, 100, 5), random.uniform(10, 70, (50, 2))
    found = raypipe.wavefronts(on_grid(lambda x, z: 4 + 0.04 * z, x=axis, z=axis), (40, 20), receivers).isel(arrival=0)
    exact = gradient_time((40, 20), receivers, 4, [0, 0.04])
    np.testing.assert_allclose(found["time"], exact, atol=1e-4)
    np.testing.assert_allclose(
        found["spreading"], 4.8 * (4 + 0.04 * receivers[:, 1]) * np.sinh(0.04 * exact) / 0.04, rtol=0.01
    )
    np.testing.assert_allclose(
        found["slowness"],
        np.abs(gradient_time((40, 20), np.add(receivers, (1e-6, 0)), 4, [0, 0.04]) - exact) / 1e-6,
        atol=1e-3,
    )


def test_a_surface_wave_comes_by_the_minor_and_the_major_arc():
    globe = on_grid(lambda *_: 4, latitude=np.arange(-90, 91, 10), longitude=np.arange(0, 360, 10))
    found = raypipe.wavefronts(globe, (30, 20), [(50, 100), (89, -100), (-10, 179)])
    angle = np.arccos(on_sphere(0, [50, 89, -10], [100, -100, 179]) @ on_sphere(0, 30, 20) / 6371**2)
    np.testing.assert_allclose(found["time"], np.column_stack([angle, 2 * np.pi - angle]) * 6371 / 4, atol=0.02)
    assert found["caustic_count"].values.tolist() == [[0, 1]] * 3


@pytest.mark.parametrize(("phase", "flat"), [("P", "P"), ("Pv1S", "Pv20S")])
def test_fronts_reflect_and_transmit(phase, flat):
    crust = layers(depth_km=[0, 20], vp=[5.5, 7.5], vs=[3.2, 4.3], vp_gradient=[0, 0.03])
    grid = raypipe.load_model(crust, grid={"x": [0, 160], "z": [0, 25, 60]})
    offsets = np.linspace(5, 150, 12)
    found = raypipe.wavefronts(grid, (2, 5), np.column_stack([2 + offsets, 0 * offsets]), phase=phase)
    exact = raypipe.travel_times(crust, flat, distance_km=offsets, source_depth_km=5)
    np.testing.assert_allclose(found["time"][:, 0], exact["time"], atol=2e-3, equal_nan=False)


def test_marmousi_against_fast_marching_and_a_denser_front(reference_data):
    model = raypipe.load_model(
        reference_data / "models" / "marmousi.npy", spacing_km=0.01, speed_unit="m/s", smooth_km=0.1
    )
    source, receivers = (6, 2.8), np.column_stack([np.linspace(0, 9.99, 1000), np.zeros(1000)])
    found, denser = (raypipe.wavefronts(model, source, receivers, front_rays=rays) for rays in (180, 360))
    marched = raypipe.sweep(model, source)["time"][:, 0].values
    assert np.mean(np.abs(found["time"][:, 0] / marched - 1) <= 0.005) >= 0.99
    strong = (denser["spreading"] < 3 * denser["spreading"].median()).values & (
        denser["time"] < denser["time"][:, 0] + 0.3
    ).values
    gaps = np.nanmin(
        np.abs(denser["time"].values[:, :, None] - np.nan_to_num(found["time"].values[:, None])), axis=2, initial=9
    )
    assert np.mean(gaps[strong] < 1e-3) >= 0.99


def test_a_runaway_front_stops_and_keeps_what_it_found():
    axis = np.linspace(0, 100, 5)
    found = raypipe.wavefronts(on_grid(lambda x, z: 4, x=axis, z=axis), (50, 50), [(52, 50), (99, 99)], max_rays=200)
    assert meanings(found["status"]) == [["ok", "ray_limit"], ["ray_limit", "ray_limit"]]
    assert found["time"][0, 0] == pytest.approx(0.5, abs=1e-4)


def uniform(dims="xyz", **values):
    return xr.Dataset(values, coords=dict.fromkeys(dims, np.array([-10.0, 10])))


@pytest.mark.parametrize("phase", ["qP", "qS2"])
def test_a_tilted_elliptical_medium_has_its_closed_form(phase, random):
    """With δ = ε, qP's front is an ellipsoid and qSV's a sphere; γ < 0 makes the ellipsoidal SH the slower."""
    model = uniform(vp=4.0, vs=2.0, epsilon=0.2, delta=0.2, gamma=-0.1, tilt=30.0, tilt_azimuth=70.0)
    axis = on_sphere(0, 60, 20) / 6371
    receivers = random.uniform(-9, 9, (12, 3))
    along, (speed, stretch) = receivers @ axis, (4, 1.4) if phase == "qP" else (2, 0.8)
    exact = np.sqrt(along**2 + ((receivers**2).sum(axis=1) - along**2) / stretch) / speed
    np.testing.assert_allclose(raypipe.trace(model, (0, 0, 0), receivers, phase=phase)["time"], exact, atol=1e-5)
    if phase == "qP":
        np.testing.assert_allclose(
            raypipe.wavefronts(model, (0, 0, 0), receivers, front_rays=30)["time"][:, 0], exact, atol=2e-3
        )


def test_vti_group_velocity_from_the_exact_phase_velocity():
    epsilon, delta, f, angle = 0.25, -0.1, 1 - 0.25, np.radians(np.linspace(5, 85, 9))

    def phase_speed(theta):
        root = np.sqrt(
            (1 + 2 * epsilon * np.sin(theta) ** 2 / f) ** 2 - 2 * (epsilon - delta) * np.sin(2 * theta) ** 2 / f
        )
        return 4 * np.sqrt(1 + epsilon * np.sin(theta) ** 2 - f / 2 + f / 2 * root)

    v, slope = phase_speed(angle), (phase_speed(angle + 1e-6) - phase_speed(angle - 1e-6)) / 2e-6
    ends = np.column_stack([v * np.sin(angle) + slope * np.cos(angle), v * np.cos(angle) - slope * np.sin(angle)])
    model = uniform("xz", vp=4.0, vs=2.0, epsilon=epsilon, delta=delta)
    np.testing.assert_allclose(raypipe.trace(model, (0, 0), ends)["time"], 1, atol=1e-5)
    np.testing.assert_allclose(raypipe.wavefronts(model, (0, 0), ends)["time"], 1, atol=1e-4)


@pytest.mark.parametrize(("phase", "isotropic"), [("qP", "P"), ("qS1", "S"), ("qS2", "S")])
def test_isotropic_constants_give_the_isotropic_rays(phase, isotropic):
    axis = np.linspace(0, 50, 6)
    plain = on_grid(lambda x, y, z: 4 + 0.01 * x + 0.04 * z, x=axis, y=axis, z=axis).assign(
        vs=lambda data: data["vp"] / 1.8
    )
    lame, shear = 2.5 * (plain["vp"] ** 2 - 2 * plain["vs"] ** 2), 2.5 * plain["vs"] ** 2
    groups = {"c11 c22 c33": lame + 2 * shear, "c12 c13 c23": lame, "c44 c55 c66": shear, "density": 2.5}
    elastic = xr.Dataset({name: value for names, value in groups.items() for name in names.split()})
    one, other = (
        raypipe.shoot(model, (5, 5, 5), takeoff_angle=[30, 60], azimuth=40, phase=name)
        for model, name in ((elastic, phase), (plain, isotropic))
    )
    for name in ("time", "incidence_angle", "spreading"):
        np.testing.assert_allclose(one[name], other[name], rtol=1e-4, equal_nan=False)


def test_a_ray_that_turns_through_a_shear_singularity_gets_a_status():
    """The qSV and SH sheets cross at about 40° from the axis, and the gradient turns the ray through that cone."""
    model = on_grid(lambda x, z: 4 + 0.2 * z, x=[0.0, 60], z=np.linspace(0, 40, 9))
    model = model.assign(vs=model["vp"] / 2, epsilon=0.1, delta=0.0, gamma=0.2)
    fan = raypipe.shoot(model, (1, 1), takeoff_angle=[30, 5], phase="qS1")
    assert meanings(fan["status"]) == ["shear_singularity", "ok"]
    assert np.isnan(fan["time"][0])
