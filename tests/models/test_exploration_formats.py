"""Meshes as their programs write them, VTK's rectilinear grids, and SEG-Y."""

import sys

import meshio
import numpy as np
import pytest
import xarray as xr

import raypipe
from tests.models import samples
from tests.models.helpers import at_node, load

IN_METRES = {"axes": "x-z", "depth_unit": "m", "speed_unit": "m/s"}


def square(**point_data):
    points = np.array([[0.0, 0, 0], [4, 0, 0], [4, 0, 3], [0, 0, 3]])
    arrays = {name: np.full(4, value) for name, value in point_data.items()}
    return meshio.Mesh(points, [("triangle", [[0, 1, 2], [0, 2, 3]])], arrays)


@pytest.mark.parametrize(
    ("arrays", "options", "expected"),
    [
        ({"Velocity": 4.0}, {"variables": {"vp": "Velocity"}}, {"vp": 4}),
        ({"Velocity": 4.0}, {"variables": {"vs": "velocity"}}, {"vs": 4}),
        ({"Slowness": 0.25}, {"variables": {"vp": "Slowness"}}, {"vp": 4}),
        ({"a": 0.25, "b": 0.5}, {"variables": {"p_slowness": "a", "s_slowness": "b"}}, {"vp": 4, "vs": 2}),
        ({"slowness": 0.00025}, {"speed_unit": "m/s", "depth_unit": "m"}, {"vp": 4}),
        ({"Vp": 4.0, "ratio": 2.0}, {"variables": {"vp_vs": "ratio"}}, {"vp": 4, "vs": 2}),
    ],
)
def test_a_mesh_takes_any_variable(arrays, options, expected):
    model = raypipe.load_model(square(**arrays), **options)
    assert {name: values.max() for name, values in model.values.items()} == pytest.approx(expected)


def test_a_mesh_names_what_it_leaves_out_or_doubts():
    with pytest.warns(UserWarning, match="left out: the variable Coverage"):
        raypipe.load_model(square(vp=4.0, Coverage=1.0))
    with pytest.raises(raypipe.InputError, match=r"`variables` maps .* to one of its own: vp"):
        raypipe.load_model(square(vp=4.0), variables={"vp": "Velocity"})
    with pytest.warns(UserWarning, match="may be in m; set `depth_unit`"):
        raypipe.load_model(square(vp=4000.0), speed_unit="m/s")


def test_a_grid_names_what_it_leaves_out():
    arrays = {name: (("x", "z"), np.full((2, 2), 3.0)) for name in ("vp", "rho", "vp_error")}
    with pytest.warns(UserWarning, match="left out: the variable vp_error .*the variable density"):
        raypipe.load_model(xr.Dataset(arrays, {"x": [0, 1], "z": [0, 1]}))


@pytest.mark.slow
def test_a_velocity_for_each_physical_group(tmp_path, reference_data):
    model = load(tmp_path, samples.GMSH, "two.msh", groups={"soil": {"vp": 2, "vs": 1}, 2: {"vp": 4, "vs": 2.5}})
    for phase, expected in (("P", 1 / 2 + 2 / 4), ("S", 1 / 1 + 2 / 2.5)):
        assert raypipe.trace(model, (1, 3), (1, 0), phase=phase)["time"].item() == pytest.approx(expected)
    with pytest.raises(raypipe.InputError, match="each of its physical groups: soil, rock"):
        load(tmp_path, samples.GMSH, "two.msh", groups={"soil": 2})
    qian = raypipe.load_model(reference_data / "models/meshes/qian.msh", groups={"Domain": 2})
    assert raypipe.trace(qian, (0.1, 0.1), (0.7, 0.9))["time"].item() == pytest.approx(0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "source", "receiver"),
    [("ttcr_gradient_gmsh2d.vtu", (2, 1), (17, 6)), ("ttcr_gradient_medium.vtr", (2, 3, 1), (17, 12, 6))],
)
def test_slowness_in_a_gradient(reference_data, name, source, receiver):
    """Velocity is 1 + z/10."""
    model = raypipe.load_model(reference_data / "models/meshes" / name)
    expected = np.arccosh(1 + 0.01 * np.sum(np.subtract(source, receiver) ** 2) / (2 * 1.1 * 1.6)) / 0.1
    assert raypipe.trace(model, source, receiver)["time"].item() == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_refraction_tomogram_in_metres_with_heights(reference_data):
    path = reference_data / "models/meshes/refrapy_velocity.vtk"
    with pytest.raises(raypipe.InputError, match=r"`axes`.*`depth_unit`"):
        raypipe.load_model(path, variables={"vp": "Velocity"}, speed_unit="m/s")
    with pytest.raises(raypipe.InputError, match="`depth_unit`"):
        raypipe.load_model(path, axes="x-z", speed_unit="m/s")
    model, mesh = raypipe.load_model(path, **IN_METRES, grid_tolerance=0.05), meshio.read(path)
    # Within one cell a ray is straight.
    speeds = mesh.cell_data["Velocity"][0].ravel()
    for cell in (speeds.argmax(), np.argsort(speeds)[len(speeds) // 2]):
        corners = mesh.points[mesh.cells[0].data[cell], :2]
        ends = 0.9 * corners.mean(axis=0) + 0.1 * corners[:2]
        found = raypipe.trace(model, *(ends * (0.001, -0.001)))
        assert found["time"].item() == pytest.approx(np.linalg.norm(ends[0] - ends[1]) / speeds[cell], rel=1e-6)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("form", ["ascii", "binary", "appended", "raw"])
def test_vtr_in_each_encoding(tmp_path, form, compressed):
    model = load(tmp_path, samples.vtr(form, compressed), "grid.vtr")
    assert (model.grid.dims, at_node(model, "vp", x=2, z=4)) == (("x", "z"), 4)


def test_the_cells_of_a_vtr_keep_their_faces(tmp_path):
    depths = np.array([0, 0.99, 1.01, 3.99, 4.01, 6])
    for sign, axes in ((1, "xz"), (-1, "x-z")):
        model = load(tmp_path, samples.vtr("ascii", in_cells=True), "grid.vtr", axes=axes)
        places = model.grid.coordinates(np.column_stack([np.full(6, 4), sign * depths]))
        assert model.sample(0, places).tolist() == [2, 2, 4, 4, 5, 5]


def test_a_segy_section(reference_data):
    model = raypipe.load_model(reference_data / "models/testing.segy", spacing_km=(2, 1), speed_unit="m/s")
    assert [axis[-1] for axis in model.grid.named.values()] == [18, 9]
    np.testing.assert_allclose(model.to_dataset()["vp"].sel(x=4), np.linspace(1.5, 7, 10), rtol=1e-6)


@pytest.mark.parametrize("order", "<>")
def test_a_segy_volume_in_any_order_of_traces(tmp_path, order, random):
    volume, nodes = random.uniform(3, 4, (3, 4, 5)).astype("f4"), random.permutation(list(np.ndindex(3, 4)))
    lines = (nodes * (2, 1) + 100).tolist()
    model = load(tmp_path, samples.segy(volume[tuple(nodes.T)], lines, order), "cube.sgy", spacing_km=1)
    np.testing.assert_array_equal(model.to_dataset()["vp"].transpose("x", "y", "z"), volume)
    with pytest.raises(raypipe.InputError, match=r"11 traces.*3 inlines × 4 crosslines"):
        load(tmp_path, samples.segy(volume[tuple(nodes[1:].T)], lines[1:], order), "cube.sgy", spacing_km=1)


def test_segy_that_is_refused(tmp_path, monkeypatch, random):
    with pytest.raises(raypipe.InputError, match="holds waveforms"):
        load(tmp_path, samples.segy(random.normal(size=(3, 50))), "shot.segy")
    monkeypatch.setitem(sys.modules, "segyio", None)
    with pytest.raises(raypipe.InputError, match="needs the extra `segy`"):
        raypipe.load_model(tmp_path / "shot.segy")
