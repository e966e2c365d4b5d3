"""The files that locators and pickers write: their fields, and their own residuals against ours."""

import numpy as np
import pandas as pd
import pytest

import raypipe
from raypipe.geography.geodesy import KM_PER_DEGREE
from tests.catalogues import samples
from tests.catalogues.samples import column, read, seconds
from tests.helpers import flagged, hypodd_model, layers, meanings


def apart(found):
    """Our residuals less the file's."""
    difference = (found["residual"] - found["reported_residual"]).values
    return difference[np.isfinite(difference)]


def test_nonlinlocs_global_sample(reference_data):
    """NLLoc works on a sphere and makes no corrections. Its table is 0.3 s from ak135 for the whole event."""
    picks = raypipe.read_catalogue(reference_data / "picks" / "fiji_global.hyp")
    assert [picks[f"station_{name}"][0] for name in ("latitude", "longitude", "elevation_m")] == [
        -21.2125,
        -159.7733,
        28,
    ]
    difference = apart(raypipe.residuals(picks, raypipe.load_model("ak135", flattening=0), corrections=False))
    assert len(difference) == 96
    assert abs(np.median(difference)) < 0.35
    assert np.percentile(np.abs(difference - np.median(difference)), 95) < 0.02
    found = raypipe.residuals(picks, "ak135")
    assert found["residual"].count() >= 96
    assert found["distance_deg"].min() > 17
    assert abs(found["residual"]).median() < 1


def test_nonlinlocs_own_time_grid(reference_data):
    """Grid2Time's times from a station. Its cells are uniform layers, whose steps a grid of ours smooths over."""
    folder = reference_data / "models" / "nonlinloc"
    theirs = np.fromfile(folder / "layer.P.AURF.time.buf", "<f4").reshape(301, 44)
    cells = layers(
        depth_km=np.arange(-3.0, 41), vp=1 / np.fromfile(folder / "layer.P.mod.buf", "<f4")[:44].astype(float)
    )
    exact = raypipe.travel_times(cells, distance_km=np.arange(301), source_depth_km=10, receiver_depth_km=-1.04)
    assert np.abs(exact["time"].values - theirs[:, 13]).max() < 0.05  # a fifth of the time across a cell
    ours = raypipe.sweep(raypipe.load_model(folder / "layer.P.mod.hdr", interpolation="linear"), (0, -1.04))
    assert np.median(np.abs(ours["time"].values - theirs)) < 0.06


def test_picks_that_nlloc_did_not_use(tmp_path):
    picks = read(tmp_path, samples.hyp("SIMPLE LatOrig 0 LongOrig 0 RotCW 0", 0, 0, 0, 0, (30, 0)))
    found = raypipe.residuals(picks, layers(depth_km=[0], vp=[6.0], vs=[3.0]))
    assert meanings(found["status"]) == ["ok", "ok", "unknown_station"]
    np.testing.assert_allclose(found["predicted_time"][:2], np.hypot(30, 10.5) / np.array([6, 3]), rtol=2e-3)
    np.testing.assert_array_equal(picks["reported_residual"], [0.25, np.nan, np.nan])
    assert (column(picks, "time_defining"), column(picks, "time_uncertainty")) == ([1, 0, 0], [0.05] * 3)


@pytest.mark.parametrize("name", ["none", "rejected", "scatter", "global"])
def test_awkward_hypocentres(reference_data, name):
    picks = raypipe.read_catalogue(reference_data / "awkward" / f"{name}.hyp")
    found = raypipe.residuals(picks, "ak135" if name == "global" else layers(depth_km=[0], vp=[5.8]))
    assert abs(found["residual"]) < 0.6
    assert flagged(found["flags"], "rejected") == (name == "rejected")
    if name == "none":
        assert (picks["event_x_km"], picks["event_y_km"], picks["station_x_km"]) == (4473.68, 5323.28, 4503.68)


def test_iscloc_gives_our_residuals(reference_data):
    isc = reference_data / "isc"
    picks = raypipe.read_catalogue(isc / "iscloc_output.isf", isc / "stations_2015.txt")
    assert str(picks["origin_time"].values[0]) == "2010-01-01T17:10:43.427000"
    difference = np.abs(apart(raypipe.residuals(picks, "ak135")))
    assert len(difference) > 2000
    assert np.median(difference) < 0.03
    assert np.mean(difference < 0.1) > 0.96


@pytest.fixture
def el16(reference_data):
    folder = reference_data / "local" / "el16"
    with pytest.warns(UserWarning, match=r"lines with no time \(8\)"):
        return raypipe.read_catalogue(folder / "El16.arc", folder / "station.dat")


def test_the_archive_gives_the_picks_of_the_phase_file(reference_data, el16):
    """ncsn2pha keeps the picks that have a weight: P from vertical channels, and S from the others."""
    ours = el16.to_dataframe()
    ours = ours[(ours["weight"] > 0) & (ours["channel"].str.endswith("Z") == (ours["phase"] == "P"))]
    theirs = raypipe.read_catalogue(reference_data / "local" / "el16" / "El16.pha").to_dataframe()
    assert (ours["network"] + ours["station"]).tolist() == theirs["station"].tolist()
    for name in ("event_id", "phase", "origin_time", "arrival_time", "event_depth_km"):
        assert ours[name].tolist() == theirs[name].tolist()
    np.testing.assert_allclose(
        ours[["event_latitude", "event_longitude"]], theirs[["event_latitude", "event_longitude"]], atol=6e-5
    )


def test_hypoinverses_own_distances_and_residuals(reference_data, el16):
    """hypoDD.inp has the network's model in uniform layers, where Hypoinverse has gradients."""
    folder = reference_data / "local" / "el16"
    found = raypipe.residuals(el16, hypodd_model(folder), corrections=False)
    assert abs(found["distance_km"] - el16["reported_distance_deg"] * KM_PER_DEGREE).median() < 0.05
    lines = (folder / "El16.arc").read_text().splitlines()
    delay = np.array([int(lines[number - 1][50:54]) / 100 for number in el16["line"].values])
    near = (el16["phase"] == "P") & (el16["time_defining"] == 1) & (found["distance_km"] < 60)
    difference = (found["residual"] - delay - found["reported_residual"]).values[near]
    assert len(difference) > 350
    assert np.percentile(np.abs(difference), 95) < 0.15


def test_the_archive_of_2000(tmp_path):
    picks = read(tmp_path, samples.HYPOINVERSE)
    first = picks.isel(pick=0)
    names = (
        "event_id",
        "event_latitude",
        "event_longitude",
        "event_depth_km",
        "network",
        "station",
        "location",
        "channel",
    )
    assert [first[name].item() for name in names] == ["1234", -33.5, 151.25, 12.5, "AU", "ABCDE", "00", "HHZ"]
    assert (column(picks, "phase"), seconds(picks)) == (["P", "S"], [2.75, 5.0])
    assert (column(picks, "weight"), column(picks, "time_defining")) == ([0.75, 0], [1, 0])
    assert column(picks, "reported_residual") == [-0.05, 0.12]


def test_velest(tmp_path):
    with pytest.warns(UserWarning, match=r"S−P times \(1\)"):
        picks = read(tmp_path, samples.VELEST)
    assert column(picks, "station") == ["AB", "AB", "CDEF", "EF", "GH", "IJ", "AB"]
    assert column(picks, "phase") == ["P", "S", "PmP", "P", "P", "S", "P"]
    assert (seconds(picks), column(picks, "weight")) == ([2.5, 4.25, 10, 3, 3.1, 5, 1], [1, 1 / 16, 1 / 4, 0, 1, 1, 1])
    ends = picks.isel(pick=[0, -1])
    assert (column(ends, "event_latitude"), column(ends, "event_longitude")) == ([-33.5, 46], [-70.25, 8])
    assert (column(ends, "event_id")[0], column(ends, "event_depth_km")) == ("77", [12.5, -1])
    assert ends["origin_time"].dt.year.values.tolist() == [1999, 2001]


@pytest.mark.parametrize("distances", [("", ""), ("111.2 ", "110.5 "), ("1.0 ", "0.99 ")])
def test_tomoatt_with_and_without_distances(tmp_path, distances):
    text = samples.TOMOATT.replace("P 18.5", f"P {distances[0]}18.5").replace("S 33", f"S {distances[1]}33")
    text = text.replace("18.5 0.5", "18.5").replace("33.0 1.0", "33.0") if distances[0] else text
    with pytest.warns(UserWarning, match=r"differential times \(1\)"):
        picks = read(tmp_path, text)
    assert (seconds(picks), column(picks, "station_elevation_m")) == ([18.5, 33], [250, 0])


def test_tomoatts_sample(reference_data):
    found = raypipe.residuals(raypipe.read_catalogue(reference_data / "picks" / "tomoatt_src_rec.dat"), "iasp91")
    assert found["residual"].notnull().sum() == 49
    assert abs(found["residual"]).median() < 1


def test_libcomcats_distances_are_degrees_whatever_it_says(reference_data):
    picks = raypipe.read_catalogue(reference_data / "picks" / "libcomcat_phases.csv")
    assert [picks[name][4].item() for name in ("network", "station", "location", "channel")] == [
        "CU",
        "TGUH",
        "00",
        "BHZ",
    ]
    difference = apart(raypipe.residuals(picks, "ak135"))
    assert len(difference) == 140
    assert np.median(np.abs(difference)) < 1.5


def test_isc_ehb_has_geocentric_latitudes(tmp_path):
    picks = read(tmp_path, samples.ISC_EHB)
    np.testing.assert_allclose([picks["event_latitude"], -picks["station_latitude"]], 30, atol=1e-3)
    assert (seconds(picks), column(picks, "station_elevation_m"), column(picks, "time_defining")) == (
        [594.5],
        [1250],
        [0],
    )
    found = raypipe.residuals(picks, "ak135")
    assert found["distance_deg"] == pytest.approx(59.668)
    assert abs(apart(found)) < 0.1


GAMMA = """\
id\ttimestamp\tprob\ttype\tevent_idx
CI.CCC..BH\t2019-07-04T17:02:58.523\t0.9\tp\t0
CI.CLC..HH\t2019-07-04T17:09:00\t0.5\ts\t-1
"""


def test_gammas_two_tables(reference_data, tmp_path):
    (tmp_path / "picks").write_text(GAMMA)
    with pytest.warns(UserWarning, match="not used"):
        picks = raypipe.read_catalogue(
            tmp_path / "picks",
            reference_data / "stations" / "gamma_stations.csv",
            reference_data / "picks" / "gamma_events.csv",
        )
    assert (column(picks, "phase"), column(picks, "channel"), seconds(picks)[0]) == (["P", "S"], ["BH", "HH"], 4)
    assert (picks["event_depth_km"][0].round(6), column(picks, "station_latitude")) == (16.411347, [35.525, 35.816])
    assert meanings(raypipe.residuals(picks, "iasp91")["status"]) == ["ok", "no_origin"]
    assert raypipe.read_catalogue(tmp_path / "picks")["origin_time"].isnull().all()


def test_pyoctos_dataframes_with_seconds_since_1970():
    events = pd.DataFrame({"idx": [7], "time": [1577880000.5], "latitude": [1.0], "longitude": [2.0], "depth": [9.0]})
    assigned = pd.DataFrame({"event_idx": [7.0], "station": ["XX.AB."], "phase": ["S"], "time": [1577880010.75]})
    stations = pd.DataFrame({"id": ["XX.AB."], "latitude": [1.5], "longitude": [2.0], "elevation": [100]})
    picks = raypipe.read_catalogue(assigned, stations.set_index("id"), events)
    assert (picks["origin_time"] == samples.NOON + 500_000).all()
    assert (seconds(picks), column(picks, "station_latitude"), column(picks, "network")) == ([10.25], [1.5], ["XX"])


def test_an_event_given_twice_is_refused(tmp_path):
    events = "event_index,time,latitude,longitude,depth_km\n" + "0,2019-07-04T17:02:54,35,-117,5\n" * 2
    with pytest.raises(raypipe.InputError, match="events, line 3: the event '0' is given twice"):
        read(tmp_path, GAMMA, events=events)


def test_the_parkfield_picks_run_from_their_files(reference_data):
    folder = reference_data / "local" / "parkfield"
    picks = raypipe.read_catalogue(folder / "pkf05.pha", folder / "station.sel").isel(pick=slice(None, None, 60))
    model = raypipe.load_model(folder / "pkf3D_PS.vel", map_origin=(35.96, -120.504667), rotation_deg=-137.2)
    found = raypipe.residuals(picks, model, method="bending")
    assert found["residual"].notnull().sum() > 200
    assert abs(found["residual"]).median() < 0.13
    turned = (found["takeoff_azimuth"] - found["azimuth"] + 180) % 360 - 180
    assert abs(turned).median() < 20
