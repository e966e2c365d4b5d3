"""The report finds faults that are planted in a synthetic network, and says what a bulletin's residuals mean."""

import html
import re

import numpy as np
import pandas as pd
import pytest
import yaml

import raypipe
from raypipe.report.agreement import Agreement, reading
from raypipe.report.coast import is_land, rings_in
from raypipe.report.maps import Map, Planet
from tests.helpers import run, write_config

pytestmark = pytest.mark.slow


def faulty_network(random, events=200, stations=12):
    """S00's clock is 2 s late, S01's jumps by 1 s half way, and S02 is listed 5 km north of where it is."""
    sources = np.column_stack([random.uniform(3, 12, events), *random.uniform((45.6, 7.4), (46.4, 8.6), (events, 2)).T])
    sites = np.column_stack([np.zeros(stations), *random.uniform((45.8, 7.7), (46.2, 8.3), (stations, 2)).T])
    event, station = np.indices((events, stations)).reshape(2, -1)
    seconds = raypipe.travel_times("ak135", "P", source=sources[event], receiver=sites[station])["time"].values
    seconds += random.normal(0, 0.05, len(seconds)) + 2 * (station == 0) + ((station == 1) & (event >= events / 2))
    sites[2, 1] += 5 / 111.2
    origin = pd.Timestamp("2020-01-01") + pd.to_timedelta(event, "D")
    columns = {
        "event_id": event,
        "origin_time": origin,
        "arrival_time": origin + pd.to_timedelta(seconds, "s").round("ms"),
    }
    columns |= dict(zip(("event_depth_km", "event_latitude", "event_longitude"), sources[event].T, strict=True))
    columns |= dict(
        zip(("station_elevation_m", "station_latitude", "station_longitude"), sites[station].T, strict=True)
    )
    return pd.DataFrame(
        columns | {"station": [f"S{each:02}" for each in station], "phase": np.where(event % 2, "P", "iP")}
    )


def test_planted_faults_are_named(tmp_path, random):
    picks = faulty_network(random)
    picks.to_csv(tmp_path / "faulty.csv", index=False)
    sound = picks[picks["station"] > "S02"]
    sound.to_csv(tmp_path / "sound.csv", index=False)
    sound.replace({"phase": {"iP": "S"}}).to_csv(tmp_path / "misnamed.csv", index=False)
    names = ("faulty", "sound", "misnamed")
    sections = {
        "models": {"m": {"source": "ak135"}},
        "catalogues": {name: {"picks": f"{name}.csv"} for name in names},
        "residuals": {name: {"catalogue": name, "model": "m", "corrections": False} for name in names},
    }
    run(write_config(tmp_path, report=True, **sections))
    page = (tmp_path / "results" / "report.html").read_text()
    assert "sound</a>: looks sound" in page and "faulty</a>: 4 things to check" in page
    assert "misnamed</a>: 1 thing" in page and re.search(r"of S are \d\.\d s earlier than those of direct P", page)
    assert all(words in page for words in ("other stations: S00.", "with time: S01.", "from the other: S02."))
    assert '<td>P<td class="number">2,400' in page and "iP" not in re.sub('"data:.*?"', "", page)
    assert yaml.safe_load(html.unescape(re.search("(?s)<pre>(.*)</pre>", page)[1])) == sections


@pytest.mark.parametrize(
    ("is_isc", "model", "year", "scatter", "words", "is_suspect"),
    [
        (True, "jb", 1967, 0.4, "Jeffreys-Bullen tables as printed", False),
        (True, "ak135", 1967, 2, "run the model jb", False),
        (True, "ak135", 1967, 0.03, "same tables", False),
        (True, "iasp91", 2010, 0.4, "run the model ak135", False),
        (True, "ak135", 2010, 0.4, "yet only", True),
        (False, "crust.csv", 2010, 0.4, "its locator's own model", False),
    ],
)
def test_agreement_is_read_by_the_bulletins_tables(is_isc, model, year, scatter, words, is_suspect, random):
    agreement, zeros = Agreement(), np.zeros(500)
    picks = {"residual": random.normal(0, scatter, 500), "reported_residual": zeros, "time_defining": zeros}
    agreement.add(picks, np.full(500, "P", object))
    found = reading(agreement, is_isc, model, np.datetime64(f"{year}-06-01"))
    assert words in found.words and found.is_suspect == is_suspect


def test_land_is_where_it_should_be():
    places = {
        (2.35, 48.85): True,
        (-30, 30): False,
        (51, 42): False,
        (0, -85): True,
        (-175, 67): True,
        (178, -17.8): True,
    }
    for west in (-180, 0):
        low, high = np.array([west, -90.0]), np.array([west + 360, 90.0])
        points = np.array([((longitude - west) % 360 + west, latitude) for longitude, latitude in places])
        assert is_land(rings_in(low, high, 0.2), low, high, points).tolist() == list(places.values())


@pytest.mark.parametrize(
    ("points", "sources", "words"),
    [
        ([(179, -17), (-179, -18)], 1, "Lambert"),
        ([(0, 90), (100, 85)], 1, "Lambert"),
        ([(8, 46)], 1, "Lambert"),
        ([(44, 41), (-120, 35), (170, -40)], 1, "Distance and azimuth"),
        ([(44, 41), (-120, 35), (170, -40)], 3, "Equal Earth"),
    ],
)
def test_a_map_suits_its_points_and_holds_them(points, sources, words):
    chart = Map(Planet(("longitude", "latitude")), points := np.array(points, float), points[:sources])
    assert words in chart.description
    for values, (low, high) in zip(chart.place(points).T, (chart.axes.get_xlim(), chart.axes.get_ylim()), strict=True):
        assert ((low < values) & (values < high)).all()
