"""One event has one identifier, and two events have two."""

import numpy as np
import pandas as pd
import pytest

import raypipe
from raypipe.files import text
from raypipe.files.shipped import obspy_file
from tests.catalogues import samples
from tests.helpers import synthetic_table

NAMELESS = {
    "velest": samples.VELEST.partition("\n\n")[0].replace("EVID: 77", "") + "\n\n",
    "hypoinverse": samples.HYPOINVERSE.replace("1234", "    ") + "\n",
    "nonlinloc": samples.hyp("SIMPLE LatOrig 0 LongOrig 0 RotCW 10", 0, 0, 0, 0, (30, 0)),
    "nordic": obspy_file("io/nordic/tests/data/01-0411-15L.S201309").read_text("latin-1"),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("block", [1 << 24, 50])
@pytest.mark.parametrize("name", NAMELESS)
def test_events_without_identifiers_and_with_one_origin_time_are_distinct(tmp_path, monkeypatch, name, block):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", block)
    (tmp_path / "once").write_text(NAMELESS[name])
    (tmp_path / "thrice").write_text(3 * NAMELESS[name])
    once, thrice = (raypipe.read_catalogue(tmp_path / file) for file in ("once", "thrice"))
    times = np.datetime_as_string(once["origin_time"].values, "us", "UTC")
    assert thrice["event_id"].values.tolist() == [time + end for end in ("", "_2", "_3") for time in times]


@pytest.mark.parametrize("has_events_table", [False, True])
def test_a_whole_number_is_one_identifier_however_it_is_written(tmp_path, has_events_table):
    given = ["1001", "1001.0", "1001.00", "0012", "12", "1E5", "100000", "NA", "1.5", "1.50"]
    expected = ["1001", "1001", "1001", *given[3:]]
    picks, events = synthetic_table(len(given)).assign(event_id=given), None
    if has_events_table:
        origins = [name for name in picks if name.startswith(("event", "origin"))]
        picks[origins].drop([0, 2]).to_csv(events := tmp_path / "events.csv", index=False)
        picks = picks.drop(columns=origins[1:])
    picks.to_csv(tmp_path / "picks.csv", index=False)
    found = raypipe.read_catalogue(tmp_path / "picks.csv", events=events)
    assert found["event_id"].values.tolist() == expected
    assert found["origin_time"].notnull().all()


def test_long_identifiers_that_are_stored_as_floats_find_their_events():
    table = synthetic_table(2).assign(event_id=[20200101123456, 20200101123457])
    origins = [name for name in table if name.startswith(("event", "origin"))]
    found = raypipe.read_catalogue(table.drop(columns=origins[1:]).astype({"event_id": float}), events=table[origins])
    assert found["event_id"].values.tolist() == ["20200101123456", "20200101123457"]
    assert (pd.Series(found["origin_time"]) == table["origin_time"]).all()
