"""Catalogues as other programs read them, checked by ObsPy's readers, by QuakeML's schema, or by a round trip."""

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy.io.quakeml.core import _validate
from scipy.spatial.transform import Rotation
from scipy.stats import f as fisher

import raypipe
from raypipe.export.catalogues.ellipsoids import ellipsoids
from tests.catalogues.samples import NOON, column, seconds
from tests.helpers import hypodd_model, in_process, layers, opened, run, write_config

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

AWKWARD_EVENTS = [
    "a b",
    "a/b",
    "a_b",
    "地震一",
    "地震二",
    "smi:abc/e",
    "smi:abc/e#1#2",
    "<&>",
    "x" * 300,
    "x" * 301,
    "=1",
]
AWKWARD_STATIONS = ["IU.ANMO.00.BHZ", "IV.ARRO.", "GI.HUEH.HHZ.--", "NC_CAI", "東京", "a b", '<&">']


def table(**columns):
    """Synthetic picks."""
    usual = {
        "event_id": "1",
        "origin_time": NOON,
        "event_latitude": 10.0,
        "event_longitude": 20.0,
        "event_depth_km": 5.0,
    }
    usual |= {"station": "AB", "station_latitude": 10.5, "station_longitude": 20.0, "phase": "P"}
    rows = pd.DataFrame({"arrival_time": NOON + np.timedelta64(10, "s")} | usual | columns, index=_index(columns))
    return raypipe.read_catalogue(rows)


def _index(columns):
    return range(max(map(np.size, columns.values()), default=1))


@pytest.fixture(scope="module")
def el16(reference_data):
    folder = reference_data / "local/el16"
    with pytest.warns(UserWarning, match="not kept"):
        return raypipe.read_catalogue(folder / "El16.pha", folder / "station.dat")


@pytest.mark.parametrize("seed", range(4))
def test_quakeml_is_valid_and_whole_whatever_the_labels_and_the_order(tmp_path, seed):
    random, count = np.random.default_rng(seed), 300
    origin = NOON + random.integers(2, size=count).astype("m8[h]")
    picks = table(
        event_id=random.choice(AWKWARD_EVENTS, count),
        origin_time=origin,
        arrival_time=origin + random.integers(10**7, size=count).astype("m8[us]"),
        station=random.choice(AWKWARD_STATIONS, count),
        phase=random.choice(["P", "S", "", "P'P'", "<x>"], count),
        polarity=random.choice(["U", "d", "", "0.4"], count),
        amplitude=random.choice([1.5, np.nan], count),
        amplitude_unit=random.choice(["nm", "counts", ""], count),
        event_type=random.choice(["earthquake", "tremor?"]),
    ).assign(pick_id=("pick", random.choice(["", "7", "smi:abc/p", "no uri"], count).astype(object)))
    raypipe.write_quakeml(picks, raypipe.residuals(picks, "ak135"), path := tmp_path / "out.xml")
    assert _validate(str(path))
    events = obspy.read_events(path)
    assert len({str(event.resource_id) for event in events}) == len(events)
    assert len(events) == len(set(zip(column(picks, "event_id"), origin, strict=True)))
    written = [pick for event in events for pick in event.picks]
    assert len({str(pick.resource_id) for pick in written}) == count
    assert {pick.waveform_id.station_code for pick in written} == {"ANMO", "ARRO", "HUEH", "CAI", *AWKWARD_STATIONS[4:]}


@pytest.mark.parametrize("name", ["awkward/polarity.xml", "isc/isf21_excerpt.isf", "picks/seiscomp_event.xml"])
def test_quakeml_keeps_the_details(reference_data, tmp_path, name):
    picks = raypipe.read_catalogue(reference_data / name)
    picks = picks.isel(pick=picks["arrival_time"].notnull())
    raypipe.write_catalogue(picks, path := tmp_path / "out.xml")
    assert _validate(str(path))
    again = raypipe.read_catalogue(obspy.read_events(path))
    kept = {"polarity", "onset", "event_magnitude", "observed_slowness", "observed_back_azimuth", "evaluation_mode"}
    assert kept & set(picks)
    for variable in kept & set(picks):
        np.testing.assert_array_equal(again[variable], picks[variable], variable)


def test_relocated_origins_have_ellipsoids_and_their_arrivals_have_angles(el16, reference_data, tmp_path):
    model = hypodd_model(reference_data / "local/el16")
    moved = raypipe.relocate(el16, model)
    raypipe.write_catalogue(moved, path := tmp_path / "out.xml")
    assert _validate(str(path))
    origins, found = [event.preferred_origin() for event in obspy.read_events(path)], raypipe.residuals(moved, model)
    for ours, theirs in (("distance_deg", "distance"), ("azimuth", "azimuth"), ("takeoff_angle", "takeoff_angle")):
        written = np.array([getattr(each, theirs) for origin in origins for each in origin.arrivals], float)
        np.testing.assert_allclose(written, found[ours])
    for origin, covariance in zip(origins, moved["covariance"].values, strict=True):
        shape = origin.origin_uncertainty.confidence_ellipsoid
        angles = shape.major_axis_azimuth, -shape.major_axis_plunge, shape.major_axis_rotation
        axes = Rotation.from_euler("ZYX", angles, degrees=True).as_matrix()  # north, east and down
        lengths = [shape.semi_major_axis_length, shape.semi_minor_axis_length, shape.semi_intermediate_axis_length]
        form, space = axes @ np.diag(lengths) ** 2 @ axes.T / 1e6, covariance[np.ix_([1, 0, 2], [1, 0, 2])]
        scale = np.trace(form) / np.trace(space)
        np.testing.assert_allclose(form, scale * space, atol=1e-4 * np.trace(form))
        assert 6.25 < scale < 9


def test_an_ellipsoid_has_the_confidence_of_its_ellipse():
    covariance = np.diag([4.0, 1.0, 9.0, 1.0])[None]
    shape = ellipsoids(covariance, np.sqrt([4 * 2 * fisher.ppf(0.9, 2, 7)]))
    assert (shape.major**2 / 9, shape.plunge) == pytest.approx((3 * fisher.ppf(0.9, 3, 7), 90), rel=1e-4)
    assert np.isnan(ellipsoids(covariance * [1, 1, 0, 1], np.ones(1)).major)


def test_obspy_reads_the_phases_for_hypodd(el16, tmp_path):
    raypipe.write_catalogue(el16, path := tmp_path / "out.pha")
    theirs = raypipe.read_catalogue(obspy.read_events(path, "HYPODDPHA"))
    for name in ("origin_time", "arrival_time", "station", "phase", "event_latitude", "weight", "event_magnitude"):
        np.testing.assert_array_equal(theirs[name], el16[name], name)
    again = raypipe.read_catalogue(path, f"{path}.stations")
    for name in ("event_id", "station_latitude", "station_longitude"):
        np.testing.assert_array_equal(again[name], el16[name], name)


def test_hypodd_gets_numbers_for_events_and_one_label_for_each_place(tmp_path):
    labels = ["IV.AB", "XO.AB", "IV.AB", "IV.CD"]
    picks = table(
        event_id=["a", "b", "b", "b"], station=labels, station_latitude=[1, 2, 3, 4], phase=["Pn", "S", "P", "pP"]
    )
    with pytest.warns(UserWarning, match="1 picks that are no direct P or S are left out.*IVAB, IVAB2, XOAB"):
        raypipe.write_catalogue(picks, path := tmp_path / "out.pha")
    again = raypipe.read_catalogue(path, f"{path}.stations")
    assert (column(again, "station_latitude"), column(again, "phase")) == ([1, 2, 3], ["P", "S", "P"])
    assert (tmp_path / "out.pha.events").read_text().split() == ["1", "a", "2", "b"]


@pytest.mark.parametrize(("suffix", "precision_s"), [("obs", 0), ("cnv", 0.005)])
def test_round_trips(reference_data, tmp_path, suffix, precision_s):
    picks = raypipe.read_catalogue(reference_data / "picks/nordic_type4.out")
    codes, place = np.unique(picks["station"], return_inverse=True)
    picks = picks.assign(station_latitude=("pick", -place / 8), station_longitude=("pick", 359 - place / 4))
    picks["origin_time"] = picks["origin_time"] + np.timedelta64(3333, "us")
    raypipe.write_catalogue(picks, path := tmp_path / f"out.{suffix}")
    again = raypipe.read_catalogue(path, f"{path}.stations")
    assert np.abs((again["arrival_time"] - picks["arrival_time"]) / np.timedelta64(1, "s")).max() <= precision_s
    for name in ("station", "phase", "station_latitude", *["polarity", "weight"] * (suffix == "obs")):
        np.testing.assert_array_equal(again[name], picks[name], name)
    np.testing.assert_array_equal(again["station_longitude"] % 360, picks["station_longitude"])
    assert len(set(column(again, "event_id"))) == 2
    assert len(codes) == len(path.with_suffix(f".{suffix}.stations").read_text().strip().splitlines()) - (
        suffix == "cnv"
    )


def test_velests_columns(tmp_path):
    picks = table(weight=[1, 0.25, 0.07, 0.001, 0, 1, 1], event_longitude=-8.5, event_magnitude=1.5)
    raypipe.write_catalogue(picks, tmp_path / "out.cnv")
    event, first, second, *rest = (tmp_path / "out.cnv").read_text().split("\n")
    assert event.startswith("200101 1200 00.00 10.0000N   8.5000W    5.00   1.50")
    assert (first, second, rest) == ("".join(f"AB  P{at} 10.00" for at in "012340"), "AB  P0 10.00", ["", "9999", ""])


def test_obspy_reads_a_bulletin_with_our_residuals(reference_data, tmp_path):
    picks = raypipe.read_catalogue(reference_data / "isc/bulletin_2010.isf")
    picks = picks.isel(pick=picks["arrival_time"].notnull() & (picks["phase"] != ""))
    found = raypipe.residuals(picks, "ak135")
    raypipe.write_catalogue(picks, path := tmp_path / "out.isf", residuals=found)
    theirs, again = raypipe.read_catalogue(obspy.read_events(path, "IMS10BULLETIN")), raypipe.read_catalogue(path)
    for name in (
        "origin_time",
        "arrival_time",
        "station",
        "phase",
        "event_latitude",
        "event_depth_km",
        "observed_slowness",
    ):
        np.testing.assert_array_equal(theirs[name], picks[name], name)
    small = np.abs(found["residual"].values) < 9.9
    np.testing.assert_allclose(theirs["reported_residual"][small], found["residual"][small], atol=0.005)
    for name in (
        "event_id",
        "pick_id",
        "polarity",
        "onset",
        "amplitude",
        "period",
        "event_magnitude",
    ):
        np.testing.assert_array_equal(again[name], picks[name], name)


def test_polarities_have_take_off_angles_from_straight_up(tmp_path):
    picks = table(polarity=["U", "D", "", "U"], phase=[*"PPPS"], station="IV.AB..HHZ", onset=["i", "e", "", ""])
    found = raypipe.residuals(picks, layers(depth_km=[0], vp=[5], vs=[3]))
    raypipe.write_catalogue(picks, tmp_path / "out.csv", "skhash", found)
    rows = pd.read_csv(tmp_path / "out.csv", skipinitialspace=True, comment="#")
    assert rows["p_polarity"].tolist() == [1, -0.5]
    assert rows.loc[0, ["network", "station", "location", "channel", "azimuth"]].tolist() == [
        "IV",
        "AB",
        "--",
        "HHZ",
        0,
    ]
    assert rows["takeoff"][0] == pytest.approx(np.degrees(np.arctan2(rows["sr_dist_km"][0], 5)), abs=0.002)
    with pytest.raises(raypipe.InputError, match="no take-off angles"):
        raypipe.write_catalogue(picks, tmp_path / "out.csv", "skhash")


@pytest.mark.parametrize(
    ("suffix", "columns", "message"),
    [
        ("cnv", {"station": "ABCDE"}, "station 'ABCDE': its field has 4 columns"),
        ("cnv", {"arrival_time": NOON + np.timedelta64(1000, "s")}, "travel time '1000.00'"),
        ("cnv", {"origin_time": "1949-12-31", "arrival_time": "1949-12-31"}, "year 1949"),
        ("pha", {"station": "ABCDEFGH"}, "longer than 7"),
        ("pha", {"station": "#AB"}, "not one word"),
        ("obs", {"station": "A B"}, "not one word"),
        ("isf", {"station": "東"}, "not plain ASCII"),
        ("isf", {"phase": "PKIKPPKIKP"}, "8 columns"),
        ("isf", {"arrival_time": NOON + np.timedelta64(1, "D")}, "no date"),
        ("xml", {"station": "ABCDEFGHI"}, "longer than 8"),
    ],
)
def test_what_does_not_fit_is_an_error_and_leaves_the_old_file(tmp_path, suffix, columns, message):
    (path := tmp_path / f"out.{suffix}").write_text("earlier")
    with pytest.raises(raypipe.InputError, match=f"out.{suffix}.*{message}"):
        raypipe.write_catalogue(table(**columns), path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.slow
def test_a_store_sorted_by_station_has_each_event_once_and_keeps_its_details(tmp_path):
    station, event = np.indices((50, 3000)).reshape(2, -1)
    origin = NOON + event.astype("m8[m]")
    picks = table(
        event_id=event,
        origin_time=origin,
        arrival_time=origin + np.timedelta64(10, "s"),
        station=np.char.add("S", station.astype(str)),
        polarity=np.where(event % 2, 1.0, -1.0),
    )
    picks.drop_vars(["line", "flags"]).to_pandas().dropna(axis=1, how="all").to_parquet(tmp_path / "picks.parquet")
    sets = {"r": {"catalogue": "c", "model": "m"}}
    run(
        write_config(
            tmp_path, models={"m": {"source": "ak135"}}, catalogues={"c": {"picks": "picks.parquet"}}, residuals=sets
        )
    )
    assert opened(tmp_path, "residuals/r")["polarity"].equals(picks["polarity"])
    for name, kind in (
        ("a.xml", "xml"),
        ("a.pha", "pha"),
        ("a.obs", "obs"),
        ("a.cnv", "cnv"),
        ("a.isf", "isf"),
        ("a.csv", "skhash"),
    ):
        said = in_process("export", tmp_path / "results/residuals/r.zarr", tmp_path / name, "--format", kind)
        assert "150,000 picks of 3,000 events" in said
    assert (tmp_path / "a.xml").read_text().count("<event ") == 3000
    assert set(seconds(raypipe.read_catalogue(tmp_path / "a.cnv"))) == {10}
