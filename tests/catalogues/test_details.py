"""All that a file says is kept, or is named in a warning."""

import numpy as np
import pytest

import raypipe
from tests.catalogues import samples
from tests.catalogues.samples import NOON, column, picks_of, read, seconds
from tests.helpers import in_process, meanings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("title", ["Latitude (S)", "Lat (°S)", "lat_S"])
def test_a_column_of_southern_latitudes(tmp_path, title):
    picks = read(tmp_path, picks_of("AB"), f"station,{title},Longitude (W)\nAB,33.5,70.25\n")
    assert (picks["station_latitude"].item(), picks["station_longitude"].item()) == (-33.5, -70.25)


@pytest.mark.parametrize("row", ["-,(name),", "Total,,1.5"])
def test_a_row_of_units_or_totals_is_no_station_term(tmp_path, row):
    lines = ["station,phase,term", "AB,P,1.5"]
    lines.insert(1 if row[0] == "-" else 2, row)
    (tmp_path / "terms.csv").write_text("\n".join(lines))
    picks = read(tmp_path, picks_of("AB"), "AB 10 10 0\n")
    with pytest.warns(UserWarning, match="left out: .*(units|totals)"):
        found = raypipe.residuals(picks, "ak135", station_terms=tmp_path / "terms.csv")
    assert found["station_correction"].item() == 1.5


def test_a_row_of_units_is_no_pick(tmp_path):
    header, row = picks_of("AB").splitlines()
    units = ",".join({"event_latitude": "deg", "event_depth_km": "km"}.get(name, "") for name in header.split(","))
    with pytest.raises(raypipe.InputError, match=r"line 2: .*'deg'"):
        read(tmp_path, f"{header}\n{units}\n{row}\n")
    with pytest.warns(UserWarning, match="left out: .*units"):
        assert (
            read(tmp_path, f"{header}\n{','.join(['(text)', *[''] * header.count(',')])}\n{row}\n").sizes["pick"] == 1
        )


def test_every_label_of_the_usgs_finds_its_station(reference_data, tmp_path):
    path = reference_data / "picks/libcomcat_phases.csv"
    codes = {
        tuple(label.split(".")[:2]) if "." in label else ("", label)
        for label in column(raypipe.read_catalogue(path), "station")
    }
    rows = "".join(f"{network},{station},1,{at}\n" for at, (network, station) in enumerate(codes))
    (tmp_path / "stations.csv").write_text("network,station,latitude,longitude\n" + rows)
    picks = raypipe.read_catalogue(path, tmp_path / "stations.csv")
    assert picks["station_latitude"].count() == 141
    hueh = picks.isel(pick=column(picks, "station").index("HUEH"))
    assert (hueh["network"], hueh["location"], hueh["channel"]) == ("GI", "", "HHZ")


def test_polarities_onsets_and_magnitudes_are_those_that_obspy_reads(reference_data):
    import obspy

    path = reference_data / "awkward/polarity.xml"
    picks, (event,) = raypipe.read_catalogue(path), obspy.read_events(path)
    signs = {"positive": 1, "negative": -1, None: np.nan}
    np.testing.assert_array_equal(picks["polarity"], [signs[pick.polarity] for pick in event.picks])
    assert column(picks, "onset") == [pick.onset or "" for pick in event.picks]
    assert set(column(picks, "event_magnitude")) == {2.1}


def test_an_arrays_slowness_and_back_azimuth(reference_data):
    path = reference_data / "isc/bulletin_2010.isf"
    picks, lines = raypipe.read_catalogue(path), path.read_text().splitlines()
    measured = picks.isel(pick=picks["observed_slowness"].notnull())
    assert measured.sizes["pick"] > 100
    assert column(measured, "observed_slowness") == [float(lines[at - 1][59:65]) for at in column(measured, "line")]
    assert measured["observed_back_azimuth"][0] == float(lines[measured["line"][0].item() - 1][47:52])


def test_what_is_not_kept_is_named_once_and_in_info(reference_data):
    path = reference_data / "isc/bulletin_2010.isf"
    with pytest.warns(UserWarning, match="not kept: .*names of regions") as caught:
        raypipe.read_catalogue(path)
    assert len(caught) == 1
    assert "names of regions" in in_process("info", path)


def test_weights_of_velest_and_of_tomoatts_sources(tmp_path):
    classes = "200101 1200  0.00 46.0000N   8.0000E   5.00   0.00\n" + "".join(f"AB  P{at}  1.00" for at in range(5))
    assert column(read(tmp_path, classes), "weight") == [1, 1 / 4, 1 / 16, 1 / 64, 0]
    assert column(read(tmp_path, samples.TOMOATT.replace("first 1.0", "first 0.5")), "weight") == [0.25, 0.5]


@pytest.mark.parametrize(("name", "count"), [("chile", 594), ("col", 585), ("iran", 359), ("obs", 18)])
def test_real_lists_of_seisan(reference_data, name, count):
    assert f"{count} stations" in in_process("info", reference_data / f"stations/{name}_STATION0.HYP")


def test_a_bad_line_of_stations_is_an_error_only_for_a_pick_that_needs_it(reference_data, tmp_path):
    stations = (reference_data / "stations/col_STATION0.HYP").read_text("latin-1")
    assert read(tmp_path, picks_of("ecen"), stations)["station_latitude"].item() == pytest.approx(49.43 / 60)
    with pytest.raises(raypipe.InputError, match="line 644"):
        read(tmp_path, picks_of("RVRD"), stations)


def test_seisans_minutes_without_a_point_are_thousandths(tmp_path):
    picks = read(tmp_path, picks_of("AB"), "  AB  4230000S168   45E 327\n")
    assert picks["station_longitude"].item() == pytest.approx(168.00075, abs=1e-9)


@pytest.mark.parametrize(
    "stations", ["  AB  4230.00N 1315.00W 327  0.25\n", "(a4)\nAB  42.5000N  13.2500W   327 1   1  0.25   0.50\n"]
)
def test_the_delays_in_a_list_of_stations_are_named_and_can_be_used(tmp_path, stations):
    with pytest.warns(UserWarning, match="station delays.*`station_terms`"):
        picks = read(tmp_path, picks_of("AB"), stations)
    assert raypipe.residuals(picks, "ak135", station_terms=tmp_path / "stations")["station_correction"].item() == 0.25


def test_the_iscs_registry(reference_data, tmp_path):
    picks = read(tmp_path, picks_of("FITZ"), (reference_data / "stations/IR2_stalist").read_text())
    assert (picks["station_latitude"].item(), picks["station_elevation_m"].item()) == (-18.102, 110)


def test_nonlinlocs_observations(tmp_path):
    picks = read(tmp_path, samples.OBSERVATIONS)
    assert column(picks, "event_id")[:2] == ["first"] * 2 != column(picks, "event_id")[1:]
    assert column(picks, "time_uncertainty") == [0.02, 0.05, 0.02]
    np.testing.assert_array_equal(picks["polarity"], [1, np.nan, -1])
    np.testing.assert_array_equal(picks["weight"], [0.5, 1, np.nan])
    assert picks["origin_time"].isnull().all()


def test_picks_without_origins_are_located(reference_data, tmp_path):
    folder = reference_data / "local/italy"
    given = raypipe.read_catalogue(folder / "assignments.csv", folder / "stations.csv", folder / "events.csv")
    given = given.isel(pick=given["event_id"].isin(["0", "1", "2"]))
    raypipe.write_catalogue(given, tmp_path / "picks.obs")
    bare = raypipe.read_catalogue(tmp_path / "picks.obs", tmp_path / "picks.obs.stations")
    assert bare["origin_time"].isnull().all()
    bare = bare.assign(time_uncertainty=given["time_uncertainty"])
    one, other = (raypipe.relocate(picks, folder / "itvel.nd") for picks in (given, bare))
    assert meanings(other["status"]) == ["ok"] * 3
    np.testing.assert_allclose(other["latitude"], one["latitude"], atol=0.002)


@pytest.mark.parametrize("events", samples.EVENT_LISTS.values(), ids=samples.EVENT_LISTS)
def test_lists_of_events(tmp_path, events):
    picks = read(tmp_path, f"event_id,station,phase,time\n1,AB,P,{NOON}\n", events=events)
    assert list(seconds(picks)) == [1.75]
    names = ("latitude", "longitude", "depth_km", "magnitude")
    assert [picks[f"event_{name}"].item() for name in names] == [37.2853, -121.6628, 6.3, 3.6]


def test_hypodds_hypocentres_replace_the_origins_of_its_phases(reference_data):
    folder = reference_data / "local/el16"
    given, moved = (
        raypipe.read_catalogue(folder / "El16.pha", events=each) for each in (None, folder / "hypoDD.reloc")
    )
    assert moved["arrival_time"].equals(given["arrival_time"])
    assert set(column(moved.isel(pick=moved["event_id"] == "38542"), "event_depth_km")) == {9.251}


def test_quakemigrates_files(reference_data):
    picks = raypipe.read_catalogue(reference_data / "picks/qm.picks", events=reference_data / "picks/qm.event")
    second = picks.isel(pick=1)
    assert (second["event_latitude"], second["event_depth_km"], second["snr"]) == (64.329805, -0.7125, 14.6)
    assert seconds(picks)[1] == pytest.approx(0.311323)
    assert np.isnat(picks["arrival_time"].values[0])


def test_first_breaks_are_shots_with_known_origins(reference_data):
    picks = raypipe.read_catalogue(reference_data / "refraction/koenigsee.sgt")
    first = picks.isel(pick=0)
    assert (picks.sizes["pick"], len(set(column(picks, "event_id")))) == (714, 15)
    assert (first["event_x_km"], first["event_depth_km"]) == pytest.approx((-0.0045, -0.0009))
    assert seconds(picks)[0] == pytest.approx(0.00455)


def test_eqtransformers_phases(reference_data):
    picks = raypipe.read_catalogue(reference_data / "picks/EQT_Y2000.phs")
    assert picks.sizes["pick"] == 12
    assert picks["arrival_time"].values[0] == np.datetime64("2019-09-01T00:02:10.51")


def test_a_table_of_css_is_named(tmp_path):
    with pytest.raises(raypipe.InputError, match="CSS 3"):
        read(tmp_path, f"AAK    {1577880002.5:17.5f} {1:8d} {2020001:8d} {-1:8d} {-1:8d} BHZ      P        -\n")
