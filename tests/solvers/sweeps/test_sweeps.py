import gc

import numpy as np
import psutil
import pytest

import raypipe
from tests.helpers import each_ray, gradient_time, layers, meanings, nodes_of, on_grid, on_sphere, two_layers


def cube(count, dims="xyz"):
    return on_grid(lambda *at: 4 + 0.04 * at[-1], **dict.fromkeys(dims, np.linspace(0, 100, count)))


def cube_error(count, source, **options):
    field = raypipe.sweep(cube(count, "xyz" if len(source) == 3 else "xz"), source, **options)
    return (
        np.abs(field["time"] - gradient_time(nodes_of(field), source, 4, [0] * (len(source) - 1) + [0.04]))
        .max(skipna=False)
        .item()
    )


@pytest.mark.parametrize(
    "source", [(50, 50, 50), (0, 0, 0), (50, 0, 0), (31.3, 47.9, 12.2), (100, 33.3, 50), (37.7, 21.1)]
)
def test_fast_marching_is_of_second_order_wherever_the_source_is(source):
    coarse, fine = cube_error(21, source), cube_error(81, source)
    assert fine < 4e-3
    assert coarse / fine > 10


def test_each_refinement_of_the_scheme_pays():
    source = (50, 50)
    plain = {order: cube_error(101, source, order=order, factored=False) for order in (1, 2)}
    assert cube_error(101, source) < cube_error(101, source, order=1) < plain[2] < plain[1]
    assert cube_error(101, source, factored=False, refine=5) < plain[2] / 1.5


def test_uneven_axes():
    x = 100 * np.linspace(0, 1, 121) ** 1.5
    field = raypipe.sweep(on_grid(lambda x, z: 4 + 0.04 * z, x=x, z=x[::2]), (20, 30))
    np.testing.assert_allclose(field["time"], gradient_time(nodes_of(field), (20, 30), 4, [0, 0.04]), atol=5e-3)


def test_second_order_in_a_spherical_grid():
    source, gradient, errors = (120, 41.3, 12.2), -0.004 * on_sphere(0, 42, 12.5) / 6371, []
    for count in (21, 61):
        axes = {
            "depth": np.linspace(0, 400, count),
            "latitude": np.linspace(40, 44, count),
            "longitude": np.linspace(10, 15, count),
        }
        field = raypipe.sweep(on_grid(lambda *at: 31 + on_sphere(*at) @ gradient, **axes), source)
        exact = gradient_time(on_sphere(*np.moveaxis(nodes_of(field), -1, 0)), on_sphere(*source), 31, gradient)
        errors.append(np.abs(field["time"] - exact)[: 3 * count // 4].max(skipna=False))
    assert errors[0] / errors[1] > 6


@pytest.mark.parametrize("pole", [True, False])
@pytest.mark.parametrize("source", [(70, 175), (90, 0), (-10.3, 179.9), (88.9, 40)])
@pytest.mark.slow
def test_the_whole_globe_with_its_poles_and_dateline(pole, source):
    """In v = v₀(1 + b·n) times are the angles between the points after a Lorentz boost by b."""
    errors, boost = [], np.array([0.1, -0.2, 0.15]) / 6371
    squeeze = 1 - 6371**2 * boost @ boost
    for step in (4, 1):
        latitude = np.arange(-90 + step / 2 * (not pole), 90.1, step)
        globe = on_grid(
            lambda *at: 4 * (1 + on_sphere(0, *at) @ boost), latitude=latitude, longitude=np.arange(-180, 180, step)
        )
        field, network = (raypipe.sweep(globe, source, method=method) for method in ("fmm", "spr"))
        one, other = on_sphere(0, *np.moveaxis(nodes_of(field), -1, 0)), on_sphere(0, *source)
        versine = squeeze * (1 - one @ other / 6371**2) / ((1 + one @ boost) * (1 + other @ boost))
        exact = np.arccos(np.clip(1 - versine, -1, 1)) * 6371 / 4 / np.sqrt(squeeze)
        errors.append(np.abs(field["time"].values - exact)[versine < 1.5].mean())
        np.testing.assert_allclose(network["time"], exact, rtol=0.05, atol=40)  # cells near a pole are far from square
    assert errors[1] < 0.1
    assert errors[0] / errors[1] > 8


def test_any_way_to_write_longitudes_gives_the_same_field():
    east = np.arange(170.0, 191)
    model = on_grid(lambda latitude, longitude: 3 + longitude / 100, latitude=np.arange(10.0), longitude=east)
    expected, wrapped = raypipe.sweep(model, (3, 185))["time"], (east + 180) % 360 - 180
    for labels in (east - 360, wrapped):
        for order in (np.arange(21), np.arange(21)[::-1], np.argsort(labels)):
            field = raypipe.sweep(model.assign_coords(longitude=labels).isel(longitude=order), (3, -175))
            np.testing.assert_array_equal(field["longitude"], labels[order])
            np.testing.assert_allclose(field["time"], expected[:, order], atol=1e-5, equal_nan=False)


def test_shortest_path_is_close_by_default_and_closer_with_a_larger_star():
    assert cube_error(61, (50, 50, 50), method="spr") < 0.25
    errors = [cube_error(61, (31.3, 12.2), method="spr", star=star) for star in (1, 2, 3, 6)]
    assert (np.diff(errors) < 0).all()


def test_nodes_on_cell_faces_find_the_head_wave_of_a_block_model():
    blocks = on_grid(lambda x, z: np.where(z < 1, 2, 6), x=np.arange(21.0), z=[0, 0.5, 1.5, 2.5])
    times = [
        raypipe.sweep(blocks, (0, 0), method="spr", face_nodes=count)["time"][-1, 0].item() for count in (1, 4, 16)
    ]
    assert times[0] > times[1] > times[2] > 4.27614
    assert times[2] == pytest.approx(4.27614, abs=1e-3)


@pytest.mark.parametrize("method", ["fmm", "spr"])
@pytest.mark.parametrize("phase", ["Pv1P", "Pv1S"])
@pytest.mark.parametrize(
    "interface", [lambda x: 20 + 0.2 * x, lambda x: 28.1 + 3 * np.sin(x / 9)], ids=["dipping", "curved"]
)
def test_a_reflection_converges_to_fermats_time(method, phase, interface):
    errors, bounce = [], np.linspace(0, 60, 20_001)[:, None]
    for count in (30, 120):
        x, z = np.linspace(0, 60, count + 1), np.linspace(0, 40, 2 * count // 3 + 1)
        field = raypipe.sweep(
            two_layers(interface, x=x, z=z), (22, 3), phase=phase, method=method, star=count // 15 + 2
        )
        exact = (
            np.hypot(bounce - 22, interface(bounce) - 3) / 4
            + np.hypot(bounce - x, interface(bounce)) / (4 if phase[-1] == "P" else 2)
        ).min(axis=0)
        errors.append(np.abs(field["time"][:, 0] - exact).max(skipna=False))
        assert field["time"][:, -1].isnull().all()
    assert errors[1] < min(0.025, errors[0] / 2.5)


@pytest.mark.parametrize(("phase", "flat", "depth"), [("P1S", "P17.3Sed", 30), ("Pv1PSv1P", "Pv17.3PSv17.3P", 0)])
def test_transmissions_and_multiples_in_3d_match_the_layered_solver(phase, flat, depth):
    axis = np.linspace(0, 30, 41)
    field = raypipe.sweep(two_layers(lambda x: 17.3 + 0 * x, x=axis, y=axis, z=axis), (15, 12, 4), phase=phase)[
        "time"
    ].sel(z=depth)
    offset = np.hypot(field["x"] - 15, field["y"] - 12).values
    exact = raypipe.travel_times(
        layers(depth_km=[0, 17.3], vp=[4, 6], vs=[2, 3.5]),
        flat,
        distance_km=offset,
        source_depth_km=4,
        receiver_depth_km=depth,
        naming="taup",
    )
    np.testing.assert_allclose(field.values.ravel(), exact["time"], atol=0.03, equal_nan=False)


def test_a_teleseismic_front_enters_from_the_reference_model():
    axes = {"depth": np.linspace(40, 400, 61), "latitude": np.linspace(0, 4, 41), "longitude": np.linspace(50, 54, 41)}
    field = raypipe.sweep(raypipe.load_model("ak135", grid=axes), (100, 0, 0), reference="ak135")["time"][0]
    distance = np.degrees(np.arccos(np.cos(np.radians(field["latitude"])) * np.cos(np.radians(field["longitude"]))))
    exact = raypipe.travel_times("ak135", distance_deg=distance.values, source_depth_km=100, receiver_depth_km=40)[
        "time"
    ]
    np.testing.assert_allclose(field.values.ravel(), exact, atol=0.02, equal_nan=False)


@pytest.mark.parametrize("method", ["fmm", "spr"])
@pytest.mark.parametrize("kind", ["random", "contrast", "flat cells"])
def test_rough_models_give_causal_times(method, kind, random):
    steps = (0.5, 0.7, 0.01) if kind == "flat cells" else (1, 1, 1)
    speed = {"random": random.uniform(0.01, 1, (20, 21, 22)), "contrast": random.choice([0.5, 5], (20, 21, 22))}.get(
        kind, 1 + np.arange(22) / 5
    )
    model = on_grid(
        lambda *_: speed,
        **{dim: step * np.arange(size) for dim, step, size in zip("xyz", steps, (20, 21, 22), strict=True)},
    )
    source = np.multiply(steps, (7.3, 9, 4.6))
    field = raypipe.sweep(model, source, method=method)
    time, distance = field["time"].values, np.linalg.norm(nodes_of(field) - source, axis=-1)
    assert (time >= 0.9 * distance / speed.max()).all()
    assert (time <= 1.1 * distance / speed.min()).all()
    if method == "fmm":  # time has no dip but at the source
        padded = np.pad(time, 1, constant_values=np.inf)
        neighbours = np.min([np.roll(padded, way, axis) for way in (-1, 1) for axis in range(3)], axis=0)[
            1:-1, 1:-1, 1:-1
        ]
        assert (neighbours <= time * (1 + 1e-6))[distance > np.linalg.norm(steps)].all()
    for ray in each_ray(raypipe.sample_field(field, nodes_of(field)[::9, ::10, ::7], paths=True)):
        points = ray[["x_km", "y_km", "depth_km"]].to_array().values.T
        assert np.linalg.norm(np.diff(points, axis=0) / steps, axis=1).max() < 9


@pytest.mark.parametrize("method", ["fmm", "spr"])
@pytest.mark.parametrize("hole", [0, np.nan, 9.97e36])
def test_the_wave_goes_round_a_hole(method, hole):
    axis = np.linspace(0, 20, 201)
    field = raypipe.sweep(
        on_grid(lambda x, z: np.where((np.abs(x - 10) < 0.05) & (z < 9.95), hole, 1), x=axis, z=axis),
        (0, 0),
        method=method,
    )
    assert field["time"][-1, 0] == pytest.approx(2 * np.hypot(10, 10), rel=0.01)
    assert field["time"][100, :100].isnull().all()


def test_a_source_outside_names_the_point_and_the_bounds():
    with pytest.raises(raypipe.InputError, match=r"\(5, 120\) is outside the grid: x 0 to 100, z 0 to 100"):
        raypipe.sweep(cube(5, "xz"), (5, 120))


def test_times_gradients_and_rays_between_the_nodes(random):
    source, points = np.array([31.3, 47.9, 12.2]), random.uniform(0, 100, (200, 3)) * (1, 1, 0.7)
    points[:2] = source + 0.3, (120, 0, 0)
    found = raypipe.sample_field(raypipe.sweep(cube(51), source), points, paths=True)
    assert meanings(found["status"][:2]) == ["ok", "outside_model"]
    rays, points, found = each_ray(found)[2:], points[2:], found.isel(pair=slice(2, None))

    def exact(one=0, other=0):
        return gradient_time(source + one, points + other, 4, [0, 0, 0.04])

    np.testing.assert_allclose(found["time"], exact(), atol=5e-3)
    np.testing.assert_allclose(
        found["gradient"].T, [(exact(other=step) - exact()) / 1e-5 for step in 1e-5 * np.eye(3)], atol=2e-3
    )
    cosine = -(4 + 0.04 * source[2]) * (exact(one=np.array([0, 0, 1e-5])) - exact()) / 1e-5
    np.testing.assert_allclose(found["takeoff_angle"], np.degrees(np.arccos(cosine)), atol=1)
    for ray, end in zip(rays, points, strict=True):
        path = ray[["x_km", "y_km", "depth_km"]].to_array().values.T
        np.testing.assert_allclose(path[[0, -1]], [source, end], atol=1e-9)
        detour = gradient_time(source, path, 4, [0, 0, 0.04]) + gradient_time(path, end, 4, [0, 0, 0.04])
        assert np.ptp(detour) < 2e-3


def test_rays_come_back_through_a_fault_zone_and_along_the_bottom():
    model = on_grid(lambda x, z: np.where(np.abs(x - 50) < 1.5, 0.5, 3 + z), x=np.arange(101.0), z=np.arange(11.0))
    for ray in each_ray(raypipe.sample_field(raypipe.sweep(model, (3, 0)), [(100, 0), (50, 0), (100, 10)], paths=True)):
        assert ray["depth_km"].min() >= 0
        assert 9.9 < ray["depth_km"].max() <= 10
        assert np.diff(ray["path_length_km"]).max() < 3
        assert ray["x_km"][0] == 3


@pytest.mark.parametrize(
    ("file", "options", "source"),
    [
        ("marmousi.npy", {"spacing_km": 0.01, "speed_unit": "m/s"}, (5, 0)),
        ("SVI_EQTOMO_Savard2018.r0.1.nc", {"resample_km": 3}, (30, 48.5, -123.5)),
    ],
)
@pytest.mark.slow
def test_the_two_methods_agree_in_real_models(reference_data, file, options, source):
    model = raypipe.load_model(reference_data / "models" / file, **options)
    marched, networked = (raypipe.sweep(model, source, method=method)["time"] for method in ("fmm", "spr"))
    assert (np.abs(marched - networked) <= 0.02 * marched).mean() >= 0.95


def test_against_nonlinlocs_own_time_grid(reference_data):
    folder = reference_data / "models" / "nonlinloc"
    theirs = np.fromfile(folder / "layer.P.AURF.time.buf", "f4")[: 301 * 44].reshape(301, 44)
    np.testing.assert_allclose(raypipe.sweep(folder / "layer.P.mod.hdr", (0, -1.04))["time"], theirs, atol=0.2)


@pytest.mark.slow
def test_a_thousand_sweeps_hold_no_memory():
    model = raypipe.load_model(on_grid(lambda x, z: 4 + 0.04 * z, x=np.arange(60.0), z=np.arange(60.0)))
    sizes = []
    for count in (50, 1000):
        for number in range(count):
            raypipe.sweep(model, (number % 59, 7.5), method=("fmm", "spr")[number % 10 == 0])
        gc.collect()
        sizes.append(psutil.Process().memory_info().rss)
    assert sizes[1] - sizes[0] < 10e6  # a thousand fields would take 29 MB
