"""SEISAN's Nordic format."""

import warnings

import numpy as np
import obspy
import pytest

import raypipe
from tests.catalogues.samples import NORDIC, column, read, seconds
from tests.helpers import obspy_file

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_each_field_is_read_from_its_columns(tmp_path):
    picks = read(tmp_path, NORDIC)
    assert column(picks, "phase") == ["P", "S", "PKiKP"]
    assert list(seconds(picks)) == [2.75, 5.0, 1031.5]
    assert column(picks, "weight") == [0.75, 0, 0.5]
    assert column(picks, "onset") == ["impulsive", "emergent", "emergent"]
    first = picks.isel(pick=0)
    assert (first["polarity"], first["event_magnitude"], first["event_magnitude_type"]) == (1, 2.1, "ML")
    assert (first["event_latitude"], first["event_longitude"], first["event_depth_km"]) == (60.5, 5.25, 12)


def test_a_bad_time_is_an_error_with_its_line(tmp_path):
    with pytest.raises(raypipe.InputError, match=r"picks, line 4: .*second"):
        read(tmp_path, NORDIC.replace(" 3.50", " 3.5x"))


def test_phase_lines_of_type_4(reference_data):
    picks = raypipe.read_catalogue(reference_data / "picks/nordic_type4.out")
    assert picks.sizes["pick"] == 48
    assert column(picks, "weight")[:2] == [1, 0.5]


@pytest.mark.parametrize(
    "name",
    [
        *("01-0411-15L.S201309", "03-0345-23L.S202101", "select.out", "collect.out", "automag.out", "dos-file.sfile"),
        *("sfile_high_precision_picks", "sfile_highaccuracy", "sfile_long_phase", "sfile_over_day"),
        *("sfile_over_day_zeros", "sfile_seconds_overflow"),
    ],
)
def test_real_files_have_the_picks_that_obspy_finds(name):
    path = obspy_file("io/nordic/tests/data") / name
    with warnings.catch_warnings(action="ignore"):
        theirs = raypipe.read_catalogue(obspy.read_events(path, "NORDIC"))
    ours = raypipe.read_catalogue(path)
    for variable in ("station", "arrival_time", "origin_time", "event_latitude", "event_longitude"):
        np.testing.assert_array_equal(ours[variable], theirs[variable], variable)
    np.testing.assert_allclose(ours["event_depth_km"], theirs["event_depth_km"])
    if "polarity" in ours:
        np.testing.assert_array_equal(ours["polarity"].fillna(0), theirs["polarity"].fillna(0))
