"""The crustal correction, against tracing through a radial model that has the same crust."""

import numpy as np
import pytest
import xarray as xr

import raypipe
from benchmarks.location import crust_differences, under_crust
from tests.helpers import flagged, layers, picks_at
from tests.location.samples import LAYERS

TOPS, VP, VS = [0, 3, 22, 52], [3.2, 6.1, 6.9, 8.0], [1.7, 3.5, 3.9, 4.5]


def crust(west=(-180, 170), tops=TOPS):
    axes = {"depth": [-5.0, 100], "latitude": [-90.0, 0, 90], "longitude": np.linspace(*west, 36)}
    speeds = {"vp": ("layer", VP), "vs": ("layer", VS), "interface_depth": ("interface", tops[1:])}
    data = xr.Dataset(speeds, axes | {"depth": [tops[0], 100.0]})
    return data.assign(interface_depth=data["interface_depth"] + 0 * data["latitude"] + 0 * data["longitude"])


def picks(phase, depth_km, degrees=(40.0, 62.0, 85.0), elevation_m=0.0):
    ends = {"event_latitude": 5.0, "event_longitude": 3.0, "station_latitude": 20.0, "station_longitude": degrees}
    return picks_at(phase=phase, event_depth_km=depth_km, station_elevation_m=elevation_m, **ends)


@pytest.mark.parametrize("phase", ["P", "S", "pP", "sP", "PP", "PcP", "ScS2", "sSS"])
@pytest.mark.parametrize("depth_km", [10.0, 45.0, 300.0])
def test_ends_and_bounces_against_tracing(phase, depth_km):
    some = picks(phase, depth_km, (70.0, 85.0))
    found = raypipe.residuals(some, "ak135", crust=crust(), corrections=["elevation", "bounce"])
    traced = raypipe.residuals(some, under_crust(TOPS, VP, VS), corrections=False)
    assert (found["crust_correction"] > 0.3).all()
    assert not found["flags"].any()
    np.testing.assert_allclose(
        found["predicted_time"], traced["predicted_time"], atol=0.02 * (1 + 2 * ("S" in phase)), equal_nan=False
    )


def test_crust1_for_teleseismic_p(reference_data):
    assert np.abs(crust_differences(reference_data, 8)).max() < 0.02


def test_its_surface_serves_as_the_topography(reference_data):
    folder = reference_data / "models" / "crust1"
    ends = {"event_latitude": [33.5, -20.5], "event_longitude": [88.5, -130.5], "station_longitude": [30.0, -70.0]}
    some = picks_at(phase=["pP", "pwP"], event_depth_km=100.0, station_latitude=10.0, station_elevation_m=0.0, **ends)
    alone, with_crust = (raypipe.residuals(some, "ak135", **{key: folder}) for key in ("topography", "crust"))
    assert 1.4 < alone["bounce_correction"][0] < 1.8  # 5 km of Tibet, twice
    assert 3 < alone["bounce_correction"][1] < 4.5  # 4 km of water in the place of rock, twice
    xr.testing.assert_equal(alone["bounce_correction"], with_crust["bounce_correction"])
    assert "crust_correction" not in alone
    assert with_crust["crust_correction"][0] > 1 > -1 > with_crust["crust_correction"][1]


def test_a_borehole_and_a_mountain_are_in_the_local_rock():
    flat, *others = (
        raypipe.residuals(picks("PKPdf", 300.0, 179.0, each), "ak135", crust=crust()) for each in (0, 900, -2000)
    )
    for other, height_km in zip(others, (0.9, -2), strict=True):
        assert (other["predicted_time"] - flat["predicted_time"]).item() == pytest.approx(height_km / VP[0], abs=2e-3)


def test_off_the_grid_or_inside_the_crust_it_is_flagged():
    ends = {
        "event_latitude": 5.0,
        "event_longitude": 3.0,
        "station_latitude": 5.0,
        "station_longitude": [4.0, 9, 40, 80],
    }
    some = picks_at(phase=["Pg", "Pn", "P", "P"], event_depth_km=10.0, station_elevation_m=0.0, **ends)
    found = raypipe.residuals(some, "ak135", crust=crust((0, 50)))
    assert flagged(found["flags"], "correction_missing").tolist() == [True, False, False, True]
    assert (found["crust_correction"].values == 0).tolist() == [True, False, False, True]
    traced = raypipe.residuals(some, under_crust(TOPS, VP, VS))
    # Under a deeper Moho, Pn has a shorter way too, which is 0.2 s here. A delay at its ends cannot hold that.
    assert found["predicted_time"][1].item() == pytest.approx(traced["predicted_time"][1].item() + 0.2, abs=0.03)
    with pytest.raises(raypipe.InputError, match="crust of its own"):
        raypipe.residuals(some, layers(**LAYERS), crust=crust())
    with pytest.raises(raypipe.InputError, match="3-D grid"):
        raypipe.residuals(some, "ak135", crust="prem")
