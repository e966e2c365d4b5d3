import shutil

import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import CubicSpline

import raypipe
from benchmarks.isc_locator import differences
from benchmarks.location import isc_bulletin
from raypipe.models.tabulated import Nodes, TabulatedModel
from tests.helpers import assert_has, flagged, in_process, meanings, opened, run, synthetic_table, write_config
from tests.location.samples import GLOBE, synthetic

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def tables(reference_data):
    return raypipe.load_model(reference_data / "isc" / "tables")


@pytest.fixture
def copied(reference_data, tmp_path):
    return shutil.copytree(reference_data / "isc" / "tables", tmp_path / "tables", copy_function=shutil.copyfile)


def by_scipy(distances, depths, times, distance, depth):
    def through(axis, values, at, width):
        first = np.clip(np.searchsorted(axis, at) - width // 2, 0, len(axis) - width)
        x, y = axis[first : first + width], values[first : first + width]
        x, y = x[np.isfinite(y)], y[np.isfinite(y)]
        return CubicSpline(x, y, bc_type="natural")(at) if len(x) > 1 else np.nan

    return through(depths, np.array([through(distances, column, distance, 6) for column in times.T]), depth, 4)


def test_the_splines_are_natural_and_pass_over_holes(random):
    distances, depths = np.sort(random.uniform(0, 90, 12)), np.sort(random.uniform(0, 600, 7))
    values = random.uniform(500, 501, (12, 7, 4))
    values[random.random((12, 7)) < 0.45] = np.nan
    model = TabulatedModel("synthetic", "iLoc", {"PcP": Nodes(distances, depths, values)}, {})
    at = random.uniform((distances[0], depths[0]), (distances[-1], depths[-1]), (300, 2))
    found = raypipe.travel_times(model, "PcP", distance_deg=at[:, 0], source_depth_km=at[:, 1])
    for name, quantity in (("time", 0), ("dt_ddepth", 2)):
        expected = [by_scipy(distances, depths, values[..., quantity], *each) for each in at]
        np.testing.assert_allclose(found[name], expected, rtol=1e-9)
    on_nodes = raypipe.travel_times(model, "PcP", distance_deg=distances[:, None], source_depth_km=depths)
    np.testing.assert_array_equal(on_nodes["time"], values[..., 0].ravel())
    outside = raypipe.travel_times(model, "PcP", distance_deg=[distances[-1] + 0.01, 40], source_depth_km=[300, 601])
    assert meanings(outside["status"]) == ["no_such_ray", "outside_model"]


def test_the_tables_give_the_iscs_residuals(reference_data, tables):
    found = differences(reference_data, tables)
    assert found["moved"].mean() < 0.05
    assert found["is_near"][~found["moved"]].mean() >= 0.995


def test_bounce_and_water_terms_bring_depth_phases_to_the_iscs(reference_data, tables):
    picks = isc_bulletin(reference_data, "isf21_event.isf")
    rows = (picks["phase"] == "pP") & picks["reported_residual"].notnull()
    for topography, least, most in ((None, 1, 2), (reference_data / "models" / "crust1", 0, 0.1)):
        found = raypipe.residuals(picks, tables, topography=topography)
        assert least < np.abs(found["residual"] - picks["reported_residual"])[rows].median() < most
    picks = picks.isel(pick=rows)
    for sea_km, water_s in ((1.2, 0), (3, 4)):
        sea = xr.DataArray(np.full((2, 2), -1000.0 * sea_km), {"latitude": [-89, 89], "longitude": [-120, -30]})
        wet, dry = (
            raypipe.residuals(picks.assign(phase=picks["phase"].str.replace("pP", name)), tables, topography=sea)
            for name in ("pwP", "pP")
        )
        assert (wet["bounce_correction"] - dry["bounce_correction"]).median() == pytest.approx(water_s, abs=0.03)


@pytest.mark.parametrize("phase", ["P", "S", "pP", "ScS", "PKP", "PKKPbc"])
def test_tables_agree_with_rays(tables, phase):
    degrees = {"PKP": 150.5, "PKKPbc": 100.3}.get(phase, 55.5)
    own, rays = (
        raypipe.travel_times(each, phase, distance_deg=degrees, source_depth_km=123) for each in (tables, "ak135")
    )
    for name, tolerance in {
        "time": 0.1,
        "slowness": 0.03,
        "takeoff_angle": 0.3,
        "incidence_angle": 0.2,
        "arc_deg": 1e-6,
    }.items():
        np.testing.assert_allclose(own[name], rays[name], atol=tolerance, err_msg=name)
    assert own["branch"] == rays["branch"]


def test_corrections_agree_with_those_of_rays(tables):
    picks = raypipe.read_catalogue(synthetic_table(400))
    own, rays = (raypipe.residuals(picks, each) for each in (tables, "ak135"))
    assert np.abs(own["ellipticity_correction"] - rays["ellipticity_correction"]).quantile(0.95) < 0.03
    assert np.abs(own["elevation_correction"] - rays["elevation_correction"]).max() < 0.005


def test_the_first_arrival_stands_in_and_says_so(tables):
    found = raypipe.travel_times(tables, ["Pg", "Pn", "P"], distance_deg=5, source_depth_km=100)
    assert np.ptp(found["time"].values) < 0.01
    assert flagged(found["flags"], "first_arrival_used").tolist() == [True, False, False]


def test_tables_identify_and_relocate(tables, random):
    made = synthetic(random, tables, GLOBE, 20, 40, ("P", "S", "pP"))
    assert np.median(made.errors_km(raypipe.relocate(made.observed(random, 0, (30, 10)), tables))) < 0.02
    picks = made.observed(random)
    named = raypipe.residuals(picks.assign(phase=picks["phase"].str.replace("pP", "P")), tables, identify=True)
    assert (named["branch"] == "pP")[picks["phase"] == "pP"].mean() > 0.9


def test_what_tables_cannot_give_is_an_error(tables):
    for call, cause in (
        (lambda: raypipe.ray_paths(tables, distance_deg=30), "no ray paths"),
        (lambda: raypipe.residuals(raypipe.read_catalogue(synthetic_table(3)), tables, rays=True), "no ray paths"),
        (lambda: raypipe.travel_times(tables, distance_deg=30, amplitudes=True), "no amplitudes"),
        (lambda: raypipe.travel_times(tables, distance_deg=30, receiver_depth_km=5), "at the surface"),
        (lambda: raypipe.load_model(tables, vp_vs=1.7), "cannot take vp_vs"),
        (lambda: raypipe.travel_times(tables, "PPP", distance_deg=30), "no table of 'PPP'"),
    ):
        with pytest.raises(raypipe.InputError, match=cause):
            call()


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("ak135.P.tab", None, r"lacks ak135\.P\.tab"),
        ("ak135.littlesPb.tab", None, r"lacks ak135\.littlesPb\.tab"),
        ("ak135.P.tab", lambda text: text[: len(text) // 2], r"ak135\.P\.tab, line \d+: ends before the end of dtdd"),
        ("ak135.P.tab", lambda text: text.replace("16.000", "x", 1), r"P\.tab, line \d+: 'x' in the distances"),
        ("ak135.littlepP.tab", lambda text: text.replace("16.000", "1.0", 1), "line 7: the distances do not rise"),
        ("ak135.P.tab", lambda text: text + "1\n", "more values than its counts"),
        ("ELCOR.dat", lambda text: text[:-200], "ELCOR.dat.*ends before the end of the coefficients of PnS"),
    ],
)
def test_a_missing_or_damaged_table_is_named(copied, name, change, cause):
    copied.chmod(0o755)
    if change is None:
        (copied / name).unlink()
    else:
        (copied / name).write_text(change((copied / name).read_text()))
    with pytest.raises(raypipe.InputError, match=cause):
        raypipe.load_model(copied)


@pytest.mark.slow
@pytest.mark.parametrize("program", ["iloc", "locsat"])
def test_the_tables_that_we_write_are_a_model(tmp_path, random, program):
    in_process("table", tmp_path, "--format", program, "--model", "iasp91")
    with pytest.warns(UserWarning, match="no ELCOR.dat"):
        model = raypipe.load_model(tmp_path)
    where = {"distance_deg": random.uniform(30, 80, 100), "source_depth_km": random.uniform(50, 380, 100)}
    for phase in ("P", "sS", "PKiKP"):
        own, rays = (raypipe.travel_times(each, phase, **where) for each in (model, "iasp91"))
        for name, tolerance in {"time": 0.05, "slowness": 0.02, "dt_ddepth": 0.003}.items():
            assert np.abs(own[name] - rays[name]).quantile(0.9, skipna=False) < tolerance, (phase, name)
    assert flagged(raypipe.residuals(raypipe.read_catalogue(synthetic_table(1)), model)["flags"], "correction_missing")
    if program == "locsat":  # it has a hole between Pdif and PKPdf
        times = raypipe.travel_times(model, "P", distance_deg=np.arange(110, 125, 0.1))["time"].dropna("pair")
        assert ((times < 950) | (times > 1100)).all()


@pytest.mark.slow
def test_a_run_uses_tables_and_its_report_compares_them_with_rays(reference_data, tables, tmp_path):
    isc = reference_data / "isc"
    models = {"tables": {"source": str(isc / "tables")}, "rays": {"source": "ak135"}}
    relocate = {"catalogue": "c", "model": "tables", "errors": "correlated", "variogram": str(isc / "variogram.model")}
    catalogues = {"c": {"picks": str(isc / "bulletin_2010.isf"), "stations": str(isc / "stations_2015.txt")}}
    sets = {name: {"catalogue": "c", "model": name} for name in models}
    run(
        write_config(
            tmp_path,
            models=models,
            catalogues=catalogues | {"moved": {"relocate": relocate}},
            residuals=sets,
            report=True,
        )
    )
    picks = isc_bulletin(reference_data, "bulletin_2010.isf")
    found = {name: raypipe.residuals(picks, model) for name, model in (("tables", tables), ("rays", "ak135"))}
    assert_has(opened(tmp_path, "residuals/tables"), found["tables"])
    moved = raypipe.relocate(picks, tables, errors="correlated", variogram=relocate["variogram"])
    for name in ("latitude", "ellipse_major_km", "gt5", "depth_phase_depth_km"):
        np.testing.assert_allclose(opened(tmp_path, "events/moved")[name], moved[name], rtol=1e-9)
    apart = np.abs(found["tables"]["residual"] - found["rays"]["residual"]).dropna("pick")
    page = (tmp_path / "results" / "report.html").read_text()
    assert f"{len(apart):,} picks, and {(apart <= 0.1).mean():.1%} of those" in page


def test_a_locsat_table_with_labels_and_a_jump_to_another_branch(tmp_path):
    distances = np.arange(100.0, 112)
    times = np.where(distances < 106, 4.5 * distances, 700 + 2 * distances)
    blocks = ("# Travel time\n" + "".join(f"{each - 0.1 * z:12.4f}    Pdiff\n" for each in times) for z in (0, 50, 100))
    axes = f"3  # depths\n0 50 100\n12  # distances\n{' '.join(map(str, distances))}\n"
    for name in ("synthetic.P", "other.P"):
        (tmp_path / name).write_text("n # P\n" + axes + ("".join(blocks) or "1"))
    with pytest.raises(raypipe.InputError, match="has the tables of other, synthetic"):
        raypipe.load_model(tmp_path)
    found = raypipe.travel_times(tmp_path / "synthetic.P", distance_deg=[104.5, 105.5, 107.5], source_depth_km=20)
    np.testing.assert_allclose(found["time"], [468.25, np.nan, 913])
    np.testing.assert_allclose(found["slowness"], [4.5, np.nan, 2])
    np.testing.assert_allclose(found["dt_ddepth"], [-0.1, np.nan, -0.1])
