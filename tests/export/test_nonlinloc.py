"""The names of NonLinLoc's time grids."""

from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest

import raypipe
from tests.helpers import in_process, on_grid, run, write_config

pytestmark = pytest.mark.slow


def exported(folder, names):
    on_grid(lambda *_: 5, x=np.arange(16.0), y=[0, 1, 2], z=[0, 1, 2]).to_netcdf(folder / "box.nc")
    pd.DataFrame({"station": names, "x_km": range(len(names)), "y_km": 0}).to_csv(folder / "stations.csv", index=False)
    sections = {"models": {"box": {"source": "box.nc"}}, "fields": {"f": {"model": "box", "sources": "stations.csv"}}}
    run(write_config(folder, **sections))
    in_process("export", folder / "results" / "fields" / "f.zarr", folder / "time" / "net")
    return folder / "time"


def test_every_station_has_its_own_grid(tmp_path):
    kept = ["東京", "京都", "a_b", "IV.ARRO"]
    names = [*kept, "a b", "a/b", "a%20b", "a\\b", "東\u3000京", "../../up"]
    folder = exported(tmp_path, names)
    assert all((folder / f"net.P.{name}.time.hdr").exists() for name in kept)
    assert len(list(folder.iterdir())) == 2 * len(names)
    for header in folder.glob("*.hdr"):
        label, x, _, _ = header.read_text("utf-8").splitlines()[1].split()
        assert header.name == f"net.P.{label}.time.hdr" and float(x) == names.index(unquote(label))
        assert np.fromfile(header.with_suffix(".buf"), "<f4")[0] == pytest.approx(float(x) / 5, abs=1e-3)


def test_a_label_that_nonlinloc_cannot_hold_is_an_error(tmp_path):
    with pytest.raises(raypipe.InputError, match="labels end at 63 bytes"):
        exported(tmp_path, ["A", "東" * 22])
    assert not (tmp_path / "time").exists()
