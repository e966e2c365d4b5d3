"""Reading, interpolating and preparing gridded models."""

import numpy as np
import pytest
import xarray as xr

import raypipe
from benchmarks.real_models import crust1, parkfield
from tests.helpers import layers, on_grid

AXES = {"x": np.array([0, 1, 3, 4, 8, 9.0]), "y": np.linspace(-5, 5, 4), "z": np.linspace(0, 6, 7)}


def vp_at(model, points):
    return model.sample(0, model.grid.coordinates(np.array(points, float)))


@pytest.mark.parametrize("interpolation", ["linear", "spline"])
def test_a_linear_field_is_exact_up_to_the_edges(interpolation, random):
    model = raypipe.load_model(
        on_grid(lambda x, y, z: 4 + 0.1 * x - 0.05 * y + 0.2 * z, **AXES), interpolation=interpolation
    )
    points = np.clip(random.uniform((-2, -7, -2), (11, 7, 8), (200, 3)), (0, -5, 0), (9, 5, 6))
    np.testing.assert_allclose(vp_at(model, points), 4 + points @ (0.1, -0.05, 0.2), rtol=1e-12)


def derivatives_beside(model, order, step=1e-4):
    """On either side of the node at x = 3."""
    lines = (vp_at(model, [(3 + side * step * at, 1, 2.5) for at in range(order + 1)]) for side in (-1, 1))
    return [np.diff(line, order) / (side * step) ** order for side, line in zip((-1, 1), lines, strict=True)]


def test_a_spline_meets_its_nodes_and_is_as_smooth_as_they_allow(random):
    rough = on_grid(lambda x, y, z: random.uniform(4, 5, x.shape), **AXES)
    smooth = on_grid(lambda x, y, z: 4 + np.log(3 + x) * (1 + z / 9) + y / 20, **AXES)
    for data, order in ((rough, 1), (smooth, 2)):
        model = raypipe.load_model(data)
        np.testing.assert_allclose(vp_at(model, model.grid.nodes()), data["vp"].values.ravel(), rtol=1e-12)
        left, right = derivatives_beside(model, order)
        assert left == pytest.approx(right, abs=1e-3)


def largest_overshoot(model, random):
    """Past the range of the corners of the cell, at random points."""
    grid, speed = model.grid, model.values["vp"][0]
    cells = [random.integers(0, size - 1, 100_000) for size in grid.shape]
    points = [axis[at] + random.random(len(at)) * np.diff(axis)[at] for axis, at in zip(grid.axes, cells, strict=True)]
    corners = [speed[tuple(np.add(cells, np.array(shift)[:, None]))] for shift in np.ndindex(2, 2, 2)]
    found = model.sample(0, np.column_stack(points))
    return np.maximum(found - np.max(corners, axis=0), np.min(corners, axis=0) - found).max()


@pytest.mark.parametrize(
    "speed",
    [
        lambda x, y, z: np.where((x > 2) & (x < 5) & (z > 2), 6.0, 0.6),
        lambda x, y, z: np.random.default_rng(1).uniform(0.01, 1, x.shape),
    ],
    ids=["contrast", "random"],
)
def test_a_spline_stays_within_its_nodes_on_uneven_axes(speed, random):
    padded = AXES | {"x": np.array([-500, *AXES["x"], 700])}
    assert largest_overshoot(raypipe.load_model(on_grid(speed, **padded)), random) < 1e-12


def test_parkfields_far_padding_does_not_make_its_spline_ring(reference_data, random):
    assert largest_overshoot(parkfield(reference_data), random) < 1e-3


def test_a_bounded_spline_keeps_its_order_at_smooth_peaks(random):
    def speed(x, z):
        return 5 + np.sin(x / 12 + 0.3) * np.cos(z / 15) - 2 * np.exp(-((x - 52) ** 2 + (z - 47) ** 2) / 300)

    points, errors = random.uniform(0, 100, (20_000, 2)), []
    for count in (21, 41):
        model = raypipe.load_model(on_grid(speed, x=np.linspace(0, 100, count), z=np.linspace(0, 100, count)))
        errors.append(np.abs(vp_at(model, points) - speed(*points.T)).max())
    assert errors[1] < 3e-4
    assert errors[0] / errors[1] > 12


def test_surfaces_that_pinch_out_never_cross(reference_data, random):
    model = crust1(reference_data)
    points = model.grid.coordinates(random.uniform((0, 33, -122), (0, 45, -108), (20_000, 3)))
    assert np.diff([model.surface_at(surface, points) for surface in range(10)], axis=0).min() > 0


def test_the_moho_is_not_merely_the_deepest_interface():
    axes = {"depth": np.arange(0, 801, 50), "latitude": [-1, 1], "longitude": [-1, 2]}
    found = raypipe.trace(raypipe.load_model("ak135", grid=axes), (10, 0, 0), (0, 0, 0.5), phase="PmP")
    exact = raypipe.travel_times("ak135", "PmP", distance_deg=0.5, source_depth_km=10)
    assert found["time"].item() == pytest.approx(exact["time"].item(), abs=1e-3)


def test_metres_are_converted_only_where_units_say_so():
    data = on_grid(lambda x, z: 4000 + z, x=np.linspace(0, 20_000, 5), z=np.linspace(0, 1000, 3))
    with pytest.raises(raypipe.InputError, match="x spans 20000, which looks like m"):
        raypipe.load_model(data)
    data["x"].attrs["units"] = data["z"].attrs["units"] = "m"
    with pytest.raises(raypipe.InputError, match="looks like m/s"):
        raypipe.load_model(data)
    data["vp"].attrs["units"] = "m/s"
    assert vp_at(raypipe.load_model(data), [(10, 0.5)]) == pytest.approx(4.5)
    with pytest.raises(raypipe.InputError, match="vp is negative"):
        raypipe.load_model(data.assign(vp=data["vp"].copy(data=-data["vp"].values)))


def test_cropping_resampling_and_smoothing():
    axis = np.linspace(0, 40, 81)
    data = on_grid(lambda x, z: 1 / (0.2 + 0.02 * np.cos(x * np.pi / 4)), x=axis, z=axis)
    small = raypipe.load_model(data, crop={"x": (10.2, 20)}, resample_km=(0.25, 10)).to_dataset()
    assert (small["x"][0], small["x"][-1], dict(small.sizes)) == (10, 20, {"x": 41, "z": 5})
    np.testing.assert_allclose(1 / small["vp"][:, 0], 0.2 + 0.02 * np.cos(small["x"] * np.pi / 4), atol=2e-5)
    smooth = raypipe.load_model(data, smooth_km=1.5)
    assert 1 / vp_at(smooth, [(16, 20)]) == pytest.approx(0.2 + 0.02 * np.exp(-((1.5 * np.pi / 4) ** 2) / 2), abs=1e-5)


def test_a_layered_model_on_a_grid_keeps_its_interfaces():
    crust = layers(depth_km=[0, 12.3], vp=[5, 7], vp_gradient=[0.1, 0])
    model = raypipe.load_model(crust, grid={"x": [0, 50], "z": np.linspace(0, 30, 4)})
    np.testing.assert_allclose(vp_at(model, [(7, 12.299), (7, 12.301)]), [6.2299, 7])


def test_a_grid_that_cannot_fit_is_refused_with_its_size():
    with pytest.raises(raypipe.InputError, match=r"[\d,]{13,} nodes.*iB"):
        raypipe.load_model(on_grid(lambda *_: 5, **AXES), resample_km=1e-3)


def test_a_model_in_percent_lies_on_its_reference(reference_data):
    file = reference_data / "models" / "HMSL-P06_dvp.nc"
    with pytest.warns(UserWarning, match="is put on ak135"):
        model = raypipe.load_model(file)
    node = next(iter(xr.open_dataset(file).values()))[7, 20, 30]
    point = [node[dim].item() for dim in model.grid.dims]
    assert vp_at(model, [point]) == pytest.approx(model.reference.profile("vp")(point[0]) * (1 + node.item() / 100))
    assert np.ptp(vp_at(model, [(1000, 90, 0), (1000, 90, 135)])) < 0.01
    assert vp_at(model, [(1000, 10, 180)]) == pytest.approx(vp_at(model, [(1000, 10, -180)]))


def test_repeated_depths_are_interfaces(reference_data):
    model = raypipe.load_model(reference_data / "models" / "SAW642AN_vp.nc")
    depth = model.grid.axes[2]
    (jump,) = depth[1:][(np.diff(depth) == 0) & (np.abs(depth[1:] - 660) < 40)]
    above, below = vp_at(model, [(jump - 0.01, 0, 0), (jump + 0.01, 0, 0)])
    assert below - above > 0.2
