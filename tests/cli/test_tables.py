"""`raypipe table`, read back as the locators read it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import raypipe
from tests.helpers import in_process


def read_iloc(path):
    """By lines: 25 distances to each, then all the depths, then a row of each block for each distance."""
    lines = [np.array(line.split(), float) for line in path.read_text().splitlines() if not line.startswith("#")]
    distances, depths = lines[0].astype(int)
    stop = 1 + -(-distances // 25)
    assert all(len(line) == 25 for line in lines[1 : stop - 1])
    blocks = np.array(lines[stop + 1 :]).reshape(-1, distances, depths)
    return np.concatenate(lines[1:stop]), lines[stop], blocks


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
        in_process("table", tmp_path / kind, "-f", kind, "-m", model, "-d", "0:3:0.1", "-z", "0,10")
    distances, _, (time, slowness, dt_ddepth) = read_iloc(tmp_path / "iloc" / "crust.firstP.tab")
    direct = np.hypot(111.19493 * distances[5], 10) / 6
    np.testing.assert_allclose(
        [time[5, 1], slowness[-1, 1], dt_ddepth[0, 1]], [direct, 111.19493 / 8, 1 / 6], atol=1e-5
    )
    assert read_iloc(tmp_path / "iloc" / "crust.littlepPn.tab")[2][3, -1, 1] == pytest.approx(
        10 * np.tan(np.arcsin(0.75)) / 111.19493, abs=1e-6
    )
    head_wave, words = read_iloc(tmp_path / "iloc" / "crust.Pn.tab")[2][0], []
    assert head_wave[0, 0] == -999 < head_wave[0, 1]
    for line in (tmp_path / "locsat" / "crust.P").read_text().splitlines()[1:]:
        words += line.partition("#")[0].split()
    assert words[:4] == ["2", "0.0000", "10.0000", "31"]
    np.testing.assert_allclose(np.array(words[35:], float).reshape(2, 31), time.T, atol=6e-4)
    np.testing.assert_allclose(
        xr.load_dataset(tmp_path / "netcdf", engine="netcdf4")["time"].sel(phase="P"), time, atol=1e-6
    )


@pytest.mark.parametrize(
    ("words", "cause"),
    [("", "--format"), ("-f iloc -p PKPab -d 10", "none of"), ("-f iloc -d 5:1:1", "START:STOP:STEP")],
)
def test_bad_options(tmp_path, words, cause):
    with pytest.raises(raypipe.InputError, match=cause):
        in_process("table", tmp_path / "out", *words.split())
    assert not (tmp_path / "out").exists()
