"""Station lists in every layout, buried sensors, and which row a pick gets."""

import numpy as np
import obspy
import pytest

import raypipe
from raypipe.catalogues.stations.recognise import read_sources, read_stations
from raypipe.files.inputs import Input
from tests.catalogues import samples
from tests.catalogues.samples import column, picks_of, read, stationxml
from tests.helpers import flagged, layers, meanings, on_grid, radial

PLACE = ("station_latitude", "station_longitude", "station_elevation_m")


@pytest.mark.parametrize("layout", samples.STATION_LISTS)
def test_layouts(tmp_path, layout):
    picks = read(tmp_path, picks_of("AB"), samples.STATION_LISTS[layout])
    assert [picks[name].item() for name in PLACE] == pytest.approx([42.5, -13.25, 327])


@pytest.mark.parametrize(
    ("name", "code", "place"),
    [
        ("STATION0.HYP", "134A", (32 + 34.37 / 60, -98 - 4.77 / 60, 297)),
        ("ehb.stn", "109C", (32.8882, -117.105, 150)),
        ("gamma_stations.csv", "CLC", (35.816, -117.598, 775)),
        ("ncsn.sta", "NC.AAS", (38.4301, -121.1096, 31)),
        ("ncsn.sta", "NCCMI", (37.5448, -121.8924, np.nan)),
        ("network_first.txt", "CER", (-33.3617, 19.2933, 472)),
        ("nonlinloc_stations.in", "A10", (10.4611, -84.7156, 830)),
        ("real_station.dat", "IV.CAMP", (42.5358, 13.409, 1283)),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_real_lists(reference_data, tmp_path, name, code, place):
    picks = read(tmp_path, picks_of(code), (reference_data / "stations" / name).read_text())
    np.testing.assert_allclose([picks[name].item() for name in PLACE], place)


@pytest.mark.parametrize("placeholder", [-999, -9999])
def test_a_placeholder_is_no_elevation(tmp_path, placeholder):
    with pytest.warns(UserWarning, match="placeholders"):
        picks = read(tmp_path, picks_of("AB"), f"AB 1.0 2.0 {placeholder}\n")
    found = raypipe.residuals(picks, "ak135")
    assert flagged(found["flags"], "correction_missing").all()
    assert found["elevation_correction"] == 0


@pytest.mark.parametrize(
    ("stations", "setting", "height"),
    [
        ("AB 1.0 2.0 0.464\n", {"elevation_unit": "km"}, 464),
        ("code,lat,lon,elevation,depth\nAB,1,2,100,2\n", {"sensor_depth_unit": "m"}, 98),
        ("IV AB 1.0 2.0 30\n", {"station_columns": "network station latitude longitude elevation"}, 30),
        ("AB 120.0 1.0 30\n", {"station_columns": ["station", "longitude", "latitude", "elevation_m"]}, 30),
        ("code,lat,lon,elevation_km\nAB,1,2,464\n", {"elevation_unit": "m"}, 464),
    ],
)
def test_an_unsure_guess_names_the_setting(tmp_path, stations, setting, height):
    with pytest.raises(raypipe.InputError, match=f"`{next(iter(setting))}`"):
        read(tmp_path, picks_of("AB"), stations)
    assert read(tmp_path, picks_of("AB"), stations, **setting)["station_elevation_m"] == height


ISF_21 = "\n".join(
    [
        "DATA_TYPE BULLETIN ISF2.1",
        samples.fields(80, time=(1, "2020/01/01 12:00:00.00"), place=(37, "  0.0000    0.0000"), depth=(72, "  3.0")),
        samples.fields(
            199, pick=(1, "AB      0.00   0.0 P        12:00:01.000"), place=(167, "  0.0000    0.0000     0.0 1500.0")
        ),
    ]
)
BURIED = {
    "channel at its own height": (picks_of("AB"), stationxml(("", "HHZ", 0, -1500, 1500, ""))),
    "channel at the ground's": (picks_of("AB"), stationxml(("", "HHZ", 0, 0, 1500, ""))),
    "FDSN text": (picks_of("AB"), samples.FDSN_CHANNELS.format(-1500, 1500)),
    "station table": (picks_of("AB"), "station,latitude,longitude,elevation_m,depth_km\nAB,0,0,0,1.5\n"),
    "depth alone": (picks_of("AB"), "station,latitude,longitude,depth_km\nAB,0,0,1.5\n"),
    "pick table": (
        picks_of("AB,0,0,0,1.5", more=",station_lat,station_lon,station_elevation_m,station_depth_km"),
        None,
    ),
    "ISF 2.1": (ISF_21, None),
}


@pytest.mark.parametrize("name", BURIED)
def test_a_sensor_in_a_borehole(tmp_path, name):
    picks = read(tmp_path, *BURIED[name])
    for model in (layers(depth_km=[0], vp=[4.0]), radial([(0, 4, 2), (6371, 4, 2)], flattening=0)):
        assert raypipe.residuals(picks, model)["predicted_time"] == pytest.approx(0.375, abs=1e-4)


def test_a_borehole_in_a_grid(tmp_path):
    axis = np.linspace(-0.1, 0.1, 5)
    grid = on_grid(lambda *_: 4.0, depth=np.arange(6.0), latitude=axis, longitude=axis)
    found = raypipe.residuals(read(tmp_path, *BURIED["FDSN text"]), grid, method="bending")
    assert found["predicted_time"] == pytest.approx(0.375, abs=1e-3)


CHANNELS = (
    ("00", "HHZ", 0, 100, 0, 'startDate="2000-01-01T00:00:00" endDate="2010-01-01T00:00:00"'),
    ("00", "HHZ", 0.01, 100, 0, 'startDate="2010-01-01T00:00:00"'),
    ("10", "HNZ", 0.01, -100, 200, 'startDate="2000-01-01T00:00:00"'),
)


@pytest.mark.parametrize("as_inventory", [False, True])
def test_a_pick_gets_its_own_channel_at_its_own_time(tmp_path, as_inventory):
    picks = read(
        tmp_path,
        picks_of("AB,00,HHZ", "AB,10,HNZ", "AB,,HNE", "AB,,", more=",location,channel"),
        stationxml(*CHANNELS, ground=100),
    )
    if as_inventory:
        picks = raypipe.read_catalogue(tmp_path / "picks", obspy.read_inventory(tmp_path / "stations"))
    assert column(picks, "station_latitude") == [0.01] * 4
    assert column(picks, "station_elevation_m") == [100, -100, -100, 100]
    assert flagged(raypipe.residuals(picks, "ak135")["flags"], "sensor_unsure").tolist() == [False, False, False, True]


def test_the_spellings_of_a_code(tmp_path):
    stations = (
        "network,station,latitude,longitude\nIV,ABC,1,0\nIV,Def,2,0\nIV,DEF,3,0\nGE,XYZ,4,0\nMN,XYZ,5,0\n,NCCSP,6,0\n"
    )
    codes = (
        "IV.ABC",
        "abc",
        "iv.abc.00.HHZ",
        "IV_ABC",
        "IVABC",
        "Def",
        "DEF",
        "MN.XYZ",
        "NC.CSP",
        "GE.ABC",
        "def",
        "xyz",
    )
    with pytest.warns(UserWarning, match="several stations that def, xyz may stand for"):
        picks = read(tmp_path, picks_of(*codes), stations)
    np.testing.assert_array_equal(picks["station_latitude"], [1, 1, 1, 1, 1, 2, 3, 5, 6, np.nan, np.nan, np.nan])
    assert column(picks, "station") == list(codes)
    assert meanings(raypipe.residuals(picks, "ak135")["status"])[-1] == "unknown_station"


@pytest.mark.parametrize(
    ("text", "height"),
    [
        (samples.FDSN_CHANNELS.format(75, 25), 75),
        (samples.FDSN_CHANNELS.format(100, 25) + samples.FDSN_CHANNELS.format(100, 0).split("\n")[1], 75),
        ("id,latitude,longitude,depth\nquake,1,2,250\n", -250_000),
    ],
)
def test_the_sources_of_a_field(tmp_path, text, height):
    (tmp_path / "sources").write_text(text)
    assert read_sources(Input(tmp_path / "sources")).table["elevation_m"][0] == height


def test_no_line_of_a_list_is_passed_over_in_silence(tmp_path):
    (tmp_path / "list").write_text(samples.STATION_LISTS["NonLinLoc"] + "GTSRCE EF LATLONG 1 2 0 0\n")
    with pytest.warns(UserWarning, match="cannot be read as a station, which are 4"):
        read_stations(Input(tmp_path / "list"))
    with pytest.raises(raypipe.InputError, match="line 4: expected a line of NonLinLoc stations"):
        read(tmp_path, picks_of("EF"), (tmp_path / "list").read_text())
