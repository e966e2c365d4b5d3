"""QuakeML and SeisComP XML against ObsPy's readers, ObsPy's own objects, and residuals as QuakeML."""

import numpy as np
import obspy
import pytest
from obspy.io.quakeml.core import _validate

import raypipe
from raypipe.files.shipped import obspy_file
from tests.catalogues import samples
from tests.catalogues.samples import column, read, seconds
from tests.helpers import BULLETIN_1967, flagged, meanings


def comparable(picks):
    return picks.drop_vars(["line", "event_id", "pick_id"])


def test_an_unknown_type_of_event_and_a_rejected_pick(tmp_path):
    picks = read(tmp_path, samples.QUAKEML)
    names = ("station", "location", "channel", "phase", "event_depth_km", "time_uncertainty", "time_defining", "line")
    assert [picks[name].item() for name in names] == ["A&B", "10", "BHZ", "Pn", 3, 0.1, 0, 6]
    assert flagged(picks["flags"], "rejected").all()
    assert read(tmp_path, samples.QUAKEML, depth_unit="m").equals(picks)


def test_the_quarry_blast(reference_data):
    assert seconds(raypipe.read_catalogue(reference_data / "awkward" / "quarry.xml")) == [368.7]


@pytest.mark.parametrize(
    "name", ["cnv/tests/data/obspyck_20141020150701.xml", "seiscomp/tests/data/westaus_events.xml"]
)
def test_quakeml_gives_what_obspys_catalog_gives(name, monkeypatch):
    monkeypatch.setattr("raypipe.files.xml._PIECE_CHARACTERS", 3000)
    path = obspy_file(f"io/{name}")
    ours = raypipe.read_catalogue(path)
    assert ours.sizes["pick"] >= 8
    assert ours.drop_vars("line").equals(raypipe.read_catalogue(obspy.read_events(path)).drop_vars("line"))


def test_one_long_line_and_a_declared_code_page(tmp_path):
    head, event, tail = (
        samples.QUAKEML.replace("\n", "").replace("</event>", "</event>|").replace("<event ", "|<event ").split("|")
    )
    text = '<?xml version="1.0" encoding="ISO-8859-2"?>' + head + event.replace("A&amp;B", "ŁÓD") * 500 + tail
    (tmp_path / "events").write_bytes(text.encode("iso-8859-2"))
    assert column(raypipe.read_catalogue(tmp_path / "events"), "station") == ["ŁÓD"] * 500


def test_damaged_xml_names_its_line(tmp_path):
    with pytest.raises(raypipe.InputError, match="line 8: is not well-formed XML"):
        read(tmp_path, samples.QUAKEML.replace("</phaseHint>", "</hint>"))
    with pytest.raises(raypipe.InputError, match="line 3: the latitude is 91"):
        read(tmp_path, samples.QUAKEML.replace("<value>1<", "<value>91<"))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_seiscomp_gives_what_obspy_gives(reference_data, monkeypatch):
    monkeypatch.setattr("raypipe.files.xml._PIECE_CHARACTERS", 3000)
    path = reference_data / "picks" / "seiscomp_event.xml"
    ours, theirs = raypipe.read_catalogue(path), raypipe.read_catalogue(obspy.read_events(path))
    assert column(ours, "event_id") == ["ga2017qxlpiu"] * 14
    assert comparable(ours).sortby("arrival_time").equals(comparable(theirs).sortby("arrival_time"))


def test_a_seiscomp_pick_of_no_event_keeps_its_row(tmp_path):
    picks = read(tmp_path, samples.SEISCOMP)
    assert (column(picks, "event_id"), picks["event_depth_km"][0], picks["time_defining"][0]) == (["e", ""], 3, 0)
    assert meanings(raypipe.residuals(picks, "ak135")["status"])[1] == "no_origin"


def test_what_obspy_reads_passes_the_same_check(tmp_path):
    (tmp_path / "events").write_text(samples.QUAKEML.replace("no such type", "earthquake"))
    catalog = obspy.read_events(tmp_path / "events")
    catalog[0].origins[0].depth = 1.05e7
    with pytest.raises(raypipe.InputError, match="the Catalog, row 1: no event is at a depth of 10500 km"):
        raypipe.read_catalogue(catalog)


def test_residuals_go_out_as_arrivals(tmp_path):
    picks = raypipe.read_catalogue(BULLETIN_1967)
    picks["station"][0] = '<&">'
    found = raypipe.residuals(picks, "ak135")
    assert found["residual"].count() > 150
    raypipe.write_quakeml(picks, found, tmp_path / "out.xml")
    assert _validate(str(tmp_path / "out.xml"))
    (event,) = obspy.read_events(tmp_path / "out.xml")
    residuals = [arrival.time_residual for arrival in event.preferred_origin().arrivals]
    np.testing.assert_array_equal(np.array(residuals, float), found["residual"])
    assert event.picks[0].waveform_id.station_code == '<&">'
    again = raypipe.read_catalogue(tmp_path / "out.xml")
    for name in ("origin_time", "arrival_time", "event_depth_km", "phase", "station"):
        assert again[name].equals(picks[name])


def test_arrivals_refer_to_the_users_own_picks(tmp_path):
    picks = read(tmp_path, samples.QUAKEML)
    raypipe.write_quakeml(picks, raypipe.residuals(picks, "ak135"), tmp_path / "out.xml")
    (event,) = obspy.read_events(tmp_path / "out.xml")
    assert (str(event.resource_id), str(event.origins[0].arrivals[0].pick_id)) == ("smi:abc/e", "smi:abc/k")
