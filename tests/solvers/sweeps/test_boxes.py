"""The expanding boxes and group marching, against closed forms and fast marching."""

import numpy as np
import pytest

import raypipe
from tests.helpers import flagged, gradient_time, nodes_of, on_grid, two_layers

SCHEMES = {
    "vidale": ({"method": "vidale"}, 2),
    "eno": ({"method": "weno", "order": 2}, 2),
    "weno": ({"method": "weno"}, 3),
    "gmm, first order": ({"method": "gmm", "order": 1}, 1),
    "gmm": ({"method": "gmm"}, 2),
}
GRADIENTS = {"xz": np.array([0.01, 0.04]), "xyz": np.array([0.01, -0.005, 0.04])}


def gradient_model(dims, nodes, stretch=0.0):
    even = np.linspace(0, 100, nodes)
    axis = even + stretch * np.sin(even * np.pi / 50)
    return on_grid(lambda *at: 4 + np.stack(at, -1) @ GRADIENTS[dims], **dict.fromkeys(dims, axis))


def mean_error(dims, nodes, source, stretch=0.0, **options):
    """Within 40 km of the source, where no ray has left the grid."""
    field = raypipe.sweep(gradient_model(dims, nodes, stretch), source, **options)
    errors = np.abs(field["time"].values - gradient_time(source, nodes_of(field), 4, GRADIENTS[dims]))
    return errors[np.linalg.norm(nodes_of(field) - source, axis=-1) < 40].mean()


@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize(("dims", "sizes"), [("xz", (51, 201)), ("xyz", (21, 61))])
def test_each_converges_at_its_order(name, dims, sizes):
    options, order = SCHEMES[name]
    coarse, fine = (mean_error(dims, size, (50,) * len(dims), **options) for size in sizes)
    assert np.log(coarse / fine) / np.log((sizes[1] - 1) / (sizes[0] - 1)) > order - 0.25


@pytest.mark.parametrize("name", ["vidale", "eno", "weno", "gmm"])
@pytest.mark.parametrize("source", [(43.3, 47.1), (0.4, 0.0)])
def test_uneven_axes_and_a_source_between_nodes(name, source):
    assert mean_error("xz", 101, source, stretch=6.0, **SCHEMES[name][0]) < 5e-4


def detour(dims):
    """As in the review's Figs. 15 and 16: the first arrival goes round a slow wall, and comes back into the box."""
    axes = {"x": np.linspace(0, 60, 121), "y": np.linspace(0, 4, 9), "z": np.linspace(0, 60, 121)}

    def speed(x, *others):
        return 6 - 5 * np.exp(-(((others[-1] - 20) / 5) ** 4)) * (1 + np.tanh((40 - x) / 3)) / 2

    return on_grid(speed, **{dim: axes[dim] for dim in dims}).assign(vp=lambda data: data["vp"] ** 3 / 36 + 0.3)


@pytest.mark.parametrize("name", ["vidale", "eno", "weno"])
@pytest.mark.parametrize("dims", ["xz", "xyz"])
@pytest.mark.slow
def test_a_box_is_late_until_it_is_swept_again(name, dims):
    model, source, behind = raypipe.load_model(detour(dims)), (15, 2, 8) if "y" in dims else (15, 8), {"x": 15, "z": 30}
    marched = raypipe.sweep(model, source)
    once, again = (raypipe.sweep(model, source, post_sweep=each, **SCHEMES[name][0]) for each in (False, True))
    assert (once["time"] > 1.2 * marched["time"]).sel(behind).all()
    assert flagged(once["flags"].sel(behind), "tolerance_missed").all()
    np.testing.assert_allclose(
        again["time"].sel(z=slice(30, None)), marched["time"].sel(z=slice(30, None)), rtol=0.005, equal_nan=False
    )


@pytest.mark.parametrize("dims", ["xz", "xyz"])
def test_spreading_and_t_star_are_those_of_dynamic_rays(dims, random):
    def speed(x, *others):
        return 4 + 0.03 * others[-1] + 0.08 * np.sin(x / 14) * np.cos(sum(others) / 18)

    data = on_grid(speed, **dict.fromkeys(dims, np.linspace(0, 60, 121 if dims == "xz" else 49)))
    model, source = raypipe.load_model(data.assign(qp=40 * data["vp"])), (20.0,) * len(dims)
    field = raypipe.sweep(model, source, method="weno", amplitudes=True)
    at = tuple(random.integers(2, field.sizes["x"] * 4 // 5, (len(dims), 60)))
    rays = raypipe.trace(model, source, nodes_of(field)[at], method="shooting")
    for name in ("spreading", "t_star"):
        np.testing.assert_allclose(field[name].values[at], rays[name], rtol=0.01, equal_nan=False)


def test_there_is_no_amplitude_where_two_waves_meet():
    axis = np.linspace(0, 60, 121)
    lens = on_grid(lambda x, z: 5 - 2.5 * np.exp(-((x - 25) ** 2 + (z - 30) ** 2) / 40), x=axis, z=axis)
    spreading = raypipe.sweep(lens, (5, 30), method="weno", amplitudes=True)["spreading"]
    assert spreading.sel(x=50, z=30).isnull()
    assert spreading.sel(x=slice(0, 15)).notnull().all()


def test_groups_follow_interfaces_and_the_sphere():
    layered = two_layers(lambda x: 10 + 0.05 * x, x=np.linspace(0, 80, 161), z=np.linspace(0, 30, 61))
    axes = {"depth": np.linspace(0, 300, 21), "latitude": np.linspace(40, 46, 31), "longitude": np.linspace(0, 8, 31)}
    cases = (
        (layered, (10, 2), "P"),
        (layered, (10, 2), "Pv1S"),
        (on_grid(lambda z, *_: 6 + z / 100, **axes), (50, 42, 3), "P"),
    )
    for model, source, phase in cases:
        grouped, marched = (raypipe.sweep(model, source, phase=phase, method=each)["time"] for each in ("gmm", "fmm"))
        assert marched.isel({marched.dims[-1]: 0}).notnull().all()
        np.testing.assert_allclose(grouped, marched, rtol=0.002, atol=0.002)


@pytest.mark.parametrize("method", ["vidale", "weno"])
def test_a_box_refuses_what_it_cannot_serve(method):
    axis = np.linspace(0, 10, 11)
    refused = {
        "Cartesian": (on_grid(lambda *_: 4.0, latitude=axis, longitude=axis), (5, 5)),
        "hole": (on_grid(lambda x, z: 4.0 * (np.hypot(x - 5, z - 5) > 2), x=axis, z=axis), (1, 1)),
        "interfaces": (on_grid(lambda *_: 4.0, x=axis, z=np.sort(np.append(axis, 5))), (1, 1)),
    }
    for cause, (model, source) in refused.items():
        with pytest.raises(raypipe.InputError, match=f"{method} needs .*{cause}"):
            raypipe.sweep(model, source, method=method)
    with pytest.raises(raypipe.InputError, match=method):
        raypipe.trace(gradient_model("xz", 11), (1, 1), (5, 5), method=method)


def test_amplitudes_need_a_high_order():
    with pytest.raises(raypipe.InputError, match="use weno"):
        raypipe.sweep(gradient_model("xz", 11), (1, 1), amplitudes=True)
