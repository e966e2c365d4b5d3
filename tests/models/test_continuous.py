"""Meshes, scattered nodes, blocks and series, against closed forms."""

import json

import meshio
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import minimize_scalar
from scipy.spatial import Delaunay

import raypipe
from raypipe.solvers.shared.rays import POINT_NAMES
from tests.helpers import each_ray, flagged, gradient_time, meanings, on_sphere

FAULTED = {
    "blocks": [
        {"name": "footwall", "vertices": [[0, 0], [60, 0], [60, 30], [0, 30]], "vp": 6.0},
        {"name": "hanging wall", "vertices": [[0, 0], [40, 0], [20, 30], [0, 30]], "vp": 4.0},
    ]
}


def nodes_in_a_box(count, dims, random):
    corners = 100.0 * np.indices((2,) * len(dims)).reshape(len(dims), -1).T
    points = np.concatenate([corners, random.uniform(0, 100, (count, len(dims)))])
    return pd.DataFrame(dict(zip(dims, points.T, strict=True)) | {"vp": 4 + 0.04 * points[:, -1]})


def assert_gradient(model, dims, random, within_s, **options):
    sources, receivers = random.uniform(5, 60, (2, 12, len(dims)))
    exact = gradient_time(sources, receivers, 4, 0.04 * np.eye(len(dims))[-1])
    found = raypipe.trace(model, sources, receivers, **options)
    np.testing.assert_allclose(found["time"], exact, atol=within_s, rtol=0)
    return found


@pytest.mark.parametrize("dims", ["xz", "xyz"])
def test_a_gradient_at_scattered_nodes(dims, random):
    model = raypipe.load_model(nodes_in_a_box(200, dims, random), scattered=True)
    found = assert_gradient(model, dims, random, 1e-7, paths=True)
    assert not found["flags"].any()
    for ray, time in zip(each_ray(found), found["time"].values, strict=True):
        points = np.column_stack([ray[POINT_NAMES[dim]] for dim in dims])
        exact = gradient_time(points[0], points, 4, 0.04 * np.eye(points.shape[1])[-1])
        assert exact[-1] == pytest.approx(time) and (np.diff(exact) >= 0).all()
    assert_gradient(model, dims, random, 0.005, method="fmm")


def test_scattered_nodes_are_not_taken_in_silence(random):
    with pytest.warns(UserWarning, match="taken for scattered nodes"):
        raypipe.load_model(nodes_in_a_box(50, "xz", random))


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".msh"])
def test_a_mesh_file_in_metres_with_heights(tmp_path, suffix, random):
    nodes, path = nodes_in_a_box(60, "xyz", random), tmp_path / f"mesh{suffix}"
    points = nodes[["x", "y", "z"]].to_numpy() * (1000, 1000, -1000)
    mesh = meshio.Mesh(points, [("tetra", Delaunay(points).simplices)], {"Vp": 1000 * nodes["vp"].to_numpy()})
    mesh.write(path, "gmsh22" if suffix == ".msh" else None)
    told = {}
    for name, value in {"axes": "xy-z", "depth_unit": "m", "speed_unit": "m/s"}.items():
        with pytest.raises(raypipe.InputError, match=f"mesh.*`{name}`"):
            raypipe.load_model(path, **told)
        told[name] = value
    assert_gradient(raypipe.load_model(path, **told), "xyz", random, 1e-7)


def across_the_fault(source, receiver):
    """By Fermat's principle, which is Snell's law."""

    def time(depth):
        crossing = np.array([40 - 2 * depth / 3, depth])
        return np.linalg.norm(crossing - source) / 4 + np.linalg.norm(receiver - crossing) / 6

    return minimize_scalar(time, bounds=(0, 30), options={"xatol": 1e-9}).fun


def test_a_faulted_block_gives_snells_times(tmp_path, random):
    (tmp_path / "blocks.json").write_text(json.dumps(FAULTED, indent=1))
    model = raypipe.load_model(tmp_path / "blocks.json")
    sources, receivers = random.uniform((2, 5), (18, 20), (10, 2)), random.uniform((42, 8), (58, 28), (10, 2))
    exact = list(map(across_the_fault, sources, receivers))
    np.testing.assert_allclose(raypipe.trace(model, sources, receivers)["time"], exact, atol=1e-6)
    np.testing.assert_allclose(raypipe.trace(model, receivers, sources)["time"], exact, atol=1e-6)
    np.testing.assert_allclose(raypipe.trace(model, sources, receivers, method="fmm")["time"], exact, rtol=0.003)


def test_blocks_in_3d_and_a_head_wave_along_them():
    def slab(top, bottom, vp):
        return {"vertices": [[x, y, z] for x in (0, 80) for y in (0, 10) for z in (top, bottom)], "vp": vp}

    model = raypipe.load_model({"blocks": [slab(0, 7, 4.0), slab(7, 20, 6.0)]})
    found = raypipe.trace(model, (5, 5, 0), [(15, 5, 0), (75, 5, 0), (5, 5, 19)])
    assert found["time"].values[[0, 2]] == pytest.approx([10 / 4, 7 / 4 + 12 / 6])
    assert abs(found["time"][1] - (70 / 6 + 14 * np.sqrt(1 / 16 - 1 / 36))) < min(found["time_error"][1], 0.03)
    assert flagged(found["flags"], "diffracted").tolist() == [False, True, False]


def test_outside_a_mesh_there_is_no_time():
    model = raypipe.load_model({"blocks": [{"vertices": [[0, 0], [50, 0], [0, 50]], "vp": 5}]})
    found = raypipe.trace(model, (5, 5), [(20, 20), (45, 45)])
    assert found["time"][0] == pytest.approx(15 * np.sqrt(2) / 5)
    assert meanings(found["status"]) == ["ok", "no_such_ray"]
    assert found["time"][1].isnull()


def test_a_mesh_is_kept_in_its_dataset():
    model = raypipe.load_model(raypipe.load_model(FAULTED).to_dataset())
    ends = np.array([(5.0, 10.0), (55.0, 20.0)])
    assert raypipe.trace(model, *ends, method="mesh")["time"].item() == pytest.approx(across_the_fault(*ends), abs=1e-6)


def test_voronoi_cells(random):
    nodes = nodes_in_a_box(12, "xz", random)
    grid = raypipe.load_model(nodes, scattered=True, interpolation="cells", grid_tolerance=0.002).to_dataset()
    at_nodes = grid["vp"].sel({dim: xr.DataArray(nodes[dim].to_numpy()) for dim in "xz"}, method="nearest")
    np.testing.assert_allclose(at_nodes, nodes["vp"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"vertices": [[0, 0], [9, 9], [9, 0], [0, 9]]}, "block 2: its outline crosses itself"),
        ({"vp": "fast"}, "block 2: `vp` must be given"),
        ({"vp": 4000}, "speed_unit"),
        ({"vp_gradient": -1}, "positive"),
        ({"speed": 3}, "block 2: there is no key"),
    ],
)
def test_bad_blocks(change, message):
    with pytest.raises(raypipe.InputError, match=message):
        raypipe.load_model({"blocks": [FAULTED["blocks"][0], FAULTED["blocks"][1] | change]})


def test_a_gradient_as_a_fourier_series(random):
    """The series of 4 + 0.04|z| over ±100 km."""
    odd = np.arange(1, 400, 2)
    terms = pd.DataFrame({"x_order": 0, "z_order": [0, *odd], "vp_cos": [6.0, *(-16 / (np.pi * odd) ** 2)]})
    assert_gradient(raypipe.load_model(terms, size_km=100), "xz", random, 2e-4, method="bending")


def test_sines_of_slowness():
    terms = pd.DataFrame(
        {"x_order": [0, 2], "z_order": [0, -1], "p_slowness_cos": [0.2, 0], "p_slowness_sin": [0, 0.02]}
    )
    grid = raypipe.load_model(terms, size_km=(50, 20), origin_km=(10, 0)).to_dataset()
    exact = 1 / (0.2 + 0.02 * np.sin(np.pi * (2 * (grid["x"] - 10) / 50 - grid["z"] / 20)))
    np.testing.assert_allclose(grid["vp"], exact.transpose(*grid["vp"].dims), rtol=1e-6)


def test_a_gradient_as_spherical_harmonics():
    """Speed grows towards the north pole as r·sin(latitude), which is the harmonic (1, 0)."""
    rows = [(depth, *term) for depth in (0, 3000) for term in ((0, 0, 8.0), (1, 0, 3e-4 * (6371 - depth)))]
    model = raypipe.load_model(pd.DataFrame(rows, columns=["depth", "l", "m", "vp"]), normalisation="schmidt")
    source, receivers = (300, 10, 170), np.array([(0, 50, -160), (100, -30, 150), (900, 15, 175)])
    found = raypipe.trace(model, source, receivers, method="bending")["time"]
    exact = gradient_time(on_sphere(*source), on_sphere(*receivers.T), 8, np.array([0, 0, 3e-4]))
    np.testing.assert_allclose(found, exact, atol=0.005)


@pytest.mark.parametrize(
    ("told", "scale"),
    [
        ({"normalisation": "schmidt"}, 1),
        ({"normalisation": "4pi"}, np.sqrt(5)),
        ({"normalisation": "orthonormal", "condon_shortley": True}, -np.sqrt(5 / (4 * np.pi))),
    ],
)
def test_conventions_of_harmonics(told, scale):
    terms = pd.DataFrame({"degree": [0, 2], "order": [0, -1], "vs": [4.0, 0.1]})
    grid = raypipe.load_model(terms, vp_vs=1.7, **told).to_dataset()
    latitude, longitude = np.radians(grid["latitude"]), np.radians(grid["longitude"])
    term = 0.1 * scale * np.sqrt(3) * np.sin(latitude) * np.cos(latitude) * np.sin(longitude)
    np.testing.assert_allclose(grid["vs"] - grid["vs"].sel(latitude=0).mean(), term, atol=1e-6)
    with pytest.raises(raypipe.InputError, match="`normalisation`"):
        raypipe.load_model(terms)


def test_chebyshev_polynomials_of_radius():
    terms = pd.DataFrame({"k": [0, 1, 2], "l": 0, "m": 0, "vp": [10, -2, 0.3]})
    grid = raypipe.load_model(terms, normalisation="4pi", origin_km=100, size_km=2000).to_dataset()
    x = 1 - (grid["depth"] - 100) / 1000
    np.testing.assert_allclose(grid["vp"].isel(latitude=3, longitude=5), 10 - 2 * x + 0.3 * (2 * x**2 - 1), rtol=1e-6)
