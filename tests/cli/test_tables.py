"""`raypipe table`, read back as the locators read it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import raypipe
from tests.helpers import in_process
from tests.oracles.locators import read_iloc, read_locsat


def test_iloc_tables_match_those_that_iloc_ships(reference_data, tmp_path):
    rows = pd.read_csv(reference_data / "tables" / "ak135_branches.csv").replace({"SSac": "S'S'ac"})
    folded = []
    for phase, own in rows.groupby("phase"):
        distance, depth = (",".join(map(str, own[name])) for name in ("distance_deg", "depth_km"))
        in_process("table", tmp_path, "-f", "iloc", "-p", phase, "-d", distance, "-z", depth)
        distances, depths, blocks = read_iloc(tmp_path / f"ak135.{'little' * phase[0].islower()}{phase}.tab")
        time, slowness = blocks[
            :2, np.searchsorted(distances, own["distance_deg"]), np.searchsorted(depths, own["depth_km"])
        ]
        is_same = np.abs(time - own["time_s"]) < 0.07
        assert (np.abs(slowness - own["slowness_s_per_deg"].abs())[is_same].median()) < 0.02, phase
        folded += [(phase, *row) for row in np.c_[own[["distance_deg", "depth_km", "time_s"]], time][~is_same]]
    # Where Sn, PgS and their like fold, iLoc stays on the shallowest part, and we give the first.
    assert len(folded) < 0.01 * len(rows)
    for phase, distance, depth, theirs, ours in folded:
        every = raypipe.travel_times("ak135", phase, distance_deg=distance, source_depth_km=depth, all_arrivals=True)
        assert every["time"].min() == pytest.approx(ours, abs=1e-5) and np.abs(every["time"] - theirs).min() < 0.02


def test_the_usual_tables_of_a_crust(tmp_path):
    (model := tmp_path / "crust.csv").write_text("depth_km,vp,vs\n0,6,3.5\n30,8,4.6\n")
    for kind in ("iloc", "locsat", "netcdf"):
        in_process("table", tmp_path / kind, "-f", kind, "-m", model, "-d", "0:3:0.1", "-z", "0,10,15,20")
    distances, _, (time, slowness, dt_ddepth) = read_iloc(tmp_path / "iloc" / "crust.firstP.tab")
    direct = np.hypot(111.19493 * distances[5], 10) / 6
    np.testing.assert_allclose(
        [time[5, 1], slowness[-1, 1], dt_ddepth[0, 1]], [direct, 111.19493 / 8, 1 / 6], atol=1e-5
    )
    assert read_iloc(tmp_path / "iloc" / "crust.littlepPn.tab")[2][3, -1, 1] == pytest.approx(
        10 * np.tan(np.arcsin(0.75)) / 111.19493, abs=1e-6
    )
    head_wave = read_iloc(tmp_path / "iloc" / "crust.Pn.tab")[2][0]
    assert head_wave[0, 0] == -999 < head_wave[0, -1]
    first = read_locsat(tmp_path / "locsat" / "crust", "P")
    assert (first["depth"].values.tolist(), first.sizes["distance"]) == ([0, 10, 15, 20], 31)
    np.testing.assert_allclose(first, time.T, atol=6e-4)
    np.testing.assert_allclose(
        xr.load_dataset(tmp_path / "netcdf", engine="netcdf4")["time"].sel(phase="P"), time, atol=1e-6
    )


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "--format"),
        ("-f iloc -p PKPab -d 10:20:1", "none of"),
        ("-f iloc -d 5:1:1", "START:STOP:STEP"),
        ("-f iloc -z 0:80:1", "at most 80 depths, not 81"),
        ("-f iloc -p P,1kmps -d 90:95:1 -z 0:79:1", "travel times of 1kmps at 80 depths are too long"),
        ("-f iloc -d 0:5:1,1.0000001", "distances are too close"),
        ("-f locsat -d 0:30:0.1", "at most 210 distances, not 301"),
        ("-f locsat -z 0:50:1", "at most 50 depths, not 51"),
        ("-f locsat -d 0:2:1 -z 0:30:10", "4 depths and 3 distances"),
    ],
)
def test_bad_options(tmp_path, words, cause):
    with pytest.raises(raypipe.InputError, match=cause):
        in_process("table", tmp_path / "out", *words.split())
    assert not (tmp_path / "out").exists()


def test_axes_too_short_for_ilocs_splines_are_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="need 6 distances and 4 depths, and these tables have 11 and 2"):
        in_process("table", tmp_path, "-f", "iloc", "-p", "P", "-d", "30:40:1", "-z", "0,10")


def test_a_head_wave_goes_on_past_its_critical_distance_and_starts_at_the_moho(tmp_path):
    (model := tmp_path / "crust.csv").write_text("depth_km,vp,vs\n0,6,3.5\n31.5,8,4.6\n")
    in_process("table", tmp_path, "-f", "iloc", "-m", model, "-p", "Pn,Pg", "-d", "0:2:0.1")
    distances, depths, (time, *_) = read_iloc(tmp_path / "crust.Pn.tab")
    # From the surface the critical distance is 0.64°.
    assert distances[time[:, 0] >= 0][0] == 0.6
    assert time[6, 0] == pytest.approx(0.6 * 111.19493 / 8 + 2 * 31.5 * np.sqrt(1 / 36 - 1 / 64), abs=1e-5)
    assert time[0, depths == 31.5] == pytest.approx(31.5 / 6, abs=1e-5)
    assert read_iloc(tmp_path / "crust.Pg.tab")[1][-1] == 31.4
