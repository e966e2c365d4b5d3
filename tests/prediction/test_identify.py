"""Phase identification, on planted phases and on the ISC's bulletins."""

import numpy as np
import pytest

import raypipe
from benchmarks.location import isc_bulletin, share_identified
from tests.helpers import flagged, layers, meanings, on_grid, picks_at
from tests.location.samples import LAYERS


def reading(true, reported, degrees=50.0, late_s=0.0, model="ak135", depth_km=120.0, **more):
    """Synthetic picks at one station, at the times of their true phases."""
    ends = {"event_latitude": 10.0, "event_longitude": 0.0, "station_latitude": 10.0, "station_longitude": degrees}
    picks = picks_at(phase=true, event_depth_km=depth_km, station_elevation_m=0.0, **ends | {"station": "A"} | more)
    seconds = raypipe.residuals(picks, model, naming="isc")["predicted_time"].values + late_s
    arrival = picks["origin_time"].values + np.round(1e6 * seconds).astype("m8[us]")
    return picks.assign(arrival_time=("pick", arrival), phase=("pick", np.array(reported, object)))


def branches(picks, model="ak135", **options):
    return raypipe.residuals(picks, model, identify=True, **options)["branch"].values.tolist()


def test_bare_and_missing_names_become_the_phases_that_fit():
    true = ["P", "pP", "sP", "PcP", "PP", "S", "sS", "ScS"]
    found = raypipe.residuals(reading(true, ["P", "P", "", "P", "", "S", "S", ""], 60, 0.3), "ak135", identify=True)
    assert found["branch"].values.tolist() == true
    assert found["phase"].values.tolist() == ["P", "P", "", "P", "", "S", "S", ""]
    assert flagged(found["flags"], "renamed").tolist() == [name not in "PS" for name in true]
    np.testing.assert_allclose(found["residual"], 0.3, atol=1e-5)
    assert branches(reading(["PKPdf", "PKPbc", "PKPab"], ["P", "PKP", "P"], 156)) == ["PKPdf", "PKPbc", "PKPab"]
    assert branches(reading(["Pn", "Pg", "Sn", "Sg"], list("PPSS"), 4, depth_km=8.0)) == ["Pn", "Pg", "Sn", "Sg"]


def test_the_reported_name_is_preferred_and_an_old_spelling_is_no_change():
    times = raypipe.residuals(reading(["Pg", "Pn"], ["Pg", "Pn"], 1.3, depth_km=8.0), "ak135")["predicted_time"].values
    assert 0.1 < abs(times[1] - times[0]) < 0.5
    assert branches(reading(["Pn"], ["Pg"], 1.3, depth_km=8.0)) == ["Pg"]
    assert branches(reading(["Pn"], ["Pg"], 4, depth_km=8.0)) == ["Pn"]
    found = raypipe.residuals(reading(["P", "PcP", "P'P'df"], ["eP", "PCP", "P'P'df"]), "ak135", identify=True)
    assert found["branch"].values.tolist() == ["P", "PcP", "P'P'df"]
    assert not flagged(found["flags"], "renamed").any()


def test_no_phase_is_used_twice_but_for_one_onset_read_twice():
    late = np.array([5, 0, 0.2])
    assert branches(reading(["P"] * 3, ["P"] * 3, late_s=late, depth_km=25.0)) == ["pP", "P", "P"]
    assert branches(reading(["P"] * 3, ["P"] * 3, late_s=late, depth_km=25.0, station=["A", "B", "C"])) == ["P"] * 3


def test_what_fits_nothing_says_so_and_other_picks_are_left_alone():
    picks = reading(["P", "S", "P", "P", "P"], ["P", "P", "IAmb", "Pmax", "P"], late_s=np.array([-12, 0, 0, 0, 0]))
    picks["arrival_time"][4] = np.datetime64("NaT", "us")
    found = raypipe.residuals(picks, "ak135", identify=True)
    assert meanings(found["status"]) == [*["unidentified"] * 2, *["unknown_phase"] * 2, "no_arrival_time"]
    assert branches(picks, max_residual_s=15)[0] == "P"
    for options in ({"max_residual_s": 3}, {"identify": True, "naming": "taup"}):
        with pytest.raises(raypipe.InputError, match="identify"):
            raypipe.residuals(picks, "ak135", **options)


def test_layers_and_grids():
    model = layers(**LAYERS)
    picks = reading(["Pn", "Pg", "Sn"], ["P", "", ""], 3, model=model, depth_km=2.0)
    assert branches(picks, model) == ["Pn", "Pg", "Sn"]
    grid = raypipe.load_model(on_grid(lambda x, z: 6.0, x=np.arange(0, 101.0, 10), z=np.arange(0, 21.0, 10)), vp_vs=2)
    ends = {"event_x_km": 10.0, "event_depth_km": 0.0, "station_x_km": 70.0, "station_elevation_m": 0.0}
    arrival = np.datetime64("2020-01-01") + np.array([10, 20, 60], "m8[s]")
    assert branches(picks_at(phase="", arrival_time=arrival, **ends), grid, method="bending") == ["P", "S", ""]


@pytest.mark.parametrize("name", ["bulletin_2010.isf", "bulletin_2010_deep.isf"])
def test_direct_picks_get_the_iscs_names(reference_data, name):
    assert share_identified(isc_bulletin(reference_data, name))[1] >= 0.96
