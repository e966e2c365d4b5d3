import laytracer
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import raypipe
from benchmarks.layered_stress import stress
from tests.helpers import each_ray, hypodd_model, layers, meanings

GRADED = layers(
    depth_km=[0, 2, 9, 15, 30],
    vp=[3, 5.5, 5.0, 6.6, 8],
    vp_gradient=[0.6, 0.08, -0.02, 0, 0.01],
    vs=[1.7, 3.2, 2.9, 3.8, 4.6],
    vs_gradient=[0.3, 0.04, 0, 0.01, 0],
    density=[2.2, 2.6, 2.5, 2.9, 3.3],
)


def times(model, phase, offset, source=0.0, receiver=0.0, **options):
    return raypipe.travel_times(
        model, phase, distance_km=offset, source_depth_km=source, receiver_depth_km=receiver, **options
    )


def random_layers(random, count=8):
    vp = random.uniform(2, 8, count)
    depth = np.append(0, np.cumsum(random.uniform(0.3, 3, count - 1))).round(3)
    others = {
        "density": random.uniform(2, 3.3, count),
        "qp": random.uniform(50, 900, count),
        "qs": random.uniform(30, 400, count),
    }
    return layers(depth_km=depth, vp=vp, vs=vp / random.uniform(1.6, 2, count), **others)


@pytest.mark.parametrize("seed", range(6))
def test_against_laytracer(seed):
    random = np.random.default_rng(seed)
    model = random_layers(random)
    columns = {"Depth": model.depth * 1e3, **{name.title(): model.values[name] * 1e3 for name in ("vp", "vs")}}
    table = pd.DataFrame(columns | {"Rho": model.values["density"], "Qp": model.values["qp"], "Qs": model.values["qs"]})
    deep, middle = model.depth[6], model.depth[2]
    cases = [
        ("p", deep + 0.1, "P", None, None),
        ("s", deep + 0.1, "SV", None, None),
        ("sH", deep + 0.1, "SH", None, None),
        (f"s{middle}p", deep - 0.1, "SV", None, [(middle, "P")]),
        (f"Pv{deep}S", 0.2, "P", [(deep, "SV")], None),
        (f"Pv{deep}P^{middle}Sv{deep}P", 0.2, "P", [(deep, "P"), (middle, "SV"), (deep, "P")], None),
    ]
    offset = random.uniform(0.1, 25, 12)
    for name, depth, wave, *turns in cases:
        ours = times(model, name, offset, depth, 0.1, amplitudes=True, naming="taup")
        turns = [each and [(1e3 * at, to) for at, to in each] for each in turns]
        ends = [0, 0, 1e3 * depth], np.column_stack([1e3 * offset, 0 * offset, 0 * offset + 100])
        for method, variable in (("standard", "coefficient"), ("normalized", "normalised_coefficient")):
            wanted = ("travel_times", "tstar", "spreading", "complex_coefficient_product")
            theirs = laytracer.trace_rays(
                np.array(ends[0]), ends[1], table, wave, *turns, wanted, method, tol=1e-9, max_iter=200, verbose=False
            )
            np.testing.assert_allclose(
                ours[variable], theirs.complex_coefficient_product, rtol=1e-6, err_msg=name, equal_nan=False
            )
        for variable, values in {
            "time": theirs.travel_times,
            "t_star": theirs.tstar,
            "spreading": theirs.spreading / 1e6,
        }.items():
            np.testing.assert_allclose(ours[variable], values, rtol=1e-6, err_msg=name, equal_nan=False)


def test_hypodds_own_times(reference_data):
    folder = reference_data / "local" / "el16"
    rays = pd.read_csv(folder / "hypoDD.src", sep=r"\s+", header=None)
    depth = pd.read_csv(folder / "hypoDD.reloc", sep=r"\s+", header=None, index_col=0)[3][rays[0]]
    for wave, column in (("P", 9), ("S", 10)):
        np.testing.assert_allclose(times(hypodd_model(folder), wave, rays[5], depth)["time"], rays[column], atol=2e-3)


def test_the_head_wave_and_its_crossover():
    model = layers(depth_km=[0, 1], vp=[2, 6], vs=[1, 3])
    np.testing.assert_allclose(times(model, "P", [20, 2, 0])["time"], [20 / 6 + 2 * np.sqrt(1 / 4 - 1 / 36), 1, 0])
    np.testing.assert_allclose(times(model, "P", 20, all_arrivals=True)["time"], [[4.27614, 10]], atol=1e-5)
    np.testing.assert_allclose(times(model, "P1n", [20, 0.5], naming="taup")["time"], [4.27614, np.nan], atol=1e-5)


def test_awkward_geometries_and_their_angles():
    model = layers(depth_km=[0, 5], vp=[4, 5], vs=[2, 3])
    found = times(model, "P", [3, 3, 0, 0, 3, 4], [2, 5, 4, 0, 0, 2], [2, 5, 0, 4, 4, -1])
    np.testing.assert_allclose(found["time"], [0.75, 0.6, 1, 1, 1.25, 1.25])
    np.testing.assert_allclose(found["takeoff_angle"], [90, 90, 180, 0, 36.8699, 126.8699], atol=1e-4)
    np.testing.assert_allclose(found["incidence_angle"], [90, 90, 0, 180, 143.1301, 53.1301], atol=1e-4)


def test_a_first_arrival_can_run_along_the_base_of_a_fast_lid():
    model = layers(depth_km=[0, 1], vp=[6, 2], vs=[3, 1])
    assert times(model, "P", 20, 2, 2)["time"].item() == pytest.approx(20 / 6 + 2 * np.sqrt(1 / 4 - 1 / 36))


@pytest.mark.parametrize("gradient", [0.05, 1e-9, 3.0, -0.05])
def test_a_gradient_has_its_closed_form(gradient, random):
    model = layers(
        depth_km=[0, 20, 60],
        vp=[4, 4 + 20 * gradient, 4 + 60 * gradient],
        vp_gradient=[gradient] * 2 + [max(gradient, 0)],
    )
    offset, (source, receiver) = random.uniform(0, 200 if gradient > 0 else 20, 500), random.uniform(10, 50, (2, 500))
    receiver[:50] = source[:50]
    found = times(model, "P", offset, source, receiver, amplitudes=True)
    distance, speeds = np.hypot(offset, source - receiver), (4 + gradient * source) * (4 + gradient * receiver)
    np.testing.assert_allclose(
        found["time"], 2 / gradient * np.arcsinh(gradient * distance / 2 / np.sqrt(speeds)), rtol=1e-9
    )
    if abs(gradient) > 1e-3:
        np.testing.assert_allclose(found["spreading"], speeds * np.sinh(gradient * found["time"]) / gradient, rtol=1e-5)


def test_a_triplication_has_three_arrivals():
    model = layers(depth_km=[0, 10, 12], vp=[5, 5.2, 7], vp_gradient=[0.02, 0.9, 0.01])
    counts = times(model, "P", [10, 60, 400], all_arrivals=True)["time"].count("arrival")
    assert counts.values.tolist() == [1, 3, 1]


@pytest.mark.parametrize("seed", range(20))
def test_first_arrivals_are_continuous_reciprocal_and_causal(seed):
    """No path is shorter than a first arrival, so it cannot change faster than the slowness at its end."""
    random = np.random.default_rng(seed)
    gradient = random.uniform(-0.3, 0.8, 6) * random.integers(0, 2, 6) * [1, 1, 1, 1, 1, 0]
    model = layers(depth_km=np.arange(6.0) * 2, vp=random.uniform(2, 7, 6), vp_gradient=gradient)
    offset, (source, receiver) = (
        60 * random.random(3000) ** 2,
        random.uniform(-1, 13, (2, 3000)).round(random.integers(0, 3)),
    )
    time = times(model, "P", offset, source, receiver)["time"]
    assert time.notnull().all()
    np.testing.assert_allclose(time, times(model, "P", offset, receiver, source)["time"], rtol=1e-9)
    assert (
        np.abs(time - times(model, "P", offset + 0.03, source + 0.04, receiver)["time"]).max(skipna=False) <= 0.05 / 1.4
    )


@pytest.mark.parametrize("phase", ["P", "S", "Pg", "Pn", "p"])
def test_the_quick_search_agrees_with_the_full_one(phase, random):
    compared = 0
    for _ in range(10):
        model = layers(depth_km=np.arange(7.0) * 2, vp=random.uniform(4, 8.5, 7), vs=[0, *random.uniform(1, 4, 6)])
        where = 80 * random.random(2000) ** 2, *random.uniform(-1, 15, (2, 2000)).round(random.integers(0, 2))
        quick, full = (times(model, phase, *where, all_arrivals=every, amplitudes=True) for every in (False, True))
        np.testing.assert_allclose(quick["time"], full["time"][:, 0], atol=1e-9)
        clear = ((quick["time"] > 0) & (where[1] != where[2])).values
        for name in ("takeoff_angle", "incidence_angle", "spreading", "branch"):
            xr.testing.assert_allclose(quick[name][clear], full[name][clear, 0], atol=1e-5)
        compared += clear.sum()
    assert compared > 1000


@pytest.mark.slow
def test_the_iteration_converges_on_extreme_models():
    failures, most_steps, _ = stress(50_000)
    assert failures == 0
    assert most_steps < 40


@pytest.mark.parametrize("phase", ["P", "S", "PmS", "sP", "Pv15PPv9P"])
def test_derivatives_match_finite_differences(phase, random):
    offset, source = random.uniform(1, 150 if len(phase) < 3 else 25, 60), random.uniform(2.5, 8.5, 60)
    found, data = times(GRADED, phase, offset, source, derivatives=True), GRADED.to_dataset()
    assert found["time"].count() > 40

    def difference(step, name=None, layer=None, farther=0, deeper=0):
        def time(h):
            model = data.assign({name: data[name] + h * (np.arange(5) == layer)}) if name else data
            return times(model, phase, offset + farther * h, source + deeper * h)["time"]

        return (time(step) - time(-step)) / (2 * step)

    np.testing.assert_allclose(found["slowness"], difference(1e-5, farther=1), atol=1e-6)
    np.testing.assert_allclose(found["dt_ddepth"], difference(1e-5, deeper=1), atol=1e-6)
    for name in ("vp", "vs"):
        for layer in range(5):
            np.testing.assert_allclose(found[f"dt_d{name}"][:, layer], difference(1e-6, name, layer), atol=1e-4)


def test_paths_end_at_the_receiver_and_obey_snells_law():
    names, where = (
        ["P", "P", "P", "PmS", "pP"],
        {"distance_km": [3, 30, 200, 40, 50], "source_depth_km": 4, "receiver_depth_km": -0.5},
    )
    arrivals, paths = (
        raypipe.travel_times(GRADED, names, **where),
        raypipe.ray_paths(GRADED, names, **where, step_km=0.01),
    )
    for ray, offset, time, p in zip(
        each_ray(paths), where["distance_km"], arrivals["time"], arrivals["slowness"], strict=True
    ):
        np.testing.assert_allclose(
            ray[["distance_km", "depth_km", "time"]].to_array()[:, -1], [offset, -0.5, time], atol=1e-7
        )
        slowness = np.diff(ray["distance_km"]) * np.diff(ray["time"]) / np.diff(ray["path_length_km"]) ** 2
        assert np.quantile(np.abs(slowness / p.item() - 1), 0.98) < 1e-4
    pierced = raypipe.pierce_points(GRADED, "PmS", distance_km=40, source_depth_km=4, depths_km=20)
    np.testing.assert_allclose(pierced["depth_km"], [4, 9, 15, 20, 30, 20, 15, 9, 2, 0], atol=1e-9)


def test_water_the_free_surface_and_missing_interfaces():
    model = layers(depth_km=[0, 2], vp=[1.5, 5], vs=[0, 3], density=[1, 2.5])
    found = times(model, ["p", "s", "s", "Pv2PPv2P"], 0, [5, 5, 5, 0], [0, 0, 2, 0], amplitudes=True, naming="taup")
    assert meanings(found["status"]) == ["ok", "no_such_ray", "ok", "ok"]
    np.testing.assert_allclose(found["coefficient"][[0, 3]], [25 / 14, -((11 / 14) ** 2)])
    with pytest.raises(raypipe.InputError, match=r"no interface at 2\.5 km; its interfaces are at 2 km"):
        times(model, "Pv2.5P", 1)
    with pytest.raises(raypipe.InputError, match="lacks"):
        times(model, "PcP", 1)


@pytest.mark.parametrize("phase", ["p", "sH", "Pv35S", "sSv35P"])
def test_a_huge_sphere_gives_the_amplitudes_of_flat_layers(phase):
    rows = np.array([(0, 5.8, 3.4, 2.7), (20, 6.5, 3.8, 2.9), (35, 8, 4.5, 3.3)])
    knots = np.repeat(rows, 2, axis=0)
    knots[1::2, 0] = 20, 35, 90_000
    names = ("vp", "vs", "density")
    sphere = xr.Dataset({name: ("knot", column) for name, column in zip(("depth", *names), knots.T, strict=True)})
    flat = layers(**dict(zip(("depth_km", *names), rows.T, strict=True)))
    one, other = (times(model, phase, [0, 10, 30], 25, amplitudes=True, naming="taup") for model in (sphere, flat))
    for name in ("time", "spreading", "coefficient", "normalised_coefficient"):
        np.testing.assert_allclose(one[name], other[name], rtol=3e-3, atol=1e-4, equal_nan=False)
