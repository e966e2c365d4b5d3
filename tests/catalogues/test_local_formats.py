"""hypoDD's files, and the formats that ObsPy reads for us."""

import numpy as np
import obspy
import pytest
from obspy.core.event import Arrival, Catalog, Event, Origin, Pick, WaveformStreamID
from obspy.core.inventory import Inventory, Network, Station

import raypipe
from raypipe.files.shipped import obspy_file
from tests.helpers import HYPODD, meanings

NOON = obspy.UTCDateTime(2015, 6, 1, 12)


def quakeml(path):
    """One event with two origins, of which the second is preferred, and one event with none."""
    picks = [
        Pick(time=NOON + 5.5, phase_hint="P", waveform_id=WaveformStreamID(network, "NA"))
        for network in ("XX", "YY", "ZZ")
    ]
    first = Origin(time=NOON - 9, latitude=0, longitude=0, depth=1000)
    best = Origin(time=NOON, latitude=46, longitude=8, depth=12_500)
    best.arrivals = [Arrival(pick_id=picks[0].resource_id, phase="Pg", time_residual=0.25)]
    located = Event(origins=[first, best], preferred_origin_id=best.resource_id, picks=picks)
    Catalog([located, Event(picks=[Pick(time=NOON, phase_hint="S", waveform_id=picks[0].waveform_id)])]).write(
        path, "QUAKEML"
    )
    return path


def test_hypodd_times_run_past_midnight(tmp_path):
    (tmp_path / "picks").write_text(HYPODD)
    picks = raypipe.read_catalogue(tmp_path / "picks")
    assert picks["event_id"].values.tolist() == ["1E5", "1E5", "0007"]
    assert picks["arrival_time"].values.astype("M8[ms]").astype(str).tolist() == [
        "1985-01-24T23:59:58.650",
        "1985-01-25T00:00:01.400",
        "1996-11-09T07:09:00.500",
    ]
    (tmp_path / "picks").write_text(HYPODD.replace("6.5 0.5 S", "6.5"))
    with pytest.raises(raypipe.InputError, match="line 3: expected station, travel time"):
        raypipe.read_catalogue(tmp_path / "picks")


@pytest.mark.parametrize("kind", ["STATIONXML", "STATIONTXT"])
def test_quakeml_takes_the_preferred_origin_and_the_stations_epoch(tmp_path, kind):
    moved = [
        Station("NA", 10, 10, 0, start_date=NOON - 1e8, end_date=NOON - 1e6),
        Station("NA", 46.1, 8.1, 700, start_date=NOON - 1e6),
    ]
    networks = [Network("XX", moved), Network("YY", [Station("NA", 45.9, 8.2, 50, start_date=NOON - 1e6)])]
    options = {"level": "station"} if kind == "STATIONTXT" else {}
    Inventory(networks).write(str(tmp_path / "stations"), kind, **options)
    picks = raypipe.read_catalogue(quakeml(tmp_path / "events"), tmp_path / "stations")
    np.testing.assert_array_equal(picks["event_depth_km"], [12.5, 12.5, 12.5, np.nan])
    np.testing.assert_array_equal(picks["station_latitude"][:3], [46.1, 45.9, np.nan])
    assert picks["phase"].values.tolist() == ["Pg", "P", "P", "S"]
    found = raypipe.residuals(picks, "ak135")
    assert meanings(found["status"]) == ["ok", "ok", "unknown_station", "no_origin"]
    assert (found["observed_time"][0], found["reported_residual"][0]) == (5.5, 0.25)


@pytest.mark.parametrize(
    "name",
    [
        "nlloc/nlloc.hyp",
        "nlloc/nlloc_v7.hyp",
        "nlloc/vanua.sum.grid0.loc.hyp",
        "nordic/select.out",
        "nordic/03-0345-23L.S202101",
        "nordic/sfile_over_day",
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_obspys_samples_are_recognised_and_keep_every_pick(name):
    path = obspy_file("io/" + name.replace("/", "/tests/data/"))
    picks, events = raypipe.read_catalogue(path), obspy.read_events(path)
    expected = [
        (pick.waveform_id.station_code, pick.time.datetime, event.origins[0].depth / 1000)
        for event in events
        for pick in event.picks
    ]
    assert (
        list(
            zip(
                *(
                    picks[key].values.astype(kind).tolist()
                    for key, kind in {"station": str, "arrival_time": "M8[us]", "event_depth_km": float}.items()
                ),
                strict=True,
            )
        )
        == expected
    )


def test_xml_entities_are_refused(tmp_path):
    (tmp_path / "secret").write_text("hidden")
    head, rest = quakeml(tmp_path / "events").read_text().split("\n", 1)
    declared = f'<!DOCTYPE q [<!ENTITY name SYSTEM "{(tmp_path / "secret").as_uri()}">]>'
    (tmp_path / "events").write_text("\n".join([head, declared, rest.replace(">P<", ">&name;<")]))
    with pytest.raises(raypipe.InputError, match="line 2: declares an XML entity"):
        raypipe.read_catalogue(tmp_path / "events")
