import gzip

import numpy as np
import obspy
import pytest

import raypipe
from tests.helpers import BULLETIN_1967, meanings

ORIGINS = "   Date       Time        Err   RMS Latitude Longitude  Smaj  Smin  Az Depth   Err Ndef Nsta Gap"
PHASES = "Sta     Dist  EvAz Phase        Time      TRes  Azim AzRes   Slow   SRes Def   SNR       Amp   Per"


def origin(time, latitude=10.0, depth="33.0f"):
    return f"2010/12/31 {time:<11}{'':14}{latitude:8.4f} {20:9.4f}{'':17}{depth:>6}"


def phase(station, name, time, residual=""):
    return f"{station:<5} {40:6.2f} {90:5.1f} {name:<8} {time:<12} {residual:>5}"


SYNTHETIC = [
    "From: a mail program",
    "Event 0 of this mail is no event",
    "DATA_TYPE BULLETIN IMS1.0:short",
    "A synthetic bulletin",
    "EVENT 1E5 Nowhere",
    ORIGINS,
    origin("23:59:54.9"),
    " (#PRIME)",
    origin("23:59:50.00", latitude=11),
    "",
    "Magnitude  Err Nsta Author      OrigID",
    "mb     NaN        1 XXX",
    "",
    PHASES,
    phase("NA", "P", "00:07:30.25", "-1.5"),
    " (a comment)",
    phase("0012", "S", "23:59:75.5"),
    phase("0012", "", ""),
    "",
    "Event 7 No depth",
    ORIGINS,
    origin("00:00:02.00", depth=""),
    PHASES,
    phase("AB", "P*", "23:59:59"),
    "STOP",
    "A signature",
]


def read(tmp_path, lines, **options):
    (tmp_path / "bulletin").write_text("\n".join(lines) + "\n")
    return raypipe.read_catalogue(tmp_path / "bulletin", **options)


def test_a_bulletin_with_every_quirk(tmp_path):
    picks = read(tmp_path, SYNTHETIC)
    assert picks["event_id"].values.tolist() == ["1E5", "1E5", "1E5", "7"]
    assert picks["station"].values.tolist() == ["NA", "0012", "0012", "AB"]
    assert picks["line"].values.tolist() == [15, 17, 18, 24]
    assert (picks["event_latitude"] == 10).all()
    found = raypipe.residuals(picks, "ak135")
    np.testing.assert_allclose(found["observed_time"], [455.35, 20.6, np.nan, -3])
    np.testing.assert_allclose(found["reported_residual"], [-1.5, np.nan, np.nan, np.nan])
    assert meanings(found["status"]) == ["ok", "ok", "no_phase_name", "no_depth"]


@pytest.mark.parametrize(
    ("line", "text", "cause"),
    [
        (15, phase("NA", "P", "00:07:3x.25"), "arrival time"),
        (15, phase("NA", "P", "27:07:30"), "no time of day"),
        (15, phase("NA", "P", "00:07:30", "1.x"), "residual"),
        (15, "this line is no phase at all", "phase line"),
        (7, origin("23:59:54.9", latitude=99), "latitude"),
        (7, origin("23:59:54.9").replace("12/31", "02/30"), "no date"),
        (7, "2010-12-31 junk", "origin line"),
    ],
)
def test_a_malformed_line_is_named(tmp_path, line, text, cause):
    with pytest.raises(raypipe.InputError, match=f"bulletin, line {line}: .*{cause}"):
        read(tmp_path, [*SYNTHETIC[: line - 1], text, *SYNTHETIC[line:]])


def test_blocks_gzip_and_joined_messages_change_nothing(tmp_path, monkeypatch):
    once = read(tmp_path, SYNTHETIC).drop_vars("line")
    monkeypatch.setattr("raypipe.files.text.BLOCK_CHARACTERS", 150)
    (tmp_path / "twice.gz").write_bytes(gzip.compress("\r\n".join(SYNTHETIC * 2).encode()))
    twice = raypipe.read_catalogue(tmp_path / "twice.gz").drop_vars("line")
    assert twice.isel(pick=slice(4)).equals(once)
    assert twice.isel(pick=slice(4, None)).equals(once)


@pytest.mark.filterwarnings("ignore")
def test_the_1967_bulletin_against_obspy():
    ours, event = raypipe.read_catalogue(BULLETIN_1967), obspy.read_events(BULLETIN_1967)[0]
    assert ours["station"].values.tolist() == [pick.waveform_id.station_code for pick in event.picks]
    np.testing.assert_array_equal(
        ours["arrival_time"], np.array([pick.time.datetime for pick in event.picks], "M8[us]")
    )
    assert ours["event_depth_km"][0] == event.preferred_origin().depth / 1000


def test_isf21_has_its_coordinates_inline(reference_data):
    picks = raypipe.read_catalogue(reference_data / "isc" / "isf21_excerpt.isf")
    assert picks.sizes["pick"] == 14
    assert [picks[f"station_{name}"][0] for name in ("latitude", "longitude", "elevation_m")] == [
        -17.7448,
        178.0528,
        801.1,
    ]
    found = raypipe.residuals(picks, "ak135")
    assert (np.abs(found["residual"] - found["reported_residual"]) < 0.1).sum() == 11


def test_arrivals_csv_is_read_by_its_titles_not_its_positions(tmp_path):
    titles = (
        "EVENTID,TYPE,REPORTER,STA,NET,LAT,LON,ELEV,CHN,DIST,BAZ,ISCPHASE,REPPHASE,DATE,TIME,RES,TDEF,AMPLITUDE,PER,"
    )
    titles += "AUTHOR,DATE,TIME,LAT,LON,DEPTH,AUTHOR,TYPE,MAG"
    row = '<a href="x">5</a>,ke,,NA,XX,1.5,2.5,30,???,40.0,90.0,,Pn,2011-01-01,00:07:00.50,-0.5,True,,,'
    row += "ISC,2010-12-31,23:59:59.00,3,4,5.5,ISC,mb,4"
    pick = read(
        tmp_path, ["<pre>", "DATA_TYPE ARRIVAL:ASSOCIATED CSV", "--EVENT--|", titles, row, "", "STOP", "</pre>"]
    ).isel(pick=0)
    names = ("event_id", "station", "phase", "station_latitude", "event_latitude", "event_depth_km", "reported_azimuth")
    assert [pick[name].item() for name in names] == ["5", "NA", "Pn", 1.5, 3, 5.5, 90]
    assert pick["arrival_time"] - pick["origin_time"] == np.timedelta64(421_500, "ms")


def test_a_phase_block_that_names_its_origin(tmp_path):
    origins = [f"{origin('12:00:00.00', latitude):<128}{latitude}" for latitude in (1, 2, 3)]
    block = [PHASES, " (#OrigID 1)", phase("A", "P", "12:07:30"), "", PHASES, phase("B", "P", "12:07:30")]
    lines = ["Event 5", ORIGINS, *origins[:2], " (#PRIME)", origins[2], "", *block]
    assert read(tmp_path, lines)["event_latitude"].values.tolist() == [1, 2]
    with pytest.raises(raypipe.InputError, match="line 9: the event has no such origin"):
        read(tmp_path, [line.replace("ID 1)", "ID 9)") for line in lines])


def test_an_indented_phase_line_in_an_excerpt_is_not_dropped(tmp_path):
    lines = [
        "DATA_TYPE BULLETIN IMS1.0",
        origin("12:00:00.00"),
        phase("A", "P", "12:07:30"),
        " " + phase("B", "P", "12:07:30"),
    ]
    with pytest.raises(raypipe.InputError, match="line 4: expected a phase line"):
        read(tmp_path, lines)


def test_an_event_without_picks_is_told_of(tmp_path):
    with pytest.warns(UserWarning, match=r"events without picks \(1\)"):
        read(tmp_path, [*SYNTHETIC[:22], "STOP"])


def test_a_network_with_no_comma_after_it(reference_data):
    picks = raypipe.read_catalogue(reference_data / "awkward" / "isc_merged_network.csv")
    assert (picks["network"].values.tolist(), picks["station_longitude"].values.tolist()) == (["II", "IR"], [30, 30])
    assert picks["time_defining"].all()


def test_milliseconds_in_the_origin_time(reference_data):
    pick = raypipe.read_catalogue(reference_data / "awkward" / "millisecond_origin.isf").isel(pick=0)
    assert [pick[f"event_{name}"] for name in ("latitude", "longitude", "depth_km")] == [-6.5205, 129.5729, 165]
