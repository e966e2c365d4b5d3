"""Model files as they are published, and what is refused rather than guessed."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import raypipe
from raypipe.files.arrays import open_arrays
from raypipe.models.gridded.placing import map_of
from tests.helpers import layers, meanings, on_grid, picks_at
from tests.models import samples
from tests.models.helpers import at_node, load

AXES = {"depth": [0.0, 50.0], "latitude": [0.0, 1.0], "longitude": [0.0, 1.0]}


def uniform(attrs=None, **values):
    return xr.Dataset({name: (tuple(AXES), np.full((2, 2, 2), value), attrs) for name, value in values.items()}, AXES)


def test_a_lone_variable_is_of_the_wave_that_its_units_name(reference_data):
    path = reference_data / "models" / "TX2000_dvs.nc"
    with pytest.warns(UserWarning, match="degrees_south.*`latitude_positive`"):
        model = raypipe.load_model(path, reference="ak135")
    assert np.ptp(model.values["vp"], axis=(1, 2)).max() == 0
    assert np.ptp(model.values["vs"], axis=(1, 2)).max() > 0.3
    turned = raypipe.load_model(path, reference="ak135", latitude_positive="south")
    np.testing.assert_array_equal(turned.values["vs"], model.values["vs"][:, ::-1])
    with pytest.raises(raypipe.InputError, match=r"whether v is of P or of S.*`variables`"):
        raypipe.load_model(uniform(v=4.0))
    assert set(raypipe.load_model(uniform(v=4.0), variables={"vs": "v"}).values) == {"vs"}


@pytest.mark.parametrize("options", [{}, {"variables": {"vs": "Vs"}}])
def test_units_outrank_a_word_in_another_attribute(reference_data, options):
    model = raypipe.load_model(reference_data / "models" / "PNW10-S_CVM.r0.1.nc", **options)
    assert (model.reference, model.values["vs"].max()) == (None, 4.63837)


def test_a_setting_outranks_units():
    data = uniform({"units": "m/s"}, vp=6.0)
    with pytest.raises(raypipe.InputError, match="`speed_unit`"):
        raypipe.load_model(data)
    assert raypipe.load_model(data, speed_unit="km/s").values["vp"].max() == 6


def test_a_ratio_is_no_speed(reference_data):
    with pytest.raises(raypipe.InputError, match="is no speed"):
        raypipe.load_model(reference_data / "models" / "SPani_xi.nc")


def test_a_scale_factor_in_text(reference_data):
    path = reference_data / "models" / "SGLOBE-rani_dvs.nc"
    model, where = raypipe.load_model(path, reference="ak135"), {"latitude": 10, "longitude": 20}
    percent = xr.open_dataset(path, decode_cf=False)["v"].sel(depth=1000, **where).item()
    expected = raypipe.load_model("ak135").profile("vs")(1000) * (1 + percent / 100)
    assert model.to_dataset()["vs"].sel(**where).drop_duplicates("depth").sel(depth=1000) == pytest.approx(expected)


def test_anomalies_that_may_be_fractions():
    with pytest.raises(raypipe.InputError, match="may be a fraction; set `speed_unit`"):
        raypipe.load_model(uniform(dlnvp=0.02), reference="ak135")
    assert (
        raypipe.load_model(uniform(dlnvp=0.02), reference="ak135", speed_unit="fraction").values["vp"].min()
        == 5.8 * 1.02
    )


def test_placeholders_are_holes_and_swapped_speeds_are_refused():
    data = uniform({"units": "m/s"}, vp=6000.0)
    data["vp"][0, 0, 0] = 99999
    with pytest.warns(UserWarning, match="placeholders"):
        assert np.unique(raypipe.load_model(data).values["vp"]).tolist() == [0, 6]
    with pytest.raises(raypipe.InputError, match="vs is greater than vp"):
        raypipe.load_model(uniform(vp=3.0, vs=6.0))


def test_vsv_and_vsh():
    with pytest.warns(UserWarning, match="Voigt"):
        assert raypipe.load_model(uniform(vsv=4.0, vsh=4.6)).values["vs"].max() == pytest.approx(
            np.sqrt((32 + 4.6**2) / 3)
        )
    assert raypipe.load_model(uniform(vsv=4.0, vsh=4.6), variables={"vs": "vsh"}).values["vs"].max() == 4.6


def test_utm(reference_data):
    path = reference_data / "models" / "casc1.6-velmdl.r1.1-n4.nc"
    model, node = raypipe.load_model(path), xr.open_dataset(path).isel(x=200, y=300)
    found = map_of(model).to_xy(node["longitude"].item(), node["latitude"].item())
    assert found == pytest.approx((node["x"].item() / 1000, node["y"].item() / 1000), abs=1e-3)


def test_one_node_on_an_axis():
    assert raypipe.load_model(uniform(vs=4.0).isel(depth=[0])).grid.dims == ("latitude", "longitude")
    box = on_grid(lambda *_: 5.0, x=[0.0, 1], y=[0.0, 2], z=[0.0, 3])
    assert [raypipe.load_model(box.isel({dim: [0]})).grid.named["x"][-1] for dim in "yx"] == [1, 2]
    assert raypipe.load_model(uniform(vp=6.0).expand_dims(time=[0])).grid.shape == (2, 2, 2)
    with pytest.warns(UserWarning, match="one node along latitude"):
        assert raypipe.load_model(uniform(vp=6.0).isel(latitude=[1])).grid.named["latitude"].tolist() == [0.5, 1.5]


def test_tables_of_nodes(tmp_path):
    model = load(tmp_path, samples.NODES)
    assert (model.grid.dims, at_node(model, "vp", depth=10, latitude=45, longitude=8)) == (tuple(AXES), 6)
    shuffled = pd.read_csv(tmp_path / "model").sample(frac=1, random_state=1)
    assert raypipe.load_model(shuffled).to_dataset().equals(model.to_dataset())
    bare = samples.NODES.split("\n", 1)[1]
    with pytest.raises(raypipe.InputError, match="`columns`"):
        load(tmp_path, bare)
    assert load(tmp_path, bare, columns="longitude latitude depth vp").to_dataset().equals(model.to_dataset())
    with pytest.raises(raypipe.InputError, match="line 10: this node is given twice"):
        load(tmp_path, samples.NODES + "7,45,0,5.5\n")
    with pytest.warns(UserWarning, match="lacks 1 of its grid's 8 nodes"):
        load(tmp_path, samples.NODES.replace("7,45,0,5.0\n", ""))


def test_a_depth_that_a_table_gives_twice_is_an_interface(tmp_path):
    rows = [f"{x},{y},{z},{v}\n" for x in (7, 8) for y in (45, 46) for z, v in ((0, 5), (10, 5), (10, 7), (20, 7))]
    for order in (rows, rows[::-1]):
        assert load(tmp_path, "lon,lat,depth,vp\n" + "".join(order)).values["vp"][0, 0, 0].tolist() == [5, 5, 7, 7]


def test_sw_china(reference_data):
    with pytest.warns(UserWarning, match="taken for longitude latitude depth vp vs"):
        model = raypipe.load_model(reference_data / "models" / "SWChinaCVM.txt")
    assert [at_node(model, name, depth=0, latitude=21, longitude=98) for name in ("vp", "vs")] == [4.594, 2.709]


def test_geocsv(tmp_path):
    model = load(tmp_path, samples.GEOCSV)
    assert (model.grid.named["depth"].tolist(), np.unique(model.values["vs"]).tolist()) == ([0, 9], [0, 3, 3.9])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_geocsv_of_moho_depths_is_no_model(reference_data):
    with pytest.raises(raypipe.InputError, match="holds no speed, but moho"):
        raypipe.load_model(reference_data / "models" / "geocsv_head.csv")


def test_simulps(tmp_path):
    model = load(tmp_path, samples.SIMULPS)
    assert [at_node(model, name, x=10, y=20, z=9) for name in ("vp", "vs")] == [6.5, 6.5 / 1.75]
    assert model.interpolation == "linear"
    assert load(tmp_path, samples.SIMULPS.replace("1.75", "3.25")).values["vs"].max() == 3.25
    with pytest.raises(raypipe.InputError, match="may be Vs or Vp/Vs; set `variables`"):
        load(tmp_path, samples.SIMULPS.replace("1.75", "2.399"))
    assert (
        load(tmp_path, samples.SIMULPS.replace("1.75", "2.399"), variables={"vs": "second"}).values["vs"].max() == 2.399
    )
    with pytest.raises(raypipe.InputError, match="both `map_origin` and `rotation_deg`"):
        load(tmp_path, samples.SIMULPS, map_origin=(36, -120))


def test_crust1_under_a_station(reference_data):
    """A ray straight up from the Moho takes the time of the cell's own column, and its station stands on rock."""
    folder = reference_data / "models" / "crust1"
    tops, vp, vs = (
        np.loadtxt(folder / f"crust1.{part}.gz", skiprows=50 * 360 + 65, max_rows=1) for part in ("bnds", "vp", "vs")
    )
    model = raypipe.load_model(folder, crop={"latitude": (38, 41), "longitude": (-116, -113)})
    place = {
        f"{end}_{axis}": at for end in ("event", "station") for axis, at in (("latitude", 39.5), ("longitude", -114.5))
    }
    picks = picks_at(
        **place,
        event_depth_km=-tops[8],
        station_elevation_m=1000 * tops[1] + np.array([0, 0, 300]),
        phase=["P", "S", "S"],
    )
    found = raypipe.residuals(picks, model, corrections=["elevation"])
    assert meanings(found["status"]) == ["ok"] * 3
    thickness = -np.diff(tops)
    column = [np.sum(thickness[thickness > 0] / speed[:8][thickness > 0]) for speed in (vp, vs)]
    np.testing.assert_allclose(found["predicted_time"][:2], column, rtol=3e-3)


def test_axisem_and_mineos_give_one_planet(tmp_path):
    one, other = load(tmp_path, samples.AXISEM), load(tmp_path, samples.MINEOS)
    for model in (one, other):
        assert (model.depth.tolist(), model.radius_in_doubt) == ([0, 1000, 2000], False)
        assert [model.values[name][0] for name in ("vp", "vs", "density", "qs")] == [6, 3, 2.6, 300]
    assert (one.values["qp"][0], other.values["qp"][0]) == pytest.approx((1 / (1 / 900 + 2 / 150_000), 900), rel=1e-3)


def test_the_prem_card_gives_prems_times(reference_data):
    with pytest.warns(UserWarning, match="Voigt"):
        card = raypipe.load_model(reference_data / "models" / "radial" / "prem_noocean.txt")
    for phase in ("P", "S", "PcP"):
        ours, theirs = (
            raypipe.travel_times(each, phase, distance_deg=[40, 80], amplitudes=True) for each in (card, "prem")
        )
        np.testing.assert_allclose(ours["time"], theirs["time"], atol=0.25, equal_nan=False)
        np.testing.assert_allclose(ours["t_star"], theirs["t_star"], rtol=0.03, equal_nan=False)


def test_the_moon_of_axisem(reference_data):
    moon = raypipe.load_model(reference_data / "models" / "radial" / "Moon_Weber2011.bm")
    assert (moon.radius_km, moon.flattening, moon.landmarks.cmb) == (1736, 0, 1406)
    down = 1 / 1 + 13 / 3.2 + 25 / 5.5 + 198 / 7.7 + 250 / 7.8 + 250 / 7.6 + 519 / 8.5 + 150 / 7.5
    assert raypipe.travel_times(moon, "PcP", distance_deg=0)["time"] == pytest.approx(2 * down, abs=1e-3)


def test_velest_and_nonlinloc_layers(tmp_path, reference_data):
    model = load(tmp_path, samples.VELEST)
    assert [each.tolist() for each in (model.depth, model.values["vp"], model.values["vs"])] == [
        [-1, 4, 10],
        [5, 5, 6],
        [3, 3.5, 3.5],
    ]
    assert raypipe.load_model(reference_data / "models" / "radial" / "italy.mod").values["vs"][[0, -1]].tolist() == [
        2.75,
        4,
    ]
    model = load(tmp_path, samples.NONLINLOC)
    assert [model.values[name][0] for name in ("vp", "vp_gradient", "vs", "vs_gradient", "density")] == [
        5,
        0.1,
        3,
        0.05,
        2.7,
    ]


def test_tables_of_layers(tmp_path):
    gradient = layers(depth_km=[0, 10], vp=[5, 7], vp_gradient=[0.1, 0]).to_dataset()
    assert load(tmp_path, "depth,vp\n0,5\n10,6\n10,7\n").to_dataset().equals(gradient)
    assert load(tmp_path, "depth,vp\n0,5\n10,6\n", interpolation="linear").values["vp_gradient"].tolist() == [0.1, 0]
    assert load(tmp_path, "depth,vp,vp/vs\n0,5,2\n10,6,1.5\n").values["vs"].tolist() == [2.5, 4]
    assert load(tmp_path, "thickness,vp\n2,5\n8,6\n0,7\n").depth.tolist() == [0, 2, 10]
    with pytest.warns(UserWarning, match="these columns are not used: 'vss'"):
        load(tmp_path, "depth,vp,vss\n0,5,3\n")


def test_vp_vs_serves_every_kind(tmp_path):
    ratios = {
        "layers": load(tmp_path, "depth,vp\n0,5\n", vp_vs=2),
        "layers of S": load(tmp_path, "depth,vs\n0,3\n", vp_vs=2),
        "radial": load(tmp_path, "0 5\n6371 9\n", vp_vs=2),
        "standard": raypipe.load_model("ak135", vp_vs=2),
        "loaded": raypipe.load_model(raypipe.load_model("ak135"), vp_vs=2),
        "grid": raypipe.load_model(uniform(vp=6.0), vp_vs=2),
        "grid of S": raypipe.load_model(uniform(vs=3.0), vp_vs=2),
        "anomaly of S": raypipe.load_model(uniform(dvs=3.0), vp_vs=2, reference="ak135"),
    }
    for name, model in ratios.items():
        solid = model.values["vs"] > 0
        assert np.unique(model.values["vp"][solid] / model.values["vs"][solid]).tolist() == [2], name
    assert ratios["standard"].landmarks.cmb == 2891.5


def test_block_comments_in_nd(tmp_path):
    model = load(tmp_path, "/* a note\n1 2 3\n*/ 0 5 3 /* here */ 2.7\n6371 9 5 4 // the centre /*\n", "model.nd")
    assert (model.depth.tolist(), model.values["density"].tolist()) == ([0, 6371], [2.7, 4])


CELLS = {
    "SLOW_LEN": lambda v: 2 / v,
    "VELOCITY": lambda v: v,
    "SLOW2": lambda v: v**-2,
    "VELOCITY_METERS": lambda v: 1000 * v,
}


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", CELLS)
def test_nonlinloc_grids_are_sampled_at_the_centres_of_cells(tmp_path, kind, order):
    for wave, top in (("P", 5), ("S", 3)):
        (tmp_path / f"m.{wave}.mod.hdr").write_text(f"3 3 6 0 0 0 2 2 2 {kind} FLOAT\nTRANSFORM  NONE\n")
        (CELLS[kind](top + 0.02 * np.arange(1, 12, 2)) * np.ones((3, 3, 1))).astype(f"{order}f4").tofile(
            tmp_path / f"m.{wave}.mod.buf"
        )
    model = raypipe.load_model(tmp_path / "m.P.mod.hdr")
    assert [at_node(model, name, x=2, y=2, z=6) for name in ("vp", "vs")] == pytest.approx([5.12, 3.12], abs=2e-4)


def test_a_global_nonlinloc_grid_is_in_degrees(tmp_path):
    (tmp_path / "g.hdr").write_text("3 4 2 170 -20 0 1 1 10 VELOCITY FLOAT\nTRANSFORM  GLOBAL\n")
    np.full(24, 6, "<f4").tofile(tmp_path / "g.buf")
    axes = raypipe.load_model(tmp_path / "g.hdr").grid.named
    assert (axes["longitude"].tolist(), axes["latitude"][-1]) == ([170, 171, 172], -17)


def test_threads_read_netcdf_files_at_once(tmp_path):
    """HDF5 would crash."""
    paths = [tmp_path / f"{number}.nc" for number in range(4)]
    for number, path in enumerate(paths):
        xr.Dataset({"vp": (("x", "z"), np.full((3, 3), 4.0 + number))}, {"x": [0, 1, 2], "z": [0, 1, 2]}).to_netcdf(
            path
        )
    with ThreadPoolExecutor(4) as pool:
        speeds = list(pool.map(lambda path: open_arrays(path)["vp"].max().item(), paths * 50))
    assert speeds == [4, 5, 6, 7] * 50
