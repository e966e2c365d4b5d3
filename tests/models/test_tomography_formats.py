"""The models of tomography programs: mantle harmonics, SIMULPS, tomoDD, FMTOMO and TomoATT."""

import netCDF4
import numpy as np
import pyproj
import pytest
import xarray as xr

import raypipe
from raypipe.models.gridded.placing import map_of
from tests.models import samples
from tests.models.helpers import at_node, load

TOMOATT_EXTENT = {"depth": (-10, 50), "latitude": (-2.5, 3.5), "longitude": (-1.5, 1.5)}


def percent_at(model, depth, wave="vs"):
    """The anomaly on a level between the model's nodes."""
    speeds = model.to_dataset()[wave]
    near = speeds.isel(depth=np.searchsorted(speeds["depth"], depth) + np.array([-1, 0]))
    return (100 * (near / model.reference.profile(wave)(near["depth"].values)[:, None, None] - 1)).interp(depth=depth)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["S40RTS.sph", "smean.31.m.ab"])
def test_published_mantle_models_agree(reference_data, name):
    model = raypipe.load_model(reference_data / "models" / name, reference="prem")
    sglobe = xr.open_dataset(reference_data / "models/SGLOBE-rani_dvs.nc", decode_cf=False)["v"]
    for depth in (100, 2800):
        ours = percent_at(model, depth)
        theirs = sglobe.interp(depth=depth, latitude=ours["latitude"], longitude=ours["longitude"] % 360)
        area = np.cos(np.radians(ours["latitude"])) * theirs.notnull()
        assert (area > 0).mean() > 0.95
        assert xr.corr(ours, theirs, weights=area) > 0.7
        assert 1 / 1.4 < ours.weighted(area).std() / theirs.weighted(area).std() < 1.4


def test_smean_has_the_power_of_its_coefficients(reference_data):
    """By Parseval's theorem, in its deepest layer."""
    path = reference_data / "models/smean.31.m.ab"
    found = percent_at(raypipe.load_model(path, reference="prem"), 2799.22)
    mean_square = (found**2).weighted(np.cos(np.radians(found["latitude"]))).mean().item()
    assert mean_square == pytest.approx((np.loadtxt(path, skiprows=3, max_rows=528) ** 2).sum() / (4 * np.pi), rel=2e-3)


def first_degree(grid, a00, a10, a11, b11):
    """With X(l, m) in closed form."""
    north, east = np.radians(grid["latitude"]), np.radians(grid["longitude"])
    sectoral = -np.sqrt(3 / 2) * np.cos(north) * (a11 * np.cos(east) + b11 * np.sin(east))
    return (a00 + np.sqrt(3) * a10 * np.sin(north) + sectoral) / np.sqrt(4 * np.pi)


def test_sph_in_closed_form(tmp_path):
    """Its splines sum to 1, and each is 0 at the others' knots."""
    model = load(tmp_path, samples.SPH, "p12.sph", reference="ak135")
    for knot, share in ((-0.59207, 1), (-0.41550, 0)):
        found = percent_at(model, 24.4 + (1 - knot) / 2 * 2866.6, "vp")
        np.testing.assert_allclose(found, share * first_degree(found, 1, 2, -3, 4), atol=1e-9)
    everywhere = f"1 11 24 001{'1' * 21}\n" + "0.9\n0.9 0.9 0.9\n" + "0.01\n0.02-0.03 0.04\n" * 21
    with pytest.warns(UserWarning, match="parameters of the crust"):
        found = percent_at(load(tmp_path, everywhere, "a.sph", variables={"dvs": "anomaly"}, reference="ak135"), 1234)
    np.testing.assert_allclose(found, first_degree(found, 1, 2, -3, 4), atol=1e-9)


def test_ab_in_closed_form(tmp_path):
    found = percent_at(load(tmp_path, samples.AB, "hmsl-s06.ab", reference="ak135"), 1525)
    expected = 0.75 * first_degree(found, 1, 2, -3 * np.sqrt(2), 4 * np.sqrt(2)) + 0.25 * first_degree(
        found, 0.5, 0, 0, 0
    )
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("SP12RTS.sph", samples.SPH, "of P or of S; set `variables`"),
        ("s1.sph", samples.SPH + "0.1\n", "has 13 coefficients where its header needs 12"),
        ("s1.ab", samples.AB.replace("2.0 0\n", ""), "line 6: expected the coefficients a and b"),
        ("geoid.ab", "1\n1 0\n2 0\n3 4\n", "a single map is no model"),
        ("vgrids.in", samples.VGRIDS, "interfaces.in beside it"),
        ("interfaces.in", samples.INTERFACES, "needs vgrids.in beside it"),
        ("v.in", " 1    0.00 300.00\n 0    0.00   0.00\n         0      0\n 1  300.00\n 0    4.50\n", "rayinvr"),
        ("vel.rsf", 'sfspike\tuser:\n\n\tn1=10\n\tdata_format="native_float"\n\x0c\x0c\x04\0\0', "RSF"),
        (
            "gradient.crt",
            "SYN 2 0.125\n Z    0.00  10.00\n V    5.00   8.00\n DD    2.0000   26   15.0000   15\n",
            "Hypoinverse's travel-time table",
        ),
    ],
)
def test_what_is_refused(tmp_path, name, text, message):
    with pytest.raises(raypipe.InputError, match=f"{name}.*{message}"):
        load(tmp_path, text, name)


def test_tomodd_in_degrees(tmp_path, reference_data):
    model = raypipe.load_model(reference_data / "models/tomoDD_MOD")
    assert [axis[[1, -2]].tolist() for axis in model.grid.named.values()] == [[0, 90], [27, 32.5], [101, 105.5]]
    place = {"depth": 5, "latitude": 30, "longitude": 103}
    assert [at_node(model, name, **place) for name in ("vp", "vs")] == [5.8, 5.8 / 1.706]
    western = load(tmp_path, samples.TOMODD.replace("100.0 101.0", "-121.0 -120.0"))
    assert at_node(western, "vp", depth=9, latitude=30, longitude=-120) == 6.5
    with pytest.raises(raypipe.InputError, match="takes no map; set `node_unit`"):
        load(tmp_path, samples.TOMODD, map_origin=(31, 100), rotation_deg=0)
    assert load(tmp_path, samples.TOMODD, node_unit="km").grid.dims == ("x", "y", "z")


def test_tomodd_nodes_that_may_be_of_either_unit(tmp_path):
    text = "1.0 4 4 2\n-30 2 4 30\n-60 44 46 60\n0 9\n" + "5.0 5.0 5.0 5.0\n" * 8
    with pytest.raises(raypipe.InputError, match="set `node_unit`"):
        load(tmp_path, text)
    assert load(tmp_path, text, node_unit="degrees").is_spherical


@pytest.mark.parametrize(("fixed_nodes", "x_azimuth", "y_azimuth"), [("", 120, 30), ("  0  0  0\n", 240, 330)])
def test_x_is_east_in_tomodd_and_west_in_simulps(tmp_path, fixed_nodes, x_azimuth, y_azimuth):
    text = samples.SIMULPS.replace("  0  0  0\n", fixed_nodes)
    on_map = map_of(load(tmp_path, text, map_origin=(36, -120), rotation_deg=30))
    for azimuth, expected in ((x_azimuth, (5, 0)), (y_azimuth, (0, 5))):
        assert on_map.to_xy(*pyproj.Geod(ellps="WGS84").fwd(-120, 36, azimuth, 5000)[:2]) == pytest.approx(
            expected, abs=0.01
        )


def test_numbers_that_touch(tmp_path, reference_data):
    path = reference_data / "models/diehl_3D_pg.txt"
    model = raypipe.load_model(path)
    assert model.grid.named["x"].tolist() == model.grid.named["y"].tolist() == list(range(-210, 211, 10))
    expected = np.array(" ".join(path.read_text().splitlines()[9:]).split(), float).reshape(13, 43, 43)
    np.testing.assert_array_equal(model.to_dataset()["vp"].transpose("z", "y", "x"), expected)
    text = " 1.0 2 2 2\n-900.01000.0\n-200.0-100.0\n   0.0 700.0\n 2 2 2\n 0 0 0\n" + " 9.9510.05\n" * 4
    with pytest.warns(UserWarning, match=r"fixed or linked nodes \(1\)"):
        assert at_node(load(tmp_path, text), "vp", x=1000, y=-100, z=0) == 10.05


def b_spline(control_points, place):
    """As FMTOMO evaluates it, at a place that is counted in nodes."""
    for at in place:
        node, u = int(at), at % 1
        weights = np.array([(1 - u) ** 3, 4 - 6 * u**2 + 3 * u**3, 1 + 3 * u + 3 * u**2 - 3 * u**3, u**3]) / 6
        control_points = np.tensordot(weights, control_points[node - 1 : node + 3], 1)
    return control_points


def test_fmtomo_has_b_splines_on_grids_of_their_own(tmp_path, random):
    grids = [((7, 12, 12), (20, 0.5, 0.5), (6272, 9.5, 19.5)), ((5, 8, 8), (60, 1, 1), (6212, 8.2, 18.4))]
    points = [speed + 0.3 * random.random(grids[at % 2][0]) for at, speed in enumerate((6, 8, 3.4, 4.5))]
    (tmp_path / "vgridsref.in").write_text(
        "2 2\n" + "".join(samples.fmtomo_grid(each, *grids[at % 2][1:]) for at, each in enumerate(points))
    )
    radii = np.stack([np.full((9, 9), 6372), 6335 + 8 * random.random((9, 9)), np.full((9, 9), 6292)])
    (tmp_path / "interfacesref.in").write_text("3\n" + samples.fmtomo_grid(radii, (0.8, 0.8), (9, 19)))
    data = raypipe.load_model(tmp_path / "vgridsref.in").to_dataset()
    assert data["depth"].values.tolist() == [-1, 19, 39, 59, 79]
    for depth, latitude, longitude in ((19, 11, 22.5), (59, 12.5, 20.5)):
        node = data.sel(depth=depth, latitude=latitude, longitude=longitude, method="nearest")
        places = [(np.array([6371 - depth, latitude, longitude]) - firsts) / steps for _, steps, firsts in grids]
        expected = [b_spline(each, places[at % 2]) for at, each in enumerate(points)]
        np.testing.assert_allclose([*node["vp"].values, *node["vs"].values], expected, rtol=1e-9)
        moho = 6371 - b_spline(radii[1], ((latitude - 9) / 0.8, (longitude - 19) / 0.8))
        assert node["interface_depth"].item() == pytest.approx(moho)


def test_tasmania_between_its_nodes(reference_data, random):
    folder = reference_data / "teleseismic/tasmania"
    model = raypipe.load_model(folder / "vgrids.in")
    numbers = np.array((folder / "vgrids.in").read_text().split()[2:], float).reshape(2, -1)
    (shape, steps, firsts), mantle = numbers[1, :9].reshape(3, 3), numbers[1, 9:].reshape(22, 34, 44)
    places = random.uniform(3, shape - (7, 4, 4), (200, 3))
    radius, north, east = (firsts + steps * places).T
    found = model.sample(0, np.column_stack([np.degrees(north), np.degrees(east), 6371 - radius]), np.ones(200, int))
    np.testing.assert_allclose(found, [b_spline(mantle, place) for place in places], rtol=1e-3)


def test_tomoatt_runs_up_in_radius(reference_data):
    path = reference_data / "models/tomoatt_final_model.h5"
    with pytest.warns(UserWarning, match="left out: values of eta .*values of xi"):
        model = raypipe.load_model(path, extent=TOMOATT_EXTENT)
    with netCDF4.Dataset(path) as file:
        assert at_node(model, "vp", depth=40, latitude=-1.5, longitude=0.5) == file["vel"][5, 10, 20]
    assert (
        at_node(model, "vp", depth=0, latitude=0, longitude=0)
        < 6
        < 7.8
        < at_node(model, "vp", depth=50, latitude=0, longitude=0)
    )
    with pytest.warns(UserWarning, match="left out"):
        assert set(raypipe.load_model(path, extent=TOMOATT_EXTENT, variables={"vs": "vel"}).values) == {"vs"}
    with pytest.raises(raypipe.InputError, match="takes no `extent`"):
        raypipe.load_model(reference_data / "models/tomoDD_MOD", extent=TOMOATT_EXTENT)
