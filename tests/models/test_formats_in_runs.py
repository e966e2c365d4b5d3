"""Model files of other programs in a configuration."""

import pytest
import xarray as xr

import raypipe
from tests.helpers import made, opened, run, write_config
from tests.models import samples

FILES = {
    "vgrids.in": samples.VGRIDS,
    "interfaces.in": samples.INTERFACES,
    "crust_p.crh": samples.HYPOINVERSE,
    "crust_s.crh": "SYN\n 2.50 0.00\n",
    "s1.sph": samples.SPH,
    "s1.ab": samples.AB,
    "MOD": samples.TOMODD,
    "two.msh": samples.GMSH,
    "grid.vtr": samples.vtr("ascii").decode(),
    "earth.csv": samples.WHOLE_EARTH,
}
SMALL = {"reference": "ak135", "crop": {"latitude": [0, 9], "longitude": [0, 9]}}
MODELS = {
    "fmtomo": {"source": "vgrids.in"},
    "hypoinverse": {"source": "crust_p.crh"},
    "sph": {"source": "s1.sph", **SMALL},
    "ab": {"source": "s1.ab", **SMALL},
    "tomodd": {"source": "MOD"},
    "gmsh": {"source": "two.msh", "groups": {"soil": 2, 2: 4}, "grid_tolerance": 0.05},
    "vtr": {"source": "grid.vtr"},
    "earth": {"source": "earth.csv"},
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_each_is_stored_as_it_is_loaded_and_follows_all_its_files(tmp_path, monkeypatch, reference_data):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    extent = {"depth": [-10, 50], "latitude": [-2.5, 3.5], "longitude": [-1.5, 1.5]}
    models = MODELS | {
        "tomoatt": {"source": str(reference_data / "models/tomoatt_final_model.h5"), "extent": extent},
        "segy": {"source": str(reference_data / "models/testing.segy"), "spacing_km": 1, "speed_unit": "m/s"},
    }
    config = write_config(tmp_path, models=models)
    run(config)
    for name, settings in models.items():
        xr.testing.assert_equal(opened(tmp_path, f"models/{name}"), raypipe.load_model(**settings).to_dataset())
    (tmp_path / "interfaces.in").write_text(samples.INTERFACES.replace("6341", "6340"))
    (tmp_path / "crust_s.crh").write_text("SYN\n 2.60 0.00\n")
    assert made(run(config)) == {"models/fmtomo", "models/hypoinverse"}
