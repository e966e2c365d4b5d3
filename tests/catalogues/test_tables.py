"""The picks table and station lists, as people save them."""

import codecs
import gzip
import re

import numpy as np
import pandas as pd
import pytest

import raypipe
from tests.helpers import HYPODD, picks_at

CLEAN = """\
event_id,origin_time,event_latitude,event_longitude,event_depth_km,station,phase,arrival_time,station_elevation_m
1E5,2010-04-23T23:59:54.9,10.5,-20.25,33.5,NA,P,2010-04-24T00:07:30.25,1234.5
Zürich,2010-04-03T01:02:03,-11.5,170.25,600,0012,pP,,
"""
STAMP = r"(\d{4})-(\d\d)-(\d\d)T"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
ALIASES = "EVID,Origin Time (UTC),Lat,Lon,Depth [km],STA,Phase Name,Pick-Time,Elev (m)\n"

SAME = {
    "mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.replace("\n", "\r\n").encode()),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', EUROPEAN).replace(";", ","),
    "spaces": CLEAN.replace(",,", ",NaT,NaN").replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "aliases": ALIASES + CLEAN.split("\n", 1)[1],
    "title and empty rows": "Picks of April,,,\n\n" + CLEAN.replace("\n", "\n,,,,,,,,\n\n"),
    "trailing fields": CLEAN.replace("1234.5", "1234.5,,"),
    "note with a line break": CLEAN.replace("_m\n", "_m,note\n")
    .replace("1234.5\n", '1234.5,"a, b\n\nc"\n')
    .replace(",,\n", ",,,\n"),
    "metres": CLEAN.replace("depth_km", "depth_m").replace("33.5", "33500").replace("600", "600000"),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "day first": re.sub(STAMP, r"\3/\2/\1 ", CLEAN),
    "month first": re.sub(STAMP, r"\2/\3/\1 ", CLEAN).replace("23:59:54.9", "11:59:54.9 PM"),
    "month names": re.sub(STAMP, r"\3-Apr-\1 ", CLEAN),
    "offsets": CLEAN.replace("23T23:59:54.9", "24T01:59:54.9+02:00").replace(":03,", ":03Z,"),
    "odd seconds": CLEAN.replace("23:59:54.9", "23:58:114.9").replace("01:02:03", "01:03:-57"),
}


def read(tmp_path, content, **options):
    (tmp_path / "picks.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return raypipe.read_catalogue(tmp_path / "picks.csv", **options).drop_vars("line")


def test_the_clean_table(tmp_path):
    picks = read(tmp_path, CLEAN)
    assert picks["event_id"].values.tolist() == ["1E5", "Zürich"]
    assert picks["station"].values.tolist() == ["NA", "0012"]
    assert picks["arrival_time"].values.astype(str).tolist() == ["2010-04-24T00:07:30.250000", "NaT"]
    np.testing.assert_array_equal(picks["station_elevation_m"], [1234.5, np.nan])
    assert read(tmp_path, CLEAN.split("\n")[0]).sizes["pick"] == 0


@pytest.mark.parametrize("name", SAME)
@pytest.mark.filterwarnings("ignore:.*not used. 'note'")
def test_other_ways_to_save_it(tmp_path, name):
    assert read(tmp_path, SAME[name]).equals(read(tmp_path, CLEAN))


def test_code_pages(tmp_path):
    with pytest.warns(UserWarning, match="line 3: is not UTF-8.*`encoding`"):
        assert read(tmp_path, CLEAN.encode("cp1252")).equals(read(tmp_path, CLEAN))
    assert (
        read(tmp_path, CLEAN.replace("Zürich", "Спитак").encode("cp1251"), encoding="cp1251")["event_id"][1] == "Спитак"
    )


@pytest.mark.parametrize("write", ["to_parquet", "to_excel"])
def test_parquet_and_xlsx(tmp_path, write):
    clean = read(tmp_path, CLEAN)
    table = clean.to_dataframe()[CLEAN.split("\n")[0].split(",")[::-1]]
    getattr(table, write)(tmp_path / "table.xlsx", index=False)
    assert raypipe.read_catalogue(tmp_path / "table.xlsx").drop_vars("line").equals(clean)


@pytest.mark.parametrize(
    ("text", "setting"),
    [
        (re.sub(STAMP, r"\3/\2/\1 ", CLEAN.replace("-23T", "-05T").replace("-24T", "-06T")), {"date_order": "dmy"}),
        (SAME["metres"].replace("event_depth_m", "depth"), {"depth_unit": "m"}),
    ],
)
def test_what_is_ambiguous_names_the_setting_that_settles_it(tmp_path, text, setting):
    with pytest.raises(raypipe.InputError, match=f"line 2: .*`{next(iter(setting))}`"):
        read(tmp_path, text)
    picks = read(tmp_path, text, **setting)
    assert (picks["origin_time"].dt.month.values.tolist(), picks["event_depth_km"][0]) == ([4, 4], 33.5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-11.5", "south", "line 3: event_latitude is not a number: 'south'"),
        ("-11.5", "-111.5", "line 3: event_latitude is -111.5, outside -90 to 90"),
        ("2010-04-03", "2010-04-31", "line 3: origin_time is no date"),
        ("pP,,", "pP,,1,2", "line 3: found 10 fields where the header has 9"),
        ("Zürich", '"Zürich', "line 3: a quotation mark is not closed"),
        (",phase", ",wave", "line 1: the header lacks the columns phase"),
        ("station_elevation_m", "station", "line 1: the header has two columns for station"),
        (CLEAN, "", "is not a catalogue in any known format"),
        ("Zürich", "x" * 200_000, "line 3: the line is longer than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_errors_name_the_line_and_the_cause(tmp_path, old, new, message):
    with pytest.raises(raypipe.InputError, match=f"picks.csv.*{message}"):
        read(tmp_path, CLEAN.replace(old, new))


@pytest.mark.parametrize(
    "stations",
    [
        "NA, NAX, 1.5, 2.5, 30\n0012, 0012, -3, 4, 0\n",
        "NA  1.5 2.5 30\n0012 -3 4 0\n",
        "Stations\nElevation;Code;Lon;Lat\n30;NA;2,5;1,5\n0;0012;4;-3\n",
        "#Network | Station | Latitude | Longitude | Elevation | SiteName | StartTime | EndTime\n"
        "XX|NA|9|9|9|old site|2000-01-01T00:00:00|2010-04-10T00:00:00\n"
        "XX|NA|1.5|2.5|30|new site|2010-04-10T00:00:00|\nXX|0012|-3|4|0||2000-01-01T00:00:00|\n",
    ],
)
def test_station_lists(tmp_path, stations):
    (tmp_path / "stations").write_text(stations)
    picks = read(tmp_path, CLEAN, stations=tmp_path / "stations")
    assert picks[["station_latitude", "station_longitude", "station_elevation_m"]].to_array().values.tolist() == [
        [1.5, -3],
        [2.5, 4],
        [1234.5, 0],
    ]


def test_a_station_listed_at_two_places_is_refused(tmp_path):
    (tmp_path / "stations").write_text("NA 1 2\nAB 1 2\nNA 5 6\n")
    with pytest.raises(raypipe.InputError, match="line 3: station NA is at another place than on line 1"):
        read(tmp_path, CLEAN, stations=tmp_path / "stations")


def test_a_glob_reads_its_files_in_order(tmp_path):
    for name in ("b", "a"):
        (tmp_path / f"{name}.csv").write_text(CLEAN.replace("1E5", name), encoding="utf-8")
    assert pd.unique(raypipe.read_catalogue(tmp_path / "*.csv")["event_id"].values).tolist() == ["a", "Zürich", "b"]


@pytest.mark.parametrize("text", [CLEAN.replace("33.5", "10500").replace("600", "6"), HYPODD.replace("6.30", "10500")])
def test_metres_under_a_title_of_km(tmp_path, text):
    with pytest.raises(raypipe.InputError, match="line 2: no event is at a depth of 10500 km; set `depth_unit`"):
        read(tmp_path, text)
    assert read(tmp_path, text, depth_unit="m")["event_depth_km"][0] == 10.5


def test_a_misspelt_column_is_told_of(tmp_path):
    with pytest.warns(UserWarning, match="these columns are not used: 'station_elevaton_m'"):
        read(tmp_path, CLEAN.replace("elevation", "elevaton"))


@pytest.mark.parametrize(
    ("text", "name"),
    [('{"picks": []}', "JSON"), ('<?xml version="1.0"?><kml/>', "XML with the root <kml>"), ("000001D AB", "miniSEED")],
)
def test_a_format_that_is_not_read_is_named(tmp_path, text, name):
    with pytest.raises(raypipe.InputError, match=f"cannot be read as a catalogue: it is {name}"):
        read(tmp_path, text)


def test_a_dataframe_and_the_catalogues_own_columns(tmp_path):
    clean = read(tmp_path, CLEAN)
    assert (
        raypipe.read_catalogue(pd.read_csv(tmp_path / "picks.csv", dtype=str, keep_default_na=False))
        .drop_vars("line")
        .equals(clean)
    )
    assert raypipe.read_catalogue(clean.to_dataframe().reset_index(drop=True)).drop_vars("line").equals(clean)


def test_onsets_are_no_part_of_a_phases_name():
    picks = picks_at(
        event_latitude=0,
        event_longitude=0,
        event_depth_km=50,
        station_latitude=0,
        station_longitude=50,
        phase=["iP", "P", "eS", "S", "epP", "pP"],
    )
    times = raypipe.residuals(picks, "ak135")["predicted_time"].values
    assert times[::2].tolist() == times[1::2].tolist()
